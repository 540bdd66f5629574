import gzip
import tracemalloc

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, InputWarning
from tests.support import melts

ROWS = ["3 C 7 8 9", "1 C 1 2 3", "2 H 4 5 6"]


def frame(rows=ROWS, columns="id element x y z", count=None, box="pp pp pp\n0 10\n-1 10\n0 12"):
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{count or len(rows)}\n"
    return f"{head}ITEM: BOX BOUNDS {box}\nITEM: ATOMS {columns}\n" + "\n".join([*rows, ""])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "any.name"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jaxdih.read_frames(path, **options)

    return read


def test_atoms_come_in_order_of_their_ids(read):
    frames = read("ITEM: UNITS\nlj\nITEM: TIME\n0.5\n" + frame() + frame(ROWS[::-1]) + "\n")
    assert frames.positions.tolist() == [[[1, 2, 3], [4, 5, 6], [7, 8, 9]]] * 2
    assert frames.atom_ids.tolist() == [1, 2, 3]
    assert frames.box.tolist() == [np.diag([10, 11, 12]).tolist()] * 2
    assert frames.forces is None


def test_an_open_direction_has_no_cell_vector(read):
    frames = read(frame(["1 0.5 0.5 0.5"], "id xs ys zs", box="pp fs pp\n0 10\n-1 10\n0 12"))
    assert frames.positions.tolist() == [[[5, 4.5, 6]]]
    assert frames.box[0].tolist() == np.diag([10, 0, 12]).tolist()


def test_a_general_triclinic_box(read):
    box = "abc origin pp pp pp\n4 1 0 10\n0 5 1 20\n1 0 6 30"
    frames = read(frame(["1 1 0 0.5"], "id xs ys zs", box=box))
    assert frames.positions.tolist() == [[[14.5, 21, 33]]]


def test_frames_are_skipped_and_thinned(read):
    text = "".join(frame([f"1 C {n} 0 0"]) for n in range(10))
    frames = read(gzip.compress(text.replace("\n", "\r\n").encode()), skip=2, every=3)
    assert frames.positions[:, 0, 0].tolist() == [2, 5, 8]
    with pytest.raises(InputError, match="no frames after the first 10"):
        read(text, skip=10)


def test_a_cut_anywhere_in_the_last_frame_is_a_warning(read):
    last = frame(["3 C 7 8 9", "1 C 1 2 3", "2 H 4 5 6.25"])
    for length in range(1, len(last)):
        with pytest.warns(InputWarning, match="within frame 2"):
            assert len(read(frame() + last[:length])) == 1
    with pytest.raises(InputError, match="within its first frame"):
        read(last[:-20])


@pytest.mark.parametrize("count", [50, 3000])
def test_a_cut_gzip_stream_keeps_its_whole_frames(read, count):
    data = gzip.compress("".join(frame([f"1 C {n} 0 0"]) for n in range(count)).encode())
    with pytest.warns(InputWarning, match="left out"):
        x = read(data[: len(data) * 3 // 4]).positions[:, 0, 0]
    assert count / 4 < len(x) < count
    assert x.tolist() == list(range(len(x)))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (frame([*ROWS[:2], "2 H 4 5"]), "line 24: this row has 4 column"),
        (frame([*ROWS[:2], "2 H 4 5 6 7"]), "line 24: this row has 6 column"),
        (frame([ROWS[0], "", ROWS[2]]), "line 23: this row has 0 column"),
        (frame([*ROWS[:2], "2 H 4 -nan 6"]), "line 24: y is '-nan'"),
        (frame([*ROWS[:2], "2 H 4 5,0 6"]), "line 24: y is '5,0'"),
        (frame([*ROWS[:2], "2.5 H 4 5 6"]), "line 24: id is '2.5'"),
        (frame([*ROWS[:2], "1 H 4 5 6"]), "line 24: an earlier atom has the same ID"),
        (frame(ROWS[:2]), "line 21: .* differ in the atoms 2"),
        (frame(ROWS[:2], count=3), "line 24: A new item starts"),
        (frame(count=300), "line 25: A new item starts"),
        (frame([*ROWS, "4 H 0 0 0"], count=3), "line 25: An ITEM: line belongs here"),
        (frame(columns="id element z y x"), "line 21: The columns are not"),
        (frame(box="pp pp pp\n0 10\n0 x\n0 1"), "line 19: high is 'x'"),
        (frame(count="many"), "line 16: The number of atoms"),
        ("ITEM: TIMESTEP\n5\n", "line 15: The frame before"),
        ("ITEM: TIMESTEP\n5\nITEM: NUMBER OF ENTRIES\n", "line 15: .* atom or custom"),
    ],
    ids=lambda value: value[:24] if value.startswith("line") else "",
)
def test_damage_is_an_error_with_its_line(read, second, message):
    with pytest.raises(InputError, match=message):
        read(frame() + second + frame())


