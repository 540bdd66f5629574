"""Finding one molecule in another: in another order of its atoms, or as a part of a larger one."""

import collections
import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .graph import distinct, equivalent_atoms, grouped

if TYPE_CHECKING:
    from networkx import Graph


def atom_orders(graph: "Graph", other: "Graph") -> Iterator[list[int]]:
    """Yield each way to pair the atoms of `graph` with like and like-bonded ones of `other`."""
    import networkx

    both = networkx.disjoint_union(graph, other)
    networkx.set_node_attributes(both, dict(enumerate(equivalent_atoms(both).tolist())), "class")
    halves = both.subgraph(range(len(graph))), both.subgraph(range(len(graph), len(both)))
    for match in networkx.vf2pp_all_isomorphisms(*(half.copy() for half in halves), "class"):
        yield [match[atom] - len(graph) for atom in range(len(graph))]


class Host:
    """A system in which to look for fragments. The work is linear in its size.

    networkx's subgraph search is not, so this grows all matches at once, outwards from one bond.
    """

    def __init__(self, elements: Sequence[str], bonds: np.ndarray) -> None:
        pairs = np.concatenate([bonds, bonds[:, ::-1]])
        atoms, others = pairs[distinct(pairs)[0]].T
        self._elements = np.array([*elements, ""])  # the last is the atom -1, which pads the rows
        self._neighbours = grouped(atoms, others, len(self._elements))
        self._degrees = np.bincount(atoms, minlength=len(self._elements))
        self._are, self._ends = functools.cache(self._find), functools.cache(self._count_ends)

    def _find(self, symbol: str, degree: int) -> np.ndarray:
        """Tell which atoms are of this element, and have so many neighbours."""
        return (self._elements == symbol) & (self._degrees == degree)

    def _count_ends(self, symbol: str) -> np.ndarray:
        """Return how many neighbours of each atom are of this element, and have no other bond."""
        return self._are(symbol, 1)[self._neighbours].sum(axis=1)

    def embeddings(self, fragment: "Graph", b: int, c: int) -> tuple[np.ndarray, np.ndarray]:
        """Find each way to lay a fragment round a bond, with its bond b-c on that bond.

        Elements and numbers of neighbours agree. A hydrogen that is not on b or c may be a cap,
        and then stands for any atom.

        Returns:
            For each way, the atom under b, under c and under each of their neighbours, in the
            columns of the fragment's atoms, shape (ways, atoms); and the strain of the way, which
            grows with the number of caps and with their nearness to the bond, shape (ways,).
        """
        import networkx

        symbols = dict(fragment.nodes("element"))
        distances = networkx.multi_source_dijkstra_path_length(fragment, {b, c})
        inner = [b, c, *(a for a in distances if distances[a] and fragment.degree[a] > 1)]
        ends = {atom: [end for end in fragment[atom] if end not in inner] for atom in inner}

        def fits(atom: int, others: np.ndarray) -> np.ndarray:
            found = self._are(symbols[atom], fragment.degree[atom])[others]
            for symbol, count in collections.Counter(map(symbols.get, ends[atom])).items():
                if symbol != "H" or atom in (b, c):
                    found &= self._ends(symbol)[others] >= count
            return found

        # A row for each way, and a column for each inner atom that has been laid so far.
        ways = np.flatnonzero(fits(b, np.arange(len(self._elements))))[:, None]
        for count, atom in enumerate(inner[1:], 1):
            bonded = np.isin(inner[:count], list(fragment[atom]))
            candidates = self._neighbours[ways[:, bonded.argmax()]]
            rows, places = np.nonzero(fits(atom, candidates))
            ways, new = ways[rows], candidates[rows, places][:, None]
            are_bonded = (self._neighbours[new] == ways[:, :, None]).any(axis=2)
            ways = np.hstack([ways, new])[((are_bonded == bonded) & (ways != new)).all(axis=1)]

        table, strains = np.full((len(ways), len(fragment)), -1), np.zeros(len(ways))
        table[:, inner] = ways
        for atom in inner:
            hydrogens = sum(symbols[end] == "H" for end in ends[atom])
            strains += (hydrogens - self._ends("H")[table[:, atom]]) / 4 ** distances[atom]
        for atom in (b, c):
            around = self._neighbours[table[:, atom]]
            for symbol in {symbols[end] for end in ends[atom]}:
                own = [end for end in ends[atom] if symbols[end] == symbol]
                table[:, own] = around[self._are(symbol, 1)[around]].reshape(-1, len(own))
        return table, strains
