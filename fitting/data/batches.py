"""The internal coordinates of all the dihedrals in the data, and their gradients, batch by batch.

They do not depend on the potential, and are all that a fit needs to know about the atoms:

    E = sum over dihedrals of e(q)        F = -G' de/dq

where q holds each dihedral's coordinates, and the sparse matrix G their gradients in the positions.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy import sparse

from jaxdih import InputError
from jaxdih.core.coordinates import Needs
from jaxdih.engine.geometry import coordinates as internal_coordinates
from jaxdih.pytree import PyTree

from .observations import FOLDS, Observations, pooled

#: How many of (phi, theta1, theta2, r1, r2, r3) a style depends on.
COORDINATES = {Needs.PHI: 1, Needs.BOND_ANGLES: 3, Needs.BOND_LENGTHS: 6}
_BATCH = 2**14  # coordinates
_SMALL, _LARGE = 256, 4096  # the only numbers of dihedrals that functions are compiled for
_KEPT_BYTES = 400 * 2**20  # batches beyond these are worked out anew in each pass
_SAMPLED_PER_TYPE, _LEAST_SAMPLED = 200, 20_000


class Batch(NamedTuple):
    """Some points of one fold of one data set.

    Attributes:
        set: Which data set.
        fold: Which fold.
        rows: Which of its points.
        types: The type of each dihedral, point after point, shape (n,).
        coordinates: (phi, theta1, theta2, r1, r2, r3), shape (n, 6).
        gradients: G, shape (n * coordinates needed, points * forces); None without forces.
    """

    set: int
    fold: int
    rows: np.ndarray
    types: np.ndarray
    coordinates: np.ndarray
    gradients: sparse.csr_array | None


class Data:
    """All the data sets of a fit.

    Attributes:
        sets: The data sets.
        mesh: The devices that share the work, or None.
        size: How many numbers the data hold, less one for each offset.
        scale: The loss of a potential without energy.
        spread: The root mean square of the energies about their mean, or else of the forces.
        types: The types that occur in points with weight.
    """

    def __init__(self, sets: list[Observations], mesh: Mesh | None = None) -> None:
        self.sets, self.mesh = sets, line_of_devices(mesh)
        used = [one for one in sets if one.weights.any()]
        self.size = sum(one.count(kind) for one in used for kind in one.kinds)
        self.scale = sum(
            one.weights.sum() * kind.weight * kind.targets.shape[1] * kind.spread**2
            for one in sets
            for kind in one.kinds
        )
        spreads = [[kind.spread for kind in one.kinds] for one in sets]
        spread = pooled(sets, spreads, energies=True)
        self.spread = (pooled(sets, spreads, energies=False) if spread is None else spread) or 0.0
        self.types = np.unique(np.concatenate([one.types for one in used]))
        self._kept: dict[tuple[Needs, int, int], Batch] = {}
        self._bytes = 0

    def batches(self, needs: Needs, size: int = _BATCH) -> Iterator[Batch]:
        """Yield batches of about `size` coordinates, which together hold every point once."""
        for number, (index, fold, rows) in enumerate(self._division(size // COORDINATES[needs])):
            if (batch := self._kept.get((needs, size, number))) is None:
                one = self.sets[index]
                wanted = None if one.kinds[-1].is_energy else needs
                types = np.tile(one.types, len(rows))
                batch = Batch(index, fold, rows, types, *_measure(one, rows, wanted, self.mesh))
                self._bytes += len(types) * (56 + (wanted is not None) * 96 * COORDINATES[needs])
                if self._bytes < _KEPT_BYTES:
                    self._kept[needs, size, number] = batch
            yield batch

    @functools.cached_property
    def samples(self) -> list[np.ndarray]:
        """For each data set, the coordinates of enough points, shape (points, dihedrals, 6)."""
        samples = []
        for one in self.sets:
            rows = np.flatnonzero(one.weights)
            most = max(_LEAST_SAMPLED, _SAMPLED_PER_TYPE * len(self.types))
            if one.has_atoms:
                rows = rows[:: 1 + len(rows) * len(one.types) // most]
            found = _measure(one, rows, None, self.mesh)[0] if len(rows) else np.zeros(0)
            samples.append(found.reshape(len(rows), len(one.types), 6))
        return samples

    @functools.cached_property
    def visited(self) -> tuple[np.ndarray, np.ndarray]:
        """All `samples` as one list of dihedrals: their types, (n,), and coordinates, (n, 6)."""
        types = [np.tile(one.types, len(x)) for one, x in zip(self.sets, self.samples, strict=True)]
        return np.concatenate(types), np.concatenate([x.reshape(-1, 6) for x in self.samples])

    def _division(self, dihedrals: int) -> Iterator[tuple[int, int, np.ndarray]]:
        for index, one in enumerate(self.sets):
            for fold in range(FOLDS):
                if len(rows := np.flatnonzero(one.folds == fold)):
                    count = min(math.ceil(len(rows) * len(one.types) / dihedrals), len(rows))
                    yield from ((index, fold, part) for part in np.array_split(rows, count))


def measure(
    positions: np.ndarray, quads: np.ndarray, boxes: np.ndarray | None = None
) -> np.ndarray:
    """Return (phi, theta1, theta2, r1, r2, r3) in each frame, shape (frames, dihedrals, 6)."""
    geometry = functools.partial(_geometry, needs=None)
    return in_chunks(geometry, _bonds(positions, quads, boxes))[0].reshape(len(positions), -1, 6)


def _measure(
    one: Observations, rows: np.ndarray, needs: Needs | None, mesh: Mesh | None
) -> tuple[np.ndarray, sparse.csr_array | None]:
    """Return the coordinates of some points, and the gradients of those that a style `needs`."""
    if one.quads is None:  # the one "force" is the torque, so G picks phi
        coordinates = np.pad(one.points[rows], ((0, 0), (0, 3)), constant_values=1.0)
        gradients = np.eye(COORDINATES[needs or Needs.PHI], 1)
    else:
        positions, boxes = jax.tree.map(lambda array: array[rows], one.points)
        bonds = _bonds(positions, one.quads, boxes)
        geometry = functools.partial(_geometry, needs=needs)
        coordinates, gradients = in_chunks(geometry, bonds, mesh=mesh)
    if needs is None:
        return coordinates, None
    columns, starts = _pattern(one, len(rows), COORDINATES[needs])
    values = np.broadcast_to(gradients, (len(coordinates), *gradients.shape[-2:])).ravel()
    shape = len(starts) - 1, len(rows) * one.kinds[-1].targets.shape[1]
    return coordinates, sparse.csr_array((values, columns, starts), shape)


def _pattern(one: Observations, points: int, derivatives: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns of G's entries, and where each row starts. Batches share these."""
    if (points, derivatives) not in one.patterns:
        own = [[0]] if one.quads is None else (3 * one.quads[:, :, None] + np.arange(3))
        own = np.reshape(own, (len(one.types), 1, -1)).repeat(derivatives, axis=1)
        first = np.arange(points) * one.kinds[-1].targets.shape[1]
        columns = np.add.outer(first, own).astype(np.int32).ravel()
        starts = np.arange(0, len(columns) + 1, own.shape[2], dtype=np.int32)
        one.patterns[points, derivatives] = columns, starts
    return one.patterns[points, derivatives]


