import numpy as np
import pytest

import jaxdih
from jaxdih import InputWarning, fitting
from tests.support.models import PHI, scattered

FINE = np.linspace(-np.pi, np.pi, 720, endpoint=False)


def curve(phi):
    return 2 * np.cos(phi - 0.5) + np.cos(3 * phi)


def slope(phi):
    return -2 * np.sin(phi - 0.5) - 3 * np.sin(3 * phi)


def error(result, where=FINE):
    return np.asarray(jaxdih.profile(result.potential, where)) + result.offset - curve(where)


def test_exact_points_are_interpolated():
    result = fitting.fit(fitting.Scan(PHI, curve(PHI)), "table")
    assert result.max_error < 1e-6 and abs(error(result)).max() < 1e-3
    assert result.potential.energies.shape == (1, 72) and result.potential.energies.min() == 0
    assert not result.undetermined


def test_a_coarse_scan_of_a_rotor_is_not_taken_for_noise():
    phi = np.radians(np.arange(0, 360, 30))
    assert fitting.fit(fitting.Scan(phi, np.cos(3 * phi)), "table").max_error < 1e-6
    phi = np.radians(np.arange(0, 360, 40))
    with pytest.warns(jaxdih.InputWarning, match="predicts held-out points badly"):
        fitting.fit(fitting.Scan(phi, np.cos(3 * phi)), "table", smoothing=1e-9)


def test_a_large_table_has_the_same_held_out_error_by_iteration(monkeypatch):
    scan = fitting.Scan(PHI, curve(PHI) + np.random.default_rng(0).normal(0, 0.05, len(PHI)))
    direct = fitting.fit(scan, "table").held_out_rmse
    monkeypatch.setattr("jaxdih.fitting.report.errors._MOST_REFACTORED", 0)
    assert fitting.fit(scan, "table").held_out_rmse == pytest.approx(direct, rel=0.01)


def test_noise_is_smoothed_about_as_well_as_it_can_be():
    phi = np.tile(PHI, 5)
    scan = fitting.Scan(phi, curve(phi) + np.random.default_rng(0).normal(0, 0.25, len(phi)))
    chosen = fitting.fit(scan, "table")
    rough, smooth = (fitting.fit(scan, "table", smoothing=chosen.smoothing * f) for f in (1e-3, 20))
    assert error(chosen).std() < min(0.1, error(rough).std(), error(smooth).std())


@pytest.mark.filterwarnings("ignore:The fit predicts held-out points badly")
def test_torques_pin_down_what_few_energies_cannot():
    phi = np.radians(np.arange(0, 360, 45))
    result = fitting.fit(fitting.Scan(phi, curve(phi), torques=-slope(phi)), "table")
    assert abs(error(result)).max() < 0.1  # a spline through the energies alone misses by 0.3
    assert result.force_rmse < 1e-5


def test_a_start_keeps_its_shape_where_there_are_no_data_and_loses_its_force_column():
    grid = np.radians(np.arange(0, 360, 5))
    start = jaxdih.Table(curve(grid), torques=-slope(grid))
    with pytest.warns(InputWarning, match="skip 185 degrees of phi after 175"):
        result = fitting.fit(fitting.Scan(grid[:36], curve(grid[:36]) + 4), start=start)
    assert abs(error(result) - 4).max() < 1e-4
    assert result.potential.torques is None


def test_table_cut_fits_the_table_under_the_cutoff():
    angles = scattered(np.random.default_rng(0), bond_angles=(100, 179))
    fade = 1 - (np.maximum(np.degrees(angles[:, 1:]) - 140, 0) / 40) ** 2
    energies = fade.prod(axis=1) * curve(angles[:, 0]) - 5
    scan = fitting.Scan(angles[:, 0], energies, theta1=angles[:, 1], theta2=angles[:, 2])
    result = fitting.fit(scan, "table/cut", cutoff=np.radians([140, 180]))
    assert result.offset == pytest.approx(-5, abs=1e-4)
    assert abs(error(result) + 5).max() < 1e-4


def test_boltzmann_inversion_recovers_the_potential():
    density = np.exp(-curve(FINE) / 1.5)
    rng = np.random.default_rng(0)
    angles = rng.choice(FINE, (1000, 200), p=density / density.sum())
    angles += rng.uniform(-0.5, 0.5, angles.shape) * (FINE[1] - FINE[0])
    assert error(fitting.fit(fitting.boltzmann_inversion(angles, kT=1.5), "table")).std() < 0.04


def test_empty_bins_become_a_finite_barrier():
    angles = np.random.default_rng(0).vonmises(1.0, 12, 20_000)
    result = fitting.fit(fitting.boltzmann_inversion(angles, kT=1), "table")
    energies = np.asarray(jaxdih.profile(result.potential, FINE))
    true = 12 * (1 - np.cos(FINE - 1))
    assert abs(energies - true)[true < 3].max() < 0.15
    assert energies[true > 10].min() > 7 and energies.max() < 12
    assert "bins are empty" in str(result)


def test_weighted_samples_count_by_their_weight():
    scan = fitting.boltzmann_inversion(FINE.repeat(200) + 1e-9, kT=2, bins=720)
    assert np.ptp(scan.energies) == 0
    weights = np.exp(-curve(FINE) / 2).repeat(200)
    scan = fitting.boltzmann_inversion(FINE.repeat(200) + 1e-9, kT=2, bins=720, weights=weights)
    assert np.ptp(scan.energies - curve(FINE)) < 0.06  # the half count in a bin of 20


def test_table_cut_fades_over_the_last_30_degrees_by_default():
    found = fitting.fit(fitting.Scan(PHI, curve(PHI)), "table/cut").potential
    assert np.degrees([found.angle1[0], found.angle2[0]]) == pytest.approx([150, 180])
