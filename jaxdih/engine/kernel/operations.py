"""The jaxpr of one row, run on vectors.

A small value is a NumPy array of `Vector`s, so NumPy does the slicing and the broadcasting. A whole
operand stays in `Memory` until a row of it is gathered. Gathering's transpose is `Scattered`.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from ...core.arrays import gather_numbers, scatter_numbers
from . import functions
from .stages import UnsupportedError
from .vectors import Code, Memory, Vector

_MOST_ENTRIES = 2048  # of a value that is not in memory
_CLAMPING = lax.GatherScatterMode.CLIP, lax.GatherScatterMode.PROMISE_IN_BOUNDS


class Scattered(NamedTuple):
    """An array of zeros, to which each of `rows` adds some columns at an index."""

    rows: list[tuple[Vector, list[Vector]]]


Value = np.ndarray | Memory | Scattered


def _integer_power(x: Vector, y: int) -> Vector:
    if y < 0:
        return x.like(1) / _integer_power(x, -y)
    if y < 2:
        return x if y else x.like(1)
    root = _integer_power(x, y // 2)
    return root * root * x if y % 2 else root * root


def _extreme(relation: str) -> Callable[[Vector, Vector], Vector]:
    return lambda x, y: (x.compare(relation, y) | x.compare("ne", x)).select(x, y)  # NaN spreads


def _select(which: Vector, *cases: Vector) -> Vector:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = which.compare("ge", number).select(case, chosen)
    return chosen


def _remainder(x: Vector, y: Vector) -> Vector:
    if not x.is_real:
        raise UnsupportedError("a remainder of integers")
    return functions.remainder(x, y)


_maximum, _minimum = _extreme("gt"), _extreme("lt")

#: Each takes vectors.
_ELEMENTWISE: dict[str, Callable[..., Vector]] = {
    **{name: functions.from_c_library(name) for name in functions.IN_C_LIBRARY},
    **{name: getattr(functions, name) for name in ("atan2", "cos", "exp", "sin")},
    **{name: getattr(operator, name) for name in ("abs", "add", "mul", "neg", "sub")},
    **{name: operator.methodcaller("intrinsic", name) for name in ("ceil", "floor", "sqrt")},
    **{r: lambda x, y, r=r: x.compare(r, y) for r in ("eq", "ge", "gt", "le", "lt", "ne")},
    **{name: lambda x, y, name=name: x.binary(name, y) for name in ("and", "or", "xor")},
    "add_any": operator.add,
    "clamp": lambda low, x, high: _minimum(_maximum(x, low), high),
    "div": operator.truediv,
    "is_finite": lambda x: abs(x) < math.inf,
    "logistic": lambda x: x.like(1) / (functions.exp(-x) + 1),
    "max": _maximum,
    "min": _minimum,
    "not": lambda x: x.binary("xor", -1),
    "one_minus_square": lambda x: (x + 1) * (-x + 1),
    "polynomial": lambda x, *coefficients: functions.polynomial(coefficients, x),
    "rem": _remainder,
    "rsqrt": lambda x: x.like(1) / x.intrinsic("sqrt"),
    "select_n": _select,
    "sign": lambda x: (x > 0).select(1, (x < 0).select(-1, x)),
    "square": lambda x: x * x,
}


def _each(function: Callable[..., Vector], *arrays: np.ndarray) -> np.ndarray:
    if np.broadcast(*arrays).size > _MOST_ENTRIES:
        raise UnsupportedError("arithmetic on a large array")
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _round(x: np.ndarray, rounding_method: Any) -> np.ndarray:
    to_even = rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN
    return _each(lambda x: x.intrinsic("roundeven" if to_even else "round"), x)


def _bitcast(x: np.ndarray, new_dtype: Any) -> np.ndarray:
    if x.flat[0].dtype.itemsize != new_dtype.itemsize:
        raise UnsupportedError("a bitcast to another size")
    return _each(lambda x: x.cast("bitcast", new_dtype), x)


def _broadcast(x: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    x = x.transpose(np.argsort(broadcast_dimensions))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    index: Any = *map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...
    return x[index]


def _pad(x: np.ndarray, filling: np.ndarray, padding_config: Any) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(x.shape[axis]) * (between + 1)
        size = before + after + x.shape[axis] + max(x.shape[axis] - 1, 0) * between
        kept = (places >= 0) & (places < size)
        x = np.moveaxis(x, axis, 0)
        padded = np.full((size, *x.shape[1:]), filling, object)
        padded[places[kept]] = x[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


def _reduction(function: Callable[[Vector, Vector], Vector]) -> Callable[..., Any]:
    def reduced(x: np.ndarray, axes: Any, **_: Any) -> np.ndarray:
        for axis in sorted(axes, reverse=True):
            parts = (np.asarray(part, object) for part in np.moveaxis(x, axis, 0))
            x = functools.reduce(functools.partial(_each, function), parts)
        return x

    return reduced


def _dot(x: np.ndarray, y: np.ndarray, dimension_numbers: Any, **_: Any) -> Any:
    def arranged(array: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> np.ndarray:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        sizes = (math.prod(array.shape[axis] for axis in axes) for axes in (batch, free, summed))
        return array.transpose(*batch, *free, *summed).reshape(*sizes)

    x, y = map(arranged, (x, y), *dimension_numbers)
    return (x[:, :, None] * y[:, None]).sum(axis=-1)


#: Each takes arrays of vectors and the step's parameters. Its results are given their shapes.
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("convert_element_type", "squeeze"), lambda x, **_: x),
    "bitcast_convert_type": _bitcast,
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "dot_general": _dot,
    "integer_pow": lambda x, y: _each(lambda x: _integer_power(x, y), x),
    "pad": _pad,
    "reduce_and": _reduction(operator.and_),
    "reduce_max": _reduction(_maximum),
    "reduce_min": _reduction(_minimum),
    "reduce_or": _reduction(operator.or_),
    "reduce_prod": _reduction(operator.mul),
    "reduce_sum": _reduction(operator.add),
    "reshape": lambda x, dimensions, **_: x if dimensions is None else x.transpose(dimensions),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "round": _round,
    "slice": _slice,
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "unstack": lambda x, axis: np.split(x, x.shape[axis], axis),
}
#: Their operands are converted to the dtype of their result first.
_CONVERTING = {"convert_element_type", "dot_general", "mul", "pow"}
_IDENTITIES = {"copy", "reshard", "stop_gradient"}
_CALLS = {"closed_call", "custom_jvp_call", "jit"}
_KNOWN = {*_ELEMENTWISE, *_ON_ARRAYS, *_IDENTITIES, *_CALLS, "cond", "gather", "iota"}


def unknown_operation(jaxpr: Jaxpr) -> str | None:
    """Return the name of an operation that has no rule here, or None."""
    for step in jaxpr.eqns:
        if step.primitive.name not in _KNOWN:
            return step.primitive.name
        for inner in jaxprs_in_params(step.params):
            if name := unknown_operation(inner):
                return name
    return None


def _needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """Return the steps that the results depend on."""
    steps, read = [], set(map(id, jaxpr.outvars))
    for step in reversed(jaxpr.eqns):
        if not read.isdisjoint(map(id, step.outvars)):
            read.update(map(id, step.invars))
            steps.append(step)
    return steps[::-1]


class Interpreter:
    """Writes the instructions for a jaxpr into `code`.

    Args:
        code: Where they go.
        rows: The index of each lane's row.
        count: How many rows there are.
    """

    def __init__(self, code: Code, rows: Vector, count: int) -> None:
        self.code, self.rows, self.count = code, rows, count

    def run(self, closed: Any, arguments: Sequence[Value]) -> list[Value]:
        """Return the results of a closed jaxpr."""
        jaxpr = closed.jaxpr
        values: dict[Any, Value] = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, constant in zip(jaxpr.constvars, closed.consts, strict=True):
            values[variable] = self._constant(constant, variable.aval.dtype)

        def read(v: Any) -> Value:
            dtype = v.aval.dtype
            return self._constant(v.val, dtype) if isinstance(v, Literal) else values[v]

        for step in _needed(jaxpr):
            results = self._step(step, list(map(read, step.invars)))
            values.update(zip(step.outvars, results, strict=True))
            self.code.cut_if_long()
        return list(map(read, jaxpr.outvars))

    def row_of(self, table: Memory, index: Vector) -> list[Vector]:
        """Return the columns of each lane's row of a table."""
        is_block = index is self.rows and table.shape[0] == self.count >= self.code.lanes
        return table.block() if is_block else table.gather(index)

    def small(self, value: Value) -> np.ndarray:
        """Return a value as an array of vectors."""
        if isinstance(value, Scattered) or math.prod(value.shape) == 0:
            raise UnsupportedError("arithmetic on a scattered or an empty array")
        if isinstance(value, np.ndarray):
            return value
        if math.prod(value.shape) > _MOST_ENTRIES:
            raise UnsupportedError("arithmetic on a large array")
        return np.array(value.whole(), object).reshape(value.shape)

    def scattered(self, value: Value) -> Scattered | None:
        """Return a value as rows that are added to zeros, if it is that."""
        if isinstance(value, np.ndarray) and value.size:
            distinct = value[tuple(slice(None if step else 1) for step in value.strides) or ...]
            return Scattered([]) if all(v.value == 0 for v in distinct.flat) else None
        return value if isinstance(value, Scattered) else None

    def _constant(self, values: Any, dtype: Any) -> np.ndarray:
        return _each(lambda value: self.code.constant(value, dtype), np.asarray(values))

    def _step(self, step: JaxprEqn, inputs: list[Any]) -> list[Value]:
        name, params = step.primitive.name, step.params
        avals: list[Any] = [variable.aval for variable in step.outvars]
        if name in _CALLS:
            return self.run(params.get("jaxpr") or params["call_jaxpr"], inputs)
        if name == "cond":  # a block's rows may take different branches
            cases = zip(*(self.run(b, inputs[1:]) for b in params["branches"]), strict=True)
            return [_each(_select, *map(self.small, (inputs[0], *case))) for case in cases]
        if name == "iota":
            return [self._constant(np.indices(avals[0].shape)[params["dimension"]], avals[0].dtype)]
        if name == "gather":
            return [self._gather(*inputs, **params).reshape(avals[0].shape)]
        if name == "scatter-add":
            return [self._scatter(avals[0].shape, *inputs, **params)]
        if name == "add_any" and any(isinstance(value, Scattered) for value in inputs):
            return [Scattered(self._rows_of(inputs[0]) + self._rows_of(inputs[1]))]
        if name in _IDENTITIES:
            return inputs
        if name not in _KNOWN:
            raise UnsupportedError(f"the operation {name}")

        arrays = list(map(self.small, inputs))
        if name in _CONVERTING:
            arrays = [_each(lambda x: x.astype(avals[0].dtype), array) for array in arrays]
        if name in _ELEMENTWISE:
            result = _each(_ELEMENTWISE[name], *arrays)
        else:
            try:
                result = _ON_ARRAYS[name](*arrays, **params)
            except TypeError as error:  # as when another JAX has other parameters
                raise UnsupportedError(f"this form of the operation {name}") from error
        results = result if step.primitive.multiple_results else [result]
        return [np.asarray(r, object).reshape(a.shape) for r, a in zip(results, avals, strict=True)]

    def _gather(self, table: Value, indices: Value, **params: Any) -> np.ndarray:
        """Do what `core.arrays.take` does."""
        indices, numbers = self.small(indices), params["dimension_numbers"]
        if not (
            isinstance(table, Memory)
            and params["mode"] in _CLAMPING
            and tuple(params["slice_sizes"]) == (1, *table.shape[1:])
            and numbers == gather_numbers(indices.ndim - 1, len(table.shape))
        ):
            raise UnsupportedError("an index of another kind than one row of a table")
        return np.array([self.row_of(table, index) for index in indices.flat], object)

    def _scatter(self, shape: Any, zeros: Value, *inputs: Value, **params: Any) -> Scattered:
        """Do what `core.arrays.put` does, as does the transpose of `take`."""
        indices, updates = map(self.small, inputs)
        if not (
            params["mode"] in _CLAMPING
            and updates.shape == (*indices.shape[:-1], *shape[1:])
            and params["dimension_numbers"] == scatter_numbers(indices.ndim - 1, len(shape))
        ):
            raise UnsupportedError("an index of another kind than one row of a table")
        rows = zip(indices.flat, updates.reshape(indices.size, -1).tolist(), strict=True)
        return Scattered([*self._rows_of(zeros), *rows])

    def _rows_of(self, value: Value) -> list[tuple[Vector, list[Vector]]]:
        if (scattered := self.scattered(value)) is None:
            raise UnsupportedError("arithmetic on a scattered array")
        return scattered.rows
