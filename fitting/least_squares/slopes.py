"""Each dihedral's energy and its slopes in the few coefficients that it depends on.

A dihedral feels only its own type. So one pass of forward autodiff that moves the first coefficient
of every type at once gives each dihedral's slope in its own first coefficient, and there are only
as many passes, or *colours*, as one type has coefficients.

Every energy of a table bears on every angle, but only four of its B-splines do. So a table is moved
by every fourth B-spline at once, which takes four colours for any size. The *columns* of the
resulting sparse matrix are thus coefficients and B-splines; `to_unknowns` converts from those.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from scipy import linalg, sparse

from jaxdih import Potential
from jaxdih.core.arrays import compiled
from jaxdih.core.coordinates import TURN, Angle, Coordinates, wrap
from jaxdih.styles.prepared import select

from ..data.batches import in_chunks
from .factor import Matrix, dense, require_room
from .unknowns import Unknowns, join, ranks, split

_WINDOW = np.arange(-1, 3)  # the B-splines that reach an interval, counted from its first point


class Columns:
    """Functions of a dihedral's coordinates, of which each dihedral has only a few.

    Attributes:
        count: How many there are in all.
    """

    count: int

    def evaluate(
        self, types: np.ndarray, coordinates: np.ndarray, derivatives: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Evaluate n dihedrals, with the slopes in so many of their coordinates.

        Returns:
            The present energy and its slopes, shape (n, 1 + derivatives); the same for each of a
            dihedral's functions, (n, 1 + derivatives, few); and which those are, (n, few).
        """
        raise NotImplementedError

    def to_unknowns(self, matrix: Matrix) -> Matrix:
        """Turn a matrix with a row for each function into one with a row for each unknown."""
        return matrix

    def from_unknowns(self, step: np.ndarray) -> np.ndarray:
        """Return how much of each function a step in the unknowns adds."""
        return step

    def matrix(self, values: np.ndarray, which: np.ndarray) -> sparse.csr_array:
        """Return `evaluate`'s values, (n, rows, few), as a matrix with a spare last column."""
        which = np.broadcast_to(which[:, None], values.shape).ravel()
        starts = np.arange(0, values.size + 1, values.shape[2], dtype=np.int32)
        return sparse.csr_array((values.ravel(), which, starts), (len(starts) - 1, self.count + 1))


