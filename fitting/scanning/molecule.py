"""A model's molecule as a quantum calculation needs it, and the geometry of turning one bond."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import networkx
import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from ase.geometry import find_mic
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import jaxdih
from jaxdih.core.units import ANGSTROM_IN
from jaxdih.errors import InputError
from jaxdih.formats.text.lines import listing
from jaxdih.molecules import rotors
from jaxdih.molecules.driven import quad_name
from jaxdih.molecules.graph import bond_graph, bonds_by_distance, dihedrals_about

_CHARGE_ROUNDING = 0.05
_FLATTEST_PYRAMID = 340  # the sum of three bond angles: 328 in an alkane, 348 in C60
_LONGEST_TRIPLE_BOND = 1.25
_JUMP = 20  # degrees that another dihedral moves in one step, when the conformer changes
_FROM_OWN_IMAGE = 0.3  # angstroms, for an atom of a geometry that has a mirror plane


class Molecule(NamedTuple):
    """One closed-shell molecule with all its atoms. Its charge is `atoms.info["charge"]`."""

    atoms: Atoms
    graph: networkx.Graph

    def at(self, positions: np.ndarray) -> Atoms:
        """Return new `Atoms` at these positions."""
        atoms = self.atoms.copy()
        atoms.positions = positions
        return atoms

    def named(self, atoms: Sequence[int]) -> str:
        """Return atoms with their elements, as in Cl1-C2-C3-Cl4."""
        return "-".join(f"{self.atoms.symbols[atom]}{atom + 1}" for atom in atoms)

    def changed_bonds(self, positions: np.ndarray) -> str:
        """Say how the bonds at these positions differ from the model's, if they do."""
        found = set(map(tuple, bonds_by_distance(list(self.atoms.symbols), positions).tolist()))
        bonds = {tuple(sorted(bond)) for bond in self.graph.edges}
        broken = [f"the bond {self.named(bond)} is broken" for bond in sorted(bonds - found)]
        formed = [f"there is a new bond {self.named(bond)}" for bond in sorted(found - bonds)]
        return listing(broken + formed, 4) if broken or formed else ""


def molecule_of(system: jaxdih.System, charge: int | None, source: str) -> Molecule:
    """Return the molecule of a model, in angstroms. The charge is by default the model's."""
    if system.units == "lj":
        raise InputError(f"{source} has units lj; scan an all-atom model in physical units.")
    graph = bond_graph(system)
    if (count := networkx.number_connected_components(graph)) != 1:
        raise InputError(
            f"{source} has {count:,} molecules, by its bonds; scan a model of just one. "
            "`jaxdih refit --apply-to` then carries the result over to the whole system."
        )
    for atom, symbol in graph.nodes("element"):
        if not atomic_numbers.get(symbol):
            raise _not_all_atom(source, f"atom {atom + 1} ({symbol}) is no element")
    symbols = [symbol for _, symbol in graph.nodes("element")]
    atoms = Atoms(symbols, _whole(graph, system) / ANGSTROM_IN[system.units or "real"])
    molecule = Molecule(atoms, graph)
    if changes := molecule.changed_bonds(atoms.positions):
        raise InputError(
            f"The coordinates do not fit the bonds of {source}: {changes}. Give a reasonable "
            "geometry with --coordinates, with the atoms in the model's order."
        )
    charge = _total_charge(system, source) if charge is None else charge
    for atom in np.flatnonzero(atoms.symbols == "C").tolist():
        if _lacks_hydrogen(molecule, atom, charge):
            raise _not_all_atom(source, f"the carbon atom {atom + 1} lacks its hydrogens")
    if (electrons := atoms.numbers.sum() - charge) % 2 or electrons <= 0:
        raise InputError(
            f"{atoms.get_chemical_formula()} with the charge {charge} has {electrons} electrons, "
            "but a scan needs an even number. Give the right total with --charge, or add the "
            f"missing hydrogen to {source}. For a radical, make the scan in another program."
        )
    return Molecule(with_charge(atoms, charge), graph)


def with_charge(atoms: Atoms, charge: int) -> Atoms:
    """Return a copy that has the total charge in both places where calculators look for it."""
    info = {"charge": charge, "spin": 1}  # a singlet
    return Atoms(atoms, charges=[charge] + [0] * (len(atoms) - 1), info=info)


def _not_all_atom(source: str, sign: str) -> InputError:
    return InputError(
        f"{source}: {sign}, as in a united-atom or coarse-grained model. A quantum calculation "
        "needs every atom; scan an all-atom model of the same molecule."
    )


def _whole(graph: networkx.Graph, system: jaxdih.System) -> np.ndarray:
    """Return the positions with no bond across the periodic boundary."""
    positions, box = np.array(system.positions, float), system.box
    if box is not None:
        cell = np.diag(box) if np.ndim(box) == 1 else np.transpose(box)
        for old, new in networkx.bfs_edges(graph, 0):
            bond = positions[new] - positions[old]
            positions[new] = positions[old] + find_mic(bond, cell, cell.any(axis=1))[0]
    return positions


