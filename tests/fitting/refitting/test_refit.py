"""Whole refits, whose files are judged by code that shares nothing with them."""

import dataclasses
import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, InputWarning, cli, fitting

from .judge import HARTREE, relaxed_error, relaxed_profile, scan_in

pytestmark = pytest.mark.usefixtures("here")
BIARYL = ["refit", "biaryl.top", "biaryl_scan.extxyz", "--no-relax", "--out"]


def in_lammps(test):
    return pytest.mark.lammps(pytest.mark.slow(test))


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def holds(model, scan, most, *driven, **options):
    """Refit, and let the judge confirm the reported error."""
    result = fitting.refit(model, scan, out="new")
    error = relaxed_error(Path("new", Path(model).name), scan, *driven, **options)
    reported = result.scans[0].error_after / options.get("kcal", 1)
    assert error < most and reported == pytest.approx(error, abs=5e-3)
    return result


@in_lammps
def test_dichloroethane_with_a_strained_angle(edit, capsys):
    edit("dce.data", "69 109.8", "69 112.5")
    edit("dce.in", "run 0", "dump d all xyz 1 out.xyz\nlog run.log\nrun 0")
    before = contents()
    command = "refit dce.in dce_scan.xyz --out new --json --plot new/a.svg"
    assert cli.main(command.split()) == 0
    output = capsys.readouterr()
    written = {path.name for path in contents("new")}
    assert written == {"dce.in", "dce.data", "report.md", "report.png", "a.svg", ".jaxdih.json"}
    assert contents().items() >= before.items() and not output.err

    (scan,) = json.loads(output.out)["scans"]
    errors = [relaxed_error(script, "dce_scan.xyz") for script in ("dce.in", "new/dce.in")]
    assert [scan["error_before"], scan["error_after"]] == pytest.approx(errors, abs=1e-3)
    assert errors[1] < 0.05 and scan["dihedrals"] == [[1, 2, 3, 4]]
    old, new = map(jaxdih.read_lammps, ("dce.in", "new/dce.in"))
    assert new.potential.k[:3].tolist() == old.potential.k.tolist()
    assert new.topology.types.tolist() == (old.topology.types + 3).tolist()
    assert new.type_names[3] == "refit_Cl1-C2-C3-Cl4"
    assert hashlib.sha256(before[Path("dce.data")]).hexdigest() in Path("new/report.md").read_text()

    assert cli.main(["compare", "new/dce.in", "dce_scan.xyz", "--json"]) == 0
    (again,) = json.loads(capsys.readouterr().out)["scans"]
    assert again["old"] == pytest.approx(scan["new"], abs=1e-6) and "new" not in again


@in_lammps
def test_a_scan_of_two_angles_leaves_the_third_bond_alone():
    result = holds("prol.in", "prol_scan.xyz", 0.2, (1, 2, 3, 4), (2, 3, 4, 12))
    old, new = map(jaxdih.read_lammps, ("prol.in", "new/prol.in"))
    moved = old.topology.quads[old.topology.types != new.topology.types]
    assert {tuple(bond) for bond in np.sort(moved[:, 1:3]).tolist()} == {(1, 2), (2, 3)}
    assert len(result.plot().axes) == 4


@in_lammps
def test_biphenyl(samples):
    files = samples / "refit/biphenyl.in", samples / "qubekit/biphenyl_qdata.txt"
    assert len(holds(*files, 0.05, (7, 11, 12, 9)).types) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        pytest.param("fragment_188/sage/mol.in", marks=pytest.mark.lammps),
        pytest.param("fragment_396/gaff2/mol.in", marks=pytest.mark.lammps),
        *("fragment_188/gaff2/mol.prmtop", "fragment_188/sage/mol.top"),
        "fragment_396/sage/system.xml",
    ],
)
def test_drug_like_molecules(samples, model):
    path = samples / "torsionnet" / model
    holds(path, path.parents[1] / "scan.extxyz", 0.15)


@in_lammps
def test_units_follow_the_script(edit):
    kcal, angstrom = 1 / HARTREE, 1.889726
    factors = {"Pair": [kcal, angstrom], "Bond": [kcal / angstrom**2, angstrom]}
    factors |= {"Angle": [kcal, 1], "Dihedral": [kcal] * 4}

    def converted(section):
        rows = np.loadtxt(section[3].splitlines())[:, 1:] * factors[section[2]]
        lines = (f"{i} {' '.join(map(str, row))}\n" for i, row in enumerate(rows, 1))
        return section[1] + "".join(lines)

    data = re.sub(r"((\w+) Coeffs.*\n\n)((?:.+\n)+)", converted, Path("dce.data").read_text())
    Path("dce.data").write_text(data)
    edit("dce.in", "real", "electron")
    result = holds("dce.in", "dce_scan.xyz", 0.05, kcal=kcal, angstrom=angstrom)
    assert result.scans[0].error_before / kcal == pytest.approx(0.351, abs=0.002)


