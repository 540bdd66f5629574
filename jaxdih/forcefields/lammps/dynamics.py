"""Sampling a script's equilibrium in LAMMPS, with one dihedral potential after another."""

import contextlib
import functools
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...core import limits
from ...core.units import BOLTZMANN
from ...errors import InputError, InputWarning
from ...formats.frames.frame_data import FrameData
from ...formats.frames.trajectories import periodic_axes
from ...formats.lammps.reader import System, checked_variables
from ...formats.lammps.writer import lammps_files
from ...formats.text.files import PathLike, as_path, read_text
from ...formats.text.lines import NUMBER, Line, listing
from ...styles.potential import Potential
from .fixes import INTEGRATORS, OVERWRITERS, Thermostat, thermostat_in
from .process import Executable, LammpsError, Session, find_executable
from .replay import Replay
from .runner import Lammps
from .scratch import ScratchFiles, Step
from .single_points import dump_lines

_PIECES = 10  # of a simulation, after each of which progress is shown
_WARMING = 2  # more pieces before those, in which it adapts to a new potential
_FEW_ATOMS = 1000  # below this, a thermostat on the total kinetic energy may not be ergodic
_DAMPING_STEPS = 200
_MOST_STAGES = 200
_DUMP = "dump jaxdih all custom {} jaxdih.dump x y z\ndump_modify jaxdih sort id"
_FORCE_FIELD = re.compile(r"(pair|bond|angle|dihedral|improper|kspace)_(style|coeff)|special_bonds")
_CHANGING = re.compile(r"\b(ramp|step|time|elapsed|elaplong|[cs]wiggle|vdisplace|[cf]_\w+)\b")
_RUN = re.compile(r"^\s*run\s", re.MULTILINE)


class Stage(NamedTuple):
    """One `run` of a script.

    Attributes:
        temperatures: Those of its thermostats; NaN for one that keeps changing.
        force_field: Equal for stages between which the force field has not changed.
        fixes: The commands of those that are in force, but for thermostats and `nve`.
        units: LAMMPS's unit style.
    """

    temperatures: list[float]
    force_field: int
    fixes: set[tuple[str, ...]]
    units: str


