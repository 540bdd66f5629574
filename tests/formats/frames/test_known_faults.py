"""Small files that invite a silent misread, with their right results."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, InputWarning, fitting

FILES = Path(__file__).parent / "files"
BUTANE = [1.3, -0.05, 0.8, 0]


def opls(scan):
    signs, n = np.array([1, -1, 1, -1]), np.arange(1, 5)
    basis = np.column_stack([(1 + signs * np.cos(n * scan.phi[:, None])) / 2, np.ones(len(scan))])
    return np.linalg.lstsq(basis, scan.energies)[0][:4]


def read(name, warning=None, **options):
    with pytest.warns(InputWarning, match=warning) if warning else contextlib.nullcontext():
        return fitting.read_scan(FILES / name, **options)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("title_encut_eV.csv", None),
        ("title_converged_hartree.csv", None),
        ("unit_column.csv", "kJ/mol"),
        ("unit_in_header_comment.csv", "kJ/mol"),
        ("dEkJ.csv", "kJ/mol"),
        ("kelvin.csv", "K"),
        ("superscript_cm.csv", "cm-1"),
        ("title_meV.csv", "meV"),
        ("E_MP2_au.csv", "hartree"),
        ("title_kJ.csv", "kJ/mol"),
        ("axis_kJ.xvg", "kJ/mol"),
        ("pandas_default_header.csv", None),
        ("pandas_tsv_index.csv", None),
        ("energy_first.csv", None),
    ],
)
def test_scans_and_tables_are_read_alike(name, unit):
    scan, table = read(name), jaxdih.read_table(FILES / name)
    assert opls(scan)[0] == pytest.approx(9.228, abs=0.005)
    assert (table.energy_unit, scan.energy_unit) == (unit, unit and "kcal/mol")
    np.testing.assert_allclose([table.angles, scan.phi], [np.radians(np.r_[-170:181:10])] * 2)
    assert scan.notes[0].startswith(table.summary) and "Read 36 rows" in table.summary


def test_one_of_two_methods_is_chosen():
    assert opls(read("method_column.csv", keyword="MP2"))[0] == pytest.approx(9.228, abs=0.005)
    assert len(read("method_column.csv", keyword="all")) == 72
    assert jaxdih.read_table(FILES / "method_column.csv", "HF").energies.min() == 40


def test_a_force_constant_per_radian_leaves_the_angles_in_degrees():
    np.testing.assert_allclose(np.degrees(read("title_restraint_rad.csv").phi), np.r_[-20:21:10])


def test_plumed():
    scan = read("plumed_fes.dat", energy_unit="kJ/mol")
    np.testing.assert_allclose(np.degrees(scan.phi), np.r_[-170:181:10], atol=1e-6)
    assert opls(scan)[0] == pytest.approx(9.228, abs=0.005)


@pytest.mark.parametrize(
    ("name", "message", "options"),
    [
        ("bare_hartree.dat", "look like Hartree.*--energy-unit", {"energy_unit": "hartree"}),
        ("bare_radians.dat", "look like radians.*--angle-unit", {"angle_unit": "radians"}),
        ("butane_fes.dat", "PLUMED.*--energy-unit", {"energy_unit": "kJ/mol"}),
    ],
)
def test_a_doubtful_unit_must_be_named(name, message, options):
    for reader in (fitting.read_scan, jaxdih.read_table):
        with pytest.raises(InputError, match=message):
            reader(FILES / name)
    np.testing.assert_allclose(opls(read(name, **options)), BUTANE, atol=1e-5)


def test_blank_cells_matter_only_in_columns_that_are_used():
    scan = read("blank_cells.csv", columns={"phi": 1, "energy": 2})
    np.testing.assert_allclose(opls(scan), BUTANE, atol=1e-7)
    with pytest.raises(InputError, match="line 4: column 4 is empty"):
        read("blank_cells.csv", columns={"energy": "note"})


def test_energies_that_no_fit_can_follow():
    assert len(read("unequal_ends.dat", r"-180 and 180 degrees.* differ by 1\.0 kcal/mol")) == 37
    assert not np.ptp(read("all_equal.dat", "all energies are equal").energies)


@pytest.mark.parametrize(
    "name", ["gaussian03.log", "geometric.xyz", "qchem.out", "torsiondrive_numpy2.xyz"]
)
def test_quantum_output(name):
    np.testing.assert_allclose(opls(read(name)), BUTANE, atol=0.005)


@pytest.mark.parametrize("name", ["gaussian_bend.log", "orca_bend.out"])
def test_a_bend_is_no_dihedral(name):
    with pytest.raises(InputError, match=r"no dihedral was driven.*bond angle"):
        read(name)


def test_a_point_that_did_not_converge_is_left_out():
    scan = read("gaussian_unconverged.log", "point 5 did not converge, and is left out")
    assert len(scan) == 11
    np.testing.assert_allclose(opls(scan), BUTANE, atol=0.005)


def edited(tmp_path, name, *pairs):
    text = (FILES / name).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text)
    return tmp_path / name


QCHEM = "  1 H 1.2"
DIHEDRAL = ("Angle (  1,", "Dihedral (  3,   1,")
STEP_4 = "  *   RELAXED SURFACE SCAN STEP   4"
ORCA_RIGID = ("*   Angle (", "*   (")
ORCA_INPUT = "* O   R   C   A *\n|  7> H 1 2 3 {}\n   x: range= 90 .. 135 steps= 10"


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        ("qchem.out", [(QCHEM, f"$scan\nstre 1 2 1.0 1.5 0.1\n$end\n{QCHEM}")]),
        ("qchem.out", [(QCHEM, f"$SCAN\n BEND 1 2 3 90 120 5\n$END\n{QCHEM}")]),
        ("geometric.xyz", [("Dihedral 1-2-3-4", "Angle 1-2-3")]),
        ("orca_bend.out", [("Angle (  1,", "Bond (")]),
        ("orca_bend.out", [ORCA_RIGID, ("* O   R   C   A *", ORCA_INPUT.format("1.0 {x} 60"))]),
        ("gaussian03.log", [("D(3,1,2,4)", "A(3,1,2)")]),
        ("gaussian_bend.log", [("bend", "phi")]),
        ("gaussian_bend.log", [("N      bend", "N      roh")]),
    ],
)
def test_other_coordinates_are_refused(tmp_path, name, pairs):
    with pytest.raises(InputError, match="no dihedral was driven"):
        read(edited(tmp_path, name, *pairs))


CONVERGED, GAVE_UP = "OPTIMIZATION CONVERGED\n", "MAXIMUM OPTIMIZATION CYCLES REACHED\n"
DONE, MISSED = " SCF Done\n", " >>>>>>>>>> Convergence criterion not met.\n"
TWIST = ("2   bend", "2   104.5\n H 3 roh 1 100. 2 bend")


@pytest.mark.parametrize(
    ("name", "pairs", "warning", "points"),
    [
        ("qchem.out", [(QCHEM, f"$scan\ntors 1 2 3 4 -180 150 30\n$end\n{QCHEM}")], None, 12),
        ("qchem.out", [(QCHEM, CONVERGED * 2 + GAVE_UP + CONVERGED * 9)], "point 3 did not", 11),
        ("geometric.xyz", [("; Dih", "; Distance 2-3 = 1.50, Dih")], None, 12),
        ("geometric.xyz", [("; Dih", "; Dihedral 4-1-2-3 = 60.00 ; Dih")], None, 12),
        ("geometric.xyz", [("/12", "/24")], "only 12 of its 24 points", 12),
        ("gaussian03.log", [("Summary of Optimized", "SUMMARY OF OPTIMIZED")], None, 12),
        ("gaussian_bend.log", [TWIST], None, 10),
        ("gaussian_bend.log", [TWIST, (" Summ", f"{DONE}{MISSED}{DONE * 9} Summ")], "point 2", 9),
        ("orca_bend.out", [DIHEDRAL], None, 10),
        (
            "orca_bend.out",
            [ORCA_RIGID, ("* O   R   C   A *", ORCA_INPUT.format("1 99 {x}"))],
            None,
            10,
        ),
        (
            "orca_bend.out",
            [DIHEDRAL, (STEP_4, f"The optimization did not converge\n{STEP_4}")],
            "point 3",
            9,
        ),
    ],
)
def test_other_forms_of_logs(tmp_path, name, pairs, warning, points):
    assert len(read(edited(tmp_path, name, *pairs), warning)) == points


@pytest.mark.parametrize(
    ("name", "pair"),
    [("gaussian_bend.log", ("Symbolic Z-matrix:", "")), ("orca_bend.out", ORCA_RIGID)],
)
def test_a_coordinate_that_could_be_a_bend_must_be_confirmed(tmp_path, name, pair):
    with pytest.raises(InputError, match=r"may be a bond or a bond angle.*--angle-unit"):
        read(edited(tmp_path, name, pair))
    assert len(read(edited(tmp_path, name, pair), angle_unit="degrees")) == 10


@pytest.mark.parametrize("name", ["gaussian03.log", "qchem.out"])
def test_one_of_two_scans_in_a_log_is_chosen(tmp_path, name):
    text = (FILES / name).read_text()
    (tmp_path / name).write_text(text + text.replace("-157.99", "-157.98"))
    with pytest.raises(InputError, match=r"holds 2 scans.*--keyword"):
        read(tmp_path / name)
    np.testing.assert_allclose(opls(read(tmp_path / name, keyword="1")), BUTANE, atol=0.005)
    assert np.ptp(read(tmp_path / name, keyword="2").energies) > 8
    assert len(read(tmp_path / name, keyword="all")) == 24


def test_a_summary_that_is_cut_off_within_a_number(tmp_path):
    (tmp_path / "cut.out").write_text((FILES / "qchem.out").read_text().partition("74495739")[0])
    with pytest.raises(InputError, match="line 5: the scan table is cut off"):
        read(tmp_path / "cut.out")
