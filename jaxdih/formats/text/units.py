"""How files and people spell units."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ...core.units import ANGLE_UNITS, ENERGY_UNITS
from ...errors import InputError
from .lines import flag

UNITS = {"energy": ENERGY_UNITS, "angle": ANGLE_UNITS}

# A unit starts a word, or is glued to a name, as in "energyKJ", "dEkJ" and "phiRad".
_WORD_START = (
    r"(?<![^\W\d_])|(?<=energy)|(?<=angle)|(?<=phi)|(?=kj|kcal)"
    r"|(?-i:(?<=[a-z])(?=[A-Z][a-z])|(?<=E)(?=[a-z]|[HR][a-z]))"
)
_INVERSE = r"[ ^*{(]{0,3}[-\u2212⁻_]?[1¹]\}?"
_PER_MOLE = rf"(?:[\W_]{{0,3}}(?:per[\W_]?)?mole?(?:{_INVERSE})?)?"
_PER_MOLECULE = r"(?:(?:/| per )(?:particle|molecule))?"
_HARTREE = r"hart(?:rees?)?(?![\W_]{0,2}fock)|eh|(?<=[(\[/m ])e_h"
# HA and Au are also atom types, as in CT-CT-CA-HA, so they count only where a unit is expected.
_BEFORE_UNIT = r"^|(?<=[(\[])|(?<=\bin )|(?<=\be[ /_])|(?<=energy[ /_])|(?<=: )"
_ENDS = r"(?=\s*(?:[)\]\",;/]|\.?$))"
_SPELLINGS = {
    "kcal/mol": r"k(?:ilo)?cal(?:orie)?s?" + _PER_MOLE,
    "kJ/mol": r"k(?:ilo)?[- ]?j(?:oules?)?" + _PER_MOLE,
    "meV": r"m(?:illi)?[-_ ]?(?:ev|electron[- ]?volts?)" + _PER_MOLECULE,
    "millihartree": rf"(?:m|milli[-_ ]?)(?:{_HARTREE}|ha)|(?-i:mH){_ENDS}",
    "eV": r"(?:ev|electron[- ]?volts?)" + _PER_MOLECULE,
    "hartree": rf"(?:{_HARTREE}|a\. ?u\.?|atomic[ _]units?"
    rf"|(?:(?-i:au|AU|Ha|ha)|(?:{_BEFORE_UNIT})(?:au|ha))(?:{_ENDS}|(?=\.)|(?<=(?-i:au))(?=_))){_PER_MOLECULE}",
    "rydberg": r"ryd(?:bergs?)?|ry",
    "cm-1": rf"cm{_INVERSE}|(?:1 ?/ ?|inv(?:erse)?[_ ]?|per[_ ]|r)cm|wave[- ]?numbers?",
    "K": rf"kelvins?|(?<![^\W\d_])(?-i:K){_ENDS}|(?<=[(\[])k(?=[)\]])",
    "degrees": r"deg(?:ree)?s?|[°º]",
    "radians": r"rad(?:ian)?s?",
}
# Units that are seen, so that they are refused.
_FOREIGN = (
    r"(?:[uµμnk]|micro)[-_ ]?(?:ev|e_?h|ha|hartrees?)|m(?:illi)?ry(?:dberg)?"
    r"|[a-z]{0,4}(?:j|cal|joules?)[\W_]{1,3}k?mole?|(?-i:[azµμ]?J)(?=[)\]]|$)|joules?|ergs?"
    r"|k_?b? ?t|(?-i:RT)|[kmgt]hz|mrad|(?<=[_/])cm$"
)
_UNIT = re.compile(
    rf"(?:{_WORD_START})(?:"
    + "|".join(f"({spelling})(?![a-z])" for spelling in (*_SPELLINGS.values(), _FOREIGN))
    + ")|([°º])",
    re.IGNORECASE,
)
_GROUPS = (None, *_SPELLINGS, None, "degrees")


class Mention(NamedTuple):
    """A unit within a text. `unit` is None for one that is not converted, such as kT."""

    unit: str | None
    written: str
    before: str  # back to the previous mention
    after: str


def mentions(text: str) -> list[Mention]:
    """Return each unit that `text` spells out as a word: "meV" does not count as "eV"."""
    found, start = [], 0
    for match in _UNIT.finditer(text):
        before, after = text[start : match.start()], text[match.end() :]
        found.append(Mention(_GROUPS[match.lastindex or 0], match[0], before, after))
        start = match.end()
    return found


def without_units(text: str) -> str:
    """Return `text` with a space in place of each unit."""
    return _UNIT.sub(" ", text)


def units_in(text: str, units: Iterable[str]) -> list[str]:
    """Return those of `units` that `text` mentions."""
    found = {mention.unit for mention in mentions(text)}
    return [unit for unit in units if unit in found]


def unit_named(name: str, units: Iterable[str], what: str) -> str:
    """Return which of `units` the user gave for `what`."""
    for unit in units:
        if isinstance(name, str) and re.fullmatch(_SPELLINGS[unit], name.strip(), re.IGNORECASE):
            return unit
    raise InputError(f"{what} is {name!r:.40}; use one of {', '.join(units)}.")


def agreed_unit(stated: str | None, asked: str | None, kind: str, source: str) -> str | None:
    """Return the "energy" or "angle" unit of a file. An option may add it, but not change it."""
    if asked is None:
        return stated
    option = flag(f"{kind}_unit")
    asked = unit_named(asked, UNITS[kind], option)
    if stated not in (None, asked):
        convert = f", and convert with {flag('to_unit')}" * (kind == "energy")
        raise InputError(
            f"{source} is in {stated}, not {asked}; leave out {option}{convert}. If the file is "
            "wrong, correct it."
        )
    return asked


def conversion(unit: str | None, to_unit: str | None, source: str) -> tuple[float, str | None, str]:
    """Return the factor from `unit` to `to_unit` or kcal/mol, the new unit, and a note on it."""
    if unit is None:
        if to_unit is None:
            return 1.0, None, ""
        raise InputError(
            f"{source} does not name its energy unit, so it cannot be converted; "
            f"name it with {flag('energy_unit')}."
        )
    to_unit = unit_named(to_unit or "kcal/mol", ENERGY_UNITS, flag("to_unit"))
    origin = unit.replace("hartree", "Hartree")
    done = "are in" if unit == to_unit else f"were converted from {origin} to"
    return ENERGY_UNITS[unit] / ENERGY_UNITS[to_unit], to_unit, f"Energies {done} {to_unit}."


def energy_unit_named(name: str) -> str:
    """Return the key of `ENERGY_UNITS` that `name` spells."""
    return unit_named(name, ENERGY_UNITS, "The energy unit")
