"""The logs of Gaussian, ORCA and Q-Chem, whole or as the summary of a scan.

A point is the end of an optimisation, or else each geometry. cclib's parsers do not serve here:
they fail on ORCA 6, and their energies lack the corrections for counterpoise, ONIOM and double
hybrids.
"""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.units import BOHR
from ...errors import InputError, warn
from ..text.columns import Columns
from ..text.files import read_text
from ..text.lines import Line, flag, listing, without_look_alikes
from .frame_data import ELEMENTS, FrameData, Request
from .log_summaries import (
    DECIMAL,
    DIHEDRAL,
    Coordinate,
    driven_columns,
    driven_coordinates,
    summary_table,
)


class Program(NamedTuple):
    """The patterns by which one program's log is followed."""

    name: str
    banner: str
    new_job: str
    geometry: str  # the heading of a table
    gradient: str
    energy: str  # what stands before one, with the method in a group; a point's last is its best
    basis: str
    optimises: str
    converged: str
    failed: str
    summary: str
    functional: str = "(?!)"  # where the line of the energy does not name it


PROGRAMS = (
    Program(
        "Gaussian",
        banner=r"Entering (Gaussian System|Link 1)|Gaussian, Inc\.",
        new_job=r"Entering Gaussian System|(?:Normal|Error) termination",
        geometry=r"(?:Input|Z-Matrix) orientation:",
        gradient=r"Forces \(Hartrees/Bohr\)",
        energy=r"^ SCF Done: +E\((\S+)\) =|^ Energy=(?=.*NIter)|\bE[UR]O?(MP[23]) ?="
        r"|\bU(MP4\(S?DT?Q\))=| (MP5) =|^ E2\(\S+\) =.* E\((\S+)\) =|\bE\((CORR|Corr|CI)\)="
        r"|^ ((?:CCSD|QCISD|BD)\(TQ?\))=|(ONIOM): extrapolated energy ="
        r"|Total Energy, E\((\S+)\) =|(Counterpoise):? corrected energy =",
        basis=r"Standard basis: (\S+)",
        # Jobs for forces or frequencies also take a step, out of a maximum of 2.
        optimises=r"on scan point|out of a maximum of +(?!2\b)\d",
        converged=r"^ Optimization completed",
        failed=r"^ Optimization stopped",
        summary=r"(?i:Summary of (?:the|Optimized) Potential Surface Scan)",
    ),
    Program(
        "ORCA",
        banner=r"\* O +R +C +A \*",
        new_job=r"\* O +R +C +A \*|\$ +JOB NUMBER +(?!1 )\d|COMPOUND JOB +\d",
        geometry=r"^CARTESIAN COORDINATES \(ANGSTROEM\)",
        gradient=r"^CARTESIAN GRADIENT|^The final MP2 gradient",
        energy=r"^(FINAL SINGLE POINT ENERGY)",
        basis=r"utilizes the basis: (\S+)",
        optimises=r"GEOMETRY OPTIMIZATION CYCLE",
        converged=r"AT THE STATIONARY POINT(?s:.*?)FINAL SINGLE POINT ENERGY.*",
        failed=r"The optimization did not converge",
        summary=r"(?i:The Calculated Surface using the 'Actual Energy')",
        functional=r"^ (?:Exchange|Correlation) Functional +\w+ +\.+ (\S+)",
    ),
    Program(
        "Q-Chem",
        banner=r"Welcome to Q-Chem",
        new_job=r"Welcome to Q-Chem",
        geometry=r"Standard Nuclear Orientation",
        gradient=r"Gradient of (?:SCF|MP2) Energy|Full Analytical Grad",
        energy=r"^ *Total energy (?:in the final basis set )?=|^ *(?:Final e|E)nergy is"
        r"|^ *(?:Total +)?(\S*MP[234]\S*|(?:CC|QCI)S?D\S*|XYG\S*) +(?i:(?:total )?energy) +="
        r"|^E(MP[234]\w*) +=",
        basis=r"Requested basis set is (\S+)",
        optimises=r"(?i:Optimization Cycle)",
        converged=r"OPTIMIZATION CONVERGED",
        failed=r"MAXIMUM OPTIMIZATION CYCLES REACHED",
        summary=r"(?i:Summary of potential scan)",
        functional=r"(?i:^ *(?:method|exchange)[ \t=]+(\S+) *$)",
    ),
)
_TURNED = "Standard orientation:"  # Gaussian's, which is not that of its forces
_NUMBERED = r"(?:on scan point|SURFACE SCAN STEP|TRAJECTORY STEP) +(\d{1,9})(?: out of +(\d{1,9}))?"
_SCF_FAILED = r"Convergence criterion not met|SCF NOT CONVERGED|SCF not fully converged"
_STILL_CHANGING = re.compile(r" +Delta= ?-?[1-9]\S*D[-+]0[0-5]")  # coupled cluster, in Gaussian
_ENERGY = r"(-?\d*\.\d+(?:[DE][+-]\d+)?)(?=\s)"
_SYMBOLS = {str(number): symbol for number, symbol in enumerate(ELEMENTS, 1)}
_ROW = re.compile(rf" *((?:[-\w()]+:? +|: +){{1,3}}?)((?: *{DECIMAL}){{1,9}}) *")


