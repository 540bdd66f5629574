"""Periodic boxes, and the shortest image of a bond in one."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..core.arrays import is_traced, real_array, require, where
from ..errors import InputError
from ..pytree import AnyArray
from .geometry import combine, cross, dot, inverse_length

#: Maps the positions of the heads and the tails of bonds, each (bonds, 3), to the bond vectors.
Displacement = Callable[[Array, Array], Array]


def checked_box(box: Any) -> AnyArray | None:
    """Return `box` as an array, or None. Its values can be checked only if they are not traced."""
    if box is None:
        return None
    box = real_array(box, "box")
    if box.shape not in ((), (3,), (3, 3)):
        raise InputError(
            f"box has shape {box.shape}; pass None, one length, three lengths, "
            "or a 3 x 3 matrix whose columns are the cell vectors."
        )
    if not is_traced(box):
        cell = np.asarray(box)
        if cell.ndim < 2:
            require(cell >= 0, cell, "box", "use a positive length, or 0 for an open direction")
        elif np.linalg.matrix_rank(cell) < np.count_nonzero(cell.any(axis=0)):
            raise InputError(
                f"The columns of box {cell.tolist()} are not independent; "
                "give cell vectors as columns, with a column of zeros for an open direction."
            )
    return box


def minimum_image(bonds: Array, box: Array | None) -> Array:
    """Return the image of each bond, shape (bonds, 3), that lies within half a cell of zero.

    This is the shortest image of any bond shorter than half the cell's smallest width. There are
    no matrix products here, because accelerators round those to fewer digits.
    """
    if box is None:
        return bonds
    box = box.astype(bonds.dtype)
    if box.ndim < 2:
        lengths = jnp.broadcast_to(box, (1, 3))
        fixed = lax.stop_gradient(lengths)
        inverse = where(fixed == 0, 0.0, 1 / fixed)
        return bonds - lengths * _nearest(bonds * inverse)
    cells = [_nearest(dot(tuple(bonds.T), row)) for row in _reciprocal(lax.stop_gradient(box))]
    for count, vector in zip(cells, box.T, strict=True):
        bonds = bonds - count[:, None] * vector[None]
    return bonds


def _nearest(fractions: Array) -> Array:
    return lax.stop_gradient(jnp.round(fractions))


def _reciprocal(box: Array) -> list[tuple[Array, ...]]:
    """Return the rows of the pseudo-inverse of `box`, whose open directions are zero columns."""
    scales = [inverse_length(tuple(column)) for column in box.T]
    units = [tuple(column * scale) for column, scale in zip(box.T, scales, strict=True)]
    # With ones on its diagonal, the matrix of cosines is invertible in spite of zero columns.
    one = jnp.ones_like(scales[0])
    cosines = [tuple(one if u is v else dot(u, v) for v in units) for u in units]
    cofactors = [cross(cosines[i - 2], cosines[i - 1]) for i in range(3)]
    determinant = dot(cosines[0], cofactors[0])
    rows = [combine(*zip(row, units, strict=True)) for row in cofactors]
    return [
        tuple(x * scale / determinant for x in row) for row, scale in zip(rows, scales, strict=True)
    ]
