"""Gathers by the indices of a `Layout`, which were checked on the host."""

import jax
import jax.numpy as jnp
from jax import Array

from ..layout import Ends


def take(values: Array, index: Array) -> Array:
    """Return `values[index]` for indices that are known to be in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@jax.custom_jvp
def end_positions(positions: Array, ends: Ends) -> Array:
    """Return the position of one end of every bond, shape (tiles * bonds, 3)."""
    return take(positions, ends.atoms.ravel())


@end_positions.defjvp
def _end_positions_jvp(
    primals: tuple[Array, Ends], tangents: tuple[Array, Ends]
) -> tuple[Array, Array]:
    (positions, ends), motion = primals, tangents[0]
    points, atoms = end_positions(positions, ends), ends.atoms.ravel()
    if ends.readers is None or not len(ends.readers):
        return points, take(motion, atoms)
    # Reverse mode transposes a scatter into a gather, so the tangent is written as scatters.
    n_atoms = ends.readers.shape[1]
    moves = jnp.zeros_like(points)
    for row in ends.readers:
        moves = moves.at[row].add(motion[:n_atoms], mode="drop", wrap_negative_indices=False)
    if ends.spill.size:
        moves = moves.at[ends.spill].add(take(motion, take(atoms, ends.spill)))
    return points, moves
