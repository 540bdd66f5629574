"""Sums of cosines of one angle, which styles write as `k * (1 + cos(n, phase))`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.coordinates import Angle
from ..pytree import AnyArray

# Up to this order, building cos(n x) from products is cheaper than calling a cosine.
_HIGHEST_ORDER = 8


class _Term(NamedTuple):
    amplitude: AnyArray | float
    multiplier: AnyArray | int
    phase: AnyArray | None


class Series(NamedTuple):
    """A sum of cosines, collected by order and ready to evaluate.

    Attributes:
        cosines: The coefficient of cos(n x) for each order n; order 0 is the constant.
        sines: The coefficient of sin(n x).
        others: The amplitude, multiplier and phase of terms with a fractional or large multiplier.
    """

    cosines: dict[int, Array]
    sines: dict[int, Array]
    others: list[tuple[Array, Array, AnyArray]]

    def at(self, angle: Angle) -> Array:
        """Return the sum at `angle`, which counts from 0 to 2 pi."""
        cos_n: list[Any] = [1, angle.cos]
        sin_n: list[Any] = [0, angle.sin]
        for _ in range(1, max(self.cosines, default=0)):
            cos_n.append(2 * angle.cos * cos_n[-1] - cos_n[-2])
            sin_n.append(2 * angle.cos * sin_n[-1] - sin_n[-2])
        parts = [a * cos_n[n] for n, a in self.cosines.items()]
        parts += [b * sin_n[n] for n, b in self.sines.items()]
        parts += [a * jnp.cos(n * angle.from_zero - phase) for a, n, phase in self.others]
        return sum(parts[1:], start=parts[0])


class CosineSum:
    """A sum of terms `amplitude * cos(multiplier * x - phase)` that is still being written."""

    __array_ufunc__ = None  # makes `numpy_array * self` call __rmul__

    def __init__(self, terms: list[_Term]) -> None:
        self.terms = terms

    def __add__(self, other: Any) -> "CosineSum":
        more = other.terms if isinstance(other, CosineSum) else [_Term(other, 0, None)]
        return CosineSum(self.terms + more)

    def __mul__(self, factor: AnyArray | float) -> "CosineSum":
        return CosineSum([term._replace(amplitude=factor * term.amplitude) for term in self.terms])

    def __rsub__(self, other: AnyArray | float) -> "CosineSum":
        return self * -1 + other

    __radd__ = __add__
    __rmul__ = __mul__

    def collect(self) -> Series:
        """Gather the terms by order. Each amplitude has the shape (types,) or is a number."""
        like = next(term.amplitude for term in self.terms if isinstance(term.amplitude, Array))
        series, zero = Series({}, {}, []), jnp.zeros_like(like)
        for amplitude, multiplier, phase in self.terms:
            multiplier = np.broadcast_to(multiplier, like.shape)
            orders = np.unique(abs(multiplier))
            if orders[-1] > _HIGHEST_ORDER or (orders % 1).any():
                phase = zero if phase is None else phase
                multiplier = jnp.asarray(multiplier.astype(like.dtype))
                series.others.append((zero + amplitude, multiplier, phase))
                continue
            for n in map(int, orders):
                share = amplitude * jnp.asarray((abs(multiplier) == n).astype(like.dtype))
                in_phase = share if phase is None else share * jnp.cos(phase)
                series.cosines[n] = series.cosines.get(n, 0) + in_phase
                if n and phase is not None:
                    sign = np.sign(multiplier).astype(like.dtype)
                    series.sines[n] = series.sines.get(n, 0) + share * sign * jnp.sin(phase)
        return series


def cos(multiplier: np.ndarray | int, phase: AnyArray | None = None) -> CosineSum:
    """Return the cosine of (multiplier * x - phase), for a multiplier and phase per type."""
    return CosineSum([_Term(1, multiplier, phase)])
