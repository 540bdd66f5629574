"""How far apart two sets of samples are, and how far apart chance alone would put them."""

import math
from typing import NamedTuple

import numpy as np

from .samples import Samples

_BINS_OF_PHI = (24, 1, 1)
_JOINT_BINS = (12, 3, 3)
_BLOCKS = 20


class Histogram(NamedTuple):
    """The share of one type's samples in each bin, and the variance of that share."""

    shares: np.ndarray
    variances: np.ndarray

    @property
    def independent(self) -> float:
        """How many independent samples would be as precise."""
        return max(float(np.sum(self.shares * (1 - self.shares)) / self.variances.sum()), 1.0)


class Bins:
    """For each type, bins that hold equal shares of the target, however narrow it is.

    Args:
        target: The samples to match.
        joint: Whether to split by both bond angles too.
    """

    def __init__(self, target: Samples, joint: bool) -> None:
        self.shape = _JOINT_BINS if joint else _BINS_OF_PHI
        self.edges = [
            [
                np.quantile(values, np.arange(1, count) / count)
                for values, count in zip(target.of_type(t).T, self.shape, strict=True)
            ]
            for t in range(len(target.counts))
        ]

    @property
    def tolerance(self) -> float:
        """How many times its noise a distance may be by chance."""
        return 1 + 2.4 / math.sqrt(math.prod(self.shape) - 1)

    def histograms(self, samples: Samples) -> list[Histogram]:
        """Count each type."""
        result, size = [], math.prod(self.shape)
        for t, edges in enumerate(self.edges):
            angles = np.moveaxis(samples.angles[:, samples.types == t], -1, 0)
            bins = np.ravel_multi_index(tuple(map(np.searchsorted, edges, angles)), self.shape)
            shares, covariance = block_average(samples, t, np.asarray(bins), size)
            variances = covariance.diagonal()
            if variances.sum() < 0.5 / bins.size:  # too few blocks to tell, or a frozen model
                variances = np.maximum(shares, 1 / size) / bins.size
            result.append(Histogram(shares, variances))
        return result


def block_average(
    samples: Samples, index: int, bins: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of one type in each of `size` bins, and the covariance of those shares.

    Frames are correlated, so that comes from the spread between molecules, and between blocks of
    time where there are few molecules. `bins` has shape (frames, dihedrals of the type).
    """
    own, frames = samples.types == index, len(bins)
    molecules = np.unique(samples.molecules[own], return_inverse=True)[1] % (5 * _BLOCKS)
    periods = min(frames, math.ceil(_BLOCKS / (molecules.max() + 1)))
    blocks = molecules * periods + (np.arange(frames) * periods // frames)[:, None]
    count = blocks.max() + 1
    cells, weights = (blocks * size + bins).ravel(), samples.weights[:, own].ravel()
    table = np.bincount(cells, weights / weights.sum(), count * size).reshape(count, size)
    shares = table.sum(axis=0)
    deviations = table - table.sum(axis=1)[:, None] * shares
    return shares, deviations.T @ deviations * count / max(count - 1, 1)


def distances(first: list[Histogram], second: list[Histogram]) -> tuple[np.ndarray, np.ndarray]:
    """Return each type's distance, and what it would be from sampling noise alone.

        distance^2 = sum over bins of (p - q)^2 / ((p + q) / 2)

    While it is small, this is the rms difference of the two free energies, in kT.
    """
    squares = []
    for p, q in zip(first, second, strict=True):
        mean = (p.shares + q.shares) / 2
        terms = np.array([(p.shares - q.shares) ** 2, p.variances + q.variances])
        squares.append(np.sum(terms[:, mean > 0] / mean[mean > 0], axis=1))
    distance, noise = np.sqrt(squares).T
    return distance, noise
