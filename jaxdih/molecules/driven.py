"""Which dihedrals a scan drives."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .graph import dihedrals_about, graph_of

Quad = tuple[int, ...]

#: How far a geometry may be from its stated angle, if it is held by a constraint or by a spring.
EQUAL, NEAR = np.radians([1.0, 5.0])

_OPTION = "dihedral (--dihedral)"
_LONGEST_BOND = 2.3  # angstroms
_STRAIGHT = np.cos(np.radians(170))
_ROUGHEST_GRID = 0.12  # as a part of the step; angles at random have 0.25
_SMALLEST_STEP = 0.9  # degrees


class _Grid(NamedTuple):
    """The angles that one dihedral visits. Of two, the smaller is more surely driven."""

    roughness: float
    is_shifted: bool  # off the round numbers, as the other dihedrals about a rigid bond are
    hydrogens: int
    quad: Quad
    cells: tuple[int, ...]  # the point of the grid that each frame lies on


def dihedral_angles(positions: np.ndarray, quads: Sequence[Quad] | np.ndarray) -> np.ndarray:
    """Return radians with shape (frames, quads), in NumPy so that nothing has to be compiled."""
    first, middle, last = np.moveaxis(np.diff(positions[:, np.asarray(quads)], axis=2), 2, 0)
    before, after = np.cross(first, middle), np.cross(middle, last)
    return np.arctan2(
        np.linalg.norm(middle, axis=-1) * np.vecdot(first, after), np.vecdot(before, after)
    )


def separation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return how far two angles in radians are apart on the circle."""
    return abs((first - second + np.pi) % (2 * np.pi) - np.pi)


def quad_name(quad: Sequence[int]) -> str:
    """Return atoms counted from 0 as reports show them, such as "1-2-3-4"."""
    return "-".join(str(atom + 1) for atom in quad)


def driven_dihedrals(
    frames: Any,
    source: str,
    named: Sequence[Sequence[int]] | None = None,
    bonds: np.ndarray | None = None,
) -> tuple[Quad, ...]:
    """Return those `named`, else those that the file names or labels, else those on a grid.

    Args:
        frames: The scan, as `read_frames` returns it.
        source: Its file, for messages.
        named: Four atoms for each driven dihedral, counted from 0.
        bonds: Pairs of atoms, shape (bonds, 2). By default the distances tell them.
    """
    if named is not None or frames.driven:
        return _checked(frames.driven if named is None else named, frames, source)
    positions, stated = frames.positions, frames.stated_angles
    quads = chains(positions, bonds)
    if stated is not None and (labelled := labelled_dihedrals(positions, stated, quads)):
        return labelled
    degrees = np.degrees(dihedral_angles(positions, quads)).T if quads else []
    grids = [_grid(quad, phi, frames.elements) for quad, phi in zip(quads, degrees, strict=True)]
    driven: list[_Grid] = []
    for grid in sorted(filter(None, grids)):
        # A further dihedral is driven only if it moves while those before it stand still.
        known = len(set(zip(*(other.cells for other in driven), strict=True)))
        joint = len(set(zip(grid.cells, *(other.cells for other in driven), strict=True)))
        if not driven or joint >= 1.5 * max(known, len(set(grid.cells))):
            driven.append(grid)
    if not driven:
        if turning := sorted(filter(None, map(_steady_turn, quads, degrees))):
            return (turning[0][1],)
        raise InputError(
            f"{source}: no dihedral was driven, for none steps evenly through the {len(frames)} "
            f"geometries; if one was, name its atoms with {_OPTION}, as in 1-2-3-4."
        )
    return tuple(sorted(grid.quad for grid in driven))


def labelled_dihedrals(
    positions: np.ndarray, angles: np.ndarray, quads: Sequence[Quad]
) -> tuple[Quad, ...]:
    """Return which of `quads` has the angles in each column, or none unless each has one."""
    if not quads or (separation(angles, angles[0]).max(axis=0) < NEAR).any():
        return ()
    misses = separation(dihedral_angles(positions, quads)[:, None], angles[..., None]).max(axis=0)
    return (
        tuple(quads[i] for i in misses.argmin(axis=1)) if misses.min(axis=1).max() < EQUAL else ()
    )


