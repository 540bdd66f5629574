"""The picture that `plot` draws."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from ..checks.measures import Measures, measure
from ..core.coordinates import Needs
from ..curves.profiles import profile
from ..formats.lammps.named_files import TableUse
from ..formats.lammps.reader import Reading
from ..styles.class2 import Class2
from ..styles.hybrid import parts_of
from ..styles.potential import Potential
from ..styles.table import TableCut
from ..styles.wells import CosineSquaredRestricted
from .figures import pyplot

_PHI = np.linspace(-180, 180, 1441)
_MAP_PHI, _MAP_THETA = np.linspace(-180, 180, 121), np.linspace(0, 180, 91)
_USUAL_BOND_ANGLE = math.radians(110)
_PANEL_INCHES = (3.6, 2.5)
_PHI_LABEL = r"$\phi$ (degrees)"


class _Subject(NamedTuple):
    """One type: row `row` of `style`, and the geometry at which it is drawn."""

    title: str
    style: Potential
    row: int
    thetas: np.ndarray
    lengths: np.ndarray
    table: TableUse | None

    def energy(self, phi: Any, thetas: Any) -> jax.Array:
        return profile(self.style, phi, *thetas, type=self.row, lengths=self.lengths)


def draw(reading: Reading, types: list[int]) -> Any:
    """Return a figure with a row of panels for each type, in several columns if there are many."""
    measures = measure(reading.system)
    subjects = [_subject(reading, measures, index) for index in types]
    width = 4 if any(s and s.style.needs is not Needs.PHI for s in subjects) else 2
    across = max(1, round(math.sqrt(len(types) / (1.5 * width))))
    down = math.ceil(len(types) / across)
    size = (_PANEL_INCHES[0] * width * across, _PANEL_INCHES[1] * down + 0.3)
    figure, axes = pyplot().subplots(down, width * across, figsize=size, dpi=110, squeeze=False)
    # Margins in inches: matplotlib's automatic layout is slow for a hundred panels.
    figure.subplots_adjust(
        0.95 / size[0], 0.6 / size[1], 1 - 0.5 / size[0], 1 - 0.4 / size[1], 0.48, 0.6
    )
    for panels, index, subject in zip(axes.reshape(-1, width), types, subjects, strict=False):
        if subject is None:
            panels[0].set_title(f"type {index + 1}: none", loc="left", fontsize=10)
            continue
        unit = subject.table and subject.table.data.energy_unit
        _draw_curves(panels[0], panels[1], subject, unit or reading.energy_unit)
        if subject.style.needs is not Needs.PHI:
            _draw_map(panels[2], subject, 0)
            _draw_map(panels[3], subject, 1)
    for panel in axes.flat:
        if not panel.has_data():
            panel.set_axis_off()
    return figure


def _subject(reading: Reading, measures: Measures, index: int) -> _Subject | None:
    parts = parts_of(reading.system.potential)
    style, types = next(((s, types) for s, types in parts if index in types), (None, np.zeros(0)))
    if style is None:
        return None
    row, table = int(np.searchsorted(types, index)), reading.tables.get(index)
    thetas, lengths = np.full(2, _USUAL_BOND_ANGLE), np.ones(3)
    if (own := measures.types == index).any():
        thetas, lengths = (np.median(v[own], axis=0) for v in (measures.thetas, measures.lengths))
    elif isinstance(style, Class2):
        lengths = np.insert(style.ebt_lengths[row], 1, style.mbt_length[row])
    title = f"type {index + 1}: {style.style}"
    if table:
        name = table.data.keyword[:40]
        title = name if reading.kind == "table" else f"{title} {name}"
    elif reading.kind == "model" and (label := reading.system.type_names[index]):
        title = f"type {index + 1}: {label[:40]}"
    title = title.replace("$", r"\$")  # matplotlib would take it as maths
    return _Subject(title, style, row, thetas, lengths, table)


def _draw_curves(energy_panel: Any, torque_panel: Any, subject: _Subject, unit: str | None) -> None:
    phi = np.radians(_PHI)
    energy, slope = map(
        np.asarray, jax.jvp(lambda x: subject.energy(x, subject.thetas), [phi], [np.ones_like(phi)])
    )
    energy_panel.set_title(subject.title, loc="left", fontsize=10)
    if subject.style.needs is not Needs.PHI:
        theta1, theta2 = np.degrees(subject.thetas)
        where = rf"at $\theta_1$ = {theta1:.0f}°, $\theta_2$ = {theta2:.0f}°"
        torque_panel.set_title(where, loc="left", fontsize=10)
    labels = (
        (f"energy ({unit})", f"torque ({unit}/rad)") if unit else ("energy", "torque (per rad)")
    )
    panels = (energy_panel, torque_panel)
    for panel, values, label in zip(panels, (energy, -slope), labels, strict=True):
        if isinstance(subject.style, CosineSquaredRestricted):  # or its poles flatten all else
            values = np.where(abs(np.sin(phi)) > 0.3, values, np.nan)
        panel.plot(_PHI, values, zorder=3)
        panel.set(xlabel=_PHI_LABEL, ylabel=label, xlim=(-180, 180), xticks=range(-180, 181, 90))
        panel.grid(alpha=0.3)
    if subject.table:
        _draw_rows(panels, subject, subject.table)


def _draw_rows(panels: tuple[Any, Any], subject: _Subject, table: TableUse) -> None:
    data, factor = table.data, 1.0
    if isinstance(subject.style, TableCut):  # scale the rows as the cutoff scales the curve
        flat = subject.style.table._with(energies=np.ones_like(subject.style.table.energies))
        cutoff = subject._replace(style=subject.style._with(table=flat))
        factor = float(cutoff.energy(0.0, subject.thetas))
    degrees = (np.degrees(data.angles) + 180) % 360 - 180
    for panel, values in zip(panels, (data.energies, data.torques), strict=True):
        if values is not None:
            label = "file" if factor == 1 else f"file, times {factor:.3g}"
            panel.plot(degrees, factor * values, "o", markersize=3.5, label=label)
            panel.legend(fontsize=8)


def _draw_map(panel: Any, subject: _Subject, which: int) -> None:
    thetas: list[Any] = list(subject.thetas)
    thetas[which] = np.radians(_MAP_THETA)[:, None]
    energy = np.asarray(subject.energy(np.radians(_MAP_PHI), thetas))
    image = panel.imshow(
        energy, origin="lower", extent=(-180, 180, 0, 180), aspect="auto", interpolation="bilinear"
    )
    panel.figure.colorbar(image, ax=panel, pad=0.03)
    fixed = math.degrees(subject.thetas[1 - which])
    panel.set_title(rf"energy at $\theta_{2 - which}$ = {fixed:.0f}°", loc="left", fontsize=10)
    panel.set(xlabel=_PHI_LABEL, xticks=range(-180, 181, 90), yticks=range(0, 181, 45))
    panel.set_ylabel(rf"$\theta_{which + 1}$ (degrees)")
