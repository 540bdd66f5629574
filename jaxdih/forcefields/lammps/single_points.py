"""Energies and forces of given frames, through LAMMPS's `rerun`."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .process import LammpsError, Session
from .snapshot import state_of

_RERUN = """\
thermo_style custom step pe edihed
thermo_modify norm no format float %.17g
thermo 1
dump jaxdih all custom 1 jaxdih.forces fx fy fz
dump_modify jaxdih sort id format float %.17g
log jaxdih.log
rerun jaxdih.frames dump x y z box yes
log none
undump jaxdih"""


class SinglePoints(NamedTuple):
    """LAMMPS's pe and edihed, each of shape (frames,), and its forces, (frames, atoms, 3)."""

    energies: np.ndarray
    dihedral_energies: np.ndarray
    forces: np.ndarray


def rerun(
    session: Session, atom_ids: np.ndarray, positions: np.ndarray, boxes: np.ndarray | None
) -> SinglePoints:
    """Evaluate `positions`, shape (frames, atoms, 3), in `boxes`, or else in the session's box."""
    _write_frames(session, atom_ids, positions, boxes)
    session.run(_RERUN)
    log = (session.folder / "jaxdih.log").read_text(errors="replace")
    rows = re.findall(r"^ *\d+ +(\S+) +(\S+) *$", log.partition("E_dihed")[2], re.MULTILINE)
    if len(rows) != len(positions):
        raise LammpsError(f"LAMMPS evaluated {len(rows)} of {len(positions)} frames.")
    forces = dump_lines(session.folder / "jaxdih.forces", len(atom_ids), slice(9, None))
    energies, dihedral_energies = np.array(rows, float).T
    return SinglePoints(energies, dihedral_energies, forces)


def dump_lines(path: Path, atoms: int, lines: slice) -> np.ndarray:
    """Return these lines of each frame of a dump that jaxdih asked for, (frames, lines, columns).

    The box is on lines 5 to 7, counted from 0, and the atoms start on line 9.
    """
    wanted = np.zeros(9 + atoms, bool)
    wanted[lines] = True
    with path.open() as dump:
        rows = np.loadtxt(itertools.compress(dump, itertools.cycle(wanted.tolist())), ndmin=2)
    return rows.reshape(-1, wanted.sum(), rows.shape[1])


def _write_frames(
    session: Session, atom_ids: np.ndarray, positions: np.ndarray, boxes: np.ndarray | None
) -> None:
    state = state_of(session)
    assert state is not None
    names = ("xlo", "ylo", "zlo", "lx", "ly", "lz", "xy", "xz", "yz")
    origin, lengths, tilts = np.reshape([session.number(name) for name in names], (3, 3))
    cells = np.tile(np.diag(lengths), (len(positions), 1, 1))
    cells[:, *np.triu_indices(3, 1)] = tilts
    periodic = np.array([letter == "p" for letter in state.boundary])
    if boxes is not None:
        given = boxes if boxes.ndim == 3 else boxes[:, None] * np.eye(3)
        cells = np.where(periodic & given.any(axis=1, keepdims=True), given, cells)
    triclinic = state.triclinic or np.triu(cells, 1).any()
    if triclinic and not state.triclinic:
        session.run("change_box all triclinic")
    heading = "xy xz yz " * bool(triclinic) + " ".join(letter * 2 for letter in state.boundary)
    rows = "".join(f"{atom_id} %r %r %r\n" for atom_id in atom_ids.tolist())
    with (session.folder / "jaxdih.frames").open("w") as dump:
        for step, (frame, cell) in enumerate(zip(positions, cells, strict=True)):
            # An open side gives way to the atoms, which LAMMPS would otherwise lose.
            low, high = origin, origin + np.diag(cell)
            low = np.where(periodic | (frame.min(0) > low), low, frame.min(0) - 1)
            high = np.where(periodic | (frame.max(0) < high), high, frame.max(0) + 1)
            xy, xz, yz = tilts = cell[np.triu_indices(3, 1)]
            low = low + [min(0, xy, xz, xy + xz), min(0, yz), 0]  # noqa: RUF005
            high = high + [max(0, xy, xz, xy + xz), max(0, yz), 0]  # noqa: RUF005
            dump.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(frame)}\n")
            dump.write(f"ITEM: BOX BOUNDS {heading}\n")
            np.savetxt(dump, np.transpose([low, high, tilts][: 3 if triclinic else 2]))
            dump.write("ITEM: ATOMS id x y z\n" + rows % tuple(frame.ravel().tolist()))
