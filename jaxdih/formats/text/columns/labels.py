"""Which unit a file states for a column.

A unit counts where it labels the column: in its header, or in a column of units. Failing that, it
counts where a title or comment labels the data as a whole. A unit that belongs to a number or to
another quantity is no label, and whatever remains in doubt gets a warning.
"""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ....core.units import ANGLE_UNITS
from ....errors import InputError, warn
from ..lines import flag, shorten
from ..units import Mention, agreed_unit, mentions, units_in, without_units
from .headers import quantity_named
from .parsing import Columns

_NUMBER = r"[-+]?\.?\d[\d.]*(?:[ed][-+]?\d+|(?:[x*\u00d7]10)?(?:\^|\*\*)?[{(]?-\d+[})]?|⁻\w+)?"
_AFTER_NUMBER = re.compile(  # "500 eV", "10-degree", "= 500 (eV)"
    rf"(?:(?<![\w*+/.-]){_NUMBER}(?:[-,;]|\s*)|[=:<>]\s*{_NUMBER}\s*[(\[]|\de-\d+\s*)$", re.I
)
_BEFORE_NUMBER = re.compile(  # "cutoff (eV): 500"
    rf"[)\]]?(?:\s*=\s*{_NUMBER}|(?:[,;]|\s*(?::|is)?\s*){_NUMBER}\s*(?:$|[,;(]))", re.I
)
_SCALE = re.compile(r"\b(?:in|units of) ((?:10[-^*⁻]\S*|1e\S+|0\.0*1)\s*)$", re.I)  # "in 1e-3 Eh"
_PER = re.compile(r"[\s_]*(?:/|per[\s_]|[·*])\s*[\w(]|[ .]\w+\^?[-⁻][12¹²]", re.I)  # "eV/atom"
_FACTOR = re.compile(r"\s*(?:[/*\u00d7]|\bx|\btimes)\s*\d[\d.]*(?:$|\s*[(\[)\]]|\s)")  # "E/100"
_CLAUSE_END = re.compile(r"[,;.|]\s")
_DATA = r"scans?|profiles?|curves?|data|values?|results?|units?|all|tors\w+|dihedrals?|columns?"
_SUBJECTS = {
    "energy": rf"{_DATA}|\w*energ\w+|[dδ]?[euvy](?:rel|tot)?|pes|pmf|fes|potentials?|surface",
    "angle": rf"{_DATA}|angles?|phi|φ|psi|theta|x|coordinates?",
}
_OTHER_SUBJECT = (
    r"(?:cut\W?offs?|e(?:n?cut|diff)\w*|thresholds?|tol(?:erances?)?|conv(?:ergence)?|criteri\w+"
    r"|precision|accuracy|smearing|sigma|widths?|temperatures?|(?-i:T)(?!\))|freq\w*|gaps?|homo"
    r"|lumo|orbitals?|excitations?|zpv?e|zero\W?point|restraints?|constraints?|constants?|spring"
    r"|kinetic|bias|barriers?|offset|errors?"
    r"|forces?|torques?|gradients?|bond angles?|step(?: ?size)?)"
    r"(?: (?:of |for |on )?(?:the )?(?:energ\w+|values?|units?))?"
)
_INTRODUCED = re.compile(r"(?:[(\[/:=\",;]|\bin|\bunits? (?:of|is|are)|\bconverted\b.*to|^ to)\s*$")
_NOT_SO = re.compile(r"\b(?:not|from|originally|instead of)(?: in)?\W*$")
_RECIPE = re.compile(r"\b(?:multipl|divid)(?:y|e|ing)\b|\b(?:convert|to get)\b", re.IGNORECASE)
# What a header has in brackets, after a slash or after "in" is a unit, unless it is such a remark.
_ASIDE = re.compile(r"[(\[]([^()\[\]]+)[)\]]|(?:/|\bin )\s*([^\s()\[\]]+)$")
_REMARK = re.compile(
    r"(?!.*/mol)(?:.*\d.*|.*[A-Z].*[A-Z].*|(?i:rel|abs|tot|calc|exp|fit|ref|raw|scan|shift|norm|gas"
    r"|vac|water|solv|relax|rigid|corr|min|tors|dih).*|[-Tdp,\s]*)"
)
_UNIT_STATEMENT = re.compile(r"(?:\benergy[ _]|^\W*)units?\s*[:=,;]\s*\"?([^\s\",;]+)", re.I)


