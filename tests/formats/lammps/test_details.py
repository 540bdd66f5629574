"""What a system holds beside its dihedrals, and the unit that travels with commands."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih.formats.lammps.reader import parse_system
from tests.support.inputs import DATA, START, read_script, refused, warned, write

OPLS = "dihedral_style opls\ndihedral_coeff * 1 2 3 4\n"
MOLECULE = """\
IDs with gaps, out of order

4 atoms
3 bonds
2 angles
1 dihedrals
2 atom types
2 bond types
1 angle types
3 dihedral types
-10 10 xlo xhi
-10 10 ylo yhi
-10 10 zlo zhi

Atom Type Labels

1 C
2 H

Bond Type Labels

1 C-C
2 C-H

Masses

1 12.0 # carbon
H 1.0

Atoms # full

9 8 H 0.0 0.5 0.8 1
2 7 2 0.0 1 0 0
4 7 1 0.0 0 0 0
6 7 C 0.0 0 0 1

Bonds

1 C-H 2 4
2 1 4 6
3 2 6 9

Angles

1 1 2 4 6
2 1 4 6 9

Dihedrals

1 1 2 4 6 9
"""


def reading_of(name):
    return parse_system(Path(name).read_text(), Path(name))


def test_atoms_bonds_and_angles_count_from_zero():
    system = read_script(START + OPLS, MOLECULE)
    assert system.masses.tolist() == [1, 12, 12, 1]
    assert system.atom_types.tolist() == [1, 0, 0, 1]
    assert system.molecule_ids.tolist() == [7, 7, 7, 8]
    assert system.bonds.tolist() == [[0, 1], [1, 2], [2, 3]]
    assert system.bond_types.tolist() == [1, 0, 1]
    assert system.angles.tolist() == [[0, 1, 2], [1, 2, 3]]
    assert system.angle_types.tolist() == [0, 0]
    assert read_script(START + OPLS).bonds.shape == (0, 2)


@pytest.mark.parametrize(
    ("commands", "masses"),
    [
        ("mass * 3", [3, 3, 3, 3]),
        ("mass 2* $(2*2)", [4, 12, 12, 4]),
        ("labelmap atom 2 D\nmass D 2", [2, 12, 12, 2]),
        ('if "1 < 2" then "mass C 13" else "mass C 14"', [1, 13, 13, 1]),
        ('if "$(temp) < 2" then "mass C 13"', None),
        ("mass 1 $(temp)", None),
        ("set atom 2 type 1", None),
    ],
)
def test_masses_follow_the_script_or_are_unknown(commands, masses):
    found = read_script(START + OPLS + commands, MOLECULE).masses
    assert (found if masses is None else found.tolist()) == masses


@pytest.mark.parametrize(
    ("commands", "charges"),
    [
        ("", [0, 0, 0, 0.25]),
        ("set type C charge -0.5", [0, -0.5, -0.5, 0.25]),
        ("set type * charge 1\nset atom 5* charge $(1/2)", [1, 1, 0.5, 0.5]),
        ("set mol 7 charge 1", [1, 1, 1, 0.25]),
        ("set group all charge 0", [0, 0, 0, 0]),
        ("group ends id 2 9\nset group ends charge 1", None),
        ("variable q atom x\nset type 1 charge v_q", None),
        ("set atom 2 type 1\nset type 1 charge 1", None),
        ('if "$(temp) < 2" then "set type 1 charge 1"', None),
    ],
)
def test_charges_follow_the_script_or_are_unknown(commands, charges):
    found = read_script(START + OPLS + commands, MOLECULE.replace("H 0.0", "H 0.25")).charges
    assert (found if charges is None else found.tolist()) == charges


def test_what_a_command_changes_is_not_reported_as_it_was():
    system = read_script(START + OPLS + "delete_bonds all bond 1 remove", MOLECULE)
    assert system.bonds is None
    assert len(system.angles) == 2


def test_the_molecule_ids_of_a_hybrid_atom_style():
    rows = DATA.replace("# full", "")
    for number in "1234":
        rows = rows.replace(f"\n{number} 1 1 0.0 ", f"\n{number} 1 ")
    for end in ("1 0 0", "0 0 0", "0 0 1", "386 1"):
        rows = rows.replace(f"{end}\n", f"{end} -0.5 6\n")
    system = read_script(START.replace("full", "hybrid charge molecular") + OPLS, rows)
    assert system.molecule_ids.tolist() == [6] * 4
    assert system.charges.tolist() == [-0.5] * 4


def test_a_fault_in_the_bonds_costs_only_the_bonds():
    with warned("bonds are left out", "line 41", "no atom 5"):
        system = read_script(START + OPLS, MOLECULE.replace("3 2 6 9", "3 2 6 5"))
    assert system.bonds is None
    assert len(system.topology) == 1


def test_names_come_from_labels_before_comments():
    named = "dihedral_coeff 1 0 0 0 0 #  H  C C H\ndihedral_coeff 2 0 0 0 0 # old\n"
    system = read_script(START + OPLS + named + "labelmap dihedral 2 new", MOLECULE)
    assert system.type_names == ("H C C H", "new", None)


def test_names_in_a_data_file(samples):
    names = jaxdih.read_lammps(samples / "refit" / "dce.in").type_names
    assert names == ("Cl-CT-CT-Cl", "HC-CT-CT-Cl", "HC-CT-CT-HC")


def test_a_system_stored_without_these_fields_opens():
    system = read_script(START + OPLS)
    for name in ("masses", "bonds", "type_names"):
        del vars(system)[name]
    opened = pickle.loads(pickle.dumps(system))
    assert (opened.masses, opened.bonds, opened.type_names) == (None, None, ())


def test_the_energy_unit_travels_with_commands_and_tables():
    table = jaxdih.Table(np.cos(np.arange(12) * np.pi / 6)[None])
    jaxdih.write_lammps(table, "t.in", energy_unit="kj/mol")
    assert reading_of("t.in").energy_unit == "kJ/mol"
    assert jaxdih.read_table("t.in.table").energy_unit == "kJ/mol"
    jaxdih.write_lammps(table, "t.in")
    assert reading_of("t.in").energy_unit is None
    with refused("energy unit", "furlong"):
        jaxdih.write_lammps(table, "t.in", energy_unit="furlong")


def test_a_noted_unit_that_contradicts_the_script():
    jaxdih.write_lammps(jaxdih.parse(OPLS, n_types=1), "k.in", energy_unit="eV")
    write("four.data", DATA)
    with refused("k.in is in eV", "units real"):
        reading_of(write("a.in", START + "include k.in"))
    assert reading_of(write("b.in", START + "include k.in\n" + OPLS)).energy_unit == "kcal/mol"
