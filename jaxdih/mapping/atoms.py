"""The atoms of an all-atom topology: their names, masses, bonds and molecules."""

import collections
import dataclasses
import functools
import re
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

from ..core import limits
from ..errors import InputError, InputWarning
from ..formats.frames.frame_data import Frame
from ..formats.frames.trajectories import periodic_axes, using_mdanalysis
from ..formats.lammps.data_file import DataSettings, is_data_file, units_in_title
from ..formats.lammps.named_files import Files
from ..formats.lammps.reader import Reading, parse_system, reading_of
from ..formats.lammps.script import Script, is_script
from ..formats.text.files import format_suffix, head_of, read_text
from ..formats.text.lines import shorten

# The longest bond, in angstroms: to hydrogen, between residues, and within one.
_TO_HYDROGEN, _BETWEEN_RESIDUES, _WITHIN_RESIDUE = 1.3, 1.9, 2.2
_IN_MOLECULES = ("H", "B", "C", "N", "O", "F", "SI", "P", "S", "CL", "BR", "I")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Atoms:
    """A topology. Each array has an entry for each atom, and is None if the file has none."""

    source: Path
    ids: np.ndarray  # their numbers in a dump: LAMMPS's IDs, or else their places, from 1
    labels: np.ndarray  # their names if they are `named`, or else their LAMMPS types
    named: bool
    residues: np.ndarray  # a number that the atoms of one residue share
    bonds: np.ndarray | None  # shape (bonds, 2); None if they have to be found from distances
    masses: np.ndarray | None
    bonds_are_guessed: bool = False
    masses_are_guessed: bool = False
    residue_names: np.ndarray | None = None
    molecule_names: np.ndarray | None = None
    molecule_numbers: np.ndarray | None = None
    periodic: np.ndarray | None = None  # for each direction, which only a LAMMPS script tells
    units: str | None = None  # LAMMPS's unit style

    def __len__(self) -> int:
        return len(self.ids)

    @functools.cached_property
    def molecules(self) -> np.ndarray:
        """Each atom's molecule, counted from 0 in the order of their first atoms."""
        bonds, numbers = self.bonds, self.molecule_numbers
        assert bonds is not None
        if numbers is None:
            # An atom without bonds, such as a virtual site, goes with its residue. So do all the
            # atoms, unless names that repeat show that the residue holds several molecules.
            order = np.argsort(self.residues, kind="stable")
            pairs = np.column_stack([order[:-1], order[1:]])
            pairs = pairs[np.diff(self.residues[pairs])[:, 0] == 0]
            counts = collections.Counter(zip(self.residues, self.labels, strict=True))
            repeating = [residue for (residue, _), count in counts.items() if count > 1]
            apart = np.isin(pairs, bonds).all(axis=1) & np.isin(
                self.residues[pairs[:, 0]], repeating
            )
            links = np.vstack([bonds, pairs[~apart]])
            graph = sparse.coo_array((np.ones(len(links)), tuple(links.T)), (len(self),) * 2)
            numbers = sparse.csgraph.connected_components(graph, directed=False)[1]
        return np.unique(numbers, return_inverse=True)[1]

    def with_bonds_of(self, frame: Frame) -> "Atoms":
        """Return these atoms with the bonds that the distances in a frame of them all show."""
        from MDAnalysis.lib.distances import self_capped_distance
        from MDAnalysis.lib.mdamath import triclinic_box

        box, positions = frame.box, frame.positions
        dimensions = None
        if box is not None and np.linalg.svd(box)[1].min() > 2 * _WITHIN_RESIDUE:
            dimensions = triclinic_box(*box.T)
        pairs, lengths = self_capped_distance(positions, _WITHIN_RESIDUE, box=dimensions)
        apart = abs(np.diff(self.residues[pairs]))[:, 0]
        longest = np.select([apart == 0, apart == 1], [_WITHIN_RESIDUE, _BETWEEN_RESIDUES])
        to_hydrogen = np.array([is_hydrogen(name) for name in self.labels])[pairs].any(axis=1)
        longest[to_hydrogen] = np.where(apart[to_hydrogen], 0, _TO_HYDROGEN)
        return dataclasses.replace(self, bonds=pairs[lengths < longest], bonds_are_guessed=True)


