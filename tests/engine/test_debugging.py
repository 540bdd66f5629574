"""Without `jit`, JAX hands NumPy arrays on as they are. `debug_nans` reruns a call that way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdih
from jaxdih import fitting
from tests.support.geometries import ONE_DIHEDRAL, chain, chain_quads, four_atoms
from tests.support.potentials import EXPORTED

POSITIONS = chain(np.random.default_rng(0), 6)
TOPOLOGY = jaxdih.Topology(chain_quads(6), [0, 1, 0])
PADDED = jaxdih.Topology.padded([[0, 1, 2, 3], [9] * 4, [2, 3, 4, 5]], 1, mask=[1, 0, 1])


def assert_same_without_jit(function):
    expected = function()
    with jax.disable_jit(), jax.debug_nans(True):
        found = function()
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-4, strict=True)


@pytest.mark.parametrize("topology", [TOPOLOGY, pytest.param(PADDED, marks=pytest.mark.slow)])
@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_engine_takes_numpy_arrays_without_jit(topology, x64):
    # Copies, because JAX remembers the precision in which a trace has captured a NumPy array.
    arguments = jax.tree.map(np.array, (EXPORTED["opls"], POSITIONS, topology, np.full(3, 9.0)))
    functions = jaxdih.energy_and_forces, jaxdih.virial, jaxdih.atom_energies
    with jax.enable_x64(x64):
        assert_same_without_jit(lambda: [function(*arguments) for function in functions])
        assert_same_without_jit(lambda: jaxdih.angles(*arguments[1:]))
        energy = jaxdih.energy_fn(jnp.subtract, arguments[0], topology)
        assert_same_without_jit(lambda: energy(arguments[1]))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPORTED)
def test_every_style_takes_numpy_arrays_without_jit(name):
    potential, phi = EXPORTED[name], np.array([0.3, 1.0, 2.0])
    assert_same_without_jit(lambda: jaxdih.dihedral_energies(potential, POSITIONS, TOPOLOGY))
    assert_same_without_jit(
        lambda: jaxdih.profile(jaxdih.prepare(potential), phi, type=[0, 1, 0], lengths=(1, 2, 3))
    )


@pytest.mark.slow
def test_splines_fits_and_ensembles_take_numpy_arrays_without_jit():
    phi, opls = np.linspace(-3, 3, 12), jaxdih.Opls([1.0, 0.5, 0.2, 0])
    positions = np.array([four_atoms(angle) for angle in np.degrees(phi)])
    energies = np.asarray(jaxdih.profile(opls, phi))
    assert_same_without_jit(lambda: jaxdih.CyclicSpline(phi, energies)(phi + 0.1))
    for data in (
        fitting.Scan(phi, energies),
        fitting.Frames(positions, ONE_DIHEDRAL, energies=energies),
    ):
        assert_same_without_jit(lambda data=data: fitting.fit(data, "opls").potential)
    assert_same_without_jit(
        lambda: fitting.Ensemble(positions, ONE_DIHEDRAL, opls, kT=1.0).weights(opls)
    )


def test_debug_nans_names_the_nan():
    with jax.debug_nans(True), pytest.raises(FloatingPointError, match="nan"):
        jaxdih.forces(EXPORTED["opls"], POSITIONS * np.nan, TOPOLOGY, np.full(3, 9.0))


def test_no_tracer_outlives_its_trace():
    def loss(*arguments):
        return jnp.sum(jaxdih.forces(*arguments) ** 2)

    with jax.checking_leaks():
        slope = jax.eval_shape(jax.grad(loss), EXPORTED["opls"], POSITIONS, TOPOLOGY)
    assert slope.k.shape == (2, 4)
