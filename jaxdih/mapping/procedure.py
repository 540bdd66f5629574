"""`map_frames`: from the files of an all-atom run to the trajectory of its beads."""

import bz2
import contextlib
import dataclasses
import gzip
import lzma
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..core.units import ANGSTROM_IN, ENERGY_UNITS, LAMMPS_ENERGY_UNITS
from ..errors import InputError, warn
from ..formats.frames.any_format import no_frames, picked_frames, reader_of
from ..formats.frames.dumps import Dump, read_dump, write_dump
from ..formats.frames.frame_data import Frame, FrameData, collected
from ..formats.frames.trajectories import Trajectory, write_trajectory
from ..formats.mappings import read_mapping
from ..formats.text.files import (
    PathLike,
    as_path,
    format_suffix,
    guarding_inputs,
    head_of,
    replacing,
)
from ..formats.text.lines import flag, listing
from .atoms import read_atoms
from .beads import Beads, Unwrapper
from .matching import matches, molecule_kinds

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_BINARY = {".xtc": "XTC", ".trr": "TRR"}
_NOT_WRITTEN = (".crd", ".data", ".dcd", ".extxyz", ".gro", ".itp", ".nc", ".pdb", ".top", ".xyz")
_LONGEST_BOND = 3.0  # between atoms, in angstroms or in sigmas


class _SomeLackForces(Exception):
    """The first frame has forces, but a later one has none."""


def map_frames(
    topology: PathLike,
    trajectories: PathLike | Iterable[PathLike],
    mapping: PathLike | Iterable[PathLike],
    *,
    out: PathLike | None = None,
    weights: Literal["geometry", "mass"] | None = None,
    molecule: int | None = None,
    units: str | None = None,
    skip: int = 0,
    every: int = 1,
) -> FrameData:
    """Map an all-atom run to coarse-grained beads.

        position of a bead = sum(w r) / sum(w),    force on a bead = sum(f)

    over its atoms, after each molecule has been made whole. An atom that several beads share
    divides its force among them. Molecules that the mapping does not describe are left out.

    Args:
        topology: A LAMMPS data file or script, or any topology that MDAnalysis reads.
        trajectories: One file or several: LAMMPS text dumps, or whatever MDAnalysis reads.
        mapping: One file or several: Martini's .map, GROMACS's .ndx or VOTCA's XML.
        out: Write the beads here, in constant memory: as XTC or TRR by the extension, or else as a
            LAMMPS text dump.
        weights: By default a bead lies at the centre of geometry, or where VOTCA's weights put it.
        molecule: One of the molecules to map, counted from 0, if the mapping fits several kinds.
        units: The LAMMPS unit style of the dumps that are read or written, and of the result. By
            default it is the one that the files name, or "real" for other programs' trajectories.
        skip: How many frames to leave out at the start of each trajectory.
        every: Keep one frame in so many.

    Returns:
        The beads in the mapping's order, molecule after molecule, with `notes` on what was mapped.
        With `out`, only the first frame is returned.
    """
    picked = picked_frames(skip, every)
    for name, choice, choices in (
        ("weights", weights, ("geometry", "mass")),
        ("units", units, tuple(ANGSTROM_IN)),
    ):
        if choice not in (None, *choices):
            raise InputError(f"{flag(name)} is {choice!r:.40}; use one of {listing(choices)}.")
    path = None if out is None else as_path(out)
    kind = None if path is None else _format_of(path)
    with guarding_inputs():
        run = _Run(as_path(topology), _paths(trajectories, "trajectories"), picked, units)
        run.place(_paths(mapping, "mapping"), weights, molecule)
        if path is None:
            frames = collected(run.bead_frames())
        else:
            run.forces = kind != "XTC"
            try:
                _write(run, path, kind)
            except _SomeLackForces:
                run.forces = False
                _write(run, path, kind)
            frames = collected([run.first])
    if 0 < run.with_forces < run.count and kind != "XTC":
        warn(
            f"Only {run.with_forces} of the {run.count} frames have forces, so the beads have "
            f"none; choose frames that all have them with {flag('skip')} and {flag('every')}."
        )
    notes = run.notes()
    if path is not None:
        unit = f"in units {run.units}" if run.units else "in the units of the run"
        what = "positions" if frames.forces is None else "positions and forces"
        notes.append(f"Wrote {what} to {path}, {'in the units of GROMACS' if kind else unit}.")
    energy_unit = None if frames.forces is None else LAMMPS_ENERGY_UNITS.get(run.units or "")
    return dataclasses.replace(frames, energy_unit=energy_unit, notes=tuple(notes))


def _paths(files: PathLike | Iterable[PathLike], name: str) -> list[Path]:
    several = isinstance(files, Iterable) and not isinstance(files, str)
    if not (paths := list(map(as_path, files if several else [files]))):  # type: ignore[arg-type]
        raise InputError(f"{name} names no file; give at least one.")
    return paths


