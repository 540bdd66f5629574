"""Several scans in one file, which must not be merged in silence."""

from collections.abc import Iterator

import numpy as np

from ....errors import InputError, warn
from ..lines import flag, listing, shorten
from .parsing import Columns

_MOST_SERIES = 400
# By what share of their range the energies of two sets of rows may differ.
_AS_ONE, _AS_REPEATS = 1e-4, 0.02


def one_series(table: Columns, roles: dict[str, int], keyword: str | None, source: str) -> Columns:
    """Return the rows of the scan that `keyword` names, or of the only scan."""
    angles = [table.column(roles[role]) for role in ("phi", "theta1", "theta2") if role in roles]
    energies = table.column(roles["energy"])
    _, points = np.unique(
        np.round(angles, 1 if abs(angles[0]).max() > 7 else 3), axis=1, return_inverse=True
    )
    phi = angles[0] if len(angles) == 1 else None
    for sign, labels, is_marked in _groupings(table, roles, points, phi):
        names = list(dict.fromkeys(labels.tolist()))
        if is_marked and keyword in names and not sign.startswith("the breaks"):
            return table.only(labels == keyword)
        if not 2 <= len(names) <= min(_MOST_SERIES, len(labels) // 3):
            continue
        groups = sorted((np.flatnonzero(labels == name) for name in names), key=len, reverse=True)
        difference = _difference(groups, points, energies)
        if len(groups[1]) > 2 and _leaps(groups, phi, energies):
            difference = 1.0
        if difference < _AS_ONE:
            continue
        if keyword in names:
            return table.only(labels == keyword)
        if keyword == "all":
            return table
        problem = (
            f"{source} holds {len(names)} scans ({listing(names)}), told apart by {sign}; choose "
            f"one with {flag('keyword')}, or merge them with the keyword 'all'."
        )
        if is_marked or difference > _AS_REPEATS or keyword is not None:
            raise InputError(problem)
        warn(f"{problem} They agree within 2% of their range, so they are merged as repeats.")
        return table
    if keyword not in (None, "all"):
        raise InputError(
            f"{source} is not a LAMMPS table file, and has no scan {shorten(str(keyword))!r} among "
            f"several; leave out {flag('keyword')}."
        )
    return table


def _groupings(
    table: Columns, roles: dict[str, int], points: np.ndarray, phi: np.ndarray | None
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Yield what may part the rows, a label for each row, and whether the file itself marks it."""
    for words in table.words:
        yield f"the column {shorten(words.name)!r}", np.array(words.cells, object), True
    for column, values in enumerate(table.rows.T):
        if column not in roles.values() and len(np.unique(values)) <= _MOST_SERIES:
            name = shorten(table.names[column]) if table.names else column + 1
            yield f"the column {name!r}", np.char.mod("%g", values), True
    yield "the breaks between their rows", _numbered(np.diff(table.lines) > 1), True
    if phi is not None and len(phi) > 1:
        steps = np.sign(np.diff(phi))
        yield "angles that start again", _numbered(steps == -np.median(steps)), False
    order = np.argsort(points, kind="stable")
    visits = np.empty_like(order)
    visits[order] = np.arange(len(order)) - np.searchsorted(points[order], points[order])
    yield "angles that come again", (visits + 1).astype(str), False


def _numbered(breaks: np.ndarray) -> np.ndarray:
    return np.cumsum([True, *breaks]).astype(str)


def _difference(groups: list[np.ndarray], points: np.ndarray, energies: np.ndarray) -> float:
    """Return how far the first group disagrees with another at shared points, in its range."""
    first, differences = groups[0], [0.0]
    for other in groups[1:]:
        _, here, there = np.intersect1d(points[first], points[other], return_indices=True)
        if len(here) >= max(3, len(other) // 2):
            differences.append(np.mean(abs(energies[first[here]] - energies[other[there]])))
    return float(max(differences) / (np.ptp(energies[first]) or 1.0))


def _leaps(groups: list[np.ndarray], phi: np.ndarray | None, energies: np.ndarray) -> bool:
    """Tell whether the groups as one curve rise and fall far more than all do on their own."""
    if phi is None:
        return False
    curves = (energies[rows[np.argsort(phi[rows])]] for rows in [np.concatenate(groups), *groups])
    together, *apart = (abs(np.diff(curve)).sum() for curve in curves)
    return bool(together > 2 * sum(apart))
