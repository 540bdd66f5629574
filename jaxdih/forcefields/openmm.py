"""The force field of an AMBER, GROMACS or OpenMM model, relaxed by OpenMM."""

import copy
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..engine.topology import Topology
from ..errors import InputError
from ..formats.text.files import COMPRESSORS
from ..molecules.driven import dihedral_angles
from ..molecules.graph import grouped
from ..styles.potential import Potential
from .documents import KJ_PER_KCAL, Changes, Document, Term, curves_of, difference, system_of
from .protocol import RESTRAINT, Relaxed

_TOLERANCE = 0.1  # the root mean square force at a minimum, in kJ/mol/nm
_STIFFNESS = RESTRAINT * KJ_PER_KCAL
# These act on a box or on velocities, and add no energy.
_WITHOUT_ENERGY = ("CMMotionRemover", "AndersenThermostat", "MonteCarlo")
_IN_VACUUM = {
    *("HarmonicBondForce", "HarmonicAngleForce", "PeriodicTorsionForce", "RBTorsionForce"),
    *("CMAPTorsionForce", "NonbondedForce", "CustomNonbondedForce", "CustomBondForce"),
    *("CustomAngleForce", "CustomTorsionForce", "CustomCompoundBondForce"),
}


def import_openmm() -> Any:
    """Return the `openmm` package, with its readers of files."""
    try:
        import openmm.app
    except ImportError:
        raise InputError(
            "AMBER, GROMACS and OpenMM models need OpenMM; install it, or jaxdih with its extra: "
            "jaxdih[refit]."
        ) from None
    return openmm


class OpenMMForceField:
    """The `ForceField` of a `Document`, in kcal/mol and angstroms."""

    def __init__(self, document: Document) -> None:
        self.path, self.inputs, self._document = document.path, document.inputs, document
        self.system, self._row_of_term = system_of(document.contents)
        self._as_read = self.system
        self._in_vacuum = functools.cache(lambda: _in_vacuum(document))

    @property
    def engine(self) -> str:
        """The name and version of OpenMM."""
        return f"OpenMM {import_openmm().__version__}"

    def with_torsions(
        self, potential: Potential, topology: Topology, names: Sequence[str | None]
    ) -> Self:
        """See `ForceField.with_torsions`."""
        old = self._as_read.topology
        if not np.array_equal(topology.quads[: len(old)], old.quads):
            raise InputError("topology must start with the model's own dihedrals, in their order.")
        other = copy.copy(self)
        other.system = dataclasses.replace(
            self.system, potential=potential, topology=topology, type_names=tuple(names)
        )
        return other

    def files(self, taken: Mapping[str, bytes] | None = None) -> dict[str, bytes]:
        """See `ForceField.files`."""
        files = self._document.files(self._changes(), taken or {})
        pack = COMPRESSORS.get(self.path.suffix.lower(), bytes)
        return files | {self.path.name: pack(files[self.path.name])}

    def _changes(self, *, gains: bool = False) -> Changes:
        """Return the dihedrals that are not as they were read, with their terms or `gains`."""
        old, new = [*curves_of(self._as_read.potential), {}], curves_of(self.system.potential)
        topology, before = self.system.topology, np.asarray(self._as_read.topology.types)
        before = np.append(before, np.full(len(topology) - len(before), len(old) - 1))
        moves, move = np.unique(before * len(new) + topology.types, return_inverse=True)
        curves: dict[tuple[Term, ...], int] = {}
        numbers = np.full(len(moves), -1)
        for index, (a, b) in enumerate(zip(*np.divmod(moves, len(new)), strict=True)):
            if gain := difference(new[b], old[a]):
                terms = gain if gains else difference(new[b], {})
                numbers[index] = curves.setdefault(terms, len(curves))
        rows, propers = np.flatnonzero(numbers[move] >= 0), np.flatnonzero(self._row_of_term >= 0)
        terms_of = grouped(self._row_of_term[propers], propers, len(topology))
        return Changes(
            np.asarray(topology.quads)[rows], terms_of[rows], numbers[move[rows]], list(curves)
        )

    def relax(self, positions: np.ndarray, restrained: np.ndarray, steps: int = 10_000) -> Relaxed:
        """See `ForceField.relax`."""
        openmm = import_openmm()
        system, gains = copy.deepcopy(self._in_vacuum()), openmm.PeriodicTorsionForce()
        for atoms, _, gain in self._changes(gains=True):
            for k, n, phase in gain:
                gains.addTorsion(*atoms, n, phase, k * KJ_PER_KCAL)
        restraints, quads = openmm.PeriodicTorsionForce(), np.reshape(restrained, (-1, 4)).tolist()
        for atoms in quads:
            restraints.addTorsion(*atoms, 1, 0, 0)
        restraints.setForceGroup(1)
        system.addForce(gains)
        system.addForce(restraints)

        frames, energies = np.array(positions, float) / 10, []
        try:
            # This platform has double precision, and is the quickest for one small molecule.
            platform = openmm.Platform.getPlatformByName("Reference")
            context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
            for frame in frames:
                context.setPositions(frame)
                if steps:
                    for index, atoms in enumerate(quads):
                        phase = dihedral_angles(frame[None], [atoms]).item() + np.pi
                        restraints.setTorsionParameters(index, *atoms, 1, phase, _STIFFNESS)
                    restraints.updateParametersInContext(context)
                    openmm.LocalEnergyMinimizer.minimize(context, _TOLERANCE, steps)
                state = context.getState(getEnergy=True, getPositions=True, groups={0})
                frame[:] = state.getPositions(asNumpy=True).value_in_unit(openmm.unit.nanometer)
                energies.append(state.getPotentialEnergy() / openmm.unit.kilocalorie_per_mole)
        except openmm.OpenMMException as error:
            raise InputError(f"OpenMM cannot evaluate {self.path}: {error}") from None
        if not np.isfinite(energies).all():
            raise InputError(
                f"The energy of {self.path} is not finite in frame "
                f"{np.isfinite(energies).argmin() + 1}; check that no two of its atoms coincide."
            )
        return Relaxed(frames * 10, np.array(energies))


