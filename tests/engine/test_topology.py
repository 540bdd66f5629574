import copy
import itertools
import pickle

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdih
from jaxdih.engine.rows import in_chunks
from tests.support.geometries import chain_quads, four_atoms


@pytest.mark.parametrize(
    ("quads", "types", "message"),
    [
        ([0, 1, 2, 3], None, r"quads has shape \(4,\)"),
        ([[0, 1, 2]], None, r"shape \(count, 4\)"),
        ([[0, 1, 2, 3], [0, 1, 2]], None, "rectangular"),
        ([[0, 1, -2, 3]], None, r"quads\[0, 2\] is -2; count atoms from 0"),
        ([[0, 1, 2, 2**32 + 3]], None, "is 4294967299"),
        ([[0, 1, 2, 3.5]], None, "whole numbers"),
        ([[0, 1, 2, 3], [0, 1, 2, 0]], None, r"quads\[1\] is \[0 1 2 0\]; use 4 different"),
        ([[0, 1, 2, 3]], [-1], r"types\[0\] is -1"),
        ([[0, 1, 2, 3]], [0, 1], "one type for each of the 1 quads"),
    ],
)
def test_bad_topologies_are_refused(quads, types, message):
    with pytest.raises(jaxdih.InputError, match=message):
        jaxdih.Topology(quads, types)


def test_traced_quads_are_refused_and_constant_ones_work_inside_jit():
    with pytest.raises(jaxdih.InputError, match="outside jit"):
        jax.jit(jaxdih.Topology)(np.array([[0, 1, 2, 3]]))
    phi = jax.jit(lambda x: jaxdih.angles(x, jaxdih.Topology([[0, 1, 2, 3]]))[0])(four_atoms(60))
    assert phi == pytest.approx([np.pi / 3])


@pytest.mark.parametrize(
    "duplicate", [lambda t: t, copy.copy, copy.deepcopy, lambda t: pickle.loads(pickle.dumps(t))]
)
def test_a_topology_and_its_copies_are_frozen(duplicate):
    quads = np.array([[3, 2, 1, 0]], np.int32)
    topology = duplicate(jaxdih.Topology(quads, 2))
    quads[0, 0] = 9
    for values in (topology.quads, topology.types):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 0
    assert repr(topology) == "Topology(1 dihedrals, n_atoms=4, n_types=3)"
    assert jaxdih.angles(four_atoms(60), topology)[0] == pytest.approx([np.pi / 3])
    assert b"_rows" not in pickle.dumps(topology)


@settings(max_examples=50)
@given(st.lists(st.lists(st.integers(0, 6), min_size=2, max_size=2, unique=True), max_size=12))
def test_from_bonds_finds_every_path_once(bonds):
    bonded = {frozenset(bond) for bond in bonds}
    expected = [
        list(path)
        for path in itertools.permutations(range(7), 4)
        if path[1] < path[2] and all(frozenset(pair) in bonded for pair in itertools.pairwise(path))
    ]
    assert sorted(jaxdih.Topology.from_bonds(bonds).quads.tolist()) == expected


def assert_chunks_share_no_atom(quads):
    """Return the size of each chunk, and last that of the seam."""
    types = np.arange(len(quads), dtype=np.int32)
    rows = in_chunks(quads.astype(np.int32), types)
    np.testing.assert_array_equal(np.sort(rows.places), types)
    np.testing.assert_array_equal(rows.quads, quads[rows.places])
    np.testing.assert_array_equal(rows.types, rows.places)
    assert (rows.cuts[0], rows.cuts[-1]) == (0, len(quads))
    atoms = [np.unique(rows.quads[a:b]) for a, b in itertools.pairwise(rows.cuts[:-1])]
    assert sum(map(len, atoms)) == len(np.unique(np.concatenate(atoms)))
    return np.diff(rows.cuts)


@settings(max_examples=30)
@given(st.integers(0, 9000), st.sampled_from([5, 300, 5000, 2**30]))
def test_the_chunks_hold_every_dihedral_once_and_share_no_atom(count, n_atoms):
    rng = np.random.default_rng(count)
    steps = rng.integers(1, max(2, n_atoms // 1000), (count, 4))
    assert_chunks_share_no_atom(rng.integers(0, n_atoms, (count, 1)) + steps.cumsum(axis=1))


@pytest.mark.parametrize("shuffled", [False, True])
def test_one_long_molecule_is_shared_evenly_among_threads(shuffled):
    rng, quads = np.random.default_rng(0), chain_quads(20_003)
    quads = rng.permutation(20_003)[rng.permutation(quads)] if shuffled else quads
    assert assert_chunks_share_no_atom(quads).max() < 20_000 / 30
