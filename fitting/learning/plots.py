"""The picture of what `learn` found."""

import math
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

import jaxdih
from jaxdih.plotting.figures import pyplot

from .report import METHODS

if TYPE_CHECKING:
    from .result import LearnResult

_MOST_DRAWN = 12


def plot_types(result: "LearnResult") -> Any:
    """Return a figure with a row for each type: distributions, potential and torque."""
    shown = min(len(result.types), _MOST_DRAWN)
    figure, rows = pyplot().subplots(
        shown, 3, figsize=(11, 0.8 + 2.2 * shown), layout="constrained", squeeze=False
    )
    some = f", the first {shown} of {len(result.types)} types" if shown < len(result.types) else ""
    by = f" by {METHODS[result.method]}" if result.method in METHODS else ", as in the script"
    figure.suptitle(f"{result.style}{by}{some}")
    with jax.enable_x64():
        for row, panels in enumerate(rows):
            _draw(result, row, *panels)
    for panel in rows.flat:
        panel.set(xlim=(-180, 180), xticks=range(-180, 181, 90))
    for panel in rows[-1]:
        panel.set(xlabel=r"$\phi$ (degrees)")
    return figure


def _draw(result: "LearnResult", row: int, left: Any, middle: Any, right: Any) -> None:
    phi, index = np.linspace(-math.pi, math.pi, 721), result.types[row]
    thetas = () if result.bond_angles is None else result.bond_angles[row]
    unit = f" ({result.energy_unit})" if result.energy_unit else ""

    def profile(phi: Any) -> jax.Array:
        return jaxdih.profile(result.potential, phi, *thetas, type=index, lengths=np.ones(3))

    energy, slope = map(np.asarray, jax.jvp(profile, (phi,), (np.ones_like(phi),)))
    energy = energy - energy.min()
    edges = np.linspace(-180, 180, result.densities.shape[1] + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    left.stairs(result.densities[row], edges, fill=True, color="0.8", label="target")
    if result.best is not None:
        if result.best is not result.rounds[0] and result.method == "entropy":
            left.plot(centres, result.rounds[0].densities[row], "C1:", label="round 1")
        left.plot(centres, result.best.densities[row], "C0", label="model")
    elif result.kT is not None:
        alone = np.exp(-energy / result.kT)
        left.plot(np.degrees(phi), alone / alone.mean() / (2 * math.pi), label="exp(-E / kT)")
    left.set(ylabel=f"type {index + 1}: density")
    if row == 0:
        left.legend(fontsize="small")
    middle.plot(np.degrees(phi), energy)
    middle.set(ylabel=f"energy{unit}")
    if len(thetas):
        at = "at bond angles of {:.0f}° and {:.0f}°".format(*np.degrees(thetas))
        middle.set_title(at, fontsize="small")
    right.axhline(0, color="0.7", linewidth=1)
    right.plot(np.degrees(phi), -slope)
    right.set(ylabel=f"torque{unit} per radian")
