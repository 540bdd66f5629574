import itertools

import jax
import numpy as np
import optax
import pytest

import jaxdih
from jaxdih import InputWarning, fitting
from tests.support.geometries import four_atoms
from tests.support.models import HARTREE, PHI, opls, write_columns

K = np.array([1.3, -0.05, 0.2, 0.0])
NOISY = opls(PHI, K) + np.random.default_rng(0).normal(0, 0.02, len(PHI))
OPLS_COLUMNS = np.column_stack([opls(PHI, np.eye(4)), np.ones_like(PHI)])
SAMPLE_FITS = {
    "CT_CT_CT_CT.txt": (1.988244, -0.940946, 3.976666, -0.191991, 0.067332),
    "CT_CT_C_OH.txt": (0.997725, 0.355036, 0.612307, -0.051656, 0.008346),
    "CT_CT_C_OH_split_part_1.txt": (0.994727, 0.356196, 0.609308, -0.050483, 0.008028),
    "HC_CT_CT_HC_butane.txt": (-0.001429, -0.011698, 3.236770, 0.013811, 0.113996),
    "pes_1.csv": (0.019112, 2.366100, 0.014837, -1.936572, 0.150697),
    "hooh_scan.xyz": (7.187896, -3.754414, 0.360997, -0.015303, 0.000307),
}


@pytest.mark.parametrize("name", SAMPLE_FITS)
def test_opls_on_real_scans(samples, name):
    result = fitting.fit(fitting.read_scan(next(samples.glob(f"*/{name}"))), "opls")
    np.testing.assert_allclose([*result.potential.k[0], result.rmse], SAMPLE_FITS[name], atol=6e-7)


@pytest.mark.parametrize(("program", "rmse"), [("orca", 238.098831), ("gaussian", 242.694927)])
def test_a_scan_with_a_clash_is_called_poor(samples, program, rmse):
    scan = fitting.read_scan(samples / "cclib" / f"{program}_rigid_scan_excerpt.txt")
    with pytest.warns(InputWarning, match="poor"):
        result = fitting.fit(scan, "opls")
    assert result.rmse == pytest.approx(rmse, abs=6e-7)
    assert "Warning: The fit is poor" in str(result)


def test_raw_scan_in_hartree_while_jax_uses_float32(tmp_path):
    degrees = (np.arange(70, 431, 10) + 180) % 360 - 180
    energies = -158 + opls(np.radians(degrees), K) / HARTREE
    path = write_columns(tmp_path / "scan.csv", "phi,E (Hartree)", degrees, energies)
    with jax.enable_x64(False):
        result = fitting.fit(fitting.read_scan(path), "opls")
        assert not jax.config.jax_enable_x64
    assert type(result.potential.k) is np.ndarray and result.potential.k.dtype == np.float64
    np.testing.assert_allclose(result.potential.k[0], K, atol=1e-9)
    assert result.offset == pytest.approx(-158 * HARTREE, abs=1e-8)
    assert len(result.residuals) == 37


def test_weighted_fit_and_its_errors_are_the_textbook_ones():
    weights = np.random.default_rng(1).uniform(0.2, 5, len(PHI))
    result = fitting.fit(fitting.Scan(PHI, NOISY, weights=weights), "opls")
    inverse = np.linalg.inv(OPLS_COLUMNS.T * weights @ OPLS_COLUMNS)
    solution = inverse @ (OPLS_COLUMNS.T * weights) @ NOISY
    residuals = NOISY - OPLS_COLUMNS @ solution
    errors = np.sqrt(np.diag(inverse) * (weights @ residuals**2) / (len(PHI) - 5))
    np.testing.assert_allclose([*result.potential.k[0], result.offset], solution, atol=1e-12)
    np.testing.assert_allclose(result.standard_errors.k[0], errors[:4], rtol=1e-9)
    np.testing.assert_allclose(result.residuals, residuals, atol=1e-12)
    assert result.rmse == pytest.approx(np.sqrt(np.average(residuals**2, weights=weights)))
    assert result.max_error == pytest.approx(abs(residuals).max())


