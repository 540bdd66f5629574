"""What a scan with GFN2-xTB costs, and whether its points are relaxed.

    python benchmarks/scanning.py MOLECULE... [--thorough]

Each MOLECULE is a folder with sage/mol.in, and an info.json whose "dihedral_from_1" names the
driven atoms of its TorsionNet500 scan. A fresh calculator gives the largest force that is left
once the force on the driven angle is removed. --thorough then goes on without the two short cuts:
it uses no mirror images, and continues every point to both of its neighbours.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from unittest import mock

import ase.io
import numpy as np
from jaxdih.fitting.scanning.molecule import Rotor
from scipy.optimize import approx_fprime
from tblite.ase import TBLite

from jaxdih import fitting


def force_left(atoms, dihedral):
    def angle(flat):
        moved = ase.Atoms(atoms.numbers, flat.reshape(-1, 3))
        return (moved.get_dihedral(*dihedral) - atoms.info["angle"] + 180) % 360

    slope = approx_fprime(atoms.positions.ravel(), angle, 1e-6)
    atoms.calc = TBLite(method="GFN2-xTB", charge=atoms.info["charge"], verbosity=0)
    forces = atoms.get_forces().ravel()
    forces = forces - slope * (slope @ forces) / (slope @ slope)
    return np.linalg.norm(forces.reshape(-1, 3), axis=1).max()


def scanned(folder, out):
    dihedral = np.subtract(json.loads((folder / "info.json").read_text())["dihedral_from_1"], 1)
    (scan,) = fitting.scan(
        folder / "sage/mol.in", "xtb", out=out, dihedrals=[dihedral], progress=lambda *_: None
    ).scans
    frames = ase.io.read(scan.file, ":")
    return scan, frames, np.array([frame.get_potential_energy() for frame in frames])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="+", type=Path)
    parser.add_argument("--thorough", action="store_true")
    args = parser.parse_args()
    header = "molecule      atoms  points  calls/point  force left (eV/A)  CPU (s)"
    print(header + "  thorough: more calls, most gained (kcal/mol)" * args.thorough)
    calls = points = 0
    for folder in args.molecules:
        with tempfile.TemporaryDirectory() as out:
            start = time.process_time()
            scan, frames, energies = scanned(folder, out)
            seconds = time.process_time() - start
            force = max(force_left(frame, scan.dihedral) for frame in frames)
            row = f"{folder.name:<14}{len(frames[0]):5}{len(frames):8}"
            row += f"{scan.calls / len(frames):13.1f}{force:19.4f}{seconds:9.0f}"
            if args.thorough:
                patches = {"jumps": lambda *_: True, "mirror_partners": lambda *_: None}
                with mock.patch.multiple(Rotor, **patches):
                    more, _, lowest = scanned(folder, out)
                gain = (energies - lowest).max() / (ase.units.kcal / ase.units.mol)
                row += f"{more.calls:22}{gain:12.2f}"
        print(row, flush=True)
        calls, points = calls + scan.calls, points + len(frames)
    print(f"In all: {points} points, at {calls / points:.1f} calls a point.")


if __name__ == "__main__":
    main()
