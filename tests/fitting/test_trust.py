"""The prior, several data sets, and the forms that a fit can be held to."""

import dataclasses
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxdih
from jaxdih import InputError, InputWarning, fitting
from tests.support import lammps_oracle
from tests.support.marks import slow_except
from tests.support.models import CHAIN, PHI, chains, evaluate, opls, scattered, surface, well

EXAMPLES = Path(__file__).parents[2] / "examples"
COSINES = np.cos(np.multiply.outer(PHI, [1, 2, 3, 4]))


def curve(potential, type=0):
    values = np.asarray(jaxdih.profile(potential, PHI, type=type))
    return values - values.mean()


def test_the_prior_is_ridge_regression_on_the_amplitudes():
    rng, width, phi = np.random.default_rng(0), 0.2, PHI[:14]
    old = np.array([1.0, -2, 3, 0.5])
    energies = opls(phi, old + 1) + rng.normal(0, 0.3, len(phi))
    found = fitting.fit(fitting.Scan(phi, energies), start=jaxdih.Opls(old), prior=width)

    design = COSINES[:14] - COSINES[:14].mean(axis=0)
    missing = energies - opls(phi, old)
    missing -= missing.mean()
    noise = np.linalg.lstsq(design, missing)[1][0] / (len(phi) - 5)
    change = np.linalg.solve(design.T @ design + noise / width**2 * np.eye(4), design.T @ missing)
    np.testing.assert_allclose(found.potential.k[0], old + 2 * change * [1, -1, 1, -1], atol=1e-8)


STARTS = {
    "opls": jaxdih.Opls([1, 0, 1, 0]),
    "well": jaxdih.CosineShiftExp(2, 0.5, 1),
    "table": jaxdih.Table(np.cos(np.radians(np.arange(0, 360, 15)))),
    "spherical": jaxdih.Spherical(1, [[[1, 0, 0]]], 0.3, [[[1, 2, 2]]]),
}


@pytest.mark.parametrize("name", slow_except(STARTS, "well"))
@pytest.mark.filterwarnings("ignore:The fit is poor")
def test_a_narrow_prior_holds_any_style_and_a_wide_one_does_not(name):
    start = STARTS[name]
    scan = fitting.Scan(PHI, 2 * curve(start), theta1=2, theta2=2)
    narrow, wide = (fitting.fit(scan, start=start, prior=width).potential for width in (1e-4, 100))
    np.testing.assert_allclose(curve(narrow), curve(start), atol=1e-3)
    np.testing.assert_allclose(curve(wide), 2 * curve(start), atol=1e-2)


DCE = jaxdih.read_lammps(EXAMPLES / "dce.in")
DCE_SCAN = jaxdih.read_frames(EXAMPLES / "dce_scan.xyz")


def test_the_types_about_one_bond_do_not_cancel_by_default():
    frames = fitting.Frames(DCE_SCAN, DCE.topology)
    assert frames.energy_unit == "kcal/mol"
    with pytest.warns(InputWarning, match="cancel each other.*narrow the prior"):
        wild = fitting.fit(frames, "opls", prior=1e7)
    assert abs(wild.potential.k).max() == pytest.approx(23.8, abs=0.1)
    result = fitting.fit(frames, "opls")
    assert abs(result.potential.k).max() < 2 and result.rmse < 0.005
    assert result.ok and f"prior of width {result.prior:g}" in str(result)
    again = fitting.fit(frames, "opls", prior=result.prior)
    np.testing.assert_allclose(again.potential.k, result.potential.k, atol=1e-6)


def test_one_curve_for_a_whole_molecule_fails_a_check_unless_it_is_wanted():
    scan = fitting.read_scan(EXAMPLES / "dce_scan.xyz")
    with pytest.warns(InputWarning, match=r"has 9 dihedrals.*fitting\.refit.*one_curve=True"):
        assert not fitting.fit(scan, "opls").ok
    assert fitting.fit(scan, "opls", one_curve=True).ok


def test_frames_of_a_file_cannot_be_relabelled_with_another_unit():
    with pytest.raises(InputError, match=r"is eV, but the frames were read in kcal/mol.*to_unit"):
        fitting.Frames(DCE_SCAN, DCE.topology, energy_unit="eV")
    own = DCE_SCAN.energies * 4.184
    assert fitting.Frames(DCE_SCAN, DCE.topology, energies=own).energy_unit is None
    labelled = fitting.Frames(DCE_SCAN, DCE.topology, energies=own, energy_unit="kJ/mol")
    assert labelled.energy_unit == "kJ/mol"


