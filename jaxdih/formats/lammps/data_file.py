"""LAMMPS's data files."""

import dataclasses
import re
from typing import Any, TypeAlias

import numpy as np

from ...core import limits
from ...engine.topology import Topology
from ...errors import InputError
from ...styles.class2 import Class2
from ..text.lines import Line, listing, shorten, suggestion, without_look_alikes
from ..text.rows import Rows
from .coefficients import Coefficients
from .data_atoms import (
    ATOMS_IN,
    Details,
    atom_style_named,
    has_own_masses,
    read_atoms,
    read_bonded,
)
from .data_rows import Cell, Cursor, read_header, warn_of_long_lines
from .style_lines import base_name
from .syntax import STYLES

#: The fields of a `System` that hold its atoms, dihedrals and box.
Configuration: TypeAlias = dict[str, Any]

USE_LAMMPS = (
    "let LAMMPS run the script, with --lammps (lammps=True in Python), or read the file that its "
    "write_data makes"
)


@dataclasses.dataclass
class DataSettings:
    """What a script says about how to read its data file."""

    alone: bool = False  # there is no script, so the file is left to its own hints
    units: str | None = None
    atom_style: list[str] = dataclasses.field(default_factory=list)  # with any sub-styles
    boundary: str = "ppp"  # p, f or s for each axis, or - for an open one that has no walls
    nocoeff: bool = False
    extra_types: dict[str, int] = dataclasses.field(default_factory=dict)
    fix_sections: dict[str, str] = dataclasses.field(default_factory=dict)  # and their counts
    only_coefficients: bool = False  # LAMMPS has read the file, so only its dihedral types matter
    type_offset: int = 0  # what "read_data ... offset" adds to each dihedral type

    def apply(self, words: list[str], line: Line) -> None:
        """Take the keywords of `read_data`."""
        while words:
            match words:
                case ["nocoeff", *words]:
                    self.nocoeff = True
                case ["fix", _, header, section, *words]:
                    self.fix_sections[section] = header
                case [key, count, *words] if kind := re.fullmatch(r"extra/(\w+)/types", key):
                    self.extra_types[kind[1]] = line.integer(count, key, 0, limits.TYPES)
                case [key, _, *words] if key == "group" or key.startswith("extra/"):
                    pass
                case ["offset", _, _, _, offset, _, *words] if self.only_coefficients:
                    self.type_offset = line.integer(offset, "the offset")
                case [_, *words] if self.only_coefficients:
                    pass
                case _:
                    raise line.error(
                        "of read_data's keywords jaxdih implements nocoeff, fix, group and "
                        f"extra/...; for any other, {USE_LAMMPS}."
                    )


#: The keyword that a `dihedral_coeff` command has for each section.
KEYWORDS = {
    "Dihedral Coeffs": "",
    "MiddleBondTorsion Coeffs": "mbt",
    "EndBondTorsion Coeffs": "ebt",
    "AngleTorsion Coeffs": "at",
    "AngleAngleTorsion Coeffs": "aat",
    "BondBond13 Coeffs": "bb13",
}
_TOPOLOGY = ("Bond", "Angle", "Dihedral", "Improper")
# The header's count that gives each section's number of rows.
_SECTIONS = {
    **{f"{k}s": f"{k.lower()}s" for k in ("Atom", *_TOPOLOGY, "Ellipsoid", "Line", "Triangle")},
    **{f"{kind} Coeffs": f"{kind.lower()} types" for kind in _TOPOLOGY},
    **{f"{kind} Type Labels": f"{kind.lower()} types" for kind in ("Atom", *_TOPOLOGY)},
    **dict.fromkeys(("Masses", "Pair Coeffs"), "atom types"),
    **dict.fromkeys(("BondBond Coeffs", "BondAngle Coeffs", "UreyBradley Coeffs"), "angle types"),
    **dict.fromkeys(KEYWORDS, "dihedral types"),
    "AngleAngle Coeffs": "improper types",
    "PairIJ Coeffs": "pairs of atom types",
    "Velocities": "atoms",
    "CMAP": "crossterms",
}
# A comment after a section's name is a hint only if it names a style.
_ATOM_STYLE_NAMES = ("full", "molecular", "hybrid", "template", "atomic", "charge", "bond", "angle")
_WITH_ARGUMENTS = {"hybrid", "table", "table/cut"}
_FIRST_NUMBER = re.compile(r"^[ \t]*[0-9]+", re.MULTILINE)
_COUNT_LINE = re.compile(r"^[ \t]*[0-9]+[ \t]+atom(s|[ \t]+types)[ \t]*(#|$)", re.MULTILINE)


