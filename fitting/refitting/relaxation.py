"""A scan's energies under the whole force field, from LAMMPS."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from jaxdih import InputError
from jaxdih.forcefields.lammps import Session
from jaxdih.formats.text.lines import NUMBER

from ..data.batches import measure
from .inputs import Molecule, Target

#: The name under which a trial's commands are included.
COMMANDS = "jaxdih.coeff"

_FRAMES_PER_PROCESS = 12  # fewer do not pay for starting one
_SET_UP = """\
group jaxdih_held id {held}
group jaxdih_free subtract all jaxdih_held
fix jaxdih_hold jaxdih_held setforce 0 0 0
min_style cg
min_modify dmax {step}
thermo_style custom step pe edihed
thermo_modify norm no
thermo 0
"""
# The tethers keep the rest of the molecule in the conformation of the quantum geometry.
_POINT = """\
set atom * image 0 0 0
fix jaxdih_tether jaxdih_free spring/self {stiffness}
fix_modify jaxdih_tether energy yes
{run}
print "$(pe-f_jaxdih_tether:%.17g) $(edihed:%.17g)" append jaxdih.energies screen no
unfix jaxdih_tether
write_dump all custom jaxdih.positions xu yu zu &
    modify sort id format float %.17g append yes header no
"""


class Profile(NamedTuple):
    """Where each point of a scan came to rest, with LAMMPS's pe and edihed there.

    `coordinates` are those of every dihedral, shape (points, dihedrals, 6).
    """

    positions: np.ndarray
    energies: np.ndarray
    dihedral_energies: np.ndarray
    coordinates: np.ndarray


def profiles(
    targets: Sequence[Target], files: Mapping[Molecule, dict[str, str]], *, relax: bool
) -> list[Profile]:
    """Evaluate all scans side by side. A molecule with `files` includes their `COMMANDS` first."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with ThreadPoolExecutor(cores) as pool:
        try:
            jobs = [
                [
                    pool.submit(_evaluate, target, part, files.get(target.molecule), relax)
                    for part in np.array_split(
                        target.positions,
                        np.clip(len(target.positions) // _FRAMES_PER_PROCESS, 1, cores),
                    )
                ]
                for target in targets
            ]
            results = [[job.result() for job in parts] for parts in jobs]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for target in targets:
                target.molecule.lammps.stop()
    found = []
    for target, parts in zip(targets, results, strict=True):
        positions, energies = map(np.concatenate, zip(*parts, strict=True))
        coordinates = measure(positions, np.asarray(target.molecule.system.topology.quads))
        found.append(Profile(positions, energies[:, 0], energies[:, 1], coordinates))
    return found


def _evaluate(
    target: Target, positions: np.ndarray, files: dict[str, str] | None, relax: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the relaxed positions, and pe and edihed in two columns."""
    molecule, ids = target.molecule, target.molecule.system.atom_ids
    force = molecule.kcal / molecule.angstrom
    point = _POINT.format(
        stiffness=force / molecule.angstrom,
        run=f"minimize 0 {1e-3 * force} 20000 100000" if relax else "run 0 post no",
    )
    held = " ".join(map(str, ids[np.unique(target.driven)]))
    with molecule.lammps.start(force_field_only=True) as session:
        if files:
            session.run(f"include {COMMANDS}", files)
        centre = _make_room(session, target)
        commands = [_SET_UP.format(held=held, step=0.1 * molecule.angstrom)]
        for frame in positions - positions.mean(axis=1, keepdims=True) + centre:
            for atom, (x, y, z) in zip(ids, frame.tolist(), strict=True):
                commands.append(f"set atom {atom} x {x} y {y} z {z}\n")
            commands.append(point)
        session.run("".join(commands))
        energies = np.loadtxt(session.folder / "jaxdih.energies", ndmin=2)
        relaxed = np.loadtxt(session.folder / "jaxdih.positions").reshape(positions.shape)
    if not np.isfinite(energies).all():
        raise InputError(
            f"LAMMPS finds no finite energy for a point of {target.name}; remove points whose "
            f"atoms overlap, and check the coefficients of {molecule.script}."
        )
    return relaxed, energies


def _make_room(session: Session, target: Target) -> np.ndarray:
    """Widen the box until the molecule fits and feels no image within the cutoff.

    Returns:
        The centre of the box.
    """
    angstrom, centred = (
        target.molecule.angstrom,
        target.positions - target.positions.mean(1)[:, None],
    )
    cutoffs = [
        float(word)
        for words in target.molecule.lammps.commands
        for word in words
        if words[0] == "pair_style" and NUMBER.fullmatch(word)
    ]
    cutoff = np.clip(max(cutoffs, default=0), 8 * angstrom, 30 * angstrom)
    needed = 2 * np.linalg.norm(centred, axis=-1).max() + cutoff + angstrom
    for axis in "xyz":
        if (margin := (needed - session.number(f"l{axis}")) / 2) > 0:
            session.run(f"change_box all {axis} delta {-margin} {margin} units box")
    formulas = ("xlo+(lx+xy+xz)/2", "ylo+(ly+yz)/2", "zlo+lz/2")
    return np.array([session.number(formula) for formula in formulas])
