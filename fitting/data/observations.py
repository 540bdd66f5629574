"""Scans and frames in one form, which is all that the least squares see."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxdih import InputError
from jaxdih.core.coordinates import Needs
from jaxdih.pytree import Numbers, PyTree

from .sets import Frames, Scan, boxes_of_frames, require_weights, shaped, whole_number

DataSets: TypeAlias = Scan | Frames | Sequence[Scan | Frames]

FOLDS = 5
_RUNS = 20  # frames from a simulation are correlated, so they are held out in unbroken runs


class Kind(NamedTuple):
    """The energies of a data set, or its forces.

    Attributes:
        name: "energy", "force" or "torque".
        targets: The data minus the baseline and the `constant`, shape (points, values).
        baseline: Laid out like `targets`, if there is one.
        constant: The mean of the energies, which would cost digits; 0 for forces.
        spread: The weighted root mean square of `targets`.
        weight: What each squared error is multiplied by, besides its point's weight.
    """

    name: str
    targets: np.ndarray
    baseline: np.ndarray | None
    constant: float
    spread: float
    weight: float = 1.0

    @property
    def is_energy(self) -> bool:
        """Whether these are energies, which have a free offset."""
        return self.name == "energy"


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    """One data set: points, each of which has the same dihedrals.

    Attributes:
        source: What the user gave.
        points: A scan's three angles, or the positions and boxes, with a leading axis of points.
        quads: The atoms of each dihedral of a point; None if a point is just three angles.
        types: The type of each dihedral of a point.
        known: The coordinates that the data give.
        kinds: The energies, if any, and then the forces, if any.
        weights: Shape (points,). Over all the data sets of a fit they sum to 1.
        folds: The fold of the cross-validation in which each point is held out.
        patterns: A cache for `batches`.
    """

    source: Scan | Frames
    points: PyTree
    quads: np.ndarray | None
    types: np.ndarray
    known: Needs
    kinds: list[Kind]
    weights: np.ndarray
    folds: np.ndarray
    patterns: dict = dataclasses.field(default_factory=dict)

    @property
    def has_atoms(self) -> bool:
        """Whether the points are whole configurations."""
        return self.quads is not None

    def offset(self, errors: np.ndarray) -> float:
        """Return the best offset for errors of the energies, shape (points, 1)."""
        return float(np.average(errors[:, 0], weights=self.weights if self.weights.any() else None))

    def centred(self, errors: list[np.ndarray]) -> list[np.ndarray]:
        """Take the best offset out of the errors of each kind."""
        pairs = zip(self.kinds, errors, strict=True)
        return [values - self.offset(values) if k.is_energy else values for k, values in pairs]

    def losses(self, errors: list[np.ndarray]) -> list[float]:
        """Return what the errors of each kind add to the loss."""
        return [
            kind.weight * float(self.weights @ np.einsum("pv,pv->p", values, values))
            for kind, values in zip(self.kinds, self.centred(errors), strict=True)
        ]

    def count(self, kind: Kind) -> int:
        """Return how many numbers of this kind have weight, less one for an offset."""
        return int(np.count_nonzero(self.weights)) * kind.targets.shape[1] - kind.is_energy


def observe(
    data: Any, type: Any = 0, weights: Numbers | None = None, seed: int = 0
) -> list[Observations]:
    """Return a data set, or a list of them, in the common form.

    Args:
        data: A scan, frames, or a list of either.
        type: The type that the scans describe, or a list with an entry for each data set.
        weights: What the weights of each data set's points are multiplied by.
        seed: Decides which of a scan's points at the same phi are held out together.
    """
    sources = as_list(data)
    types = list(type) if isinstance(type, Sequence | np.ndarray) else [type] * len(sources)
    if len(types) != len(sources):
        raise InputError(f"type has {len(types)} entries; give one for each of the data sets.")
    shares = np.ones(len(sources)) if weights is None else shaped(weights, (len(types),), "weights")
    require_weights(shares, "weights")
    own = [np.ones(len(s)) if s.weights is None else s.weights for s in sources]
    total = sum(share * w.sum() for share, w in zip(shares, own, strict=True))
    rng = np.random.default_rng(seed)
    sets = [
        _of_scan(source, w, type, rng) if isinstance(source, Scan) else _of_frames(source, w)
        for source, w, type in zip(sources, own, types, strict=True)
    ]
    sets = [
        dataclasses.replace(one, weights=one.weights * (share / total))
        for one, share in zip(sets, shares, strict=True)
    ]
    return _balanced(sets)


def as_list(data: Any) -> list[Scan | Frames]:
    """Return the data sets in `data`, given that they can be fitted together."""
    sources = list(data) if isinstance(data, list | tuple) else [data]
    for source in sources or [data]:
        if not isinstance(source, Scan | Frames):
            raise InputError(
                f"data is a {source.__class__.__name__}; pass a fitting.Scan or fitting.Frames, "
                "a list of them, or the result of fitting.read_scan(path)."
            )
    if len(units := {source.energy_unit for source in sources} - {None}) > 1:
        raise InputError(
            f"The data sets are in {' and '.join(sorted(map(str, units)))}; convert them to one "
            "unit, with to_unit."
        )
    return sources


def pooled(sets: list[Observations], values: list[list[float]], *, energies: bool) -> float | None:
    """Return the weighted rms of a value for each kind, over all energies or all forces."""
    chosen = [
        (one.weights.sum(), value)
        for one, own in zip(sets, values, strict=True)
        for kind, value in zip(one.kinds, own, strict=True)
        if kind.is_energy == energies
    ]
    if not (total := sum(share for share, _ in chosen)):
        return None
    return math.sqrt(sum(share * value**2 for share, value in chosen) / total)


def rms(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the root mean square of `values`, shape (points, n), with a weight for each point."""
    squares = np.einsum("pv,pv->p", values, values) / values.shape[1]
    return math.sqrt(np.average(squares, weights=weights if weights.any() else None))


