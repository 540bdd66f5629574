import itertools
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import cli
from tests.support import lammps_oracle
from tests.support.geometries import four_atoms
from tests.support.inputs import (
    DATA,
    START,
    T12,
    TABLES,
    assert_same,
    commands_for,
    energy_at,
    write,
)


def test_webff_asks_for_what_the_source_lacks(run):
    status, _, err = run("convert", write("t.table", T12), "t.xml")
    assert status == 2
    assert "--atom-types" in err
    assert "--energy-unit" in err
    assert not Path("t.xml").exists()
    options = ["--atom-types", "A,B", "C", "D", "--energy-unit", "kcal/mol"]
    assert run("convert", "t.table", "t.xml", *options) == (0, "wrote t.xml as WebFF\n", "")
    assert jaxdih.read_table("t.xml").atom_types == ("A", "B", "C", "D")


def test_a_public_table_survives_every_format(run, samples):
    names = [
        samples / "webff" / "made-from-dihedral-table.xml",
        "a.table",
        "b.xvg",
        "c.xml",
        "d.csv",
    ]
    for source, target in itertools.pairwise(names):
        assert run("convert", source, target).status == 0
    first, last = jaxdih.read_table(names[0]), jaxdih.read_table(names[-1])
    for column in ("angle_column", "energies", "force_column"):
        # GROMACS's file is in kJ/mol, and converting there and back costs the last digit.
        np.testing.assert_allclose(getattr(last, column), getattr(first, column), 1e-15)


@pytest.mark.lammps
def test_lammps_accepts_a_converted_gromacs_table(run, samples):
    source = samples / "espressopp" / "table_d8.xvg"
    assert run("convert", source, "t.table", "--energy-unit", "kJ/mol").status == 0
    commands = "dihedral_style table spline 180\ndihedral_coeff 1 t.table DIHEDRAL"
    result = lammps_oracle.evaluate(four_atoms(37.3), [[0, 1, 2, 3]], [1], commands, cwd=".")
    assert result.energy == pytest.approx(24.1659917088 / 4.184, rel=1e-10)


def test_sections_are_all_kept_or_chosen(run):
    write("two.table", TABLES)
    assert run("convert", "two.table", "copy.table").status == 0
    assert jaxdih.read_table("copy.table", "UNEVEN").angle_unit == "radians"
    assert "--keyword" in run("convert", "two.table", "t.csv").err
    for choice in (["--keyword", "UNEVEN"], ["--type", "2"]):
        assert run("convert", "two.table", "t.csv", *choice).status == 0
        assert len(jaxdih.read_table("t.csv").energies) == 10
    assert "no type 3" in run("convert", "two.table", "t.csv", "--type", "3").err


def test_a_potential_is_tabulated(run):
    write("in.test", "units real\n" + commands_for("opls"))
    options = ["--type", "2", "--points", "8", "--force-column", "derive"]
    assert run("convert", "in.test", "t.table", *options).status == 0
    table = jaxdih.read_table("t.table")
    assert (table.keyword, table.lammps_units, len(table.force_column)) == ("TYPE_2", "real", 8)
    np.testing.assert_allclose(table.energies, [0, 0, 2, 0] * 2, atol=1e-14)
    assert "bond angles" in run("convert", write("in.test", commands_for("class2")), "t.csv").err


def test_commands_are_written_for_a_data_file_or_a_table(run):
    write("four.data", DATA + "\nDihedral Coeffs\n\n1 1 2 3\n")
    assert run("convert", "four.data", "out.in", "--style", "helix").status == 0
    assert_same(jaxdih.read_lammps("out.in").potential, jaxdih.Helix(1, 2, 3))
    assert run("convert", write("t.table", T12), "out.in").out.count("wrote") == 2
    assert energy_at(jaxdih.read_lammps("out.in").potential, 165) == pytest.approx(0.293041326408)
    assert "--points applies to tables" in run("convert", "t.table", "out.in", "--points", 9).err


@pytest.mark.parametrize("output", ["test.in", "four.data", "./t.table", "link.table"])
def test_no_input_is_overwritten(run, output):
    script = START + "dihedral_style table spline 12\ndihedral_coeff 1 t.table T"
    files = {"test.in": script, "four.data": DATA, "t.table": T12}
    for name, text in files.items():
        write(name, text)
    Path("link.table").symlink_to("t.table")
    status, _, err = run("convert", "test.in", output)
    assert status == 2
    assert "one of the input files" in err
    assert {name: Path(name).read_text() for name in files} == files


def test_a_table_can_be_named(run):
    write("t.csv", "phi,energy\n0,1\n120,2\n240,3\n")
    assert run("convert", "t.csv", "t.table", "--name", "HOOH").status == 0
    assert jaxdih.read_table("t.table").keyword == "HOOH"
    assert "--name" in run("convert", "t.csv", "t.table", "--name", "H O").err


def test_the_options_for_commands_are_obeyed_or_refused(run):
    write("two.table", TABLES)
    options = ["--keyword", "UNEVEN", "--like-lammps", "--style", "dihedral_style table spline 36"]
    for choice, has_forces in (("keep", True), ("drop", False)):
        assert run("convert", "two.table", "out.in", *options, "--force-column", choice).status == 0
        assert ("NOF" not in Path("out.in.table").read_text()) == has_forces
    assert "compressed" in run("convert", "two.table", "out.in.gz").err


