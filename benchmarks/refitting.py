"""How well `refit` does on drug-like molecules, judged by code that shares nothing with it.

    python -m benchmarks.refitting FOLDER [--models mol.in ...] [--held-out]

FOLDER has a subfolder for each molecule, with `scan.extxyz`, `info.json` and the models in `sage/`
and `gaff2/`. With --held-out the refit sees every second point, and is judged on the others.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxdih
from jaxdih import fitting
from tests.fitting.refitting.judge import relaxed_profile, scan_in

MODELS = ["mol.in", "mol.prmtop", "mol.top", "system.xml"]


def judged(model, scan, atoms, held_out):
    """Return the judge's errors before and after, the reported ones, and the seconds."""
    seen, tested = (slice(0, None, 2), slice(1, None, 2)) if held_out else (slice(None),) * 2
    positions, quantum = (values[tested] for values in scan_in(scan))
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        (own,) = fitting.refit(model, jaxdih.read_frames(scan)[seen], out=folder).scans
        seconds = time.perf_counter() - start
        paths = model, Path(folder, model.name)
        errors = [np.std(relaxed_profile(path, positions, atoms) - quantum) for path in paths]
    return *errors, own.error_before, own.error_after, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--held-out", action="store_true")
    args = parser.parse_args()
    for name in args.models:
        for origin in ("sage", "gaff2"):
            print(f"\n{origin}/{name}: judged before and after, reported before and after, seconds")
            rows = []
            for info in sorted(args.folder.glob("*/info.json")):
                molecule, atoms = info.parent, json.loads(info.read_text())["dihedral_from_1"]
                model, scan = molecule / origin / name, molecule / "scan.extxyz"
                rows.append(judged(model, scan, atoms, args.held_out))
                print(molecule.name, *(f"{value:7.3f}" for value in rows[-1]), flush=True)
            before, after, _, reported, _ = np.transpose(rows)
            print(f"mean {before.mean():.3f} before and {after.mean():.3f} after", end="; ")
            print(f"at most {after.max():.3f}; {np.sum(after > before)} got worse")
            if not args.held_out:
                print(f"the reported error differs by at most {abs(reported - after).max():.3f}")


if __name__ == "__main__":
    main()
