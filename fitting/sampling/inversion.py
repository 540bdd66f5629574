"""Boltzmann inversion: from sampled angles to their free energy.

`invert` gives a potential of any style, with no bins. `boltzmann_inversion` gives the histogram's
own free energy, for the user to look at or to fit.
"""

import math

import numpy as np

from jaxdih import InputError, Potential
from jaxdih.core.arrays import host_array, require
from jaxdih.pytree import Numbers

from ..data.sets import Scan, positive_number, require_weights, shaped, whole_number
from .likelihood import RelativeEntropy, Species
from .samples import MOST_BINS, Samples, bin_of
from .shapes import Family


def invert(target: Samples, family: Family, kT: np.ndarray, independent: np.ndarray) -> Potential:
    """Return the potential under which lone dihedrals would most likely give the target.

        density ~ p(theta1) p(theta2) exp(-U / kT)

    The bond angles' own distributions are divided out, as the angle terms already make them.
    """
    count = 8192 if family.joint else 1440
    # Multiples of these numbers fill a square evenly.
    shares = (np.arange(count)[:, None] * [0.7548776662, 0.5698402910] + 0.5) % 1
    phi = np.linspace(-math.pi, math.pi, count, endpoint=False)
    lone = []
    for t in range(len(kT)):
        thetas = map(np.quantile, target.of_type(t).T[1:], shares.T)
        angles = np.column_stack([phi, *thetas])[:, None]
        lone.append(Species(angles, np.array([t]), 1, np.ones(count)))
    problem = RelativeEntropy(target, lone, None, kT, independent, family.joint)
    start = family.nearest([family.any_shape(problem)], target, problem)
    return family.minimise(problem, start).potential


def boltzmann_inversion(
    angles: Numbers, *, kT: float, bins: int = 72, weights: Numbers | None = None
) -> Scan:
    """Turn sampled dihedral angles into a scan of their free energy, ready for `fit`.

        E = -kT ln(count + 1/2)

    Each bin is weighted by the precision of its count. An empty bin thus enters with little
    weight, just above the highest energy that so many samples can show.

    Args:
        angles: Dihedral angles in radians, of any shape, such as `jaxdih.angles(...)[0]`.
        kT: Boltzmann's constant times the temperature, in the unit that the energies should have.
        bins: The number of equal bins round the circle.
        weights: The statistical weight of each sample, with the shape of `angles`.
    """
    from scipy.special import polygamma

    is_triple = isinstance(angles, tuple) and len(angles) == 3 and np.asarray(angles[0]).ndim > 0
    angles, kT = host_array(angles, "angles"), positive_number(kT, "kT")
    _refuse_bond_angles(angles, is_triple)
    if angles.size == 0:
        raise InputError("angles is empty; pass the sampled dihedral angles in radians.")
    require(abs(angles) <= 2 * math.pi + 1e-4, angles, "angles", "use radians, within one turn")
    weights = np.ones_like(angles) if weights is None else shaped(weights, angles.shape, "weights")
    require_weights(weights, "weights")
    bins = whole_number(bins, "bins", least=4, most=MOST_BINS)
    in_samples = weights * weights.sum() / np.sum(weights**2)
    counts = np.bincount(bin_of(angles, bins).ravel(), in_samples.ravel(), bins)
    energies = -kT * np.log(counts + 0.5)
    note = f"Inverted {angles.size} samples in {bins} bins at kT = {kT:g}."
    if empty := np.count_nonzero(counts == 0):
        note += f" {empty} bins are empty, and the true energy there may be much higher."
    return Scan(
        (np.arange(bins) + 0.5) * 2 * math.pi / bins - math.pi,
        energies - energies.min(),
        weights=1 / polygamma(1, counts + 0.5),
        notes=(note,),
    )


def _refuse_bond_angles(angles: np.ndarray, is_triple: bool) -> None:
    """Refuse all three results of `jaxdih.angles`, whether as they came or stacked."""
    for axis in np.flatnonzero(np.array(angles.shape) == 3).tolist():
        phi, *others = np.moveaxis(angles, axis, 0)
        are_bond_angles = np.all((np.array(others) >= 0) & (np.array(others) <= math.pi + 1e-6))
        # A few dihedrals could all be positive by chance, and so could three in one well.
        is_plain = (is_triple and axis == 0) or (phi.size >= 5 and phi.min() < 0)
        if are_bond_angles and is_plain:
            raise InputError(
                f"angles seems to hold phi and both bond angles along axis {axis}, as from "
                "jaxdih.angles; pass only phi, jaxdih.angles(...)[0]. If these really are three "
                "dihedrals, flatten the array."
            )
