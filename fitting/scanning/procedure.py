"""`scan`: from a model to the files that `refit` reads."""

import dataclasses
import hashlib
import importlib.util
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdih.core.units import ENERGY_UNITS
from jaxdih.errors import InputError, warn
from jaxdih.forcefields.lammps.process import Executable
from jaxdih.forcefields.reading import placed, read_system
from jaxdih.formats.text.files import PathLike, as_path, guarding_inputs
from jaxdih.formats.text.lines import flag
from jaxdih.molecules.driven import quad_name
from jaxdih.molecules.graph import one_way
from jaxdih.molecules.rotors import distinct_rotors

from ..data.sets import whole_number
from ..progress import Progress

if TYPE_CHECKING:
    from .driving import Drive
    from .molecule import Molecule

_CALLS_PER_POINT = 7


@dataclasses.dataclass(frozen=True, eq=False)
class BondScan:
    """The scan of one bond.

    Attributes:
        dihedral: The driven atoms, counted from 0.
        file: The extended XYZ file, or None if no point succeeded.
        angles: In radians, shape (points,).
        energies: In kcal/mol above the lowest point, shape (points,).
        left_out: The reason for each angle, in radians, that has no point.
        calls: The calls of the calculators in this run.
    """

    dihedral: tuple[int, ...]
    file: Path | None
    angles: np.ndarray
    energies: np.ndarray
    left_out: dict[float, str]
    calls: int


@dataclasses.dataclass(frozen=True, eq=False)
class ScanResult:
    """What `scan` made. Print it for a table.

    Attributes:
        scans: One for each bond.
        method: That of the energies, then after "//" that of the geometries if it is another.
        charge: The molecule's total charge.
    """

    scans: tuple[BondScan, ...]
    method: str
    charge: int

    @property
    def files(self) -> list[Path]:
        """The files to pass to `refit`."""
        return [scan.file for scan in self.scans if scan.file]

    @property
    def succeeded(self) -> bool:
        """Whether each bond has more than half of its points."""
        return all(len(scan.angles) > len(scan.left_out) for scan in self.scans)

    def __str__(self) -> str:
        lines = [
            f"Scans with {self.method}, charge {self.charge}; degrees and kcal/mol.",
            f"{'dihedral':<14}{'points':>10}{'lowest at':>11}{'barrier':>9}{'calls':>7}  file",
        ]
        for scan in self.scans:
            points = f"{len(scan.angles)} of {len(scan.angles) + len(scan.left_out)}"
            lowest = f"{np.degrees(scan.angles[scan.energies.argmin()]):.0f}" if scan.file else "-"
            barrier = f"{scan.energies.max():.2f}" if scan.file else "-"
            row = (
                f"{quad_name(scan.dihedral):<14}{points:>10}{lowest:>11}{barrier:>9}{scan.calls:>7}"
            )
            lines.append(f"{row}  {scan.file or 'none'}")
        return "\n".join(lines)