class Dynamics:
    """The stage of a script that holds a temperature, made fit to sample its equilibrium.

    Within its `with` block, one LAMMPS process goes on from where it stopped with each `sample`.

    Args:
        script: The input script.
        executable: As for `Lammps`.
        variables: As for `Lammps`.
        temperature: By default the one that all the script's thermostats hold.
        kT: In its place, Boltzmann's constant times the temperature.

    Attributes:
        lammps: The set-up of that stage.
        temperature: None if neither the caller nor the script gives one.
        notes: What was chosen, and what was added to the script.
    """

    def __init__(
        self,
        script: PathLike,
        executable: Executable = None,
        variables: Mapping[str, object] | None = None,
        temperature: float | None = None,
        kT: float | None = None,
    ) -> None:
        stages, are_all = _stages_of(as_path(script), executable, variables)
        if kT is not None and stages:
            temperature = kT / BOLTZMANN[stages[0].units]
        runs, self.temperature = _chosen_stage(stages, are_all, temperature)
        self._set_up = functools.partial(
            Lammps, script, executable, variables=variables, like_lammps=True, runs=runs
        )
        self.lammps = self._set_up()
        if kT is not None and not stages:
            self.temperature = kT / BOLTZMANN[self.lammps.reading.system.units or "lj"]
        self.notes = [f"The model is that of the script's run {runs + 1}."] if runs else []
        self._stack = contextlib.ExitStack()
        self._session: Session | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def with_data(self, data: PathLike) -> Lammps:
        """Return the same set-up on another data file."""
        return self._set_up(data=data)

    def sample(
        self,
        potential: Potential,
        steps: int,
        every: int,
        show: Callable[[str, int, int], object] = lambda *_: None,
    ) -> FrameData:
        """Run so many steps with this dihedral potential, and return one frame in `every`."""
        is_first = self._session is None
        session = self._session = self._session or self._start()
        files = lammps_files(potential, session.folder / "jaxdih.learned")
        texts = {path.name: text for path, text in files.items()}
        session.run("dihedral_style none\ninclude jaxdih.learned", texts)
        if is_first and self.lammps.end[:1] == ["minimize"]:
            session.send(self.lammps.end)
        for done in range(_WARMING + _PIECES):
            show(f"simulating {steps:,} steps", done, _WARMING + _PIECES)
            if done == _WARMING:
                session.run(_DUMP.format(every))
            session.run(f"run {max(steps // _PIECES, 1)} post no")
        session.run("undump jaxdih")
        return _dumped(session.folder / "jaxdih.dump", self.lammps.reading.system)

    def _start(self) -> Session:
        """Start LAMMPS with steady thermostats, and with what the script lacks to move."""
        lammps, held = self.lammps, repr(self.temperature)
        steps, thermostats = lammps.steps, _thermostats(lammps.steps, lammps.fixes)
        for index, thermostat in thermostats.items():
            start, end = (thermostat.words[place] for place in thermostat.places)
            if start.startswith("v_") or float(start) != float(end):
                end = held if start.startswith("v_") else end
                words = [
                    end if i in thermostat.places else w for i, w in enumerate(thermostat.words)
                ]
                steps[index] = steps[index]._replace(words=words)
                what = "variable" if start.startswith("v_") else "ramp"
                self.notes.append(f"The thermostat's {what} is replaced by {float(end):g}.")

        added = [] if lammps.fixes_like(INTEGRATORS) else ["fix jaxdih_nve all nve"]
        is_small = len(lammps.reading.system.positions) < _FEW_ATOMS
        is_ergodic = any(one.is_random or not is_small for one in thermostats.values())
        heat = f"fix jaxdih_heat all langevin {held} {held} $({_DAMPING_STEPS}*dt) 1"
        added += [] if is_ergodic else [heat]
        overwriters = [_definition(steps, ["fix", name]) for name in lammps.fixes_like(OVERWRITERS)]
        place = min(overwriters, default=len(steps))
        files: dict[str, Path | str | None] = {"jaxdih.added": "\n".join(added) + "\n"}
        steps.insert(place, Step(["include", "jaxdih.added"], Line("jaxdih", 0, ""), files))

        session = self._stack.enter_context(lammps.start())
        if not is_ergodic:
            # The time step may have been set since. A fix that is defined again keeps its place.
            session.run(heat)
            for name in lammps.fixes_like(re.compile("temp/csld")):  # too cold by one atom's share
                session.send(["unfix", name])
            why = "samples so few atoms badly" if thermostats else "is missing"
            self.notes.append(
                f"The script's thermostat {why}, so Langevin's is added, with a damping time of "
                f"{_DAMPING_STEPS} steps of {session.number('dt'):g}."
            )
        return session


def _dumped(path: Path, system: System) -> FrameData:
    """Read `_DUMP`. For a small molecule this is far faster than `read_frames`, which checks."""
    atoms = len(system.positions)
    positions = dump_lines(path, atoms, slice(9, None))
    if not np.isfinite(positions).all():
        raise LammpsError("The simulation has blown up: some positions are not numbers.")
    bounds = dump_lines(path, atoms, slice(5, 8))
    boxes = (bounds[..., 1] - bounds[..., 0])[..., None] * np.eye(3)
    if bounds.shape[2] == 3:  # the bounds enclose a tilted box
        boxes[:, *np.triu_indices(3, 1)] = bounds[..., 2]
        xy, xz, yz = bounds[..., 2].T
        boxes[:, 0, 0] -= abs(xy) + abs(xz)
        boxes[:, 1, 1] -= abs(yz)
    return FrameData(positions, box=boxes * periodic_axes(system.box))


