"""What `learn` returns."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxdih import Potential
from jaxdih.formats.lammps.writer import lammps_commands

from ..report.text import plain
from ..sampling.barriers import Shares
from . import plots, report
from .geometry import Term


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
        return report.warnings(self)

    def round_line(self, index: int) -> str:
        """Return the report's line for one round, counted from 0."""
        return report.round_line(self, index)

    def headline(self) -> str:
        """Say what the potential is."""
        return report.headline(self)

    def verdict(self) -> str:
        """Say whether the model matches the target, and if not, why and what to do."""
        return report.verdict(self)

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
        return report.text(self)

    def __repr__(self) -> str:
        return f"<LearnResult: {self.style} by {self.method}, converged={self.converged}>"

    def plot(self) -> Any:
        """Return a figure with a row for each type: distributions, potential and torque."""
        return plots.plot_types(self)


def _rank(now: Round) -> tuple[bool, bool, float]:
    wells = np.minimum(now.depth_errors, 10) ** 2
    return not now.converged, bool(np.any(now.undersampled)), np.mean(now.distances**2 + wells)
