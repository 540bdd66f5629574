"""The scan of one bond: which point to calculate next, and which to keep.

Each point starts from a neighbour that is turned rigidly. Where two neighbours are different
conformers, each is also continued to the other's angle, and the lower point is kept. At the
profile's minima the other wells of OH groups are tried too. What comes next follows from the record
alone, so a scan that resumes goes on as if it had never stopped.
"""

import functools
import io
from collections.abc import Callable, Iterator

import ase.io
import numpy as np
from ase import Atoms

from jaxdih.errors import InputError
from jaxdih.molecules.driven import quad_name

from .calculations import Calculations, Job
from .molecule import Rotor
from .records import Failure, Point, Record

_LOWER = 1e-3  # eV by which a point must beat the one that it replaces; less is noise
_SHAKE = 0.01  # angstroms, so that a symmetric start does not stay on a saddle
_STARTS = 4


class Drive:
    """The scan of one rotor at `count` angles, the first of which is 180 degrees."""

    def __init__(
        self, rotor: Rotor, count: int, record: Record, calculations: Calculations
    ) -> None:
        self.rotor, self.record, self._count = rotor, record, count
        _, geometries, energies = self._calculations = calculations
        self._has_single_points = energies is not None
        self.angles = 180 - (-360 * np.arange(count) / count) % 360
        self.method = f"{energies.label} // {geometries.label}" if energies else geometries.label
        self.calls = 0
        self._single_points = record.energies.setdefault(energies.label, {}) if energies else {}
        self._failed_single_points: dict[int, str] = {}
        start = rotor.molecule.atoms.positions
        start = start + np.random.default_rng(0).normal(0, _SHAKE, start.shape)
        nearest = round((rotor.angle(start) - 180) * count / 360) % count
        self._start = Point(0, 0, nearest, 0.0, start)
        self.best = self._lowest()

    def job(self, report: Callable[[str], None]) -> Job:
        """Calculate what is missing. Each result is saved before it is reported."""
        record, name = self.record, quad_name(self.rotor.dihedral)
        while move := self._next_move():
            source, index = move
            start = self.rotor.turned(source.positions, self.angles[index])
            if source.number and source.index == index:
                start = self.rotor.in_other_well(start, self._wells_tried(source))
            found = yield functools.partial(
                Calculations.relax, positions=start, dihedral=self.rotor.dihedral
            )
            if found.failure:
                record.failures.append(Failure(source.number, index, found.failure, found.is_final))
            else:
                number = len(record.points) + 1
                record.points.append(
                    Point(number, source.number, index, found.energy, found.positions)
                )
            record.save()
            again = " again" * (index in self.best)
            self.best, self.calls = self._lowest(), self.calls + found.calls
            outcome = found.failure or f"relaxed{again} in {found.calls} call(s)"
            report(f"{name} at {self.angles[index]:g} degrees: {outcome}")
        for point in self._without_single_point():
            found = yield functools.partial(
                Calculations.energy, positions=point.positions, final=True
            )
            if found.failure:
                self._failed_single_points[point.number] = found.failure
            else:
                self._single_points[str(point.number)] = found.energy
                record.save()
            self.calls += 1
            outcome = found.failure or "single point done"
            report(f"{name} at {self.angles[point.index]:g} degrees: {outcome}")
        if text := self.text():
            record.write_output(text)

    def require_same_methods(self) -> None:
        """Repeat one old point if a calculator may have changed behind its name."""
        record, calculations = self.record, self._calculations
        _, geometries, energies = calculations
        old = {str(point.number): point.energy for point in record.points}
        checks = [(geometries, old, False, bool(self._next_move()), "use another folder")]
        if energies:
            has_work = bool(self._next_move() or self._without_single_point())
            checks += [(energies, self._single_points, True, has_work, "give it a new name")]
        for method, known, final, has_work, remedy in checks:
            same_code = method.version and method.version == record.versions.get(method.label)
            if known and not (same_code and (method.is_built_in or not has_work)):
                number, energy = next(iter(known.items()))
                found = calculations.energy(record.points[int(number) - 1].positions, final=final)
                self.calls += 1
                is_single_precision = float(np.float32(energy)) == energy
                noise = _LOWER + is_single_precision * 3e-7 * abs(energy)
                if not abs(found.energy - energy) < noise:
                    change = (
                        found.failure or f"its energy differs by {found.energy - energy:.3g} eV"
                    )
                    raise InputError(
                        f"{method.label} does not repeat a point in {record.path}: {change}. "
                        f"Restore the calculator to resume, or {remedy}."
                    )
        record.versions |= {method.label: method.version for method, *_ in checks}

    def energies(self) -> dict[int, float]:
        """Return the final energy in eV at each index that has one, by increasing angle."""
        found = {
            index: self._single_points.get(str(abs(point.number)))
            if self._has_single_points
            else point.energy
            for index, point in sorted(self.best.items(), key=lambda item: self.angles[item[0]])
        }
        return {index: energy for index, energy in found.items() if energy is not None}

    def left_out(self) -> dict[int, str]:
        """Return the reason for each index that has no final energy."""
        reasons = {failure.index: failure.reason for failure in self.record.failures}
        for index, point in self.best.items():
            reasons[index] = self._failed_single_points.get(abs(point.number), "")
        kept = self.energies()
        missing = (index for index in np.argsort(self.angles).tolist() if index not in kept)
        return {index: reasons.get(index, "no other point relaxed") for index in missing}

    def text(self) -> str:
        """Return the kept points as extended XYZ, each with all that `refit` must know of it."""
        atoms, text = self.rotor.molecule.atoms, io.StringIO()
        shared = {"energy_unit": "eV", "method": self.method, "charge": atoms.info["charge"]}
        shared["dihedral"] = np.add(self.rotor.dihedral, 1)
        for index, energy in self.energies().items():
            info = {"angle": round(self.angles[index], 6), "energy": energy, **shared}
            frame = Atoms(atoms.numbers, self.best[index].positions, info=info)
            ase.io.write(text, frame, format="extxyz")
        return text.getvalue()

    def _lowest(self) -> dict[int, Point]:
        """Return the lowest point at each index, among the relaxed ones and their mirror images.

        The images count only once a point is its own image. That rules out a chiral molecule, and
        a conformer that cannot reach its image by turning the bond.
        """
        rotor, points = self.rotor, self.record.points
        planar = (point for point in points if 2 * point.index % self._count == 0)
        pairings = (rotor.mirror_partners(point.positions) for point in planar)
        partners = next((pairing for pairing in pairings if pairing is not None), None)
        best: dict[int, Point] = {}
        for point in points:
            if point.index not in best or point.energy < best[point.index].energy - _LOWER:
                if partners is not None:
                    index, image = -point.index % self._count, rotor.reflected(point.positions)
                    best[index] = Point(-point.number, 0, index, point.energy, image[partners])
                best[point.index] = point
        return best

    def _next_move(self) -> tuple[Point, int] | None:
        """Return the point to start from, and the index to take it to."""
        count, first = self._count, self._start.index
        tried = {(point.source, point.index) for point in self.record.points}
        tried |= {(failure.source, failure.index) for failure in self.record.failures}
        if not self.best:
            starts = ((first + count * part // _STARTS) % count for part in range(_STARTS))
            return next(((self._start, i) for i in starts if (0, i) not in tried), None)

        def is_in_other_half(index: int) -> bool:  # mirror images may yet fill that
            return (2 * index > count) != (2 * first > count) and 2 * index % count != 0

        moves = sorted(self._moves(tried), key=lambda m: (is_in_other_half(m[1]), m[0].energy))
        new = (move for move in moves if move[1] not in self.best)
        back = (
            (source, index)
            for source, index in moves
            if source.number > 0 and self.rotor.jumps(source.positions, self.best[index].positions)
        )
        wells = (
            (point, point.index)
            for point in self.best.values()
            if point.number > 0 and self._is_minimum(point)
            if self._wells_tried(point) < len(self.rotor.other_wells)
        )
        return next(new, None) or next(back, None) or next(wells, None)

    def _is_minimum(self, point: Point) -> bool:
        beside = (self.best.get((point.index + step) % self._count, point) for step in (1, -1))
        return all(point.energy <= other.energy for other in beside)

    def _wells_tried(self, point: Point) -> int:
        """Count the relaxations that started from this point and kept its angle."""
        tries: list[Point | Failure] = [*self.record.points, *self.record.failures]
        return sum((one.source, one.index) == (point.number, point.index) for one in tries)

    def _moves(self, tried: set[tuple[int, int]]) -> Iterator[tuple[Point, int]]:
        """Yield the untried moves to a neighbour, or past those where the point has failed."""
        for point in self.best.values():
            for step in (1, -1):
                index = (point.index + step) % self._count
                while index not in self.best and (point.number, index) in tried:
                    index = (index + step) % self._count
                if (point.number, index) not in tried and index != point.index:
                    yield point, index

    def _without_single_point(self) -> list[Point]:
        if not self._has_single_points:
            return []
        relaxed = (point for point in self.best.values() if point.number > 0)
        return [point for point in relaxed if str(point.number) not in self._single_points]
