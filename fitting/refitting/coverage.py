"""Which angles of a driven dihedral a scan reaches."""

import math
from collections.abc import Sequence

import numpy as np

from jaxdih.molecules.driven import dihedral_angles
from jaxdih.molecules.graph import Atoms, dihedrals_about

from .model import TURN, Model
from .targets import Target

_SMALLEST_GAP = math.radians(35)


def gaps(target: Target, index: int) -> list[tuple[float, float]]:
    """Return the ranges, each going up from one angle to another, that a driven angle skips."""
    angles = np.sort(target.angles[target.weights > 0, index])
    pairs = zip(angles.tolist(), np.roll(angles, -1).tolist(), strict=True)
    widths = np.diff(angles, append=angles[0] + math.tau)
    return [pair for pair, w in zip(pairs, widths, strict=True) if w > _widest(target, index)]


def _widest(target: Target, index: int) -> float:
    return max(_SMALLEST_GAP, 1.5 * target.steps[index])


def fixed_by_scans(target: Target, bond: Atoms, targets: Sequence[Target]) -> np.ndarray:
    """Tell which angles of `TURN`, from a scan's lowest point, a scan or its symmetry reaches."""
    model, index = target.model, target.bonds.index(bond)
    phi = dihedral_angles(target.lowest, target.driven)[0, index] + TURN
    reached = np.ones(len(TURN), bool)
    reach = _widest(target, index) / 2
    for start, end in gaps(target, index):
        reached &= (phi - start - reach) % math.tau > (
            (end - start) % math.tau or math.tau
        ) - 2 * reach
    turned = _shape(model, bond, target.lowest, TURN[:, None])
    for other in targets:
        for own in other.bonds:
            if other.model is model and model.class_of(own) == model.class_of(bond):
                seen = _shape(model, own, other.positions[other.weights > 0], 0.0)
                reached |= abs(turned[:, None] - seen).max(axis=-1).min(axis=1) < reach
    return reached


def _shape(
    model: Model, bond: Atoms, positions: np.ndarray, turn: np.ndarray | float
) -> np.ndarray:
    """Return what cosines can tell of the angles about a bond: the sizes within each class."""
    quads = dihedrals_about(model.graph, *bond)
    sizes = np.arccos(np.cos(dihedral_angles(positions, quads) + turn))
    classes = list(map(model.class_of, quads))
    return np.hstack(
        [np.sort(sizes[:, [c == own for c in classes]]) for own in sorted(set(classes))]
    )
