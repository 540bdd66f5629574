import numpy as np
import pytest
from jaxdih.fitting.data.batches import Data
from jaxdih.fitting.data.observations import observe
from jaxdih.fitting.search.harmonics import Harmonics, resolved
from jaxdih.fitting.search.landscape import Landscape
from jaxdih.fitting.search.population import search
from jaxdih.fitting.search.terms import Form

import jaxdih
from jaxdih import fitting
from tests.support.models import PHI, random_spherical, scattered, spherical, surface


def searched(angles, energies, count, seed=0):
    """Run the search alone, which spares compiling a potential for each set of multiplicities."""
    scan = Data(observe(surface(angles, energies)))
    data = Harmonics.of(scan, scan.types, resolved(angles, (6, 3, 3)))
    terms, _ = search(data, count, Form(), np.random.default_rng(seed), lambda *_: None)
    landscape = Landscape(data.squared_error(), data.shape, data.observations, Form())
    return terms, np.sqrt(landscape.squared_error(terms))


def test_three_terms_are_recovered_and_hold_outside_the_data():
    rng = np.random.default_rng(0)
    truth, angles, stages = random_spherical(rng, 3), scattered(rng), set()
    scan = surface(angles, spherical(angles, *truth) + 100)
    result = fitting.fit(scan, "spherical", terms=3, progress=lambda stage, *_: stages.add(stage))
    elsewhere = scattered(rng, bond_angles=(0, 180))
    found = jaxdih.profile(result.potential, *elsewhere.T) + result.offset
    np.testing.assert_allclose(found, spherical(elsewhere, *truth) + 100, atol=1e-8)
    assert "searching 3 term(s)" in stages


@pytest.mark.parametrize("bond_angles", [(20, 160), (100, 120)])
def test_the_search_finds_random_potentials(bond_angles):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        angles = scattered(rng, bond_angles=bond_angles)
        energies = spherical(angles, *random_spherical(rng, 3))
        assert searched(angles, energies, 3)[1] < 1e-4 * energies.std()


def test_the_number_of_terms_is_chosen_despite_noise_and_reproducibly():
    rng = np.random.default_rng(1)
    truth, angles = random_spherical(rng, 2), scattered(rng)
    energies = spherical(angles, *truth) + rng.normal(0, 0.1, len(angles))
    terms, rms = searched(angles, energies, None)
    assert sorted(terms.multipliers.tolist()) == sorted(truth[1].tolist())
    assert rms == pytest.approx(0.1, rel=0.1)
    first, second = (searched(angles, energies, 1, seed=5)[0] for _ in range(2))
    np.testing.assert_array_equal(first.factors, second.factors)


def test_multiplicities_that_a_coarse_grid_cannot_tell_apart_stay_low():
    grid = np.meshgrid(np.arange(0, 361, 60), [100, 110, 120], [105])
    assert resolved(np.radians(np.reshape(grid, (3, -1)).T), (6, 3, 3)) == (3, 1, 0)


def test_a_scan_over_phi_alone_leaves_the_bond_angles_neutral():
    result = fitting.fit(fitting.Scan(PHI, 5 - 2 * np.cos(3 * (PHI - 0.2))), "spherical")
    numbers = [float(word) for word in result.commands.split()[4:]]
    np.testing.assert_allclose(numbers, [1, 2, 3, np.degrees(0.2), 1, 0, 0, 2, 0, 0, 2], atol=1e-9)
    assert result.offset == pytest.approx(3)


@pytest.mark.slow
def test_undetermined_coefficients_fail_a_fit_only_if_they_change_the_surface():
    # Two terms with one factor in phi, whose other factors can be mixed in any proportion.
    shift = np.array([[[0.3, 0.2, 1.0], [0.3, 1.5, 2.5]]])
    start = jaxdih.Spherical([[1.0, 2.0]], 1, shift, [[[1, 0.5, 2], [1, 1.5, 0.2]]])
    angles = scattered(np.random.default_rng(0), 300)
    result = fitting.fit(surface(angles, jaxdih.profile(start, *angles.T)), start=start)
    assert result.undetermined and result.ok
    angles[:, 2] = 2
    with pytest.warns(jaxdih.InputWarning, match="undetermined"):
        fitting.fit(surface(angles, jaxdih.profile(start, *angles.T)), start=start)
