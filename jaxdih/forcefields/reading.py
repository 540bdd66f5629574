"""Reading a model in any of the four formats: LAMMPS, AMBER, GROMACS and OpenMM."""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from ..formats.lammps.reader import Reading, System, checked_variables
from ..formats.text.files import PathLike, as_path, format_suffix, open_input
from ..formats.text.lines import flag
from .amber import Prmtop
from .coordinates import coordinates_beside, with_coordinates
from .documents import Document, system_of
from .gromacs.document import Top
from .lammps.force_field import LammpsForceField
from .lammps.process import Executable
from .lammps.reading import read_lammps
from .openmm import OpenMMForceField
from .protocol import ForceField
from .system_xml import SystemXml

# The content comes before the suffix, since AMBER's and LAMMPS's files may be named .top too.
_MARKS = {
    "AMBER": re.compile(rb"\A\W*%(VERSION|FLAG)"),
    "OpenMM": re.compile(rb"\A\W*(<\?xml[^>]*>)?\s*(<!--.*?-->\s*)*<System[\s>]", re.DOTALL),
    "GROMACS": re.compile(rb"^[ \t]*\[\s*(defaults|moleculetype|atomtypes)\s*]", re.MULTILINE),
}
_GROMACS_LINE = re.compile(rb"^[ \t]*(;|\[|#include)", re.MULTILINE)


def model_kind(path: PathLike) -> str | None:
    """Return "AMBER", "GROMACS" or "OpenMM" for a model of theirs, and None for any other file."""
    path, head = as_path(path), b""
    if os.path.isfile(path):  # noqa: PTH113 (a pipe can be read only once)
        with open_input(path) as stream:
            head = stream.read(2**14)
    if re.search(rb"^\s*<ForceField>", head, re.MULTILINE):
        raise InputError(
            f"{path} is one of OpenMM's force fields, not a System; call createSystem, and save "
            "the result with openmm.XmlSerializer.serialize."
        )
    if marked := next((kind for kind, mark in _MARKS.items() if mark.search(head)), None):
        return marked
    if (suffix := format_suffix(path)) in (".top", ".itp") and _GROMACS_LINE.search(head):
        return "GROMACS"
    return "AMBER" if suffix in (".prmtop", ".parm7") else None


def _document(path: Path, kind: str, variables: Mapping[str, object] | None) -> Document:
    if kind == "GROMACS":
        return Top(path, checked_variables(variables))
    return Prmtop(path) if kind == "AMBER" else SystemXml(path)


def read_force_field(
    path: PathLike, *, variables: Mapping[str, object] | None = None, lammps: Executable = None
) -> ForceField:
    """Read a model, with the arguments of `read_system`.

    Only a LAMMPS script gives positions; those of the others are NaN until `placed` adds them.
    """
    if kind := model_kind(path := as_path(path)):
        return OpenMMForceField(_document(path, kind, variables))
    return LammpsForceField.read(path, variables=variables, executable=lammps)


def read_system(
    path: PathLike,
    *,
    coordinates: PathLike | None = None,
    variables: Mapping[str, object] | None = None,
    lammps: Executable = None,
) -> System:
    """Read a LAMMPS script, an AMBER .prmtop, a GROMACS .top or an OpenMM System in XML.

    The last three give kcal/mol and angstroms, and a `Fourier` potential of the proper dihedrals,
    with one row of the topology for each four atoms. Dihedrals with the same atom types and the
    same curve share a type. If there are no coordinates, the positions are NaN.

    Args:
        path: The model.
        coordinates: A .gro, .inpcrd, .rst7, .pdb or .cif file, an OpenMM State in XML, or what
            `read_frames` reads, whose first frame counts. By default it is the one such file with
            the model's name in the model's folder.
        variables: The values of a LAMMPS script's variables, or the macros that a GROMACS run
            defines, as in `{"FLEXIBLE": ""}`.
        lammps: As for `read_lammps`.

    Raises:
        InputError: The message gives the file, the place and the remedy.
    """
    if model_kind(path := as_path(path)):
        system = read_model(path, variables).system
    else:
        system = read_lammps(path, variables=variables, lammps=lammps)
    return placed(system, path, coordinates, required=False)


def read_model(path: Path, variables: Mapping[str, object] | None = None) -> Reading:
    """Read a file that has a `model_kind`, without coordinates."""
    document = _document(path, str(model_kind(path)), variables)
    if unread := document.contents.unread:
        raise InputError(
            f"{path} has {unread}, but jaxdih reads only proper dihedrals that are sums of "
            "cosines from this format; pass a copy without the others."
        )
    return Reading(system_of(document.contents)[0], {}, document.inputs, "model", "kcal/mol")


def placed(
    system: System, model: PathLike, coordinates: PathLike | None = None, *, required: bool = True
) -> System:
    """Return the `system` of a `model` at `coordinates`, or at those in the file beside it.

    A LAMMPS script keeps its own by default. Without any, it is an error if they are `required`.
    """
    kind = model_kind(model := as_path(model))
    if coordinates is None and kind:
        coordinates = coordinates_beside(model, kind)
        if coordinates is None and required:
            raise InputError(
                f"{model} holds no coordinates, and no file of its name lies beside it; "
                f"name a .gro, .inpcrd, .rst7, .pdb or .xyz file with {flag('coordinates')}."
            )
    if coordinates is None:
        return system
    if not kind and system.units not in ("real", "metal"):
        raise InputError(f"{model} does not measure in angstroms; leave out {flag('coordinates')}.")
    moved = with_coordinates(system, model, coordinates)
    return dataclasses.replace(moved, box=system.box) if moved.box is None else moved
