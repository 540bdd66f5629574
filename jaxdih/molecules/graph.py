"""The bond graph of a system or of a geometry, and what it tells apart."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    from networkx import Graph

#: Atoms, counted from 0.
Atoms: TypeAlias = tuple[int, ...]

#: The atomic weight, and the covalent radius in angstroms (Cordero et al., 2008).
ELEMENTS = {
    **{"H": (1.008, 0.31), "Li": (6.94, 1.28), "B": (10.81, 0.84), "C": (12.011, 0.76)},
    **{"N": (14.007, 0.71), "O": (15.999, 0.66), "F": (18.998, 0.57), "Na": (22.99, 1.66)},
    **{"Mg": (24.305, 1.41), "Al": (26.982, 1.21), "Si": (28.085, 1.11), "P": (30.974, 1.07)},
    **{"S": (32.06, 1.05), "Cl": (35.45, 1.02), "K": (39.098, 2.03), "Ca": (40.078, 1.76)},
    **{"Ti": (47.867, 1.6), "Fe": (55.845, 1.32), "Ni": (58.693, 1.24), "Cu": (63.546, 1.32)},
    **{"Zn": (65.38, 1.22), "Ge": (72.63, 1.2), "As": (74.922, 1.19), "Se": (78.971, 1.2)},
    **{"Br": (79.904, 1.2), "Ru": (101.07, 1.46), "Pd": (106.42, 1.39), "Sn": (118.71, 1.39)},
    **{"Te": (127.6, 1.38), "I": (126.904, 1.39), "Pt": (195.08, 1.36), "Au": (196.97, 1.36)},
    # These weigh nearly as much as one above, and would be taken for it.
    **{"Mn": (54.938, 1.39), "Co": (58.933, 1.26), "Rh": (102.91, 1.42), "Ag": (107.87, 1.45)},
    **{"Ir": (192.22, 1.41), "Hg": (200.59, 1.32)},
}
_HEAVIEST_HYDROGEN = 5.0
_UNITED_ATOMS = (14.027, 16.023)  # CH2 and NH2, which weigh nearly as much as N and O
_LONGEST_BOND = 1.25  # times the sum of the radii


def elements_of(system: Any) -> tuple[str, ...]:
    """Return each atom's element, as the `System` states it or else from its mass.

    What is no element, such as a united atom, is named by its mass, as in "mass 15.035".
    """
    if system.elements is not None:
        return tuple(system.elements)
    if system.masses is None:
        raise InputError("The model gives no masses, so its elements are unknown; add them.")
    masses, bonds = np.asarray(system.masses), bonds_of(system)
    # Mass that was moved to hydrogens, for a longer time step, goes back to their partners.
    is_end = np.bincount(bonds.ravel(), minlength=len(masses)) <= 1
    is_hydrogen = is_end & (masses > 0.9) & (masses < _HEAVIEST_HYDROGEN)
    excess = np.where(is_hydrogen, masses - ELEMENTS["H"][0], 0.0)
    received = np.bincount(bonds.ravel(), excess[bonds[:, ::-1].ravel()], len(masses))
    kinds, kind = np.unique(masses - excess + received + 1j * masses, return_inverse=True)
    symbols = [_element(m.real) or _element(m.imag) or f"mass {m.imag:g}" for m in kinds]
    return tuple(np.array(symbols, object)[kind])


def _element(mass: float) -> str | None:
    symbol = min(ELEMENTS, key=lambda symbol: abs(ELEMENTS[symbol][0] - mass))
    is_united = any(abs(mass - united) < 0.004 for united in _UNITED_ATOMS)
    return symbol if abs(ELEMENTS[symbol][0] - mass) < 0.02 * mass and not is_united else None


def bonds_of(system: Any) -> np.ndarray:
    """Return a `System`'s bonds, shape (bonds, 2)."""
    return np.zeros((0, 2), int) if system.bonds is None else np.asarray(system.bonds)


