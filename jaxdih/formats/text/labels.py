"""What headers and comments say of a column: which quantity it holds, and in which unit."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...core.units import ANGLE_UNITS, ENERGY_UNITS, LAMMPS_ENERGY_UNITS
from ...errors import InputError
from .lines import flag, shorten
from .units import UNITS, Mention, agreed_unit, mentions, unit_named, units_in, without_units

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
# What stands before and after the unit of something else: "500 eV", "cutoff in eV", "(eV): 500".
_BEFORE_OTHER = re.compile(
    rf"(?:(?<![\w*+/.-]){_NUMBER}[-,;\s]*|[=:<>]\s*{_NUMBER}\s*[(\[]|\de-\d+\s*"
    r"|\b(?:\w*cut\W?(?:off)?s?|threshold|tolerance|temperature|freq\w*|gap|(?<!mean )forces?"
    r"|torques?|constant|step ?size"
    r"|(?:kinetic|restraint|bias|orbital) energ\w+)\W*(?:in\W*)?)$",
    re.IGNORECASE,
)
_AFTER_OTHER = re.compile(
    rf"[)\]]?(?:\s*=\s*{_NUMBER}|(?:[,;]|[:\s]*){_NUMBER}\s*(?:$|[,;(]))|(?:\^|\*\*)?[-⁻]?[2²]"
    r"|[\s/(]*(?:per )?(?:rad|deg)\w*(?:\^|\*\*)?[-⁻]?[2²]",
    re.IGNORECASE,
)
# What makes a unit another one: "in 1e-3 Eh", "E/100 (cm-1)", "not in eV", "eV/atom", "Eh x 627".
_BEFORE_ALTERED = re.compile(
    r"(?:\b(?:in|of) |[(\[])(?:[x*\u00d7] ?)?(?:10(?:00|[-^*⁻]\S*)|1e\S+|0\.0*1) ?$"
    r"|[/*\u00d7] ?\d[\d.]* ?[(\[]$|\b(?:not|originally|instead of)(?: in)?\W*$"
    r"|\b(?:multiply|divide|convert|to get)\b",
    re.IGNORECASE,
)
_AFTER_ALTERED = re.compile(r"[\s_]*(?:[/·*\u00d7]|per[\s_]|x |times )\s*[\w(]|[ .]\w+\^?[-⁻]1")
_INTRODUCED = re.compile(
    r"(?:^\W*|[(\[/:=\",;]|\b(?:in|to|of|is|are|energy|e|phi|angle))\s*$", re.IGNORECASE
)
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
        is_of_other = _BEFORE_OTHER.search(re.sub(r"_(?=\d\d)|(?<=\d\d)_", " ", mention.before))
        if not (is_of_other and mention.unit in ("K", "degrees")):  # as in "E (300 K)"
            yield Label(None if is_of_other or _is_altered(mention) else mention.unit, header)
    for match in () if found else _ASIDE.finditer(header[:200]):
        aside = (match[1] or match[2]).strip()
        is_argument = kind == "energy" and quantity_named(aside) in ("phi", "energy")
        if not is_argument and not _REMARK.fullmatch(aside):
            yield Label(None, header)


def labels_in_comment(comment: str, kind: str) -> Iterator[Label]:
    """Yield what a title or comment says of the unit of the data, as in "energies in eV"."""
    found = mentions(comment[:1000])
    statement = _UNIT_STATEMENT.search(comment[:1000])
    if kind == "energy" and statement and not found and not _REMARK.fullmatch(statement[1]):
        yield Label(LAMMPS_ENERGY_UNITS.get(statement[1]), comment)
    for mention in _of_kind(found, kind):
        before, after = mention.before, mention.after
        if _BEFORE_ALTERED.search(before):
            yield Label(None, comment)
        elif (
            _BEFORE_OTHER.search(before)
            or _AFTER_OTHER.match(after)
            or re.search(r"(?:\bper |\bfrom |^\W*/\W*|1/)$", before)
            or (mention.unit == "K" and not re.search(r"(?i)energ|potential", before))
        ):
            continue
        else:
            is_plain = mention.unit in ("kcal/mol", "kJ/mol", "degrees") or _INTRODUCED.search(
                before
            )
            yield Label(mention.unit if is_plain and not _is_altered(mention) else None, comment)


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


def _of_kind(found: list[Mention], kind: str) -> Iterator[Mention]:
    for mention in found:
        is_angle = mention.unit in ANGLE_UNITS or mention.written.lower() == "mrad"
        if is_angle == (kind == "angle"):
            yield mention


def _is_altered(mention: Mention) -> bool:
    return bool(_BEFORE_ALTERED.search(mention.before) or _AFTER_ALTERED.match(mention.after))
