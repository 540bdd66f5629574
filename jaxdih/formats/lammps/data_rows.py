"""Moving through a data file, and reading its header and the rows of its sections."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...core import limits
from ..text.lines import Line, suggestion
from ..text.rows import Rows

_CHUNK = 2**16
_BLANK_ROW = re.compile(r"\n[^\S\n]*(?:#|\n|\Z)")
_LAMMPS_LINE_LENGTH = 254


class Cursor:
    """A position in a file's text. It passes over rows without splitting them."""

    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = text, source
        self._position = self._number = 0

    def line(self) -> Line | None:
        """Return the next line, or None at the end of the file."""
        if self._position >= len(self._text):
            return None
        end = self._text.find("\n", self._position)
        start, self._position = self._position, end + 1 if end >= 0 else len(self._text)
        self._number += 1
        return Line(self._source, self._number, self._text[start : self._position].rstrip("\n"))

    def filled_line(self) -> Line | None:
        """Return the next line that holds more than a comment."""
        while (line := self.line()) and not line.words:
            pass
        return line

    def rows(self, heading: Line, count: int) -> Rows:
        """Return the `count` rows of the section whose heading was the last line read."""
        skipped = self.line()
        start, left = self._position, count
        while left > (passed := self._text.count("\n", self._position, self._position + _CHUNK)):
            if self._position + _CHUNK >= len(self._text):
                break
            self._position, self._number = self._position + _CHUNK, self._number + passed
            left -= passed
        while left and self.line():
            left -= 1
        text = self._text[start : self._position].removesuffix("\n")
        blank = _BLANK_ROW.search("\n" + text)
        if left or blank:
            found = text.count("\n", 0, blank.start()) if blank else count - left
            hint = "correct the count, and leave no blank or comment line among the rows"
            if skipped and skipped.words:
                hint = "put a blank line after the heading, since that line is always skipped"
            raise heading.error(
                f"the header calls for {count:,} row(s) here, but they end after {found:,}, at "
                f"line {heading.number + 1 + found}; {hint}."
            )
        return Rows(heading, heading.number + 2, text)


def warn_of_long_lines(rows: Rows) -> None:
    """Warn of the first row that LAMMPS would cut short."""
    is_long = max(map(len, rows.text.split("\n"))) > _LAMMPS_LINE_LENGTH
    for line in rows.lines() if is_long else ():
        if len(line.text.partition("#")[0].rstrip()) > _LAMMPS_LINE_LENGTH:
            line.warn(
                f"LAMMPS silently cuts this line after {_LAMMPS_LINE_LENGTH} characters, where "
                "jaxdih reads all of it; shorten it (D19)."
            )
            return


_TOPOLOGY = ("bond", "angle", "dihedral", "improper")
_COUNTS = (
    *(f"{kind}s" for kind in ("atom", *_TOPOLOGY, "ellipsoid", "line", "triangle", "crossterm")),
    *(f"{kind} types" for kind in ("atom", *_TOPOLOGY)),
    *(f"extra {kind} per atom" for kind in (*_TOPOLOGY, "special")),
    "bodies",
)
_BOUNDS = ("xlo xhi", "ylo yhi", "zlo zhi")
_VECTORS = ("avec", "bvec", "cvec")
_TILTS, _ORIGIN = "xy xz yz", "abc origin"
_NUMBERS_BEFORE = (
    dict.fromkeys(_COUNTS, 1)
    | dict.fromkeys(_BOUNDS, 2)
    | dict.fromkeys((_TILTS, _ORIGIN, *_VECTORS), 3)
)


class Cell(NamedTuple):
    """A box in LAMMPS's restricted form."""

    origin: np.ndarray
    vectors: np.ndarray  # the columns of an upper triangular matrix
    rotation: np.ndarray | None = None  # which turns a general triclinic cell into that form


class Header(NamedTuple):
    """The header, and the line that follows it."""

    counts: dict[str, int]
    cell: Cell
    has_box: bool
    first_heading: Line | None


def read_header(cursor: Cursor, fix_headers: Iterable[str]) -> Header:
    """Read up to the first section. A line that contains one of `fix_headers` is a fix's count."""
    counts = dict.fromkeys(_COUNTS, 0)
    box: dict[str, tuple[list[float], Line]] = {}
    while (line := cursor.filled_line()) and re.match(r"[0-9+.-]", line.words[0]):
        words = line.words
        keyword = next((k for k, n in _NUMBERS_BEFORE.items() if words[n:] == k.split()), None)
        owners = [name for name in fix_headers if name in " ".join(words)]
        if keyword in _COUNTS or owners:
            name = " ".join(words[1:])
            most = limits.TYPES if name.endswith("types") else None
            count = line.integer(words[0], f"the number of {name:.40}", 0, most)
            counts |= dict.fromkeys([name, *owners], count)
        elif keyword:
            numbers = [line.real(word, keyword) for word in words[: _NUMBERS_BEFORE[keyword]]]
            if max(map(abs, numbers)) > 1e100:
                raise line.error("the box is out of range; use numbers below 1e100.")
            box[keyword] = numbers, line
        else:
            name = " ".join(word for word in words if word.isalpha())
            raise line.error(
                f"this is not a header line{suggestion(name, _NUMBERS_BEFORE)}; write for example "
                "'12 atoms', '2 dihedral types' or '0 10 xlo xhi'."
            )
    general = any(keyword in box for keyword in (*_VECTORS, _ORIGIN))
    return Header(counts, _general_cell(box) if general else _cell(box), bool(box), line)


def _cell(box: dict[str, tuple[list[float], Line]]) -> Cell:
    bounds = np.array([box[axis][0] if axis in box else [-0.5, 0.5] for axis in _BOUNDS])
    vectors = np.diag(bounds[:, 1] - bounds[:, 0])
    for axis, length in zip(_BOUNDS, np.diag(vectors), strict=True):
        if length < 1e-100:
            raise box[axis][1].error("the box has no length here; put the lower bound first.")
    if _TILTS in box:
        vectors[np.triu_indices(3, 1)] = box[_TILTS][0]
    return Cell(bounds[:, 0], vectors)


def _general_cell(box: dict[str, tuple[list[float], Line]]) -> Cell:
    for keyword in (*_BOUNDS, _TILTS):
        if keyword in box:
            raise box[keyword][1].error("the box is also given by avec, bvec and cvec; keep one.")
    defaults = dict(zip((*_VECTORS, _ORIGIN), [*np.eye(3), np.zeros(3)], strict=True))
    *edges, origin = (np.array(box[k][0]) if k in box else v for k, v in defaults.items())
    turn, vectors = np.linalg.qr(np.transpose(edges))
    if np.linalg.det(edges) <= 1e-12 * np.prod(np.linalg.norm(edges, axis=1)):
        raise next(iter(box.values()))[1].error(
            "avec, bvec and cvec are flat or left-handed; make them a right-handed cell."
        )
    signs = np.sign(np.diag(vectors))
    return Cell(origin, signs[:, None] * vectors + 0.0, (turn * signs).T)
