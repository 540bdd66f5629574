"""Checked conversion of what users pass into arrays, and dtype-preserving selection."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..errors import InputError
from ..pytree import AnyArray

Result = TypeVar("Result")


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    """Like `jax.jit`, but `function` gets JAX arrays under `disable_jit` and `debug_nans` too."""

    @functools.wraps(function)
    def with_jax_arrays(*arguments: Any) -> Result:
        return on_any_mesh(function, *jax.tree.map(jnp.asarray, arguments))

    return jax.jit(with_jax_arrays)


def on_any_mesh(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call `function`, and on an explicit mesh leave the splitting of its steps to XLA.

    JAX cannot tell how to split what a split index gathers. The results are whole on each device,
    except along an axis that `vmap` maps over.
    """
    for leaf in jax.tree.leaves(arguments):
        if (mesh := jax.typeof(leaf).sharding.mesh).explicit_axes:
            whole = jax.NamedSharding(mesh, jax.P())
            with jax.sharding.use_abstract_mesh(mesh):
                return jax.sharding.auto_axes(function, out_sharding=whole)(*arguments)
    return function(*arguments)


def is_traced(value: Any) -> bool:
    """Tell whether any part of `value` is known only when a JAX program runs."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def real_array(value: Any, name: str, *, finite: bool = True) -> AnyArray:
    """Return `value` as a floating-point array: JAX's if it came from JAX, else NumPy float64."""
    try:
        from_jax = isinstance(value, Array) or is_traced(value)
        array = jnp.asarray(value) if from_jax else np.array(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise InputError(f"{name} must hold real numbers, not {value!r:.80}.")
    if not from_jax or not jnp.issubdtype(array.dtype, jnp.floating):
        array = array.astype(float)
    if finite and not is_traced(array) and not np.isfinite(array).all():
        require(np.isfinite(array), array, name, "use finite numbers")
    return array


def host_array(value: Any, name: str, *, whole: bool = False, finite: bool = True) -> np.ndarray:
    """Return `value` as a NumPy array of float64, or of int64 if it must be `whole`."""
    if is_traced(value):
        raise InputError(
            f"{name} is fixed structure, so JAX cannot trace it; "
            "build the object outside jit, grad and vmap, and pass it in."
        )
    if whole and isinstance(value, np.ndarray) and value.dtype.kind == "i":
        return value.astype(np.int64)
    array = np.array(real_array(value, name, finite=finite), dtype=np.float64)
    if whole:
        require((array == np.round(array)) & (abs(array) < 2**53), array, name, "use whole numbers")
        return array.astype(np.int64)
    return array


def require(valid: ArrayLike, values: ArrayLike, name: str, remedy: str) -> None:
    """Raise an `InputError` that names the first entry of `values` that is not `valid`."""
    if not np.all(valid):
        index = tuple(int(i) for i in np.argwhere(~np.asarray(valid))[0])
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {np.asarray(values)[index]}; {remedy}.")


def where(condition: AnyArray, if_true: Array | float, if_false: Array | float) -> Array:
    """Like `jnp.where` for equal shapes, but a Python number never enters as float64."""
    like = if_false if isinstance(if_true, int | float) else if_true
    choices = (
        lax.full_like(like, choice) if isinstance(choice, int | float) else choice
        for choice in (if_true, if_false)
    )
    return lax.select(jnp.asarray(condition), *choices)


def take(table: AnyArray, index: AnyArray) -> Array:
    """Return the rows `table[index]`. An index out of range gives the nearest row."""
    numbers, row = gather_numbers(index.ndim, table.ndim), (1, *table.shape[1:])
    return lax.gather(table, _with_axis(index), numbers, row, mode="clip")


def put(row: Array, index: Array, count: int) -> Array:
    """Return a table of `count` rows, which is zero but for one."""
    zeros, numbers = jnp.zeros((count, *row.shape), row.dtype), scatter_numbers(0, row.ndim + 1)
    return lax.scatter_add(zeros, _with_axis(index), row, numbers, mode="clip")


def _with_axis(index: AnyArray) -> Array:
    return lax.expand_dims(index, [index.ndim])


def gather_numbers(index_ndim: int, table_ndim: int) -> lax.GatherDimensionNumbers:
    """Return XLA's description of `take`."""
    row_axes = tuple(range(index_ndim, index_ndim + table_ndim - 1))
    return lax.GatherDimensionNumbers(row_axes, (0,), (0,))


def scatter_numbers(index_ndim: int, table_ndim: int) -> lax.ScatterDimensionNumbers:
    """Return XLA's description of `put`, and of the transpose of `take`."""
    return lax.ScatterDimensionNumbers(*gather_numbers(index_ndim, table_ndim))
