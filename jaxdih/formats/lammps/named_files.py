"""The files that one call of `read_lammps` or `parse` finds, reads and writes."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.interpolation import grid, interpolate, slopes
from ...core.units import ANGLE_UNITS, LAMMPS_ENERGY_UNITS
from ...errors import InputError, warn
from ..tables.faults import warn_of_faults
from ..tables.lammps import TableFile
from ..tables.rows import TableData
from ..text.files import read_text, same_file, write_files
from ..text.lines import Line, listing, shorten


class TableUse(NamedTuple):
    """A file's table, on the grid that a `dihedral_style` command asks for."""

    data: TableData
    interpolation: str
    points: int

    def energies(self) -> np.ndarray:
        """Return the energies on the grid."""
        return self._on_grid(self.data.energies)

    def torques(self) -> np.ndarray:
        """Return the torques that LAMMPS has on the grid."""
        if self.data.torques is None:
            return -slopes(grid(self.points), self.energies(), self.interpolation)
        return self._on_grid(self.data.torques)

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        return interpolate(self.data.angles, values, grid(self.points), self.interpolation)


class Files:
    """Finds the files that a script names, and reads its tables."""

    def __init__(self, base: Path, *, like_lammps: bool) -> None:
        self.folders = [base]  # the script's, then that of each file being read from it
        self.inputs: set[Path] = set()
        self.outputs: dict[Path, Line] = {}  # with the command that LAMMPS would write them by
        self.units: str | None = None  # the script's unit style, which a table must match
        self.like_lammps = like_lammps
        self._table_files: dict[Path, TableFile] = {}
        self._tables: dict[tuple[Path, str], TableData] = {}
        self._uses: list[TableUse] = []

    def find(self, name: str, line: Line, *, is_table: bool = False) -> Path:
        """Return the file that `name` on `line` refers to, beside the script if there is one."""
        if writer := self.outputs.get(Path(name)):
            raise line.error(
                f"{shorten(name, 200)} is written at {writer.place}, which jaxdih does not carry "
                "out; let LAMMPS write it, and read a script without that command."
            )
        tried = self.candidates(name, is_table=is_table)
        if not (found := list(filter(os.path.exists, tried))):
            places = listing(dict.fromkeys(path.parent for path in tried))
            raise line.error(f"there is no file {shorten(name, 200)!r}; jaxdih looked in {places}")
        self.inputs.add(found[0])
        return found[0]

    def candidates(self, name: str, *, is_table: bool = False) -> list[Path]:
        """Return the places in which to look for a file."""
        tried = [
            folder / name for folder in dict.fromkeys([self.folders[0], self.folders[-1], Path()])
        ]
        potentials = os.environ.get("LAMMPS_POTENTIALS", "") if is_table else ""
        for folder in filter(None, potentials.split(os.pathsep)):
            if not any(map(os.path.exists, tried)):
                tried.append(Path(folder, Path(name).name))
        return tried

    def exists(self, name: str) -> bool:
        """Tell whether `name` would be found."""
        return Path(name) in self.outputs or any(map(os.path.exists, self.candidates(name)))

    def table(self, name: str, keyword: str, line: Line, method: str, points: int) -> TableUse:
        """Return the table that a coefficient line names."""
        path = self.find(name, line, is_table=True)
        if (path, keyword) not in self._tables:
            try:
                if path not in self._table_files:
                    self._table_files[path] = TableFile(read_text(path), str(path))
                self._tables[path, keyword] = self._table_files[path].section(
                    keyword, as_lammps=True
                )
                warn_of_faults(self._tables[path, keyword], like_lammps=self.like_lammps)
            except InputError as error:
                raise InputError(f"{error}\n    (the table is named at {line.place})") from None
        data = self._tables[path, keyword]
        if self.units and data.lammps_units and data.lammps_units != self.units:
            raise line.error(
                f"{path} is tagged 'UNITS: {shorten(data.lammps_units)}', but the units are "
                f"{self.units}, and nothing is converted; correct the tag or the units command."
            )
        expected = LAMMPS_ENERGY_UNITS.get(self.units or "")
        if expected and data.energy_unit not in (None, expected):
            raise line.error(
                f"{path} is in {data.energy_unit}, but under units {self.units} LAMMPS takes it as "
                f"{expected}; convert the table with --to-unit {expected} (to_unit= in Python)."
            )
        return self.use(data, method, points)

    def use(self, data: TableData, method: str, points: int) -> TableUse:
        """Return the table on a grid, and note it for `write_checks`."""
        if method == "spline" and len(data.energies) < 3:
            raise InputError(f"{data.source} has 2 rows, but a spline needs 3; add a row.")
        self._uses.append(TableUse(data, method, points))
        return self._uses[-1]

    def write_checks(self) -> None:
        """Write the files that CHECKU and CHECKF ask for, where that is safe."""
        wanted = {}
        for use in self._uses:  # a later table replaces an earlier one's file, as in LAMMPS
            for kind, name in (("CHECKU", use.data.checku), ("CHECKF", use.data.checkf)):
                if name is not None:
                    wanted[name] = kind, use
        for name, (kind, use) in wanted.items():
            try:
                self._require_safe(name)
                write_files({name: _check_file(use, kind)})
                warn(f"{use.data.source}: wrote {name}, as {kind} asks.")
            except InputError as error:
                warn(f"{use.data.source}: the {kind} file is not written. {error}")

    def _require_safe(self, name: str) -> None:
        if not Path(os.path.realpath(name)).is_relative_to(os.path.realpath(Path())):
            raise InputError(f"{name} lies outside the working directory; name a file inside it.")
        if any(same_file(name, path) for path in self.inputs):
            raise InputError(f"{name} is an input file; name another.")


def _check_file(use: TableUse, kind: str) -> str:
    unit = ANGLE_UNITS[use.data.angle_unit]
    values = use.energies() if kind == "CHECKU" else use.torques() * unit
    return "".join(f"{x:g} {y:g}\n" for x, y in zip(grid(use.points) / unit, values, strict=True))
