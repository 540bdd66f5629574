"""The fit from end to end: a start, the way down to the minimum, and what keeps it safe."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax.sharding import Mesh

from jaxdih import InputError, Potential
from jaxdih.checks.singularities import singular_types
from jaxdih.errors import warn
from jaxdih.formats.lammps.syntax import whole_angles
from jaxdih.pytree import Numbers

from .data.batches import Data
from .data.observations import DataSets, observe
from .least_squares.minimise import minimise, minimise_with, without_round_off
from .least_squares.objective import Linearised, Objective, Point
from .least_squares.penalties import Penalty, Prior, Roughness, likeliest_smoothing
from .least_squares.unknowns import Unknowns, join, split
from .options import Options
from .progress import Progress, showing
from .recipes.freedom import in_form, require_form, tables_within, types_with, unknowns_of
from .recipes.names import chosen, named_leaves
from .recipes.recipe import Request
from .report.checks import Outcome
from .report.misfits import POOR
from .report.result import FitResult, result_of

if TYPE_CHECKING:
    from optax import GradientTransformation

# A fit's error is mostly the model's, not noise, so a prior never takes the data to be better
# than this share of their spread.
_LEAST_ERROR = 0.05
# Data that a potential matches to this share of their spread are that potential, rounded.
_ROUNDING = 1e-4


def fit(
    data: DataSets,
    style: str | None = None,
    *,
    terms: int | None = None,
    start: Potential | None = None,
    fixed: Iterable[str] = (),
    type: int | Sequence[int] | None = None,
    types: Sequence[int] | None = None,
    type_names: Sequence[str | None] = (),
    weights: Numbers | None = None,
    one_curve: bool = False,
    prior: float | None = None,
    symmetric: bool = False,
    regular: bool | None = None,
    cutoff: tuple[float, float] | None = None,
    smoothing: float | None = None,
    optimizer: "GradientTransformation | None" = None,
    steps: int = 2000,
    seed: int = 0,
    mesh: Mesh | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """Find the coefficients with the least squared error on `data`, in float64.

    Given a `style`, the fit searches for the best coefficients from the data alone. Given a
    `start`, it descends from there to the nearest minimum.

    Args:
        data: A scan, frames, or a list of them, which share the types. Each has its own offset.
        style: LAMMPS's name, such as "spherical", "table" or "opls".
        terms: The number of terms of `spherical`, `fourier` or `nharmonic`, by default chosen on
            held-out points; or the number of points in a table, by default 72.
        start: A potential of any style. Its multiplicities and other structure are kept.
        fixed: The coefficients to hold, as in Python ("a", "k[0, 3]", "shift[:, :, 1]") or in the
            report ("K4", "K4 of type 1"). They keep their values in `start`, or else are 0.
        type: The type that a scan describes, counted from 0; or one for each data set.
        types: The types to fit, counted from 0; by default all that the data have. The others
            keep their energy in `start`, so what they share is held; or else they have none.
        type_names: A name for each type, for the report, such as `System.type_names`.
        weights: For each data set, what the weights of its points are multiplied by.
        one_curve: Accept that one dihedral gets all the energy of a scan whose bond has several.
            Otherwise that fails a check, because a force field needs `refit` instead.
        prior: Stay near the start, or else near zero. This is the width, an energy, of a Gaussian
            on the change of each cosine's amplitude in a type's curve, whatever the style. By
            default there is one only where a free fit cancels or blows up outside the data.
        symmetric: Keep E(phi) = E(-phi).
        regular: For `spherical`, keep the forces bounded as a bond angle goes straight. By
            default they stay bounded, unless the start's are not, the bond angles never vary, or
            a singular potential matches the data exactly.
        cutoff: angle1 and angle2 of `table/cut` in radians; by default 150 and 180 degrees.
        smoothing: What a table's mean squared second derivative is multiplied by before it is
            added to the loss; by default the value under which the data are most likely.
        optimizer: Any optax optimiser, in place of the direct solution of a linear style and the
            Levenberg-Marquardt steps for the others. The best point that it visits is kept.
        steps: The most steps that the optimiser takes.
        seed: For the search and the choice of held-out points.
        mesh: The devices to split the dihedrals over. Every process passes the same arguments.
        progress: Called as `progress(stage, done, total)` while the fit runs. By default a long
            fit draws a bar in a terminal or a notebook.

    Returns:
        The potential with its errors. Each check that it fails is also issued as an `InputWarning`.
    """
    with showing(progress) as show:
        options = Options(
            style,
            terms=terms,
            start=start,
            fixed=fixed,
            type=type,
            types=types,
            type_names=type_names,
            weights=weights,
            one_curve=one_curve,
            prior=prior,
            symmetric=symmetric,
            regular=regular,
            cutoff=cutoff,
            smoothing=smoothing,
            optimizer=optimizer,
            steps=steps,
            seed=seed,
            mesh=mesh,
            progress=show,
        )
        result = fit_quietly(data, options)
    for warning in result.warnings:
        warn(warning)
    return result


def fit_quietly(given: DataSets, options: Options) -> FitResult:
    """Do the work of `fit`, and leave its warnings in the result."""
    with jax.enable_x64():
        sets = observe(given, options.scanned_type(given), options.weights, options.seed)
        data = Data(sets, options.mesh)
        types = options.fitted_types(data)
        _require_observations(data, 2, "add points")
        if options.regular is None and _can_be_regular(data, types, options):
            outcome = _exact_fit(data, types, options)
            outcome = outcome or _fit(data, types, dataclasses.replace(options, regular=True))
        else:
            outcome = _fit(data, types, options)
        return result_of(outcome, is_list=isinstance(given, list | tuple))


def _can_be_regular(data: Data, types: np.ndarray, options: Options) -> bool:
    if not options.offers("regular"):
        return False
    if options.start is None:
        return bool(np.ptp(data.visited[1][:, 1:3], axis=0).max() > 1e-3)
    # A term without amplitude is regular only until the fit gives it one.
    live = split(np.where(join(options.start) == 0, 1e-9, join(options.start)), options.start)
    return not np.isin(singular_types(live), types).any()


def _exact_fit(data: Data, types: np.ndarray, options: Options) -> Outcome | None:
    """Return the potential that the data are, if they are one, whether it is regular or not."""
    least = 0 if options.start else options.recipe.least_error(_request(data, types, options))
    if least > _ROUNDING**2 * data.scale:
        return None
    free = _fit(data, types, options)
    if not free.matches(_ROUNDING) or data.size < 2 * len(free.point.x):
        return None
    # Rounded data leave a regular potential slightly singular.
    regular = dataclasses.replace(options, start=free.potential, terms=None, regular=True)
    tied = in_form(free.potential, regular.form)
    is_near = np.allclose(join(tied), join(free.potential), rtol=0, atol=0.01)
    if is_near and len(singular_types(tied)) < len(singular_types(free.potential)):
        polished = _fit(data, types, regular)
        return polished if polished.matches(_ROUNDING) else free
    return free


def _fit(data: Data, types: np.ndarray, options: Options) -> Outcome:
    """Minimise in the form that `options` ask for, under their prior or the one that is needed."""
    free, at_start = _smoothed(_start(data, types, options), options)

    def minimum(model: Linearised, width: float | None) -> Outcome:
        objective = free
        if width is not None:
            prior = _prior(free, options, width, _assumed_noise(data, at_start))
            objective = free._replace(penalties=(*free.penalties, prior))
            model = dataclasses.replace(model, penalties=objective.models(model.x))
        return Outcome(objective, *_descend(objective, model, options), types, options, width)

    outcome = minimum(at_start, options.prior)
    is_free = options.prior is None and options.optimizer is None
    if is_free and not outcome.matches(1e-8) and outcome.needs_prior:
        outcome = _with_best_prior(outcome, minimum)
    require_form(outcome.potential, types, options.form)
    return outcome


def _with_best_prior(free: Outcome, minimum: Callable[[Linearised, float], Outcome]) -> Outcome:
    """Narrow the prior step by step, and return the fit with the least product of error and size.

    That is the corner of the L-curve: a wider prior buys little error with large amplitudes, and
    a narrower one bends what the data do determine. It needs no unit, and leaves an exact fit as
    it is. The rms error may triple, but the prior alone never makes a fit poor.
    """
    data, unknowns, _ = free.objective
    squared_amplitudes = _prior(free.objective, free.options, 1.0, 1.0)
    dihedrals = max(len(one.types) if one.kinds[0].is_energy else 1 for one in data.sets)
    # Amplitudes cost nothing until they exceed what the data show of one dihedral.
    shown = data.spread**2 / dihedrals or 1.0
    explained = abs(data.scale - free.point.loss)
    allowed = np.clip(8 * free.point.loss, _LEAST_ERROR**2 * explained, POOR**2 * explained)
    floor = allowed if data.size < len(free.point.x) + 3 else 0  # no points are left to show error

    def size(outcome: Outcome) -> float:
        return float(squared_amplitudes(outcome.potential, unknowns.start)) + shown

    best = last = free
    # Widths of 1 and 3 times a power of ten, from ten times the free amplitudes downwards.
    for power in range(math.ceil(math.log10(size(free))) + 2, int(math.log10(shown)) - 5, -1):
        last = minimum(last.model, float(f"{10 ** (power / 2):.1g}"))
        if last.point.loss > free.point.loss + allowed:
            break
        best = min(best, last, key=lambda outcome: (outcome.point.loss + floor) * size(outcome))
    return best


def _request(data: Data, types: np.ndarray, options: Options) -> Request:
    return Request(
        data,
        types,
        n_types=max(int(one.types.max()) for one in data.sets) + 1,
        terms=options.terms,
        fixed=tuple(options.fixed),
        form=options.form,
        cutoff=options.cutoff,
        rng=np.random.default_rng(options.seed),
        progress=options.progress,
    )


def _start(data: Data, types: np.ndarray, options: Options) -> Objective:
    """Take the user's start, or let the recipe find one."""
    start, fixed, penalties = options.start, tuple(options.fixed), tuple[Penalty, ...]()
    if start is None:
        start, penalties = options.recipe.start(_request(data, types, options))
        start = split(np.where(chosen(start, fixed), 0.0, join(start)), start)
        fixed += tuple(whole_angles(start))
    if options.types is not None and len(types) < start.n_types:
        owners = named_leaves(start.coefficient_types()).items()
        fixed += tuple(name for name, leaf in owners if (leaf < 0).any())  # the others share them
    unknowns = unknowns_of(start, fixed=fixed, types=types, form=options.form)
    return Objective(data, unknowns, penalties)


