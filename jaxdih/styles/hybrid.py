"""The `hybrid` style, and the `zero` and `none` styles that switch dihedrals off."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.arrays import host_array, require, where
from ..core.coordinates import Angle, Coordinates
from ..core.selection import select
from ..errors import InputError
from ..pytree import PyTree, Structure, static
from .custom import Custom
from .potential import Potential
from .prepared import unprepared


class Zero(Potential):
    """LAMMPS's `zero`: E = 0.

    Args:
        n_types: The number of dihedral types.
        none: Write it for LAMMPS as `dihedral_style none`, which has no coefficient lines.
    """

    style = "zero"
    n_types: int = static(default=1)
    none: bool = static(default=False, kw_only=True)

    def __post_init__(self) -> None:
        count = host_array(self.n_types, "Zero.n_types", whole=True)
        require(count >= 0, count, "Zero.n_types", "use a count of 0 or more")
        self._set(n_types=int(count))

    def constants(self) -> None:
        return None

    def formula(self, constants: None, x: Coordinates) -> Array:
        return jnp.zeros_like(x.phi.cos)


class Hybrid(Potential):
    """LAMMPS's `hybrid`: each type takes its energy from one of several styles.

    `Hybrid([harmonic, opls], [0, 1, -1, 0])` has four types: the first of `harmonic`, the only one
    of `opls`, one without energy, and the second of `harmonic`.

    Args:
        styles: The potentials. Each holds the coefficients of its own types, in their order.
        style_of_type: For each type an index into `styles`, or -1 for none; shape (types,).
    """

    style = "hybrid"
    styles: tuple[Potential, ...]
    style_of_type: Structure = static()

    def __post_init__(self) -> None:
        if not isinstance(self.styles, list | tuple) or not self.styles:
            raise InputError("Hybrid.styles must be a list of one or more potentials.")
        styles = tuple(map(unprepared, self.styles))
        owners = host_array(self.style_of_type, "Hybrid.style_of_type", whole=True)
        if owners.ndim != 1:
            raise InputError(f"Hybrid.style_of_type has shape {owners.shape}; give it (types,).")
        remedy = f"use an index from 0 to {len(styles) - 1}, or -1 for none"
        require((owners >= -1) & (owners < len(styles)), owners, "Hybrid.style_of_type", remedy)
        for index, style in enumerate(styles):
            if isinstance(style, Hybrid):
                raise InputError(f"Hybrid.styles[{index}] is a Hybrid; list its styles instead.")
            if style.n_types != (count := np.count_nonzero(owners == index)):
                raise InputError(
                    f"Hybrid.styles[{index}] has {style.n_types} type(s), but style_of_type gives "
                    f"it {count}; each style holds exactly the types that use it."
                )
        self._set(styles=styles, style_of_type=owners, n_types=len(owners))

    def check_shapes(self) -> None:
        for style in self.styles:
            style.check_shapes()

    def parts(self) -> list[tuple[Potential, np.ndarray]]:
        return [(s, np.flatnonzero(self.style_of_type == i)) for i, s in enumerate(self.styles)]

    def coefficient_types(self) -> Self:
        renumbered = (
            jax.tree.map(np.append(types, -1).__getitem__, style.coefficient_types())
            for style, types in self.parts()
        )
        return self._with(styles=tuple(renumbered))

    def constants(self) -> list[tuple[Array, PyTree] | None]:
        return [self._spread(style, self.style_of_type == i) for i, style in enumerate(self.styles)]

    @staticmethod
    def _spread(style: Potential, owned: np.ndarray) -> tuple[Array, PyTree] | None:
        """Return which types use `style`, and its constants laid out over all the types."""
        if isinstance(style, Zero):
            return None
        rows = np.maximum(np.cumsum(owned) - 1, 0).astype(np.int32)
        constants = select(style.constants(), lambda values: values[rows])
        dtype = next((leaf.dtype for leaf in jax.tree.leaves(constants)), np.float32)
        return jnp.asarray(owned.astype(dtype)), constants

    def formula(self, constants: list[tuple[Array, PyTree] | None], x: Coordinates) -> Array:
        energy = jnp.zeros_like(x.phi.cos)
        for style, spread in zip(self.styles, constants, strict=True):
            if spread is not None:
                owned, own_constants = spread[0] > 0, spread[1]
                energy += where(owned, style.formula(own_constants, _only_if(owned, x)), 0.0)
        return energy


def _only_if(owned: Array, x: Coordinates) -> Coordinates:
    """Show a style a harmless geometry in place of another style's dihedral.

    A discarded infinite energy would still put NaN into the gradient.
    """
    one = jnp.ones_like(x.phi.cos)
    harmless = Coordinates(Angle.of(one), Angle.of(one), Angle.of(one), one, one, one)
    return jax.tree.map(lambda real, other: where(owned, real, other), x, harmless)


def parts_of(potential: Potential) -> list[tuple[Potential, np.ndarray]]:
    """Return each style in a potential, with the types that it serves, counted from 0."""
    whole = [(potential, np.arange(potential.n_types))]
    return potential.parts() if isinstance(potential, Hybrid) else whole


def only_types(potential: Potential, types: np.ndarray) -> Potential:
    """Return these types of a potential that is no hybrid, numbered from 0."""
    if isinstance(potential, Custom):  # its shared coefficients have no axis of types
        params = jax.tree.map(lambda leaf: leaf[types], potential.params)
        return potential._with(params=params, n_types=len(types))

    def picked(value: Any) -> Any:
        if isinstance(value, Potential):
            return only_types(value, types)
        if isinstance(value, dict):
            return {name: picked(each) for name, each in value.items()}
        if isinstance(value, tuple):
            return tuple(value[index] for index in types)
        return value[types] if np.ndim(value) else value

    fields = {f.name: picked(getattr(potential, f.name)) for f in dataclasses.fields(potential)}
    return potential._with(**fields | {"n_types": len(types)})
