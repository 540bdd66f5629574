"""Draw the energy and torque of each dihedral type, over the points of its table.

A style that depends on the bond angles also gets maps of its energy. Bond angles and lengths that
a panel does not vary are the median of the type's dihedrals, or 110 degrees if it has none.
"""

import argparse
from pathlib import Path

from ..errors import warn
from .options import ANY_INPUT, add_input_options, add_lammps_options

_MOST_TYPES = 48


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", metavar="INPUT", help=ANY_INPUT)
    parser.add_argument(
        "--out",
        "-o",
        metavar="FILE",
        help="a .png, .pdf or .svg file (default: the name of INPUT plus .png, in this folder)",
    )
    parser.add_argument(
        "--types", type=int, nargs="+", metavar="TYPE", help="the types to draw, counted from 1"
    )
    add_input_options(parser)
    add_lammps_options(parser)


def run(args: argparse.Namespace) -> None:
    """Draw the picture, and say where it is."""
    from ..plotting.figures import save_figure
    from ..plotting.panels import draw
    from .inputs import chosen_types, read_input, report, require_coefficients

    reading = read_input(args)
    require_coefficients(reading, args.input)
    out = f"{Path(args.input).name}.png" if args.out is None else args.out
    types = chosen_types(args.types, reading.system.potential.n_types)
    if len(types) > _MOST_TYPES:
        warn(f"Only {_MOST_TYPES} of {len(types)} types fit in a picture; choose with --types.")
    save_figure(draw(reading, types[:_MOST_TYPES]), out)
    report(reading, out, f"wrote {out}")
