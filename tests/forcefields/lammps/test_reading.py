"""Reading any script, with LAMMPS's help."""

import lzma

import numpy as np
import pytest

import jaxdih
from tests.formats.lammps.test_details import MOLECULE
from tests.formats.lammps.test_hard_inputs import FAULTS, energy
from tests.support.inputs import (
    DATA,
    T12_ANGLES,
    T12_ENERGIES,
    TABLES,
    assert_same,
    commands_for,
    read_script,
    refused,
    run_lammps,
    section,
    warned,
    write,
)

pytestmark = pytest.mark.lammps

START = "units real\natom_style full\npair_style zero 4\nread_data four.data\npair_coeff * *\n"
OPLS = START + "dihedral_style opls\ndihedral_coeff * 2 0 0 0\n"
TWO_TYPES = DATA.replace("1 dihedral types", "2 dihedral types")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("replicate", 2.18412116068),
        ("displace_atoms", 1.09206058034),
        ("molecule_file", 1.09206058034),
    ],
)
def test_scripts_that_only_lammps_can_follow(name, expected):
    with refused("--lammps"):
        jaxdih.read_lammps(FAULTS / name / "run.in")
    system = jaxdih.read_lammps(FAULTS / name / "run.in", lammps=True)
    assert energy(system) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("group g id 1:4\nreplicate 3 1 1\ndelete_bonds g dihedral 1", 1.5 * 0),
        ("replicate 3 1 1\ngroup g id 1:4\ndelete_bonds g dihedral 1", 1.5 * 2),
        ("replicate 3 1 1\ngroup g id 1:4\ndelete_bonds g multi remove", 1.5 * 2),
        ("delete_bonds all multi\ndelete_bonds all multi undo", 1.5),
        ("read_data four.data add append shift 3 0 0", 1.5 * 2),
        ("variable i loop 2\nlabel top\nreplicate 2 1 1\nnext i\njump SELF top", 1.5 * 4),
        ("dihedral_coeff 1 $(lx*is_file(four.data)) 0 0 0 # name", 15),
        ("print 'dihedral_coeff 1 4 0 0 0' file made.in\ninclude made.in", 3),
        (
            "write_data sub/w\nclear\nunits real\natom_style full\npair_style zero 4\n"
            "dihedral_style opls\nread_data sub/w",
            1.5,
        ),
        ("write_restart r.*\nclear\nread_restart r.*", 1.5),
        ("change_box all boundary s s s\ndisplace_atoms all move 50 0 0", 1.5),
        ("change_box all triclinic\nchange_box all xy final 3", 1.5),
    ],
)
def test_commands_that_change_the_system(commands, expected):
    assert energy(read_script(OPLS + commands, lammps=True)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("style", ["class2", "table spline 24", "hybrid opls table spline 24"])
def test_styles_from_a_script_and_across_a_restart(style):
    write("two.table", TABLES)
    script = START + commands_for(style)
    expected = read_script(script, TWO_TYPES).potential
    assert_same(read_script(script + "replicate 2 1 1", TWO_TYPES, lammps=True).potential, expected)
    run_lammps(script + "write_restart saved.10")
    coefficients = "" if style == "class2" else commands_for(style).partition("\n")[2]
    restarted = read_script(f"read_restart saved.*\n{coefficients}", lammps=True)
    assert_same(restarted.potential, expected)
    assert restarted.units == "real"


@pytest.mark.slow
def test_coefficients_that_a_restart_file_rounds():
    write("four.data", DATA)
    run_lammps(OPLS + "dihedral_coeff 1 1.23456789 0 0 0\nwrite_restart saved")
    with warned("line 1", "six digits"):
        assert read_script("read_restart saved", lammps=True).potential.k[0, 0] == 1.23457


@pytest.mark.slow
def test_a_second_data_file_shifts_its_types():
    write("b.data.xz", lzma.compress(f"{DATA}\nDihedral Coeffs\n\n1 4 0 0 0 # b\n".encode()))
    script = START.replace("four.data", "four.data extra/dihedral/types 1") + (
        "dihedral_style opls\ndihedral_coeff 1 2 0 0 0 # a\n"
        "read_data b.data.xz add append offset 0 0 0 1 0 shift 3 0 0"
    )
    system = read_script(script, lammps=True)
    assert (energy(system), system.type_names) == (pytest.approx(4.5), ("a", "b"))


@pytest.mark.slow
def test_the_details_are_those_that_jaxdih_reads_alone():
    script = OPLS + "mass C ${m}\nlabelmap dihedral 2 X"
    alone = read_script(script, MOLECULE, variables={"m": 13})
    helped = read_script(script, MOLECULE, variables={"m": 13}, lammps=True)
    for name in vars(alone).keys() - {"potential", "topology"}:
        np.testing.assert_array_equal(getattr(helped, name), getattr(alone, name), name)


@pytest.mark.slow
def test_a_difference_from_lammps_is_reported():
    with warned("LAMMPS's dihedral energy is 0.8908687109"):
        jaxdih.read_lammps(FAULTS / "thin_box" / "run.in", lammps=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*1-4 pair")
def test_public_scripts(samples):
    scripts = [
        samples / "lammps-examples" / name for name in ("cc-co/in.fep01.lmp", "peptide/in.peptide")
    ]
    for script in scripts:
        assert len(jaxdih.read_lammps(script, lammps=True).topology) in (16, 207)


@pytest.mark.slow
def test_tables_of_one_name_in_two_folders():
    for number, folder in enumerate("ab", 1):
        write(f"{folder}/table", section(T12_ANGLES, number * T12_ENERGIES))
        write(f"{folder}/in", f"dihedral_coeff {number} aat 1 170 180 table T")
    script = START + "dihedral_style table/cut spline 12\ninclude a/in\ninclude b/in"
    data = TWO_TYPES.replace("1 1 1 2 3 4", "1 2 1 2 3 4")
    assert energy(read_script(script, data, lammps=True)) == pytest.approx(2 + 3**0.5)
