"""Make relaxed torsion scans of a model's molecule, with any ASE calculator.

FOLDER gets one .extxyz file for each bond, which `jaxdih refit` reads. Each point is saved as it is
found, and the same command resumes a scan that has stopped.

A SPEC is xtb, pyscf:METHOD/BASIS, or MODULE:FUNCTION for a function that returns an ASE calculator.
xTB is good for geometries, but take the energies from something better, with --single-point.
"""

import argparse

from .options import add_coordinates_option, add_executable_option, add_variable_option, atoms_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "model", metavar="MODEL", help="one molecule: a LAMMPS script, .prmtop, .top or OpenMM .xml"
    )
    add("--calculator", required=True, metavar="SPEC", help="what relaxes the geometries")
    add("--single-point", metavar="SPEC", help="a second calculator, for the final energies")
    add("--out", "-o", required=True, metavar="FOLDER", help="where to write the scans")
    add(
        "--dihedral",
        action="append",
        metavar="ATOMS",
        help="four atoms to drive, as in 1-2-3-4; may be repeated (default: each rotatable bond)",
    )
    add("--points", type=int, default=24, metavar="N", help="angles in the turn (default: 24)")
    add("--charge", type=float, metavar="Q", help="the total charge (default: the model's)")
    add_coordinates_option(parser)
    add("--jobs", type=int, default=1, metavar="N", help="how many bonds to scan at once")
    add_variable_option(parser)
    add_executable_option(parser, optional=True)


def run(args: argparse.Namespace) -> int:
    """Scan, and print a table. The status is 3 if a bond has lost half of its points."""
    from .. import fitting

    result = fitting.scan(
        args.model,
        args.calculator,
        out=args.out,
        dihedrals=args.dihedral and list(map(atoms_of, args.dihedral)),
        single_point=args.single_point,
        points=args.points,
        charge=args.charge,
        coordinates=args.coordinates,
        jobs=args.jobs,
        variables=dict(args.var),
        lammps=args.lammps,
    )
    print(result)
    return 0 if result.succeeded else 3
