"""Linear least squares from sums of products, whose size does not grow with the data.

With S the sparse slopes of each dihedral's energy in the columns, a point's energy changes by the
sum of its rows of S. With S those of de/dq instead, the forces change by -G' S (see `batches`), so
their normal matrix is S' (G G') S, and the dense Jacobian is never formed.
"""

import collections
import functools
import operator
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..data.batches import Batch, Data
from ..data.observations import FOLDS, Observations
from .factor import Matrix, dense, require_room
from .slopes import Columns

Key = TypeVar("Key")

_THREADS = min(os.cpu_count() or 1, 4)  # SciPy's sparse products release the interpreter's lock
_DENSE_FROM = 1 / 12  # the share of the columns in one dihedral from which BLAS is quicker


class QuadraticForm(NamedTuple):
    """The function `value - 2 rhs @ x + x @ gram @ x`, with the normal equations gram @ x = rhs."""

    gram: Matrix
    rhs: np.ndarray
    value: float

    def at(self, x: np.ndarray) -> float:
        """Return the function's value."""
        return float(self.value + x @ (self.gram @ x - 2 * self.rhs))

    def times(self, factor: float) -> "QuadraticForm":
        """Return a multiple of the function."""
        return QuadraticForm(self.gram * factor, self.rhs * factor, self.value * factor)


def total(terms: Iterable[QuadraticForm]) -> QuadraticForm:
    """Return the sum of one or more functions."""
    return functools.reduce(lambda a, b: QuadraticForm(*map(operator.add, a, b)), terms)


class Sums(NamedTuple):
    """The squared error of one kind of one data set, in the columns and, last, the offset.

    Attributes:
        folds: That of each fold that has weight.
        is_energy: Whether the offset applies.
        share: The data set's share of all the weight.
        place: Which data set, and which of its kinds.
    """

    folds: dict[int, QuadraticForm]
    is_energy: bool
    share: float
    place: tuple[int, int]


class Moments:
    """The squared error as a function of a step in the unknowns, for each kind and each fold."""

    def __init__(self, sums: list[Sums], columns: Columns) -> None:
        self.sums, self._columns = sums, columns
        self._whole = [total(one.folds.values()) for one in sums]

    def squared_error(self, without: int | None = None, kind: int | None = None) -> QuadraticForm:
        """Return the loss at the best offsets; if asked, without one fold, or of one kind alone."""
        gram, rhs, value = self._in_columns(without, kind)
        convert = self._columns.to_unknowns
        return QuadraticForm(convert(convert(gram).T), convert(rhs), max(value, 0.0))

    def implicit_error(self, without: int) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """Return the product with `squared_error`'s Gram matrix as a function, and its rhs."""
        (gram, rhs, _), convert = self._in_columns(without), self._columns.to_unknowns
        return lambda x: convert(gram @ self._columns.from_unknowns(x)), convert(rhs)

    def held_out_error(self, solve: Callable[[int], np.ndarray | None]) -> float | None:
        """Return the rms error on each fold of the step that `solve` finds without it, if any.

        That is the error of the energies, or of the forces if there are no energies.
        """
        folds = [fold for fold in range(FOLDS) if any(fold in one.folds for one in self.sums)]
        energies = any(one.is_energy for one in self.sums)
        scored = {i: one for i, one in enumerate(self.sums) if one.is_energy == energies}
        error = 0.0
        for fold in folds:
            if len(folds) < 2 or (step := solve(fold)) is None:
                return None
            step = np.append(self._columns.from_unknowns(step), 0)
            for kind, one in scored.items():
                if fold in one.folds:
                    if energies:  # the last unknown is the offset, which the other folds set too
                        gram, rhs, _ = self._sum(kind, fold)
                        left = rhs[-1] - (gram[[-1], :-1] @ step[:-1])[0]
                        step[-1] = left / (gram[-1, -1] or 1)
                    error += one.folds[fold].at(step)
        return float(np.sqrt(max(error, 0) / sum(one.share for one in scored.values())))

    def _in_columns(self, without: int | None, kind: int | None = None) -> QuadraticForm:
        kinds = range(len(self.sums)) if kind is None else [kind]
        return total(_at_best_offset(self._sum(index, without)) for index in kinds)

    def _sum(self, kind: int, without: int | None) -> QuadraticForm:
        folds = self.sums[kind].folds
        if without not in folds:
            return self._whole[kind]
        return total([self._whole[kind], folds[without].times(-1)])


def _at_best_offset(error: QuadraticForm) -> QuadraticForm:
    gram, rhs, value = error
    if not (weight := gram[-1, -1]):
        return QuadraticForm(gram[:-1, :-1], rhs[:-1], value)
    coupling = gram[[-1], :-1]
    return QuadraticForm(
        gram[:-1, :-1] - coupling.T @ coupling / weight,
        rhs[:-1] - dense(coupling)[0] * (rhs[-1] / weight),
        value - rhs[-1] ** 2 / weight,
    )


