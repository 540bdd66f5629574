"""Dihedral tables in any format: LAMMPS's, WebFF, GROMACS's .xvg and CSV."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.interpolation import grid, interpolate
from ...core.units import LAMMPS_ENERGY_UNITS
from ...curves.tabulation import tabulate
from ...errors import InputError, warn
from ...styles.potential import Potential
from ...styles.prepared import unprepared
from ...styles.table import Table
from ..text.files import PathLike, format_suffix, read_text, write_files
from ..text.lines import flag, listing, shorten
from ..text.quantities import Choices
from ..text.units import agreed_unit, conversion
from .faults import lammps_refuses_forces, warn_of_faults
from .lammps import TableFile, format_table_file, is_table_file, only_keyword
from .plain_columns import format_csv, format_xvg, parse_column_table
from .rows import TableData, checked_rows, grid_rows, spline_forces
from .webff import format_webff, is_xml, parse_webff

_ONE_TABLE_FORMATS = {".xml": format_webff, ".xvg": format_xvg, ".csv": format_csv}
_UNITS = {".xml": ("WebFF", "kcal/mol"), ".xvg": ("GROMACS", "kJ/mol"), ".csv": ("CSV", None)}
# Other programs would take a file with one of these suffixes for their own.
_FOREIGN_SUFFIXES = frozenset(
    """.frcmod .prm .offxml .top .prmtop .parm7 .parm .lib .off .prep .par .str .rtf .psf .inp .key
    .frc .ff .lt .itp .rtp .gro .tpr .mdp .pdb .mol2 .sdf .xyz .extxyz .data .json .yaml .yml .toml
    .xlsx .xls .ods .tsv .npy .npz .pkl .h5 .png .pdf .svg""".split()  # noqa: SIM905
)


def read_table(
    path: PathLike,
    keyword: str | None = None,
    *,
    angle_unit: str | None = None,
    energy_unit: str | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> TableData:
    """Read a LAMMPS table file, WebFF XML, a GROMACS .xvg file or CSV; the content tells which.

    Args:
        path: The file, which may be compressed.
        keyword: The section or scan to read, where the file has several.
        angle_unit: "degrees" (the default) or "radians", for plain columns that do not say.
        energy_unit: The unit of the energies, for a file that does not say. Nothing is converted.
        columns: Where plain columns have "phi", "energy" and "torque": a header, or a number that
            counts the columns of numbers from 1.

    Returns:
        The rows and their description. Its method `potential` makes a `Table` of them.
    """
    choices = Choices(angle_unit, energy_unit, columns, keyword)
    (table,) = parse_tables(read_text(path), str(path), choices, single=True)
    warn_of_faults(table)
    return table


def parse_tables(
    text: str, source: str, choices: Choices, *, single: bool = False, **options: bool
) -> list[TableData]:
    """Return the table with the chosen keyword, or else all the tables in `text`.

    The `options` are those of `TableFile.section`.
    """
    angle_unit, energy_unit, columns, keyword = choices
    if is_xml(text):
        tables = parse_webff(text, source)
    elif is_table_file(text):
        file = TableFile(text, source)
        keywords = list(file.keywords) if keyword is None else [keyword]
        if single or not keywords:
            only_keyword(keywords, source)
        tables = [file.section(name, **options) for name in keywords]
    else:
        return [parse_column_table(text, source, choices)]
    if columns:
        raise InputError(f"{source} sets its own layout; leave out {flag('columns')}.")
    if not (chosen := [table for table in tables if keyword in (None, table.keyword)]):
        names = listing(table.keyword for table in tables)
        raise InputError(f"{source} has no table {shorten(str(keyword))!r}; it has {names}.")
    if single:
        only_keyword([table.keyword for table in chosen], source)
    for table in chosen:
        agreed_unit(table.angle_unit, angle_unit, "angle", table.source)
    return [_with_unit(table, energy_unit) for table in chosen]


def _with_unit(table: TableData, unit: str | None) -> TableData:
    unit = agreed_unit(table.energy_unit, unit, "energy", table.source)
    return dataclasses.replace(table, energy_unit=unit)


def write_table(
    source: TableData | Sequence[TableData] | Potential | Callable[[float], Any],
    path: PathLike,
    *,
    points: int | None = None,
    force_column: bool | None = None,
    keyword: str | None = None,
    atom_types: Sequence[str] | None = None,
    energy_unit: str | None = None,
    to_unit: str | None = None,
) -> None:
    """Write a table as WebFF (.xml), for GROMACS (.xvg), as CSV (.csv), or else for LAMMPS.

    Args:
        source: What `read_table` returned, or a list of such; a potential of phi alone, whose types
            become the sections TYPE_1, TYPE_2, ...; or a function as for `tabulate`. Only LAMMPS's
            format holds several tables.
        path: The file. A further suffix .gz, .bz2 or .xz compresses it.
        points: Put the table on an even grid of this size. By default rows and a `Table` stay as
            they are, and anything else gets 360 points.
        force_column: True derives the force column from the energies, and False leaves it out. By
            default it is kept where the source has one.
        keyword: A name for the table.
        atom_types: Three or four names, which WebFF needs.
        energy_unit: The unit of the source's energies, which WebFF and GROMACS need: "kcal/mol",
            "kJ/mol", "eV", "meV", "hartree", "millihartree", "rydberg", "cm-1" or "K".
        to_unit: The unit to convert the energies to. By default it is kcal/mol for WebFF and
            kJ/mol for GROMACS. For LAMMPS, a unit that no unit style has becomes kcal/mol.
    """
    suffix = format_suffix(path)
    if suffix in _FOREIGN_SUFFIXES:
        raise InputError(
            f"jaxdih does not write {suffix} files, and will not put a LAMMPS table in {path}. It "
            "writes .table, .xvg, .xml and .csv, and jaxdih convert also writes .in and .itp."
        )
    tables = []
    for table in rows_of(source, points):
        table = in_unit_for(suffix, _with_unit(table, energy_unit), to_unit)
        given: dict[str, Any] = {"keyword": keyword, "atom_types": atom_types}
        changes = {name: value for name, value in given.items() if value is not None}
        if force_column is not None:
            changes["force_column"] = spline_forces(table) if force_column else None
        tables.append(dataclasses.replace(table, **changes))
    if suffix not in _ONE_TABLE_FORMATS:
        text = format_table_file(tables)
        if refused := [table.keyword for table in tables if lammps_refuses_forces(table)]:
            warn(
                f"LAMMPS will refuse the force column of {listing(refused)}; leave it out with "
                "--force-column drop (force_column=False in Python)."
            )
    elif len(tables) == 1:
        text = _ONE_TABLE_FORMATS[suffix](tables[0])
    else:
        raise InputError(
            f"A {suffix} file holds one table, but there are {len(tables)} "
            f"({listing(table.keyword for table in tables)}); choose one with --keyword or --type."
        )
    write_files({path: text})


def rows_of(source: Any, points: int | None) -> list[TableData]:
    """Return the rows to write for `source`. The arguments are those of `write_table`."""
    if isinstance(source, Potential):
        source = unprepared(source)
    if isinstance(source, Table) and points is None:
        return grid_rows(source)
    if isinstance(source, Potential) or callable(source):
        return grid_rows(tabulate(source, 360 if points is None else points))
    tables = list(source) if isinstance(source, list | tuple) else [source]
    if not tables or not all(isinstance(table, TableData) for table in tables):
        raise InputError(
            f"source is {source!r:.60}; pass a potential, a function of phi, or what "
            "jaxdih.read_table returned."
        )
    tables = list(map(checked_rows, tables))
    return tables if points is None else [_resampled(table, points) for table in tables]


def _resampled(table: TableData, points: int) -> TableData:
    def on_grid(values: np.ndarray) -> np.ndarray:
        return interpolate(table.angles, values, grid(points), "spline")

    return dataclasses.replace(
        table,
        angle_column=grid(points, 360) if table.angle_unit == "degrees" else grid(points),
        energies=on_grid(table.energies),
        force_column=None if table.force_column is None else on_grid(table.force_column),
    )


def in_unit_for(suffix: str, table: TableData, to_unit: str | None) -> TableData:
    """Return the table in `to_unit`, or else in a unit that files with this suffix can have."""
    unit = table.energy_unit
    program, own = _UNITS.get(suffix, ("LAMMPS under units real", "kcal/mol"))
    if suffix == ".xvg" and unit is None:
        raise InputError(
            f"GROMACS takes kJ/mol, but the unit of the energies is not known; name it with "
            f"{flag('energy_unit')}, and they are converted."
        )
    usable = [own] if suffix in _ONE_TABLE_FORMATS else list(LAMMPS_ENERGY_UNITS.values())
    if own and unit not in (None, *usable) and not to_unit:
        warn(f"{program} takes {own}, so the energies are converted from {unit}.")
        to_unit = own
    if to_unit is None:
        return table
    factor, to_unit, _ = conversion(unit, to_unit, table.source)
    if suffix == ".xml" and to_unit != own:
        raise InputError(f"WebFF takes only {own}; leave out {flag('to_unit')}.")
    if own not in (None, to_unit) and (suffix == ".xvg" or to_unit not in usable):
        warn(f"The energies are in {to_unit} as asked, but {program} takes them as {own}.")
    return dataclasses.replace(
        table,
        energies=table.energies * factor,
        force_column=None if table.force_column is None else table.force_column * factor,
        energy_unit=to_unit,
        lammps_units=None,
    )