def _format_of(path: Path) -> str | None:
    suffix = format_suffix(path)
    if suffix in _NOT_WRITTEN or (suffix in _BINARY and path.suffix.lower() != suffix):
        raise InputError(f"{path}: this format is not written; name a .dump, .xtc or .trr file.")
    return _BINARY.get(suffix)


def _write(run: "_Run", path: Path, kind: str | None) -> None:
    with replacing(path) as draft, contextlib.closing(run.bead_frames(all_alike=True)) as frames:
        if kind:
            write_trajectory(draft, map(run.in_gromacs_units, frames), kind)
        else:
            with _OPENERS.get(path.suffix.lower(), open)(draft, "wt", encoding="ascii") as file:
                write_dump(file, frames, run.beads.molecules, run.beads.types)


class _Run:
    """An all-atom run, whose frames are read in the LAMMPS unit style `units`."""

    def __init__(self, topology: Path, paths: list[Path], picked: slice, units: str | None) -> None:
        self.atoms = atoms = read_atoms(topology)
        self.files = [
            Dump(path, picked)
            if reader_of(head_of(path)) is read_dump
            else Trajectory(path, picked, len(atoms))
            for path in paths
        ]
        self.firsts = [next(iter(file), None) for file in self.files]
        stated = {flag("units"): units, str(topology): atoms.units}
        for file, first in zip(self.files, self.firsts, strict=True):
            if first is None:
                raise no_frames(file.path, picked.start)
            stated[str(file.path)] = first.units
        stated = {source: style for source, style in stated.items() if style}
        if len(set(stated.values())) > 1 or not set(stated.values()) <= set(ANGSTROM_IN):
            said = listing(f"{style} in {source}" for source, style in stated.items())
            raise InputError(f"The units are {said}; give files of one LAMMPS unit style.")
        self.units = next(iter(stated.values()), None)
        if atoms.named and not any(isinstance(file, Dump) for file in self.files):
            self.units = self.units or "real"
        self.forces, self.count, self.with_forces = True, 0, 0

    def place(self, mappings: list[Path], weights: str | None, molecule: int | None) -> None:
        """Find the beads that the mapping files describe."""
        templates = [template for path in mappings for template in read_mapping(path)]
        if self.atoms.bonds is None:
            first = self.firsts[0]
            assert first is not None
            if len(first.positions) != len(self.atoms):
                raise self._other_atoms(self.files[0].path, first)
            self.atoms = self.atoms.with_bonds_of(first)
        self.matches = matches(templates, self.atoms, molecule)
        self.beads, self.weights = Beads(self.matches, self.atoms, weights), weights
        molecules = self.atoms.molecules
        self.mapped = np.isin(molecules, molecules[self.beads.atoms])

    def bead_frames(self, *, all_alike: bool = False) -> Generator[Frame, None, None]:
        """Yield the beads, frame by frame, with steps that rise from one file to the next."""
        self.count, self.with_forces, step = 0, 0, -1
        ids = np.arange(1, len(self.beads.types) + 1)
        for file in self.files:
            for number, frame in zip(file.picked, file, strict=False):
                if number == file.picked[0]:
                    present, rows = self._atoms_in(file.path, frame)
                    unwrapper = Unwrapper(self.atoms, self.beads, present)
                    centres, shares = self.beads.centres[:, present], self.beads.shares[:, present]
                self.with_forces += frame.forces is not None
                frame = self._converted(file, frame if self.forces else frame._replace(forces=None))
                place = f"{file.path}, frame {number + 1}"
                positions = self._whole(frame, rows, unwrapper, present, place)
                step = max(step + 1, frame.step or 0)
                forces = None if frame.forces is None else shares @ frame.forces[rows]
                frame = frame._replace(
                    positions=centres @ positions, forces=forces, ids=ids, step=step
                )
                if not self.count:
                    self.first = frame
                    self.forces &= forces is not None
                elif all_alike and self.forces and forces is None:
                    raise _SomeLackForces
                self.count += 1
                yield frame

    def _atoms_in(self, path: Path, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Return the atoms of mapped molecules that a file holds, and their rows in its frames."""
        atoms, count = self.atoms, len(frame.positions)
        if count == len(atoms) and (frame.ids is None or atoms.named):
            held = np.arange(count)
        elif frame.ids is not None and np.isin(frame.ids, atoms.ids).all():
            held = np.searchsorted(atoms.ids, frame.ids)
        elif frame.ids is None and count == self.mapped.sum():  # written without the solvent
            held = np.flatnonzero(self.mapped)
        else:
            raise self._other_atoms(path, frame)
        if len(lacking := np.setdiff1d(self.beads.atoms, held)):
            raise InputError(
                f"{path} lacks the atoms {listing(atoms.ids[lacking])} of {atoms.source}, which "
                "belong to beads; dump every molecule of the kinds that are mapped."
            )
        return held[self.mapped[held]], np.flatnonzero(self.mapped[held])

    def _other_atoms(self, path: Path, frame: Frame) -> InputError:
        return InputError(
            f"The {len(frame.positions)} atoms of {path} are not the {len(self.atoms)} of "
            f"{self.atoms.source}; give the topology of the atoms that were written."
        )

    def _converted(self, file: Dump | Trajectory, frame: Frame) -> Frame:
        if isinstance(file, Dump):
            return frame
        cell, periodic = frame.cell, self.atoms.periodic
        frame = frame._replace(cell=cell if np.any(cell) else None, periodic=periodic)
        if file.kind == "DCD" and not self.atoms.named:  # LAMMPS wrote it in the run's own unit
            return frame
        return _scaled(frame, *self._sizes(frame))

    def in_gromacs_units(self, frame: Frame) -> Frame:
        """Return a frame in angstroms and kJ/mol per angstrom."""
        length, energy = self._sizes(frame)
        return _scaled(frame, 1 / length, 1 / energy)

    def _sizes(self, frame: Frame) -> tuple[float, float]:
        """Return an angstrom and a kJ/mol in the run's units, as far as a frame needs them."""
        units, masses = self.units, self.atoms.masses
        if units is None and (
            frame.forces is not None or (masses is not None and masses.max() == 1)
        ):
            unknown = "lengths" if frame.forces is None else "forces"
            raise InputError(
                f"The {unknown} have to be converted, but no file names LAMMPS's unit style; "
                f"name it with {flag('units')}, such as real."
            )
        if frame.forces is not None and units not in LAMMPS_ENERGY_UNITS:
            raise InputError(
                f"Forces cannot be converted between units {units} and kJ/mol; "
                "keep to dumps, or write only the positions, as XTC."
            )
        unit = LAMMPS_ENERGY_UNITS.get(units or "", "kJ/mol")
        return ANGSTROM_IN[units or "real"], ENERGY_UNITS["kJ/mol"] / ENERGY_UNITS[unit]

    def _whole(
        self, frame: Frame, rows: np.ndarray, unwrapper: Unwrapper, present: np.ndarray, place: str
    ) -> np.ndarray:
        """Return the positions of whole molecules, given that their bonds then make sense."""
        box = np.zeros((3, 3)) if frame.box is None else frame.box
        bond = _LONGEST_BOND * (1 if self.units in (None, "lj") else ANGSTROM_IN[self.units])
        # A file that does not name its boundaries may hold a box shrunk around one flat molecule.
        shortest = bond if frame.periodic is None else 0.0
        positions = unwrapper.whole(frame.positions[rows], box, shortest)
        bonded = np.flatnonzero(unwrapper.is_bond)
        steps = positions[bonded] - positions[unwrapper.parents[bonded]]
        lengths = np.linalg.norm(steps, axis=1)
        if lengths.max(initial=0) > 2 * bond and not self.atoms.bonds_are_guessed:
            far = abs(steps @ np.linalg.pinv(box).T).max(axis=1) > 0.4
            if (wrong := (far | (lengths > 4 * np.median(lengths))) & (lengths > 2 * bond)).any():
                atom = bonded[wrong.argmax()]
                first, second = self.atoms.ids[present[[unwrapper.parents[atom], atom]]]
                raise InputError(
                    f"{place}: the bonded atoms {first} and {second} are {lengths[wrong][0]:.3g} "
                    f"apart; check that the file has the box and the order of atoms of "
                    f"{self.atoms.source}."
                )
        return positions

    def notes(self) -> list[str]:
        """Say what was mapped and what was left out."""
        atoms, beads = self.atoms, self.beads
        own = {"VOTCA's weights" if t.form == "votca" else "geometry" for t, _ in self.matches}
        centre = f"centres of {self.weights or ' or '.join(sorted(own))}"
        notes = [
            f"Mapped {self.count} frame(s) of {beads.molecules.max() + 1} molecule(s) to "
            f"{len(beads.types)} beads, at their {centre}.",
            f"Bead types: {listing((f'{i} {n}' for i, n in enumerate(beads.type_names, 1)), 40)}.",
        ]
        if self.weights == "mass" and atoms.masses_are_guessed:
            notes.append(f"{atoms.source} has no masses, so the atoms' names gave their elements.")
        kinds = [kind for kind in molecule_kinds(atoms) if not self.mapped[kind.atoms].all()]
        counts = [np.count_nonzero(~self.mapped[kind.atoms[:, 0]]) for kind in kinds]
        if others := [f"{n} of {kind}" for n, kind in zip(counts, kinds, strict=True)]:
            notes.append(f"Molecules left out: {listing(others)}.")
        if len(loose := np.setdiff1d(np.flatnonzero(self.mapped), beads.atoms)):
            notes.append(f"{len(loose)} atom(s) of the mapped molecules belong to no bead.")
        if atoms.residue_names is not None:
            bare = loose[~np.isin(atoms.residues[loose], atoms.residues[beads.atoms])]
            if names_of := dict.fromkeys(atoms.residue_names[bare]):
                notes.append(f"Residues of these molecules without beads: {listing(names_of)}.")
        return notes


def _scaled(frame: Frame, length: float, energy: float) -> Frame:
    return frame._replace(
        positions=frame.positions * length,
        forces=None if frame.forces is None else frame.forces * (energy / length),
        cell=None if frame.cell is None else frame.cell * length,
    )
