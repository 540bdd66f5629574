"""AMBER's topology file, the .prmtop or .parm7."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..molecules.graph import distinct, grouped
from .documents import Changes, Contents, chemical_bonds, read_bytes
from .openmm import cannot_relax, import_openmm

_HEADING = re.compile(
    rb"%FLAG +(\w+).*\n(?:%COMMENT.*\n)*%FORMAT *\((\d*)\(?([a-zA-Z])(\d+)\.?(\d*).*\n"
    rb"(?:%COMMENT.*\n)*"
)
_CHARGE_UNIT = 18.2223
_LISTS = ("DIHEDRALS_INC_HYDROGEN", "DIHEDRALS_WITHOUT_HYDROGEN")
_PARAMETERS = ("DIHEDRAL_FORCE_CONSTANT", "DIHEDRAL_PERIODICITY", "DIHEDRAL_PHASE")
_SCALE_FACTORS = {"SCEE_SCALE_FACTOR": 1.2, "SCNB_SCALE_FACTOR": 2.0}
# Places in POINTERS.
_NATOM, _NPHIH, _MPHIA, _NPHIA, _NPTRA = 0, 6, 7, 14, 17
# OpenMM's reader would pass over these sections.
_NOT_IN_OPENMM = {
    "POLARIZABILITY": "polarisable atoms",
    "AMOEBA_FORCEFIELD": "the AMOEBA force field",
    "LES_TYPE": "locally enhanced sampling",
}


class Prmtop:
    """A `Document` whose sections are read, and rewritten, only as they are needed.

    Each entry of its two lists of dihedrals is one term: four atoms, as three times their index,
    and a row of the parameters. A negative fourth atom marks an improper. An entry also stands for
    the 1-4 pair of its end atoms, with its row's scale factors, unless the third atom is negative.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.inputs, self._data = path, {path}, read_bytes(path)
        headings = list(_HEADING.finditer(self._data))
        ends = [heading.start() for heading in headings[1:]] + [len(self._data)]
        self._sections = {h[1].decode(): (h, end) for h, end in zip(headings, ends, strict=False)}
        self._pointers = self._read("POINTERS")
        if len(self._pointers) <= _NPTRA:
            raise self._damaged("POINTERS")
        count, rows = self._pointers[[_NATOM, _NPTRA]]
        parameters = np.column_stack([self._read(flag, rows) for flag in _PARAMETERS])
        sizes = self._pointers[[_NPHIH, _NPHIA]]
        lists = [self._entries(flag, 5, rows, n) for flag, n in zip(_LISTS, sizes, strict=True)]
        self._entries_read = entries = np.vstack(lists)
        self._propers = np.flatnonzero(entries[:, 3] >= 0)
        terms = parameters[entries[self._propers, 4] - 1]
        if (unusual := (terms[:, 1] < 0) | (terms[:, 1] % 1 != 0)).any():
            raise InputError(
                f"{path} has a dihedral of periodicity {terms[unusual][0, 1]:g}; save it with a "
                "recent tleap or ParmEd, which write whole numbers from 0."
            )
        lengths = self._read("BOND_EQUIL_VALUE")
        flags = ("BONDS_INC_HYDROGEN", "BONDS_WITHOUT_HYDROGEN")
        bonds = np.vstack([self._entries(flag, 3, len(lengths)) for flag in flags])
        has_numbers = "ATOMIC_NUMBER" in self._sections
        self.contents = Contents(
            masses=self._read("MASS", count),
            charges=self._read("CHARGE", count) / _CHARGE_UNIT,
            bonds=chemical_bonds(bonds[:, :2] // 3, lengths[bonds[:, 2] - 1]),
            quads=abs(entries[self._propers, :4]) // 3,
            terms=terms,
            atomic_numbers=self._read("ATOMIC_NUMBER", count) if has_numbers else None,
            atom_types=self._read("AMBER_ATOM_TYPE", count).tolist(),
        )

    def _read(self, flag: str, count: int | None = None) -> np.ndarray:
        if flag not in self._sections:
            raise InputError(
                f"{self.path} has no section {flag}; pass a whole AMBER topology, as tleap or "
                "ParmEd writes it."
            )
        heading, end = self._sections[flag]
        kind, width = heading[3].upper(), int(heading[4])
        lines = [line.rstrip() for line in self._data[heading.end() : end].splitlines()]
        text = b"".join(line + b" " * (-len(line) % width) for line in lines)
        cells = np.frombuffer(text, f"S{width}")
        try:
            if kind == b"A":
                values = np.strings.strip(np.strings.decode(cells, "latin-1"))
            else:
                values = cells.astype(int if kind == b"I" else float)
        except ValueError:
            raise self._damaged(flag) from None
        if count not in (None, len(values)) or (kind != b"A" and not np.isfinite(values).all()):
            raise self._damaged(flag)
        return values

    def _entries(self, flag: str, width: int, rows: int, count: int | None = None) -> np.ndarray:
        """Read a list of atoms and their row of parameters, of which there are `rows`."""
        values = self._read(flag, None if count is None else width * count)
        if len(values) % width:
            raise self._damaged(flag)
        entries = values.reshape(-1, width)
        atoms, row = abs(entries[:, :-1]), entries[:, -1]
        if (atoms >= 3 * self._pointers[_NATOM]).any() or ((row < 1) | (row > rows)).any():
            raise self._damaged(flag)
        return entries

    def _damaged(self, flag: str) -> InputError:
        return InputError(
            f"{self.path}: the section {flag} is damaged or cut short; write the file again."
        )

    def in_openmm(self) -> Any:
        """See `Document.in_openmm`."""
        for flag, what in _NOT_IN_OPENMM.items():
            if flag in self._sections and self._read(flag).any():
                raise cannot_relax(self.path, what)
        openmm = import_openmm()
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "model.prmtop")).write_bytes(self._data[self._data.index(b"%") :])
            try:
                system = openmm.app.AmberPrmtopFile(str(copy)).createSystem(rigidWater=False)
            except Exception as error:  # it raises plain ones for what it does not support
                raise InputError(f"OpenMM cannot read {self.path}: {error}") from None
        return system

    def files(self, changes: Changes, taken: Mapping[str, bytes]) -> dict[str, bytes]:
        """See `Document.files`. New parameters follow the old ones, which keep their rows."""
        if not len(changes.quads):
            return {self.path.name: self._data}
        flags = [*_PARAMETERS, *(flag for flag in _SCALE_FACTORS if flag in self._sections)]
        table = np.column_stack([self._read(flag, self._pointers[_NPTRA]) for flag in flags])
        usual = tuple(_SCALE_FACTORS[flag] for flag in flags[3:])
        old, with_hydrogen = self._entries_read, self._pointers[_NPHIH]
        owners, replaced = (
            np.nonzero(changes.old >= 0)[0],
            self._propers[changes.old[changes.old >= 0]],
        )
        is_pair = old[replaced, 2] >= 0
        pairs = grouped(owners[is_pair], old[replaced[is_pair], 4] - 1, len(changes.quads))
        # New entries stand where the old ones stood, or else at the end of their list.
        is_light = self.contents.masses[changes.quads].min(axis=1) < 4.5
        places = np.where(is_light, with_hydrogen - 0.5, len(old))
        places[changes.old[:, 0] >= 0] = np.inf
        np.minimum.at(places, owners, replaced)
        # Atom 0 cannot be negative, so it must come first or second.
        turned = (changes.quads[:, 2:] == 0).any(axis=1, keepdims=True)
        atoms = 3 * np.where(turned, changes.quads[:, ::-1], changes.quads)

        rows: dict[tuple[float, ...], int] = {}
        blocks = [np.delete(np.column_stack([np.arange(len(old)), old]), replaced, axis=0)]
        examples, groups = distinct(np.column_stack([changes.new, pairs]))
        for group, example in enumerate(examples):
            members, terms = np.flatnonzero(groups == group), changes.curves[changes.new[example]]
            scales = [tuple(table[row, 3:]) for row in pairs[example] if row >= 0]
            padding = [(0.0, 1, 0.0)] * (max(len(scales), 1) - len(terms))
            for index, term in enumerate([*terms, *padding]):
                has_pair = index < len(scales)
                values = (*term, *(scales[index] if has_pair else next(iter(scales), usual)))
                row = rows.setdefault(values, len(table) + len(rows) + 1)
                signed = atoms[members] * [1, 1, 1 if has_pair else -1, 1]
                blocks.append(
                    np.column_stack([places[members], signed, np.full(len(members), row)])
                )
        entries = np.vstack(blocks)
        entries = entries[np.argsort(entries[:, 0], kind="stable")]
        lists = np.split(entries[:, 1:].astype(int), [(entries[:, 0] < with_hydrogen).sum()])
        pointers = self._pointers.copy()
        pointers[[_MPHIA, _NPHIA]] += len(lists[1]) - pointers[_NPHIA]
        pointers[[_NPHIH, _NPTRA]] = len(lists[0]), len(table) + len(rows)
        columns = np.vstack([table, list(rows)]).T
        sections = zip(("POINTERS", *_LISTS, *flags), (pointers, *lists, *columns), strict=True)
        return {self.path.name: self._with_sections(dict(sections))}

    def _with_sections(self, sections: dict[str, np.ndarray]) -> bytes:
        pieces, done = list[bytes](), 0
        for flag, (heading, end) in self._sections.items():
            if flag in sections:
                count, kind, width, digits = (part.decode() for part in heading.groups()[1:])
                cell = f"%{width}d" if kind in "iI" else f"%{width}.{digits}E"
                values, newline = sections[flag].ravel(), "\r\n" if b"\r" in heading[0] else "\n"
                full, rest = divmod(len(values), int(count))
                form = (cell * int(count) + newline) * full
                form += cell * rest + newline if rest or not full else ""
                pieces += self._data[done : heading.end()], (form % tuple(values.tolist())).encode()
                done = end
        return b"".join([*pieces, self._data[done:]])