def _bonds(positions: np.ndarray, quads: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
    """Return the nearest image of each dihedral's bonds, shape (frames * dihedrals, 3, 3)."""
    bonds = positions.take(quads[:, 1:].ravel(), 1) - positions.take(quads[:, :3].ravel(), 1)
    if boxes is not None:
        cells = boxes if boxes.ndim == 3 else boxes.reshape(len(boxes), -1, 1) * np.eye(3)
        bonds -= np.round(bonds @ np.linalg.pinv(cells).mT) @ cells.mT
    return bonds.reshape(-1, 3, 3)


@functools.partial(jax.jit, static_argnames="needs")
def _geometry(bonds: Array, needs: Needs | None) -> tuple[Array, Array | None]:
    """Return the coordinates, (n, 6), and their gradients in the four atoms, (n, needed, 12)."""

    def measured(bonds: Array, count: int = 6) -> list[Array]:
        x = internal_coordinates([jnp.unstack(bond) for bond in jnp.unstack(bonds)])
        return [x.phi.radians, x.theta1.radians, x.theta2.radians, *x[3:]][:count]

    def gradients(bonds: Array, count: int) -> Array:
        b1, b2, b3 = jnp.stack(jax.jacrev(measured)(bonds, count), axis=1)
        return jnp.concatenate([-b1, b1 - b2, b2 - b3, b3], axis=1)

    coordinates = jnp.stack(jax.vmap(measured)(bonds), axis=1)
    if needs is None:
        return coordinates, None
    return coordinates, jax.vmap(lambda bonds: gradients(bonds, COORDINATES[needs]))(bonds)


def line_of_devices(mesh: Mesh | None) -> Mesh | None:
    """Return the devices of `mesh` along the one axis "points"."""
    if mesh is not None and not isinstance(mesh, Mesh):
        raise InputError(f"mesh is a {type(mesh).__name__}; pass a jax.sharding.Mesh.")
    return None if mesh is None else Mesh(mesh.devices.ravel(), ("points",))


def sharded(array: np.ndarray, mesh: Mesh, axis: int = 0) -> jax.Array:
    """Return `array` with one axis split over a `line_of_devices`."""
    sharding = NamedSharding(mesh, PartitionSpec(*[None] * axis, "points"))
    return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)


def in_chunks(
    function: Callable[..., PyTree], *arrays: np.ndarray, mesh: Mesh | None = None
) -> PyTree:
    """Apply a compiled function to rows of `arrays`, a fixed number at a time. Return NumPy."""
    count = len(arrays[0])
    size = (_SMALL if count <= 8 * _SMALL else _LARGE) * (1 if mesh is None else mesh.size)
    results = []
    for first in range(0, count, size):
        rows = np.arange(first, first + size)  # the last chunk is filled up with its last row
        chunk = [array.take(rows, axis=0, mode="clip") for array in arrays]
        if mesh is None:
            results.append(function(*chunk))
        else:
            shares = function(*(sharded(array, mesh) for array in chunk))
            results.append(jax.block_until_ready(_gather(mesh)(shares)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


@functools.cache
def _gather(mesh: Mesh) -> Callable[[PyTree], PyTree]:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, PartitionSpec()))
