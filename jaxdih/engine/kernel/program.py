"""The loop around the instructions of one row, and its division among threads.

Threads claim *shares* of the work. What a share holds depends on the shapes alone, so the results
are the same from run to run. The rows of a share are whole chunks of some members of the batch.
Where two shares might add to the same place, each has its own copy of that output.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from ..rows import count_of_chunks
from .operations import Interpreter, Value
from .vectors import Code, Memory, UnsupportedError, Vector, type_of

_WIDE_BATCH = 16  # so many members keep the threads busy without being cut into chunks


class Operand(NamedTuple):
    """An input or an output of a loop.

    Attributes:
        shape: That for one member of the batch.
        dtype: Its dtype.
        is_local: Whether each row touches only the entries of its own atoms, or its own place.
        batched: For each axis of the batch, whether the array has it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    is_local: bool = False
    batched: tuple[bool, ...] = ()

    @classmethod
    def of(cls, array: Any, is_local: bool = False) -> Self:
        """Describe an array that has no batch."""
        return cls(array.shape, array.dtype, is_local)

    @property
    def size(self) -> int:
        """How many numbers one member has."""
        return math.prod(self.shape)

    def with_axis(self, has_it: bool) -> Self:
        """Return this for a batch with one more axis in front."""
        return self._replace(batched=(has_it, *self.batched))

    def in_batch(self, batch: tuple[int, ...]) -> jax.ShapeDtypeStruct:
        """Return the shape of the whole array."""
        axes = (size for size, has_it in zip(batch, self.batched, strict=False) if has_it)
        return jax.ShapeDtypeStruct((*axes, *self.shape), self.dtype)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Loop:
    """A sum over rows and over a batch, in two forms.

    Attributes:
        row: Maps a row's index and one member's inputs to what that row adds to the outputs.
        plain: Maps the whole inputs to the whole outputs.
        inputs: What they take.
        outputs: What they return.
        rows: How many rows there are.
        mask: Which input is `Rows.mask`, if any.
        cuts: Which input is `Rows.cuts`, if any.
        batch: The size of each axis that `vmap` has added, from the outermost.
    """

    row: Callable[..., list[Array]]
    plain: Callable[..., list[Array]]
    inputs: tuple[Operand, ...]
    outputs: tuple[Operand, ...]
    rows: int
    mask: int | None
    cuts: int | None
    batch: tuple[int, ...] = ()