def sum_products(data: Data, batches: Iterable[Batch], columns: Columns) -> Moments:
    """Go through the data once, and sum the products of the slopes and the errors."""
    folds: dict[tuple[int, int], dict[int, QuadraticForm]] = collections.defaultdict(dict)
    centres: dict[int, np.ndarray] = {}

    def jobs() -> Iterator[tuple[tuple[int, int, int], Callable[[], QuadraticForm]]]:
        for batch in batches:
            one = data.sets[batch.set]
            if not (weights := one.weights[batch.rows]).any():
                continue
            for k, (errors, slopes) in enumerate(_errors_and_slopes(one, batch, columns)):
                if one.kinds[k].is_energy:
                    rows = np.column_stack([slopes.toarray(), errors])
                    # The offset absorbs any constant, and a large one would cost digits.
                    rows -= centres.setdefault(batch.set, rows.mean(axis=0))
                    rows[:, -2] = 1
                    job = functools.partial(_of_energies, rows * np.sqrt(weights)[:, None])
                else:
                    roots = np.sqrt(weights * one.kinds[k].weight)
                    job = functools.partial(_of_forces, batch.gradients, slopes, errors, roots)
                yield (batch.set, k, batch.fold), job

    for (index, k, fold), term in _in_threads(jobs(), large=data.size > 50_000):
        own = folds[index, k]
        own[fold] = total([own[fold], term]) if fold in own else term
    sums = []
    for (index, k), own in sorted(folds.items()):
        one, kind = data.sets[index], data.sets[index].kinds[k]
        sums.append(Sums(own, kind.is_energy, one.weights.sum(), (index, k)))
    return Moments(sums, columns)


def errors_and_rhs(
    data: Data, batches: Iterable[Batch], columns: Columns
) -> tuple[list[list[np.ndarray]], np.ndarray]:
    """Return the errors of each data set and kind, and the loss's `rhs`. This is far quicker."""
    found = [[np.empty_like(kind.targets) for kind in one.kinds] for one in data.sets]
    rhs, means = np.zeros(columns.count + 1), np.zeros((len(data.sets), columns.count + 1))
    centres: dict[int, float] = {}
    for batch in batches:
        one = data.sets[batch.set]
        weights = one.weights[batch.rows]
        for k, (errors, slopes) in enumerate(_errors_and_slopes(one, batch, columns)):
            found[batch.set][k][batch.rows] = errors
            if one.kinds[k].is_energy:
                errors = errors[:, 0] - centres.setdefault(batch.set, errors.mean())
                sums = slopes.T @ np.column_stack([weights * errors, weights])
                rhs, means[batch.set] = rhs + sums[:, 0], means[batch.set] + sums[:, 1]
            else:
                weighted = errors * (weights * one.kinds[k].weight)[:, None]
                rhs -= slopes.T @ (batch.gradients @ weighted.ravel())
    for index, centre in centres.items():  # take out what the best offset explains
        rhs -= means[index] * (data.sets[index].offset(found[index][0]) - centre)
    return found, columns.to_unknowns(rhs[:-1])


def _errors_and_slopes(
    one: Observations, batch: Batch, columns: Columns
) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
    """For each kind, yield the errors, shape (points, values), and the slopes.

    Those of energies have a row for each point, and those of forces are S.
    """
    g, points = batch.gradients, len(batch.rows)
    derivatives = 0 if g is None else g.shape[0] // len(batch.types)
    values, slopes, which = columns.evaluate(batch.types, batch.coordinates, derivatives)
    if one.kinds[0].is_energy:
        predicted = values[:, 0].reshape(points, -1).sum(axis=1, keepdims=True)
        rows = columns.matrix(slopes[:, 0].reshape(points, 1, -1), which.reshape(points, -1))
        yield one.kinds[0].targets[batch.rows] - predicted, rows
    if g is not None:
        predicted = -(g.T @ values[:, 1:].ravel()).reshape(points, -1)
        yield one.kinds[-1].targets[batch.rows] - predicted, columns.matrix(slopes[:, 1:], which)


def _of_energies(rows: np.ndarray) -> QuadraticForm:
    slopes, errors = rows[:, :-1], rows[:, -1]
    return QuadraticForm(_dense_gram(slopes), errors @ slopes, errors @ errors)


def _of_forces(
    g: sparse.csr_array, s: sparse.csr_array, errors: np.ndarray, roots: np.ndarray
) -> QuadraticForm:
    """`roots` are those of each point's weight."""
    errors = (errors * roots[:, None]).ravel()
    s.data = (s.data.reshape(len(roots), -1) * roots[:, None]).ravel()
    if s.nnz > _DENSE_FROM * s.shape[0] * s.shape[1]:
        gram = _dense_gram(g.T @ s.toarray())
    else:
        gram = s.T.tocsr() @ (g @ g.T @ s)
    return QuadraticForm(gram, -(s.T @ (g @ errors)), np.einsum("i,i", errors, errors))


def _dense_gram(rows: np.ndarray) -> sparse.csr_array:
    """Return rows' @ rows, with room taken only by the columns that occur."""
    width, used = rows.shape[1], np.flatnonzero(rows.any(axis=0))
    require_room(len(used) - 1)
    rows = rows[:, used] if len(used) < width else rows
    starts = np.searchsorted(used, np.arange(width + 1)) * len(used)
    entries = (rows.T @ rows).ravel(), np.tile(used.astype("i4"), len(used)), starts.astype("i4")
    return sparse.csr_array(entries, (width, width))


def _in_threads(
    jobs: Iterable[tuple[Key, Callable[[], QuadraticForm]]], *, large: bool
) -> Iterator[tuple[Key, QuadraticForm]]:
    """Yield the results of `jobs` in their order, with only a few in memory at once."""
    if not large:
        yield from ((key, job()) for key, job in jobs)
        return
    with ThreadPoolExecutor(_THREADS) as pool:
        running: collections.deque[tuple[Key, Future]] = collections.deque()
        for key, job in jobs:
            running.append((key, pool.submit(job)))
            if len(running) > _THREADS:
                yield running[0][0], running.popleft()[1].result()
        yield from ((key, future.result()) for key, future in running)
