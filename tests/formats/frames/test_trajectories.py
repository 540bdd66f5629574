import sys
import warnings

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, InputWarning

POSITIONS, FORCES = np.random.default_rng(0).uniform(0, 20, (2, 6, 30, 3))
KINDS = pytest.mark.parametrize("kind", ["dcd", "xtc", "trr"])


def write(path):
    import MDAnalysis

    universe = MDAnalysis.Universe.empty(30, trajectory=True, forces=True)
    with warnings.catch_warnings(action="ignore"), MDAnalysis.Writer(str(path), 30) as writer:
        for positions, forces in zip(POSITIONS, FORCES, strict=True):
            universe.atoms.positions, universe.atoms.forces = positions, forces
            universe.dimensions = [20, 20, 30, 90, 90, 60]
            writer.write(universe.atoms)
    return path


@KINDS
def test_frames_come_in_angstroms_and_leave_no_files(tmp_path, kind):
    path = write(tmp_path / f"run.{kind}")
    frames = jaxdih.read_frames(path, skip=1, every=2)
    np.testing.assert_allclose(frames.positions, POSITIONS[1::2], atol=0.006)
    cell = [[20, 10, 0], [0, 300**0.5, 0], [0, 0, 30]]
    np.testing.assert_allclose(frames.box, [cell] * 3, atol=1e-4)
    if kind == "trr":
        np.testing.assert_allclose(frames.forces, FORCES[1::2] / 4.184, rtol=1e-5)
    assert list(tmp_path.iterdir()) == [path]


@KINDS
@pytest.mark.parametrize("kept", [0.02, 0.2, 0.9])
def test_a_cut_off_frame_is_a_warning(tmp_path, kind, kept):
    path = write(tmp_path / f"run.{kind}")
    data = path.read_bytes()
    path.write_bytes(data[: -int((1 - kept) * (len(data) - 356 * (kind == "dcd")) / 6)])
    with pytest.warns(InputWarning, match="within frame 6"):
        assert len(jaxdih.read_frames(path)) == 5


def test_other_damage_names_the_frame(tmp_path):
    path = write(tmp_path / "run.trr")
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 12] = b"\x7f" * 12
    path.write_bytes(data)
    with pytest.raises(InputError, match="frame 4: the file is damaged"):
        jaxdih.read_frames(path)


def test_the_extra_is_named_if_it_is_missing(tmp_path, monkeypatch):
    path = write(tmp_path / "run.dcd")
    monkeypatch.setitem(sys.modules, "MDAnalysis.coordinates.core", None)
    with pytest.raises(InputError, match=r"jaxdih\[trajectories\]"):
        jaxdih.read_frames(path)
