"""AMBER, GROMACS and OpenMM models, judged by OpenMM's own readers."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import openmm
import openmm.app
import pytest

import jaxdih
from jaxdih import InputError
from jaxdih.forcefields.reading import read_force_field
from tests.cli.conftest import in_empty_folder, run  # noqa: F401
from tests.forcefields.models import (
    EXAMPLES,
    FRAMES,
    NAMES,
    angles,
    assert_same_but_for_a_constant,
    changed,
    energies,
    example,
    force_of,
    gained,
    in_openmm,
    save,
    written,
)
from tests.support.inputs import DATA

# The dihedrals about the driven bond, and one in a ring that ends on atom 0.
QUADS = [[0, 1, 2, 3], [0, 1, 2, 6], [5, 1, 2, 3], [6, 2, 1, 5], [18, 5, 1, 0]]
every_format = pytest.mark.parametrize("name", NAMES)


def proper_energy(frames):
    """Take the dihedrals that ParmEd's conversion to GROMACS marks as proper, as plain text."""
    text = (EXAMPLES / "biaryl.top").read_text().split("[ dihedrals ]")[1].split("[")[0]
    rows = np.loadtxt(text.splitlines(), comments=";")
    quads, (_, phase, k, n) = (
        np.split(rows[rows[:, 4] == 1], 2, axis=1)[0],
        rows[rows[:, 4] == 1].T[4:],
    )
    assert 0 < len(k) < len(rows)
    return (1 + np.cos(n * angles(frames, quads.astype(int) - 1) - np.radians(phase))) @ k / 4.184


@every_format
def test_the_system_has_the_proper_dihedrals_and_the_atoms(name):
    system = jaxdih.read_system(example(name), coordinates=EXAMPLES / "biaryl_scan.extxyz")
    energy = jaxdih.energy(system.potential, system.positions, system.topology, system.box)
    assert energy == pytest.approx(proper_energy(FRAMES)[0], abs=1e-6)
    assert len(system.topology) == len(jaxdih.Topology.from_bonds(system.bonds)) == 53
    assert system.elements == jaxdih.read_frames(EXAMPLES / "biaryl_scan.extxyz").elements
    assert system.charges[:2] == pytest.approx([-0.638, 0.404])
    assert (system.units, set(system.molecule_ids), len(system.bonds)) == ("real", {1}, 24)
    row = system.topology.quads.tolist().index([0, 1, 2, 3])
    expected = {"N-C-C-N"} if name.endswith("xml") else {"nb-ca-cc-na", "na-cc-ca-nb"}
    assert system.type_names[system.topology.types[row]] in expected


@every_format
def test_only_the_changed_torsions_change(name):
    assert read_force_field(example(name)).files() == {name: Path(name).read_bytes()}
    field = changed(name, QUADS)
    before, after = in_openmm(name), in_openmm(written(field.files()))
    expected = energies(before, FRAMES) + gained(FRAMES, QUADS)
    assert_same_but_for_a_constant(energies(after, FRAMES), expected)
    assert_same_but_for_a_constant(field.relax(FRAMES, [], 0).energies, expected)

    def rest(system):
        lines = openmm.XmlSerializer.serialize(system).splitlines()
        kept = [(line, [int(n) for n in re.findall(r' p\d="(\d+)"', line)]) for line in lines]
        return sorted(
            str((sorted(atoms), re.sub(r' p\d="\d+"', "", line)))
            for line, atoms in kept
            if atoms not in QUADS and atoms[::-1] not in QUADS
        )

    assert rest(after) == rest(before)


@every_format
def test_a_relaxed_frame_is_a_minimum_at_its_angle(name):
    relaxed = read_force_field(example(name)).relax(FRAMES, [[0, 1, 2, 3]])
    turned = angles(relaxed.positions, [[0, 1, 2, 3]]) - angles(FRAMES, [[0, 1, 2, 3]])
    assert abs(np.sin(turned)).max() < np.radians(0.2)
    system = in_openmm(name)
    assert relaxed.energies == pytest.approx(energies(system, relaxed.positions), abs=1e-5)

    restraint = openmm.CustomTorsionForce("1e5*sin(theta - angle)^2")
    restraint.addGlobalParameter("angle", angles(relaxed.positions, [[0, 1, 2, 3]])[1, 0])
    restraint.addTorsion(0, 1, 2, 3)
    system.addForce(restraint)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1), platform)
    context.setPositions(relaxed.positions[1] / 10)
    openmm.LocalEnergyMinimizer.minimize(context, 1e-3)
    lowest = context.getState(getEnergy=True).getPotentialEnergy()._value / 4.184
    assert relaxed.energies[1] == pytest.approx(lowest, abs=2e-3)


