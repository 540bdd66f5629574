"""The Atoms, Bonds, Angles and Dihedrals sections of a data file."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...text.lines import NUMBER, Line, shorten
from ..coefficients.style_lines import base_name
from .header import Cell
from .rows import Field, Rows, read_fields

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
