"""Recipes for `table` and `table/cut`."""

import dataclasses
from typing import Any

import numpy as np

import jaxdih
from jaxdih import Potential

from ..search.terms import Form
from .recipe import Masks, Recipe, Request, Start, Ties

_POINTS = 72
# The fade pushes on a bond angle with up to 2 E / width. Over 30 degrees that is 4 E per radian,
# like the torsion's own forces; over 3 degrees it is a kick ten times as hard. Ordinary bond
# angles stay below 150 degrees.
_FADE = np.radians([150.0, 180.0])


class TableRecipe(Recipe):
    """Linear and smoothed, from zero."""

    style = jaxdih.Table
    linear = ("energies",)
    terms = range(3, 3601)
    widest_gap = 60

    def start(self, request: Request) -> Start:
        return Start(_flat_table(request))

    def trainable(self, part: Any) -> Potential:
        return dataclasses.replace(part, torques=None)

    def ties(self, part: Any, form: Form) -> Ties:
        """The energies beyond 180 degrees mirror those before."""
        points = np.arange(part.energies.shape[1])
        mirrored = 2 * points > len(points), part.energies[:, -points]
        return {"energies": mirrored} if form.symmetric else {}

    def customary(self, part: Any) -> Potential:
        lowest = part.energies.min(axis=1, keepdims=True)
        return dataclasses.replace(part, energies=part.energies - lowest)

    def neighbour(self, part: Any) -> float | None:
        return 1 / 6 if part.interpolation == "spline" else 0.0


class TableCutRecipe(Recipe):
    """The table under a given cutoff, which is fitted only if the whole table is held."""

    style = jaxdih.TableCut
    terms = TableRecipe.terms
    options = ("cutoff",)
    wants_bond_angles = False  # at ordinary ones nothing is cut

    def start(self, request: Request) -> Start:
        angles = _FADE if request.cutoff is None else request.cutoff
        return Start(jaxdih.TableCut(_flat_table(request), 1.0, *angles))

    def redundant(self, part: Any, held: Any) -> Masks:
        return dict.fromkeys(("prefactor", "angle1", "angle2"), ~held.table.energies.all(axis=1))


def _flat_table(request: Request) -> jaxdih.Table:
    return jaxdih.Table(np.zeros((request.n_types, request.terms or _POINTS)))
