"""The rules of each mapping format, and the mistakes that users make."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, cli

# Toy molecules, each a straight chain of atoms.
MASSES = {"O": 16, "H": 1, "C": 12}
WATER, PROPANE, OTHER = ("SOL", "OW HW1 HW2"), ("PRP", "C1 C2 C3 H1"), ("OTH", "O1 C2 C3 C4")
MAP = "[ molecule ]\nPRP\n[ martini ]\nA B\n[ atoms ]\n1 C1 A\n2 C2 A A A B\n3 C3 B\n4 H1 !B\n"


def write(molecules=(WATER, PROPANE, WATER, PROPANE), frames=1):
    """Write straight chains that cross the boundary, and return whole positions and forces."""
    names = [(m, r, a) for m, (r, atoms) in enumerate(molecules, 1) for a in atoms.split()]
    count = len(names)
    places = [molecules[m - 1][1].split().index(atom) for m, _, atom in names]
    whole = np.array([[28.5 + p, 4.0 * m, 5] for p, (m, _, _) in zip(places, names, strict=True)])
    forces, wrapped = np.random.default_rng(0).normal(size=(count, 3)).round(4), whole % 30
    gro = atoms = bonds = dump = ""
    for i, (m, residue, atom) in enumerate(names):
        position = " ".join(map(str, wrapped[i]))
        x, y, z = wrapped[i] / 10
        gro += f"{m:5}{residue:5}{atom:>5}{i + 1:5}{x:8.3f}{y:8.3f}{z:8.3f}\n"
        atoms += f"{i + 1} 1 {list(MASSES).index(atom[0]) + 1} {position}\n"
        bonds += f"{i} 1 {i} {i + 1}\n" * (places[i] > 0)
        dump += f"{i + 1} {position} {' '.join(map(str, forces[i]))}\n"
    Path("aa.gro").write_text(f"title\n{count}\n{gro}3 3 3\n")
    Path("aa.data").write_text(
        f"title\n\n{count} atoms\n{count - len(molecules)} bonds\n3 atom types\n1 bond types\n\n"
        "0 30 xlo xhi\n0 30 ylo yhi\n0 30 zlo zhi\n\nMasses\n\n1 16\n2 1\n3 12\n\n"
        f"Atoms # bond\n\n{atoms}\nBonds\n\n{bonds}"
    )
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{count}\nITEM: BOX BOUNDS pp pp pp\n"
    head += "0 30\n" * 3 + "ITEM: ATOMS id x y z fx fy fz\n"
    Path("aa.dump").write_text((head + dump) * frames)
    return whole, forces


def mapped(text, topology="aa.gro", **options):
    Path("mapping").write_bytes(text if isinstance(text, bytes) else text.encode())
    return jaxdih.map_frames(topology, "aa.dump", "mapping", **options)


def votca(atoms="1:PRP:C1 1:PRP:C2", weights="3 1"):
    return f"""<?xml version="1.0"?><cg_molecule><ident>propane</ident><topology><cg_beads>
        <cg_bead><name>A</name><mapping>M</mapping><beads> {atoms} </beads></cg_bead></cg_beads>
        </topology><maps><map><name>M</name><weights>{weights}</weights></map></maps>
        </cg_molecule>"""


SPLIT = [[1, 0.75, 0, 0], [0, 0.25, 1, 0]], [[1, 0.75, 0, 0], [0, 0.25, 1, 1]]
CGBUILDER = MAP.replace("[ molecule ]\nPRP", "[ to ]\nmartini\n")


@pytest.mark.parametrize(
    ("text", "topology", "weights", "expected"),
    [
        (MAP, "aa.gro", None, SPLIT),
        (MAP, "aa.data", None, SPLIT),
        (MAP.replace("[ martini ]\nA B\n", ""), "aa.gro", None, SPLIT),
        (CGBUILDER.replace(" ", "\t"), "aa.gro", None, SPLIT),
        (f"; note\n{MAP}[ chiral ]\nC1 C2 C3 H1 ; L".replace("\n", "\r\n"), "aa.gro", None, SPLIT),
        (MAP.replace("PRP", "ALA") + MAP.replace("H1", "HN") + MAP, "aa.gro", None, SPLIT),
        (MAP.replace("!", ""), "aa.data", "mass", ([[12, 9, 0, 0], [0, 3, 12, 1]], SPLIT[1])),
        ("[A]\n4 5\n5\n[ B ]\n5 7", "aa.data", None,
         ([[1, 2, 0, 0], [0, 1, 0, 1]], [[1, 2 / 3, 0, 0], [0, 1 / 3, 0, 1]])),
        ("[ A ]\n1 2 3 4\n", "aa.data", "mass", ([[12, 12, 12, 1]], [[1, 1, 1, 1]])),
        (votca(), "aa.gro", None, ([[3, 1, 0, 0]], [[1, 1, 0, 0]])),
        (votca(), "aa.gro", "geometry", ([[1, 1, 0, 0]], [[1, 1, 0, 0]])),
    ],
    ids=range(11),
)  # fmt: skip
def test_weights_and_shares(text, topology, weights, expected):
    whole, forces = write()
    beads = mapped(text, topology, weights=weights)
    centres, shares = map(np.array, expected)
    centres = centres / centres.sum(axis=1, keepdims=True)
    own = slice(3, 7), slice(10, 14)
    np.testing.assert_allclose(beads.positions[0], np.vstack([centres @ whole[s] for s in own]))
    np.testing.assert_allclose(beads.forces[0], np.vstack([shares @ forces[s] for s in own]))
    assert any(note.startswith("Molecules left out: 2 ") for note in beads.notes)


@pytest.mark.parametrize(
    ("text", "topology", "message"),
    [
        (MAP.replace("H1", "HX"), "aa.gro", r"line 9: PRP .* has no atom HX.* lacks are: H1\."),
        (CGBUILDER.replace("H1", "HX"), "aa.gro", "PRP .* has no atom HX"),
        (MAP.replace("PRP", "PRO"), "aa.gro", "no residue or molecule PRO.* has SOL, PRP"),
        (MAP.replace("C3 B", "C3 D"), "aa.gro", "line 8: there is no bead D"),
        (MAP.replace("A B\n[", "A B D\n["), "aa.gro", "position of the bead D"),
        (MAP + "5 C1 B\n", "aa.gro", "line 10: this atom is listed twice"),
        (MAP + MAP, "aa.gro", "line 11: mapping, line 2 also maps PRP"),
        (MAP.replace("3 C3", "4 C3").replace("4 H1", "3 H1"), "aa.data", "C3 cannot be atom 7"),
        ("[ martini ]\nA\n[ atoms ]\n4 H1 A\n", "aa.data", "covers little of a molecule"),
        ("[ A ]\n0 1\n", "aa.data", "line 2: an atom is 0"),
        ("[ A ]\n1 2\n[ B ]\n", "aa.data", "position of the bead B"),
        ("[ A ]\n1 2 5\n", "aa.data", "atoms up to 5 are in no one molecule"),
        ("[ System ]\n1 2 3\n", "aa.data", "this group is no bead"),
        ("", "aa.data", "there are no beads"),
        ("ITEM: TIMESTEP\n", "aa.data", "after the trajectories"),
        (votca(weights="1"), "aa.gro", "bead A: .* each of its 2 atoms"),
        (votca("1:PRP:C1 2:PRP:C2"), "aa.gro", "has no atom 2:PRP:C2"),
        (votca(), "aa.data", "has no names; use an .ndx"),
        (votca()[:-4], "aa.gro", "XML cannot be read"),
        (MAP, "mapping", "cannot be read as a topology"),
    ],
    ids=lambda value: value[:20] if "\n" not in value else "",
)
def test_mistakes_are_named(text, topology, message):
    write()
    with pytest.raises(InputError, match=message):
        mapped(text, topology)


def test_an_index_that_fits_two_kinds_of_molecule_needs_a_choice():
    whole, _ = write([WATER, PROPANE, OTHER])
    with pytest.raises(InputError, match=r"--molecule.* 2 with PRP \(4 atoms\), 3 with OTH"):
        mapped("[ A ]\n1 4\n")
    beads = mapped("[ A ]\n1 4\n", molecule=2)
    np.testing.assert_allclose(beads.positions[0], [whole[[7, 10]].mean(axis=0)])
    write([WATER, WATER, WATER, ("BIG", "C1 C2 C3 C4 C5")])
    with pytest.raises(InputError, match="--molecule"):  # atoms of two waters, or of the chain
        mapped("[ A ]\n1\n[ B ]\n4\n")


def test_a_name_that_may_be_of_two_elements_gives_no_mass():
    write()
    Path("aa.gro").write_text(Path("aa.gro").read_text().replace("C3", "NA"))
    with pytest.raises(InputError, match="lacks masses"):
        mapped(MAP.replace("C3", "NA"), weights="mass")


def test_a_ring_through_the_boundary_opens_between_beads():
    whole, _ = write([("RNG", " ".join(f"C{i}" for i in range(30)))])
    text = Path("aa.data").read_text().replace("29 bonds", "30 bonds")
    Path("aa.data").write_text(text + "30 1 30 1\n")
    index = "".join(f"[ B{i} ]\n{i} {i % 30 + 1}\n" for i in range(2, 31, 2))
    beads = mapped(index, "aa.data")
    np.testing.assert_allclose(beads.positions[0, :, 0] % 30, (whole[1::2, 0] + 0.5) % 30)


def test_molecules_that_share_a_residue_number_are_told_apart():
    whole, _ = write([PROPANE] * 2)
    Path("aa.gro").write_text(Path("aa.gro").read_text().replace("2PRP", "1PRP"))
    beads = mapped("[ molecule ]\nPRP\n[ atoms ]\n4 H1 A\n")
    np.testing.assert_allclose(beads.positions[0], whole[[3, 7]])


def test_like_molecules_may_list_their_atoms_in_different_orders():
    whole, _ = write([PROPANE, ("PRP", "H1 C3 C2 C1")])
    beads = mapped("[ A ]\n1\n[ B ]\n3 4\n", "aa.data")
    np.testing.assert_allclose(beads.positions[0, 2:], [whole[7], whole[4:6].mean(axis=0)])


def test_a_dump_may_lack_the_solvent_but_no_atom_of_a_bead():
    whole, _ = write([WATER, PROPANE])
    lines = Path("aa.dump").read_text().replace("\n7\n", "\n4\n").splitlines(keepends=True)
    Path("aa.dump").write_text("".join(lines[:9] + lines[12:]))
    np.testing.assert_allclose(mapped("[ A ]\n7\n", "aa.data").positions[0], whole[6:])
    with pytest.raises(InputError, match="lacks the atoms 1, 2 of"):
        mapped("[ A ]\n1 2\n", "aa.data")


def test_a_trajectory_of_other_atoms_is_refused():
    write()
    Path("aa.dump").write_text(Path("aa.dump").read_text().replace(" 29.5 8.0", " 15.5 8.0"))
    with pytest.raises(InputError, match="frame 1: the bonded atoms 4 and 5 are 13 apart"):
        mapped(MAP, "aa.data")


def test_a_gro_file_of_several_frames_is_not_cut_short():
    write()
    Path("two.gro").write_text(Path("aa.gro").read_text() * 2)
    Path("a.map").write_text(MAP)
    with pytest.raises(InputError, match="has several frames"):
        jaxdih.map_frames("aa.gro", "two.gro", "a.map")


def test_the_command_joins_trajectories_and_mappings(capsys):
    whole, _ = write(frames=3)
    Path("a.map").write_text(MAP)
    Path("w.map").write_text("[ molecule ]\nSOL\n[ martini ]\nW\n[ atoms ]\n1 OW W\n")
    arguments = "map aa.gro aa.dump aa.dump a.map w.map --skip 1 --out cg.dump.gz"
    assert cli.main(arguments.split()) == 0
    assert "Mapped 4 frame(s) of 4 molecule(s) to 6 beads" in capsys.readouterr().out
    lines = gzip.decompress(Path("cg.dump.gz").read_bytes()).decode().splitlines()
    assert lines[1::15] == ["0", "1", "2", "3"]
    table = np.loadtxt(lines[-6:])
    assert table[:, :3].T.tolist() == [[1, 2, 3, 4, 5, 6], [1, 2, 2, 3, 4, 4], [3, 1, 2, 3, 1, 2]]
    np.testing.assert_allclose(table[[0, 3], 3:6], whole[[0, 7]])


def test_no_input_is_replaced_and_nothing_is_left_half_written():
    write(frames=3)
    Path("aa.in").write_text("atom_style molecular\nread_data aa.data\n")
    Path("aa.data").write_text(Path("aa.data").read_text().replace(" # bond", ""))
    Path("link.dump").symlink_to("aa.dump")
    Path("old.dump").write_text("old")
    Path("mapping").write_text(MAP)
    Path("aa.dump").write_text(Path("aa.dump").read_text()[:-3] + "x\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for out, message in {
        "link.dump": "one of the input files",
        "aa.in": "one of the input files",
        "mapping": "one of the input files",
        "old.dump": "line 69: fz",
        "new.xtc": "line 69: fz",
        "new.dcd": "this format is not written",
    }.items():
        with pytest.raises(InputError, match=message):
            mapped(MAP, "aa.in", out=out)
    with pytest.raises(InputError, match=r"forces have to be converted.*--units"):
        mapped(MAP, "aa.data", out="new.trr")
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_memory_does_not_grow_with_the_frames():
    def peak(frames):
        write([PROPANE] * 7, frames)
        tracemalloc.start()
        mapped(MAP, "aa.data", out="cg.dump")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(400) - peak(50) < 350 * 14 * 3 * 8 / 2  # half of what the positions would fill
