"""LLVM's vectors as Python values. Each lane of a vector belongs to one row.

All reading and writing of arrays is here, and every index is clamped into its array first.
"""

import dataclasses
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .stages import Stages, UnsupportedError, type_of


class Code(Stages):
    """Instructions, with the means to make vectors."""

    def first_of_block(self, rows: int) -> str:
        """Return the row in the first lane. The last block moves back until it fits."""
        return self.call("llvm.umin.i64", "i64", self.row, str(max(rows - self.lanes, 0)))

    def call(self, name: str, type: str, *arguments: str) -> str:
        """Call a function without side effects, whose arguments all have the result's type."""
        types = ", ".join([type] * len(arguments))
        self.declarations[f"declare {type} @{name}({types}) memory(none) nounwind willreturn"] = (
            None
        )
        return self.add(f"call {type} @{name}({', '.join(f'{type} {a}' for a in arguments)})")

    def shuffle(self, type: str, size: int, first: str, second: str, picks: Sequence[int]) -> str:
        """Return a vector of some entries of two vectors, which have `size` entries each."""
        pair = f"<{size} x {type}> {first}, <{size} x {type}> {second}"
        mask = ", ".join(f"i32 {pick}" for pick in picks)
        return self.add(f"shufflevector {pair}, <{len(picks)} x i32> <{mask}>")

    def constant(self, value: Any, dtype: Any) -> "Vector":
        """Return a number in every lane."""
        type, value = type_of(dtype), np.dtype(dtype).type(value).item()
        text = "0x" + struct.pack(">d", value).hex() if isinstance(value, float) else int(value)
        return Vector(self, f"splat ({type} {text})", np.dtype(dtype), value)

    def splat(self, scalar: str, dtype: Any) -> "Vector":
        """Return the scalar of this name in every lane."""
        type = type_of(dtype)
        single = self.add(f"insertelement <1 x {type}> poison, {type} {scalar}, i32 0")
        return Vector(self, self.shuffle(type, 1, single, "poison", [0] * self.lanes), dtype)

    def of_lanes(self, scalars: Sequence[str], dtype: Any) -> "Vector":
        """Return the vector that has these scalars in its lanes."""
        type, name = type_of(dtype), "poison"
        for lane, scalar in enumerate(scalars):
            name = self.add(
                f"insertelement <{self.lanes} x {type}> {name}, {type} {scalar}, i32 {lane}"
            )
        return Vector(self, name, dtype)


