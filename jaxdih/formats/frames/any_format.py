"""Frames from a file of any format."""

import dataclasses
import itertools
import re
from collections.abc import Callable

import numpy as np

from ...core.coordinates import TURN
from ...core.units import ANGLE_UNITS
from ...errors import InputError
from ...molecules.driven import (
    NEAR,
    chains,
    dihedral_angles,
    driven_dihedrals,
    labelled_dihedrals,
    separation,
)
from ..text.columns import Columns, parse_columns
from ..text.files import PathLike, as_path, head_of, read_text
from ..text.lines import flag, without_look_alikes
from ..text.quantities import Choices, column_named, counts_steps, stated_unit
from ..text.units import agreed_unit, conversion, quantity_hinted, quantity_named
from .dumps import read_dump
from .frame_data import FrameData, Request
from .logs import PROGRAMS, read_log
from .trajectories import read_trajectory, trajectory_format
from .xyz import read_qdata, read_xyz

#: The reader of each text format, and how its files are known. It gives their own energy unit.
_FORMATS = {
    read_dump: r"\A\s*ITEM:",
    read_xyz: r"\A\s*[0-9]{1,9}[ \t]*\n.*\n[ \t]*\S+(?:[ \t]+\S+){3}",
    read_qdata: r"\A\s*(JOB\b.*\s+)?COORDS\s",
    read_log: "|".join(f"{program.banner}|{program.summary}" for program in PROGRAMS),
}


def reader_of(head: str) -> Callable[[Request], FrameData] | None:
    """Return the reader for a text that starts like this, if it holds frames."""
    head = without_look_alikes(head)
    return next((read for read, pattern in _FORMATS.items() if re.search(pattern, head)), None)


def read_frames(
    path: PathLike,
    *,
    skip: int = 0,
    every: int = 1,
    energies: PathLike | None = None,
    energy_unit: str | None = None,
    to_unit: str | None = None,
    keyword: str | None = None,
) -> FrameData:
    """Read geometries, with their energies, forces and boxes where the file has them.

    Energies and forces of a known unit are converted, and the result's `notes` say so.

    Args:
        path: The file, compressed or not. Its content tells its format.
        skip: How many frames to leave out at the start.
        every: Keep one frame in so many.
        energies: A file of columns with an energy for each geometry, in place of any in `path`.
            They are paired by their angles if it has any, and otherwise in order.
        energy_unit: The unit of a file that names none, such as "Hartree" or "eV". Without it,
            the numbers of such a file stay as they are.
        to_unit: The unit to convert to; by default kcal/mol.
        keyword: Which of several to read: a scan in a log by its number, or "all"; an energy in
            extended XYZ by its prefix, as "REF"; or a column of `energies` by its header.
    """
    path = as_path(path)
    picked, choices = picked_frames(skip, every), Choices(energy_unit=energy_unit, keyword=keyword)
    if energies is None:
        frames = _read(Request(path, choices, picked))
    else:
        frames = _read(Request(path, Choices()))
        frames = _with_energies(frames, str(path), energies, choices)[picked]
    if not len(frames):
        raise no_frames(path, skip)
    unit = agreed_unit(frames.energy_unit, energy_unit, "energy", str(path))
    if frames.energies is None and frames.forces is None:
        return frames
    factor, unit, note = conversion(unit, to_unit, str(energies or path))
    return dataclasses.replace(
        frames.noting(note),
        energies=None if frames.energies is None else frames.energies * factor,
        forces=None if frames.forces is None else frames.forces * factor,
        energy_unit=unit,
    )


