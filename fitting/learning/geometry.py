"""The rest of the molecules' shape: bond lengths, bond angles and handedness."""

from typing import NamedTuple

import numpy as np

from jaxdih import System

from ..data.batches import measure
from .trajectory import Trajectory

_MOST_VALUES, _FEWEST_FRAMES = 100_000, 20
_CHIRAL = 0.15  # a centre that has its other hand more often than this has no handedness
_WRONG_HAND = 0.1  # the share of mirror images that a model may have beyond the target's
_GROSS = 0.25  # two means that differ by this fraction belong to different molecules

#: For each kind of term and its type: a name, and two numbers that describe the samples.
Geometry = dict[tuple[str, tuple[int, ...]], tuple[str, float, float]]


class Term(NamedTuple):
    """One type of bond or angle, or one kind of chiral centre, in the target and in the model.

    Attributes:
        kind: "bond", "angle" or "handedness".
        name: Such as "type 2" or "at atom 5", counted from 1.
        target: The mean length, the mean angle in degrees, or the share of the wrong handedness.
        model: The same.
        target_width: The standard deviation; None for the handedness.
        model_width: The same.
    """

    kind: str
    name: str
    target: float
    model: float
    target_width: float | None = None
    model_width: float | None = None

    @property
    def mismatch(self) -> float:
        """How far the model is off, with 1 as the limit: for a bond or an angle, one width."""
        if self.target_width is None or self.model_width is None:
            return (self.model - self.target) / _WRONG_HAND
        width = max(self.target_width, self.model_width, 0.01 * self.target)
        return abs(self.model - self.target) / width

    @property
    def is_other_molecule(self) -> bool:
        """Whether they differ so much that equal dihedral angles mean nothing."""
        is_gross = abs(self.model - self.target) > _GROSS * min(self.model, self.target)
        return self.mismatch > 1 and (is_gross or self.kind == "handedness")


def geometry_of(trajectory: Trajectory) -> Geometry:
    """Return the mean and width of each type of bond and angle, and the hands of the centres.

    For a centre, the numbers are the share of one hand, and the share of the time for which each
    single centre has its rarer hand.
    """
    system, found = trajectory.system, Geometry()
    # Each term is measured as a dihedral that contains it.
    for kind, atoms, types, order, column, scale in (
        ("bond", system.bonds, system.bond_types, [0, 1, 0, 1], 3, 1.0),
        ("angle", system.angles, system.angle_types, [0, 1, 2, 0], 1, np.degrees(1)),
    ):
        if atoms is None or types is None:
            continue
        for index in np.unique(types).tolist():
            values, weights = _measured(trajectory, atoms[types == index][:, order], column)
            if values.size:
                mean = np.average(values, weights=weights)
                width = np.sqrt(np.average((values - mean) ** 2, weights=weights))
                found[kind, (index,)] = f"type {index + 1}", scale * mean, scale * width
    centres, keys = _centres(system)
    for key in np.unique(keys, axis=0):
        alike = centres[(keys == key).all(axis=1)]
        phi, weights = _measured(trajectory, alike, 0)
        if phi.size:
            each = np.average(phi > 0, axis=0, weights=weights)
            first = system.atom_ids[alike[0, 1]] if len(system.atom_ids) else alike[0, 1] + 1
            shares = each.mean(), np.minimum(each, 1 - each).mean()
            found["handedness", tuple(key.tolist())] = f"at atom {first}", *shares
    return found


def compared(target: Geometry, model: Geometry) -> tuple[Term, ...]:
    """Return the terms that both have, with only those centres that are chiral in the target."""
    terms = []
    for key in filter(model.__contains__, target):
        (_, first, second), (name, own_first, own_second) = target[key], model[key]
        if key[0] != "handedness":
            terms.append(Term(key[0], name, *map(float, (first, own_first, second, own_second))))
            continue
        wrong = (first, own_first) if first < 0.5 else (1 - first, 1 - own_first)
        if wrong[0] > second + _WRONG_HAND:  # a mixture of both hands, in which each keeps its own
            wrong = second, own_second
        if wrong[0] <= _CHIRAL:
            terms.append(Term(key[0], name, *map(float, wrong)))
    return tuple(terms)


def _measured(
    trajectory: Trajectory, quads: np.ndarray, column: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return one coordinate of these dihedrals in some frames, and its weights."""
    samples, quads = trajectory.samples, trajectory.columns[quads]
    quads = quads[(quads >= 0).all(axis=1)]
    if not len(quads):
        return np.empty(0), np.empty(0)
    every = 1 + len(samples.angles) // max(_MOST_VALUES // len(quads), _FEWEST_FRAMES)
    some, frames = slice(None, None, every * trajectory.every), trajectory.frames
    boxes = None if frames.box is None else frames.box[some]
    # A term has the weight of a dihedral that shares one of its atoms, or else the last one, 1.
    dihedral = np.full(frames.positions.shape[1], -1)
    dihedral[np.asarray(samples.topology.quads).T] = np.arange(len(samples.types))
    weights = np.pad(samples.weights[::every], ((0, 0), (0, 1)), constant_values=1)
    values = measure(frames.positions[some], quads, boxes)[..., column]
    return values, weights[:, dihedral[quads].max(axis=1)]


def _centres(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Return an improper dihedral at each branch, and a key that is equal where they are alike.

    The bonds are those within angles and dihedrals, which leaves out springs.
    """
    paths = [np.asarray(system.topology.quads), *([] if system.angles is None else [system.angles])]
    pairs = np.concatenate([path[:, i : i + 2] for path in paths for i in range(path.shape[1] - 1)])
    pairs = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
    degrees = np.bincount(pairs[:, 0])
    types = np.zeros(len(degrees), int) if system.atom_types is None else system.atom_types
    # Two like ends, such as the hydrogens of CH2, make the hand a matter of numbering.
    ends = pairs[degrees[pairs[:, 1]] == 1]
    kinds, counts = np.unique(np.c_[ends[:, 0], types[ends[:, 1]]], axis=0, return_counts=True)
    centres = np.setdiff1d(np.flatnonzero(degrees >= 3), kinds[counts > 1, 0])
    around = pairs[np.searchsorted(pairs[:, 0], centres)[:, None] + np.arange(3), 1]
    quads = np.insert(around, 1, centres, axis=1)
    return quads, np.hstack([types[quads], quads - centres[:, None]])
