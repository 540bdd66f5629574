"""The names that `import jaxdih` offers."""

from .core.spline import CyclicSpline
from .curves.profiles import profile
from .curves.ryckaert_bellemans import (
    from_ryckaert_bellemans,
    opls_from_ryckaert_bellemans,
    to_ryckaert_bellemans,
)
from .curves.tabulation import tabulate
from .engine import (
    angles,
    atom_energies,
    dihedral_energies,
    energy,
    energy_and_forces,
    forces,
    virial,
)
from .engine.topology import Topology
from .errors import InputError, InputWarning
from .forcefields.lammps.reading import read_lammps
from .forcefields.reading import read_system
from .formats.frames.any_format import read_frames
from .formats.frames.frame_data import FrameData
from .formats.lammps.reader import System, parse
from .formats.lammps.writer import write_lammps
from .formats.tables.any_format import read_table, write_table
from .formats.tables.rows import TableData
from .interop.jax_md import energy_fn
from .mapping.procedure import map_frames
from .styles.class2 import Class2, Class2xe
from .styles.cosine_shift_exp import CosineShiftExp
from .styles.custom import Custom
from .styles.hybrid import Hybrid, Zero
from .styles.lepton import Lepton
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

__all__ = [
    "Charmm",
    "Charmmfsw",
    "Class2",
    "Class2xe",
    "CosineShiftExp",
    "CosineSquaredRestricted",
    "Custom",
    "CyclicSpline",
    "Fourier",
    "FrameData",
    "Harmonic",
    "Helix",
    "Hybrid",
    "InputError",
    "InputWarning",
    "Lepton",
    "MultiHarmonic",
    "NHarmonic",
    "Opls",
    "Potential",
    "Quadratic",
    "Spherical",
    "System",
    "Table",
    "TableCut",
    "TableData",
    "Topology",
    "Zero",
    "angles",
    "atom_energies",
    "dihedral_energies",
    "energy",
    "energy_and_forces",
    "energy_fn",
    "forces",
    "from_ryckaert_bellemans",
    "map_frames",
    "opls_from_ryckaert_bellemans",
    "parse",
    "prepare",
    "profile",
    "read_frames",
    "read_lammps",
    "read_system",
    "read_table",
    "tabulate",
    "to_ryckaert_bellemans",
    "virial",
    "write_lammps",
    "write_table",
]
