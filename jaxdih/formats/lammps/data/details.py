"""What a system holds beside its dihedrals. The energy needs none of it, so no fault is fatal."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ....errors import InputError, warn
from ...text.lines import Line
from ..coefficients.labels import Labels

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
