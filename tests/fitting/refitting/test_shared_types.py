"""Refits of a force field's present types, judged by LAMMPS runs of our own."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import InputWarning, cli, fitting

from .judge import relaxed_error, run_lammps

pytestmark = [pytest.mark.lammps, pytest.mark.slow, pytest.mark.usefixtures("here")]
EVERY_TYPE = {"types": [0, 1, 2]}


def refitted(most, **options):
    """Refit, and let LAMMPS confirm the reported error from the folder, once that has moved."""
    result = fitting.refit("dce.in", "dce_scan.xyz", out="né", keep_types=True, **options)
    error = relaxed_error(Path("né").rename("moved") / "dce.in", "dce_scan.xyz")
    assert error < most and result.scans[0].error_after == pytest.approx(error, abs=2e-3)
    return result


def test_types_that_end_in_hydrogen_stay_and_a_remark_is_no_name(edit, restyle):
    restyle("opls", *(f"{row} # OPLS-AA" for row in ["-0.25 0 0 0", *["0 0 0.3 0"] * 3]))
    assert [type.type for type in refitted(0.05).types] == [0]
    assert relaxed_error("dce.in", "dce_scan.xyz", include="moved/dce.coeff") < 0.05
    types = fitting.refit("dce.in", "dce_scan.xyz", types=[1], relax=False).types
    assert [type.type for type in types] == [1]


def test_the_commands_keep_their_labels_for_a_box_that_numbers_them_otherwise(edit):
    edit("dce.in", "run 0", "labelmap dihedral 1 X-C-C-X 2 H-C-C-X 3 H-C-C-H\nrun 0")
    refitted(0.05)
    edihed = ["run 0", 'print "RESULT $(edihed)"']
    expected = run_lammps("moved/dce.in", ["thermo_style custom edihed", *edihed])
    edit("dce.in", "1 X-C-C-X", "3 X-C-C-X", "3 H-C-C-H", "1 H-C-C-H")
    edit(
        "dce.data", "1 -0.25", "3 -0.25", "3 0 0 0.3", "1 0 0 0.3", "\n1 1 1 2 3 4", "\n1 3 1 2 3 4"
    )
    Path("dce.data").write_text(
        re.sub(r"(?m)^(\d) 3 ([56] 2 3 [78])$", r"\1 1 \2", Path("dce.data").read_text())
    )
    found = run_lammps("dce.in", ["include moved/dce.coeff", "thermo_style custom edihed", *edihed])
    assert found == pytest.approx(expected, abs=1e-10)


def test_charmm_keeps_its_weights_and_a_second_type_gains_the_terms(edit, restyle):
    restyle("charmm", "0.1 3 0 0.5", "0.2 3 0 0.5", "0.15 3 0 0.5", "0.1 1 180 0")
    edit("dce.in", "lj/cut/coul/cut 20", "lj/charmm/coul/charmm 18 20", "0 0 0.5", "0 0 0")
    edit("dce.data", "9 dihedrals", "10 dihedrals", "9 3 6 2 3 8", "9 3 6 2 3 8\n10 4 4 3 2 1")
    with pytest.warns(InputWarning, match=r"type\(s\) 2 cannot take more"):
        result = refitted(0.05, terms=4, types=[0, 1, 3])
    assert all(type.new.endswith(" 3 0 0.5") for type in result.types[:2])
    assert result.types[2].new.split()[3::3] == ["1", "2", "4"]


def test_tables_change_smoothly_and_need_the_script(restyle):
    jaxdih.write_lammps(jaxdih.tabulate(jaxdih.read_lammps("dce.in").potential, 360), "old")
    restyle("table spline 360", *(f"old.table TYPE_{type}" for type in (1, 2, 3)))
    assert refitted(0.05).types[0].change < 1 and not Path("moved/dce.coeff").exists()


def test_wells_keep_their_position(restyle):
    rows = "cosine/shift/exp 0.5 180 1", "harmonic 0.2 1 3", "harmonic 0.15 1 3"
    restyle("hybrid cosine/shift/exp harmonic", *rows)
    _, depth, position, width = refitted(0.15, **EVERY_TYPE).types[0].new.split()
    assert position == "180" and depth != "0.5" and width != "1"


def test_nameless_types_on_equivalent_atoms_stay_equal_and_impropers_stay(edit, restyle):
    rows = ["-0.25 0 0 0", "0 0 0.3 0", "0 0 0.3 0"]
    restyle("opls", *(rows[kind] for kind in (0, 1, 1, 1, 2, 2, 1, 2, 2, 1)))
    edit("dce.data", "9 dihedrals", "10 dihedrals")
    head, _, dihedrals = Path("dce.data").read_text().rpartition("Dihedrals")
    dihedrals = re.sub(r"(?m)^(\d) \d", r"\1 \1", dihedrals) + "10 10 1 3 2 5\n"
    Path("dce.data").write_text(f"{head}Dihedrals{dihedrals}")
    result = fitting.refit("dce.in", "dce_scan.xyz", types=[0, 1, 4], relax=False)
    new = [type.new for type in result.types]
    assert [new.index(row) for row in new] == [0, 1, 1, 1, 4, 4, 1, 4, 4]


def test_two_molecules_share_a_type_and_spare_the_methyl_group():
    also, types = [("prol.in", "prol_scan.xyz")], ["Cl-CT-CT-Cl", "HC-CT-CT-HC", "OH-CT-CT-CT"]
    with pytest.warns(InputWarning, match=r"prol.in: the freed type\(s\) 1 also occur on other"):
        result = fitting.refit("dce.in", "dce_scan.xyz", also=also, types=types, out="new")
    assert relaxed_error("new/dce.in", "dce_scan.xyz") < 0.06
    assert result.scans[1].error_after < result.scans[1].error_before
    dce, prol = (jaxdih.read_lammps(f"new/{name}.in").potential.k for name in ("dce", "prol"))
    assert dce[2].tolist() == prol[0].tolist() != [0, 0, 0.3, 0]
    assert "also on other bonds: 1-2" in str(result)
    # No scan turns the methyl group, whose barrier is 2.7 kcal/mol.
    assert 6 * prol[0, 2] + 3 * prol[1, 2] == pytest.approx(2.7, abs=0.4)


def test_no_scan_gets_worse_for_the_sake_of_another():
    frames = jaxdih.read_frames("dce_scan.xyz")
    own = dataclasses.replace(frames, energies=fitting.compare("dce.in", frames).scans[0].old)
    result = fitting.refit("dce.in", [frames, own], keep_types=True)
    assert not result.improved and result.scans[1].error_after < 1e-6


def test_options_restrict_the_fit_and_a_later_run_leaves_no_stale_commands(capsys):
    command = [
        "refit",
        "dce.in",
        "dce_scan.xyz",
        "--out",
        "new",
        "--json",
        "--no-relax",
        "--dihedral",
        "4-3-2-1",
    ]
    assert cli.main([*command, "--types", "1,Cl-CT-CT-HC", "--prior", "0.02"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert [type["type"] for type in summary["types"]] == [1, 2]
    assert all(0 < type["change"] < 0.08 for type in summary["types"])
    assert "dihedral_coeff 3 0 0 0.3 0 # HC-CT-CT-HC\n" in Path("new/dce.coeff").read_text()
    np.testing.assert_allclose(summary["scans"][0]["angles"][0], -165, atol=0.01)
    assert cli.main(command) == 0 and not Path("new/dce.coeff").exists()


def test_a_type_is_shared_between_formats_that_round_it_differently():
    scan = "biaryl_scan.extxyz"
    result = fitting.refit("biaryl.top", scan, also=[("biaryl.prmtop", scan)], relax=False)
    assert result.improved and not result.warnings
