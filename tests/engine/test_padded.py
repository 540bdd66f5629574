"""Padded and stacked topologies give what the plain ones give, whatever their padding holds."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxdih
from jaxdih import Topology
from jaxdih.engine import kernel
from tests.support.geometries import chain, chain_quads, four_atoms
from tests.support.marks import slow_except
from tests.support.potentials import EXPORTED

# The padding is the engine's business, so a few styles stand for all. Two of them have poles.
STYLES = {
    **{name: EXPORTED[name] for name in ("opls", "class2", "cosine/squared/restricted")},
    "custom": jaxdih.Custom(
        lambda k, phi, theta1, _, s: k * theta1 / jnp.cos(s * phi), [1, 2], shared=1.0
    ),
    "prepared": jaxdih.prepare(EXPORTED["table spline"]),
}
OPLS, BOX = STYLES["opls"], np.array([4.0, 4.5, 5.0])
MOLECULES = [Topology(chain_quads(n), np.arange(n - 3) % 2) for n in (7, 5)] + [Topology([])]
JUNK = np.array([[0, 0, 0, 0], [-1, 99, 2**31 - 1, 3], [7, 6, 5, 4], [-5, -5, 1, 2]], np.int32)


def batch():
    """Return positions with NaN for absent atoms, and quads, types and mask with junk between."""
    rng = np.random.default_rng(0)
    positions = np.full((3, 8, 3), np.nan)
    quads, types = np.resize(JUNK, (3, 6, 4)), np.resize(np.int32([9, -3, 1]), (3, 6))
    mask = np.array([[0, 1, 1, 0, 1, 1], [0, 0, 1, 0, 1, 0], [0] * 6], bool)
    for i, molecule in enumerate(MOLECULES[:2]):
        positions[i, : molecule.n_atoms] = chain(rng, molecule.n_atoms) % BOX
        quads[i, mask[i]], types[i, mask[i]] = molecule.quads, molecule.types
    return positions, quads, types, mask


def everything(potential, positions, topology):
    arguments = potential, positions, topology, BOX
    totals = (
        jax.grad(jaxdih.energy, (0, 3))(*arguments),
        jaxdih.energy_and_forces(*arguments),
        jaxdih.virial(*arguments),
        jaxdih.atom_energies(*arguments),
    )
    return totals, (jaxdih.dihedral_energies(*arguments), *jaxdih.angles(*arguments[1:]))


def second_order(potential, positions, topology):
    def loss(potential):
        return jnp.sum(jaxdih.forces(potential, positions, topology, BOX) ** 2)

    hessian = jax.hessian(jaxdih.energy, 1)(potential, positions, topology, BOX)
    return (hessian, jax.grad(loss)(potential)), ()


def assert_padding_changes_nothing(function, potential):
    positions, *rows = batch()
    padded = jax.jit(jax.vmap(lambda x, *rows: function(potential, x, Topology.padded(*rows))))
    results = jax.device_get(padded(positions, *rows))
    plain = jax.jit(function)(potential, np.nan_to_num(positions[0]), MOLECULES[0])
    totals, columns = jax.tree.map(lambda values: values[0], results)
    expected = ravel_pytree(plain)[0]
    found = ravel_pytree((totals, [column[rows[2][0]] for column in columns]))[0]
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-11, equal_nan=False)
    assert not any(column[~rows[2]].any() for column in results[1])
    assert all(np.isfinite(leaf[:2]).all() for leaf in jax.tree.leaves(results))
    assert not any(leaf[2].any() for leaf in jax.tree.leaves(results))  # it has no dihedral


@pytest.mark.parametrize("name", slow_except(["custom", "class2", "prepared"], "custom"))
def test_every_function_and_gradient(name):
    assert_padding_changes_nothing(everything, STYLES[name])


@pytest.mark.parametrize("name", slow_except(["opls", "cosine/squared/restricted"], "opls"))
def test_hessians_and_the_gradient_of_a_force_loss(name):
    assert_padding_changes_nothing(second_order, STYLES[name])


@pytest.mark.slow
@pytest.mark.parametrize("function", [everything, second_order])
def test_the_plain_path(function):
    with kernel.enabled(False):
        assert_padding_changes_nothing(function, STYLES["custom"])


def test_a_coefficient_for_each_dihedral_compiles_once_for_all_molecules():
    traces = []

    @jax.jit
    @jax.vmap
    @jax.value_and_grad
    def energy(k, positions, topology):
        traces.append(None)
        own = Topology.padded(topology.quads, jnp.arange(len(topology)), mask=topology.mask)
        return jaxdih.energy_fn(jnp.subtract, jaxdih.Harmonic(k, 1, 3), own)(positions)

    rng = np.random.default_rng(1)
    for counts in ([4, 9], [6, 5], [8, 8]):
        molecules = [Topology(rng.permutation(9)[chain_quads(n)], n) for n in counts]
        k, positions = rng.normal(size=(2, 7)), rng.normal(size=(2, 9, 3))
        energies, slopes = energy(k, positions, Topology.stack(molecules, size=7))
        for i, molecule in enumerate(molecules):
            b1, b2, b3 = np.moveaxis(np.diff(positions[i][molecule.quads], axis=1), 1, 0)
            m, n = np.cross(b1, b2), np.cross(b2, b3)
            phi = np.arctan2(np.linalg.norm(b2, axis=1) * np.vecdot(b1, n), np.vecdot(m, n))
            expected = np.pad(1 + np.cos(3 * phi), (0, 7 - len(phi)))
            np.testing.assert_allclose(slopes[i], expected, atol=1e-13)
            assert energies[i] == pytest.approx(k[i] @ expected, abs=1e-12)
    assert len(traces) == 1


@pytest.mark.parametrize(
    ("quad", "type", "message"),
    [
        ([0, 1, 2, 4], 0, "uses atom 4, but positions has 4"),
        ([7, 8, 9, 10], 0, "uses atom 10"),
        ([0, 1, 2, -1], 0, r"quads\[1, 3\] is -1"),
        ([0, 1, 2, 2**32 + 3], 0, "is 4294967299"),
        ([0, 1, 2, 0], 0, "4 different atoms"),
        ([0, 1, 2, 3], 2, "uses type 2, but the potential has 2"),
        ([0, 1, 2, 3], -1, r"types\[1\] is -1"),
    ],
)
def test_a_bad_index_is_an_error_if_known_and_nan_if_traced(quad, type, message):
    rows = np.array([[0, 1, 2, 3], quad]), np.array([0, type])
    with pytest.raises(jaxdih.InputError, match=message):
        jaxdih.energy(OPLS, four_atoms(60), Topology.padded(*rows))
    (energy, forces), shares, each = _traced(*rows, np.array([True, True]))
    assert (
        np.isnan(energy)
        and np.isnan(forces[np.clip(quad[:3], 0, 3)]).all()
        and np.isnan(shares).any()
    )
    assert np.isnan(each).tolist() == [False, True]
    assert np.isnan(_traced(*rows, np.array([False, True]))[0][0])
    assert np.isnan(_traced(*rows, np.array([False, True]))[0][1]).any()
    assert _traced(*rows, np.array([True, False]))[0][0] == pytest.approx(each[0])


@jax.jit
def _traced(*rows):
    functions = jaxdih.energy_and_forces, jaxdih.atom_energies, jaxdih.dihedral_energies
    return [function(OPLS, four_atoms(60), Topology.padded(*rows)) for function in functions]


def test_stack_keeps_rows_in_place_and_survives_copying():
    holed = Topology.padded([[np.nan] * 4, [3, 2, 1, 0]], [0.5, 1], mask=[0, 1])
    stack = Topology.stack([*MOLECULES[1:], holed], size=3)
    for same in (stack, copy.deepcopy(stack), pickle.loads(pickle.dumps(stack))):
        assert same.mask.tolist() == [[1, 1, 0], [0, 0, 0], [0, 1, 0]]
        assert same.quads[same.mask].tolist() == [[0, 1, 2, 3], [1, 2, 3, 4], [3, 2, 1, 0]]
        assert same.types[same.mask].tolist() == [0, 1, 1]
        assert (same.n_atoms, same.n_types) == (5, 2)
    assert jax.jit(Topology.stack)([holed, MOLECULES[0]]).mask.sum(axis=1).tolist() == [1, 4]


def test_a_stack_is_indexed_like_an_array():
    stack = Topology.stack(MOLECULES)
    for members in (1, -1, slice(1, None), [2, 0, 0], jnp.array([1]), np.array([1, 0, 1], bool)):
        found = stack[members]
        for name in ("quads", "types", "mask"):
            np.testing.assert_array_equal(getattr(found, name), getattr(stack, name)[members])
    assert [molecule.n_atoms for molecule in stack] == [7, 5, 0]
    for molecule, same in zip(jax.device_put(stack), MOLECULES, strict=True):
        assert molecule.mask.sum() == len(same)
    traced = jax.jit(lambda stack, members: stack[members])(stack, np.array([1, 0]))
    assert traced.mask.sum(axis=1).tolist() == [2, 4]


def test_the_gradient_check_leaves_the_padding_out():
    positions, *rows = (values[0] for values in batch())
    potential, topology = EXPORTED["cosine/shift/exp"], Topology.padded(*rows)
    assert jaxdih.checks.check_gradients(potential, np.nan_to_num(positions), topology, BOX).ok


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Topology.padded([0, 1, 2, 3]), r"quads has shape \(4,\)"),
        (lambda: Topology.padded(JUNK, mask=[0, 0]), "one flag for each of the 4 quads"),
        (lambda: Topology.padded(JUNK, mask=[0, 0, 2, 0]), r"mask\[2\] is 2"),
        (lambda: Topology.padded([[0, 1, 2, 3.5]]), "whole numbers"),
        (lambda: jax.jit(Topology.padded)(JUNK * 1.0), "use integers"),
        (lambda: Topology.stack(MOLECULES, 3), "size is 3; the longest topology needs 4"),
        (lambda: MOLECULES[0][1], "Only a stack"),
        (lambda: Topology.stack([]), "one or more"),
        (lambda: Topology.stack([JUNK]), "jaxdih.Topology"),
        (lambda: jaxdih.angles(np.ones((8, 3)), Topology.stack(MOLECULES)), "jax.vmap"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(jaxdih.InputError, match=message):
        call()
