"""The coefficient lines of one style: read one by one, then built into a potential."""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core import limits
from ...errors import InputError
from ...styles.hybrid import Zero
from ...styles.lepton import LAMMPS_VARIABLE, Lepton, split_coefficients
from ...styles.potential import Potential
from ...styles.table import Table, TableCut
from ..text.lines import Line, listing, parse_degrees, shorten, suggestion
from .named_files import Files, TableUse
from .syntax import (
    COUNTED_STYLES,
    FIRST_WORDS,
    LAST_WORDS,
    LINES,
    STYLES,
    Column,
    form_of,
    shape_of,
)

#: Gives the value of a script's variable, for the line that uses it.
Variable: TypeAlias = Callable[[str, Line], float]

_ACCELERATOR = re.compile(r"/(omp|kk|kk/device|kk/host|intel|gpu|opt)$")


def base_name(name: str) -> str:
    """Return a style's name without its accelerator suffix."""
    return _ACCELERATOR.sub("", name)


class Row(NamedTuple):
    """What one coefficient line says."""

    values: dict[str, list[float]]
    terms: int
    rest: Any  # what the words after the numbers stand for


class ByType:
    """Values set for ranges of types, where a later one replaces an earlier one."""

    def __init__(self) -> None:
        self._settings: list[tuple[slice, Any]] = []

    def set(self, types: slice, value: Any) -> None:
        """Give `value` to the types, which count from 0."""
        self._settings.append((types, value))

    def resolve(self, n_types: int) -> np.ndarray:
        """Return an object array with the value of each type, and None where there is none."""
        latest = np.full(n_types, -1)
        for position, (types, _) in enumerate(self._settings):
            latest[types] = position
        return np.fromiter([*(value for _, value in self._settings), None], object)[latest]


class StyleLines:
    """A style, or a sub-style of `hybrid`, with the coefficient lines given for it so far.

    This class serves every style whose coefficients are numbers, as `syntax` describes them.
    """

    ignores_coefficients = False

    def __init__(self, name: str, arguments: Sequence[str], line: Line, files: Files) -> None:
        self.name, self.style, self._files = name, STYLES[base_name(name)], files
        self._rows = {keyword: ByType() for keyword in LINES[self.style]}
        if arguments:
            raise line.error(
                f"{name} takes no argument such as {shorten(arguments[0])!r}"
                f"{suggestion(arguments[0], STYLES)}; remove it."
            )

    def add(self, types: slice, words: Sequence[str], line: Line) -> None:
        """Read the words that follow the type, and in `hybrid` the sub-style."""
        keyword = words[0] if words and words[0] in self._rows else ""
        words = [] if self.ignores_coefficients else words[bool(keyword) :]
        columns, terms = LINES[self.style][keyword], 1
        counted, usage = self.style in COUNTED_STYLES, self._usage(keyword)
        if counted and words:
            if not re.fullmatch(r"[+-]?[0-9]+", words[0]):
                raise line.error(
                    f"{self.name} starts with the number of terms m, an integer, not "
                    f"{shorten(words[0])!r}; {usage}."
                )
            terms = line.integer(words[0], "the number of terms", 1, limits.TERMS)
        start = counted + len(FIRST_WORDS.get(self.style, []))
        end = start + terms * len(columns)
        if len(words) != (expected := end + len(LAST_WORDS.get(self.style, []))):
            raise line.error(
                f"{self.name} {keyword}".rstrip() + f" takes {expected} value(s) here, "
                f"not {len(words)}; {usage}."
            )
        values = defaultdict(list)
        for column, word in zip(columns * terms, words[start:end], strict=True):
            values[column.field].append(_value(word, column, line))
        self._rows[keyword].set(types, Row(values, terms, self._rest(words[end:], line)))

    def build(
        self, types: np.ndarray, n_types: int, line: Line, variable: Variable
    ) -> tuple[Potential, list[Any]]:
        """Return the potential for these types, counted from 0, and the `Row.rest` of each."""
        rows = {keyword: found.resolve(n_types)[types] for keyword, found in self._rows.items()}
        fields: dict[str, Any] = {}
        for keyword, found in rows.items():
            if missing := [t + 1 for t, row in zip(types, found, strict=True) if row is None]:
                what = f"{keyword} coefficients".strip()
                raise line.error(
                    f"dihedral type(s) {listing(missing)} have no {what}. Every type needs them: "
                    f"give '{form_of(self.style, keyword)}' in a dihedral_coeff command after the "
                    "style is set, or read the script that does."
                )
            for field in dict.fromkeys(c.field for c in LINES[self.style][keyword]):
                fields[field] = self._gather([row.values[field] for row in found], field, line)
        if self.style in COUNTED_STYLES:
            fields["terms"] = [row.terms for row in rows[""]]
        rests = [row.rest for row in rows[""]]
        return self._potential(fields, rests, variable), rests

    def _usage(self, keyword: str) -> str:
        return f"write the type, then '{form_of(self.style, keyword)}'"

    def _rest(self, words: Sequence[str], line: Line) -> Any:
        """Read the words that follow the numbers."""

    def _potential(self, fields: dict[str, Any], rests: list[Any], variable: Variable) -> Potential:
        return self.style(**fields)

    def _gather(self, rows: list[list[float]], field: str, line: Line) -> np.ndarray:
        longest = max(map(len, rows))
        require_room(len(rows), longest, line.place)
        array = np.zeros((len(rows), longest))
        for padded, row in zip(array, rows, strict=True):
            padded[: len(row)] = row
        return array.reshape(len(rows), *shape_of(self.style, field))