@dataclasses.dataclass(eq=False)
class Point:
    """One point of a job. It has no atoms if the log was cut down to its summary."""

    number: int
    converged: bool
    energy: float = math.nan
    method: str = ""
    elements: tuple[str, ...] = ()
    positions: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 3)))
    forces: np.ndarray | None = None
    degrees: np.ndarray | None = None


class Job:
    """One job of a log, which starts at `line` of its file."""

    def __init__(self, program: Program, text: str, source: str, line: int) -> None:
        self.program, self.text, self.source, self.line = program, text, source, line
        self.title = self._search(program.summary)
        self.driven = driven_coordinates(program.name, text)
        self.optimises = bool(self._search(f"{program.optimises}|{program.failed}"))
        self._basis = self._search(program.basis)
        self._functional = "-".join(dict.fromkeys(re.findall(program.functional, text, re.M)))
        # Gaussian prints the geometry as it was given only if that is small.
        self._is_turned = text.count(_TURNED) > len(re.findall(program.geometry, text, re.M))
        self._geometry = re.compile(_TURNED if self._is_turned else program.geometry, re.M)
        self.points = list(self._points())
        self.is_scan = bool(self.title or self.driven or len(self.points) > 1)

    def summary(self) -> Columns:
        """Return the table with which a scan ends."""
        assert self.title
        start = self.title.start()
        return summary_table(self.text[start:], self.source, self._line_at(start).number)

    def converged_rows(self, count: int) -> np.ndarray:
        """Mark the rows of the summary that converged. It may list the others, or not."""
        failed = {point.number for point in self.points if not point.converged}
        total = max([count, *(point.number for point in self.points)])
        if failed and count not in (total, total - len(failed)):
            raise InputError(
                f"{self.source}: point {listing(sorted(failed))} did not converge, and cannot be "
                f"found among the summary's {count} rows; write the good ones as columns."
            )
        return ~np.isin(np.arange(1, count + 1), list(failed) * (count == total))

    def results(self) -> list[Point]:
        """Return the points with the summary's angles, or its rows if there are no geometries."""
        whole = [point for point in self.points if point.elements]
        if not self.title:
            numbers = [int(total or n) for n, total in re.findall(_NUMBERED, self.text)]
            planned = max([len(whole), self.optimises, *numbers])
            if len(whole) > 1 and whole[-1].method != whole[0].method:  # it lacks a correction
                whole.pop()
            if len(whole) < planned:
                warn(f"{self.source} ends within point {len(whole) + 1}, which is left out.")
            return whole
        table = self.summary()
        columns = driven_columns(table, self.driven, self.text, self.source)
        self.driven = list(columns.values())
        degrees, energies = np.array([table.column(i) for i in columns]).T, table.column(-1)
        method = table.headers[-1].replace("energy", "") or "summary's"
        if not whole:
            rows = zip(self.converged_rows(len(energies)), energies, degrees, strict=True)
            return [Point(0, ok, energy, method, degrees=row) for ok, energy, row in rows]
        listed = whole if len(whole) == len(energies) else [p for p in whole if p.converged]
        if len(listed) == len(energies):
            # A method that is not known here leaves the SCF energy, but the summary has its own.
            is_other = abs(np.array([point.energy for point in listed]) - energies).max() > 2e-5
            for point, energy, row in zip(listed, energies, degrees, strict=True):
                point.degrees = row
                if is_other and method != "SCF":
                    point.energy, point.method, point.forces = energy, method, None
        return whole

    def _search(self, pattern: str) -> re.Match[str] | None:
        return re.search(pattern, self.text, re.MULTILINE)

    def _all(self, pattern: str, start: int, end: int) -> list[re.Match[str]]:
        return list(re.compile(pattern, re.MULTILINE).finditer(self.text, start, end))

    def _text_at(self, position: int) -> str:
        return self.text[position : position + 200].partition("\n")[0]

    def _line_at(self, position: int) -> Line:
        """This counts through the whole job, so it is not for each point."""
        number = self.line + self.text.count("\n", 0, position)
        return Line(self.source, number, self._text_at(position))

    def _points(self) -> Iterator[Point]:
        program = self.program
        if self.optimises:
            verdicts = re.finditer(f"({program.converged})|{program.failed}", self.text, re.M)
            ends = [(match.end(), bool(match[1])) for match in verdicts]
        elif starts := [match.start() for match in self._geometry.finditer(self.text)]:
            ends = [(end, True) for end in (*starts[1:], len(self.text))]
        else:
            ends = [(match.end(), True) for match in re.finditer("SCF Done", self.text)]
        for count, ((start, _), (end, converged)) in enumerate(
            itertools.pairwise([(0, True), *ends]), 1
        ):
            numbers = re.findall(_NUMBERED, self.text[start:end]) if self.optimises else []
            point = Point(int(numbers[-1][0]) if numbers else count, converged)
            self._fill(point, start, end)
            if point.elements or self.optimises or not self._geometry.search(self.text):
                yield point

    def _fill(self, point: Point, start: int, end: int) -> None:
        """Take the last energy from `start` to `end`, with its geometry and forces."""
        name = self.program.name
        energies = self._all(rf"(?:{self.program.energy}) *{_ENERGY}", start, end + 1)
        tables = self._all(self._geometry.pattern, start, energies[-1].start()) if energies else []
        start = tables[-1].start() if tables else start
        for *names, word in (match.groups("") for match in energies if match.start() >= start):
            if any(names) or not point.method:  # an optimiser only repeats the energy
                point.method = self._method("".join(names) or "SCF", point.method)
            point.energy = float(word.replace("D", "E"))
        # Gaussian's scf=xqc tries again after a failure.
        after_failure = re.split(_SCF_FAILED, self.text[start:end])[1:]
        point.converged &= not after_failure or after_failure[-1].count("SCF Done") > 1
        if energies and _STILL_CHANGING.match(self.text, energies[-1].end()):
            point.converged = False
        if not tables:
            return
        words, rows = self._table(start)
        if {len(row) for row in rows} != {3}:
            raise self._line_at(start).error("this table of atoms is damaged; use the whole log.")
        labels = [row[0 if name == "ORCA" else 1] for row in words]
        atoms = [i for i, label in enumerate(labels) if label not in ("-1", "DA", "XX")]  # dummies
        point.elements = tuple(_SYMBOLS.get(labels[i], labels[i]) for i in atoms)
        is_in_bohr = "(Bohr)" in self._text_at(start)
        point.positions = np.array(rows)[atoms] * (BOHR if is_in_bohr else 1)
        if (gradients := self._all(self.program.gradient, start, end)) and not self._is_turned:
            rows = self._table(gradients[-1].start())[1]
            if name == "Q-Chem":  # which has a row for each axis, in blocks
                axes = (itertools.chain(*rows[axis::3]) for axis in range(3))
                rows = [list(row) for row in zip(*axes, strict=False)]
            if [len(row) for row in rows] == [3] * len(atoms):
                point.forces = np.array(rows) / (BOHR if name == "Gaussian" else -BOHR)

    def _method(self, name: str, before: str) -> str:
        if name.upper() == "CORR":  # the same line serves several methods
            route = self._search(r"(?i)^ #(?s:.){0,200}?(CCS?D|QCISD|BD)")
            name = route[1].upper() if route else "coupled-cluster"
        if name == "Counterpoise":
            return f"counterpoise-corrected {before}"
        if name.startswith("FINAL"):  # ORCA does not say the method there
            level = "/".join(filter(None, [self._functional, self._basis and self._basis[1]]))
            return f"final {level or 'single-point'}"
        name = self._functional.upper() or name if name == "SCF" else name
        return f"{name}/{self._basis[1]}" if self._basis else name

    def _table(self, start: int) -> tuple[list[list[str]], list[list[float]]]:
        """Return the words and the decimal numbers in each row of the table headed at `start`."""
        words, rows = [], []
        for count, match in enumerate(re.compile(".*\n").finditer(self.text, start)):
            if row := _ROW.fullmatch(line := match[0].rstrip()):
                words.append([*row[1].split(), ""])
                rows.append([float(word) for word in re.findall(DECIMAL, row[2])])
            is_short = row and len(rows[-1]) < 3 and self.program.name != "Q-Chem"
            if is_short or re.match(r" *\w+ .*\*\*\*", line):
                raise self._line_at(match.start()).error("this row is damaged; use the whole log.")
            if not row and (not re.fullmatch(r" *\d[ \d]*", line) if rows else count > 6):
                break
        return words, rows


