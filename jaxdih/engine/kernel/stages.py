"""The text of the loop over a chunk's rows, in LLVM's language.

A block has as many rows as a vector has lanes. One block's instructions mostly wait for each other,
and are too many for a processor to look ahead to the next block. So they are cut into stages, each
of which is a short loop over a few blocks. Values pass from stage to stage on the stack.
"""

import bisect
import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

_TYPES = {"float64": "double", "float32": "float", "int64": "i64", "int32": "i32", "bool": "i1"}
_NAME = re.compile(r"%v\d+")
_MOST_LINES = 20_000  # LLVM would be slow to compile more
_MOST_PASSED = 256  # vectors on the stack, to stay within the first cache

# Rough waits in cycles, by the first of these words in an instruction. They only place the cuts.
_WAITS = {"sqrt": 20, "fdiv": 13, "extractelement": 20, "fadd": 2, "fsub": 2, "fmul": 3, "call": 3}
_LONGEST_WAIT = 80


class UnsupportedError(Exception):
    """The loop cannot be generated, so the plain path must serve."""


def type_of(dtype: Any) -> str:
    """Return LLVM's name for a dtype."""
    name = str(np.dtype(dtype) if isinstance(dtype, type) else dtype)
    if name not in _TYPES:
        raise UnsupportedError(f"the dtype {name}")
    return _TYPES[name]


class Stages:
    """The instructions for the rows from `%start` to `%stop`, added one by one.

    Attributes:
        lanes: How many rows a block has.
        types: The type of each value that a later stage may read.
        declarations: Those of the functions that are called.
    """

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.types: dict[str, str] = {}
        self.declarations: dict[str, None] = {}
        self._lines = [_OPENING.format(stage=0, before="group")]
        self._allocations: list[str] = []
        self._starts = [0]  # the first line of each stage
        self._stage = self._wait = 0
        self._known: dict[str, str] = {}
        self._waits: dict[str, int] = {}
        self._passed: set[str] = set()
        self._live: str | None = None

    @property
    def row(self) -> str:
        """The name of the block's first row."""
        return f"%row{self._stage}"

    def add(self, instruction: str, *, reuse: bool = True) -> str:
        """Add an instruction, unless an equal one can be reused, and return its result's name."""
        if not reuse or instruction not in self._known:
            text = _NAME.sub(self._in_this_stage, instruction)
            self._known[instruction] = name = f"%v{len(self._lines)}"
            self._append(f"{name} = {text}")
            own = next((wait for word, wait in _WAITS.items() if word in text), 0)
            waits = (self._waits[operand] for operand in _NAME.findall(text))
            self._waits[name] = own + max(waits, default=0)
            self._wait = max(self._wait, self._waits[name])
        return self._known[instruction]

    def store(self, value: str, address: str) -> None:
        """Write a value, given with its type, to memory."""
        self._append(_NAME.sub(self._in_this_stage, f"store {value}, ptr {address}, align 1"))

    def fetch(self, name: str) -> None:
        """Load a value of an earlier stage now, so that the branches that follow need not."""
        _NAME.sub(self._in_this_stage, name)

    def allocate(self, type: str, zeroed: bool = False) -> str:
        """Return the address of some space on the stack."""
        name = f"%s{len(self._allocations)}"
        zeros = f"\nstore {type} zeroinitializer, ptr {name}" if zeroed else ""
        self._allocations.append(f"{name} = alloca {type}, align 64{zeros}")
        return name

    def skip_unless_any(self, live: str) -> None:
        """From here on, pass over each block in which none of these booleans holds."""
        self._live, stage = live, self._stage
        is_idle = self.add(f"icmp eq {self._bits(live)}, 0")
        self._append(f"br i1 {is_idle}, label %next{stage}, label %body{stage}\nbody{stage}:")

    @contextlib.contextmanager
    def only_in(self, lane: int, live: str) -> Iterator[None]:
        """Make the instructions that are added within depend on one lane of some booleans."""
        shifted = self.add(f"lshr {self._bits(live)}, {lane}")
        flag = self.add(f"trunc i{self.lanes} {shifted} to i1")
        label, known = f"lane{len(self._lines)}", dict(self._known)
        self._append(f"br i1 {flag}, label %{label}, label %{label}.end, !prof !0\n{label}:")
        yield
        self._append(f"br label %{label}.end\n{label}.end:")
        self._known = known

    def cut_if_long(self) -> None:
        """Start another stage if this one has much to wait for."""
        if self._wait >= _LONGEST_WAIT:
            self._append(_CLOSING.format(stage=self._stage, lanes=self.lanes))
            self._stage += 1
            self._append(_OPENING.format(stage=self._stage, before=f"end{self._stage - 1}"))
            self._starts.append(len(self._lines))
            self._known, self._wait = {}, 0
            if self._live:
                self.skip_unless_any(self._live)

    def text(self) -> str:
        """Return the body of a function, up to where all rows are done."""
        blocks = max(1, min(8, _MOST_PASSED // (len(self._passed) + 1)))
        lines = [*self._lines, _CLOSING.format(stage=self._stage, lanes=self.lanes)]
        return _GROUPS.format(
            allocations="\n".join(self._allocations).replace("$blocks", str(blocks)),
            rows=blocks * self.lanes,
            stages="\n".join(lines),
            last=self._stage,
        )

    def _bits(self, flags: str) -> str:
        bits = self.add(f"bitcast {self.types[flags]} {flags} to i{self.lanes}")
        return f"i{self.lanes} {bits}"

    def _append(self, line: str) -> None:
        if len(self._lines) > _MOST_LINES:
            raise UnsupportedError("a formula that is too long")
        self._lines.append(line)

    def _in_this_stage(self, match: re.Match[str]) -> str:
        """Return a value's name here. One of an earlier stage is stored there, and loaded here."""
        name, line = match[0], int(match[0][2:])
        if line >= self._starts[-1]:
            return name
        type = self.types[name]
        if name not in self._passed:
            self._passed.add(name)
            self._allocations.append(f"%a{line} = alloca [$blocks x {type}], align 64")
            stage = bisect.bisect(self._starts, line) - 1
            self._lines[line] += (
                f"\n%b{line} = getelementptr {type}, ptr %a{line}, i64 %block{stage}"
                f"\nstore {type} {name}, ptr %b{line}"
            )
        place = f"getelementptr {type}, ptr %a{line}, i64 %block{self._stage}"
        return self.add(f"load {type}, ptr {self.add(place)}")


_GROUPS = """
entry:
  {allocations}
  br label %group
group:
  %first = phi i64 [%start, %entry], [%beyond, %end{last}]
  %beyond = add i64 %first, {rows}
  %limit = call i64 @llvm.umin.i64(i64 %beyond, i64 %stop)
  {stages}
  %more = icmp ult i64 %beyond, %stop
  br i1 %more, label %group, label %done
done:
"""

_OPENING = """
br label %stage{stage}
stage{stage}:
  %row{stage} = phi i64 [%first, %{before}], [%nextrow{stage}, %next{stage}]
  %block{stage} = phi i64 [0, %{before}], [%nextblock{stage}, %next{stage}]
"""

_CLOSING = """
  br label %next{stage}
next{stage}:
  %nextrow{stage} = add i64 %row{stage}, {lanes}
  %nextblock{stage} = add i64 %block{stage}, 1
  %more{stage} = icmp ult i64 %nextrow{stage}, %limit
  br i1 %more{stage}, label %stage{stage}, label %end{stage}
end{stage}:
"""
