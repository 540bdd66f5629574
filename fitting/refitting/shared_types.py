"""A refit of the force field's present types, wherever they occur."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdih import InputError, Potential
from jaxdih.forcefields.protocol import ForceField
from jaxdih.formats.text.lines import flag, listing, suggestion
from jaxdih.molecules.graph import Atoms, same_atoms

from ..data.batches import measure
from ..least_squares.slopes import energies_in_jax
from ..recipes import amplitudes
from .model import Model
from .targets import Target

#: A type as one model numbers it.
Member: TypeAlias = tuple[Model, int]
_DIGITS = 5  # that a coefficient keeps in any format, and in kilojoules


@dataclasses.dataclass(eq=False)
class _Type:
    """One type of the force field, with the potential that the fit starts from."""

    members: list[Member]
    name: str | None
    start: Potential


class SharedTypes:
    """The amplitudes of some types change by x, in kcal/mol. This is a `Freedom`.

    Attributes:
        warnings: What may surprise the user about these types.
    """

    def __init__(
        self, targets: Sequence[Target], chosen: Sequence[int | str] | None, terms: int
    ) -> None:
        models = list(dict.fromkeys(target.model for target in targets))
        every = _types_of(models)
        wanted = set(_about_driven_bonds(targets) if chosen is None else _named(chosen, models))
        freed = [type for type in every if wanted.intersection(type.members)]
        self.warnings = [*_namesakes(freed, every), *_grow(freed, targets, terms)]
        self._steps: dict[Model, dict[int, list[tuple[int, Potential]]]] = {m: {} for m in models}
        self._singles: dict[Member, Potential] = {}
        shares: dict[Member, float] = {}
        self.size = 0
        for type in freed:
            steps = list(amplitudes.directions(type.start, type.members[0][0].kcal, terms))
            count = sum(np.sum(m.system.topology.types == t) for m, t in type.members)
            for model, number in type.members if steps else ():
                self._steps[model][number] = list(enumerate(steps, self.size))
                self._singles[model, number], shares[model, number] = type.start, 1 / max(count, 1)
            self.size += len(steps)
        if not self.size:
            raise InputError(
                f"The freed types have no amplitudes to fit; give them some with {flag('terms')}, "
                "as in --terms 4."
            )
        self.choices = [np.ones(self.size, bool)]
        self.quads, self.shares, self._types, self._linear = {}, {}, {}, {}
        for model in models:
            topology = model.system.topology
            rows = np.isin(topology.types, list(self._steps[model]))
            self.quads[model] = np.asarray(topology.quads)[rows]
            self._types[model] = topology.types[rows]
            self.shares[model] = np.array([shares[model, t] for t in self._types[model].tolist()])
            start, *moved = (self._potential(model, x) for x in np.eye(self.size + 1)[:, 1:])
            self._linear[model] = start, jax.tree.map(lambda a, *b: np.array(b) - a, start, *moved)

    def changes(
        self, model: Model, x: np.ndarray, positions: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """See `Freedom.changes`."""
        shape = len(turns), len(self.quads[model])
        if not shape[1]:
            return np.zeros((*shape, 1 + self.size))
        coordinates = measure(positions, self.quads[model]) + turns[:, None, None] * np.eye(6)[0]
        types = np.tile(self._types[model], len(turns))
        changes = _changes(*self._linear[model], x, types, coordinates.reshape(-1, 6))
        return np.reshape(changes, (*shape, -1)) / model.kcal

    def keeps_style(self, choice: np.ndarray) -> bool:
        """See `Freedom.keeps_style`."""
        return True

    def applied(self, model: Model, x: np.ndarray) -> ForceField:
        """See `Freedom.applied`."""
        decimals = 5 - math.floor(math.log10(model.kcal))  # the fit determines no more
        potential = jax.tree.map(
            lambda start, new: np.where(new == start, start, new.round(decimals)),
            self._linear[model][0],
            self._potential(model, x),
        )
        system = model.system
        return model.force_field.with_torsions(potential, system.topology, system.type_names)

    def _potential(self, model: Model, x: np.ndarray) -> Potential:
        singles = {
            type: jax.tree.map(
                lambda start, *own, steps=steps: (
                    start + np.tensordot(x[[i for i, _ in steps]], own, 1)
                ),
                self._singles[model, type],
                *(step for _, step in steps),
            )
            for type, steps in self._steps[model].items()
        }
        return amplitudes.with_types(model.system.potential, singles)


@jax.jit
def _changes(
    start: Potential, steps: Potential, x: Array, types: Array, coordinates: Array
) -> Array:
    def energies(x: Array) -> Array:
        potential = jax.tree.map(lambda a, b: a + jnp.tensordot(x, b, 1), start, steps)
        return energies_in_jax(potential, types, coordinates)

    return jnp.column_stack([energies(x) - energies(0 * x), jax.jacfwd(energies)(x)])


def _types_of(models: Sequence[Model]) -> list[_Type]:
    """Return the types in use. Two are one if they have the same name and the same coefficients.

    Nameless ones are, if they lie on equivalent atoms: LigParGen gives every dihedral a type of
    its own, and a methyl group must stay symmetric.
    """
    found: dict[object, _Type] = {}
    for model in models:
        places = collections.defaultdict(set)
        for quad, number in zip(*_rows(model), strict=True):
            is_proper = all(model.graph.has_edge(*pair) for pair in itertools.pairwise(quad))
            places[number].add((is_proper, model.class_of(quad)))
        for number, name in _names(model).items():
            single = amplitudes.single_type(model.system.potential, number)
            identity = name or (model, frozenset(places[number]) or number)
            key = identity, amplitudes.signature(single, _DIGITS), model.energy_unit
            found.setdefault(key, _Type([], name, single)).members.append((model, number))
    return list(found.values())


def _rows(model: Model) -> tuple[list[Atoms], list[int]]:
    return model.system.topology.quads.tolist(), model.system.topology.types.tolist()


def _names(model: Model) -> dict[int, str | None]:
    """Return each type's name, such that A-B-C-D and D-C-B-A are the same.

    A comment that names no four atoms, and that types of other coefficients have too, is a remark.
    """
    names = list(map(_either_way, model.system.type_names))
    counts = collections.Counter(names)
    return {
        type: name if name and (name.count("-") == 3 or counts[name] == 1) else None
        for type, name in enumerate(names)
    }


def _either_way(name: str | None) -> str | None:
    atoms = (name or "").replace("-", " ").split()
    is_atoms = len(atoms) == 4 and (len(str(name).split()) == 1 or max(map(len, atoms)) <= 4)
    return "-".join(min(atoms, atoms[::-1])) if is_atoms else name


def _stacks(target: Target, bond: Atoms) -> Iterator[tuple[Atoms, list[int]]]:
    """Yield each dihedral about a bond that the model lists, with the types that lie on it."""
    topology, quads = target.model.system.topology, target.model.dihedrals_like([bond])
    owners, rows = same_atoms(np.array(quads), np.asarray(topology.quads))
    for index, quad in enumerate(quads):
        if quad[1:3] == bond and index in owners:
            yield quad, topology.types[rows[owners == index]].tolist()


def _about_driven_bonds(targets: Sequence[Target]) -> Iterator[Member]:
    """Yield the types about each driven bond that end in the fewest hydrogens.

    One that ends in hydrogen usually belongs to every alkane as well.
    """
    for target in targets:
        for bond in target.bonds:
            by_hydrogens = collections.defaultdict[int, list[int]](list)
            for quad, types in _stacks(target, bond):
                by_hydrogens[[target.model.elements[atom] for atom in quad].count("H")] += types
            if not by_hydrogens:
                raise InputError(
                    f"{target.model.path} has no dihedral about the bond that {target.name} "
                    "drives; give it types of its own, which is the default for one model."
                )
            yield from ((target.model, type) for type in by_hydrogens[min(by_hydrogens)])


def _named(chosen: Sequence[int | str], models: Sequence[Model]) -> Iterator[Member]:
    """Yield the types of these names, or the first model's types of these numbers."""
    first = models[0]
    names = {(m, t): name for m in models for t, name in enumerate(m.system.type_names) if name}
    for choice in [chosen] if isinstance(chosen, int | str) else chosen:
        if isinstance(choice, int | np.integer):
            if choice not in first.system.topology.types:
                raise InputError(
                    f"{first.path} has no dihedral of type {choice + 1} (counted from 1); "
                    f"choose among {listing(np.unique(first.system.topology.types) + 1)}."
                )
            yield first, int(choice)
        elif found := [m for m, name in names.items() if _either_way(name) == _either_way(choice)]:
            yield from found
        else:
            raise InputError(
                f"No dihedral type is named {choice!r:.60}{suggestion(choice, names.values())}; "
                f"give {flag('types')} numbers, labels, or the comments on the coefficients."
            )


