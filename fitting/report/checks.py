"""The checks of a finished fit: is it sane where the data do not hold it, and does it match them?

Data that cannot be right are an error. What the fit can mend, `procedure` mends. The rest are
warnings, each with its remedy.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from jaxdih import InputError, Potential
from jaxdih.core import interpolation
from jaxdih.core.coordinates import Needs
from jaxdih.core.units import ENERGY_UNITS
from jaxdih.formats.text.lines import listing

from ..data.sets import Scan
from ..least_squares.factor import Factor
from ..least_squares.objective import Linearised, Objective, Point
from ..least_squares.penalties import Prior
from ..least_squares.slopes import energies
from ..least_squares.unknowns import within
from ..options import Options
from ..recipes.freedom import types_with
from ..recipes.names import labels
from ..recipes.recipe import recipe_for
from .misfits import POOR, misfits

# Outside the data, a hole or a wall of so many times the range within them is a blow-up.
_DEEP_HOLE, _HIGH_WALL = 3, 100
# `Outcome.cancellation` is 1 for independent dihedrals, and less for those that move together.
_SOME_CANCELLATION, _MUCH_CANCELLATION = 1.5, 5
# Steps of 20 to 30 degrees are enough for a table, but not once some points are held out.
_COARSE_POINTS, _COARSE_STEP = 18, 30.5
_WIDE_PRIOR = 10  # times the data's spread: wider than that, it holds nothing


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A finished minimisation.

    Attributes:
        objective: What was minimised.
        model: Its model at the minimum, or anywhere for a linear style.
        point: The minimum.
        converged: Whether it was reached.
        types: Those that were fitted.
        options: What the user asked for.
        prior: The width of the prior, if there is one: the user's, or else one that the fit chose.
    """

    objective: Objective
    model: Linearised
    point: Point
    converged: bool
    types: np.ndarray
    options: Options
    prior: float | None

    @functools.cached_property
    def potential(self) -> Potential:
        """The fitted potential."""
        return self.objective.unknowns.potential(self.point.x)

    def matches(self, share: float) -> bool:
        """Tell whether the rms error is within a share of the spread, with points to spare."""
        data = self.objective.data
        return self.point.loss <= share**2 * data.scale and data.size > len(self.point.x)

    @property
    def is_restrained(self) -> bool:
        """Whether the user's prior is narrow enough to say what the data leave open."""
        width, spread = self.options.prior, self.objective.data.spread
        return width is not None and width <= max(_WIDE_PRIOR * spread, _usual_prior(self))

    @property
    def needs_prior(self) -> bool:
        """Whether the coefficients cancel, or the energy blows up outside the data."""
        return self.cancellation > _SOME_CANCELLATION or bool(self.blows_up.any())

    @functools.cached_property
    def cancellation(self) -> float:
        """How many times as much single dihedrals vary as their sum, in what the fit adds.

        The torsions about one bond can nearly cancel along a scan, but not once the molecule bends.
        Forces show each dihedral on its own atoms.
        """
        data, start = self.objective.data, self.options.start
        apart = together = 0.0
        for one, sample in zip(data.sets, data.samples, strict=True):
            if len(sample) and not one.kinds[-1].is_energy:
                return 0.0
            if len(sample) and one.has_atoms:
                dihedrals = np.tile(one.types, len(sample)), sample.reshape(-1, 6)
                change = energies(self.potential, *dihedrals)
                change = change if start is None else change - energies(start, *dihedrals)
                change = change.reshape(len(sample), -1)
                apart += change.var(axis=0).sum()
                together += max(change.sum(axis=1).var(), one.kinds[0].spread ** 2)
        return math.sqrt(apart / together) if together else 0.0

    @functools.cached_property
    def ranges(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The lowest and highest energy of each of `data.types`: in the data, and anywhere."""
        potential, data = self.potential, self.objective.data
        if potential.needs is Needs.BOND_LENGTHS:
            return None
        bends = potential.needs is Needs.BOND_ANGLES
        phi = np.linspace(-math.pi, math.pi, 72 if bends else 720, endpoint=False)
        theta = np.linspace(0, math.pi, 19) if bends else [math.pi / 2]
        grid = np.stack(np.meshgrid(phi, theta, theta, 1, 1, 1), axis=-1).reshape(-1, 6)

        def widen(ranges: np.ndarray, types: np.ndarray, points: np.ndarray) -> None:
            rows, values = np.searchsorted(data.types, types), energies(potential, types, points)
            np.fmin.at(ranges[0], rows, values)
            np.fmax.at(ranges[1], rows, values)

        inside = np.full((2, len(data.types)), np.nan)
        widen(inside, *data.visited)
        anywhere = inside.copy()
        for types in np.array_split(data.types, math.ceil(len(data.types) * len(grid) / 2**17)):
            widen(anywhere, types.repeat(len(grid)), np.tile(grid, (len(types), 1)))
        return inside.T, anywhere.T

    @property
    def blows_up(self) -> np.ndarray:
        """Whether each of `data.types` has a deep hole or a high wall outside the data."""
        types = self.objective.data.types
        if self.ranges is None or self.matches(1e-8):  # a potential that matches exactly is right
            return np.zeros(len(types), bool)
        inside, anywhere = self.ranges
        width, (hole, wall) = np.diff(inside).max(), abs(anywhere - inside).T
        wild = (width > 0) & ((hole > _DEEP_HOLE * width) | (wall > _HIGH_WALL * width))
        return wild & np.isin(types, self.types) & ~types_with(self.potential, "has_walls")[types]


def findings(
    outcome: Outcome, rmse: float, held_out: float | None, errors: np.ndarray, laid_out: Potential
) -> tuple[list[str], list[str]]:
    """Return the warnings and the milder notes, given the standard errors in both their forms."""
    objective, options = outcome.objective, outcome.options
    limits = {
        "widen the prior": outcome.is_restrained,
        "do without symmetric": options.symmetric,
        "allow singular forces (regular=False, --no-regular)": options.regular,
        "fix fewer coefficients": options.fixed,
        "fit the other types too": not np.isin(objective.data.types, outcome.types).all(),
    }
    advice = [text for text, applies in limits.items() if applies]
    warnings, notes = misfits(objective, outcome.point.errors, options, advice)
    spread = objective.data.spread
    if not warnings and spread and held_out and held_out > max(POOR * spread, 3 * rmse):
        if _is_coarse_table(outcome) and held_out < spread:
            notes.append(
                "The held-out error overstates the table's, because leaving out points of so "
                "coarse a scan opens wide gaps."
            )
        else:
            warnings.append(
                f"The fit predicts held-out points badly, with rms error {held_out:.3g}; "
                "add points, or fit fewer coefficients."
            )
    if not outcome.converged:
        warnings.insert(0, "The fit did not converge; allow more steps, or try another start.")
    warnings += [*_whole_molecules(outcome), *_loose_coefficients(outcome, errors)]
    if not outcome.is_restrained:
        warnings += [*_cancelling(outcome), *_blow_ups(outcome), *_gaps(outcome, laid_out)]
    if outcome.prior != options.prior:
        notes.append(
            "Fitted freely, the coefficients cancel each other or blow up outside the data. "
            f"A prior of width {outcome.prior:g} holds them; choose another with prior= (--prior)."
        )
    others = np.setdiff1d(range(outcome.potential.n_types), outcome.types)
    if options.start is None and len(others):
        notes.append(
            f"The type(s) {listing(others + 1)} were not fitted, and are written with no energy. "
            "To keep their coefficients, give the present potential as start= (--start)."
        )
    return warnings, notes


def _is_coarse_table(outcome: Outcome) -> bool:
    data, unknowns, _ = outcome.objective
    phi = data.visited[1][:, 0]
    if not unknowns.grids or len(phi) > _COARSE_POINTS + 1:  # a scan may repeat its first point
        return False
    return _widest_gap(phi, mirrored=outcome.options.symmetric)[0] <= _COARSE_STEP


def _whole_molecules(outcome: Outcome) -> Iterator[str]:
    scans = [one.source for one in outcome.objective.data.sets if isinstance(one.source, Scan)]
    count = max((scan.n_dihedrals for scan in scans), default=1)
    if count > 1 and not outcome.options.one_curve:
        yield (
            f"The scanned bond has {count} dihedrals, but one of them was given all of the energy, "
            "so a force field would count the others and its other terms twice; use fitting.refit, "
            "or say one_curve=True if you do want one curve for the whole energy."
        )


def _usual_prior(outcome: Outcome) -> float:
    """Return about 1 kcal/mol, in the data's unit."""
    units = (one.source.energy_unit for one in outcome.objective.data.sets)
    size = ENERGY_UNITS.get(next(filter(None, units), ""), ENERGY_UNITS["kcal/mol"])
    return float(f"{ENERGY_UNITS['kcal/mol'] / size:.1g}")


def _prior_advice(outcome: Outcome) -> str:
    verb, width = "give a" if outcome.options.prior is None else "narrow the", _usual_prior(outcome)
    spellings = f"prior={width}, --prior {width:g}"
    return f"{verb} prior ({spellings}), the energy by which amplitudes may change"


def _loose_coefficients(outcome: Outcome, errors: np.ndarray) -> Iterator[str]:
    unknowns = outcome.objective.unknowns
    if np.isnan(errors).any() and not unknowns.grids:
        yield (
            "The fit has a coefficient for every point, so it matches any data and its errors are "
            "unknown; add points, or fit fewer coefficients."
        )
    if len(places := unknowns.free[np.isinf(errors)]) and not _only_refactors(outcome):
        others = "" if outcome.is_restrained else f", add data, or {_prior_advice(outcome)}"
        yield (
            f"The data leave {listing(labels(outcome.potential, places))} undetermined; "
            f"other values fit equally well, so hold them fixed{others}."
        )


def _only_refactors(outcome: Outcome) -> bool:
    """Tell whether what is undetermined merely splits one surface into products in another way."""
    if not outcome.options.recipe.is_joint:
        return False
    model, no_poles = outcome.model, np.zeros(outcome.potential.n_types, bool)
    everywhere = Prior.of(1.0, 1.0, np.ones(3), no_poles, from_zero=True)
    gram = everywhere.model(outcome.objective.unknowns, model.x).gram
    # In the factor's units, a step that matters gives 1.
    return Factor(model.error.gram, model.groups).curvature_where_flat(gram) < 1e-4


def _cancelling(outcome: Outcome) -> Iterator[str]:
    if outcome.cancellation > _MUCH_CANCELLATION:
        yield (
            f"The fitted coefficients cancel each other: single dihedrals vary "
            f"{outcome.cancellation:.0f} times as much as their sum, which can wreck a "
            f"simulation; {_prior_advice(outcome)}, or fit fewer types."
        )


def _blow_ups(outcome: Outcome) -> Iterator[str]:
    if outcome.ranges and outcome.blows_up.any():
        row, types = np.argmax(outcome.blows_up), outcome.objective.data.types
        seen, unseen = ("{:.3g} to {:.3g}".format(*ranges[row]) for ranges in outcome.ranges)
        yield (
            f"The fit blows up outside the data: the energy of type {types[row] + 1} spans {seen} "
            f"within them, but {unseen} over all angles; add points at the angles that a "
            f"simulation can reach, or {_prior_advice(outcome)}."
        )


def _gaps(outcome: Outcome, errors: Potential) -> Iterator[str]:
    """Yield a warning if the data skip a range of phi in which the style can take any shape."""
    data, options = outcome.objective.data, outcome.options
    if outcome.matches(1e-8) and not outcome.objective.unknowns.grids:
        return  # a few waves that match exactly are no guess
    types, coordinates = data.visited
    only_scans = not any(one.has_atoms for one in data.sets)
    for part, served in within(errors):
        recipe = recipe_for(part)
        # Some dihedrals of a molecule, such as those of a ring, never turn and need no whole curve.
        if recipe.widest_gap == 360 or (recipe.is_even and not only_scans):
            continue
        for type in np.intersect1d(served, outcome.types):
            phi = coordinates[types == type, 0]
            width, after = _widest_gap(phi, mirrored=options.symmetric or recipe.is_even)
            if width <= recipe.widest_gap or not recipe.is_guess(part):
                continue
            text = (
                f"The data skip {width:.0f} degrees of phi after {after:.0f}, where the curve of "
                f"type {type + 1} is only a guess; add points there"
            )
            is_half = width >= 180 and _widest_gap(phi, mirrored=True)[0] <= recipe.widest_gap
            if is_half and only_scans and options.start is None:
                raise InputError(
                    f"{text}. If E(phi) = E(-phi), say so with symmetric=True (--symmetric). "
                    f"To accept a guess, {_prior_advice(outcome)}."
                )
            yield f"{text}, fit fewer coefficients, or {_prior_advice(outcome)}."
            return


def _widest_gap(phi: np.ndarray, *, mirrored: bool) -> tuple[float, float]:
    """Return its width and the angle before it, in degrees."""
    phi = np.append(phi, -phi) if mirrored else phi
    phi = np.sort((phi + math.pi) % (2 * math.pi) - math.pi)
    widths = np.degrees(interpolation.gaps(phi))
    return round(widths.max(), 3), math.degrees(phi[widths.argmax()])
