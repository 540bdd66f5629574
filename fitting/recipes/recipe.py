"""The base of all recipes, whose defaults suit any `Potential`."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdih import Potential

from ..data.batches import Data
from ..least_squares.penalties import Penalty
from ..progress import Progress
from ..search.harmonics import Harmonics, resolved
from ..search.population import search
from ..search.terms import Form, Terms

#: For each coefficient's name, where something holds; anything that broadcasts to its shape.
Masks: TypeAlias = Mapping[str, np.ndarray | bool]
#: For each coefficient's name, where it is tied, and the values that it takes there.
Ties: TypeAlias = Mapping[str, tuple[np.ndarray | bool, Array]]

#: The recipe of each style that has one.
RECIPES: dict[type[Potential], "Recipe"] = {}


@dataclasses.dataclass(frozen=True)
class Request:
    """The data and the options that a start may depend on. See `fit`.

    Attributes:
        types: Those to fit, in order. The others among the `n_types` get zeros.
    """

    data: Data
    types: np.ndarray
    n_types: int
    terms: int | None
    fixed: tuple[str, ...]
    form: Form
    cutoff: np.ndarray | None
    rng: np.random.Generator
    progress: Progress

    def harmonics(self, limits: tuple[int, int, int]) -> Harmonics:
        """Expand the data in the multiplicities of each angle that they resolve, up to `limits`."""
        highest = resolved(self.data.visited[1][:, :3], limits)
        least = int(self.form.regular)  # or no factor could vanish at a straight angle
        return Harmonics.of(self.data, self.types, tuple(max(n, least) for n in highest))

    def search(self, limits: tuple[int, int, int]) -> tuple[Terms, float]:
        """Return the best terms, with leading axes (types, terms), and their ridge."""
        harmonics = self.harmonics(limits)
        terms, ridge = search(harmonics, self.terms, self.form, self.rng, self.progress)
        order = np.lexsort((*terms.multipliers.T[::-1], terms.types))
        by_type = (a[order].reshape(len(self.types), -1, *a.shape[1:]) for a in terms)
        return Terms(*map(self.spread, by_type)), ridge

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Turn values for each of `types` into values for every type."""
        every = np.zeros((self.n_types, *values.shape[1:]), values.dtype)
        every[self.types] = values
        return every


class Start(NamedTuple):
    """A potential in the basin of the best fit, and the penalties under which it was found."""

    potential: Potential
    penalties: tuple[Penalty, ...] = ()


class Recipe:
    """What a fit knows about one style. The attributes name coefficients.

    Attributes:
        style: The class. A subclass of it has this recipe too, but is not taken to be linear.
        linear: Those in which the energy is linear, all together. A fit of no others is one solve.
        refitted: Those that `refit` changes, if not the `linear` ones.
        phases: The angles that make the energy even in phi when they are 0 or 180 degrees.
        initial: Where the default `start` puts each; 0 for those not named. None if the style
            can be fitted only from the user's start.
        terms: The range of the option `terms`, if the style has it.
        options: Which of the options `cutoff` and `regular` it has.
        widest_gap: How much of phi, in degrees, the data may skip before the curve is a guess.
        is_even: Whether E(phi) = E(-phi) for any coefficients, so that a point counts for both.
        is_joint: Whether its shape in the bond angles is fitted too.
        has_poles: Whether the energy is infinite at 0 and 180 degrees.
        has_walls: Whether it rises far beyond any data by its nature, and has no other minimum.
        scale_each: Whether each number has a scale of its own, and not each array.
        wants_bond_angles: Whether a scan must give the bond angles, if the energy depends on them.
        always_customary: Whether even a fit from the user's start ends in the `customary` form.
    """

    style: ClassVar[Any]
    linear: ClassVar[tuple[str, ...]] = ()
    refitted: ClassVar[tuple[str, ...]] = ()
    phases: ClassVar[tuple[str, ...]] = ()
    initial: ClassVar[Mapping[str, float] | None] = {}
    terms: ClassVar[range | None] = None
    options: ClassVar[tuple[str, ...]] = ()
    widest_gap: ClassVar[float] = 360
    is_even: ClassVar[bool] = False
    is_joint: ClassVar[bool] = False
    has_poles: ClassVar[bool] = False
    has_walls: ClassVar[bool] = False
    scale_each: ClassVar[bool] = False
    wants_bond_angles: ClassVar[bool] = True
    always_customary: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "style" in vars(cls):
            RECIPES[cls.style] = cls()

    def start(self, request: Request) -> Start:
        """Find a start from the data alone."""
        values: dict[str, Any] = {
            field.name: np.full((request.n_types, *axes), (self.initial or {}).get(field.name, 0.0))
            for field in dataclasses.fields(self.style)
            if (axes := field.metadata.get("axes")) is not None
        }
        return Start(self.style(**values))

    def least_error(self, request: Request) -> float:
        """Return a mean squared error that no potential of this style can go below."""
        return 0.0

    def trainable(self, part: Any) -> Potential:
        """Return the potential without whatever would go stale as its coefficients change."""
        return part

    def redundant(self, part: Any, held: Any) -> Masks:
        """Mark what only repeats another coefficient or the offset, given what is `held`."""
        return {}

    def ties(self, part: Any, form: Form) -> Ties:
        """Return the coefficients that `form` dictates. Each may follow one other, in JAX."""
        if not form.symmetric:
            return {}
        return {name: (True, nearest(getattr(part, name), np.pi)) for name in self.phases}

    def customary(self, part: Any) -> Potential:
        """Of the coefficients that give the same curve up to a constant, return the usual ones."""
        return part

    def neighbour(self, part: Any) -> float | None:
        """For a table, return `Grid.neighbour`. Tables are smoothed."""
        return None

    def is_guess(self, errors: Any) -> bool:
        """Tell from the standard errors whether a gap beyond `widest_gap` leaves a guess."""
        return True


def recipe_for(part: Potential) -> Recipe:
    """Return the recipe of a potential's own style, leaving aside those within it."""
    return next((RECIPES[style] for style in type(part).__mro__ if style in RECIPES), _ANY)


def startable() -> dict[str, Recipe]:
    """Return the recipes that need no start, by LAMMPS's name."""
    return {s.style: recipe for s, recipe in RECIPES.items() if recipe.initial is not None}


def nearest(values: Array, step: np.ndarray | float) -> Array:
    """Return the nearest multiples of `step`."""
    return step * jnp.round(values / step)


def padding(part: Any, name: str) -> np.ndarray:
    """Mark the terms of a coefficient that lie beyond each type's count of terms."""
    values = getattr(part, name)
    beyond = np.arange(values.shape[1]) >= part.terms[:, None]
    return beyond.reshape(beyond.shape + (1,) * (values.ndim - 2))


def principal(angles: np.ndarray) -> np.ndarray:
    """Return the same angles in (-pi, pi], and 0 or pi for those within round-off of either."""
    wrapped = (angles + np.pi) % (2 * np.pi) - np.pi
    return np.select([abs(wrapped) < 1e-12, abs(wrapped) > np.pi - 1e-12], [0, np.pi], wrapped)


_ANY = Recipe()
