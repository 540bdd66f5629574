"""The example molecule in three formats, and what judges a changed model: OpenMM's own readers."""

import shutil
from pathlib import Path

import numpy as np
import openmm
import openmm.app

import jaxdih
from jaxdih.forcefields.reading import read_force_field

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = ["biaryl.prmtop", "biaryl.top", "biaryl.xml"]
FRAMES = jaxdih.read_frames(EXAMPLES / "biaryl_scan.extxyz").positions[::6]
#: The coefficients of cos(n phi), from n = 1, that `changed` adds.
GAIN = np.array([0.3, -0.7, 0.2, 0, 0, -0.15])


def in_openmm(path, **options):
    if Path(path).suffix == ".xml":
        return openmm.XmlSerializer.deserialize(Path(path).read_text())
    is_top = Path(path).suffix == ".top"
    reader = openmm.app.GromacsTopFile if is_top else openmm.app.AmberPrmtopFile
    return reader(str(path)).createSystem(**options)


def save(system, name="biaryl.xml"):
    Path(name).write_text(openmm.XmlSerializer.serialize(system))
    return name


def example(name):
    """Put the model into the working folder."""
    if name.endswith(".xml"):
        return save(in_openmm(EXAMPLES / "biaryl.prmtop"), name)
    return shutil.copy(EXAMPLES / name, name)


def force_of(system, kind):
    return next(force for force in system.getForces() if isinstance(force, kind))


def energies(system, frames):
    """In kcal/mol, of frames in angstroms."""
    platform = openmm.Platform.getPlatformByName("Reference")
    context, found = openmm.Context(system, openmm.VerletIntegrator(1), platform), []
    for frame in frames:
        context.setPositions(frame / 10)
        found.append(context.getState(getEnergy=True).getPotentialEnergy()._value / 4.184)
    return np.array(found)


def angles(frames, quads):
    a, b, c = np.moveaxis(np.diff(np.asarray(frames)[:, quads], axis=2), 2, 0)
    u, v = np.cross(a, b), np.cross(b, c)
    return np.arctan2((np.cross(u, v) * b).sum(-1) / np.linalg.norm(b, axis=-1), (u * v).sum(-1))


def gained(frames, quads):
    return (np.cos(angles(frames, quads)[..., None] * np.arange(1, 7)) @ GAIN).sum(axis=1)


def changed(path, quads, **options):
    """Return the force field with `GAIN` on these dihedrals, each of which gets its own type."""
    field = read_force_field(path, **options)
    old, topology = field.system.potential, field.system.topology
    rows, types = topology.quads.tolist(), topology.types.tolist()
    curves = []
    for index, quad in enumerate(np.asarray(quads).tolist()):
        if (row := next((rows.index(q) for q in (quad, quad[::-1]) if q in rows), None)) is None:
            rows, types, row = [*rows, quad], [*types, None], len(rows)
        own = [np.asarray(values)[types[row] or 0] for values in (old.k, old.n, old.phase)]
        own[0] = own[0] * (types[row] is not None)
        curves.append(np.hstack([own, [GAIN, np.arange(1, 7), np.zeros(6)]]))
        types[row] = old.n_types + index
    k, n, phase = np.moveaxis(curves, 1, 0)
    owners = [0] * old.n_types + [1] * len(k)
    potential = jaxdih.Hybrid([old, jaxdih.Fourier(k, n.astype(int), phase)], owners)
    return field.with_torsions(potential, jaxdih.Topology(rows, types), [None] * len(owners))


def written(files, folder="out"):
    for name, data in files.items():
        (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return Path(folder, next(iter(files)))


def assert_same_but_for_a_constant(found, expected, tolerance=2e-5):
    assert np.ptp(expected) > 0.1
    assert np.ptp(found - expected) < tolerance
