"""What `learn` returns, as numbers, as text and as a picture."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxdih
from jaxdih import Potential
from jaxdih.formats.lammps.writer import lammps_commands
from jaxdih.formats.text.lines import listing
from jaxdih.plotting.figures import pyplot

from ..report.text import columns, plain
from ..sampling.barriers import Shares
from .geometry import Term

#: A target that leaves the depth of a well more uncertain than this, in kT, does not fix it.
UNKNOWN_DEPTH = 1.0

_METHODS = {
    "invert": "Boltzmann inversion",
    "forces": "force matching",
    "entropy": "relative entropy",
}
_AFTER_A_CRASH = "\nIf the model blew up, try a shorter time step, or the style table/cut."
_MOST_DRAWN = _MOST_TERMS = 12
_UNCERTAIN_DEPTH = 0.3  # kT


class Well(NamedTuple):
    """The share of a type's dihedrals in the well at an angle, in radians, with standard errors.

    An error is infinite where there are no crossings to go by. The model's numbers are NaN if it
    was not simulated.
    """

    type: int
    angle: float
    target: float
    target_error: float
    model: float
    model_error: float


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Round:
    """One simulation, against the target. Each array has a row for each learned type.

    Attributes:
        potential: What was simulated.
        steps: For how long.
        distances: Between the two distributions: about their free energies' rms difference in kT.
        noise: The distances that sampling alone would give.
        matches: Whether the distance and the shares of the wells agree within chance.
        independent: How many independent samples the simulation is worth.
        densities: Of phi, per radian, in equal bins from -pi to pi.
        shares: Those of the target's wells in the simulation.
        depth_errors: The rms error in kT to expect of the worst difference between two wells.
            It joins the target's error, the simulation's, and the gap that is left between them.
        undersampled: Whether the simulation is too short, or crosses too seldom, to show anything.
        unstable: Whether bond angles go straight, where the potential's forces diverge.
        geometry: The bonds, the angles and the handedness.
        flattened: Whether barriers were lowered for the simulation. The numbers undo that.
        converged: Whether all types match, in a simulation that is long enough to tell.
    """

    potential: Potential
    steps: int
    distances: np.ndarray
    noise: np.ndarray
    matches: np.ndarray
    independent: np.ndarray
    densities: np.ndarray
    shares: tuple[Shares, ...] = ()
    depth_errors: np.ndarray | float = 0.0
    undersampled: np.ndarray | bool = False
    unstable: np.ndarray | bool = False
    geometry: tuple[Term, ...] = ()
    flattened: bool = False
    converged: bool = False

    @property
    def distance(self) -> float:
        """The root mean square of the distances."""
        return math.sqrt(np.mean(self.distances**2))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearnResult:
    """A learned potential. `print` gives the report, and `plot` the picture.

    Attributes:
        potential: Every type of the system, with those that were not learned as they were.
        style: The style of the learned types.
        method: "invert", "forces" or "entropy"; or "check" if nothing was learned.
        types: The learned types, counted from 0.
        kT: In the potential's energy unit; None if forces were matched without a temperature.
        rounds: The simulations, in order.
        stopped: The interrupt or the error that cut the rounds short, if one did.
        densities: The target's, as in a `Round`.
        shares: Those of each type's wells in the target.
        bond_angles: The target's median theta1 and theta2 for each type, if the style has them.
        energy_unit: That of the potential, if it is known.
        notes: What was read and done.
        warnings: What is doubtful.
    """

    potential: Potential
    style: str
    method: str
    types: tuple[int, ...]
    kT: float | None
    rounds: tuple[Round, ...] = ()
    stopped: BaseException | None = None
    densities: np.ndarray
    shares: tuple[Shares, ...] = ()
    bond_angles: np.ndarray | None
    energy_unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def best(self) -> Round | None:
        """The round of `potential`: the one that converged, or else the nearest to the target."""
        if self.method != "entropy":  # all rounds have one potential, and the last is the longest
            return self.rounds[-1] if self.rounds else None
        return min(self.rounds, key=_rank, default=None)

    @property
    def converged(self) -> bool | None:
        """Whether a simulation of `potential` matches the target; None if there was none."""
        return None if self.best is None else self.best.converged

    @property
    def wells(self) -> list[Well]:
        """The share of each well in the target and in the model."""
        rows = []
        for row, target in enumerate(self.shares):
            model = (
                self.best.shares[row][1:3]
                if self.best
                else np.full((2, len(target.values)), np.nan)
            )
            numbers = sorted(np.transpose([*target[:3], *model]).tolist())
            rows += [Well(self.types[row], *each) for each in numbers]
        return rows

    @property
    def depth_error(self) -> float | None:
        """The standard error in kT of the worst pair of wells; None if not simulated."""
        return None if self.best is None else float(np.max(self.best.depth_errors))

    @property
    def commands(self) -> str:
        """The `dihedral_style` and `dihedral_coeff` lines. `jaxdih.write_lammps` saves tables."""
        return lammps_commands(self.potential)

    def with_rounds(self, rounds: tuple[Round, ...]) -> "LearnResult":
        """Return the result after these rounds, with the best one's potential."""
        best = dataclasses.replace(self, rounds=rounds).best
        return dataclasses.replace(self, rounds=rounds, potential=(best or self).potential)

    def doubts(self) -> list[str]:
        """Return warnings about the rounds."""
        found, best = [], self.best
        if self.stopped is not None:
            is_interrupt = isinstance(self.stopped, KeyboardInterrupt)
            cause = (
                "Interrupted." if is_interrupt else f"{type(self.stopped).__name__}: {self.stopped}"
            )
            found.append(
                f"The rounds ended after {len(self.rounds)}, and the best potential so far is "
                f"kept. {cause}{_AFTER_A_CRASH * (not is_interrupt)}"
            )
        elif best is not None and not best.converged:
            found.append(self.verdict())
        elif unknown := self._with_depth_errors(UNKNOWN_DEPTH):
            found.append(_unknown_depths(unknown))
        elif uncertain := self._with_depth_errors(_UNCERTAIN_DEPTH):
            error = max(shares.depth_errors.max() for shares in self.shares)
            found.append(
                f"In the target, type(s) {uncertain} cross their barriers so seldom that the "
                f"depths of the wells are uncertain by {error:.1f} kT; give a longer target, or "
                "more molecules."
            )
        terms = best.geometry if best else ()
        if off := [
            f"{t.kind} {t.name}" for t in terms if t.mismatch > 1 and not t.is_other_molecule
        ]:
            found.append(
                f"The model's mean of {listing(off)} is more than one standard deviation from the "
                "target's; adjust that in the script, and learn the dihedrals again."
            )
        return found

    def round_line(self, index: int) -> str:
        """Return the report's line for one round, counted from 0."""
        now = self.rounds[index]
        rows = zip(self.types, now.distances, now.noise, strict=True)
        cells = (f"type {t + 1}: {distance:.3f} ({noise:.3f})" for t, distance, noise in rows)
        return f"Round {index + 1}, {now.steps:>9,} steps   " + "   ".join(cells)

    def headline(self) -> str:
        """Say what the potential is."""
        at = "" if self.kT is None else f", at kT = {self.kT:.4g} {self.energy_unit or ''}".rstrip()
        what = f"{self.style} for type(s) {listing(t + 1 for t in self.types)}"
        if self.method == "check":
            return f"Checked the script's {what}{at}."
        if self.method == "invert":
            return (
                f"This is a free energy, and no finished potential: {what} by Boltzmann inversion"
                f"{at}. A model with it counts twice whatever its other terms do to phi."
            )
        return f"Learned {what} by {_METHODS[self.method]}{at}."

    def verdict(self) -> str:
        """Say whether the model matches the target, and if not, why and what to do."""
        if (best := self.best) is None:
            return "Not simulated, so it is not known how well the model matches the target."
        number = self.rounds.index(best) + 1
        if not best.converged:
            kept = ", whose potential is kept" * (self.method != "check")
            reasons = self._objections(best) or [
                "The types match, but need more rounds to be sure."
            ]
            return " ".join([f"Not converged in round {number}{kept}.", *reasons])
        verdict = f"Converged: in round {number} every type matches within the sampling noise."
        if error := self.depth_error:
            verdict += f" The depths of the wells have a standard error of {error:.2f} kT."
        return verdict

    def summary(self) -> dict[str, Any]:
        """Return the report's numbers for JSON, with types from 1 and angles in degrees."""
        names, best = "style method kT converged depth_error notes warnings", self.best
        wells = [w._replace(type=w.type + 1, angle=math.degrees(w.angle)) for w in self.wells]
        rounds = [
            {"steps": r.steps, "distances": r.distances, "noise": r.noise} for r in self.rounds
        ]
        more = {
            "verdict": self.verdict(),
            "types": [index + 1 for index in self.types],
            "rounds": rounds,
            "best_round": best and self.rounds.index(best) + 1,
            "wells": [well._asdict() for well in wells],
            "geometry": [term._asdict() for term in best.geometry] if best else [],
        }
        return plain({name: getattr(self, name) for name in names.split()} | more)

    def __str__(self) -> str:
        lines = [self.headline(), *self.notes]
        if self.rounds:
            lines.append("Distance from the target in kT, with the sampling noise in brackets:")
            lines += map(self.round_line, range(len(self.rounds)))
        lines += [*self._well_lines(), *_geometry_lines(self.best.geometry if self.best else ())]
        return "\n".join([*lines, self.verdict(), *(f"Warning: {w}" for w in self.warnings)])

    def _with_depth_errors(self, least: float) -> str:
        """List the types whose wells the target leaves more uncertain than this."""
        pairs = zip(self.types, self.shares, strict=False)
        return listing(t + 1 for t, shares in pairs if shares.depth_errors.max() > least)

    def _objections(self, now: Round) -> list[str]:
        def types(marks: Any) -> str:
            return listing(np.array(self.types)[np.broadcast_to(marks, len(self.types))] + 1)

        found = []
        if unknown := self._with_depth_errors(UNKNOWN_DEPTH):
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
            }.get(self.method, "learn by the method entropy")
            found.append(
                f"Type(s) {types(~are_fine)} differ from the target by more than the sampling "
                f"noise; {remedy}."
            )
        return found

    def _well_lines(self) -> list[str]:
        def cell(share: float, error: float) -> str:
            size = f"{error:.3f}" if math.isfinite(error) else "?"
            return "" if math.isnan(share) else f"{share:.3f} +- {size}"

        if not (wells := self.wells):
            return []
        rows = [["type", "degrees", "target", "model" * bool(self.best)]]
        for well in wells:
            angle = round(math.degrees(well.angle))
            rows.append([str(well.type + 1), str(angle), cell(*well[2:4]), cell(*well[4:])])
        lines = ["Share of each well, with its standard error:", *columns(rows)]
        crossings = f"Crossings by type: {listing(s.crossings for s in self.shares)} in the target"
        if self.best is not None:
            crossings += f"; {listing(s.crossings for s in self.best.shares)} in the model"
            crossings += ", over lowered barriers" * self.best.flattened
        lines.append(f"{crossings}.")
        pairs = zip(self.types, self.shares, strict=True)
        if single := listing(t + 1 for t, shares in pairs if len(shares.values) == 1):
            lines.append(
                f"In the target, type(s) {single} never cross to a second well, so it cannot fix "
                "the depth of any other."
            )
        return lines

    def __repr__(self) -> str:
        return f"<LearnResult: {self.style} by {self.method}, converged={self.converged}>"

    def plot(self) -> Any:
        """Return a figure with a row for each type: distributions, potential and torque."""
        shown = min(len(self.types), _MOST_DRAWN)
        figure, rows = pyplot().subplots(
            shown, 3, figsize=(11, 0.8 + 2.2 * shown), layout="constrained", squeeze=False
        )
        some = f", the first {shown} of {len(self.types)} types" if shown < len(self.types) else ""
        by = f" by {_METHODS[self.method]}" if self.method in _METHODS else ", as in the script"
        figure.suptitle(f"{self.style}{by}{some}")
        with jax.enable_x64():
            for row, panels in enumerate(rows):
                self._draw(row, *panels)
        for panel in rows.flat:
            panel.set(xlim=(-180, 180), xticks=range(-180, 181, 90))
        for panel in rows[-1]:
            panel.set(xlabel=r"$\phi$ (degrees)")
        return figure

    def _draw(self, row: int, left: Any, middle: Any, right: Any) -> None:
        phi, index = np.linspace(-math.pi, math.pi, 721), self.types[row]
        thetas = () if self.bond_angles is None else self.bond_angles[row]
        unit = f" ({self.energy_unit})" if self.energy_unit else ""

        def profile(phi: Any) -> jax.Array:
            return jaxdih.profile(self.potential, phi, *thetas, type=index, lengths=np.ones(3))

        energy, slope = map(np.asarray, jax.jvp(profile, (phi,), (np.ones_like(phi),)))
        energy = energy - energy.min()
        edges = np.linspace(-180, 180, self.densities.shape[1] + 1)
        centres = (edges[1:] + edges[:-1]) / 2
        left.stairs(self.densities[row], edges, fill=True, color="0.8", label="target")
        if self.best is not None:
            if self.best is not self.rounds[0] and self.method == "entropy":
                left.plot(centres, self.rounds[0].densities[row], "C1:", label="round 1")
            left.plot(centres, self.best.densities[row], "C0", label="model")
        elif self.kT is not None:
            alone = np.exp(-energy / self.kT)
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


def _rank(now: Round) -> tuple[bool, bool, float]:
    wells = np.minimum(now.depth_errors, 10) ** 2
    return not now.converged, bool(np.any(now.undersampled)), np.mean(now.distances**2 + wells)


def _unknown_depths(types: str) -> str:
    return (
        f"In the target, type(s) {types} never or hardly ever cross between their wells, so it "
        "cannot fix their depths; give a longer target, or one with enhanced sampling."
    )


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
