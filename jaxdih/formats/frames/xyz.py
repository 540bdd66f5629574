"""Lists of geometries: XYZ, extended XYZ, and the qdata.txt of ForceBalance and TorsionDrive."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ...core.units import BOHR, LAMMPS_ENERGY_UNITS
from ...errors import warn
from ..text.cells import NUMBER, value_of
from ..text.lines import Line, flag, listing
from ..text.quantities import Choices
from ..text.units import (
    Label,
    labels_in_comment,
    labels_in_header,
    mentions,
    settled_unit,
    without_units,
)
from .frame_data import FrameData, Request, stacked

_COUNT = re.compile(r"\s*([0-9]{1,9})\s*")
_VALUE = r"(?:[-+]?[.,]?\d(?:[.,]?\d)*\.?(?:[ed][-+]?\d+)?|nan|inf|\*+)"
_ENERGY = re.compile(
    r"(?:(?P<name>\b(?:(?:\w+_)?energy\w*|d?e(?:tot|rel|_\w+)?|scf done)\b"
    r"\s*(?:[(\[][^)\]]*[)\]])?)\s*[:=]?\s*\"?"
    rf"|^\s*(?=\S*[.,]\d)(?=\S+(?:\s+[^\s\d]\S*)?\s*$))(?P<value>{_VALUE})(?![\d.])",
    re.IGNORECASE,
)
# How TorsionDrive, geomeTRIC, xtb, ORCA and CP2K word the comment. All of them write Hartree.
_IN_HARTREE = re.compile(
    r"^\s*Dihedral [(\[]|Iteration \d+ Energy|^\s*Scan Cycle|\bxtb:|SCF done|ORCA-job|^\s*i = +\d+,"
)
_TORSIONDRIVE = re.compile(r"\s*Dihedral\s*[(\[](.*)[)\]]\s*Energy", re.IGNORECASE)
_GEOMETRIC = re.compile(r"\b(Dihedral|Angle|Distance) (\d{1,9}(?:-\d{1,9})+) = (-?\d+\.?\d*)")
# It is no key of its own, and may go on as in "kcal / mol" or "eV per atom".
_NEXT_WORD = re.compile(
    r"""["']?\s*(?:in )?((?:[^\W\d]|[(\[])[^\s,;:="']*+(?: ?(?:/|per) \w+)?)(?!\s*[=:])"""
)
_KEY_VALUE = re.compile(r"""([A-Za-z_][\w./()\[\]-]*)\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S+))""")
_PROPERTIES = re.compile(r"(?:[^:]+:[SRIL]:[0-9]{1,4}(?::|$))+")


def read_xyz(request: Request) -> FrameData:
    """Return the picked frames of an XYZ file."""
    comments, frames, picked = [], [], request.picked
    for comment, rows in itertools.islice(
        _blocks(request.lines()), picked.start, None, picked.step
    ):
        comments.append(comment)
        frames.append((comment, _frame(comment, rows, request.choices)))
    data = stacked(frames, "XYZ")
    cycle = re.search(r"Scan Cycle \d+/(\d{1,9})", comments[0].text) if comments else None
    if cycle and 1 < len(data) < int(cycle[1]) and (picked.start, picked.step) == (0, 1):
        warn(f"{request.source} has results for only {len(data)} of its {cycle[1]} points.")
    return _with_constraints(data, comments) if comments else data


def _blocks(lines: Iterator[Line]) -> Iterator[tuple[Line, list[Line]]]:
    """Yield the comment and the atoms' lines of each frame."""
    for line in lines:
        if line.text.strip() in ("", ">"):  # ORCA puts ">" between frames
            continue
        count = _COUNT.fullmatch(line.text)
        if count is None or not int(count[1]):
            raise line.error("a frame must start with its number of atoms; check the one before.")
        block = list(itertools.islice(lines, int(count[1]) + 1))
        if len(block) <= int(count[1]):
            raise line.error("the file ends within this frame; delete the frame, or complete it.")
        rows = block[1:]
        if "," in rows[-1].text:
            rows = [row._replace(text=re.sub(r"(?<=\d),(?=\d)", ".", row.text)) for row in rows]
        yield block[0], rows


