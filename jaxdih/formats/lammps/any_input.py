"""An input that may be a LAMMPS system or bare tables."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...core import limits
from ...core.interpolation import faithful_points
from ...errors import InputError
from ...styles.hybrid import Zero
from ...styles.table import Table
from ..tables.any_format import parse_tables
from ..tables.faults import warn_of_faults
from ..tables.rows import TableData
from ..tables.webff import is_xml
from ..text.columns.quantities import Choices
from ..text.files import PathLike, as_path, read_text
from ..text.units import agreed_unit
from .coefficients.special_lines import TableLines, lines_for, table_from
from .data.sections import empty_configuration, is_data_file
from .named_files import Files
from .reader import Reading, System, style_option
from .script.interpreter import is_script
from .script.protection import protect_named_files


def read_any(
    path: PathLike, choices: Choices, read_system: Callable[..., Reading], **options: Any
) -> Reading:
    """Read tables, or pass a script or data file to `read_system`, whose `options` these are."""
    path, text = as_path(path), read_text(path, limit=limits.DATA_FILE_BYTES)
    if is_xml(text) or not (is_data_file(text) or is_script(text)):
        is_checked = options.get("write_checks", False)  # then faults are listed, not refused
        tables = parse_tables(text, str(path), choices, as_lammps=is_checked)
        return _as_system(tables, path, options)
    if choices.keyword or choices.angle_unit or choices.columns:
        raise InputError(
            f"{path} is not a table, so --keyword, --columns and --angle-unit do not apply."
        )
    if options.get("lammps") and not is_data_file(text):  # otherwise the interpreter does this
        files = Files(path.parent, like_lammps=False)
        protect_named_files(text, files, options.get("variables") or {})
    reading = read_system(text, path, **options)
    unit = agreed_unit(reading.energy_unit, choices.energy_unit, "energy", str(path))
    return reading._replace(energy_unit=unit)


def _as_system(tables: list[TableData], path: Path, options: dict[str, Any]) -> Reading:
    """Return a system without atoms, with a type for each table."""
    like_lammps = options.get("like_lammps", False)
    files = Files(path.parent, like_lammps=like_lammps)
    files.inputs.add(path)
    method, points = _grid(options.get("style"), tables)
    for table in tables:
        warn_of_faults(table, like_lammps=like_lammps)
    uses = [files.use(table, method, points) for table in tables]
    atoms, topology, box = empty_configuration()
    system = System(
        potential=table_from(uses, like_lammps),
        positions=atoms.positions,
        topology=topology,
        box=box,
        atom_ids=atoms.ids,
        units=tables[0].lammps_units,
    )
    if options.get("write_checks"):
        files.write_checks()
    units = {table.energy_unit for table in tables}
    unit = units.pop() if len(units) == 1 else None
    return Reading(system, dict(enumerate(uses)), files.inputs, "table", unit)


def _grid(style: str | None, tables: list[TableData]) -> tuple[str, int]:
    """Return the interpolation and Ntable that `style` names, or ones that follow the rows."""
    if style is None:
        knots = [table.angles for table in tables]
        return "spline" if min(map(len, knots)) > 2 else "linear", faithful_points(*knots)
    line = style_option(style)
    name, *arguments = line.words or [""]
    settings = lines_for(name, arguments, line)
    if not isinstance(settings, TableLines) or settings.style is not Table:
        raise line.error("the input is a table; write for example 'table spline 360'.")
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
