"""Local improvement of a sum of products of waves. See `terms` for the formula.

The loss is a quadratic, value - 2 p.c + c'Gc, in the coefficients c of the columns of `Harmonics`.
A term touches 27 of those. With two angles' factors held, the third's are one linear solve for all
terms at once, and trying another multiplicity costs one more.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..least_squares.minimise import levenberg_marquardt
from ..least_squares.moments import QuadraticForm
from .terms import MEAN_SQUARES, Form, Terms, slots

#: Squared errors below this share of the data's variance are lost in the moments' round-off.
RESOLUTION = 1e-12
#: A term is expected to be at most about this many times the data's spread, over all angles.
_EXPECTED_SIZE = 30.0
_PRODUCT_MEAN_SQUARES = functools.reduce(np.kron, [MEAN_SQUARES] * 3)


class _Measured(NamedTuple):
    terms: Terms
    products: np.ndarray
    loss: float


class Landscape:
    """The score of any `Terms` on some data, and two ways downhill.

    The score is the logarithm of the squared error plus charges for the terms' size and number of
    coefficients. The charges thus weigh less as the fit improves, and nothing on exact data.

    Args:
        error: The squared error in the coefficients of `Harmonics`.
        shape: See `Harmonics`.
        observations: How many numbers the data hold.
        form: What the terms must obey.
    """

    def __init__(
        self, error: QuadraticForm, shape: tuple[int, ...], observations: int, form: Form
    ) -> None:
        self.error, self.shape, self.observations, self.form = error, shape, observations, form
        self.variance = error.value or 1.0
        self._size_charge = 1 / (observations * _EXPECTED_SIZE**2 * self.variance)
        self._jitter = 1e-14 * (error.gram.diagonal().max() or 1.0)
        self._strides = np.cumprod((1, *shape[:0:-1]))[::-1]

    def coefficients(self, terms: Terms) -> np.ndarray:
        """Return the sum as coefficients of `Harmonics`."""
        return np.bincount(self._columns(terms).ravel(), terms.products(), len(self.error.rhs))

    def squared_error(self, terms: Terms) -> float:
        """Return the loss, which is never taken to be below the resolution."""
        return self._loss(*self._restricted(terms), terms.products())

    def ridge(self, terms: Terms) -> float:
        """Return the weight of the terms' mean square beside the loss, near `terms`."""
        return self._size_charge * self.squared_error(terms)

    def score(self, terms: Terms) -> float:
        """Return what the search minimises."""
        products = terms.products()
        fit = self._fit_score(self._loss(*self._restricted(terms), products), products)
        return fit + float(self._complexity(terms.multipliers).sum())

    def sweep(self, terms: Terms, *, choose: bool = True) -> Terms:
        """Solve for each angle's factors in turn, and if `choose`, for their multiplicities."""
        ridge = self.ridge(terms) + self._jitter
        for angle in np.flatnonzero(np.array(self.shape[1:]) > 1).tolist():
            terms = self._solve_angle(terms, angle, ridge, choose)
        return terms

    def refine(self, terms: Terms, steps: int, tolerance: float = 1e-5) -> Terms:
        """Take Levenberg-Marquardt steps in all factors, until the score gains < `tolerance`."""
        gram, rhs = self._restricted(terms)
        mean_squares = np.tile(_PRODUCT_MEAN_SQUARES, len(terms.types))
        bases = _block_diagonal(self.form.bases(terms.multipliers).reshape(-1, 3, 3))
        used = np.flatnonzero(bases.any(axis=0))
        basis, factor = bases[:, used], used // 3
        same_factor = factor[:, None] == factor

        def measured(terms: Terms) -> _Measured:
            products = terms.products()
            return _Measured(terms, products, self._loss(gram, rhs, products))

        def steps_from(at: _Measured) -> Callable[[float], _Measured]:
            ridged = gram + np.diag((self._size_charge * at.loss + self._jitter) * mean_squares)
            jacobian = _block_diagonal(at.terms.jacobian().reshape(-1, 27, 9)) @ basis
            curvature = jacobian.T @ ridged @ jacobian
            descent = (rhs - ridged @ at.products) @ jacobian
            # Damping by whole factors is blind to how alike 1, cos and sin are on a narrow range.
            metric = curvature * same_factor + np.diag(1e-10 * curvature.diagonal() + 1e-300)

            def step(damping: float) -> _Measured:
                change = basis @ np.linalg.solve(curvature + max(damping, 1e-10) * metric, descent)
                return measured(terms._replace(factors=at.terms.factors + change.reshape(-1, 3, 3)))

            return step

        states = levenberg_marquardt(
            measured(terms), lambda at: self._fit_score(at.loss, at.products), steps_from, tolerance
        )
        return [terms, *(at.terms for at, _ in itertools.islice(states, steps))][-1]

    def _solve_angle(self, terms: Terms, angle: int, ridge: float, choose: bool) -> Terms:
        """Hold the other two angles' factors, scaled to a mean square of 1, and solve for these."""
        sizes = np.sqrt(terms.factors**2 @ MEAN_SQUARES)[..., None]
        any_allowed = self.form.bases(terms.multipliers) @ [1.0, 1.0, 0.0]
        factors = np.where(sizes > 0, terms.factors / (sizes + 1e-300), any_allowed)
        error = self._in_one_angle(terms._replace(factors=factors), angle)
        multipliers = terms.multipliers
        for term in range(len(multipliers) if choose else 1):
            others = self._alternatives(terms, multipliers, term, angle) if choose else []
            options = [multipliers, *others]
            multipliers, factors[:, angle] = self._best(error, np.array(options), angle, ridge)
        return Terms(terms.types, multipliers, factors)

    def _in_one_angle(self, terms: Terms, angle: int) -> QuadraticForm:
        """Return the loss in y[t, w], the amount of wave w of this angle in term t's factor.

        With held[t, m] the nine products of the other two factors, and C[t, w, m] their columns:

            gram[t, w, s, v] = sum over m, n of held[t, m] G[C[t, w, m], C[s, v, n]] held[s, n]
            rhs[t, w]       = sum over m of held[t, m] p[C[t, w, m]]
        """
        count, width = len(terms.types), self.shape[1 + angle]
        others = np.delete(terms.factors, angle, axis=1).swapaxes(0, 1)
        held = np.einsum("ti,tj->tij", *others).reshape(count, 9)
        with_constant = self._columns(terms).take(0, axis=1 + angle).reshape(count, 1, 9)
        columns = with_constant + self._strides[1 + angle] * np.arange(width)[:, None]
        left = (held[:, None, None] @ self.error.gram[columns])[:, :, 0]  # the sum over m
        gram = np.einsum("twsvn,sn->twsv", left[:, :, columns], held)
        rhs = np.einsum("twm,tm->tw", self.error.rhs[columns], held)
        return QuadraticForm(gram.reshape(rhs.size, -1), rhs.ravel(), self.error.value)

    def _alternatives(
        self, terms: Terms, multipliers: np.ndarray, term: int, angle: int
    ) -> list[np.ndarray]:
        """Return the multiplicities that differ from these in one term's factor for one angle."""
        if self.form.regular and angle == 0 and not multipliers[term, 0]:
            return []  # its held factors do not vanish at a straight angle, so it cannot twist
        options = []
        for n in range(self.shape[1 + angle] // 2 + 1):
            option = multipliers.copy()
            option[term, angle] = n
            if n != multipliers[term, angle] and self.form.allows(terms.types, option, term):
                options.append(option)
        return options

    def _best(
        self, error: QuadraticForm, options: np.ndarray, angle: int, ridge: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the best of the `options` for the multiplicities, and its factors for `angle`.

        For each option, the factors are B z, where B' (gram + ridge) B z = B' rhs.
        """
        count, width = options.shape[1], self.shape[1 + angle]
        waves = slots(options[..., angle]) + width * np.arange(count)[:, None]
        waves = waves.reshape(len(options), -1)
        basis = _block_diagonal(self.form.bases(options)[:, :, angle])
        ridged = error.gram[waves[:, :, None], waves[:, None]]
        ridged += np.diag(np.tile(ridge * MEAN_SQUARES, count))
        unused = np.eye(3 * count) * ~basis.any(axis=1, keepdims=True)
        sides = error.rhs[waves][..., None]
        factors = basis @ np.linalg.solve(basis.mT @ ridged @ basis + unused, basis.mT @ sides)
        losses = np.maximum(error.value - np.sum(sides * factors, axis=(1, 2)), 0)
        scores = np.log(losses + RESOLUTION * self.variance)
        best = np.argmin(scores + self._complexity(options[..., angle]).sum(axis=1))
        return options[best], factors[best].reshape(count, 3)

    def _columns(self, terms: Terms) -> np.ndarray:
        """Return the column of each of `terms.products()`, shape (terms, 3, 3, 3)."""
        i, j, k = (slots(terms.multipliers) * self._strides[1:, None]).swapaxes(0, 1)
        i = i + terms.types[:, None] * self._strides[0]
        return i[:, :, None, None] + j[:, None, :, None] + k[:, None, None, :]

    def _restricted(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        columns = self._columns(terms).ravel()
        return self.error.gram[columns[:, None], columns], self.error.rhs[columns]

    def _loss(self, gram: np.ndarray, rhs: np.ndarray, products: np.ndarray) -> float:
        loss = self.error.value + products @ (gram @ products - 2 * rhs)
        return max(loss, 0.0) + RESOLUTION * self.variance

    def _fit_score(self, loss: float, products: np.ndarray) -> float:
        size = np.sum(products.reshape(-1, 27) ** 2 @ _PRODUCT_MEAN_SQUARES)
        return math.log(loss) + self._size_charge * size

    def _complexity(self, multipliers: np.ndarray) -> np.ndarray:
        """Charge for a wave's two coefficients as BIC does, and break ties towards slow waves."""
        coefficients = 2 * math.log(self.observations) / self.observations
        return (multipliers > 0) * coefficients + multipliers * 1e-4


def _block_diagonal(blocks: np.ndarray) -> np.ndarray:
    """Join blocks of shape (..., count, rows, columns) along the diagonal of a matrix."""
    *batch, count, rows, columns = blocks.shape
    joined = blocks[..., None, :] * np.eye(count)[:, None, :, None]
    return joined.reshape(*batch, count * rows, count * columns)
