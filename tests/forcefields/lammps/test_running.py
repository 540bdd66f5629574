"""Running LAMMPS on a user's script, and leaving the user's folder as it was."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih.forcefields.lammps import Lammps, LammpsError
from jaxdih.forcefields.lammps.process import find_executable
from tests.support.inputs import DATA, T12_ANGLES, T12_ENERGIES, refused, section, write
from tests.support.marks import slow_except

ROOT = Path(__file__).parents[3]
START = "units real\natom_style full\npair_style zero 4\nread_data four.data\npair_coeff * *\n"
OPLS = START + "dihedral_style opls\ndihedral_coeff 1 2 0 0 0\n"  # 1 + cos(phi), 1.5 as it stands


def lammps_for(script, **options):
    write("four.data", DATA)
    return Lammps(write("in.test", script), **options)


def program(text):
    path = write("program", f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path.absolute()


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_the_executable_is_sought_in_order(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.delenv("LAMMPS_EXECUTABLE", raising=False)
    with refused("needs LAMMPS", "conda-forge", "apt install lammps"):
        find_executable()
    write("bin/lmp", "").chmod(0o755)
    assert find_executable(True) == str(tmp_path / "bin" / "lmp")
    monkeypatch.setenv("LAMMPS_EXECUTABLE", str(program("")))
    assert find_executable() == str(tmp_path / "program")
    assert find_executable("lmp") == str(tmp_path / "bin" / "lmp")
    with refused("gone is not a program"):
        find_executable("gone")


def test_a_program_that_fails_is_quoted():
    with refused("ended early, with status 3", "no library"):
        lammps_for(OPLS, executable=program("echo no library >&2; exit 3"))


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self").exists(), reason="looks for the process in /proc")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_stops_lammps_behind_a_wrapper(tmp_path, stop):
    wrapper = program(
        f"sleep 60 &\necho $! > {tmp_path}/new; mv {tmp_path}/new {tmp_path}/pid; wait"
    )
    command = [sys.executable, "-m", "jaxdih", "eval", write("in.test", OPLS), "--lammps", wrapper]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with subprocess.Popen(command, env=environment) as process:
        signal.signal(signal.SIGINT, usual)
        while not Path("pid").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(stop)
    assert process.returncode == 130
    status = Path(f"/proc/{Path('pid').read_text().strip()}/status")
    assert not status.exists() or "(sleeping)" not in status.read_text()
    assert not list(Path().glob("jaxdih-*"))


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="looks for the process in /proc")
@pytest.mark.parametrize("stop", slow_except([signal.SIGKILL, signal.SIGHUP], signal.SIGKILL))
def test_a_signal_that_ends_a_users_program_ends_lammps(tmp_path, stop):
    wrapper = program(
        f"sleep 60 &\necho $! > {tmp_path}/new; mv {tmp_path}/new {tmp_path}/pid; wait"
    )
    code = (
        "import signal, sys; signal.signal(signal.SIGHUP, signal.SIG_DFL); "
        "from jaxdih.forcefields.lammps import Session; Session(sys.argv[1]).run('run 1')"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", code, wrapper], env=environment) as process:
        while not (Path("pid").exists() and list(Path().glob("jaxdih-*/jaxdih.commands"))):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(stop)
    assert process.returncode == -stop
    deadline = time.monotonic() + 20
    while list(Path().glob("jaxdih-*")):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    status = Path(f"/proc/{Path('pid').read_text().strip()}/status")
    assert not status.exists() or "(sleeping)" not in status.read_text()


@pytest.mark.lammps
def test_nothing_of_the_users_changes(tmp_path):
    table = section(T12_ANGLES, T12_ENERGIES, words=f"CHECKU {tmp_path}/u CHECKF ../f")
    write("tables/t.table", table)
    write("run/old.txt", "kept")
    rows = "Dihedral Coeffs\n\n1 ../tables/t.table T\n\nAtoms"
    write("run/four.data", DATA.replace("Atoms", rows))
    write("run/more.in", f"print a append old.txt\nwrite_data {tmp_path}/run/four.data nocoeff")
    script = write(
        "run/in.test",
        START.replace("read_data", "dihedral_style table spline 12\nread_data")
        + f"""log {tmp_path}/log
        variable to string "file {tmp_path}/run/old.txt"
        fix mean all ave/time 1 2 2 c_thermo_pe ${{to}}
        fix_modify mean energy no
        fix say all print 1 "a" file ../said
        fix move all nve
        dump all all atom 1 old.txt
        dump_modify all sort id
        restart 1 ../restart
        thermo_style custom step f_mean
        if "$(lx) > 1" then "include more.in"
        write_coeff ../tables/t.table
        run 1000000000
        """,
    )
    before = contents()
    lammps = Lammps(script)
    with lammps.start() as session:
        session.run("include steps", {"steps": "run 4\n"})
        assert session.number("step") == 4
    assert contents() == before
    assert not session.folder.exists()
    assert (list(lammps.fixes), lammps.end) == (["move"], ["run", "1000000000"])


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("commands", "name"),
    [
        pytest.param("include more.in", "shell", marks=pytest.mark.slow),
        ('variable c string "shell touch made"\n${c}', "shell"),
        pytest.param('if "$(atoms) == 4" then "plugin list"', "plugin", marks=pytest.mark.slow),
        pytest.param('python f here """\ndef f(): pass\n"""', "python", marks=pytest.mark.slow),
        pytest.param("'geturl' nowhere", "geturl", marks=pytest.mark.slow),
        pytest.param("jump more.in", "shell", marks=pytest.mark.slow),
    ],
)
def test_commands_that_act_outside_are_refused_by_name(commands, name):
    write("more.in", "shell touch made")
    with refused(", line ", f"does not let LAMMPS run {name}"):
        lammps_for(OPLS + commands)


@pytest.mark.lammps
@pytest.mark.slow
def test_an_error_comes_with_its_line():
    write("more.in", "\nfix 1 all no/such/style")
    with refused("more.in, line 2", "ERROR", "no/such/style"):
        lammps_for(OPLS + "include more.in")
    with pytest.raises(LammpsError, match=r"(?s)ERROR.*timestep x"), lammps_for(OPLS).start() as s:
        s.run("timestep x")


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("boundary", "box"),
    [("f f f", None), ("p p p", [[21, 3, -2], [0, 22, 1], [0, 0, 23]])],
)
def test_single_points_hold_the_force_field_alone(boundary, box):
    lammps = lammps_for(
        f"boundary {boundary}\n{OPLS}fix 1 all nve\nfix 2 all langevin 300 300 10 1\n"
        "fix 3 all addforce 1 0 0"
    )
    system = lammps.reading.system
    frames = system.positions + np.random.default_rng(0).normal(0, 0.2, (3, 4, 3)) + 29.5
    results = lammps.single_points(frames, None if box is None else np.array([box] * 3))
    for frame, energy, forces in zip(frames, results.energies, results.forces, strict=True):
        expected = jaxdih.energy_and_forces(system.potential, frame, system.topology)
        np.testing.assert_allclose(energy, expected[0], rtol=1e-10)
        np.testing.assert_allclose(forces - [1, 0, 0], expected[1], atol=1e-9)
    with refused("LAMMPS's dihedral energy is 1.6", "jaxdih's is 1.5"):
        lammps.check_energy(1.6, system.positions, system.box)


@pytest.mark.lammps
@pytest.mark.slow
def test_another_data_file_takes_the_place_of_the_scripts():
    other = write("other/x.data", DATA.replace("1 12.0", "1 7"))
    lammps = lammps_for(OPLS, data=other)
    assert (lammps.reading.system.masses[0], lammps.data_files) == (7, [other])