_HARTREE_FOCK = re.compile(r"[RU]O?HF\b")


def read_log(request: Request) -> FrameData:
    """Return the converged points of a scan, or else the result of each job."""
    jobs, source = _jobs(request), request.source
    scans = _chosen_scans(jobs, request)
    points = _points(jobs, scans)
    _report_failures([point.converged for point in points], source)
    points = [point for point in points if point.converged]
    _require_alike(points, source)
    first, program = points[0], jobs[0].program.name
    coordinates = list(dict.fromkeys(c for job in scans for c in job.driven))
    degrees = _all([point.degrees for point in points])
    others = [name for c in coordinates if (name := _if_no_dihedral(c, degrees, request))]
    quads = [c.atoms for c in coordinates if c.kind == DIHEDRAL and len(c.atoms) == 4]
    return FrameData(
        np.array([point.positions for point in points]),
        energies=np.array([point.energy for point in points]),
        forces=_all([point.forces for point in points]),
        elements=first.elements or None,
        driven=tuple(quads) or None,
        also_driven=tuple(others),
        stated_angles=None if degrees is None or others else np.radians(degrees),
        method=first.method,
        energy_unit="hartree",
        notes=(f"Read {len(points)} point(s) of {program}'s log, with the {first.method} energy.",),
    )[request.picked]


