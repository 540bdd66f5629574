"""A topology's torsions: reading them, and changing their lines."""

import collections
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...molecules.graph import distinct, one_way
from ..documents import KJ_PER_KCAL, Changes, Contents, Term, ryckaert_bellemans
from .sources import Edits, Sources
from .topology import Directives, Interaction, Molecule
from .vacuum import build

#: How many parameters each function has that is a sum of cosines, and no improper by its number.
_COSINES = {1: 3, 9: 3, 3: 6, 5: 4}
_IMPROPERS = (2, 4)


class _Change(NamedTuple):
    """The `terms` that replace the `old` ones on four `atoms`, as one molecule counts them."""

    atoms: list[int]
    old: list[int]
    terms: tuple[Term, ...]


class _Parsed(NamedTuple):
    """One molecule's contents, and the line of each term."""

    contents: Contents
    lines: list[Interaction]


class Top:
    """The `Document` of a .top file. `defines` are those of the .mdp file's `define`."""

    def __init__(self, path: Path, defines: Mapping[str, object]) -> None:
        self.path, self._sources = path, Sources(path, defines)
        self.inputs, self._topology = set(self._sources.texts), Directives(self._sources)
        molecules = self._topology.molecules
        self._parsed = {each: self._parse(each) for each in dict.fromkeys(m for m, _ in molecules)}
        parts = [(self._parsed[molecule].contents, copies) for molecule, copies in molecules]
        # The first atom and the first term of each line of [ molecules ].
        sizes = [(len(part.masses) * copies, len(part.terms) * copies) for part, copies in parts]
        self._first_atoms, self._first_terms = np.cumsum([(0, 0), *sizes], axis=0).T

        def joined(field: str) -> Any:
            blocks = []
            for (part, copies), first in zip(parts, self._first_atoms, strict=False):
                values = np.asarray(getattr(part, field))
                block = np.broadcast_to(values, (copies, *values.shape))
                if field in ("bonds", "quads"):
                    block = block + first + len(part.masses) * np.arange(copies)[:, None, None]
                blocks.append(block.reshape(copies * len(values), *values.shape[1:]))
            return np.concatenate(blocks)

        arrays = {field: joined(field) for field in Contents._fields if field != "unread"}
        unread = next((part.unread for part, _ in parts if part.unread), None)
        self.contents = Contents(**arrays, unread=unread)

    def _parse(self, molecule: Molecule) -> _Parsed:
        lines, terms, unread = list[Interaction](), list[Term](), None
        for each in molecule.interactions("dihedrals"):
            if count := _COSINES.get(each.function):
                for row in self._topology.parameters(molecule, "dihedrals", each, count):
                    terms += (found := _terms(each.function, row[:count]))
                    lines += [each] * len(found)
                    if found[0][1] < 0 or found[0][1] % 1:
                        raise each.line.error("the multiplicity must be a whole number from 0.")
            elif each.function not in _IMPROPERS:
                unread = f"a dihedral of function {each.function} ({each.line.place})"
        oxygens = [each.atoms[0] for each in molecule.interactions("settles")]
        bonds = molecule.bonds() + [(atom, atom + step) for atom in oxygens for step in (1, 2)]
        kinds = [self._topology.atom_types[atom.type] for atom in molecule.atoms]
        contents = Contents(
            masses=np.array([atom.mass for atom in molecule.atoms]),
            charges=np.array([atom.charge for atom in molecule.atoms]),
            bonds=np.array(bonds, int).reshape(-1, 2),
            quads=np.array([each.atoms for each in lines], int).reshape(-1, 4),
            terms=np.reshape(terms, (-1, 3)) / [KJ_PER_KCAL, 1, 1],
            atomic_numbers=np.array([kind.atomic_number for kind in kinds], int),
            atom_types=[kind.bonded for kind in kinds],
            unread=unread,
        )
        return _Parsed(contents, lines)

    def in_openmm(self) -> Any:
        """See `Document.in_openmm`."""
        return build(self._topology, self.path, self.contents)

    def files(self, changes: Changes, taken: Mapping[str, bytes]) -> dict[str, bytes]:
        """See `Document.files`. A changed dihedral gets a line of function 9 for each term."""
        edits: Edits = {}
        changed = self._by_molecule(changes)
        for molecule, own in changed.items():
            self._edit(molecule, own, edits)
        # A section may be included in several molecules, which then share its lines.
        owners: dict[tuple[str, int], Molecule] = {}
        for molecule, parsed in self._parsed.items():
            for line in (each.line for each in parsed.lines if each.line.source in edits):
                other = owners.setdefault(line[:2], molecule)
                is_shared = other is not molecule and line.number in edits[line.source]
                if is_shared and changed.get(other) != changed.get(molecule):
                    raise line.error(
                        f"{other.name} and {molecule.name} share this line, but do not change "
                        "alike; give each its own copy of the file."
                    )
        return self._sources.copies(edits, taken)

    def _by_molecule(self, changes: Changes) -> dict[Molecule, list[_Change]]:
        """Return the changes of each molecule type, given that its copies all change alike."""
        molecules, copies = list(self._parsed), collections.Counter[Molecule]()
        for molecule, count in self._topology.molecules:
            copies[molecule] += count
        blocks = np.searchsorted(self._first_atoms, changes.quads[:, 0], "right") - 1
        kinds = np.array([molecules.index(each) for each, _ in self._topology.molecules])[blocks]
        sizes = np.array([len(molecule.atoms) for molecule in molecules])[kinds]
        quads = one_way((changes.quads - self._first_atoms[blocks, None]) % sizes[:, None])
        examples, groups = distinct(np.column_stack([kinds, quads, changes.new]))
        found: dict[Molecule, list[_Change]] = {}
        for example, count in zip(examples.tolist(), np.bincount(groups).tolist(), strict=True):
            molecule = molecules[kinds[example]]
            if count != copies[molecule]:
                raise InputError(
                    f"{self.path}: the copies of {molecule.name} do not all change alike; give "
                    "those that differ a [ moleculetype ] of their own."
                )
            first, lines = (
                int(self._first_terms[blocks[example]]),
                len(self._parsed[molecule].lines),
            )
            old = [(term - first) % lines for term in changes.old[example].tolist() if term >= 0]
            terms = changes.curves[changes.new[example]]
            found.setdefault(molecule, []).append(_Change(quads[example].tolist(), old, terms))
        return found

    def _edit(self, molecule: Molecule, changes: list[_Change], edits: Edits) -> None:
        added = []
        for atoms, old, terms in changes:
            before = list(dict.fromkeys(self._parsed[molecule].lines[term] for term in old))
            if any(molecule.atoms[atom].perturbed for atom in atoms) or any(map(_differs, before)):
                raise InputError(
                    f"{self.path}: the dihedral {'-'.join(str(atom + 1) for atom in atoms)} of "
                    f"{molecule.name} differs between the states A and B; change the topology of "
                    "each state, and then merge them again."
                )
            start = " ".join(f"{atom + 1:6}" for atom in (before[0].atoms if before else atoms))
            lines = [
                f"{start}     9 {math.degrees(phase):12.10g} {k * KJ_PER_KCAL:15.10f} {n:2}"
                for k, n, phase in terms or [(0.0, 1, 0.0)]
            ]
            if not before:
                added += lines
                continue
            comments = []
            for each in before:
                for number, text in enumerate(self._sources.original(each.line), each.line.number):
                    edits.setdefault(each.line.source, {})[number] = []
                    comments += [text[text.index(";") :].rstrip("\\ ")] if ";" in text else []
            lines[0] = " ".join([lines[0], *dict.fromkeys(comments)])
            edits[before[0].line.source][before[0].line.number] = lines
        lines_of = self._parsed[molecule].lines
        touched = {lines_of[term].line for change in changes for term in change.old}
        if conditional := touched & molecule.conditional:
            min(conditional).warn(
                "this dihedral changes only in this branch of its #ifdef; if your runs take "
                "another, define their macros with --var NAME 1."
            )
        if added:
            if not (heading := molecule.heading):
                raise InputError(
                    f"{self.path}: {molecule.name} has no place for new dihedrals; give it a "
                    "[ dihedrals ] section outside any #ifdef."
                )
            lines = ["[ dihedrals ]", *added, "", self._sources.original(heading)[0]]
            edits.setdefault(heading.source, {})[heading.number] = lines


@functools.lru_cache(4096)
def _terms(function: int, values: tuple[float, ...]) -> list[Any]:
    """Return the terms of a row of parameters, in kJ/mol."""
    if function == 3:
        return ryckaert_bellemans(values)
    if function == 5:
        return [(k / 2, n, 0 if n % 2 else math.pi) for n, k in enumerate(values, 1)]
    return [(values[1], values[2], math.radians(values[0]))]


def _differs(each: Interaction) -> bool:
    """Tell whether a line gives state B other parameters than state A."""
    second = each.values[_COSINES[each.function] :]
    return second != each.values[: len(second)]
