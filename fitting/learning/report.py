"""What `learn` found, in words."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdih.formats.text.lines import listing

from ..report.text import columns
from .geometry import Term

if TYPE_CHECKING:
    from .result import LearnResult, Round

#: A target that leaves the depth of a well more uncertain than this, in kT, does not fix it.
UNKNOWN_DEPTH = 1.0

METHODS = {
    "invert": "Boltzmann inversion",
    "forces": "force matching",
    "entropy": "relative entropy",
}
_AFTER_A_CRASH = "\nIf the model blew up, try a shorter time step, or the style table/cut."
_MOST_TERMS = 12
_UNCERTAIN_DEPTH = 0.3  # kT


def text(result: "LearnResult") -> str:
    """Return the whole report."""
    lines = [headline(result), *result.notes]
    if result.rounds:
        lines.append("Distance from the target in kT, with the sampling noise in brackets:")
        lines += (round_line(result, index) for index in range(len(result.rounds)))
    lines += [*_well_lines(result), *_geometry_lines(result.best.geometry if result.best else ())]
    return "\n".join([*lines, verdict(result), *(f"Warning: {w}" for w in result.warnings)])


def headline(result: "LearnResult") -> str:
    """Say what the potential is."""
    at = (
        ""
        if result.kT is None
        else f", at kT = {result.kT:.4g} {result.energy_unit or ''}".rstrip()
    )
    what = f"{result.style} for type(s) {listing(t + 1 for t in result.types)}"
    if result.method == "check":
        return f"Checked the script's {what}{at}."
    if result.method == "invert":
        return (
            f"This is a free energy, and no finished potential: {what} by Boltzmann inversion"
            f"{at}. A model with it counts twice whatever its other terms do to phi."
        )
    return f"Learned {what} by {METHODS[result.method]}{at}."


def round_line(result: "LearnResult", index: int) -> str:
    """Return the report's line for one round, counted from 0."""
    now = result.rounds[index]
    rows = zip(result.types, now.distances, now.noise, strict=True)
    cells = (f"type {t + 1}: {distance:.3f} ({noise:.3f})" for t, distance, noise in rows)
    return f"Round {index + 1}, {now.steps:>9,} steps   " + "   ".join(cells)


def verdict(result: "LearnResult") -> str:
    """Say whether the model matches the target, and if not, why and what to do."""
    if (best := result.best) is None:
        return "Not simulated, so it is not known how well the model matches the target."
    number = result.rounds.index(best) + 1
    if not best.converged:
        kept = ", whose potential is kept" * (result.method != "check")
        reasons = _objections(result, best) or ["The types match, but need more rounds to be sure."]
        return " ".join([f"Not converged in round {number}{kept}.", *reasons])
    verdict = f"Converged: in round {number} every type matches within the sampling noise."
    if error := result.depth_error:
        verdict += f" The depths of the wells have a standard error of {error:.2f} kT."
    return verdict


def warnings(result: "LearnResult") -> list[str]:
    """Return warnings about the rounds."""
    found, best = [], result.best
    if result.stopped is not None:
        is_interrupt = isinstance(result.stopped, KeyboardInterrupt)
        cause = (
            "Interrupted." if is_interrupt else f"{type(result.stopped).__name__}: {result.stopped}"
        )
        found.append(
            f"The rounds ended after {len(result.rounds)}, and the best potential so far is "
            f"kept. {cause}{_AFTER_A_CRASH * (not is_interrupt)}"
        )
    elif best is not None and not best.converged:
        found.append(verdict(result))
    elif unknown := _with_depth_errors(result, UNKNOWN_DEPTH):
        found.append(_unknown_depths(unknown))
    elif uncertain := _with_depth_errors(result, _UNCERTAIN_DEPTH):
        error = max(shares.depth_errors.max() for shares in result.shares)
        found.append(
            f"In the target, type(s) {uncertain} cross their barriers so seldom that the "
            f"depths of the wells are uncertain by {error:.1f} kT; give a longer target, or "
            "more molecules."
        )
    terms = best.geometry if best else ()
    if off := [f"{t.kind} {t.name}" for t in terms if t.mismatch > 1 and not t.is_other_molecule]:
        found.append(
            f"The model's mean of {listing(off)} is more than one standard deviation from the "
            "target's; adjust that in the script, and learn the dihedrals again."
        )
    return found


