"""Frozen dataclasses that are pytrees, with NumPy arrays allowed as static structure."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, dataclass_transform

import jax
import numpy as np
from jax.typing import ArrayLike

#: A NumPy or JAX array.
AnyArray: TypeAlias = np.ndarray | jax.Array
#: What constructors and public functions take: an array, a number, or nested lists of them.
Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]
PyTree: TypeAlias = Any


class Coefficients(Protocol):
    """The type of a field that is given as `Numbers`, and then holds a NumPy or JAX array."""

    def __get__(self, node: object, owner: type | None = None) -> AnyArray: ...

    def __set__(self, node: object, value: Numbers) -> None: ...


class Structure(Protocol):
    """The type of a static field that is given as `Numbers`, and then holds a NumPy array."""

    def __get__(self, node: object, owner: type | None = None) -> np.ndarray: ...

    def __set__(self, node: object, value: Numbers | None) -> None: ...


def static(**options: Any) -> Any:
    """Declare a field as structure: part of the pytree's definition, not one of its leaves."""
    return dataclasses.field(metadata={"static": True}, **options)


class _HashableArray(NamedTuple):
    data: bytes
    dtype: str
    shape: tuple[int, ...]


def _freeze(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _HashableArray(value.tobytes(), value.dtype.str, value.shape)
    return value


def _thaw(value: Any) -> Any:
    if isinstance(value, _HashableArray):
        return np.frombuffer(value.data, value.dtype).reshape(value.shape)
    return value


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field, static)
)
class Node:
    """Base class that makes each subclass a frozen dataclass and a pytree.

    JAX rebuilds a node without calling its constructor. So a constructor is free to validate,
    although JAX may later put batched arrays, or anything else, in the leaves.
    """

    def __init_subclass__(cls) -> None:
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True, eq=False)(cls))  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if field.name not in fixed]

        def flatten(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
            return children, tuple(_freeze(getattr(node, name)) for name in fixed)

        def unflatten(structure: tuple[Any, ...], children: Any) -> Node:
            node = object.__new__(cls)
            vars(node).update(zip(leaves, children, strict=True))
            vars(node).update(zip(fixed, map(_thaw, structure), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def _set(self, **values: Any) -> None:
        """Set fields from within a constructor."""
        vars(self).update(values)

    def _with(self, **values: Any) -> Self:
        """Return a copy with other fields, without validating them."""
        node = object.__new__(type(self))
        vars(node).update(vars(self), **values)
        return node
