"""XYZ in its dialects, and qdata.txt."""

import gzip

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from jaxdih import InputError, InputWarning, read_frames

HARTREE, EV, BOHR = 627.5094740631, 23.060547830619, 0.529177210903
EXTENDED = "Properties=species:S:1:pos:R:3"
ATOMS = "h 1.2 0 -0.4\nO 0 0 0\nCL 0 0 1.5\n"


def written(tmp_path, *comments, between="", atoms=ATOMS):
    path = tmp_path / "scan.xyz"
    path.write_text(between.join(f"3\n{comment}\n{atoms}" for comment in comments))
    return path


@pytest.mark.parametrize(
    ("comment", "energy", "unit"),
    [
        ("Dihedral (-165,) Energy -1.5", -1.5 * HARTREE, "kcal/mol"),
        ("Dihedral (np.int64(30), np.int64(45)) Energy -1.5", -1.5 * HARTREE, "kcal/mol"),
        ("Iteration 5 Energy -1.5", -1.5 * HARTREE, "kcal/mol"),
        (" energy: -1.5 gnorm: 0.0003 xtb: 6.7.0 (08769fc)", -1.5 * HARTREE, "kcal/mol"),
        (" SCF done      -1.50000000", -1.5 * HARTREE, "kcal/mol"),
        ("Coordinates from ORCA-job e 2 Scan Step 1 E -1.5", -1.5 * HARTREE, "kcal/mol"),
        (" i =        1, time =        0.500, E =       -1.5", -1.5 * HARTREE, "kcal/mol"),
        ("phi = 30 deg, Energy = 4.184 kJ/mol", 1.0, "kcal/mol"),
        ("E (eV): 2", 2 * EV, "kcal/mol"),
        ("energy = 0,3934 kcal/mol", 0.3934, "kcal/mol"),
        ("E=-1.234,5 (kcal/mol), phi=30", -1234.5, "kcal/mol"),
        ("E = -1.5D+00 a.u. phi = 30", -1.5 * HARTREE, "kcal/mol"),
        ("-1.5 Hartree", -1.5 * HARTREE, "kcal/mol"),
        ("E_kJ=4.184 T=300 K", 1.0, "kcal/mol"),
        ("energy=2 unit=eV", 2 * EV, "kcal/mol"),
        (f"{EXTENDED} energy=2", 2 * EV, "kcal/mol"),
        (f"{EXTENDED} energy=0,5 kcal/mol", 0.5, "kcal/mol"),
        (f'{EXTENDED} energy="0.5 kcal / mol" pbc="F F F"', 0.5, "kcal/mol"),
        (f"{EXTENDED} energy=0.5 unit=kcal/mol", 0.5, "kcal/mol"),
        (f"{EXTENDED} energy=0.5 energy-unit=kcal/mol", 0.5, "kcal/mol"),
        (
            f"{EXTENDED} Energy_Units=Ha energy=-1.5 length_unit=angstrom",
            -1.5 * HARTREE,
            "kcal/mol",
        ),
        (f"{EXTENDED} energy=0.5 units=real", 0.5, "kcal/mol"),
        (f"{EXTENDED} energy_hartree=-1.5", -1.5 * HARTREE, "kcal/mol"),
        (f'{EXTENDED} energy=0.5 comment="energies in kcal/mol"', 0.5, "kcal/mol"),
        (f'{EXTENDED} energy=2 comment="ENCUT = 500 eV, k = 5 kJ/mol"', 2 * EV, "kcal/mol"),
        (f"{EXTENDED} energy=2 force_units=eV/A config_type=Au", 2 * EV, "kcal/mol"),
        ("conformer E 2 energy=2 eV", 2 * EV, "kcal/mol"),
        ("energy=-1.5", -1.5, None),
        ("   -1.5e0  ", -1.5, None),
        ("12", None, None),
        ("frame 3 of ethane", None, None),
        ("", None, None),
    ],
)
def test_comments_give_the_energy_and_its_unit(tmp_path, comment, energy, unit):
    frames = read_frames(written(tmp_path, comment, comment, between=">\n\n"))
    assert frames.elements == ("H", "O", "Cl")
    np.testing.assert_array_equal(frames.positions[1], [[1.2, 0, -0.4], [0, 0, 0], [0, 0, 1.5]])
    assert frames.energy_unit == unit
    assert (
        frames.energies is None
        if energy is None
        else frames.energies == pytest.approx([energy] * 2)
    )


def test_geometric_names_the_driven_atoms(tmp_path):
    comment = "Scan Cycle 1/12 ; Dihedral 4-2-3-1 = -180.00 ; Iteration 5 Energy -158.0"
    assert read_frames(written(tmp_path, comment)).driven == ((3, 1, 2, 0),)


def test_extended_xyz_as_ase_writes_it(tmp_path):
    random = np.random.default_rng(0)
    cell, images = [[9, 0, 0], [1, 8, 0], [2, 3, 7]], []
    for energy in range(5):
        atoms = Atoms("CHCl", random.random((3, 3)), cell=cell, pbc=[1, 1, 0], charges=[1, 2, 3])
        atoms.calc = SinglePointCalculator(
            atoms, energy=energy, free_energy=9, forces=random.random((3, 3))
        )
        images.append(atoms)
    ase.io.write(tmp_path / "a.extxyz.gz", images)
    frames = read_frames(tmp_path / "a.extxyz.gz", skip=1, every=2)
    np.testing.assert_allclose(frames.energies, [EV, 3 * EV])
    np.testing.assert_allclose(frames.forces[1], images[3].get_forces() * EV, atol=1e-6)
    np.testing.assert_allclose(frames.positions[0], images[1].positions, atol=1e-8)
    np.testing.assert_array_equal(frames.box[0].T, [[9, 0, 0], [1, 8, 0], [0, 0, 0]])
    assert read_frames(tmp_path / "a.extxyz.gz", to_unit="eV").energies[4] == 4


