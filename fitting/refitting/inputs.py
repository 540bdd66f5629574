"""The molecules and scans of a refit, read and checked against each other."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxdih import FrameData, InputError, System, read_frames
from jaxdih.core.units import BOHR, ENERGY_UNITS, LAMMPS_ENERGY_UNITS
from jaxdih.forcefields.lammps import Lammps
from jaxdih.forcefields.lammps.process import Executable
from jaxdih.formats.frames.as_scan import energies_of
from jaxdih.formats.frames.driven import Quad, driven_dihedrals, quad_name
from jaxdih.formats.text.files import PathLike, as_path
from jaxdih.formats.text.lines import flag
from jaxdih.formats.text.units import energy_unit_named

from .mismatches import check_atoms

_FULL_WEIGHT_BELOW, _NO_WEIGHT_ABOVE = 1.0, 10.0  # kcal/mol above the lowest point


@dataclasses.dataclass(frozen=True, eq=False)
class Molecule:
    """A script, what LAMMPS makes of it, and the means to set it up again with other `data`."""

    script: Path
    lammps: Lammps
    set_up: Callable[..., Lammps]

    @classmethod
    def read(
        cls, script: PathLike, executable: Executable, variables: Mapping[str, object] | None
    ) -> "Molecule":
        """Let LAMMPS set the script up."""
        set_up = functools.partial(
            Lammps, script, executable, variables=variables, like_lammps=True
        )
        with warnings.catch_warnings():  # LAMMPS supplies these pairs, so nothing is left out
            warnings.filterwarnings("ignore", ".*the CHARMM weight")
            lammps = set_up()
        system = lammps.reading.system
        if not len(system.topology):
            raise InputError(f"{script} has no dihedrals; pass the script of a whole molecule.")
        if system.units not in ("real", "metal", "electron"):
            raise InputError(
                f"{script} has units {system.units}; a refit needs real, metal or electron."
            )
        return cls(as_path(script), lammps, set_up)

    @property
    def system(self) -> System:
        """The atoms, bonds and dihedrals."""
        return self.lammps.reading.system

    @property
    def energy_unit(self) -> str:
        """The name of the script's energy unit."""
        return LAMMPS_ENERGY_UNITS[str(self.system.units)]

    @property
    def kcal(self) -> float:
        """One kcal/mol in the script's unit."""
        return 1 / ENERGY_UNITS[self.energy_unit]

    @property
    def angstrom(self) -> float:
        """One angstrom in the script's unit."""
        return 1 / BOHR if self.system.units == "electron" else 1.0

    def proper_dihedrals(self) -> dict[Quad, list[int]]:
        """Return the types on each chain of four atoms. Impropers listed with them are none."""
        bonds = set(map(frozenset, [] if self.system.bonds is None else self.system.bonds.tolist()))
        topology, found = self.system.topology, dict[Quad, list[int]]()
        for quad, type in zip(topology.quads.tolist(), topology.types.tolist(), strict=True):
            if not bonds or all(frozenset(quad[i : i + 2]) in bonds for i in range(3)):
                found.setdefault(tuple(quad if quad[1] < quad[2] else quad[::-1]), []).append(type)
        return found


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """A scan in the units of its molecule's script, with energies above its lowest point."""

    name: str
    molecule: Molecule
    positions: np.ndarray
    energies: np.ndarray
    driven: tuple[Quad, ...]

    @classmethod
    def read(
        cls,
        scan: PathLike | FrameData,
        name: str,
        molecule: Molecule,
        named: Sequence[Sequence[int]] | None,
        energy_unit: str | None,
    ) -> "Target":
        """Read a scan, given that it is one of this molecule."""
        frames = scan if isinstance(scan, FrameData) else read_frames(scan, energy_unit=energy_unit)
        energies = energies_of(frames, name)
        if not (unit := frames.energy_unit or energy_unit):
            raise InputError(
                f"{name} does not say the unit of its energies; name it with {flag('energy_unit')}."
            )
        system = molecule.system
        check_atoms(frames, system, name, str(molecule.script))
        has_bonds = system.bonds is not None and len(system.bonds)
        driven = driven_dihedrals(frames, name, named, system.bonds if has_bonds else None)
        if len(driven) > 2:
            raise InputError(f"{name} drives {len(driven)} dihedrals; a refit takes one or two.")
        energies = (energies - energies.min()) * ENERGY_UNITS[energy_unit_named(unit)]
        if (low := np.count_nonzero(energies <= _NO_WEIGHT_ABOVE)) < 3:
            raise InputError(
                f"{name}: only {low} of {len(frames)} points lie within {_NO_WEIGHT_ABOVE:g} "
                f"kcal/mol of the lowest, and they span {energies.max():.4g}; if the energies are "
                f"in another unit, name it with {flag('energy_unit')}."
            )
        target = cls(
            name, molecule, frames.positions * molecule.angstrom, energies * molecule.kcal, driven
        )
        bonds = {quad[1:3] for quad in molecule.proper_dihedrals()}
        for quad, bond in zip(driven, target.bonds, strict=True):
            if bond not in bonds:
                raise InputError(
                    f"{name} drives {quad_name(quad)}, but {molecule.script} has no dihedral about "
                    f"the bond {quad_name(bond)}; add one to the data file, if need be with zeros."
                )
        return target

    @property
    def bonds(self) -> list[Quad]:
        """The two atoms of each driven bond, the lower first."""
        return [tuple(sorted(quad[1:3])) for quad in self.driven]

    @property
    def weights(self) -> np.ndarray:
        """What each point's squared error is multiplied by, as in OpenFF's BespokeFit."""
        energies = self.energies / self.molecule.kcal
        excess = np.maximum(energies - _FULL_WEIGHT_BELOW, 0)
        return (energies <= _NO_WEIGHT_ABOVE) / np.sqrt(1 + excess**2)

    def aligned(self, energies: np.ndarray) -> np.ndarray:
        """Return a force field's profile with its zero at the quantum minimum."""
        return energies - energies[self.energies.argmin()]

    def error(self, energies: np.ndarray) -> float:
        """Return the weighted rms difference of a force field's profile from the quantum one."""
        squares = (self.aligned(energies) - self.energies) ** 2
        return float(np.sqrt(np.average(squares, weights=self.weights)))