class Stated(NamedTuple):
    """A column's unit, or None, and how that is known."""

    unit: str | None
    how: str


class _Label(NamedTuple):
    unit: str | None  # None if the text looks like a unit, but is not taken as one
    written: str
    text: str
    sure: bool = True


def stated_unit(
    table: Columns, column: int, units: Collection[str], asked: str | None, source: str
) -> Stated:
    """Return which of `units` the user asked for, or else the one that labels the column."""
    kind = "angle" if units is ANGLE_UNITS else "energy"
    option = flag(f"{kind}_unit")
    name = table.names[column] if table.names else ""
    in_notes = [label for note in table.notes for label in _in_note(note[:1000], units, kind)]
    bare_name = re.escape(without_units(name).replace("_", " ").strip(" ([])") or "\n")
    about_it = [label for label in in_notes if re.search(rf"\b{bare_name}\b", label.text)]
    places = {
        "its header": list(_in_header(name, units, kind)),
        "the column of units": list(_in_cells(table, column, units, kind, source)),
        "a comment": [label for label in about_it if label.unit] or in_notes,
    }
    place, labels = next(((k, v) for k, v in places.items() if v), ("", []))
    found = [unit for unit in units if any(label.unit == unit for label in labels)]
    if asked is not None:
        return Stated(
            agreed_unit(found[0] if len(found) == 1 else None, asked, kind, source), "as asked"
        )
    if len(found) > 1:
        raise InputError(f"{source} mentions {' and '.join(found)}; say which holds with {option}.")
    if not found:
        for label in labels[:1]:
            warn(
                f"{source}: {shorten(label.text)!r} suggests {kind} values in {label.written}, "
                f"which is not converted; if they are in one of {', '.join(units)}, name it "
                f"with {option}."
            )
        return Stated(None, "")
    labels = [label for label in labels if label.unit]
    if not any(label.sure for label in labels):
        warn(
            f"{source}: the {kind} unit is taken from {shorten(labels[0].text)!r}, which may speak "
            f"of something else; confirm or correct it with {option}."
        )
    in_headers = units_in(" ".join(table.names or ()), units)
    for label in (label for others in places.values() for label in others):
        if label.sure and label.unit not in (None, *found, *in_headers) and place != "a comment":
            warn(f"{source}: {shorten(label.text)!r} is overruled by {place}, with {found[0]}.")
            break
    return Stated(found[0], f"by {place}")


def _is_of_kind(mention: Mention, units: Collection[str]) -> bool:
    if mention.unit is None:
        return (units is ANGLE_UNITS) == ("rad" in mention.written.lower())
    return mention.unit in units


def _in_header(name: str, units: Collection[str], kind: str) -> Iterator[_Label]:
    found = mentions(name[:200])
    for mention in found:
        has_number = _AFTER_NUMBER.search(mention.before) or re.search(
            r"_\d+$|_\d\d+_$", mention.before
        )
        if not _is_of_kind(mention, units) or (has_number and mention.unit in ("K", "degrees")):
            continue
        is_scaled = re.search(r"(?<![\w-])(?:[x*\u00d7] ?)?(?:10(?:00|\^|\*\*|⁻)|1e)", name)
        is_scaled = is_scaled or _FACTOR.search(mention.before) or _FACTOR.match(mention.after)
        is_of_another = re.search(rf"\w \b{_OTHER_SUBJECT} in $", mention.before, re.I)
        if has_number or is_scaled or is_of_another or _PER.match(mention.after):
            bracket = re.search(r"[(\[](.*)[)\]]", name)
            yield _Label(None, shorten(bracket[1] if bracket else name), name)
        else:
            yield _Label(mention.unit, mention.written, name)
    for match in () if found else _ASIDE.finditer(name[:200]):
        aside = (match[1] or match[2]).strip()
        is_argument = kind == "energy" and quantity_named(aside) in ("phi", "energy")
        if not is_argument and not _REMARK.fullmatch(aside):
            yield _Label(None, aside, name)