@pytest.mark.filterwarnings("ignore:The fitted coefficients cancel")
@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-8), (1e-3, 0.05)])
def test_amplitudes_that_do_cancel_are_kept_where_the_data_determine_them(noise, tolerance):
    rng = np.random.default_rng(0)
    truth = jaxdih.Opls([[5, 0, 1, 0], [5, 0, 0.4, 0], [5, 0, 0.3, 0]])
    positions = np.tile(DCE_SCAN.positions, (4, 1, 1)) + rng.normal(0, 0.05, (96, 8, 3))
    energies = evaluate(truth, positions, DCE.topology)[0] + rng.normal(0, noise, 96)
    result = fitting.fit(fitting.Frames(positions, DCE.topology, energies=energies), "opls")
    np.testing.assert_allclose(result.potential.k, truth.k, atol=tolerance)


def test_one_well_of_a_rotor_does_not_determine_four_cosines():
    phi = np.radians(np.arange(70, 191, 10))
    scan = fitting.Scan(phi, opls(phi, [0, 0, 3.2, 0]) + 0.15 * np.cos(6 * phi))
    with pytest.warns(InputWarning, match="skip 140 degrees of phi after -70"):
        guess = fitting.fit(scan, "opls")
    assert not guess.ok and abs(guess.potential.k[0] - [0, 0, 3.2, 0]).max() > 1
    rotor = fitting.fit(scan, "opls", fixed=("K1", "K2", "K4"))
    assert rotor.ok and rotor.potential.k[0, 2] == pytest.approx(3.2, abs=0.05)


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_table_through_steps_of_30_degrees_is_good(samples, symmetric):
    scan = fitting.read_scan(samples / "mosdef-dihedral-fit" / "CT_CT_CT_CT.txt")
    kept = slice(0, 19 if symmetric else None, 3)
    coarse = fitting.Scan(scan.phi[kept], scan.energies[kept])
    result = fitting.fit(coarse, "table", symmetric=symmetric)
    found = np.asarray(jaxdih.profile(result.potential, scan.phi)) + result.offset
    assert result.ok and abs(found - scan.energies).max() < 0.15


@pytest.mark.filterwarnings("ignore:The data skip")
def test_a_scan_of_one_well_gets_no_hole_elsewhere():
    phi = np.radians(np.linspace(40, 80, 21))
    energies = opls(phi, [1.3, -0.05, 0.8, 0]) + np.random.default_rng(0).normal(0, 0.005, 21)
    with pytest.warns(InputWarning, match="blows up"):
        wild = fitting.fit(fitting.Scan(phi, energies), "opls", prior=1e7)
    result = fitting.fit(fitting.Scan(phi, energies), "opls")
    assert np.ptp(wild.energy_range) > 8 and np.ptp(result.energy_range) < 3
    assert result.rmse < 0.007


def test_a_stiff_well_is_not_softened():
    phi = np.radians(np.linspace(50, 70, 21))
    energies = 20 * (phi - np.pi / 3) ** 2 + np.random.default_rng(0).normal(0, 0.005, 21)
    result = fitting.fit(fitting.Scan(phi, energies), "quadratic")
    assert result.prior is None and result.potential.k[0] == pytest.approx(20, rel=0.02)


def test_data_sets_share_the_types_and_have_their_own_offsets_and_weights():
    rng = np.random.default_rng(0)
    first = opls(PHI, [1, 2, 3, 0]) + 100 + rng.normal(0, 0.05, 36)
    second = opls(PHI, [1.2, 2, 3, 0]) - 7 + rng.normal(0, 0.05, 36)
    scans = [fitting.Scan(PHI, first), fitting.Scan(PHI[::2], second[::2])]
    result = fitting.fit(scans, "opls", weights=[1, 9])

    shapes = opls(PHI, np.eye(4))
    design = np.block([[shapes, np.tile([1, 0], (36, 1))], [shapes[::2], np.tile([0, 1], (18, 1))]])
    values, roots = np.append(first, second[::2]), np.repeat([1, 3], [36, 18])
    expected = np.linalg.lstsq(design * roots[:, None], values * roots)[0]
    np.testing.assert_allclose([*result.potential.k[0], *result.offset], expected, atol=1e-9)
    errors = np.split(values - design @ expected, [36])
    assert [one.rmse for one in result.sets] == pytest.approx([np.std(e) for e in errors])
    assert "Data set 2: 18 points" in str(result)


def test_a_scan_and_frames_are_fitted_together():
    truth, positions = jaxdih.Opls([[1, -2, 3, 0.5], [0.3, 0, 1, 2]]), chains(2)
    frames = fitting.Frames(positions, CHAIN, forces=evaluate(truth, positions)[1])
    scan = fitting.Scan(PHI, opls(PHI, truth.k[1]) + 5)
    result = fitting.fit([frames, scan], "opls", type=1)
    np.testing.assert_allclose(result.potential.k, truth.k, atol=1e-9)
    assert result.offset == pytest.approx((0, 5))


