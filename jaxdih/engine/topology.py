"""Which atoms form each dihedral, and of which type it is."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..core.arrays import host_array, is_traced, require
from ..errors import InputError
from ..pytree import AnyArray, Node, Numbers, static
from .indices import (
    LIMIT,
    any_indices,
    are_distinct,
    atom_indices,
    check_one_per_quad,
    flags_of,
    narrowed,
    numpy_for,
)
from .rows import Rows, in_chunks


class Topology(Node):
    """A list of dihedrals. Build it once, outside `jit`, and pass it in as an argument.

    Args:
        quads: The four atoms of each dihedral, counted from 0, shape (M, 4).
        types: The type of each dihedral, counted from 0, shape (M,). All are 0 by default.

    Attributes:
        mask: Which rows are dihedrals, if `padded` or `stack` made this topology; else None.
        mesh: The devices that share the dihedrals, if `shard` made this topology.
    """

    quads: AnyArray
    types: AnyArray
    mask: AnyArray | None = dataclasses.field(init=False, default=None)
    mesh: Mesh | None = static(init=False, default=None)
    _counts: tuple[int, int] | None = static(init=False, default=None)
    _rows: Rows | None = None

    def __init__(self, quads: Numbers, types: Numbers | None = None) -> None:
        quads = atom_indices(quads, "quads", 4)
        types = host_array(0 if types is None else types, "types", whole=True)
        check_one_per_quad(types, "types", "type", quads)
        require((types >= 0) & (types < LIMIT), types, "types", "count types from 0")
        types = np.broadcast_to(types, len(quads)).astype(np.int32)
        quads.flags.writeable = types.flags.writeable = False  # `_rows` would not follow
        with jax.ensure_compile_time_eval():
            rows = jax.device_put(in_chunks(quads, types))
        self._set(quads=quads, types=types, _counts=(_count(quads), _count(types)), _rows=rows)

    @classmethod
    def padded(
        cls, quads: Numbers, types: Numbers | None = None, mask: Numbers | None = None
    ) -> Self:
        """Return a topology that is plain data, so that all of one shape share one compilation.

        All arguments may be traced, and may have leading axes for `jax.vmap`. An index out of
        range is an error where it is known, and gives NaN where it is traced.

        Args:
            quads: Atoms counted from 0, shape (M, 4).
            types: Types counted from 0, shape (M,). All are 0 by default.
            mask: True for the rows that are dihedrals, shape (M,); all by default. The others may
                hold anything. They add nothing, and their own energies and angles are 0.
        """
        quads = any_indices(quads, "quads")
        if quads.ndim < 2 or quads.shape[-1] != 4 or not quads.shape[-2]:
            raise InputError(
                f"quads has shape {quads.shape}; give it shape (count, 4), with one or more rows."
            )
        types = any_indices(0 if types is None else types, "types")
        mask = flags_of(True if mask is None else mask)
        check_one_per_quad(types, "types", "type", quads)
        check_one_per_quad(mask, "mask", "flag", quads)
        types, mask = (numpy_for(v).broadcast_to(v, quads.shape[:-1]) for v in (types, mask))
        quads, types = narrowed(quads, "quads", mask[..., None]), narrowed(types, "types", mask)
        if not is_traced((quads, mask)):
            require(are_distinct(quads) | ~mask, quads, "quads", "use 4 different atoms")
        return object.__new__(cls)._with(quads=quads, types=types, mask=mask.copy())

    @classmethod
    def stack(cls, topologies: Iterable["Topology"], size: int | None = None) -> Self:
        """Return one padded topology with a leading axis, for `jax.vmap` over molecules.

        Args:
            topologies: One for each molecule. Each keeps its rows in place.
            size: How many rows to pad each to; by default, as many as the longest has.
        """
        listed = list(topologies) if isinstance(topologies, Iterable) else []
        if not listed or not all(isinstance(t, Topology) and t.quads.ndim == 2 for t in listed):
            raise InputError("topologies must be a list of one or more unstacked jaxdih.Topology.")
        longest = max(1, *map(len, listed))
        size = longest if size is None else size
        if not isinstance(size, int | np.integer) or size < longest:
            raise InputError(f"size is {size!r}; the longest topology needs {longest} row(s).")
        xp = numpy_for(listed)

        def rows(t: Topology) -> list[AnyArray]:
            columns = t.quads, t.types, np.ones(len(t), bool) if t.mask is None else t.mask
            return [
                xp.concatenate([c, np.zeros((size - len(t), *c.shape[1:]), c.dtype)])
                for c in columns
            ]

        return cls.padded(*map(xp.stack, zip(*map(rows, listed), strict=True)))

    @classmethod
    def from_bonds(cls, bonds: Numbers) -> Self:
        """Return every dihedral that a list of bonds implies, each once and of type 0.

        A dihedral is a path through four different atoms, listed so that its second atom has a
        lower index than its third. To assign types, call `Topology(result.quads, types)`.

        Args:
            bonds: Pairs of atoms counted from 0, shape (bonds, 2), in any order and direction.
        """
        pairs = np.unique(np.sort(atom_indices(bonds, "bonds", 2), axis=1), axis=0)
        arrows = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
        paths = _extend(_extend(pairs[:, ::-1], arrows)[:, ::-1], arrows)
        return cls(paths)

    def shard(self, mesh: Mesh) -> Self:
        """Return this topology with its dihedrals split evenly over all the devices of `mesh`.

        The engine's functions then work on all those devices, and return whole results on each.
        With `jax.distributed`, every process makes this call with the same topology.
        """
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh is a {type(mesh).__name__}; pass a jax.sharding.Mesh.")
        if self.mask is not None:
            raise InputError("A padded topology is plain data; shard a stack with jax.device_put.")
        quads, types = (host_array(v, "topology", whole=True) for v in (self.quads, self.types))
        size = max(1, -(-len(self) // mesh.size)) * mesh.size
        sharding = NamedSharding(mesh, PartitionSpec(mesh.axis_names))

        def put(values: np.ndarray) -> jax.Array:
            values = np.resize(values, (size, *values.shape[1:]))
            return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

        columns = quads.astype(np.int32), types.astype(np.int32), np.arange(size) < len(self)
        return self._with(mesh=mesh, _rows=Rows(*map(put, columns)))

    @property
    def n_atoms(self) -> int:
        """One more than the largest atom index; 0 for a padded topology that JAX is tracing."""
        return self._counts[0] if self._counts else self._count_unmasked(self.quads)

    @property
    def n_types(self) -> int:
        """One more than the largest type; 0 for a padded topology that JAX is tracing."""
        return self._counts[1] if self._counts else self._count_unmasked(self.types)

    def _count_unmasked(self, indices: AnyArray) -> int:
        if is_traced((indices, self.mask)):
            return 0
        return _count(np.asarray(indices)[np.asarray(self.mask)])

    def __len__(self) -> int:
        return len(self.quads)

    def __getitem__(self, members: Any) -> Self:
        """Return some molecules of a stack, as NumPy would index its leading axes.

        One number gives one molecule. A slice or an array, which may be traced, gives a stack.
        """
        if self.mask is None or self.mask.ndim < 2:
            raise InputError(
                "Only a stack of topologies can be indexed; for some of one topology's dihedrals, "
                "use jaxdih.Topology(topology.quads[rows], topology.types[rows])."
            )
        xp, stack = numpy_for((self, members)), self.mask.shape[:-1]
        picks = xp.arange(math.prod(stack)).reshape(stack)[members]
        return jax.tree.map(
            lambda leaf: xp.asarray(leaf).reshape(-1, *leaf.shape[len(stack) :])[picks], self
        )

    def __repr__(self) -> str:
        if self.mask is not None:
            return f"Topology(padded to shape {np.shape(self.mask)})"
        return f"Topology({len(self)} dihedrals, n_atoms={self.n_atoms}, n_types={self.n_types})"

    # A pickle holds what was given. `_rows` belongs to this version, and a mesh to this process.

    def __getstate__(self) -> dict[str, Any]:
        return jax.device_get({"quads": self.quads, "types": self.types, "mask": self.mask})

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("mask") is None:
            Topology.__init__(self, state["quads"], state["types"])
        else:
            self._set(**state)

    def __copy__(self) -> Self:
        return self._with()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._with() if self.mask is None else self.padded(self.quads, self.types, self.mask)


def unpadded(topology: Topology) -> Topology:
    """Return the dihedrals alone, for code that reads `quads` and `types` on the host."""
    if not isinstance(topology, Topology) or topology.mask is None:
        return topology
    if topology.mask.ndim != 1 or is_traced(topology):
        raise InputError("topology is stacked or traced; pass one molecule's, outside jit.")
    mask = np.asarray(topology.mask)
    return Topology(np.asarray(topology.quads)[mask], np.asarray(topology.types)[mask])


def _count(indices: np.ndarray) -> int:
    return int(indices.max(initial=-1)) + 1


def _extend(paths: np.ndarray, arrows: np.ndarray) -> np.ndarray:
    """Continue each path along every one of the sorted `arrows` that leads to a new atom."""
    first, last = (np.searchsorted(arrows[:, 0], paths[:, -1], side) for side in ("left", "right"))
    counts = last - first
    chosen = np.arange(counts.sum()) + (last - np.cumsum(counts)).repeat(counts)
    paths, atoms = paths.repeat(counts, axis=0), arrows[chosen, 1:]
    return np.hstack([paths, atoms])[(paths != atoms).all(axis=1)]
