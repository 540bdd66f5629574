"""Reading a scan onto its model, which needs no engine."""

import dataclasses
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from jaxdih.fitting.refitting.coverage import fixed_by_scans, gaps
from jaxdih.fitting.refitting.model import Model
from jaxdih.fitting.refitting.targets import check_energy_scale, read_target

import jaxdih
from jaxdih import InputError
from jaxdih.molecules.graph import elements_of

from .judge import scan_in

pytestmark = pytest.mark.usefixtures("here")


def read(scan=None, name="dce", system=None, *, named=None, energy_unit=None, energies=None, **new):
    model = Model(SimpleNamespace(system=system or jaxdih.read_system(f"{name}.in"), path=name))
    scan = frames(name) if scan is None else scan
    scan = dataclasses.replace(scan, **new) if new else scan
    options = {"named": named, "energy_unit": energy_unit, "energies": energies}
    return read_target(scan, "scan", model, relax=True, **options)


def frames(name="dce"):
    return jaxdih.read_frames(f"{name}_scan.xyz")


def with_spikes(sizes, name="dce"):
    energies = frames(name).energies
    energies[list(sizes)] += list(sizes.values())
    return energies


@pytest.mark.parametrize("has_elements", [True, False])
def test_atoms_may_come_in_any_order(has_elements):
    clean, order = read(), [6, 2, 0, 4, 1, 7, 3, 5]
    elements = tuple(np.array(frames().elements)[order]) if has_elements else None
    target = read(positions=clean.positions[:, order], elements=elements)
    assert (
        target.driven in [((0, 1, 2, 3),), ((3, 2, 1, 0),)] and "another order" in target.notes[0]
    )
    np.testing.assert_allclose(target.angles, clean.angles, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x[:, :7], "has 7 atoms, but dce has 8"),
        (lambda x: x * 1.8897, "look like bohr"),
        (lambda x: x * 0.1, "look like nanometres"),
        (lambda x: x + np.eye(8)[0, :, None] * [-3, 0, 0], "bonded otherwise, with 6 bonds"),
        (lambda x: x * np.nan, "NaN"),
    ],
)
def test_other_geometries_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        read(positions=change(frames().positions))


def test_another_molecule_is_refused():
    with pytest.raises(InputError, match="1 Br, 2 C, 1 Cl, 4 H, and the model has 2 C, 2 Cl, 4 H"):
        read(elements=("Br", *frames().elements[1:]))


@pytest.mark.parametrize(("carbon", "hydrogen"), [(7.979, 3.024), (12.011, 2.014), (12, 1)])
def test_repartitioned_masses_and_deuterium_are_fine(carbon, hydrogen):
    masses = np.array([35.453, carbon, carbon, 35.453, *[hydrogen] * 4])
    target = read(system=dataclasses.replace(jaxdih.read_system("dce.in"), masses=masses))
    assert target.model.elements == frames().elements


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        *(("dce", s) for s in ({}, {3: -3}, {11: 1}, {0: 2, 15: -2}, {8: -9000}, {8: 300})),
        *(("prol", s) for s in ({}, {20: -2})),
    ],
)
def test_points_that_do_not_belong_are_left_out(name, sizes):
    target = read(dataclasses.replace(frames(name), energies=with_spikes(sizes, name)), name)
    assert list(target.left_out) == np.flatnonzero(target.weights == 0).tolist() == list(sizes)
    assert target.energies[target.weights > 0].min() == 0


def test_a_step_is_no_outlier():
    scan = dataclasses.replace(frames(), energies=frames().energies + 2.5 * (np.arange(24) > 9))
    assert not read(scan).left_out


def test_the_cusps_and_flips_of_real_scans_are_no_outliers(samples):
    for folder in (samples / "torsionnet").glob("fragment_*"):
        assert not read(folder / "scan.extxyz", folder / "gaff2/mol").left_out


def test_of_two_repeats_the_one_off_the_curve_is_left_out():
    scan = frames()[[*range(24), 5, 9]]
    scan.energies[[5, 25]] += 1.0, 0.01
    assert list(read(scan).left_out) == [5]


