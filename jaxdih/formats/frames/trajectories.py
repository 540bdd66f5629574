"""DCD, XTC, TRR and the other trajectories that MDAnalysis reads."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.units import ANGSTROM_IN
from ...errors import InputError, warn
from ..text.files import format_suffix, note_input, open_text
from ..text.lines import shorten
from .frame_data import CutOff, Frame, FrameData, FrameFile, collected

_ANGSTROMS_PER_NM = 10.0
# A NetCDF file is mapped into memory, where what has been read stays until the file is closed.
_FRAMES_MAPPED = 20


@contextlib.contextmanager
def using_mdanalysis(path: Path) -> Iterator[None]:
    """Name the extra if MDAnalysis is missing, and silence its remarks on what we do not use."""
    try:
        with warnings.catch_warnings(action="ignore"):
            import MDAnalysis  # noqa: F401 (it sets filters of its own, which ours must follow)

            warnings.simplefilter("ignore")
            yield
    except ImportError as error:
        raise InputError(
            f"{path} needs MDAnalysis ({error}); install it, or jaxdih with its extra: "
            "jaxdih[trajectories]."
        ) from None


def trajectory_format(path: Path) -> str | None:
    """Return "DCD", "XTC" or "TRR" if the file starts as one of these does."""
    if not path.is_file():
        return None
    note_input(path)
    with path.open("rb") as file:
        start = file.read(12)
    magic = int.from_bytes(start[:4], "big")
    is_dcd = b"\0" in start and b"CORD" in (start[4:8], start[8:12])
    return "DCD" if is_dcd else {1993: "TRR", 1995: "XTC"}.get(magic)


class Trajectory(FrameFile):
    """A trajectory in angstroms and kJ/mol per angstrom.

    A DCD file names no unit, so one from LAMMPS stays in that of the run. `atoms` is their number,
    which some of AMBER's files do not state.
    """

    def __init__(self, path: Path, picked: slice, atoms: int | None = None) -> None:
        super().__init__(path, picked)
        self.atoms, self.kind, self.with_forces = atoms, trajectory_format(path), 0

    def _frames(self) -> Iterator[Frame]:
        try:
            for frame in (
                self._xdr_frames() if self.kind in ("XTC", "TRR") else self._other_frames()
            ):
                if self.count in self.picked:
                    if not all(array is None or np.isfinite(array).all() for array in frame[:3]):
                        raise ValueError("it holds numbers that are not finite")
                    self.with_forces += frame.forces is not None
                yield frame
        except InputError:
            raise
        except (OSError, EOFError, ValueError) as error:
            place = f"{self.path}, frame {self.count + 1}"
            raise InputError(f"{place}: the file is damaged ({error}).") from None

    def _xdr_frames(self) -> Iterator[Frame]:
        with using_mdanalysis(self.path):  # its higher readers would leave index files behind
            from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile

        is_trr = self.kind == "TRR"
        with (TRRFile if is_trr else XTCFile)(str(self.path)) as file:
            end_of_frames, size = 0, self.path.stat().st_size
            try:
                for frame in file:
                    end_of_frames = file._bytes_tell()
                    if is_trr and not frame.hasx:
                        continue
                    has_forces = is_trr and frame.hasf
                    yield Frame(
                        frame.x.astype(float) * _ANGSTROMS_PER_NM,
                        frame.f.astype(float) / _ANGSTROMS_PER_NM if has_forces else None,
                        frame.box.T.astype(float) * _ANGSTROMS_PER_NM,
                        step=frame.step,
                        time=frame.time,
                    )
            except OSError:
                if file._bytes_tell() < size:
                    raise
            if end_of_frames < size:
                raise CutOff

    def _other_frames(self) -> Iterator[Frame]:
        path, kind = self.path, self.kind or _amber_format(self.path)
        reader = self._open(kind)
        try:
            if format_suffix(path) == ".gro":
                _require_one_frame(path, reader.n_atoms)
            for number in range(len(reader)):
                with using_mdanalysis(path):
                    if kind == "NCDF" and number and not number % _FRAMES_MAPPED:
                        reader.close()
                        reader = self._open(kind)
                        step = reader[number]
                    else:
                        step = next(reader, None) if number else reader.ts
                if step is None:
                    raise CutOff
                cell = step.triclinic_dimensions
                yield Frame(
                    step.positions.astype(float),
                    step.forces.astype(float) if step.has_forces else None,
                    None if cell is None else cell.T.astype(float),
                    time=step.data.get("time"),
                )
            if kind == "DCD":  # MDAnalysis counts the whole frames, and ignores any rest
                file = reader._file
                later = (len(reader) - 1) * file._framesize
                if path.stat().st_size > file._header_size + file._firstframesize + later:
                    raise CutOff
        finally:
            reader.close()

    def _open(self, kind: str | None) -> Any:
        with using_mdanalysis(self.path):
            from MDAnalysis.coordinates.core import get_reader_for

            try:
                return get_reader_for(str(self.path), kind)(str(self.path), n_atoms=self.atoms)
            except (TypeError, ValueError, IndexError, KeyError) as error:
                raise InputError(
                    f"{self.path} is neither a LAMMPS text dump nor a trajectory of these atoms "
                    f"that MDAnalysis reads; check its extension ({shorten(str(error))})."
                ) from None


def _require_one_frame(path: Path, atoms: int) -> None:
    with open_text(path) as text:
        if sum(bool(line.strip()) for line in text) > atoms + 3:
            raise InputError(
                f"{path} has several frames, of which MDAnalysis reads only the first; "
                "convert it to XTC with gmx trjconv."
            )


def _amber_format(path: Path) -> str | None:
    """Tell AMBER's formats by their content, since they go by many extensions."""
    with path.open("rb") as file:
        start = file.read(200)
    if start.startswith(b"CDF"):
        return "NCDF"
    is_charmm = start.startswith(b"*")
    return None if is_charmm else {".crd": "TRJ", ".rst7": "INPCRD"}.get(format_suffix(path))


