"""Why a fit misses its data, with the advice that applies to that cause."""

import math

import numpy as np

from jaxdih import InputError
from jaxdih.core.coordinates import Needs
from jaxdih.core.units import ENERGY_UNITS

from ..data.observations import Kind, Observations, rms
from ..least_squares.objective import Objective
from ..options import Options

#: An rms error beyond this share of the data's spread is poor.
POOR = 0.2
_COMMON_UNITS = ("kcal/mol", "kJ/mol", "eV", "hartree")
_NEARLY_EXACT = 0.01


def misfits(
    objective: Objective, errors: list[list[np.ndarray]], options: Options, advice: list[str]
) -> tuple[list[str], list[str]]:
    """Return the warnings and the milder notes, or refuse data that contradict themselves.

    `advice` names whatever held the fit back.
    """
    sets, warnings, notes = objective.data.sets, list[str](), list[str]()
    for number, (one, own) in enumerate(zip(sets, errors, strict=True), 1):
        place = f"Data set {number}: " * (len(sets) > 1)
        for kind, values in zip(one.kinds, one.centred(own), strict=True):
            share = rms(values, one.weights) / kind.spread if kind.spread else 0
            if share <= _NEARLY_EXACT or not one.weights.any():
                continue
            if fault := _unit_mismatch(kind) or _wrong_sign(one, kind, values, share):
                raise InputError(place + fault)
            if share <= POOR:
                continue
            size = f"is {share:.0%} of the data's spread"
            if kind.is_energy:
                remedy = _remedy(objective, options, one, values[:, 0], advice)
                warnings.append(f"{place}The fit is poor: its rms error {size}; {remedy}.")
            else:
                text, is_fault = _about_forces(one, kind, values, share)
                start = f"{place}The rms {kind.name} error {size}"
                (warnings if is_fault else notes).append(start + text)
    return warnings, notes


def _remedy(
    objective: Objective, options: Options, one: Observations, errors: np.ndarray, first: list[str]
) -> str:
    if not one.has_atoms and (scatter := _scatter_at_equal_angles(one, errors)):
        return (
            f"points at the same angles differ by up to {scatter:.3g}, which no style can follow; "
            "check that they belong to one converged scan"
        )
    advice = [_check_forces(kind) for kind in one.kinds[1:]]
    if one.has_atoms and one.kinds[0].baseline is None:
        advice.append("pass the rest of the force field as baseline_energies, if the data hold it")
    advice += first
    if not one.has_atoms and one.known > Needs.PHI and not options.recipe.is_joint:
        advice.append("try spherical, which follows the bond angles too")
    elif objective.unknowns.grids:
        advice.append("use less smoothing, unless the data are that noisy")
    elif options.terms is not None:
        advice.append("try more terms")
    elif options.start is None and options.recipe.terms:
        advice.append("check the data for noise or jumps, since more terms did not help")
    else:
        advice.append("try a freer style, such as fourier or table")
    energies = one.kinds[0].targets[one.weights > 0, 0]
    if np.ptp(energies) > 5 * (np.median(energies) - energies.min()):
        advice.append("leave out clashes, with a maximum energy or with weights")
    return ", or ".join(advice)


def _thinned(values: np.ndarray) -> np.ndarray:
    """Return the numbers of enough points to tell a trend, as one vector."""
    return values[:: 1 + values.size // 100_000].ravel()


def _check_forces(kind: Kind) -> str:
    return f"check that the {kind.name}s are not gradients, and that their unit suits the energies"


def _wrong_sign(one: Observations, kind: Kind, errors: np.ndarray, share: float) -> str | None:
    """Find forces that run against the fitted ones, or against their baseline."""
    if kind.is_energy or share <= POOR:
        return None
    errors, targets = _thinned(errors), _thinned(kind.targets)
    fitted = targets - errors
    against = -np.vdot(fitted, targets) > 0.8 * np.linalg.norm(fitted) * np.linalg.norm(targets)
    if against and len(one.kinds) > 1:
        return f"The {kind.name}s run against the slope of the energies; {_check_forces(kind)}."
    baseline = np.zeros_like(errors) if kind.baseline is None else _thinned(kind.baseline)
    forces = targets + baseline
    if -np.vdot(forces, baseline) > 0.5 * np.linalg.norm(forces) * np.linalg.norm(baseline):
        return f"The forces run against their baseline; {_check_forces(kind)}."
    return None


def _scatter_at_equal_angles(one: Observations, errors: np.ndarray) -> float:
    """Return the largest difference between repeated points, if it is what the fit misses by."""
    places = np.round(np.exp(1j * one.points[one.weights > 0]), 5) + 0
    _, group = np.unique(np.column_stack([places.real, places.imag]), axis=0, return_inverse=True)
    high, low = np.full((2, group.max() + 1), np.nan)
    np.fmax.at(high, group.ravel(), errors[one.weights > 0])
    np.fmin.at(low, group.ravel(), errors[one.weights > 0])
    largest = float((high - low).max())
    return largest if largest > abs(errors[one.weights > 0]).max() else 0.0


def _about_forces(
    one: Observations, kind: Kind, errors: np.ndarray, share: float
) -> tuple[str, bool]:
    """Return the rest of a sentence on a large error, and whether it names a fault."""
    if share > 1.05:
        return f", which is worse than no potential; {_check_forces(kind)}.", True
    if kind.baseline is not None and np.ptp(kind.baseline):
        baseline = _thinned(kind.baseline)
        if np.vdot(_thinned(errors), baseline) < -0.8 * np.vdot(baseline, baseline):
            return ", and the forces do not hold their baseline; check it, or leave it out.", True
    if kind.baseline is not None or not one.has_atoms:
        return (
            ". That does no harm if it is noise, which the standard errors allow for. If not, try "
            "a freer style."
        ), False
    # Forces between the atoms sum to zero in each frame, and noise does not.
    errors = errors[one.weights > 0].reshape(np.count_nonzero(one.weights), -1, 3)
    noise_share = np.sum(errors.sum(axis=1) ** 2) / np.einsum("fai,fai", errors, errors)
    is_noise = share < 0.9 and noise_share > max(0.8 - 2 / math.sqrt(len(errors)), 0.05)
    if is_noise:
        return ", and looks like noise rather than a missing baseline.", False
    return (
        ", and there is no baseline. If the forces hold more than the dihedrals, pass the rest of "
        "the force field as baseline_forces."
    ), True


def _unit_mismatch(kind: Kind) -> str | None:
    """Find data that follow their baseline, but on the scale of another unit."""
    if kind.baseline is None:
        return None
    baseline = _thinned(kind.baseline)
    values = _thinned(kind.targets) + baseline
    if not (np.ptp(values) and np.ptp(baseline)):
        return None
    ratio, follows = values.std() / baseline.std(), np.corrcoef(values, baseline)[0, 1] > 0.9
    pairs = [(a, b) for a in _COMMON_UNITS for b in _COMMON_UNITS if a != b]
    misses = [abs(math.log(ratio * ENERGY_UNITS[a] / ENERGY_UNITS[b])) for a, b in pairs]
    if not ((follows and min(misses) < math.log(1.5)) or ratio < 0.1 or 200 < ratio < 1e4):
        return None
    name = "energies" if kind.is_energy else "forces"
    return (
        f"The {name} vary {ratio:.3g} times as much as their baseline, as if the two were in "
        "different units, such as {} and {}; convert them to the force field's unit. If they are "
        "in one unit, pass their difference and no baseline."
    ).format(*pairs[np.argmin(misses)])
