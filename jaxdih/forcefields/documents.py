"""What the files of AMBER, GROMACS and OpenMM have in common, and the `System` that it makes.

All three list a torsion as terms k [1 + cos(n phi - phase)] on four atoms. Here the terms are in
kcal/mol and radians, and the atoms count from 0.
"""

import cmath
import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import poly2cheb

from ..engine.topology import Topology
from ..errors import InputError
from ..formats.frames.frame_data import ELEMENTS
from ..formats.lammps.reader import System
from ..formats.periodic import exported_parts, found_terms, periodic_terms
from ..formats.text.files import open_input
from ..molecules.graph import distinct, elements_of, grouped, one_way
from ..styles.potential import Potential
from ..styles.series import Fourier

KJ_PER_KCAL = 4.184
#: k, n and phase.
Term: TypeAlias = tuple[float, int, float]

_ROUNDING = 1e-9  # kcal/mol
_PI_ERROR = 1e-5  # AMBER's pi is 3.141594, and files that are converted from it inherit that


class Contents(NamedTuple):
    """What a file says of the atoms and their torsions.

    Attributes:
        masses: Shape (atoms,).
        charges: Shape (atoms,), if there are any.
        bonds: Shape (bonds, 2).
        quads: The atoms of each term, shape (terms, 4). Impropers may be among them.
        terms: Their k, n and phase, shape (terms, 3).
        atomic_numbers: Shape (atoms,), with 0 for unknown.
        atom_types: The name of each atom's type.
        unread: A description of any proper torsions that are no cosine series.
    """

    masses: np.ndarray
    charges: np.ndarray | None
    bonds: np.ndarray
    quads: np.ndarray
    terms: np.ndarray
    atomic_numbers: np.ndarray | None = None
    atom_types: Sequence[str] | None = None
    unread: str | None = None


@dataclasses.dataclass(frozen=True)
class Changes:
    """The dihedrals that get other terms.

    Attributes:
        quads: Their atoms, shape (changes, 4).
        old: The rows of `Contents` with their old terms, padded with -1, shape (changes, most).
        new: Which of the `curves` each of them gets, shape (changes,).
        curves: The terms of each different curve.
    """

    quads: np.ndarray
    old: np.ndarray
    new: np.ndarray
    curves: list[tuple[Term, ...]]

    def __iter__(self) -> Iterator[tuple[list[int], list[int], tuple[Term, ...]]]:
        """Yield the atoms, the old rows and the new terms of each."""
        for quad, old, new in zip(self.quads, self.old, self.new.tolist(), strict=True):
            yield quad.tolist(), [row for row in old.tolist() if row >= 0], self.curves[new]


class Document(Protocol):
    """The files of one model, in one format."""

    path: Path
    inputs: set[Path]
    contents: Contents

    def in_openmm(self) -> Any:
        """Return a new `openmm.System`, or raise an `InputError` that names what it cannot hold."""
        ...

    def files(self, changes: Changes, taken: Mapping[str, bytes]) -> dict[str, bytes]:
        """Return the changed files, as `ForceField.files` does."""
        ...


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, unpacked if need be, so that what is not changed stays as it is."""
    with open_input(path) as stream:
        return stream.read()


def system_of(contents: Contents) -> tuple[System, np.ndarray]:
    """Return the system, whose positions are NaN, and each term's dihedral, or -1 if improper."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(contents.masses)
    bonds = np.sort(contents.bonds, axis=1)
    bonds = bonds[distinct(bonds)[0]]
    graph = coo_array((np.ones(len(bonds)), bonds.T), (count, count))
    system = System(
        potential=Fourier([[0.0]], [[1]], [[0.0]]),
        positions=np.full((count, 3), np.nan),
        topology=Topology(np.zeros((0, 4), int)),
        box=None,
        atom_ids=np.arange(1, count + 1),
        units="real",
        masses=contents.masses,
        charges=contents.charges,
        bonds=bonds,
        molecule_ids=connected_components(graph, directed=False)[1] + 1,
    )
    elements = np.array(elements_of(system), object)
    if (numbers := contents.atomic_numbers) is not None:
        known = (numbers > 0) & (numbers <= len(ELEMENTS))
        elements[known] = np.array(ELEMENTS, object)[numbers[known] - 1]
    names = elements if contents.atom_types is None else contents.atom_types
    names, atom_types = np.unique(np.asarray(names, str), return_inverse=True)

    proper = ~are_impropers(contents.quads, bonds)
    first, rows = distinct(quads := one_way(contents.quads[proper]))
    quads = quads[first]
    curves, terms = _curves(contents.terms[proper], rows)
    kinds = one_way(atom_types[quads])
    first, types = distinct(np.hstack([kinds, curves]))
    row_of_term = np.full(len(proper), -1)
    row_of_term[proper] = rows
    if len(quads):
        k, n, phase = terms[curves[first]].transpose(2, 0, 1)
        potential = Fourier(k, n.astype(int), phase, terms=np.maximum((k != 0).sum(axis=1), 1))
        system = dataclasses.replace(system, potential=potential, topology=Topology(quads, types))
    return dataclasses.replace(
        system,
        elements=tuple(elements),
        atom_types=atom_types,
        type_names=tuple(map("-".join, names[kinds[first]].tolist())) or (None,),
    ), row_of_term