def _grow(freed: Sequence[_Type], targets: Sequence[Target], terms: int) -> Iterator[str]:
    """Give each freed dihedral the multiplicities 1 to `terms`, and warn of those without room.

    Where several types lie on the same four atoms, only one of them gains what all of them lack.
    """
    type_of = {member: type for type in freed for member in type.members}
    stacks = [
        [type_of[target.model, t] for t in types if (target.model, t) in type_of]
        for target in targets
        for bond in target.bonds
        for _, types in _stacks(target, bond)
    ]
    stacks += [[type] for type in freed if not any(type in stack for stack in stacks)]
    full: dict[Model, set[int]] = {}
    for stack in filter(None, stacks):
        present = [amplitudes.multiplicities(type.start) for type in stack]
        lacking = [
            n for n in range(1, terms + 1) if all(p is not None and n not in p for p in present)
        ]
        for type in stack if lacking else ():
            if (grown := amplitudes.grown(type.start, lacking)) is not None:
                type.start, lacking = grown, []
                break
        for model, number in (member for type in stack for member in type.members if lacking):
            full.setdefault(model, set()).add(number + 1)
    for model, numbers in full.items():
        yield (
            f"{model.path}: type(s) {listing(sorted(numbers))} cannot take more multiplicities, "
            "because of their style or their CHARMM weight; types of their own can."
        )


def _namesakes(freed: Sequence[_Type], every: Sequence[_Type]) -> Iterator[str]:
    """Yield a warning for each freed type whose name another model gives to another type."""
    for type in freed:
        models = {model for model, _ in type.members}
        twins = (model for other in every if other.name == type.name for model, _ in other.members)
        if type.name and (other := next((m for m in twins if m not in models), None)):
            yield (
                f"{type.members[0][0].path} and {other.path} both have a type {type.name}, but "
                "with other coefficients or units, so it is not shared; make them equal."
            )
