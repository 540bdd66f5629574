"""LAMMPS's text dumps, of the styles `atom` and `custom`."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple, NoReturn

import numpy as np

from ...errors import warn
from ..text.lines import Line, listing, shorten
from .frame_data import Frame, FrameData, collected, open_text

# In order of preference, since unwrapped coordinates keep molecules whole.
_COORDINATES = ("u", "su", "", "s")
_FORCES = ["fx", "fy", "fz"]
_IMAGES = ["ix", "iy", "iz"]


class _CutOff(Exception):
    """The file ends within a frame."""


class _Header(NamedTuple):
    atoms: int
    origin: np.ndarray
    cell: np.ndarray
    periodic: np.ndarray
    columns: Line
    step: int | None
    units: str | None


class _Lines:
    """The lines of a file, counted."""

    def __init__(self, lines: Iterator[str], source: str) -> None:
        self.lines, self.source, self.number = lines, source, 0

    def take(self, count: int) -> list[str]:
        """Return so many whole lines."""
        try:
            lines = list(itertools.islice(self.lines, count))
        except EOFError:  # of a compressed stream
            raise _CutOff from None
        if len(lines) < count or not lines[-1].endswith("\n"):
            for number, text in enumerate(lines if count > 1 else (), self.number + 1):
                if "ITEM:" in text:
                    raise _too_few_atoms(Line(self.source, number, text))
            raise _CutOff
        self.number += count
        return lines

    def line(self) -> Line:
        """Return the next line."""
        text = self.take(1)[0]
        return Line(self.source, self.number, text)

    def first_of_frame(self) -> Line | None:
        """Return the next line that is not blank, or None at the end of the file."""
        try:
            for text in self.lines:
                self.number += 1
                if text.strip():
                    if not text.endswith("\n"):
                        raise _CutOff
                    return Line(self.source, self.number, text)
        except EOFError:
            raise _CutOff from None
        return None


def is_dump(head: str) -> bool:
    """Tell whether a file that starts with `head` is a text dump."""
    return head.lstrip().startswith("ITEM:")


class Dump:
    """The frames of a dump that a slice picks, one at a time, with atoms in order of their IDs."""

    def __init__(self, path: Path, picked: slice) -> None:
        self.path, self.picked = path, range(2**62)[picked]
        self.count = 0
        self.columns: list[str] = []

    def __iter__(self) -> Iterator[Frame]:
        reader, units, self.count = None, None, 0
        with open_text(self.path) as text:
            lines = _Lines(text, str(self.path))
            try:
                while first := lines.first_of_frame():
                    header = _header(first, lines)
                    rows = lines.take(header.atoms)
                    units = header.units or units  # only the first frame has them
                    if self.count in self.picked:
                        reader = reader or _AtomReader(header.columns)
                        self.columns = reader.used
                        yield reader.read(header, rows)._replace(units=units)
                    self.count += 1
            except _CutOff:
                if not self.count:
                    raise Line(str(self.path), 0, "").error(
                        "The file ends within its first frame; a whole one ends with a line break."
                    ) from None
                warn(f"{self.path} ends within frame {self.count + 1}, which is left out.")


def read_dump(path: Path, picked: slice) -> FrameData:
    """Return the picked frames, with their atoms in order of their IDs."""
    frames = collected(dump := Dump(path, picked))
    columns = " ".join(dump.columns)
    note = f"Read {len(frames)} of the {dump.count} frames of a dump, from {columns}."
    return dataclasses.replace(frames, notes=(note,))


def write_dump(
    file: IO[str], frames: Iterable[Frame], molecules: np.ndarray, types: np.ndarray
) -> None:
    """Write frames of whole molecules. `molecules` and `types` count from 0."""
    atoms = enumerate(zip(molecules + 1, types + 1, strict=True), 1)
    labels = [f"{number} {molecule} {kind}" for number, (molecule, kind) in atoms]
    rows = ""
    for frame in frames:
        values, columns = frame.positions, "id mol type xu yu zu"
        if frame.forces is not None:
            values, columns = np.hstack([values, frame.forces]), f"{columns} fx fy fz"
        if not rows:
            rows = "".join(f"{label}{' %.10g' * values.shape[1]}\n" for label in labels)
            file.write(f"ITEM: UNITS\n{frame.units}\n" if frame.units else "")
        file.write(f"ITEM: TIMESTEP\n{frame.step}\nITEM: NUMBER OF ATOMS\n{len(labels)}\n")
        file.write(f"ITEM: BOX BOUNDS {_box_text(frame)}ITEM: ATOMS {columns}\n")
        file.write(rows % tuple(values.ravel().tolist()))


def _box_text(frame: Frame) -> str:
    origin = np.zeros(3) if frame.origin is None else frame.origin
    cell, periodic = frame.cell, np.ones(3, bool) if frame.periodic is None else frame.periodic
    if cell is None:
        origin, periodic = frame.positions.min(axis=0) - 1, np.zeros(3, bool)
        cell = np.diag(np.ptp(frame.positions, axis=0) + 2)
    tilts = cell[np.triu_indices(3, 1)]
    if np.tril(cell, -1).any() or (cell.diagonal() < 0).any():
        form, rows = "abc origin ", np.column_stack([cell.T, origin])
    else:
        below, above = _overhangs(*tilts)
        form, rows = "", np.column_stack([origin + below, origin + cell.diagonal() + above])
        if tilts.any():
            form, rows = "xy xz yz ", np.column_stack([rows, tilts])
    lines = [form + " ".join("pp" if closed else "ff" for closed in periodic)]
    return "\n".join([*lines, *(" ".join(f"{value:.12g}" for value in row) for row in rows), ""])


def _overhangs(xy: float, xz: float, yz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what tilts add to the lower and upper bounds, which enclose the tilted box."""
    reach = np.array([[0, xy, xz, xy + xz], [0, yz, 0, 0], [0, 0, 0, 0]])
    return reach.min(axis=1), reach.max(axis=1)


