"""Recipes for the styles that are a single well."""

import math
from typing import Any

import numpy as np
from scipy import sparse

import jaxdih
from jaxdih import Potential

from ..least_squares.factor import Factor, Matrix, dense
from ..search.harmonics import Harmonics
from .recipe import Recipe, Request, Start, principal

_ORDERS = np.arange(1, 25)


class CosineShiftExpRecipe(Recipe):
    """A grid of theta0 and a.

    Negative a needs no grid, as it is positive a with a negative depth on the opposite side.
    """

    style = jaxdih.CosineShiftExp
    linear, phases = ("u_min",), ("theta0",)
    refitted = ("u_min", "a")
    always_customary = True

    def start(self, request: Request) -> Start:
        from scipy.special import ive

        a = np.geomspace(0.1, 150, 30)[:, None]
        shapes = 2 * ive(_ORDERS, a / 2) / np.expm1(-a)  # the Fourier series of a well of depth 1
        depth, shape, theta0 = _best_wells(request, shapes, either_sign=True)
        return Start(self.customary(jaxdih.CosineShiftExp(depth, theta0, a[shape, 0])))

    def customary(self, part: Any) -> Potential:
        """A peak is a well on the opposite side, with the opposite a."""
        sign = np.where(part.u_min < 0, -1, 1)
        theta0 = principal(part.theta0 + math.pi * (sign < 0))
        return jaxdih.CosineShiftExp(sign * part.u_min, theta0, sign * part.a)


class QuadraticRecipe(Recipe):
    """A grid of phi0, with k of 0 or more, as LAMMPS requires."""

    style = jaxdih.Quadratic
    linear, phases = ("k",), ("phi0",)
    has_walls = True

    def start(self, request: Request) -> Start:
        shape = 4 * (-1.0) ** _ORDERS / _ORDERS**2  # the Fourier series of x^2 from -pi to pi
        k, _, phi0 = _best_wells(request, shape[None], either_sign=False)
        return Start(jaxdih.Quadratic(k, phi0))

    def customary(self, part: Any) -> Potential:
        return jaxdih.Quadratic(part.k, principal(part.phi0))


class CosineSquaredRestrictedRecipe(Recipe):
    """It is infinite for a flat dihedral, so no series of waves can start it."""

    style = jaxdih.CosineSquaredRestricted
    linear = ("k",)
    initial = None
    has_poles = has_walls = True


def _best_wells(
    request: Request, shapes: np.ndarray, *, either_sign: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Try every shape at every centre, for each type in turn; the depths are then linear.

    Args:
        request: The data.
        shapes: For each candidate, the amplitudes of cos n(phi - centre) for n in `_ORDERS`.
        either_sign: Whether a depth may be negative.

    Returns:
        Each type's depth, the index of its shape, and its centre.
    """
    centres = np.radians(np.arange(0.0, 360, 180 if request.form.symmetric else 2))
    phases = centres[:, None] * _ORDERS
    waves = shapes[:, None, :, None] * np.stack([np.cos(phases), np.sin(phases)], axis=-1)
    wells = np.pad(waves.reshape(-1, 2 * len(_ORDERS)), ((0, 0), (1, 0)))
    harmonics = Harmonics.of(request.data, request.types, (len(_ORDERS), 0, 0))
    gram, rhs, _ = harmonics.moments.squared_error()
    count, width = len(request.types), wells.shape[1]
    floor = 1e-9 * (gram.diagonal().sum() or 1) / count

    # Until its turn comes, a type may take any shape, so that it does not mislead the others.
    bases = [np.eye(width)] * count
    chosen = np.zeros(count, int)
    for type in list(range(count)) * (3 if count > 1 else 1):
        own_gram, own_rhs = _given_the_others(gram, rhs, bases, type)
        overlaps, curvatures = wells @ own_rhs, np.sum(wells @ own_gram * wells, axis=1)
        overlaps = overlaps if either_sign else np.maximum(overlaps, 0)
        chosen[type] = np.argmax(overlaps**2 / (abs(curvatures) + floor))
        bases[type] = wells[chosen[type], :, None]
    basis = sparse.block_diag(list(map(sparse.coo_array, bases)), format="csr")
    depths = Factor(basis.T @ gram @ basis).solve(basis.T @ rhs)
    shape, centre = np.divmod(chosen, len(centres))
    return request.spread(depths), request.spread(shape), request.spread(centres[centre])


def _given_the_others(
    gram: Matrix, rhs: np.ndarray, bases: list[np.ndarray], type: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return one type's Gram matrix and rhs when the others adapt within their `bases`."""
    width = len(bases[0])
    own = slice(type * width, (type + 1) * width)
    own_gram = dense(gram[own, own])
    if len(bases) == 1:
        return own_gram, rhs[own]
    blocks = [basis[:, :0] if other == type else basis for other, basis in enumerate(bases)]
    others = sparse.block_diag(list(map(sparse.coo_array, blocks)), format="csr")
    factor = Factor(others.T @ gram @ others, damping=1e-11)
    overlap = dense(others.T @ gram[:, own])
    response = factor.inverse_times(overlap).T
    return own_gram - response @ overlap, rhs[own] - response @ (others.T @ rhs)
