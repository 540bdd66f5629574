"""What the columns of a file hold, and in which units. Every command decides that here.

A quantity's column is the chosen one, else the one with its name, else the one in its place, if
neither the name nor the values there speak against that.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.coordinates import TURN
from ...core.units import ANGLE_UNITS, ENERGY_UNITS
from ...errors import InputError, warn
from .columns import Columns
from .lines import flag, listing, shorten
from .units import (
    labels_in_comment,
    labels_in_header,
    quantity_hinted,
    quantity_named,
    settled_unit,
    units_in,
)

# What jaxdih's own notes say of a table is free text, and no label.
_OWN_NOTE = re.compile(r'# (keyword|atom_types|comment|version|reference|check[uf]): ["\[]')


_MOST_SERIES = 400
# By what share of their range the energies of two sets of rows may differ.
_AS_ONE, _AS_REPEATS = 1e-4, 0.02

Stated: TypeAlias = tuple[str | None, str]  # a column's unit, and how that is known


class Choices(NamedTuple):
    """What the user says about a file. The fields are the arguments of `read_scan`."""

    angle_unit: str | None = None
    energy_unit: str | None = None
    columns: Mapping[str, str | int] | None = None
    keyword: str | None = None


class Layout(NamedTuple):
    """What a kind of file may hold."""

    roles: Mapping[str, str]  # the role that each quantity of `quantity_named` takes
    orders: Sequence[tuple[str, ...]]  # those of columns without names, for each number of them
    header: str  # one to suggest

    def remedy(self, phi: int = 1, energy: int = 2) -> str:
        """Say how to tell the columns apart."""
        return (
            f"head the columns with {self.header}, "
            f"or choose them with {flag('columns')}, as in phi={phi},energy={energy}"
        )


class Quantities(NamedTuple):
    """The columns of one scan or table."""

    values: dict[str, np.ndarray]  # by role; a torque is -dE/dphi in the unit of the energies
    angle_units: dict[str, str]  # that of each angle, and the one that the torque is per
    energy_unit: str | None
    lines: np.ndarray  # the line number of each row
    summary: str  # what was read, and how that was known


def read_quantities(table: Columns, layout: Layout, choices: Choices, source: str) -> Quantities:
    """Decide which columns are meant, in which units, and which rows."""
    table = table._replace(notes=tuple(note for note in table.notes if not _OWN_NOTE.match(note)))
    chosen, names = choices.columns or {}, table.headers
    roles, by_place = _roles(table, layout, chosen, source)
    if "phi" not in chosen:
        _refuse_swapped(table, layout, roles, source)
    table = _one_series(table, roles, choices.keyword, source)
    values = {role: table.column(column) for role, column in roles.items()}
    units = _units(table, roles, choices, source)
    energy_unit = units["energy"][0]
    if "phi" not in chosen:
        _refuse_steps(table, roles, by_place, units["phi"], source)
        name = names[roles["phi"]]
        if any(note.split()[2:] == [f"periodic_{name}", "false"] for note in table.notes):  # PLUMED
            raise InputError(
                f"{source}: {shorten(name)} is not periodic, and so hardly a dihedral; if it is "
                f"one, confirm that with {flag('columns')}."
            )
    if units["phi"][1] == "assumed":
        refuse_radians(values["phi"], f"name their unit with {flag('angle_unit')}", source)
    if energy_unit is None and table.program != "jaxdih":
        refuse_unlabelled(values["energy"], source, table.program)
    if "torque" in roles:
        own, unit = units_in(names[roles["torque"]], ENERGY_UNITS), energy_unit
        size = ENERGY_UNITS[own[0]] / ENERGY_UNITS[unit] if unit and len(own) == 1 else 1.0
        is_slope = quantity_named(names[roles["torque"]]) == "slope"
        values["torque"] = values["torque"] * (-size if is_slope else size)
    unused = [name for i, name in enumerate(names) if name and i not in roles.values()]
    unused = [name for name in unused if quantity_named(name) not in ("index", "slope")]
    if unused and not chosen:
        warn(
            f"{source}: the column(s) {listing(map(repr, unused))} are not used; {layout.remedy()}."
        )

    parts = []
    for role, column in roles.items():
        name = re.sub("[\"']", "", shorten(names[column], 40))
        how = "as asked" if role in chosen else "by place" if role in by_place else "by name"
        parts.append(f"{role} is column {column + 1} ({f'{name}, ' * bool(name)}{how})")
        if role in units:
            unit, how = units[role]
            words = f"per {str(unit)[:-1]}" if role == "torque" else f"in {unit}"
            parts[-1] += f" {words} ({how})" if unit else " in no stated unit"
    return Quantities(
        values=values,
        angle_units={role: unit for role, (unit, _) in units.items() if role != "energy" and unit},
        energy_unit=energy_unit,
        lines=table.lines,
        summary=f"Read {len(table.lines)} rows: {'; '.join(parts)}.",
    )


def refuse_radians(degrees: np.ndarray, remedy: str, source: str) -> None:
    """Refuse angles that would barely move if they were degrees."""
    if 0 < abs(degrees).max() < TURN + 0.01:
        raise InputError(
            f"{source}: the angles run only from {degrees.min():.3g} to {degrees.max():.3g}, so "
            f"they look like radians; {remedy}."
        )


def refuse_unlabelled(energies: np.ndarray, source: str, program: str = "") -> None:
    """Refuse energies of no stated unit that are hardly in that of a simulation."""
    remedy = f"name their unit with {flag('energy_unit')}"
    if program == "PLUMED":
        raise InputError(
            f"{source}: PLUMED's energies are in kJ/mol unless its input sets UNITS, and the file "
            f"does not say; {remedy}."
        )
    span, depth = np.ptp(energies), -energies.max()
    # A total energy is large and negative, and a clash may lift a few points far above the rest.
    is_total = depth > 1 and span < max(0.2, 0.02 * depth)
    if span > 0 and (span < 0.03 or (is_total and np.median(energies) - energies.min() < 0.25)):
        raise InputError(
            f"{source}: the energies run from {energies.min():.6g} to {energies.max():.6g}, so "
            f"they look like Hartree; {remedy}."
        )


def stated_unit(table: Columns, column: int, kind: str, asked: str | None, source: str) -> Stated:
    """Return the "energy" or "angle" unit that labels a column, or else the one `asked` for."""
    labels, place = list(labels_in_header(table.headers[column], kind)), "its header"
    if not labels:
        labels = [label for note in table.notes for label in labels_in_comment(note, kind)]
        place = "a comment"
    return (settled_unit(labels, asked, kind, source), "as asked" if asked else f"by {place}")


def column_named(table: Columns, choice: str | int, source: str) -> int:
    """Return the column that the user names by its header, a word of that, or its number."""
    names, wanted = [name.lower() for name in table.headers], str(choice).lower()
    for matches in (
        [i for i, name in enumerate(names) if name == wanted],
        [i for i in range(len(names)) if str(i + 1) == wanted],
        [i for i, name in enumerate(names) if wanted in re.findall(r"[^\W\d]\w*", name)],
    ):
        if len(matches) == 1:
            return matches[0]
    options = f", or one of the names {', '.join(table.names):.200}" if table.names else ""
    raise InputError(
        f"{source} has no single column {choice!r:.40}; give a number from 1 to "
        f"{len(names)}{options}."
    )


def counts_steps(values: np.ndarray, least: int = 2) -> bool:
    """Tell whether the values are 1, 2, 3 or 0, 1, 2, in any order and with some left out."""
    steps = np.unique(values[np.isfinite(values)])
    if len(steps) < least or not 0 <= steps[0] <= 2 or (steps % 1).any():
        return False
    return bool(np.median(np.diff(steps)) == 1)


def _roles(
    table: Columns, layout: Layout, chosen: Mapping[str, str | int], source: str
) -> tuple[dict[str, int], set[str]]:
    """Return the column of each role, and the roles that were taken by place."""
    known, names = list(dict.fromkeys(layout.roles.values())), table.headers
    for role in chosen.keys() - set(known):
        raise InputError(f"{flag('columns')} names {role!r:.40}; use {', '.join(known)}.")
    roles = {role: column_named(table, choice, source) for role, choice in chosen.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{flag('columns')} names one column twice; give each quantity its own.")
    has_index = len(names) > 2 and counts_steps(table.rows[:, 0])
    remedy = layout.remedy(1 + has_index, 2 + has_index)
    named = [quantity_named(name) for name in names]
    hinted = [None if q else quantity_hinted(n) for n, q in zip(names, named, strict=True)]
    for quantities in (named, hinted):
        for role in (role for role in known if role not in roles):
            matches = [i for i, q in enumerate(quantities) if layout.roles.get(q or "") == role]
            matches = [i for i in matches if i not in roles.values()]
            if len(matches) > 1:
                options = " or ".join(repr(names[column]) for column in matches[:6])
                raise InputError(f"{source}: {role} could be {options}; {remedy}.")
            if matches:
                roles[role] = matches[0]
    missing = [role for role in ("phi", "energy") if role not in roles]
    if (by_place := _by_place(table, layout, roles, named) if missing else {}) is None:
        steps = [name for name, q in zip(names, named, strict=True) if q == "index"]
        cause = f", as {steps[0]!r:.40} only numbers the steps" if steps else ""
        raise InputError(
            f"{source}: it is not clear which of the {len(names)} columns from line "
            f"{table.lines[0]} on holds {' and which '.join(missing)}{cause}; {remedy}."
        )
    return roles | by_place, set(by_place)


def _by_place(
    table: Columns, layout: Layout, roles: dict[str, int], named: list[str | None]
) -> dict[str, int] | None:
    """Give the missing roles to the columns whose names say nothing, if their number is right."""
    free = [i for i, quantity in enumerate(named) if not quantity and i not in roles.values()]
    unused = {quantity for i, quantity in enumerate(named) if i not in roles.values()}
    if "energy" not in roles and unused & {"force", "slope", "error"}:
        return None  # their energy would have a name as well
    orders = [[role for role in order if role not in roles] for order in layout.orders]
    if len(free) > len(orders[0]) and free[0] == 0 and _starts_with_index(table):
        free = free[1:]
    for order in orders:
        if len(order) == len(free) and ("theta1" not in order or _is_surface(table, free)):
            return dict(zip(order, free, strict=True))
    return None


def _starts_with_index(table: Columns) -> bool:
    """Tell row numbers from angles in steps of one degree, by the angles that follow them."""
    first, second = table.rows[:, :2].T
    if not table.headers[0] and table.headers[1]:
        return True
    is_rising = len(second) > 2 and bool((np.diff(second) > 0).all())
    return counts_steps(first) and (is_rising or _is_grid(second))


def _is_surface(table: Columns, columns: list[int]) -> bool:
    """Tell phi, theta1, theta2 and energy from several energies or scans side by side."""
    if table.names or len(columns) != 4 or counts_steps(table.rows[:, columns[0]]):
        return False
    phi, *thetas = table.rows[:, columns[:3]].T
    least = 30 if abs(phi).max() > 7 else 0.5  # in degrees or radians
    return all(
        theta.min() >= 0 and theta.max() <= 180 and np.median(theta) > least and any(theta != phi)
        for theta in thetas
    )


def _is_grid(values: np.ndarray) -> bool:
    """Tell whether most of the values lie one step apart, as those of a driven angle do."""
    steps = np.diff(np.unique(values))
    return len(steps) > 3 and bool(np.mean(abs(steps / np.median(steps) - 1) < 0.05) > 0.8)


def _refuse_swapped(table: Columns, layout: Layout, roles: dict[str, int], source: str) -> None:
    phi, energy = table.column(roles["phi"]), table.column(roles["energy"])
    first, second = roles["phi"] + 1, roles["energy"] + 1
    is_sorted = abs(np.sign(np.diff(phi)).sum()) == len(phi) - 1
    is_turn = 300 < np.ptp(energy) <= 360 and energy.min() >= -180 and energy.max() <= 360
    goes_round = is_turn and len(phi) > 4 and np.ptp(phi) < 100
    if not is_sorted and not _is_grid(phi) and (_is_grid(energy) or goes_round):
        raise InputError(
            f"{source}: the columns look swapped, for column {second} runs like an angle and "
            f"column {first} does not; {layout.remedy(second, first)}."
        )


def _refuse_steps(
    table: Columns, roles: dict[str, int], by_place: set[str], angle: Stated, source: str
) -> None:
    """Refuse angles and energies that run like step numbers, until the user confirms them."""
    phi, energy = table.column(roles["phi"]), table.column(roles["energy"])
    goes_on = "phi" in by_place and counts_steps(phi - phi.min(), least=5) and phi.min() > 0
    is_labelled = angle[1] in ("as asked", "by its header")
    if (counts_steps(phi, least=3) or goes_on) and len(phi) < 90 and not is_labelled:
        role, option = "phi", "angle_unit"
    elif "energy" in by_place and counts_steps(energy, least=5) and (np.diff(energy) == 1).all():
        role, option = "energy", "columns"
    else:
        return
    values = table.column(roles[role])
    raise InputError(
        f"{source}: column {roles[role] + 1} counts from {values.min():g} to {values.max():g}, "
        f"like step numbers; write {role} in its place, or confirm it with {flag(option)}."
    )


def _units(
    table: Columns, roles: dict[str, int], choices: Choices, source: str
) -> dict[str, Stated]:
    phi = stated_unit(table, roles["phi"], "angle", choices.angle_unit, source)
    if phi[0] is None:
        is_plumed = table.program == "PLUMED"
        phi = ("radians", "as PLUMED writes") if is_plumed else ("degrees", "assumed")
    energy = stated_unit(table, roles["energy"], "energy", choices.energy_unit, source)
    units = {"phi": phi, "energy": energy}
    for role in roles.keys() & {"theta1", "theta2", "torque"}:
        own = units_in(table.headers[roles[role]], ANGLE_UNITS)
        if len(own) > 1:
            raise InputError(f"{source}: the header of {role} names {' and '.join(own)}; keep one.")
        units[role] = (own[0], "by its header") if own else (phi[0], "as phi")
    return units


def _one_series(table: Columns, roles: dict[str, int], keyword: str | None, source: str) -> Columns:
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
    for name, cells in table.words:
        yield f"the column {shorten(name)!r}" if name else "their labels", cells, True
    for column, values in enumerate(table.rows.T):
        if column not in roles.values() and len(np.unique(values)) <= _MOST_SERIES:
            name = shorten(table.headers[column]) or f"number {column + 1}"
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
