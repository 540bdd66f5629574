"""A data file's atoms, what joins them, and what else a system holds beside its dihedrals."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ..text.lines import Line, shorten
from ..text.rows import INT, OTHER, REAL, Rows
from .coefficients import Labels, type_range
from .data_rows import Cell
from .style_lines import base_name

_ATOM_STYLES = {
    "molecular": "id mol type x y z",
    "full": "id mol type q x y z",
    "hybrid": "id type x y z",  # the columns of its sub-styles follow
}
_KINDS = dict.fromkeys(("id", "mol", "type", "ix", "iy", "iz"), INT) | dict.fromkeys("qxyz", REAL)
# The columns that each sub-style adds under hybrid, unless an earlier one has them.
_HYBRID_COLUMNS = {
    **dict.fromkeys(("molecular", "bond", "angle"), ("mol",)),
    "atomic": (),
    "full": ("mol", "q"),
    "charge": ("q",),
    "dipole": ("q", "mux", "muy", "muz"),
    "sphere": ("diameter", "density"),
    "ellipsoid": ("ellipsoidflag", "density"),
}
ATOMS_IN = {"bond": 2, "angle": 3, "dihedral": 4}
# LAMMPS widens a shrink-wrapped box by this fraction before it places the atoms.
_SHRINK_MARGIN = 1e-4


def atom_style_named(words: Sequence[str], line: Line) -> list[str]:
    """Return the atom style that these words name, and its sub-styles, if it holds dihedrals."""
    style, *parts = map(base_name, words or [""])
    if style == "template":
        raise line.error(
            "atom_style template keeps its dihedrals in molecule files, which jaxdih does not "
            "read; list them in a data file of atom_style molecular or full."
        )
    if style not in _ATOM_STYLES or (
        style == "hybrid" and parts and not {*parts} & {*_ATOM_STYLES}
    ):
        raise line.error(
            f"jaxdih reads no dihedrals with atom_style {shorten(' '.join(words))}; "
            "use molecular, full, or a hybrid that includes one of them."
        )
    return [style, *parts]


def has_own_masses(style: Sequence[str]) -> bool:
    """Tell whether atoms of this style may have a mass other than that of their type."""
    return any("density" in _HYBRID_COLUMNS.get(part, ["density"]) for part in style[1:])


def read_atoms(
    rows: Rows, style: list[str], labels: dict[str, int], n_types: int, cell: Cell, boundary: str
) -> dict[str, np.ndarray]:
    """Return the fields of a `System`. `boundary` has the letter p, f or s for each axis."""
    names = _columns(rows.line(0), style)
    values = rows.read({name: _KINDS.get(name, OTHER) for name in names}, labels)
    rows.require(values["id"] > 0, "atom IDs start at 1; renumber this atom")
    _require_types(rows, values["type"], "atom", n_types)
    ids, order = rows.sorted_ids(values["id"])
    positions = np.stack([values[axis] for axis in "xyz"], axis=1)
    columns = {
        "positions": _placed(rows, positions, cell, boundary),
        "atom_types": values["type"] - 1,
    }
    optional = {"molecule_ids": "mol", "charges": "q"}
    columns |= {field: values[name] for field, name in optional.items() if name in names}
    return {"atom_ids": ids} | {field: column[order] for field, column in columns.items()}


def _columns(first: Line, style: list[str]) -> list[str]:
    """Return the names of the columns, given the first row."""
    width, styles = len(first.words), style[:1] or ["molecular", "full"]
    if styles == ["hybrid"]:
        known = itertools.takewhile(_HYBRID_COLUMNS.__contains__, style[1:])
        names = dict.fromkeys(name for part in known for name in _HYBRID_COLUMNS[part])
        added = [*names, *(f"column{i + 1}" for i in range(5 + len(names), width))]
        return [*_ATOM_STYLES["hybrid"].split(), *added][: max(width, 5)]
    for name, flags in itertools.product(styles, ("", " ix iy iz")):
        if len(columns := (_ATOM_STYLES[name] + flags).split()) == width:
            return columns
    forms = (f"'{_ATOM_STYLES[name]}' for {name}" for name in styles)
    raise first.error(
        f"{width} column(s) do not fit the atom style; write {' or '.join(forms)}, with or "
        "without three image flags, or name the right atom style."
    )


def _placed(rows: Rows, positions: np.ndarray, cell: Cell, boundary: str) -> np.ndarray:
    """Return the positions in the box: rotated with it, and wrapped along its periodic axes."""
    rows.require(abs(positions).max(axis=1) < 1e100, "this atom is out of range; correct it")
    if cell.rotation is not None:
        positions = (positions - cell.origin) @ cell.rotation.T + cell.origin
    with np.errstate(all="ignore"):
        fractions = (positions - cell.origin) @ np.linalg.inv(cell.vectors).T
    near = abs(fractions).max(axis=1) < 1e9
    rows.require(near, "this atom is too many box lengths away to be wrapped; correct the box")
    for axis, letter, along in zip("xyz", boundary, fractions.T, strict=True):
        if letter in "fs":
            margin = 1e-12 if letter == "f" else _SHRINK_MARGIN
            rows.require(
                abs(along - 0.5) <= 0.5 + margin,
                f"this atom lies outside the box, which is not periodic in {axis}; enlarge the box",
            )
    periodic = [letter == "p" for letter in boundary]
    return positions - (np.floor(fractions) * periodic) @ cell.vectors.T


def read_bonded(
    rows: Rows, kind: str, atom_ids: np.ndarray, labels: dict[str, int], n_types: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's atoms, as indices into the sorted `atom_ids`, and its type, from 0."""
    if not len(atom_ids):
        raise rows.heading.error("no atoms are known yet; put the Atoms section first.")
    corners = [f"atom{i + 1}" for i in range(ATOMS_IN[kind])]
    values = rows.read(dict.fromkeys(["id", "type", *corners], INT), labels)
    _require_types(rows, values["type"], kind, n_types)
    ids = np.stack([values[name] for name in corners], axis=1)
    has_gaps = atom_ids[-1] != len(atom_ids)
    atoms = (np.searchsorted(atom_ids, ids) if has_gaps else ids - 1).clip(0, len(atom_ids) - 1)
    if (unknown := atom_ids[atoms] != ids).any():
        row, corner = np.argwhere(unknown)[0]
        raise rows.line(row).error(
            f"there is no atom {ids[row, corner]}; use the IDs of the Atoms section."
        )
    repeats = np.any([one == other for one, other in itertools.combinations(ids.T, 2)], axis=0)
    rows.require(
        ~repeats, f"an atom occurs twice; each {kind} needs {len(corners)} different atoms"
    )
    return atoms, values["type"] - 1