def summary_columns(request: Request) -> Columns:
    """Return the converged rows of a scan's summary, for a user who chooses among its columns."""
    scans = [job for job in _chosen_scans(_jobs(request), request) if job.title]
    if len(scans) != 1:
        raise InputError(f"{request.source} has no one summary; leave out {flag('columns')}.")
    table = scans[0].summary()
    converged = scans[0].converged_rows(len(table.rows))
    _report_failures(converged, request.source)
    return table.only(converged)._replace(notes=("Hartree, degrees",))


def _report_failures(converged: Iterable[bool], source: str) -> None:
    marks = list(converged)
    if failed := [number for number, mark in enumerate(marks, 1) if not mark]:
        problem = f"{source}: point {listing(failed, 20)} did not converge"
        if not any(marks):
            raise InputError(f"{problem}, which leaves none; run the scan again.")
        warn(f"{problem}, and is left out.")


def _jobs(request: Request) -> list[Job]:
    text = request.text or read_text(request.path, limit=limits.DATA_FILE_BYTES)
    text = without_look_alikes(text)
    parts = itertools.product((text[: 2**15], text), PROGRAMS)
    program = next(p for part, p in parts if re.search(f"{p.banner}|{p.summary}", part))
    starts, has_summary = [0], False
    for match in re.finditer(f"({program.summary})|{program.new_job}", text):
        if not match[1] or has_summary:
            starts.append(match.start())
        has_summary = bool(match[1])
    return [
        Job(program, text[start:end], request.source, text.count("\n", 0, start) + 1)
        for start, end in itertools.pairwise([*starts, len(text)])
    ]


