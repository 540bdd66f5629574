"""No finished point is lost or calculated twice, and none mixes with other settings."""

import os
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest

from jaxdih import fitting
from tests.support.inputs import refused, warned
from tests.support.molecules import Springs, chain, two_cosines, write_model

LOGGED = "tests.support.molecules:logged"
COMMAND = ("scan", "mol.in", "--calculator", LOGGED, "--out", "scans", "--points", 8)
OUTPUT = Path("scans/mol_1-2-3-4.extxyz")


@pytest.fixture(autouse=True)
def model(in_empty_folder):
    return write_model(chain("HOOH", 100))


def calls():
    return Path("calls.log").read_text().split()


def everything():
    return {path: path.read_bytes() for path in Path("scans").rglob("*.*")}


def assert_same_scan(name, folder):
    both = (ase.io.read(Path(place, name), ":") for place in ("scans", folder))
    for one, other in zip(*both, strict=True):
        np.testing.assert_allclose(one.positions, other.positions, atol=1e-5)
        assert one.get_potential_energy() == pytest.approx(other.get_potential_energy(), abs=1e-7)


def test_an_interrupted_scan_ends_as_one_that_ran_through():
    def interrupt(message, done, total):
        if done == 2:
            raise KeyboardInterrupt

    whole = fitting.scan("mol.in", LOGGED, out="whole", points=8)
    needed = len(calls())
    assert whole.scans[0].calls == needed
    with pytest.raises(KeyboardInterrupt):
        fitting.scan("mol.in", LOGGED, out="scans", points=8, progress=interrupt)
    assert not OUTPUT.exists()  # so that nobody refits to half a scan
    for _ in range(2):
        fitting.scan("mol.in", LOGGED, out="scans", points=8)
        assert OUTPUT.read_text() == whole.files[0].read_text()
        assert len(calls()) == 2 * needed + 1  # one call shows that the calculator is the same


def test_single_points_are_added_to_a_finished_scan(run):
    assert run(*COMMAND).status == 0
    before, relaxed = len(calls()), ase.io.read(OUTPUT, ":")
    Path("better.py").write_text(
        "from tests.support.molecules import Springs\ndef flat(): return Springs(lambda phi: 1)"
    )
    outcome = run(*COMMAND, "--single-point", "better.py:flat")
    assert "about 0 calls" in outcome.err and "[16/16]" in outcome.err
    assert len(calls()) == before
    for old, new in zip(relaxed, ase.io.read(OUTPUT, ":"), strict=True):
        np.testing.assert_array_equal(old.positions, new.positions)
        assert new.get_potential_energy() == pytest.approx(1, abs=1e-3)
        assert new.info["method"] == f"better.py:flat // {LOGGED}"


def test_no_file_keeps_the_old_energies_when_the_single_points_fail():
    fitting.scan("mol.in", LOGGED, out="scans", points=3)
    relaxed, before = OUTPUT.read_text(), len(calls())
    with warned("not finite"):
        fitting.scan(
            "mol.in", LOGGED, out="scans", points=3, single_point=Springs(lambda _: np.nan)
        )
    assert not OUTPUT.exists()
    fitting.scan("mol.in", LOGGED, out="scans", points=3, dihedrals=[(3, 2, 1, 0)])
    assert OUTPUT.read_text() == relaxed and len(calls()) == before  # reversed, it is the same


def test_a_small_change_in_a_large_total_energy_is_noticed():
    def scan_with(total):
        single_point = Springs(lambda _: total)
        fitting.scan("mol.in", LOGGED, out="scans", points=3, single_point=single_point)

    scan_with(-70_000.0)  # that of one bromine atom
    with refused("differs by -0.01 eV", "give it a new name"):
        scan_with(-70_000.01)


