"""Energies of tiles of dihedrals from their bond vectors, with a fast rule for the gradient."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..arrays import where
from ..coordinates import Coordinates, Needs
from ..cpu_tuning import join, map_tiles, pin
from ..geometry import Dihedral, Slopes, combine, dot, inverse_length, moved
from ..layout import Tiles
from ..pytree import PyTree
from ..styles.potential import Potential
from ..styles.prepared import select
from .gathers import take


def dihedral_angles(bonds: Array, tiles: Tiles) -> tuple[Array, ...]:
    """Return phi, theta1 and theta2, each of shape (tiles, blocks, size)."""

    def angles(bonds: Array, tile: Tiles) -> tuple[Array, ...]:
        return tuple(angle.radians for angle in _geometry(bonds, tile)[0].coordinates[:3])

    return map_tiles(angles, bonds, tiles)


def dihedral_energies(potential: Potential, bonds: Array, tiles: Tiles) -> Array:
    """Return each dihedral's energy, shape (tiles, blocks, size), from bonds (tiles, bonds, 3)."""
    return map_tiles(functools.partial(_energies, potential, potential.constants()), bonds, tiles)


@jax.jit
def tile_energies(potential: Potential, bonds: Array, tiles: Tiles) -> Array:
    """Return each tile's energy, shape (tiles,), from bond vectors of shape (tiles, bonds, 3)."""
    structure = jax.tree.map(lambda _: None, potential)  # a formula reads no leaf
    return _tile_energies(structure, potential.needs, potential.constants(), bonds, tiles)


def _plain_tile_energies(
    style: Potential, needs: Needs, constants: PyTree, bonds: Array, tiles: Tiles
) -> Array:
    return map_tiles(lambda *tile: _energies(style, constants, *tile).sum(), bonds, tiles)


_tile_energies = jax.custom_jvp(_plain_tile_energies, nondiff_argnums=(0, 1))


@functools.partial(_tile_energies.defjvp, symbolic_zeros=True)
def _tile_energies_jvp(
    style: Potential, needs: Needs, primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]
) -> tuple[Array, Array]:
    """Find each tile's gradient together with its energy, while the tile is in the cache.

    The rule is ordinary JAX code, so it is differentiated in turn for higher derivatives.
    """
    (constants, bonds, tiles), (d_constants, d_bonds, _) = primals, tangents
    changes = []
    leaves, structure = jax.tree.flatten(constants)
    moving = {
        index: tangent
        for index, tangent in enumerate(jax.tree.leaves(d_constants))
        if not isinstance(tangent, SymbolicZero)
    }

    def with_leaves(replaced: dict[int, Array]) -> Array:
        constants = jax.tree.unflatten(structure, (dict(enumerate(leaves)) | replaced).values())
        return _plain_tile_energies(style, needs, constants, bonds, tiles)

    if moving:
        energies, change = jax.jvp(with_leaves, ({i: leaves[i] for i in moving},), (moving,))
        changes.append(change)
    if not (moving and isinstance(d_bonds, SymbolicZero)):
        both = functools.partial(_energy_and_gradient, style, needs, constants)
        energies, gradient = map_tiles(both, bonds, tiles)
        if not isinstance(d_bonds, SymbolicZero):
            changes.append((gradient * d_bonds).sum(axis=(1, 2)))
    return energies, sum(changes, start=jnp.zeros_like(energies))


def _energies(style: Potential, constants: PyTree, bonds: Array, tile: Tiles) -> Array:
    return _formula(style, constants, _geometry(bonds, tile)[0].coordinates, tile)


def _energy_and_gradient(
    style: Potential, needs: Needs, constants: PyTree, bonds: Array, tile: Tiles
) -> tuple[Array, Array]:
    """Chain the formula's slopes, from autodiff, with the closed-form gradients of the angles."""
    dihedral, inverse_lengths = _geometry(bonds, tile)
    x = dihedral.coordinates
    energies, pull_back = jax.vjp(
        lambda steps: _formula(style, constants, moved(x, steps), tile),
        Slopes(*[jnp.zeros_like(x.r1)] * 6),
    )
    gradients = dihedral.gradients(pull_back(jnp.ones_like(energies))[0], needs)
    rows = join([list(components) for components in zip(*gradients, strict=True)]).T
    # NOWHERE is clipped to the row of zeros at the end.
    shares = [
        rows.at[index].get(mode="clip", wrap_negative_indices=False) for index in tile.readers
    ]
    return energies.sum(), sum(shares[1:], start=shares[0]) * inverse_lengths[:, None]


def _geometry(bonds: Array, tile: Tiles) -> tuple[Dihedral, Array]:
    """Return one tile's dihedrals, and the inverse length of each of its bonds."""
    vector = pin(tuple(bonds[:, axis] for axis in range(3)))
    inverse = inverse_length(vector)
    unit, length = pin((combine((inverse, vector)), dot(vector, vector) * inverse))
    directions = [tuple(take(component, index) for component in unit) for index in tile.bonds]
    return Dihedral(directions, [take(length, index) for index in tile.bonds]), inverse


def _formula(style: Potential, constants: PyTree, x: Coordinates, tile: Tiles) -> Array:
    """Apply the style's formula to the blocks of one tile, with zero energy for padding."""

    def block(type: Array, x: Coordinates) -> Array:
        own = select(constants, lambda values: take(values, type))
        return jax.vmap(functools.partial(style.formula, own))(x)

    return where(tile.mask, jax.vmap(block)(tile.types, x), 0.0)
