"""Scans whose angles come from their geometries."""

import re
from pathlib import Path

import numpy as np
import pytest

from jaxdih import InputError, InputWarning, fitting, read_frames

EXAMPLES = Path(__file__).parents[3] / "examples"


def xtb_scan(tmp_path, comment=" energy: {:.10f} xtb: 6.7.0 (build)"):
    """Hydrogen peroxide with the opls coefficients 1.3, -0.05, 0.8 and 0."""
    frames = []
    for phi in np.radians(range(-180, 180, 30)):
        kcal = (1.3 * np.cos(phi) + 0.05 * np.cos(2 * phi) + 0.8 * np.cos(3 * phi)) / 2
        atoms = f"H 1 0 -0.4\nO 0 0 0\nO 0 0 1.5\nH {np.cos(phi):.6f} {np.sin(phi):.6f} 1.9\n"
        frames.append(f"4\n{comment.format(kcal / 627.5094740631 - 158)}\n{atoms}")
    (tmp_path / "xtbscan.log").write_text("".join(frames))
    return tmp_path / "xtbscan.log"


def test_an_xtb_scan_is_fitted(tmp_path):
    scan = fitting.read_scan(xtb_scan(tmp_path))
    assert "atoms 1-2-3-4" in scan.notes[0] and scan.energy_unit == "kcal/mol"
    np.testing.assert_allclose(np.degrees(scan.phi[1:]), range(-150, 180, 30), atol=1e-4)
    np.testing.assert_allclose(
        fitting.fit(scan, "opls").potential.k, [[1.3, -0.05, 0.8, 0]], atol=1e-4
    )


def test_qdata(samples):
    scan = fitting.read_scan(samples / "qubekit/biphenyl_qdata.txt")
    expected = [[0.001318, 0.732466, -0.006272, -2.054526]]
    np.testing.assert_allclose(
        fitting.fit(scan, "opls", one_curve=True).potential.k, expected, atol=1e-5
    )


def test_named_atoms_replace_the_stated_angles():
    stated = fitting.read_scan(EXAMPLES / "dce_scan.xyz")
    measured = fitting.read_scan(EXAMPLES / "dce_scan.xyz", dihedral=(0, 1, 2, 6))
    np.testing.assert_allclose(np.cos(measured.phi - stated.phi), -0.5, atol=0.1)


def test_what_does_not_suit_geometries(tmp_path):
    with pytest.raises(InputError, match="look like Hartree"):
        fitting.read_scan(xtb_scan(tmp_path, "{:.10f}"))
    with pytest.raises(InputError, match="holds no energies"):
        fitting.read_scan(xtb_scan(tmp_path, "title"))
    with pytest.raises(InputError, match="leave out columns"):
        fitting.read_scan(xtb_scan(tmp_path), angle_unit="radians")
    two = (EXAMPLES / "prol_scan.xyz").read_text().replace("Dihedral", "xtb:")
    (tmp_path / "two.xyz").write_text(two)
    with pytest.raises(InputError, match="1-2-3-4 and 2-3-4-12; fit it with 'jaxdih refit'"):
        fitting.read_scan(tmp_path / "two.xyz")


def test_the_geometries_decide_against_wrong_labels(tmp_path):
    text = (EXAMPLES / "dce_scan.xyz").read_text()
    text = re.sub(r"\((-?\d+),", lambda match: f"({int(match[1]) + 60},", text)
    (tmp_path / "wrong.xyz").write_text(text)
    with pytest.warns(InputWarning, match="up to 60 degrees from those of the atoms 1-2-3-4"):
        scan = fitting.read_scan(tmp_path / "wrong.xyz")
    right = fitting.read_scan(EXAMPLES / "dce_scan.xyz")
    np.testing.assert_allclose(np.exp(1j * scan.phi), np.exp(1j * right.phi), atol=1e-3)


DCE = read_frames(EXAMPLES / "dce_scan.xyz")
DEGREES, KCAL = (
    np.degrees(DCE.stated_angles[:, 0]).round(),
    (DCE.energies - DCE.energies[0]).round(4),
)


def with_energies(tmp_path, header, form, order=slice(None), degrees=DEGREES, **options):
    rows = zip(range(1, 25), degrees[order], KCAL[order], strict=False)
    text = "\n".join([header, *(form.format(*row) for row in rows)])
    (tmp_path / "energies.csv").write_text(text.replace(".", ",") if ";" in form else text)
    return read_frames(EXAMPLES / "dce_scan.xyz", energies=tmp_path / "energies.csv", **options)


@pytest.mark.parametrize(
    ("header", "form", "order"),
    [
        ("phi,E (kJ/mol)", "{1},{2}", slice(None)),
        ("E (kJ/mol)", "{2}", slice(None)),
        ("# in kJ/mol", "{2};", slice(None)),
        ("# in kJ/mol", "{0} {2}", slice(None)),
        ("point,angle,E_kJ,dipole", "{0},{1},{2},1.5", slice(None)),
        ("phi;E (kJ/mol)", "{1};{2}", np.argsort(KCAL)),
        ("phi,E (kJ/mol)", "{1},{2}", np.roll(range(24), 12)),
    ],
)
def test_energies_from_a_file_of_their_own(tmp_path, header, form, order):
    frames = with_energies(tmp_path, header, form, order, skip=1)
    np.testing.assert_allclose(frames.energies * 4.184, KCAL[1:], rtol=1e-12)
    assert frames.energy_unit == "kcal/mol"


def test_energies_of_another_scan_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"has 23 energies, but .* has 24 geometries"):
        with_energies(tmp_path, "E", "{2}", slice(23))
    with pytest.raises(InputError, match="the angles are not those of the geometries"):
        with_energies(tmp_path, "phi,E", "{1},{2}", degrees=DEGREES / 2)
    with pytest.raises(InputError, match="the angles are not those of the geometries"):
        with_energies(tmp_path, "", "{2},{1}")
    with pytest.raises(InputError, match="not clear which column"):
        with_energies(tmp_path, "HF,MP2", "{0},{2}")
    assert with_energies(tmp_path, "HF,MP2", "{0},{2}", keyword="MP2").energies[1] == KCAL[1]