def read_trajectory(path: Path, picked: slice) -> FrameData:
    """Return the picked frames in angstroms, with a TRR file's forces in kJ/mol per angstrom."""
    frames = collected(file := Trajectory(path, picked))
    if 0 < file.with_forces < len(frames):
        warn(
            f"{path} has forces in only {file.with_forces} of {len(frames)} frames, so they are "
            "left out; skip and thin the frames so that all have them."
        )
    return dataclasses.replace(
        frames,
        energy_unit="kJ/mol" if file.with_forces else None,
        length_unit=None if file.kind == "DCD" else "angstrom",
        notes=(f"Read {len(frames)} of the {file.count} frames of a {file.kind} file.",),
    )


def write_trajectory(path: Path, frames: Iterable[Frame], kind: str) -> None:
    """Write frames in angstroms and kJ/mol per angstrom as "XTC" or "TRR"."""
    with using_mdanalysis(Path(kind)):
        from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile

    with (TRRFile if kind == "TRR" else XTCFile)(str(path), "w") as file:
        for frame in frames:
            box = np.zeros((3, 3)) if frame.box is None else frame.box
            turn, box = _upright(box)  # GROMACS has the same rule for a box as LAMMPS
            positions, rows = frame.positions @ turn / _ANGSTROMS_PER_NM, box.T / _ANGSTROMS_PER_NM
            step = (frame.step or 0) % 2**31
            time = step if frame.time is None else frame.time
            if kind == "XTC":
                file.write(positions, rows, step, time, precision=1e4)
            else:
                forces = None if frame.forces is None else frame.forces @ turn * _ANGSTROMS_PER_NM
                file.write(positions, None, forces, rows, step, time, 0.0, len(positions))
        size = file._bytes_tell()
    if path.stat().st_size < size:  # closing does not report that the last bytes found no room
        raise OSError("the disk is full")


def periodic_axes(box: np.ndarray | None) -> np.ndarray:
    """Tell which of the three directions of a `System`'s box are periodic."""
    return np.zeros(3, bool) if box is None else np.atleast_2d(box).any(axis=0) & np.ones(3, bool)


def for_lammps(frames: FrameData, units: str | None, box: np.ndarray | None) -> FrameData:
    """Return frames as a LAMMPS script of this unit style and this `System.box` has to see them.

    Lengths are in the script's unit, and only its periodic directions keep their cell vectors,
    since DCD and XTC files give a box under any boundary. A general triclinic frame is rotated so
    that its box is upper triangular.
    """
    positions, forces, boxes = frames.positions, frames.forces, frames.box
    if frames.length_unit is not None and (scale := ANGSTROM_IN[units or "real"]) != 1:
        positions = positions * scale
        forces = None if forces is None else forces / scale
        boxes = None if boxes is None else boxes * scale
    if boxes is not None:
        if np.tril(boxes, -1).any() or (boxes.diagonal(axis1=1, axis2=2) < 0).any():
            turns, boxes = _upright(boxes)
            positions, forces = positions @ turns, None if forces is None else forces @ turns
        boxes = boxes * periodic_axes(box)
    return dataclasses.replace(
        frames, positions=positions, forces=forces, box=boxes, length_unit=None
    )


def _upright(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rotations, for row vectors, that make boxes upper triangular, and those boxes."""
    turns, boxes = np.linalg.qr(boxes)
    signs = np.where(boxes.diagonal(axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    # A mirror image would change the sign of every dihedral.
    signs[..., 2] *= np.sign(np.linalg.det(turns) * signs.prod(axis=-1))
    return turns * signs[..., None, :], boxes * signs[..., None] + 0.0
