"""The logs of Gaussian, ORCA and Q-Chem, whole or as the summary of a scan."""

import dataclasses
import itertools
import re
from collections.abc import Iterable

import numpy as np

from ...core import limits
from ...errors import InputError, warn
from ..text.columns.parsing import Columns
from ..text.files import read_text
from ..text.lines import flag, listing, without_look_alikes
from .frame_data import FrameData
from .log_jobs import PROGRAMS, Job, Point, Program
from .log_summaries import DIHEDRAL, Coordinate
from .request import Request

_HARTREE_FOCK = re.compile(r"[RU]O?HF\b")


def is_log(head: str) -> bool:
    """Tell whether a file that starts like this is the log of one of these programs."""
    return _program_of(head) is not None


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


def _program_of(head: str) -> Program | None:
    head = without_look_alikes(head)
    return next((p for p in PROGRAMS if re.search(f"{p.banner}|{p.summary}", head)), None)


def _jobs(request: Request) -> list[Job]:
    text = request.text or read_text(request.path, limit=limits.DATA_FILE_BYTES)
    text, program = without_look_alikes(text), _program_of(text[: 2**15]) or _program_of(text)
    assert program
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