def _require_types(rows: Rows, types: np.ndarray, kind: str, n_types: int) -> None:
    rows.require(
        (types >= 1) & (types <= n_types),
        f"the {kind} type is out of range, as the header declares {n_types} {kind} types; "
        "correct one of the two",
    )


BONDS, ANGLES = ("bonds", "bond_types"), ("angles", "angle_types")
_LARGEST_ID = 2**31 - 1


class Details:
    """Collects the optional fields of a `System`."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.labels = {kind: Labels() for kind in ("atom", "bond", "angle")}
        self.type_masses = np.zeros(0)  # NaN for a type that has none
        self.unknown: set[str] = set()  # changed by a command that jaxdih does not follow
        self.comments: dict[int, str] = {}  # the first on each dihedral type, counted from 1

    @contextlib.contextmanager
    def reading(self, *names: str) -> Iterator[None]:
        """Turn an error into a warning, and give up the named fields."""
        try:
            yield
        except InputError as error:
            self.unknown.update(names)
            warn(f"The {names[0]} are left out, as the dihedrals do not need them. {error}")

    def set_mass(self, words: Sequence[str], line: Line) -> None:
        """Carry out a `mass` command, or a row of the Masses section."""
        if len(words) != 2:
            raise line.error("write an atom type and its mass, such as '1 12.011'.")
        types = type_range(words[0], self.labels["atom"], len(self.type_masses), line)
        if (mass := line.real(words[1], "the mass")) <= 0:
            raise line.error(f"the mass is {mass:g}; make it positive.")
        self.type_masses[types] = mass

    def set_charges(self, words: Sequence[str], line: Line) -> bool:
        """Give the charge in `set WORDS` to its atoms. Return False if that needs LAMMPS."""
        try:
            charges = self.arrays["charges"]
            chosen = self._selection(words[0], words[1], line)
            charge = line.real(dict(itertools.pairwise(words))["charge"], "the charge")
        except (InputError, KeyError):  # such as a variable with a value for each atom
            return False
        if chosen is None:
            return False
        charges[chosen] = charge
        return True

    def _selection(self, style: str, name: str, line: Line) -> np.ndarray | None:
        """Return a mask of the atoms that a `set` command selects, if it is known."""
        known = {key: array for key, array in self.arrays.items() if key not in self.unknown}
        if (style, name) == ("group", "all"):
            return np.ones(len(known["atom_ids"]), bool)
        if style == "type" and (types := known.get("atom_types")) is not None:
            chosen = type_range(name, self.labels["atom"], len(self.type_masses), line)
            return (types >= chosen.start) & (types < chosen.stop)
        ids = {"atom": known["atom_ids"], "mol": known.get("molecule_ids")}.get(style)
        if ids is None:
            return None
        chosen = type_range(name, {}, _LARGEST_ID, line)
        return (ids > chosen.start) & (ids <= chosen.stop)

    def note_comment(self, types: str, comment: str) -> None:
        """Keep the comment on a coefficient line, if the line is for one type."""
        if types.isdecimal() and (name := " ".join(comment.strip().lstrip("#").split())):
            self.comments.setdefault(int(types), name)

    def fields(self, labels: Mapping[str, int], n_types: int) -> dict[str, Any]:
        """Return the keywords for `System`, given the dihedral types' labels and number."""
        fields: dict[str, Any] = dict(self.arrays)
        if (types := fields.get("atom_types")) is not None:
            masses = self.type_masses[types]
            fields["masses"] = None if np.isnan(masses).any() else masses
        names = self.comments | {number: label for label, number in labels.items()}
        fields["type_names"] = tuple(map(names.get, range(1, n_types + 1)))
        return {name: value for name, value in fields.items() if name not in self.unknown}
