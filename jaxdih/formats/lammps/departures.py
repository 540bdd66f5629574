"""The coefficients for which LAMMPS gives other results than jaxdih.

Labels such as D8 refer to docs/lammps-differences.md.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...curves.tabulation import sample
from ...errors import warn
from ...styles.class2 import Class2
from ...styles.cosine_shift_exp import CosineShiftExp
from ...styles.hybrid import parts_of
from ...styles.lepton import Lepton
from ...styles.potential import Potential
from ...styles.series import Charmm
from ...styles.spherical import Spherical
from ...styles.table import Table, TableCut
from ...styles.wells import Quadratic
from ..text.lines import listing


class _Kind(NamedTuple):
    style: type[Potential]
    affects: Callable[[Any], Any]  # which of the style's types: a truth value, or one for each
    description: str


def _fractional_multiplier(style: Spherical) -> np.ndarray:
    used = np.arange(style.multiplier.shape[1]) < style.terms[:, None]
    return (used & (style.multiplier[..., 0] % 1 != 0)).any(axis=1)


def _jumps_at_zero(style: Potential) -> np.ndarray:
    energies = sample(style, np.array([1e-10, -1e-10, 1, 2, 3, 4, 5]))
    return abs(energies[:, 0] - energies[:, 1]) > 1e-6 * abs(energies).max(axis=1)


def _is_tiny(values: np.ndarray, limit: float) -> np.ndarray:
    return (values != 0) & (abs(values) < limit)


_KINDS = {
    "D1": _Kind(
        Spherical,
        lambda s: True,
        "LAMMPS's virial, and so its pressure tensor, is wrong for spherical except in its trace",
    ),
    "D2": _Kind(
        CosineShiftExp,
        lambda s: _is_tiny(s.a, 0.001),
        "LAMMPS's torque is wrong for 0 < |a| < 0.001; set a to 0 to avoid that",
    ),
    "D3": _Kind(
        CosineShiftExp, lambda s: s.a > 709.78, "LAMMPS overflows for a > 709.78, giving NaN or 0"
    ),
    "D4": _Kind(
        Table,
        lambda s: s.interpolation == "linear",
        "LAMMPS's manual says that a linear table is first resampled with a spline, but LAMMPS "
        "and jaxdih both resample linearly",
    ),
    "D5": _Kind(
        Table,
        lambda s: s.interpolation == "linear" and (s.torques is None or np.isnan(s.torques[:, 0])),
        "LAMMPS's forces for a linear table differ from jaxdih's, which are the slope of the "
        "energy; a spline table avoids that",
    ),
    "D7": _Kind(
        TableCut,
        lambda s: ~np.isin(s.prefactor, (0, 1)),
        "the table/cut prefactor K enters squared, in LAMMPS and in jaxdih, although LAMMPS's "
        "manual shows it once",
    ),
    "D8": _Kind(
        TableCut,
        lambda s: not s.like_lammps and np.maximum(s.angle1, s.angle2) < math.pi - 1e-6,
        "beyond angle2 LAMMPS differs: its table/cut factor turns negative, where jaxdih's is "
        "zero; set angle2 to 180, or use like_lammps",
    ),
    "D12": _Kind(
        Spherical,
        _fractional_multiplier,
        "a spherical multiplier K that is not whole makes the energy jump at phi = 0, in "
        "LAMMPS and in jaxdih",
    ),
    "D15": _Kind(
        Quadratic,
        lambda s: abs(s.phi0) > 2 * math.pi,
        "LAMMPS wraps phi - phi0 only once, which is wrong for |phi0| > 360 degrees",
    ),
    "1-4": _Kind(
        Charmm,
        lambda s: s.weight > 0,
        "the CHARMM weight adds a 1-4 pair energy in LAMMPS; jaxdih leaves it out, as edihed "
        "does, so its forces lack that term",
    ),
    "bb13": _Kind(
        Class2,
        lambda s: _is_tiny(s.bb13, np.nextafter(1e-7, 1)),
        "LAMMPS drops a bb13 term with |N| <= 1e-7, and jaxdih keeps it",
    ),
    "jump": _Kind(
        Lepton,
        _jumps_at_zero,
        "the lepton expression differs between phi = 0 and 2 pi, so the energy jumps there; to "
        "keep a multiplicity whole in a fit, define it in brackets, as in n=(3)",
    ),
}


def departures_of(potential: Potential, *labels: str) -> list[str]:
    """Describe the departures, or the named ones, that follow from the coefficients alone."""
    styles = parts_of(potential)
    styles += [(inner, types[own]) for style, types in styles for inner, own in style.parts()]
    found = []
    for label in labels or _KINDS:
        kind, affected = _KINDS[label], np.zeros(potential.n_types, bool)
        for style, types in styles:
            if isinstance(style, kind.style):
                affected[types] = kind.affects(style)
        if affected.any():
            which = f"type{'s' * int(affected.sum() > 1)} {listing(np.flatnonzero(affected) + 1)}"
            reference = f" ({label})" * label.startswith("D")
            found.append(f"Dihedral {which}: {kind.description}{reference}.")
    return found


def warn_of_departures(potential: Potential, *labels: str) -> None:
    """Warn of those among the named departures that affect `potential`."""
    for departure in departures_of(potential, *labels):
        warn(departure)
