"""Hidden potentials in real LAMMPS, found again from their trajectories. kT is 1."""

import json
import re

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, cli, fitting
from tests.support import melts

pytestmark = [pytest.mark.lammps, pytest.mark.slow]


@pytest.fixture(scope="module")
def melt(tmp_path_factory):
    """A script with 252 dihedrals, and its trajectory under two hidden tables."""
    script = melts.write_model(tmp_path_factory.mktemp("melt"), "melt", melts.chain(), 36)
    return script, melts.write_target(script, melts.TABLES, "tables")


def assert_runs_long(script, potential):
    jaxdih.write_lammps(potential, script.parent / "learned.in")
    commands = "include learned.in\nthermo_style custom step temp\nthermo 10000\nrun 100000\n"
    rows = re.findall(r"(?m)^ *(\d+0000) +(\S+) *$", melts.run(script, commands))
    assert rows[-1][0] == "100000"
    assert np.mean([float(temperature) for _, temperature in rows]) == pytest.approx(1, abs=0.1)


def test_inversion_keeps_the_bias_of_the_other_terms(melt):
    result = fitting.learn(*melt, method="invert", temperature=1)
    assert np.hypot(*melts.error_per_dihedral(result.potential, melts.TABLES, *melt)) > 0.2 * 2**0.5
    assert result.converged is None and "Not simulated" in str(result)


@pytest.mark.parametrize(("method", "most"), [("forces", 0.08), ("entropy", 0.1)])
def test_hidden_tables(melt, method, most):
    result = fitting.learn(*melt, method=method)
    assert result.converged
    assert melts.error_per_dihedral(result.potential, melts.TABLES, *melt).max() <= most
    assert_runs_long(melt[0], result.potential)


@pytest.mark.optimised
def test_a_hidden_spherical_potential(melt):
    script, dump = melt[0], melts.write_target(melt[0], melts.SPHERICAL, "spherical")
    result = fitting.learn(script, dump, "spherical")
    assert result.converged
    assert melts.error_per_dihedral(result.potential, melts.SPHERICAL, script, dump).max() <= 0.15
    assert_runs_long(script, result.potential)


def test_several_types_about_one_bond(tmp_path):
    script = melts.write_model(tmp_path, "branched", melts.branched(), 60, n_types=3)
    dump = melts.write_target(script, melts.BRANCH_TABLES, "target")
    result = fitting.learn(script, dump)
    assert result.converged
    assert melts.error_per_dihedral(result.potential, melts.BRANCH_TABLES, script, dump).max() < 0.1
    assert_runs_long(script, result.potential)


def test_the_command_learns_one_type_in_a_smaller_system(melt, tmp_path, capsys):
    jaxdih.write_lammps(melts.TABLES, tmp_path / "known.in")
    script = melts.write_model(tmp_path, "small", melts.chain(), 12, extra="include known.in\n")
    out, data = tmp_path / "learned.in", melt[0].with_suffix(".data")
    with pytest.raises(InputError, match="give its own data file"):
        fitting.learn(script, melt[1])
    command = f"learn {script} {melt[1]} --data {data} --types 2 --style fourier --json -o {out}"
    assert cli.main(command.split()) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["converged"] and summary["types"] == [2]
    learned = jaxdih.parse(out.read_text(), base=tmp_path)
    kept, found = melts.error_per_dihedral(learned, melts.TABLES, *melt)
    assert kept < 1e-9 and found < 0.1


def test_a_short_target_of_one_molecule_gives_a_smooth_table(tmp_path):
    script = melts.write_model(tmp_path, "one", melts.chain(4), 1, n_types=1)
    hidden = jaxdih.Table(melts.TABLES.energies[:1])
    dump = melts.write_target(script, hidden, "target", frames=500, every=1000)
    result = fitting.learn(script, dump)
    assert result.converged
    assert melts.error_per_dihedral(result.potential, hidden, script, dump)[0] < 0.25
    waves = abs(np.fft.rfft(result.potential.energies[0])) / 36
    assert waves[9:].max() < 0.01


def test_a_model_with_straight_angles_is_sent_to_table_cut(tmp_path):
    script = melts.write_model(tmp_path, "open", melts.chain(), 12, bending=1.0, angle=160.0)
    hidden = jaxdih.TableCut(melts.TABLES, 1.0, np.radians(150), np.pi)
    dump = melts.write_target(script, hidden, "target", frames=200)
    result = fitting.learn(script, dump)
    assert result.converged and result.style == "table/cut"
    assert_runs_long(script, result.potential)


def with_dynamics(script, folder, dynamics):
    """Return a copy of the script, with other commands from its time step on."""
    start = (
        script.read_text()
        .partition("timestep")[0]
        .replace("melt.data", str(script.with_suffix(".data")))
    )
    (folder / "other.in").write_text(start + dynamics + "run 100\n")
    return folder / "other.in"


def test_a_crash_leaves_the_first_guess(melt, tmp_path, capsys):
    script = with_dynamics(melt[0], tmp_path, "timestep 0.5\n")
    command = f"learn {script} {melt[1]} --temperature 1 --out {tmp_path}/learned.in"
    assert cli.main(command.split()) == 1
    assert "shorter time step" in capsys.readouterr().err
    assert jaxdih.read_lammps(tmp_path / "learned.in").potential.n_types == 2
