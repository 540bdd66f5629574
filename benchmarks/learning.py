"""Hide dihedral potentials in LAMMPS models, and see how well `jaxdih learn` finds them again.

    python -m benchmarks.learning melts
    python -m benchmarks.learning verdicts

`melts` times the command on soft potentials. The error is the worst type's rms energy error over
the target's dihedrals, in kT.

`verdicts` learns barriers of 8 kT from 20 seeds of each case. It fails if a run that says
"Converged" has two wells off by more than three times its stated error.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxdih
from jaxdih import fitting
from tests.support import butanes, melts

jax.config.update("jax_enable_x64", True)

CASES = {
    "chains": (melts.chain(), 36, melts.TABLES, "table", ["invert", "forces", "entropy"]),
    "coupled": (melts.chain(), 36, melts.SPHERICAL, "spherical", ["entropy"]),
    "branched": (melts.branched(), 60, melts.BRANCH_TABLES, "table", ["invert", "entropy"]),
}
# Molecules, their beads, and the target of a seed.
HARD_CASES = {
    "one molecule": (1, 4, lambda seed: butanes.lingering(5000, seed)),
    "coupled chains": (6, 7, lambda seed: butanes.target(6, 100, 7, seed)),
}


def time_melts():
    print("| Model | Style | Method | Error | Rounds | Seconds |\n|---|---|---|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "learned.in")
        for name, (molecule, count, hidden, style, methods) in CASES.items():
            script = melts.write_model(out.parent, name, molecule, count, hidden.n_types)
            dump = melts.write_target(script, hidden, name)
            for method in methods:
                options = "--style", style, "--method", method, "--temperature", "1", "--out", out
                command = [sys.executable, "-m", "jaxdih", "learn", script, dump, *options]
                out.unlink(missing_ok=True)  # or the command would go on from it
                start = time.perf_counter()
                report = subprocess.run(command, check=False, capture_output=True, text=True).stdout
                seconds, rounds = time.perf_counter() - start, report.count("# Round")
                learned = jaxdih.parse(out.read_text(), base=out.parent)
                error = melts.error_per_dihedral(learned, hidden, script, dump).max()
                print(f"| {name} | {style} | {method} | {error:.3f} | {rounds} | {seconds:.0f} |")


def judge_verdicts(cases=HARD_CASES, seeds=range(101, 121)):
    print(
        "| Case | Converged | Stated error | True error | Worst ratio |\n|---|---:|---:|---:|---:|"
    )
    worst = 0.0
    for name, (copies, beads, target) in cases.items():
        errors = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
                script = butanes.write_model(Path(scratch), copies, beads, seed=seed)
                result = fitting.learn(script, target(seed))
            pair = result.depth_error, butanes.depth_error(result.potential, beads)
            print(seed, result.converged, len(result.rounds), np.round(pair, 3), file=sys.stderr)
            errors += [pair] * result.converged
        stated, true = np.transpose(errors)
        worst = max(worst, ratio := np.max(true / stated))
        means = f"{stated.mean():.2f} | {true.mean():.2f}"
        print(f"| {name} | {len(errors)} of {len(seeds)} | {means} | {ratio:.1f} |")
    return int(worst > 3)


if __name__ == "__main__":
    jobs = {"melts": time_melts, "verdicts": judge_verdicts}
    sys.exit(max(jobs[name]() or 0 for name in sys.argv[1:] or jobs))
