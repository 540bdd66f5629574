"""Other torsions, written into the copy of a script and its data file."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...engine.topology import Topology
from ...errors import InputError, warn
from ...formats.lammps import data_copy
from ...formats.lammps.writer import Commands, table_path_for
from ...formats.text.lines import Line
from ...molecules.graph import same_atoms
from ...styles.potential import Potential
from .copying import USE_WRITE_DATA, Copy, place
from .process import quoted
from .runner import Lammps
from .scratch import Step

_BOX_COMMANDS = ("read_data", "create_box", "read_restart")


def rewrite(
    copy: Copy,
    lammps: Lammps,
    potential: Potential,
    topology: Topology,
    names: Sequence[str | None],
) -> dict[str, bytes]:
    """Put the arguments of `ForceField.with_torsions` into `copy`.

    Returns:
        The file NAME.coeff, if including it in the old script does the same.
    """
    reading, name = lammps.reading, copy.script.name.removesuffix(".gz")
    coeff = f"{name[3:] if name.startswith('in.') else Path(name).stem}.coeff"
    table = copy.unused(table_path_for(coeff).name)
    old, new = Commands.of(reading.system.potential, table), Commands.of(potential, table)
    style = new.style if set(new.style.split()) != set(old.style.split()) else None
    _refuse_later_torsions(copy, lammps, style)
    changed = {
        type: lines
        for type, lines in new.lines.items()
        if style or (lines, new.tables.get(type)) != (old.lines.get(type), old.tables.get(type))
    }
    if needs_tables := not new.tables.keys().isdisjoint(changed):
        copy.added[table] = new.table_file.encode()
    _write_coefficients(copy, lammps, style, changed, names)
    if potential.n_types > reading.system.potential.n_types:
        _write_dihedrals(copy, lammps, topology)
        return {}
    # By their labels, the changed types also serve a box with others, which a style would clear.
    is_whole = bool(style or not reading.labels)
    if needs_tables or (is_whole and new.tables):  # an include does not find the files beside it
        return {}
    commands = [f"# energy_unit: {json.dumps(reading.energy_unit)}\n", f"{new.style}\n" * is_whole]
    commands += _coefficient_commands(new.lines if is_whole else changed, names, reading.labels)
    return {copy.unused(coeff): "".join(commands).encode()}


def _steps(lammps: Lammps, *commands: str) -> list[Step]:
    """Return the steps with these commands, since the last `clear`."""
    start = max((i for i, step in enumerate(lammps.steps) if step.words[0] == "clear"), default=0)
    return [step for step in lammps.steps[start:] if step.words[0] in commands]


def _data_files(lammps: Lammps) -> list[Path]:
    paths = lammps.data_files[len(lammps.data_files) - len(_steps(lammps, "read_data")) :]
    if missing := [path for path in paths if not os.path.isfile(path)]:  # noqa: PTH113
        raise InputError(
            f"The script writes {missing[0].name} itself; pass one that only reads it."
        )
    return paths


def _later_commands(copy: Copy, lammps: Lammps) -> list[Line]:
    """Return the commands that the set-up has not carried out."""
    done = {(place(Path(step.line.source)), step.line.number) for step in lammps.steps}
    return [line for line in copy.commands if (place(Path(line.source)), line.number) not in done]


def _refuse_later_torsions(copy: Copy, lammps: Lammps, style: str | None) -> None:
    """Raise if a later stage of the script would run without the new torsions, or their `style`."""
    later = set(_later_commands(copy, lammps))
    own = set(copy.outputs)  # the files that will hold the new torsions
    for line in copy.commands:
        command, *words = line.words
        reads = command in ("read_data", "read_restart") and words and "add" not in words
        if line not in later:
            own.update(words[:1] if reads else ())
        elif command == "dihedral_coeff" or (reads and words[0] not in own and "*" not in words[0]):
            raise line.error(
                "this command comes after the first run, and would undo the new torsions; "
                "move it before that run, or make its stage a script of its own."
            )
        elif style and (reads or command == "dihedral_style"):
            raise line.error(
                f"this command comes after the first run, but the new torsions need '{style}'; "
                "make its stage a script of its own, or keep the style with fewer terms (--terms)."
            )


def _write_coefficients(
    copy: Copy,
    lammps: Lammps,
    style: str | None,
    changed: Mapping[int, list[str]],
    names: Sequence[str | None],
) -> None:
    """Declare the new types, and write the `style` if it is new and the `changed` coefficients.

    They go into the data file if the old ones are there. If the script has any of its own, they
    also follow those, and so take their place.
    """
    box, styles = _steps(lammps, *_BOX_COMMANDS), _steps(lammps, "dihedral_style")
    data = _data_files(lammps)[0] if box[0].words[0] == "read_data" else None
    text, count = copy.text(data) if data else "", lammps.reading.system.potential.n_types
    has_section = data_copy.section(text, "Dihedral Coeffs") is not None
    counts_all = len(box) == 1 and data_copy.count_of(text, "dihedral types") == count
    in_script = bool(_steps(lammps, "dihedral_coeff"))
    in_data = has_section and counts_all and len(styles) == 1 and "nocoeff" not in box[0].words
    if in_data := in_data and not (style and in_script):
        text = data_copy.with_coefficients(text, changed, names, style and style.split()[1])
        if style:
            copy.replace(styles[0].line, style)

    labels = [f"{type + 1} {names[type]}" for type in range(count, len(names))]
    if labels and (in_data or (counts_all and not has_section)):
        if data_copy.section(text, "Dihedral Type Labels"):
            text, labels = data_copy.with_rows(text, "Dihedral Type Labels", labels), []
        text = data_copy.with_count(text, "dihedral types", len(names))
    elif labels:
        _make_room(copy, box[0], {"dihedral/types": len(labels)})
    if data:
        copy.set_text(data, text)

    commands = [f"labelmap dihedral {label}\n" for label in labels if lammps.reading.labels]
    if in_script or not in_data:
        commands += [f"{style}\n"] * bool(style) + _coefficient_commands(changed, names, {})
    if commands:
        last = _steps(lammps, *_BOX_COMMANDS, "dihedral_style", "dihedral_coeff")[-1]
        copy.add_after(last.line, "".join(["# The refitted torsions\n", *commands]))


def _coefficient_commands(
    lines: Mapping[int, list[str]], names: Sequence[str | None], labels: Mapping[str, int]
) -> list[str]:
    label_of = {number - 1: quoted(label) for label, number in labels.items()}
    commands = []
    for type, own in lines.items():
        name = "" if type in label_of else (names[type] or "").rstrip("& ").replace('"', "")
        comment = f" # {name}" if name else ""
        commands += [f"dihedral_coeff {label_of.get(type, type + 1)} {w}{comment}\n" for w in own]
    return commands


def _make_room(copy: Copy, box: Step, more: Mapping[str, int]) -> None:
    """Raise limits that are set by the command which makes the box."""
    if box.words[0] == "read_restart":
        raise box.line.error(f"a restart file has no room for new types; {USE_WRITE_DATA}.")
    line = copy.command(box.line)
    command = line.text.rstrip()
    for things, count in more.items():
        is_count = box.words[0] == "create_box" and things.endswith("types")
        keyword = things if is_count else f"extra/{things}"
        old = int(box.words[box.words.index(keyword) + 1]) if keyword in box.words else 0
        command = re.sub(rf"\s+{keyword}\s+\S+", "", command) + f" {keyword} {old + count}"
    copy.replace(line, f"{command} ")


def _write_dihedrals(copy: Copy, lammps: Lammps, topology: Topology) -> None:
    """Retype and add rows, in each data or molecule file that the dihedrals came from."""
    system, box = lammps.reading.system, _steps(lammps, *_BOX_COMMANDS)[0]
    quads = system.atom_ids[np.asarray(topology.quads)]
    types, old_types = np.asarray(topology.types) + 1, np.asarray(system.topology.types) + 1
    templates = [path for step in _steps(lammps, "molecule") for path in step.files.values()]
    for line in _later_commands(copy, lammps):
        if line.words[0] == "molecule":
            templates += [copy.find(w.strip("\"'"), Path(line.source)) for w in line.words[2:]]
    sources = [*_data_files(lammps), *(path for path in templates if isinstance(path, Path))]
    first = sources[0] if box.words[0] == "read_data" else None
    for path in dict.fromkeys(sources):
        rows = data_copy.dihedrals_in(text := copy.text(path), lammps.reading.labels)
        if not len(rows):
            continue
        if (shift := 0 if path == first else _shift(rows[:, 2:], quads)) is None:
            warn(
                f"{path} keeps its old torsions, since the system has no whole copy of it before "
                "the first run; if it is inserted later, give it the new types yourself."
            )
            continue
        changes = _changes(rows, quads - shift, old_types, types, path != first)
        copy.set_text(path, data_copy.with_dihedrals(text, *changes))
    if len(added := quads[len(old_types) :]) and sources != [first]:
        _make_room(copy, box, {"dihedral/per/atom": np.bincount(added.ravel()).max()})


def _shift(atoms: np.ndarray, quads: np.ndarray) -> int | None:
    """Return what was added to a file's atom IDs, to give the first copy of its dihedrals."""
    starts = quads[(quads - quads[:, :1] == atoms[0] - atoms[0, 0]).all(axis=1), 0] - atoms[0, 0]
    known = set(map(tuple, quads.tolist()))
    for shift in np.unique(starts).tolist():
        if all(tuple(quad + shift) in known for quad in atoms):
            return shift
    return None


def _changes(
    rows: np.ndarray,
    quads: np.ndarray,
    old_types: np.ndarray,
    types: np.ndarray,
    may_have_offset: bool,
) -> tuple[dict[int, int], np.ndarray]:
    """Return the new type of each of a file's `rows` that has one, and the rows to add.

    `quads` are the system's, by the file's IDs, and the types count from 1.
    """
    count, written, atoms = len(old_types), rows[:, 1], rows[:, 2:]
    own, theirs = same_atoms(atoms, quads[:count])
    offset = 0
    if may_have_offset:
        offset = old_types[theirs[own == 0]].min() - written[same_atoms(atoms[:1], atoms)[1]].min()
    moved = (old_types[theirs] == written[own] + offset) & (types[theirs] != old_types[theirs])
    retyped = zip(own[moved].tolist(), (types[theirs[moved]] - offset).tolist(), strict=True)
    added = count + np.flatnonzero(np.isin(quads[count:, 1:3], atoms).all(axis=1))
    numbers = rows[:, 0].max() + 1 + np.arange(len(added))
    return dict(retyped), np.column_stack([numbers, types[added] - offset, quads[added]])