def no_atoms() -> Configuration:
    """Return the configuration of a script that reads no data file."""
    ids, topology = np.zeros(0, int), Topology(np.zeros((0, 4), int), np.zeros(0, int))
    return {"atom_ids": ids, "positions": np.zeros((0, 3)), "topology": topology, "box": None}


def is_data_file(text: str) -> bool:
    """Tell whether `text` starts with the header of a data file."""
    return bool(_COUNT_LINE.search(without_look_alikes(text[: 2**20])))


def units_in_title(text: str) -> str | None:
    """Return the unit style that LAMMPS's write_data notes in the first line."""
    note = re.search(r"\bunits = (\w+)", text[:1000].partition("\n")[0])
    return note[1] if note else None


class DataFile:
    """Reads a data file, and hands what it finds to `coefficients` and `details`."""

    def __init__(
        self,
        text: str,
        source: str,
        settings: DataSettings,
        coefficients: Coefficients,
        details: Details,
    ) -> None:
        self._source, self._settings, self._coefficients = source, settings, coefficients
        self._cursor = Cursor(without_look_alikes(text), source)
        self._title = self._cursor.line() or Line(source, 1, "")
        self._header = read_header(self._cursor, set(settings.fix_sections.values()) - {"NULL"})
        self._details = details
        self._labels = {**details.labels, "dihedral": coefficients.labels}
        self._later: dict[str, Rows] = {}
        self._found: Configuration = no_atoms() | {
            "box": _box(self._header.cell, settings.boundary)
        }

    def read(self) -> Configuration:
        """Read all the sections."""
        settings, counts = self._settings, self._header.counts
        counts["pairs of atom types"] = counts["atom types"] * (counts["atom types"] + 1) // 2
        counts["NULL"] = counts["atoms"]
        if not settings.only_coefficients:
            self._coefficients.n_types = self._n_types("dihedral")
        if _COUNT_LINE.match(self._title.text) and not (counts["atoms"] and counts["atom types"]):
            raise self._title.error("the first line is always skipped; put a title above it.")
        if (units := units_in_title(self._title.text)) and settings.units not in (units, None):
            self._title.warn(f"the units are {units} here, but {settings.units} in the script.")

        sections, seen = _SECTIONS | settings.fix_sections, set()
        heading = self._header.first_heading
        while heading:
            name = " ".join(heading.words)
            if name not in sections:
                raise heading.error(
                    f"jaxdih does not know the section {shorten(name)!r}"
                    f"{suggestion(name, sections)}; correct the name, or if it belongs to a fix, "
                    "read a script that has 'read_data ... fix'."
                )
            if name in seen:
                raise heading.error(f"this is a second {name} section; join the two.")
            seen.add(name)
            if count := counts.get(sections[name]):
                self._read_section(name, self._cursor.rows(heading, count))
            following = self._cursor.filled_line()
            if following and following.words[0].isdigit():
                raise following.error(
                    f"{name} has more rows than the header's count of {sections[name]} calls for "
                    f"({count or 0:,}); correct the count."
                )
            heading = following
        for name in ("Atoms", "Dihedrals"):
            if counts[name.lower()] and name not in seen:
                raise InputError(
                    f"{self._source}: the header declares {counts[name.lower()]:,} {name.lower()}, "
                    f"but there is no {name} section; add it."
                )
        wanted = {name: rows for name, rows in self._later.items() if name in KEYWORDS}
        if wanted and not settings.nocoeff:
            read_coefficients(wanted, self._coefficients, alone=settings.alone)
        if not settings.only_coefficients:
            self._read_details()
        return {name: self._found[name] for name in no_atoms()}

    def _read_section(self, name: str, rows: Rows) -> None:
        if self._settings.only_coefficients and name not in (*KEYWORDS, "Dihedral Type Labels"):
            return
        if offset := self._settings.type_offset:
            rows = rows._replace(
                text=_FIRST_NUMBER.sub(lambda n: str(int(n[0]) + offset), rows.text)
            )
        if name in ("Atoms", "Bonds", "Angles", "Dihedrals", *KEYWORDS):
            warn_of_long_lines(rows)
        if name == "Dihedral Coeffs":
            for line in rows.lines():
                self._details.note_comment(line.words[0], line.text.partition("#")[2])
        if name == "Atoms":
            self._read_atoms(rows)
        elif name == "Dihedrals":
            self._found["topology"] = Topology(*self._read_bonded(rows, "dihedral"))
        elif name in ("Atom Type Labels", "Dihedral Type Labels"):
            self._read_labels(rows, name.split()[0].lower())
        elif name != "Velocities":
            self._later[name] = rows

    def _n_types(self, kind: str) -> int:
        return self._header.counts[f"{kind} types"] + self._settings.extra_types.get(kind, 0)

    def _read_bonded(self, rows: Rows, kind: str) -> tuple[np.ndarray, np.ndarray]:
        ids = self._found["atom_ids"]
        return read_bonded(rows, kind, ids, self._labels[kind], self._n_types(kind))

    def _read_labels(self, rows: Rows, kind: str) -> None:
        n_types = self._header.counts[f"{kind} types"] + self._settings.type_offset
        for line in rows.lines():
            # A label may hold a #, so here a comment starts only after white space.
            words = re.split(r"\s#", line.text)[0].split()
            if len(words) != 2:
                raise line.error(f"this row has {len(words)} column(s); write 'type label'.")
            self._labels[kind].assign(words[0], words[1], n_types, line)

    def _read_details(self) -> None:
        details, sections = self._details, self._later
        details.arrays = dict(self._found)
        details.type_masses = np.full(self._n_types("atom"), np.nan)
        with details.reading("masses"):
            for line in sections["Masses"].lines() if "Masses" in sections else ():
                details.set_mass(re.split(r"\s#|(?<=[0-9])#", line.text)[0].split()[:2], line)
        for kind in ("bond", "angle"):
            names = f"{kind}s", f"{kind}_types"
            with details.reading(*names):
                if rows := sections.get(f"{kind.title()} Type Labels"):
                    self._read_labels(rows, kind)
                if rows := sections.get(f"{kind.title()}s"):
                    details.arrays.update(zip(names, self._read_bonded(rows, kind), strict=True))
                elif not self._header.counts[f"{kind}s"]:
                    nothing = np.zeros((0, ATOMS_IN[kind]), int), np.zeros(0, int)
                    details.arrays.update(zip(names, nothing, strict=True))

    def _read_atoms(self, rows: Rows) -> None:
        style, hint = self._settings.atom_style, _hint(rows.heading)
        if style and hint and base_name(hint[0]) != style[0] and hint[0] in _ATOM_STYLE_NAMES:
            rows.heading.warn(f"the atom style is {hint[0]} here, but {style[0]} in the script.")
        if not style and hint and base_name(hint[0]) in _ATOM_STYLE_NAMES:
            style = atom_style_named(hint[:1], rows.heading)
        if has_own_masses(style):
            self._details.unknown.add("masses")
        if not self._header.has_box and "p" in self._settings.boundary:
            rows.heading.warn(
                "the header gives no box, so the atoms are wrapped into a periodic cube of side 1, "
                "as in LAMMPS; add the lines 'lo hi xlo xhi' for x, y and z."
            )
        n_types, cell = self._header.counts["atom types"], self._header.cell
        self._found |= read_atoms(
            rows, style, self._labels["atom"], n_types, cell, self._settings.boundary
        )


