"""The styles whose lines hold other things than numbers: a file, an expression or nothing."""

import functools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....core import limits
from ....errors import InputError
from ....styles.hybrid import Zero
from ....styles.lepton import LAMMPS_VARIABLE, Lepton, split_coefficients
from ....styles.potential import Potential
from ....styles.table import Table, TableCut
from ...text.lines import Line, shorten, suggestion
from ..named_files import Files, TableUse
from .style_lines import Context, StyleLines, base_name, require_room
from .syntax import STYLES


class TableLines(StyleLines):
    """The lines of `table`.

    Attributes:
        method: The interpolation.
        points: Ntable.
    """

    def __init__(self, name: str, arguments: Sequence[str], line: Line) -> None:
        super().__init__(name, [], line)
        if len(arguments) != 2 or arguments[0] not in ("linear", "spline"):
            raise line.error(
                f"{name} takes a method, linear or spline, and Ntable; "
                f"write for example '{name} spline 360'."
            )
        self.method = arguments[0]
        self.points = line.integer(arguments[1], "Ntable", 3, limits.TABLE_ROWS)

    def _rest(self, words: Sequence[str], line: Line, files: Files) -> TableUse:
        return files.table(words[0], words[1], line, self.method, self.points)

    def _potential(self, fields: dict[str, Any], rests: list[Any], context: Context) -> Potential:
        return table_from(rests, context.like_lammps)


class _TableCutLines(TableLines):
    def _potential(self, fields: dict[str, Any], rests: list[Any], context: Context) -> Potential:
        table = table_from(rests, context.like_lammps)
        return TableCut(table=table, **fields, like_lammps=context.like_lammps)


class _LeptonLines(StyleLines):
    def _usage(self, keyword: str) -> str:
        return f"{super()._usage(keyword)}, which in a data file may hold no spaces"

    def _rest(self, words: Sequence[str], line: Line, files: Files) -> tuple[str, Line]:
        return re.sub(r"""[\s"']""", "", words[0]), line  # LAMMPS discards these

    def _potential(self, fields: dict[str, Any], rests: list[Any], context: Context) -> Potential:
        @functools.cache
        def resolved(text: str, line: Line) -> str:
            def value(match: re.Match[str]) -> str:  # as it is at the run, not at the line
                if match["name"] is None:
                    return match[0]
                start = re.sub(r"(?s).*\W", "", text[: match.start()])
                if start:
                    raise line.error(f"LAMMPS finds a variable in {start}{match[0]}; rename it.")
                number = context.variable(match["name"], line)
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
    def __init__(self, name: str, arguments: Sequence[str], line: Line) -> None:
        self.ignores_coefficients = list(arguments) == ["nocoeff"]
        super().__init__(name, [] if self.ignores_coefficients else arguments, line)

    def _usage(self, keyword: str) -> str:
        return "write the type alone, or use 'zero nocoeff'"

    def _potential(self, fields: dict[str, Any], rests: list[Any], context: Context) -> Potential:
        return Zero(len(rests))


_READERS: dict[type[Potential], type[StyleLines]] = {
    Table: TableLines,
    TableCut: _TableCutLines,
    Lepton: _LeptonLines,
    Zero: _ZeroLines,
}


def lines_for(name: str, arguments: Sequence[str], line: Line) -> StyleLines:
    """Return the reader for the style that a `dihedral_style` command names."""
    if base_name(name) not in STYLES:
        raise line.error(
            f"{shorten(name)!r} is not a dihedral style{suggestion(name, STYLES)}; "
            f"use one of {', '.join(sorted(STYLES))}, hybrid or none."
        )
    return _READERS.get(STYLES[base_name(name)], StyleLines)(name, arguments, line)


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