def _total_charge(system: jaxdih.System, source: str) -> int:
    if system.charges is None:
        raise InputError(
            f"The partial charges of {source} are not known; give the molecule's total charge "
            "with --charge."
        )
    total = float(np.sum(system.charges))
    if abs(total - round(total)) > _CHARGE_ROUNDING:
        raise InputError(
            f"The partial charges of {source} add up to {total:.4g}, which is not whole; correct "
            "them, or if they are scaled on purpose, give the true total with --charge."
        )
    return round(total)


def _lacks_hydrogen(molecule: Molecule, carbon: int, charge: int) -> bool:
    """Tell whether a carbon atom has the shape of one with more neighbours."""
    atoms, neighbours = molecule.atoms, list(molecule.graph[carbon])
    angles = sum(atoms.get_angle(a, carbon, b) for a, b in itertools.combinations(neighbours, 2))
    if len(neighbours) == 1:
        return atoms.get_distance(carbon, neighbours[0]) > _LONGEST_TRIPLE_BOND
    if len(neighbours) == 2:
        return angles < 140
    return len(neighbours) == 3 and angles < _FLATTEST_PYRAMID and charge >= 0  # no carbanion


class Rotor:
    """A dihedral that can be driven through a whole turn. Angles are in degrees."""

    def __init__(self, molecule: Molecule, dihedral: tuple[int, ...]) -> None:
        graph, positions = molecule.graph, molecule.atoms.positions
        self.molecule, self.dihedral = molecule, dihedral
        if not all(atom in graph for atom in dihedral):
            raise InputError(
                f"The dihedral is {quad_name(dihedral)}, counted from 1, but the model has "
                f"{len(graph)} atoms; choose among those."
            )
        _, b, c, _ = dihedral
        name, choices = molecule.named(dihedral), dihedrals_about(graph, b, c)
        if not graph.has_edge(b, c) or dihedral not in choices:
            hint = f", such as {quad_name(choices[0])}" if choices and graph.has_edge(b, c) else ""
            raise InputError(f"{name} is no dihedral; name four atoms bonded in a row{hint}.")
        self._turning = rotors.turning_atoms(graph, b, c)
        if b in self._turning:
            raise InputError(f"The middle bond of {name} is in a ring; name one that can turn.")
        if not rotors.is_bent(dihedral, positions):
            raise InputError(f"Three atoms of {name} lie on a line; name a dihedral with an angle.")
        chains = (chain for bond in graph.edges for chain in dihedrals_about(graph, *bond))
        self._all_dihedrals = [chain for chain in chains if rotors.is_bent(chain, positions)]
        hydroxyls = {
            chain[2:]: chain
            for either in self._all_dihedrals
            for chain in (either, either[::-1])
            if graph.degree[chain[2]] == 2 and graph.nodes[chain[3]]["element"] == "H"
            if graph.nodes[chain[2]]["element"] in ("O", "S") and chain[2] not in (b, c)
        }
        #: The dihedral of each other OH or SH group, with each turn that may lead to another well.
        self.other_wells = list(itertools.product(hydroxyls.values(), (120, 240)))

    def angle(self, positions: np.ndarray) -> float:
        """Return the driven angle."""
        return self.molecule.at(positions).get_dihedral(*self.dihedral)

    def turned(self, positions: np.ndarray, angle: float) -> np.ndarray:
        """Return the positions with one side of the bond turned rigidly to `angle`."""
        atoms = self.molecule.at(positions)
        a, b, c, d = self.dihedral
        atoms.set_dihedral(a, b, c, d, angle, indices=self._turning)
        return atoms.positions

    def in_other_well(self, positions: np.ndarray, number: int) -> np.ndarray:
        """Return the positions after one of the turns in `other_wells`."""
        atoms, ((a, b, c, d), turn) = self.molecule.at(positions), self.other_wells[number]
        atoms.rotate_dihedral(a, b, c, d, turn, indices=[d])
        return atoms.positions

    def jumps(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Tell whether two geometries differ by more than a turn about the bond."""
        before, after = (
            self.molecule.at(positions).get_dihedrals(self._all_dihedrals)
            for positions in (self.turned(first, self.angle(second)), second)
        )
        return bool((abs((after - before + 180) % 360 - 180) > _JUMP).any())

    def reflected(self, positions: np.ndarray) -> np.ndarray:
        """Return the mirror image in the plane of the first three driven atoms."""
        a, b, c, _ = positions[list(self.dihedral)]
        normal = np.cross(a - b, c - b)
        return positions - 2 * np.outer((positions - b) @ normal, normal) / (normal @ normal)

    def mirror_partners(self, positions: np.ndarray) -> np.ndarray | None:
        """Return the atom on which each falls in `reflected`, if that is the same geometry."""
        graph, numbers = self.molecule.graph, self.molecule.atoms.numbers
        distances = cdist(positions, self.reflected(positions))
        atoms, partners = linear_sum_assignment(distances + 1e3 * (numbers[:, None] != numbers))
        is_symmetric = (
            distances[atoms, partners].max() < _FROM_OWN_IMAGE
            and all(partners[atom] == atom for atom in self.dihedral)
            and all(graph.has_edge(partners[a], partners[b]) for a, b in graph.edges)
        )
        return partners if is_symmetric else None
