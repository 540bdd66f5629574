"""Potentials as commands that LAMMPS can `include`."""

import dataclasses
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import is_traced
from ...core.coordinates import TURN
from ...curves.tabulation import table_for
from ...errors import InputError
from ...pytree import AnyArray
from ...styles.hybrid import Hybrid, Zero, parts_of
from ...styles.lepton import LAMMPS_VARIABLE, Lepton
from ...styles.potential import Potential
from ...styles.prepared import unprepared
from ...styles.table import Table
from ...styles.wells import Quadratic
from ..tables.faults import lammps_refuses_forces
from ..tables.lammps import format_table_file
from ..tables.rows import TableData, grid_rows
from ..text.files import COMPRESSORS, PathLike, as_path, require_own_table, write_files
from ..text.lines import format_degrees, format_number, whole_degrees
from ..text.units import energy_unit_named
from .departures import warn_of_departures
from .syntax import COUNTED_STYLES, FIRST_WORDS, LINES, STYLES, Column, built_in

# LAMMPS garbles what is not ASCII, and cannot have a quote within quotes.
_UNREADABLE = re.compile(r'[^ -~]|"')
_TABLE_TITLE = "Tables written by jaxdih for the commands in the file beside this one"


def write_lammps(
    potential: Potential,
    path: PathLike,
    *,
    force_column: bool = False,
    energy_unit: str | None = None,
) -> None:
    """Write `dihedral_style` and `dihedral_coeff` commands for LAMMPS to `include`.

    Tables go beside the commands, into a file named like `path` with ".table" added. The commands
    name it without a folder, so run LAMMPS from that folder. A `Custom` style of phi alone
    becomes a spline table of 3,600 points.

    Args:
        potential: Any style.
        path: The file for the commands.
        force_column: Give tables a force column. Without one, LAMMPS's forces for a spline table
            are exactly jaxdih's.
        energy_unit: The unit that the coefficients are in, such as "kcal/mol". It is noted in a
            comment, which jaxdih reads back. Nothing is converted.

    Raises:
        InputError: LAMMPS cannot hold the potential. Nothing is written then.
    """
    write_files(lammps_files(potential, path, force_column=force_column, energy_unit=energy_unit))


def table_path_for(path: PathLike) -> Path:
    """Return where `write_lammps` puts the tables that go with the commands in `path`."""
    path = as_path(path)
    name = _UNREADABLE.sub(lambda match: f"%{ord(match[0]):02X}", path.name)
    return path.parent / f"{name}.table"


def lammps_files(
    potential: Potential,
    path: PathLike,
    *,
    force_column: bool = False,
    energy_unit: str | None = None,
) -> dict[Path, str]:
    """Return the files that `write_lammps` writes, as {path: text}."""
    if (suffix := as_path(path).suffix.lower()) in COMPRESSORS:
        raise InputError(f"LAMMPS cannot include a compressed file; leave {suffix} out of {path}.")
    table_path = table_path_for(path)
    unit = energy_unit and energy_unit_named(energy_unit)
    commands = Commands.of(potential, table_path.name, force_column, unit)
    text = f"# energy_unit: {json.dumps(unit)}\n" * bool(unit) + str(commands)
    if not commands.tables:
        return {as_path(path): text}
    require_own_table(table_path, path, f"# {_TABLE_TITLE}")
    return {table_path: commands.table_file, as_path(path): text}


def lammps_commands(potential: Potential) -> str:
    """Return the style and coefficient lines, without writing any file."""
    return str(Commands.of(potential, "dihedral.table"))


class Commands(NamedTuple):
    """A potential's commands, taken apart by type, counted from 0."""

    style: str  # the dihedral_style command
    lines: dict[int, list[str]]  # the words after the type, on each of its dihedral_coeff lines
    tables: dict[int, list[float]]  # the energies of each type that has a table
    table_file: str  # the text of the file that holds those

    def __str__(self) -> str:
        lines = (f"dihedral_coeff {t + 1} {line}" for t, own in self.lines.items() for line in own)
        return "".join(line.rstrip() + "\n" for line in (self.style, *lines))

    @classmethod
    def of(
        cls,
        potential: Potential,
        table_name: str,
        force_column: bool = False,
        unit: str | None = None,
    ) -> "Commands":
        """Return the commands for a potential, whose tables are to be in the file `table_name`."""
        if is_traced(potential):
            raise InputError("The potential is being traced; write it outside jit, grad and vmap.")
        potential = unprepared(potential)
        parts = [
            (_writable(style, types), types.tolist())
            for style, types in parts_of(potential)
            if len(types) and not (isinstance(style, Zero) and style.none)
        ]
        if not parts:
            return cls("dihedral_style none", {}, {}, "")
        hybrid = isinstance(potential, Hybrid)
        lines, tables = {index: ["none"] for index in range(potential.n_types)}, {}
        for style, types in parts:
            for index, own in zip(types, _coefficient_lines(style, types), strict=True):
                lines[index] = [" ".join([style.style] * hybrid + words) for words in own]
            for index, section in _sections(style, types, force_column):
                tables[index] = dataclasses.replace(
                    section, keyword=f"TYPE_{index + 1}", energy_unit=unit
                )
                lines[index][0] = (
                    f"{lines[index][0]} {_quoted(table_name)} TYPE_{index + 1}".lstrip()
                )
        warn_of_departures(potential, "D2", "D3", "D5", "D8", "jump")
        words = ["dihedral_style", *["hybrid"] * hybrid, *_settings([s for s, _ in parts])]
        # The title has no UNITS: tag, with which LAMMPS would refuse the table under units lj.
        text = format_table_file([*tables.values()], _TABLE_TITLE) if tables else ""
        return cls(" ".join(words), lines, {t: list(r.energies) for t, r in tables.items()}, text)


