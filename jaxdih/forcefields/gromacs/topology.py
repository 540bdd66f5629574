"""The molecules of a topology, and their parameters as grompp finds them."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...errors import InputError
from ...formats.text.lines import Line, suggestion
from .sources import Sources

#: How many atoms a line of each section names.
ATOMS = {"bonds": 2, "constraints": 2, "pairs": 2, "angles": 3, "dihedrals": 4, "settles": 1}
_TYPES = {f"{section[:-1]}types": section for section in ATOMS} | {"nonbond_params": "nonbond"}
#: With this macro, grompp sorts the atoms of the impropers that it looks up, as AMBER's LEaP does.
REORDERING = "_FF_AMBER_LEAP_ATOM_REORDERING"
_CHEMICAL_BONDS = {"bonds": (1, 2, 3, 4, 5, 7, 8), "constraints": (1,)}


class AtomType(NamedTuple):
    """A line of `[ atomtypes ]`. `bonded` is the name under which bonded terms look it up."""

    bonded: str
    atomic_number: int
    mass: float
    charge: float
    lennard_jones: tuple[float, ...]


class Atom(NamedTuple):
    """A line of `[ atoms ]`. It is `perturbed` if it has another type in state B."""

    type: str
    charge: float
    mass: float
    perturbed: bool


class Interaction(NamedTuple):
    """A line that names atoms, counted from 0, with any `values` that follow its function."""

    line: Line
    atoms: tuple[int, ...]
    function: int
    values: tuple[float, ...]


@dataclasses.dataclass(eq=False)
class Molecule:
    """A `[ moleculetype ]`.

    `heading` is a line before which another section may be put, and `conditional` holds the
    dihedrals that stand within an `#ifdef` of their own.
    """

    name: str
    excluded_bonds: int
    atoms: list[Atom] = dataclasses.field(default_factory=list)
    sections: dict[str, list[Line]] = dataclasses.field(default_factory=dict)
    heading: Line | None = None
    conditional: set[Line] = dataclasses.field(default_factory=set)

    def interactions(self, section: str) -> Iterator[Interaction]:
        """Yield the lines of one of the sections in `ATOMS`."""
        count = ATOMS[section]
        for line in self.sections.get(section, ()):
            words = line.text.split()
            atoms = self.indices(words[:count], line)
            function, *values = numbers(tuple(words[count:]), line) or (1,)
            if len(set(atoms)) < count:
                raise line.error(f"a line of [ {section} ] needs {count} different atoms.")
            yield Interaction(line, atoms, int(function), tuple(values))

    def indices(self, words: Sequence[str], line: Line) -> tuple[int, ...]:
        """Return atoms as counted from 0."""
        try:
            atoms = tuple([int(word) - 1 for word in words])
            if min(atoms) >= 0 and max(atoms) < len(self.atoms):
                return atoms
        except ValueError:
            pass
        raise line.error(f"{self.name} has the atoms 1 to {len(self.atoms)}; use those numbers.")

    def bonds(self) -> list[tuple[int, ...]]:
        """Return the bonds and constraints over which GROMACS counts its exclusions."""
        return [
            each.atoms
            for section, functions in _CHEMICAL_BONDS.items()
            for each in self.interactions(section)
            if each.function in functions
        ]


def numbers(words: Sequence[str], line: Line) -> tuple[float, ...]:
    """Return finite numbers."""
    try:
        if math.isfinite(sum(values := tuple(map(float, words)))):
            return values
    except ValueError:
        pass
    return tuple(line.real(word, "a parameter that no #define replaces") for word in words)


class Directives:
    """What a topology defines.

    Attributes:
        defaults: The line of `[ defaults ]`.
        molecules: Those of `[ molecules ]`, each with its count.
        between_molecules: The heading `[ intermolecular_interactions ]`, if there is one.
        reorders: Whether `REORDERING` is defined.
    """

    def __init__(self, sources: Sources) -> None:
        self.defaults: Line | None = None
        self.between_molecules: Line | None = None
        self.atom_types: dict[str, AtomType] = {}
        self.molecules: list[tuple[Molecule, int]] = []
        self._defined: dict[str, Molecule] = {}
        self._types: dict[tuple[str, int], dict[tuple[str, ...], list[tuple[float, ...]]]] = {}
        self.default = functools.cache(self._default)

        section, molecule, depth = "", None, 0
        for line in sources.lines():
            if line.text[0] == "[":
                section = line.text.strip("[] \t").lower().replace("-", "_")
                if section in ("system", "intermolecular_interactions"):
                    molecule = None
                    self.between_molecules = self.between_molecules if section == "system" else line
                elif molecule and section in ATOMS and sources.depth == depth:
                    molecule.heading = line
            elif section == "moleculetype":
                name, count = _words(line, 2)[:2]
                molecule = self._defined[name] = Molecule(name, line.integer(count, "nrexcl", 0))
                depth = sources.depth
            elif section == "defaults":
                self.defaults = line
            elif section == "atomtypes":
                self._add_atom_type(line)
            elif section in _TYPES:
                self._add_type(_TYPES[section], line)
            elif section == "molecules":
                self._add_molecules(line)
            elif molecule and section == "atoms":
                molecule.atoms.append(self._atom(line))
            elif molecule and not section.endswith(("types", "params")):
                molecule.sections.setdefault(section, []).append(line)
                if section == "dihedrals" and sources.depth != depth:
                    molecule.conditional.add(line)
        self.reorders = REORDERING in sources.defines
        if not any(molecule.atoms for molecule, _ in self.molecules):
            raise InputError(
                f"{sources.path} lists no molecules; pass a whole GROMACS topology, which ends in "
                "[ system ] and [ molecules ], and may #include an .itp file."
            )

    def _add_atom_type(self, line: Line) -> None:
        words = _words(line, 6)
        # The bonded type and the atomic number are optional; the letter of the particle shows it.
        at = next((i for i in (5, 3) if len(words[i]) == 1 and words[i].isalpha()), 4)
        optional = words[1 : at - 2]
        bonded = optional.pop(0) if at == 5 or (at == 4 and words[1][0].isalpha()) else words[0]
        number, mass, charge = numbers([*(optional or "0"), *words[at - 2 : at]], line)
        values = numbers(words[at + 1 : at + 3], line)
        self.atom_types[words[0]] = AtomType(bonded, int(number), mass, charge, values)

    def _add_type(self, section: str, line: Line) -> None:
        words = _words(line, 3)
        if section == "dihedrals" and len(words[2]) == 1 and words[2].isdigit():
            a, b = words[:2]  # the outer atoms of a harmonic improper, else the inner ones
            words[:2] = (a, "X", "X", b) if words[2] == "2" else ("X", a, b, "X")
        count = ATOMS.get(section, 2)
        names = tuple(words[:count])
        function, *values = numbers(words[count:], line) or (1,)
        table = self._types.setdefault((section, _family(section, int(function))), {})
        rows = table.setdefault(min(names, names[::-1]), [])
        if (section, function) != ("dihedrals", 9):  # whose lines add up
            rows.clear()
        if tuple(values) not in rows:
            rows.append(tuple(values))

    def _add_molecules(self, line: Line) -> None:
        name, count = _words(line, 2)[:2]
        alike = (each for key, each in self._defined.items() if key.lower() == name.lower())
        if not (molecule := self._defined.get(name) or next(alike, None)):
            hint = suggestion(name, self._defined)
            raise line.error(f"no [ moleculetype ] has this name{hint}; #include its file.")
        if copies := line.integer(count, "the number of molecules", 0, 10**8):
            self.molecules.append((molecule, copies))

    def _atom(self, line: Line) -> Atom:
        words = _words(line, 5)
        if not (kind := self.atom_types.get(words[1])):
            raise line.error(f"{words[1]} is not in [ atomtypes ]; #include its force field first.")
        given = numbers(words[6:8], line)
        charge, mass = (*given, *(kind.charge, kind.mass)[len(given) :])
        return Atom(words[1], charge, mass, words[8:9] not in ([], words[1:2]))

    def _default(
        self, section: str, function: int, names: tuple[str, ...]
    ) -> list[tuple[float, ...]]:
        """Return the rows of parameters for these atom types; none if there are none."""
        table = self._types.get((section, _family(section, function)), {})
        if (exact := table.get(min(names, names[::-1]))) or section != "dihedrals":
            return exact or []
        matches = (
            key
            for key in table
            for order in (names, names[::-1])
            if all(wanted in ("X", name) for wanted, name in zip(key, order, strict=True))
        )
        # The first of those with the fewest wildcards counts.
        return table.get(min(matches, key=lambda key: key.count("X"), default=()), [])

    def parameters(
        self, molecule: Molecule, section: str, each: Interaction, count: int
    ) -> list[tuple[float, ...]]:
        """Return a bonded line's rows of at least `count` parameters: its own, or its types'."""
        rows = [each.values]
        if count and not each.values:
            names = tuple(self.atom_types[molecule.atoms[a].type].bonded for a in each.atoms)
            if not (rows := self.default(section, each.function, names)):
                raise each.line.error(
                    f"[ {section[:-1]}types ] has nothing for {' '.join(names)} with function "
                    f"{each.function}; add the parameters there or on this line."
                )
        if any(len(row) < count for row in rows):
            raise each.line.error(f"function {each.function} needs {count} parameters.")
        return rows


def _family(section: str, function: int) -> int:
    return 1 if (section, function) == ("dihedrals", 9) else function


def _words(line: Line, least: int) -> list[str]:
    if len(words := line.text.split()) < least:
        raise line.error(f"a line of this section needs at least {least} values.")
    return words
