"""Record what a release offers, pickles and writes, for the tests beside this file. Needs LAMMPS.

    git worktree add ../release COMMIT && pip install --no-deps --target ../wheel ../release
    python -m tests.release.record COMMIT ../release
    python -m tests.release.record COMMIT ../release ../wheel

The second run adds the pickles of a wheel install. The records are a promise to users: add a
folder for each release, and never remake one from newer code.
"""

import contextlib
import dataclasses
import io
import json
import pickle
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

HERE = Path(__file__).resolve().parent
FOLDER = HERE / sys.argv[1]
RELEASE, INSTALL = Path(sys.argv[2]).resolve(), Path(sys.argv[-1]).resolve()
sys.path.insert(0, str(INSTALL))

import jaxdih  # noqa: E402
from jaxdih import fitting  # noqa: E402
from jaxdih.cli import main  # noqa: E402
from tests.release import own_styles, surface  # noqa: E402

assert Path(sys.modules[fitting.Scan.__module__].__file__).is_relative_to(INSTALL)
jax.config.update("jax_enable_x64", True)
FRAMES = np.random.default_rng(0).normal(size=(3, 6, 3))
TOPOLOGY = jaxdih.Topology([[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]], [0, 1, 0])
PHI = np.linspace(-3, 3, 12)
POTENTIALS = runpy.run_path(RELEASE / "tests/support/potentials.py")["EXPORTED"] | {
    "charmmfsw": jaxdih.Charmmfsw([1, 2], 3, 0),
    "zero": jaxdih.Zero(2),
    "table torques": jaxdih.Table(np.arange(10).reshape(2, 5), torques=np.eye(2, 5)),
    "custom": jaxdih.Custom(own_styles.twisted, {"k": [1.0, 2.0]}),
    "subclass": own_styles.Bent([1.0, 2.0], [2, 3]),
}


def energies(potential, topology=TOPOLOGY):
    return jaxdih.dihedral_energies(potential, FRAMES[0], topology).tolist()


def contents(value):
    """Return an object's public attributes, at every depth, as data that name no class of ours."""
    if isinstance(value, jaxdih.Potential):
        return {"style": value.style, "leaves": list(map(np.array, jax.tree.leaves(value)))}
    if isinstance(value, jaxdih.Topology):
        return {name: contents(getattr(value, name)) for name in ("quads", "types", "mask")}
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        names = [*names, *(name for name in ("sets", "converged", "ok") if hasattr(value, name))]
        return {name: contents(getattr(value, name)) for name in names if name[0] != "_"}
    if isinstance(value, list | tuple):
        return list(map(contents, value))
    return np.array(value) if isinstance(value, jax.Array) else value


def pickled_potentials():
    stored = {}
    for name, potential in POTENTIALS.items():
        forms = potential, jax.tree.map(jnp.asarray, potential), jaxdih.prepare(potential)
        stored[name] = [pickle.dumps(form) for form in forms], energies(potential)
    return stored


def objects_of_jaxdih():
    """Return objects by name, each with what the tests work out from it."""
    opls, spline = POTENTIALS["opls"], jaxdih.CyclicSpline(PHI, np.cos(PHI))
    system = jaxdih.read_lammps("examples/butane.in")
    butane = jaxdih.energy(system.potential, system.positions, system.topology)
    table = jaxdih.read_table("examples/butane.table")
    padded = jaxdih.Topology.padded(TOPOLOGY.quads, TOPOLOGY.types, [True, False, True])
    return {
        "Topology": (TOPOLOGY, energies(opls)),
        "Topology, padded": (padded, energies(opls, padded)),
        "stacked Topology": (jaxdih.Topology.stack([TOPOLOGY, TOPOLOGY], 4), energies(opls)),
        "CyclicSpline": (spline, spline(1.0).item()),
        "System": (system, butane.item()),
        "TableData": (table, table.energies),
        "FrameData": (jaxdih.read_frames("examples/dce_scan.xyz")[:4], None),
        "FrameData, of a dump": (jaxdih.read_frames("examples/melt.dump.gz")[:1], None),
        "GradientReport": (jaxdih.checks.check_gradients(opls, FRAMES[0], TOPOLOGY), None),
    }


