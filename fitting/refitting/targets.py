"""A scan, read and brought onto its model's atoms."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from jaxdih import FrameData, InputError, read_frames
from jaxdih.core.units import BOHR, ENERGY_UNITS
from jaxdih.forcefields.protocol import ForceField, Relaxed
from jaxdih.formats.text.files import PathLike, as_path
from jaxdih.formats.text.lines import flag
from jaxdih.formats.text.units import energy_unit_named
from jaxdih.molecules import graph
from jaxdih.molecules.driven import (
    NEAR,
    bonds_without_elements,
    dihedral_angles,
    driven_dihedrals,
    quad_name,
    separation,
)
from jaxdih.molecules.graph import Atoms
from jaxdih.molecules.matching import atom_orders

from .model import Model
from .outliers import outliers

# In kcal/mol above the lowest point. Barriers matter, so the weight falls only a little.
_FULL_WEIGHT_BELOW, _LOW_WEIGHT, _CLASH, _RIGID_CLASH = 10.0, 0.3, 40.0, 10.0
_ORDERS_TRIED = 500


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """A scan in its model's order of atoms and unit of length.

    Attributes:
        energies: In kcal/mol above the lowest point that counts.
        weights: What each point's squared error counts.
        left_out: Why a point does not count, by its place in the file.
        relaxes: Whether the model is relaxed at each point.
        has_sure_unit: Whether the user or a quantum program vouches for the file's unit.
        has_totals: Whether the file has total energies, as a quantum program gives them.
    """

    name: str
    model: Model
    positions: np.ndarray
    energies: np.ndarray
    weights: np.ndarray
    driven: tuple[Atoms, ...]
    left_out: dict[int, str]
    relaxes: bool
    has_sure_unit: bool
    has_totals: bool
    method: str | None
    notes: tuple[str, ...]
    files: tuple[Path, ...]

    @property
    def angles(self) -> np.ndarray:
        """The driven angles, shape (points, dihedrals)."""
        return dihedral_angles(self.positions, self.driven)

    @property
    def steps(self) -> list[float]:
        """The usual distance between neighbouring values of each driven angle."""
        spacings = (np.diff(np.sort(own), append=own.min() + math.tau) for own in self.angles.T)
        return [float(np.quantile(own[own > 0.01], 0.5, method="lower")) for own in spacings]

    @property
    def bonds(self) -> list[Atoms]:
        """The two atoms of each driven bond, the lower first."""
        return [tuple(sorted(quad[1:3])) for quad in self.driven]

    @property
    def lowest(self) -> np.ndarray:
        """The geometry of the lowest point, shape (1, atoms, 3)."""
        return self.positions[[np.where(self.weights > 0, self.energies, np.inf).argmin()]]

    def profile(self, force_field: ForceField) -> Relaxed:
        """Return a force field's geometries, and its energies in kcal/mol."""
        steps = {} if self.relaxes else {"steps": 0}
        positions, energies = force_field.relax(self.positions, np.array(self.driven), **steps)
        strays = np.cos(dihedral_angles(positions, self.driven) - self.angles).min(axis=1) < 0.999
        if (failed := ~np.isfinite(energies) | (strays & (self.weights > 0))).any():
            raise InputError(
                f"{force_field.engine} cannot relax {self.model.path} at the point of {self.name} "
                f"at {degrees(self.angles[failed.argmax()])} degrees; check the model's "
                "coefficients, and that no atoms overlap there."
            )
        return Relaxed(positions, energies / self.model.kcal)

    def aligned(self, energies: np.ndarray) -> np.ndarray:
        """Return a force field's energies, shifted to have the mean of the scan's."""
        return energies - np.mean((energies - self.energies)[self.weights > 0])

    def error(self, energies: np.ndarray) -> float:
        """Return the rms difference from the scan over the points that count, less its mean."""
        return float(np.std((energies - self.energies)[self.weights > 0]))


def degrees(angles: Iterable[float]) -> str:
    """Return the angles of one point as reports show them, such as "-60, 180"."""
    return ", ".join(str(180 - (180 - round(math.degrees(angle))) % 360) for angle in angles)