def _curves(terms: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each dihedral its sorted indices into a table of terms, padded, and the table."""
    count = rows.max(initial=-1) + 1
    terms, rows = terms[terms[:, 0] != 0], rows[terms[:, 0] != 0]
    first, numbers = distinct(terms)
    order = np.lexsort((numbers, terms[:, 1], rows))
    return grouped(rows[order], numbers[order], count), np.vstack([terms[first], [0, 1, 0]])


def are_impropers(quads: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """Tell which rows are no chain of bonds, but one atom and three of its neighbours."""
    listed = np.sort(np.concatenate([bonds @ [2**32, 1], bonds @ [1, 2**32], [-1]]))

    def bonded(rows: np.ndarray, i: int, j: int) -> np.ndarray:
        codes = rows[:, i] * 2**32 + rows[:, j]
        return listed[np.searchsorted(listed, codes, "right") - 1] == codes

    improper = ~(bonded(quads, 0, 1) & bonded(quads, 1, 2) & bonded(quads, 2, 3))
    rest = quads[improper]
    to_others = np.array([[bonded(rest, i, j) for j in range(4) if j != i] for i in range(4)])
    improper[improper] = to_others.all(axis=1).any(axis=0)
    return improper


def chemical_bonds(pairs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Leave out what spans an angle: a Urey-Bradley term, or the H-H distance of rigid water."""
    from scipy.sparse import csr_array

    if not len(pairs):
        return pairs
    pairs = np.sort(pairs)
    first, _ = distinct(pairs)
    pairs, lengths = pairs[first], np.maximum(lengths[first], 1e-6)
    nearness = csr_array((1 / lengths, pairs.T), (pairs.max() + 1,) * 2)
    nearness += nearness.T
    # For each pair and each atom that is bonded to both, one over the longer of those two bonds.
    detours = nearness[pairs[:, 0]].minimum(nearness[pairs[:, 1]])
    # The sides of a three-membered ring are more alike than this.
    return pairs[lengths * detours.max(axis=1).toarray().ravel() <= 1.2]


def ryckaert_bellemans(c: Sequence[float]) -> list[Term]:
    """Return the terms of the sum of c[n] cos^n(phi - 180 degrees), with its constant."""
    k = poly2cheb(np.array(c) * (-1) ** np.arange(len(c))).tolist()
    k[0] -= sum(map(abs, k[1:]))
    return [(k[0] / 2, 0, 0.0), *((abs(v), n, math.pi * (v < 0)) for n, v in enumerate(k) if n)]


def curves_of(potential: Potential) -> list[dict[int, complex]]:
    """Return for each type the z of the sum of Re[z exp(-i n phi)], by n from 1."""
    curves: list[dict[int, complex]] = [{} for _ in range(potential.n_types)]
    for style, types in exported_parts(potential):
        found = periodic_terms(style) or found_terms(style)
        for type, terms in zip(types.tolist(), found, strict=True):
            if terms is None:
                raise InputError(
                    f"Dihedral type {type + 1} is no sum of cosines, which is what AMBER, GROMACS "
                    "and OpenMM models hold; use a style such as fourier."
                )
            for k, n, phase in terms[terms[:, 1] > 0].tolist():
                curves[type][int(n)] = curves[type].get(int(n), 0) + cmath.rect(k, phase)
    return curves


def difference(new: Mapping[int, complex], old: Mapping[int, complex]) -> tuple[Term, ...]:
    """Return one term for each n in which two curves differ."""
    return tuple(_terms((n, new.get(n, 0) - old.get(n, 0)) for n in sorted({*new, *old})))


def _terms(amplitudes: Iterable[tuple[int, complex]]) -> Iterable[Term]:
    for n, z in amplitudes:
        z = z.real if abs(z.imag) < _PI_ERROR else z  # so that the phase is 0 or 180 degrees
        if abs(z) > _ROUNDING:
            yield abs(z), n, cmath.phase(z) % math.tau
