"""A data or molecule file with other dihedrals, and every other byte as it was."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .data_file import KEYWORDS

_ROW = re.compile(r"^([ \t]*([0-9]+)[ \t]+)[^#\n]*[^#\s]", re.MULTILINE)
_TYPE = re.compile(r"(\s*\S+\s+)(\S+)")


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
            return row[1] + rows[type] if (type := int(row[2]) - 1) in rows else row[0]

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


def dihedral_rows(text: str) -> tuple[list[str], np.ndarray]:
    """Return the rows of the Dihedrals section, and the IDs of their atoms, shape (rows, 4)."""
    if (found := section(text, "Dihedrals")) is None:
        return [], np.zeros((0, 4), int)
    rows = found[2].split("\n")[:-1]
    return rows, np.loadtxt(rows, int, usecols=(2, 3, 4, 5), ndmin=2)


def retyped(row: str, type: str) -> str:
    """Return a row of the Dihedrals section with another type."""
    return _TYPE.sub(lambda match: match[1] + type, row, 1)


def with_dihedrals(text: str, rows: Sequence[str]) -> str:
    """Return the text with these rows in place of those of its Dihedrals section."""
    found = section(text, "Dihedrals")
    assert found is not None
    return with_count(_replaced(text, found, 2, "\n".join(rows) + "\n"), "dihedrals", len(rows))
