"""Rows that a program wrote, read quickly, and slowly only to say what is wrong with them."""

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .lines import INTEGER, Line, shorten, suggestion

#: The kinds of field, which are NumPy's types. The field "type" may also hold labels.
INT, REAL, OTHER = "i8", "f8", "U1"


class Rows(NamedTuple):
    """The rows below a heading, joined by line feeds. The first is on the line `start`."""

    heading: Line
    start: int
    text: str

    def lines(self) -> Iterator[Line]:
        """Yield each row."""
        for number, text in enumerate(self.text.split("\n"), self.start):
            yield Line(self.heading.source, number, text)

    def line(self, row: int) -> Line:
        """Return one row, counted from 0."""
        return Line(self.heading.source, self.start + row, self.text.split("\n", row + 1)[row])

    def require(self, valid: np.ndarray, problem: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not valid.all():
            raise self.line(int(np.argmin(valid))).error(f"{problem}.")

    def sorted_ids(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the atom IDs of these rows in rising order, and the row of each."""
        order, is_new = np.argsort(ids, kind="stable"), np.ones(len(ids), bool)
        is_new[order[1:]] = np.diff(ids[order]) > 0
        self.require(is_new, "an earlier atom has the same ID; give each atom its own")
        return ids[order], order

    def read(self, fields: Mapping[str, str], labels: Mapping[str, int] = {}) -> np.ndarray:
        """Return a structured array. Every row must have exactly these fields, of these kinds."""
        texts = self.text.split("\n")

        @functools.cache
        def type_number(word: str) -> int:
            return labels.get(word) or int(word if INTEGER.fullmatch(word) else "")

        converters: Any = {list(fields).index("type"): type_number} if labels else None
        with contextlib.suppress(ValueError):
            values = np.loadtxt(texts, list(fields.items()), ndmin=1, converters=converters)
            is_finite = all(np.isfinite(values[f]).all() for f in fields if fields[f] == REAL)
            if is_finite and len(values) == len(texts):
                return values
        for line in self.lines():
            _check(line, fields, labels)
        raise self.heading.error("the rows below have unusual characters; remove them.")


def _check(line: Line, fields: Mapping[str, str], labels: Mapping[str, int]) -> None:
    if len(line.words) != len(fields):
        raise line.error(
            f"this row has {len(line.words)} column(s), not {len(fields)}; "
            f"write '{shorten(' '.join(fields), 200)}' on every row."
        )
    for word, (name, kind) in zip(line.words, fields.items(), strict=True):
        if kind == REAL:
            line.real(word, name)
        elif (
            name == "type" and kind == INT and word not in labels and not re.match(r"[0-9+-]", word)
        ):
            raise line.error(
                f"{shorten(word)!r} is neither a type nor a known label{suggestion(word, labels)}; "
                "list it in a Type Labels section above this one."
            )
        elif kind == INT and not (name == "type" and word in labels):
            line.integer(word, name)
