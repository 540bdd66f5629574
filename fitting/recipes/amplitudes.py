"""Which coefficients of each style a refit changes, and how a style takes more cosines.

Most functions here work on a potential of one type, which `single_type` takes out of a larger one
and `with_types` puts back.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

import jaxdih
from jaxdih import Potential
from jaxdih.core.interpolation import grid
from jaxdih.formats.periodic import periodic_terms
from jaxdih.styles.hybrid import only_types, parts_of

from .recipe import recipe_for

_TABLE_HARMONICS = 6
_DECIMALS = 12  # a sum of two short numbers stays short


def single_type(potential: Potential, type: int) -> Potential:
    """Return one type of a potential, as a potential of its own."""
    for style, types in parts_of(potential):
        if type in types:
            return only_types(style, np.searchsorted(types, [type]))
    return jaxdih.Zero(none=True)


def with_types(potential: Potential, singles: Mapping[int, Potential]) -> Potential:
    """Return a potential with these types in place of its own, or after them."""
    pieces: dict[str, list[tuple[Potential, np.ndarray]]] = {}
    for style, types in parts_of(potential):
        if len(kept := np.flatnonzero(~np.isin(types, list(singles)))):
            pieces.setdefault(style.style, []).append((only_types(style, kept), types[kept]))
    for type, single in singles.items():
        pieces.setdefault(single.style, []).append((single, np.array([type])))
    styles: list[Potential] = []
    owners = np.full(max([potential.n_types - 1, *singles]) + 1, -1)
    for own in pieces.values():
        if not getattr(own[0][0], "none", False):
            types = np.concatenate([types for _, types in own])
            owners[types] = len(styles)
            styles.append(only_types(_joined([style for style, _ in own]), np.argsort(types)))
    if not owners.any() and not isinstance(potential, jaxdih.Hybrid):
        return styles[0]
    return jaxdih.Hybrid(tuple(styles), owners) if styles else potential


def _joined(potentials: Sequence[Potential]) -> Potential:
    """Join the types of potentials of one style, padding those with fewer terms."""
    fields: dict[str, Any] = {"n_types": sum(potential.n_types for potential in potentials)}
    for field in dataclasses.fields(potentials[0]):
        values = [getattr(potential, field.name) for potential in potentials]
        if isinstance(values[0], Potential):
            fields[field.name] = _joined(values)
        elif isinstance(values[0], tuple):
            fields[field.name] = sum(values, ())
        elif isinstance(values[0], dict):
            fields[field.name] = jax.tree.map(lambda *leaves: np.concatenate(leaves), *values)
        elif np.ndim(values[0]):
            size = np.max([np.shape(value) for value in values], axis=0)
            fields[field.name] = np.concatenate(
                [np.pad(v, [(0, 0), *((0, n) for n in (size - v.shape)[1:])]) for v in values]
            )
    return potentials[0]._with(**fields)


def signature(single: Potential, digits: int = 17) -> tuple[Any, ...]:
    """Return something that is equal for types of one style whose coefficients share `digits`."""
    leaves = (np.trim_zeros(np.ravel(leaf), "b").tolist() for leaf in jax.tree.leaves(single))
    numbers = (" ".join(f"{value:z.{digits}g}" for value in leaf) for leaf in leaves)
    others = (np.ravel(getattr(single, name, ())) for name in ("sign", "weight", "expression"))
    return (single.style, *(_orders(single) or ()), *numbers, *map(tuple, others))


def directions(single: Any, energy: float, terms: int) -> Iterator[Potential]:
    """Yield the changes that a refit of this type combines, each laid out like it.

    Each raises one amplitude by `energy`, and leaves phases and cross terms alone. A table, which
    may have thousands of points, changes by harmonics: `terms` of them, or at least six.
    """
    for name, values in _changes(single, energy, terms):
        direction = jax.tree.map(np.zeros_like, single)
        getattr(getattr(direction, "table", direction), name)[0] = values
        yield direction


def _changes(single: Any, energy: float, terms: int) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(table := getattr(single, "table", single), jaxdih.Table):
        values = np.asarray(table.energies)[0]
        is_even = abs(values[1:] - values[:0:-1]).max() <= 1e-3 * np.ptp(values)
        for n in range(1, min(max(terms, _TABLE_HARMONICS), len(values) // 2) + 1):
            for wave in (np.cos,) if is_even else (np.cos, np.sin):
                yield "energies", energy * wave(n * grid(len(values)))
        return
    recipe, orders = recipe_for(single), _orders(single)
    for name in recipe.refitted or recipe.linear:
        shape = getattr(single, name).shape[1:]
        size = energy if name in recipe.linear else 1.0
        for index in range(_used(single, name).size):
            if orders is None or orders[index]:  # a constant changes no profile
                yield name, size * np.eye(math.prod(shape))[index].reshape(shape)


def multiplicities(single: Potential) -> set[int] | None:
    """Return the n of the terms cos(n phi) that a type has; None for a table, which has all."""
    if isinstance(single, jaxdih.Table | jaxdih.TableCut):
        return None
    return {1, 3} if isinstance(single, jaxdih.Helix) else set(_orders(single) or ())


def grown(single: Potential, added: Sequence[int]) -> Potential | None:
    """Return the same energy with a term of amplitude 0 for each multiplicity, if that can be.

    A style that has no room for them becomes `fourier`.
    """
    if isinstance(single, jaxdih.NHarmonic):
        return jaxdih.NHarmonic(_sum(_used(single, "a"), np.zeros(max(added) + 1))[None])
    if isinstance(single, jaxdih.MultiHarmonic) or (terms := _terms(single)) is None:
        return None
    lacking = {*(multiplicities(single) or ()), *added} - {n for _, n, _ in terms}
    return _fourier(terms + [(0.0, n, 0.0 if n % 2 else math.pi) for n in sorted(lacking)])


def with_cosines(stack: Sequence[Potential], amplitudes: np.ndarray, like: Potential) -> list[Any]:
    """Add the sum of amplitudes[n - 1] cos(n phi) to the types that lie on four atoms.

    Each type keeps its style if that has room. `harmonic` and `charmm` get one more type for each
    new multiplicity, as is their custom; what else has no room becomes or gains a `fourier`.
    `like` gives the style if the `stack` is empty.
    """
    result: list[Any] = list(stack)
    if not stack and isinstance(like, jaxdih.Opls | jaxdih.MultiHarmonic | jaxdih.NHarmonic):
        result = [jax.tree.map(np.zeros_like, like)]
    for n, amplitude in enumerate(amplitudes.tolist(), 1):
        if not amplitude:
            continue
        for index in np.argsort([n not in (_orders(one) or ()) for one in result], kind="stable"):
            if (new := _plus(result[index], n, amplitude)) is not None:
                result[index] = new
                break
        else:
            first = (result or [like])[0]
            if isinstance(first, jaxdih.Harmonic | jaxdih.Charmm):
                plain = {"sign": 1} if isinstance(first, jaxdih.Harmonic) else {"phase": 0.0}
                result.append(type(first)(k=amplitude, n=n, **plain))
            elif result and (terms := _terms(first)) is not None:
                result[0] = _plus(_fourier(terms or [(0.0, n, 0.0)]), n, amplitude)
            else:
                result.append(_fourier([(amplitude, n, 0.0)]))
    return result


def _plus(single: Any, n: int, amplitude: float) -> Potential | None:
    """Return a type plus amplitude cos(n phi) and a constant, if its own style can hold that."""
    match single:
        case jaxdih.Fourier():
            terms = _terms(single) or []
            for index, (k, order, phase) in enumerate(terms):
                if order == n and (sign := _sign(phase)):
                    terms[index] = round(k + sign * amplitude, _DECIMALS), n, phase
                    return _fourier(terms)
            return _fourier([*terms, (abs(amplitude), n, 0.0 if amplitude > 0 else math.pi)])
        case jaxdih.Harmonic() if single.n == n:
            return single._with(k=_sum(single.k, single.sign * amplitude))
        case jaxdih.Charmm() if single.n == n and (sign := _sign(single.phase.item())):
            return single._with(k=_sum(single.k, [sign * amplitude]))
        case jaxdih.Opls() if n <= 4:
            return single._with(
                k=_sum(single.k[0], np.eye(n)[-1] * -2 * (-1) ** n * amplitude)[None]
            )
        case jaxdih.MultiHarmonic() | jaxdih.NHarmonic() if n <= 4 or hasattr(single, "terms"):
            return type(single)(
                _sum(_used(single, "a"), cheb2poly(np.eye(n + 1)[n]) * amplitude)[None]
            )
        case jaxdih.Class2() if n <= 3:  # each term is -k cos(n phi - phase)
            k, phase = np.array(single.k), np.array(single.phase)
            if sign := _sign(phase[0, n - 1]):
                k[0, n - 1] = round(k[0, n - 1] - sign * amplitude, _DECIMALS)
            else:
                wave = k[0, n - 1] * np.exp(1j * phase[0, n - 1]) - amplitude
                k[0, n - 1], phase[0, n - 1] = abs(wave), np.angle(wave)
            return single._with(k=k, phase=phase)
        case jaxdih.Table():
            wave = amplitude * np.cos(n * grid(single.energies.shape[1]))
            return single._with(energies=single.energies + wave)
        case jaxdih.TableCut() if single.prefactor:
            return single._with(
                table=_plus(single.table, n, amplitude / single.prefactor.item() ** 2)
            )
    return None


def _sign(phase: float) -> int:
    """Return 1 for a phase of 0, -1 for 180 degrees, and 0 for any other."""
    return round(math.cos(phase)) if abs(math.sin(phase)) < 1e-4 else 0


def _sum(first: Any, second: Any) -> np.ndarray:
    size = max(len(first), len(second))
    return np.round(sum(np.pad(v, (0, size - len(v))) for v in (first, second)), _DECIMALS)


def _fourier(terms: Sequence[Sequence[float]]) -> Potential:
    return jaxdih.Fourier(*np.transpose(terms)[:, None])


def _terms(single: Any) -> list[Any] | None:
    """Return the (k, n, phase) of each term, if `fourier` can take a type's place."""
    if isinstance(single, jaxdih.Zero):
        return []
    if isinstance(single, jaxdih.Fourier):
        return list(zip(*(_used(single, name) for name in ("k", "n", "phase")), strict=True))
    rows = periodic_terms(single)
    makes_a_pair = isinstance(single, jaxdih.Charmm) and single.weight[0]
    return None if rows is None or makes_a_pair else rows[0].tolist()


def _orders(single: Potential) -> list[int] | None:
    """Return the multiplicity that goes with each amplitude, for the styles that have one."""
    if isinstance(single, jaxdih.Harmonic | jaxdih.Charmm | jaxdih.Fourier):
        return _used(single, "n").ravel().tolist()
    if isinstance(single, jaxdih.Opls | jaxdih.Class2):
        return list(range(1, single.k.shape[1] + 1))
    if isinstance(single, jaxdih.MultiHarmonic | jaxdih.NHarmonic):
        return list(range(_used(single, "a").size))
    return None


def _used(single: Potential, name: str) -> np.ndarray:
    """Return a field without its padding."""
    values = np.asarray(getattr(single, name))[0]
    return values[: vars(single)["terms"][0]] if "terms" in vars(single) and values.ndim else values
