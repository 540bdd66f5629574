"""Reading a script or data file, by jaxdih alone or with LAMMPS's help."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core import limits
from ...errors import InputError, warn
from ...formats.lammps import reader
from ...formats.lammps.data_file import is_data_file
from ...formats.lammps.reader import Reading, System
from ...formats.text.files import PathLike, as_path, read_text
from .process import Executable, LammpsError
from .runner import Lammps


def read_lammps(
    path: PathLike,
    *,
    style: str | None = None,
    variables: Mapping[str, object] | None = None,
    like_lammps: bool = False,
    write_checks: bool = False,
    lammps: Executable = None,
) -> System:
    """Read a LAMMPS script, up to its first `run`, `minimize` or `rerun`, or a data file.

    A file of commands without `read_data`, such as `write_lammps` makes, gives a system without
    atoms. A data file read alone is periodic along all three axes.

    Args:
        path: The file, which may be compressed.
        style: The words after `dihedral_style`, for a file that does not give them.
        variables: Values for a script's variables, as with LAMMPS's `-var`.
        like_lammps: Take table forces from the force column, and let `table/cut` turn negative
            beyond angle2, as LAMMPS does.
        write_checks: Write the files that a table's CHECKU and CHECKF name.
        lammps: True, or the program's path, lets LAMMPS carry out the script's set-up, so that
            any command may occur in it, such as `replicate`. No file is written then.

    Raises:
        InputError: The message gives the file, the line and the remedy.
    """
    return read_lammps_text(
        read_text(path, limit=limits.DATA_FILE_BYTES),
        as_path(path),
        style=style,
        variables=variables,
        like_lammps=like_lammps,
        write_checks=write_checks,
        lammps=lammps,
    ).system


def read_lammps_text(
    text: str, path: Path, *, lammps: Executable = None, **options: Any
) -> Reading:
    """Do the work of `read_lammps` on the `text` of the file at `path`."""
    if lammps in (None, False) or is_data_file(text):
        return reader.parse_system(text, path, **options)
    if options.pop("style", None) is not None:
        raise InputError(f"LAMMPS runs {path} as it is; put a dihedral_style command into it.")
    options.pop("write_checks", None)
    runner = Lammps(path, lammps, **options)
    if len((system := runner.reading.system).topology):
        try:
            # A script need not be ready to run, for example if it leaves out the pair coefficients.
            with contextlib.suppress(LammpsError):
                runner.single_points(system.positions[None])
        except InputError as mismatch:
            warn(str(mismatch))
    return runner.reading
