"""What the reader of any format is asked for, and the frames that it returns."""

import dataclasses
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ..text.files import open_text
from ..text.lines import Line, without_look_alikes
from ..text.quantities import Choices

#: The symbols of the elements, from hydrogen on.
ELEMENTS = """H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge
    As Se Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb
    Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn""".split()  # noqa: SIM905

_OF_EACH_FRAME = ("positions", "box", "energies", "forces", "stated_angles")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FrameData:
    """Geometries of one set of atoms, as NumPy float64. What the file lacks is None.

    Attributes:
        positions: Shape (frames, atoms, 3), in angstroms, or in a LAMMPS dump's own unit.
        box: Shape (frames, 3, 3), with the cell vectors as columns, as `jaxdih.energy` takes one.
        energies: Shape (frames,).
        forces: Minus the gradient of the energy, shape (frames, atoms, 3).
        elements: A symbol for each atom, such as "Cl".
        atom_ids: The number that the file gives each atom, shape (atoms,).
        driven: The dihedrals that the file says were scanned, as four atoms each, counted from 0.
        also_driven: Any other coordinates that it says were scanned, as "the bond angle A1".
        stated_angles: The angles that the file gives for the driven dihedrals, in radians, shape
            (frames, dihedrals). They are labels, which the geometries may contradict.
        method: The level of theory of the energies, such as "CCSD(T)", if the file says.
        energy_unit: The unit of the energies and, per length, of the forces, if it is known.
        length_unit: "angstrom" where the format fixes the unit of length, as XTC and TRR do. None
            means that the positions are as the program wrote them.
        notes: What was read, and what was done to the numbers.
    """

    positions: np.ndarray
    _: dataclasses.KW_ONLY
    box: np.ndarray | None = None
    energies: np.ndarray | None = None
    forces: np.ndarray | None = None
    elements: tuple[str, ...] | None = None
    atom_ids: np.ndarray | None = None
    driven: tuple[tuple[int, ...], ...] | None = None
    also_driven: tuple[str, ...] = ()
    stated_angles: np.ndarray | None = None
    method: str | None = None
    energy_unit: str | None = None
    length_unit: str | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, frames: slice | np.ndarray) -> "FrameData":
        """Return the frames that a slice, a mask or an array of numbers picks."""
        chosen = np.atleast_1d(np.arange(len(self))[frames])
        arrays = {name: getattr(self, name) for name in _OF_EACH_FRAME}
        picked = {name: array[chosen] for name, array in arrays.items() if array is not None}
        return dataclasses.replace(self, **picked)

    def noting(self, note: str) -> "FrameData":
        """Return the frames with one more note, if that says anything."""
        return dataclasses.replace(self, notes=(*self.notes, note)) if note else self

    def __repr__(self) -> str:
        held = [name for name in _OF_EACH_FRAME[1:4] if getattr(self, name) is not None]
        extras = f", with {', '.join(held)}" if held else ""
        return f"<FrameData: {len(self)} frames of {self.positions.shape[1]} atoms{extras}>"


class Frame(NamedTuple):
    """One frame of a trajectory. What its file does not say is None."""

    positions: np.ndarray
    forces: np.ndarray | None = None
    cell: np.ndarray | None = None  # its vectors as columns, also those that are not periodic
    origin: np.ndarray | None = None
    periodic: np.ndarray | None = None  # only a dump says so
    ids: np.ndarray | None = None  # LAMMPS's, in rising order
    step: int | None = None
    time: float | None = None  # in picoseconds
    units: str | None = None  # LAMMPS's unit style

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


class Request(NamedTuple):
    """A file, the frames wanted of it, and what the user says about it.

    `text` is that of a file that has been read already, since a pipe can be read only once.
    """

    path: Path
    choices: Choices
    picked: slice = slice(0, None, 1)
    text: str | None = None

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return str(self.path)

    def lines(self) -> Iterator[Line]:
        """Read the file a line at a time."""
        source = self.source
        with open_text(self.path) if self.text is None else io.StringIO(self.text) as text:
            yield from (Line(source, n, without_look_alikes(t)) for n, t in enumerate(text, 1))


def stacked(frames: Iterable[tuple[Line, FrameData]], format_name: str) -> FrameData:
    """Join single frames, each with its place in the file, given that they are all alike."""
    parts: list[FrameData] = []
    for line, frame in frames:
        first = parts[0] if parts else frame
        if (frame.positions.shape, frame.elements) != (first.positions.shape, first.elements):
            raise line.error(
                "this frame has other atoms than the first, or has them in another order; "
                "keep one molecule in each file."
            )
        for name in (*_OF_EACH_FRAME, "energy_unit", "method", "driven"):
            own, firsts = getattr(frame, name), getattr(first, name)
            if (np.shape(own) != np.shape(firsts)) if name in _OF_EACH_FRAME else (own != firsts):
                raise line.error(
                    f"this frame and the first differ in their {name.replace('_', ' ')}; "
                    "give all frames the same kinds of data, or delete this one."
                )
        parts.append(frame)
    if not parts:
        return FrameData(np.zeros((0, 0, 3)))
    held = [name for name in _OF_EACH_FRAME if getattr(parts[0], name) is not None]
    arrays: dict[str, Any] = {n: np.concatenate([getattr(part, n) for part in parts]) for n in held}
    note = f"Read {len(parts)} frame(s) of {format_name}."
    return dataclasses.replace(parts[0], **arrays, notes=(note,))


class CutOff(Exception):
    """The file ends within a frame."""


class FrameFile:
    """A file that yields the frames that a slice picks, one at a time."""

    def __init__(self, path: Path, picked: slice) -> None:
        self.path, self.picked = path, range(2**62)[picked]
        self.count = 0  # of the frames passed so far, picked or not

    def __iter__(self) -> Iterator[Frame]:
        self.count = 0
        try:
            for frame in self._frames():
                if frame is not None and self.count in self.picked:
                    yield frame
                self.count += 1
        except CutOff:
            if not self.count:
                raise InputError(f"{self.path} ends within its first frame.") from None
            warn(f"{self.path} ends within frame {self.count + 1}, which is left out.")

    def _frames(self) -> Iterator[Frame | None]:
        """Yield every frame. One that is not picked may be None."""
        raise NotImplementedError
