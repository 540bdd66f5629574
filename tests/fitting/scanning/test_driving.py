"""The points that a scan finds, on surfaces whose relaxed profile is known."""

import ase.build
import ase.io
import numpy as np
import pytest
from jaxdih.fitting.scanning.molecule import Rotor, molecule_of

import jaxdih
from jaxdih import fitting
from tests.support.inputs import warned
from tests.support.molecules import Springs, chain, two_cosines, write_model

FIRST = [(0, 1, 2, 3)]


def scanned(atoms, calculator, **options):
    result = fitting.scan(write_model(atoms), calculator, out="scans", dihedrals=FIRST, **options)
    frames = ase.io.read(result.files[0], ":")
    angles = np.radians([frame.get_dihedral(*FIRST[0]) for frame in frames])
    np.testing.assert_allclose(np.exp(1j * angles), np.exp(1j * result.scans[0].angles), atol=1e-4)
    return result.scans[0], angles, np.array([frame.get_potential_energy() for frame in frames])


@pytest.mark.parametrize(("points", "start", "calculated"), [(12, 100, 7), (12, 0, 7), (7, -80, 4)])
def test_a_mirror_plane_saves_half_of_the_points(points, start, calculated):
    better = Springs(lambda phi: 2 * two_cosines(phi))
    scan, phi, energies = scanned(
        chain("HOOH", start), Springs(two_cosines), single_point=lambda: better, points=points
    )
    np.testing.assert_allclose(np.diff(scan.angles), 2 * np.pi / points)
    np.testing.assert_allclose(energies, 0.2 * np.cos(phi) + 0.1 * np.cos(2 * phi), atol=2e-4)
    np.testing.assert_allclose(scan.energies, 23.0605 * (energies - energies.min()), atol=1e-3)
    assert better.calls == calculated


def test_the_scan_comes_back_where_it_has_stayed_in_a_higher_conformer():
    def torsion(phi, psi):  # two wells in psi, of which the higher one vanishes late
        return 0.1 * np.cos(2 * psi) + 0.4 * np.sin(phi) * np.sin(psi + 0.3)

    _, phi, energies = scanned(chain("HOOOH", -90, 90), Springs(torsion), points=12)
    lowest = torsion(phi[:, None], np.radians(np.arange(360))).min(axis=1)
    np.testing.assert_allclose(energies, lowest, atol=1e-3)


def test_a_hydroxyl_group_finds_a_lower_well_that_it_would_never_fall_into():
    def torsion(phi, psi):
        return 0.1 * np.cos(2 * psi) + 0.1 * np.sin(phi) * np.sin(psi) + 0.2 * np.cos(2 * phi)

    _, phi, energies = scanned(chain("HOOOH", -90, 90), Springs(torsion), points=8)
    lowest = -0.1 - 0.1 * abs(np.sin(phi)) + 0.2 * np.cos(2 * phi)
    np.testing.assert_allclose(energies, lowest, atol=1e-3)


def test_a_locked_conformer_is_not_mixed_with_its_mirror_image():
    locked = Springs(lambda phi, psi: 0.1 * np.cos(2 * psi) + 0.1 * np.sin(phi) * np.sin(psi))
    _, phi, energies = scanned(chain("HOOOF", -90, 90), locked, points=8)
    np.testing.assert_allclose(energies, -0.1 + 0.1 * np.sin(phi), atol=1e-3)


@pytest.mark.parametrize(("change", "symmetric"), [("H", True), ("F", False)])
def test_a_mirror_image_must_be_the_same_molecule(change, symmetric):
    ethanol = ase.build.molecule("CH3CH2OH")
    ethanol.symbols[4] = change  # on the middle carbon, which makes it chiral
    ethanol.set_distance(1, 4, 1.15, fix=0)
    system = jaxdih.read_system(write_model(ethanol))
    molecule = molecule_of(system, 0, "ethanol")
    rotor = Rotor(molecule, (0, 1, 2, 3))
    partners = rotor.mirror_partners(rotor.turned(molecule.atoms.positions, 180))
    assert (partners is not None) == symmetric
    if symmetric:
        assert partners[:6].tolist() == [0, 1, 2, 3, 5, 4]


def test_points_that_fail_are_named_and_left_out_until_the_calculator_works():
    def fail(atoms):
        if abs(atoms.get_dihedral(0, 1, 2, 3) - 180) < 1:
            raise OSError("no licence")

    def stretch(phi):
        return 0.4 * (abs(phi) < 0.1)

    with pytest.warns(jaxdih.InputWarning) as warnings:
        calculator = Springs(two_cosines, fail, stretch)
        scan, phi, energies = scanned(chain("HOOH", 180), calculator, points=8)
    assert [str(warning.message) for warning in warnings] == [
        "H1-O2-O3-H4 is left out at 0 degrees: the bond H1-O2 is broken.",
        "H1-O2-O3-H4 is left out at 180 degrees: Springs failed (OSError: no licence).",
    ]
    assert list(scan.left_out) == [0, np.pi]
    assert np.degrees(scan.angles).round().tolist() == [-135, -90, -45, 45, 90, 135]
    np.testing.assert_allclose(energies, two_cosines(phi), atol=2e-4)

    with warned("left out at 0 degrees"):
        scan, *_ = scanned(chain("HOOH", 180), Springs(two_cosines, stretch=stretch), points=8)
    assert list(scan.left_out) == [0]
