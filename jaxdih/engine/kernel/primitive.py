"""The loop as a JAX primitive. Its derivative, its transpose and a batch of it are loops again.

Each rule transforms both forms of a `Loop`, and traces neither. Only when a program is compiled
is one of them chosen.
"""

import dataclasses
import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from . import runtime
from .program import Loop, Operand
from .stages import UnsupportedError

Function = Callable[..., list[Array]]

_SMALL = 64  # numbers


def run(loop: Loop, *operands: Array) -> list[Array]:
    """Return the results of `loop`."""
    if all(map(is_ordinary, operands)):
        return _loop.bind(*operands, loop=loop)
    return loop.plain(*operands)


def is_ordinary(operand: Array) -> bool:
    """Tell whether an array has a known size, is not empty, and lies whole on one device."""
    aval = jax.typeof(operand)
    mesh = aval.sharding.mesh
    is_split = mesh.explicit_axes or mesh.auto_axes or not aval.manual_axis_type.empty
    return not is_split and all(isinstance(size, int) and size > 0 for size in aval.shape)


def _picked(values: Sequence[Any], places: Sequence[int]) -> tuple[Any, ...]:
    return tuple(values[place] for place in places)


def _of_some(function: Function, operands: Sequence[Any], places: Sequence[int]) -> Function:
    """Return `function` as one of the operands in these places, with the others held fixed."""

    def partial(*some: Array) -> list[Array]:
        replaced = dict(enumerate(operands)) | dict(zip(places, some, strict=True))
        return function(*(replaced[place] for place in range(len(replaced))))

    return partial


def _transformed(loop: Loop, transform: Callable[..., list[Array]], **changes: Any) -> Loop:
    """Return the loop of `transform(function, *operands)`."""
    return dataclasses.replace(
        loop,
        row=lambda index, *operands: transform(lambda *o: loop.row(index, *o), *operands),
        plain=lambda *operands: transform(loop.plain, *operands),
        **changes,
    )


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], *, loop: Loop) -> tuple[Any, Any]:
    moving = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    total, *others = loop.outputs
    if others or total.shape or not all(total.batched):
        return run(loop, *operands), _change(loop, operands, tangents, moving)

    # A total's gradient comes out of the same pass as the total. But a batch has one for each
    # member, which would be too much memory for a large table.
    at_once = [
        place
        for place, operand in zip(moving, _picked(loop.inputs, moving), strict=True)
        if all(operand.batched) and (operand.is_local or operand.size <= _SMALL)
    ]
    value, *gradients = run(_with_gradient(loop, at_once) if at_once else loop, *operands)
    changes = [
        (gradient * tangent).sum(range(value.ndim, gradient.ndim)).astype(value.dtype)
        for gradient, tangent in zip(gradients, _picked(tangents, at_once), strict=True)
    ]
    if rest := [place for place in moving if place not in at_once]:
        changes += _change(loop, operands, tangents, rest)
    return [value], [sum(changes[1:], start=changes[0])]


def _with_gradient(loop: Loop, moving: list[int]) -> Loop:
    """Return the loop of a total and of its gradient in the operands that are `moving`."""

    def both(function: Function, *operands: Array) -> list[Array]:
        partial = _of_some(function, operands, moving)
        (value,), pull_back = jax.vjp(partial, *_picked(operands, moving))
        return [value, *pull_back([jnp.ones_like(value)])]

    return _transformed(loop, both, outputs=loop.outputs + _picked(loop.inputs, moving))


def _change(
    loop: Loop, operands: Sequence[Array], tangents: Sequence[Any], moving: list[int]
) -> list[Array]:
    """Return how the results change with the operands that are `moving`."""
    count = len(operands)

    def change(function: Function, *arrays: Array) -> list[Array]:
        partial = _of_some(function, arrays[:count], moving)
        return jax.jvp(partial, _picked(arrays, moving), arrays[count:])[1]

    linear = _transformed(loop, change, inputs=loop.inputs + _picked(loop.inputs, moving))
    return run(linear, *operands, *_picked(tangents, moving))


