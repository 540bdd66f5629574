import contextlib
import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdih import InputError, InputWarning, fitting
from tests.support.models import HARTREE

RELAXED = """\
 Summary of Optimized Potential Surface Scan (add -151.0 to energies):
                           1         2         3
     Eigenvalues --    -0.50000  -0.51000  -0.52000
           R1           1.45000   1.46000   1.47000
           D1         120.00000 180.00000-120.00000
           D2          10.00000  12.00000  19.00000
                           4
     Eigenvalues --    -0.53000
           R1           1.48000
           D1         -60.00000
           D2           3.00000
 Largest change from initial coordinates is atom    4       1.0 Angstoms.
"""
PARAMETERS = """\
 Entering Gaussian System, Link 0=g16
                           !    Initial Parameters    !
 ! R1    R(2,3)                  1.45           estimate D2E/DX2                !
 ! D1    D(1,2,3,4)            120.0            Scan                            !
 ! D2    D(1,2,3,5)             10.0            estimate D2E/DX2                !
"""
RIGID = " Summary of the potential surface scan:\n N {}\n ---- ----\n 1 30. {}\n 2 60. {}\n ----\n"
XYZ = "1\nDihedral (30,) Energy -1.5\nH 0 0 0\n1\nDihedral (60,) Energy -1.25\nH 0 0 0\n"
TABLE = "# UNITS: metal\n\nA\nN 4\n\n1 0 1 0\n2 90 0 {0}\n3 180 -1 0\n4 270 0 -{0}\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "scan").write_text(text, encoding="utf-8")
        return fitting.read_scan(tmp_path / "scan", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "30 1\n60 2",
        "PHI,Energy\n30,1\n60,2",
        "E,Dihedral angle (°)\n1,30\n2,60",
        ",φ,ΔE\n0,30,1\n1,60,2",
        "step;rel_energy_kcal_mol;torsion_deg\n1;1;30\n2;2;60",
        "x,y\n30,1\n60,2",
        "kcal/mol,degrees\n1,30\n2,60",
        "# scan of CT-CT-CA-HA\n30 1\n60 2",
        "# thiol on Au\n30 1\n60 2",
        "phi,CT_CT_CA_HA\n30,1\n60,2",
        f"phi,E\ndeg,a.u.\n30,{1 / HARTREE}\n60,{2 / HARTREE}",
        f"PHI,ENERGY (HA)\n30,{1 / HARTREE}\n60,{2 / HARTREE}",
        f"phi,energy_au\n30,{1 / HARTREE}\n60,{2 / HARTREE}",
        f"# energies in au\n30 {1 / HARTREE}\n60 {2 / HARTREE}",
        "E (kJ/mol),twist\n4.184,30\n8.368,60",
        f"phi/rad,E/a.u.\n{np.pi / 6},{1 / HARTREE}\n{np.pi / 3},{2 / HARTREE}",
        f"# energies in Hartree\n30 {1 / HARTREE}\n60 {2 / HARTREE}",
    ],
)
def test_columns_are_found_by_name_or_place(read, text):
    scan = read(text)
    np.testing.assert_allclose([np.degrees(scan.phi), scan.energies], [[30, 60], [1, 2]])
    assert scan.theta1 is None


@pytest.mark.parametrize(
    "text", ["30 100 110 1\n60 105 115 2", "E,θ2,Theta_1,phi\n1,110,100,30\n2,115,105,60"]
)
def test_surface(read, text):
    scan = read(text)
    angles = np.degrees([scan.phi, scan.theta1, scan.theta2])
    np.testing.assert_allclose(angles, [[30, 60], [100, 105], [110, 115]])


def test_chosen_columns_weights_and_torques(read):
    text = "phi,HF energy,MP2 energy,w,torque (per degree)\n30,1,5,2,0.1\n60,2,7,0,0.2"
    for choice in ("mp2 energy", 3):
        scan = read(text, columns={"energy": choice})
        assert (scan.energies.tolist(), scan.weights.tolist()) == ([5, 7], [2, 0])
        np.testing.assert_allclose(scan.torques, np.degrees([0.1, 0.2]))


