"""Results as text and as JSON, in LAMMPS's terms: types from 1, its symbols, and degrees."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxdih import Potential
from jaxdih.formats.text.lines import shorten

from ..least_squares.unknowns import join
from ..recipes.names import Row, rows_of

_MOST_IN_A_ROW = 12
_EXACT = 1e-300  # exact data leave an error just above 0, which marks a held coefficient


def plain(value: Any) -> Any:
    """Return dictionaries, lists and numbers for JSON, with None for what is not finite."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return rows of cells as indented lines, in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows]


def type_title(type: int, names: Sequence[str | None]) -> str:
    """Return the number from 1 of a type that counts from 0, with its name if it has one."""
    name = names[type] if type < len(names) else None
    return f"{type + 1} {shorten(str(name), 40)}" if name else str(type + 1)


def fitted_coefficients(potential: Potential, errors: Potential) -> list[dict[str, Any]]:
    """Return the type, term, symbol, value and standard error of each fitted coefficient."""
    return [
        {"type": row.type, "term": row.term or None, "symbol": f"{row.keyword} {symbol}".strip()}
        | {"value": value, "standard_error": error}
        for row, numbers in _fitted_rows(potential, errors)
        for symbol, value, error in numbers
        if error
    ]


def coefficient_lines(
    potential: Potential, errors: Potential, names: Sequence[str | None]
) -> Iterator[str]:
    """Yield a table for each kind of line, with a row for each fitted type or term."""

    def heading(item: tuple[Row, list]) -> list[str]:
        row = item[0]
        style = row.style * (row.style != potential.style)
        symbols = [cell.symbol + " (deg)" * cell.is_angle for cell in row.cells]
        if len(symbols) > _MOST_IN_A_ROW:
            symbols = [", ".join(dict.fromkeys(symbol.partition("[")[0] for symbol in symbols))]
        return [
            " ".join(f"{style} {row.keyword} type".split()),
            *["term"] * bool(row.term),
            *symbols,
        ]

    for header, items in itertools.groupby(_fitted_rows(potential, errors), heading):
        table = [header]
        for row, numbers in items:
            title = type_title(row.type - 1, names) if row.type else "all"
            table.append([title, *[str(row.term)] * bool(row.term), *_cells(numbers)])
        yield from columns(table)


def _fitted_rows(
    potential: Potential, errors: Potential
) -> Iterator[tuple[Row, list[tuple[str, float, float]]]]:
    """Yield the rows in which something was fitted, with each symbol, its value and its error."""
    values, sizes = join(potential).tolist(), join(errors).tolist()
    for row in rows_of(potential):
        numbers = []
        for symbol, is_angle, place, structure in row.cells:
            pair = (structure, 0.0) if place is None else (values[place], sizes[place])
            value, error = map(math.degrees, pair) if is_angle else pair
            numbers.append((symbol, value, error))
        if any(error for _, _, error in numbers):
            yield row, numbers


def _cells(numbers: list[tuple[str, float, float]]) -> list[str]:
    if len(numbers) <= _MOST_IN_A_ROW:
        return [
            f"{_without_round_off(x, error):.6g}{_plus_minus(error)}" for _, x, error in numbers
        ]
    errors = [error for _, _, error in numbers if error]
    return [f"{len(errors)} values{_plus_minus(float(np.median(errors)))} (median)"]


def _without_round_off(value: float, error: float) -> float:
    return 0.0 if not value or abs(value) < 1e-8 * error < math.inf else value


def _plus_minus(error: float) -> str:
    if math.isinf(error):
        return " undetermined"
    rounded = float(f"{error:.2g}") if error > _EXACT else 0
    return f" +- {rounded:g}" if error > 0 else ""