def _frame(comment: Line, rows: list[Line], choices: Choices) -> FrameData:
    keys = {key.lower(): "".join(value) for key, *value in _KEY_VALUE.findall(comment.text)}
    is_extended = "properties" in keys or "lattice" in keys
    columns = _columns(comment, keys.get("properties", "species:S:1:pos:R:3"))
    energy, forces = _energy(comment, keys if is_extended else None, choices.keyword), None
    if name := _only(comment, columns, r"forces?", choices.keyword):
        forces = _numbers(rows, columns[name], 3, "a force")[None]
    elif name := _only(comment, columns, r"gradients?", choices.keyword):
        forces = -_numbers(rows, columns[name], 3, "a gradient")[None]
    unit = None
    if energy or forces is not None:
        labels = _unit_labels(comment, energy, keys, is_extended)
        unit = settled_unit(labels, choices.energy_unit, "energy", comment.place)
        unit = unit or ("eV" if is_extended else None)  # by the format's convention
    atoms = re.findall(r"\d{1,9}", keys.get("dihedral", ""))
    driven = np.array(atoms * (len(atoms) % 4 == 0), int).reshape(-1, 4) - 1
    stated = _TORSIONDRIVE.match(re.sub(r"np\.\w+", "", comment.text))  # as in np.int64(30)
    angles = re.findall(
        r"-?\d+\.?\d*", stated[1] if stated else keys.get("angle", "") * is_extended
    )
    return FrameData(
        _numbers(rows, columns["pos"], 3, "a coordinate")[None],
        box=_box(comment, keys),
        energies=np.array([_number(comment, energy["value"])]) if energy else None,
        forces=forces,
        elements=_elements(rows, columns.get("species")),
        driven=tuple(map(tuple, driven.tolist())) or None,
        stated_angles=np.radians(np.array([angles], float)) if angles else None,
        method=keys.get("method"),
        energy_unit=unit,
    )


def _numbers(rows: list[Line], start: int, count: int, name: str) -> np.ndarray:
    """Return so many columns from `start` on. `name` says what one of the numbers is."""
    table = [row.text.split()[start : start + count] for row in rows]
    with contextlib.suppress(ValueError):
        if np.isfinite(values := np.array(table, float).reshape(len(rows), count)).all():
            return values
    for row, words in zip(rows, table, strict=True):  # the slow way, which finds the place
        if len([row.real(word, name) for word in words]) < count:
            break
    raise row.error(f"{name} is missing; this line needs {start + count} values.")


def _columns(comment: Line, properties: str) -> dict[str, int]:
    """Return the first column of each property of extended XYZ."""
    words = properties.lower().split(":")
    if not _PROPERTIES.fullmatch(properties) or "pos" not in words[::3]:
        raise comment.error("Properties must list the columns, as in species:S:1:pos:R:3.")
    starts = itertools.accumulate(map(int, words[2::3]), initial=0)
    return dict(zip(words[::3], starts, strict=False))


def _only(comment: Line, names: Iterable[str], quantity: str, prefix: str | None) -> str | None:
    """Return the name of a quantity, which may have a prefix as in "REF_energy", and a unit."""
    start = re.escape(f"{prefix}_".lower()) if prefix else r"(\w+_|tot)?"
    bare = {name: without_units(name).strip(" _([])") for name in names if quantity[:5] in name}
    found = [name for name in bare if re.fullmatch(start + quantity, bare[name])]
    found = [name for name in found if re.fullmatch(quantity, name)] or found
    if len(found) > 1:
        warn(
            f"{comment.source} has {listing(found)}, so none is read; choose one by its prefix "
            f"with {flag('keyword')}."
        )
    return found[0] if len(found) == 1 else None


def _energy(comment: Line, keys: dict[str, str] | None, prefix: str | None) -> re.Match[str] | None:
    """Find the `name` and `value` of the energy, among the keys of extended XYZ or in free text."""
    if keys is None:
        matches = list(_ENERGY.finditer(comment.text))
        matches = [match for match in matches if re.search("[=:.,]", match[0])] or matches
        place = -1 if "ORCA-job" in comment.text else 0  # past the job's name
        return matches[place] if matches else None
    if (name := _only(comment, keys, "energy", prefix)) is None:
        return None
    pattern = rf"""(?<!\S)(?P<name>{re.escape(name)})\s*=\s*["']?(?P<value>{_VALUE}|\S*)"""
    return re.search(pattern, comment.text, re.IGNORECASE)


