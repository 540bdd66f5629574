"""Elementary functions of vectors, which LLVM lacks.

Those that the built-in styles use are polynomials, worked out in float64 and good to a few units
in its last place. The others call the C library for each lane.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .vectors import Vector

IN_C_LIBRARY = (
    *("acos", "acosh", "asin", "asinh", "atan", "atanh", "cbrt", "cosh", "erf", "erfc", "exp2"),
    *("expm1", "log", "log1p", "log2", "pow", "sinh", "tan", "tanh"),
)

_TAN_PI_8 = math.sqrt(2) - 1
_ARCTAN: list[Any] = (  # (atan(t) - t) / t^3 in powers of t^2: the Taylor series, economised
    Polynomial([(-1) ** (n + 1) / (2 * n + 3) for n in range(24)])
    .convert(domain=[0, _TAN_PI_8**2], kind=Chebyshev)
    .truncate(11)
    .convert(kind=Polynomial)
    .coef.tolist()
)
_EXP = [1 / math.factorial(n) for n in range(1, 14)]  # (exp(t) - 1) / t
_SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11)]  # (sin(t) - t) / t^3, in t^2

# Each is a sum whose first terms have so few bits that their multiples are exact.
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10
_PI = 3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21


def _in_float64(function: Callable[..., Vector]) -> Callable[..., Vector]:
    @functools.wraps(function)
    def converted(*arguments: Vector) -> Vector:
        return function(*(x.astype(np.float64) for x in arguments)).astype(arguments[0].dtype)

    return converted


def from_c_library(name: str) -> Callable[..., Vector]:
    """Return one of the functions `IN_C_LIBRARY`."""

    @_in_float64
    def function(*arguments: Vector) -> Vector:
        code, lanes = arguments[0].code, zip(*(x.lanes() for x in arguments), strict=True)
        return code.of_lanes([code.call(name, "double", *x) for x in lanes], arguments[0].dtype)

    return function


def polynomial(coefficients: Sequence[Vector | float], t: Vector) -> Vector:
    """Return the sum of `coefficients[k] * t**k`, by Estrin's scheme, whose steps overlap."""
    terms = list(map(t.like, coefficients))
    while len(terms) > 1:
        pairs = [low + high * t for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, t = pairs + terms[2 * len(pairs) :], t * t
    return terms[0]


def _within(x: Vector, limit: float) -> Vector:
    return (x > limit).select(limit, (x < -limit).select(-limit, x))  # NaN stays


def _less_multiples(x: Vector, count: Vector, period: Sequence[float]) -> Vector:
    for part in period:
        x = x - count * part
    return x


@_in_float64
def exp(x: Vector) -> Vector:
    """Return e^x, as 2^n e^t with a small t."""
    x = _within(x, 1000)
    n = (x * (1 / math.log(2))).intrinsic("roundeven")
    t = _less_multiples(x, n, _LOG_2)
    half = (n * 0.5).intrinsic("floor")  # 2^n itself may be out of range
    return (t * polynomial(_EXP, t) + 1) * _power_of_two(half) * _power_of_two(n - half)


def _power_of_two(n: Vector) -> Vector:
    exponent = (n + (2.0**52 + 1023)).cast("bitcast", np.int64)  # in the last bits
    return exponent.binary("shl", 52).cast("bitcast", np.float64)


@_in_float64
def sin(x: Vector) -> Vector:
    """Return the sine. Beyond |x| = 1e6, its error is like that of `x` itself."""
    n = (x * (1 / math.pi)).intrinsic("roundeven")
    return _signed_sine(_less_multiples(x, n, _PI), n)


@_in_float64
def cos(x: Vector) -> Vector:
    """Return the cosine, as accurately as `sin`."""
    n = (x * (1 / math.pi) + 0.5).intrinsic("roundeven")
    return _signed_sine(_less_multiples(x, n - 0.5, _PI), n)


def _signed_sine(t: Vector, n: Vector) -> Vector:
    """Return (-1)^n sin t, for t up to pi / 2."""
    t = _within(t, 1.6)
    t = ((n * 0.5).intrinsic("floor") < n * 0.5).select(-t, t)
    # Round-off must not pass 1, or the arc cosine of a cosine would be NaN.
    return _within(t + t * (t * t) * polynomial(_SIN, t * t), 1)


@_in_float64
def atan2(y: Vector, x: Vector) -> Vector:
    """Return the angle of the point (x, y), from that to the nearest axis or diagonal."""
    is_steep = abs(y) > abs(x)
    low, high = is_steep.select(abs(x), abs(y)), is_steep.select(abs(y), abs(x))
    is_even = low.compare("eq", high)  # where two zeros or two infinities would give NaN
    is_diagonal = (low > high * _TAN_PI_8) | is_even & (low > 0)
    t = is_diagonal.select(low - high, low) / is_diagonal.select(low + high, high)
    t = is_even.select(0, t)
    angle = t + t * (t * t) * polynomial(_ARCTAN, t * t)
    angle = is_diagonal.select(angle + math.pi / 4, angle)
    angle = is_steep.select(-angle + math.pi / 2, angle)
    angle = (x.cast("bitcast", np.int64) < 0).select(-angle + math.pi, angle)
    return angle.intrinsic("copysign", y)


@_in_float64
def remainder(x: Vector, y: Vector) -> Vector:
    """Return C's `fmod`, exactly while x / y is less than 2^53."""
    size, period = abs(x), abs(y)
    rest = (-(size / period).intrinsic("floor")).intrinsic("fma", period, size)
    rest = (rest < 0).select(rest + period, rest)  # the quotient was rounded up
    return (size < period).select(x, rest.intrinsic("copysign", x))
