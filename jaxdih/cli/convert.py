"""Convert a dihedral table, or a model's potential.

The suffix of OUT names the format:

  .xml                             WebFF
  .xvg                             a GROMACS table
  .itp                             GROMACS dihedrals to include, with any tables beside them
  .csv                             CSV
  .in .inc .lmp .coeff .settings   LAMMPS commands to include, with any tables beside them
  .table, and most others          a LAMMPS table file
"""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .options import ANY_INPUT, add_input_options, add_lammps_options

if TYPE_CHECKING:
    from ..formats.lammps.reader import Reading
    from ..formats.tables.rows import TableData

_COMMAND_SUFFIXES = (".in", ".inc", ".lmp", ".coeff", ".settings")
_TABLE_FORMATS = {".xml": "WebFF", ".xvg": "a GROMACS table", ".csv": "CSV"}
_FORCE_COLUMN = {"keep": None, "derive": True, "drop": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", metavar="IN", help=ANY_INPUT)
    parser.add_argument("output", metavar="OUT", help="the file to write")
    add_input_options(parser)
    parser.add_argument("--type", type=int, help="the one dihedral type to write, counted from 1")
    parser.add_argument("--name", metavar="KEYWORD", help="a new keyword for the one table written")
    parser.add_argument(
        "--points", type=int, metavar="N", help="resample, or tabulate, on an even grid of N points"
    )
    parser.add_argument(
        "--force-column",
        choices=_FORCE_COLUMN,
        default="keep",
        help="keep the source's (the default), derive it from the energies, or drop it",
    )
    parser.add_argument(
        "--atom-types", nargs="+", metavar="NAME", help="three or four names, for WebFF or .itp"
    )
    parser.add_argument("--to-unit", metavar="UNIT", help="convert the energies to this unit")
    add_lammps_options(parser)


def run(args: argparse.Namespace) -> None:
    """Convert the file, and say what was written."""
    from ..formats.tables.any_format import write_table
    from ..formats.text.files import format_suffix, refuse_overwriting, write_files
    from .inputs import read_input, report, require_coefficients

    args.like_lammps &= args.force_column == "keep"  # or the file's column would be written
    reading = read_input(args)
    require_coefficients(reading, args.input)
    refuse_overwriting([args.output])
    args.atom_types = args.atom_types and " ".join(args.atom_types).replace(",", " ").split()
    if (suffix := format_suffix(args.output)) in (*_COMMAND_SUFFIXES, ".itp"):
        files = (_gromacs_files if suffix == ".itp" else _lammps_files)(reading, args)
        write_files(files)
        report(reading, args.output, *(f"wrote {path}" for path in files))
        return
    if suffix not in _TABLE_FORMATS:
        _require_gromacs_unit(reading, args)
    write_table(
        _tables(reading, args),
        args.output,
        points=args.points if reading.kind == "table" else None,
        force_column=_FORCE_COLUMN[args.force_column],
        keyword=args.name,
        atom_types=args.atom_types,
        to_unit=args.to_unit,
    )
    kind = _TABLE_FORMATS.get(suffix, "a LAMMPS table")
    report(reading, args.output, f"wrote {args.output} as {kind}")


def _tables(reading: "Reading", args: argparse.Namespace) -> list["TableData"]:
    from ..formats.tables.any_format import rows_of
    from .inputs import chosen_types

    potential, units = reading.system.potential, reading.system.units
    types = chosen_types(None if args.type is None else [args.type], potential.n_types)
    if reading.kind == "table":
        return [reading.tables[index].data for index in types]
    tables, unit = rows_of(potential, args.points), reading.energy_unit
    return [dataclasses.replace(tables[i], lammps_units=units, energy_unit=unit) for i in types]


def _lammps_files(reading: "Reading", args: argparse.Namespace) -> dict[Path, str]:
    from ..formats.lammps.style_lines import table_from
    from ..formats.lammps.writer import lammps_files
    from ..formats.tables.any_format import in_unit_for

    _refuse_options(args, "LAMMPS commands", "type", "name", "points", "atom_types")
    potential, unit = reading.system.potential, reading.energy_unit
    if reading.kind == "table":
        _require_gromacs_unit(reading, args)
        if unit == "hartree" and not (reading.system.units or args.to_unit):
            raise InputError(
                f"{args.input} is in Hartree, which LAMMPS takes only under units electron; name "
                "the unit of your simulation, as in --to-unit kcal/mol."
            )
        uses = [
            use._replace(data=in_unit_for(".table", use.data, args.to_unit))
            for use in reading.tables.values()
        ]
        potential, unit = table_from(uses, args.like_lammps), uses[0].data.energy_unit
    else:
        _refuse_options(args, "LAMMPS commands", "to_unit")
    derive = args.force_column == "derive"
    return lammps_files(potential, args.output, force_column=derive, energy_unit=unit)


def _require_gromacs_unit(reading: "Reading", args: argparse.Namespace) -> None:
    from ..formats.text.files import format_suffix

    if format_suffix(args.input) == ".xvg" and not reading.energy_unit:
        raise InputError(
            f"{args.input} does not name its energy unit, and GROMACS's kJ/mol is none of "
            "LAMMPS's; name it, as in --energy-unit kJ/mol, and the energies are converted."
        )


def _gromacs_files(reading: "Reading", args: argparse.Namespace) -> dict[Path, str]:
    from ..formats.gromacs import gromacs_files
    from .inputs import chosen_types

    _refuse_options(args, "GROMACS dihedrals in kJ/mol", "name", "to_unit")
    if reading.energy_unit is None:
        raise InputError(
            f"GROMACS needs kJ/mol, but the energy unit of {args.input} is unknown; "
            "pass it, as in --energy-unit kcal/mol."
        )
    system = reading.system
    return gromacs_files(
        system.potential,
        system.topology,
        args.output,
        reading.energy_unit,
        types=chosen_types(None if args.type is None else [args.type], system.potential.n_types),
        points=args.points,
        atom_types=args.atom_types,
    )


def _refuse_options(args: argparse.Namespace, output: str, *names: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} applies to tables, but the suffix of {args.output} "
                f"asks for {output}; leave it out, or use .table."
            )
