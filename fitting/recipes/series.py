"""Recipes for the styles that are a trigonometric series in phi, and for formulas."""

import dataclasses
import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

import jaxdih
from jaxdih import Potential

from ..least_squares.factor import Factor
from ..least_squares.unknowns import split
from ..search.population import simplest
from ..search.terms import Form
from .names import chosen, named_leaves
from .recipe import Masks, Recipe, Request, Start, Ties, padding, principal


class CosinesRecipe(Recipe):
    """A series of cosines with no phases, which half a scan determines."""

    is_even = True
    widest_gap = 120

    def is_guess(self, errors: Any) -> bool:
        """A threefold rotor has one or two free coefficients, which one well determines."""
        return bool(np.count_nonzero(getattr(errors, self.linear[0]), axis=1).max() > 2)


class OplsRecipe(CosinesRecipe):
    """Linear, from zero."""

    style = jaxdih.Opls
    linear = ("k",)


class HelixRecipe(Recipe):
    """Linear, from zero."""

    style = jaxdih.Helix
    linear = ("a", "b", "c")

    def ties(self, part: Any, form: Form) -> Ties:
        """Only the term in cos(phi + 45 degrees) is not even."""
        return {"c": (True, jnp.zeros_like(part.c))} if form.symmetric else {}


class MultiHarmonicRecipe(CosinesRecipe):
    """Linear, from zero. A1 is a constant, which the offset stands for."""

    style = jaxdih.MultiHarmonic
    linear = ("a",)

    def redundant(self, part: Any, held: Any) -> Masks:
        return {"a": np.arange(5) == 0}


class NHarmonicRecipe(CosinesRecipe):
    """Like `multi/harmonic`, with the number of terms chosen on held-out points."""

    style = jaxdih.NHarmonic
    linear = ("a",)
    terms = range(2, 25)

    def start(self, request: Request) -> Start:
        return Start(
            jaxdih.NHarmonic(np.zeros((request.n_types, request.terms or _order(request))))
        )

    def redundant(self, part: Any, held: Any) -> Masks:
        return {"a": padding(part, "a") | (np.arange(part.a.shape[1]) == 0)}


def _order(request: Request) -> int:
    """Powers of cos phi up to n span the same curves as cos phi to cos n phi."""
    harmonics = request.harmonics((8, 0, 0))
    slots = np.arange(math.prod(harmonics.shape)) % harmonics.shape[1]

    def held_out_error(highest: int) -> float | None:
        def solve(fold: int) -> np.ndarray:
            error = harmonics.moments.squared_error(fold)
            step, used = np.zeros(len(slots)), np.flatnonzero(slots % 2 * (slots < 2 * highest))
            step[used] = Factor(error.gram[used][:, used]).solve(error.rhs[used])
            return step

        return harmonics.moments.held_out_error(solve)

    candidates = [(n + 1, held_out_error(n)) for n in range(1, harmonics.highest[0] + 1)]
    spread = math.sqrt(harmonics.moments.squared_error().value)
    return simplest(candidates, spread, patience=len(candidates))


class FourierRecipe(Recipe):
    """The search chooses the multiplicities, up to 12."""

    style = jaxdih.Fourier
    linear, phases = ("k",), ("phase",)
    terms = range(1, 25)
    widest_gap = 120

    def start(self, request: Request) -> Start:
        return Start(jaxdih.Fourier(*_waves(request, self.style)))

    def redundant(self, part: Any, held: Any) -> Masks:
        return dict.fromkeys(("k", "phase"), padding(part, "k"))

    def customary(self, part: Any) -> Potential:
        """-k cos x is k cos(x - 180 degrees)."""
        phase = principal(part.phase + math.pi * (part.k < 0))
        return dataclasses.replace(part, k=abs(part.k), phase=phase)

    def is_guess(self, errors: Any) -> bool:
        return errors.phase.any()


class HarmonicRecipe(Recipe):
    """The one best plain cosine."""

    style = jaxdih.Harmonic
    linear = ("k",)

    def start(self, request: Request) -> Start:
        k, n, phase = _waves(dataclasses.replace(request, terms=1, form=Form(symmetric=True)))
        return Start(jaxdih.Harmonic(k[:, 0], np.rint(np.cos(phase[:, 0])), n[:, 0]))


class CharmmRecipe(Recipe):
    """The one best wave, with its phase rounded to whole degrees and no 1-4 weight."""

    style: ClassVar[Any] = jaxdih.Charmm
    linear, phases = ("k",), ("phase",)

    def start(self, request: Request) -> Start:
        k, n, phase = (a[:, 0] for a in _waves(dataclasses.replace(request, terms=1), self.style))
        return Start(self.style(k, n, np.radians(np.rint(np.degrees(principal(phase))))))


class CharmmfswRecipe(CharmmRecipe):
    """The same energy as `Charmm`."""

    style = jaxdih.Charmmfsw


def _holds_all_phases(style: Any, request: Request) -> bool:
    shape = (request.n_types, request.terms or 8)[: 1 + (style is jaxdih.Fourier)]
    like = style(np.ones(shape), 1, 0.0)
    return bool(named_leaves(split(chosen(like, request.fixed), like))["phase"].all())


def _waves(request: Request, style: Any = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return k, n and phase of the best waves k cos(n phi - phase), each (types, terms)."""
    if style is not None and request.fixed and _holds_all_phases(style, request):
        request = dataclasses.replace(request, form=Form(symmetric=True))
    (_, multipliers, factors), _ = request.search((max(12, request.terms or 0), 0, 0))
    constants = factors[:, :, 1, :1] * factors[:, :, 2, :1]  # the factors of the bond angles
    _, cos, sin = np.moveaxis(factors[:, :, 0] * constants, -1, 0)
    return np.hypot(cos, sin), multipliers[..., 0], np.arctan2(sin, cos)


class Class2Recipe(Recipe):
    """It needs a start, whose rest values belong to the bonds and angles of the force field."""

    style: ClassVar[Any] = jaxdih.Class2
    linear, phases = ("k", "mbt", "ebt", "at", "aat", "bb13"), ("phase",)
    refitted = ("k",)
    initial = None


class Class2xeRecipe(Class2Recipe):
    """The same terms as `Class2`."""

    style = jaxdih.Class2xe


class LeptonRecipe(Recipe):
    """It needs a start. A type has no use for the names in other types' expressions."""

    style = jaxdih.Lepton
    initial = None

    def redundant(self, part: Any, held: Any) -> Masks:
        return {f"params.{name}": ~part.uses(name) for name in part.params}
