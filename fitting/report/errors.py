"""How far a fit lies from its data and from held-out points, and its coefficients' errors."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..data.observations import Observations, rms
from ..least_squares.factor import Factor, Matrix
from ..least_squares.moments import total
from ..least_squares.objective import Linearised, Objective, Point
from ..least_squares.unknowns import Unknowns

_MOST_REFACTORED = 1000  # tables make the matrix dense, and a factor for each fold slow


class SetErrors(NamedTuple):
    """One data set's share of a fit. The fields are those of `FitResult`."""

    data: Any
    type: int
    offset: float
    rmse: float
    max_error: float
    force_rmse: float | None
    residuals: np.ndarray

    @classmethod
    def of(cls, one: Observations, errors: list[np.ndarray]) -> "SetErrors":
        """Summarise the data minus the predictions, for each kind."""
        first, centred = one.kinds[0], one.centred(errors)
        sizes, residuals = [rms(values, one.weights) for values in centred], centred[0]
        largest = abs(np.maximum(residuals.max(axis=1), -residuals.min(axis=1)))
        return cls(
            one.source,
            0 if one.has_atoms else int(one.types[0]),
            first.constant + one.offset(errors[0]) if first.is_energy else 0.0,
            sizes[0],
            float(largest[(one.weights > 0) | ~one.weights.any()].max()),
            None if one.kinds[-1].is_energy else sizes[-1],
            residuals[:, 0] if first.is_energy else residuals.reshape(len(residuals), -1, 3),
        )


def held_out_error(model: Linearised, unknowns: Unknowns) -> float | None:
    """Return the cross-validated rms error of the linearised model, if the data allow one."""

    def directly(fold: int) -> np.ndarray | None:
        rest = total([model.moments.squared_error(fold), *model.penalties])
        factor = Factor(rest.gram, model.groups)
        # What only the held-out points determine would keep the value that was fitted to them.
        is_guessed = factor.curvature_where_flat(model.total.gram) > 1e-9
        return None if is_guessed else factor.solve(rest.rhs)

    def iteratively(fold: int) -> np.ndarray | None:
        """Conjugate gradients from the whole fit, whose factor nearly fits a fold too."""
        (times, rhs), penalty = model.moments.implicit_error(fold), total(model.penalties)
        operator = functools.partial(linalg.LinearOperator, penalty.gram.shape, dtype=float)
        gram = operator(lambda x: times(x) + penalty.gram @ x)
        inverse = operator(model.factor.inverse_times)
        left = rhs + penalty.rhs - gram @ model.step
        change, failed = linalg.cg(gram, left, rtol=1e-3, maxiter=100, M=inverse)
        return directly(fold) if failed else model.step + change

    is_large = unknowns.grids and len(model.x) > _MOST_REFACTORED
    return model.moments.held_out_error(iteratively if is_large else directly)


def standard_errors(objective: Objective, model: Linearised, point: Point) -> np.ndarray:
    """Return the standard error of each unknown, infinite if the data leave it undetermined.

        covariance = H^-1 (sum of noise_k G_k) H^-1,    H = sum of G_k

    G_k is the Gram matrix of one kind of one data set, or of a penalty that is a prior. Each kind
    has its own noise: its loss over its degrees of freedom, count_k - trace(H^-1 G_k).
    """
    pairs = zip(objective.penalties, model.penalties, strict=True)
    priors = [(penalty, own) for penalty, own in pairs if penalty.is_prior]
    known = total([model.error, *(own for _, own in priors)]).gram
    pin = _pin_of_constants(objective.unknowns, known)
    is_same = len(priors) == len(model.penalties) and not pin.nnz
    factor = model.factor if is_same else Factor(known + pin, model.groups)
    inverse, kinds = factor.inverse(), range(len(model.moments.sums))

    def gram_of(kind: int) -> Matrix:
        return (model.moments.squared_error(kind=kind) if len(kinds) > 1 else model.error).gram

    used = np.array([(gram_of(kind) * inverse).sum() for kind in kinds])
    noises, noise = _noises(objective, model, point, used)
    if len(kinds) == 1:  # a smoothed table may have no residuals to tell its noise by
        noises[0] = noise = next((p.noise for p, _ in priors if p.measures_noise), noise)
    if len(kinds) == 1 and all(penalty.measures_noise for penalty, _ in priors):
        variances = noise * (inverse.diagonal() - _variance_of_pin(pin))  # the sum is noise * H
    else:
        assumed = max((p.noise for p, _ in priors), default=math.nan)
        noises[np.isnan(noises)] = assumed
        middle = sum(noises[kind] * gram_of(kind) for kind in kinds)
        for penalty, own in priors:
            middle += (noise if penalty.measures_noise and noise >= 0 else penalty.noise) * own.gram
        variances = factor.sandwich(middle)
    # Even for exact data they stay above 0, which is the mark of a coefficient that was held.
    errors = np.maximum(np.sqrt(abs(variances)), np.finfo(float).tiny)
    return np.where(factor.undetermined(), np.inf, errors)


def _noises(
    objective: Objective, model: Linearised, point: Point, used: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the noise of each kind, and their mean, which stands in where no point is to spare.

    `used` is how many coefficients each kind determines, in effect.
    """
    sets, places = objective.data.sets, [one.place for one in model.moments.sums]
    losses = np.array([sets[i].losses(point.errors[i])[k] for i, k in places])
    freedom = np.array([sets[i].count(sets[i].kinds[k]) for i, k in places]) - used
    if not (spare := freedom > 0.01).any():
        return np.full(len(places), math.nan), math.nan
    noises = losses / np.where(spare, freedom, 1)
    mean = float(np.average(noises, weights=spare * (abs(used) + 1e-9)))
    return np.where(spare, noises, mean), mean


def _pin_of_constants(unknowns: Unknowns, gram: Matrix) -> sparse.csr_array:
    """Return a Gram matrix that holds the mean of each table to which any constant can be added.

    Its errors are then those relative to its mean.
    """
    count, columns = len(unknowns.free), []
    moving = np.concatenate([unknowns.free, unknowns.tied])
    for grid in unknowns.grids:
        if np.isin(grid.places, moving).all():
            columns.append(np.isin(unknowns.free, grid.places))
    shifts = np.array(columns, float).reshape(-1, count).T
    sizes = gram.diagonal() @ shifts
    is_flat = np.sum(shifts * (gram @ shifts), axis=0) < 1e-10 * sizes
    pins = sparse.csr_array((shifts * np.sqrt(sizes) / shifts.sum(axis=0))[:, is_flat])
    return pins @ pins.T


def _variance_of_pin(pin: sparse.csr_array) -> np.ndarray:
    """Return what the pin itself adds to the diagonal of the inverse."""
    curvatures = pin.sum(axis=1) * np.diff(pin.indptr)
    return np.divide(1, curvatures, np.zeros_like(curvatures), where=curvatures > 0)
