"""Frames of the target or of the model, matched to the atoms and dihedrals that they show."""

import dataclasses
import math
import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

import jaxdih
from jaxdih import InputError, System, Topology
from jaxdih.core.arrays import host_array
from jaxdih.core.units import ENERGY_UNITS, LAMMPS_ENERGY_UNITS
from jaxdih.engine.topology import unpadded
from jaxdih.errors import InputWarning
from jaxdih.formats.frames.frame_data import FrameData
from jaxdih.formats.frames.trajectories import for_lammps
from jaxdih.formats.text.files import PathLike
from jaxdih.formats.text.lines import listing

from ..data.batches import measure
from ..data.sets import boxes_of_frames
from ..sampling.samples import MOST_SAMPLES, Samples

_FEWEST_SAMPLES, _FEWEST_FRAMES = 30, 40
_FOLDED, _OPEN = math.radians(55), math.radians(85)  # bond angles


@dataclasses.dataclass(frozen=True, eq=False)
class Trajectory:
    """Frames of a system.

    Attributes:
        types: Those that are learned. The `samples` number them from 0.
        columns: Where the frames have each of the system's atoms, or -1.
        every: The samples are from one frame in so many.
    """

    frames: FrameData
    system: System
    types: np.ndarray
    columns: np.ndarray
    every: int
    samples: Samples

    @classmethod
    def of(
        cls, parts: list[FrameData], system: System, types: np.ndarray, name: str
    ) -> "Trajectory":
        """Join trajectories and measure their angles, in fewer frames if there are very many."""
        frames = _joined(parts)
        own = np.isin(system.topology.types, types)
        quads = np.asarray(system.topology.quads)[own]
        places = np.searchsorted(types, np.asarray(system.topology.types)[own])
        if len(missing := np.delete(types, places)):
            raise InputError(
                f"{name} has no dihedral of type {listing(missing + 1)}; learn only the others."
            )
        columns = _columns(frames, system, quads, name)
        most = MOST_SAMPLES * np.clip(len(quads) / np.bincount(places).min() / 6, 1, 4)
        every = math.ceil(len(frames) / max(_FEWEST_FRAMES, most / len(quads)))
        boxes = None if frames.box is None else frames.box[::every]
        angles = measure(frames.positions[::every], columns[quads], boxes)[..., :3]
        runs = np.repeat(np.arange(len(parts)), list(map(len, parts)))[::every]
        samples = Samples(angles, Topology(columns[quads], places), runs)
        return cls(frames, system, types, columns, every, samples)

    def forces(self, units: str | None) -> np.ndarray:
        """Return the forces in a LAMMPS unit style. A dump's are taken to be in it."""
        forces, unit = self.frames.forces, self.frames.energy_unit
        if forces is None:
            raise InputError("The target has no forces; dump fx fy fz too, or use another method.")
        if self.frames.positions.shape[1] != len(self.system.positions):
            raise InputError("The method forces needs every atom in the trajectory; dump them all.")
        if unit is None:
            return forces
        if units not in ("real", "metal"):
            raise InputError(
                f"The target's forces are in {unit} per angstrom, but the script has units "
                f"{units}; use units real or metal, or a dump in the script's units."
            )
        return forces * (ENERGY_UNITS[unit] / ENERGY_UNITS[LAMMPS_ENERGY_UNITS[units]])


def target_of(given: Any, model: System, data: object, types: np.ndarray, box: Any) -> Trajectory:
    """Take the arguments of `learn`, and refuse a target that cannot be one of these molecules."""
    system = as_system(_atoms_in(data) if isinstance(data, str | os.PathLike) else data or model)
    are_several = isinstance(given, list | tuple) and any(
        isinstance(one, str | os.PathLike | FrameData) or np.ndim(one) == 3 for one in given[:1]
    )
    parts = [as_frames(one, "The target") for one in (given if are_several else [given])]
    if len(model.positions):  # a bare topology knows neither its unit nor its boundaries
        parts = [_in_units_of(model, system, part) for part in parts]
    parts = [with_box(part, system.box if box is None else box) for part in parts]
    target = Trajectory.of(parts, system, types, "The target")
    samples = target.samples
    if (fewest := len(samples.angles) * samples.counts.min()) < _FEWEST_SAMPLES:
        raise InputError(
            f"The target has only {fewest} sample(s) of type {types[samples.counts.argmin()] + 1}; "
            f"give a longer trajectory, with {_FEWEST_SAMPLES} at the very least."
        )
    for part in parts:
        if problem := _misplaced_atoms(part, system, types):
            raise InputError(
                f"{problem} Check that both have the same order of atoms, unit of length and box, "
                "or give the target's own data file as data (--data)."
            )
    return target


def _in_units_of(model: System, system: System, frames: FrameData) -> FrameData:
    """Return frames with the model's unit of length and, unless that tears them, its open sides."""
    frames_as_model = for_lammps(frames, model.units, model.box)
    types = np.unique(system.topology.types)
    if frames.box is None or not _misplaced_atoms(frames_as_model, system, types):
        return frames_as_model
    return for_lammps(frames, model.units, np.ones(3))


