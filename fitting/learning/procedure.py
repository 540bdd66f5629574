"""Learning dihedrals from a trajectory, from end to end."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxdih import InputError, Potential, System, Topology
from jaxdih.core.coordinates import Needs
from jaxdih.core.units import LAMMPS_ENERGY_UNITS
from jaxdih.errors import warn
from jaxdih.formats.frames.frame_data import FrameData
from jaxdih.formats.text.files import PathLike, guarding_inputs
from jaxdih.formats.text.lines import listing
from jaxdih.pytree import Numbers
from jaxdih.styles.hybrid import only_types, parts_of

from ..data.sets import Frames, whole_number
from ..options import Options
from ..procedure import fit_quietly
from ..progress import Progress, showing
from ..recipes.freedom import require_form, trainable
from ..sampling.inversion import invert
from ..sampling.shapes import Family
from .model import Model, Simulate
from .result import LearnResult, Round
from .rounds import STRAIGHT_SHARE, Comparison, Rounds, run_lengths
from .trajectory import Trajectory, target_of

_ROUNDS = {"invert": 0, "forces": 4, "entropy": 15, "check": 4}


@guarding_inputs()
def learn(
    model: PathLike | System | Topology,
    target: PathLike | FrameData | Numbers | Sequence[PathLike | FrameData | Numbers],
    style: str = "table",
    *,
    method: str = "entropy",
    check: bool = False,
    start: Potential | None = None,
    temperature: float | None = None,
    kT: float | None = None,
    types: Iterable[int] | None = None,
    terms: int | None = None,
    cutoff: tuple[float, float] | None = None,
    regular: bool = True,
    data: PathLike | System | Topology | None = None,
    box: Numbers | None = None,
    simulate: Simulate | None = None,
    rounds: int | None = None,
    steps: int | None = None,
    lammps: PathLike | bool | None = None,
    variables: Mapping[str, object] | None = None,
    progress: Progress | None = None,
    on_round: Callable[[LearnResult], object] | None = None,
) -> LearnResult:
    """Find the dihedral potential with which a model gives the target's distributions of angles.

    Args:
        model: A LAMMPS script, whose dihedral style may be `zero`. Where LAMMPS is not needed, a
            data file, a system or a topology will do.
        target: A trajectory: a file, what `read_frames` returned, or (frames, atoms, 3) positions;
            or a list of trajectories of one system.
        style: Any that `fit` finds without a start. Where bond angles go straight, "table" becomes
            "table/cut".
        method: "entropy" simulates, reweights and repeats. "forces" matches the target's forces,
            less the rest of the script's. "invert" is Boltzmann inversion, which ignores that rest.
        check: Learn nothing, but compare the model as it is with the target.
        start: The potential of an earlier run, for "entropy" to go on from. It is used if its
            learned types have the `style`, and the `terms` and `cutoff` that are given.
        temperature: In the model's LAMMPS units; by default that of the script's thermostat,
            where LAMMPS runs. It also says which of the script's runs is the model.
        kT: In its place, Boltzmann's constant times the temperature, in the model's energy unit.
        types: Those to learn, counted from 0; by default all. The others keep their potential.
        terms: As for `fit`.
        cutoff: angle1 and angle2 of `table/cut` in radians; by default 150 and 180 degrees.
        regular: Whether the forces must stay bounded at the straight bond angles that occur.
        data: The target's own data file, system or topology, if it has other molecules.
        box: As for `jaxdih.energy`, for frames without one; by default the system's.
        simulate: Runs the model in place of LAMMPS: `simulate(potential, steps)` returns frames
            from equilibrium, in any form that `target` takes. Their number may grow with `steps`.
            Where barriers are high, the potential has lower ones, and may then be a table.
        rounds: The most simulations: by default 15. They only check the result of another method;
            by default "forces" is checked, in up to 4, and "invert" is not.
        steps: The length of every simulation. By default they grow as the noise requires.
        lammps: The program; by default LAMMPS_EXECUTABLE, or else lmp on the path.
        variables: Values for the script's variables, as with LAMMPS's `-var`.
        progress: As for `fit`.
        on_round: Called with the result so far, before the first simulation and after each.

    Returns:
        The best potential, with the rounds. An interrupt or a failed simulation ends the rounds
        with a warning, but an error in the first call of `simulate` is raised.
    """
    if method not in ("invert", "forces", "entropy"):
        raise InputError(f"method is {method!r:.60}; choose invert, forces or entropy.")
    method = "check" if check else method
    if rounds is None:
        rounds = max(_ROUNDS[method], int(steps is not None))
    rounds = whole_number(rounds, "rounds", least=int(method in ("entropy", "check")))
    steps = None if steps is None else whole_number(steps, "steps", least=10)
    Options(style, terms=terms, cutoff=cutoff)  # refuses bad ones before the long work
    if method == "forces" or (rounds and simulate is None):
        lammps = lammps or True
    if simulate is not None:  # the user's simulation keeps the user's precision
        simulate = jax.enable_x64(jax.enable_x64.value)(simulate)

    with jax.enable_x64(), showing(progress) as progress:
        running = Model(model, lammps, variables, types, box, temperature, kT)
        if (kT := running.kT) is None and method != "forces":
            raise InputError("The temperature is needed; give it with temperature (--temperature).")
        wanted = target_of(target, running.system, data, running.types, box)
        notes = list(wanted.frames.notes)
        progress("starting", 0, 1)
        if check:
            potential = running.system.potential
            style = potential.style
            comparison = Comparison(wanted, joint=style == "spherical")
        else:
            running.require_replaceable()
            style = _safe_style(style, wanted, notes) if regular else style
            options = Options(style, terms=terms, cutoff=cutoff, progress=progress)
            options.regular = regular and "regular" in options.recipe.options
            family = Family(options)
            comparison = Comparison(wanted, family.joint)
            earlier = _learned_part(start, running, options, notes) if method == "entropy" else None
            if method == "forces":
                learned = _match_forces(running, wanted, data, options)
            else:
                learned = earlier or _inverted(comparison, family, kT, notes, method)
            potential = running.whole(learned)
        result = LearnResult(
            potential=potential,
            style=style,
            method=method,
            types=tuple(running.types.tolist()),
            kT=kT,
            densities=wanted.samples.densities(),
            shares=comparison.shares,
            bond_angles=None
            if potential.needs is Needs.PHI
            else wanted.samples.usual_bond_angles(),
            energy_unit=LAMMPS_ENERGY_UNITS.get(running.system.units or ""),
        )
        notes.append(comparison.note())
        if rounds and kT is not None:
            lengths = (steps, steps) if steps else run_lengths(running.atoms, simulate is None)
            sample = functools.partial(running.sample, simulate=simulate, progress=progress)
            runs = Rounds(comparison, running.whole, sample, kT, lengths, not regular)
            if method == "entropy":
                history = runs.learn(learned, family, is_refined=earlier is not None)
            else:
                history = runs.check(potential)
            with running.dynamics or contextlib.nullcontext():
                result = _follow(result, itertools.islice(history, rounds), on_round)
            if isinstance(result.stopped, Exception) and not result.rounds and simulate:
                raise result.stopped

    for warning in (warnings := result.doubts()):
        warn(warning)
    notes += running.dynamics.notes if running.dynamics else []
    return dataclasses.replace(result, notes=tuple(notes), warnings=tuple(warnings))


def _safe_style(style: str, target: Trajectory, notes: list[str]) -> str:
    """Return a style whose forces stay bounded at the target's bond angles."""
    shares = target.samples.nearly_straight()
    if shares.max() <= STRAIGHT_SHARE or Options(style).recipe.options:
        return style
    cause = (
        f"In type(s) {listing(target.types[shares > STRAIGHT_SHARE] + 1)}, up to "
        f"{100 * shares.max():.2g}% of the target's dihedrals have a bond angle beyond 165 degrees"
    )
    if style != "table":
        raise InputError(
            f"{cause}, where the forces of {style} grow without bound and wreck a simulation; use "
            "the style table/cut or spherical, or accept that with regular=False (--no-regular)."
        )
    notes.append(f"{cause}, so the style is table/cut, which fades out there.")
    return "table/cut"


