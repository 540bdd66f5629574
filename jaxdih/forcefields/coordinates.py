"""The coordinates of a model whose own file holds none."""

import contextlib
import dataclasses
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.frames.any_format import read_frames
from ..formats.lammps.reader import System
from ..formats.text.files import PathLike, as_path, format_suffix, note_input, read_text
from ..formats.text.lines import flag, listing, shorten
from ..molecules.graph import ELEMENTS, bonds_of
from .openmm import import_openmm

_AMBER = (".inpcrd", ".rst7", ".crd", ".rst", ".restrt", ".ncrst")
#: The suffixes of the coordinates that belong to each kind of model.
SUFFIXES = {"AMBER": _AMBER, "GROMACS": (".gro",), "OpenMM": (".pdb", ".cif")}
_ALL = (*(suffix for own in SUFFIXES.values() for suffix in own), ".xyz")
_LONGEST_BOND = 4.0  # angstroms


def coordinates_beside(model: Path, kind: str) -> Path | None:
    """Return the one coordinate file with the model's name; one of its own `kind` comes first."""
    stem = model.name[: model.name.lower().rindex(format_suffix(model))]
    for suffixes in (SUFFIXES[kind], _ALL):
        found = [path for s in suffixes if (path := model.with_name(stem + s)).is_file()]
        if len(found) > 1:
            raise InputError(
                f"{listing(found)} could each hold the coordinates of {model}; "
                f"choose one with {flag('coordinates')}."
            )
        if found:
            return found[0]
    return None


def with_coordinates(system: System, model: Path, path: PathLike) -> System:
    """Return the `system` of a `model` with the positions and the box of a file's first frame."""
    positions, box = _read(as_path(path))
    remedy = f"pass those of this model with {flag('coordinates')}"
    if len(positions) != len(system.positions):
        raise InputError(
            f"{path} has {len(positions)} atoms, but {model} has {len(system.positions)}; {remedy}."
        )
    if not np.isfinite(positions).all():
        raise InputError(f"{path} has coordinates that are not finite; {remedy}.")
    # Programs write a box of 0 or 1 angstrom to say that there is none.
    box = None if box is None or np.diag(box).min() <= 1.001 else box
    bonds = bonds_of(system)
    if system.elements:  # beads may have longer bonds
        bonds = bonds[np.isin(system.elements, list(ELEMENTS))[bonds].all(axis=1)]
        vectors = positions[bonds[:, 0]] - positions[bonds[:, 1]]
        if box is not None:
            vectors -= np.round(vectors @ np.linalg.inv(box).T) @ box.T
        if (lengths := np.linalg.norm(vectors, axis=1)).max(initial=0) > _LONGEST_BOND:
            a, b = bonds[lengths.argmax()] + 1
            raise InputError(
                f"Atoms {a} and {b} are bonded in {model}, but {lengths.max():.3g} angstroms apart "
                f"in {path}, which has them in another order or lacks its box; {remedy}."
            )
    if box is not None and not (box - np.diag(np.diag(box))).round(9).any():
        box = np.diag(box).copy()
    return dataclasses.replace(system, positions=positions, box=box)


def _read(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Return positions in angstroms, and any cell vectors as columns."""
    if (suffix := format_suffix(path)) == ".gro":
        return _read_gro(path)
    if suffix not in (*_ALL[:-1], ".xml"):
        frames = read_frames(path)
        return frames.positions[0], None if frames.box is None else frames.box[0]
    openmm = import_openmm()
    note_input(path)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            positions, box = _read_with_openmm(openmm, path, suffix)
    except InputError:
        raise
    except Exception as error:  # its readers raise all kinds
        raise InputError(
            f"{path} cannot be read as a {suffix} file ({shorten(str(error), 120)}); "
            "check that it is there, whole and not compressed."
        ) from None

    def in_angstroms(values: Any) -> np.ndarray:
        return np.array(openmm.unit.Quantity(values).value_in_unit(openmm.unit.angstrom), float)

    return in_angstroms(positions), None if box is None else in_angstroms(box).T


def _read_gro(path: Path) -> tuple[np.ndarray, np.ndarray]:
    lines = read_text(path).split("\n")
    try:
        count = int(lines[1])
        # The columns have any one width, which OpenMM's reader does not always follow.
        width = lines[2].index(".", point := lines[2].index(".", 20) + 1) - point + 1
        starts = range(20, 20 + 3 * width, width)
        positions = [[float(line[i : i + width]) for i in starts] for line in lines[2 : 2 + count]]
        xx, yy, zz, xy, xz, yx, yz, zx, zy = [*map(float, lines[2 + count].split()), *[0] * 6][:9]
    except (IndexError, ValueError):
        raise InputError(f"{path} is damaged or cut short; write the .gro file again.") from None
    return 10 * np.array(positions), 10.0 * np.array([[xx, yx, zx], [xy, yy, zy], [xz, yz, zz]])


def _read_with_openmm(openmm: Any, path: Path, suffix: str) -> tuple[Any, Any]:
    if suffix in _AMBER:
        file = openmm.app.AmberInpcrdFile(str(path))
        return file.getPositions(asNumpy=True), file.boxVectors
    if suffix == ".xml":
        state = openmm.XmlSerializer.deserialize(read_text(path))
        return state.getPositions(asNumpy=True), state.getPeriodicBoxVectors(asNumpy=True)
    reader = openmm.app.PDBFile if suffix == ".pdb" else openmm.app.PDBxFile
    file = reader(io.StringIO(read_text(path)))
    return file.getPositions(asNumpy=True), file.topology.getPeriodicBoxVectors()
