"""Potentials as sums of k [1 + cos(n phi - phase)], the form that other programs have built in."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.polynomial.chebyshev import poly2cheb

from ..curves.tabulation import sample
from ..errors import InputError
from ..styles import series
from ..styles.hybrid import parts_of
from ..styles.potential import Potential
from ..styles.prepared import unprepared
from .lammps.syntax import built_in

_HIGHEST_ORDER = 24  # that `found_terms` looks for
_SAMPLES = 7200  # so many that no narrow feature hides between them


def exported_parts(potential: Potential) -> list[tuple[Any, np.ndarray]]:
    """Return each style with finite NumPy float64 coefficients, and the types that it serves."""
    potential = jax.tree.map(_finite, unprepared(potential))
    return [(s, types) for s, types in parts_of(potential) if getattr(s, "style", "") != "zero"]


def _finite(leaf: Any) -> np.ndarray:
    if isinstance(leaf, jax.core.Tracer):
        raise InputError("The potential is being traced; export it outside jit, grad and vmap.")
    if not np.isfinite(leaf).all():
        raise InputError("The coefficients hold NaN or infinity; check the fit that made them.")
    return np.asarray(leaf, np.float64)


def _polynomial(a: np.ndarray) -> tuple[np.ndarray, ...]:
    k = poly2cheb(a)  # cos(n phi) is the Chebyshev polynomial T_n of cos phi
    return _with_constant(k, np.zeros(len(k)))


def _with_constant(k: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the terms of the sum of k[n] cos(n phi - phase[n]), where phase[0] is 0."""
    return np.append((k[0] - k[1:].sum()) / 2, k[1:]), np.arange(len(k)), phase


# k, n and phase for type t of the style s.
_TERMS: dict[type[Potential] | None, Callable[[Any, int], tuple[Any, ...]]] = {
    series.Harmonic: lambda s, t: (s.k[t], s.n[t], 0 if s.sign[t] > 0 else math.pi),
    series.Charmm: lambda s, t: (s.k[t], s.n[t], s.phase[t]),
    series.Charmmfsw: lambda s, t: (s.k[t], s.n[t], s.phase[t]),
    series.Fourier: lambda s, t: tuple(v[t, : s.terms[t]] for v in (s.k, s.n, s.phase)),
    series.Opls: lambda s, t: (s.k[t] / 2, [1, 2, 3, 4], [0, math.pi, 0, math.pi]),
    series.Helix: lambda s, t: ([s.a[t], s.b[t], s.c[t]], [1, 3, 1], [math.pi, 0, -math.pi / 4]),
    series.MultiHarmonic: lambda s, t: _polynomial(s.a[t]),
    series.NHarmonic: lambda s, t: _polynomial(s.a[t, : s.terms[t]]),
}


def periodic_terms(style: Potential) -> list[np.ndarray] | None:
    """Return rows of (k, n, phase) for each type, or None if the style is no cosine series.

    A row with n = 0 is a constant. Rows with k = 0 are left out.
    """
    if (terms := _TERMS.get(built_in(style))) is None:
        return None
    return [_rows(*terms(style, t)) for t in range(style.n_types)]


def found_terms(style: Potential) -> list[np.ndarray | None]:
    """Like `periodic_terms`, from the energies of any style of phi alone; None for other types."""
    angles = np.arange(_SAMPLES) % (2 * math.pi)  # uneven, so no high order passes for a low one
    waves = np.exp(1j * np.outer(angles, np.arange(_HIGHEST_ORDER + 1)))
    basis = np.hstack([waves.real, waves.imag[:, 1:]])
    inverse, found = np.linalg.pinv(basis), list[np.ndarray | None]()
    for energies in sample(style, angles):
        weights, scale = inverse @ energies, abs(energies).max()
        cosines, sines = weights[: waves.shape[1]], np.append(0, weights[waves.shape[1] :])
        k = np.append(cosines[0], np.hypot(cosines, sines)[1:])
        k[abs(k) < 1e-12 * scale] = 0
        phase = np.append(0, np.arctan2(sines, cosines)[1:].round(13))
        # A smooth energy has ever smaller terms without end, where a series stops short.
        stops = not ((k[1:] > 0) & (k[1:] < 1e-7 * scale)).any()
        fits = abs(basis @ weights - energies).max() <= 1e-12 * scale
        rows = _rows(*_with_constant(k, phase))
        found.append(rows[abs(rows[:, 0]) > 1e-12 * scale] if stops and fits else None)
    return found


def _rows(k: Any, n: Any, phase: Any) -> np.ndarray:
    rows = np.column_stack([k, n, phase]).astype(float)
    return rows[rows[:, 0] != 0]
