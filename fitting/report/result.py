"""What a fit returns."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdih import Potential
from jaxdih.checks.singularities import singularities
from jaxdih.formats.lammps.writer import lammps_commands

from ..data.observations import pooled
from ..data.sets import Frames
from ..least_squares.penalties import Roughness
from ..least_squares.unknowns import split
from ..recipes.names import named_leaves, python_names
from .checks import Outcome, findings
from .errors import SetErrors, held_out_error, standard_errors
from .plots import plot_fit
from .text import coefficient_lines, fitted_coefficients, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """A fitted potential, and how far it can be trusted. Print it for a report.

    Errors are those of the energies, or of the force components if the data hold no energies.
    After a fit to a list, `offset`, `residuals`, `data` and `type` have an entry for each data set.

    Attributes:
        potential: The fitted potential, with NumPy float64 leaves.
        offset: The constant that LAMMPS has no place for: data = potential + offset.
        rmse: The weighted root mean square error.
        max_error: The largest error among the points that have weight.
        held_out_rmse: The rms error on each fifth of the points when the coefficients are fitted
            to the others. Multiplicities and smoothing are kept, and a non-linear style is
            linearised about the fit. None if four fifths of the points do not determine the fit.
        force_rmse: The rms error of the force components, or of a scan's torques, if there are any.
        residuals: The data minus the fit, shape (points,), or (frames, atoms, 3) for forces.
        standard_errors: Laid out like `potential`. 0 for a coefficient that was held, infinite for
            one that is undetermined, and NaN if no point is to spare. They assume independent
            errors, of a variance that is inversely proportional to the weights within each data
            set's energies, and within its forces. A table's are relative to its mean.
        undetermined: The coefficients that can change without changing the fit, such as "k[0, 3]".
        energy_range: The lowest and highest energy of one dihedral over all angles, without the
            offset. None for a style that depends on bond lengths.
        converged: Whether the fit ended in a minimum.
        smoothing: The strength with which tables were smoothed, if there are any.
        warnings: The checks that the fit failed. Each was also issued as an `InputWarning`.
        notes: What else the report says about it.
        prior: The width of the prior, whether it was given or the fit chose it; else None.
        data: What was fitted.
        type: The type of the potential that a scan was fitted to.
        type_names: The names that the report gives the types.
    """

    potential: Potential
    offset: Any
    rmse: float
    max_error: float
    held_out_rmse: float | None
    force_rmse: float | None
    residuals: Any
    standard_errors: Potential
    undetermined: tuple[str, ...]
    energy_range: tuple[float, float] | None
    converged: bool
    smoothing: float | None
    warnings: tuple[str, ...]
    data: Any
    type: Any
    notes: tuple[str, ...] = ()
    type_names: tuple[str | None, ...] = ()
    prior: float | None = None
    _sets: tuple[SetErrors, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the fit passed all its checks. If not, `jaxdih fit` exits with status 3."""
        return not self.warnings

    @property
    def sets(self) -> tuple[SetErrors, ...]:
        """For each data set, its own `offset`, `rmse`, `max_error`, `force_rmse`, `residuals`."""
        return self._sets or (SetErrors(*(getattr(self, name) for name in SetErrors._fields)),)

    @property
    def energy_unit(self) -> str | None:
        """The unit of the energies, if the data say."""
        return next(filter(None, (one.data.energy_unit for one in self.sets)), None)

    @property
    def commands(self) -> str:
        """The lines for LAMMPS, at full precision. `jaxdih.write_lammps` also writes the tables."""
        return lammps_commands(self.potential)

    def summary(self) -> dict[str, Any]:
        """Return the report as plain data for JSON, with None for what is not finite.

        Its `coefficients` speak LAMMPS, like the report: types from 1, its symbols, and degrees.
        """
        names = "ok rmse offset max_error held_out_rmse force_rmse converged undetermined warnings"
        own = "offset", "rmse", "max_error", "force_rmse"
        return plain(
            {name: getattr(self, name) for name in names.split()}
            | {
                "energy_range": self.energy_range or (),
                "prior": self.prior,
                "energy_unit": self.energy_unit,
                "points": sum(len(one.data) for one in self.sets),
                "notes": [note for one in self.sets for note in one.data.notes] + [*self.notes],
                "coefficients": fitted_coefficients(self.potential, self.standard_errors),
                "standard_errors": named_leaves(self.standard_errors),
                "sets": [{name: getattr(one, name) for name in own} for one in self.sets],
            }
        )

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the fit and its residuals; slices for a surface."""
        return plot_fit(self.potential, self.sets, self.type_names)

    def __repr__(self) -> str:
        first, *others = self.sets
        if others:
            lines = [f"{self.potential.style} fitted to {len(self.sets)} data sets"]
            for number, one in enumerate(self.sets, 1):
                lines += [f"Data set {number}: {_size(one)}", *one.data.notes, *_errors(one)]
            energies = any(one.data.energies is not None for one in self.sets)
            lines += ["All together", *_figure(f"rms {'force ' * (not energies)}error", self.rmse)]
        else:
            lines = [f"{self.potential.style} fitted to {_size(first)}", *first.data.notes]
            lines += _errors(first)
        lines += _figure("held-out rms error", self.held_out_rmse)
        lines += _figure("smoothing", self.smoothing)
        if ends := self.energy_range:
            low, high = (x if abs(x) > 1e-9 * (ends[1] - ends[0]) else 0 for x in ends)
            lines += _figure("range, all angles", f"{low:.4g} to {high:.4g}", "{}")
        lines += coefficient_lines(self.potential, self.standard_errors, self.type_names)
        return "\n".join([*lines, *self.notes, *(f"Warning: {text}" for text in self.warnings)])


def result_of(outcome: Outcome, *, is_list: bool) -> FitResult:
    """Measure the errors of a finished fit, and check it."""
    objective, point, potential = outcome.objective, outcome.point, outcome.potential
    data, unknowns, penalties = objective
    of_unknowns = standard_errors(objective, outcome.model, point)
    errors = split(abs(unknowns.jacobian(point.x)) @ of_unknowns, potential)
    undetermined = unknowns.free[np.isinf(of_unknowns)]
    sets = [SetErrors.of(one, own) for one, own in zip(data.sets, point.errors, strict=True)]
    sizes = [
        [own.rmse, own.force_rmse or 0.0][: len(one.kinds)]
        for own, one in zip(sets, data.sets, strict=True)
    ]
    energy_rmse, force_rmse = (pooled(data.sets, sizes, energies=which) for which in (True, False))
    rmse = (force_rmse or 0.0) if energy_rmse is None else energy_rmse
    held_out = held_out_error(outcome.model, unknowns)
    warnings, notes = findings(outcome, rmse, held_out, of_unknowns, errors)
    by_set = {
        name: tuple(getattr(one, name) for one in sets) if is_list else getattr(sets[0], name)
        for name in ("offset", "residuals", "data", "type")
    }
    anywhere = outcome.ranges and outcome.ranges[1]
    return FitResult(
        potential=potential,
        rmse=rmse,
        max_error=max(
            own.max_error
            for own, one in zip(sets, data.sets, strict=True)
            if one.weights.any() and one.kinds[0].is_energy == (energy_rmse is not None)
        ),
        held_out_rmse=held_out,
        force_rmse=force_rmse,
        standard_errors=errors,
        undetermined=tuple(python_names(potential, undetermined)) if len(undetermined) else (),
        energy_range=None if anywhere is None else (float(anywhere.min()), float(anywhere.max())),
        converged=bool(outcome.converged),
        smoothing=next((p.strength for p in penalties if isinstance(p, Roughness)), None),
        warnings=tuple(warnings),
        notes=(*notes, *singularities(potential)),
        type_names=tuple(outcome.options.type_names),
        prior=outcome.prior,
        _sets=tuple(sets),
        **by_set,
    )


def _size(one: SetErrors) -> str:
    return f"{len(one.data)} {'frames' if isinstance(one.data, Frames) else 'points'}"


def _errors(one: SetErrors) -> list[str]:
    has_energies = one.data.energies is not None
    force = "force" if isinstance(one.data, Frames) else "torque"
    return [
        *_figure("rms error", one.rmse if has_energies else None),
        *_figure(f"rms {force} error", one.force_rmse),
        *_figure("largest error", one.max_error),
        *_figure("offset", one.offset if has_energies else None, "{:.12g}"),
    ]


def _figure(name: str, value: Any, layout: str = "{:.4g}") -> list[str]:
    return [] if value is None else [f"  {name:<18}  {layout.format(value)}"]