def _misplaced_atoms(frames: FrameData, system: System, types: np.ndarray) -> str | None:
    """Describe a dihedral whose bonds are far longer than the system's, or are folded back."""
    quads = np.asarray(system.topology.quads)[np.isin(system.topology.types, types)]
    if not len(system.positions) or not len(quads):
        return None
    columns = _columns(frames, system, quads[:0], "The target")
    quads = quads[(columns[quads] >= 0).all(axis=1)]
    if not len(quads):
        return None
    some = frames[:: 1 + len(frames) // max(MOST_SAMPLES // 10 // len(quads), 10)]
    found = measure(some.positions, columns[quads], some.box)
    usual = measure(system.positions[None], quads, boxes_of_frames(system.box, 1))[0]
    # A molecule that a boundary tears is so only now and then.
    lengths, limit = np.quantile(found[..., 3:], 0.98, axis=0), 2 * usual[:, 3:].max()
    angles = found[..., 1:3].mean(axis=0)
    bonds = "bond", 2, (lengths > limit) & (limit > 0), lengths, usual[:, 3:]
    are_folded = (angles < _FOLDED) & (usual[:, 1:3] > _OPEN)
    bends = "angle", 3, are_folded, np.degrees(angles), np.degrees(usual[:, 1:3])
    for kind, size, faults, values, expected in (bonds, bends):
        for row, place in np.argwhere(faults)[:1]:
            atoms = "-".join(map(str, system.atom_ids[quads[row, place : place + size]]))
            return (
                f"The {kind} {atoms} is {values[row, place]:.3g} in the target, but "
                f"{expected[row, place]:.3g} in the data file."
            )
    return None


def _atoms_in(path: PathLike) -> System:
    """Read a system whose dihedral energy is of no interest."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        try:
            return jaxdih.read_lammps(path)
        except InputError:  # perhaps for coefficients that name no style
            return jaxdih.read_lammps(path, style="zero nocoeff")


def as_system(system: object) -> System:
    """Return a system as it is, and a topology as one without positions or energy."""
    if isinstance(system, System):
        return system
    if not isinstance(system, Topology):
        raise InputError(f"{system!r:.60} is no system; pass a LAMMPS file, System or Topology.")
    return System(
        potential=jaxdih.Zero(system.n_types),
        positions=np.empty((0, 3)),
        topology=unpadded(system),
        box=None,
        atom_ids=np.empty(0, int),
        units=None,
    )


def chosen_types(types: Iterable[int] | None, topology: Topology) -> np.ndarray:
    """Return the types to learn, sorted: by default all that have dihedrals."""
    present = np.unique(np.asarray(topology.types))
    if not len(present):
        raise InputError("The system has no dihedrals; list them in its data file.")
    if types is None:
        return present
    chosen = np.unique(host_array(types, "types", whole=True))
    if not len(chosen) or not np.isin(chosen, present).all():
        raise InputError(
            f"The types to learn are {listing(chosen + 1) or 'none'}, counted from 1, but the "
            f"system has dihedrals of {listing(present + 1)}; choose among those."
        )
    return chosen


def as_frames(frames: Any, name: str) -> FrameData:
    """Return a file, frames or positions as frames."""
    if isinstance(frames, str | os.PathLike):
        frames = jaxdih.read_frames(frames)
    if not isinstance(frames, FrameData):
        frames = FrameData(host_array(frames, name))
    if frames.positions.ndim != 3 or frames.positions.shape[2] != 3 or not len(frames):
        raise InputError(
            f"{name} has shape {frames.positions.shape}; give it shape (frames, atoms, 3)."
        )
    return frames


def with_box(frames: FrameData, box: Any) -> FrameData:
    """Return the frames in `box`, unless they have their own."""
    if frames.box is not None or box is None:
        return frames
    box = host_array(box, "box")
    box = box * np.eye(3) if box.shape in ((), (3,)) else box
    return dataclasses.replace(frames, box=boxes_of_frames(box, len(frames)))


def _joined(parts: list[FrameData]) -> FrameData:
    """Return the frames of several trajectories as one, with forces if all have them alike."""
    first = parts[0]
    if len(parts) == 1:
        return first
    ids: Any = next((part.atom_ids for part in parts if part.atom_ids is not None), None)
    for number, part in enumerate(parts, 1):
        has_other_ids = part.atom_ids is not None and not np.array_equal(part.atom_ids, ids)
        if part.positions.shape[1] != first.positions.shape[1] or has_other_ids:
            raise InputError(
                f"Trajectory {number} has other atoms than the first; give runs of one system."
            )
    forces = [
        p.forces for p in parts if p.forces is not None and p.energy_unit == first.energy_unit
    ]
    boxes = [np.zeros((len(p), 3, 3)) if p.box is None else p.box for p in parts]
    return FrameData(
        np.concatenate([part.positions for part in parts]),
        box=np.concatenate(boxes),
        forces=np.concatenate(forces) if len(forces) == len(parts) else None,
        atom_ids=ids,
        energy_unit=first.energy_unit,
        notes=tuple(note for part in parts for note in part.notes),
    )


def _columns(frames: FrameData, system: System, needed: np.ndarray, name: str) -> np.ndarray:
    """Return where the frames have each of the system's atoms, or -1 for one that is not needed."""
    atoms, ids, known = frames.positions.shape[1], frames.atom_ids, system.atom_ids
    if len(known) and ids is not None:
        # A dump may leave out the solvent, but a part of the molecules would be another system.
        columns = np.where(np.isin(known, ids), np.searchsorted(ids, known), -1)
        fits = np.isin(ids, known).all() and (columns[needed] >= 0).all()
    else:
        columns = np.arange(max(atoms, system.topology.n_atoms))
        columns[atoms:] = -1
        fits = atoms == len(known) if len(known) else atoms > needed.max()
    if not fits:
        raise InputError(
            f"{name} has {atoms} atoms, which are not the system's "
            f"{len(known) or system.topology.n_atoms}; give its own data file as data (--data)."
        )
    return columns
