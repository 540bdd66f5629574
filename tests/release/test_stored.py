"""What users stored with each release opens whole. `record.py` made it, with that release."""

import dataclasses
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxdih
from jaxdih import fitting
from tests.support import gromacs
from tests.support.geometries import four_atoms

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASES = "8066277", "d6a2e4f"
# Each object is pickled again inside.
STORED = {name: pickle.loads((HERE / name / "stored.pickle").read_bytes()) for name in RELEASES}
WRITTEN = {name: json.loads((HERE / name / "written.json").read_text()) for name in RELEASES}
POSITIONS = STORED[RELEASES[0]]["positions"]
QUADS, TYPES = [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]], np.array([0, 1, 0])


def each(records, section, start=""):
    """Run a test on every release's entries of one section."""
    entries = [
        pytest.param(release, name, record, id=f"{release}-{name}")
        for release in RELEASES
        for name, record in records[release].get(section, {}).items()
        if name.startswith(start)
    ]
    assert entries
    return pytest.mark.parametrize(
        "entry", [e.values for e in entries], ids=[e.id for e in entries]
    )


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)


def energies(potential, topology=None):
    if topology is None:
        topology = jaxdih.Topology(QUADS, np.minimum(TYPES, potential.n_types - 1))
    return jaxdih.dihedral_energies(potential, POSITIONS, topology)


def unpickled(data):
    value = pickle.loads(data)
    assert repr(value)
    assert all(hasattr(value, field.name) for field in dataclasses.fields(value))
    return value


def opened(entry):
    """Return the object, and what the release worked out from it."""
    data, expected, *_ = entry[2]
    return unpickled(data), expected


def opls():
    return pickle.loads(STORED[RELEASES[0]]["potentials"]["opls"][0][0])


def assert_holds(value, contents, place):
    """Compare an object's attributes with what `record.contents` saw in them."""
    if isinstance(value, jaxdih.Potential):
        np.testing.assert_equal({"style": value.style, "leaves": jax.tree.leaves(value)}, contents)
    elif isinstance(contents, dict):
        for name, inner in contents.items():
            assert_holds(getattr(value, name), inner, f"{place}.{name}")
    elif isinstance(contents, list):
        for number, pair in enumerate(zip(value, contents, strict=True)):
            assert_holds(*pair, f"{place}[{number}]")
    else:
        np.testing.assert_equal(jax.device_get(value), contents, err_msg=place)


@each(STORED, "objects")
def test_pickled_objects_keep_their_attributes(entry):
    _, name, (data, _, *contents) = entry
    value = unpickled(data)
    assert type(value).__name__ in name
    assert_holds(value, contents[0] if contents else {}, name)


@each(STORED, "potentials")
def test_pickled_potentials_with_numpy_and_jax_leaves(entry):
    (with_numpy, with_jax, prepared), expected = entry[2]
    for data in (with_numpy, with_jax):
        assert_close(energies(unpickled(data)), expected)
    assert unpickled(prepared).n_types == 2


@pytest.mark.slow
@each(STORED, "potentials")
def test_pickled_prepared_potentials(entry):
    (*_, prepared), expected = entry[2]
    assert_close(energies(unpickled(prepared)), expected)


@pytest.mark.filterwarnings("ignore:.*\\(D(5|6|12)\\):jaxdih.InputWarning")
@each(WRITTEN, "commands")
def test_written_commands(entry):
    release, file, expected = entry
    folder = HERE / release / "written"
    assert_close(energies(jaxdih.parse((folder / file).read_text(), base=folder)), expected)


@pytest.mark.filterwarnings("ignore:.*repeated end row:jaxdih.InputWarning")
@each(WRITTEN, "tables")
def test_written_tables(entry):
    release, file, expected = entry
    table = jaxdih.read_table(HERE / release / "written" / file)
    assert_close(table.angle_column, expected["angles"])
    assert_close(table.energies, expected["energies"])
    assert table.energy_unit == (expected["energy_unit"] or table.energy_unit)


@each(WRITTEN, "systems")
def test_written_data_files(entry):
    release, file, expected = entry
    system = jaxdih.read_lammps(HERE / release / "written" / file)
    assert_close(jaxdih.energy(system.potential, system.positions, system.topology), expected)


