"""The two names of each coefficient: Python's, "k[0, 2]", and LAMMPS's, "K3 of type 1"."""

import collections
import re
from collections.abc import Iterable, Iterator
from types import EllipsisType
from typing import NamedTuple

import jax
import numpy as np

from jaxdih import InputError, Potential
from jaxdih.formats.lammps.syntax import COUNTED_STYLES, LINES

from ..least_squares.unknowns import join, split, within

_SELECTION = re.compile(r"\s*([^\[\]\s]+)\s*(?:\[([^\[\]]+)\])?\s*")
_NUMBER = r"\s*([-+]?\d+)?\s*"
_SLICE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")


class Cell(NamedTuple):
    """One number of a coefficient line.

    Attributes:
        symbol: Its name in LAMMPS's manual.
        is_angle: Whether LAMMPS has it in degrees.
        place: Its index among the joined coefficients; None for structure, such as a multiplicity.
        structure: Its value in that case.
    """

    symbol: str
    is_angle: bool
    place: int | None
    structure: float = 0.0


class Row(NamedTuple):
    """A coefficient line, or one term of it. `type` and `term` count from 1; 0 stands for none."""

    style: str
    keyword: str
    type: int
    term: int
    cells: list[Cell]

    def label(self, cell: Cell) -> str:
        """Return a name such as "K of term 2 of type 1"."""
        owners = (("term", self.term), ("type", self.type))
        symbol = f"{self.keyword} {cell.symbol}".strip()
        return " of ".join([symbol, *(f"{kind} {number}" for kind, number in owners if number)])


def rows_of(potential: Potential) -> Iterator[Row]:
    """Yield the coefficients as LAMMPS lists them. Any that it has no line for keep their names."""
    places = split(np.arange(len(join(potential))), potential)
    listed = set()
    for part, types in within(places):
        for row in _lines(part, types):
            listed |= {cell.place for cell in row.cells}
            yield row
    rest = collections.defaultdict(list)
    owners = named_leaves(potential.coefficient_types())
    for name, leaf in named_leaves(places).items():
        for index in np.ndindex(leaf.shape):
            if leaf[index] not in listed:
                type = owners[name][index]
                own = list(index[int(type >= 0) :]) or ""
                symbol = f"{name.rpartition('.')[2]}{own}"
                rest[type + 1].append(Cell(symbol, False, int(leaf[index])))
    yield from (Row(potential.style, "", type, 0, cells) for type, cells in rest.items())


def _lines(part: Potential, types: np.ndarray) -> Iterator[Row]:
    counted = type(part) in COUNTED_STYLES
    for keyword, columns in LINES.get(type(part), {}).items():
        for own, number in enumerate(types.tolist() if columns else ()):
            values = {c.field: iter(getattr(part, c.field)[own].ravel().tolist()) for c in columns}
            for term in range(1, vars(part)["terms"][own] + 1) if counted else [0]:
                cells = [
                    Cell(c.name, c.angle, None, next(values[c.field]))
                    if part.__dataclass_fields__[c.field].metadata.get("static")
                    else Cell(c.name, c.angle, next(values[c.field]))
                    for c in columns
                ]
                yield Row(part.style, keyword, number + 1, term, cells)


def labels(potential: Potential, places: Iterable[int]) -> list[str]:
    """Return LAMMPS's names for some of the joined coefficients."""
    found = {cell.place: row.label(cell) for row in rows_of(potential) for cell in row.cells}
    return [found[place] for place in places]


def python_names(potential: Potential, places: Iterable[int]) -> list[str]:
    """Return names such as "k[0, 3]" for some of the joined coefficients."""
    leaves = named_leaves(potential).items()
    names = [f"{name}{list(index)}" for name, leaf in leaves for index in np.ndindex(leaf.shape)]
    return [names[place] for place in places]


def named_leaves(potential: Potential) -> dict[str, np.ndarray]:
    """Return the coefficient arrays under names such as "a" and "table.energies"."""
    leaves = jax.tree.leaves_with_path(potential)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def chosen(potential: Potential, fixed: Iterable[str]) -> np.ndarray:
    """Mark, among the joined coefficients, those that `fixed` names in either way."""
    marks = np.zeros(len(join(potential)), bool)
    leaves = named_leaves(split(marks, potential))
    for selection in fixed:
        match = _SELECTION.fullmatch(selection) if isinstance(selection, str) else None
        arrays = [leaf for name, leaf in leaves.items() if match and f".{match[1]}." in f".{name}."]
        if match and arrays:
            for leaf in arrays:
                _mark(leaf, match[2], selection)
        elif places := _labelled(potential, str(selection)):
            marks[places] = True
        else:
            example = "".join(
                f', such as "{name}"' for name in labels(potential, range(len(marks)))[:1]
            )
            raise InputError(
                f"fixed holds {selection!r:.60}; name one of {', '.join(leaves)}, alone or with an "
                f"index such as [0] or [:, 2], or a symbol of the report{example}."
            )
    return marks


def _labelled(potential: Potential, selection: str) -> list[int]:
    """Find a symbol, of any or of one type or term."""
    symbol, *owners = " ".join(selection.split()).split(" of ")
    return [
        cell.place
        for row in rows_of(potential)
        for cell in row.cells
        if cell.place is not None
        and (own := row.label(cell).split(" of "))[0] == symbol
        and set(owners) <= set(own[1:])
    ]


def _mark(leaf: np.ndarray, index: str | None, selection: str) -> None:
    words = re.split(r",|(?<=\d)\s+(?=[-\d])", (index or "...").strip().removesuffix(","))
    try:
        key = tuple(map(_index, words))
        leaf[key] = True
    except (IndexError, OverflowError, ValueError):
        key = None
    if key is None or not np.size(leaf[key]):
        raise InputError(
            f"fixed holds {selection!r:.60}, which selects nothing from an array of shape "
            f"{leaf.shape}; use numbers and slices as in NumPy, from 0 and with the type first."
        )


def _index(word: str) -> int | slice | EllipsisType:
    if bounds := _SLICE.fullmatch(word):
        return slice(*(None if bound is None else int(bound) for bound in bounds.groups()))
    return ... if word.strip() == "..." else int(word)