def _learned_part(
    start: Potential | None, model: Model, options: Options, notes: list[str]
) -> Potential | None:
    """Return the learned types of an earlier potential, if they are of the kind that is wanted."""
    if start is None:
        return None
    start = trainable(start)
    for part, own in parts_of(start) if start.n_types == model.system.potential.n_types else ():
        if part.style == options.style and np.isin(model.types, own).all():
            part = only_types(part, np.searchsorted(own, model.types))
            with contextlib.suppress(InputError):
                require_form(part, np.arange(part.n_types), options.form)
                if _has_shape(part, options):
                    notes.append("Went on from the earlier potential.")
                    return part
    notes.append("Started afresh, because the earlier potential has other types or another form.")
    return None


def _has_shape(part: Any, options: Options) -> bool:
    """Tell whether a potential has the terms and the cutoff that the options ask for, if any."""
    table = getattr(part, "table", part)
    terms = table.energies.shape[1] if hasattr(table, "energies") else getattr(part, "terms", 0)
    has_terms = options.terms is None or np.all(terms == options.terms)
    return bool(has_terms) and (
        options.cutoff is None or np.allclose(np.c_[part.angle1, part.angle2], options.cutoff)
    )


def _inverted(
    comparison: Comparison, family: Family, kT: Any, notes: list[str], method: str
) -> Potential:
    locked = comparison.target.samples.locked()
    if method == "invert" and locked.max() > 1.1:
        notes.append(
            f"Up to {locked.max():.1f} dihedrals turn together about one bond, so each gets only "
            "its share of the free energy."
        )
    return invert(comparison.target.samples, family, kT / locked, comparison.independent)


def _match_forces(model: Model, target: Trajectory, data: object, options: Options) -> Potential:
    forces = target.forces(model.system.units)
    frames = Frames(
        target.frames.positions,
        target.samples.topology,
        forces=forces,
        baseline_forces=model.other_forces(target, data),
        box=target.frames.box,
    )
    # The fit's own warnings are of residuals and gaps, both of which are normal here.
    return fit_quietly(frames, options).potential


def _follow(
    result: LearnResult, history: Iterator[Round], on_round: Callable[[LearnResult], object] | None
) -> LearnResult:
    """Add each round to the result, and keep what there is if they are cut short."""
    on_round = on_round or (lambda result: None)
    on_round(result)
    try:
        for now in history:
            result = result.with_rounds((*result.rounds, now))
            on_round(result)
    except (KeyboardInterrupt, Exception) as stop:
        return dataclasses.replace(result, stopped=stop)
    return result
