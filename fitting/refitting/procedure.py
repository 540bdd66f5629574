"""The refit from end to end."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxdih import FrameData, InputError
from jaxdih.errors import warn
from jaxdih.forcefields.lammps.process import Executable
from jaxdih.formats.text.files import PathLike, as_path, guarding_inputs, write_files
from jaxdih.formats.text.lines import flag
from jaxdih.plotting.figures import render_figure, require_drawable

from ..data.sets import positive_number, whole_number
from ..progress import Progress, showing
from . import verdict
from .freeing import freed_types
from .inputs import Molecule, Target
from .mismatches import check_energy_unit
from .model import Model
from .outputs import molecule_files, output_folder
from .relaxation import Profile, profiles
from .result import RefitResult
from .rounds import best_trial

Scans: TypeAlias = PathLike | FrameData | Sequence[PathLike | FrameData]

_MOST_TERMS = 12


@guarding_inputs()
def refit(
    script: PathLike,
    scans: Scans,
    *,
    also: Sequence[tuple[PathLike, Scans]] = (),
    out: PathLike | None = None,
    types: Sequence[int | str] | None = None,
    terms: int | None = None,
    prior: float | None = None,
    relax: bool = True,
    dihedrals: Sequence[Sequence[Sequence[int]] | None] | None = None,
    energy_unit: str | None = None,
    plot: PathLike | None = None,
    lammps: Executable = None,
    variables: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> RefitResult:
    """Refit the torsions of a LAMMPS force field so that its total energy follows quantum scans.

    LAMMPS relaxes each point with the driven atoms held, the amplitudes are fitted on those
    geometries, and the two steps alternate. Energies are in the script's unit.

    Args:
        script: The LAMMPS script of one molecule.
        scans: A scan of that molecule or a list of them: files for `read_frames`, or its results.
        also: Further pairs of a script and its scans. Types with the same label or comment and the
            same coefficients are fitted as one.
        out: A folder for each script's new commands and data file. By default nothing is written.
        types: The types to free, as names or as the first script's numbers from 0. By default
            they are those about the driven bonds.
        terms: Give each freed dihedral the multiplicities from 1 to this.
        prior: How far the amplitude of a cosine is expected to move; by default 1 kcal/mol.
        relax: If False, use the quantum geometries as they are.
        dihedrals: For each scan the atoms of its driven dihedrals, counted from 0, as in
            `[[(0, 1, 2, 3)], None]`. None finds them from the geometries.
        energy_unit: The unit of the scan files, where they do not say it.
        plot: A picture file for the result's plot.
        lammps: The program. By default LAMMPS_EXECUTABLE, or else lmp on the path.
        variables: Values for the scripts' variables, as with LAMMPS's `-var`.
        progress: Called as `progress(stage, done, total)`, in place of the progress bar.

    Raises:
        InputError: A scan does not suit its script, or LAMMPS is missing or fails. Nothing is
            written then.
    """
    terms = 0 if terms is None else whole_number(terms, "terms", least=1, most=_MOST_TERMS)
    prior = None if prior is None else positive_number(prior, "prior")
    folder, pictures = as_path(out) if out else None, [] if plot is None else [as_path(plot)]
    for picture in pictures:
        require_drawable(picture)
    with jax.enable_x64():
        targets = list(
            _targets([(script, scans), *also], dihedrals, energy_unit, lammps, variables)
        )
        molecules = list(dict.fromkeys(target.molecule for target in targets))
        width = 1.0 if prior is None else prior / molecules[0].kcal
        model = Model(targets, freed_types(targets, types), terms, width)
        with output_folder(folder, molecules, pictures):
            before = profiles(targets, {}, relax=relax)
            _check(model, targets, before, is_named=energy_unit is not None)
            with showing(progress) as show:
                best = best_trial(model, targets, before, relax, show)
            result = verdict.result(model, targets, before, best)

            files: dict[Path, str | bytes] = {}
            notes = list(result.notes)
            for molecule, potential in zip(molecules, result.potentials, strict=True):
                if folder:
                    scan = next(
                        i for i, target in enumerate(targets) if target.molecule is molecule
                    )
                    own_files, own_notes = molecule_files(
                        targets[scan], best.profiles[scan], potential, model.types[molecule], folder
                    )
                    files, notes = files | own_files, notes + own_notes
            files |= {picture: render_figure(result.plot(), picture) for picture in pictures}
            write_files(files)
    for warning in result.warnings:
        warn(warning)
    return dataclasses.replace(result, files=tuple(files), notes=tuple(notes))


def _targets(
    groups: Sequence[Any],
    dihedrals: Sequence[Sequence[Sequence[int]] | None] | None,
    energy_unit: str | None,
    executable: Executable,
    variables: Mapping[str, object] | None,
) -> Iterator[Target]:
    pairs = []
    for group in groups:
        is_pair = isinstance(group, tuple | list) and len(group) == 2
        script, scans = group if is_pair else (group, [])
        if not (listed := list(scans) if isinstance(scans, tuple | list) else [scans]):
            raise InputError(f"{script!s:.200} comes without a scan; give a script and its scans.")
        pairs += [(as_path(script), scan) for scan in listed]
    if dihedrals is not None and len(dihedrals) != len(pairs):
        raise InputError(
            f"{flag('dihedral')} names the atoms for {len(dihedrals)} scan(s), but there are "
            f"{len(pairs)}; give one entry for each scan, in their order."
        )
    molecules: dict[str, Molecule] = {}
    for index, (path, scan) in enumerate(pairs):
        if (key := os.path.realpath(path)) not in molecules:
            molecules[key] = Molecule.read(path, executable, variables)
        name = f"scan {index + 1}" if isinstance(scan, FrameData) else str(scan)
        named = None if dihedrals is None else dihedrals[index]
        yield Target.read(scan, name, molecules[key], named, energy_unit)


def _check(model: Model, targets: Sequence[Target], before: list[Profile], is_named: bool) -> None:
    """Check that jaxdih's dihedral term is LAMMPS's, and that each scan is on the same scale."""
    torsions = model.torsions(targets, before, np.zeros(model.size))
    for target, profile, ours in zip(targets, before, torsions, strict=True):
        theirs, kcal = profile.dihedral_energies, target.molecule.kcal
        if not np.allclose(ours, theirs, rtol=1e-4, atol=1e-3 * kcal):
            raise InputError(
                f"{target.molecule.script}: LAMMPS's dihedral energy differs from jaxdih's by "
                f"{abs(ours - theirs).max():.3g}; 'jaxdih check' on it lists the known causes."
            )
        quantum, classical = target.energies / kcal, profile.energies / kcal
        check_energy_unit(quantum, classical, target.name, is_named=is_named)