def test_other_settings_and_edited_files_are_refused(run):
    assert run(*COMMAND).status == 0
    ase.io.write("other.xyz", chain("HOOH", -100))
    OUTPUT.write_text(OUTPUT.read_text() + "\n")
    before = everything()
    for change, message in [
        (("--points", 6), "number of points was 8, and is now 6"),
        (("--charge", 2), "charge was 0, and is now 2"),
        (("--calculator", "xtb"), "is now GFN2-xTB"),
        (("--coordinates", "other.xyz"), "checksum of the coordinates"),
        ((), "has been edited"),
    ]:
        outcome = run(*COMMAND, *change)
        assert outcome.status == 2 and message in outcome.err
    assert everything() == before
    Path("scans/progress/mol_1-2-3-4.json").write_text('{"format": 1, "settings"')
    assert "is damaged" in run(*COMMAND).err


def test_a_calculator_that_has_changed_behind_its_name_is_noticed():
    def scan_with(source):
        Path("mine.py").write_text(f"from tests.support.molecules import *\n{source}")
        sys.modules.pop("mine", None)
        return fitting.scan("mol.in", "mine:make", out="scans", points=4).scans[0].calls

    assert scan_with("def make(): return Springs(two_cosines)") > 3
    assert scan_with("def make(): return Springs(two_cosines)  # a comment") == 1
    with refused("mine:make does not repeat a point", "another folder"):
        scan_with("def make(): return Springs(np.cos)")


def test_a_calculator_that_never_works_leaves_the_folder_free(run):
    Path("broken.py").write_text(
        "from tests.support.molecules import *\ndef make(): return Springs(lambda phi: np.nan)"
    )
    outcome = run(*COMMAND, "--calculator", "broken:make")
    assert outcome.status == 3 and "not finite" in outcome.err and "0 of 8" in outcome.out
    assert not OUTPUT.exists()
    assert run(*COMMAND).status == 0


@pytest.mark.slow
def test_a_killed_scan_resumes_and_sella_leaves_the_callers_jax_as_it_was(run):
    program = f"""
import os, jax
from jaxdih import fitting
def state(): return dict(os.environ), jax.numpy.ones(1).dtype, jax.config.jax_compilation_cache_dir
def check(*_): assert state() == before and before[1] == "float32"
before = state()
fitting.scan("mol.in", "{LOGGED}", out="scans", points=8, progress=check)
"""
    assert run(*COMMAND, "--out", "whole").status == 0
    needed = len(calls())
    Path("fatal").write_text(str(2 * needed - 2))
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    assert subprocess.run([sys.executable, "-c", program], env=environment).returncode == -9
    Path("fatal").unlink()
    assert "relaxed already" in run(*COMMAND).err
    assert_same_scan(OUTPUT.name, "whole")
    assert len(calls()) <= 2 * needed + 2


@pytest.mark.slow
def test_jobs_give_the_same_files_even_if_one_crashes(run):
    write_model(chain("HOOOH", 100, 150))
    command = (*COMMAND, "--points", 4, "--dihedral", "1-2-3-4", "--dihedral", "2-3-4-5")
    assert run(*command, "--out", "serial").status == 0
    needed = len(calls())
    Path("fatal").write_text(str(2 * needed))  # the very last call
    outcome = run(*command, "--jobs", 2)
    assert outcome.status == 2 and "One of the jobs crashed" in outcome.err
    assert str(os.getpid()) not in calls()[needed:]
    Path("fatal").unlink()
    assert run(*command, "--jobs", 2).status == 0
    for name in ("mol_1-2-3-4.extxyz", "mol_2-3-4-5.extxyz"):
        assert_same_scan(name, "serial")


def test_jobs_need_a_calculator_that_can_be_sent_to_them():
    model, both = write_model(chain("HOOOH", 100, 150)), [(0, 1, 2, 3), (1, 2, 3, 4)]
    with refused("cannot be sent to other processes"):
        fitting.scan(model, lambda: Springs(two_cosines), out="scans", dihedrals=both, jobs=2)
