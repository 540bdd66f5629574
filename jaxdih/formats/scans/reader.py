"""A scan from any file, as plain columns in radians."""

from typing import NamedTuple

import numpy as np

from ...core.units import ANGLE_UNITS, ENERGY_UNITS
from ...errors import InputError, warn
from ..tables.faults import force_fault, looks_like_radians
from ..tables.lammps import TableFile, is_table_file, only_keyword
from ..tables.rows import TableData, summary_of
from ..tables.webff import is_xml, parse_webff
from ..text.columns.parsing import Columns, parse_columns
from ..text.columns.quantities import Choices, Quantities, read_quantities
from ..text.columns.roles import Layout
from ..text.files import PathLike, format_suffix, read_text
from ..text.lines import flag, without_look_alikes
from ..text.units import agreed_unit, unit_named
from . import doubts
from .programs import program_table

_ANGLES = ("phi", "theta1", "theta2")
_ROLES = (*_ANGLES, "energy", "torque", "weight")
_LAYOUT = Layout(
    {role: role for role in _ROLES}, [("phi", "energy"), (*_ANGLES, "energy")], ", ".join(_ROLES)
)


class ScanColumns(NamedTuple):
    """The column of each role, in radians and `energy_unit`, and a line on what was read."""

    values: dict[str, np.ndarray]
    energy_unit: str | None
    summary: str


def read_scan_columns(path: PathLike, choices: Choices, to_unit: str | None) -> ScanColumns:
    """Read a scan, and convert energies of a known unit. See `fitting.read_scan`."""
    text, source = without_look_alikes(read_text(path)), str(path)
    table = program_table(text, source)
    if table is None and (is_xml(text) or is_table_file(text)):
        scan = _from_table(_table_in(text, choices, source), choices.energy_unit)
        # A table is already in the unit of the simulation that it was written for.
        to_unit = to_unit or (None if choices.energy_unit else scan.energy_unit)
    else:
        scan = _from_columns(table or _plain_columns(text, choices, source), choices, source)
    scan = _converted(scan, to_unit, source)
    if "theta1" not in scan.values:
        doubts.doubt_energies(scan.values["phi"], scan.values["energy"], scan.energy_unit, source)
    return scan


def _table_in(text: str, choices: Choices, source: str) -> TableData:
    if choices.columns or choices.angle_unit:
        raise InputError(
            f"{source} is a LAMMPS or WebFF table, which sets its own layout; "
            f"leave out {flag('columns')} and {flag('angle_unit')}."
        )
    if is_xml(text):
        return parse_webff(text, source)[0]
    file = TableFile(text, source)
    keyword = only_keyword(file.keywords, source) if choices.keyword is None else choices.keyword
    return file.section(keyword, every_row=True)


def _from_table(table: TableData, asked: str | None) -> ScanColumns:
    values, unit = {"phi": table.angles, "energy": table.energies}, table.energy_unit
    if fault := looks_like_radians(table):
        warn(f"{table.source}: {fault}")
    if fault := force_fault(table):
        warn(f"{table.source}: {fault} Only the energies are fitted.")
    elif table.torques is not None:
        values["torque"] = table.torques
    unit = agreed_unit(unit, asked, "energy", table.source)
    return ScanColumns(values, unit, summary_of(table, asked and unit))


def _plain_columns(text: str, choices: Choices, source: str) -> Columns:
    table = parse_columns(text, source)
    is_gromacs_table = format_suffix(source) == ".xvg" and table.rows.shape[1] == 3
    if is_gromacs_table and not choices.columns and not (table.names and table.names[2]):
        names = table.names and table.names[:2]  # its force column follows from the energies
        return table._replace(names=names, rows=table.rows[:, :2])
    return table


def _from_columns(table: Columns, choices: Choices, source: str) -> ScanColumns:
    found = read_quantities(table, _LAYOUT, choices, source)
    values = dict(found.values)
    if ("theta1" in values) != ("theta2" in values):
        raise InputError(f"{source} has a column for one bond angle; give theta1 and theta2.")
    for role in (role for role in _ANGLES if role in values):
        if choices.angle_unit is None and found.angle_units[role] != "radians":
            doubts.doubt_degrees(values[role], source)  # a title may well speak of other degrees
        angles = values[role] = values[role] * ANGLE_UNITS[found.angle_units[role]]
        if role == "phi":
            valid, remedy = abs(angles) <= 8 * np.pi, "check the columns and the angle unit"
        else:
            valid = (angles >= 0) & (angles <= np.pi + 1e-4)
            remedy = "a bond angle lies from 0 to 180 degrees"
        _require(found, role, valid, remedy, source)
    if "weight" in values:
        _require(found, "weight", values["weight"] >= 0, "use weights of 0 or more", source)
    if "torque" in values:
        values["torque"] = values["torque"] / ANGLE_UNITS[found.angle_units["torque"]]
        if "theta1" not in values:
            doubts.doubt_torques(values["phi"], values["energy"], values["torque"], source)
    return ScanColumns(values, found.energy_unit, found.summary)


def _require(found: Quantities, role: str, valid: np.ndarray, remedy: str, source: str) -> None:
    if not valid.all():
        row = np.argmin(valid)
        place = f"{source}, line {found.lines[row]}"
        raise InputError(f"{place}: {role} is {found.values[role][row]:g}; {remedy}.")


def _converted(scan: ScanColumns, to_unit: str | None, source: str) -> ScanColumns:
    if scan.energy_unit is None:
        if to_unit is not None:
            raise InputError(
                f"{source} does not name its energy unit, so it cannot be converted; "
                f"name it with {flag('energy_unit')}."
            )
        return scan
    to_unit = unit_named(to_unit or "kcal/mol", ENERGY_UNITS, flag("to_unit"))
    factor = ENERGY_UNITS[scan.energy_unit] / ENERGY_UNITS[to_unit]
    scaled = {
        role: scan.values[role] * factor for role in scan.values.keys() & {"energy", "torque"}
    }
    origin = "Hartree" if scan.energy_unit == "hartree" else scan.energy_unit
    done = "are in" if scan.energy_unit == to_unit else f"were converted from {origin} to"
    return ScanColumns(scan.values | scaled, to_unit, f"{scan.summary} Energies {done} {to_unit}.")
