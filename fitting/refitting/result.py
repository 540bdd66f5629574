"""What `compare` and `refit` return."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxdih import Potential, Topology

from . import plots, report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class RefittedScan:
    """One scan, in its model's units and with its model's numbers for the atoms.

    Energies have shape (points,). Those of the scan are 0 at its lowest point, and the force
    field's are shifted to have the same mean.

    Attributes:
        name: The scan's file.
        script: The file of its model.
        dihedrals: The four atoms of each driven dihedral, counted from 0.
        angles: Their angles in radians, shape (points, dihedrals).
        quantum: The scan's own energies.
        old: The total energies of the model as it was, relaxed at each point.
        new: The same after the refit. `compare` gives None.
        weights: What each point's squared error counts in the fit; 0 if it is left out.
        error_before: The rms difference of `old` from `quantum`, over the points that count.
        error_after: That of `new`.
        energy_unit: Such as "kcal/mol".
        method: The scan's level of theory, if its file says.
        left_out: The points that do not count, by their places in the file from 0.
        notes: Why they do not, which ranges are not scanned, and which other groups slid.
    """

    name: str
    script: Path
    dihedrals: tuple[tuple[int, ...], ...]
    angles: np.ndarray
    quantum: np.ndarray
    old: np.ndarray
    new: np.ndarray | None = None
    weights: np.ndarray
    error_before: float
    error_after: float | None = None
    energy_unit: str
    method: str | None = None
    left_out: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return report.scan_text(self)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RefittedType:
    """One dihedral type of one model, which is new or has changed.

    Attributes:
        script: The file of the model.
        type: Counted from 0.
        name: Its label or comment, if it has one.
        old: The coefficients that its dihedrals had, as `dihedral_coeff` has them.
        new: The same after the refit.
        change: The most that its energy changes, but for a constant.
        other_bonds: Where else it occurs than on a driven bond, as pairs of atoms counted from 0.
    """

    script: Path
    type: int
    name: str | None
    old: str
    new: str
    change: float
    other_bonds: tuple[tuple[int, ...], ...]

    def __str__(self) -> str:
        return report.types_text([self])


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompareResult:
    """How a force field follows some scans. Print it for a report.

    Attributes:
        scans: Each scan, with the force field's profile and error.
        warnings: What is doubtful. Each was also issued as an `InputWarning`.
    """

    scans: tuple[RefittedScan, ...]
    warnings: tuple[str, ...] = ()

    def plot(self) -> "Figure":
        """Return a matplotlib figure of each scan and the model's profiles; maps for two angles."""
        return plots.plot_scans(self.scans)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self.scans))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RefitResult(CompareResult):
    """The new torsions, and how the force field does with them. Print it for a report.

    Attributes:
        scans: Each scan, with its errors.
        improved: Whether anything better was found. If not, the models are as they were.
        types: Each type that is new or has changed, with its old and new coefficients.
        potentials: The new potential of each model, in the order given.
        topologies: The dihedrals that go with each, since some have new types.
        applied: Each system of `apply_to`, with the number of its bonds that changed.
        files: What was written.
        notes: How to use the files, and what would improve the fit.
        warnings: What is doubtful. Each was also issued as an `InputWarning`.
    """

    improved: bool = True
    types: tuple[RefittedType, ...]
    potentials: tuple[Potential, ...]
    topologies: tuple[Topology, ...] = ()
    applied: tuple[tuple[Path, int], ...] = ()
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        parts = super().__repr__(), report.types_text(self.types), "\n".join(self.notes)
        return "\n\n".join(filter(None, parts))
