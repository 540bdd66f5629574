"""XYZ files: plain, extended, and with the comment lines of quantum programs."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...core.units import ENERGY_UNITS
from ...errors import warn
from ..text.lines import NUMBER, Line, listing
from ..text.units import units_in
from .frame_data import FrameData, stacked
from .streams import numbers_in, open_text

_COUNT = re.compile(r"\s*([0-9]{1,9})\s*")
_HEAD = re.compile(r"\s*[0-9]{1,9}[ \t]*\n.*\n[ \t]*\S+(?:[ \t]+\S+){3}")
_ENERGY = re.compile(
    r"(?:\b(?:energy|e|etot|scf done)\b\s*(?:[(\[][^)\]]*[)\]])?\s*[:=]?\s*"
    rf"|^\s*(?=\S+\s*$)(?=\S*\.))({NUMBER.pattern}|nan|\*+)(?![\w.])",
    re.IGNORECASE,
)
# How TorsionDrive, geomeTRIC, xtb, ORCA and CP2K word the comment. All of them write Hartree.
_IN_HARTREE = re.compile(
    r"^\s*Dihedral \(|Iteration \d+ Energy|^\s*Scan Cycle|\bxtb:|SCF done|ORCA-job|^\s*i = +\d+,"
)
_DRIVEN = re.compile(r"Dihedral (\d+)-(\d+)-(\d+)-(\d+) =")  # geomeTRIC
_KEY_VALUE = re.compile(r'([A-Za-z_][\w./-]*)\s*=\s*(?:"([^"]*)"|(\S+))')
_PROPERTIES = re.compile(r"(?:[^:]+:[SRIL]:[0-9]{1,4}(?::|$))+")


def is_xyz(head: str) -> bool:
    """Tell whether a file that starts like this is an XYZ file."""
    return bool(_HEAD.match(head))


def read_xyz(path: Path, picked: slice, asked_unit: str | None = None) -> FrameData:
    """Return the picked frames of an XYZ file."""
    with open_text(path) as text:
        blocks = itertools.islice(_blocks(text, str(path)), picked.start, None, picked.step)
        return stacked(
            ((comment, _frame(comment, rows, asked_unit)) for comment, rows in blocks), "XYZ"
        )


def _blocks(text: Iterable[str], source: str) -> Iterator[tuple[Line, list[Line]]]:
    """Yield the comment and the atoms' lines of each frame."""
    lines = (Line(source, number, line) for number, line in enumerate(text, 1))
    for line in lines:
        if line.text.strip() in ("", ">"):  # ORCA puts ">" between frames
            continue
        count = _COUNT.fullmatch(line.text)
        if count is None or not int(count[1]):
            raise line.error("a frame must start with its number of atoms; check the one before.")
        block = list(itertools.islice(lines, int(count[1]) + 1))
        if len(block) <= int(count[1]):
            raise line.error("the file ends within this frame; delete the frame, or complete it.")
        yield block[0], block[1:]


