"""Geometries and their energies as a scan of one dihedral."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ..scans.doubts import doubt_energies
from ..scans.reader import ScanColumns
from ..scans.xyz_comments import GEOMETRIC, TORSIONDRIVE
from ..text.columns.quantities import Choices, doubt_unlabelled
from ..text.files import PathLike, as_path, is_stream
from ..text.lines import NUMBER, flag
from .any_format import read_frames
from .driven import dihedral_angles, driven_dihedrals, quad_name
from .frame_data import FrameData
from .qdata import is_qdata
from .streams import head_of

# Columns of numbers may start with their count too, but their rows start with no element.
_XYZ = re.compile(rf"\s*[0-9]+[ \t]*\n(.*)\n[ \t]*[A-Za-z]\w*(?:[ \t]+{NUMBER.pattern}){{3}}")


def lacks_angles(path: PathLike) -> bool:
    """Tell whether a file holds geometries, but does not state the angle of each."""
    head = "" if is_stream(path) else head_of(as_path(path))
    if xyz := _XYZ.match(head):
        return not (TORSIONDRIVE.fullmatch(xyz[1]) or GEOMETRIC.fullmatch(xyz[1]))
    return is_qdata(head)


def scan_of_geometries(
    path: PathLike, choices: Choices, to_unit: str | None, dihedral: Sequence[int] | None
) -> ScanColumns:
    """Read a scan, and measure phi on the atoms of `dihedral`, or else on the driven ones."""
    if choices.columns or choices.angle_unit or choices.keyword:
        raise InputError(
            f"The angles of {path} are measured on its geometries; leave out "
            f"{flag('columns')}, {flag('angle_unit')} and {flag('keyword')}."
        )
    frames = read_frames(path, energy_unit=choices.energy_unit, to_unit=to_unit)
    energies = energies_of(frames, str(path))
    driven = driven_dihedrals(frames, str(path), None if dihedral is None else [dihedral])
    if len(driven) > 1:
        raise InputError(
            f"{path} drives several dihedrals, {' and '.join(map(quad_name, driven))}; fit it with "
            "'jaxdih refit', or as fitting.Frames."
        )
    phi = dihedral_angles(frames.positions, driven)[:, 0]
    if frames.energy_unit is None:
        doubt_unlabelled(energies, "", str(path))
    doubt_energies(phi, energies, frames.energy_unit, str(path))
    summary = " ".join([*frames.notes, f"phi is measured on the atoms {quad_name(driven[0])}."])
    return ScanColumns({"phi": phi, "energy": energies}, frames.energy_unit, summary)


def geometries_of(path: PathLike, choices: Choices) -> FrameData | None:
    """Return the geometries of a scan, if its file has any."""
    try:
        return None if is_stream(path) else read_frames(path, energy_unit=choices.energy_unit)
    except InputError:
        return None


def energies_of(frames: FrameData, source: str) -> np.ndarray:
    """Return the frames' energies, given that they have any."""
    if frames.energies is None:
        raise InputError(
            f"{source} holds no energies; in an XYZ file, give each frame a comment line such as "
            "'energy = -158.1 Hartree'."
        )
    return frames.energies
