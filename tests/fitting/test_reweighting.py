import jax
import numpy as np
import optax
import pytest

import jaxdih
from jaxdih import InputError, InputWarning, fitting
from tests.support.geometries import ONE_DIHEDRAL, four_atoms

# Evenly spaced angles are a perfect sample of a flat potential, so averages are integrals.
DEGREES = np.arange(-179.75, 180, 0.5)
PHI, KT = np.radians(DEGREES), 0.6
FLAT = jaxdih.Table(np.zeros(12))


@pytest.fixture(scope="module")
def ensemble():
    return fitting.Ensemble([four_atoms(phi) for phi in DEGREES], ONE_DIHEDRAL, FLAT, kT=KT)


def cosine(k):
    return jaxdih.Harmonic(k, -1, 1)


def test_averages_and_the_effective_size_are_those_of_a_von_mises_distribution(ensemble):
    from scipy.special import i0, i1

    kappa = 1.2 / KT
    mean = i1(kappa) / i0(kappa)
    assert ensemble.average(cosine(1.2), np.cos(PHI)) == pytest.approx(mean)
    assert ensemble.effective_fraction(cosine(1.2)) == pytest.approx(i0(kappa) ** 2 / i0(2 * kappa))
    gradient = jax.jit(jax.grad(ensemble.loss))(cosine(1.2), np.cos(PHI), 0.1)
    assert gradient.k[0] == pytest.approx(2 * (mean - 0.1) * (1 - mean / kappa - mean**2) / KT)


def test_the_reference_has_equal_weights():
    positions = [four_atoms(phi) for phi in DEGREES]
    ensemble = fitting.Ensemble(positions, ONE_DIHEDRAL, cosine(5), kT=KT, box=10)
    np.testing.assert_allclose(ensemble.weights(cosine(5)), 1 / len(PHI))


def test_a_table_learns_a_distribution(ensemble):
    truth = jaxdih.Table(0.4 * np.cos(np.arange(12) * np.pi / 3 - 1))
    density = np.exp(-jaxdih.profile(truth, PHI) / KT).reshape(36, -1).mean(axis=1)
    target = density / density.mean() / (2 * np.pi)
    table = ensemble.train(FLAT, ensemble.histograms(), target, optimizer=optax.adam(0.03))
    assert np.ptp(table.energies - truth.energies) < 1e-3


def test_training_stops_before_the_frames_become_too_few(ensemble):
    table = ensemble.train(FLAT, np.cos(PHI), 0.99, optimizer=optax.adam(0.01), min_fraction=0.7)
    assert 0.7 <= ensemble.effective_fraction(table) < 0.73
    with pytest.raises(InputError, match="sample with this potential first"):
        ensemble.train(table, np.cos(PHI), 0.99, optimizer=optax.adam(0.01), min_fraction=0.9)


def test_an_unreliable_average_is_pointed_out(ensemble):
    with pytest.warns(InputWarning, match="of 720 frames count"):
        ensemble.average(cosine(50), np.cos(PHI))


def test_shapes_are_checked(ensemble):
    with pytest.raises(InputError, match="leading axis for the 720 frames"):
        ensemble.average(FLAT, np.ones(3))
    with pytest.raises(InputError, match=r"give it shape \(36,\)"):
        ensemble.loss(FLAT, ensemble.histograms(), np.ones((36, 1)))
    with pytest.raises(InputError, match="name one that the topology has"):
        ensemble.histograms(type=1)


def test_an_ensemble_is_built_and_differentiated_under_jit(ensemble):
    # The frames are data, although the reference is the very potential that is differentiated.
    @jax.jit
    @jax.grad
    def slope(potential, positions, topology, kT, box):
        own = fitting.Ensemble(positions, topology, potential, kT=kT, box=box)
        return own.average(potential, own.histograms(4, type=0))[1]

    padded = jaxdih.Topology.padded([[0, 1, 2, 3], [0, 0, 0, 0]], mask=[True, False])
    # d<A>/dK = -cov(A, dE/dK) / kT, where dE/dK = 1 - cos(phi) and A is the density in a quadrant.
    for topology in (ONE_DIHEDRAL, padded):
        found = slope(cosine(0.0), ensemble.positions, topology, KT, 10.0)
        assert found.k[0] == pytest.approx(1 / np.pi**2 / KT, rel=1e-5)


def test_replicas_are_pooled_and_vmap_keeps_them_apart(ensemble):
    positions, observable = ensemble.positions.reshape(3, 240, 4, 3), np.cos(PHI).reshape(3, 240)
    boxes = np.broadcast_to(10 * np.eye(3), (3, 240, 3, 3))
    replicas = fitting.Ensemble(positions, ONE_DIHEDRAL, FLAT, kT=KT, box=boxes)
    factors = np.exp(1.2 * observable / KT)
    np.testing.assert_allclose(replicas.weights(cosine(1.2)), factors / factors.sum())
    average = jax.jit(fitting.Ensemble.average)(replicas, cosine(1.2), observable)
    assert average == pytest.approx(np.average(observable, weights=factors))
    counts = [np.histogram([phi], 6, (-np.pi, np.pi), density=True)[0] for phi in PHI]
    np.testing.assert_allclose(replicas.histograms(6), np.reshape(counts, (3, 240, 6)))
    with pytest.raises(InputError, match="axes for the 3 replicas of 240 frames"):
        replicas.average(FLAT, np.ones(3))

    stack = jax.vmap(lambda own: fitting.Ensemble(own, ONE_DIHEDRAL, FLAT, kT=KT))(positions)
    each = jax.vmap(lambda own, values: own.average(cosine(1.2), values))(stack, observable)
    np.testing.assert_allclose(each, np.average(observable, axis=1, weights=factors))
    with pytest.raises(InputError, match=r"under jax\.vmap"):
        stack.weights(FLAT)