def _smoothed(objective: Objective, options: Options) -> tuple[Objective, Linearised]:
    """Linearise at the start, and add the smoothing of any tables."""
    data, unknowns, penalties = objective
    model = objective.linearise(unknowns.vector(unknowns.start))
    if unknowns.grids:
        roughness = Roughness(1.0, tables_within(unknowns.start))
        bends = roughness.model(unknowns, model.x)
        strength, noise = likeliest_smoothing(
            model.error, bends, unknowns.groups, unknowns.types(), data.size
        )
        strength = strength if options.smoothing is None else options.smoothing
        penalties += (dataclasses.replace(roughness, strength=strength, noise=noise),)
        model = dataclasses.replace(model, penalties=[*model.penalties, bends.times(strength)])
    elif options.smoothing is not None and not tables_within(unknowns.start):
        raise InputError(f"smoothing is for tables, not {unknowns.start.style}; leave it out.")
    elif options.prior is None:
        count = int(np.count_nonzero(model.error.gram.diagonal()))
        _require_observations(data, count, "add points, fit fewer coefficients, or give a prior")
    return Objective(data, unknowns, penalties), model


def _prior(objective: Objective, options: Options, width: float, noise: float) -> Prior:
    lengths = np.median(objective.data.visited[1][:, 3:], axis=0)
    poles = types_with(objective.unknowns.start, "has_poles")
    return Prior.of(width, noise, lengths, poles, from_zero=options.start is None)


