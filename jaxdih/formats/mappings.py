"""Mapping files: Martini's .map, GROMACS's .ndx and VOTCA's XML."""

import collections
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from .text.files import read_text
from .text.lines import Line, listing, shorten, suggestion, without_look_alikes

SUFFIXES = (".map", ".mapping", ".ndx", ".xml")
_REMEDY = "give a Martini .map, a GROMACS .ndx or a VOTCA XML mapping"
_HEADING = re.compile(r"\s*\[([^\]]*)\]")


class Member(NamedTuple):
    """An atom's part in a bead."""

    bead: int  # counted from 0
    number: int | None  # the atom's, from 1
    name: str | None  # from VOTCA, as "residue number:residue name:atom name"
    share: float  # how much of the atom, and so of its force, belongs to this bead
    weight: float  # in the bead's position, before the weights are normalised
    line: Line


class Template(NamedTuple):
    """The beads of one residue or molecule. `form` is "map", "ndx" or "votca"."""

    form: str
    line: Line
    name: str | None
    beads: list[str]
    types: list[str]
    members: list[Member]


def read_mapping(path: Path) -> list[Template]:
    """Return what a mapping file defines. Its content tells its format."""
    text, place = without_look_alikes(read_text(path)), Line(str(path), 0, "")
    if text.lstrip().startswith("<"):
        templates = _votca(text, place)
    else:
        sections = _sections(text, place)
        is_map = any(name.lower() in ("atoms", "martini") for name, _, _ in sections)
        templates = list(_martini(sections)) if is_map else [_index(sections, place)]
    for template in templates:
        if not template.beads:
            raise template.line.error(f"there are no beads; {_REMEDY}.")
        placed = {member.bead for member in template.members if member.weight}
        if empty := [name for bead, name in enumerate(template.beads) if bead not in placed]:
            raise template.line.error(
                f"no atom gives the position of the bead {listing(empty)}; add its atoms."
            )
    return templates


_Section = tuple[str, Line, list[Line]]


def _sections(text: str, place: Line) -> list[_Section]:
    """Return the name, heading and lines of each [ section ], without their comments."""
    sections: list[_Section] = []
    for number, whole in enumerate(text.split("\n"), 1):
        line = Line(place.source, number, whole.partition(";")[0])
        if heading := _HEADING.match(line.text):
            sections.append((heading[1].strip(), line, []))
            line = line._replace(text=line.text[heading.end() :])
        if line.words:
            if not sections:
                raise line.error(
                    f"a mapping starts with a [ heading ]; {_REMEDY}, after the trajectories."
                )
            sections[-1][2].append(line)
    return sections


def _index(groups: list[_Section], place: Line) -> Template:
    listed = []
    for bead, (name, heading, lines) in enumerate(groups):
        if name == "System":
            raise heading.error("this group is no bead; keep only one group for each bead.")
        for line in lines:
            listed += [(bead, line.integer(word, "an atom", low=1), line) for word in line.words]
    uses = collections.Counter(number for _, number, _ in listed)
    members = [Member(bead, n, None, 1 / uses[n], 1.0, line) for bead, n, line in listed]
    names = [name for name, _, _ in groups]
    return Template("ndx", place, None, names, names, members)


def _martini(sections: list[_Section]) -> Iterator[Template]:
    starts = {i for i, (name, _, _) in enumerate(sections) if name.lower() == "molecule"}
    starts = {0} | (starts - {min(starts, default=0)})
    for start, end in zip(sorted(starts), [*sorted(starts)[1:], None], strict=True):
        lines: dict[str, list[Line]] = collections.defaultdict(list)
        for name, _, rows in sections[start:end]:
            lines[name.lower()] += rows
        beads = [word for line in lines["martini"] for word in line.words]
        if len(set(beads)) < len(beads):
            raise lines["martini"][0].error("a bead is named twice; give each its own name.")
        if not beads:  # they come in the order in which the atoms name them
            named = (word.removeprefix("!") for line in lines["atoms"] for word in line.words[2:])
            beads = list(dict.fromkeys(named))
        members = [member for line in lines["atoms"] for member in _martini_atom(line, beads)]
        title = next(iter(lines["molecule"]), None)
        residue = None if title is None else title.words[0]
        yield Template("map", title or sections[start][1], residue, beads, beads, members)


def _martini_atom(line: Line, beads: list[str]) -> Iterator[Member]:
    if len(line.words) < 2:
        raise line.error("write a number, an atom's name, and then its beads.")
    number, name, *parts = line.words
    # An atom that is listed as !BB belongs to BB, but has no weight in its position.
    weighted = [part for part in parts if not part.startswith("!")]
    for part, count in collections.Counter(weighted or parts).items():
        if (bead := part.removeprefix("!")) not in beads:
            raise line.error(
                f"there is no bead {shorten(bead)}{suggestion(bead, beads)}; "
                "list it under [ martini ]."
            )
        share = count / len(weighted or parts)
        atom = line.integer(number, "the atom's number")
        yield Member(beads.index(bead), atom, name, share, share * bool(weighted), line)


def _votca(text: str, place: Line) -> list[Template]:
    try:
        molecules = list(fromstring(text.lstrip()).iter("cg_molecule"))
    except (ParseError, DefusedXmlException) as error:
        raise place.error(f"the XML cannot be read ({shorten(str(error))}); mend it.") from None
    if not molecules:
        raise place.error("there is no <cg_molecule>; give VOTCA's mapping file.")
    return [_votca_molecule(molecule, place) for molecule in molecules]


def _votca_molecule(molecule: Element, place: Line) -> Template:
    def text_of(element: Element, tag: str) -> str:
        return element.findtext(tag, "").strip()

    maps = {text_of(entry, "name"): text_of(entry, "weights") for entry in molecule.iter("map")}
    names, types, listed = [], [], []
    for bead, entry in enumerate(molecule.iter("cg_bead")):
        names.append(text_of(entry, "name"))
        types.append(text_of(entry, "type") or names[-1])
        line = Line(f"{place.source}, bead {shorten(names[-1])}", 0, text_of(entry, "beads"))
        atoms, key = line.text.split(), text_of(entry, "mapping")
        weights = [line.real(word, "a weight") for word in maps.get(key, "").split()]
        if len(weights) != len(atoms) or abs(sum(weights)) < 1e-12:
            raise line.error(
                f"its map {shorten(key)!r} has the weights {listing(weights) or 'of nothing'}; "
                f"give one for each of its {len(atoms)} atoms, with a sum other than zero."
            )
        listed += [(bead, atom, weight, line) for atom, weight in zip(atoms, weights, strict=True)]
    uses = collections.Counter(atom for _, atom, _, _ in listed)
    members = [Member(bead, None, atom, 1 / uses[atom], w, line) for bead, atom, w, line in listed]
    return Template("votca", place, text_of(molecule, "ident") or None, names, types, members)