def test_types_chooses_what_is_fitted():
    truth, positions = jaxdih.Opls([[1, -2, 3, 0.5], [0.3, 0, 1, 2]]), chains()
    frames = fitting.Frames(positions, CHAIN, energies=evaluate(truth, positions)[0])
    result = fitting.fit(frames, start=jaxdih.Opls([truth.k[0], np.zeros(4)]), types=[1])
    np.testing.assert_allclose(result.potential.k, truth.k, atol=1e-9)
    assert not result.standard_errors.k[0].any()
    with pytest.raises(InputError, match=r"counted from 0: 0.* 1"):
        fitting.fit(frames, start=truth, types=[2])


def test_fitting_some_types_leaves_the_energy_of_those_that_share_coefficients():
    def wave(k, phi, theta1, theta2, shared):
        return k * jnp.cos(phi - shared["phase"])

    start, truth = (jaxdih.Custom(wave, [1.0, k], shared={"phase": 0.3}) for k in (1.0, 2.0))
    energies = evaluate(truth, chains())[0] + np.random.default_rng(0).normal(0, 0.05, 12)
    found = fitting.fit(fitting.Frames(chains(), CHAIN, energies=energies), start=start, types=[1])
    np.testing.assert_array_equal(curve(found.potential, 0), curve(start, 0))
    assert found.potential.params[1] == pytest.approx(2, abs=0.05)


def test_data_sets_in_different_units_are_refused():
    scans = [fitting.Scan(PHI, np.cos(PHI), energy_unit=unit) for unit in ("eV", "kJ/mol")]
    with pytest.raises(InputError, match="in eV and kJ/mol"):
        fitting.fit(scans, "opls")


SYMMETRIC = ["fourier", "table", "spherical", "cosine/shift/exp", "helix", "charmm", "quadratic"]


@pytest.mark.parametrize("style", slow_except(SYMMETRIC, "fourier", "table"))
@pytest.mark.filterwarnings("ignore:The fit is poor")
def test_a_symmetric_fit_is_even_although_the_data_are_not(style):
    energies = well(PHI, 3, 0.3, 1) + 0.2 * np.sin(2 * PHI)
    result = fitting.fit(fitting.Scan(PHI, energies), style, symmetric=True)
    left, right = (jaxdih.profile(result.potential, sign * (PHI + 0.01)) for sign in (-1, 1))
    np.testing.assert_allclose(left, right, atol=1e-10)
    odd_part = (energies - np.roll(energies[::-1], 1)) / 2
    assert odd_part.std() <= result.rmse * (1 + 1e-9) < energies.std() / 2


def largest_force(potential, theta, directory):
    """Return that of real LAMMPS, with the first bond angle at `theta` degrees."""
    jaxdih.write_lammps(potential, directory / "fit.lmp")
    sin, cos = np.sin(np.radians(theta)), np.cos(np.radians(theta))
    positions = [[sin, 0, cos], [0, 0, 0], [0, 0, 1.45], [0.5, 0.8, 1.7]]
    found = lammps_oracle.evaluate(positions, [[0, 1, 2, 3]], [1], "include fit.lmp", cwd=directory)
    ours = jaxdih.energy(potential, np.array(positions), jaxdih.Topology([[0, 1, 2, 3]]))
    assert found.energy == pytest.approx(float(ours), abs=1e-8)
    return abs(found.forces).max()


@pytest.mark.lammps
@pytest.mark.slow
def test_a_regular_potential_has_bounded_forces_in_lammps(tmp_path):
    scan = fitting.read_scan(EXAMPLES / "hooh_surface.csv")
    regular, free = (fitting.fit(scan, "spherical", terms=4, regular=r) for r in (None, False))
    assert regular.rmse <= 0.28 and regular.energy_range[0] + regular.offset > -1
    assert regular.rmse < regular.held_out_rmse < 0.26 and len(regular.plot().axes) == 4
    assert "singular" in str(free) and "singular" not in str(regular)
    near, nearer = (largest_force(regular.potential, theta, tmp_path) for theta in (179, 179.9))
    assert nearer < 1.2 * near
    near, nearer = (largest_force(free.potential, theta, tmp_path) for theta in (179, 179.9))
    assert nearer > 5 * near


