"""What a refit achieved, what is doubtful about it, and what would improve it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxdih.forcefields.protocol import ForceField, Relaxed
from jaxdih.formats.lammps.writer import Commands
from jaxdih.formats.text.lines import listing
from jaxdih.molecules.driven import quad_name
from jaxdih.molecules.graph import same_atoms

from .coverage import gaps
from .model import Model
from .result import RefitResult, RefittedScan, RefittedType
from .rounds import GOOD_ENOUGH, Trial
from .shared_types import SharedTypes
from .targets import Target, degrees
from .transfer import Applied


def scans(targets: Sequence[Target], start: Trial, best: Trial | None) -> tuple[RefittedScan, ...]:
    """Return each scan with its profiles. Without `best`, there are no new ones."""
    afters = best.profiles if best else [None] * len(targets)
    given_up = best.given_up if best and best.given_up else [None] * len(targets)
    return tuple(map(_scan, targets, start.profiles, afters, given_up))


def _scan(
    target: Target, before: Relaxed, after: Relaxed | None, given_up: Relaxed | None
) -> RefittedScan:
    kcal = target.model.kcal
    notes = [*target.notes, *_notes(target, after or before, is_refit=after is not None)]
    if given_up:
        notes += [
            f"The fit stopped short, for a closer one lets the rotor {rotor} slide at {count} "
            "point(s). Scan again with that rotor in its lowest well, or use --no-relax."
            for rotor, count in _slides(target, given_up)
        ]
    return RefittedScan(
        name=target.name,
        script=target.model.path,
        dihedrals=target.driven,
        angles=target.angles,
        quantum=target.energies * kcal,
        old=target.aligned(before.energies) * kcal,
        new=target.aligned(after.energies) * kcal if after else None,
        weights=target.weights,
        error_before=target.error(before.energies) * kcal,
        error_after=target.error(after.energies) * kcal if after else None,
        energy_unit=target.model.energy_unit,
        method=target.method,
        left_out=tuple(target.left_out),
        notes=tuple(notes),
    )


def _notes(target: Target, profile: Relaxed, *, is_refit: bool) -> Iterator[str]:
    for point, reason in target.left_out.items():
        yield f"Left out: point {point + 1} {reason}."
    for index, quad in enumerate(target.driven):
        if ranges := [" to ".join(degrees([end]) for end in gap) for gap in gaps(target, index)]:
            kept = " The old curve is kept there, as far as symmetry allows." * is_refit
            yield f"Not scanned: {quad_name(quad)} from {listing(ranges)} degrees.{kept}"
    for rotor, count in _slides(target, profile):
        yield (
            f"The rotor {rotor} slid by more than 30 degrees at {count} point(s) as "
            "the model relaxed. Its error is part of this profile, so scan that bond too."
        )


def _slides(target: Target, profile: Relaxed) -> Iterator[tuple[str, int]]:
    """Yield each rotor that has left the scan's conformation, and at how many points."""
    flips = target.model.flips(target.positions, profile.positions, target.driven)
    for bond, slid in sorted(flips.items()):
        if count := int(np.count_nonzero(slid & (target.weights > 0))):
            yield quad_name(bond), count


def left_out(targets: Sequence[Target]) -> Iterator[str]:
    """Yield a warning for each scan of which not every point counts."""
    for target in targets:
        if points := [point + 1 for point in target.left_out]:
            first = next(iter(target.left_out.values()))
            yield f"{target.name}: point(s) {listing(points)} are left out; {points[0]} {first}."


def result(
    targets: Sequence[Target],
    start: Trial,
    best: Trial,
    shared: SharedTypes | None,
    applied: Sequence[Applied],
) -> RefitResult:
    """Return the result of a refit, as yet without files."""
    models = [] if best is start else list(best.force_fields)
    types = [type for m in models for type in _types(m, best.force_fields[m], targets)]
    warnings = [*left_out(targets), *(shared.warnings if shared else ())]
    for model in models if shared else ():
        scanned = {model.class_of(b) for t in targets if t.model is model for b in t.bonds}
        own = (type for type in types if type.script == model.path)
        if spread := [t.type + 1 for t in own if {*map(model.class_of, t.other_bonds)} - scanned]:
            warnings.append(
                f"{model.path}: the freed type(s) {listing(spread)} also occur on other bonds; "
                "scan those too, or give the driven bond types of its own."
            )
    for system, _, bonds in applied:
        if bonds:
            first = "-".join(map(str, system.system.atom_ids[list(bonds[0])]))
            warnings.append(
                f"{system.path}: {len(bonds):,} bond(s), such as {first}, have the scanned atoms "
                "round them but other torsions, so they stay as they are."
            )
    notes = [f"{system.path}: {count:,} bond(s) changed." for system, count, _ in applied]
    pairs = list(zip(targets, best.profiles, strict=True))
    if best is start:
        notes.append("Nothing better than the force field as it is was found, so it is unchanged.")
    if shared and any(t.error(p.energies) > GOOD_ENOUGH for t, p in pairs):
        notes.append(
            "The shared types leave a part of the error. More multiplicities (--terms), or types "
            "of the bond's own (the default for one model), may remove it."
        )
    systems = [force_field.system for force_field in best.force_fields.values()]
    return RefitResult(
        scans=scans(targets, start, best),
        improved=best is not start,
        types=tuple(types),
        potentials=tuple(system.potential for system in systems),
        topologies=tuple(system.topology for system in systems),
        applied=tuple((system.path, count) for system, count, _ in applied),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _types(model: Model, refit: ForceField, targets: Sequence[Target]) -> Iterator[RefittedType]:
    """Yield the types that are new or have changed."""
    old, new = model.system, refit.system
    before, after = (Commands.of(system.potential, "table") for system in (old, new))
    old_curves, curves = model.curves(old.potential), model.curves(new.potential)
    driven = {bond for target in targets if target.model is model for bond in target.bonds}
    old_quads, quads = np.asarray(old.topology.quads), np.asarray(new.topology.quads)
    for type in np.unique(new.topology.types).tolist():
        rows = np.flatnonzero(new.topology.types == type)
        own = [type]
        if type >= old.potential.n_types:  # of the old types on its atoms, the most like it
            _, below = same_atoms(quads[rows[:1]], old_quads)
            own = old.topology.types[below].tolist()
        changes = {other: abs(curves[type] - old_curves[other]).max() for other in own}
        parent = min(changes, key=changes.__getitem__, default=None)
        if parent == type and changes[type] < 1e-9:
            continue
        bonds = map(tuple, np.unique(np.sort(quads[rows, 1:3]), axis=0).tolist())
        yield RefittedType(
            script=model.path,
            type=type,
            name=new.type_names[type],
            old="none" if parent is None else _coefficients(before, parent),
            new=_coefficients(after, type),
            change=float(min(changes.values(), default=abs(curves[type]).max())) * model.kcal,
            other_bonds=tuple(bond for bond in bonds if bond not in driven),
        )


def _coefficients(commands: Commands, type: int) -> str:
    return re.sub(r"table TYPE_\d+$", "(a table)", commands.lines.get(type, ["none"])[0])


def usage(
    force_fields: Sequence[ForceField], paths: Sequence[list[Path]], report: Path
) -> list[str]:
    """Return what to do with the files of each force field."""
    notes = []
    for force_field, (main, *others) in zip(force_fields, paths, strict=True):
        beside = [path.relative_to(main.parent) for path in others if path.name != ".keep"]
        files = f", with {listing(beside)}" if beside else ""
        notes.append(f"Use {main} in place of {force_field.path}{files}.")
    return [*notes, f"The full report is {report}."]
