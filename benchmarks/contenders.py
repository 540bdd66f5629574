"""Ways to compute one system's energy and forces, and a fair race between them.

A contender is a function that does the work and returns its time per dihedral in nanoseconds.
"""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxdih
from jaxdih.engine import kernel

STEPS = 20
WARM_UP = 0.15  # seconds
LMP = shutil.which(os.environ.get("LAMMPS_EXECUTABLE", "lmp"))
energy_and_gradient = jax.value_and_grad(jaxdih.energy, 1)


def race(contenders, rounds):
    """Return each contender's median. They take turns, because a machine's speed drifts."""
    times = [[run() for run in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, np.median(times, axis=0), strict=True))


def timed(function, arguments, dihedrals):
    arguments = jax.device_put(arguments)

    def run():
        # Like LAMMPS's set-up, this fills the caches and lets the threads settle on their cores.
        warm = time.perf_counter() + WARM_UP
        while time.perf_counter() < warm:
            jax.block_until_ready(function(*arguments))
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        return (time.perf_counter() - start) * 1e9 / dihedrals

    return run


def descent(function, arguments, dihedrals, moving=1):
    """Time a compiled loop in which one argument follows the gradient, as in a simulation."""

    def loop(*arguments):
        def step(point, _):
            value, gradient = function(*arguments[:moving], point, *arguments[moving + 1 :])
            return jax.tree.map(lambda x, g: x - 1e-15 * g, point, gradient), value

        return jax.lax.scan(step, arguments[moving], length=STEPS)

    return timed(jax.jit(loop), tuple(arguments), STEPS * dihedrals)


def jaxdih_loop(system):
    return descent(energy_and_gradient, system, len(system.topology))


def plain_loop(system):
    contender = jaxdih_loop(system)

    def run():
        with kernel.enabled(False):
            return contender()

    return run


def lammps(system, folder):
    """Return contenders for one process, two OpenMP threads and two MPI ranks."""
    folder.mkdir()
    _write_data(system, folder / "data")
    jaxdih.write_lammps(system.potential, folder / "dihedral.in")
    (folder / "in").write_text(_SCRIPT)
    energy = float(jaxdih.energy(*system))

    def contender(*command):
        def run():
            log = subprocess.check_output(
                [*command, "-in", "in", "-log", "none"], cwd=folder, text=True
            )
            # For a nearly straight bond angle, LAMMPS keeps only some of its digits.
            np.testing.assert_allclose(
                float(re.search(r"^ENERGY (\S+)", log, re.M)[1]), energy, 1e-7
            )
            slowest_rank = re.search(r"^Bond\s*\|[^|]*\|[^|]*\|([^|]*)\|", log, re.M)[1]
            return float(slowest_rank) * 1e9 / (STEPS * len(system.topology))

        return run

    mpirun = shutil.which("mpirun", path=Path(LMP).parent) or "mpirun"
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    two_ranks = ["--mca", "btl", "^tcp", "--oversubscribe", "-np", "2"]  # over shared memory
    return {
        "1 process": contender(LMP),
        "2 threads": contender(LMP, "-sf", "omp", "-pk", "omp", "2"),
        "2 ranks": contender(mpirun, *as_root, *two_ranks, LMP),
    }


_SCRIPT = f"""\
atom_style molecular
atom_modify sort 0 0
read_data data
pair_style zero 0.1
pair_coeff * *
neighbor 2.0 bin
comm_modify cutoff 3.5
neigh_modify once yes
include dihedral.in
thermo_style custom step edihed
thermo_modify norm no
thermo 1
run {STEPS}
print "ENERGY $(edihed:%.15g)"
"""


def _write_data(system, path):
    potential, positions, topology, box = system
    with path.open("w") as file:
        file.write(f"benchmark\n\n{len(positions)} atoms\n{len(topology)} dihedrals\n")
        file.write(f"1 atom types\n{potential.n_types} dihedral types\n")
        file.writelines(f"0 {side:.17g} {x}lo {x}hi\n" for side, x in zip(box, "xyz", strict=True))
        file.write("\nMasses\n\n1 1\n\nAtoms # molecular\n\n")
        rows = np.column_stack([np.arange(len(positions)) + 1, positions])
        np.savetxt(file, rows, "%d 1 1 %.17g %.17g %.17g")
        file.write("\nDihedrals\n\n")
        rows = np.column_stack([np.arange(len(topology)), topology.types, topology.quads])
        np.savetxt(file, rows + 1, "%d")


