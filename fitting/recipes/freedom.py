"""Applies the recipes to a whole potential, part by part: what may change, and how."""

import dataclasses
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np

from jaxdih import InputError, Potential
from jaxdih.checks.singularities import singular_types
from jaxdih.core.arrays import host_array
from jaxdih.styles.prepared import unprepared

from ..least_squares.slopes import energies
from ..least_squares.unknowns import Grid, Unknowns, join, split, within
from ..search.terms import Form
from .names import chosen, named_leaves
from .recipe import RECIPES, recipe_for


def trainable(start: Potential) -> Potential:
    """Return `start` with NumPy float64 leaves, and with nothing that a fit would outdate."""
    start = jax.tree.map(lambda leaf: host_array(leaf, "A coefficient of start"), unprepared(start))
    return _each_part(start, lambda part: recipe_for(part).trainable(part))


def unknowns_of(
    start: Potential,
    *,
    fixed: Iterable[str] = (),
    types: np.ndarray | None = None,
    form: Form = Form(),  # noqa: B008 (a tuple)
) -> Unknowns:
    """Free all that is of the given `types`, and is neither `fixed`, redundant nor tied.

    Args:
        start: What `trainable` returned.
        fixed: As for `fit`.
        types: Counted from 0; by default all.
        form: What the potential of those types must obey.
    """
    held, owners = chosen(start, fixed), join(start.coefficient_types())
    if types is not None:
        held |= (owners >= 0) & ~np.isin(owners, types)
    tied, linear, redundant = (np.zeros_like(held) for _ in range(3))
    groups = np.repeat(*zip(*enumerate(leaf.size for leaf in jax.tree.leaves(start)), strict=True))
    places, grids = split(np.arange(len(held)), start), []
    walks = (within(tree) for tree in (start, places, split(held, start)))
    for (part, _), (own, _), (own_held, _) in zip(*walks, strict=True):
        recipe = recipe_for(part)
        masks = (
            (linear, dict.fromkeys(recipe.linear, type(part) in RECIPES)),
            (redundant, recipe.redundant(part, own_held)),
            (tied, {name: mask for name, (mask, _) in recipe.ties(part, form).items()}),
        )
        for marks, by_name in masks:
            for name, mask in by_name.items():
                marks[named_leaves(own)[name]] = mask
        if recipe.scale_each:
            groups[join(own)] = len(groups) + join(own)
        if (neighbour := recipe.neighbour(part)) is not None:
            rows = join(own).reshape(part.n_types, -1)
            grids += [Grid(row, neighbour) for row in rows if not held[row].all()]
    free = np.flatnonzero(~(held | redundant | tied))
    if not len(free):
        raise InputError("No coefficient is left to fit; name fewer in fixed, or other types.")
    tied = np.flatnonzero(tied & ~held)
    return Unknowns(
        start, free, groups[free], tied, _Tie(form), (*grids,), bool(linear[free].all())
    )


def require_form(potential: Potential, types: np.ndarray, form: Form) -> None:
    """Refuse a potential whose `types` lack the `form`, which its ties could not give it."""
    if form.regular and len(singular := np.intersect1d(singular_types(potential), types)):
        raise InputError(
            f"Type {singular[0] + 1} (counted from 1) cannot be made regular: a term in phi has "
            "L or M of 0, or a fixed v or w; change the start, or leave it out."
        )
    if form.symmetric:
        points = np.tile([[phi, 1.9, 2.1, 1, 1, 1] for phi in range(1, 9)], (len(types), 1))
        left, right = (
            energies(potential, types.repeat(8), points * [sign, 1, 1, 1, 1, 1]) for sign in (1, -1)
        )
        if (odd := abs(left - right) > 1e-9 * abs(left).max()).any():
            raise InputError(
                f"Type {types[np.argmax(odd) // 8] + 1} (counted from 1) cannot be made symmetric "
                "with this style and these fixed coefficients; fix those that turn its curve, at 0 "
                "or 180 degrees, or leave out symmetric."
            )


def tables_within(potential: Potential) -> tuple[int, ...]:
    """Return which of `within(potential)` are smoothed."""
    parts = enumerate(within(potential))
    return tuple(i for i, (part, _) in parts if recipe_for(part).neighbour(part) is not None)


def types_with(potential: Potential, trait: str) -> np.ndarray:
    """Mark the types whose recipe has a trait, such as "has_poles"."""
    marks = np.zeros(potential.n_types, bool)
    for part, types in within(potential):
        marks[types] |= getattr(recipe_for(part), trait)
    return marks


def in_form(potential: Potential, form: Form) -> Potential:
    """Return the potential with the coefficients that `form` dictates, as JAX arrays."""

    def tie(part: Potential) -> Potential:
        ties = recipe_for(part).ties(part, form).items()
        return part._with(**{n: jnp.where(m, to, getattr(part, n)) for n, (m, to) in ties})

    return _each_part(potential, tie)


@dataclasses.dataclass(frozen=True)
class _Tie:
    """`in_form` as a static field, which is equal for equal forms and so compiles once."""

    form: Form

    def __call__(self, potential: Potential) -> Potential:
        return in_form(potential, self.form)


def _each_part(potential: Potential, change: Callable[[Potential], Potential]) -> Potential:
    def is_part(node: object) -> bool:
        return isinstance(node, Potential) and node is not potential

    inner = jax.tree.map(
        lambda node: _each_part(node, change) if is_part(node) else node, potential, is_leaf=is_part
    )
    return change(inner)
