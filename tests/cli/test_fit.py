import json
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import cli, fitting
from tests.support import lammps_oracle
from tests.support.geometries import chain_quads
from tests.support.models import HARTREE, PHI, chains, opls, well, write_columns

EXAMPLES = Path(__file__).parents[2] / "examples"
SCAN = EXAMPLES / "hooh_scan.csv"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return cli.main(["fit", *map(str, arguments)]), *capsys.readouterr()

    return run


def test_the_output_is_a_report_that_lammps_can_read(run):
    status, out, err = run(SCAN, "--style", "cosine/shift/exp", "--plot", "fit.png")
    assert (status, err) == (0, "")
    assert "rms error           0.1238" in out
    expected = fitting.fit(fitting.read_scan(SCAN), "cosine/shift/exp").potential
    assert jaxdih.parse(out).a == expected.a
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_json_with_a_unit_and_a_maximum_energy(run):
    degrees, energies = np.append(np.degrees(PHI), 5), np.append(opls(PHI, [1, 2, 3, 0]), 900)
    write_columns("raw.csv", "", degrees, energies / HARTREE - 158)
    options = "--style opls --energy-unit hartree --max-energy 50 --json --out fit.lmp"
    result = json.loads(run("raw.csv", *options.split())[1])
    assert result["rmse"] < 1e-9 and result["points"] == 36
    assert result["offset"] == pytest.approx(-158 * HARTREE, abs=1e-8)
    assert result["commands"] == Path("fit.lmp").read_text()
    np.testing.assert_allclose(jaxdih.parse(result["commands"]).k, [[1, 2, 3, 0]], atol=1e-9)


def test_printed_commands_keep_their_unit_for_a_later_start(run):
    write_columns("scan.csv", "phi,E (kcal/mol)", np.degrees(PHI), opls(PHI, [1, 2, 3, 0]))
    Path("old.lmp").write_text(run("scan.csv", "--style", "opls", "--to-unit", "kJ/mol")[1])
    status, out, _ = run("scan.csv", "--start", "old.lmp", "--fixed", "K1")
    assert status == 0
    np.testing.assert_allclose(jaxdih.parse(out).k / 4.184, [[1, 2, 3, 0]], atol=1e-9)


def test_the_report_names_the_types_that_get_no_energy(run):
    out = run(SCAN, "--style", "opls", "--type", "3")[1]
    assert "1, 2 were not fitted" in out.replace(" and ", ", ") and "--start" in out
    assert "not fitted" not in run(SCAN, "--style", "opls")[1]


def test_a_start_from_a_file(run):
    write_columns("scan.csv", "a,b,c", PHI, PHI, well(PHI, 2, 1, 3))
    Path("old.lmp").write_text("dihedral_style cosine/shift/exp\ndihedral_coeff 1 1 40 3\n")
    options = "--start old.lmp --fixed a --columns phi=b,energy=3 --angle-unit radians"
    potential = jaxdih.parse(run("scan.csv", *options.split())[1])
    assert (potential.u_min[0], potential.theta0[0], potential.a[0]) == pytest.approx((2, 1, 3))


def test_a_charmm_start_keeps_its_whole_degrees(run):
    write_columns("scan.csv", "", np.degrees(PHI), 2 * np.cos(PHI - np.radians(30.5)))
    Path("old.lmp").write_text("dihedral_style charmm\ndihedral_coeff 1 1 1 30 0\n")
    k, *others = run("scan.csv", "--start", "old.lmp")[1].split()[-4:]
    assert float(k) == pytest.approx(2 * np.cos(np.radians(0.5))) and others == ["1", "30", "0"]


def test_an_error_in_the_start_names_its_file(run):
    Path("old.lmp").write_text("dihedral_style opls\ndihedral_coeff 1 1 2\n")
    assert "old.lmp, line 2" in run(SCAN, "--start", "old.lmp")[2]