def picked_frames(skip: int, every: int) -> slice:
    """Return the frames that these options of `read_frames` pick."""
    for name, value, least in (("skip", skip, 0), ("every", every, 1)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{flag(name)} is {value!r:.40}; use a whole number from {least} up.")
    return slice(skip, None, every)


def no_frames(path: PathLike, skip: int) -> InputError:
    """Return the error for a file that has no frames, or none after those to skip."""
    after = f" after the first {skip}; lower {flag('skip')}" if skip else ""
    return InputError(f"{path} has no frames{after}.")


def _read(request: Request) -> FrameData:
    if read := reader_of(head_of(request.path)):
        frames = read(request)
        if frames.positions.size or not len(frames):
            return frames
    elif trajectory_format(request.path):
        return read_trajectory(request.path, request.picked)
    raise InputError(
        f"{request.source} holds no geometries in a known format; give XYZ, qdata.txt, a LAMMPS "
        "text dump, DCD, XTC, TRR, or a whole log of Gaussian, ORCA or Q-Chem."
    )


def _with_energies(frames: FrameData, name: str, path: PathLike, choices: Choices) -> FrameData:
    """Return the frames of the file `name` with the energies in the file `path`."""
    source = str(path)
    table = parse_columns(read_text(path), source, least=1)
    if len(table.rows) != len(frames):
        raise InputError(
            f"{source} has {len(table.rows)} energies, but {name} has {len(frames)} geometries; "
            "give one for each."
        )
    column, angles = _energy_and_angles(table, choices.keyword, source)
    order, note = np.arange(len(frames)), f"The energies are those of {source}."
    positions = frames.positions
    if angles is not None and not labelled_dihedrals(positions, angles, chains(positions)):
        order = _paired_by_angle(frames, name, angles, source)
        note += " They are in another order than the geometries, and were paired by angle."
    return dataclasses.replace(
        frames.noting(note),
        energies=table.column(column)[order],
        forces=None,
        stated_angles=frames.stated_angles if angles is None else angles[order],
        method=None,
        energy_unit=stated_unit(table, column, "energy", choices.energy_unit, source)[0],
    )


def _energy_and_angles(
    table: Columns, keyword: str | None, source: str
) -> tuple[int, np.ndarray | None]:
    """Return the column of the energies, and any angles in radians, shape (rows, angles)."""
    named = [quantity_named(name) or quantity_hinted(name) for name in table.headers]
    unnamed = [i for i, quantity in enumerate(named) if not quantity]
    found = [i for i, quantity in enumerate(named) if quantity == "energy"] or unnamed[-1:]
    if keyword is not None:
        found = [column_named(table, keyword, source)]
    if len(found) != 1:
        raise InputError(
            f"{source}: it is not clear which column holds the energies; keep one that is headed "
            f"'energy', or choose it by its header with {flag('keyword')}."
        )
    # Any other column without a name must be angles, which the geometries will bear out or not.
    others = [i for i, quantity in enumerate(named) if quantity == "phi"]
    others = others or [i for i in unnamed if i not in found and not counts_steps(table.column(i))]
    angles = []
    for i in others:
        guess = "radians" if abs(table.column(i)).max() < TURN + 0.01 else "degrees"
        unit = stated_unit(table, i, "angle", None, source)[0] or guess
        angles.append(table.column(i) * ANGLE_UNITS[unit])
    return found[0], np.transpose(angles) if angles else None


def _paired_by_angle(frames: FrameData, name: str, angles: np.ndarray, source: str) -> np.ndarray:
    """Return the row of `angles` that belongs to each frame."""
    from scipy.optimize import linear_sum_assignment  # which is slow to import

    measured = dihedral_angles(frames.positions, driven_dihedrals(frames, name))
    for columns in itertools.permutations(range(angles.shape[1]), measured.shape[1]):
        misses = separation(measured[:, None], angles[:, columns]).max(axis=-1)
        # Of two rows at one angle, such as -180 and 180 degrees, each stays nearest its place.
        moves = abs(np.subtract(*np.indices(misses.shape)))
        rows, order = linear_sum_assignment(misses + 1e-9 * moves**2)
        if misses[rows, order].max() < NEAR:
            return order
    raise InputError(
        f"{source}: the angles are not those of the geometries in {name}, in any order; pass the "
        "energies of this scan. If they are, and in the same order, keep only their column."
    )