def textbook_energy(potential, positions, topology, box):
    """`cosine/shift/exp` as anyone would first write it in JAX."""
    bonds = jnp.diff(positions[topology.quads], axis=1)
    bonds = bonds if box is None else bonds - box * jnp.round(bonds / box)
    b1, b2, b3 = jnp.moveaxis(bonds, 1, 0)
    m, n = jnp.cross(b1, b2), jnp.cross(b2, b3)
    phi = jnp.arctan2(jnp.linalg.norm(b2, axis=1) * jnp.vecdot(b1, n), jnp.vecdot(m, n))
    u_min, theta0, a = (leaf[topology.types] for leaf in jax.tree.leaves(potential))
    energies = -u_min * jnp.expm1(a * (1 + jnp.cos(phi - theta0)) / 2) / jnp.expm1(a)
    return jnp.sum(energies, where=topology.mask)


def textbook(system):
    found = jax.jit(textbook_energy)(*jax.device_put(system))
    np.testing.assert_allclose(found, jaxdih.energy(*system))
    return descent(jax.value_and_grad(textbook_energy, 1), system, len(system.topology))


def over_molecules(energy, batch):
    """`vmap` over a stack of padded topologies. Only the real dihedrals are counted."""
    axes = None, 0, 0, None
    found = jax.jit(jax.vmap(energy, axes))(*jax.device_put(batch))
    np.testing.assert_allclose(found, jax.vmap(jaxdih.energy, axes)(*batch))
    both = jax.vmap(jax.value_and_grad(energy, 1), axes)
    return descent(both, batch, batch.topology.mask.sum())


def command(*arguments):
    """A new Python process, in seconds."""

    def run():
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    return run


def openmm_cpu(system):
    """`cosine/shift/exp` as a `CustomTorsionForce`, in whole steps of OpenMM's CPU platform."""
    import openmm

    potential, positions, topology, box = system
    force = openmm.CustomTorsionForce("-u * (exp(a * (1 + cos(theta - t)) / 2) - 1) / (exp(a) - 1)")
    force.setUsesPeriodicBoundaryConditions(True)
    for name in "uta":
        force.addPerTorsionParameter(name)
    coefficients = np.column_stack(jax.tree.leaves(potential))[topology.types]
    for quad, row in zip(topology.quads.tolist(), coefficients.tolist(), strict=True):
        force.addTorsion(*quad, row)
    particles, integrator = openmm.System(), openmm.VerletIntegrator(1e-12)
    particles.setDefaultPeriodicBoxVectors(*np.diag(box))
    particles.addForce(force)
    for _ in positions:
        particles.addParticle(1)
    context = openmm.Context(particles, integrator, openmm.Platform.getPlatformByName("CPU"))
    context.setPositions(positions)
    energy = context.getState(getEnergy=True).getPotentialEnergy()
    np.testing.assert_allclose(energy / energy.unit, jaxdih.energy(*system), 1e-6)
    return timed(lambda: context.getIntegrator().step(STEPS), (), STEPS * len(topology))


def jax_md_loop(system):
    """`energy_fn` with JAX-MD's periodic space, closed over as in a user's simulation."""
    from jax_md import space

    displacement = space.periodic(jnp.asarray(system.box))[0]
    energy = jaxdih.energy_fn(displacement, system.potential, system.topology)
    return descent(jax.value_and_grad(energy), [system.positions], len(system.topology), moving=0)


def force_matching(system):
    """The value and the coefficient gradient of a loss on the forces."""

    def loss(potential, positions, topology, box, target):
        return jnp.mean((jaxdih.forces(potential, positions, topology, box) - target) ** 2)

    arguments = [*system, 0.9 * jaxdih.forces(*system)]
    return descent(jax.value_and_grad(loss), arguments, len(system.topology), moving=0)
