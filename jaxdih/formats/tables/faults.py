"""Checks of a table against itself. Each returns a description of the fault, or None."""

import math

import numpy as np

from ...core.coordinates import TURN
from ...core.interpolation import gaps, grid, interpolate, slopes
from ...errors import InputError, warn
from .rows import TableData, spline_forces

_PER_RADIAN = math.degrees(1)
_UNIT_FAULTS = {
    _PER_RADIAN: "is 57.3 times too large, as if per radian where it should be per degree",
    1 / _PER_RADIAN: "is 57.3 times too small, as if per degree where it should be per radian",
}


def warn_of_faults(table: TableData, *, like_lammps: bool = False) -> None:
    """Warn of the faults that nearly always mean a mistake in the file."""
    radians = None if table.summary else looks_like_radians(table)  # columns have said their unit
    if fault := radians or wide_gap(table):
        warn(f"{table.source}: {fault}")
    if like_lammps and lammps_refuses_forces(table):
        raise InputError(f"{table.source}: {force_fault(table)}")
    if not like_lammps and not radians and (fault := force_fault(table)):
        warn(f"{table.source}: {fault} jaxdih's forces come from the energies.")


def looks_like_radians(table: TableData) -> str | None:
    """Find angles in degrees that cover no more than 2 pi."""
    first, last = table.angle_column[[0, -1]]
    if table.angle_unit != "degrees" or last - first > TURN + 1e-3:
        return None
    return (
        f"the angles run only from {first:g} to {last:g} degrees, so they look like radians; if "
        "they are, add RADIANS to the line with N."
    )


def wide_gap(table: TableData, narrowest: float = math.radians(45)) -> str | None:
    """Find a stretch of the circle that has far fewer rows than the rest."""
    widths = gaps(table.angles)
    row = int(np.argmax(widths))
    ratio = widths[row] / np.median(np.delete(widths, row))
    half_missing = widths[row] > math.pi - 1e-9 and ratio > 1.5
    if not half_missing and (widths[row] < narrowest or ratio < 3.001):
        return None
    start, width = np.degrees([table.angles[row], widths[row]])
    return (
        f"there is a gap of {width:.4g} degrees with no rows, from {start:.4g} to "
        f"{start + width:.4g}. It is bridged by interpolation, as in LAMMPS, and nothing is "
        "mirrored; add rows there."
    )


def seam_jump(table: TableData) -> str | None:
    """Find a step from the last row to the first that is far steeper than the steps beside it."""
    rises = np.roll(table.energies, -1) - table.energies
    steepness = abs(rises) / gaps(table.angles)
    beside = steepness[:-1][[0, -1]].max()
    if steepness[-1] <= 4 * beside or abs(rises[-1]) <= 0.01 * np.ptp(table.energies):
        return None
    return (
        f"the energy jumps by {rises[-1]:.4g} at the seam, from the last row (angle "
        f"{table.angle_column[-1]:g}) to the first ({table.angle_column[0]:g}), which gives a "
        "spike in the force; make the two ends meet."
    )


def coarse_grid(table: TableData, points: int, method: str) -> str | None:
    """Find an Ntable that misses the file's energies by more than 1% of their range."""
    on_grid = interpolate(table.angles, table.energies, grid(points), method)
    errors = abs(interpolate(grid(points), on_grid, table.angles, method) - table.energies)
    row, spread = int(np.argmax(errors)), np.ptp(table.energies)
    if not spread or errors[row] <= 0.01 * spread:
        return None
    return (
        f"Ntable {points} is too coarse for these {len(errors)} rows: at angle "
        f"{table.angle_column[row]:g} the energy is off by {errors[row]:.3g}, "
        f"{errors[row] / spread:.0%} of its range; raise Ntable."
    )


def lammps_refuses_forces(table: TableData) -> bool:
    """Apply LAMMPS's own test of the force column against the energies."""
    if (torques := table.torques) is None:
        return False
    estimates = -slopes(table.angles, table.energies, "linear")
    opposed = np.sign(torques) != np.sign(estimates)
    unlike = (abs(torques) > 2 * abs(estimates)) | (abs(estimates) > 2 * abs(torques))
    disagreeing = np.count_nonzero((torques != 0) & (estimates != 0) & (opposed | unlike))
    return bool(disagreeing > max(len(torques) // 2, 2))


def torque_ratio(phi: np.ndarray, energies: np.ndarray, torques: np.ndarray) -> float:
    """Return the typical ratio of the torques to -dE/dphi; 1 where nothing can be said."""
    order = np.argsort(phi)
    rises, means = np.diff(energies[order]), (torques[order][1:] + torques[order][:-1]) / 2
    # Steps near an extremum say little, and a few steep ones must not decide alone.
    telling = abs(rises) >= max(np.median(abs(rises)), 1e-12 * abs(energies).max(), 1e-150)
    ratios = -(np.diff(phi[order]) * means)[telling] / rises[telling]
    return float(np.median(ratios)) if telling.any() else 1.0


def force_fault(table: TableData) -> str | None:
    """Find a force column that is not -dE/dphi, and name the cause."""
    if (torques := table.torques) is None:
        return None
    refused, strays = lammps_refuses_forces(table), _stray_rows(table, torques)
    if not refused and not strays.any():
        return None
    ratio = torque_ratio(table.angles, table.energies, torques)
    causes = [text for factor, text in _UNIT_FAULTS.items() if 0.7 < abs(ratio) / factor < 1.4]
    if ratio < 0:
        causes.append("has the wrong sign")
    if not torques.any():
        causes = ["is all zeros"]
    elif not causes and (refused or abs(ratio - 1) > 0.05):
        causes = [f"disagrees with the energies, being about {ratio:.2g} times their slope"]
    elif not causes:
        where = table.angle_column[strays]
        causes = [f"disagrees with the energies in {len(where)} row(s), first at {where[0]:g}"]
    return (
        f"the force column {' and '.join(causes)}; it should hold -dE/dphi per "
        f"{table.force_angle_unit[:-1]}. Correct it, or drop it with NOF. LAMMPS "
        + ("refuses this column." if refused else "takes its forces from this column (D6).")
    )


def _stray_rows(table: TableData, torques: np.ndarray) -> np.ndarray:
    """Mark the rows whose torque lies well outside every fair estimate of the slope."""
    ahead = (np.roll(table.energies, -1) - table.energies) / gaps(table.angles)
    fair = np.stack([-ahead, -np.roll(ahead, 1), spline_forces(table, "radians")])
    margin = 0.05 * abs(fair).max() + 1e-9 * abs(table.energies).max()
    return (torques < fair.min(axis=0) - margin) | (torques > fair.max(axis=0) + margin)
