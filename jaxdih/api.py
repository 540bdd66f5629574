"""The names that `import jaxdih` offers."""

from .engine import (
    angles,
    atom_energies,
    dihedral_energies,
    energy,
    energy_and_forces,
    forces,
    virial,
)
from .errors import InputError, InputWarning
from .profiles import profile
from .spline import CyclicSpline
from .styles.class2 import Class2
from .styles.cosine_shift_exp import CosineShiftExp
from .styles.custom import Custom
from .styles.hybrid import Hybrid, Zero
from .styles.potential import Potential
from .styles.prepared import prepare
from .styles.series import (
    Charmm,
    Charmmfsw,
    Fourier,
    Harmonic,
    Helix,
    MultiHarmonic,
    NHarmonic,
    Opls,
)
from .styles.spherical import Spherical
from .styles.table import Table, TableCut
from .styles.wells import CosineSquaredRestricted, Quadratic
from .topology import Topology

__all__ = [
    "Charmm",
    "Charmmfsw",
    "Class2",
    "CosineShiftExp",
    "CosineSquaredRestricted",
    "Custom",
    "CyclicSpline",
    "Fourier",
    "Harmonic",
    "Helix",
    "Hybrid",
    "InputError",
    "InputWarning",
    "MultiHarmonic",
    "NHarmonic",
    "Opls",
    "Potential",
    "Quadratic",
    "Spherical",
    "Table",
    "TableCut",
    "Topology",
    "Zero",
    "angles",
    "atom_energies",
    "dihedral_energies",
    "energy",
    "energy_and_forces",
    "forces",
    "prepare",
    "profile",
    "virial",
]
