"""A script in vacuum, and its copy with other torsions, as real LAMMPS runs them."""

import gzip
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from jaxdih.fitting.refitting.model import Model
from jaxdih.fitting.refitting.own_types import with_own_types

from jaxdih import InputError, InputWarning
from jaxdih.forcefields.reading import read_force_field

from .judge import angle, run_lammps, scan_in

pytestmark = [pytest.mark.lammps, pytest.mark.slow, pytest.mark.usefixtures("here")]
GAIN = np.array([0.3, -0.7, 0.2, 0.1, 0.25, -0.15])
CHARMM = "0.1 3 0 0.5", "0.2 3 0 0.5", "0.15 3 0 0.5"
COEFFICIENTS = r"Dihedral Coeffs.*\n\n(.+\n)+\n"


def frames():
    return scan_in("dce_scan.xyz")[0][2::7]


def energies(script):
    """Return LAMMPS's energy for each frame, put on the first eight atoms."""
    commands = []
    for frame in frames():
        commands += [f"set atom {i} x {x} y {y} z {z}" for i, (x, y, z) in enumerate(frame, 1)]
        commands += ["run 0 post no", 'print "RESULT $(pe)"']
    return run_lammps(script, commands)[:, 0]


def rewritten(script="dce.in", terms=4, **options):
    """Give the dihedral 1-2-3-4 more cosines, and check the files after a move."""
    model = Model(read_force_field(script, **options))
    quads, classes = np.array([[0, 1, 2, 3]]), np.zeros(1, int)
    torsions = with_own_types(model.system, quads, classes, GAIN[None, :terms], ["own"])
    files = model.force_field.with_torsions(*torsions).files()
    for name, content in files.items():
        Path("é/new", name).parent.mkdir(parents=True, exist_ok=True)
        Path("é/new", name).write_bytes(content)
    phi = [angle(frame, (1, 2, 3, 4)) for frame in frames()]
    gain = np.cos(np.outer(phi, np.arange(1, terms + 1))) @ GAIN[:terms]
    assert np.ptp(energies(Path("é/new", Path(script).name)) - energies(script) - gain) < 1e-6
    return files


def cut(pattern):
    """Remove a part of the data file."""
    Path("dce.data").write_text(re.sub(pattern, "", Path("dce.data").read_text()))


@pytest.mark.parametrize(
    ("pair", "boundary", "more"),
    [
        ("lj/cut/coul/cut 2.5", "s s s", "pair_coeff 3 3 0.3 3.4 2.0\npair_modify shift yes"),
        ("lj/cut/coul/long 4", "p p p", "kspace_style pppm 1e-3\npair_modify tail yes"),
        ("lj/cut/coul/dsf 0.3 3", "p p f", "fix e all efield 0 0 0.3\nfix_modify e energy yes"),
        (
            "hybrid lj/cut/coul/long 3",
            "p p p",
            "kspace_style ewald 1e-3\n"
            "fix s all shake 1e-4 20 0 b 2\nfix n all npt temp 300 300 100 iso 1 1 1000\n"
            "fix r all restrain dihedral 1 2 3 4 2 2 60\nfix_modify r energy yes",
        ),
    ],
)
def test_the_molecule_is_alone_in_vacuum(edit, pair, boundary, more):
    expected = energies("dce.in")
    edit("dce.data", "-25 25", "-4 4", "zlo zhi", "zlo zhi\n1 0 0 xy xz yz")
    edit("dce.in", "lj/cut/coul/cut 20", pair, "f f f", boundary, "run 0", f"{more}\nrun 1000000")
    if "hybrid" in pair:
        for row in ("0.066 3.5", "0.03 2.5", "0.3 3.4"):
            edit("dce.data", row, f"lj/cut/coul/long {row}")
    found = read_force_field("dce.in").relax(frames(), np.array([[0, 1, 2, 3]]), steps=0)
    np.testing.assert_allclose(found.energies, expected, atol=1e-4)


@pytest.mark.parametrize("in_data", [False, True])
@pytest.mark.parametrize(
    ("styles", "name"),
    [("hybrid lj/cut/coul/cut 3", ""), ("hybrid lj/cut/coul/cut 3 lj/cut/coul/cut 4", " 2")],
)
def test_a_pair_under_hybrid_loses_its_own_cutoff(edit, styles, name, in_data):
    expected = energies("dce.in")
    rows = ["1 1 0.066 3.5", "1 2 0.0444972 2.958040", "1 3 0.1407125 3.449638"]
    rows += ["2 2 0.03 2.5", "2 3 0.0948683 2.915476", "3 3 0.3 3.4"]
    rows = [
        f"{row[:3]} lj/cut/coul/cut{name and (name if row[0] == '2' else ' 1')}{row[3:]} 2.0 2.5\n"
        for row in rows
    ]
    section = "PairIJ Coeffs\n\n" + "".join(rows) + "\n"
    cut(r"Pair Coeffs.*\n\n(.+\n)+\n")
    edit("dce.data", "Bond Coeffs", section * in_data + "Bond Coeffs")
    commands = "" if in_data else "".join(f"pair_coeff {row}" for row in rows)
    edit("dce.in", "lj/cut/coul/cut 20", styles, "run 0", f"{commands}run 0")
    found = read_force_field("dce.in").relax(frames(), np.array([[0, 1, 2, 3]]), steps=0)
    np.testing.assert_allclose(found.energies, expected, atol=1e-4)


