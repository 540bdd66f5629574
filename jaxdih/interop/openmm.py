"""Potentials as forces for OpenMM. It needs the `openmm` extra."""

import re
from collections.abc import Iterator

import numpy as np

from ..core.coordinates import TURN
from ..core.units import ENERGY_UNITS
from ..curves.tabulation import table_for
from ..engine.arguments import check_types
from ..engine.topology import Topology, unpadded
from ..errors import InputError
from ..formats.lammps.syntax import built_in
from ..formats.periodic import exported_parts, periodic_terms
from ..formats.text.units import energy_unit_named
from ..styles.potential import Potential
from .openmm_formulas import FORMULAS, Formula, constant

try:
    import openmm
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "Exporting forces needs OpenMM; install jaxdih's `openmm` extra, or `pip install openmm`."
    ) from error

_NANOMETRES = {"angstrom": 0.1, "nm": 1.0, "bohr": 0.0529177210903}

#: The four atoms of a dihedral, and its type among those of one style.
_Dihedrals = list[tuple[list[int], int]]


def to_forces(
    potential: Potential,
    topology: Topology,
    energy_unit: str = "kcal/mol",
    *,
    length_unit: str = "angstrom",
    periodic: bool = False,
) -> list[openmm.Force]:
    """Return OpenMM forces whose sum has jaxdih's energy and forces, in kJ/mol and nm.

    Cosine series become a `PeriodicTorsionForce`, and the other styles custom forces. A style of
    your own must depend on phi alone, and becomes a spline table of 3,600 points.

    Args:
        potential: Any built-in style.
        topology: The dihedrals, with atoms counted as in the OpenMM system.
        energy_unit: The unit of the potential's energies, such as "kcal/mol", "kJ/mol" or "eV".
        length_unit: The unit of its lengths, which only `Class2` and `Class2xe` have: "angstrom",
            "nm" or "bohr".
        periodic: Take each bond's minimum image in the system's periodic box.
    """
    topology = unpadded(topology)
    check_types(potential, topology)
    scale = ENERGY_UNITS[energy_unit_named(energy_unit)] / ENERGY_UNITS["kJ/mol"]
    if length_unit not in tuple(_NANOMETRES):
        raise InputError(f"length_unit is {length_unit!r:.40}; use {', '.join(_NANOMETRES)}.")
    listed = list(zip(topology.quads.tolist(), topology.types.tolist(), strict=True))
    forces = []
    for style, types in exported_parts(potential):
        rows = {type: row for row, type in enumerate(types.tolist())}
        if dihedrals := [(atoms, rows[type]) for atoms, type in listed if type in rows]:
            for force in _forces(style, types, dihedrals, scale, _NANOMETRES[length_unit]):
                force.setName(f"jaxdih {getattr(style, 'style', 'custom')}")
                force.setUsesPeriodicBoundaryConditions(bool(periodic))
                forces.append(force)
    return forces


def _forces(
    style: Potential, types: np.ndarray, dihedrals: _Dihedrals, scale: float, nanometres: float
) -> Iterator[openmm.Force]:
    if (terms := periodic_terms(style)) is not None:
        force = openmm.PeriodicTorsionForce()
        for atoms, row in dihedrals:
            for k, n, phase in terms[row].tolist():
                if n:
                    force.addTorsion(*atoms, int(n), phase, k * scale)
        yield force
        formulas = [constant(terms)]
    else:
        style = style if built_in(style) in FORMULAS else table_for("OpenMM", style, types)
        formulas = list(FORMULAS[built_in(style)](style))
    for formula in formulas:
        values = _values(formula, len(types))
        if entries := [(atoms, term) for atoms, row in dihedrals for term in values[row]]:
            yield _custom_force(formula, entries, scale, nanometres)


def _values(formula: Formula, n_types: int) -> list[list[list[float]]]:
    """Return the parameters of each term that each type uses."""
    arrays = np.broadcast_arrays(formula.used, *formula.parameters.values())
    stacked = np.stack(arrays, axis=-1).reshape(n_types, -1, len(arrays))
    return [[term[1:] for term in terms if term[0]] for terms in stacked.tolist()]


def _custom_force(
    formula: Formula, entries: list[tuple[list[int], list[float]]], scale: float, nanometres: float
) -> openmm.Force:
    coordinates = {
        "theta1": "angle(p1, p2, p3)",
        "theta2": "angle(p2, p3, p4)",
        **{f"r{i}": f"distance(p{i}, p{i + 1})/{nanometres}" for i in (1, 2, 3)},
    }
    others = [
        f"{n}={value}" for n, value in coordinates.items() if re.search(rf"\b{n}\b", formula.text)
    ]
    text = f"{scale}*energy; energy={formula.text}; phi=theta+{TURN}*(1 - step(theta))"
    if not others and not formula.tables:
        force = openmm.CustomTorsionForce(text)
        for name in formula.parameters:
            force.addPerTorsionParameter(name)
        for atoms, values in entries:
            force.addTorsion(*atoms, values)
        return force
    text = "; ".join([text, "theta=dihedral(p1, p2, p3, p4)", *others])
    force = openmm.CustomCompoundBondForce(4, text)
    for name in formula.parameters:
        force.addPerBondParameter(name)
    for name, table in formula.tables.items():
        function = openmm.Discrete2DFunction(*table.shape[::-1], table.ravel().tolist())
        force.addTabulatedFunction(name, function)
    for atoms, values in entries:
        force.addBond(atoms, values)
    return force
