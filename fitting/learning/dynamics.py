"""Simulating the user's script in LAMMPS, with one dihedral potential after another."""

import numpy as np

import jaxdih
from jaxdih import Potential
from jaxdih.forcefields.lammps import Lammps, Session
from jaxdih.forcefields.lammps.fixes import INTEGRATORS
from jaxdih.formats.frames.frame_data import FrameData
from jaxdih.formats.lammps.writer import lammps_files

from ..progress import Progress
from ..sampling.samples import MOST_SAMPLES

_PIECES = 10  # of a simulation, after each of which progress is shown
_WARMING = 2  # more pieces before those, in which it adapts to a new potential
_MOST_ATOM_LINES = 5e6
_FEW_ATOMS = 1000  # below this, a thermostat on the total kinetic energy may not be ergodic


class Simulation:
    """One LAMMPS process, which goes on from where it stopped with each new potential.

    Attributes:
        notes: What was added to the script.
    """

    def __init__(
        self, lammps: Lammps, session: Session, temperature: float, minimise: bool, show: Progress
    ) -> None:
        self._session, self._show, self._system = session, show, lammps.reading.system
        self.notes: list[str] = []
        self._first = ["minimize 1e-4 1e-6 1000 10000"] * minimise
        if not lammps.fixes_like(INTEGRATORS):
            self._first += [f"velocity all create {temperature!r} 1", "fix jaxdih_nve all nve"]
        thermostats = lammps.thermostats
        for steady in filter(None, (thermostat.without_ramp for thermostat in thermostats)):
            session.send(steady)
            self.notes.append("The thermostat's ramp is replaced by its final temperature.")
        is_small = len(self._system.positions) < _FEW_ATOMS
        if not thermostats or (is_small and not any(t.is_random for t in thermostats)):
            step = session.number("dt")
            heat = f"fix jaxdih_heat all langevin {temperature!r} {temperature!r} {200 * step!r} 1"
            self._first.append(heat)
            why = "samples so few atoms badly" if thermostats else "is missing"
            self.notes.append(
                f"The script's thermostat {why}, so Langevin's is added, with a damping time of "
                f"200 steps of {step:g}."
            )

    def __call__(self, potential: Potential, steps: int) -> FrameData:
        """Return frames from so many steps with this potential."""
        session, system = self._session, self._system
        frames = min(MOST_SAMPLES / len(system.topology), _MOST_ATOM_LINES / len(system.positions))
        piece = max(steps // _PIECES, 1)
        every = int(np.clip(steps / max(frames, 40), min(20, piece), steps))
        files = lammps_files(potential, session.folder / "jaxdih.learned")
        commands = ["dihedral_style none", "include jaxdih.learned", *self._first]
        session.run("\n".join(commands), {path.name: text for path, text in files.items()})
        self._first = []
        for done in range(_WARMING + _PIECES):
            self._show(f"simulating {steps:,} steps", done, _WARMING + _PIECES)
            if done == _WARMING:
                session.run(f"dump jaxdih all custom {every} jaxdih.dump id x y z")
            session.run(f"run {piece} post no")
        session.run("undump jaxdih")
        return jaxdih.read_frames(session.folder / "jaxdih.dump")
