"""The charge, the calculators, and models that cannot be scanned."""

from pathlib import Path

import ase.build
import ase.io
import pyscf  # here, for it keeps the standard output that it first sees
import pytest
from ase.calculators.orca import ORCA, OrcaProfile
from ase.units import Hartree
from jaxdih.fitting.scanning.calculators import CalculatorFailure, Method, PySCF
from tblite.ase import TBLite

from jaxdih import fitting
from tests.support.inputs import refused
from tests.support.molecules import Springs, chain, two_cosines, write_model


def test_the_charge_of_an_ion_reaches_xtb():
    result = fitting.scan(write_model(chain("HOSO", 80), -1), "xtb", out="scans", points=4)
    frames = ase.io.read(result.files[0], ":")
    assert len(frames) == 4 and result.charge == -1
    for frame in frames:
        stored, frame.calc = frame.get_potential_energy(), TBLite(charge=-1, verbosity=0)
        assert frame.get_potential_energy() == pytest.approx(stored, abs=1e-4)
        assert frame.info["method"] == "GFN2-xTB"


@pytest.mark.parametrize("place", ["info", "initial charges", "parameters"])
def test_the_charge_reaches_every_place_where_calculators_look(place):
    def look(atoms):
        charge = {
            "info": atoms.info["charge"],
            "initial charges": atoms.get_initial_charges().sum(),
            "parameters": mine.parameters.get("charge", 0),
        }[place]
        mine.torsion = lambda phi: 5 * charge

    mine, model = Springs(None, look), write_model(chain("HOOH", 180), 1.6)
    for charge in (2, 0):  # the calculator does not keep the first
        (file,) = fitting.scan(model, mine, out=f"q{charge}", points=3, charge=charge).files
        assert ase.io.read(file).get_potential_energy() == pytest.approx(5 * charge, abs=1e-3)


def test_a_calculator_that_ignores_the_charge_is_refused_unless_it_is_made_for_the_ion():
    model, mine = write_model(chain("HOOH", 180), 2), Springs(two_cosines)
    with refused("Springs gives the same energy with the charge 2 as with none"):
        fitting.scan(model, "xtb", single_point=mine, out="scans", points=3)
    mine.parameters["charge"] = 2
    assert fitting.scan(model, mine, out="scans", points=3).succeeded
    with refused("sets the charge 2", "molecule's is 0"):
        fitting.scan(model, mine, out="other", charge=0)


def test_a_program_finds_the_charge_in_its_input_in_the_folder_of_its_job(monkeypatch):
    monkeypatch.setattr("multiprocessing.parent_process", lambda: True)
    atoms = ase.Atoms("OH", [(0, 0, 0), (0, 0, 1)], info={"charge": -1})
    atoms.calc = Method(lambda: ORCA(profile=OrcaProfile("false")), atoms, forces=False)
    with pytest.raises(CalculatorFailure):
        atoms.get_potential_energy()
    (written,) = Path().glob("job-*/orca.inp")
    assert "*xyz -1 1" in written.read_text()


def test_one_file_is_not_taken_for_another_of_its_name(run):
    for folder in map(Path, ("cheap", "good")):
        folder.mkdir()
        (folder / "level.py").write_text("from ase.calculators.emt import EMT")
    command = "scan", write_model("H2O2"), "--out", "scans", "--calculator", "cheap/level.py:EMT"
    assert "rename it" in run(*command, "--single-point", "good/level.py:EMT").err
    assert "no file" in run(*command, "--single-point", "typo/level.py:EMT").err


def butane_without_hydrogens():
    return ase.build.molecule("trans-butane")[:4]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (("H2O2", -0.8), (), "add up to -0.8, which is not whole"),
        (("H2O2", 1), (), "has 17 electrons"),
        (("H2O2",), ("--charge", 0.5), "use whole numbers"),
        (("H2O2",), ("--points", 2), "use 3 or more"),
        ((butane_without_hydrogens(), 0, [15.035, 14.027, 14.027, 15.035]), (), "united-atom"),
        ((butane_without_hydrogens(),), (), "carbon atom 1 lacks its hydrogens"),
        ((chain("HOOH", 90) + ase.Atoms("Cl", [(9, 9, 9)]),), (), "has 2 molecules"),
        (("C2H6",), (), "name its atoms with --dihedral"),
        (("H2O2",), ("--dihedral", "1-2-3-5"), "the model has 4 atoms"),
        (("H2O2",), ("--dihedral", "4-1-2-3"), "such as 3-1-2-4"),
        (("C6H6",), ("--dihedral", "1-2-3-4"), "is in a ring"),
        (("2-butyne",), ("--dihedral", "1-2-3-4"), "lie on a line"),
        (("H2O2",), ("--calculator", "gfn2"), "write xtb, pyscf:METHOD/BASIS, or MODULE"),
        (("H2O2",), ("--calculator", "nowhere:make"), "No module named 'nowhere'"),
        (("H2O2",), ("--calculator", "os:nothing"), "has no function nothing"),
        (("H2O2",), ("--calculator", "os:getpid"), "make it return an ASE calculator"),
        (("H2O2",), ("--calculator", "pyscf:ccsd(t)/sto-3g"), "gives no forces"),
        (("H2O2",), ("--single-point", "pyscf:b3lyp"), "write METHOD/BASIS"),
        (("H2O2",), ("--single-point", "pyscf:b4lyp/sto-3g"), "B4LYP"),
        (("H2O2",), ("--single-point", "pyscf:hf/sto-3q"), "cannot be set up"),
        (("H2O2",), ("--single-point", "pyscf:pbe0-2/sto-3g"), "no functional pbe0-2"),
        (("H2O2",), ("--single-point", "pyscf:wb97x-d/sto-3g"), "not supported"),
        (("H2O2",), ("--out", "mol.in"), "mol.in"),
    ],
)
def test_bad_input_stops_before_any_work(model, options, message, run):
    outcome = run("scan", write_model(*model), "--calculator", "xtb", "--out", "scans", *options)
    assert outcome.status == 2 and message in outcome.err, outcome.err
    assert not Path("scans").exists()


