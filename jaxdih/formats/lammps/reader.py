"""LAMMPS's commands and data files as potentials and systems."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ...core import limits
from ...core.units import LAMMPS_ENERGY_UNITS
from ...engine.topology import Topology
from ...errors import InputError, warn
from ...styles.potential import Potential
from ..tables.lammps import is_table_file
from ..tables.webff import is_xml
from ..text.files import PathLike, as_path, plain_line_ends
from ..text.lines import Line, shorten
from .data_file import DataSettings, is_data_file, no_atoms, units_in_title
from .named_files import Files, TableUse
from .script import Script, is_script


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class System:
    """What `read_lammps` found. Atoms are in order of their IDs, dihedrals in the file's order.

    Attributes:
        potential: The dihedral style with its coefficients.
        positions: Shape (atoms, 3), wrapped into the box along its periodic axes.
        topology: The dihedrals, as indices into `positions`, and their types, counted from 0.
        box: Three lengths, or for a triclinic box a matrix whose columns are the cell vectors.
            An axis that is not periodic has length zero, and if none is periodic the box is None.
        atom_ids: LAMMPS's ID of each atom, shape (atoms,).
        units: LAMMPS's unit style, such as "real"; None for a data file that does not say.
        masses: Shape (atoms,). This and the next six are None where the input does not give
            them, or a command such as `set` changes them in a way that jaxdih does not follow.
        atom_types: Shape (atoms,), counted from 0.
        molecule_ids: LAMMPS's molecule ID of each atom, shape (atoms,).
        bonds: Indices into `positions`, shape (bonds, 2).
        bond_types: Shape (bonds,), counted from 0.
        angles: Indices into `positions`, with the vertex in the middle, shape (angles, 3).
        angle_types: Shape (angles,), counted from 0.
        type_names: For each dihedral type its label, or else the first comment on its
            coefficients, or else None.
        charges: The partial charges in units of e, shape (atoms,), or None.
        elements: The symbol of each atom's element, or None where the format has only masses.
    """

    potential: Potential
    positions: np.ndarray
    topology: Topology
    box: np.ndarray | None
    atom_ids: np.ndarray
    units: str | None
    masses: np.ndarray | None = None
    atom_types: np.ndarray | None = None
    molecule_ids: np.ndarray | None = None
    bonds: np.ndarray | None = None
    bond_types: np.ndarray | None = None
    angles: np.ndarray | None = None
    angle_types: np.ndarray | None = None
    type_names: tuple[str | None, ...] = ()
    charges: np.ndarray | None = None
    elements: tuple[str, ...] | None = None


class Reading(NamedTuple):
    """A system, with the table of each type that has one, and the files that it came from.

    `energy_unit` is the one that the commands or their tables note, or else that of the unit style.
    `labels` gives the dihedral type, counted from 1, that each label stands for.
    """

    system: System
    tables: dict[int, TableUse]
    inputs: set[Path]
    kind: Literal["script", "data file", "table", "model"]
    energy_unit: str | None = None
    labels: Mapping[str, int] = {}


def parse(
    text: str,
    *,
    base: PathLike = ".",
    n_types: int | None = None,
    like_lammps: bool = False,
    write_checks: bool = False,
) -> Potential:
    """Return the potential that `dihedral_style` and `dihedral_coeff` commands define.

    Args:
        text: The commands, with LAMMPS's comments, continuation lines, variables and `include`.
        base: The folder in which to look for tables, before the working directory.
        n_types: The number of types. By default it is the highest type named; an open range such
            as `*` needs it.
        like_lammps: Take table forces from the force column, and let `table/cut` turn negative
            beyond angle2, as LAMMPS does.
        write_checks: Write the files that a table's CHECKU and CHECKF name.

    Raises:
        InputError: The message gives the line and the remedy.
    """
    if not isinstance(text, str):
        raise InputError(
            f"text is a {type(text).__name__}; pass the commands as one string, "
            "or read a file with jaxdih.read_lammps."
        )
    if n_types is not None and not (
        isinstance(n_types, int | np.integer) and 1 <= n_types <= limits.TYPES
    ):
        raise InputError(f"n_types is {n_types!r:.40}; use an integer from 1 to {limits.TYPES:,}.")
    files = Files(as_path(base), like_lammps=like_lammps)
    script = Script(files, {}, n_types)
    script.run(plain_line_ends(text), "<text>")
    if script.coefficients.line is None:
        raise InputError("The text sets no style; start it with a dihedral_style command.")
    potential, _ = script.potential()
    if write_checks:
        files.write_checks()
    return potential


def parse_system(
    text: str,
    path: Path,
    *,
    style: str | None = None,
    variables: Mapping[str, object] | None = None,
    like_lammps: bool = False,
    write_checks: bool = False,
) -> Reading:
    """Do the work of `read_lammps`, without LAMMPS, on the `text` of the file at `path`."""
    files = Files(path.parent, like_lammps=like_lammps)
    files.inputs.add(path)
    script = Script(files, checked_variables(variables))
    if given := None if style is None else style_option(style):
        script.coefficients.set_style(given.words, given)
    if alone := is_data_file(text):
        files.units = units_in_title(text)
        script.configuration = script.read_data_file(path, text, DataSettings(alone=True))
    elif not is_script(text) and (is_table_file(text) or is_xml(text)):
        raise InputError(
            f"{path} is a table, not a LAMMPS script or data file; name it in a dihedral_coeff "
            "command, or read it with jaxdih.read_table."
        )
    else:
        script.run(text, str(path))
    if given and script.coefficients.line is not given:
        warn(f"{path} sets its own dihedral style, which replaces {shorten(given.text)!r}.")
    reading = reading_of(script, path, "data file" if alone else "script")
    if write_checks:
        files.write_checks()
    return reading


def checked_variables(variables: Mapping[str, object] | None) -> Mapping[str, object]:
    """Return the `variables` option as a mapping."""
    if not isinstance(variables, Mapping | None):
        raise InputError(f'variables is {variables!r:.60}; pass a dict such as {{"k": 2}}.')
    return variables or {}


def reading_of(script: Script, path: Path, kind: Literal["script", "data file"]) -> Reading:
    """Return the system that `script` has built up from the file at `path`."""
    files, coefficients = script.files, script.coefficients
    if script.configuration is None and coefficients.line is None:
        where = f" before {script.end.place}" if script.end else ""
        raise InputError(
            f"{path} has neither read_data nor dihedral_style{where}; "
            "pass a LAMMPS script or data file that defines dihedrals."
        )
    configuration = script.configuration or no_atoms()
    if len(configuration["topology"]) and not coefficients.styles:
        warn(f"{path} has dihedrals, but no dihedral style or coefficients, so their energy is 0.")
    potential, tables = script.potential()
    fields = script.details.fields(coefficients.labels, potential.n_types) | configuration
    system = System(potential=potential, units=files.units, **fields)
    unit = _energy_unit(script, tables, files.units)
    return Reading(system, tables, files.inputs, kind, unit, coefficients.labels)


def _energy_unit(script: Script, tables: dict[int, TableUse], units: str | None) -> str | None:
    line, implied = script.coefficients.line, LAMMPS_ENERGY_UNITS.get(units or "")
    if line and (noted := script.energy_units.get(line.source)):
        if units not in (None, "lj") and noted != implied:
            raise InputError(
                f"{line.source} is in {noted}, but the script has units {units}, and LAMMPS "
                "converts nothing; write the coefficients in the script's unit."
            )
        return noted
    of_tables = {use.data.energy_unit for use in tables.values()}
    return implied or (of_tables.pop() if len(of_tables) == 1 else None)


def style_option(style: str) -> Line:
    """Return the `style` option as a line of the words that follow `dihedral_style`."""
    if not isinstance(style, str):
        raise InputError(f'style is {style!r:.60}; pass words such as "table spline 360".')
    return Line("The style option", 0, style.strip().removeprefix("dihedral_style"))