def read_target(
    scan: PathLike | FrameData,
    name: str,
    model: Model,
    *,
    energies: PathLike | None,
    keyword: str | None = None,
    named: Sequence[Sequence[int]] | None,
    energy_unit: str | None,
    relax: bool,
) -> Target:
    """Read a scan, given that it is one of this model."""
    if isinstance(scan, FrameData) and energies is not None:
        raise InputError(f"{name} is no file; leave out {flag('energies')}, and give it its own.")

    @functools.cache
    def read(unit: str | None) -> FrameData:
        if isinstance(scan, FrameData):
            return scan
        return read_frames(scan, energies=energies, keyword=keyword, energy_unit=unit)

    has_sure_unit = False
    with contextlib.suppress(InputError):  # such as for a unit that is missing
        alone, told = (_energies(read(unit), name, None) for unit in (None, energy_unit))
        has_sure_unit = energy_unit is not None and np.array_equal(alone, told)
    frames = read(energy_unit)
    quantum = _energies(frames, name, energy_unit)
    has_totals = bool(quantum.max() < -1000)
    order = _atom_order(frames, model, name)
    positions, notes = frames.positions[:, order], []
    if order != sorted(order):
        notes.append("Its atoms are in another order than the model's, whose numbers count here.")
    left_out = _broken(positions, model)
    whole = np.setdiff1d(np.arange(len(frames)), list(left_out))
    frames, positions, quantum = frames[whole], positions[whole], quantum[whole]
    driven = _driven(frames, order, model, name, named, notes)
    angles = dihedral_angles(positions, driven)
    notes += _wrong_labels(frames.stated_angles, angles)

    lengths = _bond_lengths(positions, model)
    if is_rigid := relax and np.ptp(lengths, axis=0).max() < 2e-4:
        notes.append("Its bond lengths never change, so the model is not relaxed either.")
    clash = _RIGID_CLASH if is_rigid else _CLASH
    reasons = outliers(model, positions, driven, quantum)
    counts = ~np.isin(np.arange(len(quantum)), list(reasons))
    quantum = quantum - quantum[counts].min(initial=np.inf)
    for point in np.flatnonzero(counts & (quantum > clash)).tolist():
        reasons[point] = f"lies {quantum[point]:.3g} kcal/mol above the lowest, as in a clash"
    weights = np.where(quantum > _FULL_WEIGHT_BELOW, _LOW_WEIGHT, 1.0)
    weights[list(reasons)] = 0
    if np.count_nonzero(weights) < max(3, len(weights) / 4):
        raise InputError(
            f"{name}: only {np.count_nonzero(weights)} of {len(weights)} points can be used, since "
            f"point {whole[min(reasons)] + 1} {reasons[min(reasons)]}, and so on; check the "
            "energies and their unit."
            if reasons
            else f"{name} needs three points or more."
        )
    for point, reason in reasons.items():
        left_out[int(whole[point])] = f"at {degrees(angles[point])} degrees {reason}"
    files = [as_path(f) for f in (scan, energies) if f is not None and not isinstance(f, FrameData)]
    return Target(
        name=name,
        model=model,
        positions=positions * model.angstrom,
        energies=quantum,
        weights=weights,
        driven=driven,
        left_out=dict(sorted(left_out.items())),
        relaxes=relax and not is_rigid,
        has_sure_unit=has_sure_unit or bool(frames.method and has_totals),
        has_totals=has_totals,
        method=frames.method,
        notes=tuple(notes),
        files=tuple(files),
    )


def _energies(frames: FrameData, name: str, energy_unit: str | None) -> np.ndarray:
    """Return a scan's energies in kcal/mol."""
    if frames.energies is None:
        raise InputError(
            f"{name} holds no energies; name their file with {flag('energies')}, or in an XYZ file "
            "give each frame a comment line such as 'energy = -158.1 Hartree'."
        )
    if not (unit := frames.energy_unit or energy_unit):
        raise InputError(
            f"{name} does not say the unit of its energies; name it with {flag('energy_unit')}."
        )
    if not np.isfinite(frames.energies).all() or not np.isfinite(frames.positions).all():
        raise InputError(f"{name} holds NaN or infinity; remove the points that failed.")
    return frames.energies * ENERGY_UNITS[energy_unit_named(unit)]


def _bond_lengths(positions: np.ndarray, model: Model) -> np.ndarray:
    return np.linalg.norm(np.diff(positions[:, model.bonds], axis=2)[:, :, 0], axis=-1)


def _stretch(positions: np.ndarray, model: Model) -> np.ndarray:
    """Return how far each bond is from its usual length, shape (frames, bonds). Over 1 is wrong."""
    usual = graph.covalent_radii(model.elements)[model.bonds].sum(axis=1)
    return abs(_bond_lengths(positions, model) / usual - 1) / 0.3


def _atom_order(frames: FrameData, model: Model, name: str) -> list[int]:
    """Return the scan's atom for each of the model's."""
    positions, count = frames.positions, len(model.elements)
    if positions.shape[1] != count:
        raise InputError(
            f"{name} has {positions.shape[1]} atoms, but {model.path} has {count}; pass an "
            f"all-atom model of that molecule alone, and a larger system to {flag('apply_to')}."
        )
    distances = np.linalg.norm(positions[0, :, None] - positions[0], axis=-1)
    nearest = np.median(np.sort(distances)[:, 1])
    for unit, size in (("bohr", BOHR), ("nanometres", 10.0), ("picometres", 0.01)):
        if 0.9 < nearest * size < 1.8 and not 0.7 < nearest < 1.8:
            raise InputError(f"{name}: its lengths look like {unit}; convert them to angstroms.")

    def misfit(order: list[int]) -> float:
        return np.median(_stretch(positions[:, order], model), axis=0).max()

    ours = [symbol if symbol in graph.ELEMENTS else "" for symbol in model.elements]
    theirs = [symbol if symbol in graph.ELEMENTS else "" for symbol in frames.elements or ours]
    same = list(range(count))
    if all(a in (b, "") for a, b in zip(ours, theirs, strict=True)) and misfit(same) < 1:
        return same
    if frames.elements:
        bonds = graph.bonds_by_distance(frames.elements, positions)
    else:
        ours, theirs, bonds = [""] * count, [""] * count, bonds_without_elements(positions)
    orders = atom_orders(graph.graph_of(ours, model.bonds), graph.graph_of(theirs, bonds))
    best = min(itertools.islice(orders, _ORDERS_TRIED), key=misfit, default=None)
    if best is not None and misfit(best) < 1:
        return best
    formulas = [_formula(elements) for elements in (frames.elements or (), model.elements)]
    cause = f"its atoms are bonded otherwise, with {len(bonds)} bonds against {len(model.bonds)}"
    if frames.elements and formulas[0] != formulas[1]:
        cause = f"it has the atoms {formulas[0]}, and the model has {formulas[1]}"
    raise InputError(f"{name} is not the molecule of {model.path}: {cause}; pass its own model.")


