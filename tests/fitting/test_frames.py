import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, fitting
from tests.support import lammps_oracle
from tests.support.models import CHAIN, chains, evaluate

POSITIONS = chains()


def energies_of(potential, positions):
    return jax.vmap(lambda x: jaxdih.energy(potential, x, CHAIN))(positions)


def lammps_frames(commands, frames):
    types = np.asarray(CHAIN.types) + 1
    results = [lammps_oracle.evaluate(x, CHAIN.quads, types, commands) for x in POSITIONS[:frames]]
    return fitting.Frames(POSITIONS[:frames], CHAIN, forces=[result.forces for result in results])


def assert_same(found, expected, atol=1e-8):
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, atol=atol)


@pytest.mark.lammps
def test_two_types_of_well_from_lammps_forces():
    commands = (
        "dihedral_style cosine/shift/exp\ndihedral_coeff 1 2 50 4\ndihedral_coeff 2 1 -120 -2"
    )
    result = fitting.fit(lammps_frames(commands, 6), "cosine/shift/exp")
    assert_same(result.potential, jaxdih.CosineShiftExp([2, 1], np.radians([50, -120]), [4, -2]))
    assert result.offset == 0 and result.rmse == result.force_rmse < 1e-9
    assert result.residuals.shape == (6, 8, 3)


@pytest.mark.lammps
def test_two_types_of_spherical_from_lammps_forces():
    commands = (
        "dihedral_style spherical\n"
        "dihedral_coeff 1 1 2 3 20 1.5 1 80 0.5 2 30 1\n"
        "dihedral_coeff 2 1 -1 1 -70 0.5 2 45 2 0 0 2\n"
    )
    result = fitting.fit(lammps_frames(commands, 6), "spherical", terms=1)
    shift = np.radians([[[20, 80, 30]], [[-70, 45, 0]]])
    offset = [[[1.5, 0.5, 1]], [[0.5, 2, 2]]]
    truth = jaxdih.Spherical([[2], [-1]], [[[3, 1, 2]], [[1, 2, 0]]], shift, offset)
    np.testing.assert_array_equal(result.potential.multiplier, truth.multiplier)
    assert_same(result.potential, truth)


def test_energies_and_forces_over_a_baseline_in_a_changing_box():
    rng, truth = np.random.default_rng(0), jaxdih.Opls([[1, -2, 3, 0.5], [0.3, 0, 1, 2]])
    energies, forces = evaluate(truth, POSITIONS)
    sides = rng.uniform(4, 5, len(POSITIONS))[:, None, None]
    rest = rng.normal(size=energies.shape), rng.normal(size=forces.shape)
    frames = fitting.Frames(
        POSITIONS % sides,
        CHAIN,
        energies=energies + rest[0] - 300,
        forces=forces + rest[1],
        baseline_energies=rest[0],
        baseline_forces=rest[1],
        box=sides * np.eye(3),
    )
    result = fitting.fit(frames, "opls")
    assert_same(result.potential, truth, atol=1e-11)
    assert result.offset == pytest.approx(-300, abs=1e-10)
    assert len(result.plot().axes) == 2


def test_a_hybrid_with_a_custom_style_from_a_distant_start():
    def bump(params, phi, theta1, theta2):
        return params["k"] * jnp.exp(params["b"] * jnp.cos(phi)) * jnp.sin(theta1)

    def hybrid(k, b, k_well, phi0):
        styles = [jaxdih.Custom(bump, {"k": k, "b": b}), jaxdih.Quadratic(k_well, phi0)]
        return jaxdih.Hybrid(styles, [0, 1])

    truth = hybrid(2.0, 1.5, 0.7, 1.0)
    frames = fitting.Frames(POSITIONS, CHAIN, energies=energies_of(truth, POSITIONS))
    assert_same(fitting.fit(frames, start=hybrid(0.0, 0.1, 0.0, 0.9)).potential, truth)


def test_class2_with_its_rest_values_fixed():
    rest = {"mbt_length": 1.1, "ebt_lengths": 1.0, "at_angles": 1.9, "aat_angles": 1.8}
    truth = jaxdih.Class2([[1, 2, 3], [3, 1, 2]], 0.3, mbt=[1, 0, -1], aat=2, **rest)
    positions = chains(80)
    frames = fitting.Frames(positions, CHAIN, energies=energies_of(truth, positions))
    start = jaxdih.Class2(np.ones((2, 3)), 0, **rest)
    result = fitting.fit(frames, start=start, fixed=[*rest, "bb13_lengths"])
    assert_same(result.potential, truth)
    assert result.energy_range is None and len(result.plot().axes) == 2


def test_the_loss_is_the_documented_formula_in_either_precision():
    rng, potential = np.random.default_rng(0), jaxdih.Opls(np.ones((2, 4)))
    energies, forces = evaluate(potential, POSITIONS)
    misses, weights = (rng.normal(size=a.shape) for a in (energies, forces)), rng.uniform(size=12)
    energy_miss, force_miss = misses
    frames = fitting.Frames(
        POSITIONS,
        CHAIN,
        energies=energies + energy_miss - 1e8,
        forces=forces + force_miss,
        weights=weights,
        force_weight=0.3,
    )
    squares = (energy_miss - np.average(energy_miss, weights=weights)) ** 2
    expected = np.average(squares + 0.3 * np.mean(force_miss**2, axis=(1, 2)), weights=weights)
    assert float(fitting.loss_fn(frames)(potential)) == pytest.approx(expected, rel=1e-7)
    with jax.enable_x64(False):
        assert float(fitting.loss_fn(frames)(potential)) == pytest.approx(expected, rel=1e-5)


def test_gradients_in_place_of_forces_are_refused():
    energies, forces = evaluate(jaxdih.Opls(np.ones((2, 4))), POSITIONS)
    frames = fitting.Frames(POSITIONS, CHAIN, energies=energies, forces=-forces, force_weight=1e-9)
    with pytest.raises(InputError, match="against the slope of the energies"):
        fitting.fit(frames, "opls")
