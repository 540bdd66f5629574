"""What a fit adds to the loss to keep a potential tame where the data say little."""

import dataclasses
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg, sparse

from jaxdih import Potential
from jaxdih.pytree import Node, static

from .factor import Factor, dense
from .moments import QuadraticForm, total
from .slopes import energies_in_jax
from .unknowns import Unknowns, join, ranks, within

_PRIOR_POINTS = 360
# A coarse scan of a threefold rotor zigzags like noise. To call all of the data noise therefore
# takes this much evidence, as twice the logarithm of the odds.
_EVIDENCE_OF_NOISE = 20
_MOST_TOGETHER = 150  # unknowns; beyond these, the smoothing takes the types one at a time


class Penalty(Node):
    """Adds `strength` times the sum of the squared `residuals` to the loss.

    Attributes:
        strength: A number.
        noise: The variance of the data's errors, in the loss's terms, that `strength` assumes.
        is_prior: Whether it stands for prior knowledge, which can determine a coefficient and
            bounds its error. A mere ridge does not.
        measures_noise: Whether `noise` was estimated from the data.
    """

    is_prior: ClassVar[bool] = True
    measures_noise: ClassVar[bool] = False
    strength: float
    noise: float = dataclasses.field(default=0.0, kw_only=True)

    def residuals(self, potential: Potential, start: Potential) -> Array:
        """Return the numbers that should be small, shape (types, n). A row is one type's alone."""
        raise NotImplementedError

    def __call__(self, potential: Potential, start: Potential) -> Array:
        """Return the penalty."""
        return self.strength * jnp.sum(self.residuals(potential, start) ** 2)

    def model(self, unknowns: Unknowns, x: np.ndarray) -> QuadraticForm:
        """Return the penalty's Gauss-Newton model, in the step from the unknowns `x`."""
        types = unknowns.types()
        colours = ranks(types)
        seeds = np.eye(colours.max() + 1)[:, colours]
        residuals, slopes = jax.device_get(_residuals_and_slopes(self, unknowns, x, seeds))
        # For each type, the unknown that each colour moves; the one past the end stands for none.
        which = np.full((len(residuals) + 1, len(seeds)), len(x))
        which[types, colours] = np.arange(len(x))
        which = np.minimum(which[:-1], which[-1])
        rows, columns = np.broadcast_arrays(which[:, :, None], which[:, None])
        entries = (slopes @ slopes.mT).ravel(), (rows.ravel(), columns.ravel())
        gram = sparse.csr_array(entries, (len(x) + 1,) * 2)[:-1, :-1]
        rhs = np.bincount(which.ravel(), -(slopes @ residuals[..., None]).ravel(), len(x) + 1)
        return QuadraticForm(gram, rhs[:-1], np.sum(residuals**2)).times(self.strength)


@jax.jit
def _residuals_and_slopes(
    penalty: Penalty, unknowns: Unknowns, x: Array, seeds: Array
) -> tuple[Array, Array]:
    def residuals(x: np.ndarray) -> Array:
        return penalty.residuals(unknowns.potential(x), unknowns.start)

    return jax.vmap(lambda seed: jax.jvp(residuals, (x,), (seed,)), out_axes=(None, 1))(seeds)


class Roughness(Penalty):
    """The mean squared second derivative of what the fit adds to each table.

    Attributes:
        parts: Which of `within(potential)` are tables.
    """

    measures_noise = True
    parts: tuple[int, ...] = static()

    def residuals(self, potential: Potential, start: Potential) -> Array:
        """Return the second differences of the change."""
        bends = []
        for part in self.parts:
            (table, types), (original, _) = within(potential)[part], within(start)[part]
            change = (join(table) - join(original)).reshape(len(types), -1)
            points = change.shape[1]
            bend = jnp.roll(change, 1, axis=1) - 2 * change + jnp.roll(change, -1, axis=1)
            bend *= (points / (2 * math.pi)) ** 2 / math.sqrt(points)
            bends.append(jnp.zeros((potential.n_types, points)).at[types].set(bend))
        return jnp.concatenate(bends, axis=1)


