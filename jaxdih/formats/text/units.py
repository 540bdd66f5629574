"""How files and people name units, and the quantities in columns."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...core.units import ANGLE_UNITS, ENERGY_UNITS, LAMMPS_ENERGY_UNITS
from ...errors import InputError
from .lines import flag, shorten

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
    r"|[a-z]{0,4}(?:j|cal|joules?)[\W_]{1,3}k?mole?|(?-i:[azµμ]?J)(?=[)\]]|$)|joules?|ergs?|(?<=[_(/])cal"
    r"|k_?b? ?t|(?-i:RT)|[kmgt]hz|(?<=[_/])cm$"
)
_UNIT = re.compile(
    rf"(?:{_WORD_START})(?:"
    + "|".join(f"({spelling})(?![a-z])" for spelling in (*_SPELLINGS.values(), _FOREIGN))
    + ")|([°º])",
    re.IGNORECASE,
)
_GROUPS = (None, *_SPELLINGS, None, "degrees")


_COUNTER = r"(n|i|nr?|no|num|number|id|idx|index|step|point|pt|frame|row|image|cycle|iter\w*)"
# Searched for in the words of a header. The first that fits wins: an "energy gradient" is no
# energy, and a "torsion energy" no angle.
_NAMES = {
    "torque": r"^torques?$",
    "force": r"\b(forces?|torques?)\b|^f\b",
    "slope": r"\b(der(iv\w*)?|slopes?|grad(ient)?s?)\b",
    "error": r"\b(err(or)?s?|std\w*|sigma)\b",
    "theta1": r"^(theta|θ|(bond ?)?angle) ?1$",
    "theta2": r"^(theta|θ|(bond ?)?angle) ?2$",
    "energy": r"energ|^((delta|δ|d|rel) ?)?[euv](rel|tot|total|pot|qm)?\b|\b(free|fes)$"
    r"|^((dih|tors)\w* )?(potential|pmf)$|^(scf|[ru]?(hf|mp[2-5](sdt?q|dq|d)?|ccsd|qcisd)|dft)$",
    "other": r"\b(bend(ing)?|(bond|valence) ?(angle|length)|dist(ance)?|length|time|temp(erature)?"
    r"|charge|dipole|counts?|prob(ability)?|hist(ogram)?|density|population|bias|rmsd"
    r"|distribution|freq(uency)?|occurrences?|fraction|boltzmann)\b|^(r\d*|bond|p|rho|t)$",
    "index": rf"^(scan ?|(conf|geom|struct|dih|tors)\w* )?{_COUNTER}s?( ?{_COUNTER})?$"
    r"|^(conf(ormer)?|structure|(unnamed|level)( \d+)+)$",
    "phi": r"\b(phi|φ|psi|dih(ed(ral)?)?|tors(ion)?(al)?|angle)(angle|phi)?\d*\b"
    r"|^(x|theta|θ|scan ?coordinate|d\d+)$",
    "weight": r"^(w|weights?)$",
}
_LIKE_PHI = re.compile(r"(tau|chi|omega|[τχωψ]|twist|rotation)\d*\b", re.IGNORECASE)
_BRACKETS = r"\([^()]*\)|\[[^\[\]]*\]"
_MINUS = r"(?:^|[(\[=])\s*(?:-(?:1 ?\*?)?|minus|neg(?:ative|\.)?)[\s(]*"
# As in dE/dphi, dU(phi)/dphi, d(E)/d(phi), dVdphi and V'.
_DERIVATIVE = r"[d∂]\(?(?:[euv]|energy)\)?(?:\(\w+\))?[\s/]*[d∂]|[euv]['\u2032]"
# A length, a time, or an angle between three atoms.
_NO_DIHEDRAL = re.compile(
    r"[(\[/]\s*(å|ang\w*ms?|nm|pm|bohr|[fpn]s)\s*[)\]]?$"
    r"|^(angle\W*)?([a-z]{1,2}\d*|\d+)(-([a-z]{1,2}\d*|\d+)){2}\W*(angle)?\W*$"
    r"|^(angle\W*[chonspf]{3}|[chonspf]{3}\W*angle)\W*$|^(cos|sin)\b"
)

_NUMBER = r"[-+]?\.?\d[\d.]*(?:[ed][-+]?\d+|(?:[x*\u00d7]10)?(?:\^|\*\*)?[{(]?-\d+[})]?|⁻\w+)?"
# A unit that belongs to a number is not that of the data: "500 eV", "(eV): 500", "kJ/mol/rad^2".
_NUMBER_BEFORE = re.compile(
    rf"(?:(?<![\w*+/.-]){_NUMBER}[-,;\s]*|[=:<>]\s*{_NUMBER}\s*[(\[]|\de-\d+\s*)$", re.IGNORECASE
)
_NUMBER_AFTER = re.compile(
    rf"[)\]]?(?:\s*=\s*{_NUMBER}|(?:[,;]|[:\s]*){_NUMBER}\s*(?:$|[,;(]))"
    r"|(?:[\s/(]*(?:per )?(?:rad|deg)\w*)?(?:\^|\*\*)?[-⁻]?[2²]",
    re.IGNORECASE,
)
# What a comment must say before a unit, to give that of the data. Anything else is an error.
_SUBJECT = re.compile(
    r"(?:^|(?:\b|_)(?:values|units?|scan|profile|pes|pmf|potential|d?e|angles?|phi|dihedrals?|torsions?)"
    r"|(?:^\W*|[,;:.] *|\b(?:all|the|total|relative|potential|free|scan|torsion\w*"
    r"|\w\S*(?-i:[A-Z\d])\S*) )energ(?:y|ies))(?:\W|\b(?:is|are|given|in)\b)*$",
    re.IGNORECASE,
)
# Few settings are in kJ/mol or kcal/mol, so these may also follow a comma, a method or a formula.
_BEFORE_MOLAR = re.compile(r"(?:[,;]|(?:\d|[A-Z]{2})\S*)\W*(?:in )?$")
# What makes a unit another one: "in 1e-3 Eh", "E/100 (cm-1)", "eV/atom", "Eh x 627".
_BEFORE_ALTERED = re.compile(
    r"(?:\b(?:in|of) |[(\[])(?:[x*\u00d7] ?)?(?:10(?:00|[-^*⁻]\S*)|1e\S+|0\.0*1) ?$"
    r"|[/*\u00d7] ?\d[\d.]* ?[(\[]$",
    re.IGNORECASE,
)
_AFTER_ALTERED = re.compile(r"[\s_]*(?:[/·*\u00d7]|per[\s_]|x |times )\s*[\w(]|[ .]\w+\^?[-⁻]1")
# What a header has in brackets, after a slash or after "in" is a unit, unless it is a remark.
_ASIDE = re.compile(r"[(\[]([^()\[\]]+)[)\]]|(?:/|\bin )\s*([^\s()\[\]]+)$")
_REMARK = re.compile(
    r"(?!.*/mol|[x*\u00d7] ?\d)(?:.*\d.*|.*[A-Z].*[A-Z].*|[-Tdp,\s]*|(?i:rel|abs|tot|calc|fit"
    r"|ref|scan|shift|gas|vac|water|solv|rigid|tors|dih|reduced|lj|epsilon|arb).*)"
)
_UNIT_STATEMENT = re.compile(
    r"(?:(?:\benergy[ _-]|^\W*)units?\s*[:=,;]\s*\"?|\benergies in (?=\S+$))([^\s\",;]+)",
    re.IGNORECASE,
)


class Mention(NamedTuple):
    """A unit within a text. `unit` is None for one that is not converted, such as kT."""

    unit: str | None
    before: str  # back to the previous mention
    after: str


def mentions(text: str) -> list[Mention]:
    """Return each unit that `text` spells out as a word: "meV" does not count as "eV"."""
    found, start = [], 0
    for match in _UNIT.finditer(text):
        before, after = text[start : match.start()], text[match.end() :]
        found.append(Mention(_GROUPS[match.lastindex or 0], before, after))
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
        raise InputError(
            f"{source} is in {stated}, not {asked}; leave out {option}, or correct the file."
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


def quantity_named(header: str) -> str | None:
    """Return a key of `_NAMES`, or None.

    A "torque" is -dE/dphi and a "slope" is +dE/dphi. A "force" is -dE/dphi in a table, but in a
    scan may be anything, such as the torque of a restraint.
    """
    header = header[:200]
    name = unicodedata.normalize("NFKC", without_units(header)).lower().replace("_", " ").strip()
    name = re.sub(r"force\W?field", "ff", name).replace("potential of mean force", "pmf")
    if re.search(rf"{_MINUS}(?:{_DERIVATIVE})", name):
        return "torque"
    bare = " ".join(re.findall(r"\w+", re.sub(rf"-1\b|\b(?:in|per)\b|{_BRACKETS}", " ", name)))
    quantity = next((key for key, pattern in _NAMES.items() if re.search(pattern, bare)), None)
    if quantity in ("torque", "force"):
        return "slope" if re.match(_MINUS, name) else quantity
    if quantity == "slope" or re.search(rf"(?<!\w)(?:{_DERIVATIVE})", name):
        return "torque" if re.match(_MINUS, name) else "slope"
    by_unit = _quantity_by_unit(header)
    if quantity in (None, "phi") and by_unit != "energy" and _NO_DIHEDRAL.search(name):
        return "other"
    if by_unit and (not bare or quantity in ("phi", "index")):
        return by_unit  # as in "torsion (kJ/mol)" and "step (degrees)"
    return quantity


def quantity_hinted(header: str) -> str | None:
    """Return "phi" or "energy" if a header of no known name leans that way: "B3LYP (eV)"."""
    return _quantity_by_unit(header[:200]) or ("phi" if _LIKE_PHI.match(header) else None)


def _quantity_by_unit(header: str) -> str | None:
    units = units_in(header, [*ENERGY_UNITS, *ANGLE_UNITS])
    if len(units) != 1 or units == ["K"]:  # which is more often a temperature
        return None
    return "energy" if units[0] in ENERGY_UNITS else "phi"


class Label(NamedTuple):
    """The unit that a text gives, or None if that is not understood."""

    unit: str | None
    text: str


def labels_in_header(header: str, kind: str) -> Iterator[Label]:
    """Yield what a header says of the unit of its column. `kind` is "energy" or "angle"."""
    found = mentions(header[:200])
    for mention in _of_kind(found, kind):
        has_number = _NUMBER_BEFORE.search(re.sub(r"_(?=\d\d)|(?<=\d\d)_", " ", mention.before))
        if not (has_number and mention.unit in ("K", "degrees")):  # as in "E (300 K)"
            yield Label(None if has_number or _is_altered(mention) else mention.unit, header)
    for match in () if found else _ASIDE.finditer(header[:200]):
        aside = (match[1] or match[2]).strip()
        is_argument = kind == "energy" and quantity_named(aside) in ("phi", "energy")
        if not is_argument and not _REMARK.fullmatch(aside):
            yield Label(None, header)


def labels_in_comment(comment: str, kind: str) -> Iterator[Label]:
    """Yield what a title or comment says of the unit of the data, as in "energies in eV"."""
    found = mentions(re.sub(r"converted (from \S+ )?(in)?to|at \S+ ?K in", "in", comment[:1000]))
    statement = _UNIT_STATEMENT.search(comment[:1000])
    if kind == "energy" and statement and not found and not _REMARK.fullmatch(statement[1]):
        yield Label(LAMMPS_ENERGY_UNITS.get(statement[1]), comment)
    for mention in _of_kind(found, kind):
        unit, before, after = mention
        has_number = _NUMBER_BEFORE.search(before) and not _BEFORE_ALTERED.search(before)
        if has_number or _NUMBER_AFTER.match(after) or re.search(r"(\bper |^\W*/\W*|1/)$", before):
            continue
        is_molar = unit in ("kcal/mol", "kJ/mol") and _BEFORE_MOLAR.search(before)
        if (is_molar or _SUBJECT.search(before)) and not _is_altered(mention):
            if unit != "K" or re.search(r"(?i)energ|potential", before):
                yield Label(unit, comment)
        elif unit not in ("K", "degrees"):  # a temperature, and the default
            yield Label(None, comment)


def settled_unit(labels: Iterable[Label], asked: str | None, kind: str, source: str) -> str | None:
    """Return the unit that the labels give. `asked` settles what they leave open, and no more."""
    labels, option = list(labels), flag(f"{kind}_unit")
    units = [unit for unit in UNITS[kind] if any(label.unit == unit for label in labels)]
    if asked is not None:
        asked = unit_named(asked, UNITS[kind], option)
        return asked if asked in units else agreed_unit([*units, None][0], asked, kind, source)
    if len(units) > 1:
        raise InputError(f"{source} mentions {' and '.join(units)}; say which holds with {option}.")
    if labels and not units:
        raise InputError(
            f"{source}: the {kind} unit in {shorten(labels[0].text)!r} is not understood. If the "
            f"numbers are in one of {', '.join(UNITS[kind])}, name it with {option}; otherwise "
            "convert them, or delete the unit to have them read as they are."
        )
    return units[0] if units else None


def _of_kind(found: list[Mention], kind: str) -> list[Mention]:
    return [mention for mention in found if (mention.unit in ANGLE_UNITS) == (kind == "angle")]


def _is_altered(mention: Mention) -> bool:
    return bool(_BEFORE_ALTERED.search(mention.before) or _AFTER_ALTERED.match(mention.after))
