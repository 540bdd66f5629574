"""Checks of autodiff's forces against hand-derived ones, finite differences, and your own."""

from .analytic import analytic_forces
from .gradients import check_gradients
from .report import Comparison, GradientReport

__all__ = ["Comparison", "GradientReport", "analytic_forces", "check_gradients"]