def _frame(comment: Line, rows: list[Line], asked_unit: str | None) -> FrameData:
    keys = {key.lower(): quoted or bare for key, quoted, bare in _KEY_VALUE.findall(comment.text)}
    is_extended = "properties" in keys or "lattice" in keys
    columns = _columns(comment, keys.get("properties", "species:S:1:pos:R:3"))
    if is_extended:
        energy, unit = _extended_energy(comment, keys, asked_unit)
    else:
        energy, unit = _commented_energy(comment)
    forces = None
    if name := _only(comment, columns, r"forces?"):
        forces = numbers_in(rows, columns[name], 3, "a force")[None]
    elif name := _only(comment, columns, r"gradients?"):
        forces = -numbers_in(rows, columns[name], 3, "a gradient")[None]
    driven = [[int(atom) - 1 for atom in atoms] for atoms in _DRIVEN.findall(comment.text)]
    angles = re.findall(r"Dihedral [\d-]+ = (\S+)", comment.text)
    if label := re.match(r"\s*Dihedral \((.*)\)", comment.text):
        angles = NUMBER.findall(re.sub(r"np\.\w+", "", label[1]))
    if is_extended:
        atoms = [int(atom) - 1 for atom in re.findall(r"\d+", keys.get("dihedral", ""))]
        driven = [atoms[i : i + 4] for i in range(0, len(atoms) // 4 * 4, 4)]
        angles = NUMBER.findall(keys.get("angle", ""))
    return FrameData(
        numbers_in(rows, columns["pos"], 3, "a coordinate")[None],
        box=_box(comment, keys),
        energies=None if energy is None else np.array([comment.real(energy, "the energy")]),
        forces=forces,
        elements=_elements(rows, columns.get("species")),
        driven=tuple(map(tuple, driven)) or None,
        stated_angles=np.radians(np.array([angles], float)) if angles else None,
        method=keys.get("method"),
        energy_unit=None if energy is None and forces is None else unit,
    )


def _columns(comment: Line, properties: str) -> dict[str, int]:
    """Return the first column of each property of extended XYZ."""
    words = properties.lower().split(":")
    if not _PROPERTIES.fullmatch(properties) or "pos" not in words[::3]:
        raise comment.error("Properties must list the columns, as in species:S:1:pos:R:3.")
    starts = itertools.accumulate(map(int, words[2::3]), initial=0)
    return dict(zip(words[::3], starts, strict=False))


def _only(comment: Line, names: Iterable[str], quantity: str) -> str | None:
    """Return the name of a quantity, which may have a prefix as in "REF_energy"."""
    found = [name for name in names if re.fullmatch(rf"(\w+_|tot)?{quantity}", name)]
    found = [name for name in found if re.fullmatch(quantity, name)] or found
    if len(found) > 1:
        warn(f"{comment.source} has {listing(found)}, so none is read; keep one of them.")
    return found[0] if len(found) == 1 else None


def _extended_energy(
    comment: Line, keys: dict[str, str], asked_unit: str | None
) -> tuple[str | None, str | None]:
    """Return the energy as it is written, and its unit, which by convention is eV."""
    name = _only(comment, keys, "energy")
    stated = (
        keys.get("energy_unit")
        or keys.get("energy_units")
        or keys.get("units")
        or asked_unit
        or "eV"
    )
    units = units_in(stated, ENERGY_UNITS)
    return keys[name] if name else None, units[0] if len(units) == 1 else None


def _commented_energy(comment: Line) -> tuple[str | None, str | None]:
    """Return the energy in a free comment as it is written, and its unit if that is known."""
    matches = list(_ENERGY.finditer(comment.text))
    if not matches:
        return None, None
    match = matches[-1] if "ORCA-job" in comment.text else matches[0]  # past the job's name
    next_word = comment.text[match.end() :].split()[:1]
    units = units_in(" ".join([match[0], *next_word]), ENERGY_UNITS)
    return match[1], units[0] if units else "hartree" if _IN_HARTREE.search(comment.text) else None


def _box(comment: Line, keys: dict[str, str]) -> np.ndarray | None:
    if "lattice" not in keys:
        return None
    vectors = [comment.real(word, "a part of Lattice") for word in keys["lattice"].split()]
    periodic = [word[0] in "Tt1" for word in keys.get("pbc", "T T T").split()]
    if len(vectors) != 9 or len(periodic) != 3:
        raise comment.error("Lattice needs nine numbers, and pbc three of T and F.")
    return (np.reshape(vectors, (3, 3)).T * periodic)[None] if any(periodic) else None


def _elements(rows: list[Line], column: int | None) -> tuple[str, ...] | None:
    """Return the symbols, unless some are type numbers or names such as "C12"."""
    if column is None:
        return None
    symbols = tuple("".join(row.text.split()[column : column + 1]).capitalize() for row in rows)
    return symbols if all(symbol.isalpha() and len(symbol) <= 2 for symbol in symbols) else None
