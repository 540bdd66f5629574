"""Tables as plain columns of angle, energy and force: GROMACS's .xvg, and CSV."""

import dataclasses

import numpy as np

from ...errors import InputError, warn
from ..text.columns import parse_columns
from ..text.files import format_suffix
from ..text.lines import Line, format_number, listing
from ..text.quantities import Choices, Layout, read_quantities
from ..text.units import quantity_named
from .rows import DESCRIPTIONS, TableData, checked_rows, format_notes, parse_notes, spline_forces

_NOTES = ("keyword", *DESCRIPTIONS, "checku", "checkf")
_XVG_TITLE = "# Dihedral table: phi in degrees, energy, -dE/dphi per degree"
_DERIVED_FORCES = "# The forces are the slope of the cyclic spline through the energies (NOF)."
_LAYOUT = Layout(
    {"phi": "phi", "energy": "energy"} | dict.fromkeys(("torque", "force", "slope"), "torque"),
    [("phi", "energy"), ("phi", "energy", "torque")],
    "angle, energy and, if you like, force",
)


def parse_column_table(text: str, source: str, choices: Choices) -> TableData:
    """Return the table in the columns of `text`."""
    columns = parse_columns(text, source)
    names = columns.headers
    if {"theta1", "theta2"} & set(map(quantity_named, names)) and not choices.columns:
        raise InputError(
            f"{source}: the columns {listing(names)} are not those of a table of phi alone; "
            f"keep one each of {_LAYOUT.header}."
        )
    # An .xvg file has labels only for its axes.
    if format_suffix(source) == ".xvg" and any(names) and names[2:] == ("",):
        columns = columns._replace(names=(*names[:2], "force"))
    if text.startswith((_XVG_TITLE, "phi (degrees),energy", "phi (radians),energy")):
        columns = columns._replace(program="jaxdih")
    notes = parse_notes(columns.notes, _NOTES)
    if choices.keyword == notes.get("keyword", "DIHEDRAL"):
        choices = choices._replace(keyword=None)
    found = read_quantities(columns, _LAYOUT, choices, source)
    notes["energy_unit"] = found.energy_unit
    table = TableData(
        angle_column=found.values["phi"],
        energies=found.values["energy"],
        force_column=None if _DERIVED_FORCES in columns.notes else found.values.get("torque"),
        angle_unit=found.angle_units["phi"],
        force_angle_unit=found.angle_units.get("torque", ""),
        source=source,
        **notes,
    )
    texts = text.split("\n")
    lines = [Line(source, n, texts[n - 1]) for n in found.lines.tolist()]
    table = checked_rows(table, lines, is_closed=text.startswith(_XVG_TITLE))
    repeat = " The last row repeats the first." * (len(table.energies) < len(lines))
    return dataclasses.replace(table, summary=found.summary + repeat)


def format_csv(table: TableData) -> str:
    """Return the rows under one line of header, which gives their units."""
    energy = f"energy ({table.energy_unit})" if table.energy_unit else "energy"
    columns = {f"phi ({table.angle_unit})": table.angle_column, energy: table.energies}
    if table.force_column is not None:
        columns[f"torque (per {table.force_angle_unit[:-1]})"] = table.force_column
    lost = [name for name in _NOTES[1:] if name != "energy_unit" and getattr(table, name)]
    if lost:
        warn(f"CSV has no place for the table's {listing(lost)}.")
    rows = (",".join(map(format_number, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *rows]) + "\n"


def format_xvg(table: TableData) -> str:
    """Return the rows as GROMACS wants them: from -180 to 180 degrees, with a force column."""
    lines = [_XVG_TITLE]
    lines += format_notes(table, _NOTES)
    forces = table.force_column_per("degrees")
    if forces is None:
        lines.append(_DERIVED_FORCES)
        forces = spline_forces(table, "degrees")
    angles = table.angle_column if table.angle_unit == "degrees" else np.degrees(table.angles)
    angles = angles - 360 * np.floor((angles + 180 + 1e-9) / 360)
    rows = np.stack([angles, table.energies, forces], axis=1)[np.argsort(angles)]
    spacing = 360 / len(rows)
    if abs(rows[:, 0] + 180 - spacing * np.arange(len(rows))).max() < 1e-3 * spacing:
        rows = np.vstack([rows, [rows[0, 0] + 360, *rows[0, 1:]]])
    else:
        warn(
            "GROMACS needs evenly spaced rows from -180 to 180 degrees, and these are not; "
            "resample them with --points 360 (points= in Python)."
        )
    return "\n".join(lines + [" ".join(map(format_number, row)) for row in rows]) + "\n"