def test_a_scan_that_is_repeated_with_other_energies_is_refused():
    scan = frames()[[*range(24)] * 2]
    scan.energies[24:] += 2
    with pytest.raises(InputError, match="differs from a repeat of it by 2"):
        read(scan)


def test_a_frame_with_a_broken_bond_is_left_out():
    positions = frames().positions
    positions[7, 4] += positions[7, 4] - positions[7, 1]
    target = read(positions=positions)
    assert len(target.energies) == 23 and re.match("has a bond 2-5 of 2.1", target.left_out[7])


def test_a_rigid_scan_is_not_relaxed_and_loses_its_clashes():
    from scipy.spatial.transform import Rotation

    start = frames().positions[23] - frames().positions[23, 2]
    turns = np.radians(np.arange(0, 360, 15))
    positions = np.repeat(start[None], 24, axis=0)
    for frame, turn in zip(positions, turns, strict=True):
        axis = start[1] / np.linalg.norm(start[1])
        frame[[3, 6, 7]] = Rotation.from_rotvec(turn * axis).apply(frame[[3, 6, 7]])
    scan = jaxdih.FrameData(positions, energies=6 - 6 * np.cos(turns), energy_unit="kcal/mol")
    assert not read(scan).relaxes and list(read(scan).left_out) == [9, 10, 11, 12, 13, 14, 15]
    assert read().relaxes


def test_energies_may_come_in_a_file_of_their_own():
    Path("bare.xyz").write_text(re.sub("Dihedral.*", "a point", Path("dce_scan.xyz").read_text()))
    np.savetxt("e.csv", quantum := scan_in("dce_scan.xyz")[1], header="E (kcal/mol)", comments="")
    with pytest.raises(InputError, match=r"holds no energies.*--energies"):
        read("bare.xyz")
    np.testing.assert_allclose(read("bare.xyz", energies="e.csv").energies, quantum)


def test_the_geometries_decide_over_their_labels():
    target = read(stated_angles=frames().stated_angles + np.pi / 3)
    assert "by up to 60 degrees" in target.notes[0] and not read().notes
    np.testing.assert_array_equal(target.angles, read().angles)


def test_naming_one_of_two_driven_angles_keeps_the_other():
    assert read(name="prol", named=[(0, 1, 2, 3)]).driven == read(name="prol").driven
    with pytest.raises(InputError, match="no chain of three bonds"):
        read(named=[(0, 4, 6, 3)])


def test_symmetry_fixes_the_mirror_image_of_a_part_of_a_turn():
    half, third = read(frames()[11:]), read(frames()[:8])
    assert np.degrees(gaps(third, 0)).round().tolist() == [[-60, -165]] and not gaps(read(), 0)
    assert fixed_by_scans(half, (1, 2), [half]).all()
    assert 0.05 < 1 - fixed_by_scans(third, (1, 2), [third]).mean() < 0.33  # about the cis form


@pytest.mark.parametrize("factor", [4.184, 1 / 4.184, 27.2, 1 / 23.06, 1 / 627.5])
def test_energies_in_another_unit_are_refused_unless_it_is_confirmed(factor):
    target = read(dataclasses.replace(frames(), energies=read().energies))
    check_energy_scale(target, 1.5 * target.energies)
    check_energy_scale(read(frames()), 4.184 * target.energies)  # total energies are in no doubt
    with pytest.raises(InputError, match="unit is probably wrong"):
        check_energy_scale(target, target.energies / factor)
    check_energy_scale(read("dce_scan.xyz", energy_unit="hartree"), target.energies / factor)


def test_a_unit_that_is_named_never_overrides_the_files():
    with pytest.raises(InputError, match=r"(?i)hartree.*kJ/mol|kJ/mol.*hartree"):
        read("dce_scan.xyz", energy_unit="kJ/mol")
    bare = dataclasses.replace(frames(), energy_unit=None)
    assert not read(bare, energy_unit="kcal/mol").has_sure_unit


def test_a_metal_is_not_taken_for_one_of_nearly_its_mass():
    system = SimpleNamespace(elements=None, bonds=None, masses=[107.868, 106.42, 58.933, 58.69])
    assert elements_of(system) == ("Ag", "Pd", "Co", "Ni")
