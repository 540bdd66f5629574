"""A LAMMPS script as a `ForceField`."""

import dataclasses
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...engine.topology import Topology
from ...errors import InputError, InputWarning
from ...formats.lammps.reader import System, checked_variables
from ...formats.text.files import PathLike, as_path
from ...molecules.graph import one_way
from ...styles.potential import Potential
from ..protocol import Relaxed
from . import vacuum
from .copying import USE_WRITE_DATA, Copy
from .process import Executable, LammpsError
from .rewriting import rewrite
from .runner import Lammps


@dataclasses.dataclass(frozen=True, eq=False)
class LammpsForceField:
    """The force field that a script sets up before its first `run`, `minimize` or `rerun`.

    One with other torsions is LAMMPS's reading of the rewritten files, from a scratch folder.
    """

    path: Path
    _lammps: Lammps
    _script: Path
    _variables: Mapping[str, object]
    _includes: Mapping[str, bytes] = dataclasses.field(default_factory=dict)
    _folder: tempfile.TemporaryDirectory[str] | None = None

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        variables: Mapping[str, object] | None = None,
        executable: Executable = None,
    ) -> "LammpsForceField":
        """Let LAMMPS set the script up."""
        with warnings.catch_warnings():  # LAMMPS supplies these pairs, so nothing is left out
            warnings.filterwarnings("ignore", ".*the CHARMM weight")
            lammps = Lammps(path, executable, variables=variables, like_lammps=True)
        return cls(as_path(path), lammps, as_path(path), checked_variables(variables))

    @property
    def system(self) -> System:
        """The atoms, bonds and dihedrals, among which LAMMPS may list impropers."""
        return self._lammps.reading.system

    @property
    def inputs(self) -> set[Path]:
        """Every file that the set-up read."""
        return self._lammps.reading.inputs

    @property
    def engine(self) -> str:
        """The program and its version."""
        return f"LAMMPS {self._lammps.version}"

    def relax(self, positions: np.ndarray, restrained: np.ndarray, steps: int = 10_000) -> Relaxed:
        """See `ForceField.relax`."""
        return vacuum.relax(self._lammps, positions, restrained, steps)

    def with_torsions(
        self, potential: Potential, topology: Topology, names: Sequence[str | None]
    ) -> "LammpsForceField":
        """See `ForceField.with_torsions`."""
        copy = Copy(self._script, self._lammps, self._variables, {})
        includes = rewrite(copy, self._lammps, potential, topology, names)
        folder = tempfile.TemporaryDirectory(prefix="jaxdih-")
        for name, content in copy.files().items():
            Path(folder.name, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder.name, name).write_bytes(content)
        script = Path(folder.name, self.path.name)
        problem = f"The copy of {self.path} with the new torsions"
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # given already
                lammps = Lammps(script, self._lammps.executable, like_lammps=True)
        except LammpsError as error:
            raise InputError(f"{problem} does not run; {USE_WRITE_DATA}. {error}") from None
        if not _are_alike(lammps.reading.system.topology, topology):
            raise InputError(f"{problem} would not give them to its atoms; {USE_WRITE_DATA}.")
        if outside := [path for path in lammps.reading.inputs if not path.is_absolute()]:
            raise InputError(f"{problem} would not find {outside[0]}; put it beside the script.")
        return LammpsForceField(self.path, lammps, script, {}, includes, folder)

    def files(self, taken: Mapping[str, bytes] | None = None) -> dict[str, bytes]:
        """See `ForceField.files`."""
        files = Copy(self._script, self._lammps, self._variables, taken or {}).files()
        return files | {name: data for name, data in self._includes.items() if name not in files}


def _are_alike(first: Topology, second: Topology) -> bool:
    """Tell whether two topologies have the same dihedrals, in any order."""
    one, other = (np.vstack([t.types, one_way(np.asarray(t.quads)).T]) for t in (first, second))
    return np.array_equal(one[:, np.lexsort(one)], other[:, np.lexsort(other)])
