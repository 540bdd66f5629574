"""`energy_fn` inside real JAX-MD."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate

import jaxdih
from tests.support import lammps_oracle
from tests.support.geometries import ONE_DIHEDRAL, chain, chain_quads, four_atoms
from tests.support.potentials import POTENTIALS, SPHERICAL_EXAMPLE, examples

POSITIONS = chain(np.random.default_rng(0), 6)  # three dihedrals, as many as a box has rows
TOPOLOGY = jaxdih.Topology(chain_quads(6), [0, 1, 0])
WELL = POTENTIALS["cosine/shift/exp"]
BOX = np.array([[6.0, 1.5, -1.0], [0, 7.0, 2.0], [0, 0, 8.0]])
KEY = jax.random.PRNGKey(0)


@pytest.fixture(scope="module")
def md():
    import jax_md  # slow, so only the process that runs these tests imports it

    return jax_md


def with_springs(displacement, dihedrals):
    """Add bonds, and 1-3 springs that keep the bond angles from going straight."""

    def energy(positions, *, potential=None, **kwargs):
        def springs(gap, length):
            vectors = jax.vmap(lambda a, b: displacement(a, b, **kwargs))(
                positions[gap:], positions[:-gap]
            )
            return 50 * jnp.sum((jnp.linalg.norm(vectors, axis=-1) - length) ** 2)

        own = dihedrals(positions, potential=potential, **kwargs)
        return own + springs(1, 1.0) + springs(2, np.sqrt(2))

    return energy


def run(step, state, steps, observe=lambda state: None):
    return jax.lax.scan(lambda state, _: (step(state), observe(state)), state, length=steps)


@pytest.mark.slow
def test_jaxdih_does_not_import_jax_md():
    code = "import jaxdih, sys; jaxdih.energy_fn; sys.exit('jax_md' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_periodic_dihedral_under_jit_grad_and_vmap(md):
    displacement, _ = md.space.periodic(10.0)
    energy = jaxdih.energy_fn(displacement, jaxdih.Fourier(1, 1, np.pi / 6), ONE_DIHEDRAL)
    wrapped = (four_atoms(60) + np.array([9.7, 9.5, 9.5])) % 10
    energies, gradients = jax.jit(jax.vmap(jax.value_and_grad(energy)))(np.stack([wrapped] * 2))
    np.testing.assert_allclose(energies, 1.86602540378, atol=1e-11)
    np.testing.assert_allclose(-gradients[0, 3], [-0.433012701892, 0.25, 0], atol=1e-11)
    np.testing.assert_allclose(gradients.sum(axis=1), 0, atol=1e-14)
    assert energy(wrapped, box=None, neighbor=None, kT=1.0) == pytest.approx(1.86602540378)
    with pytest.raises(md.space.UnexpectedBoxException):
        energy(wrapped, box=10.0)


def test_forces_and_stress_in_a_fractional_triclinic_box(md):
    displacement, _ = md.space.periodic_general(2 * BOX)  # the keyword must win
    potential, fractions = POTENTIALS["class2"], POSITIONS @ np.linalg.inv(BOX).T % 1
    energy = jaxdih.energy_fn(displacement, potential, TOPOLOGY)
    forces = jax.jit(md.quantity.force(energy))(fractions, box=BOX)
    np.testing.assert_allclose(forces, jaxdih.forces(potential, POSITIONS, TOPOLOGY), atol=1e-11)
    stress = jax.jit(md.quantity.stress, static_argnums=0)(energy, fractions, BOX)
    virial = jaxdih.virial(potential, POSITIONS, TOPOLOGY)
    np.testing.assert_allclose(stress * np.linalg.det(BOX), virial, atol=1e-10)
    np.testing.assert_allclose(virial, POSITIONS.T @ forces, atol=1e-11)


def test_nve_conserves_energy_to_second_order(md):
    displacement, shift = md.space.free()
    energy = with_springs(displacement, jaxdih.energy_fn(displacement, WELL, ONE_DIHEDRAL))
    start, step = md.simulate.nve(energy, shift, 2.0**-8)
    state = start(KEY, jnp.asarray(four_atoms(50)), kT=0.3)

    def total(state):
        return energy(state.position) + md.quantity.kinetic_energy(momentum=state.momentum)

    @jax.jit
    def totals(dt):
        return run(lambda state: step(state, dt=dt), state, 2048, total)[1]

    errors = [np.std(totals(2.0**-power)[: 2 ** (power + 1)]) for power in (8, 9, 10)]
    assert errors[0] < 1e-3
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.02)


@pytest.mark.slow
@pytest.mark.optimised
def test_langevin_sampling_gives_the_boltzmann_distribution(md):
    displacement, shift = md.space.free()
    kT, phi = 0.7, np.linspace(-np.pi, np.pi, 12 * 50 + 1)
    well = jaxdih.CosineShiftExp(1.5, 1.0, 2.0)
    energy = with_springs(displacement, jaxdih.energy_fn(displacement, well, ONE_DIHEDRAL))
    start, step = md.simulate.nvt_langevin(energy, shift, 2.0**-6, kT, gamma=1.0)

    def sample(key):
        state = start(key, jnp.asarray(four_atoms(0)))
        return run(step, state, 6000, lambda state: state.position)[1][2000::200]

    frames = jax.jit(jax.vmap(sample))(jax.random.split(KEY, 500)).reshape(-1, 4, 3)
    angles = jax.vmap(jaxdih.angles, (0, None))(frames, ONE_DIHEDRAL)[0]
    counts = np.histogram(angles, phi[::50])[0]
    weights = np.exp(1.5 * np.expm1(1 + np.cos(phi - 1)) / np.expm1(2) / kT)
    shares = np.diff(scipy.integrate.cumulative_trapezoid(weights, initial=0)[::50])
    expected = shares / shares.sum() * counts.sum()
    # 11 degrees of freedom; an error of 10% in the well's depth would add about 55.
    assert np.sum((counts - expected) ** 2 / expected) < 35


def test_fire_finds_the_minimum_of_the_spherical_example(md):
    displacement, shift = md.space.free()
    energy = jaxdih.energy_fn(displacement, SPHERICAL_EXAMPLE, ONE_DIHEDRAL)
    start, step = md.minimize.fire_descent(energy, shift, dt_start=0.002, dt_max=0.02)
    state, _ = run(step, start(jnp.asarray(four_atoms(40, 100, 80))), 1000)
    found = np.degrees(jaxdih.angles(state.position, ONE_DIHEDRAL)).ravel()
    np.testing.assert_allclose(found, [93.9, 74.4, 48.1], atol=1e-6)


def test_npt_runs_as_it_does_with_a_textbook_energy(md):
    box = jnp.eye(3) * 6.0
    displacement, shift = md.space.periodic_general(box)

    def textbook(positions, potential=None, **kwargs):
        b1, b2, b3 = (displacement(positions[i + 1], positions[i], **kwargs) for i in range(3))
        m, n = jnp.cross(b1, b2), jnp.cross(b2, b3)
        return 1 + jnp.cos(jnp.arctan2(jnp.linalg.norm(b2) * b1 @ n, m @ n) - 0.5)

    def final(dihedrals):
        energy = with_springs(displacement, dihedrals)
        start, step = md.simulate.npt_nose_hoover(energy, shift, 2.0**-9, pressure=0.01, kT=0.3)
        return run(step, jax.jit(start)(KEY, jnp.asarray(four_atoms(50) / 6 % 1), box), 500)[0]

    state = final(jaxdih.energy_fn(displacement, jaxdih.Fourier(1, 1, 0.5), ONE_DIHEDRAL))
    expected = final(textbook)
    assert abs(md.simulate.npt_box(state)[0, 0] - 6) > 0.05
    np.testing.assert_allclose(md.simulate.npt_box(state), md.simulate.npt_box(expected), atol=1e-9)
    np.testing.assert_allclose(state.position, expected.position, atol=1e-9)


@pytest.mark.lammps
def test_an_nve_trajectory_follows_lammps(md):
    dt, steps, positions = 2.0**-9, 800, POSITIONS % 8
    # The reference's own `run 0` follows this run, so it reports the end of the trajectory.
    commands = examples()[0]["cosine/shift/exp"][1]
    commands += f"\ncomm_modify cutoff 4\nneigh_modify delay 0 every 1 check no\ntimestep {dt}"
    commands += f"\nfix md all nve\nrun {steps}"
    expected = lammps_oracle.evaluate(
        positions, TOPOLOGY.quads, TOPOLOGY.types + 1, commands, [8, 8, 8], units="lj"
    )
    displacement, shift = md.space.periodic(8.0)
    energy = jaxdih.energy_fn(displacement, WELL, TOPOLOGY)
    start, step = md.simulate.nve(energy, shift, dt)
    state, _ = run(step, start(KEY, jnp.asarray(positions), kT=0.0), steps)
    assert abs(energy(positions) - expected.energy) > 0.1
    assert energy(state.position) == pytest.approx(expected.energy, abs=1e-11)
    np.testing.assert_allclose(state.force, expected.forces, atol=1e-10)


def test_a_loss_is_differentiated_through_a_simulation(md):
    displacement, shift = md.space.free()
    energy = with_springs(displacement, jaxdih.energy_fn(displacement, WELL, ONE_DIHEDRAL))
    start, step = md.simulate.nve(energy, shift, 2.0**-7)

    @jax.jit
    @jax.value_and_grad
    def loss(depth):
        potential = jaxdih.CosineShiftExp(depth, 0.0, 1.0)
        state = start(KEY, jnp.asarray(four_atoms(50)), kT=0.1, potential=potential)
        state, _ = run(lambda state: step(state, potential=potential), state, 100)
        return jaxdih.angles(state.position, ONE_DIHEDRAL)[0][0]

    expected = float(loss(2.00001)[0] - loss(1.99999)[0]) / 2e-5
    assert abs(expected) > 0.01
    assert loss(2.0)[1] == pytest.approx(expected, rel=1e-7)


def test_a_topology_replaces_the_first_and_unknown_keywords_are_refused():
    def displacement(a, b, stretch=1.0, **_):
        return (a - b) * np.array([1, 1, stretch])

    positions, other = np.random.default_rng(0).normal(size=(5, 3)), jaxdih.Topology([[1, 2, 3, 4]])
    energy = jaxdih.energy_fn(displacement, WELL, ONE_DIHEDRAL)
    found = energy(positions, topology=other, stretch=2.0, neighbor=None, t=0.5, spin=1.0)
    assert found == pytest.approx(float(jaxdih.energy(WELL, positions * [1, 1, 2], other)))
    for keyword in ("potentail", "topolgy", "Box"):
        with pytest.raises(jaxdih.InputError, match=f"no keyword {keyword}"):
            energy(positions, **{keyword: None})
