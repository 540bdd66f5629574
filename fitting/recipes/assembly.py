"""Putting potentials together: the types of two, or one and a curve on top of it."""

import math
from typing import Any

import numpy as np

import jaxdih
from jaxdih import Hybrid, Potential
from jaxdih.core.coordinates import Needs
from jaxdih.styles.hybrid import only_types, parts_of

from .recipe import recipe_for

_TABLE_POINTS = 72, 360  # the fewest for a table with a curve on top, and those for a formula
_SPHERICAL_WAVES = 12


def replaced(old: Potential, types: np.ndarray, new: Potential) -> Potential:
    """Return `old` with the sorted `types` taken from `new`, which holds just those."""
    if len(types) == old.n_types:
        return new
    styles, owners = [new], np.full(old.n_types, -1)
    for part, own in parts_of(old):
        if len(kept := np.flatnonzero(~np.isin(own, types))):
            owners[own[kept]] = len(styles)
            styles.append(only_types(part, kept))
    owners[types] = 0
    return Hybrid(tuple(styles), owners)


def plus_series(potential: Potential, series: np.ndarray, thetas: np.ndarray) -> Potential:
    """Return about E + Re sum of series[n] exp(i n phi), in styles that LAMMPS has.

    A style that no table or sum can stand for, such as `class2`, stays as it is.

    Args:
        potential: E.
        series: Complex amplitudes from n = 0, shape (types, harmonics).
        thetas: Each type's usual bond angles, shape (types, 2).
    """
    parts = parts_of(potential)
    # LAMMPS interpolates all tables in one way.
    tables = (part.interpolation for part, _ in parts if isinstance(part, jaxdih.Table))
    interpolation = next(tables, "spline")

    def plus(part: Any, types: np.ndarray) -> Potential:
        has_pairs = np.any(getattr(part, "weight", 0))  # CHARMM's 1-4 pairs
        if not series[types].any() or has_pairs or recipe_for(part).has_poles:
            return part
        if isinstance(part, jaxdih.Spherical):
            return _spherical_plus(part, series[types, : _SPHERICAL_WAVES + 1], thetas[types])
        if isinstance(part, jaxdih.TableCut):
            inner = series[types] / np.asarray(part.prefactor)[:, None] ** 2
            return part._with(table=_table_plus(part.table, inner, part.table.interpolation))
        return _table_plus(part, series[types], interpolation) if part.needs is Needs.PHI else part

    styles = tuple(plus(*each) for each in parts)
    return Hybrid(styles, potential.style_of_type) if isinstance(potential, Hybrid) else styles[0]


def _table_plus(part: Potential, series: np.ndarray, interpolation: str) -> Potential:
    own = part.energies.shape[1] if isinstance(part, jaxdih.Table) else _TABLE_POINTS[1]
    points = own * math.ceil(_TABLE_POINTS[0] / own)
    waves = np.exp(2j * math.pi * np.outer(range(series.shape[1]), range(points)) / points)
    energies = jaxdih.tabulate(part, points).energies + (series @ waves).real
    return jaxdih.Table(energies, interpolation)


def _spherical_plus(part: jaxdih.Spherical, series: np.ndarray, thetas: np.ndarray) -> Potential:
    """Add terms whose factors vanish at a straight bond angle, and peak at the usual one."""
    n = np.arange(series.shape[1])
    multiplier, shift, offset = (np.full((*series.shape, 3), v) for v in (0.0, math.pi, 1.0))
    bends = np.minimum(math.pi / (math.pi - thetas), 3)
    multiplier[..., 0], multiplier[..., 1:] = n, bends[:, None]
    shift[..., 0], offset[..., 0] = -np.angle(series) / np.maximum(n, 1), 0
    peaks = np.prod(1 - np.cos(bends * (thetas - math.pi)), axis=1, keepdims=True)
    amplitude = -np.where(n == 0, series.real, abs(series)) / peaks
    pairs = zip(
        (amplitude, multiplier, shift, offset),
        (part.amplitude, part.multiplier, part.shift, part.offset),
        strict=True,
    )
    return jaxdih.Spherical(*(np.hstack(pair) for pair in pairs), terms=part.terms + len(n))
