"""The rows of a topology as the engine visits them, and a function over them in plain JAX."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.arrays import take
from ..pytree import AnyArray

#: Maps one dihedral's four positions, its quad, its type and whether it counts to some numbers.
RowFunction = Callable[[Array, Array, Array, Array], list[Array]]

_MOST_CHUNKS = 64
_LEAST_ROWS = 256  # in a chunk
_GOOD_ENOUGH = 0.05  # of the rows in the seam


class Rows(NamedTuple):
    """Dihedrals in the order in which the engine visits them.

    Attributes:
        quads: Shape (M, 4).
        types: Shape (M,).
        mask: Which rows count, shape (M,). None if all do.
        places: Where the topology lists each row, shape (M,). None if that is where it is.
        cuts: The first row of each chunk, that of the seam, and M. No two chunks share an atom, so
            threads can add their forces at the same time. The seam holds the rows that join them.
    """

    quads: AnyArray
    types: AnyArray
    mask: AnyArray | None = None
    places: AnyArray | None = None
    cuts: AnyArray | None = None


def plain(function: RowFunction, positions: Array, rows: Rows, summed: bool) -> list[Array]:
    """Return the results of `function`: `summed` over the rows, or else each of shape (M,)."""
    quads, types, mask, places, _ = jax.tree.map(jnp.asarray, rows)
    if mask is not None:
        # Masked rows repeat another, because even a discarded infinity would spoil the gradient.
        model = mask.argmax()
        quads = jnp.where(mask[:, None], quads, take(quads, model)[None])
        types = jnp.where(mask, types, take(types, model))
        positions = jnp.where(mask.any(), positions, 0)
    counts = jnp.ones(types.shape, bool) if mask is None else mask
    points = take(positions, quads.T).transpose(0, 2, 1)  # with the rows last, XLA vectorises
    results = jax.vmap(function, (2, 0, 0, 0))(points, quads, types, counts)
    if mask is not None:
        results = [jnp.where(mask, values, 0) for values in results]
    if summed:
        return [values.sum() for values in results]
    if places is None:
        return results
    return [jnp.zeros_like(values).at[places].add(values) for values in results]


def count_of_chunks(rows: int) -> int:
    """Return how many chunks so many rows are worth: a power of two."""
    return 1 << min(max(rows // _LEAST_ROWS, 1), _MOST_CHUNKS).bit_length() - 1


def in_chunks(quads: np.ndarray, types: np.ndarray) -> Rows:
    """Arrange dihedrals in chunks and a seam. The shapes depend only on how many there are."""
    most = count_of_chunks(len(quads))
    order = np.arange(len(quads))
    chunks = _chunk_of_each(quads, most, most)
    if np.count_nonzero(chunks == most) > _GOOD_ENOUGH * len(quads):
        # The rows come in no order, or form a network, which is best cut in fewer places.
        order = _along_the_bonds(quads)
        counts = (2**power for power in range(1, most.bit_length()))
        chunks = min(
            (_chunk_of_each(quads[order], count, most) for count in counts),
            key=lambda chunks: np.bincount(chunks)[:most].max() + np.count_nonzero(chunks == most),
        )
    places = order[np.lexsort((quads.min(axis=1)[order], chunks))].astype(np.int32)
    cuts = np.append(0, np.bincount(chunks, minlength=most + 1).cumsum()).astype(np.int32)
    return Rows(quads[places], types[places], None, places, cuts)


def _chunk_of_each(quads: np.ndarray, count: int, seam: int) -> np.ndarray:
    """Cut the rows evenly. One that shares an atom with an earlier chunk goes to the seam."""
    chunks = (np.arange(len(quads)) * count // len(quads) * (seam // count)).astype(np.int8)
    atoms = _compact(quads)
    owners = np.full(atoms.max(initial=0) + 1, seam, np.int8)
    np.minimum.at(owners, atoms.ravel(), chunks.repeat(4))
    return np.where(owners[atoms].min(axis=1) == chunks, chunks, np.int8(seam))


def _along_the_bonds(quads: np.ndarray) -> np.ndarray:
    """Return an order in which rows that share an atom lie close together."""
    from scipy import sparse  # slow to import

    atoms = _compact(quads)
    bonds = np.ones(3 * len(atoms), bool), (atoms[:, :-1].ravel(), atoms[:, 1:].ravel())
    graph = sparse.csr_array(bonds, shape=(atoms.max() + 1,) * 2)
    ranks = np.argsort(sparse.csgraph.reverse_cuthill_mckee(graph))
    return np.argsort(ranks[atoms[:, 1]], kind="stable")


def _compact(quads: np.ndarray) -> np.ndarray:
    """Number the atoms anew if they are so sparse that a table of all would be wasteful."""
    if quads.max(initial=0) <= 16 * quads.size:
        return quads
    return np.unique(quads, return_inverse=True)[1]