class Program:
    """A loop in LLVM's language, with the three functions that `runtime` calls.

    Its inputs are the loop's and then the cuts. Each output has a leading axis of copies.

    Attributes:
        cuts: The cuts to use, or None for the loop's own.
        shares: How many shares there are.
        results: The shape of each output.
    """

    def __init__(self, loop: Loop, lanes: int) -> None:
        if loop.rows >= 2**31 - lanes:
            raise UnsupportedError("so many rows")
        self._loop, self._lanes, self._members = loop, lanes, math.prod(loop.batch)
        self._chunks = 1 if self._members >= _WIDE_BATCH else count_of_chunks(loop.rows)
        self.cuts: np.ndarray | None = None
        if self._chunks == 1 or loop.cuts is None or any(loop.inputs[loop.cuts].batched):
            cuts = np.arange(self._chunks + 1) * loop.rows // self._chunks
            self.cuts = np.append(cuts, loop.rows).astype(np.int32)
        else:
            self._chunks = loop.inputs[loop.cuts].size - 2

        wholes = [output.in_batch(loop.batch) for output in loop.outputs]
        needs_copies = [
            not all(o.batched) or (self._chunks > 1 and not (o.is_local and self.cuts is None))
            for o in loop.outputs
        ]
        copied = sum(whole.size for whole, flag in zip(wholes, needs_copies, strict=True) if flag)
        work = self._members * loop.rows
        affordable = max(work // (copied + 1), 2 if copied <= 8 * work else 1)
        most = min(count_of_chunks(work), self._members * self._chunks, affordable)
        self.shares = 1 << most.bit_length() - 1
        self.results = [
            jax.ShapeDtypeStruct((self.shares if flag else 1, *whole.shape), whole.dtype)
            for whole, flag in zip(wholes, needs_copies, strict=True)
        ]

    def text(self) -> str:
        """Return the functions `@clear`, `@share` and `@seams`."""
        items = self._members * self._chunks
        return "\n".join(
            [
                self._rows(),
                self._item(),
                self._clear(),
                _SHARES.format(items=items, shares=self.shares, chunks=self._chunks),
                _SEAMS.format(members=self._members, chunks=self._chunks),
            ]
        )

    def _rows(self) -> str:
        loop, code = self._loop, Code(self._lanes)
        inputs, outputs = (
            [Memory(code, f"%{kind}{i}", o.shape, o.dtype) for i, o in enumerate(operands)]
            for kind, operands in (("in", loop.inputs), ("out", loop.outputs))
        )
        # The last block moves back until it fits, and its lanes that were done are not live.
        first = code.call("llvm.umin.i64", "i64", "%row", str(max(loop.rows - code.lanes, 0)))
        base, start, stop = (
            code.splat(code.add(f"trunc i64 {name} to i32"), np.dtype(np.int32))
            for name in (first, "%row", "%stop")
        )
        rows = base + code.of_lanes(list(map(str, range(code.lanes))), base.dtype)
        interpreter = Interpreter(code, rows, first)
        live = rows.compare("ge", start) & (rows < stop)
        if loop.mask is not None:
            live &= interpreter.row_of(inputs[loop.mask], rows)[0]
        bits = code.add(f"bitcast {live} to i{code.lanes}")
        is_idle, head = code.add(f"icmp eq i{code.lanes} {bits}, 0"), len(code.lines)

        shapes = [operand.in_batch(()) for operand in loop.inputs]
        traced = jax.make_jaxpr(loop.row)(np.int32(0), *shapes)
        found = [(aval.shape, aval.dtype) for aval in (*traced.in_avals[1:], *traced.out_avals)]
        if found != [operand[:2] for operand in loop.inputs + loop.outputs]:
            raise UnsupportedError("a change of precision between tracing and compiling")
        results = interpreter.run(traced, [np.array(rows, object), *inputs])
        totals = [
            total
            for value, output in zip(results, outputs, strict=True)
            for total in self._add(interpreter, value, output, live)
        ]
        return _ROWS.format(
            declarations="\n".join(code.declarations),
            arrays="".join(f"ptr noalias {array.name}, " for array in inputs + outputs),
            allocations="\n".join(code.allocations),
            head="\n".join(code.lines[:head]),
            is_idle=is_idle,
            body="\n".join(code.lines[head:]),
            lanes=code.lanes,
            totals="\n".join(totals),
        )

    @staticmethod
    def _add(interpreter: Interpreter, value: Value, output: Memory, live: Vector) -> list[str]:
        """Add a block's results to an output. Return what remains to be done after the loop."""
        code = interpreter.code
        if (scattered := interpreter.scattered(value)) is not None:
            for index, columns in scattered.rows:
                output.add(index, columns, live)
            return []
        totals = []
        for entry, vector in enumerate(interpreter.small(value).flat):
            vector = live.select(vector, 0).astype(np.float64)  # float32 would lose a long sum
            total = code.allocate(vector.type)
            old = Vector(code, code.add(f"load {vector.type}, ptr {total}"), vector.dtype)
            code.lines.append(f"store {old + vector}, ptr {total}")
            adder = f"@add_lanes_{type_of(output.dtype)}"
            totals.append(f"call void {adder}(ptr {total}, ptr {output.name}, i64 {entry})")
        return totals

    def _item(self) -> str:
        loop, code = self._loop, Code(1)
        places, rest = [], "%member"
        for size in reversed(loop.batch):
            places.insert(0, code.add(f"urem i64 {rest}, {size}"))
            rest = code.add(f"udiv i64 {rest}, {size}")

        def address(kind: str, number: int, operand: Operand, copy: str = "0") -> str:
            index = copy
            for place, size, has_it in zip(places, loop.batch, operand.batched, strict=True):
                if has_it:
                    index = code.add(f"add i64 {code.add(f'mul i64 {index}, {size}')}, {place}")
            data = code.add(f"call ptr @{kind}(ptr %frame, i64 {number})")
            member = f"[{operand.size * operand.dtype.itemsize} x i8]"
            return code.add(f"getelementptr {member}, ptr {data}, i64 {index}")

        arrays = [address("input", i, operand) for i, operand in enumerate(loop.inputs)]
        for i, (operand, result) in enumerate(zip(loop.outputs, self.results, strict=True)):
            arrays.append(address("output", i, operand, "%share" if result.shape[0] > 1 else "0"))
        return _ITEM.format(
            addresses="\n".join(code.lines),
            cuts=len(loop.inputs),
            rows=loop.rows,
            arrays="".join(f"ptr {array}, " for array in arrays),
            lanes=self._lanes,
        )

    def _clear(self) -> str:
        calls = (
            f"call void @clear_part(ptr %frame, i64 {number}, i64 %share, i64 {self.shares}, "
            f"i64 {result.size * result.dtype.itemsize})"
            for number, result in enumerate(self.results)
        )
        return _CLEAR.format(calls="\n".join(calls))


_ROWS = """
{declarations}
define internal void @rows({arrays}i64 %start, i64 %stop) noinline #0 {{
entry:
  {allocations}
  br label %head
head:
  %row = phi i64 [%start, %entry], [%following, %next]
  {head}
  br i1 {is_idle}, label %next, label %body
body:
  {body}
  br label %next
next:
  %following = add i64 %row, {lanes}
  %more = icmp ult i64 %following, %stop
  br i1 %more, label %head, label %end
end:
  {totals}
  ret void
}}
"""

_ITEM = """
; The rows of one chunk of one member. The cuts are data, so they are clamped like any index.
define internal void @item(ptr %frame, i64 %share, i64 %member, i64 %chunk) noinline #0 {{
  %cuts = call ptr @input(ptr %frame, i64 {cuts})
  %cut = getelementptr i32, ptr %cuts, i64 %chunk
  %pair = load <2 x i32>, ptr %cut, align 4
  %wide = zext <2 x i32> %pair to <2 x i64>
  %clamped = call <2 x i64> @llvm.umin.v2i64(<2 x i64> %wide, <2 x i64> splat (i64 {rows}))
  %start = extractelement <2 x i64> %clamped, i32 0
  %stop = extractelement <2 x i64> %clamped, i32 1
  %any = icmp ult i64 %start, %stop
  br i1 %any, label %run, label %end
run:
  {addresses}
  call void @rows({arrays}i64 %start, i64 %stop)
  br label %end
end:
  ret void
}}

define internal double @sum_of_lanes(ptr %vector) alwaysinline #0 {{
  %lanes = load <{lanes} x double>, ptr %vector
  %sum = call reassoc double
    @llvm.vector.reduce.fadd.v{lanes}f64(double 0.0, <{lanes} x double> %lanes)
  ret double %sum
}}

define internal void @add_lanes_double(ptr %vector, ptr %array, i64 %entry) alwaysinline #0 {{
  %sum = call double @sum_of_lanes(ptr %vector)
  %place = getelementptr double, ptr %array, i64 %entry
  %old = load double, ptr %place
  %new = fadd double %old, %sum
  store double %new, ptr %place
  ret void
}}

define internal void @add_lanes_float(ptr %vector, ptr %array, i64 %entry) alwaysinline #0 {{
  %wide = call double @sum_of_lanes(ptr %vector)
  %sum = fptrunc double %wide to float
  %place = getelementptr float, ptr %array, i64 %entry
  %old = load float, ptr %place
  %new = fadd float %old, %sum
  store float %new, ptr %place
  ret void
}}
"""

_CLEAR = """
define internal void @clear(ptr %frame, i64 %share) {{
  {calls}
  ret void
}}

define internal void @clear_part(ptr %frame, i64 %number, i64 %part, i64 %parts, i64 %bytes) {{
  %data = call ptr @output(ptr %frame, i64 %number)
  %low = mul i64 %part, %bytes
  %high = add i64 %low, %bytes
  %start = udiv i64 %low, %parts
  %stop = udiv i64 %high, %parts
  %size = sub i64 %stop, %start
  %first = getelementptr i8, ptr %data, i64 %start
  call void @llvm.memset.p0.i64(ptr %first, i8 0, i64 %size, i1 false)
  ret void
}}
"""

_SHARES = """
define internal void @share(ptr %frame, i64 %share) {{
entry:
  %low = mul i64 %share, {items}
  %high = add i64 %low, {items}
  %start = udiv i64 %low, {shares}
  %stop = udiv i64 %high, {shares}
  br label %each
each:
  %item = phi i64 [%start, %entry], [%following, %each]
  %member = udiv i64 %item, {chunks}
  %chunk = urem i64 %item, {chunks}
  call void @item(ptr %frame, i64 %share, i64 %member, i64 %chunk)
  %following = add i64 %item, 1
  %more = icmp ult i64 %following, %stop
  br i1 %more, label %each, label %end
end:
  ret void
}}
"""

_SEAMS = """
define internal void @seams(ptr %frame) {{
entry:
  br label %each
each:
  %member = phi i64 [0, %entry], [%following, %each]
  call void @item(ptr %frame, i64 0, i64 %member, i64 {chunks})
  %following = add i64 %member, 1
  %more = icmp ult i64 %following, {members}
  br i1 %more, label %each, label %end
end:
  ret void
}}
"""
