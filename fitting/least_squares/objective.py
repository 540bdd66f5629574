"""The penalised loss as a function of the free coefficients, and its local quadratic model."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdih import InputError

from ..data.batches import Batch, Data
from .factor import Factor
from .moments import Moments, QuadraticForm, errors_and_rhs, sum_products, total
from .penalties import Penalty
from .slopes import Jacobian
from .unknowns import Unknowns


@dataclasses.dataclass(eq=False)
class Linearised:
    """The Gauss-Newton model of an objective, in the step from `x`. Exact for a linear style.

    Attributes:
        x: The free coefficients.
        moments: Of the derivatives of the predictions, and the errors.
        error: The loss.
        penalties: The share of each penalty.
        groups: See `Factor`.
    """

    x: np.ndarray
    moments: Moments
    error: QuadraticForm
    penalties: list[QuadraticForm]
    groups: np.ndarray

    @functools.cached_property
    def total(self) -> QuadraticForm:
        """The loss plus the penalties."""
        return total([self.error, *self.penalties])

    @functools.cached_property
    def factor(self) -> Factor:
        """That of `total`."""
        return Factor(self.total.gram, self.groups)

    @functools.cached_property
    def step(self) -> np.ndarray:
        """The step to the model's minimum."""
        return self.factor.solve(self.total.rhs)

    @property
    def gain(self) -> float:
        """How much that step lowers the model."""
        return float(self.total.rhs @ self.step)


class Point(NamedTuple):
    """An objective at the free coefficients `x`.

    Attributes:
        x: The free coefficients.
        errors: The data minus the predictions, for each data set and each of its kinds.
        loss: Their mean square, weighted.
        value: The loss plus the penalties; it may be NaN.
        rhs: Minus half its gradient.
    """

    x: np.ndarray
    errors: list[list[np.ndarray]]
    loss: float
    value: float
    rhs: np.ndarray


class Objective(NamedTuple):
    """What a fit minimises. Its derivatives come from the style's own formula, by autodiff."""

    data: Data
    unknowns: Unknowns
    penalties: tuple[Penalty, ...] = ()

    @np.errstate(all="ignore")
    def at(self, x: np.ndarray) -> Point:
        """Return the value and the slope at `x`."""
        errors, rhs = errors_and_rhs(self.data, *self._batches_and_jacobian(x))
        loss = sum(sum(one.losses(own)) for one, own in zip(self.data.sets, errors, strict=True))
        value = loss
        for model in self.models(x):
            value, rhs = value + model.value, rhs + model.rhs
        return Point(x, errors, loss, value, rhs)

    @np.errstate(all="ignore")
    def linearise(self, x: np.ndarray) -> Linearised:
        """Return the quadratic model at `x`."""
        moments = sum_products(self.data, *self._batches_and_jacobian(x))
        error = moments.squared_error()
        if not (np.isfinite(error.rhs).all() and np.isfinite(error.value)):
            raise InputError(
                "The potential or its derivatives are not finite on these data; "
                "start from other coefficients, or remove the points where the style is infinite."
            )
        return Linearised(x, moments, error, self.models(x), self.unknowns.groups)

    def models(self, x: np.ndarray) -> list[QuadraticForm]:
        """Return the model of each penalty at `x`."""
        return [penalty.model(self.unknowns, x) for penalty in self.penalties]

    def _batches_and_jacobian(self, x: np.ndarray) -> tuple[Iterator[Batch], Jacobian]:
        data = self.data
        return data.batches(self.unknowns.start.needs), Jacobian(self.unknowns, x, data.mesh)