def _hint(heading: Line) -> list[str]:
    return heading.text.partition("#")[2].split()


def _box(cell: Cell, boundary: str) -> np.ndarray | None:
    """Return the simplest form of the box, with zeros along the axes that are open."""
    vectors = cell.vectors * [letter == "p" for letter in boundary] + 0.0
    if not vectors.any():
        return None
    return vectors if np.triu(vectors, 1).any() else np.diag(vectors).copy()


def read_coefficients(
    sections: dict[str, Rows], coefficients: Coefficients, *, alone: bool
) -> None:
    """Read the sections, given by name. A file that is read `alone` may settle its own style."""
    main = sections.get("Dihedral Coeffs") or next(iter(sections.values()))
    heading, hint = main.heading, _hint(main.heading)
    hinted = name if hint and (name := base_name(hint[0])) in (*STYLES, "hybrid") else None
    if alone and coefficients.line is None:
        words = [] if hinted is None else hint if hinted in _WITH_ARGUMENTS else [hinted]
        if not hinted or (hinted in _WITH_ARGUMENTS and len(words) == 1):
            words = _style_that_fits(sections, main, coefficients, hinted)
        coefficients.set_style(words, heading)
    elif not coefficients.styles:
        raise heading.error(
            "no dihedral style is set for these coefficients; put dihedral_style before "
            "read_data, or add nocoeff to read_data."
        )
    elif hinted and hinted != coefficients.name:
        heading.warn(f"these are {hinted} coefficients, but are read as {coefficients.name}.")
    _add_rows(sections, coefficients)


