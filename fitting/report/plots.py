"""The picture of a fit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdih import Potential
from jaxdih.plotting.figures import pyplot

from ..data.batches import Data
from ..data.observations import Observations, observe
from ..least_squares.slopes import energies
from .errors import SetErrors
from .text import type_title

_LABELS = [rf"${name}$ (degrees)" for name in (r"\phi", r"\theta_1", r"\theta_2")]
_ENERGY = "energy above the lowest point"
_SLICES = 3
_POINTS_PER_SLICE = 30
_MOST_TYPES = 10
_MOST_SETS = 12
_MOST_DOTS = 5000


class _Subject(NamedTuple):
    """One data set, and the potential that was fitted to it."""

    potential: Potential
    errors: SetErrors
    data: Observations
    names: Sequence[str | None]

    def labelled(self, quantity: str, per: str = "") -> str:
        unit = self.errors.data.energy_unit
        return f"{quantity} ({unit}{per})" if unit else quantity

    def along(self, line: np.ndarray, type: int, lengths: Any = (1, 1, 1)) -> np.ndarray:
        """Return the energies at (phi, theta1, theta2) in degrees."""
        points = np.column_stack([np.radians(line), np.tile(lengths, (len(line), 1))])
        return energies(self.potential, np.full(len(line), type), points)

    def above_lowest(self) -> tuple[np.ndarray, float]:
        """Return a scan's energies from its lowest, and what puts the potential on that scale."""
        values = self.errors.data.energies
        return values - values.min(), self.errors.offset - values.min()

    def angles(self) -> np.ndarray:
        """Return a scan's angles in degrees, with phi from -180 to 180."""
        angles = np.degrees(self.data.points)
        angles[:, 0] = (angles[:, 0] + 180) % 360 - 180
        return angles


def plot_fit(potential: Potential, sets: Sequence[SetErrors], names: Sequence[str | None]) -> Any:
    """Return a figure of each data set: its curves or slices, and the residuals."""
    subjects = [
        _Subject(potential, one, observe(one.data, one.type)[0], names) for one in sets[:_MOST_SETS]
    ]
    drawers = list(map(_drawer, subjects))
    across = 1 if len(subjects) < 2 else 2 if len(subjects) < 5 else 3
    down, size = math.ceil(len(subjects) / across), np.max([size for _, size in drawers], axis=0)
    figure = pyplot().figure(figsize=size * (across, down), layout="constrained")
    places = figure.subfigures(down, across).flat if len(sets) > 1 else [figure]
    for number, subject in enumerate(subjects):
        title = f"data set {number + 1}" if len(sets) > 1 else potential.style
        places[number].suptitle(f"{title}: rms error {subject.errors.rmse:.3g}")
        with jax.enable_x64():
            drawers[number][0](places[number], subject)
    return figure


def _drawer(subject: _Subject) -> tuple[Any, tuple[float, float]]:
    if subject.data.has_atoms:
        return _plot_frames, (9, 4)
    is_surface = np.ptp(subject.angles()[:, 1:], axis=0).any()
    return (_plot_surface, (9, 6.5)) if is_surface else (_plot_curve, (6.4, 5))


def _plot_curve(figure: Any, subject: _Subject) -> None:
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    angles, (values, shift) = subject.angles(), subject.above_lowest()
    line = _line(angles[0], 0, -180, 180)
    top.plot(line[:, 0], subject.along(line, subject.errors.type) + shift, label="fit")
    top.plot(angles[:, 0], values, "k.", label="data")
    top.set(ylabel=subject.labelled(_ENERGY))
    top.legend()
    _plot_residuals(bottom, angles[:, 0], subject, _LABELS[0])
    bottom.set(xticks=range(-180, 181, 60))


def _plot_surface(figure: Any, subject: _Subject) -> None:
    """Cut along each angle through points of low, middling and high energy."""
    panels, residuals = figure.subplots(2, 2), subject.errors.residuals
    angles, (values, shift) = subject.angles(), subject.above_lowest()
    anchors = angles[np.argsort(values)[(np.linspace(0, 0.9, _SLICES) * len(angles)).astype(int)]]
    for axis, panel in enumerate(panels.flat[:3]):
        others = [other for other in range(3) if other != axis]
        limits = (-180, 180) if axis == 0 else (angles[:, axis].min(), angles[:, axis].max())
        spans, moved = np.ptp(angles[:, others], axis=0) + 1e-9, False
        for anchor in anchors:
            distances = np.linalg.norm((angles - anchor)[:, others] / spans, axis=1)
            near = np.flatnonzero(distances < 1e-6)
            if len(near) < 3:  # scattered data have no points on a slice
                near, moved = np.argsort(distances)[:_POINTS_PER_SLICE], True
            line = _line(anchor, axis, *limits)
            curve = subject.along(line, subject.errors.type) + shift
            (drawn,) = panel.plot(
                line[:, axis], curve, label="{:.0f}°, {:.0f}°".format(*anchor[others])
            )
            heights = np.interp(angles[near, axis], line[:, axis], curve) + residuals[near]
            panel.plot(angles[near, axis], heights, ".", color=drawn.get_color())
        panel.set(xlabel=_LABELS[axis], ylabel=subject.labelled("energy"))
        held = ", ".join(_LABELS[other].split()[0] for other in others)
        panel.legend(title=held, fontsize="small")
        if moved:
            panel.set_title("dots: the slice plus the nearest residuals", fontsize="small")
    _plot_residuals(panels[1, 1], values, subject, subject.labelled(_ENERGY))


def _plot_frames(figure: Any, subject: _Subject) -> None:
    left, right = figure.subplots(1, 2)
    types, coordinates = Data([subject.data]).visited
    for type in np.unique(types)[:_MOST_TYPES]:
        usual = np.median(coordinates[types == type], axis=0)
        line = _line(np.degrees(usual[:3]), 0, -180, 180)
        name = type_title(type, subject.names).replace("$", r"\$")  # or it would be maths
        left.plot(line[:, 0], subject.along(line, type, usual[3:]), label=f"type {name}")
    left.set(xlabel=_LABELS[0], ylabel=subject.labelled("energy at the median bond angles"))
    left.set(xticks=range(-180, 181, 60))
    left.legend()
    kind = subject.data.kinds[0]
    if kind.is_energy:
        values = kind.targets[:, 0] + kind.constant - subject.errors.offset
        _plot_residuals(right, values, subject, subject.labelled("energy: data - offset"))
    else:
        label = subject.labelled("force component", " per length")
        _plot_residuals(right, kind.targets.ravel(), subject, label, " per length")


def _plot_residuals(
    panel: Any, x: np.ndarray, subject: _Subject, label: str, per: str = ""
) -> None:
    shown = slice(None, None, 1 + len(x) // _MOST_DOTS)
    residuals = subject.errors.residuals.ravel()
    panel.axhline(0, color="0.7", linewidth=1)
    panel.plot(x[shown], residuals[shown], "k.", markersize=6 if len(x) < 200 else 2)
    panel.set(xlabel=label, ylabel=subject.labelled("data - fit", per))


def _line(through: np.ndarray, axis: int, start: float, end: float) -> np.ndarray:
    """Return points along one angle, with the other two held; all in degrees."""
    line = np.tile(through, (721, 1))
    line[:, axis] = np.linspace(start, end, len(line))
    return line
