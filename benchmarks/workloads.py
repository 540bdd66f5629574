"""The systems that `speed.py` times."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxdih


class System(NamedTuple):
    """The arguments of `jaxdih.energy`."""

    potential: jaxdih.Potential
    positions: np.ndarray
    topology: jaxdih.Topology
    box: np.ndarray | None


def potentials(n_types=4):
    """Return the five cases, by their LAMMPS style lines."""
    t = np.arange(n_types) % 4 + np.linspace(1, 1.01, n_types)

    def table(points, interpolation):
        phi = np.linspace(0, 2 * np.pi, points, endpoint=False)
        energies = np.cos(phi - t[:, None]) + 0.4 * np.cos(3 * phi + t[:, None])
        return jaxdih.Table(energies, interpolation)

    return {
        "cosine/shift/exp": jaxdih.CosineShiftExp(10 + t, np.radians(45 * t), 0.5 * t),
        "spherical": jaxdih.Spherical(  # the three-term example in LAMMPS's manual
            amplitude=np.outer(t, [1, 0, 0]) + np.array([69.3, 49.1, 25.2]),
            multiplier=[[1, 1, 1], [0, 1, 0], [0, 0, 1]],
            shift=np.radians([[93.9, 90, 90], [0, 74.4, 0], [0, 0, 48.1]]),
            offset=[[1, 0, 0], [0, 1, 0], [0, 0, 1]],
        ),
        "table spline 400": table(400, "spline"),
        "table linear 1000": table(1000, "linear"),
        "table/cut spline 400": jaxdih.TableCut(table(400, "spline"), 1, np.radians(120), np.pi),
    }


def chains(style, dihedrals=100_000, n_types=4, beads=100):
    """Return random walks in a periodic cube, with types in random order."""
    rng = np.random.default_rng(0)
    count = max(1, dihedrals // (beads - 3))
    side = max(12.0, (2 * count * beads) ** (1 / 3))
    steps = rng.normal(size=(count, beads, 3))
    steps /= np.linalg.norm(steps, axis=-1, keepdims=True)
    positions = (rng.uniform(0, side, (count, 1, 3)) + steps.cumsum(axis=1)).reshape(-1, 3) % side
    first = (beads * np.arange(count)[:, None] + np.arange(beads - 3)).ravel()
    topology = jaxdih.Topology(first[:, None] + np.arange(4), rng.integers(0, n_types, first.size))
    return System(potentials(n_types)[style], positions, topology, np.full(3, side))


def frames(style, count=10_000, dihedrals=30):
    """Return many frames of one chain in open space."""
    rng = np.random.default_rng(0)
    quads = np.arange(dihedrals)[:, None] + np.arange(4)
    positions = rng.normal(size=(count, dihedrals + 3, 3)).cumsum(axis=1)
    topology = jaxdih.Topology(quads, rng.integers(0, 4, dihedrals))
    return System(potentials()[style], positions, topology, None)


def molecules(count, size):
    """Return a stack of random branched molecules, each with half to all of `size` dihedrals."""
    rng, atoms = np.random.default_rng(0), size // 2

    def topology():
        bonds = [(atom, rng.integers(max(0, atom - 4), atom)) for atom in range(1, atoms)]
        quads = rng.permutation(jaxdih.Topology.from_bonds(bonds).quads)
        quads = quads[: rng.integers(size // 2, size + 1)]
        return jaxdih.Topology.padded(quads, rng.integers(0, 4, len(quads)))

    stack = jaxdih.Topology.stack([topology() for _ in range(count)], size)
    # The textbook version needs a sound dihedral in every row, even a masked one.
    quads = np.where(stack.mask[..., None], stack.quads, np.arange(4))
    stack = jaxdih.Topology.padded(quads, stack.types, stack.mask)
    return System(potentials()["cosine/shift/exp"], rng.normal(size=(count, atoms, 3)), stack, None)


def replicated(path: Path, style, dihedrals=100_000):
    """Return an orthogonal data file's system, repeated to about so many dihedrals."""
    cell = jaxdih.read_lammps(path, style=style)
    potential, quads = cell.potential, cell.topology.quads
    if isinstance(potential, jaxdih.Charmm):  # spare LAMMPS the 1-4 pairs, which jaxdih leaves out
        potential = jaxdih.Charmm(potential.k, potential.n, potential.phase)
    lengths = np.diag(cell.box) if np.ndim(cell.box) == 2 else cell.box
    copies = dihedrals / len(quads)
    near = range(int(np.cbrt(copies)), int(np.cbrt(copies)) + 2)
    counts = min(itertools.product(near, repeat=3), key=lambda n: abs(np.prod(n) - copies))
    cells = np.array(list(np.ndindex(counts)))
    positions = cell.positions % lengths
    crossings = -np.round((positions[quads] - positions[quads[:, 1:2]]) / lengths).astype(int)
    owners = np.moveaxis(cells[:, None, None] + crossings, -1, 0)
    quads = np.ravel_multi_index(tuple(owners), counts, "wrap") * len(positions) + quads
    topology = jaxdih.Topology(quads.reshape(-1, 4), np.tile(cell.topology.types, len(cells)))
    positions = (positions + cells[:, None] * lengths).reshape(-1, 3)
    return System(potential, positions, topology, lengths * counts)
