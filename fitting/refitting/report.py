"""A refit in words: briefly for a terminal, and in full for a paper's supporting information."""

import importlib.metadata
import importlib.util
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxdih
from jaxdih.core.units import ENERGY_UNITS
from jaxdih.formats.text.lines import listing
from jaxdih.molecules.driven import quad_name
from jaxdih.plotting.figures import render_figure

from ..report.text import columns
from .folder import PICTURE, REPORT, checksum
from .targets import degrees

_MOST_EXTREMES = 6
_METHOD = """\
At each point of a scan the model starts from the scan's geometry, alone in vacuum, with no cutoff \
and with plain Coulomb interactions. {relaxing} The error is the root mean square difference from \
the scan, after the mean difference is removed.

{types} The amplitudes minimise the squared differences, each divided by (0.3 kcal/mol)², with a \
weight of 1 up to 10 kcal/mol above the lowest point and of 0.3 beyond. The prior on the change of \
each amplitude is a Gaussian of width {width:g} kcal/mol, or half that for n above 3. Relaxing and \
fitting alternate until the error settles. The figures below are the engine's for the final \
torsions."""
_COEFFICIENTS = """\
The coefficients are in the model's units, as LAMMPS's `dihedral_coeff` has them. For an AMBER, \
GROMACS or OpenMM model they are the number of terms, and then k in kcal/mol, n, and δ in degrees \
for each term k [1 + cos(nφ - δ)]."""
_RELAXING = {
    True: "It is minimised with only the driven angles restrained, by 5000 (1 - cos(φ - φ₀)) "
    "kcal/mol, which is left out of the energy.",
    False: "It is not relaxed.",
}
_TYPES = {
    True: "The force field's own dihedral types are refitted, wherever they occur.",
    False: "Each class of equivalent dihedrals about a driven bond gets a type of its own, which "
    "is the old curve plus terms in cos nφ. All other terms stay as they were.",
}


def profiles_of(scan: Any) -> dict[str, tuple[np.ndarray, float | None]]:
    """Return each profile of a `RefittedScan` with its error, by the name that reports give it."""
    if scan.new is None:
        return {"quantum": (scan.quantum, None), "model": (scan.old, scan.error_before)}
    before, after = (scan.old, scan.error_before), (scan.new, scan.error_after)
    return {"quantum": (scan.quantum, None), "before": before, "after": after}


def scan_text(scan: Any) -> str:
    """Return a `RefittedScan` for a terminal."""
    lines = [*columns(_scan_table(scan)), *(f"  {note}" for note in scan.notes)]
    return "\n".join([f"{scan.name}: {_summary(scan)}", *lines])


def types_text(types: Sequence[Any]) -> str:
    """Return some of a result's `types` for a terminal."""
    return "\n\n".join(
        "\n".join([f"{path}: the refitted types", *columns(table)])
        for path, table in _type_tables(types).items()
    )


def files(
    result: Any,
    inputs: Iterable[Path],
    engines: Iterable[str],
    *,
    shared: bool,
    relax: bool,
    width: float,
) -> dict[str, bytes]:
    """Return the report on a `RefitResult`, and with matplotlib its picture, by their names."""
    pictures = {}
    if importlib.util.find_spec("matplotlib"):
        pictures[PICTURE] = render_figure(result.plot(), PICTURE)
    libraries = [f"{name} {importlib.metadata.version(name)}" for name in ("jax", "numpy", "scipy")]
    versions = ", ".join([f"jaxdih {jaxdih.__version__}", *dict.fromkeys(engines), *libraries])
    parts = ["# Refitted torsions", *map(_escaped, [*result.notes, *result.warnings])]
    parts += [f"![The scans, and the force field before and after]({name})" for name in pictures]
    parts += [
        "## Method",
        _METHOD.format(relaxing=_RELAXING[relax], types=_TYPES[shared], width=width),
    ]
    for scan in result.scans:
        profiles = profiles_of(scan)
        points = [
            [degrees(angles), *(_number(e[point], scan) for e, _ in profiles.values()), f"{w:g}"]
            for point, (angles, w) in enumerate(zip(scan.angles, scan.weights, strict=True))
        ]
        parts += [f"## {_escaped(scan.name)}", _escaped(f"{scan.script}, {_summary(scan)}.")]
        parts += [_table(_scan_table(scan)), *map(_escaped, scan.notes)]
        parts += [_table([["degrees", *profiles, "weight"], *points])]
    for path, table in _type_tables(result.types).items():
        parts += [f"## The types of {_escaped(str(path))}", _table(table), _COEFFICIENTS]
    sums = {str(path): checksum(path.read_bytes()) for path in inputs if path.is_file()}
    parts += [
        "## Inputs and versions",
        _table([("file", "SHA-256"), *sums.items()]),
        f"{versions}.\n",
    ]
    return pictures | {REPORT: "\n\n".join(parts).encode(errors="replace")}