@pytest.mark.parametrize("output", ["back.in", "back.table"])
def test_gromacs_tables_come_back_in_kcal(run, output):
    jaxdih.write_lammps(jaxdih.Harmonic(1, 1, 1), "fit.in", energy_unit="kcal/mol")
    assert run("convert", "fit.in", "b.xvg").status == 0
    table = "back.in.table" if output == "back.in" else output
    assert "converted from kJ/mol" in run("convert", "b.xvg", output).err
    assert jaxdih.read_table(table).energies.max() == pytest.approx(2)
    assert run("convert", "b.xvg", output, "--to-unit", "eV").status == 0
    assert jaxdih.read_table(table).energies.max() == pytest.approx(2 / 23.060547831)


def test_commands_need_a_unit_that_lammps_has(run):
    write("t.xvg", "-180 0 0\n-60 4.184 0\n60 8.368 0\n")
    write("t.csv", "phi,E (Hartree)\n0,0.001\n120,0.002\n240,0\n")
    for name, remedy in (("t.xvg", "--energy-unit kJ/mol"), ("t.csv", "--to-unit kcal/mol")):
        status, _, err = run("convert", name, "out.in")
        assert status == 2 and remedy in err and not Path("out.in").exists()
    assert "--energy-unit" in run("convert", "t.xvg", "out.table").err
    assert not Path("out.table").exists()
    assert run("convert", "t.xvg", "out.in", "--energy-unit", "kJ/mol").status == 0
    assert energy_at(jaxdih.read_lammps("out.in").potential, 60) == pytest.approx(2)


@pytest.mark.parametrize("name", ["a.frcmod", "a.prm", "a.offxml", "a.top", "a.prmtop.gz"])
def test_the_suffix_of_another_program_is_refused(run, name):
    status, _, err = run("convert", write("t.table", T12), name)
    assert status == 2 and "does not write" in err and not Path(name).exists()


@pytest.mark.parametrize(
    "commands",
    [
        'if "0" then "dihedral_coeff 1 kept.table T"',
        'if "1" then "print a" else "include other.in"',
        "variable name index kept\nif 0 then &\n 'dihedral_coeff 1 ${name}.table T'",
        "run 0\ninclude other.in",
    ],
)
def test_a_file_that_the_script_names_but_does_not_read_is_kept(run, commands):
    write("other.in", "dihedral_coeff 1 kept.table T\n")
    write("test.in", f"{commands_for('opls')}\n{commands}\n# convert test.in new.table\n")
    for name in ("kept.table", "new.table"):
        write(name, T12)
    assert "one of the input files" in run("convert", "test.in", "kept.table").err
    assert Path("kept.table").read_text() == T12
    assert run("convert", "test.in", "new.table").status == 0


@pytest.mark.parametrize("middle", ["a.in", "a.table", "a.csv", "a.xml", "a.xvg"])
def test_the_unit_travels_to_gromacs(run, middle):
    jaxdih.write_lammps(jaxdih.Harmonic(1, 1, 1), "fit.in", energy_unit="kcal/mol")
    names = ["--atom-types", "A B C D"] * (middle == "a.xml")
    assert run("convert", "fit.in", middle, *names).status == 0
    assert run("convert", middle, "b.xvg").status == 0
    phi, energy, force = np.loadtxt("b.xvg").T
    np.testing.assert_allclose(energy, 4.184 * (1 + np.cos(np.radians(phi))), atol=1e-12)
    np.testing.assert_allclose(force, np.radians(4.184 * np.sin(np.radians(phi))), atol=1e-8)


def test_gromacs_needs_the_unit_of_the_source(run):
    jaxdih.write_lammps(jaxdih.Harmonic(1, 1, 1), "fit.in")
    status, _, err = run("convert", "fit.in", "a.xvg")
    assert status == 2 and "--energy-unit" in err and not Path("a.xvg").exists()
    assert "converted from eV" in run("convert", "fit.in", "a.xvg", "--energy-unit", "eV").err
    assert np.loadtxt("a.xvg")[:, 1].max() == pytest.approx(2 * 96.48533212)


@pytest.mark.parametrize(
    "command", [["convert", "t.csv", "out.csv"], ["check", "t.csv"], ["plot", "t.csv"]]
)
def test_every_command_says_what_it_read(run, command):
    write("t.csv", "My scan (kJ/mol)\nHF,phi,MP2\n5,0,1\n6,120,2\n7,240,3\n")
    assert run(*command).status == 2
    line = (
        "Read 3 rows: energy is column 3 (MP2, as asked) in kJ/mol (by a comment); "
        "phi is column 2 (phi, by name) in degrees (assumed)."
    )
    assert line in run(*command, "--columns", "energy=MP2").out


def test_standard_output_gets_the_table_alone(capfd):
    path = write("t.csv", "phi,energy\n0,1\n120,2\n240,3\n")
    assert cli.main(["convert", str(path), "/dev/stdout"]) == 0
    out, err = capfd.readouterr()
    assert out.startswith("# Dihedral table") and out.endswith("3 240 3\n")
    assert "Read 3 rows" in err
