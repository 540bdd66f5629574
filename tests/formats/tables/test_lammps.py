"""LAMMPS's table files: their grammar, the two stages of interpolation, and their faults."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih.formats.tables.lammps import TableFile
from tests.support import lammps_oracle
from tests.support.geometries import ONE_DIHEDRAL, four_atoms
from tests.support.inputs import (
    START,
    T12,
    T12_ANGLES,
    T12_ENERGIES,
    T12_TORQUES,
    TABLES,
    assert_same,
    energy_at,
    read_script,
    refused,
    section,
    slope_at,
    table,
    warned,
    write,
)

SQUARE = [0, 90, 180, 270], [0, 1, 0, -1]
WITH_FORCES = section(T12_ANGLES, T12_ENERGIES, np.radians(T12_TORQUES))


def assert_smooth_across_the_seam(potential):
    expected = [0.293041326408, 0.133983319232, 0.133965873469]
    np.testing.assert_allclose(energy_at(potential, [165, 179.999, -179.999]), expected, atol=1e-11)
    for side in (179.999, -179.999):
        assert slope_at(potential, side) == pytest.approx(-0.4998, abs=5e-5)


def test_a_table_does_not_jump_where_its_ends_meet():
    assert_smooth_across_the_seam(table(T12))


def test_the_spline_has_one_slope_at_the_seam():
    potential = table(section([-180, -90, 0, 90], [0, 1, 4, 2]), "spline 4")
    assert energy_at(potential, 135) == pytest.approx(0.71875, abs=1e-13)
    for side in (180 - 1e-10, -180 + 1e-10):
        assert slope_at(potential, side) == pytest.approx(-0.477464829276, abs=1e-10)


def test_a_repeated_end_row_is_dropped_if_it_agrees():
    with warned("line 16", "180 is the same point as -180 (line 4)", "dropped"):
        potential = table(section([*T12_ANGLES, 180], [*T12_ENERGIES, 0.133974596216]))
    assert_smooth_across_the_seam(potential)
    with refused("line 16", "180", "-180 (line 4)", "5 and 0.1339", "jump at the seam"):
        table(section([*T12_ANGLES, 180], [*T12_ENERGIES, 5]))


def test_every_row_can_be_kept_for_a_fit():
    file = TableFile(section([*T12_ANGLES, 180], [*T12_ENERGIES, 5]), "t.table")
    assert file.section("T", every_row=True).energies[-1] == 5


def test_a_repeated_end_row_in_rounded_radians():
    angles = np.round(np.radians([*T12_ANGLES, 180]), 4)
    with warned("dropped"):
        table(section(angles, [*T12_ENERGIES, T12_ENERGIES[0]], words="RADIANS"))


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (1, "57.3 times too large"),
        (-np.pi / 180, "has the wrong sign"),
        (-1, "should be per degree and has the wrong sign"),
        (np.pi / 60, "about 2.9 times their slope"),
    ],
)
def test_a_force_column_that_lammps_refuses(factor, cause):
    text = section(T12_ANGLES, T12_ENERGIES, factor * T12_TORQUES, words="DEGREES")
    with warned("section T", cause, "LAMMPS refuses"):
        potential = table(text)
    assert energy_at(potential, 60) == pytest.approx(1.86602540378, abs=1e-11)
    assert slope_at(potential, 60) == pytest.approx(-0.5, abs=1e-3)
    with refused(cause):
        table(text, like_lammps=True)


def test_a_force_column_that_lammps_would_believe():
    zeros = section(*SQUARE, np.zeros(4))
    with warned("all zeros", "D6"):
        assert slope_at(table(zeros, "spline 4"), 30) == pytest.approx(0.84882636)
    assert slope_at(table(zeros, "spline 4", like_lammps=True), 30) == 0
    with warned("in 1 row(s), first at -90"):
        table(section(T12_ANGLES, T12_ENERGIES, np.radians(T12_TORQUES + (T12_ANGLES == -90))))


@pytest.mark.lammps
@pytest.mark.parametrize(("wrong_rows", "accepted"), [(6, True), (7, False)])
def test_like_lammps_refuses_the_columns_that_lammps_refuses(wrong_rows, accepted):
    angles = T12_ANGLES + 10
    torques = np.radians(np.sin(np.radians(angles))) * np.where(np.arange(12) < wrong_rows, 2.5, 1)
    write("t.table", section(angles, np.cos(np.radians(angles)), torques))
    commands = "dihedral_style table spline 12\ndihedral_coeff 1 t.table T"
    for attempt in (
        lambda: jaxdih.parse(commands, like_lammps=True),
        lambda: lammps_oracle.evaluate(four_atoms(60), [[0, 1, 2, 3]], [1], commands, cwd="."),
    ):
        if accepted:
            attempt()
        else:
            with pytest.raises((jaxdih.InputError, lammps_oracle.LammpsError), match="force"):
                attempt()


def test_half_a_table_is_bridged_not_mirrored():
    angles = np.arange(0, 181, 30)
    with warned("gap of 180 degrees", "from 180 to 360"):
        potential = table(section(angles, 1 + np.cos(np.radians(3 * angles))), "spline 360")
    assert energy_at(potential, -60) == pytest.approx(1.74712643678, abs=1e-10)


def test_radians_without_the_word():
    with warned("look like radians", "RADIANS"):
        table(section(np.radians(T12_ANGLES), T12_ENERGIES))


@pytest.mark.parametrize(
    ("settings", "energy", "torque"),
    [("spline 6", 0.6947916667, -0.70160804), ("linear 6", 0.5, -0.39788736)],
)
def test_both_stages(settings, energy, torque):
    potential = table(section(*SQUARE), settings, like_lammps=True)
    assert energy_at(potential, 45) == pytest.approx(energy, abs=1e-10)
    assert -slope_at(potential, 45) == pytest.approx(torque, abs=1e-8)


@pytest.mark.slow
@pytest.mark.lammps
@pytest.mark.parametrize("settings", ["spline 17", "linear 17"])
@pytest.mark.parametrize("keyword", ["EVEN", "UNEVEN"])
def test_forces_and_check_files_are_those_of_lammps(settings, keyword):
    text = TABLES.replace("\nN ", "\nCHECKU u.dat CHECKF f.dat N ")
    with warned("wrote"):
        potential = table(text, settings, keyword, like_lammps=True, write_checks=True)
    ours = [np.loadtxt(name) for name in ("u.dat", "f.dat")]
    commands = f"dihedral_style table {settings}\ndihedral_coeff 1 t.table {keyword}"
    positions = four_atoms(-77, 100, 110)
    expected = lammps_oracle.evaluate(positions, [[0, 1, 2, 3]], [1], commands, cwd=".")
    energy, forces = jaxdih.energy_and_forces(potential, positions, ONE_DIHEDRAL)
    assert energy == pytest.approx(expected.energy, rel=1e-12)
    np.testing.assert_allclose(forces, expected.forces, atol=1e-12)
    np.testing.assert_allclose(ours, [np.loadtxt(n) for n in ("u.dat", "f.dat")], 1e-5, 1e-14)


def test_check_files_are_written_only_on_request():
    text = section(*SQUARE, words="CHECKU u.dat CHECKF f.dat")
    table(text, "spline 6")
    assert not Path("u.dat").exists()
    with warned("wrote"):
        table(text, "spline 6", write_checks=True)
    assert Path("u.dat").read_text().splitlines()[1] == "60 0.851852"
    assert Path("f.dat").read_text().splitlines()[1] == "60 -0.00851852"


def test_a_later_table_does_not_inherit_the_check_files():
    write("t.table", section(*SQUARE, words="CHECKU u.dat") + TABLES)
    commands = "dihedral_style table spline 4\ndihedral_coeff 1 t.table T\n"
    with warned("wrote u.dat"):
        jaxdih.parse(commands + "dihedral_coeff 2 t.table EVEN", write_checks=True)
    np.testing.assert_array_equal(np.loadtxt("u.dat").T, SQUARE)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("../u.dat", "outside the working directory"),
        ("link/u.dat", "outside the working directory"),
        ("t.table", "an input file"),
        ("later.in", "an input file"),
        ("./in.test", "an input file"),
        ("missing/u.dat", "create its folder"),
    ],
)
def test_check_files_do_no_harm(name, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(write("work/later.in", "# read after the table").parent)
    Path("link").symlink_to(tmp_path)
    text = write("t.table", section(*SQUARE, words=f"CHECKU {name}")).read_text()
    script = START + "dihedral_style table spline 4\ndihedral_coeff 1 t.table T\ninclude later.in"
    with warned("not written", reason):
        read_script(script, write_checks=True)
    assert not (tmp_path / "u.dat").exists()
    assert [Path(name).read_text() for name in ("t.table", "in.test")] == [text, script]


@pytest.mark.parametrize(
    "text",
    [
        WITH_FORCES.replace("\n", "\r\n"),
        "\ufeff" + WITH_FORCES,
        WITH_FORCES.replace(" ", "\t"),
        WITH_FORCES.replace("\n", " # \u03c6 in \u00b0\n\n# more\n"),
        WITH_FORCES.replace("\n\n", "\n"),
        WITH_FORCES.replace("T\n", "T and more words\n"),
        WITH_FORCES.replace("N 12", "RADIANS N 12 degrees"),
        WITH_FORCES.replace("N 12", "N 12 NOF"),
        WITH_FORCES.replace("\n5 ", "\n-77 "),
        WITH_FORCES.replace(" -", " \u2212"),
        TABLES + WITH_FORCES + "BROKEN\nN 5\n1 2\n",
        gzip.compress(WITH_FORCES.encode()),
    ],
    ids=range(12),
)
def test_forms_of_one_table(text):
    assert_same(table(text), table(T12))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("T\n", "t\n", "has no section 'T' (did you mean t?); it has t"),
        ("NOF", "nof", "line 2: 'nof' is not a table parameter"),
        ("NOF", "NOF FP 0 0", "line 2: 'FP' is not a table parameter"),
        ("NOF", "NOF CHECKU", "line 2: CHECKU has no value"),
        ("N 12", "", "line 2: N is missing"),
        ("N 12", "N 12.0", "line 2: N is '12.0'"),
        ("N 12", "N 1", "line 2: N is 1; use 2 to"),
        ("N 12", "N 99999999999", "use 2 to 1,000,000"),
        ("N 12", "N 13", "line 2: N is 13, but 12 row(s) follow"),
        ("NOF", "", "line 4: this row has 3 column(s)"),
        ("NOF", "NOF RADIANS", "or say that they are in degrees"),
        ("3 -120.0", "3.0 -120.0", "line 6: the index is '3.0'"),
        ("3 -120.0", "3 -150.0", "line 6: angle -150 does not exceed the previous angle -150"),
        ("3 -120.0", "3 nan", "line 6: the angle is 'nan'"),
        ("3 -120.0", "3 -1D2", "line 6: the angle is '-1D2'"),
        ("12 150.0", "12 190.0", "line 15: the angles run from -180 to 190 degrees"),
    ],
)
def test_bad_tables(old, new, message):
    with refused("t.table", message, "named at <text>, line 2"):
        table(T12.replace(old, new))


def test_a_short_section_does_not_run_into_the_next():
    with refused("N is 13, but 12 row(s) follow"):
        table(T12.replace("N 12", "N 13") + TABLES)


def test_rows_beyond_n_are_ignored_with_a_warning():
    with warned("line 16", "ignored"):
        assert_same(table(T12 + "13 170 9\n"), table(T12))


def test_two_rows_suffice_only_for_linear():
    text = section([0, 180], [0, 2])
    assert energy_at(table(text, "linear 4"), -90) == pytest.approx(1)
    with refused("a spline needs 3"):
        table(text)


def test_a_keyword_that_starts_an_earlier_line():
    with refused("line 5", "matches this line before its own section"):
        table(T12 + section(*SQUARE, keyword="2"), keyword="2")


def test_the_units_tag_must_match_the_script():
    script = START + "dihedral_style table spline 12\ndihedral_coeff 1 t.table T"
    write("t.table", "\n# DATE: today UNITS: metal\n" + T12)
    with refused("line 5", "UNITS: metal", "real"):
        read_script(script)
    write("t.table", "# first\n# UNITS: metal\n" + T12)
    assert read_script(script).units == "real"
