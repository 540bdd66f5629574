"""Solving with a Gram matrix that may be large and sparse, and may have flat directions."""

import itertools
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from jaxdih import InputError

Matrix: TypeAlias = np.ndarray | sparse.sparray

#: The most unknowns that may all be coupled to each other.
MOST_COUPLED = 4000
_FLAT = 1e-13  # curvatures below this share of the largest are round-off
_SMALLEST_BLOCK = 64


def dense(matrix: Matrix) -> np.ndarray:
    """Return `matrix` as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def require_room(coupled: int) -> None:
    """Refuse more coupled unknowns than a dense matrix can take."""
    if coupled > MOST_COUPLED:
        raise InputError(
            f"The data couple {coupled} free coefficients, and fit takes {MOST_COUPLED}; fit fewer "
            "types, use smaller tables, or minimise fitting.loss_fn(data) in your own loop."
        )


class Factor:
    """The Cholesky factor L of H = gram + ridge, with the unknowns scaled to one size.

    If each type meets only a few others, the unknowns are ordered so that H is block tridiagonal,
    and the work grows only in proportion to their number. A dense H is the case of one block.

    Args:
        gram: Symmetric and positive semi-definite, shape (n, n).
        groups: Unknowns with the same number here have one unit, and are scaled alike.
        damping: More ridge, as a share of the largest curvature.
    """

    def __init__(self, gram: Matrix, groups: np.ndarray | None = None, damping: float = 0.0):
        diagonal = gram.diagonal()
        groups = np.zeros(len(diagonal), int) if groups is None else groups
        largest = np.zeros(groups.max() + 1)
        np.maximum.at(largest, groups, diagonal)
        self._units = 1 / np.sqrt(np.maximum(largest, 1e-12 * (largest.max() or 1))[groups])
        moves = diagonal * self._units**2 > _FLAT  # the others stay exactly as they are
        self._order, self._blocks = _arrange(gram)
        self._scales = (self._units * moves)[self._order]
        ordered = gram if len(self._blocks) == 1 else gram[self._order][:, self._order]
        self._ridge = _FLAT + damping
        while not self._decompose(ordered):  # round-off left a curvature below zero
            self._ridge *= 10

    def _decompose(self, gram: Matrix) -> bool:
        self._lower: list[np.ndarray] = []
        self._below: list[np.ndarray] = []  # the block of L under each of `_lower`
        for own, following in itertools.pairwise([*self._blocks, slice(0, 0)]):
            block = self._scaled(gram, own, own)
            block.flat[:: len(block) + 1] += self._ridge
            if self._below:
                block -= self._below[-1] @ self._below[-1].T
            lower, failed = linalg.lapack.dpotrf(block.T, lower=True, overwrite_a=True)
            if failed:
                return False
            self._lower.append(lower)
            self._below.append(_divide(lower, self._scaled(gram, own, following)).T)
        return True

    def _scaled(self, gram: Matrix, rows: slice, columns: slice) -> np.ndarray:
        block = dense(gram[rows, columns]) * self._scales[rows, None]
        block *= self._scales[columns]
        return block

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Return the shortest x with gram @ x = rhs.

        P = ridge / H is nearly the projection on the flat directions. The factor (1 - P)^2 (1 + 3P)
        removes those, and to first order the ridge's effect on the others.
        """
        x = self._substitute(self._enter(rhs))
        for weight in (3, -1, -1):
            x = x + weight * self._ridge * self._substitute(x)
        return self._leave(x)

    def inverse_times(self, values: np.ndarray) -> np.ndarray:
        """Return H^-1 @ values, for a vector or a matrix."""
        return self._leave(self._substitute(self._enter(values)))

    def undetermined(self) -> np.ndarray:
        """Mark the unknowns that take part in a flat direction."""
        return np.mean(self._flat_directions() ** 2, axis=1) > 1e-6

    def curvature_where_flat(self, other: Matrix) -> float:
        """Return the curvature of another Gram matrix along the directions in which H is flat."""
        flat = self._flat_directions() * self._units[:, None]
        return float(np.sum(flat * (other @ flat)))

    def inverse(self) -> Matrix:
        """Return the inverse of H within the blocks of H, by Takahashi's recurrence."""
        count, following = len(self._blocks), np.zeros((0, 0))
        blocks = np.full((count, count), None)
        for i in reversed(range(count)):
            own = linalg.lapack.dpotri(self._lower[i], lower=True)[0]
            own += np.tril(own, -1).T
            if i + 1 < count:
                coupling = _divide(self._lower[i], self._below[i].T, transposed=True)
                beside = -coupling @ following
                own -= beside @ coupling.T
                blocks[i, i + 1], blocks[i + 1, i] = map(sparse.coo_array, (beside, beside.T))
            blocks[i, i], following = sparse.coo_array(own) if count > 1 else None, own
        if count == 1:
            following *= self._scales
            following *= self._scales[:, None]
            return following
        shape = (len(self._order),) * 2
        back = sparse.csr_array((self._scales, (self._order, np.arange(shape[0]))), shape)
        return back @ sparse.block_array(blocks, format="csr") @ back.T

    def sandwich(self, middle: Matrix) -> np.ndarray:
        """Return the diagonal of H^-1 @ middle @ H^-1."""
        count, diagonals = len(self._order), []
        for first in range(0, count, 500):
            columns = self.inverse_times(np.eye(count, min(500, count - first), -first))
            diagonals.append(np.sum(columns * (middle @ columns), axis=0))
        return np.concatenate(diagonals)

    def _flat_directions(self) -> np.ndarray:
        """Return random directions, scaled, with all but their flat parts removed; (n, 4)."""
        directions = np.random.default_rng(0).normal(size=(len(self._order), 4))
        for _ in range(6):
            directions = self._ridge * self._substitute(directions)
        return directions[np.argsort(self._order)]

    def _enter(self, values: np.ndarray) -> np.ndarray:
        return (values[self._order].T * self._scales).T

    def _leave(self, values: np.ndarray) -> np.ndarray:
        return (values.T * self._scales).T[np.argsort(self._order)]

    def _substitute(self, values: np.ndarray) -> np.ndarray:
        """Solve with L from the first block to the last, and then with L' back again."""
        parts: list[np.ndarray] = []
        for i, own in enumerate(self._blocks):
            known = self._below[i - 1] @ parts[i - 1] if i else 0
            parts.append(_divide(self._lower[i], values[own] - known))
        for i in reversed(range(len(parts))):
            known = self._below[i].T @ parts[i + 1] if i + 1 < len(parts) else 0
            parts[i] = _divide(self._lower[i], parts[i] - known, transposed=True)
        return np.concatenate(parts)


def _divide(lower: np.ndarray, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    if not values.size:
        return values
    return linalg.lapack.dtrtrs(lower, values, lower=True, trans=transposed)[0]


def _arrange(gram: Matrix) -> tuple[np.ndarray, list[slice]]:
    """Return an order of the unknowns, and blocks in it that meet only their neighbours."""
    count = gram.shape[0]
    if not isinstance(gram, np.ndarray) and count > 4 * _SMALLEST_BLOCK:
        order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(gram), symmetric_mode=True)
        rows, columns = np.argsort(order)[np.array(gram.tocoo().coords)]
        size = max(int(abs(rows - columns).max(initial=0)), _SMALLEST_BLOCK)
        if 4 * size < count and size * count < MOST_COUPLED**2:
            return order, [slice(first, first + size) for first in range(0, count, size)]
    require_room(count)
    return np.arange(count), [slice(0, count)]
