"""Hidden potentials in real LAMMPS, found again from their trajectories. kT is 1.

The targets are short, so the errors are mostly their noise. `benchmarks.learning` has longer ones.
"""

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
    return script, melts.write_target(script, melts.TABLES, "tables", frames=100)


def assert_stays_at_temperature(script, potential, steps=10_000):
    jaxdih.write_lammps(potential, script.parent / "learned.in")
    commands = f"include learned.in\nthermo_style custom step temp\nthermo 1000\nrun {steps}\n"
    rows = re.findall(r"(?m)^ *(\d+000) +(\S+) *$", melts.run(script, commands))
    assert rows[-1][0] == str(steps)
    assert np.mean([float(temperature) for _, temperature in rows]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("method", "least", "most"), [("invert", 0.25, 0.4), ("forces", 0, 0.12), ("entropy", 0, 0.15)]
)
def test_only_inversion_keeps_the_bias_of_the_other_terms(melt, method, least, most):
    options = {"steps": 20_000} if method == "entropy" else {"rounds": 0}
    result = fitting.learn(*melt, method=method, temperature=1, **options)
    assert result.converged is (True if method == "entropy" else None)
    assert least < melts.error_per_dihedral(result.potential, melts.TABLES, *melt).max() < most


@pytest.mark.optimised
def test_a_hidden_spherical_potential(tmp_path):
    script = melts.write_model(tmp_path, "gas", melts.chain(4), 60, n_types=1)
    hidden = jaxdih.Spherical([[1.0]], [[[2, 1, 1]]], [[[1.7, np.pi, np.pi]]], [[[-0.4, 1, 1]]])
    dump = melts.write_target(script, hidden, "target", frames=100)
    result = fitting.learn(script, dump, "spherical", terms=1, steps=15_000)
    assert result.converged
    assert melts.error_per_dihedral(result.potential, hidden, script, dump).max() < 0.15
    assert_stays_at_temperature(script, result.potential)


def test_several_types_about_one_bond(tmp_path):
    script = melts.write_model(tmp_path, "branched", melts.branched(), 60, n_types=3)
    dump = melts.write_target(script, melts.BRANCH_TABLES, "target", frames=100)
    result = fitting.learn(script, dump, steps=30_000)
    assert result.converged
    errors = melts.error_per_dihedral(result.potential, melts.BRANCH_TABLES, script, dump)
    assert errors.max() < 0.12


def test_the_command_learns_one_type_in_a_smaller_system(melt, tmp_path, capsys):
    jaxdih.write_lammps(melts.TABLES, tmp_path / "known.in")
    script = melts.write_model(tmp_path, "small", melts.chain(), 12, extra="include known.in\n")
    out, data = tmp_path / "learned.in", melt[0].with_suffix(".data")
    with pytest.raises(InputError, match="give its own data file"):
        fitting.learn(script, melt[1])
    command = f"learn {script} {melt[1]} --data {data} --types 2 --style fourier --json -o {out}"
    assert cli.main([*command.split(), "--steps", "40000"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["converged"] and summary["types"] == [2]
    learned = jaxdih.parse(out.read_text(), base=tmp_path)
    kept, found = melts.error_per_dihedral(learned, melts.TABLES, *melt)
    assert kept < 1e-9 and found < 0.12


def test_a_model_with_straight_angles_is_sent_to_table_cut(tmp_path):
    script = melts.write_model(tmp_path, "open", melts.chain(), 12, bending=1.0, angle=160.0)
    hidden = jaxdih.TableCut(melts.TABLES, 1.0, np.radians(150), np.pi)
    dump = melts.write_target(script, hidden, "target", frames=100)
    result = fitting.learn(script, dump, steps=40_000)
    assert result.converged and result.style == "table/cut"
    assert_stays_at_temperature(script, result.potential, 100_000)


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