def test_hartree_is_converted_in_float64_while_jax_uses_float32(read):
    with jax.enable_x64(False):
        scan = read("-180 -157.8299667823\n-170 -157.8296078305", energy_unit="hartree")
        assert not jax.config.jax_enable_x64
    assert np.diff(scan.energies)[0] == pytest.approx(0.225245655, abs=1e-9)
    assert scan.notes[0].endswith("Energies were converted from Hartree to kcal/mol.")


def test_max_energy_applies_in_the_unit_asked_for(read):
    scan = read("phi,E (kcal/mol)\n0,11\n30,10\n60,12", to_unit="kj/mol", max_energy=5)
    np.testing.assert_allclose(scan.energies, [46.024, 41.84])
    assert "Dropped 1 point" in scan.notes[1]


# By symmetry, other dihedrals can turn as evenly as the one that is driven.
SYMMETRIC = RELAXED.replace("12.00000  19", "70.00000 130").replace("  3.00000", "190.00000")
Z_MATRIX = (PARAMETERS + RELAXED).replace("D1", "hooh").replace("D(1,2,3,4)", "")


@pytest.mark.parametrize(
    "log",
    [RELAXED, PARAMETERS + RELAXED, PARAMETERS + SYMMETRIC, Z_MATRIX],
    ids=["summary", "log", "symmetric", "z-matrix"],
)
def test_gaussian_relaxed_scan(read, log):
    scan = read(log)
    np.testing.assert_allclose(np.degrees(scan.phi), [120, 180, -120, -60])
    np.testing.assert_allclose(scan.energies / HARTREE, [-151.5, -151.51, -151.52, -151.53])


@pytest.mark.parametrize(("program", "points"), [("gaussian", 13), ("orca", 12)])
def test_a_scan_table_is_found_within_a_whole_log(samples, read, program, points):
    excerpt = (samples / "cclib" / f"{program}_rigid_scan_excerpt.txt").read_text()
    other = "The Calculated Surface using the SCF energy\n 0.0 -1.0\n 1.0 2.0 3.0\n"
    scan = read(f"1 2 3\n4 5\n{excerpt}\n{other}".replace(" ", "\u00a0"))
    assert len(scan) == points and "from Hartree" in scan.notes[0]


def test_a_gromacs_table(samples):
    path = samples / "espressopp" / "table_d6.xvg"
    scan = fitting.read_scan(path)
    np.testing.assert_allclose([np.degrees(scan.phi), scan.energies], np.loadtxt(path).T[:2])


def test_a_table_keeps_its_unit_and_its_force_column(read):
    scan = read(TABLE.format(np.pi / 180))
    np.testing.assert_allclose([scan.energies, scan.torques], [[1, 0, -1, 0], [0, 1, 0, -1]])
    assert scan.energy_unit == "eV"


def test_a_table_keeps_its_repeated_end_row(read):
    scan = read("A\nN 4 NOF\n\n1 -180 1\n2 -60 0\n3 60 2\n4 180 1.01\n")
    assert scan.energies.tolist() == [1, 0, 2, 1.01]


def test_a_force_column_in_the_wrong_unit_is_left_out(read):
    with pytest.warns(InputWarning, match="Only the energies are fitted"):
        assert read(TABLE.format(1.0)).torques is None


