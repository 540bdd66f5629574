"""The recipe for `spherical`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxdih
from jaxdih import InputError

from ..least_squares.factor import Factor
from ..least_squares.penalties import Penalty
from ..search.terms import Form
from .recipe import Masks, Recipe, Request, Start, Ties, nearest, padding

_HIGHEST = 6, 3, 3


class TermSize(Penalty):
    """The mean square of each term over whole turns of all three angles.

    It keeps terms from cancelling within the data and exploding outside them.
    """

    is_prior = False

    def residuals(self, potential: Any, start: Any) -> Array:
        """Return the root mean square of each term."""
        squares = jnp.where(potential.multiplier == 0, 1.0, potential.offset**2 + 0.5)
        return potential.amplitude * jnp.sqrt(squares.prod(axis=-1))


class SphericalRecipe(Recipe):
    """The search chooses K up to 6, and L and M up to 3."""

    style = jaxdih.Spherical
    linear = ("amplitude",)
    terms = range(1, 25)
    options = ("regular",)
    widest_gap = 120
    is_joint = True
    scale_each = True  # its offsets range over many powers of ten

    def start(self, request: Request) -> Start:
        if request.fixed:
            raise InputError("The search chooses all of spherical; give a start to fix any of it.")
        (_, multipliers, factors), ridge = request.search(_HIGHEST)
        scales, shifts, offsets = _in_lammps_form(multipliers, factors)
        potential = jaxdih.Spherical(scales.prod(axis=-1), multipliers, shifts, offsets)
        return Start(potential, (TermSize(ridge),))

    def least_error(self, request: Request) -> float:
        """That of any sum of the products of waves that the search combines."""
        error = request.harmonics(_HIGHEST).squared_error()
        return error.at(Factor(error.gram).solve(error.rhs))

    def redundant(self, part: Any, held: Any) -> Masks:
        """A constant factor repeats C, and the constant of a lone wave repeats the fit's offset."""
        neutral = part.multiplier == 0
        lone = neutral.sum(axis=-1, keepdims=True) == 2
        return {
            "amplitude": padding(part, "amplitude") | neutral.all(axis=-1),
            "shift": padding(part, "shift") | neutral,
            "offset": padding(part, "offset") | neutral | lone,
        }

    def ties(self, part: Any, form: Form) -> Ties:
        """Symmetric: K a is a multiple of pi. Regular: v = cos L(pi - b), and w likewise."""
        n, ties = part.multiplier, {}
        is_phi = np.array([True, False, False])
        if form.symmetric:
            ties["shift"] = is_phi & (n != 0), nearest(part.shift, np.pi / np.where(n == 0, 1, n))
        if form.regular:
            vanishes = ~is_phi & (n[..., :1] != 0) & ~padding(part, "offset")
            ties["offset"] = vanishes & (n != 0), jnp.cos(n * (np.pi - part.shift))
        return ties

    def is_guess(self, errors: Any) -> bool:
        return errors.shift[..., 0].any()


def _in_lammps_form(n: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the scale, the shift and the offset of each factor.

        c0 + c1 cos nx + c2 sin nx = scale [offset - cos n(x - shift)]

    Comparing the two sides gives

        scale cos(n shift) = -c1,    scale sin(n shift) = -c2,    scale offset = c0

    which leaves the sign of the scale free. It takes that of c0, so that no offset is negative.
    Two cases differ:

    - For n = 0 the factor is the neutral "0 0 2", which is 1, and the scale is c0.
    - If a term has only one wave, its c0 is a mere constant, which the fit's offset stands for.
      The offset is then 1, and the sign makes the product of the scales positive.
    """
    c0, c1, c2 = np.moveaxis(factors, -1, 0)
    neutral = n == 0
    lone = neutral.sum(axis=-1, keepdims=True) == 2
    sign = np.where(c0 < 0, -1.0, 1.0)
    sign_of_constants = np.where(neutral, sign, 1).prod(axis=-1, keepdims=True)
    sign = np.where(lone, sign_of_constants, sign)
    scale = sign * np.hypot(c1, c2)
    shift = np.arctan2(-sign * c2, -sign * c1) / np.maximum(n, 1)
    offset = np.divide(c0, scale, np.ones_like(c0), where=(scale != 0) & ~lone)
    return np.where(neutral, c0, scale), np.where(neutral, 0, shift), np.where(neutral, 2, offset)
