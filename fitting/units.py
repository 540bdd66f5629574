"""The units of a scan: what a file calls them, and what its numbers suggest."""

import math
import re
from collections.abc import Iterable

import numpy as np

from jaxdih import InputError
from jaxdih.errors import warn

_PER_MOLE = r"(?:\W?(?:per\W?)?mole?(?:\W*1)?)?"
# AU and HA are also atom types, as in CT-CT-CA-HA, so they count only where a unit is expected.
_BEFORE_UNIT = r"^|(?<=[(\[])|(?<=\bin )|(?<=\be[ /_])|(?<=energy[ /_])"
_NOT_CONVERTED = re.compile(
    r"(?<![a-z])(cm\W*1|1/cm|mev|meh|mha|m(illi)?hartrees?|ry(dberg)?|(j|cal)/mol)(?![a-z])",
    re.IGNORECASE,
)
_SPELLINGS = {
    "kcal/mol": "kcal" + _PER_MOLE,
    "kJ/mol": "kj" + _PER_MOLE,
    "hartree": rf"hartrees?|eh|a\.u\.?|(?:{_BEFORE_UNIT})(?:au|ha)(?=\s*(?:[)\].,;]|$))",
    "eV": "ev",
    "degrees": "deg|degrees?|°",
    "radians": "rad|radians?",
}


def spellings(units: Iterable[str]) -> re.Pattern[str]:
    """Return a pattern that finds any of `units` as a word."""
    options = "|".join(_SPELLINGS[unit] for unit in units)
    return re.compile(rf"(?<![a-z])(?:{options})(?![a-z])", re.IGNORECASE)


def unit_named(name: str, units: Iterable[str], option: str) -> str:
    """Return which of `units` the user gave for an option."""
    for unit in units:
        if isinstance(name, str) and spellings([unit]).fullmatch(name.strip()):
            return unit
    raise InputError(f"{flag(option)} is {name!r:.40}; use one of {', '.join(units)}.")


def stated_unit(
    asked: str | None, texts: Iterable[str], units: Iterable[str], option: str, source: str
) -> str | None:
    """Return the unit that the user asked for, or else the one in the first text that has any."""
    found: list[str] = []
    for text in texts:
        found = found or [unit for unit in units if spellings([unit]).search(text)]
    if asked is not None:
        asked = unit_named(asked, units, option)
        if found and asked not in found:
            warn(f"{source} says {found[0]}, but is read in {asked} as {flag(option)} asks.")
        return asked
    if len(found) > 1:
        raise InputError(
            f"{source} mentions {' and '.join(found)}; say which it uses with {flag(option)}."
        )
    return found[0] if found else None


def energy_labels(name: str, notes: str, source: str) -> list[str]:
    """Return the texts that may name a column's unit: none if its header has one that is kept."""
    if unit := _NOT_CONVERTED.search(name):
        warn(
            f"{source}: the energies are in {unit[0]}, which is not converted, so the coefficients "
            "are in that unit too; for LAMMPS, convert the file to the unit of your simulation."
        )
        return []
    return [name, notes]


def doubt_unlabelled_energies(energies: np.ndarray, source: str) -> None:
    """Warn about energies that vary too little to be in any unit but Hartree."""
    span, depth = np.ptp(energies), -energies.max()
    # A total energy is large and negative, and a clash may lift a few points far above the rest.
    is_total = depth > 1 and span < max(0.2, 0.02 * depth)
    if span > 0 and (span < 0.03 or (is_total and np.median(energies) - energies.min() < 0.25)):
        warn(
            f"{source}: the energies run from {energies.min():.6g} to {energies.max():.6g}, so "
            f"they look like Hartree; to convert them, name their unit with {flag('energy_unit')}."
        )


def doubt_degrees(phi: np.ndarray, source: str) -> None:
    """Warn about angles that would barely move if they were degrees."""
    if 0 < abs(phi).max() < 2 * math.pi + 0.01:
        warn(
            f"{source}: the angles run from {phi.min():.3g} to {phi.max():.3g}, so they look like "
            f"radians, but are read as degrees; name their unit with {flag('angle_unit')}."
        )


def flag(option: str) -> str:
    """Name an option of `read_scan` for users of both Python and the command line."""
    return f"{option} (--{option.replace('_', '-')})"
