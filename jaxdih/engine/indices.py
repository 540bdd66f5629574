"""Checks on the atoms, types and mask of a topology, as far as their values are known."""

import functools
import itertools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import host_array, is_traced, real_array, require
from ..errors import InputError
from ..pytree import AnyArray, Numbers

#: Every index is below this.
LIMIT = np.iinfo(np.int32).max


def numpy_for(values: Any) -> Any:
    """Return the NumPy that can work on `values`: JAX's if they are traced."""
    return jnp if is_traced(values) else np


def check_one_per_quad(values: AnyArray, name: str, item: str, quads: AnyArray) -> None:
    """Refuse `values` unless there is one for all the quads, or one for each."""
    rows = quads.shape[:-1]
    if values.shape not in ((), rows, rows[-1:]):
        count = " x ".join(map(str, rows))
        raise InputError(
            f"{name} has shape {values.shape}; give one {item} for each of the {count} quads."
        )


def any_indices(value: Numbers, name: str) -> AnyArray:
    """Return `value` as an array, whose entries are still unchecked."""
    if not is_traced(value):
        return np.asarray(real_array(jax.device_get(value), name, finite=False))
    indices = jnp.asarray(value)
    if not jnp.issubdtype(indices.dtype, jnp.integer):
        raise InputError(f"{name} has dtype {indices.dtype}; use integers.")
    return indices


def flags_of(mask: Numbers) -> AnyArray:
    """Return `mask` as booleans."""
    if is_traced(mask):
        return jnp.asarray(mask).astype(bool)
    flags = np.asarray(mask)
    require(
        (flags == 0) | (flags == 1), flags, "mask", "use True for a dihedral and False for none"
    )
    return flags.astype(bool)


def narrowed(indices: AnyArray, name: str, mask: AnyArray) -> AnyArray:
    """Return `indices` as int32, with -1 for what is no index. Known masked ones become 0."""
    xp = numpy_for(indices)
    if is_traced(indices):
        fits = indices.astype(np.int32).astype(indices.dtype) == indices
    else:
        fits = (indices >= 0) & (indices < LIMIT) & (indices == np.round(indices))
    if not is_traced((indices, mask)):
        require(fits | ~mask, indices, name, "use whole numbers from 0, or mask the row")
        indices, fits = np.where(mask, indices, 0), True
    return xp.where(fits, xp.where(fits, indices, 0).astype(np.int32), np.int32(-1))


def are_distinct(atoms: AnyArray) -> AnyArray:
    """Tell for each row whether its atoms all differ."""
    pairs = itertools.combinations(range(atoms.shape[-1]), 2)
    return functools.reduce(operator.and_, (atoms[..., i] != atoms[..., j] for i, j in pairs))


def atom_indices(value: Numbers, name: str, columns: int) -> np.ndarray:
    """Return known and valid atoms as int32, shape (count, columns)."""
    if is_traced(value):
        raise InputError(
            f"JAX is tracing {name}; build the topology outside jit, grad and vmap, "
            "or use Topology.padded."
        )
    atoms = host_array(value, name, whole=True)
    if atoms.shape == (0,):
        atoms = atoms.reshape(0, columns)
    if atoms.ndim != 2 or atoms.shape[1] != columns:
        raise InputError(f"{name} has shape {atoms.shape}; give it shape (count, {columns}).")
    require((atoms >= 0) & (atoms < LIMIT), atoms, name, "count atoms from 0")
    require(are_distinct(atoms), atoms, name, f"use {columns} different atoms")
    return atoms.astype(np.int32)
