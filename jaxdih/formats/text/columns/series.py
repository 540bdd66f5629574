"""Several scans in one file, which must not be merged in silence."""

from collections.abc import Iterator

import numpy as np

from ....errors import InputError, warn
from ..lines import flag, listing, shorten
from .parsing import Columns

_MOST_SERIES = 400
# Two series are different scans if their energies differ by this share of their range.
_AT_SHARED_POINTS, _BETWEEN_POINTS, _AS_REPEATS = 1e-4, 0.25, 0.02


def one_series(table: Columns, roles: dict[str, int], keyword: str | None, source: str) -> Columns:
    """Return the rows of the scan that `keyword` names, or of the only scan."""
    angles = [table.column(roles[role]) for role in ("phi", "theta1", "theta2") if role in roles]
    energies = table.column(roles["energy"])
    _, points = np.unique(np.round(angles, 3), axis=1, return_inverse=True)
    phi = angles[0] if len(angles) == 1 else None
    for sign, labels, is_marked in _groupings(table, roles, points, phi):
        names = list(dict.fromkeys(labels.tolist()))
        if is_marked and keyword in names and not sign.startswith("the breaks"):
            return table.only(labels == keyword)
        if not 2 <= len(names) <= min(_MOST_SERIES, len(labels) // 3):
            continue
        groups = sorted((np.flatnonzero(labels == name) for name in names), key=len, reverse=True)
        difference = max(_difference(groups[0], rows, points, phi, energies) for rows in groups[1:])
        if not difference and not (is_marked and _jumps(labels, phi, energies)):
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


def _jumps(labels: np.ndarray, phi: np.ndarray | None, energies: np.ndarray) -> bool:
    """Tell whether the energy leaps where one set of rows ends and the next begins."""
    if phi is None:
        return False
    order = np.argsort(phi, kind="stable")
    steps, is_border = abs(np.diff(energies[order])), labels[order][1:] != labels[order][:-1]
    return not is_border.all() and steps[is_border].max() > 5 * steps[~is_border].max()


def _difference(
    first: np.ndarray,
    second: np.ndarray,
    points: np.ndarray,
    phi: np.ndarray | None,
    energies: np.ndarray,
) -> float:
    """Return how far two sets of rows disagree where both lie, as a share of the range, or 0."""
    least = max(3, len(second) // 2)
    spread = np.ptp(energies[first]) or 1.0
    _, here, there = np.intersect1d(points[first], points[second], return_indices=True)
    if len(here) >= least:
        difference = np.mean(abs(energies[first[here]] - energies[second[there]])) / spread
        return float(difference) if difference > _AT_SHARED_POINTS else 0.0
    if phi is None or len(first) < 3:
        return 0.0
    first = first[np.argsort(phi[first])]
    after = np.searchsorted(phi[first], phi[second]).clip(1, len(first) - 1)
    gaps = np.array([phi[second] - phi[first][after - 1], phi[first][after] - phi[second]])
    step = np.median(np.diff(phi[first]))
    is_between = (gaps.min(axis=0) >= 0) & (gaps.sum(axis=0) < 2.5 * step)
    if is_between.sum() < max(least, 5):
        return 0.0
    between = np.interp(phi[second], phi[first], energies[first])
    misses = abs(between - energies[second])[is_between] / spread
    is_near = np.median(gaps.min(axis=0)[is_between]) < 0.05 * step  # as in two relaxed scans
    difference = np.median(misses)
    return float(difference) if difference > (_AS_REPEATS if is_near else _BETWEEN_POINTS) else 0.0
