"""Refit a force field's torsions to quantum scans.

The dihedrals about each driven bond get types of their own, fitted so that the relaxed total
energy follows the scan. FOLDER gets the new model in its own format, and a report. The exit status
is 3 if nothing better than the model is found.
"""

import argparse

from . import compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--out", "-o", required=True, metavar="FOLDER", help="for the new files")
    parser.add_argument(
        "--apply-to",
        nargs="+",
        action="extend",
        default=[],
        metavar="SYSTEM",
        help="also write these larger systems, with the change on every bond that matches",
    )
    compare.add_arguments(parser)

    add = parser.add_argument_group("the torsions").add_argument
    add("--keep-types", action="store_true", help="refit the present types, wherever they occur")
    add("--types", nargs="+", metavar="TYPE", help="refit these present types, by name or number")
    add(
        "--also",
        nargs="+",
        action="append",
        default=[],
        metavar=("MODEL", "SCAN"),
        help="another molecule and its scans; present types of the same name are refitted as one",
    )
    add("--terms", type=int, metavar="N", help="give each dihedral the multiplicities 1 to N")
    add("--prior", type=float, metavar="WIDTH", help="how far an amplitude may move (1 kcal/mol)")


def run(args: argparse.Namespace) -> int:
    """Refit, write the files, and print the result."""
    from .. import fitting

    words = [word for text in args.types or () for word in text.replace(",", " ").split()]
    result = fitting.refit(
        args.model,
        args.scans,
        out=args.out,
        apply_to=args.apply_to,
        keep_types=args.keep_types,
        types=[int(word) - 1 if word.isdecimal() else word for word in words] or None,
        also=[(model, scans) for model, *scans in args.also],
        terms=args.terms,
        prior=args.prior,
        **compare.options_of(args),
    )
    compare.show(result, args)
    return 0 if result.improved else 3