def _chosen_scans(jobs: list[Job], request: Request) -> list[Job]:
    scans, keyword = [job for job in jobs if job.is_scan], request.choices.keyword
    numbers = [str(number) for number in range(1, len(scans) + 1)]
    if str(keyword) in numbers:
        return [scans[numbers.index(str(keyword))]]
    if keyword == "all" or (keyword is None and len(scans) < 2):
        return scans
    raise InputError(
        f"{request.source} holds {len(scans)} scans ({listing(numbers)}); choose one by its number "
        f"with {flag('keyword')}, or merge them with the keyword 'all'."
    )


def _points(jobs: list[Job], scans: list[Job]) -> list[Point]:
    """Return the points, each with the energy of the last single point at its geometry."""
    points: list[Point] = []
    better: dict[Point, Point] = {}
    for job in jobs:
        is_wanted, is_single = job in scans or not scans, not (job.is_scan or job.optimises)
        for point in job.results() if is_wanted or is_single else ():
            same = [old for old in points if is_single and _same_geometry(old, point)]
            if is_wanted and not same:
                points.append(point)
            for old in same:
                # Hartree-Fock after another method is run for its charges.
                is_worse = _HARTREE_FOCK.match(point.method) and not _HARTREE_FOCK.match(old.method)
                if old.converged and abs(point.energy - old.energy) > 1e-5 and not is_worse:
                    better[old] = dataclasses.replace(point, degrees=old.degrees)
    if len(better) == (count := sum(point.converged for point in points)):
        return [better.get(point, point) for point in points]
    if better and not scans:  # after a scan, it is usual to compute only its last point again
        raise InputError(
            f"{jobs[0].source}: only {len(better)} of the {count} geometries are followed by a "
            "single point, so their energies are of two kinds; run the missing jobs."
        )
    return points


def _same_geometry(first: Point, second: Point) -> bool:
    """Tell whether one is the other, turned and moved. A mirror image is another geometry."""
    if not first.elements or first.elements != second.elements:
        return False
    one, other = (point.positions - point.positions.mean(axis=0) for point in (first, second))
    left, _, right = np.linalg.svd(one.T @ other)
    left[:, -1] *= np.linalg.det(left @ right)
    return bool(abs(one @ left @ right - other).max() < 2e-3)


def _require_alike(points: list[Point], source: str) -> None:
    if not points:
        raise InputError(
            f"{source} holds no finished geometry with its energy; let the scan finish, and use "
            "the whole log."
        )
    if any(point.elements != points[0].elements for point in points):
        raise InputError(f"{source} holds jobs on different molecules; keep one in each file.")
    methods = [point.method for point in points]
    if len(set(methods)) > 1:
        raise InputError(
            f"{source} holds energies of {listing(dict.fromkeys(methods))}, which cannot be "
            "compared; keep one level of theory in each file."
        )


def _all(arrays: list[np.ndarray | None]) -> np.ndarray | None:
    shapes = {None if array is None else array.shape for array in arrays}
    return np.array(arrays) if len(shapes) == 1 and None not in shapes else None


def _if_no_dihedral(driven: Coordinate, degrees: np.ndarray | None, request: Request) -> str | None:
    """Name a driven coordinate, if it is not, or may well not be, a dihedral."""
    if driven.kind is not None:
        return None if driven.kind == DIHEDRAL else f"the {driven.kind} {driven.name}"
    could_be_bend = degrees is not None and degrees.min() > 0 and degrees.max() <= 180
    is_doubtful = could_be_bend and not re.match(r"(?i)d|phi|tor", driven.name)
    if request.choices.angle_unit or not (is_doubtful or re.fullmatch(r"[RBA]\d+", driven.name)):
        return None
    return (
        f"{driven.name or 'a coordinate'}, which may be a bond or a bond angle (confirm a dihedral "
        f"with {flag('angle_unit')})"
    )
