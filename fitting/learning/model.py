"""The model whose dihedrals are learned: its system, its temperature and its other forces."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

import jaxdih
from jaxdih import InputError, Potential, Topology
from jaxdih.core.units import BOLTZMANN
from jaxdih.forcefields.lammps import Lammps
from jaxdih.forcefields.lammps.fixes import INTEGRATORS
from jaxdih.formats.frames.frame_data import FrameData
from jaxdih.formats.text.files import PathLike
from jaxdih.formats.text.lines import NUMBER, listing
from jaxdih.pytree import Numbers

from ..data.sets import positive_number
from ..least_squares.unknowns import within
from ..progress import Progress
from ..recipes.recipe import recipe_for
from ..sampling.assembly import replaced
from ..sampling.samples import Samples
from .dynamics import Simulation
from .target import Target, as_frames, as_system, chosen_types, dihedrals_in

#: Returns frames from equilibrium under a potential, from about so many steps.
Simulate: TypeAlias = Callable[[Potential, int], PathLike | FrameData | Numbers]


class Model:
    """The model of `learn`, from its arguments. LAMMPS is used if `executable` is given.

    Attributes:
        types: Those that are learned.
        notes: What had to be assumed.
    """

    def __init__(
        self,
        model: object,
        executable: PathLike | bool | None,
        variables: Mapping[str, object] | None,
        types: Iterable[int] | None,
        box: Numbers | None,
    ) -> None:
        self._lammps = None
        if not isinstance(model, str | os.PathLike):
            self.system = as_system(model)
            if executable:
                raise InputError(
                    "LAMMPS needs the model as a script; pass its path, or simulate the model "
                    "yourself with simulate=."
                )
        elif executable:
            self._open = functools.partial(
                Lammps, model, executable, variables=variables, like_lammps=True
            )
            self._lammps = self._open()
            self._minimises = self._lammps.end[:1] == ["minimize"]
            if self._minimises and not self._lammps.fixes_like(INTEGRATORS):
                # The dynamics are set up after that, unless what follows cannot be replayed.
                with contextlib.suppress(InputError):
                    self._lammps = self._open(skip_minimize=True)
            self.system = self._lammps.reading.system
        else:
            self.system = jaxdih.read_lammps(model, variables=variables)
        self.types = chosen_types(types, self.system.topology)
        self.atoms = max(len(self.system.positions), self.system.topology.n_atoms)
        self.notes: list[str] = []
        self._box = self.system.box if box is None else box
        for part, own in within(self.system.potential):
            weighted = own[np.broadcast_to(getattr(part, "weight", 0), own.shape) != 0]
            if len(lost := np.intersect1d(weighted, self.types)):
                raise InputError(
                    f"Type(s) {listing(lost + 1)} have the style {part.style} with a weight, so "
                    "another style would lose their 1-4 pairs; learn only the other types."
                )

    def thermal_energy(self, temperature: Any, kT: Any, *, is_needed: bool) -> float | None:
        """Return kT, from the arguments of `learn` or else from the script's thermostat."""
        words = [one.temperature for one in self._lammps.thermostats] if self._lammps else []
        held = next((float(word) for word in words if NUMBER.fullmatch(word)), None)
        if temperature is not None and kT is not None:
            raise InputError("Both temperature and kT are given; give only one.")
        if kT is not None:
            kT = positive_number(kT, "kT")
        elif (temperature := held if temperature is None else temperature) is not None:
            kT = positive_number(temperature, "The temperature") * self._boltzmann()
        elif is_needed:
            raise InputError("The temperature is needed; give it with temperature (--temperature).")
        if held is not None and abs(held * self._boltzmann() - kT) > 0.01 * kT:
            raise InputError(
                f"The temperature is {kT / self._boltzmann():g}, but the script's thermostat holds "
                f"{held:g}; give both the target's temperature, in the script's units."
            )
        return kT

    def whole(self, learned: Potential) -> Potential:
        """Return the potential of all types, given that of the learned ones."""
        return replaced(self.system.potential, self.types, recipe_for(learned).customary(learned))

    def sample(self, simulate: Simulate, learned: Potential, steps: int) -> Samples:
        """Simulate the model with these learned types, and return their angles."""
        frames = as_frames(simulate(self.whole(learned), steps), "The simulation", self._box)
        topology = dihedrals_in(frames, self.system, self.types, "The simulation")
        return Samples.of(frames.positions, topology, frames.box)

    @contextlib.contextmanager
    def in_lammps(self, kT: float, progress: Progress) -> Iterator[Simulate]:
        """Give a function that simulates the script."""
        assert self._lammps is not None
        with self._lammps.start() as session:
            temperature = kT / self._boltzmann()
            simulation = Simulation(self._lammps, session, temperature, self._minimises, progress)
            self.notes += simulation.notes
            yield simulation

    def other_forces(self, target: Target, data: object) -> np.ndarray:
        """Return the script's forces on the target's frames, but for the learned dihedrals'."""
        if not isinstance(data, str | os.PathLike | None):
            raise InputError("LAMMPS needs the target's own system as a data file; pass its path.")
        lammps, frames = self._open(data=data) if data else self._lammps, target.frames
        assert lammps is not None
        forces = lammps.single_points(frames.positions, frames.box).forces
        learned = Topology(target.topology.quads, self.types[np.asarray(target.topology.types)])
        for start in range(0, len(frames), size := 1 + 2**20 // forces.shape[1]):
            some = frames[start : start + size]
            own = _frame_forces(lammps.reading.system.potential, some.positions, learned, some.box)
            forces[start : start + size] -= own
        return forces

    def _boltzmann(self) -> float:
        if self.system.units not in BOLTZMANN:
            raise InputError(
                "The model does not name its units, so a temperature means nothing; give a script "
                "with a units command, or in Python kT in the model's energy unit."
            )
        return BOLTZMANN[self.system.units]


_frame_forces = jax.jit(jax.vmap(jaxdih.forces, (None, 0, None, 0)))
