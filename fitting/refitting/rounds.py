"""The alternation of relaxing in the engine and fitting on the relaxed geometries.

Energies here are in kcal/mol.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxdih.forcefields.protocol import ForceField, Relaxed

from ..progress import Progress
from .coverage import fixed_by_scans
from .model import TURN, Model
from .targets import Target

_MOST_ROUNDS = 5
# What a force field cannot follow is not noise, so this is not estimated from the residuals.
_DATA_ERROR = 0.3
_POINTS = 24  # the most that a driven angle counts as, since a finer grid repeats the same errors
_UNSCANNED_WEIGHT = 0.1  # of the old curve where no scan reaches, against a point of a scan
# Changes that cancel about a driven bond can add up about another, such as a methyl group's. So the
# total about the other bonds has a prior too, this many times narrower than that of one type.
_BOND_PRIOR = 2.0
_RIDGE = 0.02  # settles coefficients that leave the curve alone, such as the width of a flat well
_NEGLIGIBLE = 0.005  # as a change of an error
#: An error for which no style is changed.
GOOD_ENOUGH = 0.1


class Freedom(Protocol):
    """The torsions that a refit may change, as a function of a vector x.

    Attributes:
        size: The length of x.
        quads: Each model's dihedrals that change, shape (dihedrals, 4).
        shares: One over the number of dihedrals that change alike, for each of them.
        choices: Which parts of x may differ from 0, with the fewest first.
    """

    size: int
    quads: dict[Model, np.ndarray]
    shares: dict[Model, np.ndarray]
    choices: list[np.ndarray]

    def changes(
        self, model: Model, x: np.ndarray, positions: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """Return the change of each dihedral's energy, followed by its slopes in x.

        Each of the `turns` is added to every phi of one frame, or of the only one. The shape is
        (turns, dihedrals, 1 + size).
        """
        ...

    def keeps_style(self, choice: np.ndarray) -> bool:
        """Tell whether the model's own styles can hold one of the `choices`."""
        ...

    def applied(self, model: Model, x: np.ndarray) -> ForceField:
        """Return a model with the changes."""
        ...


class Trial(NamedTuple):
    """A choice of x, its force fields, and what their engines make of each scan.

    If a much closer fit had to be given up, `given_up` has the profiles of the step that failed.
    """

    x: np.ndarray
    force_fields: Mapping[Model, ForceField]
    profiles: Sequence[Relaxed]
    given_up: Sequence[Relaxed] = ()


def best_trial(
    freedom: Freedom, targets: Sequence[Target], start: Trial, width: float, progress: Progress
) -> Trial:
    """Return the best trial that leaves no scan worse than at the `start`, or else that itself."""
    best, step = _Problem(freedom, targets, start, width), 1.0
    limits, failed = best.errors(start.x), start.given_up
    for done in range(_MOST_ROUNDS):
        progress("refitting", done + 1, _MOST_ROUNDS + 1)
        x = best.trial.x + step * (best.solution(limits) - best.trial.x)
        if done and _rms(best.errors(x)) > _rms(best.errors(best.trial.x)) - _NEGLIGIBLE / 2:
            break
        force_fields = {model: freedom.applied(model, x) for model in start.force_fields}
        trial = Trial(x, force_fields, [t.profile(force_fields[t.model]) for t in targets])
        found = _Problem(freedom, targets, trial, width)
        # A step can fail where it lets a point slip into another conformation.
        is_better = found.cost(x) < best.cost(best.trial.x)
        is_better &= bool((found.errors(x) <= limits + _NEGLIGIBLE / 5).all())
        best, step = (found, 1.0) if is_better else (best, step / 2)
        failed = failed if is_better else trial.profiles
    error = _rms(best.errors(best.trial.x))
    if _rms(limits) - error <= min(_NEGLIGIBLE, 0.2 * _rms(limits)) + _NEGLIGIBLE / 5:
        return start
    if failed and error > _rms(best.errors(best.solution(limits))) + GOOD_ENOUGH:
        return best.trial._replace(given_up=failed)
    return best.trial


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))


