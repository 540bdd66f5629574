"""Finding the driven dihedrals from the geometries."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms

from jaxdih import FrameData, InputError, read_frames
from jaxdih.molecules.driven import dihedral_angles, driven_dihedrals

EXAMPLES = Path(__file__).parents[2] / "examples"
DCE, PROL = (read_frames(EXAMPLES / f"{name}_scan.xyz") for name in ("dce", "prol"))


def rigid_scan(angles):
    atoms, frames = Atoms(DCE.elements, DCE.positions[0]), []
    for angle in angles:
        atoms.set_dihedral(0, 1, 2, 3, angle, indices=[3, 6, 7])
        frames.append(atoms.get_positions())
    return FrameData(np.array(frames), elements=DCE.elements)


def test_angles_have_the_usual_sign():
    phi = dihedral_angles(rigid_scan([30, -100]).positions, [(0, 1, 2, 3)])
    np.testing.assert_allclose(np.degrees(phi[:, 0]), [30, -100])


@pytest.mark.parametrize(
    "frames",
    [
        DCE,
        DCE[:5],
        DCE[np.r_[:24, 23:0:-1]],
        DCE[np.random.default_rng(0).permutation(24)[:15]],
        rigid_scan(np.linspace(0, 360, 12)),
        rigid_scan(np.linspace(3.3, 170, 8)),
        rigid_scan([0, 7, 20, 25, 90, 133, 180]),
        rigid_scan(range(360)),
    ],
)
def test_one_driven_dihedral(frames):
    assert driven_dihedrals(frames, "scan") == ((0, 1, 2, 3),)


def test_two_driven_dihedrals():
    both = ((0, 1, 2, 3), (1, 2, 3, 11))
    assert driven_dihedrals(PROL, "scan") == both
    assert driven_dihedrals(PROL[np.random.default_rng(0).permutation(64)[:50]], "scan") == both
    assert driven_dihedrals(PROL[:8], "scan") in (both[:1], both[1:])


@pytest.mark.parametrize(
    ("name", "quad"),
    [
        ("qubekit/biphenyl_qdata.txt", (6, 10, 11, 8)),
        ("logs/gaussian16_relaxed.log.gz", (2, 3, 8, 9)),
        ("logs/xtbscan.log", (4, 0, 1, 2)),
        ("torsiondrive/hooh_scan.xyz", (0, 1, 2, 3)),
    ],
)
def test_samples(samples, name, quad):
    frames = dataclasses.replace(read_frames(samples / name), driven=None)
    assert driven_dihedrals(frames, name) == (quad,)


def test_what_is_no_scan_is_refused():
    random = np.random.default_rng(0)
    shaken = DCE.positions[0] + random.normal(0, 0.05, (30, 8, 3))
    for frames in (FrameData(shaken), rigid_scan(random.uniform(0, 360, 30)), DCE[:1]):
        with pytest.raises(InputError, match="no dihedral was driven"):
            driven_dihedrals(frames, "scan")


def test_named_dihedrals_are_checked():
    assert driven_dihedrals(DCE, "scan", [4, 1, 2, 6]) == ((4, 1, 2, 6),)
    for named, message in [
        ([(0, 1, 2, 8)], "no dihedral 1-2-3-9"),
        ([(0, 1, 2)], "four atoms"),
        ([(0, 4, 1, 5)], "hardly moves"),
    ]:
        with pytest.raises(InputError, match=message):
            driven_dihedrals(DCE, "scan", named)
