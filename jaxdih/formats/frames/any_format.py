"""Reading frames from a file of any format."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...core.units import ENERGY_UNITS
from ...errors import InputError
from ..text.files import PathLike, as_path
from ..text.lines import flag
from ..text.units import agreed_unit, unit_named
from .dumps import is_dump, read_dump
from .energies import with_energies
from .frame_data import FrameData
from .logs import is_log, read_log
from .qdata import is_qdata, read_qdata
from .streams import head_of
from .trajectories import read_trajectory, trajectory_format
from .xyz import is_xyz, read_xyz

#: A reader returns the frames that the slice picks, in the file's own energy unit.
Reader = Callable[[Path, slice], FrameData]


def read_frames(
    path: PathLike,
    *,
    skip: int = 0,
    every: int = 1,
    energies: PathLike | None = None,
    energy_unit: str | None = None,
    to_unit: str | None = None,
) -> FrameData:
    """Read geometries, with their energies, forces and boxes where the file has them.

    Energies and forces of a known unit are converted, and the result's `notes` say so.

    Args:
        path: The file, gzipped or not. Its content tells its format.
        skip: How many frames to leave out at the start.
        every: Keep one frame in so many.
        energies: A file of columns with an energy for each geometry, in place of any in `path`.
        energy_unit: The unit of a file that names none, such as "Hartree" or "eV". Without it,
            the numbers of such a file stay as they are.
        to_unit: The unit to convert to; by default kcal/mol.
    """
    path = as_path(path)
    for name, value, least in (("skip", skip, 0), ("every", every, 1)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{flag(name)} is {value!r:.40}; use a whole number from {least} up.")
    read, picked = _reader(path, head_of(path)), slice(skip, None, every)
    if read is read_xyz:
        read = functools.partial(read_xyz, asked_unit=energy_unit)
    if energies is None:
        frames = read(path, picked)
    else:
        frames = with_energies(read(path, slice(0, None, 1)), str(path), energies, energy_unit)[
            picked
        ]
    if not len(frames):
        after = f" after the first {skip}; lower {flag('skip')}" if skip else ""
        raise InputError(f"{path} has no frames{after}.")
    return _converted(frames, energy_unit, to_unit, str(path))


def _reader(path: Path, head: str) -> Reader:
    if is_dump(head):
        return read_dump
    if reader := scan_reader(head):
        return reader
    if trajectory_format(path):
        return read_trajectory
    raise InputError(
        f"{path} is in no format that holds geometries; give a LAMMPS text dump, DCD, XTC, TRR, "
        "XYZ, extended XYZ, a qdata.txt, or a whole log of Gaussian, ORCA or Q-Chem."
    )


def scan_reader(head: str) -> Reader | None:
    """Return the reader for a file that starts like this, if a quantum program wrote it."""
    formats = ((is_xyz, read_xyz), (is_qdata, read_qdata), (is_log, read_log))
    return next((reader for is_of_format, reader in formats if is_of_format(head)), None)


def _converted(frames: FrameData, asked: str | None, to_unit: str | None, source: str) -> FrameData:
    unit = agreed_unit(frames.energy_unit, asked, "energy", source)
    if frames.energies is None and frames.forces is None:
        return frames
    if unit is None:
        if to_unit is not None:
            raise InputError(
                f"{source} does not name its energy unit, so it cannot be converted; "
                f"name it with {flag('energy_unit')}."
            )
        return frames
    to_unit = unit_named(to_unit or "kcal/mol", ENERGY_UNITS, flag("to_unit"))
    factor = ENERGY_UNITS[unit] / ENERGY_UNITS[to_unit]
    origin = unit.replace("hartree", "Hartree")
    done = "are in" if unit == to_unit else f"were converted from {origin} to"
    return dataclasses.replace(
        frames,
        energies=None if frames.energies is None else frames.energies * factor,
        forces=None if frames.forces is None else frames.forces * factor,
        energy_unit=to_unit,
        notes=(*frames.notes, f"Energies {done} {to_unit}."),
    )
