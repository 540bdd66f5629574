"""The arguments of `fit`, and checks that they make sense together."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.sharding import Mesh

from jaxdih import InputError, Potential
from jaxdih.core.arrays import host_array, require
from jaxdih.core.coordinates import Needs
from jaxdih.formats.text.lines import listing
from jaxdih.pytree import Numbers

from .data.batches import Data
from .data.observations import as_list
from .data.sets import Frames, positive_number, whole_number
from .least_squares.unknowns import within
from .progress import Progress, silent
from .recipes.freedom import trainable
from .recipes.recipe import RECIPES, Recipe, recipe_for, startable
from .search.terms import Form

if TYPE_CHECKING:
    from optax import GradientTransformation


@dataclasses.dataclass
class Options:
    """See `fit`. Building this checks all that does not depend on the data."""

    style: str | None = None
    _: dataclasses.KW_ONLY
    terms: int | None = None
    start: Potential | None = None
    fixed: Iterable[str] = ()
    type: int | Sequence[int] | None = None
    types: Sequence[int] | None = None
    type_names: Sequence[str | None] = ()
    weights: Numbers | None = None
    one_curve: bool = False
    prior: float | None = None
    symmetric: bool = False
    regular: bool | None = None
    cutoff: Any = None
    smoothing: float | None = None
    optimizer: "GradientTransformation | None" = None
    steps: int = 2000
    seed: int = 0
    mesh: Mesh | None = None
    progress: Progress = silent

    def __post_init__(self) -> None:
        self.fixed = (self.fixed,) if isinstance(self.fixed, str) else tuple(self.fixed)
        self.steps = whole_number(self.steps, "steps", least=1)
        self.seed = whole_number(self.seed, "seed", least=0)
        if self.prior is not None:
            self.prior = positive_number(self.prior, "prior")
        if self.smoothing is not None and self.smoothing != 0:
            self.smoothing = positive_number(self.smoothing, "smoothing")
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise InputError(
                f"optimizer is {self.optimizer!r:.60}; pass one such as optax.adam(0.01)."
            )
        if self.start is None:
            self._check_style()
        else:
            self.start = trainable(self.start)
            self._check_start(self.start)
        for name, is_given in (("cutoff", self.cutoff is not None), ("regular", self.regular)):
            if is_given and not self.offers(name):
                styles = listing(s.style for s, recipe in RECIPES.items() if name in recipe.options)
                unless = " without a start" * (name == "cutoff")
                raise InputError(f"{name} is for the style {styles}{unless}; leave it out.")
        if self.cutoff is not None:
            self.cutoff = _cutoff_angles(self.cutoff)

    @property
    def form(self) -> Form:
        """What is asked of the potential, besides that it fits."""
        return Form(bool(self.symmetric), bool(self.regular))

    @property
    def recipe(self) -> Recipe:
        """That of the style, or of the start."""
        return startable()[str(self.style)] if self.start is None else recipe_for(self.start)

    def offers(self, option: str) -> bool:
        """Tell whether the style, or any part of the start, has "cutoff" or "regular"."""
        if self.start is None:
            return option in self.recipe.options
        parts = within(self.start)
        return option != "cutoff" and any(option in recipe_for(part).options for part, _ in parts)

    def _check_style(self) -> None:
        if not isinstance(self.style, str) or self.style not in startable():
            raise InputError(
                f"style is {self.style!r:.60}; choose {', '.join(sorted(startable()))}, "
                "or give a potential of any style as the start."
            )
        if self.terms is None:
            return
        if (allowed := self.recipe.terms) is None:
            raise InputError(f"{self.style} has no number of terms to choose; leave out terms.")
        self.terms = whole_number(self.terms, "terms", least=1, most=allowed[-1])
        if self.terms not in allowed:
            raise InputError(
                f"terms is {self.terms}; {self.style} needs {allowed[0]} or more points or terms."
            )

    def _check_start(self, start: Potential) -> None:
        if self.style not in (None, start.style):
            raise InputError(
                f"style is {self.style!r:.60}, but the start is {start.style}; give only one."
            )
        if self.terms is not None:
            raise InputError("A start already has its number of terms; leave out terms.")

    def scanned_type(self, data: Any) -> Any:
        """Return which type of the potential the scans among `data` describe."""
        frames = [one for one in as_list(data) if isinstance(one, Frames)]
        if len(frames) == len(as_list(data)):
            if self.type is not None:
                raise InputError("type is for a scan; with frames, choose what to fit with types.")
            return 0
        if self.type is not None:
            return self.type
        if any(one.topology.n_types > 1 for one in frames):
            raise InputError("The frames have several types; say which a scan describes with type.")
        if self.types is not None and np.size(self.types) == 1:
            return np.ravel(self.types)[0]
        if self.start is not None and (count := self.start.n_types) > 1:
            raise InputError(
                f"The start has {count} types; say which the scan describes with type."
            )
        return 0

    def fitted_types(self, data: Data) -> np.ndarray:
        """Return the types to fit, given that the data suit the start."""
        for one in data.sets:
            self._check_against(one.known, int(one.types.max()) + 1, one.has_atoms)
        bare = [n for n, one in enumerate(data.sets, 1) if one.known is Needs.PHI]
        if self.recipe.is_joint and 0 < len(bare) < len(data.sets):
            raise InputError(
                f"Data set {listing(bare)} has only phi, but the others have the bond angles; "
                "give it its theta1 and theta2."
            )
        if self.types is None:
            return data.types
        types = np.atleast_1d(host_array(self.types, "types", whole=True))
        if types.ndim != 1 or not len(types):
            raise InputError(f"types is {self.types!r:.60}; list one or more, counted from 0.")
        remedy = f"choose among those in the data, counted from 0: {listing(data.types)}"
        require(np.isin(types, data.types), types, "types", remedy)
        return np.unique(types)

    def _check_against(self, known: Needs, n_types: int, has_atoms: bool) -> None:
        start = self.start
        if start is not None and known < start.needs == Needs.BOND_LENGTHS:
            raise InputError(
                f"{start.style} depends on bond lengths, which a scan lacks; fit it to Frames."
            )
        bends = start is not None and start.needs > Needs.PHI and self.recipe.wants_bond_angles
        if known is Needs.PHI and (self.regular or bends):
            raise InputError(
                f"{'A regular potential' if self.regular else 'The start'} depends on the bond "
                "angles, but the scan has only phi; give the scan its theta1 and theta2."
            )
        if start is None:
            return
        if (count := start.n_types) < n_types:
            raise InputError(
                f"The start has {count} type(s); give it the topology's {n_types}."
                if has_atoms
                else f"The potential has only {count} type(s); choose one of them as type."
            )


def _cutoff_angles(cutoff: Any) -> np.ndarray:
    angles = host_array(cutoff, "cutoff")
    if angles.shape != (2,) or not 0 <= angles[0] < angles[1] <= math.pi:
        raise InputError(
            f"cutoff amounts to {np.degrees(angles).round(3).tolist()} degrees; "
            "give two increasing bond angles, up to 180 degrees (pi in Python)."
        )
    return angles