def _in_vacuum(document: Document) -> Any:
    """Return the model as an `openmm.System` without a box or a cutoff, all in force group 0."""
    system = document.in_openmm()
    for atom in range(system.getNumParticles()):
        if system.isVirtualSite(atom) or not document.contents.masses[atom]:
            raise cannot_relax(document.path, f"a virtual site or fixed atom (number {atom + 1})")
    for index, force in reversed(list(enumerate(system.getForces()))):
        if (kind := type(force).__name__).startswith(_WITHOUT_ENERGY):
            system.removeForce(index)
            continue
        if kind not in _IN_VACUUM:
            raise cannot_relax(document.path, f"a {kind}")
        force.setForceGroup(0)
        if kind.endswith("NonbondedForce"):
            force.setNonbondedMethod(force.NoCutoff)
            force.setUseSwitchingFunction(False)
        else:
            force.setUsesPeriodicBoundaryConditions(False)
        if kind == "NonbondedForce":
            force.setReciprocalSpaceForceGroup(-1)
            force.setExceptionsUsePeriodicBoundaryConditions(False)
        if kind == "PeriodicTorsionForce":
            system.addForce(_take_constants(force))
    return system


def _take_constants(force: Any) -> Any:
    """Move the terms with n = 0, which the files may hold but OpenMM refuses, to a new force."""
    constants = import_openmm().CustomTorsionForce("constant")
    constants.addPerTorsionParameter("constant")
    for index in range(force.getNumTorsions()):
        *atoms, n, phase, k = force.getTorsionParameters(index)
        if not n:
            constants.addTorsion(*atoms, [k / k.unit * (1 + np.cos(phase / phase.unit))])
            force.setTorsionParameters(index, *atoms, 1, 0, 0)
    return constants


def cannot_relax(place: object, what: str) -> InputError:
    """Return the error for a part of a model that has no faithful form in OpenMM in vacuum."""
    return InputError(
        f"{place} has {what}, which jaxdih cannot relax faithfully in vacuum; refit a model of "
        "the molecule without that, and pass this one to --apply-to."
    )