def test_gromacs_runs_the_written_itp_with_its_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("butane.itp", "butane_d1.xvg"):
        shutil.copy(HERE / "d6a2e4f" / "written" / name, name)
    atoms = "".join(f"{i} C 1 M C {i} 0\n" for i in range(1, 5))
    Path("butane.top").write_text(
        "[ defaults ]\n1 1\n[ atomtypes ]\nC 12 0 A 0 0\n[ moleculetype ]\nM 0\n"
        f'[ atoms ]\n{atoms}#include "butane.itp"\n[ system ]\nS\n[ molecules ]\nM 1\n'
    )
    degrees = [-120, 15, 60]  # among the table's 24 points
    found, _ = gromacs.rerun("butane.top", list(map(four_atoms, degrees)), ["butane_d1.xvg"])
    source = jaxdih.read_lammps(ROOT / "examples" / "butane.in").potential
    np.testing.assert_allclose(found, jaxdih.profile(source, np.radians(degrees)), atol=1e-3)


@each(STORED, "objects", "Topology")
def test_a_pickled_topology(entry):
    topology, expected = opened(entry)
    assert_close(energies(opls(), topology), expected)


@each(STORED, "objects", "stacked Topology")
def test_a_pickled_stack_of_topologies(entry):
    stack, expected = opened(entry)
    assert_close(jax.vmap(lambda one: energies(opls(), one))(stack), [[*expected, 0]] * 2)


@each(STORED, "objects", "CyclicSpline")
def test_a_pickled_spline(entry):
    spline, expected = opened(entry)
    assert_close(spline(1.0), expected)


@each(STORED, "objects", "System")
def test_a_pickled_system(entry):
    system, expected = opened(entry)
    assert_close(jaxdih.energy(system.potential, system.positions, system.topology), expected)


@each(STORED, "objects", "TableData")
def test_a_pickled_table(entry, tmp_path):
    table, expected = opened(entry)
    jaxdih.write_table(table, tmp_path / "again.table")
    assert_close(jaxdih.read_table(tmp_path / "again.table").energies, expected)


@each(STORED, "objects", "FrameData")
def test_pickled_frames_of_a_file(entry):
    frames, _ = opened(entry)
    assert_close(frames[:1].positions, frames.positions[:1])


@each(STORED, "objects", ("FitResult", "LearnResult"))
def test_a_pickled_result_gives_its_commands(entry):
    result, expected = opened(entry)
    assert expected.splitlines()[-1] in result.commands


@pytest.mark.slow
@each(STORED, "objects", ("FitResult", "LearnResult", "RefitResult"))
def test_a_pickled_result_draws_its_picture(entry):
    figure = opened(entry)[0].plot()
    assert any(panel.lines for panel in figure.axes)
    plt.close(figure)


@each(STORED, "objects", "Ensemble")
def test_a_pickled_ensemble(entry):
    ensemble, expected = opened(entry)
    assert_close(ensemble.weights(jaxdih.Opls(opls().k * 1.1)), expected)


@each(STORED, "objects", ("Scan", "Frames"))
def test_pickled_data(entry):
    data, k = opened(entry)
    assert fitting.loss_fn(data)(jaxdih.Opls(k)) < 1e-20


@pytest.mark.slow
def test_pickles_pass_between_a_checkout_and_a_wheel(tmp_path):
    wheel, work = tmp_path / "wheel", tmp_path / "work"
    shutil.copytree(ROOT / "jaxdih", wheel / "jaxdih", ignore=shutil.ignore_patterns("fitting.py"))
    shutil.copytree(ROOT / "fitting", wheel / "jaxdih" / "fitting")
    work.mkdir()

    def run(install, program):
        # Without `site`, an editable install's folder stays off the path.
        libraries = [path for path in sys.path if path.endswith("site-packages")]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(install), *libraries])}
        subprocess.run([sys.executable, "-Sc", program], cwd=work, env=environment, check=True)

    everything = (
        "import pickle, pathlib, jaxdih\n"
        f"paths = pathlib.Path({str(HERE)!r}).glob('*/stored.pickle')\n"
        "records = [r for p in paths for r in pickle.loads(p.read_bytes())['objects'].values()]\n"
        "objects = [pickle.loads(record[0]) for record in records]\n"
    )
    store = "pickle.dump(objects, open('again.pickle', 'wb'))\n"
    # This needs no `import jaxdih` before it, and a user's own fitting.py does not disturb it.
    again = (
        "import pickle; objects = pickle.load(open('again.pickle', 'rb'))\n"
        "from jaxdih import fitting; assert fitting.FitResult in map(type, objects)\n"
    )
    run(wheel, everything + store)
    (work / "fitting.py").write_text("raise SystemExit('the wrong fitting')")
    run(ROOT, again + store)
    run(wheel, again)