class _Problem:
    """The fit on a trial's geometries. They are minima, so their shift would change no energy.

    Each array of residuals has a last axis of the value and its slopes in x.
    """

    def __init__(self, freedom: Freedom, targets: Sequence[Target], trial: Trial, width: float):
        self._freedom, self._targets, self.trial, self._width = freedom, targets, trial, width
        self._importance = np.ones(len(targets))
        self._at = functools.lru_cache(4)(lambda key: self._evaluate(np.frombuffer(key)))
        self._unscanned = {
            (target, bond): ~fixed_by_scans(target, bond, targets)
            for target in targets
            for bond in target.bonds
        }
        torsions = self._at(trial.x.tobytes())[0]
        self._rests = [
            p.energies - own[:, 0] for p, own in zip(trial.profiles, torsions, strict=True)
        ]

    def solution(self, limits: np.ndarray) -> np.ndarray:
        """Return the best x with no more terms than it needs, and with errors within `limits`."""
        for _ in range(6):
            solutions = [self._solve(choice) for choice in self._freedom.choices]
            errors = [_rms(self.errors(x)) for x in solutions]
            needed = next(i for i, e in enumerate(errors) if e <= 1.05 * min(errors) + _NEGLIGIBLE)
            good = (i for i in range(needed, -1, -1) if i == needed or errors[i] <= GOOD_ENOUGH)
            choice = next(
                (i for i in good if self._freedom.keeps_style(self._freedom.choices[i])), needed
            )
            if not (worse := self.errors(solutions[choice]) > limits).any():
                break
            self._importance[worse] *= 2
        self._importance[:] = 1
        return solutions[choice]

    def errors(self, x: np.ndarray) -> np.ndarray:
        """Return each scan's error."""
        parts = zip(self._targets, self._rests, self._at(x.tobytes())[0], strict=True)
        return np.array([target.error(rest + own[:, 0]) for target, rest, own in parts])

    def cost(self, x: np.ndarray) -> float:
        """Return what a solution minimises."""
        return float(np.sum(self._residuals(x)[:, 0] ** 2))

    def _solve(self, choice: np.ndarray) -> np.ndarray:
        from scipy.optimize import least_squares

        spread = np.eye(len(choice))[:, choice]
        return (
            spread
            @ least_squares(
                lambda free: self._residuals(spread @ free)[:, 0],
                np.zeros(choice.sum()),
                lambda free: self._residuals(spread @ free)[:, 1:] @ spread,
                method="lm",
                ftol=1e-6,
                max_nfev=50,
            ).x
        )

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        torsions, prior = self._at(x.tobytes())
        parts = [prior]
        for index, (target, own) in enumerate(zip(self._targets, torsions, strict=True)):
            misses = np.column_stack([own[:, 0] + self._rests[index] - target.energies, own[:, 1:]])
            weights = target.weights * min(1, _POINTS * len(target.driven) / target.weights.sum())
            misses -= np.average(misses, axis=0, weights=weights)
            parts.append(self._importance[index] * np.sqrt(weights)[:, None] * misses / _DATA_ERROR)
        return np.concatenate(parts)

    def _evaluate(self, x: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the change of the energy at each scan's points, and the prior's residuals."""
        torsions = [
            self._freedom.changes(t.model, x, p.positions, np.zeros(len(p.energies))).sum(axis=1)
            for t, p in zip(self._targets, self.trial.profiles, strict=True)
        ]
        ridge = _RIDGE / self._width * np.column_stack([x, np.eye(len(x))])
        return torsions, np.concatenate([ridge, *self._priors(x)])

    def _priors(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """Yield residuals on the changes over a rigid turn from each scan's lowest point."""
        seen = set()
        for target in self._targets:
            model, quads = target.model, self._freedom.quads[target.model]
            curves = self._freedom.changes(model, x, target.lowest, TURN)
            middles = np.sort(quads[:, 1:3])
            for bond in target.bonds:
                total, gaps = (
                    curves[:, (middles == bond).all(axis=1)].sum(axis=1),
                    self._unscanned[target, bond],
                )
                weight = math.sqrt(_UNSCANNED_WEIGHT * _POINTS / len(TURN)) / _DATA_ERROR
                yield weight * (total[gaps] - total[~gaps].mean(axis=0))
            if model in seen:
                continue
            seen.add(model)
            shares = np.sqrt(self._freedom.shares[model])[:, None]
            yield _amplitudes(curves * shares).reshape(-1, 1 + len(x)) / self._width
            driven = {model.class_of(b) for t in self._targets if t.model is model for b in t.bonds}
            others = [b for b in np.unique(middles, axis=0) if model.class_of(b) not in driven]
            for bond in others:
                total = curves[:, (middles == bond).all(axis=1)].sum(axis=1)
                yield _amplitudes(total) * _BOND_PRIOR / math.sqrt(len(others)) / self._width


def _amplitudes(curves: np.ndarray) -> np.ndarray:
    """Return those of the cosines and sines along the first axis, doubled for n above 3."""
    waves = np.fft.rfft(curves, axis=0)[1:13] * 2 / len(curves)
    waves[3:] *= 2
    return np.concatenate([waves.real, waves.imag])
