"""Reading an INPUT that may be a model of any format, or a bare table."""

import argparse
import sys
from pathlib import Path

from ..core import limits
from ..core.interpolation import faithful_points
from ..errors import InputError
from ..forcefields.lammps.reading import read_lammps_text
from ..forcefields.reading import model_kind, read_model
from ..formats.lammps.commands import protect_named_files
from ..formats.lammps.data_file import is_data_file, no_atoms
from ..formats.lammps.named_files import Files
from ..formats.lammps.reader import Reading, System, style_option
from ..formats.lammps.script import is_script
from ..formats.lammps.style_lines import TableLines, table_from
from ..formats.tables.any_format import parse_tables
from ..formats.tables.faults import warn_of_faults
from ..formats.tables.rows import TableData
from ..formats.tables.webff import is_xml
from ..formats.text.files import read_text, same_file
from ..formats.text.quantities import Choices
from ..formats.text.units import agreed_unit
from ..styles.hybrid import Zero
from .options import column_choice, lammps_options


def read_input(args: argparse.Namespace, *, write_checks: bool = False) -> Reading:
    """Read the input as the options say. A model that holds no coordinates has NaN for them."""
    if kind := model_kind(args.input):
        return read_other_model(args, kind)
    text, path = read_text(args.input, limit=limits.DATA_FILE_BYTES), Path(args.input)
    choices = Choices(args.angle_unit, args.energy_unit, column_choice(args.columns), args.keyword)
    files = Files(path.parent, like_lammps=args.like_lammps)
    if is_xml(text) or not (is_data_file(text) or is_script(text)):
        # `check` lists the faults for which a table is otherwise refused.
        tables = parse_tables(text, str(path), choices, as_lammps=write_checks)
        files.inputs.add(path)
        reading = _as_system(tables, args.style, files)
        if write_checks:
            files.write_checks()
        return reading
    if choices.keyword or choices.angle_unit or choices.columns:
        raise InputError(
            f"{path} is not a table, so --keyword, --columns and --angle-unit do not apply."
        )
    if args.lammps and not is_data_file(text):  # otherwise the interpreter does this
        protect_named_files(text, files, dict(args.var))
    reading = read_lammps_text(text, path, write_checks=write_checks, **lammps_options(args))
    unit = agreed_unit(reading.energy_unit, choices.energy_unit, "energy", str(path))
    return reading._replace(energy_unit=unit)


def _as_system(tables: list[TableData], style: str | None, files: Files) -> Reading:
    """Return a system without atoms, with a type for each table."""
    method, points = _grid(style, tables, files)
    for table in tables:
        warn_of_faults(table, like_lammps=files.like_lammps)
    uses = [files.use(table, method, points) for table in tables]
    potential = table_from(uses, files.like_lammps)
    system = System(potential=potential, units=tables[0].lammps_units, **no_atoms())
    units = {table.energy_unit for table in tables}
    unit = units.pop() if len(units) == 1 else None
    return Reading(system, dict(enumerate(uses)), files.inputs, "table", unit)


def _grid(style: str | None, tables: list[TableData], files: Files) -> tuple[str, int]:
    """Return the interpolation and Ntable that `style` names, or ones that follow the rows."""
    if style is None:
        knots = [table.angles for table in tables]
        return "spline" if min(map(len, knots)) > 2 else "linear", faithful_points(*knots)
    line = style_option(style)
    if line.words[:1] != ["table"]:
        raise line.error("the input is a table; write for example 'table spline 360'.")
    settings = TableLines("table", line.words[1:], line, files)
    return settings.method, settings.points


def require_coefficients(reading: Reading, name: str) -> None:
    """Refuse a data file whose coefficients are in a script, and not take its energy as zero."""
    potential = reading.system.potential
    has_no_style = isinstance(potential, Zero) and potential.none
    if reading.kind == "data file" and has_no_style and len(reading.system.topology):
        raise InputError(
            f"{name} has no Dihedral Coeffs section; "
            "pass the script that reads it and sets the coefficients."
        )


def read_other_model(args: argparse.Namespace, kind: str) -> Reading:
    """Read an AMBER, GROMACS or OpenMM model, which is of this `kind`."""
    unused = ["style", "like_lammps", "lammps", "keyword", "angle_unit", "columns", "energy_unit"]
    for name in unused + ["var"] * (kind != "GROMACS"):
        if getattr(args, name, None):
            raise InputError(
                f"{args.input} is a model for {kind}, so --{name.replace('_', '-')} does not "
                "apply; leave it out."
            )
    return read_model(Path(args.input), dict(args.var))


def report(reading: Reading, output: str, *lines: str) -> None:
    """Print how any plain columns were read, and then `lines`, but never into the `output`."""
    summaries = filter(None, (use.data.summary for use in reading.tables.values()))
    stream = sys.stderr if same_file(output, "/dev/stdout") else sys.stdout
    print(*summaries, *lines, sep="\n", file=stream)


def chosen_types(numbers: list[int] | None, n_types: int) -> list[int]:
    """Return the types that an option counts from 1 as counted from 0; by default all of them."""
    if not n_types:
        raise InputError("The input has no dihedral types; pass one that has.")
    for number in numbers or ():
        if not 1 <= number <= n_types:
            raise InputError(f"There is no type {number}; the input has types 1 to {n_types}.")
    return [n - 1 for n in dict.fromkeys(numbers)] if numbers else list(range(n_types))
