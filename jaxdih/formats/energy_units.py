"""The energy units that files name."""

from ..errors import InputError

#: The size of each unit in kcal/mol.
ENERGY_UNITS = {
    "kcal/mol": 1.0,
    "kJ/mol": 1 / 4.184,
    "eV": 627.5094740631 / 27.211386245988,
    "hartree": 627.5094740631,
}
#: The energy unit of each LAMMPS unit style that has one of the above.
LAMMPS_ENERGY_UNITS = {"real": "kcal/mol", "metal": "eV", "electron": "hartree"}


def energy_unit_named(name: str) -> str:
    """Return the key of `ENERGY_UNITS` that `name` spells, in any letter case."""
    for unit in ENERGY_UNITS:
        if str(name).lower() in (unit.lower(), unit.lower() + "e"):
            return unit
    raise InputError(f"The energy unit is {name!r:.60}; use one of {', '.join(ENERGY_UNITS)}.")
