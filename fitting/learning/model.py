"""The model whose dihedrals are learned: its system, its temperature and its other forces."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

import jaxdih
from jaxdih import InputError, Potential, Topology
from jaxdih.core.units import BOLTZMANN
from jaxdih.forcefields.lammps import Dynamics
from jaxdih.formats.frames.frame_data import FrameData
from jaxdih.formats.text.files import PathLike
from jaxdih.formats.text.lines import listing
from jaxdih.pytree import Numbers

from ..data.sets import positive_number
from ..least_squares.unknowns import within
from ..progress import Progress
from ..recipes.assembly import replaced
from ..recipes.recipe import recipe_for
from ..sampling.samples import MOST_SAMPLES
from .trajectory import Trajectory, as_frames, as_system, chosen_types, with_box

#: Returns frames from equilibrium under a potential, from about so many steps.
Simulate: TypeAlias = Callable[[Potential, int], PathLike | FrameData | Numbers]

_MOST_ATOM_LINES = 5e6
_FRAMES = 40, 20_000  # the range of what one simulation in LAMMPS keeps
_FEWEST_STEPS_BETWEEN_FRAMES = 20


class Model:
    """The model of `learn`, from its arguments. LAMMPS is used if `executable` is given.

    Attributes:
        types: Those that are learned.
        kT: From the arguments or else from the script's thermostat; None if neither gives it.
        dynamics: The script in LAMMPS, if that is used.
    """

    def __init__(
        self,
        model: object,
        executable: PathLike | bool | None,
        variables: Mapping[str, object] | None,
        types: Iterable[int] | None,
        box: Numbers | None,
        temperature: Any,
        kT: Any,
    ) -> None:
        if temperature is not None and kT is not None:
            raise InputError("Both temperature and kT are given; give only one.")
        if temperature is not None:
            temperature = positive_number(temperature, "The temperature")
        self.kT = None if kT is None else positive_number(kT, "kT")
        self.dynamics = None
        if not isinstance(model, str | os.PathLike):
            self.system = as_system(model)
            if executable:
                raise InputError(
                    "LAMMPS needs the model as a script; pass its path, or simulate the model "
                    "yourself with simulate=."
                )
        elif executable:
            self.dynamics = Dynamics(model, executable, variables, temperature, self.kT)
            self.system = self.dynamics.lammps.reading.system
            temperature = self.dynamics.temperature
        else:
            self.system = jaxdih.read_lammps(model, variables=variables)
        if self.kT is None and temperature is not None:
            if self.system.units not in BOLTZMANN:
                raise InputError(
                    "The model does not name its units, so a temperature means nothing; give a "
                    "script with a units command, or in Python kT in the model's energy unit."
                )
            self.kT = positive_number(temperature, "The temperature") * BOLTZMANN[self.system.units]
        self.types = chosen_types(types, self.system.topology)
        self.atoms = max(len(self.system.positions), self.system.topology.n_atoms)
        self._box = self.system.box if box is None else box

    def require_replaceable(self) -> None:
        """Refuse to learn types whose style does more than give a dihedral energy."""
        for part, own in within(self.system.potential):
            weighted = own[np.broadcast_to(getattr(part, "weight", 0), own.shape) != 0]
            if len(lost := np.intersect1d(weighted, self.types)):
                raise InputError(
                    f"Type(s) {listing(lost + 1)} have the style {part.style} with a weight, so "
                    "another style would lose their 1-4 pairs; learn only the other types."
                )

    def whole(self, learned: Potential) -> Potential:
        """Return the potential of all types, given that of the learned ones."""
        return replaced(self.system.potential, self.types, recipe_for(learned).customary(learned))

    def sample(
        self, potential: Potential, steps: int, simulate: Simulate | None, progress: Progress
    ) -> Trajectory:
        """Run the model with this potential of all types, by `simulate` or else in LAMMPS."""
        if simulate is None:
            assert self.dynamics is not None
            most = min(MOST_SAMPLES / len(self.system.topology), _MOST_ATOM_LINES / self.atoms)
            every = max(
                steps / np.clip(most, *_FRAMES), min(_FEWEST_STEPS_BETWEEN_FRAMES, steps / 10)
            )
            frames = self.dynamics.sample(potential, steps, int(every), progress)
        else:
            frames = with_box(as_frames(simulate(potential, steps), "The simulation"), self._box)
        return Trajectory.of([frames], self.system, self.types, "The simulation")

    def other_forces(self, target: Trajectory, data: object) -> np.ndarray:
        """Return the script's forces on the target's frames, but for the learned dihedrals'."""
        if not isinstance(data, str | os.PathLike | None):
            raise InputError("LAMMPS needs the target's own system as a data file; pass its path.")
        assert self.dynamics is not None
        lammps, frames = self.dynamics.lammps, target.frames
        if data:
            lammps = self.dynamics.with_data(data)
        forces = lammps.single_points(frames.positions, frames.box).forces
        own = target.samples.topology
        learned = Topology(own.quads, self.types[np.asarray(own.types)])
        for start in range(0, len(frames), size := 1 + 2**20 // forces.shape[1]):
            some = frames[start : start + size]
            potential = lammps.reading.system.potential
            forces[start : start + size] -= _frame_forces(
                potential, some.positions, learned, some.box
            )
        return forces


_frame_forces = jax.jit(jax.vmap(jaxdih.forces, (None, 0, None, 0)))
