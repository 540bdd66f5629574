"""The rows of a dihedral table, whichever format they came from."""

import contextlib
import dataclasses
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...core import limits
from ...core.arrays import host_array
from ...core.coordinates import TURN
from ...core.interpolation import faithful_points, grid, interpolate, slopes
from ...core.units import ANGLE_UNITS, ENERGY_UNITS
from ...errors import InputError
from ...styles.table import Table
from ..text.lines import Line, format_number
from ..text.units import energy_unit_named

# End rows count as one turn apart within this range, in radians; 3.142 is still pi.
_FULL_TURN = (TURN - 1e-9, TURN + 1e-3)
# Their energies count as equal within this fraction of the table's range of energy.
_EQUAL_ENERGIES = 1e-5
_CLOSEST_ROWS = 1e-12
_LARGEST_VALUE = 1e100

#: What neither LAMMPS's tables nor GROMACS's have a field for.
DESCRIPTIONS = ("atom_types", "energy_unit", "comment", "version", "reference")
# A comment such as `# atom_types: ["CT", "OH"]` carries one. Its value is JSON, to fit one line.
_NOTE = re.compile(r'# (\w+): (".*"|\[[^[]*\]|\[".*"\])\s*')


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TableData:
    """The rows of one dihedral table as its file gives them, with what the file says about them.

    `read_table` returns one. You can also make one from your own angles and energies.

    Attributes:
        angle_column: Increasing angles in `angle_unit` that span less than a turn, shape (rows,).
        energies: Shape (rows,).
        force_column: -dE/dphi per `force_angle_unit`, shape (rows,), or None (LAMMPS's NOF).
        angle_unit: "degrees" or "radians".
        force_angle_unit: "degrees" or "radians"; by default `angle_unit`.
        energy_unit: Such as "kcal/mol", "kJ/mol", "eV" or "hartree", if the file says.
        lammps_units: The unit style in a LAMMPS table's `UNITS:` tag.
        keyword: The table's name.
        checku: The file named by CHECKU.
        checkf: The file named by CHECKF.
        atom_types: WebFF's three or four atom types.
        comment: WebFF's attribute of that name.
        version: WebFF's attribute of that name.
        reference: WebFF's attribute of that name.
        source: Where the table came from, for messages.
        summary: For plain columns, which were read, in which units, and how that was known.
    """

    angle_column: np.ndarray = dataclasses.field(repr=False)
    energies: np.ndarray = dataclasses.field(repr=False)
    force_column: np.ndarray | None = dataclasses.field(default=None, repr=False)
    angle_unit: str = "degrees"
    force_angle_unit: str = ""
    energy_unit: str | None = None
    lammps_units: str | None = None
    keyword: str = "DIHEDRAL"
    checku: str | None = None
    checkf: str | None = None
    atom_types: tuple[str, ...] = ()
    comment: str | None = None
    version: str | None = None
    reference: str | None = None
    source: str = "The table"
    summary: str = dataclasses.field(default="", repr=False)

    def __post_init__(self) -> None:
        fields = vars(self)
        for name in ("angle_column", "energies", "force_column"):
            if name != "force_column" or fields[name] is not None:
                fields[name] = host_array(fields[name], f"TableData.{name}", finite=False)
                if fields[name].shape != (self.angle_column.size,):
                    raise InputError(
                        f"TableData.{name} has shape {fields[name].shape}; give each column "
                        f"one number for each row, shape ({self.angle_column.size},)."
                    )
        fields["force_angle_unit"] = self.force_angle_unit or self.angle_unit
        for name in ("angle_unit", "force_angle_unit"):
            if fields[name] not in tuple(ANGLE_UNITS):
                raise InputError(
                    f"TableData.{name} is {fields[name]!r:.40}; use 'degrees' or 'radians'."
                )
        if self.energy_unit is not None:
            fields["energy_unit"] = energy_unit_named(self.energy_unit)
        names = self.atom_types.split() if isinstance(self.atom_types, str) else self.atom_types
        fields.update(atom_types=tuple(map(str, names)), keyword=str(self.keyword))

    @property
    def angles(self) -> np.ndarray:
        """The angles in radians."""
        return self.angle_column * ANGLE_UNITS[self.angle_unit]

    @property
    def torques(self) -> np.ndarray | None:
        """The force column as -dE/dphi per radian, or None."""
        if self.force_column is None:
            return None
        return self.force_column / ANGLE_UNITS[self.force_angle_unit]

    def potential(self, points: int | None = None, *, interpolation: str = "spline") -> Table:
        """Return the `Table` that LAMMPS makes of these rows when its Ntable is `points`.

        By default that is the rows' own grid, if they are evenly spaced and include phi = 0, and
        otherwise a grid at least four times as fine.
        """
        rows = checked_rows(self)
        points = faithful_points(rows.angles) if points is None else points
        energies = interpolate(rows.angles, rows.energies, grid(points), interpolation)
        return Table(energies=energies, interpolation=interpolation)

    def force_column_per(self, angle_unit: str) -> np.ndarray | None:
        """Return the force column per degree or per radian; unchanged if it is so already."""
        if self.torques is None or angle_unit == self.force_angle_unit:
            return self.force_column
        return self.torques * ANGLE_UNITS[angle_unit]