def _add_rows(sections: dict[str, Rows], coefficients: Coefficients) -> None:
    for name, rows in sections.items():
        if KEYWORDS[name] and not any(issubclass(s.style, Class2) for s in coefficients.styles):
            if coefficients.styles[0].ignores_coefficients:
                continue
            raise rows.heading.error(
                f"this section belongs to class2, but the dihedral style is {coefficients.name}; "
                "change the style, or remove the section."
            )
        for line in rows.lines():
            line.integer(line.words[0], "the dihedral type", 1, coefficients.n_types)
            coefficients.add(line.words, line, KEYWORDS[name])


def _style_that_fits(
    sections: dict[str, Rows], main: Rows, coefficients: Coefficients, hinted: str | None
) -> list[str]:
    """Return the words of the one style that takes all the rows."""
    rows = [line.words[1:] for line in main.lines()]
    firsts = dict.fromkeys(row[0] for row in rows if row and row[0] != "none")
    if firsts and all(base_name(word) in STYLES for word in firsts):
        if _WITH_ARGUMENTS.isdisjoint(map(base_name, firsts)):
            return ["hybrid", *firsts]
        example = "hybrid " + " ".join(w + " spline 360" * (w in _WITH_ARGUMENTS) for w in firsts)
    elif hinted:
        example = "hybrid opls harmonic" if hinted == "hybrid" else f"{hinted} spline 360"
    else:
        is_class2 = any(map(KEYWORDS.get, sections))
        names = [
            name
            for name, style in STYLES.items()
            if issubclass(style, Class2) == is_class2 and name != "lepton"
            if name not in _WITH_ARGUMENTS and _fits(name, sections, main.heading, coefficients)
        ]
        if len(names) == 1 or is_class2:  # if the rows are faulty, reading them will say how
            return names[:1] or ["class2"]
        if names:
            raise main.heading.error(
                f"the file does not give the dihedral style, and these rows fit {listing(names)}; "
                "pass the right one with --style (style= in Python), or read the script instead."
            )
        example = "table spline 360" if all(len(row) == 2 for row in rows) else "NAME"
    raise main.heading.error(
        "the file does not give the dihedral style of these coefficients in full; pass it, as in "
        f'--style "{example}" (style= in Python), or read the script instead.'
    )


def _fits(name: str, sections: dict[str, Rows], heading: Line, coefficients: Coefficients) -> bool:
    try:
        coefficients.set_style([name], heading)
        _add_rows(sections, coefficients)
    except InputError:
        return False
    return True