@dataclasses.dataclass(frozen=True)
class Vector:
    """One number for each row of a block. `value` is that number if it is a constant."""

    code: Code
    name: str
    dtype: np.dtype
    value: Any = None

    def __post_init__(self) -> None:
        self.code.types[self.name] = self.type

    @property
    def type(self) -> str:
        """The vector's type in LLVM."""
        return f"<{self.code.lanes} x {type_of(self.dtype)}>"

    @property
    def is_real(self) -> bool:
        """Whether it holds floating-point numbers."""
        return self.dtype.kind == "f"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: "Vector | float") -> "Vector":
        """Return a number as a vector of this one's dtype."""
        return other if isinstance(other, Vector) else self.code.constant(other, self.dtype)

    def binary(self, opcode: str, other: "Vector | float", dtype: Any = None) -> "Vector":
        """Return the result of an instruction with two operands."""
        name = self.code.add(f"{opcode} {self}, {self.like(other).name}")
        return Vector(self.code, name, np.dtype(dtype or self.dtype))

    def intrinsic(self, name: str, *others: "Vector | float") -> "Vector":
        """Return the result of one of LLVM's own functions."""
        name = f"llvm.{name}.v{self.code.lanes}{self.dtype.kind}{8 * self.dtype.itemsize}"
        arguments = (self.like(vector).name for vector in (self, *others))
        return Vector(self.code, self.code.call(name, self.type, *arguments), self.dtype)

    def cast(self, opcode: str, dtype: Any) -> "Vector":
        """Return the result of one of LLVM's conversions."""
        name = self.code.add(f"{opcode} {self} to <{self.code.lanes} x {type_of(dtype)}>")
        return Vector(self.code, name, np.dtype(dtype))

    def astype(self, dtype: Any) -> "Vector":
        """Convert as XLA does."""
        dtype = np.dtype(dtype)
        kinds, is_wider = self.dtype.kind + dtype.kind, dtype.itemsize > self.dtype.itemsize
        if dtype == self.dtype:
            return self
        if self.value is not None and dtype.kind == "f":
            return self.code.constant(self.value, dtype)
        if dtype.kind == "b":
            return self.compare("ne", 0)
        if kinds == "fi":  # LLVM leaves what is out of range undefined
            limits = np.iinfo(dtype)
            fits = abs(self) < -float(limits.min)
            lowest, highest = (self.code.constant(v, dtype) for v in (limits.min, limits.max))
            beyond = (self > 0).select(highest, (self < 0).select(lowest, 0))
            return fits.select(self.cast("fptosi", dtype), beyond)
        widening = {"ff": "fpext", "ii": "sext", "if": "sitofp", "bf": "uitofp", "bi": "zext"}
        narrowing = widening | {"ff": "fptrunc", "ii": "trunc"}
        if kinds not in widening:
            raise UnsupportedError(f"the dtype {dtype}")
        return self.cast((widening if is_wider else narrowing)[kinds], dtype)

    def compare(self, relation: str, other: "Vector | float") -> "Vector":
        """Compare by one of eq, ne, lt, le, gt and ge. With NaN, only ne holds."""
        if self.is_real:
            return self.binary(f"fcmp {'u' if relation == 'ne' else 'o'}{relation}", other, bool)
        sign = "" if relation in ("eq", "ne") else "u" if self.dtype.kind == "b" else "s"
        return self.binary(f"icmp {sign}{relation}", other, bool)

    def select(self, if_true: Any, if_false: Any) -> "Vector":
        """Choose by these booleans, between two vectors or a vector and a number."""
        like = if_true if isinstance(if_true, Vector) else if_false
        name = self.code.add(f"select {self}, {like.like(if_true)}, {like.like(if_false)}")
        return Vector(self.code, name, like.dtype)

    def lanes(self) -> list[str]:
        """Return the name of each lane's scalar."""
        return [self.code.add(f"extractelement {self}, i32 {i}") for i in range(self.code.lanes)]

    def _arithmetic(self, opcode: str, other: "Vector | float", neutral: int) -> "Vector":
        if self.like(other).value == neutral:  # derivatives are full of these
            return self
        if self.value == neutral and opcode in ("add", "mul"):
            return self.like(other)
        return self.binary(f"f{opcode} contract" if self.is_real else opcode, other)

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._arithmetic("add", other, 0)

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._arithmetic("sub", other, 0)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._arithmetic("mul", other, 1)

    def __truediv__(self, other: "Vector | float") -> "Vector":
        if not self.is_real:
            raise UnsupportedError("a division of integers")  # by zero, it would end the process
        return self._arithmetic("div", other, 1)

    def __neg__(self) -> "Vector":
        if not self.is_real:
            return self.like(0) - self
        return Vector(self.code, self.code.add(f"fneg {self}"), self.dtype)

    def __abs__(self) -> "Vector":
        return self.intrinsic("fabs") if self.is_real else (self < 0).select(-self, self)

    def __lt__(self, other: "Vector | float") -> "Vector":
        return self.compare("lt", other)

    def __gt__(self, other: "Vector | float") -> "Vector":
        return self.compare("gt", other)

    def __and__(self, other: "Vector") -> "Vector":
        return self.binary("and", other)

    def __or__(self, other: "Vector") -> "Vector":
        return self.binary("or", other)


