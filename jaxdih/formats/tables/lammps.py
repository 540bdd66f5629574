"""LAMMPS's dihedral table files."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ...core import limits
from ...core.units import LAMMPS_ENERGY_UNITS
from ...errors import InputError, warn
from ..text.lines import (
    INTEGER,
    NUMBER,
    Line,
    format_number,
    listing,
    shorten,
    suggestion,
    without_look_alikes,
)
from .faults import looks_like_radians
from .rows import DESCRIPTIONS, TableData, checked_rows, format_notes, parse_notes

_PARAMETER_LINE = re.compile(
    r"^[ \t]*(?:(?:NOF|DEGREES|RADIANS|degrees|radians|CHECK[UF][ \t]+\S+)[ \t]+){0,9}"
    r"N[ \t]+[+-]?[0-9]",
    re.MULTILINE,
)
_PARAMETERS = "N count [NOF] [DEGREES|RADIANS] [CHECKU file] [CHECKF file]"


def is_table_file(text: str) -> bool:
    """Tell whether `text` has the parameter line of a LAMMPS table."""
    return "N" in text and bool(_PARAMETER_LINE.search(without_look_alikes(text)))


def only_keyword(keywords: Collection[str], source: str) -> str:
    """Return the single keyword, or ask for a choice."""
    if len(keywords) > 1:
        raise InputError(
            f"{source} holds {len(keywords)} tables ({listing(keywords)}); "
            "choose one by its keyword (--keyword, or keyword= in Python)."
        )
    if not keywords:
        raise InputError(f"{source} holds no table; one starts with a keyword, then 'N count'.")
    return next(iter(keywords))


class TableFile:
    """A table file, indexed once so that each section is read in the time of its own rows.

    Attributes:
        keywords: How many sections have each keyword, in the order of the file.
        units: The unit style in the `UNITS:` tag, or None.
    """

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        if text.count("\n") > limits.TABLE_ROWS and (first := _PARAMETER_LINE.search(text)):
            # So that a section past the limit is refused before the file is indexed.
            line = text[first.start() : first.end() + 1000].partition("\n")[0]
            _parse_parameters(Line(source, text.count("\n", 0, first.start()) + 1, line))
        self._texts = without_look_alikes(text).split("\n")
        self._filled: list[int] = []  # the indices of lines that hold more than a comment
        self._starts: dict[str, int] = {}  # each first word's first position in `_filled`
        self.keywords: Counter[str] = Counter()
        previous = None
        for index, line in enumerate(self._texts):
            if words := line.partition("#")[0].split(maxsplit=1):
                self._starts.setdefault(words[0], len(self._filled))
                self._filled.append(index)
                if previous is not None and _PARAMETER_LINE.match(line):
                    self.keywords[previous] += 1
                previous = words[0]
        title = next((line for line in self._texts if line.strip()), "")
        self.units = tag[1] if (tag := re.search(r"(?<!\S)UNITS:\s+(\S+)", title)) else None

    def section(
        self, keyword: str, *, every_row: bool = False, as_lammps: bool = False
    ) -> TableData:
        """Return the table that starts at the first line whose first word is `keyword`.

        With `every_row` the angles need not go once round the circle, and no row is dropped.
        With `as_lammps` it is what LAMMPS makes of the file, with a warning in place of an error
        where that is hardly what was meant.
        """

        def object_to(line: Line, problem: str) -> None:
            if not as_lammps:
                raise line.error(problem)
            line.warn(problem)

        if keyword not in self._starts:
            found = f"it has {listing(self.keywords)}" if self.keywords else "it has no sections"
            raise InputError(
                f"{self.source} has no section {shorten(str(keyword))!r}"
                f"{suggestion(str(keyword), self.keywords)}; {found}."
            )
        start = self._starts[keyword]
        heading, *following = self._lines(start, 2)
        if not following:
            raise heading.error(f"the file ends here; add the line '{_PARAMETERS}' and the rows.")
        if keyword in self.keywords and not _PARAMETER_LINE.match(following[0].text):
            raise heading.error(
                f"the keyword {keyword} matches this line before its own section, as it would in "
                "LAMMPS; give the section a name that starts no other line."
            )
        if self.keywords[keyword] > 1:
            object_to(
                heading,
                f"several sections are named {keyword}, and LAMMPS reads only this first one; "
                "rename the others.",
            )
        count, has_forces, settings = _parse_parameters(following[0])
        rows = self._rows(start + 2, count, following[0])
        for extra in self._lines(start + 2 + count, 1):
            if (
                len(words := extra.words) >= 3
                and INTEGER.fullmatch(words[0])
                and NUMBER.fullmatch(words[1])
            ):
                object_to(
                    extra,
                    f"N is {count}, so the rows from here on are ignored by LAMMPS; correct N.",
                )
        values = np.array([_parse_row(row, has_forces) for row in rows]).T
        above = self._texts[self._filled[start - 1] + 1 if start else 0 : heading.number - 1]
        notes: dict[str, Any] = {"energy_unit": LAMMPS_ENERGY_UNITS.get(self.units or "")}
        table = TableData(
            angle_column=values[0],
            energies=values[1],
            force_column=values[2] if has_forces else None,
            keyword=keyword,
            lammps_units=self.units,
            source=f"{self.source}, section {shorten(keyword)}",
            **(notes | parse_notes(above, DESCRIPTIONS) | settings),
        )
        if not as_lammps and (fault := looks_like_radians(table)):
            raise following[0].error(fault)
        return table if every_row else checked_rows(table, rows)

    def _lines(self, start: int, count: int) -> list[Line]:
        indices = self._filled[start : start + count]
        return [Line(self.source, index + 1, self._texts[index]) for index in indices]

    def _rows(self, start: int, count: int, parameters: Line) -> list[Line]:
        lines = self._lines(start, count + 2)
        for found in range(count):
            # A parameter line means that the line before it was the next section's keyword.
            ahead = lines[found + 1].text if found + 1 < len(lines) else ""
            if found == len(lines) or _PARAMETER_LINE.match(ahead):
                raise parameters.error(f"N is {count}, but {found} row(s) follow; correct N.")
        return lines[:count]


def _parse_parameters(line: Line) -> tuple[int, bool, dict[str, Any]]:
    """Return N, whether there is a force column, and the fields that the other words set."""
    count, has_forces, settings = None, True, {}
    words = iter(line.words)
    for word in words:
        if word == "NOF":
            has_forces = False
        elif word in ("DEGREES", "RADIANS", "degrees", "radians"):
            settings["angle_unit"] = word.lower()
        elif word not in ("N", "CHECKU", "CHECKF"):
            raise line.error(f"{shorten(word)!r} is not a table parameter; write '{_PARAMETERS}'.")
        elif (value := next(words, None)) is None:
            raise line.error(f"{word} has no value; write '{_PARAMETERS}'.")
        elif word == "N":
            count = line.integer(value, "N", 2, limits.TABLE_ROWS)
        else:
            settings[word.lower()] = value
    if count is None:
        raise line.error(f"N is missing; write '{_PARAMETERS}'.")
    return count, has_forces, settings


def _parse_row(line: Line, has_forces: bool) -> list[float]:
    names = ("the angle", "the energy", "the force")[: 3 if has_forces else 2]
    index, *words = line.words
    if len(words) < len(names):
        remedy = "'index angle energy'"
        if has_forces:
            remedy = "'index angle energy force', or add NOF to the line with N"
        raise line.error(f"this row has {len(words) + 1} column(s); write {remedy}.")
    line.integer(index, "the index")
    return [line.real(word, name) for word, name in zip(words, names, strict=False)]


def format_table_file(tables: Sequence[TableData], title: str | None = None) -> str:
    """Return the text of a file with a section for each table. Its title gives the units."""
    keywords = [table.keyword for table in tables]
    if len(set(keywords)) < len(keywords):
        raise InputError(f"The keywords {listing(keywords)} repeat; give each table its own.")
    styles = {_unit_style(table) for table in tables}
    tag = f" UNITS: {styles.pop()}" if len(styles) == 1 and None not in styles else ""
    lines = [f"# {title}" if title else f"# Dihedral table{tag}"]
    for position, table in enumerate(tables):
        if table.keyword == "N" or INTEGER.fullmatch(table.keyword):
            if position:
                raise InputError(
                    f"LAMMPS would find the keyword {table.keyword} inside an earlier section; "
                    "choose a keyword that is neither a number nor N."
                )
            warn(f"The keyword {table.keyword} works only while its section is the file's first.")
        lines += ["", *format_notes(table, DESCRIPTIONS), _word(table.keyword, "keyword")]
        lines += [_format_parameters(table), ""]
        columns = [table.angle_column, table.energies, table.force_column_per(table.angle_unit)]
        rows = zip(*(column.tolist() for column in columns if column is not None), strict=True)
        lines += [f"{i} {' '.join(map(format_number, row))}" for i, row in enumerate(rows, 1)]
    return "\n".join(lines) + "\n"


def _unit_style(table: TableData) -> str | None:
    styles = (style for style, unit in LAMMPS_ENERGY_UNITS.items() if unit == table.energy_unit)
    return table.lammps_units or next(styles, None)


def _format_parameters(table: TableData) -> str:
    words = [f"N {len(table.energies)}"]
    if table.force_column is None:
        words.append("NOF")
    words.append(table.angle_unit.upper())
    for name, file in (("CHECKU", table.checku), ("CHECKF", table.checkf)):
        if file is not None:
            words += [name, _word(file, f"{name} file")]
    return " ".join(words)


def _word(text: str, name: str) -> str:
    if not re.fullmatch(r"[^\s#]+", text) or not text.isprintable():
        raise InputError(
            f"The {name} is {shorten(text)!r}, but in a LAMMPS table it is one word without '#'; "
            + ("rename it with --name (keyword= in Python)." if name == "keyword" else "rename it.")
        )
    return text
