"""Explain a table or a model: its faults, where LAMMPS differs, and a gradient check.

The exit status is 0 if the input can be used, 1 if the gradient check fails, and 2 if the input
cannot be read.
"""

import argparse
import textwrap
import warnings
from collections.abc import Iterable

from ..errors import InputError, InputWarning, warn
from .options import ANY_INPUT, add_coordinates_option, add_input_options, add_lammps_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", metavar="INPUT", help=ANY_INPUT)
    add_coordinates_option(parser)
    add_input_options(parser)
    add_lammps_options(parser)


def run(args: argparse.Namespace) -> int:
    """Print the report."""
    import numpy as np

    from ..checks import check_gradients, findings
    from ..checks.singularities import singularities
    from ..forcefields.reading import placed
    from ..formats.lammps.departures import departures_of
    from .inputs import read_input

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            reading, failure = read_input(args, write_checks=True), None
        except InputError as error:
            failure = error
    noted = [str(warning.message) for warning in caught if warning.category is InputWarning]
    if failure:
        for message in noted:  # one of them may be the cause
            warn(message)
        raise failure

    system = placed(reading.system, args.input, args.coordinates, required=False)
    if not (has_positions := np.isfinite(system.positions).all()):
        noted.append("No geometry was checked; name a file of coordinates with --coordinates.")
    departures = [
        *departures_of(system.potential),
        *findings.table_departures(reading, like_lammps=args.like_lammps),
        *(findings.geometry_departures(system) if has_positions else ()),
    ]
    _print_section("Input", findings.summary(reading))
    problems = [text for text in noted if text not in departures]
    problems += [*findings.table_problems(reading), *singularities(system.potential)]
    _print_section("Findings", problems)
    _print_section("Where LAMMPS differs", departures)
    if not system.potential.n_types:
        return 0
    configuration = (system.positions, system.topology, system.box)
    has_geometry = has_positions and len(system.topology)
    report = check_gradients(system.potential, *(configuration if has_geometry else ()))
    print("Gradient check", textwrap.indent(str(report), "  "), sep="\n")
    return 0 if report.ok else 1


def _print_section(title: str, items: Iterable[str]) -> None:
    print(title, *([f"  - {item}" for item in dict.fromkeys(items)] or ["  none"]), sep="\n")
