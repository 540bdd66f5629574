"""The points that do not belong to a scan."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxdih.molecules.driven import EQUAL, dihedral_angles, separation
from jaxdih.molecules.graph import Atoms

from .model import Model

_SMALLEST = 0.5  # kcal/mol; a smaller miss does little harm
_LARGEST_FLIP = 8.0  # kcal/mol that another conformation can explain
_SIGNIFICANT = 7.0  # standard deviations
_ORDERS = np.arange(1, 25)
# The variance of each multiplicity: the low ones are nearly free, so the rest sets the scale.
_SPECTRUM, _NOISE = np.minimum((6 / _ORDERS) ** 6, 1e3), 1e-2
_COUPLING = 2 / (1 + (_ORDERS / 2) ** 4)  # the same for terms in two angles


def outliers(
    model: Model, positions: np.ndarray, driven: Sequence[Atoms], energies: np.ndarray
) -> dict[int, str]:
    """Return what is wrong with each point whose energy, in kcal/mol, contradicts the others."""
    angles = dihedral_angles(positions, driven)
    apart = separation(angles[:, None], angles).max(axis=-1) + np.diag([np.inf] * len(angles))

    def differ(point: int, others: np.ndarray) -> np.ndarray:
        flips = model.flips(positions[[point] * len(others)], positions[others], driven)
        return np.any([np.zeros(len(others), bool), *flips.values()], axis=0)

    found = {}
    for point, size in _spikes(angles, energies).items():
        neighbours = np.flatnonzero(apart[point] <= 1.2 * apart[point].min() + EQUAL)
        if abs(size) > _LARGEST_FLIP or not differ(point, neighbours).any():
            side = "above" if size > 0 else "below"
            found[point] = f"lies {abs(size):.2g} kcal/mol {side} the curve through the others"
    gaps = abs(energies[:, None] - energies)
    repeats = np.argwhere((apart < EQUAL) & (gaps > _SMALLEST)).tolist()
    for point, other in [pair for pair in repeats if found.keys().isdisjoint(pair)]:
        if not differ(point, np.array([other]))[0]:
            found[point] = f"differs from a repeat of it by {gaps[point, other]:.2g} kcal/mol"
    return found


def _spikes(angles: np.ndarray, energies: np.ndarray) -> dict[int, float]:
    """Return the points that lie off a smooth curve through the others, and by how much.

    The curve is a periodic Gaussian process. What it cannot follow is explained one feature at a
    time: by a spike at a point, or by a step or a cusp, which a real profile may have.
    """
    count = len(energies)
    waves = np.cos((angles[:, None] - angles)[..., None] * _ORDERS)
    coupled = (waves @ _COUPLING).prod(axis=-1) * (angles.shape[1] > 1)
    covariance = 1e4 + (waves @ _SPECTRUM).sum(axis=-1) + coupled + _NOISE * np.eye(count)
    precision = np.linalg.inv(covariance)
    places = (np.unique(own.round(2)) for own in angles.T)
    ramps = [(a[:, None] - p - 0.01) % math.tau for a, p in zip(angles.T, places, strict=True)]
    features = np.hstack([np.eye(count), *ramps, *((ramp - math.pi) ** 2 for ramp in ramps)])
    energies, chosen, kept = energies - np.median(energies), [], 0
    for _ in range(min(count // 6, 4)):
        weighted = precision @ features
        norms = (features * weighted).sum(axis=0)
        gains = (energies @ weighted) ** 2 / np.where(norms > 1e-6, norms, np.inf)
        chosen.append(best := int(gains.argmax()))
        precision = precision - np.outer(weighted[:, best], weighted[:, best]) / norms[best]
        variance = energies @ precision @ energies / (count - len(chosen) - 1)
        kept = len(chosen) if gains[best] > _SIGNIFICANT**2 * variance else kept
    columns = features[:, chosen[:kept]]
    weighted = np.linalg.solve(covariance, columns)
    sizes = np.linalg.solve(columns.T @ weighted, energies @ weighted)
    pairs = zip(chosen, sizes.tolist(), strict=False)
    return dict(itertools.filterfalse(lambda p: p[0] >= count or abs(p[1]) < _SMALLEST, pairs))