def _formula(elements: Sequence[str]) -> str:
    return ", ".join(f"{elements.count(symbol)} {symbol}" for symbol in sorted(set(elements)))


def _broken(positions: np.ndarray, model: Model) -> dict[int, str]:
    """Return the frames in which a bond of the model is none."""
    stretch, lengths = _stretch(positions, model), _bond_lengths(positions, model)
    return {
        frame: f"has a bond {quad_name(model.bonds[bond])} of {lengths[frame, bond]:.3g} angstroms"
        for frame, bond in enumerate(stretch.argmax(axis=1).tolist())
        if stretch[frame, bond] > 1
    }


def _driven(
    frames: FrameData,
    order: list[int],
    model: Model,
    name: str,
    named: Sequence[Sequence[int]] | None,
    notes: list[str],
) -> tuple[Atoms, ...]:
    """Return the driven dihedrals on the model's atoms. `named` has the scan's."""
    bonds = np.array(order)[model.bonds]
    driven = list(driven_dihedrals(frames, name, named, bonds))
    others: Sequence[Atoms] = ()
    with contextlib.suppress(InputError):  # none may be found but those named
        others = driven_dihedrals(frames, name, None, bonds) if named is not None else ()
    # The energy of a second driven angle would otherwise end up in the torsions of the first.
    middles = [set(quad[1:3]) for quad in driven]
    if len(others) > len(driven):
        driven += [quad for quad in others if set(quad[1:3]) not in middles]
        notes.append("It drives more dihedrals than were named, and all of them are used.")
    if len(driven) > 2:
        raise InputError(f"{name} drives {len(driven)} dihedrals; a refit takes one or two.")
    quads = tuple(tuple(map(order.index, quad)) for quad in driven)
    for theirs, quad in zip(driven, quads, strict=True):
        if not all(model.graph.has_edge(*pair) for pair in itertools.pairwise(quad)):
            raise InputError(
                f"{name}: its atoms {quad_name(theirs)} are no chain of three bonds; name the "
                f"driven dihedral with {flag('dihedral')}, counting as the scan does."
            )
    return quads


def _wrong_labels(stated: np.ndarray | None, angles: np.ndarray) -> list[str]:
    if stated is None or stated.shape != angles.shape:
        return []
    misses = (separation(labels, angles).max() for labels in (stated, stated[:, ::-1]))
    if (miss := min(misses)) < NEAR:
        return []
    return [
        f"The angles that it states differ from those of its geometries by up to "
        f"{math.degrees(miss):.0f} degrees. The geometries are used."
    ]


def check_energy_scale(target: Target, energies: np.ndarray) -> None:
    """Refuse a scan that has its model's profile, `energies`, but on the scale of another unit."""
    quantum, classical = (e[target.weights > 0] for e in (target.energies, energies))
    height, expected = (
        np.mean(np.minimum(e, np.quantile(e, 0.75)) - e.min()) for e in (quantum, classical)
    )
    is_absurd = height > max(12 * expected, 8) or height < min(expected / 12, 0.25)
    is_alike = height * expected > 0 and np.corrcoef(quantum, classical)[0, 1] > 0.95
    ratio = quantum.std() / classical.std() if is_alike else 1.0
    # A force field's barrier can be four times too high, which total energies leave no doubt of.
    ratios = [ratio] if target.has_totals else [ratio, 1 / ratio]
    is_kilojoules = any(3.3 < own < 5.3 for own in ratios)
    is_electronvolts = not target.has_totals and max(ratios) > 18
    is_scaled = max(height, expected) > 1 and (is_kilojoules or is_electronvolts)
    if (is_absurd or is_scaled) and not target.has_sure_unit:
        factor = f"{ratio:.3g} times those" if is_alike else "on another scale than those"
        raise InputError(
            f"{target.name}: its energies are {factor} of {target.model.path} throughout, so "
            "their unit is probably wrong (1 kcal is 4.184 kJ); correct it. If it is right, state "
            f"it both in the file and with {flag('energy_unit')}."
        )
