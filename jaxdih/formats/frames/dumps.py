"""LAMMPS's text dumps, of the styles `atom` and `custom`."""

import itertools
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from ..text.files import open_text
from ..text.lines import Line, listing
from ..text.rows import INT, OTHER, REAL, Rows
from .frame_data import CutOff, Frame, FrameData, FrameFile, Request, collected

# In order of preference, since unwrapped coordinates keep molecules whole.
_COORDINATES = ("u", "su", "", "s")
_FORCES = ["fx", "fy", "fz"]
_IMAGES = ["ix", "iy", "iz"]


def read_dump(request: Request) -> FrameData:
    """Return the picked frames, with their atoms in order of their IDs."""
    frames = collected(dump := Dump(request.path, request.picked))
    columns = " ".join(dump.used)
    return frames.noting(
        f"Read {len(frames)} of the {dump.count} frames of a dump, from {columns}."
    )


class Dump(FrameFile):
    """A dump whose frames all have the same columns and atoms, which come in order of their IDs."""

    used: tuple[str, ...] = ()  # the columns that are read

    def _frames(self) -> Iterator[Frame | None]:
        self._number, frame = 0, Frame(np.empty(0))
        with open_text(self.path) as self._text:
            try:
                while line := self._first_line():
                    frame, rows = self._read_items(line, frame)
                    if is_picked := self.count in self.picked:
                        frame = self._with_atoms(frame, rows)
                    yield frame if is_picked else None
            except EOFError:  # of a compressed stream
                raise CutOff from None

    def _take(self, count: int) -> str:
        """Return so many whole lines."""
        lines = list(itertools.islice(self._text, count))
        if "ITEM:" in (text := "".join(lines)) and count > 1:
            number = self._number + 1 + text.count("\n", 0, text.index("ITEM:"))
            raise Line(str(self.path), number, "").error(
                "A new item starts before the frame has its NUMBER OF ATOMS; remove that frame."
            )
        if len(lines) < count or not lines[-1].endswith("\n"):
            raise CutOff
        self._number += count
        return text[:-1]

    def _line(self) -> Line:
        return Line(str(self.path), self._number + 1, self._take(1))

    def _first_line(self) -> Line | None:
        """Return the next line that is not blank, or None at the end of the file."""
        for self._number, text in enumerate(self._text, self._number + 1):  # noqa: B020
            if text.strip():
                if not text.endswith("\n"):
                    raise CutOff
                return Line(str(self.path), self._number, text)
        return None

    def _read_items(self, line: Line, frame: Frame) -> tuple[Frame, Rows]:
        """Read on from a frame's first line. Only the first frame of a file has its units."""
        count, frame, seen = 0, frame._replace(cell=None), set()
        while (words := line.text.split())[:2] != ["ITEM:", "ATOMS"]:
            item = " ".join(words[1:]) if words[:1] == ["ITEM:"] else ""
            if item in seen:
                raise line.error("The frame before this line has no ITEM: ATOMS; remove it.")
            seen.add(item)
            if item in ("TIMESTEP", "TIME"):
                number = (value := self._line()).real(value.text.strip(), item)
                frame = frame._replace(step=int(number)) if item == "TIMESTEP" else frame
            elif item == "UNITS":
                frame = frame._replace(units=self._line().text.strip())
            elif item == "NUMBER OF ATOMS":
                count = (value := self._line()).integer(
                    value.text.strip(), "The number of atoms", 1
                )
            elif item.startswith("BOX BOUNDS"):
                frame = _with_box(frame, Rows(line, line.number + 1, self._take(3)))
            elif item:
                raise line.error(
                    "This is no item of a dump of atoms; use the style atom or custom."
                )
            else:
                raise line.error("An ITEM: line belongs here; check the NUMBER OF ATOMS above.")
            line = self._line()
        if not count or frame.cell is None:
            raise line.error(f"This frame has no {'BOX BOUNDS' if count else 'NUMBER OF ATOMS'}.")
        return frame, Rows(line, line.number + 1, self._take(count))

    def _with_atoms(self, frame: Frame, rows: Rows) -> Frame:
        """Return the frame with these atoms, in place of those of the last one that was picked."""
        assert frame.cell is not None
        names = rows.heading.text.split()[2:]
        if frame.ids is None:
            self._names, self.used = names, _used_columns(rows.heading, names)
        if names != self._names:
            raise rows.heading.error("The columns are not those of earlier frames; split the file.")
        # Every column is a field, so that a row with too many or too few is noticed.
        kinds = dict.fromkeys(self.used, REAL) | {"id": INT}
        unique = [name + "'" * names[:i].count(name) for i, name in enumerate(names)]
        table = rows.read({name: kinds.get(name, OTHER) for name in unique})
        ids, order = rows.sorted_ids(table["id"])
        if frame.ids is not None and not np.array_equal(ids, frame.ids):
            others = listing(np.setxor1d(ids, frame.ids))
            raise rows.heading.error(
                f"This frame and the first differ in the atoms {others}; dump a fixed group."
            )
        values = np.column_stack([table[name] for name in self.used[1:]])[order]
        positions = values[:, :3]
        if "s" in self.used[1]:
            positions = frame.origin + positions @ frame.cell.T
        if "ix" in self.used:
            positions = positions + values[:, 3:6] @ frame.cell.T
        forces = values[:, -3:] if "fx" in self.used else None
        return frame._replace(positions=positions, forces=forces, ids=ids)


def _used_columns(line: Line, names: list[str]) -> tuple[str, ...]:
    if "id" not in names:
        raise line.error("Without the column id the atoms' order is unknown; add it to the dump.")
    forms = [form for form in _COORDINATES if {f"{x}{form}" for x in "xyz"} <= set(names)]
    if not forms:
        raise line.error("There are no positions; dump x y z, xu yu zu or xs ys zs.")
    images = _IMAGES if "u" not in forms[0] and set(_IMAGES) <= set(names) else []
    forces = _FORCES if set(_FORCES) <= set(names) else []
    return ("id", *(f"{x}{forms[0]}" for x in "xyz"), *images, *forces)


def _with_box(frame: Frame, rows: Rows) -> Frame:
    words = rows.heading.words
    names = "x y z origin" if "abc" in words else "low high tilt" if "xy" in words else "low high"
    values = np.array(rows.read(dict.fromkeys(names.split(), REAL)).tolist()).T
    flags = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    periodic = np.array(flags if len(flags) == 3 else ["pp"] * 3) == "pp"
    if "abc" in words:
        return frame._replace(origin=values[3], cell=values[:3], periodic=periodic)
    xy, xz, yz = values[2] if "xy" in words else np.zeros(3)
    low, high = values[:2] - _overhangs(xy, xz, yz)
    rows.require(high >= low, "This lower bound of the box is above its upper one")
    cell = np.diag(high - low) + np.array([[0, xy, xz], [0, 0, yz], [0, 0, 0]])
    return frame._replace(origin=low, cell=cell, periodic=periodic)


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
