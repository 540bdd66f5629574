"""A refit's change, carried into a larger system on every bond that matches."""

import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxdih import InputError, Topology
from jaxdih.forcefields.protocol import ForceField
from jaxdih.formats.frames.driven import quad_name
from jaxdih.molecules.graph import Atoms, dihedrals_about, quartet_numbers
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


def transferred(system: Model, refits: Mapping[Model, ForceField]) -> tuple[ForceField, int]:
    """Return a system with the change from each model to its refit, and how many bonds changed.

    A bond matches where the model embeds round it and has the same torsions about it. Of several
    ways the one with the fewest and farthest caps counts, and equally good ones are averaged.
    """
    host, curves = Host(system.elements, system.bonds), system.curves(system.system.potential)
    patterns = [pattern for model, new in refits.items() for pattern in _patterns(model, new)]
    quads, sources, strains, first, embedded = [], [], [], 0, 0
    for pattern in patterns:
        atoms, strain = host.embeddings(pattern.model.graph, *pattern.bond)
        own = atoms[:, pattern.quads]
        theirs = _summed(curves[:, _SAMPLES], system.system.topology, own.reshape(-1, 4))
        misses = theirs.reshape(*own.shape[:2], len(_SAMPLES)) - pattern.curves[:, _SAMPLES]
        same = abs(misses).max(axis=(1, 2), initial=0) < _SAME
        quads.append(own[same].reshape(-1, 4))
        sources.append(np.tile(first + np.arange(len(pattern.quads)), same.sum()))
        strains.append(np.repeat(strain[same], len(pattern.quads)))
        first, embedded = first + len(pattern.quads), embedded + len(atoms)
    if not sum(map(len, quads)):
        cause = "has the same atoms round it; check that the system holds the molecule"
        if embedded:
            cause = "has the same torsions too; refit a model with its force field"
        paths = " or ".join(str(model.path) for model in refits)
        raise InputError(f"No bond of {system.path} matches one of {paths}: none {cause}.")

    every, source, strain = map(np.concatenate, (quads, sources, strains))
    (number,) = quartet_numbers(every)
    least = np.full(number.max() + 1, np.inf)
    np.minimum.at(least, number, strain)
    best = strain <= least[number] + 1e-12
    ways = sparse.csr_array(
        (np.ones(best.sum()), (number[best], source[best])), (len(least), first)
    )
    cosines = ways @ np.concatenate([p.cosines for p in patterns]) / ways.sum(axis=1)[:, None]
    # Equal changes share a type, and one number tells them apart.
    key = cosines.round(9) @ np.sqrt(_ORDERS + 0.1)
    _, examples, classes = np.unique(key.round(8), return_index=True, return_inverse=True)
    labels = [pattern.model.label(quad) for pattern in patterns for quad in pattern.quads]
    names = [labels[index] for index in ways[examples].argmax(axis=1).ravel()]
    changed = every[np.unique(number, return_index=True)[1]]
    amplitudes = cosines[examples].round(9) * system.kcal
    torsions = with_own_types(system.system, changed, classes, amplitudes, names)
    bonds = np.unique(np.sort(changed[:, 1:3]) @ [len(system.elements), 1])
    return system.force_field.with_torsions(*torsions), len(bonds)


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
    listed, wanted = quartet_numbers(np.asarray(topology.quads), quads)
    shape = len(listed) + len(wanted), len(curves)
    counts = sparse.csr_array((np.ones(len(listed)), (listed, np.asarray(topology.types))), shape)
    return counts[wanted] @ curves
