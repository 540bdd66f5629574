"""No output replaces a file that was read, and streams and full disks behave as usual."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxdih.formats.text.files import guarding_inputs, read_text, write_files
from tests.conftest import need
from tests.formats.lammps.test_hard_inputs import FAULTS
from tests.support.inputs import DATA, T12, T12_ANGLES, T12_ENERGIES, refused, write

NEEDED = ["mol.in", "mol.data", "style.in", "t.table", "pair.table", "link.in", "hard.in"]


@pytest.fixture
def molecule():
    write("mol.in", "atom_style full\nread_data mol.data\ninclude style.in\n")
    write(
        "style.in",
        "pair_coeff * * pair.table P\ndihedral_style table spline 12\ndihedral_coeff 1 t.table T",
    )
    write("mol.data", DATA)
    write("t.table", T12)
    write("pair.table", "P")
    write("scan.dat", "".join(f"{x} {y}\n" for x, y in zip(T12_ANGLES, T12_ENERGIES, strict=True)))
    Path("link.in").symlink_to("mol.data")
    Path("hard.in").hardlink_to("t.table")


def jaxdih_process(*arguments, stdout):
    command = [sys.executable, "-m", "jaxdih", *arguments]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, check=False)


@pytest.mark.parametrize(
    ("command", "name"),
    [*(("convert mol.in", n) for n in NEEDED), ("fit scan.dat --start mol.in --out", "mol.data")],
)
def test_no_file_behind_a_script_is_replaced(run, molecule, command, name):
    before = Path(name).read_bytes()
    status, _, err = run(*command.split(), name)
    assert (status, Path(name).read_bytes()) == (2, before)
    assert f"{name} is one of the input files" in err


def test_an_earlier_output_may_be_replaced(run, molecule):
    assert [run("convert", "mol.in", "out.in").status for _ in range(2)] == [0, 0]


def test_the_guard_ends_with_its_block():
    write("a", "old")
    with guarding_inputs():
        read_text("a")
        with refused("input files"):
            write_files({"b": "new", "a": "new"})
    assert not Path("b").exists()
    write_files({"a": "new"})
    assert read_text("a") == "new"


@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_a_stream_that_leads_to_a_file_is_written_in_place(name):
    log = write("log", "before\n")
    with log.open("a") as stream:
        Path("link").symlink_to(f"/dev/fd/{stream.fileno()}")
        write_files({name.format(stream.fileno()): "new\n"})
        stream.write("after\n")
    assert log.read_text() == "before\nnew\nafter\n"


def test_tables_are_not_put_beside_a_stream(run, molecule):
    Path("out.in").symlink_to(os.devnull)
    assert "Tables need a file" in run("convert", "mol.in", "out.in").err


@pytest.mark.slow
def test_standard_output_that_the_shell_appends_to(molecule):
    with write("log", "before\n").open("a") as log:
        assert jaxdih_process("convert", "t.table", "/dev/stdout", stdout=log).returncode == 0
    assert Path("log").read_text().startswith("before\n# ")
    assert "N 12" in Path("log").read_text()


@pytest.mark.slow
def test_a_full_disk_gives_one_message(run, molecule):
    need(Path("/dev/full").exists(), "needs /dev/full")
    with Path("/dev/full").open("w") as full:
        done = jaxdih_process("eval", "mol.in", stdout=full)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "no space left" in done.stderr
    assert "no space left" in run("convert", "t.table", "/dev/full").err


def test_eval_warns_where_lammps_takes_another_image(run):
    assert "LAMMPS gives another value here" in run("eval", FAULTS / "thin_box" / "run.in").err
    assert not run("eval", FAULTS / "thin_box" / "open.in").err


@pytest.mark.lammps
@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "expected"), [("eval", "2.18412116068"), ("check", "8 atoms"), ("plot", "wrote")]
)
def test_the_lammps_option(run, command, expected):
    assert "--lammps" in run(command, FAULTS / "replicate" / "run.in").err
    assert expected in run(command, FAULTS / "replicate" / "run.in", "--lammps").out


def test_an_interrupt_within_the_garbage_collector_is_not_lost():
    program = """
import gc, sys, time
from jaxdih import cli

def interrupted(*_):
    gc.callbacks.clear()
    raise KeyboardInterrupt

cli._run = lambda args: (gc.callbacks.append(interrupted), gc.collect(), time.sleep(30), 0)[-1]
sys.argv = ["jaxdih", "eval", "unread.in"]
sys.exit(cli.main())
"""
    root = Path(__file__).parents[2]
    assert subprocess.run([sys.executable, "-c", program], cwd=root).returncode == 130
