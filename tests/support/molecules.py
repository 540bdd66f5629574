"""Small molecules as LAMMPS models, and calculators whose relaxed scans are known exactly."""

import itertools
import os
import signal
from pathlib import Path

import ase.build
import numpy as np
from ase.calculators.calculator import Calculator
from ase.neighborlist import natural_cutoffs, neighbor_list
from scipy.optimize import approx_fprime


def chain(symbols, *dihedrals):
    """Return a chain with angles of 105 degrees, and bonds of 1 to hydrogen and otherwise 1.4."""
    atoms = ase.Atoms(symbols)
    atoms.positions = [(n, n % 2, 0.1 * n * n) for n in range(len(atoms))]
    for n in range(1, len(atoms)):
        atoms.set_distance(n - 1, n, 1.0 if "H" in atoms.symbols[n - 1 : n + 1] else 1.4, fix=0)
        if n > 1:
            atoms.set_angle(n - 2, n - 1, n, 105, indices=[n])
        if n > 2:
            atoms.set_dihedral(n - 3, n - 2, n - 1, n, dihedrals[n - 3], indices=[n])
    return atoms


def bonds_in(atoms):
    pairs = neighbor_list("ij", atoms, natural_cutoffs(atoms, 1.15))
    return [(int(i), int(j)) for i, j in zip(*pairs, strict=True) if i < j]


def write_model(atoms, charge=0.0, masses=None, name="mol"):
    """Write a force field whose bonds and angles rest at this geometry. Return its script."""
    atoms = ase.build.molecule(atoms) if isinstance(atoms, str) else atoms
    chains = {2: bonds_in(atoms)}
    steps = [*chains[2], *(bond[::-1] for bond in chains[2])]
    paths = steps
    for length in (3, 4):
        pairs = itertools.product(paths, steps)
        paths = [(*path, b) for path, (a, b) in pairs if a == path[-1] and b not in path]
        chains[length] = [path for path in paths if path[0] < path[-1]]
    places = (" ".join(map(str, position)) for position in atoms.positions)
    sections = {
        "Masses": atoms.get_masses() if masses is None else masses,
        "Bond Coeffs": [f"300 {atoms.get_distance(*bond)}" for bond in chains[2]],
        "Angle Coeffs": [f"50 {atoms.get_angle(*angle)}" for angle in chains[3]],
        "Dihedral Coeffs": ["0 0 0.3 0"] * len(chains[4]),
        "Atoms": [f"1 {n} {charge / len(atoms):.6f} {xyz}" for n, xyz in enumerate(places, 1)],
    }
    text = f"{name}\n\n{len(atoms)} atoms\n{len(atoms)} atom types\n"
    for kind, rows in zip(("bond", "angle", "dihedral"), chains.values(), strict=True):
        text += f"{len(rows)} {kind}s\n{len(rows)} {kind} types\n"
        numbers = (" ".join(str(atom + 1) for atom in row) for row in rows)
        sections[f"{kind.title()}s"] = [f"{n} {row}" for n, row in enumerate(numbers, 1)]
    text += "".join(f"0 30 {axis}lo {axis}hi\n" for axis in "xyz")  # which cuts the molecule
    for title, rows in sections.items():
        text += f"\n{title}\n\n" + "".join(f"{n} {row}\n" for n, row in enumerate(rows, 1))
    Path(f"{name}.data").write_text(text)
    Path(f"{name}.in").write_text(
        "units real\natom_style full\nbond_style harmonic\nangle_style harmonic\n"
        f"dihedral_style opls\npair_style lj/cut/coul/cut 12\nread_data {name}.data\n"
        "pair_coeff * * 0.03 2.5\nrun 0\n"
    )
    return f"{name}.in"


def shape(positions):
    """Return the bond lengths, the cosines of the angles, and the dihedrals of a chain."""
    bonds = np.diff(positions.reshape(-1, 3), axis=0)
    lengths = np.linalg.norm(bonds, axis=1)
    bonds = bonds / lengths[:, None]
    normals = np.cross(bonds[:-1], bonds[1:])
    sines, cosines = (bonds[:-2] * normals[1:]).sum(1), (normals[:-1] * normals[1:]).sum(1)
    return lengths, -(bonds[:-1] * bonds[1:]).sum(1), np.arctan2(sines, cosines)


class Springs(Calculator):
    """Holds the bonds and angles of a `chain`, and adds `torsion(*dihedrals)`, in eV."""

    implemented_properties = ("energy", "forces")

    def __init__(self, torsion, before=lambda atoms: None, stretch=lambda *_: 0):
        super().__init__()
        self.torsion, self.before, self.stretch, self.calls = torsion, before, stretch, 0

    def calculate(self, atoms, *_):
        super().calculate(atoms)
        self.calls += 1
        self.before(atoms)
        rest = np.array([1.0, *[1.4] * (len(atoms) - 3), 1.0])
        rest[0] += self.stretch(*shape(atoms.positions)[2])

        def energy(positions):
            lengths, cosines, dihedrals = shape(positions)
            strain = ((lengths - rest) ** 2).sum() + ((cosines - np.cos(1.83)) ** 2).sum() / 5
            return 15 * strain + self.torsion(*dihedrals)

        flat = atoms.positions.ravel()
        forces = -approx_fprime(flat, energy, 1e-7).reshape(-1, 3)
        self.results = {"energy": energy(flat), "forces": forces}


def two_cosines(phi, *others):
    return 0.1 * np.cos(phi) + 0.05 * np.cos(2 * phi) + 0.1 * np.cos(others).sum()


def logged():
    """Note each call in calls.log, and kill the process at the call that the file `fatal` names."""

    def before(atoms):
        with Path("calls.log").open("a") as log:
            print(os.getpid(), file=log)
        calls = len(Path("calls.log").read_text().split())
        if Path("fatal").exists() and calls >= int(Path("fatal").read_text()):
            os.kill(os.getpid(), signal.SIGKILL)

    return Springs(two_cosines, before)
