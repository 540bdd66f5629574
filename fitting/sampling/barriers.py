"""Wells and the barriers between them: how full each well is, and how to cross more often."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxdih import Potential

from ..recipes.assembly import plus_series
from .distances import block_average
from .samples import BINS, Samples, energies_at

_CENTRES = (np.arange(BINS) + 0.5) * 2 * math.pi / BINS - math.pi
_SHALLOWEST = 1.0  # kT below the lower barrier: a lesser dip is no well
_RAREST = 0.005  # a well with a lower share counts with its neighbour
_HIGH_BARRIER = 4.0  # kT; a simulation crosses a lower one unaided
_REACH = 2.0, 3.0, 14.0  # kT of the other terms' barrier to cancel: at first, more, and at most
_HARMONICS = 25


class Shares(NamedTuple):
    """How the samples of one type divide among its wells.

    Attributes:
        angles: Where each well is deepest in the target, in radians.
        values: The share of each.
        errors: Their standard errors; infinite if the crossings do not join all the wells.
        depth_errors: Those of ln(share / other share), shape (wells, wells).
        crossings: How often a dihedral went from one well to another.
    """

    angles: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    depth_errors: np.ndarray
    crossings: int

    def depths(self) -> np.ndarray:
        """Return the free energy of each well below each other, in kT, shape (wells, wells)."""
        logarithms = np.log(np.maximum(self.values, 1e-100))
        return logarithms[:, None] - logarithms


class Wells:
    """The ranges of phi between the barriers that one type has in the target.

    Args:
        index: The type.
        counts: Its samples in each bin.
    """

    def __init__(self, index: int, counts: np.ndarray) -> None:
        # The broad part puts a barrier into the middle of a gap.
        smooth = _smoothed(counts, 1.5) + 1e-4 * _smoothed(counts, 10) + 0.5
        basins = _basins(-np.log(smooth), counts)
        self._index = index
        self._well, self._core = np.zeros(BINS, int), np.full(BINS, -1)
        bottoms = [int(smooth[basin].argmax()) for basin in basins]
        self._angles = np.zeros(len(basins))
        for well, (basin, bottom) in enumerate(zip(basins, bottoms, strict=True)):
            self._well[basin] = well
            self._core[basin[bottom // 2 : (bottom + len(basin)) // 2 + 1]] = well
            near = basin[max(bottom - 3, 0) : bottom + 4]
            self._angles[well] = np.angle(smooth[near] @ np.exp(1j * _CENTRES[near]))

    def shares(self, samples: Samples) -> Shares:
        """Count the wells. Each error is the larger of those from crossings and from blocks.

        For jumps between wells, the variance of ln(share / other share) is twice the resistance
        between the two, in a network whose conductances are the crossings in one direction.
        """
        from scipy.sparse.csgraph import connected_components

        own, size = samples.types == self._index, len(self._angles)
        bins = samples.bins[:, own]
        values, by_blocks = block_average(samples, self._index, self._well[bins], size)
        crossings = _crossings(self._core[bins], samples.runs, size)
        per_bond = own.sum() / len(np.unique(samples.bonds[own]))  # these cross together
        conductances = (crossings + crossings.T) / 2 / per_bond
        inverse = np.linalg.pinv(np.diag(conductances.sum(axis=1)) - conductances, hermitian=True)
        spread = np.diag(values) - np.outer(values, values)
        by_crossings = 2 * spread @ inverse @ spread - spread * per_bond / bins.size

        def depth_variances(covariance: np.ndarray) -> np.ndarray:
            relative = covariance / np.maximum(np.outer(values, values), 1e-200)
            return relative.diagonal()[:, None] + relative.diagonal() - 2 * relative

        variances = np.maximum(depth_variances(by_blocks), depth_variances(by_crossings)).clip(0)
        islands, island = connected_components(conductances, directed=False)
        errors = np.sqrt(np.maximum(by_blocks.diagonal(), by_crossings.diagonal()))
        return Shares(
            self._angles,
            values,
            errors if islands == 1 else np.full(size, np.inf),
            np.where(island[:, None] == island, np.sqrt(variances), np.inf),
            int(crossings.sum()),
        )


class Flattening:
    """Lowers a model's high barriers for a simulation, and weights the samples to undo that.

    With F a type's free energy in kT above its lowest, and h = 1 + ln(bonds in its molecule), the
    simulation has h + tanh(F - h) wherever F is above h. The wells stay as they are, and only
    about half of the molecules are on a barrier at any time, so the weights stay even.

    F is the dihedral's own energy plus what the other terms add, which each simulation measures.

    Args:
        target: Its samples, in which the learned `types` are numbered from 0.
        types: Their numbers in the potentials.
        has_wells: Whether each has more than one well in the target.
        kT: In the unit of the potentials.
    """

    def __init__(
        self, target: Samples, types: np.ndarray, has_wells: np.ndarray, kT: float
    ) -> None:
        self._types, self._has_wells, self._kT = types, has_wells, kT
        self._locked, self._thetas = target.locked()[:, None], target.usual_bond_angles()
        first = np.unique(target.bonds, return_index=True)[1]
        bonds = np.bincount(target.molecules[first])[target.molecules]
        self._levels = 1 + np.log(np.bincount(target.types, bonds) / target.counts)[:, None]
        self._rest, self._reach = np.zeros((len(types), BINS)), np.full((len(types), 1), _REACH[0])

    def lowered(self, potential: Potential) -> Potential:
        """Return the potential to simulate: this one itself, if its barriers are low."""
        free = self._own(potential) + _smoothed(np.minimum(self._rest, self._reach), 1.5)
        free -= free.min(axis=1, keepdims=True)
        has_wells = self._has_wells | [len(_basins(row)) > 1 for row in free]
        is_high = free.max(axis=1) > np.maximum(_HIGH_BARRIER, self._levels[:, 0] + 2)
        excess = np.maximum(free - self._levels, 0) * (has_wells & is_high)[:, None]
        if not excess.any():
            return potential
        bias = _smoothed(np.tanh(excess) - excess, 0.7) * self._kT / self._locked
        orders = np.arange(_HARMONICS)
        waves = np.exp(-1j * np.outer(_CENTRES, orders)) * np.where(orders, 2, 1) / BINS
        series = np.zeros((potential.n_types, _HARMONICS), complex)
        thetas = np.full((potential.n_types, 2), math.pi / 2)
        series[self._types], thetas[self._types] = bias @ waves, self._thetas
        return plus_series(potential, series, thetas)

    def undone(self, samples: Samples, lowered: Potential, potential: Potential) -> Samples:
        """Return samples that were drawn with `lowered`, weighted to stand for `potential`."""
        counts = samples.counted(weighted=False)
        rest = -np.log(counts + 0.5) - self._own(lowered)
        rest -= np.average(rest, axis=1, weights=counts, keepdims=True)
        self._rest = np.where(counts < 3, np.maximum(rest, 0), rest)  # there it is a lower bound
        if lowered is potential:
            return samples
        where = self._types[samples.types], samples.angles
        bias = (energies_at(lowered, *where) - energies_at(potential, *where)) / self._kT
        return dataclasses.replace(samples, bias=bias) if bias.any() else samples

    def reach_further(self, are_stuck: np.ndarray) -> None:
        """Cancel more of the other terms' barriers for these types.

        That starts small, because those terms may also hold a ring closed or a centre chiral.
        """
        self._reach = np.minimum(self._reach + _REACH[1] * are_stuck[:, None], _REACH[2])

    def _own(self, potential: Potential) -> np.ndarray:
        """Return the energy in kT of all the dihedrals that turn with one, (types, bins)."""
        angles = np.dstack(np.broadcast_arrays(_CENTRES, *self._thetas.T[..., None]))
        return energies_at(potential, self._types[:, None], angles) * self._locked / self._kT


def _basins(free: np.ndarray, counts: np.ndarray | None = None) -> list[np.ndarray]:
    """Return the bins of each well of a free energy. With `counts`, the rare wells go too."""
    tops = np.flatnonzero((free > np.roll(free, 1)) & (free >= np.roll(free, -1))).tolist() or [0]
    while True:
        ends = [*tops[1:], tops[0] + BINS]
        basins = [np.arange(*pair) % BINS for pair in zip(tops, ends, strict=True)]
        exits = [min(a, b % BINS, key=free.__getitem__) for a, b in zip(tops, ends, strict=True)]
        depths = free[exits] - [free[basin].min() for basin in basins]
        if counts is not None:
            depths *= [counts[basin].sum() >= _RAREST * counts.sum() for basin in basins]
        if len(tops) == 1 or depths.min() >= _SHALLOWEST:
            return basins
        tops.remove(exits[depths.argmin()])


def _crossings(cores: np.ndarray, runs: np.ndarray, size: int) -> np.ndarray:
    """Count the passages from each well's core to each other's, within one trajectory.

    `cores` has shape (frames, dihedrals), and is -1 for a sample that is in none.
    """
    dihedral, frame = np.nonzero(cores.T >= 0)
    visits = cores[frame, dihedral]
    are_joined = (np.diff(dihedral) == 0) & (np.diff(runs[frame]) == 0) & (np.diff(visits) != 0)
    pairs = (visits[:-1] * size + visits[1:])[are_joined]
    return np.bincount(pairs, minlength=size**2).reshape(size, size)


def _smoothed(values: np.ndarray, bins: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(values, bins, mode="wrap")