def is_hydrogen(name: str) -> bool:
    """Tell whether an atom's name, such as HB2 or 2HB, is a hydrogen's."""
    return bool(re.match(r"\d*[Hh]", name))


def read_atoms(path: Path) -> Atoms:
    """Read a LAMMPS data file or script, or any topology that MDAnalysis knows."""
    head = head_of(path)
    is_lammps = "\0" not in head and (is_data_file(head) or is_script(head))
    return _from_lammps(path) if is_lammps else _from_mdanalysis(path, head)


def _from_lammps(path: Path) -> Atoms:
    text = read_text(path, limit=limits.DATA_FILE_BYTES)
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # about the energy
        reading = _data_file(text, path) if is_data_file(text) else parse_system(text, path)
    system = reading.system
    if system.bonds is None or system.atom_types is None or not len(system.atom_ids):
        raise InputError(
            f"{path} does not give atoms with their types and bonds; "
            "give a data file that write_data has made of the run."
        )
    # Molecule IDs may number residues, or be all alike. They count only where no bonds do.
    residues = -1 - np.arange(len(system.atom_ids))
    if (numbers := system.molecule_ids) is not None:
        residues = np.where(np.isin(numbers, [0, *numbers[system.bonds[:, 0]]]), residues, numbers)
    return Atoms(
        source=path,
        ids=system.atom_ids,
        labels=system.atom_types,
        named=False,
        residues=residues,
        bonds=system.bonds,
        masses=system.masses,
        periodic=periodic_axes(system.box) if reading.kind == "script" else None,
        units=system.units,
    )


def _data_file(text: str, path: Path) -> Reading:
    """Read a data file whatever its coefficients, which may be in a script or of any style."""
    # These atom styles have no dihedrals, but the columns of one that has.
    text = re.sub(r"(?m)^([ \t]*Atoms[ \t]*#[ \t]*)(bond|angle)\b", r"\1molecular", text)
    script = Script(Files(path.parent, like_lammps=False), {})
    script.files.units = units_in_title(text)
    script.configuration = script.read_data_file(path, text, DataSettings(nocoeff=True))
    return reading_of(script, path, "data file")


def _from_mdanalysis(path: Path, head: str) -> Atoms:
    kind = None
    if format_suffix(path) == ".top":  # both AMBER and GROMACS use this extension
        kind = "TOP" if head.startswith("%") else "ITP"
    with using_mdanalysis(path):
        import MDAnalysis

        try:
            universe = MDAnalysis.Universe(str(path), topology_format=kind, to_guess=())
        except Exception as error:  # its parsers raise whatever a strange file causes
            raise InputError(
                f"{path} cannot be read as a topology ({shorten(str(error), 200)}); give a LAMMPS "
                "data file, or a file such as .tpr, .gro, .prmtop, .psf or .pdb."
            ) from None
        atoms = universe.atoms
        named, guessed = hasattr(atoms, "names"), not hasattr(atoms, "masses")
        if guessed and named:
            universe.guess_TopologyAttrs(to_guess=["types", "masses"], error_if_missing=False)
    bonds = atoms.bonds.indices if hasattr(atoms, "bonds") else np.zeros((0, 2), int)
    residues = atoms.resindices
    # A PDB file may list the bonds of only a few residues.
    is_whole = np.isin(np.flatnonzero(np.bincount(residues) > 1), residues[bonds]).all()
    if not named and not len(bonds):
        raise InputError(f"{path} has neither atom names nor bonds; give the run's topology.")
    masses, molecule_numbers = getattr(atoms, "masses", None), getattr(atoms, "molnums", None)
    if guessed and named and not hasattr(atoms, "elements"):
        # NA is sodium only where it stands alone: in a ring it is a nitrogen.
        is_alone = np.bincount(residues)[residues] == 1
        masses = masses * (is_alone | np.isin(atoms.types, _IN_MOLECULES))
    return Atoms(
        source=path,
        ids=np.arange(1, len(atoms) + 1),
        labels=atoms.names if named else atoms.types,
        named=named,
        residues=residues,
        bonds=bonds if len(bonds) and (is_whole or molecule_numbers is not None) else None,
        masses=masses,
        masses_are_guessed=guessed,
        residue_names=getattr(atoms, "resnames", None),
        molecule_names=getattr(atoms, "moltypes", None),
        molecule_numbers=molecule_numbers,
    )
