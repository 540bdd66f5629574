"""A system's dihedrals as a file for GROMACS to `#include`, with any tables beside it."""

import hashlib
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ..core.coordinates import TURN, Needs
from ..core.interpolation import grid
from ..core.units import ENERGY_UNITS
from ..curves.profiles import profile
from ..engine.topology import Topology
from ..errors import InputError, warn
from ..styles.potential import Potential
from ..styles.series import MultiHarmonic, NHarmonic
from ..styles.table import Table
from ..styles.wells import CosineSquaredRestricted
from .lammps.syntax import built_in
from .periodic import exported_parts, found_terms, periodic_terms
from .tables.plain_columns import format_xvg
from .tables.rows import TableData
from .text.files import COMPRESSORS, PathLike, as_path, require_own_table
from .text.lines import listing

_POINTS = 3600
_TABLE_TITLE = "# Written by jaxdih for the .itp file beside this one\n"
# GROMACS's numbers for its dihedral functions.
_RYCKAERT_BELLEMANS, _TABULATED, _PERIODIC, _RESTRICTED = 3, 8, 9, 10


class _Form(NamedTuple):
    """One type in GROMACS: the numbers that follow the atoms on each line, or else a table."""

    lines: Sequence[Sequence[float]] = ()
    table: TableData | None = None


def gromacs_files(
    potential: Potential,
    topology: Topology,
    path: PathLike,
    energy_unit: str,
    *,
    types: Sequence[int],
    points: int | None = None,
    atom_types: Sequence[str] | None = None,
) -> dict[Path, str]:
    """Return the .itp file, and then its tables, as {path: text}. Energies become kJ/mol.

    Args:
        potential: Any style of phi alone.
        topology: The dihedrals to list under `[ dihedrals ]`.
        path: The .itp file.
        energy_unit: The potential's, a key of `ENERGY_UNITS`.
        types: The types to write, counted from 0.
        points: The number of intervals in a table.
        atom_types: Four names. The one type is then written under `[ dihedraltypes ]` instead.
    """
    path, scale = as_path(path), ENERGY_UNITS[energy_unit] / ENERGY_UNITS["kJ/mol"]
    if path.suffix.lower() in COMPRESSORS:
        raise InputError(f"GROMACS cannot include a compressed file; leave out {path.suffix}.")
    heading, entries = _entries(topology, types, atom_types)
    needed, forms = {type for _, type in entries}, dict[int, _Form]()
    for style, own in exported_parts(potential):
        if rows := [row for row, type in enumerate(own) if type in needed]:
            forms |= _forms(style, {row: int(own[row]) for row in rows}, scale, points)

    if atom_types:
        form = forms.setdefault(types[0], _Form())
        if form.lines and form.lines[0][0] == _RESTRICTED:
            raise InputError(
                "grompp takes no function of two digits under [ dihedraltypes ], and the "
                "restricted dihedral is number 10; leave out --atom-types, or end the lines of "
                f"these dihedrals in your topology with: {_words(form.lines[0])}"
            )
        if not any(form):  # grompp needs a line for every dihedral's types
            forms[types[0]] = _Form([(_PERIODIC, 0, 0, 1)])

    texts = {t: _TABLE_TITLE + format_xvg(form.table) for t, form in forms.items() if form.table}
    numbers = _table_numbers(path, sorted(texts))
    tables = {path.with_name(f"{path.stem}_d{n}.xvg"): texts[t] for t, n in numbers.items()}
    forms |= {type: _Form([(_TABULATED, number, 1)]) for type, number in numbers.items()}
    for table in tables:
        require_own_table(table, path, _TABLE_TITLE)
    lines = ["; Dihedrals written by jaxdih, in kJ/mol and degrees."]
    if tables:
        names = " ".join(" ".join(table.name.split()) for table in tables)
        lines.append(f"; Run with: gmx mdrun -tableb {names}")
        lines += [line for type, number in numbers.items() for line in _claim(number, texts[type])]
    endings = {type: list(map(_words, form.lines)) for type, form in forms.items()}
    lines += heading
    lines += [
        f"{atoms}  {end} ; type {t + 1}" for atoms, t in entries for end in endings.get(t, ())
    ]
    return {path: "\n".join(lines) + "\n", **tables}


def _words(line: Sequence[float]) -> str:
    return " ".join(f"{value + 0:.12g}" for value in line)


def _table_numbers(path: Path, types: list[int]) -> dict[int, int]:
    """Number the tables as their types, unless another file's table in that folder has the number.

    GROMACS finds a table by its number alone, for all molecules of a system.
    """
    names = (re.fullmatch(r"(.*)_d(\d+)\.xvg", file.name) for file in path.parent.glob("*.xvg"))
    taken = {int(name[2]) for name in names if name and name[1] != path.stem}
    free = (n for n in itertools.count(1) if n not in taken and n - 1 not in types)
    return {type: next(free) if type + 1 in taken else type + 1 for type in types}


def _claim(number: int, table: str) -> list[str]:
    """Return lines that stop grompp if a file from another folder has another table `number`."""
    macro = f"JAXDIH_TABLE_{number}"
    own = f"{macro}_{hashlib.sha256(table.encode()).hexdigest()[:12]}"
    error = f"#error Two molecules have a table {number}. Convert both into one folder."
    check = [f"#ifdef {macro}", f"#ifndef {own}", error, "#endif", "#endif"]
    return [*check, f"#define {macro}", f"#define {own}"]


