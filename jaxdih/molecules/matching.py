"""Finding one molecule in another: in another order of its atoms, or as a part of a larger one."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .graph import equivalent_atoms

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

    networkx's subgraph search is not, so this grows each match outwards from one bond.
    """

    def __init__(self, elements: Sequence[str], bonds: np.ndarray) -> None:
        self._elements, self._bonds = elements, bonds.tolist()
        self._neighbours: list[list[int]] = [[] for _ in elements]
        for first, second in np.unique(np.sort(bonds), axis=0).tolist():
            self._neighbours[first].append(second)
            self._neighbours[second].append(first)
        self._kinds = list(zip(elements, map(len, self._neighbours), strict=True))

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

        kinds = {
            atom: (symbol, fragment.degree[atom]) for atom, symbol in fragment.nodes("element")
        }
        distances = networkx.multi_source_dijkstra_path_length(fragment, {b, c})
        order = [b, c, *(a for a in distances if distances[a] and fragment.degree[a] > 1)]
        # What each inner atom needs: its kind, the earlier atoms it is bonded to, and its ends.
        parents = [[i for i in range(n) if order[i] in fragment[a]] for n, a in enumerate(order)]
        ends = [[end for end in fragment[atom] if end not in order] for atom in order]
        ends = [sorted(own, key=kinds.__getitem__) for own in ends]
        fixed = [
            [kinds[end] for end in own if n < 2 or kinds[end][0] != "H"]
            for n, own in enumerate(ends)
        ]
        hydrogens = [sum(kinds[end][0] == "H" for end in own) for own in ends]
        columns = [*order, *ends[0], *ends[1]]

        def grown(images: list[int]) -> Iterator[list[int]]:
            if (n := len(images)) == len(order):
                yield images
                return
            for atom in self._neighbours[images[parents[n][0]]]:
                if atom not in images and fits(n, atom):
                    bonded = [
                        i for i, image in enumerate(images) if image in self._neighbours[atom]
                    ]
                    if bonded == parents[n]:
                        yield from grown([*images, atom])

        def fits(n: int, atom: int) -> bool:
            if self._kinds[atom] != kinds[order[n]]:
                return False
            around = [self._kinds[other] for other in self._neighbours[atom]]
            return all(around.count(kind) >= fixed[n].count(kind) for kind in fixed[n])

        def strain(images: list[int]) -> float:
            caps = (
                own - [self._elements[other] for other in self._neighbours[atom]].count("H")
                for own, atom in zip(hydrogens, images, strict=True)
            )
            return sum(count / 4 ** distances[a] for count, a in zip(caps, order, strict=True))

        def on(atom: int, images: list[int]) -> list[int]:
            others = (other for other in self._neighbours[atom] if other not in images)
            return sorted(others, key=self._kinds.__getitem__)

        rows, strains = [], []
        for first, second in itertools.chain(self._bonds, map(reversed, self._bonds)):
            if fits(0, first) and fits(1, second):
                for images in grown([first, second]):
                    rows.append(images + on(first, images) + on(second, images))
                    strains.append(strain(images))
        table = np.full((len(rows), len(fragment)), -1)
        table[:, columns] = np.reshape(rows, (-1, len(columns)))
        return table, np.array(strains)
