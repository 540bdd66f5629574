"""Scans from files."""

import os
from collections.abc import Mapping, Sequence

from jaxdih.formats.frames.as_scan import read_scan_columns
from jaxdih.formats.text.quantities import Choices

from .sets import Scan, positive_number


def read_scan(
    path: str | os.PathLike[str],
    *,
    energy_unit: str | None = None,
    to_unit: str | None = None,
    angle_unit: str | None = None,
    max_energy: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    keyword: str | None = None,
    dihedral: Sequence[int] | None = None,
) -> Scan:
    """Read a scan, in float64 whatever JAX's precision.

    The file may hold columns of numbers, a LAMMPS, WebFF or GROMACS table, a log of Gaussian, ORCA
    or Q-Chem, XYZ or a qdata.txt. Where it has geometries, phi is that of the driven dihedral.
    Energies of a known unit are converted. The first of the scan's `notes` says what was read, and
    in which units.

    Args:
        path: The file.
        energy_unit: The unit of a file that names none: "kcal/mol", "kJ/mol", "eV", "meV",
            "hartree", "millihartree", "rydberg", "cm-1" or "K". Without it, the energies of such
            a file stay as they are.
        to_unit: The unit to convert to; by default kcal/mol, or a LAMMPS table's own.
        angle_unit: "degrees" (the default) or "radians", for a file that names none.
        max_energy: Drop the points further than this above the lowest, after conversion.
        columns: Where to find any of "phi", "theta1", "theta2", "energy", "torque" and "weight":
            a header, or a number that counts the columns of numbers from 1.
        keyword: Which of several scans to read: the section of a LAMMPS table file, or the label
            or number of a scan in columns or in a log. "all" merges those.
        dihedral: Four atoms, counted from 0, on which to measure phi in the file's geometries.
    """
    choices = Choices(angle_unit, energy_unit, columns, keyword)
    values, unit, summary = read_scan_columns(path, choices, to_unit, dihedral)
    notes = [summary]
    if max_energy is not None:
        heights = values["energy"] - values["energy"].min()
        kept = heights <= positive_number(max_energy, "max_energy")
        values = {role: column[kept] for role, column in values.items()}
        notes.append(f"Dropped {(~kept).sum()} point(s) more than {max_energy:g} above the lowest.")
    return Scan(
        values["phi"],
        values["energy"],
        theta1=values.get("theta1"),
        theta2=values.get("theta2"),
        torques=values.get("torque"),
        weights=values.get("weight"),
        energy_unit=unit,
        notes=tuple(notes),
    )
