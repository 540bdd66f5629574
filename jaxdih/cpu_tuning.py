"""Work-arounds for XLA's CPU back end. Other devices get the plain operations.

They change speed alone. They depend on how XLA compiles, so run the benchmark after a change here
or an upgrade of JAX.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

from .arrays import where
from .pytree import PyTree
from .spline import polynomial


def pin(values: PyTree) -> PyTree:
    """Return `values`, and make the compiler store them once.

    XLA gives each output its own loop, and copies into that loop every cheap operation that leads
    to it. It does not copy a division. So this divides by a 1 that XLA cannot see through, but
    that LLVM can, which removes the division later on.
    """
    return jax.tree.map(_pin, values)


@jax.jit
def _ones(like: Array) -> Array:
    def disguised(like: Array) -> Array:
        return ((like > 0).astype(np.int32) | np.int32(1)).astype(like.dtype)

    return lax.platform_dependent(lax.stop_gradient(like), cpu=disguised, default=jnp.ones_like)


@jax.custom_jvp
def _pin(value: Array) -> Array:
    return value / _ones(value)


_pin.defjvps(lambda tangent, pinned, _: tangent / _ones(pinned))


def join(rows: list[list[Array]]) -> Array:
    """Return a matrix in which each row is the given arrays end to end, followed by one zero.

    XLA does not vectorise a concatenation, nor anything fused into it. It does vectorise updates
    in place.
    """
    flat = [[part.ravel() for part in row] for row in rows]

    def concatenated(rows: list[list[Array]]) -> Array:
        return jnp.stack([jnp.concatenate([*row, jnp.zeros_like(row[0][:1])]) for row in rows])

    def in_place(rows: list[list[Array]]) -> Array:
        size = rows[0][0].size
        matrix = jnp.zeros((len(rows), len(rows[0]) * size + 1), rows[0][0].dtype)
        for i, row in enumerate(rows):
            for j, part in enumerate(row):
                matrix = lax.dynamic_update_slice(matrix, part[None], (i, j * size))
        return matrix

    return lax.platform_dependent(flat, cpu=in_place, default=concatenated)


def map_tiles(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Map `function` over a leading axis of tiles.

    A CPU takes one tile at a time, so that the temporaries stay in its cache. An accelerator takes
    them all at once.
    """
    if len(jax.tree.leaves(arguments)[0]) == 1:
        result = function(*jax.tree.map(lambda leaf: leaf[0], arguments))
        return jax.tree.map(lambda leaf: leaf[None], result)
    # In reverse mode, recomputing a tile is quicker than fetching its temporaries from memory.
    recomputed = jax.checkpoint(function, prevent_cse=False)
    return lax.platform_dependent(
        arguments,
        cpu=lambda arguments: lax.map(lambda tile: recomputed(*tile), arguments),
        default=lambda arguments: jax.vmap(recomputed)(*arguments),
    )


# XLA calls the C library for each element of an arctangent or a float64 cosine. Polynomials are
# vectorised, and as accurate.

_TAN_PI_8 = math.sqrt(2) - 1
_ARCTAN: list[Any] = (  # (atan(t) - t) / t^3 in powers of t^2: the Taylor series, economised
    Polynomial([(-1) ** (n + 1) / (2 * n + 3) for n in range(24)])
    .convert(domain=[0, _TAN_PI_8**2], kind=Chebyshev)
    .truncate(11)
    .convert(kind=Polynomial)
    .coef.tolist()
)
_COS = [(-1) ** n / math.factorial(2 * n) for n in range(12)]


@jax.custom_jvp
def arctan2(y: Array, x: Array) -> Array:
    """Return the angle of the point (x, y) in (-pi, pi]. The point must not be the origin."""
    return lax.platform_dependent(y, x, cpu=_polynomial_arctan2, default=_plain_arctan2)


@arctan2.defjvp
def _arctan2_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (y, x), (dy, dx) = primals, tangents
    return arctan2(y, x), (x * dy - y * dx) / (x * x + y * y)


def _plain_arctan2(y: Array, x: Array) -> Array:
    return jnp.arctan2(where(y == 0, 0.0, y), x)  # a negative zero would give -pi


def _polynomial_arctan2(y: Array, x: Array) -> Array:
    small, large = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    far = small > _TAN_PI_8 * large  # then measure from the diagonal
    t = where(far, small - large, small) / where(far, small + large, large)
    angle = t + t**3 * polynomial(_ARCTAN, t * t)
    angle = where(far, angle + math.pi / 4, angle)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = where(x < 0, math.pi - angle, angle)
    return where(y < 0, -angle, angle)


@jax.custom_jvp
def cos(x: Array) -> Array:
    """Return the cosine, with an absolute error like that of `x` itself."""
    if x.dtype != np.float64:
        return jnp.cos(x)
    return lax.platform_dependent(x, cpu=_polynomial_cos, default=jnp.cos)


cos.defjvps(lambda dx, _, x: cos(x + math.pi / 2) * dx)


def _polynomial_cos(x: Array) -> Array:
    half_turns = jnp.round(x * (1 / math.pi))
    value = polynomial(_COS, (x - half_turns * math.pi) ** 2)
    return where(half_turns == 2 * jnp.round(half_turns * 0.5), value, -value)