@guarding_inputs()
def scan(
    model: PathLike,
    calculator: Any,
    *,
    out: PathLike,
    dihedrals: Sequence[Sequence[int]] | None = None,
    single_point: Any = None,
    points: int = 24,
    charge: int | None = None,
    coordinates: PathLike | None = None,
    jobs: int = 1,
    variables: Mapping[str, object] | None = None,
    lammps: Executable = None,
    progress: Progress | None = None,
) -> ScanResult:
    """Make a relaxed scan of each rotatable bond of a model's molecule, for `refit`.

    Each point is saved as it is found, and the same call resumes a scan that has stopped. A point
    that fails, or in which the bonds change, is left out with a warning.

    Args:
        model: A LAMMPS script, AMBER .prmtop, GROMACS .top or OpenMM System of one molecule.
        calculator: What relaxes the geometries: "xtb", "pyscf:METHOD/BASIS", an ASE calculator,
            or a function that returns one, which may be named as "MODULE:FUNCTION".
        out: The folder for the files, one in extended XYZ for each bond.
        dihedrals: The four driven atoms of each scan, counted from 0. By default there is one for
            each distinct single bond outside rings, unless it ends in a group such as CH3.
        single_point: A second calculator, for the final energies on the relaxed geometries.
        points: The number of evenly spaced angles in the turn.
        charge: The total charge. By default it is the sum of the model's partial charges.
        coordinates: The starting geometry, as for `jaxdih.read_system`.
        jobs: How many bonds to scan at once, each in a process of its own.
        variables: As for `jaxdih.read_system`.
        lammps: As for `jaxdih.read_system`.
        progress: Is called with a message, the points that are done and their total: first with
            the plan, then after each point. By default these go to standard error.

    Raises:
        InputError: The input cannot be used, or `out` holds points made with other settings.
    """
    if not all(map(importlib.util.find_spec, ("ase", "sella"))):
        raise InputError(
            "Scanning needs ASE and Sella; install jaxdih's `scan` extra, or run "
            "`pip install ase sella`."
        )
    from .calculations import Calculations, run_jobs
    from .calculators import Method
    from .driving import Drive
    from .molecule import Rotor, molecule_of
    from .records import Record

    points = whole_number(points, flag("points"), least=3, most=360)
    jobs = whole_number(jobs, flag("jobs"), least=1)
    if charge is not None:
        charge = whole_number(charge, flag("charge"), least=-100, most=100)
    model, out = as_path(model), as_path(out)
    system = read_system(model, coordinates=coordinates, variables=variables, lammps=lammps)
    if np.isnan(system.positions).any():
        system = placed(system, model)
    molecule = molecule_of(system, charge, str(model))
    rotors = [Rotor(molecule, atoms) for atoms in _chosen(dihedrals, molecule, model)]
    atoms = molecule.atoms
    geometries = Method(calculator, atoms, forces=True)
    energies = None if single_point is None else Method(single_point, atoms, forces=False)
    if energies and energies.label == geometries.label:
        raise InputError(
            f"Both calculators are called {energies.label}; leave out {flag('single_point')}, or "
            "pass two functions with different names."
        )

    start = np.round(1000 * atoms.positions).astype("<i8").tobytes()
    settings = {
        "molecule": "".join(atoms.symbols),
        "calculator": geometries.label,
        "charge": atoms.info["charge"],
        "number of points": points,
        "checksum of the coordinates": hashlib.sha256(start).hexdigest()[:12],
    }
    name = model.suffix[1:] if model.name.startswith("in.") else model.stem
    files = [out / f"{name}_{quad_name(rotor.dihedral)}.extxyz" for rotor in rotors]
    calculations = Calculations(molecule, geometries, energies)
    drives = [
        Drive(rotor, points, Record.open(file, settings), calculations)
        for rotor, file in zip(rotors, files, strict=True)
    ]

    def report(message: str) -> None:
        done = sum(len(drive.best) + bool(energies) * len(drive.energies()) for drive in drives)
        (progress or _print)(message, done, len(drives) * points * (2 if energies else 1))

    report(_plan(molecule, drives, geometries.label, energies and energies.label))
    for method in filter(None, (geometries, energies)):
        if not any(drive.record.has_used(method.label) for drive in drives):
            method.require_heed_of_charge(atoms)
    for drive in drives:
        drive.require_same_methods()
    for drive in drives:  # or after a failure, `refit` would be given another method's energies
        drive.record.remove_output_unless(drive.text())
    run_jobs([drive.job(report) for drive in drives], calculations, jobs)
    return ScanResult(tuple(map(_summary, drives)), drives[0].method, atoms.info["charge"])


def _chosen(dihedrals: Any, molecule: "Molecule", model: Path) -> list[tuple[int, ...]]:
    if dihedrals is None:
        if found := distinct_rotors(molecule.graph, molecule.atoms.positions):
            return found
        raise InputError(
            f"{model} has no single bond outside rings, or only such as end in a group like CH3; "
            "to scan another bond, name its atoms with --dihedral (dihedrals= in Python)."
        )
    try:
        array = np.atleast_2d(dihedrals)
    except ValueError:
        array = np.zeros(0)
    if array.shape[1:] != (4,) or array.dtype.kind not in "iu":
        raise InputError(f"dihedrals is {dihedrals!r:.60}; list four atoms from 0 for each scan.")
    return list(dict.fromkeys(map(tuple, one_way(array).tolist())))


def _plan(molecule: "Molecule", drives: list["Drive"], geometries: str, energies: Any) -> str:
    atoms = molecule.atoms
    lines = [f"Scanning {atoms.get_chemical_formula()}, charge {atoms.info['charge']}:"]
    for drive in drives:
        saved = f", {len(drive.best)} of them relaxed already" * bool(drive.best)
        lines.append(f"  {molecule.named(drive.rotor.dihedral)}, {len(drive.angles)} points{saved}")
    relaxations = sum(len(drive.angles) - len(drive.best) for drive in drives)
    calls = f"about {_CALLS_PER_POINT * relaxations} calls of {geometries}"
    if energies:
        single_points = sum(len(drive.angles) - len(drive.energies()) for drive in drives)
        calls += f" and {single_points} of {energies}"
    return "\n".join([*lines, f"Expect {calls}, or half as many with a mirror plane."])


def _print(message: str, done: int, total: int) -> None:
    print(
        message if "\n" in message else f"[{done}/{total}] {message}", file=sys.stderr, flush=True
    )


def _summary(drive: "Drive") -> BondScan:
    """Return what a drive found, and warn of what it did not."""
    kept, left_out, angles = drive.energies(), drive.left_out(), np.radians(drive.angles)
    name = drive.rotor.molecule.named(drive.rotor.dihedral)
    for reason in dict.fromkeys(left_out.values()):
        where = ", ".join(f"{drive.angles[i]:g}" for i in left_out if left_out[i] == reason)
        warn(f"{name} is left out at {where} degrees: {reason}.")
    energies = np.array(list(kept.values())) * ENERGY_UNITS["eV"]
    return BondScan(
        drive.rotor.dihedral,
        drive.record.output if kept else None,
        angles[list(kept)],
        energies - energies.min(initial=np.inf),
        {float(angles[index]): reason for index, reason in left_out.items()},
        drive.calls,
    )