def _value(word: str, column: Column, line: Line) -> float:
    value = line.integer(word, column.name) if column.integer else line.real(word, column.name)
    if not column.rule.holds(value):
        raise line.error(f"{column.name} is {shorten(word)}; {column.rule.remedy}.")
    return parse_degrees(word) if column.angle else value


def require_room(n_types: int, each: int, place: str) -> None:
    """Refuse a potential with more coefficients than the limit."""
    if n_types * each > limits.COEFFICIENTS:
        raise InputError(
            f"{place}: {n_types:,} types of {each:,} numbers each exceed the limit of "
            f"{limits.COEFFICIENTS:,}; use fewer types, fewer terms or a smaller Ntable."
        )


class TableLines(StyleLines):
    """The lines of `table` and `table/cut`, with their interpolation and Ntable."""

    def __init__(self, name: str, arguments: Sequence[str], line: Line, files: Files) -> None:
        super().__init__(name, [], line, files)
        if len(arguments) != 2 or arguments[0] not in ("linear", "spline"):
            raise line.error(
                f"{name} takes a method, linear or spline, and Ntable; "
                f"write for example '{name} spline 360'."
            )
        self.method = arguments[0]
        self.points = line.integer(arguments[1], "Ntable", 3, limits.TABLE_ROWS)

    def _rest(self, words: Sequence[str], line: Line) -> TableUse:
        return self._files.table(words[0], words[1], line, self.method, self.points)

    def _potential(self, fields: dict[str, Any], rests: list[Any], variable: Variable) -> Potential:
        table = table_from(rests, self._files.like_lammps)
        if self.style is Table:
            return table
        return TableCut(table=table, **fields, like_lammps=self._files.like_lammps)


class _LeptonLines(StyleLines):
    def _usage(self, keyword: str) -> str:
        return f"{super()._usage(keyword)}, which in a data file may hold no spaces"

    def _rest(self, words: Sequence[str], line: Line) -> tuple[str, Line]:
        return re.sub(r"""[\s"']""", "", words[0]), line  # LAMMPS discards these

    def _potential(self, fields: dict[str, Any], rests: list[Any], variable: Variable) -> Potential:
        @functools.cache
        def resolved(text: str, line: Line) -> str:
            def value(match: re.Match[str]) -> str:  # as it is at the run, not at the line
                if match["name"] is None:
                    return match[0]
                start = re.sub(r"(?s).*\W", "", text[: match.start()])
                if start:
                    raise line.error(f"LAMMPS finds a variable in {start}{match[0]}; rename it.")
                number = variable(match["name"], line)
                if number >= 0 or not text.startswith("^", match.end()):
                    return f"({number!r})"
                line.warn(
                    f"LAMMPS pastes {number:g} in place of {match[0]}, so the power applies before "
                    f"the minus sign, as it does here; for a square, write square({match[0]})."
                )
                return repr(number)

            text = LAMMPS_VARIABLE.sub(value, text)
            try:
                split_coefficients(text)
            except InputError as error:
                raise line.error(str(error)) from None
            return text

        return Lepton([resolved(*rest) for rest in rests])


class _ZeroLines(StyleLines):
    def __init__(self, name: str, arguments: Sequence[str], line: Line, files: Files) -> None:
        self.ignores_coefficients = list(arguments) == ["nocoeff"]
        super().__init__(name, [] if self.ignores_coefficients else arguments, line, files)

    def _usage(self, keyword: str) -> str:
        return "write the type alone, or use 'zero nocoeff'"

    def _potential(self, fields: dict[str, Any], rests: list[Any], variable: Variable) -> Potential:
        return Zero(len(rests))


_READERS: dict[type[Potential], type[StyleLines]] = {
    Table: TableLines,
    TableCut: TableLines,
    Lepton: _LeptonLines,
    Zero: _ZeroLines,
}


def lines_for(name: str, arguments: Sequence[str], line: Line, files: Files) -> StyleLines:
    """Return the reader for the style that a `dihedral_style` command names."""
    if base_name(name) not in STYLES:
        raise line.error(
            f"{shorten(name)!r} is not a dihedral style{suggestion(name, STYLES)}; "
            f"use one of {', '.join(sorted(STYLES))}, hybrid or none."
        )
    return _READERS.get(STYLES[base_name(name)], StyleLines)(name, arguments, line, files)


def table_from(uses: list[TableUse], like_lammps: bool) -> Table:
    """Return the `Table` with one type for each use."""
    require_room(len(uses), uses[0].points, uses[0].data.source)
    energies = {use: use.energies() for use in set(uses)}
    # For a spline without a force column, LAMMPS too takes the slope of the energy.
    torques = {
        use: use.torques()
        for use in energies
        if like_lammps and (use.interpolation == "linear" or use.data.torques is not None)
    }
    no_torques = np.full(uses[0].points, math.nan)
    return Table(
        energies=np.array([energies[use] for use in uses]),
        interpolation=uses[0].interpolation,
        torques=np.array([torques.get(use, no_torques) for use in uses]) if torques else None,
    )