def test_cmap_stays_and_charmm_loses_its_cutoff(edit, restyle):
    restyle("charmm", *CHARMM)
    maps = np.tile(np.cos(np.radians(np.arange(24) * 15)).repeat(24), 6)
    np.savetxt("own.cmap", maps.reshape(-1, 6))
    edit("dce.data", "9 dihedrals", "9 dihedrals\n1 crossterms")
    Path("dce.data").write_text(Path("dce.data").read_text() + "\nCMAP\n\n1 1 1 2 3 4 7\n")
    edit("dce.in", "lj/cut/coul/cut 20", "lj/charmm/coul/charmm 18 20", "0 0 0.5", "0 0 0")
    without_map = "fix c all cmap own.cmap\nfix_modify c energy yes\nread_data dce.data"
    edit("dce.in", "read_data dce.data", f"{without_map} fix c crossterm CMAP")
    expected = energies("dce.in")
    assert "own.cmap" in (files := rewritten()) and b"hybrid" not in files["dce.in"]
    edit("dce.in", "coul/charmm 18 20", "coul/long 2 3\nkspace_style pppm 1e-3", "f f f", "p p p")
    found = read_force_field("dce.in").relax(frames(), np.array([[0, 1, 2, 3]]), steps=0)
    np.testing.assert_allclose(found.energies, expected, atol=1e-4)


def test_only_the_rows_change_and_labels_stay(edit):
    labels = "Dihedral Type Labels\n\n1 X-C-C-X\n2 H-C-C-X\n3 H-C-C-H\n\n"
    edit("dce.data", "Masses", f"{labels}Masses", "\n1 1 1 2 3 4", "\n1 X-C-C-X 1 2 3 4 # é")
    old = Path("dce.data").read_bytes().replace(b"\n", b"\r\n")
    Path("dce.data.gz").write_bytes(gzip.compress(old))
    edit("dce.in", "dce.data", "dce.data.gz")
    files = rewritten()
    assert (
        list(files) == ["dce.in", "dce.data.gz"] and files["dce.in"] == Path("dce.in").read_bytes()
    )
    new = gzip.decompress(files["dce.data.gz"]).decode().split("\r\n")
    assert [line for line in new if line not in old.decode().split("\r\n")] == [
        *("4 dihedral types", "4 own", "4 0.35 1.4 0.4 -0.2 # own", "1 4 1 2 3 4 # é")
    ]


def test_a_style_without_room_gains_fourier_beside_it(edit, restyle):
    restyle("class2", "0 0 0 0 0 0", "0 0 0 0 -0.2 0", "0 0 0 0 -0.15 0")
    rows = {
        "MiddleBondTorsion": "0.1 0.2 0.3 1.5",
        "EndBondTorsion": "0.1 0 0 0.1 0 0 1.4 1.4",
        "AngleTorsion": "0 0.1 0 0 0.1 0 110 110",
        "AngleAngleTorsion": "1 110 110",
        "BondBond13": "0 1 1",
    }
    sections = "".join(f"{name} Coeffs\n\n1 {r}\n2 {r}\n3 {r}\n\n" for name, r in rows.items())
    edit("dce.data", "Atoms #", f"{sections}Atoms #")
    assert b"dihedral_style hybrid class2 fourier" in rewritten()["dce.in"]


@pytest.mark.parametrize("terms", [4, 6])
def test_a_script_with_includes_variables_and_other_folders(edit, terms):
    cut(COEFFICIENTS)
    for folder in ("sim/ff", "sim/dumps", "common"):
        Path(folder).mkdir(parents=True)
    shutil.move("dce.data", "common")
    Path("sim/ff/torsions").write_text("dihedral_coeff * 0 0 &\n ${k} 0 # all\n")
    Path("common/later").write_text('print "RESULT 1"\n')
    Path("sim/dumps/old.xyz").write_text("from an earlier run")
    start = "variable k index 0.3\nvariable where index ../common\nunits"
    end = 'if 1 then "include ff/torsions"\nrun 0\ninclude ../common/later\n'
    edit("dce.in", "units", start, "dce.data", "${where}/dce.data", "run 0\n", end)
    Path("sim/in.dce").write_text(Path("dce.in").read_text() + "write_dump all xyz dumps/old.xyz\n")
    files = rewritten("sim/in.dce", terms, variables={"k": 0.3})
    assert set(files) == {"in.dce", "dce.data", "ff/torsions", "later", "dumps/.keep"}
    assert files["in.dce"].startswith(b"variable k index 0.3\n")
    shutil.rmtree("common")
    assert run_lammps("é/new/in.dce") == 1 and Path("é/new/dumps/old.xyz").exists()


