"""Fit dihedral coefficients to scans, frames and sampled angles.

Import this package as `from jaxdih import fitting`.
"""

if __name__ == "fitting":  # as earlier pickles call it; with no path, jaxdih finds its modules
    import jaxdih  # noqa: F401

    __path__ = []

from .data.sets import Frames, Scan, read_scan
from .learning.procedure import learn
from .learning.result import LearnResult
from .least_squares.loss import loss_fn
from .procedure import fit
from .refitting.procedure import compare, refit
from .refitting.result import CompareResult, RefitResult
from .report.result import FitResult
from .sampling.inversion import boltzmann_inversion
from .sampling.reweighting import Ensemble
from .scanning.procedure import ScanResult, scan

__all__ = [
    "CompareResult",
    "Ensemble",
    "FitResult",
    "Frames",
    "LearnResult",
    "RefitResult",
    "Scan",
    "ScanResult",
    "boltzmann_inversion",
    "compare",
    "fit",
    "learn",
    "loss_fn",
    "read_scan",
    "refit",
    "scan",
]