@pytest.mark.parametrize(
    ("columns", "message"), [("mol type x y z", "column id"), ("id type x y vz", "no positions")]
)
def test_missing_columns_are_named(read, columns, message):
    with pytest.raises(InputError, match=f"line 9: .*{message}"):
        read(frame(columns=columns))


def test_memory_follows_what_is_kept(read):
    text = (frame([f"{n} C 1.234567 2.345678 3.456789" for n in range(1, 501)]) * 300).encode()
    tracemalloc.start()
    frames = read(text, every=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(frames) == 3
    assert peak < len(text) / 5


@pytest.mark.lammps
def test_every_form_from_lammps_gives_the_same_frames(tmp_path):
    pytest.importorskip("MDAnalysis")
    script = melts.write_model(tmp_path, "melt", melts.chain(), 4)
    forms = {
        "unwrapped": "fz id xu yu zu fx fy",
        "images": "z y x iz iy ix type id",
        "scaled": "id xs ys zs ix iy iz",
        "both": "id mol xsu ysu zsu",
        "wrapped": "id x y z",
    }
    commands = "change_box all triclinic xy final -2 xz final 1.5 yz final -1 remap\n"
    commands += "displace_atoms all move -1 -1 -1\nfix grow all deform 1 x scale 1.1 xy delta 1\n"
    for name, columns in forms.items():
        commands += f"dump {name} all custom 10 {name} {columns}\n"
        commands += f"dump_modify {name} format float %.14g\n"
    commands += "dump dcd all dcd 10 a.dcd\ndump xtc all xtc 10 a.xtc\nrun 30\n"
    commands += 'print "RESULT $(lx) $(xy) $(xz) $(ly) $(yz) $(lz) $(fx[7]) $(fz[7])"\n'
    output = melts.run(script, "atom_modify sort 0 0\n" + commands)
    expected = np.array(output.rpartition("RESULT")[2].split()[:8], float)

    frames = jaxdih.read_frames(tmp_path / "unwrapped")
    np.testing.assert_allclose(frames.box[-1][np.triu_indices(3)], expected[:6], atol=1e-12)
    np.testing.assert_allclose(frames.forces[-1, 6, ::2], expected[6:], atol=1e-10)
    for name in ("images", "scaled", "both"):
        other = jaxdih.read_frames(tmp_path / name)
        np.testing.assert_allclose(other.positions, frames.positions, atol=1e-10)

    def phi(frames):
        topology = jaxdih.read_lammps(script).topology
        return np.exp(1j * jaxdih.angles(frames.positions[-1], topology, frames.box[-1])[0])

    for name, tolerance in (("wrapped", 1e-10), ("a.dcd", 1e-4), ("a.xtc", 0.05)):
        other = jaxdih.read_frames(tmp_path / name)
        assert len(other) == 4
        np.testing.assert_allclose(phi(other), phi(frames), atol=tolerance)
