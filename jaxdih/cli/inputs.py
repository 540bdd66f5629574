"""Reading an INPUT that may be a model of any format, or a bare table."""

import argparse
import sys
from pathlib import Path

from ..errors import InputError
from ..forcefields.lammps.reading import read_lammps_text
from ..forcefields.reading import model_kind, read_model
from ..formats.lammps.reader import Reading, read_any, require_coefficients
from ..formats.text.files import same_file
from ..formats.text.quantities import Choices
from .options import column_choice, lammps_options

__all__ = ["chosen_types", "read_input", "read_other_model", "report", "require_coefficients"]


def read_input(args: argparse.Namespace, *, write_checks: bool = False) -> Reading:
    """Read the input as the options say. A model that holds no coordinates has NaN for them."""
    if kind := model_kind(args.input):
        return read_other_model(args, kind)
    choices = Choices(args.angle_unit, args.energy_unit, column_choice(args.columns), args.keyword)
    return read_any(
        args.input, choices, read_lammps_text, write_checks=write_checks, **lammps_options(args)
    )


def read_other_model(args: argparse.Namespace, kind: str) -> Reading:
    """Read an AMBER, GROMACS or OpenMM model, which is of this `kind`."""
    unused = ["style", "like_lammps", "lammps", "keyword", "angle_unit", "columns", "energy_unit"]
    for name in unused + ["var"] * (kind != "GROMACS"):
        if getattr(args, name, None):
            raise InputError(
                f"{args.input} is a model for {kind}, so --{name.replace('_', '-')} does not "
                "apply; leave it out."
            )
    return read_model(Path(args.input), dict(args.var))


def report(reading: Reading, output: str, *lines: str) -> None:
    """Print how any plain columns were read, and then `lines`, but never into the `output`."""
    summaries = filter(None, (use.data.summary for use in reading.tables.values()))
    stream = sys.stderr if same_file(output, "/dev/stdout") else sys.stdout
    print(*summaries, *lines, sep="\n", file=stream)


def chosen_types(numbers: list[int] | None, n_types: int) -> list[int]:
    """Return the types that an option counts from 1 as counted from 0; by default all of them."""
    if not n_types:
        raise InputError("The input has no dihedral types; pass one that has.")
    for number in numbers or ():
        if not 1 <= number <= n_types:
            raise InputError(f"There is no type {number}; the input has types 1 to {n_types}.")
    return [n - 1 for n in dict.fromkeys(numbers)] if numbers else list(range(n_types))
