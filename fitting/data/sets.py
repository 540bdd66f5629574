"""The data that a potential is fitted to, checked and held as NumPy float64."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeVar, dataclass_transform

import numpy as np

from jaxdih import InputError, Topology
from jaxdih.core.arrays import host_array, require
from jaxdih.engine.topology import unpadded
from jaxdih.formats.frames.as_scan import read_scan_columns
from jaxdih.formats.frames.frame_data import FrameData
from jaxdih.formats.text.quantities import Choices
from jaxdih.formats.text.units import energy_unit_named
from jaxdih.pytree import Numbers, Structure

#: Sums of squares of numbers up to this size cannot overflow.
LARGEST = 1e50
_T = TypeVar("_T")
_NONE: Any = None  # a default that mypy takes for a field of any type


class _Optional(Protocol):
    """The type of a field that is given as `Numbers` or None, and holds a NumPy array or None."""

    def __get__(self, data: object, owner: type | None = None) -> np.ndarray | None: ...

    def __set__(self, data: object, value: Numbers | None) -> None: ...


class _Positions(Protocol):
    """The type of a field that is given as `Numbers` or frames, and holds a NumPy array."""

    def __get__(self, data: object, owner: type | None = None) -> np.ndarray: ...

    def __set__(self, data: object, value: Numbers | FrameData) -> None: ...


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def _record(cls: type[_T]) -> type[_T]:
    """Make a dataclass in the one way for which mypy tells given from held types."""
    return dataclasses.dataclass(frozen=True, eq=False)(cls)


@_record
class Scan:
    """The energies of one dihedral over phi, or over phi and both bond angles.

    Points may come in any order, on a grid or scattered, and may repeat.

    Attributes:
        phi: The dihedral angle in radians, shape (points,).
        energies: Shape (points,). They may sit on any constant, which the fit reports.
        theta1: The bond angle 1-2-3 in radians, shape (points,) or a number.
        theta2: The bond angle 2-3-4. Give both bond angles or neither.
        torques: -dE/dphi per radian, shape (points,). They count as much as the energies, each
            relative to its own spread.
        weights: What each point's squared error is multiplied by, shape (points,).
        energy_unit: The unit of the energies, if it is known. Plots and written files carry it.
        notes: What was done to the numbers on the way here. The fit's report repeats them.
        n_dihedrals: How many dihedrals lie about the scanned bond. `read_scan` counts them in the
            file's geometries, if it has any. See `one_curve` of `fit`.
    """

    phi: Structure = dataclasses.field()
    energies: Structure = dataclasses.field()
    _: dataclasses.KW_ONLY
    theta1: _Optional = _NONE
    theta2: _Optional = _NONE
    torques: _Optional = _NONE
    weights: _Optional = _NONE
    energy_unit: str | None = None
    notes: tuple[str, ...] = ()
    n_dihedrals: int = 1

    def __post_init__(self) -> None:
        phi = host_array(self.phi, "Scan.phi")
        if phi.ndim != 1 or phi.size == 0:
            raise InputError(f"Scan.phi has shape {phi.shape}; give it shape (points,).")
        if abs(phi).max() > 8 * math.pi:
            raise InputError(
                f"Scan.phi reaches {abs(phi).max():g}, which looks like degrees; use radians, "
                "within four turns."
            )
        if self.energies is None:
            raise InputError("Scan.energies is None; give one energy for each angle.")
        if (self.theta1 is None) != (self.theta2 is None):
            raise InputError("The scan has one bond angle; give theta1 and theta2, or neither.")
        for name in ("theta1", "theta2"):
            if getattr(self, name) is not None:
                theta = host_array(getattr(self, name), f"Scan.{name}")
                valid = (theta >= 0) & (theta <= math.pi + 1e-4)
                require(valid, theta, f"Scan.{name}", "use radians, from 0 to pi")
                vars(self)[name] = theta if theta.ndim else np.full(phi.shape, theta)
        names = ("phi", "energies", "theta1", "theta2", "torques", "weights")
        _convert(self, dict.fromkeys(names, phi.shape))

    def __len__(self) -> int:
        return len(self.phi)


def read_scan(
    path: str | os.PathLike[str],
    *,
    energy_unit: str | None = None,
    to_unit: str | None = None,
    angle_unit: str | None = None,
    max_energy: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    keyword: str | None = None,
    dihedral: Sequence[int] | None = None,
) -> Scan:
    """Read a scan, in float64 whatever JAX's precision.

    The file may hold columns of numbers, a LAMMPS, WebFF or GROMACS table, a log of Gaussian, ORCA
    or Q-Chem, XYZ or a qdata.txt. Where it has geometries, phi is that of the driven dihedral.
    Energies of a known unit are converted. The first of the scan's `notes` says what was read, and
    in which units.

    Args:
        path: The file.
        energy_unit: The unit of a file that names none: "kcal/mol", "kJ/mol", "eV", "meV",
            "hartree", "millihartree", "rydberg", "cm-1" or "K". Without it, the energies of such
            a file stay as they are.
        to_unit: The unit to convert to; by default kcal/mol, or a LAMMPS table's own.
        angle_unit: "degrees" (the default) or "radians", for a file that names none.
        max_energy: Drop the points further than this above the lowest, after conversion.
        columns: Where to find any of "phi", "theta1", "theta2", "energy", "torque" and "weight":
            a header, or a number that counts the columns of numbers from 1.
        keyword: Which of several scans to read: the section of a LAMMPS table file, or the label
            or number of a scan in columns or in a log. "all" merges those.
        dihedral: Four atoms, counted from 0, on which to measure phi in the file's geometries.
    """
    choices = Choices(angle_unit, energy_unit, columns, keyword)
    values, unit, summary, n_dihedrals = read_scan_columns(path, choices, to_unit, dihedral)
    notes = [summary]
    if max_energy is not None:
        heights = values["energy"] - values["energy"].min()
        kept = heights <= positive_number(max_energy, "max_energy")
        values = {role: column[kept] for role, column in values.items()}
        notes.append(f"Dropped {(~kept).sum()} point(s) more than {max_energy:g} above the lowest.")
    return Scan(
        values["phi"],
        values["energy"],
        theta1=values.get("theta1"),
        theta2=values.get("theta2"),
        torques=values.get("torque"),
        weights=values.get("weight"),
        energy_unit=unit,
        notes=tuple(notes),
        n_dihedrals=n_dihedrals,
    )


@_record
class Frames:
    """Whole configurations of one system, with their energies, their forces or both.

    The fit matches the sum over all dihedrals in `topology` to the data minus the baseline.

    Attributes:
        positions: Shape (frames, atoms, 3). Or what `jaxdih.read_frames` returned, which then
            supplies the energies, forces, box, unit and notes that are not given.
        topology: The dihedrals and their types.
        energies: Shape (frames,). They may sit on any constant, which the fit reports.
        forces: Shape (frames, atoms, 3).
        baseline_energies: The energies from the rest of the force field, shape (frames,).
        baseline_forces: The forces from the rest of the force field, shape (frames, atoms, 3).
        box: One box as for `jaxdih.energy`, or one for each frame, shape (frames, 3, 3).
        weights: What each frame's squared errors are multiplied by, shape (frames,).
        force_weight: What the mean squared force error is multiplied by before it is added to
            that of the energies, a squared length. By default both count equally, each relative
            to its own spread.
        energy_unit: The unit of the energies, if it is known. Plots and written files carry it.
        notes: Where the numbers came from. The fit's report repeats them.
    """

    positions: _Positions = dataclasses.field()
    topology: Topology
    _: dataclasses.KW_ONLY
    energies: _Optional = _NONE
    forces: _Optional = _NONE
    baseline_energies: _Optional = _NONE
    baseline_forces: _Optional = _NONE
    box: _Optional = _NONE
    weights: _Optional = _NONE
    force_weight: float | None = None
    energy_unit: str | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(read := vars(self)["positions"], FrameData):
            self._take_over(read)
        if not isinstance(self.topology, Topology) or len(self.topology) == 0:
            raise InputError("topology must be a jaxdih.Topology with at least one dihedral.")
        atoms, shape = self.topology.n_atoms, host_array(self.positions, "positions").shape
        if len(shape) != 3 or shape[0] == 0 or shape[1] < atoms or shape[2] != 3:
            raise InputError(
                f"positions has shape {shape}; give it shape (frames, atoms, 3), "
                f"with the {atoms} or more atoms that the topology needs."
            )
        vars(self)["topology"] = unpadded(self.topology)
        if self.energies is None and self.forces is None:
            raise InputError("Frames has nothing to fit; pass energies=, forces= or both.")
        baselines = self.baseline_energies is not None or self.baseline_forces is not None
        for name in ("energies", "forces"):
            has_baseline = getattr(self, f"baseline_{name}") is not None
            if baselines and has_baseline != (getattr(self, name) is not None):
                raise InputError(
                    f"Frames has only one of {name} and baseline_{name}; "
                    "give a baseline for each kind of data that is fitted, or for none."
                )
        _convert(
            self,
            dict.fromkeys(("positions", "forces", "baseline_forces"), shape)
            | dict.fromkeys(("energies", "baseline_energies", "weights"), shape[:1]),
        )
        boxes_of_frames(self.box, len(self))
        if self.force_weight is not None:
            positive_number(self.force_weight, "Frames.force_weight")

    def _take_over(self, read: FrameData) -> None:
        taken = {
            name: getattr(read, name)
            for name in ("energies", "forces", "box")
            if getattr(self, name) is None and getattr(read, name) is not None
        }
        if read.energy_unit and taken.keys() & {"energies", "forces"}:
            if self.energy_unit and energy_unit_named(self.energy_unit) != read.energy_unit:
                raise InputError(
                    f"Frames.energy_unit is {self.energy_unit}, but the frames were read in "
                    f"{read.energy_unit}; to convert them, give read_frames that unit as to_unit."
                )
            taken["energy_unit"] = read.energy_unit
        vars(self).update(taken, positions=read.positions, notes=self.notes or read.notes)

    def __len__(self) -> int:
        return len(self.positions)


def boxes_of_frames(box: Numbers | None, frames: int) -> np.ndarray | None:
    """Return a box for each frame, or None for open space."""
    if box is None:
        return None
    box = host_array(box, "box")
    if box.shape not in ((), (3,), (3, 3), (frames, 3, 3)):
        raise InputError(
            f"box has shape {box.shape}; give one length, three lengths, a matrix, "
            f"or a matrix for each frame with shape ({frames}, 3, 3)."
        )
    return box if box.ndim == 3 else np.broadcast_to(box, (frames, *box.shape))


def positive_number(value: Numbers, name: str) -> float:
    """Return `value` as a float, given that it is one number above zero."""
    number = shaped(value, (), name)
    require(number > 0, number, name, "use a number above 0")
    return float(number)


def whole_number(value: Numbers, name: str, *, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, given that it is one whole number from `least` to `most`."""
    number = host_array(shaped(value, (), name), name, whole=True)
    require(number >= least, number, name, f"use {least} or more")
    require(number <= most, number, name, f"use {most} or fewer")
    return int(number)


def _convert(data: Scan | Frames, shapes: dict[str, tuple[int, ...]]) -> None:
    owner = type(data).__name__
    for name, shape in shapes.items():
        if getattr(data, name) is not None:
            vars(data)[name] = shaped(getattr(data, name), shape, f"{owner}.{name}")
    if data.weights is not None:
        require_weights(data.weights, f"{owner}.weights")


def shaped(value: Numbers, shape: tuple[int, ...], name: str) -> np.ndarray:
    """Return `value` as a NumPy array, given that it has this shape and a moderate size."""
    array = host_array(value, name)
    if array.shape != shape:
        remedy = f"give it shape {shape}" if shape else "give one number"
        raise InputError(f"{name} has shape {array.shape}; {remedy}.")
    require(abs(array) < LARGEST, array, name, f"use numbers below {LARGEST:g}")
    return array


def require_weights(weights: np.ndarray, name: str) -> None:
    """Refuse weights that are negative, or all 0."""
    require(weights >= 0, weights, name, "use weights of 0 or more")
    if not weights.any():
        raise InputError(f"{name} are all 0; give some points a weight above 0.")
