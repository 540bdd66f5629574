"""Sampled angles, and which of them belong to one molecule."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from jaxdih import Potential, Topology

from ..least_squares.slopes import energies

#: More dihedrals than this, over all frames, add time but little that a potential can show.
MOST_SAMPLES = 300_000
BINS, MOST_BINS = 72, 36_000
_NEARLY_STRAIGHT = math.radians(165)
_BONDS_PER_WINDOW = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """The angles of every dihedral in every frame.

    Attributes:
        angles: phi, theta1 and theta2, shape (frames, dihedrals, 3).
        topology: The dihedrals.
        runs: The trajectory that each frame comes from, shape (frames,).
        bias: What each dihedral's energy was raised by during the sampling, in kT, if it was.
    """

    angles: np.ndarray
    topology: Topology
    runs: np.ndarray
    bias: np.ndarray | None = None

    @property
    def types(self) -> np.ndarray:
        """The type of each dihedral."""
        return np.asarray(self.topology.types)

    @property
    def counts(self) -> np.ndarray:
        """How many dihedrals each type has in one frame."""
        return np.bincount(self.types)

    def of_type(self, index: int) -> np.ndarray:
        """Return all the samples of one type, shape (samples, 3)."""
        return self.angles[:, self.types == index].reshape(-1, 3)

    @functools.cached_property
    def bins(self) -> np.ndarray:
        """Which of the equal bins from -pi to pi holds each phi, shape (frames, dihedrals)."""
        return bin_of(self.angles[..., 0], BINS)

    def counted(self, *, weighted: bool = True) -> np.ndarray:
        """Return each type's samples in each bin of phi, shape (types, bins)."""
        cells = (self.types * BINS + self.bins).ravel()
        weights = self.weights.ravel() if weighted else None
        return np.bincount(cells, weights, len(self.counts) * BINS).reshape(-1, BINS).astype(float)

    def densities(self) -> np.ndarray:
        """Return each type's density of phi per radian, in the same bins."""
        counts = self.counted()
        return counts / counts.mean(axis=1, keepdims=True) / (2 * math.pi)

    def nearly_straight(self) -> np.ndarray:
        """Return each type's share of samples with a bond angle beyond 165 degrees."""
        are_straight = self.angles[..., 1:].max(axis=-1) > _NEARLY_STRAIGHT
        return np.bincount(self.types, np.mean(are_straight * self.weights, axis=0)) / self.counts

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """What undoes the bias of each dihedral's molecule, with a mean of 1, (frames, dihedrals).

        The weights of whole frames would collapse at once, so molecules count as independent.
        """
        weights = np.ones(self.angles.shape[:2])
        for members in self.species() if self.bias is not None else ():
            exponents = np.asarray(self.bias)[:, members].sum(axis=-1, keepdims=True)
            own = np.exp(np.maximum(exponents - exponents.max(), -200))
            weights[:, members] = own / own.mean()
        return weights

    def usual_bond_angles(self) -> np.ndarray:
        """Return each type's median theta1 and theta2, shape (types, 2)."""
        return np.array([np.median(self.of_type(t)[:, 1:], 0) for t in range(len(self.counts))])

    @functools.cached_property
    def bonds(self) -> np.ndarray:
        """For each dihedral, a number that it shares with those about the same central bond."""
        central = np.sort(np.asarray(self.topology.quads)[:, 1:3], axis=1)
        return np.unique(central, axis=0, return_inverse=True)[1].ravel()

    @functools.cached_property
    def molecules(self) -> np.ndarray:
        """For each dihedral, the number of its molecule, or of its window in a large molecule."""
        from scipy.sparse import coo_array, csgraph

        quads, atoms = np.asarray(self.topology.quads), self.topology.n_atoms
        links = (np.ones(3 * len(quads)), (quads[:, :3].ravel(), quads[:, 1:].ravel()))
        graph = coo_array(links, shape=(atoms, atoms)).tocsr()
        graph = graph + graph.T
        molecule = csgraph.connected_components(graph, directed=False)[1]
        along = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
        central = quads[np.unique(self.bonds, return_index=True)[1], 1:3]
        owners = molecule[central[:, 0]]
        order = np.lexsort((along[central].sum(axis=1), owners))
        place = np.argsort(order) - np.searchsorted(owners[order], owners)
        size = np.bincount(owners)[owners]
        window = place * -(-size // _BONDS_PER_WINDOW) // size
        pairs = np.column_stack([owners, window])
        return np.unique(pairs, axis=0, return_inverse=True)[1].ravel()[self.bonds]

    def species(self) -> list[np.ndarray]:
        """Return the dihedrals of the molecules with equal types, as (molecules, dihedrals)."""
        order = np.lexsort((self.types, self.molecules))
        alike: dict[bytes, list[np.ndarray]] = {}
        for members in np.split(order, np.cumsum(np.bincount(self.molecules))[:-1]):
            alike.setdefault(self.types[members].tobytes(), []).append(members)
        return [np.array(molecules) for molecules in alike.values()]

    def locked(self) -> np.ndarray:
        """Return for each type how many dihedrals turn as one about its bond, itself included.

        Each neighbour counts by the square of its circular correlation.
        """
        from scipy.sparse import coo_array

        count = len(self.bonds)
        about = coo_array((np.ones(count), (np.arange(count), self.bonds))).tocsr()
        first, second = (about @ about.T).nonzero()
        waves = np.exp(1j * self.angles[:: 1 + len(self.angles) // 500, :, 0])
        waves -= waves.mean(axis=0)
        products = sum(frame[first] * frame[second].conj() for frame in waves)
        sizes = np.sum(abs(waves) ** 2, axis=0)
        squares = abs(products) ** 2 / np.maximum(sizes[first] * sizes[second], 1e-300)
        # Chance alone gives 1 / frames.
        beyond_chance = (squares * len(waves) - 1) / max(len(waves) - 1, 1)
        shares = np.bincount(self.types[first], beyond_chance * (first != second)) / self.counts
        return 1 + np.maximum(shares, 0)


def bin_of(phi: Any, bins: int) -> Any:
    """Return which of so many equal bins, counted from -pi, holds each angle, in NumPy or JAX."""
    return ((phi / (2 * math.pi) + 0.5) * bins // 1).astype(int) % bins


def with_lengths(angles: list[np.ndarray]) -> np.ndarray:
    """Join arrays of angles, (..., 3), into coordinates, (n, 6), with bonds of length 1."""
    joined = np.concatenate([some.reshape(-1, 3) for some in angles])
    return np.pad(joined, ((0, 0), (0, 3)), constant_values=1.0)


def energies_at(potential: Potential, types: np.ndarray | int, angles: np.ndarray) -> np.ndarray:
    """Return the energies, (...), at angles of shape (..., 3). The types are broadcast to them."""
    each = np.broadcast_to(types, angles.shape[:-1])
    return energies(potential, each.ravel(), with_lengths([angles])).reshape(each.shape)
