"""The loop around the instructions of one row, and its division among threads.

Threads claim *shares* of the work. What a share holds depends on the shapes alone, so the results
are the same from run to run. The rows of a share are whole chunks of some members of the batch.
Where two shares might add to the same place, each has its own copy of that output.
"""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from string import Template
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from ..rows import count_of_chunks
from .operations import Interpreter
from .stages import UnsupportedError, type_of
from .vectors import Code, Memory, Vector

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
    """A loop in LLVM's language, which fills in loop.ll and handler.ll.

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
        """Return the whole module, except for the handler's name and version."""
        sizes = {
            "rows": self._loop.rows,
            "lanes": self._lanes,
            "members": self._members,
            "chunks": self._chunks,
            "items": self._members * self._chunks,
            "shares": self.shares,
            "cuts": len(self._loop.inputs),
        }
        clearing = "\n".join(
            f"call void @clear_part(ptr %frame, i64 {number}, i64 %share, i64 {self.shares}, "
            f"i64 {result.size * result.dtype.itemsize})"
            for number, result in enumerate(self.results)
        )
        files = (Path(__file__).with_name(name) for name in ("handler.ll", "loop.ll"))
        template = Template("".join(file.read_text("utf-8") for file in files))
        return template.safe_substitute(sizes | self._rows() | self._item(), clearing=clearing)

    def _rows(self) -> dict[str, Any]:
        """Return the text that runs some rows of one member."""
        loop, code = self._loop, Code(self._lanes)
        inputs, outputs = (
            [Memory(code, f"%{kind}{i}", o.shape, o.dtype) for i, o in enumerate(operands)]
            for kind, operands in (("in", loop.inputs), ("out", loop.outputs))
        )
        first = code.first_of_block(loop.rows)
        base, start, stop = (
            code.splat(code.add(f"trunc i64 {name} to i32"), np.dtype(np.int32))
            for name in (first, code.row, "%stop")
        )
        rows = base + code.of_lanes(list(map(str, range(code.lanes))), base.dtype)
        interpreter = Interpreter(code, rows, loop.rows)
        live = rows.compare("ge", start) & (rows < stop)
        if loop.mask is not None:
            live &= interpreter.row_of(inputs[loop.mask], rows)[0]
            code.skip_unless_any(live.name)

        shapes = [operand.in_batch(()) for operand in loop.inputs]
        traced = jax.make_jaxpr(loop.row)(np.int32(0), *shapes)
        found = [(aval.shape, aval.dtype) for aval in (*traced.in_avals[1:], *traced.out_avals)]
        if found != [operand[:2] for operand in loop.inputs + loop.outputs]:
            raise UnsupportedError("a change of precision between tracing and compiling")
        results = interpreter.run(traced, [np.array(rows, object), *inputs])
        totals, additions = [], []
        for value, output in zip(results, outputs, strict=True):
            if (scattered := interpreter.scattered(value)) is None:
                totals += _summed(interpreter.small(value), output, live)
            else:
                additions += [(output, output.offsets(i), row) for i, row in scattered.rows]
        for _, offsets, columns in additions:
            for vector in (offsets, *columns):
                code.fetch(vector.name)
        for lane in range(code.lanes):  # one after the other, since they may share an atom
            with code.only_in(lane, live.name):
                for output, offsets, columns in additions:
                    output.add(offsets, columns, lane)
        return {
            "declarations": "\n".join(code.declarations),
            "parameters": "".join(f"ptr noalias {array.name}, " for array in inputs + outputs),
            "stages": code.text(),
            "totals": "\n".join(totals),
        }

    def _item(self) -> dict[str, Any]:
        """Return the text that finds one member's arrays."""
        loop, lines = self._loop, list[str]()

        def add(instruction: str) -> str:
            lines.append(f"%v{len(lines)} = {instruction}")
            return f"%v{len(lines) - 1}"

        places, rest = list[str](), "%member"
        for size in reversed(loop.batch):
            places.insert(0, add(f"urem i64 {rest}, {size}"))
            rest = add(f"udiv i64 {rest}, {size}")

        def address(kind: str, number: int, operand: Operand, copy: str = "0") -> str:
            index = copy
            for place, size, has_it in zip(places, loop.batch, operand.batched, strict=True):
                if has_it:
                    index = add(f"add i64 {add(f'mul i64 {index}, {size}')}, {place}")
            data = add(f"call ptr @{kind}(ptr %frame, i64 {number})")
            member = f"[{operand.size * operand.dtype.itemsize} x i8]"
            return add(f"getelementptr {member}, ptr {data}, i64 {index}")

        arrays = [address("input", i, operand) for i, operand in enumerate(loop.inputs)]
        for i, (operand, result) in enumerate(zip(loop.outputs, self.results, strict=True)):
            arrays.append(address("output", i, operand, "%share" if result.shape[0] > 1 else "0"))
        return {"addresses": "\n".join(lines), "arguments": "".join(f"ptr {a}, " for a in arrays)}


def _summed(vectors: np.ndarray, output: Memory, live: Vector) -> list[str]:
    """Keep a running sum in each lane. Return what adds those to the output after the loop."""
    code, adder, endings = output.code, f"@add_lanes_{type_of(output.dtype)}", []
    for entry, vector in enumerate(vectors.flat):
        vector = live.select(vector, 0).astype(np.float64)  # float32 would lose a long sum
        total = code.allocate(vector.type, zeroed=True)
        old = Vector(code, code.add(f"load {vector.type}, ptr {total}"), vector.dtype)
        code.store(str(old + vector), total)
        endings.append(f"call void {adder}(ptr {total}, ptr {output.name}, i64 {entry})")
    return endings
