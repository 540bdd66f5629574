"""Lines as cells, and cells as numbers, whatever parts them and whichever the decimal mark."""

import csv
import itertools
import re
from typing import NamedTuple

from ...errors import InputError
from .lines import without_look_alikes

_DELIMITERS = (";", "\t", "|", ",", " ")  # of two that fit equally well, the first is taken
_SAMPLED_LINES = 400
_COMMENT_MARKS = ("#", "@", "%", "!", "//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_BLANK_OR_RULE = re.compile(r"""[-=_*+:&\s,;|"']*""")
_TRAILING_COMMENT = re.compile(r"(?:\s|(?<=\d))#(?!N/A|[A-Z/0]+[!?]|[,;\t])(.*)")
NUMBER = re.compile(
    r"""[-+]?(?:
        (?: (?P<point> (?: [1-9]\d{0,2}(?:[,'\ ]\d{3})+ | \d* ) \.\d+ | \d+\. )
          | (?P<comma> (?: [1-9]\d{0,2}(?:[.'\ ]\d{3})+ | \d* ) ,\d+ )
          | \d+
        ) (?:[ed][-+]?\d+)? °?
        | nan | inf | infinity
    )""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class CellLine(NamedTuple):
    """A line that is not blank."""

    number: int
    text: str
    cells: list[str]  # none for a comment
    numeric: tuple[int, ...]  # which cells hold numbers
    remark: str  # the comment at its end
    starts_with_tab: bool


def split_lines(text: str, first_line: int, least: int) -> tuple[list[CellLine], str]:
    """Return the lines, and the delimiter that finds the most rows of `least` numbers."""
    numbered = enumerate(without_look_alikes(text).split("\n"), first_line)
    texts = [(number, line) for number, line in numbered if not _BLANK_OR_RULE.fullmatch(line)]
    rows = [(n, line) for n, line in texts if not line.lstrip().startswith(_COMMENT_MARKS)]
    sample = rows[:: 1 + len(rows) // _SAMPLED_LINES]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _fitness(sample, delimiter, least))
    return [_split_line(number, line, delimiter) for number, line in texts], delimiter


def split(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without quotes, and without the empty ones at its end."""
    if delimiter == " " and '"' not in text:
        return text.split()
    if '"' in text:
        text = " ".join(text.split()) if delimiter == " " else text
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    else:
        cells = text.split(delimiter)
    cells = [cell.strip(" \t'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_line(number: int, line: str, delimiter: str) -> CellLine:
    text, remark, has_tab = line.strip(), "", line.startswith("\t")
    is_comment = text.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)
    if (
        "#" in text
        and not (is_comment and '"' in text)
        and (comment := _TRAILING_COMMENT.search(text))
    ):
        text, remark = text[: comment.start()].rstrip(), comment[1].strip()
    cells = [] if is_comment else split(text, delimiter)
    numeric = tuple(i for i, cell in enumerate(cells) if NUMBER.fullmatch(cell))
    return CellLine(number, text, cells, numeric, remark, has_tab)


def _fitness(sample: list[tuple[int, str]], delimiter: str, least: int) -> tuple[int, int]:
    """Rank a delimiter by the rows that it finds, and then by the few stray cells in them."""
    lines = (_split_line(number, text, delimiter) for number, text in sample)
    rows = [line for line in lines if len(line.numeric) >= least]
    return len(rows), sum(len(row.numeric) - len(row.cells) for row in rows)


def numbers_in(
    rows: list[CellLine], columns: list[int], delimiter: str, source: str
) -> list[float]:
    """Convert these cells, row by row, with NaN for text. All must have one decimal mark."""
    values = []
    examples: dict[str, tuple[int, str]] = {}
    surely_decimal = delimiter == ";"
    for row, column in itertools.product(rows, columns):
        cell = row.cells[column] if column in row.numeric else "nan"
        match = NUMBER.fullmatch(cell)
        mark = match.lastgroup if match else None
        if mark:
            examples.setdefault(mark, (row.number, cell))
        if mark == "comma":
            surely_decimal |= not _MAY_BE_THOUSANDS.fullmatch(cell)
        values.append(value_of(cell))
    if len(examples) == 2:
        (first, first_cell), (second, second_cell) = examples.values()
        raise InputError(
            f"{source}, line {second}: {second_cell!r:.40} and {first_cell!r:.40} on line {first} "
            "have different decimal marks; use one mark, and no thousands separators."
        )
    if "comma" in examples and not surely_decimal:
        number, cell = examples["comma"]
        raise InputError(
            f"{source}, line {number}: the comma in {cell!r} may be a decimal mark or part the "
            "thousands; write decimal points, or part the columns with semicolons."
        )
    return values


def value_of(cell: str) -> float:
    """Return the value of a `NUMBER`."""
    if "," in cell and (match := NUMBER.fullmatch(cell)) and match["comma"]:
        cell = cell.replace(".", "").replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        return float(re.sub("[,' °]", "", cell).lower().replace("d", "e"))