def grid_rows(table: Table, *, force_column: bool = False) -> list[TableData]:
    """Return each type's grid as rows, with the table's own torques where it has them."""
    energies = np.asarray(table.energies, np.float64)
    points, sections = energies.shape[1], []
    if not np.isfinite(energies).all():
        raise InputError("The table's energies hold NaN or infinity; check the fit that made it.")
    for index, row in enumerate(energies):
        torques = None
        if table.torques is not None and not np.isnan(table.torques[index, 0]):
            torques = table.torques[index]
        elif force_column:
            torques = -slopes(grid(points), row, table.interpolation)
        sections.append(
            TableData(
                angle_column=grid(points, 360),
                energies=row,
                force_column=None if torques is None else np.radians(torques),
                keyword=f"TYPE_{index + 1}",
                source=f"The table of type {index + 1}",
            )
        )
    return sections


def summary_of(table: TableData, asked_unit: str | None = None) -> str:
    """Return one line on which columns were read, in which units, and how that was known."""
    unit = asked_unit or table.energy_unit
    how = "as asked" if asked_unit else "as the file says"
    return table.summary or (
        f"Read {len(table.energies)} rows in the format's own columns: phi in {table.angle_unit}; "
        f"energy in {f'{unit} ({how})' if unit else 'no stated unit'}."
    )


def spline_forces(table: TableData, angle_unit: str | None = None) -> np.ndarray:
    """Return the force column, by default in its own unit, of the spline through the energies."""
    size = ANGLE_UNITS[angle_unit or table.force_angle_unit]
    return -slopes(table.angles, table.energies, "spline") * size


def checked_rows(
    table: TableData, lines: Sequence[Line] = (), *, is_closed: bool = False
) -> TableData:
    """Check that the rows, read from `lines`, go once round the circle; drop a repeated end.

    That gets a warning, unless the format `is_closed`, and so always repeats its first row.
    """
    angles, unit = table.angle_column, table.angle_unit

    def line(row: int) -> Line:
        return lines[row] if lines else Line(f"{table.source}, row {row % len(angles) + 1}", 0, "")

    if not 2 <= len(angles) <= limits.TABLE_ROWS:
        raise InputError(
            f"{table.source} has {len(angles):,} row(s); give it 2 to {limits.TABLE_ROWS:,}."
        )
    for column in (angles, table.energies, table.force_column):
        if column is not None and not (valid := abs(column) < _LARGEST_VALUE).all():
            row = int(np.argmin(valid))
            raise line(row).error(
                f"the value {column[row]} is out of range; use numbers below {_LARGEST_VALUE}."
            )
    if not (rising := np.diff(table.angles) > _CLOSEST_ROWS).all():
        row = int(np.argmin(rising)) + 1
        raise line(row).error(
            f"angle {format_number(angles[row])} does not exceed the previous angle "
            f"{format_number(angles[row - 1])}; list angles in increasing order."
        )
    span = table.angles[-1] - table.angles[0]
    if span < _FULL_TURN[0]:
        return table
    if span > _FULL_TURN[1] or table.angles[-2] - table.angles[0] >= _FULL_TURN[0]:
        hint = ", or say that they are in degrees" if unit == "radians" else ""
        raise line(-1).error(
            f"the angles run from {angles[0]:g} to {angles[-1]:g} {unit}, more than a full turn; "
            f"keep the rows of one turn{hint}."
        )
    return _without_last_row(table, line(0), line(-1), is_closed)


def _without_last_row(table: TableData, top: Line, bottom: Line, is_closed: bool) -> TableData:
    angles, energies = table.angle_column, table.energies
    first = f"line {top.number}" if top.number else "the first row"
    twins = f"angle {angles[-1]:g} is the same point as {angles[0]:g} ({first})"
    if abs(energies[-1] - energies[0]) > _EQUAL_ENERGIES * np.ptp(energies):
        raise bottom.error(
            f"{twins}, but their energies are {format_number(energies[-1])} and "
            f"{format_number(energies[0])}: a jump at the seam. Delete the wrong one of the two."
        )
    if len(angles) == 2:
        raise bottom.error(f"{twins}, which leaves one row; give the table more rows.")
    if not is_closed:
        bottom.warn(f"{twins}, so this repeated end row is dropped. LAMMPS refuses such a row.")
    forces = None if table.force_column is None else table.force_column[:-1]
    return dataclasses.replace(
        table, angle_column=angles[:-1], energies=energies[:-1], force_column=forces
    )


def format_notes(table: TableData, names: Iterable[str]) -> list[str]:
    """Return a comment line for each of the named fields that is set."""
    values = {name: getattr(table, name) for name in names}
    return [f"# {k}: {json.dumps(v)}" for k, v in values.items() if v not in (None, ())]


def parse_notes(lines: Iterable[str], names: Iterable[str]) -> dict[str, Any]:
    """Return the named fields that notes among `lines` give. Other comments are just comments."""
    notes = {}
    for match in filter(None, map(_NOTE.fullmatch, lines)):
        with contextlib.suppress(ValueError, RecursionError):
            name, value = match[1], json.loads(match[2])
            items = value if name == "atom_types" and isinstance(value, list) else [value]
            fits = all(isinstance(item, str) for item in items)
            if name in names and fits and (name != "energy_unit" or value in ENERGY_UNITS):
                notes[name] = value
    return notes
