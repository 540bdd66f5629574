"""`jaxdih convert SYSTEM out.itp`, against a rerun in GROMACS itself."""

from pathlib import Path

import numpy as np
import pytest

import jaxdih
from tests.cli.conftest import run  # noqa: F401
from tests.support.geometries import chain, chain_quads
from tests.support.gromacs import gmx
from tests.support.inputs import DATA, START, commands_for, write
from tests.support.potentials import EXPORTED

ATOMS = 40
POSITIONS = (chain(np.random.default_rng(4), ATOMS) * 1.5 + 30).round(2)
# Each style, and the functions of GROMACS that its two types become.
FUNCTIONS = {
    **dict.fromkeys(["harmonic", "charmm", "fourier", "opls", "helix"], "9 9"),
    **dict.fromkeys(["multi/harmonic", "nharmonic"], "3 3"),
    **dict.fromkeys(["cosine/shift/exp", "table spline", "quadratic"], "8 8"),
    "lepton": "9 8",
    "cosine/squared/restricted": "10 10",
    "long nharmonic": "9 3",
    "flat spherical": "9 9",
}
CASES = EXPORTED | {
    "long nharmonic": jaxdih.NHarmonic([1, -2, 3, 0.5, 1, 2, -1.5], terms=[7, 6]),
    "flat spherical": jaxdih.Spherical([[1.5], [-1]], [[3, 0, 0]], [[0.3, 0, 0]], [[0.4, 2, 2]]),
}


def system_of(potential):
    """Write the chain and the potential for LAMMPS, and return the script."""
    jaxdih.write_lammps(potential, "potential.in")
    text = f"A chain\n\n{ATOMS} atoms\n{ATOMS - 3} dihedrals\n1 atom types\n2 dihedral types\n"
    text += "".join(f"-99 99 {x}lo {x}hi\n" for x in "xyz") + "\nAtoms\n\n"
    text += "".join(f"{2 * i + 5} 1 1 0 {x} {y} {z}\n" for i, (x, y, z) in enumerate(POSITIONS))
    text += "\nDihedrals\n\n"
    for i, quad in enumerate(2 * chain_quads(ATOMS) + 5):  # the IDs have gaps
        text += f"{i + 1} {i % 2 + 1} {' '.join(map(str, quad))}\n"
    write("four.data", text)
    return write("chain.in", START + "include potential.in\n")


def rerun(types="", molecule='#include "out.itp"'):
    """Return GROMACS's energy in kcal/mol, and its forces in kcal/mol per angstrom."""
    top = f"[ defaults ]\n1 1\n[ atomtypes ]\nC 12 0 A 0 0\n{types}\n"
    top += "[ moleculetype ]\nM 0\n[ atoms ]\n"
    top += "".join(f"{i} C 1 M C {i} 0\n" for i in range(1, ATOMS + 1))
    write("topol.top", f"{top}{molecule}\n[ system ]\nS\n[ molecules ]\nM 1\n")
    rows = [f"{1:5}M{'C':>9}{1:5}{x:8.3f}{y:8.3f}{z:8.3f}" for x, y, z in POSITIONS / 10]
    write("x.gro", "\n".join(["S", str(ATOMS), *rows, "9 9 9", ""]))
    write("grompp.mdp", "nsteps = 0\nnstfout = 1\nverlet-buffer-tolerance = -1\n")
    gmx("grompp", "-c", "x.gro")
    tables = sorted(Path().glob("*_d*.xvg"))
    gmx("mdrun", "-rerun", "x.gro", "-nt", 1, "-nb", "cpu", *["-tableb"] * bool(tables), *tables)
    gmx("energy", "-dp", "-xvg", "none", reply="Potential\n")
    gmx("traj", "-f", "traj.trr", "-of", "-fp", "-xvg", "none", reply="0\n")
    return np.loadtxt("energy.xvg")[1] / 4.184, np.loadtxt("force.xvg")[1:].reshape(-1, 3) / 41.84


def assert_agrees(found, potential, types):
    topology = jaxdih.Topology(chain_quads(ATOMS), types)
    energy, forces = jaxdih.energy_and_forces(potential, POSITIONS, topology)
    # GROMACS has single precision, in positions that are 20 bonds from the origin.
    assert found[0] == pytest.approx(float(energy), rel=1e-4, abs=1e-4)
    assert abs(found[1] - forces).max() <= 1e-4 * abs(forces).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_gromacs_gives_the_same_energy_and_forces(run, name):  # noqa: F811
    outcome = run("convert", system_of(CASES[name]), "out.itp")
    assert outcome.status == 0
    assert ("misses the energy" in outcome.err) == (name == "quadratic")  # at its cusp
    lines = [line.split() for line in Path("out.itp").read_text().splitlines()]
    functions = {words[-1]: words[4] for words in lines if words[0].isdigit()}
    assert " ".join(functions.values()) == FUNCTIONS[name]
    assert_agrees(rerun(), CASES[name], np.arange(ATOMS - 3) % 2)