def test_coordinates_in_another_order_are_refused():
    ase.io.write("start.xyz", ase.build.molecule("H2O2")[[0, 1, 3, 2]])
    with refused("bond O1-H3 is broken", "in the model's order"):
        fitting.scan(write_model("H2O2"), "xtb", out="scans", coordinates="start.xyz")


@pytest.mark.slow
@pytest.mark.parametrize("model", [pytest.param("ion", marks=pytest.mark.lammps), "biaryl.top"])
def test_refit_reads_the_scans_with_no_option(model, run):
    examples = Path(__file__).parents[3] / "examples"
    model = write_model(chain("HOSO", 80), -1) if model == "ion" else examples / model
    assert run("scan", model, "--calculator", "xtb", "--out", "scans", "--points", 18).status == 0
    outcome = run("refit", model, *Path("scans").glob("*.extxyz"), "--out", "new")
    assert outcome.status == 0 and "18 points from GFN2-xTB" in outcome.out, outcome.err


@pytest.mark.slow
def test_single_points_with_pyscf(run):
    command = ("scan", write_model(chain("HOSO", 80), -1), "--calculator", "xtb", "--out", "scans")
    assert run(*command, "--points", 4, "--single-point", "pyscf:hf/3-21g").status == 0
    frames = ase.io.read("scans/mol_1-2-3-4.extxyz", ":")
    assert len(frames) == 4
    for frame in frames[::3]:  # a mirror image, and a point that was calculated
        atoms = list(zip(frame.symbols, frame.positions, strict=True))
        expected = pyscf.M(atom=atoms, basis="3-21g", charge=-1, verbose=0).RHF().kernel()
        assert frame.get_potential_energy() == pytest.approx(expected * Hartree, abs=1e-3)
        assert frame.info["method"] == "HF/3-21G // GFN2-xTB"


@pytest.mark.slow
@pytest.mark.parametrize("theory", ["mp2", "b3lyp", "ccsd(t)"])
def test_the_energies_and_forces_of_pyscf(theory):
    def at(length):
        atoms.positions[1, 2] = length
        return atoms.get_potential_energy()

    molecule = pyscf.M(atom="H 0 0 0; F 0 0 1.1", basis="6-31g", verbose=0)
    atoms = ase.Atoms("HF", [(0, 0, 0), (0, 0, 1.1)], info={"charge": 0})
    atoms.calc = Method(f"pyscf:{theory}/6-31G", atoms, forces=theory != "ccsd(t)")
    if theory == "ccsd(t)":
        solver = molecule.RHF().run().CCSD().run()
        assert at(1.1) / Hartree == pytest.approx(solver.e_tot + solver.ccsd_t(), abs=1e-6)
        return
    solver = molecule.RHF().run().MP2() if theory == "mp2" else molecule.RKS(xc=theory)
    assert at(1.1) / Hartree == pytest.approx(solver.run().e_tot, abs=1e-6)
    assert atoms.get_forces()[1, 2] == pytest.approx((at(1.099) - at(1.101)) / 0.002, abs=2e-3)


@pytest.mark.parametrize(
    ("formula", "basis", "electrons"), [("HI", "def2-svp", 26), ("F2", "cc-pcvdz", 18)]
)
def test_a_basis_gets_the_core_potentials_that_belong_to_it(formula, basis, electrons):
    atoms = ase.Atoms(formula, [(0, 0, 0), (0, 0, 1.5)], info={"charge": 0})
    assert PySCF(f"hf/{basis}", atoms)._molecule.nelectron == electrons
