"""The picture of a refit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdih.molecules.driven import quad_name
from jaxdih.plotting.figures import pyplot

from .report import profiles_of

_MAP_PIXELS = 180


def plot_scans(scans: Sequence[Any]) -> Any:
    """Return a figure with a row for each scan."""
    width = 10 if any(len(scan.dihedrals) == 2 for scan in scans) else 6.4
    figure = pyplot().figure(figsize=(width, 3.7 * len(scans)), layout="constrained")
    for scan, row in zip(scans, figure.subfigures(len(scans), squeeze=False).flat, strict=True):
        row.suptitle(scan.name.replace("$", r"\$"))
        profiles = {
            name if error is None else f"{name}: error {error:.2g}": energies
            for name, (energies, error) in profiles_of(scan).items()
        }
        # A clash, which has no weight, would flatten all the rest.
        shown = np.concatenate([energies[scan.weights > 0] for energies in profiles.values()])
        draw = _curves if len(scan.dihedrals) == 1 else _maps
        draw(row, scan, profiles, shown.min(), shown.max())
    return figure


def _curves(row: Any, scan: Any, profiles: dict[str, np.ndarray], low: float, high: float) -> None:
    panel, phi = row.subplots(), np.degrees(scan.angles[:, 0])
    order = np.argsort(phi)[scan.weights[np.argsort(phi)] > 0]
    for (label, energies), style in zip(profiles.items(), ("ko", "C1.--", "C0.-"), strict=False):
        panel.plot(phi[order], energies[order], style, label=label, fillstyle="none")
    if (left_out := scan.weights == 0).any():
        panel.plot(phi[left_out], scan.quantum[left_out], "C3x", label="left out")
        low = max(min(low, scan.quantum.min()), -high)
        high = max(high, min(scan.quantum.max(), 2.5 * high))
        panel.set_ylim(low - 0.05 * high, 1.05 * high)
    panel.set(xticks=range(-180, 181, 60), xlabel=_angle_label(scan, 0), ylabel=_energy_label(scan))
    panel.legend(
        ncols=4, columnspacing=1, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
    )


def _maps(row: Any, scan: Any, profiles: dict[str, np.ndarray], low: float, high: float) -> None:
    """Colour each place by the nearest point, round the circle, as far as the grid's spacing."""
    from scipy.spatial import KDTree

    points = KDTree((scan.angles + math.pi) % (2 * math.pi) * (1 - 1e-12), boxsize=2 * math.pi)
    axis = (np.arange(_MAP_PIXELS) + 0.5) * 2 * math.pi / _MAP_PIXELS
    distances, nearest = points.query(np.stack(np.meshgrid(axis, axis), axis=-1), p=np.inf)
    spacing = np.median(points.query(points.data, 5, p=np.inf)[0][:, -1])
    panels = row.subplots(1, len(profiles), sharey=True)
    for panel, (label, energies) in zip(panels, profiles.items(), strict=True):
        colours = np.where(distances < 0.75 * spacing, energies[nearest], np.nan)
        image = panel.imshow(colours, origin="lower", extent=[-180, 180] * 2, vmin=low, vmax=high)
        ticks = range(-180, 181, 90)
        panel.set(title=label, xticks=ticks, yticks=ticks, xlabel=_angle_label(scan, 0))
    panels[0].set_ylabel(_angle_label(scan, 1))
    row.colorbar(image, ax=panels, label=_energy_label(scan), shrink=0.85)


def _angle_label(scan: Any, index: int) -> str:
    return f"dihedral {quad_name(scan.dihedrals[index])} (degrees)"


def _energy_label(scan: Any) -> str:
    return f"total energy ({scan.energy_unit})"