def _expression(style: Lepton, row: int, index: int) -> str:
    text = style.expression[row]
    for match in LAMMPS_VARIABLE.finditer(text):
        if match["name"] is not None:
            raise InputError(
                f"Dihedral type {index + 1}: LAMMPS would find the variable {match[0]:.40} within "
                "a name in the expression; choose a name without 'v_'."
            )
    for name, value in style.coefficients_of(row).items():
        text += f";{name}={_format(_floats(value).flat[0], Column(name, name), index)}"
    if "^" in text and style.raises_negative_constant(row):
        raise InputError(
            f"Dihedral type {index + 1}: LAMMPS hangs on a power of a negative constant; write "
            "square(a), cube(a) or a product in place of a^n."
        )
    return f'"{text}"'


def _writable(style: Potential, types: np.ndarray) -> Potential:
    """Return the same energy in a form that LAMMPS evaluates correctly."""
    if built_in(style) is None:
        return table_for("LAMMPS", style, types)
    if isinstance(style, Quadratic):  # D15
        phi0 = np.asarray(style.phi0)
        return style._with(phi0=np.where(abs(phi0) > TURN, np.fmod(phi0, TURN), phi0))
    return style


def _table_of(style: Potential) -> Table | None:
    within = (style, *(part for part, _ in style.parts()))
    return next((part for part in within if isinstance(part, Table)), None)


def _settings(styles: list[Potential]) -> Iterator[str]:
    """Yield each style's name and arguments once, since `hybrid` cannot list a style twice."""
    for name in dict.fromkeys(style.style for style in styles):
        yield name
        if tables := [t for style in styles if style.style == name and (t := _table_of(style))]:
            # A grid that contains each table's own reproduces each table exactly.
            points = math.lcm(*(table.energies.shape[1] for table in tables))
            if len({table.interpolation for table in tables}) > 1 or points > limits.TABLE_ROWS:
                raise InputError(
                    f"LAMMPS gives all {name} types one interpolation and one Ntable, which "
                    f"jaxdih limits to {limits.TABLE_ROWS:,}; bring these tables onto one grid "
                    "with jaxdih.tabulate."
                )
            yield f"{tables[0].interpolation} {points}"


def _sections(
    style: Potential, types: list[int], force_column: bool
) -> Iterator[tuple[int, TableData]]:
    if (table := _table_of(style)) is None:
        return
    for index, section in zip(types, grid_rows(table, force_column=force_column), strict=True):
        if lammps_refuses_forces(section):
            raise InputError(
                f"Dihedral type {index + 1}: LAMMPS would refuse the force column, which is too "
                "far from the differences of the energies; write "
                "jaxdih.Table(energies) without force_column, or use a finer grid."
            )
        yield index, section


def _coefficient_lines(style: Potential, types: list[int]) -> Iterator[list[list[str]]]:
    """Yield the words of each type's lines, from after the type up to any file name."""
    syntax = STYLES[style.style]
    fields = {column.field for columns in LINES[syntax].values() for column in columns}
    arrays = {field: _floats(getattr(style, field)).reshape(len(types), -1) for field in fields}
    for row, index in enumerate(types):
        values = {field: iter(array[row]) for field, array in arrays.items()}
        lines = []
        for keyword, columns in LINES[syntax].items():
            words = [*keyword.split(), *FIRST_WORDS.get(syntax, [])]
            if syntax in COUNTED_STYLES:
                terms = int(vars(style)["terms"][row])
                words, columns = [str(terms)], columns * terms
            lines.append(words + [_format(next(values[c.field]), c, index) for c in columns])
        if isinstance(style, Lepton):
            lines[0].append(_expression(style, row, index))
        yield lines


def _floats(values: AnyArray) -> np.ndarray:
    array = np.asarray(values)
    return array if array.dtype == np.float32 else array.astype(np.float64)


def _format(value: np.floating, column: Column, index: int) -> str:
    problem = f"Dihedral type {index + 1} (counted from 1): {column.name} is"
    if not np.isfinite(value):
        raise InputError(f"{problem} {value}; LAMMPS needs finite coefficients.")
    if not column.rule.holds(float(value)):
        raise InputError(f"{problem} {value}; {column.rule.remedy}.")
    if not column.angle:
        return format_number(float(value))
    if column.integer and whole_degrees(value) is None:
        raise InputError(
            f"{problem} {format_degrees(value)} degrees, but LAMMPS's CHARMM styles take whole "
            "degrees only; use the fourier style, which has the same formula and takes any phase."
        )
    return str(whole_degrees(value)) if column.integer else format_degrees(value)


def _quoted(name: str) -> str:
    """Return a file name as one word that LAMMPS neither splits, cuts nor substitutes."""
    if _UNREADABLE.search(name):
        raise InputError(f"LAMMPS cannot read the file name {name!r}; choose one in plain ASCII.")
    return name if re.fullmatch(r"[\w.+/-]+", name) else f'"{name}"'
