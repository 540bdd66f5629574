"""What LAMMPS holds, read back into jaxdih."""

import re
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...core import limits
from ...formats.lammps.data_file import DataFile, DataSettings
from ...formats.lammps.script import Script
from ...formats.text.files import read_text
from ...formats.text.lines import Line
from .process import Session

_DIHEDRAL_STYLE = 42  # what marks it in a restart file


class State(NamedTuple):
    """What LAMMPS's `info` says about a system. `boundary` has p, f, s or m for each axis."""

    units: str
    n_types: int
    style: str
    boundary: str
    triclinic: bool


def state_of(session: Session) -> State | None:
    """Return the state, or None if there is no box yet."""
    session.send(["info", "system", "out", "overwrite", "jaxdih.info"])
    text = read_text(session.folder / "jaxdih.info")
    units = re.search(r"Units\s*= (\w+)", text)
    boundary = re.search(r"Boundaries = (\w),\w (\w),\w (\w)", text)
    if not (units and boundary):
        return None
    dihedrals = re.search(r"Dihedrals\s*=.*types =\s*(\d+),\s*style = (\S+)", text)
    n_types, style = (int(dihedrals[1]), dihedrals[2]) if dihedrals else (0, "none")
    return State(units[1], n_types, style, "".join(boundary.groups()), "Triclinic" in text)


def follow_box_command(
    script: Script,
    session: Session,
    words: list[str],
    line: Line,
    data: tuple[Path, str] | None = None,
) -> None:
    """Take the types, labels and coefficients that a command has brought with the box."""
    if (state := state_of(session)) is None:
        raise line.error("LAMMPS reports no box after this command; use a newer LAMMPS.")
    script.files.units, script.coefficients.n_types = state.units, state.n_types
    settings = DataSettings(units=state.units, only_coefficients=True)
    if data:
        settings.apply(words[2:], line)
        script.read_data_file(*data, settings)
    elif words[0] == "read_restart" and state.n_types:
        _follow_restart(script, session, state, settings, line)


def _follow_restart(
    script: Script, session: Session, state: State, settings: DataSettings, line: Line
) -> None:
    script.atom_style.clear()  # the restart file's takes its place
    text = _written_data(session)
    rows = re.search(r"\nDihedral Coeffs.*\n\n((?:.+\n)+)", text)
    if rows:
        script.coefficients.set_style([state.style], line)
    else:
        script.coefficients.set_style(_stored_style(session, state.style, line), line)
        settings.nocoeff = True
    script.read_data_file(Path(line.place), text, settings)
    if rows and re.search(r"[1-9](\.?[0-9]){5}", rows[1]):
        line.warn(
            "LAMMPS gives a restart file's dihedral coefficients to six digits only; for more, "
            "repeat the dihedral_coeff commands after this one."
        )


def _stored_style(session: Session, style: str, line: Line) -> list[str]:
    """Return the words of `dihedral_style`. Only a restart file tells those after the first."""
    if not style.startswith(("hybrid", "table")):
        return [style]
    session.send(["write_restart", "jaxdih.restart", "noinit"], line)
    stored = (session.folder / "jaxdih.restart").read_bytes()
    # Each name is stored as its length, its letters and a zero, and its settings follow it.
    name = style.encode() + b"\0"
    position = stored.find(struct.pack("ii", _DIHEDRAL_STYLE, len(name)) + name) + 4
    words, left = [], 1
    try:
        while left:
            (length,) = struct.unpack_from("i", stored, position)
            words.append(stored[position + 4 : position + 3 + length].decode())
            position, left = position + 4 + length, left - 1
            first, second = struct.unpack_from("ii", stored, position)
            if words[-1] == "hybrid":
                position, left = position + 4, first
            elif words[-1].startswith("table"):
                words += [("linear", "spline")[first], str(second)]
                position += 8
    except (struct.error, IndexError, UnicodeError):
        return ["none"]  # so the script must set the style itself
    return words


def read_configuration(
    script: Script, session: Session, off: Iterable[str], *, prune: bool
) -> None:
    """Give `script` LAMMPS's atoms and topology, once the fixes `off` are gone.

    `prune` removes what `delete_bonds` has only switched off, which `write_data` would turn on.
    """
    if (state := state_of(session)) is None:
        return
    for name in off:
        session.send(["unfix", name])
    if prune:
        session.run("delete_bonds all stats remove")
    boundary = "".join("p" if letter == "p" else "-" for letter in state.boundary)
    settings = DataSettings(atom_style=script.atom_style, boundary=boundary, nocoeff=True)
    text = _written_data(session, "nocoeff")
    data = DataFile(text, "LAMMPS's write_data", settings, script.coefficients, script.details)
    script.configuration = data.read()


def _written_data(session: Session, *options: str) -> str:
    session.send(["write_data", "jaxdih.written", "noinit", "nofix", *options])
    return read_text(session.folder / "jaxdih.written", limit=limits.DATA_FILE_BYTES)