@in_lammps
def test_a_low_point_is_named_and_does_no_harm():
    frames = jaxdih.read_frames("dce_scan.xyz")
    frames.energies[3] -= 3
    with pytest.warns(InputWarning, match=r"point\(s\) 4 are left out"):
        result = fitting.refit("dce.in", frames, out="new")
    assert relaxed_error("new/dce.in", "dce_scan.xyz") < 0.05 and result.scans[0].left_out == (3,)
    assert "point 4 at -120 degrees lies 3 kcal/mol below" in Path("new/report.md").read_text()


@in_lammps
def test_the_angles_that_no_scan_reaches_stay_near_the_old_curve():
    result = fitting.refit("dce.in", jaxdih.read_frames("dce_scan.xyz")[:8], out="new")
    positions = scan_in("dce_scan.xyz")[0]
    change = relaxed_profile("new/dce.in", positions) - relaxed_profile("dce.in", positions)
    assert abs(change[9:14] - change[:8].mean()).max() < 0.3 and result.scans[0].error_after < 0.05
    assert "Not scanned: 1-2-3-4 from -60 to -165 degrees" in str(result)


def test_a_model_that_cannot_be_bettered_stays_as_it_is(capsys):
    assert cli.main([*BIARYL, "new"]) == 0
    frames = jaxdih.read_frames("biaryl_scan.extxyz")
    own = fitting.compare("biaryl.top", frames, relax=False).scans[0].old
    np.savetxt("own.csv", own, header="E (kcal/mol)", comments="")
    assert cli.main([*BIARYL, "new", "--energies", "own.csv"]) == 3
    assert "Nothing better" in capsys.readouterr().out
    assert Path("new/biaryl.top").read_bytes() == Path("biaryl.top").read_bytes()


@pytest.mark.parametrize("name", ["biaryl.top", "report.md"])
def test_only_what_jaxdih_wrote_and_nobody_edited_is_replaced(name, capsys):
    Path("own").mkdir()
    Path("own", name).write_text("mine")
    assert cli.main([*BIARYL, "new"]) == 0
    Path("new", name).write_text("edited")
    before = contents()
    assert [cli.main([*BIARYL, folder]) for folder in ("own", "new")] == [2, 2]
    assert re.search("is not jaxdih's.*\n.*has been edited", capsys.readouterr().err)
    assert contents() == before


def test_the_refit_of_another_molecule_for_the_same_system_keeps_the_first():
    def held_after(model, *systems):
        fitting.refit(model, "biaryl_scan.extxyz", relax=False, out="new", apply_to=systems)
        return {path.name for path in Path("new").glob("b*")}

    Path("box.top").write_text(Path("biaryl.top").read_text())
    assert held_after("biaryl.top", "box.top") == {"biaryl.top", "box.top"}
    assert held_after("biaryl.prmtop", "box.top") == {"biaryl.top", "biaryl.prmtop", "box.top"}
    assert held_after("biaryl.prmtop") == {"biaryl.top", "biaryl.prmtop"}


def test_two_models_of_one_name_get_a_folder_each():
    Path("b").mkdir()
    Path("b/biaryl.top").write_text("; another\n" + Path("biaryl.top").read_text())
    assert cli.main([*BIARYL, "new", "--apply-to", "b/biaryl.top"]) == 0
    new = Path("new/biaryl.top").read_text()
    assert Path("new/b/biaryl.top").read_text() == f"; another\n{new}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out .", "biaryl.top is one of the input files"),
        ("--out dce.in/new", "cannot be made a folder"),
        ("--plot new.txt", "no picture format"),
        ("--types 99", "no dihedral of type 99"),
        ("--types ca-ca-ca-nx", "did you mean"),
        ("--dihedral 1-2-3", "four atoms"),
        ("--energies a b", "given for 2 scan(s), but there are 1"),
        ("--also biaryl.prmtop", "without a scan"),
        ("--prior 0", "above 0"),
        ("--apply-to dce.in --lammps ./missing", "conda"),
    ],
)
def test_bad_input_changes_nothing(here, capsys, arguments, message):
    before = contents(), set(here.iterdir())
    assert cli.main([*BIARYL, "new/folder", *arguments.split()]) == 2
    output = capsys.readouterr()
    assert message in output.err and not output.out
    assert (contents(), set(here.iterdir())) == before


def test_kilojoules_are_caught():
    frames = jaxdih.read_frames("biaryl_scan.extxyz")
    own = fitting.compare("biaryl.top", frames, relax=False).scans[0].old
    with pytest.raises(InputError, match=r"4.18 times those of biaryl.top"):
        fitting.refit("biaryl.top", dataclasses.replace(frames, energies=4.184 * own), relax=False)


def test_a_fit_that_a_sliding_rotor_cuts_short_says_so():
    # 1-Chloropropan-2-ol in OPLS-AA. The scan of its C-C bond keeps the OH group in a high well.
    folder = Path(__file__).parent / "chloropropanol"
    result = fitting.refit(folder / "opls.xml", [folder / "cc.extxyz", folder / "co.extxyz"])
    first, second = result.scans
    assert 0.2 < first.error_after < first.error_before
    assert "stopped short, for a closer one lets the rotor 3-4 slide" in first.notes[-1]
    assert not second.notes
