"""The data in terms of products of sines and cosines, which is all that the searches see."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxdih import InputError
from jaxdih.core import interpolation
from jaxdih.core.coordinates import Needs

from ..data.batches import Data
from ..least_squares.factor import MOST_COUPLED, dense
from ..least_squares.moments import Moments, QuadraticForm, sum_products
from ..least_squares.slopes import Columns

_SAME_ANGLE = math.radians(0.05)
_BATCH_NUMBERS = 2**21


class Harmonics(NamedTuple):
    """The moments of the products of (1, cos x, sin x, cos 2x, sin 2x, ...) for each angle x.

    Attributes:
        moments: With a column for each (type, function of phi, of theta1, of theta2).
        shape: The lengths of those four axes.
        observations: How many numbers the data hold.
    """

    moments: Moments
    shape: tuple[int, ...]
    observations: int

    @classmethod
    def of(cls, data: Data, types: np.ndarray, highest: tuple[int, ...]) -> "Harmonics":
        """Expand the data, for the sorted `types`, up to each angle's `highest` multiplicity."""
        shape = (len(types), *(2 * n + 1 for n in highest))
        if any(highest[1:]) and math.prod(shape) > MOST_COUPLED:
            raise InputError(
                f"The data have {len(types)} types, and the search for this style takes "
                f"{MOST_COUPLED // math.prod(shape[1:])}; choose some with types, or pass a start."
            )
        needs = Needs.BOND_ANGLES if any(highest[1:]) else Needs.PHI
        batches = data.batches(needs, min(_BATCH_NUMBERS // math.prod(shape[1:]), 2**14))
        return cls(sum_products(data, batches, _Waves(types, shape)), shape, data.size)

    @property
    def highest(self) -> np.ndarray:
        """The highest multiplicity of each angle."""
        return np.array(self.shape[1:]) // 2

    def squared_error(self, without: int | None = None) -> QuadraticForm:
        """Return the loss in the columns' coefficients, on all the data or without one fold."""
        error = self.moments.squared_error(without)
        return error._replace(gram=dense(error.gram))


class _Waves(Columns):
    def __init__(self, types: np.ndarray, shape: tuple[int, ...]) -> None:
        self._types, self._widths, self.count = types, shape[1:], math.prod(shape)

    def evaluate(
        self, types: np.ndarray, coordinates: np.ndarray, derivatives: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        waves, slopes = zip(*map(_waves, coordinates.T, self._widths), strict=False)
        rows = [waves] + [(*waves[:a], slopes[a], *waves[a + 1 :]) for a in range(derivatives)]
        outer = functools.partial(np.einsum, "ni,nj,nk->nijk")
        products = np.stack([outer(*row).reshape(len(types), -1) for row in rows], axis=1)
        products[~np.isin(types, self._types)] = 0
        first = np.searchsorted(self._types[:-1], types) * products.shape[2]
        which = (first[:, None] + np.arange(products.shape[2])).astype(np.int32)
        return np.zeros(products.shape[:2]), products, which


def _waves(angles: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first `width` of (1, cos x, sin x, cos 2x, ...), and their derivatives."""
    n = (np.arange(width) + 1) // 2
    turns = np.exp(1j * angles)[:, None] ** n
    turns[:, 2::2] *= -1j  # whose real part is then the sine
    return turns.real, -n * turns.imag


def resolved(angles: np.ndarray, limits: tuple[int, int, int]) -> tuple[int, ...]:
    """Return the highest multiplicities, up to `limits`, that `angles` (n, 3) can tell apart."""
    highest = []
    for values, limit in zip(np.sort(angles % (2 * math.pi), axis=0).T, limits, strict=True):
        gaps = interpolation.gaps(values)
        crowded = gaps[gaps <= _SAME_ANGLE].sum() // _SAME_ANGLE
        distinct = np.count_nonzero(gaps > _SAME_ANGLE) + int(crowded) // 2
        highest.append(min(limit, int(distinct) // 2))
    return max(highest[0], 1), *highest[1:]
