"""First and second derivatives in every argument, also where the geometry is degenerate."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxdih
from tests.support.geometries import ONE_DIHEDRAL, chain, chain_quads, four_atoms
from tests.support.marks import slow_except
from tests.support.potentials import CORE, POTENTIALS

BOX = np.array([[4.0, 0.5, -0.3], [0, 4.5, 0.8], [0, 0, 5.0]])
POSITIONS = (chain(np.random.default_rng(0), 9) @ np.linalg.inv(BOX).T % 1) @ BOX.T
TOPOLOGY = jaxdih.Topology(chain_quads(9), [0, 1, 1, 0, 1, 0])
ONE_TERM = jaxdih.Spherical([[1.0], [2.0]], [[2, 1.5, 1]], [[0.3, 1.0, 2.0]], [[1.0, 0.5, -1.0]])


def central_difference(function, point, direction, step=1e-5):
    values = [function(point + count * step * direction) for count in (-2, -1, 1, 2)]
    return np.tensordot([1, -8, 8, -1], values, 1) / (12 * step)


@pytest.mark.parametrize("name", slow_except([*CORE, "class2"], "cosine/shift/exp"))
def test_second_order_in_coefficients_positions_and_box(name):
    potential = ONE_TERM if name == "spherical" else POTENTIALS[name]  # quicker to compile
    point, unravel = ravel_pytree((potential, POSITIONS, BOX))

    def energy(point):
        potential, positions, box = unravel(point)
        return jaxdih.energy(potential, positions, TOPOLOGY, box)

    both = jax.jit(jax.value_and_grad(energy))
    gradient = both(point)[1]
    expected = [
        central_difference(lambda x: both(x)[0], point, axis) for axis in np.eye(len(point))
    ]
    np.testing.assert_allclose(gradient, expected, atol=1e-8 * abs(gradient).max())
    assert abs(unravel(gradient)[2]).max() > 1e-3  # bonds do cross the boundary

    direction = np.random.default_rng(1).normal(size=point.shape)
    expected = central_difference(lambda x: both(x)[1], point, direction, 1e-6)
    forward_over_reverse = jax.jvp(both, (point,), (direction,))[1][1]
    np.testing.assert_allclose(forward_over_reverse, expected, atol=1e-7 * abs(expected).max())
    if name == "cosine/shift/exp":
        reverse_over_forward = jax.grad(lambda x: jax.jvp(energy, (x,), (direction,))[1])(point)
        np.testing.assert_allclose(reverse_over_forward, forward_over_reverse, rtol=1e-9, atol=1e-9)


def test_the_gradient_of_a_force_loss():
    rng = np.random.default_rng(2)
    positions, topology = chain(rng, 50), jaxdih.Topology(chain_quads(50), rng.integers(0, 2, 47))
    point, unravel = ravel_pytree(POTENTIALS["table spline"])

    def loss(point):
        energy, forces = jaxdih.energy_and_forces(unravel(point), positions, topology)
        return jnp.mean((forces - 1) ** 2) + energy

    direction = rng.normal(size=point.shape)
    slope = jax.grad(loss)(point) @ direction
    assert slope == pytest.approx(central_difference(loss, point, direction, 0.1), rel=1e-10)


def test_prepare_keeps_values_and_gradients():
    def energy(potential, prepare):
        return jaxdih.energy(prepare(potential), POSITIONS, TOPOLOGY, BOX)

    results = [
        ravel_pytree(jax.value_and_grad(energy)(POTENTIALS["table spline"], prepare))[0]
        for prepare in (jaxdih.prepare, lambda potential: potential)
    ]
    np.testing.assert_allclose(*results, atol=1e-13)


def test_a_prepared_table_is_not_solved_again():
    table = POTENTIALS["table spline"]
    programs = [
        jax.jit(jaxdih.forces).lower(potential, POSITIONS, TOPOLOGY).as_text()
        for potential in (table, jaxdih.prepare(table))
    ]
    assert ["while" in program for program in programs] == [True, False]


@pytest.mark.parametrize(("phi", "slope"), [(0, 1), (180, -1)])
def test_the_torque_survives_a_flat_geometry(phi, slope):
    atoms = four_atoms(phi).round()
    energy, forces = jaxdih.energy_and_forces(jaxdih.Fourier(1, 1, np.pi / 2), atoms, ONE_DIHEDRAL)
    assert energy == pytest.approx(1, abs=1e-15)
    assert -forces[3, 1] * atoms[3, 0] == pytest.approx(slope, abs=1e-15)


def test_the_hessian_at_a_flat_geometry():
    atoms = four_atoms(180).round()
    hessian = jax.hessian(jaxdih.energy, 1)(jaxdih.Harmonic(1, 1, 3), atoms, ONE_DIHEDRAL)
    assert np.isfinite(hessian).all()
    assert hessian[3, 1, 3, 1] == pytest.approx(9, abs=1e-13)


COLLINEAR = np.array([[0, 0, -1.0], [0, 0, 0], [0, 0, 1], [1, 0, 1]])
DEGENERATE = np.array(
    [
        COLLINEAR,
        COLLINEAR[::-1],
        COLLINEAR @ np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0] + 5.3,
        COLLINEAR * [0, 0, 1],
        four_atoms(60)[[1, 1, 2, 3]],
        four_atoms(60)[[0, 1, 1, 3]],
        np.zeros((4, 3)),
    ]
)


def test_collinear_atoms_have_a_phi_of_90_degrees_and_no_torque():
    for potential, expected in [(jaxdih.Harmonic(1, 1, 3), 1), (jaxdih.Opls([1, 0, 0, 0]), 0.5)]:
        energy, forces = jaxdih.energy_and_forces(potential, COLLINEAR, ONE_DIHEDRAL)
        assert energy == expected
        assert not forces.any()
    for atoms in DEGENERATE:
        assert jaxdih.angles(atoms, ONE_DIHEDRAL)[0] == np.pi / 2


@pytest.mark.parametrize("name", ["table/cut", "class2"])
def test_degenerate_dihedrals_are_finite_and_leave_others_alone(name):
    topology, sound = jaxdih.Topology([[0, 1, 2, 3], [4, 5, 6, 7]]), four_atoms(50, 110, 130)

    @jax.jit
    def derivatives(atoms):
        def forces(positions):
            return jaxdih.energy_and_forces(POTENTIALS[name], positions, topology)

        positions = jnp.concatenate([atoms, sound])
        (energy, force), pull_back = jax.vjp(forces, positions)
        return energy, force, pull_back((1.0, jnp.sin(jnp.arange(24.0)).reshape(8, 3)))[0]

    _, expected_forces, expected_second = derivatives(sound)
    for atoms in [*DEGENERATE, sound * np.nan]:
        energy, forces, second = derivatives(atoms)
        for values in (energy, forces[:4], second[:4]):
            assert np.isfinite(values).all() if np.isfinite(atoms).all() else np.isnan(values).all()
        np.testing.assert_array_equal(forces[4:], expected_forces[4:])
        np.testing.assert_array_equal(second[4:], expected_second[4:])
