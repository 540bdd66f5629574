"""A model as a refit sees it: its units, its bond graph, and the dihedrals that are alike."""

import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jaxdih import InputError, Potential, profile
from jaxdih.core.interpolation import grid
from jaxdih.core.units import BOHR, ENERGY_UNITS, LAMMPS_ENERGY_UNITS
from jaxdih.forcefields.protocol import ForceField
from jaxdih.molecules.driven import chains, dihedral_angles
from jaxdih.molecules.graph import (
    Atoms,
    bonds_of,
    dihedrals_about,
    elements_of,
    equivalent_atoms,
    graph_of,
)

if TYPE_CHECKING:
    from networkx import Graph

#: A full turn, off 0 and 180 degrees, where a restricted style is infinite.
TURN = grid(72) + 0.01
_FLIP = math.radians(30)  # a group that turns by more is in another conformation


class Model:
    """A force field, with the sizes of one kcal/mol and of one angstrom in its units."""

    def __init__(self, force_field: ForceField) -> None:
        self.force_field, self.system, self.path = force_field, force_field.system, force_field.path
        if self.system.units not in LAMMPS_ENERGY_UNITS:
            raise InputError(
                f"{self.path} has units {self.system.units}; a refit needs real, metal or electron."
            )
        self.bonds, self.elements = bonds_of(self.system), elements_of(self.system)
        if not len(self.bonds) or not len(self.system.topology):
            raise InputError(
                f"{self.path} has no bonds or no dihedrals; pass the model of a whole molecule."
            )
        self.energy_unit = LAMMPS_ENERGY_UNITS[str(self.system.units)]
        self.kcal = 1 / ENERGY_UNITS[self.energy_unit]
        self.angstrom = 1 / BOHR if self.system.units == "electron" else 1.0

    def curves(self, potential: Potential) -> np.ndarray:
        """Return each type's energy over `TURN`, in kcal/mol about its mean, (types, angles).

        The bond angles and lengths, which few styles read, are those of an alkane.
        """
        types, lengths = np.arange(potential.n_types)[:, None], [1.5 * self.angstrom] * 3
        energies = np.asarray(profile(potential, TURN, 1.9, 1.9, type=types, lengths=lengths))
        return (energies - energies.mean(axis=1, keepdims=True)) / self.kcal

    @functools.cached_property
    def graph(self) -> "Graph":
        """The atoms and their bonds."""
        return graph_of(self.elements, self.bonds)

    @functools.cached_property
    def _classes(self) -> np.ndarray:
        return equivalent_atoms(self.graph)

    def class_of(self, chain: Iterable[int]) -> Atoms:
        """Return something equal for the bonds or dihedrals that the graph cannot tell apart."""
        classes = tuple(self._classes[list(chain)].tolist())
        return min(classes, classes[::-1])

    def dihedrals_like(self, bonds: Iterable[Atoms]) -> list[Atoms]:
        """Return every chain of four atoms about these bonds, then about those like them."""
        own = [tuple(sorted(bond)) for bond in bonds]
        classes = set(map(self.class_of, own))
        others = (bond for bond in self.graph.edges if self.class_of(bond) in classes)
        every = dict.fromkeys([*own, *(tuple(sorted(bond)) for bond in others)])
        return [quad for bond in every for quad in dihedrals_about(self.graph, *bond)]

    def label(self, quad: Atoms) -> str:
        """Return a name for a dihedral's own type, such as "refit_Cl1-C2-C3-Cl4"."""
        symbols = (symbol if (symbol := self.elements[atom]).isalpha() else "X" for atom in quad)
        return "refit_" + "-".join(f"{s}{atom + 1}" for s, atom in zip(symbols, quad, strict=True))

    def flips(
        self, first: np.ndarray, second: np.ndarray, driven: Iterable[Atoms]
    ) -> dict[Atoms, np.ndarray]:
        """Tell, for each bond that is not driven, in which pairs of frames it has turned.

        A turn that only exchanges equivalent atoms, as a methyl group's may, does not count.
        """
        about: dict[Atoms, dict[Atoms, list[Atoms]]] = {}
        for quad in chains(first, self.bonds):
            about.setdefault(quad[1:3], {}).setdefault(self.class_of(quad), []).append(quad)
        turned = {}
        for bond in about.keys() - {tuple(sorted(quad[1:3])) for quad in driven}:
            quads = min(about[bond].values(), key=len)
            old, new = dihedral_angles(first, quads[:1]), dihedral_angles(second, quads)
            turned[bond] = np.cos(new - old).max(axis=1) < math.cos(_FLIP)
        return turned
