"""Columns of numbers, as programs, spreadsheets and people write them."""

import collections
import re
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from .cells import CellLine, numbers_in, refuse_too_many_rows, split_lines
from .header import Header, find_header, pandas_header

_SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|std\w*|minimum|maximum):?", re.I)
_FAILED = re.compile(r"\b(fail(ed|ure)?|(un|non|not?)[-_ ]?converged?|crashed)\b", re.I)
_CONVERGED = re.compile(r"(is.?)?(converged?|success|ok)\W*", re.I)


class Words(NamedTuple):
    """A column of text: its header, its cells, and the column of numbers on its left, or -1."""

    name: str
    cells: list[str]
    after: int


class Columns(NamedTuple):
    """The columns of a file that hold numbers.

    Attributes:
        names: The header of each column as written, or None if the file has no header.
        rows: Float64 numbers, shape (rows, columns). Only a column with a fault is not finite.
        lines: The line number of each row, from 1, shape (rows,).
        notes: The comment, title and footer lines, in order.
        words: The columns of text, and the comments at the ends of the rows.
        faults: The message for each column that has a cell without a finite number, or "".
        program: The program whose layout this is, if that is known.
    """

    names: tuple[str, ...] | None
    rows: np.ndarray
    lines: np.ndarray
    notes: tuple[str, ...] = ()
    words: tuple[Words, ...] = ()
    faults: tuple[str, ...] = ()
    program: str = ""

    @property
    def headers(self) -> tuple[str, ...]:
        """The names, or "" for each column if there are none."""
        return self.names or ("",) * self.rows.shape[1]

    def column(self, index: int) -> np.ndarray:
        """Return a column that is to be used, and so must have a number in every row."""
        if self.faults and self.faults[index]:
            raise InputError(self.faults[index])
        return self.rows[:, index]

    def only(self, kept: np.ndarray) -> "Columns":
        """Return the rows that the mask `kept` marks."""
        rows = np.flatnonzero(kept)
        words = tuple(w._replace(cells=[w.cells[i] for i in rows]) for w in self.words)
        return self._replace(rows=self.rows[rows], lines=self.lines[rows], words=words)


def parse_columns(text: str, source: str, first_line: int = 1, *, least: int = 2) -> Columns:
    """Find the columns in `text`, which starts at line `first_line` of the file `source`.

    Cells are parted by commas, semicolons, tabs, bars or spaces, and may be quoted. Numbers have
    a decimal point or a decimal comma. The header is a line above the numbers that has a name for
    each column; it may be a comment, and a row of units may follow it. There must be at
    `least` so many columns.
    """
    refuse_too_many_rows(text, source)
    lines, delimiter = split_lines(text, first_line, least)
    layouts = collections.Counter(line.numeric for line in lines if len(line.numeric) >= least)
    if not layouts:
        raise InputError(
            f"{source} has no line with {'two or more numbers' if least > 1 else 'a number'}; "
            "write one row per line, with commas or spaces between the columns."
        )
    layout = layouts.most_common(1)[0][0]
    model = next(line for line in lines if line.numeric == layout)
    above = [line for line in lines if line.number < model.number and not _is_row(line, model)]
    header = pandas_header(lines, delimiter, source) or find_header(above, model, delimiter, source)
    rows, notes = _rows_and_notes(lines, header, model, source)
    # Between named and delimited columns, an empty cell cannot shift its neighbours.
    width = len(header.names) if header.names and delimiter != " " else 0
    for row in rows:
        _require_layout(row, model, width, source)

    numeric = sorted({column for layout in {row.numeric for row in rows} for column in layout})
    values = np.array(numbers_in(rows, numeric, delimiter, source)).reshape(len(rows), -1)
    faults = [
        "" if finite.all() else _fault(rows[np.argmin(finite)], column, source)
        for column, finite in zip(numeric, np.isfinite(values).T, strict=True)
    ]
    if faults.count("") < least:
        raise InputError(next(filter(None, faults)))
    names = [*(header.names or ()), *[""] * max(len(row.cells) for row in rows)]
    for i, name in enumerate(names[:200]):  # a header over no column may give the unit
        if name and i not in numeric and not any(_cell(row, i) for row in rows):
            notes.append(name)
    return Columns(
        names=tuple(names[i] for i in numeric) if any(names) else None,
        rows=values,
        lines=np.array([row.number for row in rows]),
        notes=tuple(notes),
        words=_words(rows, names, numeric, source),
        faults=tuple(faults),
        program=header.program,
    )