def test_held_out_error_is_five_fold_cross_validation():
    errors = []
    for fold in range(5):
        held_out = np.argsort(PHI % (2 * np.pi))[fold::5]
        kept = np.setdiff1d(np.arange(len(PHI)), held_out)
        solution = np.linalg.lstsq(OPLS_COLUMNS[kept], NOISY[kept])[0]
        errors += list(NOISY[held_out] - OPLS_COLUMNS[held_out] @ solution)
    result = fitting.fit(fitting.Scan(PHI, NOISY), "opls")
    assert result.held_out_rmse == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-9)


def test_a_point_of_no_weight_is_ignored():
    energies, weights = opls(PHI, K), np.ones_like(PHI)
    energies[3], weights[3] = 5000, 0
    result = fitting.fit(fitting.Scan(PHI, energies, weights=weights), "opls")
    np.testing.assert_allclose(result.potential.k[0], K, atol=1e-10)
    assert result.max_error < 1e-10


@pytest.mark.parametrize("terms", [2, None])
def test_fourier_turns_sines_and_cosines_into_terms(terms):
    energies = 7 + 3 * np.cos(PHI) + 4 * np.sin(PHI) - 2 * np.cos(2 * PHI)
    result = fitting.fit(fitting.Scan(PHI, energies), "fourier", terms=terms)
    numbers = [float(word) for word in result.commands.split()[4:]]
    np.testing.assert_allclose(numbers, [2, 5, 1, 53.1301023542, 2, 2, 180], atol=1e-9)
    assert result.offset == pytest.approx(0, abs=1e-10)
    assert jaxdih.profile(result.potential, np.pi / 3) + 0 == pytest.approx(12.9641016151, abs=1e-9)


def test_fourier_keeps_the_best_multiplicities_on_uneven_points():
    rng = np.random.default_rng(2)
    phi = rng.uniform(-np.pi, np.pi, len(PHI))
    energies = 3 * np.cos(2 * phi - 1) + 2 * np.cos(9 * phi) + 0.3 * np.cos(phi - 2)

    def rms(ns):
        waves = np.multiply.outer(phi, ns)
        columns = np.column_stack([np.cos(waves), np.sin(waves), np.ones_like(phi)])
        return np.std(energies - columns @ np.linalg.lstsq(columns, energies)[0])

    best = min(itertools.combinations(range(1, 13), 2), key=rms)
    result = fitting.fit(fitting.Scan(phi, energies), "fourier", terms=2)
    assert tuple(result.potential.n[0]) == best
    assert result.rmse == pytest.approx(rms(best), rel=1e-9)


def test_half_a_scan_needs_fixed_phases():
    phi = np.radians(np.linspace(-180, -5, len(PHI)))
    waves = np.cos(np.multiply.outer(phi, [1, 2, 3, 4]))
    scan = fitting.Scan(phi, waves @ [0.5, 0.09, 0.3, -0.01])
    with pytest.raises(
        jaxdih.InputError, match=r"skip 185 degrees of phi after -5.*symmetric=True"
    ):
        fitting.fit(scan, "fourier", terms=2)
    scan = fitting.Scan(phi, waves @ [0.5, -0.3, 0, 0] + 0.05 * np.sin(3 * phi))

    def rms(ns):
        columns = np.cos(np.multiply.outer(phi, [0, *ns]))
        return np.std(scan.energies - columns @ np.linalg.lstsq(columns, scan.energies)[0])

    result = fitting.fit(scan, "fourier", terms=3, fixed="phase")
    assert tuple(result.potential.n[0]) == min(itertools.combinations(range(1, 13), 3), key=rms)
    assert result.rmse == pytest.approx(rms(result.potential.n[0]), rel=1e-9)
    assert not result.potential.phase.any()