def _header(line: Line, lines: _Lines) -> _Header:
    """Read from a frame's first line to the one that names its columns."""
    count, box, step, units, seen = 0, None, None, None, set()
    while (words := line.text.split())[:2] != ["ITEM:", "ATOMS"]:
        item = " ".join(words[1:]) if words[:1] == ["ITEM:"] else ""
        if item in seen:
            raise line.error("The frame before this line has no ITEM: ATOMS; remove it.")
        seen.add(item)
        if item in ("TIMESTEP", "TIME"):
            value = lines.line()
            number = value.real(value.text.strip(), item)
            step = int(number) if item == "TIMESTEP" else step
        elif item == "UNITS":
            units = lines.line().text.strip()
        elif item == "NUMBER OF ATOMS":
            value = lines.line()
            count = value.integer(value.text.strip(), "The number of atoms", low=1)
        elif item.startswith("BOX BOUNDS"):
            box = _box(words[3:], lines)
        elif item:
            raise line.error("This item is not of a dump of atoms; use the style atom or custom.")
        else:
            raise line.error(
                "An ITEM: line belongs here; check the NUMBER OF ATOMS of the frame before."
            )
        line = lines.line()
    if not count or box is None:
        raise line.error(f"This frame has no {'BOX BOUNDS' if count else 'NUMBER OF ATOMS'}.")
    return _Header(count, *box, line, step, units)


