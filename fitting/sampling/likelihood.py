"""Minimising the relative entropy between a target and reweighted samples.

With u = U / kT, and u0 the potential that the samples were drawn with,

    S = sum over dihedrals of <u> in the target + sum over molecules of ln <exp(u0 - u)>

Its gradient is the target's mean of du/dc minus the model's, and for a linear style its Hessian is
the model's covariance of du/dc. The weights of whole frames would collapse at once, so molecules
are reweighted as if they were independent. That only approximates the step: where u is u0 the
gradient is exact, and so is the fixed point.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxdih import Potential

from ..least_squares.factor import dense
from ..least_squares.slopes import Jacobian, energies
from ..least_squares.unknowns import Unknowns
from .samples import Samples, with_lengths

_FEWEST_COUNTING = 0.08  # the effective share of a species' samples
_LONGEST_STEP = 1.5  # rms over the target, in kT
_WATCHED = 2000  # samples of each type that measure a step
_SMOOTHING = 1e-7, 0.005, 0.2  # the least, the first and the most
_NUMBERS_AT_ONCE = 2**22
# Bending counts beside its change up to this multiplicity. The change alone would carry a stiff
# well's parabola far into a gap, and bending alone leaves the torque noisy.
_CROSSOVER = 4.0
_BOND_ANGLE_WEIGHT = 10.0


class Species(NamedTuple):
    """Samples of so many equal molecules.

    The shapes are (samples, dihedrals, 3), (dihedrals,) and, for the weights, (samples,).
    """

    angles: np.ndarray
    types: np.ndarray
    copies: int
    weights: np.ndarray


class Minimum(NamedTuple):
    """Where a descent ended, its S, and whether the samples reached no further."""

    potential: Potential
    entropy: float
    is_cut_short: bool


@dataclasses.dataclass(frozen=True)
class _Point:
    """The reduced energies that `RelativeEntropy` watches, and their slopes, at `x`."""

    x: np.ndarray
    values: np.ndarray
    slopes: dict[str, Any]
    columns: Jacobian


class RelativeEntropy:
    """S for one set of samples, plus a penalty on each type's roughness.

    Args:
        target: The samples to match.
        model: The samples to reweight.
        sampled_with: Their potential, or None for none.
        kT: For each type.
        independent: For each type, how many independent samples the two sets are worth.
        joint: Whether the potential may couple phi to the bond angles.
    """

    def __init__(
        self,
        target: Samples,
        model: list[Species],
        sampled_with: Potential | None,
        kT: np.ndarray,
        independent: np.ndarray,
        joint: bool,
    ) -> None:
        from scipy import sparse

        each_type = range(len(kT))
        self.model, self.sampled_with, self.kT = model, sampled_with, kT
        self.counts = sum(s.copies * np.bincount(s.types, minlength=len(kT)) for s in model)
        self.frames = independent / self.counts
        self.species = np.repeat(np.arange(len(model)), [len(s.angles) for s in model])
        self.log_weights = np.log(np.concatenate([s.weights for s in model]))

        # One sparse matrix turns the energies of all these dihedrals into all that is watched.
        grid, bends = roughness(joint)
        own = [target.of_type(t) for t in each_type]
        few = [np.linspace(0, len(angles) - 1, _WATCHED).astype(int) for angles in own]
        in_molecules = [
            sparse.kron(sparse.eye_array(len(s.angles)), np.ones((1, len(s.types)))) for s in model
        ]
        parts = {
            "target": sparse.block_diag(
                [sparse.coo_array([np.ones(len(a)) / len(a)]) for a in own]
            ),
            "watched": sparse.eye_array(_WATCHED * len(kT)),
            "bends": sparse.block_diag([bends] * len(kT)),
            "model": sparse.block_diag(in_molecules),
        }
        by_type = [*own, *(a[i] for a, i in zip(own, few, strict=True)), *[grid] * len(kT)]
        self.types = np.concatenate(
            [np.full(len(a), t % len(kT)) for t, a in enumerate(by_type)]
            + [np.tile(s.types, len(s.angles)) for s in model]
        )
        self.coordinates = with_lengths([*by_type, *(s.angles for s in model)])
        in_kT = sparse.diags_array(1 / kT[self.types])
        self.sums = sparse.csc_array(sparse.block_diag(list(parts.values())) @ in_kT)
        ends = np.cumsum([part.shape[0] for part in parts.values()]).tolist()
        self.rows = dict(zip(parts, map(slice, [0, *ends], ends), strict=False))
        self.origin = np.zeros(ends[-1])
        if sampled_with is not None:
            self.origin = self.sums @ energies(sampled_with, self.types, self.coordinates)
        self.counting = self._counting(self.origin)

    def minimise(
        self,
        unknowns: Unknowns,
        slopes: type[Jacobian] = Jacobian,
        *,
        on_top: bool = False,
        is_smoothed: bool = True,
    ) -> Minimum:
        """Take damped Newton steps from `unknowns.start`, for as long as the samples count.

        If `on_top`, the unknowns are those of a correction to the samples' own potential.
        """
        base = self.origin * on_top
        base[self.rows["bends"]] = 0
        x = unknowns.vector(unknowns.start)
        at = self._point(slopes(unknowns, x), x, base)
        reach = max(1.0, self._strain(at.values))
        smoothing, anchor = (
            np.full(len(self.kT), _SMOOTHING[1] * is_smoothed),
            self._anchor(unknowns),
        )
        damping, refusals = 1e-6, 0
        for _ in range(60 if self.sampled_with is None or unknowns.is_linear else 10):
            gradient, curvature, sizes, bending = self._derivatives(at, smoothing)
            gradient, bending = gradient + anchor @ at.x, bending + anchor
            entropy = self._entropy(at.values) + self._penalty(at.values, smoothing)
            while damping < 1e4:
                matrix = curvature + bending + np.diag(damping * sizes)
                step = -np.linalg.solve(matrix, gradient)
                values = self._values_after(step, at, unknowns, base)
                gain = entropy - self._entropy(values) - self._penalty(values, smoothing)
                gain -= step @ anchor @ (at.x + step / 2)
                is_within_reach = self._strain(values) <= reach
                if gain > -1e-12 and is_within_reach:
                    break
                refusals += not is_within_reach and gain > 0
                damping *= 6
            else:
                break
            if unknowns.is_linear:
                at = dataclasses.replace(at, x=at.x + step, values=values)
            else:
                at = self._point(slopes(unknowns, at.x + step), at.x + step, base)
            damping = max(damping / 6, 1e-9)
            freedoms = np.linalg.solve(matrix, curvature).diagonal()
            before, smoothing = (
                smoothing,
                self._likeliest(values, freedoms, unknowns.types()) * is_smoothed,
            )
            is_steady = np.allclose(smoothing, before, rtol=0.1, atol=0)
            strain = self._strain(values)
            if (gain * self.frames.max() < 0.05 and is_steady) or (refusals > 1 and strain > 0.85):
                break
        is_cut_short = self._strain(at.values) > 0.7
        return Minimum(unknowns.potential(at.x), self._entropy(at.values), is_cut_short)

    def _anchor(self, unknowns: Unknowns) -> np.ndarray:
        """Return the curvature that keeps each table's mean within about kT of zero.

        Under a cutoff that constant acts on the bond angles, and few samples would let it run wild.
        """
        matrix, types = np.zeros((len(unknowns.free),) * 2), unknowns.types()
        for grid in unknowns.grids:
            own = np.searchsorted(unknowns.free, grid.places)
            t = types[own[0]]
            matrix[np.ix_(own, own)] = 1 / (self.frames[t] * (self.kT[t] * len(own)) ** 2)
        return matrix

    def _point(self, columns: Jacobian, x: np.ndarray, base: np.ndarray) -> _Point:
        from scipy import sparse

        values, slopes = base, sparse.csr_array((len(base), columns.count))
        size = max(2**15, _NUMBERS_AT_ONCE * len(self.kT) // columns.count)
        for start in range(0, len(self.types), size):
            some = slice(start, start + size)
            energy, slope = columns.of(self.types[some], self.coordinates[some])
            sums = self.sums[:, some].tocsr()
            values, slopes = values + sums @ energy, slopes + sums @ slope
        parts = {name: slopes[rows] for name, rows in self.rows.items()}
        filled = {name: m.toarray() for name, m in parts.items() if 8 * m.nnz > np.prod(m.shape)}
        return _Point(x, values, parts | filled, columns)

    def _values_after(
        self, step: np.ndarray, at: _Point, unknowns: Unknowns, base: np.ndarray
    ) -> np.ndarray:
        if unknowns.is_linear:
            change = at.columns.from_unknowns(step)
            return at.values + np.concatenate([m @ change for m in at.slopes.values()])
        potential = unknowns.potential(at.x + step)
        return base + self.sums @ energies(potential, self.types, self.coordinates)

    def _weights(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each sample's share of its species, and each species' ln <exp(u0 - u)>."""
        exponents = (self.origin - values)[self.rows["model"]] + self.log_weights
        starts = np.flatnonzero(np.diff(self.species, prepend=-1))
        highest = np.maximum.reduceat(exponents, starts)
        weights = np.exp(exponents - highest[self.species])
        totals = np.bincount(self.species, weights)
        return weights / totals[self.species], highest + np.log(totals / np.bincount(self.species))

    def _counting(self, values: np.ndarray) -> np.ndarray:
        """Return each species' effective number of samples."""
        return 1 / np.bincount(self.species, self._weights(values)[0] ** 2)

    def _entropy(self, values: np.ndarray) -> float:
        means = (values - self.origin)[self.rows["target"]]
        return float(
            self.counts @ means + self._weights(values)[1] @ [s.copies for s in self.model]
        )

    def _roughness(self, values: np.ndarray) -> np.ndarray:
        return np.sum(values[self.rows["bends"]].reshape(len(self.kT), -1) ** 2, axis=1)

    def _penalty(self, values: np.ndarray, smoothing: np.ndarray) -> float:
        return float(np.sum(smoothing / self.frames * self._roughness(values))) / 2

    def _strain(self, values: np.ndarray) -> float:
        """Return how far this potential lies from the samples' own, with 1 as the limit."""
        if self.sampled_with is None:  # an even grid of angles serves any potential
            return 0.0
        spread = np.log(self.counting / self._counting(values)).max() / -np.log(_FEWEST_COUNTING)
        change = (values - self.origin)[self.rows["watched"]].reshape(len(self.kT), -1)
        return float(np.maximum(spread, change.std(axis=1).max() / _LONGEST_STEP))

    def _derivatives(self, at: _Point, smoothing: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the whole gradient, the curvature of S, a scale for damping, and the penalty's."""
        from scipy import sparse

        def in_unknowns(matrix: np.ndarray) -> np.ndarray:
            return at.columns.to_unknowns(at.columns.to_unknowns(matrix).T)

        molecules = np.array([s.copies for s in self.model], float)
        weights, model = self._weights(at.values)[0], at.slopes["model"]
        means = dense(sparse.csr_array((weights, (self.species, np.arange(len(weights))))) @ model)
        squares = in_unknowns(_gram(model, weights * molecules[self.species]))
        bends = at.values[self.rows["bends"]]
        strengths = np.repeat(smoothing / self.frames, len(bends) // len(self.kT))
        gradient = self.counts @ at.slopes["target"] - molecules @ means
        gradient = gradient + (strengths * bends) @ at.slopes["bends"]
        sizes = squares.diagonal() + 1e-3 * squares.diagonal().mean() + 1e-30
        return (
            at.columns.to_unknowns(gradient),
            squares - in_unknowns(_gram(means, molecules)),
            sizes,
            in_unknowns(_gram(at.slopes["bends"], strengths)),
        )

    def _likeliest(self, values: np.ndarray, freedoms: np.ndarray, types: np.ndarray) -> np.ndarray:
        """Return MacKay's estimate of each type's smoothing: degrees of freedom over roughness."""
        used = np.bincount(types + 1, freedoms, len(self.kT) + 1)[1:]
        return np.clip(used / (self._roughness(values) + 1e-30), _SMOOTHING[0], _SMOOTHING[2])


def molecules_of(samples: Samples) -> list[Species]:
    """Return the samples of each species of molecule."""
    return [
        Species(
            samples.angles[:, m].reshape(-1, m.shape[1], 3),
            samples.types[m[0]],
            len(m),
            samples.weights[:, m[:, 0]].ravel(),
        )
        for m in samples.species()
    ]


@functools.cache
def roughness(joint: bool) -> tuple[np.ndarray, Any]:
    """Return angles (points, 3), and a sparse matrix that turns their energies into residuals.

    The squares of these add up to the mean of U'''^2 + (4 U'')^2 in phi. If `joint`, the slopes
    and the bending in both bond angles count too. Only a constant is perfectly smooth.
    """
    from scipy import sparse

    phi = np.linspace(-math.pi, math.pi, 36 if joint else 720, endpoint=False)
    theta = np.linspace(0.25, 0.98, 7) * math.pi if joint else np.array([math.pi / 2])
    same_phi, same_theta = sparse.eye_array(len(phi)).tocsr(), np.eye(len(theta))
    turn = (same_phi[np.roll(np.arange(len(phi)), -1)] - same_phi) / (phi[1] - phi[0])
    factors = [(turn @ turn @ turn, same_theta, same_theta)]
    factors += [(_CROSSOVER * turn @ turn, same_theta, same_theta)]
    for order, weight in ((1, 1.0), (2, _BOND_ANGLE_WEIGHT)) if joint else ():
        bend = weight * np.diff(same_theta, order, axis=0) / (theta[1] - theta[0]) ** order
        factors += [(same_phi, bend, same_theta), (same_phi, same_theta, bend)]
    angles = np.stack(np.meshgrid(phi, theta, theta, indexing="ij"), axis=-1).reshape(-1, 3)
    blocks = [sparse.kron(sparse.kron(f, g), h) for f, g, h in factors]
    return angles, sparse.vstack(blocks).tocsr() / math.sqrt(len(angles))


def _gram(matrix: Any, weights: np.ndarray) -> np.ndarray:
    scaled = matrix * np.sqrt(weights)[:, None]
    return dense(scaled.T @ scaled)
