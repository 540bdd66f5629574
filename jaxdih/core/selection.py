"""The selection of one type's constants from those of all types."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..pytree import Node, PyTree
from .arrays import take


class Lookup(Node):
    """Per-type tables that stay whole when a type is selected; only `row` is picked.

    Attributes:
        tables: Shape (types, entries, columns).
        row: Which table each type reads. It is a float, because `jax.grad` refuses integers.
    """

    tables: Array
    row: Array

    @classmethod
    def of(cls, tables: Array) -> "Lookup":
        """Give each type its own table."""
        return cls(tables, jnp.arange(len(tables), dtype=tables.dtype))

    def __getitem__(self, entry: Array) -> list[Array]:
        """Return the columns of one entry in the selected table. `entry` must be in range."""
        _, entries, columns = self.tables.shape
        index = self.row.astype(entry.dtype) * entries + entry
        return list(jnp.unstack(take(self.tables.reshape(-1, columns), index), axis=-1))


class Shared(Node):
    """Constants that all types share. They have no axis of types, and are never selected from."""

    values: PyTree


def select(constants: PyTree, pick: Callable[[Array], Array]) -> PyTree:
    """Apply `pick` to every array in `constants` that has a leading axis of types."""

    def selected(node: Any) -> Any:
        if isinstance(node, Lookup):
            return Lookup(node.tables, pick(node.row))
        return node if isinstance(node, Shared) else pick(node)

    return jax.tree.map(selected, constants, is_leaf=lambda node: isinstance(node, Lookup | Shared))
