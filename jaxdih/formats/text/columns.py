"""Columns of numbers and their header, as programs, spreadsheets and people write them."""

import collections
import re
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...errors import InputError
from .cells import NUMBER, CellLine, numbers_in, split, split_lines
from .files import format_suffix
from .lines import Line
from .units import mentions, quantity_named, without_units

_NEAREST_LINES = 30
_LARGEST = 1e40  # in any unit, this stays below what a fit accepts
_PROSE = {"in", "of", "for", "the", "at", "vs", "vs.", "versus", "="}
_GRACE_DISTRIBUTION = re.compile(r'@\s*title\s+".*(distribution|histogram)', re.IGNORECASE)
_GRACE_LABEL = re.compile(r'@\s*(?:([xy])axis\s+label|s(\d{1,3})\s+legend)\s+"(.*)"', re.IGNORECASE)


class Header(NamedTuple):
    """A name for each cell of a row, or None; the lines that hold them; and who wrote them."""

    names: list[str] | None
    lines: list[CellLine]
    program: str = ""


def _find_header(above: list[CellLine], row: CellLine, delimiter: str, source: str) -> Header:
    """Return the header of `row` among the lines `above`, none of which is a row itself."""
    for line in above:
        if line.text.startswith("#! FIELDS") and len(line.text.split()) == len(row.cells) + 2:
            return Header(line.text.split()[2:], [line], "PLUMED")
    if (header := _axis_labels(above, len(row.cells))).lines:
        return header
    is_xvg = format_suffix(source) == ".xvg"
    plain = [line for line in above if line.cells]
    comments = [line for line in above if not line.cells and not line.text.startswith("@")]
    for lines in (plain, comments):
        if lines and (best := _best_of(lines[-_NEAREST_LINES:], row, delimiter, is_xvg)):
            return best
    if plain and delimiter != " " and len((line := plain[-1]).cells) > 1:
        raise InputError(
            f"{source}, line {line.number}: the header {line.text!r:.80} has {len(line.cells)} "
            f"columns, but line {row.number} has {len(row.cells)}; name every column, start a "
            "title with #, and part the columns with semicolons if numbers have decimal commas."
        )
    return Header(None, [])


def _pandas_header(lines: list[CellLine], delimiter: str, source: str) -> Header | None:
    """Return the header "0,1" that pandas gives nameless columns, if `lines` start with it."""
    top, *rows = [line for line in lines if line.cells][:200]
    numbers = [top.cells[i] for i in top.numeric]
    countings = [[str(start + i) for i in range(len(numbers))] for start in (0, 1)]
    if len(rows) < 4 or numbers not in countings or top.numeric[-1:] != (len(top.cells) - 1,):
        return None
    index = [""] * (top.starts_with_tab and not rows[0].starts_with_tab)
    header = Header(index + ["" if cell.isdigit() else cell for cell in top.cells], [top], "pandas")
    if numbers[0] == "0" and (index or top.numeric[0] in rows[0].numeric[1:]):  # after an index
        return header if len(header.names or ()) == len(rows[0].cells) else None
    if any(row.numeric != top.numeric for row in rows):
        return None
    # As a point, it would be written like the others, and its angle would lead up to theirs.
    has_decimals = [all(re.search(r"[.,]", row.cells[i]) for row in rows) for i in top.numeric]
    start, first, second = (row.cells[top.numeric[0]] for row in (top, *rows[:2]))
    is_whole = re.fullmatch(r"-?\d{1,9} -?\d{1,9}", f"{first} {second}")
    is_astray = is_whole and (first == start or int(first) < min(int(start), int(second)))
    if has_decimals[0] or (is_astray and has_decimals[-1]):
        return header
    if is_astray or (is_whole and has_decimals[-1] and delimiter != " "):
        raise InputError(
            f"{source}, line {top.number}: {top.text!r:.40} may be a point, or the header that "
            "pandas gives nameless columns; head the columns with their names, such as phi,energy."
        )
    return None


def _best_of(lines: list[CellLine], row: CellLine, delimiter: str, is_xvg: bool) -> Header | None:
    """Take the nearest line, unless an earlier one plainly names the columns."""
    fitting = [(line, _names(line, row, delimiter)) for line in lines]
    telling = [i for i, (_, names) in enumerate(fitting) if _names_both(names)]
    index = telling[-1] if telling else len(fitting) - 1
    if index and _are_units(fitting[index][1]) and fitting[index - 1][1]:
        index -= 1
    (line, names), (below, units) = [*fitting, (row, None)][index : index + 2]
    if names and units and _are_units(units):
        units += [""] * len(names)
        return Header([*map(str.strip, map("{} {}".format, names, units))], [line, below])
    is_free_text = is_xvg and not line.cells and not _names_both(names)
    if names and not is_free_text and not _is_title(line, names, delimiter):
        return Header(names, [line])
    return None