def _transpose(cotangents: Sequence[Any], *operands: Any, loop: Loop) -> list[Array | None]:
    linear = [place for place, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    fixed = [place for place in range(len(operands)) if place not in linear]
    used = [place for place, value in enumerate(cotangents) if not isinstance(value, ad.Zero)]
    if not used:
        return [None] * len(operands)

    def transposed(shapes: Sequence[Any], function: Function, *arrays: Array) -> list[Array]:
        known = dict(zip(fixed, arrays, strict=False))
        partial = _of_some(function, list(map(known.get, range(len(loop.inputs)))), linear)
        pull_back = jax.linear_transpose(lambda *some: _picked(partial(*some), used), *shapes)
        return list(pull_back(arrays[len(fixed) :]))

    outputs = _picked(loop.inputs, linear)
    backwards = dataclasses.replace(
        loop,
        row=lambda index, *arrays: transposed(
            [output.in_batch(()) for output in outputs], lambda *o: loop.row(index, *o), *arrays
        ),
        plain=functools.partial(transposed, [o.in_batch(loop.batch) for o in outputs], loop.plain),
        inputs=_picked(loop.inputs, fixed) + _picked(loop.outputs, used),
        outputs=outputs,
    )
    results = run(backwards, *_picked(operands, fixed), *_picked(cotangents, used))
    return list(map(dict(zip(linear, results, strict=True)).get, range(len(operands))))


def _batch(operands: Sequence[Array], axes: Sequence[Any], *, loop: Loop) -> tuple[Any, Any]:
    pairs = zip(operands, axes, strict=True)
    operands = [array if axis is None else jnp.moveaxis(array, axis, 0) for array, axis in pairs]
    flags = [axis is not None for axis in axes]
    batched = dataclasses.replace(
        loop,
        plain=jax.vmap(loop.plain, tuple(0 if flag else None for flag in flags)),
        inputs=tuple(map(Operand.with_axis, loop.inputs, flags)),
        outputs=tuple(output.with_axis(True) for output in loop.outputs),
        batch=(operands[flags.index(True)].shape[0], *loop.batch),
    )
    return run(batched, *operands), [0] * len(loop.outputs)


def _lower_plain(context: mlir.LoweringRuleContext, *operands: Any, loop: Loop) -> Any:
    return mlir.lower_fun(loop.plain)(context, *operands)


def _lower_for_cpu(context: mlir.LoweringRuleContext, *operands: Any, loop: Loop) -> Any:
    module = context.module_context
    # An exported program must run without this process, and XLA cannot split a call of ours.
    is_split = getattr(module.axis_context, "num_devices", 1) > 1
    if not (module.lowering_parameters.for_export or is_split):
        try:
            return mlir.lower_fun(runtime.compiled(loop))(context, *operands)
        except UnsupportedError as reason:
            logging.getLogger("jaxdih").info("The plain path serves because of %s.", reason)
    return _lower_plain(context, *operands, loop=loop)


def _shapes(*_: Any, loop: Loop) -> list[jax.core.ShapedArray]:
    shapes = (output.in_batch(loop.batch) for output in loop.outputs)
    return [jax.core.ShapedArray(shape.shape, shape.dtype) for shape in shapes]


_loop = Primitive("jaxdih_loop")
_loop.multiple_results = True
_loop.def_impl(lambda *operands, loop: loop.plain(*map(jnp.asarray, operands)))
_loop.def_abstract_eval(_shapes)
ad.primitive_jvps[_loop] = _jvp
ad.primitive_transposes[_loop] = _transpose
batching.primitive_batchers[_loop] = _batch
mlir.register_lowering(_loop, _lower_plain)
mlir.register_lowering(_loop, _lower_for_cpu, platform="cpu")