def test_a_table_is_written_beside_its_commands_and_only_on_request(run):
    _, out, err = run(SCAN, "--style", "table")
    assert "give --out" in err and "dihedral_coeff" not in out
    assert not list(Path().iterdir())
    assert run(SCAN, "--style", "table", "--out", "fit.lmp")[2] == ""
    expected = fitting.fit(fitting.read_scan(SCAN), "table").potential
    found = jaxdih.parse(Path("fit.lmp").read_text())
    np.testing.assert_allclose(found.energies, expected.energies, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Say what to fit"),
        ("--style oplss", "spherical, table"),
        ("--style opls --out scan.csv", "one of the input files"),
        ("--style opls --out fit.lmp --plot fit.doc", "no picture format"),
        ("--style opls --out fit.png --plot fit.png", "two outputs"),
        ("--style opls --out fit.lmp --plot missing/fit.png", "missing"),
        ("--style opls --type 1 --type 2", "One scan describes one type"),
        ("--style opls --columns phi", "write it as"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(run, options, message):
    Path("scan.csv").write_text(SCAN.read_text())
    status, out, err = run("scan.csv", *options.split())
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert [path.name for path in Path().iterdir()] == ["scan.csv"]
    assert Path("scan.csv").read_text() == SCAN.read_text()


@pytest.mark.lammps
@pytest.mark.parametrize(
    "style", ["cosine/shift/exp", "table", "table/cut", "fourier", "nharmonic"]
)
def test_lammps_takes_the_form_that_each_fit_chose(tmp_path, style):
    terms = 3 if style == "fourier" else None
    potential = fitting.fit(fitting.read_scan(SCAN), style, terms=terms).potential
    jaxdih.write_lammps(potential, tmp_path / "fit.lmp")
    positions, quads = chains(1)[0], chain_quads(8)
    theirs = lammps_oracle.evaluate(positions, quads, [1] * 5, "include fit.lmp", cwd=tmp_path)
    energy, forces = jaxdih.energy_and_forces(potential, positions, jaxdih.Topology(quads))
    assert theirs.energy == pytest.approx(float(energy), rel=1e-10)
    np.testing.assert_allclose(theirs.forces, forces, atol=1e-9 * abs(forces).max())


def test_several_scans_with_weights_a_prior_and_symmetry(run):
    write_columns("a.csv", "phi,energy", np.degrees(PHI), opls(PHI, [1, 0, 2, 0]) + 50)
    write_columns("b.csv", "phi,energy", np.degrees(PHI), opls(PHI, [1.4, 0, 2, 0]))
    options = "--style fourier --weights 1 3 --symmetric --prior 100 --json"
    result = json.loads(run("a.csv", "b.csv", *options.split())[1])
    found = jaxdih.parse(result["commands"])
    assert found.n.tolist() == [[1, 3]] and not found.phase.any()
    np.testing.assert_allclose(found.k, [[0.65, 1]], atol=1e-5)
    assert [one["rmse"] for one in result["sets"]] == pytest.approx([0.106, 0.035], abs=1e-3)
    assert all(one["standard_error"] > 0 for one in result["coefficients"])


def test_a_whole_molecule_points_to_refit_unless_one_curve_is_wanted(run):
    scan = EXAMPLES / "dce_scan.xyz"
    status, out, err = run(scan, "--style", "opls")
    assert (status, out) == (2, "") and "9 dihedrals about the scanned bond" in err
    assert f"jaxdih refit MODEL {scan}" in err and "--one-curve" in err
    status, out, _ = run(scan, "--style", "opls", "--one-curve")
    frames = jaxdih.read_frames(scan)
    phi = [jaxdih.angles(x, jaxdih.Topology([[0, 1, 2, 3]]))[0][0] for x in frames.positions]
    design = np.column_stack([opls(np.array(phi), np.eye(4)), np.ones(24)])
    expected = np.linalg.lstsq(design, frames.energies - frames.energies.min())[0][:4]
    assert status == 0 and jaxdih.parse(out).k[0] == pytest.approx(expected, abs=1e-6)
    out = run(scan, "--style", "opls", "--one-curve", "--dihedral", "5-2-3-4")[1]
    assert "atoms 5-2-3-4" in out


@pytest.mark.parametrize("options", ["", "--columns phi=1,energy=2"])
def test_a_log_shows_a_whole_molecule_even_if_only_its_table_is_read(run, samples, options):
    log = samples / "logs" / "orca6_rigid.out.gz"
    status, _, err = run(log, "--style", "opls", *options.split())
    assert status == 2 and "has 4 dihedrals" in err


def test_geometries_with_one_dihedral_about_the_bond_need_no_flag(run):
    frames = [
        f"4\nenergy = {e} kcal/mol\nH 0.95 0 -0.2\nO 0 0 0\nO 0 0 1.45\n"
        f"H {0.95 * np.cos(phi)} {0.95 * np.sin(phi)} 1.65\n"
        for phi, e in zip(PHI, opls(PHI, [7, -3, 0.3, 0]), strict=True)
    ]
    Path("hooh.xyz").write_text("".join(frames))
    status, out, _ = run("hooh.xyz", "--style", "opls")
    assert status == 0 and jaxdih.parse(out).k[0] == pytest.approx([7, -3, 0.3, 0], abs=1e-8)


def test_a_whole_molecule_as_the_start_points_to_refit_and_keeps_its_data_file(run):
    for path in EXAMPLES.glob("dce*"):
        Path(path.name).write_bytes(path.read_bytes())
    arguments = "dce_scan.xyz", "--start", "dce.in", "--type", "1"
    status, _, err = run(*arguments)
    assert status == 2 and "dce.in has 9 dihedrals" in err and "jaxdih refit dce.in" in err
    assert "1 Cl-CT-CT-Cl" in run(*arguments, "--one-curve")[1]
    assert "leave out --to-unit" in run(*arguments, "--one-curve", "--to-unit", "eV")[2]
    assert run(*arguments, "--one-curve", "--out", "dce.data")[0] == 2
    assert Path("dce.data").read_bytes() == (EXAMPLES / "dce.data").read_bytes()


@pytest.mark.parametrize(
    ("options", "warning"),
    [("--style harmonic", "is poor"), ("--style cosine/shift/exp --steps 1", "did not converge")],
)
def test_a_fit_that_fails_a_check_exits_with_3(run, options, warning):
    status, out, err = run(SCAN, *options.split(), "--json")
    assert status == 3 and warning in err and json.loads(out)["ok"] is False