def test_a_regular_potential_is_recovered_and_stays_regular_from_a_start():
    angles = scattered(np.random.default_rng(0), 300)
    phi, theta1, theta2 = angles.T
    first = np.cos(np.pi - 0.4) - np.cos(theta1 - 0.4)
    energies = 2 * (0.5 - np.cos(2 * (phi - 0.3))) * first * (1 - np.cos(2 * theta2))
    result = fitting.fit(surface(angles, energies), "spherical", terms=1, regular=True)
    assert result.rmse < 1e-9
    start = dataclasses.replace(result.potential, offset=result.potential.offset + 0.2)
    assert fitting.fit(surface(angles, energies), start=start, regular=True).rmse < 1e-7

    noisy = energies + np.random.default_rng(1).normal(0, 0.05, len(phi))
    for scan, options in [
        (surface(angles, energies.round(4)), {"style": "spherical", "terms": 1}),
        (surface(angles, noisy), {"style": "spherical", "terms": 1}),
        (surface(angles, noisy), {"start": result.potential}),
    ]:
        found = fitting.fit(scan, **options).potential
        np.testing.assert_allclose(found.amplitude, result.potential.amplitude, rtol=0.02)
        np.testing.assert_allclose(jaxdih.profile(found, PHI, np.pi, 2), 0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The data skip")
def test_a_prior_too_wide_to_hold_anything_silences_no_warning():
    phi = np.radians(np.linspace(0, 40, 20))
    noise = np.random.default_rng(0).normal(0, 0.002, 20)
    scan = fitting.Scan(phi, 0.04 * np.cos(3 * phi) + noise, energy_unit="eV")
    with pytest.warns(InputWarning, match=r"narrow the prior \(prior=0.04,"):
        fitting.fit(scan, "nharmonic", terms=7, prior=1e5)


def test_a_prior_does_not_freeze_a_style_with_poles():
    phi = np.radians(np.linspace(50, 130, 30))
    scan = fitting.Scan(phi, 1.5 * (np.cos(phi) - np.cos(1.5)) ** 2 / np.sin(phi) ** 2)
    start = jaxdih.CosineSquaredRestricted(2.0, 1.6)
    for prior in (None, 1.0):
        found = fitting.fit(scan, start=start, prior=prior).potential
        np.testing.assert_allclose([found.k[0], found.phi0[0]], [1.5, 1.5], rtol=0.01)


def test_a_scan_among_other_data_must_say_what_it_describes():
    scan, positions = fitting.Scan(PHI, np.cos(PHI)), chains(2)
    frames = fitting.Frames(positions, CHAIN, forces=positions)
    with pytest.raises(InputError, match="say which a scan describes"):
        fitting.fit([frames, scan], "opls", types=[1])
    with pytest.raises(InputError, match="Data set 2 has only phi"):
        fitting.fit([dataclasses.replace(scan, theta1=2, theta2=2), scan], "spherical")


def test_gradients_in_place_of_forces_are_noticed_beside_a_baseline():
    truth, positions = jaxdih.Opls([[1, -2, 3, 0.5], [0.3, 0, 1, 2]]), chains()
    rest = np.random.default_rng(0).normal(0, 30, positions.shape)
    gradients = -(evaluate(truth, positions)[1] + rest)
    with pytest.raises(InputError, match=r"against their baseline.*not gradients"):
        fitting.fit(
            fitting.Frames(positions, CHAIN, forces=gradients, baseline_forces=rest), "opls"
        )


def test_an_exact_fit_is_not_suspected_of_wrong_units():
    truth, positions = jaxdih.Opls([[1, -2, 3, 0.5], [0.3, 0, 1, 2]]), chains()
    own = evaluate(truth, positions)[0]
    frames = fitting.Frames(positions, CHAIN, energies=1.3 * own, baseline_energies=0.3 * own)
    assert not fitting.fit(frames, "opls").warnings


def test_the_advice_on_a_poor_fit_names_what_held_it_back():
    with pytest.warns(InputWarning, match="without symmetric"):
        fitting.fit(fitting.Scan(PHI, np.sin(PHI) + np.cos(PHI)), "opls", symmetric=True)
    angles = scattered(np.random.default_rng(0), 200)
    with pytest.warns(InputWarning, match="try spherical"):
        fitting.fit(surface(angles, np.cos(angles[:, 0]) + 3 * angles[:, 1]), "opls")


@pytest.mark.filterwarnings("ignore:The fit (is poor|did not)")
@pytest.mark.parametrize("start", [STARTS["table"], jaxdih.Lepton("k*cos(phi); k=2")])
def test_the_summary_is_json_for_any_style_and_optimiser(start):
    result = fitting.fit(
        fitting.Scan(PHI, np.cos(PHI)), start=start, optimizer=optax.sgd(0.1), steps=2
    )
    assert json.loads(json.dumps(result.summary()))["coefficients"][0]["type"] == 1
