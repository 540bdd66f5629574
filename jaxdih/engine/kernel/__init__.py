"""A function over the rows of a topology as one generated SIMD loop, for a CPU.

This module traces the function for one row. `primitive` teaches JAX to differentiate and batch the
loop, `operations` and `vectors` turn the row's jaxpr into LLVM's vectors, `stages` and `program`
put the loop around them, and `runtime` compiles that and hands it to XLA.
"""

import logging
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Var

from ...core.arrays import put, take
from ..rows import RowFunction, Rows, plain
from .operations import unknown_operation
from .primitive import is_ordinary, run
from .program import Loop, Operand

#: `with enabled(False):` takes the plain path. Compiled functions follow such a change.
enabled = jax.make_user_context(os.environ.get("JAXDIH_KERNEL") != "0")


def over_rows(function: RowFunction, positions: Array, rows: Rows, summed: bool) -> list[Array]:
    """Return what `rows.plain` does, from the generated loop wherever that can serve."""
    indices, structure = jax.tree.flatten(rows)
    is_wanted = enabled.value and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
    if not (is_wanted and all(map(is_ordinary, (positions, *indices)))):
        return plain(function, positions, rows, summed)
    points = jax.ShapeDtypeStruct((4, 3), positions.dtype)
    traced = jax.make_jaxpr(function)(points, np.zeros(4, np.int32), np.int32(0), True)
    body, shared = _without_invariants(traced)
    if name := unknown_operation(body):
        logging.getLogger("jaxdih").info("The plain path serves a formula that uses %s.", name)
        return plain(function, positions, rows, summed)

    count = len(indices)  # JAX caches the functions below, so they must not close over an array

    def unpacked(operands: tuple[Array, ...]) -> tuple[Callable[..., list[Array]], Array, Rows]:
        rows = jax.tree.unflatten(structure, operands[:count])
        positions, *shared = operands[count:]

        def function(*row: Any) -> list[Array]:
            return jax.core.eval_jaxpr(body, [], *shared, *row)

        return function, positions, rows

    def row(index: Array, *operands: Array) -> list[Array]:
        function, positions, rows = unpacked(operands)
        quad = take(rows.quads, index)
        results = function(take(positions, quad), quad, take(rows.types, index), True)
        if summed:
            return results
        place = index if rows.places is None else take(rows.places, index)
        return [put(value, place, rows.types.shape[0]) for value in results]

    numbers = jax.tree.unflatten(structure, range(count))
    shape = () if summed else rows.types.shape
    loop = Loop(
        row=row,
        plain=lambda *operands: plain(*unpacked(operands), summed),
        inputs=(*map(Operand.of, indices), Operand.of(positions, True), *map(Operand.of, shared)),
        outputs=tuple(Operand(shape, aval.dtype, not summed) for aval in traced.out_avals),
        rows=rows.types.shape[0],
        mask=numbers.mask,
        cuts=numbers.cuts,
    )
    return run(loop, *indices, positions, *shared)


def _without_invariants(traced: ClosedJaxpr) -> tuple[Jaxpr, list[Array]]:
    """Work out now what depends only on the arrays that a function closes over.

    Returns:
        The rest of the function, and the values that it takes before its own arguments.
    """
    jaxpr = traced.jaxpr
    varying, invariant = set(jaxpr.invars), set(jaxpr.constvars)
    before, within = [], []
    for step in jaxpr.eqns:
        inputs = {v for v in step.invars if isinstance(v, Var)}
        if step.effects or inputs & varying:
            varying.update(step.outvars)
            within.append(step)
        elif inputs & invariant:
            invariant.update(step.outvars)
            before.append(step)
        else:  # plain numbers, which both sides can fold
            before.append(step)
            within.append(step)
    read = [*(v for step in within for v in step.invars), *jaxpr.outvars]
    shared = list(dict.fromkeys(v for v in read if isinstance(v, Var) and v in invariant))
    first = jaxpr.replace(constvars=[], invars=jaxpr.constvars, eqns=before, outvars=shared)
    rest = jaxpr.replace(constvars=[], invars=[*shared, *jaxpr.invars], eqns=within)
    return rest, list(map(jnp.asarray, jax.core.eval_jaxpr(first, [], *traced.consts)))