class Jacobian(Columns):
    """The derivatives of a potential's energy in its unknowns, at the unknowns `x`."""

    def __init__(self, unknowns: Unknowns, x: np.ndarray, mesh: Mesh | None = None) -> None:
        self._potential, self._mesh = unknowns.potential(x), mesh
        owners = join(self._potential.coefficient_types()).astype(int)
        jacobian = unknowns.jacobian(x)
        tabulated = np.concatenate([np.zeros(0, int), *(grid.places for grid in unknowns.grids)])
        plain = np.setdiff1d(np.union1d(unknowns.free, unknowns.tied), tabulated)
        self._jacobian = jacobian[np.concatenate([plain, tabulated])]
        self.count = len(plain) + len(tabulated)
        if len(tabulated):
            require_room(len(x))

        colours = ranks(owners[plain])
        first_free = colours.max(initial=-1) + 1
        extra = max((4 + len(grid.places) % 4 for grid in unknowns.grids), default=0)
        self._seeds = np.zeros((first_free + extra, len(owners)))
        self._seeds[colours, plain] = 1

        # `_which` has a row for each type, or for each interval of a type's table.
        self._intervals = np.ones(self._potential.n_types, int)
        for grid in unknowns.grids:
            self._intervals[owners[grid.places[0]]] = len(grid.places)
        by_type = np.zeros((len(self._intervals) + 1, len(self._seeds)), np.int32)
        by_type[owners[plain], colours] = np.arange(len(plain))
        shared = colours[owners[plain] < 0]
        by_type[:, shared] = by_type[-1, shared]
        self._which = by_type[:-1].repeat(self._intervals, axis=0)
        self._first_row = np.cumsum(self._intervals) - self._intervals

        self._splines: list[tuple[slice, np.ndarray]] = []
        column = len(plain)
        for places, neighbour in unknowns.grids:
            points = np.arange(len(places))
            # The last few get colours of their own, or they would meet the first at the seam.
            colour = first_free + points % 4 + 4 * (points >= len(points) // 4 * 4)
            for shift, value in ((-1, neighbour), (0, 1 - 2 * neighbour), (1, neighbour)):
                self._seeds[colour, np.roll(places, shift)] += value
            near = (points[:, None] + _WINDOW) % len(points)
            rows = self._first_row[owners[places[0]]] + points[:, None]
            self._which[rows, colour[near]] = column + near
            own = slice(column, column := column + len(points))
            self._splines.append((own, _b_splines_per_energy(len(points), neighbour)))

    def evaluate(
        self, types: np.ndarray, coordinates: np.ndarray, derivatives: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `Columns`."""
        given = self._potential, self._seeds
        given = jax.device_put(given) if self._mesh is None else given
        function = functools.partial(_slopes, *given, derivatives=derivatives)
        values, slopes = in_chunks(function, types, coordinates, mesh=self._mesh)
        rows = self._first_row[types]
        if self._splines:
            count = self._intervals[types]
            rows += np.floor(coordinates[:, 0] * (count / TURN)).astype(int) % count
        return values, slopes, self._which[rows]

    def of(self, types: np.ndarray, coordinates: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the energies of n dihedrals, and their slopes, shape (n, `count`)."""
        values, slopes, which = self.evaluate(types, coordinates, 0)
        return values[:, 0], self.matrix(slopes, which)[:, :-1]

    def to_unknowns(self, matrix: Matrix) -> Matrix:
        """See `Columns`."""
        if self._splines:
            matrix = np.array(dense(matrix), order="C")
            for own, inverse in self._splines:
                matrix[own] = inverse @ matrix[own]
        return self._jacobian.T @ matrix

    def from_unknowns(self, step: np.ndarray) -> np.ndarray:
        """See `Columns`."""
        step = self._jacobian @ step
        for own, inverse in self._splines:
            step[own] = inverse @ step[own]
        return step


def energies(potential: Potential, types: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Return the energies of dihedrals with these types, (n,), and coordinates, (n, 6)."""
    return in_chunks(functools.partial(energies_in_jax, potential), types, coordinates)


@compiled
def energies_in_jax(potential: Potential, types: Array, coordinates: Array) -> Array:
    """Like `energies`, for JAX to differentiate."""
    constants = potential.constants()

    def energy(type: Array, q: Array) -> Array:
        x = Coordinates(Angle.of(wrap(q[0])), Angle.of(q[1]), Angle.of(q[2]), *q[3:])
        return potential.formula(select(constants, lambda array: array[type]), x)

    return jax.vmap(energy)(types, coordinates)


@functools.partial(jax.jit, static_argnames="derivatives")
def _slopes(
    potential: Potential, seeds: Array, types: Array, coordinates: Array, derivatives: int
) -> tuple[Array, Array]:
    def energy_and_slopes(joined: Array) -> Array:
        energy = functools.partial(energies_in_jax, split(joined, potential), types)
        if not derivatives:
            return energy(coordinates)[:, None]
        values, pull_back = jax.vjp(energy, coordinates)
        return jnp.column_stack([values, pull_back(jnp.ones_like(values))[0][:, :derivatives]])

    def along(seed: Array) -> tuple[Array, Array]:
        return jax.jvp(energy_and_slopes, (join(potential),), (seed,))

    return jax.vmap(along, out_axes=(None, -1))(seeds)


@functools.lru_cache(maxsize=4)
def _b_splines_per_energy(points: int, neighbour: float) -> np.ndarray:
    values = np.zeros(points)
    values[[-1, 0, 1]] = neighbour, 1 - 2 * neighbour, neighbour
    return linalg.circulant(linalg.solve_circulant(values, np.eye(points, 1)[:, 0]))
