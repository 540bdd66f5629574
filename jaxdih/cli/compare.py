"""Compare a force field with quantum scans, to see whether it needs a refit.

The model is relaxed at each point with only the driven angles restrained, as in refit.
"""

import argparse
import json
from typing import TYPE_CHECKING, Any

from .options import add_executable_option, add_variable_option, atoms_of

if TYPE_CHECKING:
    from ..fitting import CompareResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments, which refit has too."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="one molecule, as a LAMMPS script, AMBER .prmtop, GROMACS .top or OpenMM System .xml",
    )
    parser.add_argument(
        "scans",
        nargs="+",
        metavar="SCAN",
        help="its geometries and energies: XYZ, qdata.txt, or a Gaussian, ORCA or Q-Chem log",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the profiles in a .png, .pdf or .svg")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_executable_option(parser)
    add_variable_option(parser)

    add = parser.add_argument_group("the scans").add_argument
    add("--energies", nargs="+", metavar="FILE", help="for each scan, a file with its energies")
    add("--keyword", help="which of several scans or energies in a file to take")
    add("--energy-unit", metavar="UNIT", help="where a scan does not say: hartree, eV, kJ/mol, ...")
    add(
        "--dihedral",
        action="append",
        metavar="ATOMS",
        help="the driven atoms, once for each scan: 1-2-3-4, or 1-2-3-4,2-3-4-5, or auto",
    )
    add("--no-relax", action="store_true", help="use the quantum geometries as they are")


def run(args: argparse.Namespace) -> None:
    """Compare, and print the result."""
    from .. import fitting

    show(fitting.compare(args.model, args.scans, **options_of(args)), args)


def options_of(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that `compare` and `refit` share."""
    named = args.dihedral
    if named and len(args.scans) == 1 and not getattr(args, "also", None):
        named = [",".join(named)]
    return {
        "energies": args.energies,
        "dihedrals": named and [_dihedrals(text) for text in named],
        "keyword": args.keyword,
        "energy_unit": args.energy_unit,
        "relax": not args.no_relax,
        "plot": args.plot,
        "lammps": args.lammps,
        "variables": dict(args.var),
    }


def _dihedrals(text: str) -> list[tuple[int, ...]] | None:
    is_one = "-" not in text
    return None if text == "auto" else list(map(atoms_of, [text] if is_one else text.split(",")))


def show(result: "CompareResult", args: argparse.Namespace) -> None:
    """Print the result, in words or as JSON."""
    print(json.dumps(_plain(result), indent=2, default=str) if args.json else result)


def _plain(record: Any) -> dict[str, Any]:
    """Return a result's fields, counting from 1 and in degrees, as the printed report does."""
    import numpy as np

    fields: dict[str, Any] = {}
    for name, value in vars(record).items():
        if name in ("scans", "types"):
            value = list(map(_plain, value))
        elif name in ("dihedrals", "type", "other_bonds", "left_out"):
            value = np.array(value, int) + 1
        elif name == "angles":
            value = np.degrees(value)
        elif name == "applied":
            value = [{"system": path, "bonds": count} for path, count in value]
        if name not in ("potentials", "topologies") and (value is not None or name == "name"):
            fields[name] = value.tolist() if isinstance(value, np.ndarray | np.number) else value
    return fields