def test_each_1_4_pair_of_a_prmtop_still_counts_once():
    """OpenMM would hide a second count, which AMBER's programs make."""

    def pairs(path):
        text = Path(path).read_text()
        lists = re.findall(r"%FLAG DIHEDRALS_.*\n.*\n([^%]*)", text)
        rows = np.array(" ".join(lists).split(), int).reshape(-1, 5)
        return sorted(sorted(row[[0, 3]]) for row in rows if row[2] >= 0 and row[3] >= 0)

    new = [[15, 12, 8, 6], [9, 10, 4, 0], [2, 3, 7, 16]]  # chains or not, they have no torsion
    quads = [*QUADS, *new]
    out = written(changed(example(NAMES[0]), quads).files())
    assert pairs(out) == pairs(NAMES[0])
    expected = energies(in_openmm(NAMES[0]), FRAMES) + gained(FRAMES, quads)
    assert_same_but_for_a_constant(energies(in_openmm(out), FRAMES), expected)


@pytest.mark.parametrize("form", ["Ryckaert-Bellemans", "both", "none"])
def test_an_xml_system_without_periodic_terms_on_the_bond(form):
    system = in_openmm(EXAMPLES / NAMES[0])
    if form != "both":
        kinds = [type(force) for force in system.getForces()]
        system.removeForce(kinds.index(openmm.PeriodicTorsionForce))
    if form != "none":
        system.addForce(force := openmm.RBTorsionForce())
        for quad in QUADS[0], [2, 3, 7, 12], QUADS[2]:
            force.addTorsion(*quad, 1, -2, 3, 4, -5, 6)
    if form == "Ryckaert-Bellemans":
        read = jaxdih.read_system(save(system))
        alone = openmm.System()
        [alone.addParticle(1) for _ in FRAMES[0]]
        alone.addForce(openmm.XmlSerializer.clone(force))
        energy = jaxdih.energy(read.potential, FRAMES[0], read.topology)
        assert energy == pytest.approx(energies(alone, FRAMES)[0])
    out = written(changed(save(system), QUADS).files())
    expected = energies(system, FRAMES) + gained(FRAMES, QUADS)
    assert_same_but_for_a_constant(energies(in_openmm(out), FRAMES), expected)


def test_an_xml_system_for_production_is_relaxed_in_vacuum():
    options = {"constraints": openmm.app.HBonds, "hydrogenMass": 3 * openmm.unit.amu}
    plain = read_force_field(save(system := in_openmm(EXAMPLES / NAMES[0], **options), "a.xml"))
    force_of(system, openmm.NonbondedForce).setNonbondedMethod(openmm.NonbondedForce.PME)
    force_of(system, openmm.HarmonicAngleForce).setForceGroup(1)
    force_of(system, openmm.HarmonicBondForce).addBond(0, 2, 0.24, 1e-9)  # as Urey-Bradley's
    system.addForce(openmm.MonteCarloBarostat(1, 300))
    field, flexible = read_force_field(save(system)), read_force_field(EXAMPLES / NAMES[0])
    assert field.system.elements == flexible.system.elements
    assert sorted(field.system.bonds.tolist()) == sorted(flexible.system.bonds.tolist())
    found, constrained, free = (f.relax(FRAMES, [[0, 1, 2, 3]]) for f in (field, plain, flexible))
    assert found.energies == pytest.approx(constrained.energies, abs=2e-3)
    assert_same_but_for_a_constant(found.energies, free.energies, 0.02)


@pytest.mark.parametrize("what", ["GBSAOBCForce", "CustomExternalForce", "virtual site"])
def test_only_relaxing_refuses_what_has_no_place_in_vacuum(what):
    system = in_openmm(EXAMPLES / NAMES[0])
    if what == "virtual site":
        system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    else:
        system.addForce(getattr(openmm, what)(*["x"] * what.startswith("Custom")))
    field = changed(save(system), QUADS)
    assert in_openmm(written(field.files())).getNumForces() == system.getNumForces()
    with pytest.raises(InputError, match=what):
        field.relax(FRAMES, [])


def test_a_torsion_that_the_system_cannot_hold_is_not_left_out_in_silence():
    system = in_openmm(EXAMPLES / NAMES[0])
    system.addForce(force := openmm.CustomTorsionForce("theta^2"))
    force.addTorsion(1, 0, 2, 5)  # an improper
    assert len(jaxdih.read_system(save(system)).topology) == 53
    force.addTorsion(0, 1, 2, 3)
    with pytest.raises(InputError, match="CustomTorsionForce"):
        jaxdih.read_system(save(system))
    found = read_force_field("biaryl.xml").relax(FRAMES, [], 0).energies
    assert found == pytest.approx(energies(system, FRAMES))


def test_only_a_cosine_series_can_be_written():
    field = read_force_field(EXAMPLES / NAMES[0])
    count = field.system.potential.n_types
    wells = jaxdih.Quadratic(np.ones(count), np.zeros(count))
    with pytest.raises(InputError, match="no sum of cosines"):
        field.with_torsions(wells, field.system.topology, [None] * count).files()