def _assumed_noise(data: Data, model: Linearised) -> float:
    """Return the variance that a prior is weighed against, over the number of points.

    It is what no coefficients could explain, loss at the minimum * points / (points - unknowns),
    but at least (5% of the data's spread)^2.
    """
    kinds = [(one, one.kinds[0]) for one in data.sets]
    energies = any(kind.is_energy for _, kind in kinds)
    count = sum(one.count(kind) for one, kind in kinds if kind.is_energy == energies)
    spare = data.size - len(model.x)
    left = (model.total.value - model.gain) * data.size / spare if spare > 2 else 0
    return max(left, _LEAST_ERROR**2 * (data.scale or model.error.value or 1)) / max(count, 1)


def _descend(
    objective: Objective, model: Linearised, options: Options
) -> tuple[Linearised, Point, bool]:
    """Return the model, the minimum in its customary form, and whether it was reached."""
    unknowns = objective.unknowns
    if options.optimizer is None and unknowns.is_linear:
        x = _customary(unknowns, model.x + model.step, options)
        point = without_round_off(objective, model, x)
        return model, point._replace(x=_customary(unknowns, point.x, options)), True
    scale = model.total.value + objective.data.scale or 1.0
    arguments = objective, model, scale, options.steps, options.progress
    if options.optimizer is None:
        model, converged = minimise(*arguments)
    else:
        model, converged = minimise_with(options.optimizer, *arguments)
    if not np.array_equal(x := _customary(unknowns, model.x, options), model.x):
        model = objective.linearise(x)
    return model, objective.at(model.x), converged


def _customary(unknowns: Unknowns, x: np.ndarray, options: Options) -> np.ndarray:
    """Move to the customary form of the same fit, unless that would change a held coefficient."""
    if options.start is not None and not options.recipe.always_customary:
        return x
    customary = options.recipe.customary(unknowns.potential(x))
    moved = unknowns.vector(customary)
    return moved if np.allclose(join(customary), join(unknowns.potential(moved))) else x


def _require_observations(data: Data, unknowns: int, remedy: str) -> None:
    if data.size < unknowns:
        offsets = sum(one.kinds[0].is_energy for one in data.sets)
        raise InputError(
            f"The data have too few points: {data.size + offsets} value(s), where this fit needs "
            f"at least {unknowns + offsets}; {remedy}."
        )
