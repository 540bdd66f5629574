"""Which stage of a script is sampled, and what is done to its thermostats."""

import numpy as np
import pytest

import jaxdih
from jaxdih.forcefields.lammps import Dynamics
from jaxdih.forcefields.lammps.fixes import thermostat_in
from tests.support import butanes
from tests.support.inputs import refused

ZERO = jaxdih.Zero()
NVE = "fix move all nve\n"
WARM_UP = NVE + "fix t all langevin 5 5 1 1\nrun 100\n"


def dynamics_of(tmp_path, commands, **options):
    return Dynamics(butanes.write_model(tmp_path, 8, dynamics=commands), **options)


def temperature_of(dynamics):
    """Return kT from the width of the stiff bonds, whose K is 100."""
    with dynamics:
        frames = dynamics.sample(ZERO, 10_000, 20)
    bonds = np.diff(frames.positions.reshape(-1, 4, 3), axis=1)
    bonds -= butanes.SIDE * np.round(bonds / butanes.SIDE)
    return 200 * np.linalg.norm(bonds, axis=2).var()


@pytest.mark.parametrize(
    ("command", "temperature", "places"),
    [
        ("fix a all langevin 500 300 100 1", "300", (4, 5)),
        ("fix a all langevin v_T 1 100 1", "v_T", (4, 5)),
        ("fix a all langevin/drude 300 100 7 1 20 9", "300", (4, 4)),
        ("fix a all npt temp 400 300 100 iso 1 1 1000", "300", (5, 6)),
        ("pair_style hybrid/overlay lj/cut 2.5 dpd/tstat 2 1 2.5 7", "1", (5, 6)),
        ("pair_style dpd 1.5 2.5 7", "1.5", (2, 2)),
    ],
)
def test_the_temperature_of_a_thermostat(command, temperature, places):
    thermostat = thermostat_in(command.split())
    assert (thermostat.temperature, thermostat.places) == (temperature, places)


@pytest.mark.lammps
def test_a_warm_up_is_not_taken_for_the_model(tmp_path):
    commands = WARM_UP + "unfix t\nfix u all langevin 1 1 1 1\nrun 1000000000\n"
    with refused("temperature(s) 5, 1", "--temperature"):
        dynamics_of(tmp_path, commands)
    dynamics = dynamics_of(tmp_path, commands, temperature=1)
    assert temperature_of(dynamics) == pytest.approx(1, abs=0.15)
    assert "run 2" in dynamics.notes[0]


@pytest.mark.lammps
def test_neither_a_restrained_start_nor_a_later_stretch_is_the_model(tmp_path):
    commands = NVE + "fix t all langevin 1 1 1 1\nfix r all spring/self 500\nrun 10\n"
    commands += "unfix r\nrun 10\nfix s all deform 1 x erate 1\nrun 10\n"
    dynamics = dynamics_of(tmp_path, commands)
    assert temperature_of(dynamics) == pytest.approx(1, abs=0.15)
    assert dynamics.notes == ["The model is that of the script's run 2."]


@pytest.mark.lammps
@pytest.mark.slow
@pytest.mark.parametrize(
    ("commands", "options", "message"),
    [
        (WARM_UP + "shell true\nrun 5\n", {}, "later runs cannot be followed"),
        ("variable T equal ramp(5,1)\nfix t all langevin v_T 1 1 1\n", {}, "a changing one"),
        (WARM_UP, {"kT": 1}, "thermostat holds 5"),
    ],
)
def test_a_temperature_in_doubt_is_asked_for(tmp_path, commands, options, message):
    with refused(message):
        dynamics_of(tmp_path, commands, **options)


@pytest.mark.lammps
@pytest.mark.slow
@pytest.mark.parametrize(
    ("commands", "given"),
    [
        ("variable a equal 4\nvariable T equal v_a/2\nfix t all langevin v_T 7 1 1\nrun 1\n", None),
        ("variable T equal ramp(9,2)\nfix t all langevin v_T 7 1 1\nrun 1\n", 2),
        ("minimize 0 0 9 9\nfix t all langevin 9 2 1 1\nrun 9\nshell true\n", None),
        ("minimize 0 0 9 9\nshell true\n", 2),
        ("fix t all nvt temp 2 2 1\nrun 9\n", None),
        # The force field of a first stage that only pushes atoms apart is not the model's.
        (
            "bond_coeff 1 9 1\nfix t all langevin 2 2 1 1\nrun 9 every 3 'shell touch made'\n"
            "bond_coeff 1 100 1\nrun 9\n",
            None,
        ),
    ],
)
def test_the_temperature_is_held(tmp_path, commands, given):
    dynamics = dynamics_of(tmp_path, commands, temperature=given)
    assert dynamics.temperature == 2
    assert temperature_of(dynamics) == pytest.approx(2, rel=0.15)


@pytest.mark.lammps
def test_the_added_thermostat_leaves_frozen_atoms_and_rigid_bonds(tmp_path):
    commands = "group held id 1:4\nfix a held setforce 0 0 0\nfix b all shake 1e-8 50 0 b 2\n"
    commands = commands.replace("all shake", "free shake")
    dynamics = dynamics_of(tmp_path, f"group free id 5:32\n{commands}timestep 0.002\n", kT=1)
    with dynamics:
        positions = dynamics.sample(ZERO, 2000, 100).positions
    assert np.ptp(positions[:, :4], axis=0).max() == 0 < np.ptp(positions[:, 4:], axis=0).min()
    ends = np.linalg.norm(positions[:, 4::4] - positions[:, 7::4], axis=2)
    np.testing.assert_allclose(ends, 2.2, atol=1e-3)
    assert "200 steps of 0.002" in dynamics.notes[0]


@pytest.mark.lammps
def test_one_molecule_is_not_left_too_cold_by_temp_csld(tmp_path):
    script = butanes.write_model(tmp_path, 1, dynamics=NVE + "fix t all temp/csld 2 2 0.1 7\n")
    assert temperature_of(Dynamics(script)) == pytest.approx(2, rel=0.12)  # and not 1.5