def objects_of_fitting():
    opls, scan = POTENTIALS["opls"], fitting.Scan(PHI, 1 + np.cos(PHI))
    totals = np.array([jaxdih.energy(opls, frame, TOPOLOGY) for frame in FRAMES])
    forces = np.array([jaxdih.forces(opls, frame, TOPOLOGY) for frame in FRAMES])
    frames = fitting.Frames(FRAMES, TOPOLOGY, energies=totals, forces=forces)
    ensemble = fitting.Ensemble(FRAMES, TOPOLOGY, opls, kT=0.6)
    result = fitting.fit(scan, "opls")
    both = fitting.fit([scan, frames], "opls", type=0, type_names=["a", "b"])
    refitted = fitting.refit("examples/dce.in", "examples/dce_scan.xyz", out="better")
    learned = fitting.learn(
        "examples/melt.in", "examples/melt.dump.gz", "opls", rounds=1, steps=500
    )
    return {
        "Scan": (scan, result.potential.k),
        "Frames": (frames, opls.k),
        "Ensemble": (ensemble, np.array(ensemble.weights(jaxdih.Opls(opls.k * 1.1)))),
        "FitResult": (result, result.commands),
        "FitResult, of a list": (both, both.commands),
        "LearnResult": (learned, learned.commands),
        "RefitResult": (refitted, str(refitted)),
    }


def pickled(objects, suffix=""):
    return {
        name + suffix: (pickle.dumps(value), expected, contents(value))
        for name, (value, expected) in objects.items()
    }


def run(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(command.split()) == 0
    return output.getvalue()


def written_files():
    """Write into the working folder, which holds the examples, and return what each file means."""
    for name, potential in POTENTIALS.items():
        if name not in ("custom", "subclass"):
            file = name.replace("/", "_").replace(" ", "_") + ".coeff"
            jaxdih.write_lammps(potential, file, force_column=name == "table torques")
    Path("printed.coeff").write_text(run("fit examples/hooh_scan.csv --style opls"))
    run("fit examples/hooh_scan.csv --style table --terms 12 --out fitted.coeff")
    run(
        "learn examples/melt.in examples/melt.dump.gz --method invert --temperature 1 "
        "--terms 12 --out learned.coeff"
    )
    run("convert examples/butane.in butane.itp --points 24")
    for file in ("dce.coeff", "dce.data"):
        shutil.copy(f"better/{file}", file)
    commands, tables = {}, {}
    for file in sorted(Path().glob("*.coeff")):
        potential = jaxdih.parse(file.read_text())
        types = np.minimum(TOPOLOGY.types, potential.n_types - 1)
        commands[file.name] = energies(potential, jaxdih.Topology(TOPOLOGY.quads, types))
    source = jaxdih.Opls([1.3, -0.05, 0.2, 0.1])
    for file in ("opls.table", "opls.table.gz", "opls.xml", "opls.xvg", "opls.csv"):
        types = {"atom_types": ["C"] * 4} if file.endswith("xml") else {}
        jaxdih.write_table(source, file, points=12, energy_unit="kJ/mol", **types)
    for file in sorted([*Path().glob("opls.*"), *Path().glob("butane*.xvg")]):
        if file.suffix != ".coeff":
            table = jaxdih.read_table(file)
            tables[file.name] = {
                "angles": table.angle_column.tolist(),
                "energies": table.energies.tolist(),
                "energy_unit": table.energy_unit,
            }
    dce = jaxdih.read_lammps("dce.data")
    systems = {"dce.data": jaxdih.energy(dce.potential, dce.positions, dce.topology).item()}
    return {"commands": commands, "tables": tables, "systems": systems}


def dump(path, sections):
    """Write JSON with one line for each entry of each section."""
    texts = [
        f'"{title}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for title, rows in sections.items()
    ]
    path.write_text("{" + ",\n".join(texts) + "}\n")


with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    shutil.copytree(RELEASE / "examples", "examples")
    if INSTALL == RELEASE:
        FOLDER.mkdir()
        objects = pickled(objects_of_jaxdih() | objects_of_fitting())
        stored = {"positions": FRAMES[0], "potentials": pickled_potentials(), "objects": objects}
        dump(FOLDER / "written.json", written_files())
        shutil.copytree(".", FOLDER / "written", ignore=lambda *_: ["examples", "better"])
        commands = "eval examples/butane.in", "fit examples/hooh_scan.csv --style opls"
        keys = {command: surface.json_keys(command) for command in commands}
        sections = {"names": surface.names(), "flags": surface.flags(), "keys": keys}
        dump(HERE / "surface.json", sections)
    else:
        stored = pickle.loads((FOLDER / "stored.pickle").read_bytes())
        stored["objects"] |= pickled(objects_of_fitting(), ", from a wheel")
    (FOLDER / "stored.pickle").write_bytes(pickle.dumps(stored))
