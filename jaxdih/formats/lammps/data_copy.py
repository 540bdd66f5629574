"""A data or molecule file with other dihedrals, and every other byte as it was."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .data_file import KEYWORDS

_ROW = re.compile(r"^([ \t]*([0-9]+)[ \t]+)[^#\n]*[^#\s]", re.MULTILINE)


def section(text: str, name: str) -> re.Match[str] | None:
    """Find a section. The groups are the comment on its heading, and its rows."""
    heading = name.replace(" ", r"[ \t]+")
    return re.search(rf"\n[ \t]*{heading}[ \t]*(#.*)?\n.*\n((?:[ \t]*[0-9].*\n)++)", text)


def count_of(text: str, things: str) -> int:
    """Return the header's count of, for example, "dihedral types"; 0 if it has none."""
    return int(match[2]) if (match := _count(text, things)) else 0


def with_count(text: str, things: str, count: int) -> str:
    """Return the text with another count in the header."""
    match = _count(text, things)
    assert match is not None
    return _replaced(text, match, 2, str(count))


def _count(text: str, things: str) -> re.Match[str] | None:
    return re.search(r"(\n[ \t]*)([0-9]+)[ \t]+" + things.replace(" ", r"[ \t]+") + r"\b", text)


def _replaced(text: str, match: re.Match[str], group: int, new: str) -> str:
    return text[: match.start(group)] + new + text[match.end(group) :]


def with_rows(text: str, name: str, rows: Iterable[str]) -> str:
    """Return the text with more rows in a section, if it has that section."""
    if (found := section(text, name)) is None:
        return text
    return _replaced(text, found, 2, found[2] + "".join(f"{row}\n" for row in rows))


def with_coefficients(
    text: str, lines: Mapping[int, Sequence[str]], names: Sequence[str | None], style: str | None
) -> str:
    """Return the text with new rows in its sections of dihedral coefficients. Comments stay.

    Args:
        text: A data file whose header still has the old number of types.
        lines: The words after the type on each of its `dihedral_coeff` lines, by type from 0.
        names: The comment for each type that is new.
        style: The name of the dihedral style if it has changed, for a heading that names it.
    """
    old_count = count_of(text, "dihedral types")
    for name, keyword in KEYWORDS.items():
        if (found := section(text, name)) is None:
            continue
        rows = {type: _row(own, keyword) for type, own in lines.items()}

        def renewed(row: re.Match[str], rows: dict[int, str] = rows) -> str:
            words = rows.get(int(row[2]) - 1)
            return row[0] if words is None else row[1] + words

        added = [f"{t + 1} {row} # {names[t]}\n" for t, row in rows.items() if t >= old_count]
        text = _replaced(text, found, 2, _ROW.sub(renewed, found[2]) + "".join(added))
        if style and found[1]:
            text = _replaced(text, found, 1, f"# {style}")
    return text


def _row(lines: Sequence[str], keyword: str) -> str:
    if not keyword:
        return lines[0]
    own = (line for line in lines if keyword in line.split()[:2])
    return next((line.replace(f"{keyword} ", "", 1) for line in own), "skip")


def dihedrals_in(text: str, labels: Mapping[str, int]) -> np.ndarray:
    """Return the ID, the type and the four atoms of each dihedral, shape (rows, 6)."""
    if (found := section(text, "Dihedrals")) is None:
        return np.zeros((0, 6), int)
    converters: Any = {1: lambda word: labels.get(word) or int(word)} if labels else None
    return np.loadtxt(io.StringIO(found[2]), int, converters=converters, usecols=range(6), ndmin=2)


def with_dihedrals(text: str, types: Mapping[int, int], added: np.ndarray) -> str:
    """Return the text with other `types` in some rows, counted from 0, and with `added` rows."""
    found = section(text, "Dihedrals")
    assert found is not None
    rows = found[2].split("\n")
    for index, type in types.items():
        number, old = rows[index].split(None, 2)[:2]
        start = rows[index].index(old, rows[index].index(number) + len(number))
        rows[index] = f"{rows[index][:start]}{type}{rows[index][start + len(old) :]}"
    new = "\n".join(rows) + "%d %d %d %d %d %d\n" * len(added) % tuple(added.ravel().tolist())
    return with_count(_replaced(text, found, 2, new), "dihedrals", len(rows) - 1 + len(added))
