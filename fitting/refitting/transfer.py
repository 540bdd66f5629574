"""A refit's change, carried into a larger system on every bond that matches."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxdih import InputError, Topology
from jaxdih.forcefields.protocol import ForceField
from jaxdih.molecules.driven import quad_name
from jaxdih.molecules.graph import Atoms, dihedrals_about, distinct, one_way, same_atoms
from jaxdih.molecules.matching import Host

from .model import TURN, Model
from .own_types import with_own_types

_ORDERS = np.arange(1, 13)
_SAME = 5e-3  # kcal/mol, which is more than any format rounds away
_SAMPLES = [1, 8, 19, 31, 44, 58]  # enough of a curve to tell it from another


class _Pattern(NamedTuple):
    """A refitted bond, with its dihedrals, their old curves, and the cosines that they gain."""

    model: Model
    bond: Atoms
    quads: list[Atoms]
    curves: np.ndarray
    cosines: np.ndarray


class Applied(NamedTuple):
    """A system, its number of `changed` bonds, and those `passed_over` for their other torsions."""

    force_field: ForceField
    changed: int = 0
    passed_over: Sequence[Sequence[int]] = ()


def transferred(system: Model, refits: Mapping[Model, ForceField]) -> Applied:
    """Return a system with the change from each model to its refit.

    A bond matches where the model embeds round it and has the same torsions about it. Of several
    ways the one with the fewest and farthest caps counts, and equally good ones are averaged.
    """
    patterns = [pattern for model, new in refits.items() for pattern in _patterns(model, new)]
    quads, sources, strains, unlike = _matches(system, patterns)
    if not len(quads):
        cause = "has the same atoms round it; check that the system holds the molecule"
        if len(unlike):
            cause = "has the same torsions too; refit a model with its force field"
        paths = " or ".join(str(model.path) for model in refits)
        raise InputError(f"No bond of {system.path} matches one of {paths}: none {cause}.")

    firsts, numbers = distinct(one_way(quads))
    least = np.full(len(firsts), np.inf)
    np.minimum.at(least, numbers, strains)
    best = strains <= least[numbers] + 1e-12
    gains = np.concatenate([pattern.cosines for pattern in patterns])
    ways = sparse.csr_array(
        (np.ones(best.sum()), (numbers[best], sources[best])), (len(firsts), len(gains))
    )
    # Equal changes share a type, and one number tells them apart.
    keys = ways @ (gains @ np.sqrt(_ORDERS + 0.1)) / ways.sum(axis=1)
    examples, classes = distinct(keys.round(9)[:, None])
    ways = ways[examples].toarray()
    cosines = (ways @ gains / ways.sum(axis=1, keepdims=True)).round(9) * system.kcal
    labels = [pattern.model.label(quad) for pattern in patterns for quad in pattern.quads]
    names = [labels[source] for source in ways.argmax(axis=1)]
    torsions = with_own_types(system.system, quads[firsts], classes, cosines, names)
    size = len(system.elements)
    changed, alike = (np.unique(np.sort(b) @ [size, 1]) for b in (quads[firsts, 1:3], unlike))
    passed_over = np.transpose(np.divmod(np.setdiff1d(alike, changed), size)).tolist()
    return Applied(system.force_field.with_torsions(*torsions), len(changed), passed_over)


def _matches(system: Model, patterns: Sequence[_Pattern]) -> list[np.ndarray]:
    """Find the dihedrals about each bond that matches, once for each way in which it does.

    Returns:
        Their atoms; their counterparts, counted through all the patterns; the strains of their
        ways; and the bonds that have the atoms of a pattern but other torsions.
    """
    host = Host(system.elements, system.bonds)
    curves = system.curves(system.system.potential)[:, _SAMPLES]
    parts, first = [], 0
    for pattern in patterns:
        atoms, strains = host.embeddings(pattern.model.graph, *pattern.bond)
        quads, count = atoms[:, pattern.quads], len(pattern.quads)
        theirs = _summed(curves, system.system.topology, quads.reshape(-1, 4))
        misses = theirs.reshape(-1, count, len(_SAMPLES)) - pattern.curves[:, _SAMPLES]
        same = abs(misses).max(axis=(1, 2), initial=0) < _SAME
        sources = np.tile(first + np.arange(count), same.sum())
        unlike = atoms[~same][:, pattern.bond]
        parts.append((quads[same].reshape(-1, 4), sources, strains[same].repeat(count), unlike))
        first += count
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def _patterns(model: Model, refit: ForceField) -> Iterator[_Pattern]:
    """Yield each bond whose torsions have changed, but only one of those that are alike."""
    old, new = (
        functools.partial(_summed, model.curves(system.potential), system.topology)
        for system in (model.system, refit.system)
    )
    waves = np.cos(np.outer(_ORDERS, TURN))
    for bond in {model.class_of(bond): bond for bond in reversed(list(model.graph.edges))}.values():
        quads = dihedrals_about(model.graph, *bond)
        before = old(np.reshape(quads, (-1, 4)))
        change = new(np.reshape(quads, (-1, 4))) - before
        cosines = (change @ waves.T * 2 / len(TURN)).round(7)
        cosines[abs(cosines) < 2e-6] = 0
        if abs(cosines @ waves - change).max(initial=0) > _SAME:
            raise InputError(
                f"The change about the bond {quad_name(bond)} of {model.path} is no sum of "
                "cosines, so it cannot be applied elsewhere; give the bond types of its own."
            )
        if cosines.any():
            yield _Pattern(model, bond, quads, before, cosines)


def _summed(curves: np.ndarray, topology: Topology, quads: np.ndarray) -> np.ndarray:
    """Return the sum of the `curves` of the types that lie on each of the `quads`."""
    owners, rows = same_atoms(quads, np.asarray(topology.quads))
    types = np.asarray(topology.types)[rows]
    return (
        sparse.csr_array((np.ones(len(rows)), (owners, types)), (len(quads), len(curves))) @ curves
    )
