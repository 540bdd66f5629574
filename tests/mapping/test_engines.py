"""Beads from the files of real runs, against the centres that the engines compute themselves."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import netcdf_file

import jaxdih
from jaxdih import InputError, InputWarning
from jaxdih.formats.frames.trajectories import for_lammps
from tests.conftest import need
from tests.support import lammps_oracle

EXAMPLES = Path(__file__).parents[2] / "examples"


def lammps(commands):
    arguments = [lammps_oracle.find_executable(), "-log", "none", "-nocite"]
    done = subprocess.run(arguments, input=commands, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout


def propanols(changes, commands):
    """Return the script of eight propanols that lie across the faces of their box."""
    head = (EXAMPLES / "prol.in").read_text().partition("read_data")[0]
    head = head.replace("f f f", "p p p").replace("cut 20", "cut 5")
    return f"""{head}read_data {EXAMPLES / "prol.data"}
        change_box all x final -4 4 y final -4 4 z final -4 4
        replicate 2 2 2
        {changes}
        velocity all create 300 1
        fix move all nve
        {commands}
        run 20
        """


def groups(text):
    return "".join(f"[ B{i} ]\n{atoms}\n" for i, atoms in enumerate(text.split(",")))


def assert_same_but_for_the_image(found, expected, box, molecules, tolerance):
    """The shift must be a whole number of cells, and the same for all beads of a molecule."""
    cells = (found - expected) @ np.linalg.inv(box).swapaxes(-1, -2)
    cells = cells.reshape(len(found), molecules, -1, 3)
    np.testing.assert_allclose(cells - np.round(cells[:, :, :1]), 0, atol=tolerance)


@pytest.mark.lammps
def test_a_triclinic_lammps_run_gives_lammps_own_centres_and_forces():
    Path("beads.ndx").write_text(groups("1 5 6 7,2 8 9,3 10 11,4 12"))
    table = np.array([1, 2, 3, 4, 1, 1, 1, 2, 2, 3, 3, 4])
    bead = "+".join(f"{b}*((id-1)%12=={i})" for i, b in enumerate(table))
    changes = """change_box all triclinic xy final 3 xz final -2 yz final 1.5 remap
        displace_atoms all move 4 4 4"""
    commands = f"""variable bead atom 4*floor((id-1)/12)+{bead}
        compute beads all chunk/atom v_bead
        compute centre all com/chunk beads
        compute force all reduce/chunk beads sum v_fx v_fy v_fz
        fix judge all ave/time 1 1 10 c_centre[*] c_force[*] mode vector file judge format " %.12g"
        dump wrapped all custom 10 aa.dump id x y z fx fy fz
        dump_modify wrapped format float %.12g
        dump dcd all dcd 10 aa.dcd
        dump xtc all xtc 10 aa.xtc
        write_data aa.data nocoeff"""
    commands = "".join(f"variable f{x} atom f{x}\n" for x in "xyz") + commands
    lammps(propanols(changes, commands))
    rows = [line.split()[1:] for line in Path("judge").read_text().splitlines() if line[0] != "#"]
    expected = np.array([row for row in rows if len(row) == 6], float).reshape(3, 32, 6)
    atoms = jaxdih.read_frames("aa.dump")
    assert np.ptp(atoms.positions.reshape(3, 8, 12, 3), axis=2).max() > 10  # they are broken

    for source, out, tolerance in [
        ("aa.dump", "cg.dump.gz", 1e-8),
        ("aa.dump", "cg.trr", 1e-5),
        ("aa.dcd", "cg.xtc", 1e-4),
        ("aa.xtc", "cg.dump", 1e-3),
    ]:
        jaxdih.map_frames("aa.data", source, "beads.ndx", out=out, weights="mass")
        beads = jaxdih.read_frames(out)
        np.testing.assert_allclose(beads.box, atoms.box, atol=1e-4)
        assert_same_but_for_the_image(beads.positions, expected[..., :3], atoms.box, 8, tolerance)
        if source == "aa.dump":
            np.testing.assert_allclose(beads.forces, expected[..., 3:], atol=100 * tolerance)

    # LAMMPS itself reads the result, with its box.
    printed = lammps("""region box prism 0 1 0 1 0 1 0 0 0
        create_box 4 box
        read_dump cg.dump.gz 20 x y z add keep
        print "RESULT $(atoms) $(lx) $(xy) $(xz) $(yz)"
        """)
    values = np.array(printed.rpartition("RESULT")[2].split()[:5], float)
    np.testing.assert_allclose(values, [32, 16, 3, -2, 1.5], atol=1e-9)


@pytest.mark.lammps
def test_a_general_triclinic_dump_turns_into_the_frame_that_lammps_uses():
    a, b, c = "7 3 1", "-2 8 2", "1 -2 9"
    data = (EXAMPLES / "prol.data").read_text()
    box = f"{a} avec\n{b} bvec\n{c} cvec\n0.3 -0.2 0.1 abc origin\n"
    Path("aa.data").write_text(data.replace(data[data.index("-25") : data.index("zhi") + 4], box))
    head = (EXAMPLES / "prol.in").read_text().partition("read_data")[0]
    lammps(f"""{head.replace("f f f", "p p p").replace("cut 20", "cut 3")}read_data aa.data
        dump general all custom 1 general.dump id x y z ix iy iz fx fy fz
        dump_modify general triclinic/general yes format float %.12g
        dump restricted all custom 1 restricted.dump id x y z ix iy iz fx fy fz
        dump_modify restricted format float %.12g
        run 0""")
    Path("beads.ndx").write_text(groups("1 5 6 7,2 8 9,3 10 11,4 12"))
    for form in ("general", "restricted"):
        jaxdih.map_frames("aa.data", f"{form}.dump", "beads.ndx", out=f"{form}.beads")
    assert "abc origin" in Path("general.beads").read_text()
    for suffix in ("dump", "beads"):
        turned = for_lammps(jaxdih.read_frames(f"general.{suffix}"), "real", np.ones(3))
        expected = jaxdih.read_frames(f"restricted.{suffix}")
        np.testing.assert_allclose(turned.box, expected.box, atol=1e-8)
        np.testing.assert_allclose(turned.forces, expected.forces, atol=1e-6)
        steps = np.diff([turned.positions, expected.positions], axis=2)
        np.testing.assert_allclose(*steps, atol=1e-7)


@pytest.mark.lammps
@pytest.mark.parametrize("units", ["lj", "real", "nano"])
def test_dcd_and_xtc_follow_the_units_and_boundaries_of_the_script(units):
    scale = 0.1 if units == "nano" else 1
    chain = scale * np.array([[0, 0, 0], [1, 0, 1], [2, 0.9, 0.2], [3, 0.1, 0.9]])
    atoms = "".join(f"{i} 1 1 {x} {y} {z}\n" for i, (x, y, z) in enumerate(chain, 1))
    Path("aa.data").write_text(
        "chain\n\n4 atoms\n3 bonds\n1 atom types\n1 bond types\n\n-9 9 xlo xhi\n-9 9 ylo yhi\n"
        f"-9 9 zlo zhi\n\nMasses\n\n1 1\n\nAtoms\n\n{atoms}\nBonds\n\n1 1 1 2\n2 1 2 3\n3 1 3 4\n"
    )
    script = f"units {units}\nboundary p s s\natom_style molecular\nread_data aa.data\n"
    Path("aa.in").write_text(script)
    lammps(f"{script}dump a all dcd 1 a.dcd\ndump b all xtc 1 a.xtc\nrun 0\nwrite_data b.data")
    Path("beads.ndx").write_text(groups("1 2,3 4"))
    system = jaxdih.read_lammps("aa.in")
    for name in ("a.dcd", "a.xtc"):
        frames = for_lammps(jaxdih.read_frames(name), system.units, system.box)
        np.testing.assert_allclose(frames.positions[0], chain, atol=1e-6)
        np.testing.assert_allclose(frames.box[0], np.diag([18, 0, 0]), atol=1e-5)
        for topology in ("aa.in", "b.data"):  # the data file does not tell the boundaries
            beads = jaxdih.map_frames(topology, name, "beads.ndx")
            expected = chain.reshape(2, 2, 3).mean(axis=1)
            np.testing.assert_allclose(beads.positions[0], expected, atol=1e-6)
    if units == "lj":
        with pytest.raises(InputError, match=r"lengths have to be converted.*--units"):
            jaxdih.map_frames("aa.data", "a.xtc", "beads.ndx")


TOP = """#include "gromos54a7.ff/forcefield.itp"
#include "gromos54a7.ff/spc.itp"
[ moleculetype ]
Hexanol 3
[ atoms ]
1 CH3 1 HED C1 1 0 15.035
2 CH2 1 HED C2 2 0 14.027
3 CH2 2 MID C1 3 0 14.027
4 CH2 2 MID C2 4 0 14.027
5 CH2 3 MID C1 5 0 14.027
6 CH2 3 MID C2 6 0 14.027
7 OA  4 END O  7 0 15.999
8 H   4 END H  7 0 1.008
[ bonds ]
{bonds}7 8 1 0.1 300000
[ system ]
hexanol in water
[ molecules ]
SOL 2
Hexanol 2
SOL 1
"""
BEADS = {"HED": "C1 C2", "MID": "C1 C2", "END": "O H"}


def gromacs(arguments, answers=""):
    executable = os.environ.get("GROMACS_EXECUTABLE") or shutil.which("gmx")
    need(executable, "needs GROMACS: set GROMACS_EXECUTABLE or install gmx")
    command = [executable, *arguments.split()]
    done = subprocess.run(command, input=answers, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-2000:]


def run_hexanols():
    """Run two chains of four residues, which lie across a triclinic box, among waters."""
    bonds = "".join(f"{i} {i + 1} 1 0.153 200000\n" for i in range(1, 7))
    Path("aa.top").write_text(TOP.format(bonds=bonds))
    water = [(0, "SOL", "OW"), (0, "SOL", "HW1"), (0, "SOL", "HW2")]
    chain = [(r, name, atom) for r, name in enumerate(["HED", "MID", "MID", "END"])
             for atom in BEADS[name].split()]  # fmt: skip
    bent = np.array([[0, 0, 0], [0.1, 0, 0], [-0.033, 0.094, 0]])
    zigzag = np.column_stack([0.125 * np.arange(8), 0.09 * (np.arange(8) % 2), np.zeros(8)])
    zigzag[7] = zigzag[6] + [0.06, 0.08, 0]
    parts = [(water, bent + 1), (water, bent + 1.4), (chain, zigzag + np.array([2, 1, 0.3]))]
    parts += [(chain, zigzag[:, ::-1] + [0.5, 0.5, 2.1]), (water, bent + 1.8)]
    lines = []
    for number, (labels, positions) in enumerate(parts):
        for (residue, name, atom), (x, y, z) in zip(labels, positions, strict=True):
            start = f"{4 * number + residue + 1:5}{name:5}{atom:>5}{len(lines) + 1:5}"
            lines.append(f"{start}{x:8.3f}{y:8.3f}{z:8.3f}\n")
    Path("aa.gro").write_text(f"title\n25\n{''.join(lines)}2.5 2.5 2.5 0 0 0.6 0 -0.4 0.5\n")
    Path("aa.mdp").write_text(
        "nsteps=20\ndt=0.0005\nnstxout=10\nnstfout=10\nnstxout-compressed=10\ngen-vel=yes\n"
        "gen-seed=1\nverlet-buffer-tolerance=-1\nrlist=1.1\ncompressed-x-grps=non-Water\n"
    )
    gromacs("grompp -f aa.mdp -c aa.gro -p aa.top -o aa.tpr -maxwarn 5")
    gromacs("mdrun -s aa.tpr -o aa.trr -x solute.xtc -c end.gro -nt 1 -nb cpu")


def test_a_gromacs_run_gives_gromacs_own_centres_and_forces():
    run_hexanols()
    Path("all.ndx").write_text(groups(",".join(f"{i} {i + 1}" for i in range(7, 23, 2))))
    answers = " ".join(map(str, range(8)))
    gromacs("trjconv -s aa.tpr -f aa.trr -o whole.trr -pbc whole -force", "0")
    gromacs("traj -s aa.tpr -f whole.trr -n all.ndx -com -ng 8 -nopbc -fp -ox x -of f", answers)
    centres, forces = (np.loadtxt(f"{name}.xvg", comments=("#", "@"))[:, 1:] for name in "xf")
    centres, forces = centres.reshape(3, 8, 3) * 10, forces.reshape(3, 8, 3) / 41.84
    atoms = jaxdih.read_frames("aa.trr")
    assert np.ptp(atoms.positions[:, 6:14], axis=1).max() > 15  # they are broken

    Path("one.ndx").write_text(groups("7 8,9 10,11 12,13 14"))
    Path("own.ndx").write_text(groups("1 2,3 4,5 6,7 8"))
    entry = "[ molecule ]\n{} X\n[ martini ]\nB\n[ atoms ]\n1 {} B\n2 {} B\n"
    Path("aa.map").write_text("".join(entry.format(k, *v.split()) for k, v in BEADS.items()))
    weights = {"HED": "15.035 14.027", "MID": "1 1", "END": "15.999 1.008"}
    Path("aa.xml").write_text(
        "<cg_molecule><ident>Hexanol</ident><topology><cg_beads>"
        + "".join(
            f"<cg_bead><name>B{r}</name><type>{name}</type><mapping>{name}</mapping><beads>"
            f"{' '.join(f'{r}:{name}:{atom}' for atom in BEADS[name].split())}</beads></cg_bead>"
            for r, name in enumerate(["HED", "MID", "MID", "END"], 1)
        )
        + "</cg_beads></topology><maps>"
        + "".join(f"<map><name>{k}</name><weights>{v}</weights></map>" for k, v in weights.items())
        + "</maps></cg_molecule>"
    )
    before = set(Path().iterdir())
    for topology, source, mapping, kind in [
        *(("aa.tpr", "aa.trr", name, "mass") for name in ("all.ndx", "one.ndx", "own.ndx")),
        ("aa.tpr", "aa.trr", "aa.map", "mass"),
        ("aa.tpr", "solute.xtc", "aa.xml", None),
        ("aa.gro", "aa.trr", "aa.xml", None),
    ]:
        jaxdih.map_frames(topology, source, mapping, weights=kind, out="cg.dump")
        beads = jaxdih.read_frames("cg.dump")
        tolerance = 1e-5 if source == "aa.trr" else 5e-4
        assert_same_but_for_the_image(beads.positions, centres, atoms.box, 2, tolerance)
        if source == "aa.trr":
            np.testing.assert_allclose(beads.forces, forces, atol=1e-4)
    assert set(Path().iterdir()) - before == {Path("cg.dump")}

    # GROMACS itself reads the result, in its own units.
    jaxdih.map_frames("aa.tpr", "aa.trr", "aa.map", weights="mass", out="cg.trr")
    Path("first.ndx").write_text(groups("1"))
    gromacs("traj -s aa.tpr -f cg.trr -n first.ndx -nopbc -fp -of g")
    table = np.loadtxt("g.xvg", comments=("#", "@"))
    np.testing.assert_allclose(table[:, 0], [0, 0.005, 0.01])
    np.testing.assert_allclose(table[:, 1:], forces[:, 0] * 41.84, atol=1e-2)
    in_metal = jaxdih.map_frames("aa.tpr", "aa.trr", "aa.map", units="metal")
    np.testing.assert_allclose(in_metal.forces, forces / 23.060548, atol=1e-5)


def test_amber_trajectories_keep_their_units(samples):
    folder = samples / "torsionnet/fragment_021/gaff2"
    words = (folder / "mol.inpcrd").read_text().split("\n", 2)[2].split()
    count = int((folder / "mol.inpcrd").read_text().split("\n")[1].split()[0])
    whole = np.array(words[: 3 * count], float).reshape(1, count, 3)
    forces = np.random.default_rng(0).normal(size=(45, count, 3))
    with netcdf_file("aa.netcdf", "w", version=2) as file:
        file.Conventions, file.ConventionVersion = "AMBER", "1.0"
        file.program, file.programVersion = "sander", "24"
        for name, size in {"frame": None, "atom": count, "spatial": 3, "cell": 3}.items():
            file.createDimension(name, size)
        for name, unit, values in [
            ("coordinates", "angstrom", np.repeat(whole % 20, 45, axis=0)),
            ("forces", "kilocalorie/mole/angstrom", forces),
            ("cell_lengths", "angstrom", np.full((45, 3), 20.0)),
            ("cell_angles", "degree", np.full((45, 3), 90.0)),
        ]:
            axes = ("frame", "atom", "spatial") if values.ndim == 3 else ("frame", "cell")
            variable = file.createVariable(name, "f", axes)
            variable.units, variable[:] = unit, values
    rows = np.array_split(whole.ravel(), range(10, whole.size, 10))
    text = "".join("".join(f"{value:8.3f}" for value in row) + "\n" for row in rows)
    Path("aa.crd").write_text(f"title\n{text * 2}")
    Path("beads.ndx").write_text(groups(f"1 2 3,4 5,6 {count}"))
    members = [[0, 1, 2], [3, 4], [5, count - 1]]
    centres = np.stack([whole[:, atoms].mean(axis=1) for atoms in members], axis=1)

    for topology in ("mol.prmtop", "mol.top", "mol.pdb", "mol.mol2", "mol.gro"):
        beads = jaxdih.map_frames(folder / topology, "aa.netcdf", "beads.ndx")
        assert_same_but_for_the_image(beads.positions, centres, 20 * np.eye(3), 1, 1e-6)
        np.testing.assert_allclose(beads.forces[:, 1], forces[:, 3:5].sum(axis=1), atol=1e-5)
    with pytest.warns(InputWarning, match="Only 45 of the 47 frames have forces"):
        sources = ["aa.netcdf", "aa.crd"]
        jaxdih.map_frames(folder / "mol.prmtop", sources, "beads.ndx", out="cg.dump")
    beads = jaxdih.read_frames("cg.dump")
    assert beads.forces is None and not beads.box[45:].any()
    np.testing.assert_allclose(beads.positions[45:], [centres[0]] * 2, atol=1e-3)
