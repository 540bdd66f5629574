"""An OpenMM `System`, as its `XmlSerializer` writes it."""

import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from ..errors import InputError
from .documents import (
    KJ_PER_KCAL,
    Changes,
    Contents,
    are_impropers,
    chemical_bonds,
    read_bytes,
    ryckaert_bellemans,
)
from .openmm import import_openmm

_TORSION = re.compile(rb"<Torsion\s[^>]*?(?:/>|>\s*</Torsion>)")
_FORCE = (
    '\t<Force forceGroup="0" name="PeriodicTorsionForce" type="PeriodicTorsionForce" '
    'usesPeriodic="0" version="2">\n\t\t\t<Torsions>\n'
    "\t\t\t\t{}\n\t\t\t</Torsions>\n\t\t</Force>\n\t"
)
# Custom forces hold 1-4 pairs and restraints too; OpenMM gives these names to those with bonds.
_CUSTOM_BONDS = ("GROMOSBondForce", "AmoebaBond", "AmoebaBondForce")
_polynomial = functools.lru_cache(1024)(ryckaert_bellemans)


class SystemXml:
    """A `Document` that is read in one pass, and of which only the changed torsions are written."""

    def __init__(self, path: Path) -> None:
        self.path, self.inputs, self._data = path, {path}, read_bytes(path)
        self._masses: list[float] = []
        self._charges: list[float] = []
        self._bonds: list[float] = []  # two atoms and a length
        self._torsions: list[float] = []  # its place, whether periodic, four atoms, k, n and phase
        self._custom: list[int] = []
        self._depth, self._end_of_forces = 0, 0
        self._list, self._force, self._name = "", "", ""
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse("it has a DOCTYPE")
        try:
            parser.Parse(self._data, True)
        except InputError:
            raise
        except KeyError as error:
            self._refuse(f"the attribute {error} is missing")
        except (expat.ExpatError, ValueError) as error:
            self._refuse(str(error).partition(": line")[0])

        bonds, torsions = np.reshape(self._bonds, (-1, 3)), np.reshape(self._torsions, (-1, 9))
        self._places, self._is_periodic = torsions[:, :2].T.astype(int)
        pairs, quads = bonds[:, :2].astype(int), torsions[:, 2:6].astype(int)
        atoms = np.append(pairs, quads)
        if not self._masses or not np.isin(atoms, np.arange(len(self._masses))).all():
            self._refuse("particles are missing")
        pairs = chemical_bonds(pairs, bonds[:, 2])
        custom = np.array(self._custom, int).reshape(-1, 4)
        self.contents = Contents(
            masses=np.array(self._masses),
            charges=np.array(self._charges) if len(self._charges) == len(self._masses) else None,
            bonds=pairs,
            quads=quads,
            terms=torsions[:, 6:] / [KJ_PER_KCAL, 1, 1],
            unread=None if are_impropers(custom, pairs).all() else "a CustomTorsionForce",
        )
        del self._parser, self._bonds, self._torsions

    def _refuse(self, problem: str) -> None:
        raise InputError(
            f"{self.path}, line {self._parser.CurrentLineNumber}: {problem}; write the System "
            "again with openmm.XmlSerializer.serialize."
        )

    def _start(self, tag: str, values: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 5 and self._list == "Forces":  # System/Forces/Force/Torsions/Torsion
            if tag == "Torsion":
                self._torsion(values)
            elif tag == "Particle" and self._force == "NonbondedForce":
                self._charges.append(float(values["q"]))
            elif tag == "Bond" and self._force == "HarmonicBondForce":
                if float(values["k"]):
                    self._bonds += int(values["p1"]), int(values["p2"]), float(values["d"])
            elif tag == "Bond" and self._name in _CUSTOM_BONDS:
                self._bonds += int(values["p1"]), int(values["p2"]), float(values["param1"])
        elif tag in ("Angles", "Exceptions", "Exclusions"):  # half of the file, and of no use here
            self._parser.StartElementHandler = None
            self._parser.EndElementHandler = functools.partial(self._skip_to, tag)
        elif self._depth == 2:
            self._list = tag
        elif self._depth == 3:
            if tag == "Particle":
                self._masses.append(float(values["mass"]))
            elif tag == "Constraint":
                self._bonds += int(values["p1"]), int(values["p2"]), float(values["d"])
            elif tag == "Force":
                self._force, self._name = values["type"], values.get("name", "")

    def _skip_to(self, awaited: str, tag: str) -> None:
        if tag == awaited:
            self._parser.StartElementHandler = self._start
            self._parser.EndElementHandler = self._end
            self._end(tag)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._depth == 1 and tag == "Forces":
            self._end_of_forces = self._parser.CurrentByteIndex

    def _torsion(self, values: dict[str, str]) -> None:
        if self._force == "CMAPTorsionForce":
            return
        atoms = int(values["p1"]), int(values["p2"]), int(values["p3"]), int(values["p4"])
        if is_periodic := self._force == "PeriodicTorsionForce":
            terms = [(float(values["k"]), int(values["periodicity"]), float(values["phase"]))]
        elif self._force == "RBTorsionForce":
            terms = _polynomial(tuple(float(values[f"c{n}"]) for n in range(6)))
        else:
            self._custom += atoms
            return
        for term in terms:
            self._torsions += self._parser.CurrentByteIndex, is_periodic, *atoms, *term

    def in_openmm(self) -> Any:
        """See `Document.in_openmm`."""
        openmm = import_openmm()
        try:
            return openmm.XmlSerializer.deserialize(self._data.decode("utf-8-sig", "replace"))
        except (openmm.OpenMMException, ValueError) as error:
            raise InputError(f"OpenMM cannot read {self.path}: {error}") from None

    def files(self, changes: Changes, taken: Mapping[str, bytes]) -> dict[str, bytes]:
        """See `Document.files`. The new terms are periodic, and stand where the old ones stood."""
        places, is_periodic = self._places.tolist(), self._is_periodic.tolist()
        periodic = self._places[self._is_periodic > 0]
        elsewhere = int(periodic[-1]) if len(periodic) else self._end_of_forces
        removed, added = set[int](), dict[int, list[str]]()
        for atoms, old, terms in changes:
            removed.update(places[term] for term in old)
            place = next((places[term] for term in old if is_periodic[term]), elsewhere)
            particles = " ".join(f'p{i}="{atom}"' for i, atom in enumerate(atoms, 1))
            added.setdefault(place, []).extend(
                f'<Torsion k="{k * KJ_PER_KCAL!r}" {particles} periodicity="{n}" phase="{phase}"/>'
                for k, n, phase in terms
            )
        pieces, done, newline = list[bytes](), 0, "\r\n" if b"\r" in self._data[:200] else "\n"
        for place in sorted(removed | added.keys()):
            before, lines = self._data[done:place], added.get(place, [])
            old_line = _TORSION.match(self._data, place)
            if old_line and place not in removed:
                lines.append(old_line[0].decode())
            text = "\n\t\t\t\t".join(lines)
            text = _FORCE.format(text) if lines and not old_line else text
            pieces += before if lines else before.rstrip(), text.replace("\n", newline).encode()
            done = old_line.end() if old_line else place
        return {self.path.name: b"".join([*pieces, self._data[done:]])}
