"""Finding a style's terms: learn any shape on a linear basis, and let `fit` compress it."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdih import Potential
from jaxdih.core.coordinates import Coordinates
from jaxdih.formats.lammps.syntax import whole_angles
from jaxdih.pytree import Coefficients
from jaxdih.styles.potential import coefficient

from ..data.batches import in_chunks
from ..data.sets import Scan
from ..least_squares.slopes import Jacobian
from ..least_squares.unknowns import Unknowns, join, split
from ..options import Options
from ..procedure import fit_quietly
from ..recipes.amplitudes import with_types
from ..recipes.freedom import unknowns_of
from ..recipes.names import chosen
from .likelihood import Minimum, RelativeEntropy
from .samples import Samples, energies_at

_POINTS, _POINTS_ROUND_THE_CIRCLE = 3000, 360
_POLISHING = 30  # steps of a fit that the relative entropy goes on from
_SMALLEST_TERM = 0.025  # rms, in kT
_CHANCE = 12  # times kT^2 / samples: what the best of many terms gains from noise alone


class AnyShape(Potential):
    """A sum of products of a harmonic of phi and a power of each bond angle."""

    style = "any shape"
    amplitudes: Coefficients = coefficient("waves", "powers", "powers")

    @classmethod
    def flat(cls, n_types: int, joint: bool) -> "AnyShape":
        """Return zero, with room for the multiplicities that the search may choose."""
        return cls(np.zeros((n_types, 13, 4, 4) if joint else (n_types, 25, 1, 1)))

    def constants(self) -> Array:
        """Return the amplitudes."""
        return jnp.asarray(self.amplitudes)

    def formula(self, constants: Array, x: Coordinates) -> Array:
        """Return the sum."""
        return constants.ravel() @ _products(jnp.stack([a.radians for a in x[:3]]), constants.shape)


def _products(angles: Array, shape: tuple[int, ...]) -> Array:
    slots = np.arange(shape[0])
    f = jnp.cos((slots + 1) // 2 * angles[0] - (slots % 2 == 0) * (slots > 0) * math.pi / 2)
    g, h = (jnp.stack([(theta - 2) ** n for n in range(shape[1])]) for theta in angles[1:3])
    return jnp.outer(f, jnp.outer(g, h)).ravel()


_all_products = jax.jit(jax.vmap(_products, (0, None)), static_argnums=1)


class _Products(Jacobian):
    """The slopes of a flat `AnyShape`, for which autodiff would take a pass for each product."""

    def __init__(self, unknowns: Unknowns, x: np.ndarray) -> None:
        self.count, self._splines = len(x), []
        self._jacobian, self._shape = unknowns.jacobian(x), vars(unknowns.start)["amplitudes"].shape

    def evaluate(
        self, types: np.ndarray, coordinates: np.ndarray, derivatives: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `Columns`."""
        slopes = in_chunks(lambda some: _all_products(some, self._shape[1:]), coordinates)
        columns = np.arange(self.count, dtype=np.int32).reshape(self._shape[0], -1)
        return np.zeros((len(types), 1)), slopes[:, None], columns[types]


@dataclasses.dataclass(frozen=True)
class Family:
    """The kind of potential to learn, as `fit` would be asked for it."""

    options: Options

    @property
    def joint(self) -> bool:
        """Whether it couples phi to the bond angles."""
        return self.options.recipe.is_joint

    def unknowns(self, potential: Potential) -> Unknowns:
        """Return the free coefficients of a potential of this family."""
        return unknowns_of(potential, fixed=whole_angles(potential), form=self.options.form)

    def minimise(self, problem: RelativeEntropy, start: Potential) -> Minimum:
        """Descend from a potential of this family.

        One well of a given form needs no smoothing, which would take the cusp of `quadratic` for
        roughness and flatten the well.
        """
        if (are_whole := chosen(start, whole_angles(start))).any():  # degrees, as LAMMPS has them
            free = problem.minimise(unknowns_of(start, form=self.options.form)).potential
            rounded = np.radians(np.degrees(join(free)).round())
            start = split(np.where(are_whole, rounded, join(start)), start)
        unknowns = self.unknowns(start)
        is_one_well = not unknowns.is_linear and self.options.recipe.terms is None
        return problem.minimise(unknowns, is_smoothed=not is_one_well)

    def any_shape(self, problem: RelativeEntropy) -> Potential:
        """Return the best change to the samples' potential, whatever its shape."""
        flat = AnyShape.flat(len(problem.kT), self.joint)
        unknowns = unknowns_of(flat)._with(is_linear=True)
        return problem.minimise(unknowns, _Products, on_top=True).potential

    def nearest(
        self, parts: list[Potential], target: Samples, problem: RelativeEntropy
    ) -> Potential:
        """Return the potential of this family that is nearest to the sum of `parts`."""
        rng, found = np.random.default_rng(0), []
        for t, (kT, least) in enumerate(zip(problem.kT, resolution(problem), strict=True)):
            angles = rng.choice(target.of_type(t), _POINTS + _POINTS_ROUND_THE_CIRCLE)
            angles[_POINTS:, 0] = np.linspace(-math.pi, math.pi, _POINTS_ROUND_THE_CIRCLE, False)
            values = np.sum([energies_at(part, t, angles) for part in parts], axis=0)
            # Where no sample falls the energy need only be roughly as high, or a well could hide.
            weights = np.ones(len(angles))
            weights[_POINTS:] = 0.4 / (1 + ((values[_POINTS:] - values[:_POINTS].mean()) / kT) ** 2)
            # The fit adds a term if the held-out error falls by 5%. With this much noise, that is
            # a term that the samples can resolve.
            values = values + rng.normal(size=len(angles)) * kT * least * math.sqrt(10)
            thetas = angles.T[1:] if self.joint else (None, None)
            options = self.options
            if self.joint:  # only a start is needed, not the dozen fits that choose a prior
                options = dataclasses.replace(options, prior=np.ptp(values), steps=_POLISHING)
            for _ in range(2):
                scan = Scan(
                    angles[:, 0], values, theta1=thetas[0], theta2=thetas[1], weights=weights
                )
                fitted = fit_quietly(scan, options).potential
                own = energies_at(fitted, 0, angles)
                heights, wanted = ((e[_POINTS:] - e[:_POINTS].mean()) / kT for e in (own, values))
                is_false_well = (heights < 3) & (wanted > 6)
                if self.options.recipe.terms or not is_false_well.any():  # more terms can mend it
                    break
                weights[_POINTS:] = np.where(is_false_well, 10, weights[_POINTS:])
            found.append(fitted)
        return with_types(found[0], dict(enumerate(found)))


def resolution(problem: RelativeEntropy) -> np.ndarray:
    """Return the rms size in kT of the smallest term that each type's samples can show."""
    return np.maximum(np.sqrt(_CHANCE / (problem.frames * problem.counts)), _SMALLEST_TERM)
