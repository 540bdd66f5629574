"""The order in which the engine visits dihedrals, worked out once on the host.

Neighbouring dihedrals form a *tile* that fits a CPU's cache. Within a tile they are sorted by type
and padded into *blocks* of one type, so that coefficients are fetched once for a block. Each tile
lists its bonds once, although several dihedrals share them.

Every gather has a table of readers, through which its gradient is a gather too. The scatter that
automatic differentiation would use is several times slower.
"""

import math
from typing import NamedTuple

import numpy as np

from .pytree import Values

_TILE_SIZE = 4096
_BLOCK_SIZES = (1, 4, 8, 16, 32, 64)
_BOND_READERS = (1, 2, 3, 4, 6, 8)

# Rough costs, in units of one gathered vector. They only choose between equivalent layouts.
_SCATTER_COST = 5
_BOND_COST = 10
_BLOCK_COST = 3  # in dihedrals

#: An index past the end of any array, which marks an unused place in a table.
NOWHERE = np.iinfo(np.int32).max


class Tiles(NamedTuple):
    """The dihedrals. Padding repeats a dihedral of its block, so that it is always valid.

    Attributes:
        types: The type of each block, shape (tiles, blocks).
        mask: False for padding, shape (tiles, blocks, size).
        bonds: Each dihedral's three bonds within its tile, shape (tiles, 3, blocks, size).
        readers: Where each bond occurs in the flattened `bonds`, shape (tiles, width, bonds).
    """

    types: Values
    mask: Values
    bonds: Values
    readers: Values


class Ends(NamedTuple):
    """The atom at one end of every bond.

    Attributes:
        atoms: Shape (tiles, bonds).
        readers: Where each atom occurs in the flattened `atoms`, shape (width, atoms).
        spill: The occurrences for which `readers` has no room.
    """

    atoms: Values
    readers: Values
    spill: Values


class Layout(NamedTuple):
    """Tiles, the two ends of their bonds, and each dihedral's index in the flattened `mask`."""

    tiles: Tiles
    tails: Ends
    heads: Ends
    slots: Values


def lay_out(quads: np.ndarray, types: np.ndarray, devices: int = 1) -> Layout:
    """Arrange dihedrals in a number of tiles that divides evenly among `devices`."""
    count = len(quads)
    n_tiles = devices * math.ceil(count / (_TILE_SIZE * devices))
    tile = np.empty(count, np.int64)
    central_atom = np.minimum(quads[:, 1], quads[:, 2])
    tile[np.argsort(central_atom, kind="stable")] = np.arange(count) * n_tiles // max(count, 1)

    blocks = _Groups(tile, types, n_tiles)
    size = min(_BLOCK_SIZES, key=lambda size: blocks.rows_per_tile(size) * (size + _BLOCK_COST))
    members, slots = blocks.table(size)
    mask = members != NOWHERE
    filler = np.where(mask[..., :1], members[..., :1], members[:, :1, :1])
    members = np.where(mask, members, np.where(filler == NOWHERE, 0, filler))

    # A bond with more readers than the table is wide is listed again.
    n_atoms = int(quads.max(initial=-1)) + 1
    tails, heads = quads[:, :3].ravel(), quads[:, 1:].ravel()
    shared = _Groups(tile.repeat(3), tails.astype(np.int64) * n_atoms + heads, n_tiles)
    width = min(_BOND_READERS, key=lambda width: shared.rows_per_tile(width) * (width + _BOND_COST))
    uses, places = shared.table(width)
    per_tile = math.prod(mask.shape[1:])
    bond_of_use = (places // width % uses.shape[1]).reshape(-1, 3)
    reader_of_use = ((slots % per_tile)[:, None] + np.arange(3, dtype=np.int32) * per_tile).ravel()
    tiles = Tiles(
        types[members[..., 0]],
        mask,
        np.moveaxis(bond_of_use[members], -1, 1),
        np.moveaxis(_lookup(reader_of_use, uses), -1, 1),
    )
    starts, stops = (_ends(_lookup(atoms, uses[..., 0]), n_atoms) for atoms in (tails, heads))
    return Layout(tiles, starts, stops, slots)


class _Groups:
    """Items grouped by tile and key, to be dealt into rows that hold one group each."""

    def __init__(self, tile: np.ndarray, key: np.ndarray, n_tiles: int) -> None:
        span = int(key.max(initial=0)) + 1
        if span * n_tiles < 2**63:
            self.order = np.argsort(tile * span + key, kind="stable")
        else:
            self.order = np.lexsort((key, tile))
        tile, key = tile[self.order], key[self.order]
        is_first = np.ones(len(key), bool)
        is_first[1:] = (tile[1:] != tile[:-1]) | (key[1:] != key[:-1])
        self.starts = np.flatnonzero(is_first)
        self.sizes = np.diff(self.starts, append=len(key))
        self.tiles, self.n_tiles = tile[self.starts], n_tiles

    def rows_per_tile(self, width: int) -> int:
        return int(np.bincount(self.tiles, -(-self.sizes // width)).max(initial=1))

    def table(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the items, shape (tiles, rows, width), and each item's flat index in that."""
        rows, per_tile = -(-self.sizes // width), self.rows_per_tile(width)
        before = np.cumsum(rows) - rows
        before_tile = before[np.searchsorted(self.tiles, np.arange(self.tiles.max(initial=-1) + 1))]
        first = (self.tiles * per_tile + before - before_tile[self.tiles]) * width
        places = np.empty(len(self.order), np.int32)
        places[self.order] = (first - self.starts).repeat(self.sizes) + np.arange(len(places))
        table = np.full(self.n_tiles * per_tile * width, NOWHERE, np.int32)
        table[places] = np.arange(len(places))
        return table.reshape(self.n_tiles, per_tile, width), places


def _lookup(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.where(index == NOWHERE, NOWHERE, values.take(index, mode="clip"))


def _ends(atoms: np.ndarray, n_atoms: int) -> Ends:
    used = np.flatnonzero(atoms != NOWHERE).astype(np.int32)
    used = used[np.argsort(atoms.ravel()[used], kind="stable")]
    owners = atoms.ravel()[used]
    counts = np.bincount(owners, minlength=n_atoms)
    rank = np.arange(len(used)) - (np.cumsum(counts) - counts)[owners]
    # A column of the table is read for every atom, so it pays only if enough of them use it.
    width = np.count_nonzero(np.bincount(rank)[: _BOND_READERS[-1]] * _SCATTER_COST > n_atoms)
    readers, fits = np.full((width, n_atoms), NOWHERE, np.int32), rank < width
    readers[rank[fits], owners[fits]] = used[fits]
    return Ends(np.where(atoms == NOWHERE, 0, atoms), readers, used[~fits])
