"""What the log of a scan says that it drove, and the table with which it ends."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..text.columns import Columns, parse_columns

DIHEDRAL, ANGLE, BOND = "dihedral", "bond angle", "bond length"
DECIMAL = r"-?\d+\.\d++"

# By the first letter in Gaussian and ORCA, and by the word in Q-Chem.
_KINDS = {"D": DIHEDRAL, "tors": DIHEDRAL, "A": ANGLE, "L": ANGLE, "bend": ANGLE}
_KINDS |= {"R": BOND, "B": BOND, "stre": BOND}
# "! D1  D(2,1,5,6)  180.0  Scan  !". A variable of a Z-matrix has only its name and value.
_GAUSSIAN = re.compile(r"^ *! *(\w+) +(?:(\w)\((\S*)\) +)?-?[\d.]+ +Scan\b", re.I | re.M)
_ORCA = re.compile(r"\b(?:(B)ond|(A)ngle|(D)ihedral) *\(([\d ,]+)\) *:|^ *(\w+) *: *range=", re.M)
_QCHEM = re.compile(r"(stre|bend|tors)((?: +\d+)+)(?: +\S+){3} *$", re.M)
_ATOM, _VALUE = r"[A-Za-z0-9]\S*", r" +[-+]?\{?([\w.]+)\}?"
# "H 3 roh 2 bend 1 twist" as in Gaussian, and ORCA's echo "| 7> H 3 2 1 roh bend twist".
_Z_MATRIX_ROW = re.compile(
    rf"^\|[ \d]+> *{_ATOM} +\d+ +\d+ +\d+{_VALUE * 3} *$"
    rf"|^ *{_ATOM} +\w+{_VALUE}(?: +\w+{_VALUE}(?: +\w+{_VALUE}(?: +0)?)?)? *$",
    re.MULTILINE,
)


class Coordinate(NamedTuple):
    """One that was driven. Its kind is None, and it has no atoms, if the log does not say."""

    name: str
    kind: str | None
    atoms: tuple[int, ...] = ()


def driven_coordinates(program: str, log: str) -> list[Coordinate]:
    """Return what the text of one job marks as driven."""
    if program == "Gaussian":
        found = [
            Coordinate(name, _KINDS.get(letter, "coordinate"), _atoms(atoms, 1))
            if letter
            else variable(name, log)
            for name, letter, atoms in _GAUSSIAN.findall(log)
        ]
    elif program == "ORCA":
        found = [
            variable(name, log)
            if name
            else Coordinate(f"({''.join(atoms.split())})", _KINDS["".join(kind)], _atoms(atoms, 0))
            for *kind, atoms, name in _ORCA.findall(log)
        ]
    else:
        section = "".join(re.findall(r"^ *\$scan\b([^$]*)", log, re.I | re.M)[-1:]).lower()
        found = [
            Coordinate("-".join(atoms.split()), _KINDS[kind], _atoms(atoms, 1))
            for kind, atoms in _QCHEM.findall(section)
        ]
    return list(dict.fromkeys(found))


def variable(name: str, log: str) -> Coordinate:
    """Return what a variable stands for, by its place in the Z-matrix at the start of a job."""
    matrices = re.findall(r"(?i:z-matrix).*:.*\n((?:[^:\n]*\n){0,2000})|(^\|.*\n)", log, re.M)
    for row in _Z_MATRIX_ROW.findall("".join(itertools.chain(*matrices)).replace(",", " ")):
        for kind, value in zip(itertools.cycle((BOND, ANGLE, DIHEDRAL)), row):
            if value.lower() == name.lower():
                return Coordinate(name, kind)
    return Coordinate(name, None)


def summary_table(text: str, source: str, line: int) -> Columns:
    """Read the summary whose title starts `text`, on that `line` of its file.

    The columns are the coordinates and then the energies in Hartree, of which the last is best.
    Only Gaussian names them.
    """
    title, _, body = text.partition("\n")
    if "optimized" in title.lower():
        return _gaussian_blocks(title, body, source, line)
    is_ruled = "surface scan" in title.lower()
    if is_ruled:
        rows = re.match(r"(?s:.*?)^ *----.*\n(?s:.*?)(?=^ *----)", body, re.MULTILINE)
    else:
        rows = re.match(r"(?:[ \t]*(?:-?[\d.].*)?\n)*", body + "\n")
    decimals = (
        [len(last) for last in re.findall(r"(?:\.(\d*))? *\n", rows[0].rstrip() + "\n")]
        if rows
        else []
    )
    if not rows or (not is_ruled and decimals[-1] < decimals[0]):
        raise InputError(f"{source}, line {line}: the scan table is cut off; use the whole log.")
    return parse_columns(rows[0], source, line + 1)


def _gaussian_blocks(title: str, body: str, source: str, first: int) -> Columns:
    """Read the summary of a relaxed scan, in which each coordinate has a row in each block."""
    rows: dict[str, list[float]] = {}
    lines: list[int] = []
    for number, line in enumerate(body.split("\n"), first + 1):
        if row := re.fullmatch(rf"\s*(\w+)(?: --|\s)((?:\s*{DECIMAL})+)\s*", line):
            name = "energy" if row[1].lower() == "eigenvalues" else row[1]
            rows.setdefault(name, []).extend(map(float, re.findall(DECIMAL, row[2])))
            lines += [number] * (len(rows.get("energy", ())) - len(lines))
        elif not re.fullmatch(r"[\d\s]*", line):
            if re.match(r"\s*\w+\s+[-\d*]", line):  # a damaged row, not the end of the summary
                lines = []
            break
    if not lines or len(rows) < 2 or any(len(values) != len(lines) for values in rows.values()):
        raise InputError(
            f"{source}, line {first}: the scan summary is incomplete or holds a value that is no "
            "number; use the whole log, or write the angles and energies as columns."
        )
    added = re.search(rf"add\s+({DECIMAL})", title)
    energies = np.array(rows.pop("energy")) + (float(added[1]) if added else 0)
    return Columns((*rows, "energy"), np.column_stack([*rows.values(), energies]), np.array(lines))


def driven_columns(
    table: Columns, marked: list[Coordinate], log: str, source: str
) -> dict[int, Coordinate]:
    """Return the columns of a summary that hold what was driven, given what the log `marked`."""
    names = list(table.names or ())
    if not names:
        unknown = [Coordinate("", None)] * (table.rows.shape[1] - 1)
        return dict(enumerate(marked if len(marked) == len(unknown) else unknown))
    if names[0] == "N":  # Gaussian's rigid scan
        count = names.index("SCF") if "SCF" in names else len(names) - 1
        return {i: variable(names[i], log) for i in range(1, count)}
    if found := {names.index(c.name): c for c in marked if c.name in names}:
        return found
    steps = (np.diff(table.rows, axis=0).T + 180) % 360 - 180  # a summary without its log
    even = [
        name
        for name, step in zip(names, steps, strict=True)
        if step.size and name[0] in "Dd" and np.ptp(step) < 0.01 and abs(step[0]) > 0.1
    ]
    if len(even) != 1:
        raise InputError(
            f"{source}: phi could be {' or '.join(map(repr, even or names[:-1])):.80}; use the "
            "whole log, or choose one with columns (--columns), as in phi=D1."
        )
    return {names.index(even[0]): Coordinate(even[0], DIHEDRAL)}


def _atoms(text: str, first: int) -> tuple[int, ...]:
    return tuple(int(atom) - first for atom in re.findall(r"\d{1,9}", text))
