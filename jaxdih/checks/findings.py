"""What `check` has to say about an input. The labels refer to docs/lammps-differences.md."""

from collections.abc import Iterator

import numpy as np

from ..formats.lammps.named_files import TableUse
from ..formats.lammps.reader import Reading, System
from ..formats.lammps.syntax import STYLES
from ..formats.tables import faults as table_faults
from ..formats.tables.rows import summary_of
from ..formats.text.lines import listing
from ..styles.hybrid import parts_of
from .measures import far_reaching, measure

# The styles that each departure affects.
_FLAT_TORQUE_LOST = {"table/cut", "class2", "class2xe"}
_FLAT_TORQUE_SCALED = {"helix", "quadratic", "opls"}
_STRAIGHT_ENERGY_SCALED = {
    *_FLAT_TORQUE_SCALED,
    *("multi/harmonic", "nharmonic", "cosine/squared/restricted"),
}
_PHI_FROM_ARCCOSINE = {*_FLAT_TORQUE_LOST, "table", "spherical", "helix", "quadratic", "lepton"}
_WITH_ENERGY = STYLES.keys() - {"zero"}
_IMAGED_FROM_ATOM_2 = _WITH_ENERGY - {"table", "spherical", "lepton"}


def summary(reading: Reading) -> Iterator[str]:
    """Yield a line for the system and for each table."""
    system = reading.system
    if reading.kind != "table":
        yield f"Style {system.potential.style} with {system.potential.n_types} type(s)."
        yield f"Energies are in {reading.energy_unit or 'no stated unit'}."
    if len(system.positions):
        yield f"{len(system.positions)} atoms and {len(system.topology)} dihedral(s)."
    for data, interpolation, points in _distinct_tables(reading):
        first, last = data.angle_column[[0, -1]]
        yield (
            f"{data.source}: {len(data.energies)} rows from {first:g} to {last:g} "
            f"{data.angle_unit}, with{'out' * (data.force_column is None)} a force column, "
            f"as {interpolation} {points}."
        )
        yield summary_of(data)


def table_problems(reading: Reading) -> Iterator[str]:
    """Yield the faults of the tables that are too uncertain for a warning at every reading."""
    for data, interpolation, points in _distinct_tables(reading):
        if table_faults.looks_like_radians(data):
            continue
        faults = (
            None if table_faults.wide_gap(data) else table_faults.wide_gap(data, narrowest=0),
            table_faults.seam_jump(data),
            table_faults.coarse_grid(data, points, interpolation),
        )
        yield from (f"{data.source}: {fault}" for fault in faults if fault)


def table_departures(reading: Reading, *, like_lammps: bool) -> Iterator[str]:
    """Yield the departures of LAMMPS that follow from the table files."""
    tables = [use.data for use in _distinct_tables(reading)]
    with_forces = [table.keyword for table in tables if table.force_column is not None]
    if with_forces and not like_lammps:
        yield (
            f"{listing(with_forces)}: LAMMPS interpolates the force column, where jaxdih takes the "
            "slope of the energy; --like-lammps does as LAMMPS does (D6)."
        )
    linear = [
        use.data.keyword for use in _distinct_tables(reading) if use.interpolation == "linear"
    ]
    if like_lammps and (apart := dict.fromkeys(with_forces + linear)):
        yield (
            f"{listing(apart)}: under --like-lammps the forces are LAMMPS's, not the slope of the "
            "energy, so finite differences below measure how far the two are apart (D5, D6)."
        )
    for field in ("checku", "checkf"):
        names = [getattr(table, field) for table in tables]
        if any(names) and not all(names):
            yield (
                f"LAMMPS writes each later table over {listing(filter(None, names))} too, "
                f"although that table has no {field.upper()} (D18)."
            )


def geometry_departures(system: System) -> Iterator[str]:
    """Yield the departures of LAMMPS that affect these positions."""
    measures = measure(system)
    styles = np.full(system.potential.n_types, "zero", object)
    for style, types in parts_of(system.potential):
        styles[types] = style.style
    sin_phi, sin_theta = abs(np.sin(measures.phi)), np.sin(measures.thetas).min(axis=1)
    cases = (
        (
            _WITH_ENERGY,
            (sin_theta < 1e-12) | (measures.lengths.min(axis=1) == 0),
            "have collinear or coincident atoms, so phi is undefined: jaxdih uses 90 degrees with "
            "no torque, and LAMMPS's result is arbitrary.",
        ),
        (
            _FLAT_TORQUE_LOST,
            sin_phi < 2e-8,  # the cosine rounds to 1
            "are flat, where LAMMPS loses the torque (D9).",
        ),
        (
            _FLAT_TORQUE_SCALED,
            sin_phi < 1e-5,
            "are nearly flat, where LAMMPS scales the torque down; that is harmless in opls (D10).",
        ),
        (
            _STRAIGHT_ENERGY_SCALED,
            sin_theta < 1e-3,
            "have a nearly straight bond angle, where LAMMPS scales cos phi down (D11).",
        ),
        (
            _PHI_FROM_ARCCOSINE,
            sin_phi < 1e-6,
            "are nearly flat, where LAMMPS's phi is good to only about 1e-8 rad (D13).",
        ),
        (
            _IMAGED_FROM_ATOM_2,
            far_reaching(system),
            "reach over half the box, where LAMMPS takes another image of atom 4 (D14).",
        ),
    )
    for names, in_question, consequence in cases:
        of_style = np.array([style in names for style in styles], bool)
        if len(affected := np.flatnonzero(in_question & of_style[measures.types])):
            atoms = system.atom_ids[np.asarray(system.topology.quads)[affected[0]]]
            first = "-".join(map(str, atoms))
            yield f"{len(affected)} dihedral(s), the first on atoms {first}, {consequence}"


def other_images(system: System) -> list[str]:
    """Return the departure that changes the energy outright, D14, if it affects these positions."""
    departures = geometry_departures(system) if far_reaching(system).any() else ()
    return [text for text in departures if "(D14)" in text]


def _distinct_tables(reading: Reading) -> list[TableUse]:
    return list(dict.fromkeys(reading.tables[index] for index in sorted(reading.tables)))