def _with_depth_errors(result: "LearnResult", least: float) -> str:
    """List the types whose wells the target leaves more uncertain than this."""
    pairs = zip(result.types, result.shares, strict=False)
    return listing(t + 1 for t, shares in pairs if shares.depth_errors.max() > least)


def _objections(result: "LearnResult", now: "Round") -> list[str]:
    def types(marks: Any) -> str:
        return listing(np.array(result.types)[np.broadcast_to(marks, len(result.types))] + 1)

    found = []
    if unknown := _with_depth_errors(result, UNKNOWN_DEPTH):
        found.append(_unknown_depths(unknown))
    for term in sorted(now.geometry, key=lambda term: -term.mismatch):
        if term.is_other_molecule and term.kind == "handedness":
            found.append(
                f"{term.model:.0%} of the model has the wrong handedness {term.name}, against "
                f"{term.target:.1%} of the target; hold it with an improper in the script."
            )
        elif term.is_other_molecule:
            found.append(
                f"The mean of {term.kind} {term.name} is {term.model:.3g} in the model, but "
                f"{term.target:.3g} in the target; check that term, the order of the target's "
                "atoms and its unit of length."
            )
    del found[3:]
    if np.any(now.unstable):
        found.append(
            f"The model's bond angles go straight in type(s) {types(now.unstable)}, where the "
            "forces diverge; use the style table/cut."
        )
    if np.any(now.undersampled):
        found.append(
            f"The simulation of type(s) {types(now.undersampled)} is too short, or crosses its "
            "barriers too seldom, to tell; give more steps (--steps)."
        )
    if not np.all(are_fine := now.matches | now.undersampled):
        remedy = {
            "entropy": "run again to go on, or try a more flexible style",
            "check": "learn them with this script",
        }.get(result.method, "learn by the method entropy")
        found.append(
            f"Type(s) {types(~are_fine)} differ from the target by more than the sampling "
            f"noise; {remedy}."
        )
    return found


def _unknown_depths(types: str) -> str:
    return (
        f"In the target, type(s) {types} never or hardly ever cross between their wells, so it "
        "cannot fix their depths; give a longer target, or one with enhanced sampling."
    )


def _well_lines(result: "LearnResult") -> list[str]:
    def cell(share: float, error: float) -> str:
        size = f"{error:.3f}" if math.isfinite(error) else "?"
        return "" if math.isnan(share) else f"{share:.3f} +- {size}"

    if not (wells := result.wells):
        return []
    rows = [["type", "degrees", "target", "model" * bool(result.best)]]
    for well in wells:
        angle = round(math.degrees(well.angle))
        rows.append([str(well.type + 1), str(angle), cell(*well[2:4]), cell(*well[4:])])
    lines = ["Share of each well, with its standard error:", *columns(rows)]
    crossings = f"Crossings by type: {listing(s.crossings for s in result.shares)} in the target"
    if result.best is not None:
        crossings += f"; {listing(s.crossings for s in result.best.shares)} in the model"
        crossings += ", over lowered barriers" * result.best.flattened
    lines.append(f"{crossings}.")
    pairs = zip(result.types, result.shares, strict=True)
    if single := listing(t + 1 for t, shares in pairs if len(shares.values) == 1):
        lines.append(
            f"In the target, type(s) {single} never cross to a second well, so it cannot fix "
            "the depth of any other."
        )
    return lines


def _geometry_lines(terms: tuple[Term, ...]) -> list[str]:
    """Return the table of the terms that differ most, in their own order."""

    def cell(value: float, width: float | None) -> str:
        return f"{value:.1%} wrong" if width is None else f"{value:#.4g} ({width:#.2g})"

    worst = sorted(terms, key=lambda term: -term.mismatch)[:_MOST_TERMS]
    rows = [
        [f"{t.kind} {t.name}", cell(t.target, t.target_width), cell(t.model, t.model_width)]
        for t in terms
        if t in worst
    ]
    some = f", for the {len(worst)} of {len(terms)} that differ most" * (len(worst) < len(terms))
    title = f"The rest of the shape, with standard deviations in brackets{some}:"
    return [title, *columns([["", "target", "model"], *rows])] if rows else []