def test_a_molecule_template_gains_a_dihedral_that_it_lacked(edit):
    data = Path("dce.data").read_text()
    atoms = np.loadtxt(re.search(r"Atoms.*\n\n((.+\n)+)", data)[1].splitlines())
    columns = {"Coords": atoms[:, 4:], "Types": atoms[:, 2:3], "Charges": atoms[:, 3:4]}
    text = "dce\n\n8 atoms\n7 bonds\n12 angles\n8 dihedrals\n\n"
    for name, rows in columns.items():
        lines = (f"{i} {' '.join(f'{v:g}' for v in row)}\n" for i, row in enumerate(rows, 1))
        text += f"{name}\n\n{''.join(lines)}\n"
    Path("dce.mol").write_text(text + data[data.index("\nBonds") :].replace("\n1 1 1 2 3 4", ""))
    room = " ".join(f"{k}/types 4 extra/{k}/per/atom 8" for k in ("bond", "angle", "dihedral"))
    build = f"""region box block -25 25 -25 25 -25 25
create_box 3 box {room} extra/special/per/atom 9
molecule m dce.mol
create_atoms 0 single 0 0 0 mol m 1
mass 1 12.011\nmass 2 1.008\nmass 3 35.453
pair_coeff * * 0.05 2\nbond_coeff * 300 1.3\nangle_coeff * 40 109\ndihedral_coeff * 0 0 0.3 0"""
    edit("dce.in", "read_data dce.data", build)
    Path("later.mol").write_text(Path("dce.mol").read_text().replace("1 2 3 7\n3", "1 2 3 6\n3"))
    edit("dce.in", "create_atoms", "molecule later later.mol\ncreate_atoms")
    shutil.copy("dce.mol", "deposited.mol")
    edit("dce.in", "run 0", "run 0\nmolecule deposited deposited.mol")
    with pytest.warns(InputWarning, match="later.mol keeps its old torsions"):
        files = rewritten()
    assert b"9 dihedrals" in files["dce.mol"] and files["deposited.mol"] == files["dce.mol"]


def test_a_data_file_that_is_added_with_offsets(edit):
    cut(r"\w+ Coeffs.*\n\n(.+\n)+\n")
    Path("empty.data").write_text(
        "box\n\n1 atom types\n\n" + "".join(f"-25 25 {a}lo {a}hi\n" for a in "xyz")
    )
    room = " ".join(
        f"extra/{k}/types 5 extra/{k}/per/atom 9" for k in ("bond", "angle", "dihedral")
    )
    build = f"""read_data empty.data extra/atom/types 3 {room} extra/special/per/atom 9
read_data dce.data add append offset 1 0 0 2 0
mass 1 1\npair_coeff * * 0.05 2\nbond_coeff * 300 1.3\nangle_coeff * 40 109
dihedral_coeff * 0 0 0.3 0"""
    edit("dce.in", "read_data dce.data", build)
    assert b"\n1 4 1 2 3 4\n" in rewritten()["dce.data"]


@pytest.mark.parametrize(
    ("stage", "terms", "message"),
    [
        ("dihedral_coeff 1 1 0 0 0", 4, "would undo the new torsions"),
        ("clear\nread_restart old.restart", 4, "would undo the new torsions"),
        ("write_restart a\nclear\nread_restart a", 6, "need 'dihedral_style hybrid opls fourier'"),
    ],
)
def test_a_later_stage_without_the_new_torsions_is_refused(edit, stage, terms, message):
    edit("dce.in", "run 0", f"run 0\n{stage}\nrun 0")
    with pytest.raises(InputError, match=rf"line 1\d: .*{message}"):
        rewritten(terms=terms)


def test_a_later_stage_reads_what_the_first_wrote_and_not_an_older_file(here):
    start = Path("dce.in").read_text() + 'print "RESULT $(edihed)"\n'
    later = start.replace("dce.data", f"{here}/stages/first.data")
    Path("sim").mkdir()
    Path("stages").mkdir()
    shutil.move("dce.data", "sim")
    Path("sim/dce.in").write_text(f"{start}write_data {here}/stages/first.data\nclear\n{later}")
    old = run_lammps("sim/dce.in")
    assert list(rewritten("sim/dce.in")) == ["dce.in", "dce.data"]
    first, second = run_lammps("é/new/dce.in")
    assert first == pytest.approx(second, abs=1e-5) and abs(first - old[0]) > 0.1


def test_a_name_that_variables_spell_is_never_changed(edit):
    """The script would read the file that has taken the name."""
    edit("dce.in", "read_data dce", "variable name index dce\nread_data ${name}")
    assert list(read_force_field("dce.in").files({"dce.data": b"other"})) == ["dce.in", "dce.data"]