def _summary(scan: Any) -> str:
    atoms = " and ".join(map(quad_name, scan.dihedrals))
    method = f" from {scan.method}" if scan.method else ""
    return f"{len(scan.quantum)} points{method} about {atoms}, in {scan.energy_unit}"


def _scan_table(scan: Any) -> list[list[str]]:
    rows = [["", "rms error", "minima (at degrees)", "barriers (at degrees)"]]
    counts = scan.weights > 0
    for name, (energies, error) in profiles_of(scan).items():
        angles, heights = scan.angles[counts], energies[counts] - energies[counts].min()
        extremes = (
            ", ".join(f"{_number(heights[i], scan)} ({degrees(angles[i])})" for i in points)
            for points in (_minima(angles, heights), _minima(angles, -heights))
        )
        rows.append([name, "" if error is None else _number(error, scan, 3), *extremes])
    return rows


def _minima(angles: np.ndarray, energies: np.ndarray) -> list[int]:
    """Return the deepest points that lie below their neighbours on all sides, by angle."""
    steps = (angles[None] - angles[:, None] + math.pi) % math.tau - math.pi
    apart = abs(steps).max(axis=-1)
    spacing = np.median(np.where(apart > 0.02, apart, np.inf).min(axis=1))
    near = (apart < 1.6 * spacing)[..., None]
    inside = ((near & (steps > 0.02)).any(axis=1) & (near & (steps < -0.02)).any(axis=1)).all(
        axis=1
    )
    order = np.argsort(energies, kind="stable")
    lowest = [i for n, i in enumerate(order) if inside[i] and not near[i, order[:n]].any()]
    most = _MOST_EXTREMES // angles.shape[1]
    return sorted(lowest[:most], key=lambda i: tuple((angles[i] + math.pi - 0.01) % math.tau))


def _number(energy: float, scan: Any, decimals: int = 2) -> str:
    """Return an energy with as many decimals as it would have in kcal/mol."""
    return f"{energy:z.{decimals + round(math.log10(ENERGY_UNITS[scan.energy_unit]))}f}"


def _type_tables(types: Sequence[Any]) -> dict[Path, list[list[str]]]:
    tables: dict[Path, list[list[str]]] = {}
    for type in types:
        rows = tables.setdefault(type.script, [["type", "name", "changes by", "coefficients"]])
        rows.append(
            [str(type.type + 1), type.name or "", f"{type.change:.2g}", f"new {_short(type.new)}"]
        )
        rows.append(["", "", "", f"old {_short(type.old)}"])
        if type.other_bonds:
            rows.append(
                ["", "", "", f"also on other bonds: {listing(map(quad_name, type.other_bonds))}"]
            )
    return tables


def _short(coefficients: str) -> str:
    """Drop the digits that come from another format's pi or its kilojoules."""
    return re.sub(
        r"[0-9]*\.[0-9]{7,}(e\S+)?", lambda number: f"{float(number[0]):.6g}", coefficients
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    heading, *rest = ("| " + " | ".join(map(_escaped, row)) + " |" for row in rows)
    return "\n".join([heading, "|---" * len(rows[0]) + "|", *rest])


def _escaped(text: str) -> str:
    """Return text that Markdown shows as it is."""
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w)", r"\\\g<0>", text.replace("\n", " "))
