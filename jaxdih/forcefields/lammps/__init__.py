"""Real LAMMPS, set up by the user's script, for the rest of the force field.

LAMMPS runs in a scratch folder on copies of the script's files, so nothing of the user's changes.
"""

from .dynamics import Dynamics
from .process import LammpsError, Session
from .runner import Lammps

__all__ = ["Dynamics", "Lammps", "LammpsError", "Session"]
