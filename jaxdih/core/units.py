"""The units of energy, length and angle."""

import math

_HARTREE = 627.5094740631
_ELECTRONVOLT = _HARTREE / 27.211386245988

#: The size of each unit in kcal/mol. K stands for k_B T, and cm-1 for h c / wavelength.
ENERGY_UNITS = {
    "kcal/mol": 1.0,
    "kJ/mol": 1 / 4.184,
    "eV": _ELECTRONVOLT,
    "hartree": _HARTREE,
    "meV": _ELECTRONVOLT / 1000,
    "millihartree": _HARTREE / 1000,
    "rydberg": _HARTREE / 2,
    "cm-1": _HARTREE / 219474.6313632,
    "K": 8.314462618 / 4184,
}
#: The energy unit of each LAMMPS unit style that has one of the above.
LAMMPS_ENERGY_UNITS = {"real": "kcal/mol", "metal": "eV", "electron": "hartree"}
#: Boltzmann's constant in each LAMMPS unit style.
BOLTZMANN = {
    "lj": 1.0,
    **{
        style: ENERGY_UNITS["K"] / ENERGY_UNITS[unit] for style, unit in LAMMPS_ENERGY_UNITS.items()
    },
    "si": 1.380649e-23,
    "cgs": 1.380649e-16,
    "micro": 1.380649e-8,
    "nano": 1.380649e-2,
}
#: In angstroms.
BOHR = 0.529177210903
#: An angstrom in each of LAMMPS's unit styles. Under lj, LAMMPS writes a sigma to XTC as one nm.
ANGSTROM_IN = {
    "real": 1.0,
    "metal": 1.0,
    "lj": 0.1,
    "electron": 1 / BOHR,
    "nano": 0.1,
    "micro": 1e-4,
    "cgs": 1e-8,
    "si": 1e-10,
}
#: The size of each unit in radians.
ANGLE_UNITS = {"degrees": math.radians(1), "radians": 1.0}