def test_a_fit_without_a_point_to_spare_claims_no_accuracy():
    weights = np.isin(np.arange(len(PHI)), [0, 4, 8, 12, 16]) * 1.0
    with pytest.warns(InputWarning, match="a coefficient for every point"):
        result = fitting.fit(fitting.Scan(PHI, NOISY, weights=weights), "opls")
    assert result.held_out_rmse is None and "+-" not in str(result)


def test_nharmonic_chooses_its_order_and_keeps_the_constant_in_the_offset():
    result = fitting.fit(fitting.Scan(PHI, np.polyval([4, 0, -2, 7], np.cos(PHI))), "nharmonic")
    np.testing.assert_allclose(result.potential.a, [[0, -2, 0, 4]], atol=1e-11)
    assert result.offset == pytest.approx(7)


def test_threefold_rotor_determines_only_k3():
    def ethane(phi):
        front = [four_atoms(0, 110)[0] @ rotation(turn) for turn in (0, 120, 240)]
        back = [four_atoms(phi + turn, 110, 110)[3] for turn in (0, 120, 240)]
        return [[0, 0, 0], [0, 0, 1], *front, *back]

    def rotation(degrees):
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])

    topology = jaxdih.Topology([[h, 0, 1, k] for h in (2, 3, 4) for k in (5, 6, 7)])
    positions = [ethane(phi) for phi in np.degrees(PHI)]
    frames = fitting.Frames(positions, topology, energies=9 * opls(PHI, [0, 0, 0.3, 0]))
    with pytest.warns(InputWarning, match="undetermined"):
        result = fitting.fit(frames, "opls")
    assert result.potential.k.tolist() == [[0, 0, pytest.approx(0.3, abs=1e-12), 0]]
    assert result.undetermined == ("k[0, 0]", "k[0, 1]", "k[0, 3]")
    assert np.isinf(result.standard_errors.k[0]).tolist() == [True, True, False, True]
    assert not fitting.fit(frames, "opls", fixed=result.undetermined).undetermined


def test_a_scan_refits_one_type_of_a_force_field():
    start = jaxdih.Opls([[1, 2, 3, 4], [9, 9, 9, 0]])
    result = fitting.fit(fitting.Scan(PHI, opls(PHI, K)), start=start, type=1, fixed="k[:, 3]")
    np.testing.assert_allclose(result.potential.k, [[1, 2, 3, 4], K], atol=1e-12)
    assert not result.undetermined


def test_any_optax_optimiser_sees_the_potential_and_leaves_fixed_coefficients():
    optimizer = optax.chain(
        optax.masked(optax.add_decayed_weights(1e-12), lambda p: jax.tree.map(lambda _: True, p)),
        optax.adam(optax.cosine_decay_schedule(0.1, 600)),
    )
    scan, start = fitting.Scan(PHI, opls(PHI, K)), jaxdih.Opls([0, 0, 0.2, 1])
    result = fitting.fit(scan, start=start, fixed=["k[0, 2]"], optimizer=optimizer, steps=600)
    np.testing.assert_allclose(result.potential.k[0], K, atol=1e-6)
    assert result.potential.k[0, 2] == 0.2 and result.converged
    with pytest.warns(InputWarning) as caught:
        result = fitting.fit(scan, start=start, fixed=["k[0, 2]"], optimizer=optimizer, steps=3)
    assert not result.converged and "did not converge" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:The data skip")
def test_extrapolation_from_a_narrow_scan_is_flagged():
    phi = np.radians(np.linspace(40, 75, len(PHI)))
    with pytest.warns(InputWarning, match="blows up outside the data"):
        result = fitting.fit(fitting.Scan(phi, np.sin(9 * phi)), "opls", prior=1e7)
    everywhere = opls(np.linspace(0, np.pi, 2000), result.potential.k[0])
    np.testing.assert_allclose(result.energy_range, [min(everywhere), max(everywhere)], atol=1)
