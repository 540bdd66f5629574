"""`compare` and `refit`, from end to end."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxdih import FrameData, InputError
from jaxdih.errors import warn
from jaxdih.forcefields.lammps.process import Executable
from jaxdih.forcefields.reading import read_force_field
from jaxdih.formats.text.files import (
    PathLike,
    as_path,
    guarding_inputs,
    require_writable,
    write_files,
)
from jaxdih.formats.text.lines import flag
from jaxdih.plotting.figures import render_figure, require_drawable

from ..data.sets import positive_number, whole_number
from ..progress import Progress, showing
from . import findings, report
from .folder import REPORT, Folder
from .model import Model
from .own_types import OwnTypes
from .result import CompareResult, RefitResult
from .rounds import Trial, best_trial
from .shared_types import SharedTypes
from .targets import Target, check_energy_scale, read_target
from .transfer import Applied, transferred

Paths: TypeAlias = PathLike | Sequence[PathLike]
Scans: TypeAlias = PathLike | FrameData | Sequence[PathLike | FrameData]
Dihedrals: TypeAlias = Sequence[Sequence[Sequence[int]] | None]

_MOST_TERMS = 12


@guarding_inputs()
def compare(
    model: PathLike,
    scans: Scans,
    *,
    energies: Paths | None = None,
    dihedrals: Dihedrals | None = None,
    keyword: str | None = None,
    energy_unit: str | None = None,
    relax: bool = True,
    plot: PathLike | None = None,
    lammps: Executable = None,
    variables: Mapping[str, object] | None = None,
) -> CompareResult:
    """Return a force field's relaxed profile along quantum scans, and its error.

    `model` is as `script` for `refit`, and the other arguments are the same as there.
    """
    pictures = _pictures(plot)
    require_writable(pictures)
    read = _reader(lammps, variables)
    reading = {"keyword": keyword, "energy_unit": energy_unit, "relax": relax}
    with jax.enable_x64():
        targets = _targets([(model, scans)], read, energies, dihedrals, reading)
        start = _start(targets)
    result = CompareResult(
        scans=findings.scans(targets, start, None), warnings=tuple(findings.left_out(targets))
    )
    write_files({path: render_figure(result.plot(), path) for path in pictures})
    for warning in result.warnings:
        warn(warning)
    return result


@guarding_inputs()
def refit(
    script: PathLike,
    scans: Scans,
    *,
    out: PathLike | None = None,
    apply_to: Paths = (),
    keep_types: bool = False,
    types: Sequence[int | str] | None = None,
    also: Sequence[tuple[PathLike, Scans]] = (),
    terms: int | None = None,
    prior: float | None = None,
    relax: bool = True,
    energies: Paths | None = None,
    dihedrals: Dihedrals | None = None,
    keyword: str | None = None,
    energy_unit: str | None = None,
    plot: PathLike | None = None,
    lammps: Executable = None,
    variables: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> RefitResult:
    """Refit the torsions of a force field so that its total energy follows quantum scans.

    The model is relaxed at each point with only the driven angles restrained, the amplitudes are
    fitted on those geometries, and the two steps alternate. By default the dihedrals about the
    driven bonds get types of their own. Energies are in a LAMMPS script's unit, or in kcal/mol.

    Args:
        script: The model of one molecule: a LAMMPS script, an AMBER .prmtop, a GROMACS .top, or an
            OpenMM System in XML.
        scans: A scan of that molecule or a list of them: files for `read_frames`, or its results.
        out: A folder for the new models and a report. By default nothing is written.
        apply_to: Larger systems, in any of those formats, to change on every bond that matches.
        keep_types: Refit the present types about the driven bonds, wherever they occur.
        types: Refit these present types, given as names or as the first model's numbers from 0.
        also: Further pairs of a model and its scans, whose present types are refitted. Those with
            the same name and the same coefficients are fitted as one.
        terms: Give each refitted dihedral the multiplicities from 1 to this.
        prior: How far the amplitude of a cosine is expected to move; by default 1 kcal/mol.
        relax: If False, use the quantum geometries as they are.
        energies: For each scan, a file of columns with the energy of each of its geometries.
        dihedrals: For each scan the atoms of its driven dihedrals, counted from 0, as in
            `[[(0, 1, 2, 3)], None]`. None finds them from the geometries.
        keyword: Which of several scans or energies in a file to take, as for `read_frames`.
        energy_unit: The unit of the scan files, where they do not say it.
        plot: A picture file for the result's plot.
        lammps: The program. By default LAMMPS_EXECUTABLE, or else lmp on the path.
        variables: The values of a LAMMPS script's variables, or of GROMACS's macros.
        progress: Called as `progress(stage, done, total)`, in place of the progress bar.

    Raises:
        InputError: A scan does not suit its model, no bond of a system matches, or the engine is
            missing or fails. Nothing is written then.
    """
    terms = 0 if terms is None else whole_number(terms, "terms", least=1, most=_MOST_TERMS)
    prior = None if prior is None else positive_number(prior, "prior")
    pictures, read = _pictures(plot), _reader(lammps, variables)
    reading = {"keyword": keyword, "energy_unit": energy_unit, "relax": relax}
    with jax.enable_x64(), showing(progress) as show:
        targets = _targets([(script, scans), *also], read, energies, dihedrals, reading)
        models = list(dict.fromkeys(target.model for target in targets))
        systems = [read(path) for path in _listed(apply_to)]
        folder = Folder(as_path(out), [m.path for m in models + systems]) if out else None
        if folder:
            folder.require_writable(pictures)
        else:
            require_writable(pictures)
        shared = SharedTypes(targets, types, terms) if keep_types or also or types else None
        freedom = shared or OwnTypes(targets, terms)
        width = 1.0 if prior is None else prior / models[0].kcal
        start = _start(targets)._replace(x=np.zeros(freedom.size))
        best = best_trial(freedom, targets, start, width, show)
        applied = [
            Applied(system.force_field) if best is start else transferred(system, best.force_fields)
            for system in systems
        ]
        result = findings.result(targets, start, best, shared, applied)
    drawn = {path: render_figure(result.plot(), path) for path in pictures}
    if folder:
        written = [*best.force_fields.values(), *(system.force_field for system in applied)]
        paths = [folder.add(force_field) for force_field in written]
        inputs = [path for model in models + systems for path in sorted(model.force_field.inputs)]
        inputs += [path for target in targets for path in target.files]
        engines = [model.force_field.engine for model in models]
        reports = report.files(
            result, inputs, engines, shared=bool(shared), relax=relax, width=width
        )
        folder.write(reports, drawn)
        files = [*itertools.chain(*paths), *(folder.path / name for name in reports)]
        notes = (*result.notes, *findings.usage(written, paths, folder.path / REPORT))
        result = dataclasses.replace(result, files=tuple(dict.fromkeys(files)), notes=notes)
    else:
        write_files(drawn)
    for warning in result.warnings:
        warn(warning)
    return dataclasses.replace(result, files=(*result.files, *drawn))


def _listed(paths: Any) -> list[Any]:
    return list(paths) if isinstance(paths, tuple | list) else [paths]


def _pictures(plot: PathLike | None) -> list[Path]:
    if plot is not None:
        require_drawable(plot)
    return [] if plot is None else [as_path(plot)]


def _reader(lammps: Executable, variables: Mapping[str, object] | None) -> Callable[[Any], Model]:
    """Return a function that reads each model once."""
    models: dict[str, Model] = {}

    def read(path: PathLike) -> Model:
        if (key := os.path.realpath(as_path(path))) not in models:
            models[key] = Model(read_force_field(path, variables=variables, lammps=lammps))
        return models[key]

    return read


def _targets(
    groups: Sequence[Any],
    read: Callable[[PathLike], Model],
    energies: Paths | None,
    dihedrals: Dihedrals | None,
    reading: Mapping[str, Any],
) -> list[Target]:
    pairs = []
    for group in groups:
        is_pair = isinstance(group, tuple | list) and len(group) == 2
        path, scans = group if is_pair else (group, [])
        if not _listed(scans):
            raise InputError(f"{path!s:.200} comes without a scan; give a model and its scans.")
        pairs += [(path, scan) for scan in _listed(scans)]
    files = [None] * len(pairs) if energies is None else _listed(energies)
    named = [None] * len(pairs) if dihedrals is None else dihedrals
    for option, given in (("energies", files), ("dihedral", named)):
        if len(given) != len(pairs):
            raise InputError(
                f"{flag(option)} is given for {len(given)} scan(s), but there are {len(pairs)}; "
                "give one entry for each scan, in their order."
            )
    return [
        read_target(
            scan,
            f"scan {index + 1}" if isinstance(scan, FrameData) else str(scan),
            read(path),
            energies=files[index],
            named=named[index],
            **reading,
        )
        for index, (path, scan) in enumerate(pairs)
    ]


def _start(targets: Sequence[Target]) -> Trial:
    """Return the models as they are, given that each scan is on their scale."""
    profiles = [target.profile(target.model.force_field) for target in targets]
    for target, profile in zip(targets, profiles, strict=True):
        check_energy_scale(target, profile.energies)
    return Trial(np.zeros(0), {t.model: t.model.force_field for t in targets}, profiles)