def _axis_labels(above: list[CellLine], width: int) -> Header:
    """Name the columns of an .xvg file by its axes and legends."""
    names, lines, y_label = [""] * max(width, 2), [], ""
    for line in above:
        if match := _GRACE_LABEL.match(line.text):
            label = match[3].replace(r"\xf", "phi")  # an f in the symbol font
            label = re.sub(r"\\[A-Za-z](?:\{[^}]*\})?", "", label)  # other changes of font
            lines.append(line)
            if match[1] in ("y", "Y"):
                y_label = label
            elif (column := int(match[2] or -1) + 1) < width:
                names[column] = label
        elif match := _GRACE_DISTRIBUTION.match(line.text):
            y_label = y_label or match[1]
            lines.append(line)
    names[1] = f"{names[1]} {y_label}".strip()
    return Header(names, lines)


def _names(line: CellLine, row: CellLine, delimiter: str) -> list[str] | None:
    """Return what `line` calls the cells of `row`, if it has a name for each."""
    text = line.text if line.cells else line.text.lstrip("#%!/ ")
    readings = [line.cells, split(text, delimiter)]
    if line.starts_with_tab and not row.starts_with_tab and delimiter == "\t":
        readings.insert(0, ["", *line.cells])  # pandas leaves its index without a name
    # A name may hold spaces, as in "Energy (Hartree)".
    if delimiter == " " or (delimiter == "\t" and len(row.cells) not in map(len, readings)):
        readings += [re.split(r"\s*[\t,;]\s*|\s\s+", text), re.split(r"\s+(?![\s(\[])", text)]
    joined = [_with_units_joined(cells[:200]) for cells in readings if len(cells) > len(row.cells)]
    for cells in [cells for cells in joined if delimiter != " " or _names_both(cells)] + readings:
        has_extra_labels = delimiter != " " and line.cells and len(cells) > len(row.cells)
        ends_early = delimiter != " " and row.numeric[-1] < len(cells) and _names_both(cells)
        fits = len(cells) == len(row.cells) or has_extra_labels or ends_early
        if fits and not any(NUMBER.fullmatch(cells[i]) for i in row.numeric):
            return list(cells)
    return None


def _with_units_joined(cells: list[str]) -> list[str]:
    """Join each unit that has a cell of its own to the name before it, as in "phi,E,(kJ/mol)"."""
    names = cells[:1]
    for cell in cells[1:]:
        if cell.strip("-") and _are_units([cell]) and not _are_units(names[-1:]):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _names_both(names: list[str] | None) -> bool:
    return {"phi", "energy"} <= set(map(quantity_named, (names or [])[:50]))


def _are_units(cells: list[str] | None) -> bool:
    def is_unit(cell: str) -> bool:
        first = mentions(cell[:200])[:1]
        return bool(re.match(r"[(\[].*[)\]]$|-*$|per\b", cell) or (first and not first[0].before))

    return cells is not None and all(map(is_unit, cells))


def _is_title(line: CellLine, names: list[str], delimiter: str) -> bool:
    """Tell words such as "butane torsion" or "energies in eV" from the names of as many columns."""
    if line.cells and delimiter != " ":
        return False
    quantities = [quantity_named(name) for name in names[:50]]
    # A sentence with one comma has as many parts as a scan has columns.
    is_sentence = len(names) == 2 and ", " in line.text
    if _PROSE.intersection(" ".join(names).split() if is_sentence else names):
        return True
    if quantities.count("phi") == quantities.count("energy") == 1:
        return False
    is_prose = len(names) == 2 and (quantities[0] == "energy" or quantities[1] == "phi")
    has_bare_unit = any(mentions(n) and not re.search(r"\w", without_units(n)) for n in names)
    return is_prose or has_bare_unit or "=" in line.text or names[0].endswith(":")


_SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|std\w*|minimum|maximum):?", re.I)
_FAILED = re.compile(r"\b(fail(ed|ure)?|(un|non|not?)[-_ ]?converged?|crashed)\b", re.I)
_DENIED = re.compile(r"(is.?)?(converged?|success|ok)\W*=(false|no|n|f)", re.I)


