"""A scan from any file: frames with only their angles and energies."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.coordinates import TURN
from ...core.units import ANGLE_UNITS
from ...errors import InputError, warn
from ...molecules.driven import (
    EQUAL,
    NEAR,
    chains,
    dihedral_angles,
    driven_dihedrals,
    quad_name,
    separation,
)
from ..tables.any_format import parse_tables
from ..tables.faults import force_fault, torque_ratio
from ..tables.lammps import is_table_file
from ..tables.rows import summary_of
from ..tables.webff import is_xml
from ..text.columns import Columns, parse_columns
from ..text.files import PathLike, as_path, format_suffix, read_text
from ..text.lines import flag, without_look_alikes
from ..text.quantities import Choices, Layout, read_quantities, refuse_radians, refuse_unlabelled
from ..text.units import agreed_unit, conversion
from .any_format import reader_of
from .frame_data import FrameData, Request
from .logs import read_log, summary_columns

_ANGLES = ("phi", "theta1", "theta2")
_ROLES = (*_ANGLES, "energy", "torque", "weight")
_LAYOUT = Layout(
    {role: role for role in _ROLES}, [("phi", "energy"), (*_ANGLES, "energy")], ", ".join(_ROLES)
)
# Columns of numbers may start with their count too, but their rows start with no element.
_COUNTED_COLUMNS = re.compile(r"\s*[0-9]+[ \t]*\n.*\n[ \t]*[-+.\d]")


class ScanColumns(NamedTuple):
    """The column of each role, in radians and `energy_unit`, and a line on what was read."""

    values: dict[str, np.ndarray]
    energy_unit: str | None
    summary: str
    n_dihedrals: int = 1  # about the scanned bond, as far as the file shows


def read_scan_columns(
    path: PathLike, choices: Choices, to_unit: str | None, dihedral: Sequence[int] | None
) -> ScanColumns:
    """Read a scan, and convert energies of a known unit. See `fitting.read_scan`."""
    text, source = without_look_alikes(read_text(path)), str(path)
    request = Request(as_path(path), choices, text=text)
    read = None if dihedral is None and _COUNTED_COLUMNS.match(text) else reader_of(text)
    if read is read_log and choices.columns and dihedral is None:
        scan = _from_columns(summary_columns(request), choices._replace(keyword=None), source)
        with contextlib.suppress(InputError):  # a log may hold its table alone
            frames = read_log(request._replace(choices=Choices(keyword=choices.keyword)))
            if frames.positions.size:
                count = _dihedrals_about(frames, driven_dihedrals(frames, source)[0])
                scan = scan._replace(n_dihedrals=count)
    elif read:
        scan = _from_frames(read(request), choices, dihedral, source)
    elif dihedral is not None:
        raise InputError(f"{source} holds no geometries; leave out {flag('dihedral')}.")
    elif is_xml(text) or is_table_file(text):
        scan = _from_table(text, choices, source)
        # A table is already in the unit of the simulation that it was written for.
        to_unit = to_unit or (None if choices.energy_unit else scan.energy_unit)
    else:
        scan = _from_columns(_plain_columns(text, choices, source), choices, source)
    factor, unit, note = conversion(scan.energy_unit, to_unit, source)
    values = {
        role: x * factor if role in ("energy", "torque") else x for role, x in scan.values.items()
    }
    if "theta1" not in values:
        _warn_of_energies(values["phi"], values["energy"], unit, source)
    return ScanColumns(values, unit, f"{scan.summary} {note}".strip(), scan.n_dihedrals)


def _dihedrals_about(frames: FrameData, driven: Sequence[int]) -> int:
    quads = chains(frames.positions)
    return max(sum({*quad[1:3]} == {*driven[1:3]} for quad in quads), 1)


def _from_frames(
    frames: FrameData, choices: Choices, dihedral: Sequence[int] | None, source: str
) -> ScanColumns:
    """Take the angles that the file states if its geometries bear them out, or else measure."""
    stated, energies = frames.stated_angles, frames.energies
    if energies is None:
        raise InputError(
            f"{source} holds no energies; in an XYZ file, give each frame a comment line such as "
            "'energy = -158.1 Hartree'."
        )
    if choices.columns or (choices.angle_unit and stated is None):
        raise InputError(
            f"The angles of {source} are measured on its geometries; leave out "
            f"{flag('columns')} and {flag('angle_unit')}."
        )
    agreed_unit("degrees", choices.angle_unit, "angle", source)
    if frames.also_driven and dihedral is None:
        dihedrals = [f"the dihedral {quad_name(quad)}" for quad in frames.driven or ()]
        raise InputError(
            f"{source}: {'' if dihedrals else 'no dihedral was driven; '}the scan drives "
            f"{' and '.join([*frames.also_driven, *dihedrals]):.300}, not one dihedral. Pass a "
            "scan of one dihedral, or fit this one's geometries as fitting.Frames."
        )
    turns = frames.positions.shape[1] > 3 and np.ptp(frames.positions, axis=0).any()
    if stated is not None and dihedral is None and not turns:
        phi, names, note = stated, "", "phi is the angle that the file states."
        count = 1
    else:
        driven = driven_dihedrals(frames, source, None if dihedral is None else [dihedral])
        phi, names = dihedral_angles(frames.positions, driven), " and ".join(map(quad_name, driven))
        note, count = f"phi is measured on the atoms {names}.", _dihedrals_about(frames, driven[0])
        if stated is not None and stated.shape == phi.shape and dihedral is None:
            if (miss := separation(phi, stated).max()) < EQUAL:
                phi, note = stated, f"phi is that of the atoms {names}."
            elif miss > NEAR:
                warn(
                    f"{source}: the angles that it states are up to {math.degrees(miss):.0f} "
                    f"degrees from those of the atoms {names}, so phi is measured on these."
                )
    if phi.shape[1] > 1:
        raise InputError(
            f"{source} drives several dihedrals{names and ', '}{names}; fit it with "
            "'jaxdih refit', or as fitting.Frames."
        )
    unit = agreed_unit(frames.energy_unit, choices.energy_unit, "energy", source)
    if unit is None:
        refuse_unlabelled(energies, source)
    return ScanColumns(
        {"phi": phi[:, 0], "energy": energies}, unit, " ".join([*frames.notes, note]), count
    )


def _from_table(text: str, choices: Choices, source: str) -> ScanColumns:
    (table,) = parse_tables(text, source, choices, single=True, every_row=True)
    values = {"phi": table.angles, "energy": table.energies}
    if fault := force_fault(table):
        warn(f"{table.source}: {fault} Only the energies are fitted.")
    elif table.torques is not None:
        values["torque"] = table.torques
    summary = summary_of(table, choices.energy_unit and table.energy_unit)
    return ScanColumns(values, table.energy_unit, summary)


def _plain_columns(text: str, choices: Choices, source: str) -> Columns:
    table = parse_columns(text, source)
    is_gromacs_table = format_suffix(source) == ".xvg" and table.rows.shape[1] == 3
    if is_gromacs_table and not choices.columns and not table.headers[2]:
        names = table.names and table.names[:2]  # its force column follows from the energies
        return table._replace(names=names, rows=table.rows[:, :2])
    return table


def _from_columns(table: Columns, choices: Choices, source: str) -> ScanColumns:
    found = read_quantities(table, _LAYOUT, choices, source)
    values = dict(found.values)

    def require(role: str, valid: np.ndarray, remedy: str) -> None:
        if not valid.all():
            line, value = found.lines[np.argmin(valid)], found.values[role][np.argmin(valid)]
            raise InputError(f"{source}, line {line}: {role} is {value:g}; {remedy}.")

    if ("theta1" in values) != ("theta2" in values):
        raise InputError(f"{source} has a column for one bond angle; give theta1 and theta2.")
    for role in (role for role in _ANGLES if role in values):
        angles = values[role] = values[role] * ANGLE_UNITS[found.angle_units[role]]
        if role == "phi":
            require(role, abs(angles) <= 4 * TURN, "check the columns and the angle unit")
            continue
        if found.angle_units[role] == "degrees":
            refuse_radians(found.values[role], f"head the column '{role} (rad)'", source)
        is_bond_angle = (angles >= 0) & (angles <= np.pi + 1e-4)
        require(role, is_bond_angle, "a bond angle lies from 0 to 180 degrees")
    if "weight" in values:
        require("weight", values["weight"] >= 0, "use weights of 0 or more")
    if "torque" in values:
        values["torque"] = values["torque"] / ANGLE_UNITS[found.angle_units["torque"]]
        ratio = 1.0
        if "theta1" not in values and len(found.lines) > 8:
            ratio = torque_ratio(values["phi"], values["energy"], values["torque"])
        if not 0.5 < ratio < 2:
            del values["torque"]
            warn(
                f"{source}: the torques are {ratio:.2g} times as large as the energies say, so "
                "only the energies are fitted. A torque is -dE/dphi in the unit of the energies, "
                "per the angle unit of its header or else of phi."
            )
    return ScanColumns(values, found.energy_unit, found.summary)


def _warn_of_energies(phi: np.ndarray, energies: np.ndarray, unit: str | None, source: str) -> None:
    """Warn about energies that are all equal, or that differ at the two ends of a full turn."""
    first, last = np.argmin(phi), np.argmax(phi)
    jump, span = abs(energies[last] - energies[first]), np.ptp(energies)
    if len(phi) > 1 and not span:
        warn(f"{source}: all energies are equal, so there is nothing to fit; check the column.")
    elif abs(phi[last] - phi[first] - TURN) < 2e-3 and jump > 0.02 * span:
        warn(
            f"{source}: {math.degrees(phi[first]):.4g} and {math.degrees(phi[last]):.4g} degrees "
            f"are the same angle, but their energies differ by {float(f'{jump:.3g}')}"
            f"{f' {unit}' * bool(unit)}. No periodic function meets both; delete the wrong one, "
            "or check the scan for a change of conformer."
        )
