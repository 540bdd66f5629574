"""A script's set-up, replayed once to learn the system, and again for each job."""

import contextlib
import re
from collections.abc import Iterator, Mapping

import jax
import numpy as np

from ... import engine
from ...core import limits
from ...errors import InputError
from ...formats.lammps.data_file import is_data_file
from ...formats.lammps.reader import checked_variables, reading_of
from ...formats.text.files import PathLike, as_path, read_text
from .fixes import CONSTRAINTS, DYNAMICS
from .process import Executable, Session, find_executable
from .replay import Replay
from .scratch import ScratchFiles
from .single_points import SinglePoints, rerun
from .snapshot import read_configuration


class Lammps:
    """LAMMPS as a script sets it up, just before the first `run`, `minimize` or `rerun`.

    Args:
        script: The input script.
        executable: The program. By default LAMMPS_EXECUTABLE, or else lmp on the path.
        variables: Values for the script's variables, as with LAMMPS's `-var`.
        like_lammps: As for `read_lammps`.
        data: A data file to read in place of the script's first.
        runs: Go on past so many `run` commands, and past any `minimize`. Each job repeats them.

    Attributes:
        reading: The system, and the files that it came from.
        executable: The path of the program.
        version: Its release, such as "20250722".
        steps: What each new process is sent.
        commands: The words of each command of the set-up, after substitution.
        fixes: The command of each fix that is in force, by its ID.
        end: The words of the command at which the set-up ended; none if the script did.
        data_files: The files that `read_data` read.

    Raises:
        InputError: There is no LAMMPS, it stops, or the script has a command such as `shell`.
    """

    def __init__(
        self,
        script: PathLike,
        executable: Executable = None,
        *,
        variables: Mapping[str, object] | None = None,
        like_lammps: bool = False,
        data: PathLike | None = None,
        runs: int | None = None,
    ) -> None:
        path, text = as_path(script), read_text(script, limit=limits.DATA_FILE_BYTES)
        if is_data_file(text):
            raise InputError(f"{path} is a data file; pass the LAMMPS script that reads it.")
        self.executable = find_executable(executable)
        with Session(self.executable) as session:
            self.version = session.text("$(version)")
            files = ScratchFiles(path.parent, session.folder, like_lammps=like_lammps)
            files.inputs.add(path)
            other_data = None if data is None else as_path(data)
            replay = Replay(session, files, checked_variables(variables), other_data, runs)
            replay.run(text, str(path))
            self.steps, self.fixes, self.end = replay.steps, replay.fixes, replay.end_words
            self.commands = [step.words for step in replay.steps]
            self.data_files = replay.data_files
            if data is not None and not self.data_files:
                raise InputError(f"{path} has no read_data, so {data} cannot replace its file.")
            prune = any(words[0] in ("delete_bonds", "read_restart") for words in self.commands)
            constraints = self.fixes_like(CONSTRAINTS)  # they switch bonds off
            read_configuration(replay, session, constraints, prune=prune)
            self.reading = reading_of(replay, path, "script")

    @contextlib.contextmanager
    def start(self, *, force_field_only: bool = False) -> Iterator[Session]:
        """Give a new process that has been through the set-up. Several may run at once.

        `force_field_only` removes the script's integrators, thermostats, constraints and biases.
        """
        with Session(self.executable) as session:
            for step in self.steps:
                step.take(session)
            for name in self.fixes_like(DYNAMICS) if force_field_only else ():
                session.send(["unfix", name])
            session.run("thermo_modify norm no")
            yield session

    def single_points(
        self,
        positions: np.ndarray,
        boxes: np.ndarray | None = None,
        commands: str = "",
        files: Mapping[str, str] | None = None,
    ) -> SinglePoints:
        """Return the force field's energies and forces, without thermostats and constraints.

        Args:
            positions: Shape (frames, atoms, 3), in order of the atoms' IDs.
            boxes: Shape (frames, 3) or (frames, 3, 3). By default the script's box.
            commands: What to run after the set-up. Without any, the first frame's edihed is
                compared with jaxdih's.
            files: What `commands` need, as {name: text}.
        """
        system, positions = self.reading.system, np.asarray(positions, float)
        boxes = None if boxes is None else np.asarray(boxes, float)
        if positions.shape[1:] != system.positions.shape or not len(positions):
            raise InputError(
                f"The frames have shape {positions.shape}, but the script's system has "
                f"{len(system.positions)} atoms; pass frames of that system."
            )
        with self.start(force_field_only=True) as session:
            session.run(commands, files)
            results = rerun(session, system.atom_ids, positions, boxes)
        if not commands:
            box = system.box if boxes is None else boxes[0]
            self.check_energy(results.dihedral_energies[0], positions[0], box)
        return results

    def check_energy(self, edihed: float, positions: np.ndarray, box: np.ndarray | None) -> None:
        """Raise an `InputError` unless LAMMPS's `edihed` is jaxdih's energy for this frame."""
        system = self.reading.system
        with jax.enable_x64():
            each = np.asarray(
                engine.dihedral_energies(system.potential, positions, system.topology, box)
            )
        # Coefficients from a restart file have six digits.
        if not abs(each.sum() - edihed) <= 1e-4 * abs(each).sum() + 1e-6:
            raise InputError(
                f"LAMMPS's dihedral energy is {edihed:.10g}, but jaxdih's is {each.sum():.10g} for "
                "the same atoms; 'jaxdih check' on the script lists the known causes."
            )

    def fixes_like(self, styles: re.Pattern[str]) -> list[str]:
        """Return the IDs of the fixes whose styles match."""
        return [name for name, words in self.fixes.items() if styles.match(words[3])]