class Columns(NamedTuple):
    """The columns of a file that hold numbers."""

    names: tuple[str, ...] | None  # their headers as written, if the file has any
    rows: np.ndarray  # shape (rows, columns)
    lines: np.ndarray  # the line number of each row
    notes: tuple[str, ...] = ()  # the comments, titles and footers, and any column of units
    words: tuple[tuple[str, np.ndarray], ...] = ()  # the header and cells of each column of text
    faults: tuple[str, ...] = ()  # the message for each column that lacks a number, or ""
    program: str = ""  # whose layout this is, if that is known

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
        words = tuple((name, cells[kept]) for name, cells in self.words)
        return self._replace(rows=self.rows[kept], lines=self.lines[kept], words=words)


def parse_columns(text: str, source: str, first_line: int = 1, *, least: int = 2) -> Columns:
    """Find the columns in `text`, which starts at line `first_line` of the file `source`.

    Cells are parted by commas, semicolons, tabs, bars or spaces, and may be quoted. Numbers have
    a decimal point or a decimal comma. The header is a line above the numbers that has a name for
    each column; it may be a comment, and a row of units may follow it. There must be at
    `least` so many columns.
    """
    most = limits.TABLE_ROWS
    if text.count("\n") > most and len(re.findall(r"\n[^#@\n\d]*(\d)", text)) > most:
        raise InputError(f"{source} has more than {most:,} rows; thin them out.")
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
    header = _pandas_header(lines, delimiter, source) or _find_header(
        above, model, delimiter, source
    )
    rows, notes = _rows_and_notes(lines, header, model, source)
    # Between named and delimited columns, an empty cell cannot shift its neighbours.
    width = len(header.names) if header.names and delimiter != " " else 0
    for row in rows:
        _require_layout(row, model, width, source)

    numeric = sorted({column for layout in {row.numeric for row in rows} for column in layout})
    values = np.array(numbers_in(rows, numeric, delimiter, source)).reshape(len(rows), -1)
    faults = [
        "" if finite.all() else _fault(rows[np.argmin(finite)], column, source)
        for column, finite in zip(numeric, abs(values).T < _LARGEST, strict=True)
    ]
    if faults.count("") < least:
        raise InputError(next(filter(None, faults)))
    names = [*(header.names or ()), *[""] * max(len(row.cells) for row in rows)]
    others = [i for i in range(min(len(names), len(numeric) + 50)) if i not in numeric]
    words = [(names[i], np.array([_cell(row, i) for row in rows], object)) for i in others]
    words.append(("", np.array([row.remark for row in rows], object)))
    for name, cells in words:
        notes += _unit_in_words(name, cells, rows, source)
    return Columns(
        names=tuple(names[i] for i in numeric) if any(names) else None,
        rows=values,
        lines=np.array([row.number for row in rows]),
        notes=tuple(filter(None, notes)),
        words=tuple(column for column in words if any(column[1])),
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
                raise Line(source, line.number, line.text).error(
                    "this looks like a row without its numbers; correct it, or start it with #."
                )
    return rows, notes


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
    problem = f"holds {cell!r:.40}, which is no usable number" if cell else "is empty"
    return (
        f"{source}, line {line.number}: column {column + 1} {problem}; correct or delete the row."
    )


def _cell(line: CellLine, column: int) -> str:
    return line.cells[column] if column < len(line.cells) else ""


def _unit_in_words(name: str, cells: np.ndarray, rows: list[CellLine], source: str) -> list[str]:
    """Return what a column of text says of a unit. Refuse a row that it marks as no point."""
    units: list[str] = []
    for first in np.sort(np.unique(cells, return_index=True)[1]):
        cell, row = cells[first], rows[first]
        line = Line(source, row.number, row.text)
        if _FAILED.search(cell) or _DENIED.fullmatch(f"{name}={cell}"):
            raise line.error(
                "this row is marked as failed or not converged; delete it, or the mark."
            )
        if row is rows[-1] and cell == row.cells[0] and _SUMMARY.fullmatch(cell):
            raise line.error("this row sums up the others, and is no point; delete it.")
        is_unit = mentions(cell) and not re.search(r"\w", without_units(cell))
        if is_unit or (cell and re.fullmatch(r"(?i)(energy.)?units?", name)):
            units.append(cell)
        if len(units) > 1:
            raise line.error(
                f"the unit changes from {' to '.join(units):.80}; give all rows the same."
            )
    return [f"energy unit: {unit}" for unit in units] if any(cells) else [name]