def _unit_labels(
    comment: Line, energy: re.Match[str] | None, keys: dict[str, str], is_extended: bool
) -> list[Label]:
    """Return what gives the unit: the energy's name, the word after it, a key, or a remark."""
    labels = [*labels_in_header(energy["name"] or "", "energy")] if energy else []
    after = energy and _NEXT_WORD.match(comment.text, energy.end())
    # In free text, a word that is no unit may be anything.
    if after and (is_extended or mentions(after[1])):
        labels += _labels_of(after[1].strip("()[]"))
    for key, value in keys.items():
        if re.fullmatch(r"(\w*energy[_-]?|e_?)?units?", key) and value[:3].lower() != "ang":
            labels += _labels_of(LAMMPS_ENERGY_UNITS.get(value, value)) or [Label(None, value)]
    if not labels and _IN_HARTREE.search(comment.text):
        return [Label("hartree", comment.text)]
    remark = keys.get("comment", "") if is_extended else comment.text
    return labels or list(labels_in_comment(remark, "energy"))


def _labels_of(unit: str) -> list[Label]:
    return list(labels_in_header(f"({unit})", "energy"))


def _number(comment: Line, word: str) -> float:
    is_finite = NUMBER.fullmatch(word) and np.isfinite(value_of(word))
    return value_of(word) if is_finite else comment.real(word, "the energy")


def _with_constraints(frames: FrameData, comments: list[Line]) -> FrameData:
    """Add what geomeTRIC's comments list. Of its constraints, those that change are driven."""
    listed = [_GEOMETRIC.findall(comment.text) for comment in comments]
    if not listed[0]:
        return frames
    for comment, own in zip(comments, listed, strict=True):
        if [row[:2] for row in own] != [row[:2] for row in listed[0]]:
            raise comment.error("this frame has other constraints than the first; keep one scan.")
    values = np.array([[value for *_, value in own] for own in listed], float)
    changes = abs((values - values[0] + 180) % 360 - 180).max(axis=0)
    driven, others = {}, []
    for (kind, atoms, _), change, column in zip(listed[0], changes, values.T, strict=True):
        if kind == "Dihedral" and (change > 0.5 or len(values) == 1):
            driven[tuple(int(atom) - 1 for atom in atoms.split("-"))] = np.radians(column)
        elif change > (0.02 if kind == "Distance" else 0.5):
            others.append(f"the bond {'length' if kind == 'Distance' else 'angle'} {atoms}")
    return dataclasses.replace(
        frames,
        driven=tuple(driven) or None,
        also_driven=tuple(others),
        stated_angles=np.transpose(list(driven.values())) if driven else None,
    )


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


def read_qdata(request: Request) -> FrameData:
    """Return the picked frames of a qdata.txt, which has Hartree, angstroms and no elements."""
    jobs = itertools.islice(_jobs(request.lines()), request.picked.start, None, request.picked.step)
    return stacked(((job["COORDS"], _job_frame(job)) for job in jobs), "qdata")


def _jobs(lines: Iterable[Line]) -> Iterator[dict[str, Line]]:
    """Yield the lines of each frame by their first word."""
    job: dict[str, Line] = {}
    for line in lines:
        key = "".join(line.text.split(None, 1)[:1])
        if key == "COORDS" and job:
            yield job
            job = {}
        if key in ("COORDS", "ENERGY", "FORCES", "GRADIENT"):
            if key in job:
                raise line.error(f"this is the second {key} after one COORDS; repair this job.")
            job[key] = line
    yield job


def _job_frame(job: dict[str, Line]) -> FrameData:
    count = 3 * max(1, -(-(len(job["COORDS"].words) - 1) // 3))
    energy = job.get("ENERGY")
    gradient = job.get("GRADIENT") or job.get("FORCES")  # the older name; it holds the gradient too

    def vectors(line: Line) -> np.ndarray:
        return _numbers([line], 1, count, "a component").reshape(1, -1, 3)

    return FrameData(
        vectors(job["COORDS"]),
        energies=_numbers([energy], 1, 1, "the energy")[0] if energy else None,
        forces=-vectors(gradient) / BOHR if gradient else None,
        energy_unit="hartree",
    )
