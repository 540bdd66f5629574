"""Map an all-atom trajectory to coarse-grained beads, with their forces.

Each molecule is made whole first, and molecules that MAPPING does not describe are left out.
The beads are written in the mapping's order, molecule after molecule. MAPPING is one of
  .ndx  a GROMACS index file, with a group for each bead that lists the atoms of one molecule
  .map  Martini's format, which names the beads and atoms of each residue
  .xml  VOTCA's format, which has weights of its own
Several files with these extensions may follow each other, such as one for each residue.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("topology", metavar="TOPOLOGY", help="a LAMMPS data file or script, .tpr, .prmtop, ...")
    add("trajectories", nargs="+", metavar="TRAJECTORY", help="a text dump, .xtc, .trr, .nc, ...")
    add("mapping", metavar="MAPPING", help="a .ndx, .map or .xml file")
    add("--out", "-o", required=True, metavar="FILE", help="a LAMMPS text dump, or .xtc or .trr")
    add(
        "--weights",
        choices=("geometry", "mass"),
        help="the centre at which a bead lies (default: geometry, or VOTCA's own weights)",
    )
    add(
        "--molecule",
        type=int,
        metavar="N",
        help="map the kind of the Nth molecule, if MAPPING fits several kinds",
    )
    add(
        "--units",
        metavar="STYLE",
        help="LAMMPS's unit style for dumps, read or written (default: as the files say, or real)",
    )
    add("--skip", type=int, default=0, metavar="N", help="leave out each file's first N frames")
    add("--every", type=int, default=1, metavar="N", help="keep one frame in N")


def run(args: argparse.Namespace) -> None:
    """Map the frames, and say what was mapped."""
    from .. import map_frames
    from ..formats.mappings import SUFFIXES
    from ..formats.text.files import format_suffix

    trajectories, mappings = list(args.trajectories), [args.mapping]
    while len(trajectories) > 1 and format_suffix(trajectories[-1]) in SUFFIXES:
        mappings.insert(0, trajectories.pop())
    beads = map_frames(
        args.topology,
        trajectories,
        mappings,
        out=args.out,
        weights=args.weights,
        molecule=None if args.molecule is None else args.molecule - 1,
        units=args.units,
        skip=args.skip,
        every=args.every,
    )
    print(*beads.notes, sep="\n")
