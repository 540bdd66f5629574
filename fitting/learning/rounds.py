"""Simulating, reweighting and repeating, until the model matches the target."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from jaxdih import Potential
from jaxdih.checks.singularities import singular_types
from jaxdih.core.coordinates import Needs
from jaxdih.formats.text.lines import listing
from jaxdih.styles.hybrid import parts_of

from ..sampling.barriers import Flattening, Wells
from ..sampling.distances import Bins, distances
from ..sampling.likelihood import Minimum, RelativeEntropy, molecules_of
from ..sampling.samples import MOST_SAMPLES, Samples, energies_at
from ..sampling.shapes import Family, resolution
from .geometry import compared, geometry_of
from .result import UNKNOWN_DEPTH, Round
from .trajectory import Trajectory

#: With a larger share of nearly straight bond angles, a potential of phi alone wrecks a long run.
STRAIGHT_SHARE = 2e-4

_ATOM_STEPS = 1e8  # in the longest simulation that is chosen unasked
_STEPS = 1e5, 1e6, 3e6  # the least of that length, its most, and its most in LAMMPS
_INDEPENDENT = 3000, 15_000  # the range of what a full simulation should be worth, for each type
_DEPTH_ERROR = 0.04, 0.1  # the range of what it should fix the depths of the wells to, in kT
_CROSSINGS = 12  # and how often each dihedral should cross, so as to forget its start
# A simulation with less than these shows nothing.
_FEW_SAMPLES, _FEW_CROSSINGS, _ROUGH_DEPTH = 500, 3, 0.25
_CHANCE = 2.5  # standard errors by which the depths of two wells may differ
_MOST_SEARCHES = 3
_PATIENCE = 3  # full simulations in a row that bring the model no nearer


def run_lengths(atoms: int, in_lammps: bool) -> tuple[int, int]:
    """Return the steps of the first and of the longest simulation, if the user gave none.

    A single molecule costs LAMMPS little, and is slow to visit its wells, so it starts long.
    """
    longest = float(np.clip(_ATOM_STEPS / atoms, _STEPS[0], _STEPS[1 + in_lammps]))
    first = max(longest, _ATOM_STEPS / atoms * in_lammps) / 40
    return _rounded(min(first, longest / 12)), _rounded(longest)


class Comparison:
    """Measures simulations against the target.

    Attributes:
        independent: How many independent samples of each type the target is worth.
        shares: Those of each type's wells in the target.
        has_wells: Whether each type has more than one.
        crosses: Whether it has, and the target also fixes their depths.
    """

    def __init__(self, target: Trajectory, joint: bool) -> None:
        samples = target.samples
        self.target, self._bins = target, Bins(samples, joint)
        self._histograms = self._bins.histograms(samples)
        self.independent = np.array([histogram.independent for histogram in self._histograms])
        self._wells = [Wells(*each) for each in enumerate(samples.counted())]
        self.shares = tuple(wells.shares(samples) for wells in self._wells)
        self._errors = np.array([shares.depth_errors.max() for shares in self.shares])
        self.has_wells = np.array([len(shares.values) > 1 for shares in self.shares])
        self.crosses = self.has_wells & (self._errors <= UNKNOWN_DEPTH)
        self._geometry = geometry_of(target)

    def note(self) -> str:
        """Say how much the target holds."""
        frames, dihedrals, _ = self.target.samples.angles.shape
        return (
            f"The target's {frames:,} frames of {dihedrals:,} dihedral(s) are worth about "
            f"{listing(f'{_rounded(n):,}' for n in self.independent)} independent samples, by type."
        )

    def round(self, potential: Potential, model: Trajectory, steps: int) -> Round:
        """Return how near the samples of a potential come."""
        samples, types = model.samples, model.types
        histograms = self._bins.histograms(samples)
        distance, noise = distances(self._histograms, histograms)
        shares = tuple(wells.shares(samples) for wells in self._wells)
        errors, agree = [], []
        for wanted, found in zip(self.shares, shares, strict=True):
            gaps = abs(wanted.depths() - found.depths())
            chance = np.hypot(wanted.depth_errors, found.depth_errors)
            # The worst pair among n wells is off by about this much more than a given pair, rms.
            worst = math.sqrt(1 + 2 * math.log(max(len(gaps) / 2, 1)))
            errors.append(worst * np.hypot(gaps, chance).max())
            agree.append(np.all(gaps <= _CHANCE * chance + 1e-9))
        independent = np.array([histogram.independent for histogram in histograms])
        is_rough = [s.depth_errors.max() for s in shares] > np.maximum(self._errors, _ROUGH_DEPTH)
        is_stuck = np.array([s.crossings for s in shares]) < _FEW_CROSSINGS * samples.counts
        is_short = independent < np.minimum(_FEW_SAMPLES, self.independent / 2)
        singular = [
            own
            for part, own in parts_of(potential)
            if part.needs is Needs.PHI and part.style != "zero"
        ]
        is_singular = np.isin(types, np.concatenate([singular_types(potential), *singular]))
        return Round(
            potential=potential,
            steps=steps,
            distances=distance,
            noise=noise,
            matches=(distance <= self._bins.tolerance * noise) & agree,
            independent=independent,
            densities=samples.densities(),
            shares=shares,
            depth_errors=np.array(errors),
            undersampled=is_short | (self.crosses & (is_rough | is_stuck)),
            unstable=is_singular & (samples.nearly_straight() > 5 * STRAIGHT_SHARE),
            geometry=compared(self._geometry, geometry_of(model)),
            flattened=samples.bias is not None,
        )

    def shortfall(self, now: Round, model: Samples) -> float:
        """Return how many times longer a *full* simulation would be.

        That is worth about four times the target, and has a quarter of its error in the wells.
        """
        wanted = np.clip(4 * self.independent, *_INDEPENDENT)
        kept = min(MOST_SAMPLES / model.counts.sum(), 20_000) * model.counts
        wells = [
            max(
                (shares.depth_errors.max() / np.clip(error / 4, *_DEPTH_ERROR)) ** 2,
                _CROSSINGS * count / max(shares.crossings, 1),
            )
            for shares, error, count in zip(now.shares, self._errors, model.counts, strict=True)
        ]
        return max(
            *np.minimum(wanted, kept / 3) / now.independent, *np.compress(self.crosses, wells), 0
        )


@dataclasses.dataclass
class Rounds:
    """The simulations of one model.

    Attributes:
        whole: Gives the potential of all types from that of the learned ones.
        sample: Simulates a potential of all types for so many steps.
        lengths: The steps of the first simulation, and of the longest.
        allow_straight: Whether forces that diverge at straight bond angles are accepted.
    """

    comparison: Comparison
    whole: Callable[[Potential], Potential]
    sample: Callable[[Potential, int], Trajectory]
    kT: float
    lengths: tuple[int, int]
    allow_straight: bool

    def __post_init__(self) -> None:
        target, has_wells = self.comparison.target, self.comparison.has_wells
        self._flattening = Flattening(target.samples, target.types, has_wells, self.kT)

    def check(self, potential: Potential) -> Iterator[Round]:
        """Yield ever longer simulations of a potential of all types, until one is long enough."""
        length, longest = min(4 * self.lengths[0], self.lengths[1]), self.lengths[1]
        while True:
            now, _, needed = self._simulate(potential, length)
            is_enough = not np.any(now.undersampled) and length >= 0.1 * needed
            yield self._judged(now, is_enough)
            if is_enough or length == longest:
                return
            length = min(_rounded(float(np.clip(0.4 * needed, 2 * length, 8 * length))), longest)

    def learn(self, potential: Potential, family: Family, is_refined: bool) -> Iterator[Round]:
        """Yield each simulation's round, and stop when they match or no longer improve.

        The simulations grow as far as is needed. They stay shorter while the steps are cut short
        by the reweighting, since a rough direction will do. A potential `is_refined` if it comes
        from a whole step on a quarter of a full simulation or more.
        """
        (length, longest), improver = self.lengths, Improver(self.comparison, family, self.kT)
        lowest, failures, relaxation, is_given = math.inf, 0, 1.0, is_refined
        while True:
            now, model, needed = self._simulate(self.whole(potential), length)
            is_full = length >= 0.7 * needed
            # A first guess can lie within the noise and still be worse than the data allow.
            yield self._judged(now, is_full and is_refined)
            failures = failures + 1 if is_full and now.distance > 0.9 * lowest else 0
            is_matched = now.matches.all() and not np.any(now.undersampled)
            if (is_matched and is_full and is_refined) or failures >= _PATIENCE:
                return
            if now.distance > 1.3 * lowest and not now.matches.all():
                relaxation = max(relaxation * 0.6, 0.3)  # the molecules are far from independent
            lowest = min(lowest, now.distance)

            # A short simulation would only add its noise to what an earlier run has learned.
            is_given &= not is_full and bool(np.all(now.matches | now.undersampled))
            is_cut_short = False
            if not is_given:
                potential, _, is_cut_short = improver.step(
                    potential, model, now.independent, relaxation
                )
                is_refined = not is_cut_short and length >= 0.25 * needed
            aim = needed * (1.0 if is_refined else 0.1 if is_cut_short else 0.4)
            # Growth in any case shows up a model that only seems well sampled because it is stuck.
            length = min(_rounded(float(np.clip(aim, 1.2 * length, 8 * length))), longest)

    def _simulate(self, potential: Potential, steps: int) -> tuple[Round, Samples, float]:
        """Return a round, its samples, and the steps of a full simulation."""
        lowered = self._flattening.lowered(potential)
        model = self.sample(lowered, steps)
        samples = self._flattening.undone(model.samples, lowered, potential)
        now = self.comparison.round(potential, dataclasses.replace(model, samples=samples), steps)
        self._flattening.reach_further(now.undersampled & self.comparison.crosses)
        return now, samples, min(steps * self.comparison.shortfall(now, samples), self.lengths[1])

    def _judged(self, now: Round, is_final: bool) -> Round:
        now = dataclasses.replace(now, unstable=now.unstable & (not self.allow_straight))
        are_good = now.matches & ~now.undersampled & ~now.unstable
        are_good &= self.comparison.crosses | ~self.comparison.has_wells
        is_same = not any(term.is_other_molecule for term in now.geometry)
        return dataclasses.replace(now, converged=bool(is_final and is_same and are_good.all()))


class Improver:
    """Takes the steps, and searches for other terms where the present ones fall short."""

    def __init__(self, comparison: Comparison, family: Family, kT: float) -> None:
        self._comparison, self._family, self._kT = comparison, family, kT
        self._searches = _MOST_SEARCHES

    def step(
        self, potential: Potential, model: Samples, worth: np.ndarray, relaxation: float
    ) -> Minimum:
        """Improve the learned types, from samples that are `worth` so many independent ones."""
        family, target = self._family, self._comparison.target.samples
        independent = 1 / (1 / self._comparison.independent + 1 / worth)
        kT = np.full(len(independent), self._kT)
        problem = RelativeEntropy(
            target, molecules_of(model), potential, kT, independent, family.joint
        )
        unknowns = family.unknowns(potential)
        best = family.minimise(problem, potential)
        if self._searches and not unknowns.grids:  # a table takes any shape already
            ideal = [potential, family.any_shape(problem)]
            if np.any(self._apart(ideal, best.potential) > 1.5 * resolution(problem)):
                self._searches -= 1
                other = family.minimise(problem, family.nearest(ideal, target, problem))
                if other.entropy < best.entropy:
                    return other
        before, after = unknowns.vector(potential), unknowns.vector(best.potential)
        return best._replace(potential=unknowns.potential(before + relaxation * (after - before)))

    def _apart(self, parts: list[Potential], potential: Potential) -> np.ndarray:
        """Return each type's rms difference in kT from the sum of `parts`, over the target."""
        target = self._comparison.target.samples
        angles = target.angles[:: 1 + len(target.angles) // 500]
        own, *others = (energies_at(each, target.types, angles) for each in (potential, *parts))
        gaps = (own - sum(others)) / self._kT
        return np.array([gaps[:, target.types == t].std() for t in range(len(target.counts))])


def _rounded(steps: float) -> int:
    return int(float(f"{steps:.2g}"))
