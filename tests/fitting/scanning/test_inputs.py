"""The charge, the calculators, and models that cannot be scanned."""

import subprocess
import sys
from pathlib import Path

import ase.build
import ase.io
import numpy as np
import pytest
from ase.calculators.orca import ORCA, OrcaProfile
from ase.units import Hartree
from jaxdih.fitting.scanning.calculators import Counted, _calculator, method_of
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


def test_the_charge_reaches_every_place_where_calculators_look():
    seen = set()

    def look(atoms):
        charges = atoms.info["charge"], atoms.get_initial_charges().sum(), mine.parameters.charge
        seen.update(charges)

    mine = Springs(two_cosines, look)
    fitting.scan(write_model(chain("HOOH", 80), 1.6), mine, out="scans", points=3, charge=2)
    assert seen == {2}
    with refused("sets the charge 2", "molecule's is 0"):
        fitting.scan("mol.in", mine, out="other", charge=0)

    atoms = ase.Atoms("OH", [(0, 0, 0), (0, 0, 1)], info={"charge": -1})
    orca = _calculator(lambda: ORCA(profile=OrcaProfile("orca")), atoms)
    orca.write_inputfiles(atoms, ["energy"])
    assert "*xyz -1 1" in Path("orca.inp").read_text()


def butane_without_hydrogens():
    return ase.build.molecule("trans-butane")[:4]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (("H2O2", -0.8), (), "add up to -0.8, which is not whole"),
        (("H2O2", 1), (), "has 17 electrons"),
        (("H2O2",), ("--charge", 0.5), "use a whole number"),
        (("H2O2",), ("--points", 2), "from 3 to 360"),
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
    import pyscf

    command = ("scan", write_model(chain("HOSO", 80), -1), "--calculator", "xtb", "--out", "scans")
    assert run(*command, "--points", 4, "--single-point", "pyscf:b3lyp/3-21g").status == 0
    frames = ase.io.read("scans/mol_1-2-3-4.extxyz", ":")
    assert len(frames) == 4
    for frame in frames[::3]:  # a mirror image, and a point that was calculated
        atoms = list(zip(frame.symbols, frame.positions, strict=True))
        expected = pyscf.M(atom=atoms, basis="3-21g", charge=-1, verbose=0).RKS(xc="b3lyp").kernel()
        assert frame.get_potential_energy() == pytest.approx(expected * Hartree, abs=1e-3)
        assert frame.info["method"] == "B3LYP/3-21G // GFN2-xTB"


@pytest.mark.slow
@pytest.mark.parametrize(("level", "formula"), [("mp2/sto-3g", "HF"), ("lda/def2-svp", "HI")])
def test_the_forces_of_pyscf_are_the_slope_of_its_energy(level, formula):
    atoms = ase.Atoms(formula, [(0, 0, 0), (0, 0, 1.3)], info={"charge": 0})
    atoms.calc = Counted(method_of(f"pyscf:{level}", atoms, forces=True), forces=True)
    force, energies = atoms.get_forces()[1, 2], []
    for length in (1.299, 1.301):
        atoms.positions[1, 2] = length
        energies.append(atoms.get_potential_energy())
    assert force == pytest.approx(-np.diff(energies)[0] / 0.002, abs=2e-3)
    assert energies[0] > -300 * Hartree  # iodine has its core potential


@pytest.mark.slow
def test_sella_leaves_the_callers_jax_as_it_was():
    program = """
import os, jax
from jaxdih import fitting
def state(): return dict(os.environ), jax.numpy.ones(1).dtype, jax.config.jax_compilation_cache_dir
before = state()
assert len(fitting.scan("mol.in", "xtb", out="scans", points=3).scans[0].angles) == 3
assert state() == before and before[1] == "float32"
"""
    write_model("H2O2")
    subprocess.run([sys.executable, "-c", program], check=True)
