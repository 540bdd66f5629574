"""Chains of beads with barriers of 8 kT, and targets for them that are sampled exactly. kT is 1.

The model starts all trans. Springs between atoms 1 and 4 bias phi, so that inversion alone is
wrong, and springs between atoms 1 and 5 couple neighbouring dihedrals.
"""

import functools

import numpy as np

import jaxdih

SIDE = 40.0
PHI = (np.arange(1440) + 0.5) * np.pi / 720 - np.pi
SPRINGS = {3: (1.0, 2.2), 4: (0.6, 3.4)}  # K and the length, by how far apart their atoms are
SCRIPT = """\
units lj
atom_style molecular
read_data model.data
pair_style zero 1.0
pair_coeff * *
neighbor 3.0 bin
comm_modify cutoff 7
bond_style harmonic
bond_coeff 1 100 1.0
bond_coeff 2 1.0 2.2
bond_coeff 3 0.6 3.4
angle_style harmonic
angle_coeff 1 30 112
dihedral_style zero
dihedral_coeff *
timestep 0.01
"""
DYNAMICS = "velocity all create 1 {0}\nfix 1 all nve\nfix 2 all langevin 1 1 2 {0}\nrun 1000\n"


def hidden(phi):
    return 4 * (1 + np.cos(3 * phi)) + 0.5 * (1 + np.cos(phi))


def chains(r, theta, phi):
    """Return positions, (molecules, beads, 3), from bond lengths, bond angles and dihedrals."""
    x = np.zeros((r.shape[1], len(r) + 1, 3))
    x[:, 0, 0], x[:, 0, 2] = r[0] * np.sin(theta[0]), r[0] * np.cos(theta[0])
    x[:, 2, 2] = r[1]
    for i in range(len(phi)):
        along = (x[:, i + 2] - x[:, i + 1]) / r[i + 1, :, None]
        normal = np.cross(x[:, i + 1] - x[:, i], along)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        across = (
            np.cos(phi[i])[:, None] * np.cross(normal, along) + np.sin(phi[i])[:, None] * normal
        )
        arm = np.sin(theta[i + 1])[:, None] * across - np.cos(theta[i + 1])[:, None] * along
        x[:, i + 3] = x[:, i + 2] + r[i + 2, :, None] * arm
    return x


def drawn(count, beads, rng):
    """Draw each coordinate from its own distribution, and let the springs accept or reject."""

    def draw(grid, weights, rows):
        return rng.choice(grid, (rows, 20_000), p=weights / weights.sum())

    r, theta, kept = np.linspace(0.5, 1.5, 4001), np.linspace(1, 3, 4001), []
    while sum(map(len, kept)) < count:
        x = chains(
            draw(r, r**2 * np.exp(-100 * (r - 1) ** 2), beads - 1),
            draw(theta, np.sin(theta) * np.exp(-30 * (theta - np.radians(112)) ** 2), beads - 2),
            draw(PHI, np.exp(-hidden(PHI)), beads - 3),
        )
        strain = sum(
            k * np.sum((np.linalg.norm(x[:, apart:] - x[:, :-apart], axis=2) - length) ** 2, axis=1)
            for apart, (k, length) in SPRINGS.items()
        )
        kept.append(x[rng.random(len(x)) < np.exp(-strain)])
    return np.concatenate(kept)[:count]


def target(copies, frames, beads=4, seed=0):
    """Return positions of shape (frames, atoms, 3)."""
    molecules = drawn(copies * frames, beads, np.random.default_rng(seed))
    return molecules.reshape(frames, -1, 3) + SIDE / 2


def lingering(frames, seed, stay=0.9):
    """Return exact frames of one molecule of four beads that stays in its well for a while."""
    rng = np.random.default_rng(seed)
    pool = drawn(10 * frames, 4, rng)
    wells = wells_of(dihedrals(pool))[:, 0]
    # A fresh draw now and then, and in between other draws from the same well.
    fresh = np.maximum.accumulate(np.arange(frames) * (rng.random(frames) > stay))
    members = [np.flatnonzero(wells == well) for well in range(3)]
    return pool[[rng.choice(members[well]) for well in wells[fresh]]] + SIDE / 2


def write_model(folder, copies, beads=4, dynamics=None, seed=7):
    """Write model.data and model.in, which has no dihedral energy. Return the script's path."""
    shape = [np.full((beads - n, copies), v) for n, v in enumerate((1, 1.955, np.pi), 1)]
    start = chains(*shape) + np.random.default_rng(0).uniform(8, SIDE - 8, (copies, 1, 3))
    bonds = {1: 1, 3: 2, 4: 3}
    terms = {
        "bond": [(t, i, i + apart) for apart, t in bonds.items() for i in range(beads - apart)],
        "angle": [(1, *range(i, i + 3)) for i in range(beads - 2)],
        "dihedral": [(1, *range(i, i + 4)) for i in range(beads - 3)],
    }
    lines = ["chains", "", f"{beads * copies} atoms"]
    lines += [f"{copies * len(rows)} {kind}s" for kind, rows in terms.items()]
    lines += ["1 atom types", "3 bond types", "1 angle types", "1 dihedral types"]
    lines += [f"0 {SIDE} {axis}lo {axis}hi" for axis in "xyz"]
    lines += ["", "Masses", "", "1 1", "", "Atoms # molecular", ""]
    for i, (x, y, z) in enumerate(start.reshape(-1, 3)):
        lines.append(f"{i + 1} {i // beads + 1} 1 {x} {y} {z}")
    for kind, rows in terms.items():
        each = [(t, *(1 + m * beads + a for a in row)) for m in range(copies) for t, *row in rows]
        lines += ["", f"{kind.title()}s", ""]
        lines += [" ".join(map(str, (i, *row))) for i, row in enumerate(each, 1)]
    (folder / "model.data").write_text("\n".join(lines) + "\n")
    (folder / "model.in").write_text(SCRIPT + (dynamics or DYNAMICS.format(seed)))
    return folder / "model.in"


def write_dump(path, frames):
    with path.open("w") as dump:
        for step, frame in enumerate(frames):
            dump.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(frame)}\n")
            dump.write("ITEM: BOX BOUNDS pp pp pp\n" + f"0 {SIDE}\n" * 3 + "ITEM: ATOMS id x y z\n")
            dump.writelines(
                f"{i} {x:.4f} {y:.4f} {z:.4f}\n" for i, (x, y, z) in enumerate(frame, 1)
            )
    return path


def dihedrals(x):
    b = np.diff(x, axis=1)
    first, second = np.cross(b[:, :-2], b[:, 1:-1]), np.cross(b[:, 1:-1], b[:, 2:])
    sine = np.linalg.norm(b[:, 1:-1], axis=2) * np.sum(b[:, :-2] * second, axis=2)
    return np.arctan2(sine, np.sum(first * second, axis=2))


def wells_of(phi):
    return np.floor(phi / (2 * np.pi / 3)).astype(int) % 3


@functools.cache
def _reference(beads):
    return dihedrals(drawn(20_000, beads, np.random.default_rng(99)))


def depth_error(potential, beads=4):
    """Return by how many kT the potential puts the two worst wells off, by reweighting."""
    phi = _reference(beads)
    change = np.sum(np.asarray(jaxdih.profile(potential, phi)) - hidden(phi), axis=1)
    wells, weights = wells_of(phi).ravel(), np.exp(change.mean() - change).repeat(beads - 3)
    return np.ptp(np.log(np.bincount(wells, weights) / np.bincount(wells)))
