"""Recover random three-term `spherical` potentials: `jaxdih fit` beside SciPy restarts.

Each potential has K from 1 to 3 and L and M from 1 to 2, and is known only through its energy at
2,000 scattered points. The time is that of the whole command, with imports and compilation. SciPy's
`least_squares`, with an analytic Jacobian, then restarts for as long from random multiplicities in
those ranges and random coefficients. A potential is recovered if the rms error on 2,000 other
points is below 1e-4 of their spread.

    python benchmarks/fitting_search.py [--cases 20]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

TERMS, POINTS, TOLERANCE = 3, 2000, 1e-4


def random_angles(rng):
    return np.radians(rng.uniform([-180, 40, 40], [180, 160, 160], (POINTS, 3)))


def random_potential(rng):
    """Return the multipliers, and for each term C, the three shifts and the three offsets."""
    amplitude = rng.uniform(0.5, 3, TERMS) * rng.choice([-1, 1], TERMS)
    shift, offset = rng.uniform(-np.pi, np.pi, (TERMS, 3)), rng.uniform(-2, 2, (TERMS, 3))
    return rng.integers(1, [4, 3, 3], (TERMS, 3)), np.column_stack([amplitude, shift, offset])


def energies(angles, multiplier, coefficients):
    amplitude, shift, offset = coefficients[:, 0], coefficients[:, 1:4], coefficients[:, 4:]
    return (offset - np.cos(multiplier * (angles[:, None] - shift))).prod(axis=-1) @ amplitude


def fit_with_jaxdih(angles, data):
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder) / "surface.csv", np.column_stack([np.degrees(angles), data])
        np.savetxt(path, rows, "%.17g", ",", header="phi,theta1,theta2,energy", comments="")
        command = [sys.executable, "-m", "jaxdih", "fit", path, "--style", "spherical", "--json"]
        start = time.perf_counter()
        done = subprocess.run([*command, "--terms", str(TERMS)], stdout=subprocess.PIPE, check=True)
        seconds = time.perf_counter() - start
    terms = np.array(json.loads(done.stdout)["commands"].split()[5:], float).reshape(TERMS, 10)
    coefficients = np.column_stack([terms[:, 0], np.radians(terms[:, 2::3]), terms[:, 3::3]])
    return (terms[:, 1::3], coefficients), seconds


def fit_with_scipy(angles, data, seconds, rng):
    def residuals(x, multiplier):
        errors = energies(angles, multiplier, x.reshape(TERMS, -1)) - data
        return errors - errors.mean()

    def jacobian(x, multiplier):
        amplitude, shift, offset = np.split(x.reshape(TERMS, -1), [1, 4], axis=1)
        phases = multiplier * (angles[:, None] - shift)
        factors = offset - np.cos(phases)
        others = amplitude * np.roll(factors, 1, axis=-1) * np.roll(factors, 2, axis=-1)
        columns = [factors.prod(-1, keepdims=True), -others * multiplier * np.sin(phases), others]
        derivatives = np.concatenate(columns, axis=-1).reshape(len(angles), -1)
        return derivatives - derivatives.mean(axis=0)

    fits, deadline = [], time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        multiplier, start = random_potential(rng)
        fit = least_squares(
            residuals, start.ravel(), jacobian, method="lm", args=(multiplier,), max_nfev=60
        )
        fits.append((fit.cost, (multiplier, fit.x.reshape(TERMS, -1))))
    return min(fits, key=lambda fit: fit[0])[1], len(fits)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", type=int, default=20, help="fewer make a shorter run")
    cases = parser.parse_args().cases

    print("case  seconds  jaxdih's error  SciPy's error  restarts")
    times, errors = [], []
    for case in range(cases):
        rng = np.random.default_rng(case)
        truth, angles, others = random_potential(rng), random_angles(rng), random_angles(rng)
        data, expected = energies(angles, *truth), energies(others, *truth)
        ours, seconds = fit_with_jaxdih(angles, data)
        theirs, restarts = fit_with_scipy(angles, data, seconds, rng)
        misses = [
            np.std(energies(others, *fit) - expected) / expected.std() for fit in (ours, theirs)
        ]
        print(f"{case:4}  {seconds:7.1f}  {misses[0]:14.1e}  {misses[1]:13.1e}  {restarts:8}")
        times.append(seconds)
        errors.append(misses)
    ours, theirs = np.sum(np.array(errors) < TOLERANCE, axis=0)
    print(f"jaxdih recovered {ours} of {cases}, in a median of {np.median(times):.1f} s.")
    print(f"SciPy recovered {theirs} of {cases} in the same time.")


if __name__ == "__main__":
    main()
