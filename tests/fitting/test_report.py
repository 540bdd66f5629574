"""What a fit prints, warns of and draws."""

import json
import sys
import time

import numpy as np
import pytest
from jaxdih.fitting.progress import showing

import jaxdih
from jaxdih import InputWarning, fitting
from tests.support.models import CHAIN, PHI, chains, evaluate, opls, scattered, spherical, surface

K = np.array([[1, -2, 3, 0.5], [0.3, 0, 1, 2]])
POSITIONS = chains(30)


def rows(result):
    return [line.replace("+-", "").split() for line in str(result).splitlines()]


def noisy_scan(**options):
    noise = np.random.default_rng(0).normal(0, 0.05, len(PHI))
    return fitting.Scan(PHI, opls(PHI, K[0]) + noise, **options)


def test_types_count_from_one_and_have_their_names_and_the_manuals_symbols():
    result = fitting.fit(
        noisy_scan(), start=jaxdih.Opls(K), type=1, type_names=["CT-CT-CT-CT", "HC-CT-CT-HC"]
    )
    header, row = rows(result)[-2:]
    assert header == ["type", "K1", "K2", "K3", "K4"] and row[:2] == ["2", "HC-CT-CT-HC"]
    assert [float(word) for word in row[2::2]] == pytest.approx(result.potential.k[1], rel=1e-5)
    errors = [float(word) for word in row[3::2]]
    assert errors == pytest.approx(result.standard_errors.k[1], rel=0.05)


def test_spherical_has_a_row_for_each_term():
    truth = [2, -1], np.array([[3, 1, 2], [1, 2, 1]]), np.full((2, 3), 0.5), np.full((2, 3), 1.5)
    angles = scattered(np.random.default_rng(0), 200)
    start = jaxdih.Spherical(*(np.array(values)[None] for values in truth))
    result = fitting.fit(surface(angles, 1.1 * spherical(angles, *truth)), start=start)
    header, *terms = [row for row in rows(result) if row[0] in ("type", "1")]
    assert " ".join(header) == "type term C K a (deg) u L b (deg) v M c (deg) w"
    assert [[row[i] for i in (1, 2, 4, 5, 9, 14)] for row in terms] == [
        ["1", "2.2", "3", "28.6479", "1", "2"],
        ["2", "-1.1", "1", "28.6479", "2", "1"],
    ]
    assert "singular at a straight bond angle" in str(result)


def test_the_summary_is_json_with_standard_errors():
    result = fitting.fit(noisy_scan(), "opls", fixed=["K4"])
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert [one["symbol"] for one in summary["coefficients"]] == ["K1", "K2", "K3"]
    errors = [one["standard_error"] for one in summary["coefficients"]]
    assert [*errors, 0] == summary["standard_errors"]["k"][0] and min(errors) > 0.01


def test_a_flat_scan_prints_plain_zeros():
    report = str(fitting.fit(fitting.Scan(PHI, np.full(len(PHI), 2.0)), "opls"))
    assert "-0" not in report.split() and "e-3" not in report


@pytest.mark.parametrize(
    ("selection", "index"),
    [
        ("k[1:]", np.s_[1:]),
        ("k[:1]", np.s_[:1]),
        ("k[:, :2]", np.s_[:, :2]),
        ("k[-1, ::2]", np.s_[-1, ::2]),
        ("k[..., 3]", np.s_[..., 3]),
        ("K2", np.s_[:, 1]),
        ("K2 of type 2", np.s_[1, 1]),
    ],
)
def test_fixed_means_what_it_does_in_numpy_or_in_the_report(selection, index):
    frames = fitting.Frames(POSITIONS, CHAIN, energies=evaluate(jaxdih.Opls(K), POSITIONS)[0])
    result = fitting.fit(frames, start=jaxdih.Opls(K + 0.01), fixed=(selection,))
    expected = np.zeros(K.shape, bool)
    expected[index] = True
    np.testing.assert_array_equal(result.potential.k == K + 0.01, expected)


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"style": "opls"}, "a freer style"), ({"style": "fourier", "terms": 1}, "more terms")],
)
def test_a_poor_fit_gets_the_advice_that_suits_its_style(options, advice):
    with pytest.warns(InputWarning, match="poor") as caught:
        fitting.fit(fitting.Scan(PHI, np.cos(PHI) + np.cos(6 * PHI)), **options)
    assert str(caught[0].message).partition("; try ")[2].startswith(advice)


def test_noisy_forces_are_no_fault_but_a_missing_baseline_is():
    rng, forces = np.random.default_rng(0), evaluate(jaxdih.Opls(K), POSITIONS)[1]
    noise = rng.normal(0, forces.std(), forces.shape)
    result = fitting.fit(fitting.Frames(POSITIONS, CHAIN, forces=forces + noise), "opls")
    assert not result.warnings and "looks like noise" in str(result)

    springs = np.diff(POSITIONS, axis=1) * rng.normal(0, forces.std(), (len(POSITIONS), 7, 1))
    bonded = np.diff(np.pad(springs, ((0, 0), (1, 1), (0, 0))), axis=1)
    with pytest.warns(InputWarning, match="there is no baseline.*baseline_forces"):
        fitting.fit(fitting.Frames(POSITIONS, CHAIN, forces=forces + bonded), "opls")


@pytest.mark.parametrize(("factor", "units"), [(4.184, "kJ/mol and kcal/mol"), (1 / 627.5, "hart")])
def test_energies_in_another_unit_than_their_baseline(factor, units):
    rest = np.random.default_rng(0).normal(0, 20, len(POSITIONS))
    total = evaluate(jaxdih.Opls(K), POSITIONS)[0] + rest
    frames = fitting.Frames(POSITIONS, CHAIN, energies=total * factor, baseline_energies=rest)
    with pytest.raises(jaxdih.InputError, match=f"different units, such as {units}"):
        fitting.fit(frames, "opls")


def test_the_plot_draws_the_data_the_fit_and_the_residuals_with_their_unit():
    scan = noisy_scan(energy_unit="kJ/mol")
    result = fitting.fit(scan, "opls")
    top, bottom = result.plot().axes
    (degrees, fitted), (_, data) = (line.get_data() for line in top.lines)
    expected = opls(np.radians(degrees), result.potential.k[0]) + result.offset
    np.testing.assert_allclose(fitted, expected - scan.energies.min(), atol=1e-9)
    np.testing.assert_allclose(data, scan.energies - scan.energies.min())
    np.testing.assert_allclose(bottom.lines[-1].get_ydata(), result.residuals)
    assert "(kJ/mol)" in top.get_ylabel() and "(kJ/mol)" in bottom.get_ylabel()


def test_each_data_set_has_its_own_panels():
    scans = [noisy_scan(), fitting.Scan(PHI[::3], opls(PHI[::3], K[0]))]
    figure = fitting.fit(scans, "opls").plot()
    assert [len(part.axes[0].lines[1].get_xdata()) for part in figure.subfigs] == [36, 12]


@pytest.mark.parametrize("in_notebook", [True, False])
def test_progress_shows_in_a_notebook_but_not_in_a_pipe(monkeypatch, capsys, in_notebook):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if in_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    with showing(None) as show:
        time.sleep(1.05)  # the bar spares short jobs
        show("searching", 1, 2)
    assert ("searching  50%" in capsys.readouterr().err) == in_notebook