def _entries(
    topology: Topology, types: Sequence[int], atom_types: Sequence[str] | None
) -> tuple[list[str], list[tuple[str, int]]]:
    """Return the section's heading, and the start and the type of each entry."""
    if atom_types:
        if len(types) != 1 or len(atom_types) != 4 or re.search(r"[;#\[\\]", "".join(atom_types)):
            raise InputError(
                f"The atom types are {listing(atom_types)}, for {len(types)} dihedral type(s); "
                "give four names without ; # [ or \\, and choose one type with --type."
            )
        return ["[ dihedraltypes ]"], [(" ".join(atom_types), types[0])]
    chosen = np.isin(topology.types, types)
    if not chosen.any():
        raise InputError(
            "The input has no dihedrals to list; convert a script or data file that has them, or "
            "pass --atom-types with four names to write a [ dihedraltypes ] entry."
        )
    quads, own = np.asarray(topology.quads)[chosen] + 1, np.asarray(topology.types)[chosen]
    atoms = (" ".join(f"{atom:5}" for atom in quad) for quad in quads.tolist())
    heading = [
        "; Atoms count from 1, in the order of the model's, or of their LAMMPS IDs.",
        "; These replace the molecule's proper dihedrals. Keep its impropers and its [ pairs ].",
        "[ dihedrals ]",
    ]
    return heading, list(zip(atoms, own.tolist(), strict=True))


def _forms(style: Any, types: dict[int, int], scale: float, points: int | None) -> dict[int, _Form]:
    """Return the form of each of `types`, which maps the style's own types to the system's."""
    if style.needs is not Needs.PHI:
        raise InputError(
            f"The {style.style} style of dihedral type(s) {listing(t + 1 for t in types.values())} "
            "depends on bond angles, and GROMACS has no such dihedral; refit it as a style of phi "
            "alone, or use jaxdih.interop.openmm."
        )
    kind, terms = built_in(style), periodic_terms(style) or found_terms(style)
    forms = {}
    for row, type in types.items():
        if kind is CosineSquaredRestricted:  # no table can hold its infinite walls
            phi0 = math.degrees(style.phi0[row])
            forms[type] = _Form([(_RESTRICTED, phi0, 2 * scale * style.k[row])])
        elif (rows := terms[row]) is None:
            forms[type] = _Form(table=_table(style, row, type, scale, points))
        elif kind in (MultiHarmonic, NHarmonic) and (rows[:, 1] <= 5).all():
            forms[type] = _Form([(_RYCKAERT_BELLEMANS, *scale * _ryckaert_bellemans(style, row))])
        else:  # GROMACS takes n = 0, so no constant is lost
            forms[type] = _Form([(_PERIODIC, math.degrees(p), scale * k, n) for k, n, p in rows])
    return forms


def _ryckaert_bellemans(style: Any, row: int) -> np.ndarray:
    a = style.a[row, : style.terms[row]] if isinstance(style, NHarmonic) else style.a[row]
    return np.append(a, np.zeros(5))[:6] * (-1) ** np.arange(6)  # its angle is phi - 180 degrees


def _table(style: Potential, row: int, type: int, scale: float, points: int | None) -> TableData:
    """Tabulate on so many `points`, or else on as many as the curve needs."""
    # GROMACS joins the rows with cubics, which are the spline's own if every knot is a row.
    step = math.lcm(style.energies.shape[1], 2) if isinstance(style, Table) else 2
    least = step * math.ceil(_POINTS / step)
    for count in (least, 4 * least, 16 * least) if points is None else (points,):
        table, error = _tabulated(style, row, type, scale, count)
        if error.max() <= 1e-5 * abs(table.energies).max():
            return table
    warn(
        f"Dihedral type {type + 1}: the table for GROMACS misses the energy by up to "
        f"{error.max():.3g} kJ/mol, near phi = {table.angle_column[error.argmax()]:g} "
        "degrees; unless it jumps there, more --points will help."
    )
    return table


def _tabulated(
    style: Potential, row: int, type: int, scale: float, points: int
) -> tuple[TableData, np.ndarray]:
    """Return a table, and by how much GROMACS's cubics miss the middle of each interval."""
    angles, width = grid(points) - math.pi, TURN / points
    with jax.enable_x64():
        phi = np.stack([angles, angles + width / 2])
        curves = jax.jvp(lambda x: profile(style, x, type=row), [phi], [np.ones_like(phi)])
    (energies, between), (slopes, _) = scale * np.array(curves)
    if not (finite := np.isfinite(energies + slopes)).all():
        raise InputError(
            f"Dihedral type {type + 1} has no finite energy and torque at phi = "
            f"{math.degrees(angles[finite.argmin()]):g} degrees, which a table needs; cap it."
        )
    cubic = (energies + np.roll(energies, -1)) / 2 + width * (slopes - np.roll(slopes, -1)) / 8
    table = TableData(
        angle_column=grid(points, 360) - 180,
        energies=energies,
        force_column=-np.radians(slopes),
        energy_unit="kJ/mol",
    )
    return table, abs(cubic - between)