class _Survey(Replay):
    """Follows a script to its end, and notes each stage."""

    def __init__(
        self, session: Session, files: ScratchFiles, variables: Mapping[str, object]
    ) -> None:
        super().__init__(session, files, variables, None, _MOST_STAGES)
        self.stages: list[Stage] = []
        self.run_lines: set[str] = set()

    def note_stage(self) -> None:
        """Add the stage that a `run` would begin here."""
        thermostats = _thermostats(self.steps, self.fixes).values()
        changes = sum(bool(_FORCE_FIELD.fullmatch(step.words[0])) for step in self.steps)
        temperatures = [self._value(one.temperature) for one in thermostats]
        others = [fix for fix in self.fixes.values() if fix[3] != "nve" and not thermostat_in(fix)]
        fixes = {tuple(words[2:]) for words in others}
        self.stages.append(Stage(temperatures, changes, fixes, self.files.units or "lj"))

    def _pass_run(self, words: list[str], line: Line) -> None:
        self.note_stage()
        self.run_lines.add(line.place)
        super()._pass_run(words, line)

    def _value(self, word: str) -> float:
        if NUMBER.fullmatch(word):
            return float(word)
        return self._session.number(word) if self._is_steady(word, set()) else math.nan

    def _is_steady(self, formula: str, seen: set[str]) -> bool:
        """Tell whether a formula is one number all through a run."""
        for name in set(re.findall(r"\bv_(\w+)", formula)) - seen:
            words = self.steps[_definition(self.steps, ["variable", name])].words[2:]
            if words[:1] == ["atom"] or not self._is_steady(" ".join(words), seen | {name}):
                return False
        return not _CHANGING.search(formula)


def _stages_of(
    path: Path, executable: Executable, variables: Mapping[str, object] | None
) -> tuple[list[Stage], bool]:
    """Return the stages as far as the script can be followed, and whether there are no more."""
    with (
        Session(find_executable(executable)) as session,
        warnings.catch_warnings(action="ignore", category=InputWarning),
    ):
        files = ScratchFiles(path.parent, session.folder, like_lammps=True)
        survey = _Survey(session, files, checked_variables(variables))
        text = read_text(path, limit=limits.DATA_FILE_BYTES)
        try:
            survey.run(text, str(path))
        except InputError:  # one before the first stage is raised again by `Lammps`
            return survey.stages, not survey.stages or len(_RUN.findall(text)) <= len(
                survey.run_lines
            )
        if not survey.stages:
            survey.note_stage()
        return survey.stages, len(survey.stages) < _MOST_STAGES


def _chosen_stage(
    stages: list[Stage], are_all: bool, temperature: float | None
) -> tuple[int | None, float | None]:
    """Return how many runs come before the model's, and its temperature.

    Of the stages at that temperature, it is the first with the final force field, and without a
    fix that is later removed, such as a restraint or `nve/limit`.
    """
    found = [value for stage in stages for value in stage.temperatures]
    values = list(dict.fromkeys(f"{v:g}" if math.isfinite(v) else "a changing one" for v in found))
    if temperature is None and found:
        if len(values) > 1 or math.isnan(found[0]) or not are_all:
            later = "" if are_all else ", and its later runs cannot be followed"
            raise InputError(
                f"The script's thermostats hold the temperature(s) {listing(values)}{later}; say "
                "which is the target's with temperature (--temperature)."
            )
        temperature = found[0]
    if not stages:
        return None, temperature

    def those_with(test: Callable[[float], bool]) -> list[int]:
        return [n for n, stage in enumerate(stages) if any(map(test, stage.temperatures))]

    fitting = those_with(lambda value: math.isclose(value, temperature or 0, rel_tol=0.01))
    fitting = fitting or those_with(math.isnan)
    if found and not fitting:
        remedy = "give both the target's temperature, in the script's units"
        remedy = remedy if are_all else "put the run at that temperature into a script of its own"
        raise InputError(
            f"The temperature is {temperature:g}, but the script's thermostat holds "
            f"{listing(values)}; {remedy}."
        )
    fitting = fitting or list(range(len(stages)))
    last = stages[fitting[-1]]
    fitting = [n for n in fitting if stages[n].force_field == last.force_field]
    return next(n for n in fitting if stages[n].fixes <= last.fixes), temperature


def _thermostats(steps: list[Step], fixes: Iterable[str]) -> dict[int, Thermostat]:
    """Return those of the pair style and of these fixes, by their places among the steps."""
    starts = [["pair_style"], *(["fix", name] for name in fixes)]
    places = [place for start in starts if (place := _definition(steps, start)) >= 0]
    return {place: one for place in places if (one := thermostat_in(steps[place].words))}


def _definition(steps: list[Step], start: list[str]) -> int:
    """Return the place of the last step that starts with these words, or -1."""
    return max((n for n, step in enumerate(steps) if step.words[: len(start)] == start), default=-1)