class Memory(NamedTuple):
    """An array that starts at the address of this name. It is read as a table of rows."""

    code: Code
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def whole(self) -> list[Vector]:
        """Return every entry, each in all the lanes."""
        entries = (self._load(self._at(self.name, i), 1) for i in range(math.prod(self.shape)))
        return [self._column(entry, 1, [0] * self.code.lanes) for entry in entries]

    def block(self) -> list[Vector]:
        """Return the columns of the block's own rows. There must be enough to fill one."""
        code, width = self.code, self._width
        first = code.first_of_block(self.shape[0])
        size = code.lanes * width
        rows = self._load(self._at(self.name, code.add(f"mul i64 {first}, {width}")), size)
        return [self._column(rows, size, range(c, size, width)) for c in range(width)]

    def gather(self, index: Vector) -> list[Vector]:
        """Return the columns of each lane's row."""
        code, width, type = self.code, self._width, self._type
        if self.shape[0] <= code.lanes and width == 1 and self.dtype.kind == "f":
            # The whole table fits a register, and LLVM makes one permutation of this.
            padding = [min(lane, self.shape[0] - 1) for lane in range(code.lanes)]
            table = self._column(self._load(self.name, self.shape[0]), self.shape[0], padding)
            rows = self._clamped(index).astype(f"i{self.dtype.itemsize}")
            entries = [f"extractelement {table}, {type_of(rows.dtype)} {i}" for i in rows.lanes()]
            return [code.of_lanes(list(map(code.add, entries)), self.dtype)]
        # Loading pairs and transposing them is faster than a processor's own gather.
        offsets, columns = self.offsets(index), []
        addresses = [self._address(offsets, lane) for lane in range(code.lanes)]
        for start in range(0, width, 2):
            size = min(2, width - start)
            pieces = [self._load(self._at(address, start), size) for address in addresses]
            even, odd = (_joined(code, type, size, pieces[i::2]) for i in (0, 1))
            half = size * code.lanes // 2
            for column in range(size):
                picks = [i % 2 * half + i // 2 * size + column for i in range(code.lanes)]
                columns.append(self._vector(code.shuffle(type, half, even, odd, picks)))
        return columns

    def offsets(self, index: Vector) -> Vector:
        """Return where each lane's row starts."""
        dtype = np.int32 if math.prod(self.shape) < 2**31 else np.int64
        return self._clamped(index).astype(dtype) * self._width

    def add(self, offsets: Vector, columns: Sequence[Vector], lane: int) -> None:
        """Add to one lane's row."""
        code, type, row = self.code, self._type, self._address(offsets, lane)
        for start in range(0, self._width, 2):
            pair = columns[start : start + 2]
            if any(column.value != 0 for column in pair):
                size, address = len(pair), self._at(row, start)
                picks = [lane, code.lanes + lane][:size]
                own = code.shuffle(type, code.lanes, pair[0].name, pair[-1].name, picks)
                new = code.add(f"fadd <{size} x {type}> {self._load(address, size, False)}, {own}")
                code.store(f"<{size} x {type}> {new}", address)

    @property
    def _width(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def _type(self) -> str:
        return "i8" if self.dtype.kind == "b" else type_of(self.dtype)

    def _at(self, address: str, offset: int | str) -> str:
        return self.code.add(f"getelementptr {self._type}, ptr {address}, i64 {offset}")

    def _load(self, address: str, size: int, reuse: bool = True) -> str:
        return self.code.add(f"load <{size} x {self._type}>, ptr {address}, align 1", reuse=reuse)

    def _column(self, entries: str, size: int, picks: Sequence[int]) -> Vector:
        return self._vector(self.code.shuffle(self._type, size, entries, "poison", picks))

    def _vector(self, name: str) -> Vector:
        if self.dtype.kind == "b":
            name = self.code.add(f"icmp ne <{self.code.lanes} x i8> {name}, zeroinitializer")
        return Vector(self.code, name, self.dtype)

    def _clamped(self, index: Vector) -> Vector:
        last = min(self.shape[0] - 1, np.iinfo(index.dtype).max)
        if last < 0:
            raise UnsupportedError("an index into an empty array")
        # Frozen, even a value that LLVM deems undefined is some number, and so can be clamped.
        index = Vector(self.code, self.code.add(f"freeze {index}"), index.dtype)
        return index.intrinsic("smax", 0).intrinsic("smin", last)

    def _address(self, offsets: Vector, lane: int) -> str:
        offset = self.code.add(f"extractelement {offsets}, i32 {lane}")
        if offsets.dtype.itemsize < 8:
            offset = self.code.add(f"zext i32 {offset} to i64")
        return self._at(self.name, offset)


def _joined(code: Code, type: str, size: int, pieces: list[str]) -> str:
    """Lay a power of two of vectors end to end."""
    while len(pieces) > 1:
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [code.shuffle(type, size, *pair, range(2 * size)) for pair in pairs]
        size *= 2
    return pieces[0]