def _of_scan(scan: Scan, weights: np.ndarray, type: Any, rng: np.random.Generator) -> Observations:
    right = np.full(len(scan), math.pi / 2)
    bond_angles = [right if theta is None else theta for theta in (scan.theta1, scan.theta2)]
    angles = np.stack([scan.phi, *bond_angles], axis=1)
    # Dealing the points out in the order of phi spreads each fold over the whole scan.
    order = rng.permutation(len(scan))
    order = order[np.argsort(scan.phi[order] % (2 * math.pi), kind="stable")]
    kinds = _kinds(weights, energy=(scan.energies, None), torque=(scan.torques, None))
    known = Needs.PHI if scan.theta1 is None else Needs.BOND_ANGLES
    type = whole_number(type, "type", least=0)
    folds = np.argsort(order) % FOLDS
    return Observations(scan, angles, None, np.array([type]), known, kinds, weights, folds)


def _of_frames(frames: Frames, weights: np.ndarray) -> Observations:
    count, topology = len(frames), frames.topology
    return Observations(
        frames,
        (frames.positions, boxes_of_frames(frames.box, count)),
        np.asarray(topology.quads),
        np.asarray(topology.types),
        Needs.BOND_LENGTHS,
        _kinds(
            weights,
            energy=(frames.energies, frames.baseline_energies),
            force=(frames.forces, frames.baseline_forces),
        ),
        weights,
        np.arange(count) * min(_RUNS, count) // count % FOLDS,
    )


def _kinds(weights: np.ndarray, **given: tuple[np.ndarray | None, np.ndarray | None]) -> list[Kind]:
    kinds = []
    for name, (values, baseline) in given.items():
        if values is None:
            continue
        targets, constant = values.reshape(len(weights), -1), 0.0
        if baseline is not None:
            baseline = baseline.reshape(targets.shape)
            targets = targets - baseline
        if name == "energy":
            constant = float(np.average(targets[:, 0], weights=weights))
            targets = targets - constant
        kinds.append(Kind(name, targets, baseline, constant, rms(targets, weights)))
    return kinds


def _balanced(sets: list[Observations]) -> list[Observations]:
    """Let forces count as much as energies, each relative to its spread, unless the user chose."""
    spreads = [[kind.spread for kind in one.kinds] for one in sets]
    energy, force = (pooled(sets, spreads, energies=which) for which in (True, False))
    balance = (energy / force) ** 2 if energy and force else 1.0

    def weighted(kind: Kind, one: Observations) -> Kind:
        chosen = getattr(one.source, "force_weight", None) if energy is not None else None
        weight = 1.0 if kind.is_energy else (chosen or balance) / kind.targets.shape[1]
        return kind._replace(weight=weight)

    return [dataclasses.replace(one, kinds=[weighted(k, one) for k in one.kinds]) for one in sets]
