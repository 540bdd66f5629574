"""The tabular dihedral of NIST's WebFF XML."""

import dataclasses
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ...core import limits
from ...core.units import ANGLE_UNITS
from ...errors import InputError, warn
from ..text.lines import Line, format_number, listing, shorten
from .faults import torque_ratio
from .rows import TableData, checked_rows, spline_forces

_TABLE = "DihedralPotential-Tabular"
_ENERGY = "Kcal/mole"
_REQUIRED = {
    "style": ["Tabular"],
    "angle-units": list(ANGLE_UNITS),
    "energy-units": [_ENERGY],
    "energy-diff-units": [f"{_ENERGY}-{unit}" for unit in ANGLE_UNITS],
}
_OPTIONAL = ("comment", "version", "reference")
_COLUMNS = ("angle", "energy", "energy-diff")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def is_xml(text: str) -> bool:
    """Tell whether `text` starts as XML does."""
    return text.lstrip().startswith("<")


def parse_webff(text: str, source: str) -> list[TableData]:
    """Return the document's tables; the schema allows one."""
    if text.count("<Dihedral>") > limits.TABLE_ROWS:
        raise InputError(f"{source} has more than {limits.TABLE_ROWS:,} rows; thin them out.")
    try:
        root = fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source} is not well-formed XML ({error}); correct it.") from None
    except (DefusedXmlException, ValueError):
        raise InputError(
            f"{source} declares XML entities, which are unsafe; remove them."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if not (elements := list(root.iter(_TABLE))):
        raise InputError(f"{source} has no <{_TABLE}> element; pass a WebFF file that has one.")
    return [_parse_table(element, source) for element in elements]


def _parse_table(element: Element, source: str) -> TableData:
    place = Line(f"{source}, <{_TABLE}>", 0, "")
    attributes = {name: _attribute(element, name, place) for name in _REQUIRED}
    atom_types = [_child(element, f"AT-{i}", place) for i in (1, 2, 3)]
    rows = element.findall("Dihedral")
    count = place.integer(_child(element, "N", place), "N", 2, limits.TABLE_ROWS)
    if count != len(rows):
        raise place.error(f"N is {count}, but there are {len(rows)} <Dihedral> rows; correct N.")
    if (nof := (_optional(element, "NOF") or "false").lower()) not in ("true", "1", "false", "0"):
        raise place.error(f"NOF is {shorten(nof)!r}; write true or false.")
    columns = _COLUMNS[:2] if nof in ("true", "1") else _COLUMNS
    lines = [Line(f"{source}, <Dihedral> {i}", 0, "") for i in range(1, count + 1)]
    values = np.transpose(
        [
            [line.real(_child(row, name, line), name) for name in columns]
            for row, line in zip(rows, lines, strict=True)
        ]
    )
    table = TableData(
        angle_column=values[0],
        energies=values[1],
        force_column=values[2] if len(values) > 2 else None,
        angle_unit=attributes["angle-units"],
        force_angle_unit=attributes["energy-diff-units"].rpartition("-")[2],
        energy_unit="kcal/mol",
        keyword=_child(element, "keyword", place),
        checku=_optional(element, "CHECKU"),
        checkf=_optional(element, "CHECKF"),
        atom_types=(*atom_types, *filter(None, [_optional(element, "AT-4")])),
        comment=element.get("comment"),
        version=element.get("version"),
        reference=element.get("reference"),
        source=source,
    )
    table = checked_rows(table, lines)
    # WebFF's manual calls energy-diff the derivative, but NIST's converter takes it as the force.
    if table.torques is None or torque_ratio(table.angles, table.energies, table.torques) >= 0:
        return table
    warn(f"{source}: by the energies, energy-diff is +dE/dphi; the force column is its negative.")
    return dataclasses.replace(table, force_column=-values[2, : len(table.energies)])


def _attribute(element: Element, name: str, place: Line) -> str:
    value = element.get(name)
    for choice in _REQUIRED[name]:
        if (value or "").strip().lower() == choice.lower():
            return choice
    found = "missing" if value is None else repr(shorten(value))
    raise place.error(f"the attribute {name} is {found}; set it to {' or '.join(_REQUIRED[name])}.")


def _optional(element: Element, name: str) -> str | None:
    return (element.findtext(name) or "").strip() or None


def _child(element: Element, name: str, place: Line) -> str:
    if len(element.findall(name)) > 1:
        raise place.error(f"<{name}> occurs twice; keep one.")
    if (text := _optional(element, name)) is None:
        raise place.error(f"<{name}> is missing or empty; add it.")
    return text


def format_webff(table: TableData) -> str:
    """Return a document that holds a table in kcal/mol, with -dE/dphi as energy-diff."""
    _require_writable(table)
    root = Element("FF-CoarseGrained")
    attributes = {name: choices[0] for name, choices in _REQUIRED.items()}
    attributes["angle-units"] = table.angle_unit
    attributes["energy-diff-units"] = f"{_ENERGY}-{table.force_angle_unit}"
    attributes |= {name: value for name in _OPTIONAL if (value := getattr(table, name)) is not None}
    element = SubElement(SubElement(root, "DihedralPotential"), _TABLE, attributes)

    # The schema wants a fourth atom type and energy-diff even where there are none.
    children = {f"AT-{i}": name for i, name in enumerate((*table.atom_types, "")[:4], 1)}
    children |= {"keyword": table.keyword, "N": str(len(table.energies))}
    forces = table.force_column
    if forces is None:
        children["NOF"] = "true"
        forces = spline_forces(table)
    children |= {k: v for k, v in (("CHECKU", table.checku), ("CHECKF", table.checkf)) if v}
    for name, text in children.items():
        SubElement(element, name).text = text
    rows = zip(table.angle_column, table.energies, forces, strict=True)
    for index, values in enumerate(rows, 1):
        row = SubElement(element, "Dihedral")
        for name, value in zip(("index", *_COLUMNS), (index, *values), strict=True):
            SubElement(row, name).text = format_number(value)
    ElementTree.indent(root, "    ")
    text = ElementTree.tostring(root, encoding="unicode")
    if bad := _NOT_IN_XML.search(text):
        raise InputError(
            f"XML cannot hold the character {bad[0]!r} in the table's text; remove it."
        )
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'


def _require_writable(table: TableData) -> None:
    needs = []
    if len(table.atom_types) not in (3, 4) or not all(map(str.strip, table.atom_types)):
        given = f", not {listing(map(repr, table.atom_types))}" if table.atom_types else ""
        needs.append(f"three or four atom types{given} (--atom-types, or atom_types= in Python)")
    if table.energy_unit is None:
        needs.append("the unit of the energies (--energy-unit, or energy_unit= in Python)")
    if needs:
        raise InputError(f"WebFF needs what the source does not say; pass {' and '.join(needs)}.")
    if table.version is not None and not re.fullmatch(r"[0-9]\.?[0-9]*", table.version.strip()):
        raise InputError(
            f"The version is {shorten(table.version)!r}, but WebFF takes only a number such as "
            "1.2; change it."
        )
