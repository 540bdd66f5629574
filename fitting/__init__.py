"""Fit dihedral coefficients to scans, frames and sampled angles.

Import this package as `from jaxdih import fitting`.
"""

from .data import Frames, Scan, boltzmann_inversion
from .loss import loss_fn
from .procedure import fit
from .reading import read_scan
from .result import FitResult
from .reweighting import Ensemble

__all__ = [
    "Ensemble",
    "FitResult",
    "Frames",
    "Scan",
    "boltzmann_inversion",
    "fit",
    "loss_fn",
    "read_scan",
]