@every_format
def test_files_from_windows_and_compressed_ones(name):
    clean = changed(example(name), QUADS).files()[name]
    data = Path(name).read_bytes().replace(b"\n", b"\r\n")
    Path(f"{name}.gz").write_bytes(gzip.compress(b"\xef\xbb\xbf" + data))
    field = changed(f"{name}.gz", QUADS)
    assert gzip.decompress(field.files()[f"{name}.gz"])[3:] == clean.replace(b"\n", b"\r\n")
    expected = changed(name, QUADS).relax(FRAMES, [], 0).energies
    assert field.relax(FRAMES, [], 0).energies == pytest.approx(expected)


@every_format
def test_a_damaged_model_is_read_or_refused_with_a_message(name):
    lines, rng, refused = Path(example(name)).read_text().splitlines(), np.random.default_rng(0), 0
    for _ in range(60):
        at, edited = rng.integers(len(lines)), lines.copy()
        words = lines[at].split() or [""]
        wrong = lines[at].replace(rng.choice(words), rng.choice(["x", "-1", "99", "nan", ""]), 1)
        edited[at:] = [[], lines[at + 1 :], [wrong, *lines[at + 1 :]]][rng.choice([0, 1, 2, 2])]
        Path(name).write_text("\n".join(edited))
        try:
            read_force_field(name).relax(FRAMES[:1], [], 0)
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > 20


def test_other_formats_may_be_named_top():
    Path("b.top").write_text(DATA + "\nDihedral Coeffs # opls\n\n1 1 2 3 4\n")
    assert len(jaxdih.read_system("b.top").positions) == 4
    assert len(jaxdih.read_system(Path(example(NAMES[0])).rename("a.top")).topology) == 53


def test_coordinates_come_from_the_one_file_of_the_models_name(run):  # noqa: F811
    name = example(NAMES[0])
    assert np.isnan(jaxdih.read_system(name).positions).all()
    outcome = run("eval", name)
    assert (outcome.status, outcome.out) == (2, "") and "--coordinates" in outcome.err
    assert "No geometry was checked" in run("check", name).out

    example("biaryl.gro")
    assert jaxdih.read_system(name).box == pytest.approx([60, 60, 60])
    example("biaryl.inpcrd")
    positions = openmm.app.AmberInpcrdFile("biaryl.inpcrd").getPositions(asNumpy=True)._value * 10
    energy = json.loads(run("eval", name, "--json").out)["energy"]
    assert energy == pytest.approx(proper_energy(positions[None])[0])

    lines = Path("biaryl.gro").read_text().splitlines(keepends=True)
    Path("other.gro").write_text("".join([*lines[:2], *lines[-2:1:-1], lines[-1]]))
    assert "another order" in run("eval", name, "--coordinates", "other.gro").err
    Path("other.gro").write_text("".join(lines[:9]))
    assert "cut short" in run("eval", name, "--coordinates", "other.gro").err
    assert "has 8 atoms" in run("eval", name, "--coordinates", EXAMPLES / "dce_scan.xyz").err
    Path("biaryl.rst7").write_text("")
    assert "biaryl.inpcrd, biaryl.rst7" in run("eval", name).err
    assert "cannot be read" in run("eval", name, "--coordinates", "biaryl.rst7").err


def test_a_model_converts_to_lammps(run):  # noqa: F811
    assert run("convert", EXAMPLES / NAMES[1], "out.coeff").status == 0
    topology = jaxdih.read_system(EXAMPLES / NAMES[1]).topology
    energy = jaxdih.energy(jaxdih.read_lammps("out.coeff").potential, FRAMES[0], topology)
    assert energy == pytest.approx(proper_energy(FRAMES)[0])
    assert "--style" in run("convert", EXAMPLES / NAMES[1], "out.coeff", "--style", "opls").err


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaff2", "sage"])
def test_all_formats_of_the_samples_agree_before_and_after_a_change(samples, family):
    for folder in sorted(samples.glob("torsionnet/fragment_*")):
        frames = jaxdih.read_frames(folder / "scan.extxyz").positions[::5]
        expected = energies(in_openmm(folder / family / "mol.prmtop"), frames)
        for name in ("mol.prmtop", "mol.top", "system.xml"):
            field = read_force_field(path := folder / family / name)
            assert field.relax(frames, [], 0).energies == pytest.approx(expected, abs=5e-4)
            chains = jaxdih.Topology.from_bonds(field.system.bonds).quads
            assert sorted(field.system.topology.quads.tolist()) == sorted(chains.tolist())
            quads = chains[(chains[:, 1:3] == [1, 2]).all(axis=1)]
            after = energies(in_openmm(written(changed(path, quads).files())), frames)
            assert_same_but_for_a_constant(after, expected + gained(frames, quads), 1e-4)
