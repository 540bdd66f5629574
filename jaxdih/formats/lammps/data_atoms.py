"""A data file's atoms, what joins them, and what else a system holds beside its dihedrals."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ..text.lines import NUMBER, Line, shorten
from .coefficients import Labels
from .data_rows import Cell, Field, Rows, read_fields
from .style_lines import base_name

_ID, _MOLECULE, _TYPE = Field("id", "integer"), Field("mol", "integer"), Field("type", "type")
_CHARGE = Field("q", "real")
_XYZ = [Field(axis, "real") for axis in "xyz"]
_IMAGE_FLAGS = [Field(f"i{axis}", "integer") for axis in "xyz"]
_ATOM_STYLES = {
    "molecular": [_ID, _MOLECULE, _TYPE, *_XYZ],
    "full": [_ID, _MOLECULE, _TYPE, _CHARGE, *_XYZ],
    "hybrid": [_ID, _TYPE, *_XYZ],  # the columns of its sub-styles follow
}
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


class Atoms(NamedTuple):
    """The atoms, in order of their IDs. Types count from 0."""

    ids: np.ndarray
    positions: np.ndarray
    types: np.ndarray | None = None
    molecule_ids: np.ndarray | None = None
    charges: np.ndarray | None = None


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
) -> Atoms:
    """Read the Atoms section. `boundary` has the letter p, f or s for each axis."""
    values = read_fields(rows, _atom_fields(rows, style), labels)
    _require(rows, values["id"] > 0, "atom IDs start at 1; renumber this atom")
    _require_types(rows, values["type"], "atom", n_types)
    order = np.argsort(values["id"], kind="stable")
    ids = values["id"][order]
    repeated = np.zeros(len(ids), bool)
    repeated[order[1:]] = ids[1:] == ids[:-1]
    _require(rows, ~repeated, "an earlier atom has the same ID; give each atom its own")
    positions = np.stack([values[axis] for axis in "xyz"], axis=1)
    names = values.dtype.names or ()
    molecules, charges = (values[name][order] if name in names else None for name in ("mol", "q"))
    positions = _placed(rows, positions, cell, boundary)[order]
    return Atoms(ids, positions, values["type"][order] - 1, molecules, charges)


def _atom_fields(rows: Rows, style: list[str]) -> list[Field]:
    first = rows.line(0)
    width = len(first.words)
    if style[:1] == ["hybrid"]:
        fields = _ATOM_STYLES["hybrid"]
        known = itertools.takewhile(_HYBRID_COLUMNS.__contains__, style[1:])
        names = dict.fromkeys(name for part in known for name in _HYBRID_COLUMNS[part])
        names_and_words = itertools.zip_longest(names, first.words[len(fields) :])
        return fields + [
            _hybrid_field(name, word) or Field(f"column{i}", "other")
            for i, (name, word) in enumerate(names_and_words, len(fields) + 1)
            if word
        ]
    styles = style[:1] or ["molecular", "full"]
    for name in styles:
        for fields in (_ATOM_STYLES[name], _ATOM_STYLES[name] + _IMAGE_FLAGS):
            if len(fields) == width:
                return fields
    forms = (f"'{' '.join(f.name for f in _ATOM_STYLES[name])}' for {name}" for name in styles)
    raise first.error(
        f"{width} column(s) do not fit the atom style; write {' or '.join(forms)}, with or "
        "without three image flags, or name the right atom style."
    )


def _hybrid_field(name: str | None, word: str) -> Field | None:
    if name == "mol" and word.isdecimal():
        return _MOLECULE
    return _CHARGE if name == "q" and NUMBER.fullmatch(word) else None


def _placed(rows: Rows, positions: np.ndarray, cell: Cell, boundary: str) -> np.ndarray:
    """Return the positions in the box: rotated with it, and wrapped along its periodic axes."""
    _require(rows, abs(positions).max(axis=1) < 1e100, "this atom is out of range; correct it")
    if cell.rotation is not None:
        positions = (positions - cell.origin) @ cell.rotation.T + cell.origin
    with np.errstate(all="ignore"):
        fractions = (positions - cell.origin) @ np.linalg.inv(cell.vectors).T
    near = abs(fractions).max(axis=1) < 1e9
    _require(rows, near, "this atom is too many box lengths away to be wrapped; correct the box")
    for axis, letter, along in zip("xyz", boundary, fractions.T, strict=True):
        if letter in "fs":
            margin = 1e-12 if letter == "f" else _SHRINK_MARGIN
            _require(
                rows,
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
    fields = [_ID, _TYPE, *(Field(name, "integer") for name in corners)]
    values = read_fields(rows, fields, labels)
    _require_types(rows, values["type"], kind, n_types)
    ids = np.stack([values[name] for name in corners], axis=1)
    has_gaps = atom_ids[-1] != len(atom_ids)
    atoms = (np.searchsorted(atom_ids, ids) if has_gaps else ids - 1).clip(0, len(atom_ids) - 1)
    if (unknown := atom_ids[atoms] != ids).any():
        row, corner = np.argwhere(unknown)[0]
        raise rows.line(row).error(
            f"there is no atom {ids[row, corner]}; use the IDs of the Atoms section."
        )
    repeats = np.any(
        [ids[:, i] == ids[:, j] for i in range(len(corners)) for j in range(i)], axis=0
    )
    count = {2: "two", 3: "three", 4: "four"}[len(corners)]
    _require(rows, ~repeats, f"an atom occurs twice; each {kind} needs {count} different atoms")
    return atoms, values["type"] - 1


def _require_types(rows: Rows, types: np.ndarray, kind: str, n_types: int) -> None:
    _require(
        rows,
        (types >= 1) & (types <= n_types),
        f"the {kind} type is out of range, as the header declares {n_types} {kind} types; "
        "correct one of the two",
    )


def _require(rows: Rows, valid: np.ndarray, problem: str) -> None:
    if not valid.all():
        raise rows.line(int(np.argmin(valid))).error(f"{problem}.")


BONDS, ANGLES = ("bonds", "bond_types"), ("angles", "angle_types")
_LARGEST_ID = 2**31 - 1


def type_range(word: str, labels: Mapping[str, int], n_types: int, line: Line) -> slice:
    """Return the types, counted from 0, that a label, a number or a range such as 2*4 names."""
    types = str(labels.get(word, word))
    first, star, last = types.partition("*")
    bounds = (first or "1", last or str(n_types)) if star else (types, types)
    low, high = (line.integer(bound, "the type", 1, n_types) for bound in bounds)
    return slice(low - 1, high)


class Details:
    """Collects the optional fields of a `System`.

    Attributes:
        arrays: The fields that are read whole, by name.
        atom_ids: The atoms' IDs, in order.
        labels: The labels of the atom, bond and angle types.
        type_masses: The mass of each atom type; NaN where there is none.
        unknown: The fields that a command has changed in a way that jaxdih does not follow.
        comments: The first comment on the coefficients of each dihedral type, counted from 1.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray | None] = {}
        self.atom_ids = np.zeros(0, int)
        self.labels = {kind: Labels() for kind in ("atom", "bond", "angle")}
        self.type_masses = np.zeros(0)
        self.unknown: set[str] = set()
        self.comments: dict[int, str] = {}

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
        charges = self.arrays.get("charges")
        try:
            chosen = self._selection(words[0], words[1], line)
            charge = line.real(dict(itertools.pairwise(words))["charge"], "the charge")
        except (InputError, KeyError):  # such as a variable with a value for each atom
            return False
        if charges is None or chosen is None:
            return False
        charges[chosen] = charge
        return True

    def _selection(self, style: str, name: str, line: Line) -> np.ndarray | None:
        """Return a mask of the atoms that a `set` command selects, if it is known."""
        known = {key: array for key, array in self.arrays.items() if key not in self.unknown}
        if (style, name) == ("group", "all"):
            return np.ones(len(self.atom_ids), bool)
        if style == "type" and (types := known.get("atom_types")) is not None:
            chosen = type_range(name, self.labels["atom"], len(self.type_masses), line)
            return (types >= chosen.start) & (types < chosen.stop)
        ids = {"atom": self.atom_ids, "mol": known.get("molecule_ids")}.get(style)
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
