"""Barriers of 8 kT in real LAMMPS, judged by exact samples that share nothing with `learn`."""

import json

import numpy as np
import pytest

import jaxdih
from jaxdih import cli, fitting
from jaxdih.forcefields.lammps import Dynamics
from tests.support import butanes, melts

pytestmark = [pytest.mark.lammps, pytest.mark.slow]


@pytest.mark.parametrize(("copies", "frames", "beads"), [(1, 500, 4), (6, 100, 7)])
def test_the_wells_of_one_molecule_and_of_coupled_chains(tmp_path, copies, frames, beads):
    script = butanes.write_model(tmp_path, copies, beads)
    result = fitting.learn(script, butanes.target(copies, frames, beads))
    assert result.converged and result.best.flattened and result.depth_error < 0.4
    assert butanes.depth_error(result.potential, beads) < 3 * result.depth_error


def test_a_barrier_in_the_other_terms_is_crossed_too(tmp_path):
    script = butanes.write_model(tmp_path, 20)
    data = tmp_path / "model.data"
    again = "".join(
        f"{20 + m} 2 {' '.join(str(4 * m - n) for n in (3, 2, 1, 0))}\n" for m in range(1, 21)
    )
    text = data.read_text().replace("20 dihedrals", "40 dihedrals")
    data.write_text(text.replace("1 dihedral types", "2 dihedral types") + again)
    kept = "dihedral_style harmonic\ndihedral_coeff 1 0 1 1\ndihedral_coeff 2 4 1 3"
    script.write_text(script.read_text().replace("dihedral_style zero\ndihedral_coeff *", kept))
    result = fitting.learn(script, butanes.target(20, 100), "opls", types=[0])
    total = sum(np.asarray(jaxdih.profile(result.potential, melts.GRID, type=t)) for t in (0, 1))
    assert result.converged and butanes.depth_error(jaxdih.Table(total)) < 0.3


def test_the_command_marks_continues_and_checks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script, out = butanes.write_model(tmp_path, 20), tmp_path / "learned.in"
    for seed in (1, 2):
        butanes.write_dump(tmp_path / f"{seed}.dump", butanes.target(20, 50, seed=seed))

    def learn(options):
        status = cli.main(f"learn model.in 1.dump 2.dump --json {options}".split())
        return status, json.loads(capsys.readouterr().out)

    assert learn("--out learned.in --rounds 1")[0] == 3
    assert out.read_text().startswith("# Not converged")
    status, report = learn("--out learned.in")
    assert status == 0 and out.read_text().startswith("# Converged")
    assert "Went on" in str(report["notes"]) and "100 frames" in str(report["notes"])
    assert butanes.depth_error(jaxdih.parse(out.read_text())) < min(0.3, 3 * report["depth_error"])

    def interrupt(*_):
        raise KeyboardInterrupt

    before = out.read_text(), (tmp_path / "learned.in.table").read_text()
    with monkeypatch.context() as patch:
        patch.setattr(Dynamics, "sample", interrupt)
        assert learn("--out learned.in --terms 36")[0] == 130
    assert (out.read_text(), (tmp_path / "learned.in.table").read_text()) == before

    assert learn("--check")[0] == 3
    script.write_text(script.read_text().replace("run ", "include learned.in\nrun "))
    status, report = learn("--check")
    assert status == 0 and [round(well["angle"] / 60) % 6 for well in report["wells"]] in (
        [3, 5, 1],
        [5, 1, 3],
    )


@pytest.mark.parametrize("dump", ["xtc", "dcd", "general"])
def test_a_target_in_the_frame_and_the_units_of_the_script(tmp_path, dump):
    """Under a shrink-wrapped boundary, and in a general triclinic box."""
    script = butanes.write_model(tmp_path, 1)
    if dump == "general":
        data = tmp_path / "model.data"
        head, _, tail = data.read_text().partition("0 40.0 xlo")
        cell = "38 9 4 avec\n-5 36 7 bvec\n2 -6 39 cvec\n0 0 0 abc origin"
        data.write_text(head + cell + tail.partition("zhi")[2])
        output = "custom 100 t.general id x y z fx fy fz\ndump_modify t triclinic/general yes"
    else:
        pytest.importorskip("MDAnalysis")
        script.write_text("boundary s s s\n" + script.read_text().replace("3.0 bin", "1 nsq"))
        output = f"{dump} 100 t.{dump}"
    # This thermostat leaves the forces alone. It gives N atoms (N - 1) / N of its temperature.
    thermostat = f"unfix 2\nfix 2 all temp/csld {4 / 3} {4 / 3} 2 7\n"
    hidden = f"dihedral_style opls\ndihedral_coeff 1 2 0 0 0\n{thermostat}"
    melts.run(script, f"{hidden}dump t all {output}\ndump u all atom 100 t.dump\nrun 100000\n")
    method = "forces" if dump == "general" else "invert"
    found, plain = (
        fitting.learn(script, tmp_path / name, "opls", method=how, temperature=1)
        for name, how in ((f"t.{dump}", method), ("t.dump", "invert"))
    )
    np.testing.assert_allclose(found.densities, plain.densities, atol=0.03)
    if dump == "general":
        assert found.converged
        np.testing.assert_allclose(found.potential.k, [[2, 0, 0, 0]], atol=0.02)
