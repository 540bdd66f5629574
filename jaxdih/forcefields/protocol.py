"""What `refit`, `compare` and `scan` ask of a model, whatever its format and its engine."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ..engine.topology import Topology
from ..formats.lammps.reader import System
from ..styles.potential import Potential

#: K of the restraint K (1 - cos(phi - phi0)), in kcal/mol. It yields 0.1 degrees to a torque of 10.
RESTRAINT = 5000.0


class Relaxed(NamedTuple):
    """Geometries, shape (frames, atoms, 3), and energies without the restraints, (frames,)."""

    positions: np.ndarray
    energies: np.ndarray


class ForceField(Protocol):
    """A whole force field. Lengths and energies are in the units of its `system`.

    It never changes, nor do the files that it came from. Reading and writing are cheap enough for
    a million atoms; only `relax` builds the molecule in an engine.
    """

    @property
    def path(self) -> Path:
        """The file that the user named."""
        ...

    @property
    def system(self) -> System:
        """The atoms, the bonds, and the dihedrals with their potential."""
        ...

    @property
    def inputs(self) -> set[Path]:
        """Every file that was read."""
        ...

    @property
    def engine(self) -> str:
        """The name and version of the program that relaxes it."""
        ...

    def relax(self, positions: np.ndarray, restrained: np.ndarray, steps: int = 10_000) -> Relaxed:
        """Minimise each frame in vacuum, with no cutoff, and with only some angles restrained.

        Args:
            positions: Shape (frames, atoms, 3), of the whole molecule.
            restrained: The atoms of the dihedrals that keep the angles which they have in each
                frame, shape (dihedrals, 4).
            steps: The most steps. With 0, the energies are those of `positions`.
        """
        ...

    def with_torsions(
        self, potential: Potential, topology: Topology, names: Sequence[str | None]
    ) -> "ForceField":
        """Return this force field with other dihedrals, and all else as it is.

        Args:
            potential: The old types, which keep their numbers and may have changed, then new ones.
            topology: The old dihedrals in their order, perhaps of other types, then new ones.
            names: A name for each type.
        """
        ...

    def files(self, taken: Mapping[str, bytes] | None = None) -> dict[str, bytes]:
        """Return the files that hold this force field, by name; first that with the name of `path`.

        Written into any one folder, they work there, also once it is moved. A name may have
        a subfolder. Any but the first gives way to a file with other content that has `taken` it.
        """
        ...
