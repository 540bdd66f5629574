"""What the `dihedral_style`, `dihedral_coeff` and `labelmap` commands have set so far."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...core import limits
from ...styles.hybrid import Hybrid, Zero
from ...styles.potential import Potential
from ..text.lines import Line, listing, shorten, suggestion
from .departures import warn_of_departures
from .named_files import Files, TableUse
from .style_lines import ByType, StyleLines, Variable, base_name, lines_for
from .syntax import STYLES


class Labels(dict[str, int]):
    """The type, counted from 1, that each label stands for."""

    def __init__(self) -> None:
        self._latest: dict[int, str] = {}

    def assign(self, word: str, label: str, n_types: int, line: Line) -> None:
        """Give the type that `word` numbers a label, in place of any that it had."""
        number = line.integer(word, "the type", 1, n_types)
        if not re.fullmatch(r"[^0-9*#\s]\S*", label):
            raise line.error(
                f"the label is {shorten(label)!r}; use one word that starts with no digit, * or #."
            )
        if self.get(earlier := self._latest.get(number, "")) == number:
            del self[earlier]
        if self.setdefault(label, number) != number:
            raise line.error(
                f"type {self[label]} has the label {shorten(label)} already; rename one of the two."
            )
        self._latest[number] = label


_NONE = -1


def type_range(
    word: str, labels: Mapping[str, int], most: int, line: Line, name: str = "the type"
) -> slice:
    """Return the types, counted from 0, that a label, a number or a range such as 2*4 names."""
    if not re.match(r"[0-9*+-]", types := str(labels.get(word, word))):
        raise line.error(
            f"{shorten(word)!r} is neither a type nor a known label{suggestion(word, labels)}; "
            "use a number, a range such as 2*4, or labelmap."
        )
    first, star, last = types.partition("*")
    bounds = (first or "1", last or str(most)) if star else (types, types)
    low, high = (line.integer(bound, name, 1, most) for bound in bounds)
    if low > high:
        raise line.error(f"the range {word} is reversed; put the lower type first.")
    return slice(low - 1, high)


class Coefficients:
    """The dihedral style and its coefficients. Without `n_types`, those that are named count."""

    def __init__(self, files: Files, n_types: int | None = None) -> None:
        self.n_types, self.labels, self._files = n_types, Labels(), files
        self.line: Line | None = None  # the latest dihedral_style command
        self.name = "none"  # without any suffix
        self.styles: list[StyleLines] = []  # the style, or each sub-style of hybrid
        self.first_coefficient: Line | None = None  # since the style was set
        self._owners, self._highest = ByType(), 0

    def set_style(self, words: Sequence[str], line: Line) -> None:
        """Carry out `dihedral_style`, which discards all coefficients, as in LAMMPS."""
        if not words:
            raise line.error("the style is missing; write for example 'dihedral_style opls'.")
        self.line, self.name = line, base_name(words[0])
        self._owners, self._highest, self.first_coefficient = ByType(), 0, None
        if self.name == "hybrid":
            self.styles = [
                lines_for(*style, line, self._files)
                for style in _sub_styles(words[1:], line).items()
            ]
        elif self.name != "none":
            self.styles = [lines_for(words[0], words[1:], line, self._files)]
        elif len(words) > 1:
            raise line.error("none takes no argument; remove the rest of the line.")
        else:
            self.styles = []

    def add(self, words: Sequence[str], line: Line, cross_term: str = "") -> None:
        """Carry out `dihedral_coeff`. `cross_term` is the keyword that a data section implies."""
        if not self.styles:
            raise line.error(
                "these coefficients have no style; first set a dihedral_style other than none."
            )
        if not words:
            raise line.error("the type is missing; write 'dihedral_coeff type coefficients'.")
        types, words, owner = self._types(words[0], line), words[1:], 0
        self._highest = max(self._highest, types.stop)
        self.first_coefficient = self.first_coefficient or line
        if self.name == "hybrid":
            if words and words[0] == "skip":
                return
            owner, words = self._sub_style_named(words[0] if words else "", line), words[1:]
        self._owners.set(types, owner)
        if owner != _NONE:
            self.styles[owner].add(types, [*cross_term.split(), *words], line)

    def build(self, variable: Variable) -> tuple[Potential, dict[int, TableUse]]:
        """Return the potential, and the table of each type, counted from 0, that has one."""
        n_types = max(self._highest, 1) if self.n_types is None else self.n_types
        if self.line is None or not self.styles or not n_types:
            return Zero(n_types, none=self.name != "zero"), {}
        owners = np.zeros(n_types, int) if self.name != "hybrid" else self._hybrid_owners(n_types)
        parts = []
        tables: dict[int, TableUse] = {}
        for index, style in enumerate(self.styles):
            if not len(types := np.flatnonzero(owners == index)):
                raise self.line.error(f"no type uses the sub-style {style.name}; remove it.")
            part, uses = style.build(types, n_types, self.line, variable)
            parts.append(part)
            tables |= {int(types[i]): u for i, u in enumerate(uses) if isinstance(u, TableUse)}
        potential = parts[0]
        if self.name == "hybrid":
            potential = Hybrid(styles=tuple(parts), style_of_type=owners)
        warn_of_departures(potential, "D8", "D12", "1-4")
        return potential, tables

    def _hybrid_owners(self, n_types: int) -> np.ndarray:
        owners = self._owners.resolve(n_types)
        if self.line and (missing := [t for t, owner in enumerate(owners, 1) if owner is None]):
            raise self.line.error(
                f"dihedral type(s) {listing(missing)} have no coefficients; every type needs "
                f"them, so give it a sub-style, or add 'dihedral_coeff {missing[0]} none'."
            )
        return owners.astype(int)

    @property
    def most_types(self) -> int:
        """The highest type that a command may name."""
        return limits.TYPES if self.n_types is None else self.n_types

    def _types(self, word: str, line: Line) -> slice:
        if not self.most_types:
            raise line.error("the system has no dihedral types; declare them in the data file.")
        if word.endswith("*") and word not in self.labels and self.n_types is None:
            raise line.error(
                f"the range {shorten(word)} is open, but the number of types is unknown; "
                "close it, as in 1*4. In Python, jaxdih.parse also takes n_types."
            )
        return type_range(word, self.labels, self.most_types, line, "the dihedral type")

    def _sub_style_named(self, name: str, line: Line) -> int:
        names = [style.name for style in self.styles]
        if name != "none" and name not in names:
            raise line.error(
                f"under hybrid the sub-style follows the type, but {shorten(name)!r} is not on the "
                f"style line; write {', '.join(names)} or none."
            )
        return _NONE if name == "none" else names.index(name)


def _sub_styles(words: Sequence[str], line: Line) -> dict[str, list[str]]:
    """Return the arguments of each sub-style of `hybrid`."""
    groups: dict[str, list[str]] = {}
    arguments: list[str] = []
    for word in words:
        if base_name(word) in ("hybrid", "none"):
            raise line.error(f"{word} cannot be a sub-style of hybrid; remove it.")
        if word in groups:
            raise line.error(f"the sub-style {word} is listed twice; list it once.")
        if base_name(word) in STYLES or not groups:
            arguments = groups[word] = []
        else:
            arguments.append(word)
    if not groups:
        raise line.error("hybrid lists no sub-style; write for example 'hybrid harmonic opls'.")
    return groups