def _in_cells(
    table: Columns, column: int, units: Collection[str], kind: str, source: str
) -> Iterator[_Label]:
    """Yield the unit in a column of text; of several such columns, in the nearest that follows."""
    for words in sorted(table.words, key=lambda w: (w.after < column, abs(w.after - column))):
        cells = [cell for cell in dict.fromkeys(words.cells) if cell][:20]
        is_for_it = kind == "energy" and words.after == column and "unit" in words.name.lower()
        if not is_for_it and any(re.search(r"\w", without_units(cell)) for cell in cells):
            continue
        labels = [label for cell in cells for label in _in_header(f"({cell})", units, kind)]
        for label in labels:
            if label.unit != labels[0].unit:
                line = table.lines[words.cells.index(label.text[1:-1])]
                raise InputError(
                    f"{source}, line {line}: the unit changes from {labels[0].written} to "
                    f"{label.written}; give every row the same unit."
                )
        if labels:
            yield labels[0]
            return


def _in_note(note: str, units: Collection[str], kind: str) -> Iterator[_Label]:
    found = mentions(note)
    if kind == "energy" and not found and (statement := _UNIT_STATEMENT.search(note)):
        yield _Label(None, statement[1], note)
    is_divisor = False
    for mention in found:
        was_divisor, is_divisor = is_divisor, bool(_PER.match(mention.after))
        if _is_of_kind(mention, units) and (scale := _SCALE.search(mention.before)):
            yield _Label(None, scale[1] + mention.written, note)
        if (
            not _is_of_kind(mention, units)
            or _AFTER_NUMBER.search(mention.before)
            or _BEFORE_NUMBER.match(mention.after)
            or re.search(r"(?:\bper |1/)$", mention.before)
            or re.match(r"(?:\^|\*\*)?[-⁻]?[2²]", mention.after)
            or (was_divisor and len(mention.before) < 9)
        ):
            continue
        if label := _labelling(mention, kind, is_compound=is_divisor):
            is_still_to_do = _RECIPE.search(note[: len(note) - len(mention.after)])
            is_scaled = _FACTOR.match(mention.after)
            yield label._replace(unit=None) if is_still_to_do or is_scaled else label


def _labelling(mention: Mention, kind: str, *, is_compound: bool) -> _Label | None:
    """Judge a unit that belongs to no number by the words before it in its clause."""
    *earlier, clause = _CLAUSE_END.split(mention.before.replace("_", " "))
    text = clause + mention.written + _CLAUSE_END.split(mention.after)[0]
    is_alone = not re.search(r"\w", re.sub(r"\b(?:in|and|units? of)\b", "", clause, flags=re.I))
    if is_alone and earlier and not re.search(r"\d", earlier[-1]):  # as in "cutoff, in eV"
        clause = f"{earlier[-1]} {clause}"
    subjects = re.findall(rf"\b(?:({_OTHER_SUBJECT})|({_SUBJECTS[kind]}))\b", clause, re.I)
    is_about_data = bool(subjects and subjects[-1][1])
    doubt = None if mention.unit == "degrees" else _Label(None, mention.written, text)
    if subjects and not is_about_data:
        return doubt if any(data for _, data in subjects) and not is_compound else None
    if is_compound or (mention.unit in (None, "K") and not is_about_data and not is_alone):
        return doubt if is_about_data else None
    is_molar = mention.unit in ("kcal/mol", "kJ/mol")
    follows_subject = is_about_data and clause.rstrip().endswith(subjects[-1][1])
    is_last = not re.match(r"\s*[^\W\d]", mention.after)
    if _NOT_SO.search(clause.lower()):
        return doubt
    if not (
        is_molar
        or _INTRODUCED.search(clause.lower())
        or (is_alone and is_last)
        or (follows_subject and (is_last or kind == "angle"))
    ):
        return doubt
    is_remark = re.search(r"\w [a-z]{3,} $", clause)  # as in "Smith reports kJ/mol"
    sure = is_about_data or is_alone or (is_molar and not is_remark)
    sure = sure or mention.unit == "degrees" or clause == " to "
    return _Label(mention.unit, mention.written, text, sure)
