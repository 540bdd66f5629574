"""The beads of a frame: molecules are made whole, positions averaged and forces summed."""

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..formats.text.lines import flag
from .atoms import Atoms
from .matching import Match


class Beads:
    """The beads of a whole topology, in the mapping's order, molecule after molecule.

    Attributes:
        centres: Shape (beads, atoms). Each row holds a bead's weights, which sum to one.
        shares: Shape (beads, atoms). Each column divides an atom's force among its beads.
        molecules: Each bead's molecule, counted from 0 among those that are mapped.
        types: Each bead's type, counted from 0.
        type_names: The name of each type.
        neighbours: Pairs of atoms that belong together even if no bond says so.
    """

    def __init__(self, matches: list[Match], atoms: Atoms, weights: str | None) -> None:
        names = [name for match in matches for name in match.template.types]
        self.type_names = list(dict.fromkeys(names))
        parts, keys, count = [], [], 0
        for template, copies in matches:
            members, size = template.members, len(template.beads)
            beads = np.array([member.bead for member in members])
            rows = count + size * np.arange(len(copies))[:, None] + beads
            shares = np.array([member.share for member in members])
            factors = _weights(Match(template, copies), atoms, weights)
            parts.append([a.ravel() for a in np.broadcast_arrays(rows, copies, shares, factors)])
            types = [self.type_names.index(name) for name in template.types]
            firsts = copies.min(axis=1, keepdims=True)
            keys.append([a.ravel() for a in np.broadcast_arrays(firsts, types)])
            count += size * len(copies)
        rows, columns, shares, factors = map(np.concatenate, zip(*parts, strict=True))
        firsts, bead_types = map(np.concatenate, zip(*keys, strict=True))

        order = np.lexsort([firsts, atoms.molecules[firsts]])
        factors = factors / np.bincount(rows, factors)[rows]
        self.centres = sparse.csr_array((factors, (rows, columns)), (count, len(atoms)))[order]
        self.shares = sparse.csr_array((shares, (rows, columns)), (count, len(atoms)))[order]
        if (totals := self.shares.sum(axis=0)).max() > 1.001:
            raise InputError(
                f"Two mappings both cover atom {atoms.ids[totals.argmax()]} of {atoms.source}; "
                "keep one of them."
            )
        homes = atoms.molecules[self.shares.indices[self.shares.indptr[:-1]]]
        self.molecules = np.unique(homes, return_inverse=True)[1]
        self.types = bead_types[order]
        by_bead = np.lexsort([columns, rows])
        pairs = np.column_stack([columns[by_bead[:-1]], columns[by_bead[1:]]])
        self.neighbours = pairs[np.diff(rows[by_bead]) == 0]

    @property
    def atoms(self) -> np.ndarray:
        """The atoms that belong to a bead."""
        return np.unique(self.shares.indices)


def _weights(match: Match, atoms: Atoms, weights: str | None) -> np.ndarray:
    template, copies = match
    own = np.array([member.weight for member in template.members])
    if template.form == "votca" and weights is not None:
        own = (own != 0) * np.array([member.share for member in template.members])
    if weights != "mass":
        return own
    masses = np.zeros(copies.shape) if atoms.masses is None else atoms.masses[copies]
    in_bead = np.equal.outer([m.bead for m in template.members], range(len(template.beads)))
    # A virtual site has no mass, but a guess of zero is a failure.
    unknown = ~(masses > 0) if atoms.masses_are_guessed else np.isnan(masses)
    if unknown.any() or not ((own * masses) @ in_bead > 0).all():
        raise InputError(
            f"{atoms.source} lacks masses for some beads of {template.line.source}; give a "
            f"topology that has them, such as a .tpr file, or leave out {flag('weights')}."
        )
    return own * masses


class Unwrapper:
    """Makes molecules whole, by following a tree of their bonds from each one's first atom.

    Args:
        present: The atoms of the mapped molecules that the frames hold, in rising order.
    """

    def __init__(self, atoms: Atoms, beads: Beads, present: np.ndarray) -> None:
        assert atoms.bonds is not None
        count, place = len(present), np.full(len(atoms), -1)
        place[present] = np.arange(count)
        bead_of = np.full(len(atoms), -1)
        entries = beads.shares.tocoo()
        bead_of[entries.col] = entries.row
        order = present[np.argsort(atoms.molecules[present], kind="stable")]
        pairs = np.column_stack([order[:-1], order[1:]])
        # The tree takes the cheapest links. So a ring through the boundary opens between beads,
        # and the order of the atoms counts only where bonds are missing.
        choices = [
            (atoms.bonds[np.diff(bead_of[atoms.bonds])[:, 0] == 0], 1),
            (atoms.bonds, 2),
            (beads.neighbours, 3),
            (pairs[np.diff(atoms.molecules[pairs])[:, 0] == 0], 4),
        ]
        links = np.sort(place[np.vstack([some for some, _ in choices])], axis=1)
        costs = np.concatenate([np.full(len(some), cost) for some, cost in choices])
        links, firsts = np.unique(links, axis=0, return_index=True)
        held = (links[:, 0] >= 0) & (links[:, 0] < links[:, 1])
        # One more node, which every atom can reach at a high cost, makes the forest one tree.
        roots = np.column_stack([np.arange(count), np.full(count, count)])
        costs = np.concatenate([costs[firsts][held], 5 + np.arange(count)])
        ends = np.vstack([links[held], roots]).T.astype(np.int32)
        graph = sparse.csr_array((costs.astype(float), tuple(ends)), (count + 1,) * 2)
        tree = sparse.csgraph.minimum_spanning_tree(graph)
        parents = sparse.csgraph.breadth_first_order(tree, count, directed=False)[1][:count]
        cost = (tree + tree.T)[np.arange(count), parents]
        self.is_bond = np.asarray(cost).ravel() <= 2
        self.parents = np.where(parents == count, np.arange(count), parents)

    def whole(self, positions: np.ndarray, box: np.ndarray, shortest: float) -> np.ndarray:
        """Return the positions with each atom in the image that is nearest to its parent.

        A step of less than `shortest` is never taken to cross the boundary.
        """
        steps = positions - positions[self.parents]
        crossings = np.round(steps @ np.linalg.pinv(box).T)
        crossings[np.einsum("ij,ij->i", steps, steps) < shortest**2] = 0
        # Add up each atom's crossings back to its root, over a reach that doubles each time.
        ancestors = self.parents
        while crossings.any() and (ancestors != ancestors[ancestors]).any():
            crossings, ancestors = crossings + crossings[ancestors], ancestors[ancestors]
        return positions - crossings @ box.T