def bonds_by_distance(elements: Sequence[str], positions: np.ndarray) -> np.ndarray:
    """Return the pairs of atoms that are close enough for a bond, shape (bonds, 2).

    `positions` are in angstroms, of shape (atoms, 3) or (frames, atoms, 3). Of several frames the
    median distance counts, so that the clashes of a rigid scan make no bonds.
    """
    frames = np.reshape(positions, (-1, len(elements), 3))
    distances = np.median(np.linalg.norm(frames[:, :, None] - frames[:, None], axis=-1), axis=0)
    radii = covalent_radii(elements)
    return np.argwhere(np.triu(distances < _LONGEST_BOND * (radii[:, None] + radii), 1))


def covalent_radii(elements: Sequence[str]) -> np.ndarray:
    """Return them in angstroms. An element that is not listed has that of a typical metal."""
    return np.array([ELEMENTS.get(symbol, (0, 1.4))[1] for symbol in elements])


def graph_of(elements: Sequence[str], bonds: np.ndarray) -> "Graph":
    """Return the graph whose nodes are the atoms, from 0, each with its "element"."""
    import networkx

    graph = networkx.Graph()
    graph.add_nodes_from((atom, {"element": symbol}) for atom, symbol in enumerate(elements))
    graph.add_edges_from(np.asarray(bonds).tolist())
    return graph


def bond_graph(system: Any) -> "Graph":
    """Return the graph of a `System`."""
    return graph_of(elements_of(system), bonds_of(system))


def equivalent_atoms(graph: "Graph", labels: Sequence[Hashable] | None = None) -> np.ndarray:
    """Return a class for each atom, equal for those that the bonds do not tell apart.

    This is colour refinement, starting from `labels` or else from the elements.
    """
    described: Sequence[Any] = labels or [symbol for _, symbol in graph.nodes("element")]
    count = 0
    while True:
        numbers = {key: index for index, key in enumerate(dict.fromkeys(described))}
        classes = [numbers[key] for key in described]
        if len(numbers) == count:
            return np.array(classes, int)
        count = len(numbers)
        described = [(classes[a], *sorted(classes[b] for b in graph[a])) for a in graph]


def dihedrals_about(graph: "Graph", b: int, c: int) -> list[Atoms]:
    """Return every chain of four different atoms a-b-c-d."""
    ends = [(a, d) for a in sorted(graph[b]) for d in sorted(graph[c])]
    return [(a, b, c, d) for a, d in ends if len({a, b, c, d}) == 4]


def one_way(quads: np.ndarray) -> np.ndarray:
    """Turn rows of four so that a row and its reverse, which have the same angle, are equal."""
    a, b, c, d = quads.T
    return np.where(((b > c) | (b == c) & (a > d))[:, None], quads[:, ::-1], quads)


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each different row first occurs, in that order, and which of them each is."""
    columns = np.ascontiguousarray(rows.T)
    order = np.lexsort(columns)  # several times quicker than np.unique along an axis
    starts = np.arange(len(rows)) == 0
    for column in columns:
        starts[1:] |= np.diff(column[order]) != 0
    first = np.empty(len(rows), int)
    first[order] = order[starts][np.cumsum(starts) - 1]
    is_first = first == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first]


def grouped(owners: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return a row for each of `count` owners, with its values in their order and then -1."""
    order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count)
    table = np.full((count, sizes.max(initial=1)), -1)
    table[np.arange(table.shape[1]) < sizes[:, None]] = values[order]
    return table


def same_atoms(quads: np.ndarray, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each i and j for which quads[i] and listed[j] have the same atoms, either way round.

    The pairs are in order of i, and then of j.
    """
    from scipy.sparse import csr_array

    near = np.flatnonzero(np.isin(listed[:, 1], quads[:, 1:3]))  # which saves sorting the others
    first, numbers = distinct(one_way(np.concatenate([quads, listed[near]])))
    own, theirs = np.split(numbers, [len(quads)])
    rows = csr_array((np.ones(len(near), bool), (theirs, near)), (len(first), len(listed)))
    return rows[own].nonzero()
