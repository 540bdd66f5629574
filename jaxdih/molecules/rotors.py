"""The bonds about which a molecule can turn, and the dihedral that stands for each."""

from typing import TYPE_CHECKING

import numpy as np

from .graph import ELEMENTS, Atoms, covalent_radii, dihedrals_about, equivalent_atoms

if TYPE_CHECKING:
    from networkx import Graph

#: The widest bond angle, in degrees, that still defines a dihedral. That of Si-O-Si is 150.
WIDEST_ANGLE = 165.0
_NEIGHBOURS_AT_A_DOUBLE_BOND = {"C": 3, "N": 2}
_LONGEST_DOUBLE_BOND = 0.91  # times the sum of the radii: 1.38 angstroms for C=C, 1.34 for C=N


def rotatable_bonds(graph: "Graph") -> list[Atoms]:
    """Return the bonds outside rings that end neither in one atom nor in a group such as CH3."""
    import networkx

    def is_end(atom: int, partner: int) -> bool:
        others = [other for other in graph[atom] if other != partner]
        kinds = {(graph.nodes[other]["element"], graph.degree[other]) for other in others}
        return not others or (len(others) == 3 and len(kinds) == 1 and kinds.pop()[1] == 1)

    bonds = (tuple(sorted(bond)) for bond in networkx.bridges(graph))
    return sorted((b, c) for b, c in bonds if not is_end(b, c) and not is_end(c, b))


def distinct_rotors(graph: "Graph", positions: np.ndarray) -> list[Atoms]:
    """Return a dihedral for each rotatable single bond, and for only one of equivalent bonds.

    A force field has no bond orders, so `positions`, in angstroms, show the double and the
    triple bonds. The dihedral ends in the heaviest atoms that it can.
    """
    classes = equivalent_atoms(graph)

    def weight(dihedral: Atoms) -> list[tuple[float, int]]:
        ends = (graph.nodes[atom]["element"] for atom in dihedral[::3])
        masses = [ELEMENTS.get(symbol, (np.inf,))[0] for symbol in ends]
        return list(zip(masses, (graph.degree[atom] for atom in dihedral[::3]), strict=True))

    rotors: dict[frozenset[int], Atoms] = {}
    for b, c in rotatable_bonds(graph):
        choices = [atoms for atoms in dihedrals_about(graph, b, c) if is_bent(atoms, positions)]
        if choices and not _is_double(graph, positions, b, c):
            rotors.setdefault(frozenset(classes[[b, c]]), max(choices, key=weight))
    return list(rotors.values())


def is_bent(chain: Atoms, positions: np.ndarray) -> bool:
    """Tell whether no three atoms in a row of this chain lie on a line."""
    bonds = np.diff(positions[list(chain)], axis=0)
    bonds /= np.linalg.norm(bonds, axis=1, keepdims=True)
    return bool(((bonds[1:] * bonds[:-1]).sum(axis=1) < -np.cos(np.radians(WIDEST_ANGLE))).all())


def turning_atoms(graph: "Graph", b: int, c: int) -> list[int]:
    """Return the atoms on c's side of the bond. In a ring they include b."""
    import networkx

    without_bond = networkx.restricted_view(graph, [], [(b, c)])
    return sorted(networkx.node_connected_component(without_bond, c))


def _is_double(graph: "Graph", positions: np.ndarray, b: int, c: int) -> bool:
    elements = [graph.nodes[atom]["element"] for atom in (b, c)]
    expected = [_NEIGHBOURS_AT_A_DOUBLE_BOND.get(symbol) for symbol in elements]
    longest = _LONGEST_DOUBLE_BOND * covalent_radii(elements).sum()
    is_short = np.linalg.norm(positions[b] - positions[c]) < longest
    return bool(is_short) and expected == [graph.degree[b], graph.degree[c]]