class Prior(Penalty):
    """Twice the variance, over all angles, of what the fit adds to each type's energy.

    For a series of cosines that is the sum of the squared changes of their amplitudes.

    Attributes:
        coordinates: Where the energy is compared, shape (types, points, 6).
        from_zero: Compare with no energy at all, in place of the start.
    """

    coordinates: np.ndarray
    from_zero: bool = static()

    @classmethod
    def of(
        cls, width: float, noise: float, lengths: np.ndarray, poles: np.ndarray, *, from_zero: bool
    ) -> "Prior":
        """Return the prior of this `width`, an energy, against data of this `noise`.

        Its points cover all three angles evenly, and lie within a fifth of the bond `lengths`.
        For the types marked in `poles`, phi keeps between 45 and 135 degrees.
        """
        steps = np.arange(_PRIOR_POINTS)[:, None] + 0.5
        fractions = steps * [1 / _PRIOR_POINTS, *np.sqrt([2, 3, 5, 7, 11])] % 1
        low, span = [0, 0, 0, *0.8 * lengths], [2 * math.pi, math.pi, math.pi, *0.4 * lengths]
        points = np.tile(fractions * span + low, (len(poles), 1, 1))
        points[poles, :, 0] = (points[poles, :, 0] + math.pi) / 4
        return cls(noise / width**2, points, from_zero, noise=noise)

    def residuals(self, potential: Potential, start: Potential) -> Array:
        """Return the change at each point, less its mean."""
        types = jnp.arange(potential.n_types).repeat(_PRIOR_POINTS)
        points = self.coordinates.reshape(-1, 6)
        change = energies_in_jax(potential, types, points)
        if not self.from_zero:
            change -= energies_in_jax(start, types, points)
        change = change.reshape(-1, _PRIOR_POINTS)
        return (change - change.mean(axis=1, keepdims=True)) * math.sqrt(2 / _PRIOR_POINTS)


def likeliest_smoothing(
    error: QuadraticForm, roughness: QuadraticForm, groups: np.ndarray, types: np.ndarray, size: int
) -> tuple[float, float]:
    """Return the strength of the `roughness`, and the variance of the noise in the loss's terms.

    Along axes on which both matrices are diagonal, the data's components are independent, with

        variance = noise * (1 + (ratio / strength)^m),    ratio = error's curvature / roughness's

    m = 1 is what the roughness assumes. Real curves lose their fine detail much faster, and m = 1
    would take their noise for such detail. So the noise comes from the likeliest m, and then the
    strength from m = 1 with that noise. Both maximise the restricted likelihood.

    Args:
        error: The loss, as a function of the change in the unknowns.
        roughness: The penalty at strength 1.
        groups: See `Factor`.
        types: The type of each unknown.
        size: How many numbers the data hold.
    """
    scale = float(error.gram.diagonal().sum()) or 1.0
    reference = 1e-4 * scale
    rhs, value = error.rhs, error.value
    blocks = [np.arange(len(types))]
    if len(types) > _MOST_TOGETHER:  # each type's data are then what the other types' fits leave
        blocks = [np.flatnonzero(types == type) for type in np.unique(types)]
        best = Factor(total([error, roughness.times(1e-12 * scale)]).gram, groups).solve(rhs)
        rhs, value = rhs - error.gram @ best, max(error.at(best), 0)
    shares, squares = [], []
    for block in blocks:
        gram, rough = (dense(matrix[block][:, block]) for matrix in (error.gram, roughness.gram))
        own = rhs[block]
        if len(types) > _MOST_TOGETHER:
            value += best[block] @ (gram @ best[block] + 2 * own)
            own = own + gram @ best[block]
        both = gram + reference * rough
        share, axes = linalg.eigh(gram, both + np.diag(1e-13 * (both.diagonal() + scale)))
        shares.append(share[seen := share > 1e-14])
        squares.append((own @ axes[:, seen]) ** 2 / share[seen])
    return _likeliest(np.concatenate(shares), np.concatenate(squares), value, reference, size)


def _likeliest(
    shares: np.ndarray, squares: np.ndarray, value: float, reference: float, size: int
) -> tuple[float, float]:
    """`shares` is the error's part in the curvature of error + reference * roughness."""
    free = shares > 1 - 1e-9  # such as the coefficients of another style
    size, value = max(size - int(free.sum()), 1), value - squares[free].sum()
    ratios, squares = reference * shares[~free] / (1 - shares[~free]), squares[~free]
    strengths = reference * np.logspace(-6, 6, 97)
    steepness = np.array([1, 2, 4, 8])[:, None, None]
    variances = 1 + (ratios / strengths[:, None]) ** steepness
    beyond = max(value - squares.sum(), 1e-14 * value) if value > 0 else 1.0
    remainders = beyond + np.sum(squares / variances, axis=-1)
    charges = np.log(variances).sum(axis=-1)
    charges += _EVIDENCE_OF_NOISE * np.sum(squares / variances**2, axis=-1) / max(value, beyond)
    best = np.argmin(size * np.log(remainders) + charges)
    left = 1 / variances.reshape(-1, len(ratios))[best]  # what that model leaves of each component
    noise = (beyond + squares @ left**2) / max(size - np.sum(1 - left), 1)
    strength = strengths[np.argmin(remainders[0] / noise + charges[0])]
    return float(strength), float(noise) * (value > 0)