def _box(words: list[str], lines: _Lines) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the origin, the cell vectors as columns, and which of them are periodic."""
    width = 4 if "abc" in words else 3 if "xy" in words else 2
    rows = []
    for _ in range(3):
        line = lines.line()
        if len(line.words) != width:
            raise line.error(f"A line of these BOX BOUNDS needs {width} numbers.")
        rows.append([line.real(word, "A bound of the box") for word in line.words])
    flags = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    periodic = np.array(flags if len(flags) == 3 else ["pp"] * 3) == "pp"
    if width == 4:
        return np.array(rows)[:, 3], np.array(rows)[:, :3].T, periodic
    xy, xz, yz = (row[2] if width == 3 else 0.0 for row in rows)
    low, high = np.transpose(rows)[:2] - _overhangs(xy, xz, yz)
    x, y, z = high - low
    if min(x, y, z) < 0:
        raise line.error("The box that ends here has a lower bound above its upper one.")
    return low, np.array([[x, xy, xz], [0, y, yz], [0, 0, z]]), periodic


class _AtomReader:
    """Reads the atoms of frames that all have the same columns and the same IDs."""

    def __init__(self, columns: Line) -> None:
        self.names = names = columns.text.split()[2:]
        if "id" not in names:
            raise columns.error(
                "Without the column id the atoms' order is unknown; add it to the dump command."
            )
        forms = [form for form in _COORDINATES if {f"{x}{form}" for x in "xyz"} <= set(names)]
        if not forms:
            raise columns.error("There are no positions; dump x y z, xu yu zu or xs ys zs.")
        self.form, self.coordinates = forms[0], [f"{x}{forms[0]}" for x in "xyz"]
        self.images = _IMAGES if "u" not in self.form and set(_IMAGES) <= set(names) else []
        self.forces = _FORCES if set(_FORCES) <= set(names) else []
        self.used = ["id", *self.coordinates, *self.images, *self.forces]
        self.fields = {name: f"f{names.index(name)}" for name in self.used}
        # Every column is in the type, so that a row with too many or too few is noticed.
        kinds = dict.fromkeys(self.used, "f8") | {"id": "i8"}
        self.dtype = np.dtype([("", kinds.get(name, "U1")) for name in names])
        self.ids: np.ndarray | None = None

    def read(self, header: _Header, rows: list[str]) -> Frame:
        """Return the frame that has these rows of atoms."""
        place = header.columns
        if place.text.split()[2:] != self.names:
            raise place.error("The columns are not those of the earlier frames; split the file.")
        try:
            table = np.loadtxt(rows, self.dtype, comments=None, ndmin=1)
        except ValueError:
            self._find_fault(place, rows)
        values = np.column_stack([table[self.fields[name]] for name in self.used[1:]])
        if len(table) != len(rows) or not np.isfinite(values).all():
            self._find_fault(place, rows)
        ids = table[self.fields["id"]]
        order = np.argsort(ids, kind="stable")
        if self.ids is None or not np.array_equal(ids[order], self.ids):
            self._check_ids(place, rows, ids)
            self.ids = ids[order]
        values = values[order]
        positions = values[:, :3]
        if "s" in self.form:
            positions = header.origin + positions @ header.cell.T
        if self.images:
            positions = positions + values[:, 3:6] @ header.cell.T
        forces = values[:, -3:] if self.forces else None
        return Frame(
            positions, forces, header.cell, header.origin, header.periodic, self.ids, header.step
        )

    def _check_ids(self, place: Line, rows: list[str], ids: np.ndarray) -> None:
        """Refuse repeated IDs, and others than the first frame's."""
        repeated, times = collections.Counter(ids.tolist()).most_common(1)[0]
        if times > 1:
            row = int(np.flatnonzero(ids == repeated)[1])
            line = Line(place.source, place.number + 1 + row, rows[row])
            raise line.error(f"Atom {repeated} is in this frame twice.")
        if self.ids is not None:
            others = listing(np.setxor1d(ids, self.ids))
            raise place.error(
                f"This frame and the first differ in the atoms {others}; "
                "dump a group that does not change."
            )

    def _find_fault(self, place: Line, rows: list[str]) -> NoReturn:
        for number, text in enumerate(rows, place.number + 1):
            line, words = Line(place.source, number, text), text.split()
            if "ITEM:" in text:
                raise _too_few_atoms(line)
            if len(words) != len(self.names):
                raise line.error(
                    f"There are {len(words)} values for the {len(self.names)} columns "
                    f"{shorten(' '.join(self.names))}."
                )
            for name, word in zip(self.names, words, strict=True):
                if name in self.used:
                    (line.integer if name == "id" else line.real)(word, name)
        raise place.error("The atoms of this frame cannot be read as numbers.")


def _too_few_atoms(line: Line) -> Exception:
    return line.error(
        "A new item starts before the frame has its NUMBER OF ATOMS; remove the broken frame."
    )
