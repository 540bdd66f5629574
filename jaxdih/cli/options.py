"""Arguments that several commands share."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any

from ..errors import InputError

UNITS = "kcal/mol, kJ/mol, eV, meV, hartree, millihartree, rydberg, cm-1 or K"
ANY_INPUT = (
    "a LAMMPS script or data file, an AMBER .prmtop, a GROMACS .top, an OpenMM System in XML, "
    "or a table: LAMMPS's, WebFF XML, GROMACS .xvg or CSV"
)


def add_lammps_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for reading a script or data file."""
    parser.add_argument(
        "--style",
        help='the words after dihedral_style, for a file that has none: "opls", "table spline 360"',
    )
    add_variable_option(parser)
    parser.add_argument(
        "--like-lammps",
        action="store_true",
        help="reproduce LAMMPS's table forces, and its table/cut beyond angle2",
    )
    add_executable_option(parser, optional=True)


def add_variable_option(parser: argparse.ArgumentParser) -> None:
    """Add --var."""
    parser.add_argument(
        "--var",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a script variable, as LAMMPS's -var does, or define a macro for a GROMACS .top",
    )


def add_coordinates_option(parser: argparse.ArgumentParser) -> None:
    """Add --coordinates."""
    parser.add_argument(
        "--coordinates",
        metavar="FILE",
        help="a .gro, .inpcrd, .rst7, .pdb or .xyz file (default: the one with the model's name)",
    )


def add_executable_option(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    """Add --lammps. `optional` is for a command that needs no LAMMPS without it."""
    purpose = "let LAMMPS carry out the script's set-up" if optional else "the LAMMPS to run"
    parser.add_argument(
        "--lammps",
        nargs="?",
        const=True,
        metavar="EXECUTABLE",
        help=f"{purpose} (default: LAMMPS_EXECUTABLE, or else lmp on the path)",
    )


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for reading a table."""
    parser.add_argument(
        "--keyword", help="the one section of a table file, or scan in columns, to use"
    )
    parser.add_argument(
        "--angle-unit",
        choices=("degrees", "radians"),
        help="the unit of plain columns that do not say (default: degrees)",
    )


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for reading `ANY_INPUT`."""
    add_table_options(parser)
    parser.add_argument(
        "--columns", metavar="CHOICE", help="by header or number, as in phi=2,energy=MP2"
    )
    parser.add_argument(
        "--energy-unit", metavar="UNIT", help=f"that of the input, if it does not say: {UNITS}"
    )


def add_cutoff_option(add_argument: Callable[..., object], *, default: str) -> None:
    """Add --cutoff to a group of arguments. `default` is only for the help."""
    add_argument(
        "--cutoff",
        type=float,
        nargs=2,
        metavar=("ANGLE1", "ANGLE2"),
        help=f"for table/cut, in degrees (default: {default})",
    )


def cutoff_of(args: argparse.Namespace) -> tuple[float, float] | None:
    """Return the value of --cutoff in radians."""
    return args.cutoff and tuple(map(math.radians, args.cutoff))


def column_choice(choice: str | None) -> dict[str, str] | None:
    """Return the value of --columns as {quantity: column}."""
    if choice is None:
        return None
    pairs = [[word.strip() for word in pair.split("=", 1)] for pair in choice.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError(f"--columns is {choice!r:.60}; write it as in phi=2,energy=MP2.")
    return dict(pairs)


def lammps_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return what `add_lammps_options` collected, as keywords for `read_lammps`."""
    return {
        "style": args.style,
        "variables": dict(args.var),
        "like_lammps": args.like_lammps,
        "lammps": args.lammps,
    }


def atoms_of(text: str) -> tuple[int, ...]:
    """Return the atoms of a dihedral written as 1-2-3-4, counted from 0."""
    words = re.split(r"[-,\s]+", text.strip())
    if len(words) != 4 or not all(re.fullmatch("[0-9]{1,9}", word) for word in words):
        raise InputError(f"--dihedral is {text!r:.60}; write four atoms from 1, as in 1-2-3-4.")
    return tuple(int(word) - 1 for word in words)
