"""The engine's geometry, boxes, order of results and precision."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdih
from jaxdih.checks import analytic_forces
from tests.support.geometries import ONE_DIHEDRAL, chain, chain_quads, four_atoms
from tests.support.potentials import CORE, POTENTIALS

SPHERICAL = jaxdih.Spherical([[1.0], [2.0]], [[2, 1, 1]], [[0.3, 1.0, 2.0]], [[1.0, 0.5, -1.0]])
POSITIONS = chain(np.random.default_rng(0), 9)
TOPOLOGY = jaxdih.Topology(chain_quads(9), [0, 1, 1, 0, 1, 0])
WAVE = jaxdih.Fourier(1.0, 1, np.radians(30))


@pytest.mark.parametrize("phi", [-179.999, -135, -90, -22.5, -1e-7, 0, 22.6, 60, 90, 157.4, 180])
def test_angles_are_accurate_to_round_off(phi):
    found = jaxdih.angles(four_atoms(phi, 1e-3, 131), ONE_DIHEDRAL)
    np.testing.assert_allclose(np.ravel(found), np.radians([phi, 1e-3, 131]), rtol=1e-15, atol=0)


def test_a_mirror_negates_phi_and_reversal_keeps_it():
    atoms = four_atoms(40, 100, 120)
    mirrored = jaxdih.angles(atoms * [1, -1, 1], ONE_DIHEDRAL)
    backwards = jaxdih.angles(atoms[::-1], ONE_DIHEDRAL)
    np.testing.assert_allclose(np.degrees(mirrored).ravel(), [-40, 100, 120])
    np.testing.assert_allclose(np.degrees(backwards).ravel(), [40, 120, 100])


def test_a_dihedral_across_the_corner_of_the_box():
    wrapped = (four_atoms(60) + np.array([9.7, 9.5, 9.5])) % 10
    assert np.degrees(jaxdih.angles(wrapped, ONE_DIHEDRAL, 10.0)[0]) == pytest.approx([60])
    assert jaxdih.energy(WAVE, wrapped, ONE_DIHEDRAL, 10) == pytest.approx(1.86602540378, abs=1e-11)
    assert np.degrees(jaxdih.angles(wrapped, ONE_DIHEDRAL)[0]) == pytest.approx([-43.87], abs=0.01)


@pytest.mark.parametrize(
    "box",
    [
        [7.0, 8.0, 9.0],
        [7.0, 8.0, 0.0],
        [[7.0, 3.5, -2.0], [0, 8.0, 3.0], [0, 0, 9.0]],
        [[7.0, 3.0, -2.0], [1.0, 8.0, 3.0], [-2.0, 1.0, 9.0]],
        [[7.0, 0, -2.0], [1.0, 0, 3.0], [-2.0, 0, 9.0]],
        [[0, 3.0, 0], [0, 8.0, 0], [0, 1.0, 0]],
        np.zeros((3, 3)),
    ],
)
def test_moving_atoms_by_cell_vectors_changes_nothing(box):
    cell = np.diag(box) if np.ndim(box) == 1 else np.array(box)
    moved = POSITIONS + np.random.default_rng(1).integers(-3, 4, POSITIONS.shape) @ cell.T
    energy, forces = jaxdih.energy_and_forces(SPHERICAL, moved, TOPOLOGY, box)
    assert energy == pytest.approx(float(jaxdih.energy(SPHERICAL, POSITIONS, TOPOLOGY)), rel=1e-12)
    np.testing.assert_allclose(forces, analytic_forces(SPHERICAL, POSITIONS, TOPOLOGY), atol=1e-10)


def test_an_open_direction_does_not_wrap():
    stretched = four_atoms(60) * [1, 1, 50]
    assert jaxdih.angles(stretched, ONE_DIHEDRAL, [4, 4, 0])[0] == pytest.approx([np.pi / 3])


def test_each_bond_takes_its_own_nearest_image():
    atoms = np.array([[0, 0, 1], [0, 0, 0], [3, 3, 0], [6, 3, 1]])  # D14, and integer positions
    energy = jaxdih.energy(jaxdih.Harmonic(1, 1, 1), atoms, ONE_DIHEDRAL, 10)
    assert energy == pytest.approx(1.426401433, abs=1e-9)


def tangle(rng, atoms, count):
    """Return dihedrals that share atoms and bonds unevenly, with duplicates and unused atoms."""
    hubs = np.array([rng.choice(atoms // 2, 4, replace=False) for _ in range(count // 4)])
    fans = np.column_stack(
        [hubs[:40, :3].repeat(30, axis=0), rng.integers(atoms // 2, atoms, 1200)]
    )
    quads = np.concatenate([hubs, hubs[:50], fans, chain_quads(count) % atoms])
    return rng.permutation(quads)[:count]


@pytest.mark.parametrize(("atoms", "count", "n_types"), [(9000, 40000, 3), (90000, 5000, 1000)])
def test_any_topology_gives_results_in_the_order_listed(atoms, count, n_types):
    rng = np.random.default_rng(2)
    positions, quads = rng.normal(size=(atoms + 5, 3)), tangle(rng, atoms, count)
    topology = jaxdih.Topology(quads, rng.integers(0, n_types, count))
    potential = jaxdih.CosineShiftExp(*rng.normal(size=(3, n_types)))
    arguments = potential, positions, topology

    b1, b2, b3 = np.moveaxis(np.diff(positions[quads], axis=1), 1, 0)
    m, n = np.cross(b1, b2), np.cross(b2, b3)
    phi = np.arctan2(np.linalg.norm(b2, axis=1) * np.vecdot(b1, n), np.vecdot(m, n))
    u_min, theta0, a = (leaf[topology.types] for leaf in jax.tree.leaves(potential))
    energies = -u_min * np.expm1(a * (1 + np.cos(phi - theta0)) / 2) / np.expm1(a)
    shares = np.bincount(quads.ravel(), energies.repeat(4) / 4, len(positions))

    np.testing.assert_allclose(jaxdih.angles(positions, topology)[0], phi, atol=1e-12)
    np.testing.assert_allclose(jaxdih.dihedral_energies(*arguments), energies, atol=1e-12)
    np.testing.assert_allclose(jaxdih.atom_energies(*arguments), shares, atol=1e-12)
    energy, forces = jaxdih.energy_and_forces(*arguments)
    assert energy == pytest.approx(energies.sum(), rel=1e-12)
    np.testing.assert_allclose(forces, analytic_forces(*arguments), rtol=1e-10, atol=1e-10)
    motion = rng.normal(size=positions.shape)
    change = jax.jvp(lambda x: jaxdih.energy(potential, x, topology), (positions,), (motion,))[1]
    assert change == pytest.approx(-np.vdot(forces, motion), rel=1e-10)


@pytest.mark.parametrize("atoms", [0, 5])
def test_an_empty_topology(atoms):
    arguments = SPHERICAL, np.ones((atoms, 3)), jaxdih.Topology([]), 10.0
    energy, forces = jaxdih.energy_and_forces(*arguments)
    assert energy == 0
    np.testing.assert_array_equal(forces, np.zeros((atoms, 3)), strict=True)
    np.testing.assert_array_equal(jaxdih.virial(*arguments), np.zeros((3, 3)))
    np.testing.assert_array_equal(jaxdih.atom_energies(*arguments), np.zeros(atoms), strict=True)
    assert jaxdih.angles(*arguments[1:])[0].shape == (0,)


def test_vmap_over_frames_boxes_and_potentials():
    frames = np.stack([POSITIONS, POSITIONS[::-1] * 1.1])
    potentials = [SPHERICAL, jax.tree.map(lambda leaf: leaf * 0.7, SPHERICAL)]
    stack, boxes = jax.tree.map(lambda *leaves: np.stack(leaves), *potentials), np.array([4.0, 5.0])
    forces = jax.vmap(jaxdih.forces, (0, 0, None, 0))(
        stack, frames % boxes[:, None, None], TOPOLOGY, boxes
    )
    for found, potential, frame in zip(forces, potentials, frames, strict=True):
        np.testing.assert_allclose(found, analytic_forces(potential, frame, TOPOLOGY), atol=1e-11)


@pytest.mark.parametrize("name", CORE)
def test_float32_positions_give_float32_results(name):
    positions = POSITIONS.astype(np.float32)
    energy, forces = jaxdih.energy_and_forces(POTENTIALS[name], positions, TOPOLOGY, np.eye(3) * 20)
    assert energy.dtype == forces.dtype == np.float32
    expected = analytic_forces(POTENTIALS[name], positions, TOPOLOGY)
    np.testing.assert_allclose(forces, expected, atol=2e-5 * abs(expected).max())


def test_lengths_in_metres_do_not_underflow_float32():
    with jax.enable_x64(False):
        forces = jaxdih.forces(SPHERICAL, POSITIONS * 1e-10, TOPOLOGY, np.eye(3) * 2e-9)
    expected = analytic_forces(SPHERICAL, POSITIONS, TOPOLOGY) * 1e10
    assert forces.dtype == np.float32
    np.testing.assert_allclose(forces, expected, atol=2e-5 * abs(expected).max())


def test_strict_promotion_rules_are_kept():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        for name in CORE:
            shapes = jax.eval_shape(jaxdih.virial, POTENTIALS[name], POSITIONS, TOPOLOGY, np.eye(3))
            assert shapes.shape == (3, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"positions": POSITIONS[:8]}, "uses atom 8, but positions has 8"),
        ({"positions": POSITIONS[None]}, r"shape \(1, 9, 3\).*vmap"),
        ({"positions": POSITIONS + 0j}, "real numbers"),
        ({"potential": WAVE}, "uses type 1, but the potential has 1"),
        ({"potential": "opls"}, "potential is a str"),
        ({"topology": chain_quads(9)}, r"jaxdih.Topology\(quads"),
        ({"box": [1.0, 2.0]}, r"box has shape \(2,\)"),
        ({"box": [5, -5, 5]}, r"box\[1\] is -5"),
        ({"box": [5, np.inf, 5]}, r"box\[1\] is inf"),
        ({"box": np.ones((3, 3))}, "not independent"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    arguments = {"potential": SPHERICAL, "positions": POSITIONS, "topology": TOPOLOGY} | change
    with pytest.raises(jaxdih.InputError, match=message):
        jaxdih.energy(**arguments)


def test_an_atom_out_of_range_is_refused_under_jit_too():
    with pytest.raises(jaxdih.InputError, match="uses atom 8"):
        jax.jit(jaxdih.forces)(SPHERICAL, jnp.zeros((8, 3)), TOPOLOGY)