def _checked(quads: Sequence[Sequence[int]] | None, frames: Any, source: str) -> tuple[Quad, ...]:
    atoms = frames.positions.shape[1]
    try:
        table = np.atleast_2d(np.asarray(quads))
    except ValueError:
        table = np.zeros((0, 0))
    if table.ndim != 2 or table.shape[1] != 4 or table.dtype.kind not in "iu":
        raise InputError(f"{_OPTION} is {quads!r:.60}; give four atoms for each dihedral.")
    for quad in table:
        if len(set(quad)) < 4 or quad.min() < 0 or quad.max() >= atoms:
            raise InputError(
                f"{source} has no dihedral {quad_name(quad)} (counting from 1); "
                f"name four different ones of its {atoms} atoms."
            )
        if abs(np.exp(1j * dihedral_angles(frames.positions, [quad])).mean()) > np.cos(0.05):
            raise InputError(
                f"{source}: the dihedral {quad_name(quad)} (counting from 1) hardly moves; "
                f"name the driven one with {_OPTION}, or let it be found."
            )
    return tuple(map(tuple, table.tolist()))


def bonds_without_elements(positions: np.ndarray) -> np.ndarray:
    """Return the near pairs that have no atom between them."""
    lengths = np.zeros(positions.shape[1:2] * 2)
    for frame in positions:
        lengths = np.maximum(lengths, np.linalg.norm(frame[:, None] - frame, axis=-1))
    pairs = np.argwhere(np.triu(lengths < _LONGEST_BOND, 1))
    detours = np.maximum(lengths[pairs[:, 0]], lengths[pairs[:, 1]]).min(axis=1)
    return pairs[detours > 0.9 * lengths[*pairs.T]]


def chains(positions: np.ndarray, bonds: np.ndarray | None = None) -> list[Quad]:
    """Return every chain of four bonded atoms that is bent enough to have a dihedral angle."""
    bonds = bonds_without_elements(positions) if bonds is None else bonds
    graph = graph_of([""] * positions.shape[1], bonds)
    quads = [quad for b, c in np.sort(bonds).tolist() for quad in dihedrals_about(graph, b, c)]
    steps = np.diff(positions[:, np.reshape(quads, (-1, 4)).astype(int)], axis=2)
    steps /= np.linalg.norm(steps, axis=-1, keepdims=True) + 1e-30
    cosines = np.median(-np.vecdot(steps[:, :, 1:], steps[:, :, :-1]), axis=0)
    return list(itertools.compress(quads, (cosines > _STRAIGHT).all(axis=1)))


def _grid(quad: Quad, degrees: np.ndarray, elements: tuple[str, ...] | None) -> _Grid | None:
    """Return the grid that the angles lie on, if they do. It may have holes, or be unfinished."""
    ordered = np.sort(degrees)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    start = ordered[(gaps.argmax() + 1) % len(gaps)]
    gaps = np.sort(gaps)[:-1]  # the widest lies between the ends of the scan
    if gaps.sum() < 10:
        return None
    step = gaps[np.searchsorted(gaps.cumsum(), gaps.sum() / 4)]  # repeated angles do not count
    if abs(degrees - degrees.round()).max() < 0.02:  # whole degrees, even if unevenly spaced
        step = float(np.gcd.reduce(gaps.round().astype(int)))
    if step < _SMALLEST_STEP:
        return None
    roughness = np.sqrt(np.mean((gaps / step - (gaps / step).round()) ** 2))
    turned = (degrees - start) % 360
    cells = np.searchsorted(
        np.sort(turned)[1:][np.diff(np.sort(turned)) > step / 2], turned, "right"
    )
    # A methyl group that hops between its three wells is on a grid too, but a rough one.
    if cells.max() < 2 or roughness > (_ROUGHEST_GRID if cells.max() > 3 else 0.002):
        return None
    is_shifted = abs(start / step - round(start / step)) * step > 0.05
    hydrogens = sum(elements[atom] == "H" for atom in quad) if elements else 0
    return _Grid(round(roughness, 2), is_shifted, hydrogens, quad, tuple(cells.tolist()))


def _steady_turn(quad: Quad, degrees: np.ndarray) -> tuple[float, Quad] | None:
    """Return how unevenly a dihedral turns, if it turns one way from each frame to the next.

    xtb drives a dihedral by a soft spring, which lets it stray from its grid.
    """
    steps = np.diff(np.unwrap(degrees, period=360))
    steps *= np.sign(steps.sum())
    if len(steps) < 5 or steps.sum() < 60 or steps.min() < -0.5 or steps.std() > steps.mean():
        return None
    return round(steps.std() / steps.mean(), 3), quad
