"""The error of a force field's files on a scan, by code that shares nothing with jaxdih.

Each point starts from the scan's geometry, and is minimised with only the driven angles restrained.
"""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.support.lammps_oracle import find_executable

HARTREE = 627.5094740631


def scan_in(path):
    """Return the positions, and kcal/mol above the lowest, of an XYZ or qdata file in Hartree."""
    text = Path(path).read_text()
    energies = np.array(re.findall(r"(?i)\benergy[ =](\S+)", text), float) * HARTREE
    rows = re.findall(r"(?m)^(?:COORDS|[A-Z][a-z]?) +(-?\d.*)", text)
    positions = np.array(" ".join(rows).split(), float).reshape(len(energies), -1, 3)
    return positions, energies - energies.min()


def angle(frame, atoms):
    """Return a dihedral angle in radians. `atoms` count from 1."""
    a, b, c = np.diff(frame[np.subtract(atoms, 1)], axis=0)
    normals = np.cross(a, b), np.cross(b, c)
    return np.arctan2(np.cross(*normals) @ b / np.linalg.norm(b), np.dot(*normals))


def relaxed_error(model, scan, *driven, **options):
    """Return the rms difference in kcal/mol, less its mean. By default 1-2-3-4 is driven."""
    positions, quantum = scan_in(scan)
    return np.std(relaxed_profile(model, positions, *driven, **options) - quantum)


def relaxed_profile(model, positions, *driven, **options):
    relax = _in_openmm if Path(model).suffix in (".prmtop", ".top", ".xml") else _in_lammps
    return relax(Path(model), positions, driven or [(1, 2, 3, 4)], **options)


def run_lammps(script, commands=None):
    """Run a script in its folder, or its set-up and then `commands`. Return the RESULT lines."""
    text = Path(script).read_text()
    text = text if commands is None else "\n".join([text.partition("\nrun")[0], *commands, ""])
    quiet = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(text)
        file.flush()
        command = [find_executable(), "-log", "none", "-nocite", "-in", file.name]
        run = subprocess.run(
            command, cwd=Path(script).parent, env=os.environ | quiet, capture_output=True, text=True
        )
    assert run.returncode == 0, run.stdout[-1000:]
    return np.array([line.split() for line in re.findall(r"(?m)^RESULT (.*)", run.stdout)], float)


def _in_lammps(script, positions, driven, include=None, kcal=1.0, angstrom=1.0):
    lines = [f"include {include}"] * bool(include) + ["min_style hftn"]
    lines += [f"change_box all {axis} delta -40 40 units box" for axis in "xyz"]
    for frame in (positions - positions.mean(axis=1, keepdims=True)) * angstrom:
        lines += [f"set atom {i} x {x} y {y} z {z}" for i, (x, y, z) in enumerate(frame, 1)]
        restraints = [
            f"dihedral {' '.join(map(str, atoms))} {5000 * kcal} {5000 * kcal} "
            f"{np.degrees(angle(frame, atoms)) + 180}"
            for atoms in driven
        ]
        lines += [f"fix r all restrain {' '.join(restraints)}", "fix_modify r energy yes"]
        lines += [f"minimize 0 {1e-3 * kcal} 500 50000", "unfix r", "run 0 post no"]
        where = " ".join(f"$({axis}[{atom}])" for atom in driven[0] for axis in "xyz")
        lines += [f'print "RESULT $(pe) {where}"']
    results = run_lammps(script, lines)
    for frame, result in zip(positions, results, strict=True):
        miss = angle(result[1:].reshape(4, 3), (1, 2, 3, 4)) - angle(frame, driven[0])
        assert np.cos(miss) > np.cos(0.01)
    return results[:, 0] / kcal


def openmm_system(path):
    """Return a model as OpenMM's own readers see it, without cutoff or constraints."""
    import openmm.app

    if path.suffix == ".xml":
        return openmm.XmlSerializer.deserialize(path.read_text())
    reader = openmm.app.AmberPrmtopFile if path.suffix == ".prmtop" else openmm.app.GromacsTopFile
    return reader(str(path)).createSystem(rigidWater=False)


def _in_openmm(path, positions, driven):
    import openmm

    system, restraint = (
        openmm_system(path),
        openmm.CustomTorsionForce("20920 * (1 - cos(theta - t))"),
    )
    restraint.addPerTorsionParameter("t")
    for atoms in driven:
        restraint.addTorsion(*(atom - 1 for atom in atoms), [0])
    restraint.setForceGroup(31)
    system.addForce(restraint)
    platform = openmm.Platform.getPlatformByName("Reference")
    context, energies = openmm.Context(system, openmm.VerletIntegrator(1), platform), []
    for frame in positions:
        for index, atoms in enumerate(driven):
            restraint.setTorsionParameters(index, *(a - 1 for a in atoms), [angle(frame, atoms)])
        restraint.updateParametersInContext(context)
        context.setPositions(frame / 10)
        openmm.LocalEnergyMinimizer.minimize(context, 0.02)
        energy = context.getState(getEnergy=True, groups=set(range(31))).getPotentialEnergy()
        energies.append(energy / openmm.unit.kilocalorie_per_mole)
    return np.array(energies)
