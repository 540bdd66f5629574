"""Reading and writing a little at a time, since a trajectory may be larger than the memory."""

import codecs
import contextlib
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..text.files import is_stream, open_input, reason_for, require_writable
from ..text.lines import Line
from .frame_data import FrameData

_HEAD_CHARACTERS = 2**15


class Frame(NamedTuple):
    """One frame of a trajectory. What its file does not say is None.

    Attributes:
        positions: Shape (atoms, 3).
        forces: Shape (atoms, 3).
        cell: The cell vectors as columns, also along directions that are not periodic.
        origin: The corner from which they start.
        periodic: Whether each of them is periodic. Only a dump says so.
        ids: LAMMPS's atom IDs, in rising order.
        step: The number of the time step.
        time: In picoseconds.
        units: LAMMPS's unit style.
    """

    positions: np.ndarray
    forces: np.ndarray | None = None
    cell: np.ndarray | None = None
    origin: np.ndarray | None = None
    periodic: np.ndarray | None = None
    ids: np.ndarray | None = None
    step: int | None = None
    time: float | None = None
    units: str | None = None

    @property
    def box(self) -> np.ndarray | None:
        """The cell, with zeros for the directions that are known to be open."""
        if self.cell is None or self.periodic is None:
            return self.cell
        return self.cell * self.periodic


def collected(frames: Iterable[Frame], **others: Any) -> FrameData:
    """Return the frames with the arrays that all have. Stacking would take twice the memory."""
    buffers = {name: bytearray() for name in ("positions", "box", "forces")}
    shapes, count = {}, 0
    for frame in frames:
        for name, buffer in buffers.items():
            if (array := getattr(frame, name)) is not None:
                shapes[name] = array.shape
                buffer.extend(array.astype(float).tobytes())
        others["atom_ids"], count = frame.ids, count + 1
    fields: dict[str, Any] = {"positions": np.empty((0, 0, 3))}
    for name, shape in shapes.items():
        if len(array := np.frombuffer(buffers[name]).reshape(-1, *shape)) == count:
            fields[name] = array
    return FrameData(**fields, **others)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only if the block ends well."""
    require_writable([path])
    if is_stream(path):
        raise InputError(f"{path} is a device or a pipe; name a file.")
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".jaxdih-{secrets.token_hex(8)}")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {reason_for(error)}.") from None
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """Open a text file, compressed or not. A failure to read it becomes an `InputError`."""
    with open_input(path) as stream:
        is_utf16 = stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with io.TextIOWrapper(stream, "utf-16" if is_utf16 else "utf-8-sig", "replace") as text:
            yield text


def head_of(path: Path) -> str:
    """Return the start of a file, which is enough to tell its format."""
    head = ""
    # Whether a compressed file may end early is for its reader to say.
    with open_text(path) as text, contextlib.suppress(EOFError):
        while len(head) < _HEAD_CHARACTERS and (line := text.readline(_HEAD_CHARACTERS)):
            head += line
    return head[:_HEAD_CHARACTERS]


def numbers_in(rows: list[Line], start: int, count: int, name: str) -> np.ndarray:
    """Return so many columns from `start` on, as finite numbers. `name` says what one is."""
    words = [row.text.split()[start : start + count] for row in rows]
    with contextlib.suppress(ValueError):
        table = np.array(words, dtype=float)
        if table.shape == (len(rows), count) and np.isfinite(table).all():
            return table
    for row, cells in zip(rows, words, strict=True):  # the slow way, which finds the place
        if len(cells) < count:
            raise row.error(f"{name} is missing; this line needs {start + count} values.")
    lines = zip(rows, words, strict=True)
    return np.array([[row.real(word, name) for word in cells] for row, cells in lines])