def test_the_best_energy_of_a_summary_is_taken_unless_another_is_chosen(read):
    text = RIGID.format("D1 SCF MP2", "-1.0 -1.2", "-1.1 -1.4")
    scan = read(text, to_unit="hartree")
    assert scan.energies.tolist() == [-1.2, -1.4] and "with the MP2 energy" in scan.notes[0]
    scan = read(text, to_unit="hartree", columns={"energy": "SCF"})
    assert scan.energies.tolist() == [-1.0, -1.1]
    phi = read(SYMMETRIC, columns={"phi": "D2"}).phi
    np.testing.assert_allclose(np.degrees(phi), [10, 70, 130, 190])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0 -382.2\n30 -382.1\n60 -378.4", {}, "look like Hartree"),
        ("# at 25 °C\n0 1\n3.14 2", {}, "look like radians"),
        ("A\nN 3 NOF\n\n1 0 1\n2 2.1 0\n3 4.2 2\n", {}, "look like radians"),
        ("A\nN 2 NOF\n\n1 0 1\n2 120 0\n3 240 2\n", {}, "line 6: N is 2"),
        ("# in Hartree\nphi,E (kT)\n0,1\n30,2", {}, "not understood"),
        (RIGID.format("A1 SCF", -1.0, -1.001), {}, "A1, which may be a bond"),
        (RIGID.format("D1 SCF", -1.0, -1.001)[:-8], {}, "line 1: the scan table is cut off"),
        (XYZ, {"energy_unit": "eV"}, "is in hartree, not eV"),
        (RELAXED, {"energy_unit": "eV"}, "is in hartree, not eV"),
        (TABLE.format(0.0175), {"energy_unit": "kcal/mol"}, "is in eV, not kcal/mol"),
        ("1 30 5\n2 60 6", {}, "not clear which of the 3 columns.*phi=2,energy=3"),
        ("30 5 0.1\n60 6 0.2", {}, "not clear which of the 3 columns.*phi=1,energy=2"),
        (PARAMETERS, {}, "let the scan finish"),
        (SYMMETRIC, {}, "phi could be 'D1' or 'D2'"),
        (
            PARAMETERS.replace("estimate", "Scan", 1) + RELAXED,
            {},
            "drives the bond length R1 and the dihedral 1-2-3-4",
        ),
        (PARAMETERS.replace("D(1,2,3,4)", "A(1,2,3)") + RELAXED, {}, "not one dihedral"),
        (RELAXED.replace("1.48000", "1.111" * 60 + "x"), {}, "incomplete"),
        ("1 30 5 0\n2 60 6 0", {}, "not clear which of the 4 columns"),
        ("phi,E,energy\n0,1,2\n30,1,2", {}, "energy could be 'E' or 'energy'"),
        ("phi,theta1,E\n0,100,2\n30,100,3", {}, "one bond angle"),
        ("phi,theta1,theta2,E\n0,90,90,2\n30,90,190,3", {}, "line 3: theta2 is 190"),
        ("phi,E,weight\n0,1,1\n30,2,-1", {}, "line 3: weight is -1"),
        ("# E (Hartree), E (eV)\n0 1\n30 2", {}, "mentions eV and hartree"),
        ("0 1\n30 2", {"to_unit": "eV"}, "does not name its energy unit"),
        ("0 1\n30 2", {"energy_unit": "erg"}, "'erg'; use one of"),
        ("0 1\n30 2", {"columns": {"phi": 3}}, "no single column 3"),
        ("0 1\n30 2", {"columns": {"psi": 1}}, "names 'psi'"),
        ("0 1\n30 2", {"keyword": "A"}, "not a LAMMPS table"),
        ("0 1\n30 2", {"max_energy": -1}, "max_energy is -1"),
        ("0 1\n30 1e200", {}, "line 2: column 2 holds .1e200"),
        (XYZ[:-8], {}, "line 4: the file ends within"),
        (XYZ.replace("60,", "60, 15"), {}, "line 5: .* differ in their stated angles"),
        (XYZ.replace("-1.25", "nan"), {}, "line 5: the energy is 'nan'"),
        (RELAXED.replace("-0.53000", "********"), {}, "incomplete"),
    ],
)
def test_bad_files_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@settings(max_examples=300)
@given(
    text=st.sampled_from(
        [PARAMETERS + RELAXED, XYZ, "# eV\nphi;theta1;theta2;E;w\n0;90;90;1,5;1\n30;80;70;2;1"]
    ),
    place=st.floats(0, 1),
    length=st.integers(0, 12),
    insert=st.text('019.,;-e\n\t "#()°n\u0663', max_size=4),
)
def test_a_mutated_file_gives_a_scan_or_an_input_error(
    tmp_path_factory, text, place, length, insert
):
    path, cut = tmp_path_factory.getbasetemp() / "mutated", int(place * len(text))
    path.write_text(text[:cut] + insert + text[cut + length :], encoding="utf-8")
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", InputWarning)
        assert np.isfinite(fitting.read_scan(path).energies).all()