@pytest.mark.slow
def test_a_potential_without_atoms_becomes_a_dihedral_type(run):  # noqa: F811
    jaxdih.write_lammps(CASES["fourier"], "fit.in", energy_unit="kcal/mol")
    assert run("convert", "fit.in", "out.itp", "--type", 2, "--atom-types", *"CCCC").status == 0
    listed = "".join(f"{a} {b} {c} {d} 9\n" for a, b, c, d in chain_quads(ATOMS) + 1)
    assert_agrees(rerun('#include "out.itp"', f"[ dihedrals ]\n{listed}"), CASES["fourier"], 1)


@pytest.mark.slow
@pytest.mark.parametrize("potential", [jaxdih.Zero(1), jaxdih.Opls([[0, 0, 0, 0]])])
def test_a_dihedral_type_of_no_energy(run, potential):  # noqa: F811
    jaxdih.write_lammps(potential, "fit.in", energy_unit="kcal/mol")
    assert run("convert", "fit.in", "out.itp", "--atom-types", *"CCCC").status == 0
    Path("x.gro").write_text("S\n4\n" + f"{1:5}M{'C':>9}{1:5}{'   1.000' * 3}\n" * 4 + "9 9 9\n")
    top = '[ defaults ]\n1 1\n[ atomtypes ]\nC 12 0 A 0 0\n#include "out.itp"\n[ moleculetype ]\n'
    top += "M 0\n[ atoms ]\n" + "".join(f"{i} C 1 M C {i} 0\n" for i in range(1, 5))
    write("topol.top", top + "[ dihedrals ]\n1 2 3 4 9\n[ system ]\nS\n[ molecules ]\nM 1\n")
    gmx("grompp", "-c", "x.gro", "-f", write("a.mdp", "verlet-buffer-tolerance = -1\n"))


@pytest.mark.slow
def test_two_exports_share_no_table_number(run):  # noqa: F811
    potentials = CASES["table spline"], CASES["cosine/shift/exp"]
    for name, potential in [*zip(("out.itp", "b.itp"), potentials, strict=True)] * 2:
        assert run("convert", system_of(potential), name).status == 0
    tables = sorted(path.name for path in Path().glob("*.xvg"))
    assert tables == ["b_d3.xvg", "b_d4.xvg", "out_d1.xvg", "out_d2.xvg"]
    topology = jaxdih.Topology(chain_quads(ATOMS), np.arange(ATOMS - 3) % 2)
    expected = float(sum(jaxdih.energy(each, POSITIONS, topology) for each in potentials))
    assert rerun(molecule='#include "out.itp"\n#include "b.itp"')[0] == pytest.approx(
        expected, 1e-4
    )

    Path("apart").mkdir()
    assert run("convert", "chain.in", "apart/out.itp").status == 0
    with pytest.raises(AssertionError, match="Two molecules have a table 1"):
        rerun(molecule='#include "out.itp"\n#include "apart/out.itp"')


def test_a_narrow_well_gets_the_points_that_it_needs(run):  # noqa: F811
    well = jaxdih.Lepton(["exp(-1e5*sin(phi)^2)"] * 2)
    outcome = run("convert", system_of(well), "out.itp")
    assert (outcome.status, outcome.err) == (0, "")
    assert len(np.loadtxt("out_d1.xvg", comments=["#", "@"])) > 14_000
    assert "misses the energy" in run("convert", "chain.in", "out.itp", "--points", 3600).err


def test_the_lines_of_a_hybrid(run):  # noqa: F811
    write("four.data", DATA)
    commands = "dihedral_style hybrid harmonic\ndihedral_coeff 1 harmonic 2 -1 3"
    assert run("convert", write("a.in", START + commands), "out.itp").status == 0
    assert Path("out.itp").read_text().split()[-11:] == "1 2 3 4 9 180 8.368 3 ; type 1".split()  # noqa: SIM905


def test_what_cannot_be_written(run):  # noqa: F811
    def refusal(*arguments):
        outcome = run("convert", *arguments)
        assert outcome.status == 2
        assert not Path("out.itp").exists()
        return outcome.err

    assert "The class2 style" in refusal(system_of(CASES["class2"]), "out.itp")
    script = system_of(CASES["table spline"])
    assert "compressed" in refusal(script, "out.itp.gz")
    assert "--to-unit" in refusal(script, "out.itp", "--to-unit", "eV")
    write("out_d2.xvg", "mine")
    assert "came from elsewhere" in refusal(script, "out.itp")
    restricted = system_of(CASES["cosine/squared/restricted"])
    assert "with: 10 " in refusal(restricted, "out.itp", "--type", 1, "--atom-types", *"ABCD")
    bare = write("bare.in", commands_for("opls"))
    assert "--energy-unit" in refusal(bare, "out.itp")
    assert "--atom-types" in refusal(bare, "out.itp", "--energy-unit", "eV")
    assert "--type" in refusal(bare, "out.itp", "--energy-unit", "eV", "--atom-types", *"ABCD")
