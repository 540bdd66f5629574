"""The default of a refit: the dihedrals about the driven bonds get types of their own."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxdih import Potential, System, Topology
from jaxdih.forcefields.protocol import ForceField
from jaxdih.molecules.driven import dihedral_angles
from jaxdih.molecules.graph import distinct, grouped, same_atoms
from jaxdih.styles.hybrid import parts_of

from ..recipes import amplitudes
from .model import Model
from .targets import Target

_MOST_TERMS = 6


class OwnTypes:
    """Each class of equivalent dihedrals gains x[class, n - 1] cos(n phi). This is a `Freedom`."""

    def __init__(self, targets: Sequence[Target], terms: int) -> None:
        self._model = model = targets[0].model
        quads = model.dihedrals_like(bond for target in targets for bond in target.bonds)
        classes = list(map(model.class_of, quads))
        firsts, self._class = np.unique(list(map(classes.index, classes)), return_inverse=True)
        self._labels = [model.label(quads[first]) for first in firsts]
        self.quads = {model: np.array(quads)}
        self.shares = {model: 1 / np.bincount(self._class)[self._class]}
        self._orders = np.arange(1, (terms or _MOST_TERMS) + 1)
        self.size = len(firsts) * len(self._orders)
        counts = [terms] if terms else range(1, min(_MOST_TERMS, _resolved(targets)) + 1)
        self.choices = [np.tile(self._orders <= count, len(firsts)) for count in counts]

    def changes(
        self, model: Model, x: np.ndarray, positions: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """See `Freedom.changes`."""
        phi = dihedral_angles(positions, self.quads[model]) + turns[:, None]
        own = np.eye(len(self._labels))[self._class]
        slopes = (own[:, :, None] * np.cos(phi[..., None, None] * self._orders)).reshape(
            *phi.shape, -1
        )
        return np.concatenate([(slopes @ x)[..., None], slopes], axis=-1)

    def keeps_style(self, choice: np.ndarray) -> bool:
        """See `Freedom.keeps_style`."""
        potentials = self._model.system.potential, self._torsions(choice.astype(float))[0]
        old, new = ({style.style for style, _ in parts_of(p)} for p in potentials)
        return new <= old

    def applied(self, model: Model, x: np.ndarray) -> ForceField:
        """See `Freedom.applied`."""
        return model.force_field.with_torsions(*self._torsions(x))

    def _torsions(self, x: np.ndarray) -> tuple[Potential, Topology, list[str | None]]:
        cosines = x.reshape(len(self._labels), -1).round(5) * self._model.kcal
        quads = self.quads[self._model]
        return with_own_types(self._model.system, quads, self._class, cosines, self._labels)


def _resolved(targets: Sequence[Target]) -> int:
    """Return the highest multiplicity that the scans' steps resolve, but at least 3.

    At two points to a period a term is hardly seen, and can grow large between the points.
    """
    step = min(step for target in targets for step in target.steps)
    return max(3, math.ceil(math.pi / step - 0.1) - 1)


def with_own_types(
    system: System,
    quads: np.ndarray,
    classes: np.ndarray,
    cosines: np.ndarray,
    labels: Sequence[str],
) -> tuple[Potential, Topology, list[str | None]]:
    """Return the arguments of `with_torsions` that add cosines to some dihedrals, in new types.

    Args:
        system: As it is.
        quads: The atoms of the dihedrals, which the system need not list yet, shape (quads, 4).
        classes: The class of each, shape (quads,).
        cosines: The amplitude of cos(n phi) for each class and each n from 1.
        labels: The name for each class.
    """
    single = functools.cache(functools.partial(amplitudes.single_type, system.potential))
    listed, types = np.asarray(system.topology.quads), np.array(system.topology.types)
    owners, rows = same_atoms(quads, listed)
    like = single(int(types[rows[0] if len(rows) else 0]))
    # Types with the same coefficients count as the first of them, and so stay alike.
    kinds, firsts = np.arange(system.potential.n_types), dict[object, int]()
    for type in np.unique(types[rows]).tolist():
        kinds[type] = firsts.setdefault(amplitudes.signature(single(type)), type)

    # The rows of the topology that lie on each quad, and their kinds, padded with -1.
    order = np.argsort(kinds[types[rows]], kind="stable")
    stacks = grouped(owners[order], rows[order], len(quads))
    old = np.where(stacks < 0, -1, kinds[types[stacks]])

    names, singles = list(system.type_names), dict[int, Potential]()
    all_quads, all_types = [listed], [types]
    examples, groups = distinct(np.column_stack([classes, old]))
    for group, example in enumerate(examples):
        members, own = np.flatnonzero(groups == group), classes[example]
        stack = [single(type) for type in old[example].tolist() if type >= 0]
        for level, new in enumerate(amplitudes.with_cosines(stack, cosines[own], like)):
            if level < len(stack):
                types[stacks[members, level]] = len(names)
            else:
                all_quads.append(quads[members])
                all_types.append(np.full(len(members), len(names)))
            singles[len(names)] = new
            names.append(_unused(labels[own], names))
    topology = Topology(np.concatenate(all_quads), np.concatenate(all_types))
    return amplitudes.with_types(system.potential, singles), topology, names


def _unused(label: str, names: Sequence[str | None]) -> str:
    numbered = (f"{label}_{count}" for count in itertools.count(2))
    return next(name for name in itertools.chain([label], numbered) if name not in names)