def _is_row(line: CellLine, model: CellLine) -> bool:
    """Tell a row, even a damaged one, from a title or footer that mentions a number."""
    if not line.numeric:
        return False
    is_aligned = len(line.cells) <= len(model.cells) and line.numeric[0] == model.numeric[0]
    has_words = len(model.numeric) < len(model.cells) == len(line.cells)
    is_aligned |= has_words and line.numeric[0] in model.numeric
    return is_aligned or line.numeric[0] == 0 or 2 * len(line.numeric) >= len(line.cells)


def _rows_and_notes(
    lines: list[CellLine], header: Header, model: CellLine, source: str
) -> tuple[list[CellLine], list[str]]:
    """Sort the lines. Whatever stands between two rows is a row too, or a comment."""
    top = max((line.number for line in header.lines), default=-1)
    headings = {line.number for line in header.lines}
    repeats = [line.cells for line in header.lines if line.cells and header.program != "pandas"]
    last = max(
        line.number for line in lines if line.numeric == model.numeric or _is_row(line, model)
    )
    rows, notes = [], []
    for line in lines:
        if line.number in headings or line.cells in repeats:
            notes.append(line.remark)
        elif line.cells and (
            model.number <= line.number <= last or (line.number > top and _is_row(line, model))
        ):
            rows.append(line)
        else:
            notes += [line.text, line.remark]
            is_beside_rows = line.number > last or (repeats and line.number > top)
            is_row = model.numeric[0] in line.numeric or _FAILED.search(" ".join(line.cells))
            if is_beside_rows and is_row and len(line.cells) >= len(model.cells):
                raise InputError(
                    f"{source}, line {line.number}: {line.text!r:.80} looks like a row without "
                    "its numbers; correct it, delete it, or start it with #."
                )
    return rows, list(filter(None, notes))


def _require_layout(line: CellLine, model: CellLine, width: int, source: str) -> None:
    """Refuse a row whose cells may stand in other columns than those of the model."""
    if line.numeric == model.numeric:
        return
    is_aligned = len(line.cells) == len(model.cells) or len(line.cells) <= width
    if is_aligned and line.starts_with_tab == model.starts_with_tab:
        return
    for column in model.numeric:
        if column < len(line.cells) and column not in line.numeric:
            raise InputError(_fault(line, column, source))
    raise InputError(
        f"{source}, line {line.number}: {line.text!r:.80} has {len(line.numeric)} number(s), but "
        f"line {model.number} has {len(model.numeric)}; give every row the same columns."
    )


def _fault(line: CellLine, column: int, source: str) -> str:
    cell = _cell(line, column)
    problem = f"holds {cell!r:.40}, which is not a finite number" if cell else "is empty"
    return (
        f"{source}, line {line.number}: column {column + 1} {problem}; correct or delete the row."
    )


def _cell(line: CellLine, column: int) -> str:
    return line.cells[column] if column < len(line.cells) else ""


def _words(
    rows: list[CellLine], names: list[str], numeric: list[int], source: str
) -> tuple[Words, ...]:
    width = min(max(len(row.cells) for row in rows), len(numeric) + 50)
    words = [
        Words(names[i], [_cell(row, i) for row in rows], int(np.searchsorted(numeric, i)) - 1)
        for i in range(width)
        if i not in numeric
    ]
    if 0 not in numeric and rows[-1].cells and _SUMMARY.fullmatch(rows[-1].cells[0]):
        raise InputError(
            f"{source}, line {rows[-1].number}: {rows[-1].text!r:.80} sums up the rows, and is no "
            "point; delete it."
        )
    words.append(Words("the comment", [row.remark for row in rows], len(numeric) - 1))
    for column in words:
        denials = ("false", "no", "n", "f") if _CONVERGED.fullmatch(column.name) else ()
        for cell in dict.fromkeys(column.cells):
            if _FAILED.search(cell) or cell.lower() in denials:
                raise InputError(
                    f"{source}, line {rows[column.cells.index(cell)].number}: this row is marked "
                    "as failed or not converged; delete the row, or the mark."
                )
    return tuple(column for column in words if any(column.cells))