def test_extended_xyz_with_other_names(tmp_path):
    comment = "Properties=species:S:1:pos:R:3:REF_gradient:R:3 REF_energy=2 energy_unit=kcal/mol"
    atoms = ATOMS.replace("\n", " 1 2 3\n")
    frames = read_frames(written(tmp_path, comment, atoms=atoms))
    assert frames.energies == [2] and frames.forces[0, 0].tolist() == [-1, -2, -3]
    with pytest.warns(InputWarning, match="ref_energy, mace_energy, so none"):
        assert (
            read_frames(written(tmp_path, comment + " MACE_energy=3", atoms=atoms)).energies is None
        )
    assert read_frames(tmp_path / "scan.xyz", keyword="MACE").energies == [3]


def test_extended_xyz_describes_a_scan(tmp_path):
    comment = f'{EXTENDED} energy=2 method="PBE/def2-SVP" dihedral="4 2 3 1" angle=-90.0'
    frames = read_frames(written(tmp_path, comment), energy_unit="kcal/mol")  # in place of eV
    assert (frames.method, frames.driven, frames.energies) == ("PBE/def2-SVP", ((3, 1, 2, 0),), [2])
    np.testing.assert_allclose(frames.stated_angles, [[-np.pi / 2]])
    with pytest.raises(InputError, match="is in hartree, not eV"):
        read_frames(written(tmp_path, comment + " energy_unit=hartree"), energy_unit="eV")


def test_qdata_holds_gradients_in_atomic_units(tmp_path):
    job = "JOB 0\nCOORDS 0 0 0 0 0 1.5\nENERGY -1.5\n{} 0 0 0.1 0 0 -0.1\n\n"
    path = tmp_path / "qdata.txt.gz"
    path.write_bytes(gzip.compress((job.format("GRADIENT") + job.format("FORCES")).encode()))
    frames = read_frames(path)
    assert frames.elements is None and frames.positions[1, 1, 2] == 1.5
    np.testing.assert_allclose(frames.energies, -1.5 * HARTREE)
    np.testing.assert_allclose(frames.forces[:, 0, 2], -0.1 * HARTREE / BOHR)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"3\nE 1\n{ATOMS}3\nE 2\nH 0 0 0\n", "line 6: the file ends within"),
        (f"2\nE 1\n{ATOMS}", "line 5: a frame must start"),
        (f"3\nE 1\n{ATOMS}3\nfailed\n{ATOMS}", "line 7: .* differ in their energies"),
        (f"3\nE 1 eV\n{ATOMS}3\nE 1 Eh\n{ATOMS}", "line 7: .* differ in their energy unit"),
        (f"3\nEnergy nan\n{ATOMS}", "line 2: the energy is 'nan'"),
        (f"3\n\n{ATOMS}3\n\n{ATOMS.replace('O', 'S')}", "line 7: this frame has other atoms"),
        (f"3\n\n{ATOMS.replace('1.5', 'inf')}", "line 5: a coordinate is 'inf'"),
        (f"3\n\n{ATOMS.replace(' 1.5', '')}", "line 5: a coordinate is missing"),
        (f'3\nLattice="1 2 3"\n{ATOMS}', "nine numbers"),
        (f"3\nProperties=species:S:1\n{ATOMS}", "Properties must list"),
        (f"3\n{EXTENDED} energy=1 unit=furlongs\n{ATOMS}", "line 2: .*is not understood"),
        (f"3\n{EXTENDED} energy=1 eV/atom\n{ATOMS}", "line 2: .*is not understood"),
        (f"3\n{EXTENDED} energy=1 Hatree\n{ATOMS}", "line 2: .*is not understood"),
        (f"3\nenergy = 1 kT\n{ATOMS}", "line 2: .*is not understood"),
        (f"3\n{EXTENDED} energy=1 eV unit=Ha\n{ATOMS}", "mentions eV and hartree"),
        (f"3\nmethod=HF\n{ATOMS}3\nmethod=MP2\n{ATOMS}", "line 7: .* differ in their method"),
        ("COORDS 0 0 0 1\n", "line 1: a component is missing"),
        ("COORDS 0 0 0\nENERGY 1\nJOB 1\nENERGY 2\n", "line 4: this is the second ENERGY"),
        ("phi,energy\n0,1\n", "geometries"),
    ],
)
def test_damage_is_reported_with_its_line(tmp_path, text, message):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_frames(tmp_path / "bad.txt")


def test_options_are_checked(tmp_path):
    path = written(tmp_path, "E 2")
    assert read_frames(path, energy_unit="eV").energies == pytest.approx([2 * EV])
    for options, message in [
        ({"skip": 1}, "no frames after the first 1"),
        ({"every": 0}, "whole number"),
        ({"to_unit": "eV"}, "does not name its energy unit"),
    ]:
        with pytest.raises(InputError, match=message):
            read_frames(path, **options)
