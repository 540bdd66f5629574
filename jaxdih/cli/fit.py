"""Fit a dihedral style to one or more scans, and print the commands for LAMMPS.

The fit searches for the best coefficients from the data alone, or refines those of --start. Its
report is printed as comments, so LAMMPS can read the whole output. To improve the torsions of a
whole force field, use refit instead. A fit that fails one of its checks exits with status 3.
"""

import argparse
import collections
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, warn
from .options import UNITS, add_cutoff_option, add_table_options, atoms_of, column_choice, cutoff_of
from .outputs import print_result

if TYPE_CHECKING:
    from ..engine.topology import Topology
    from ..fitting import Scan
    from ..formats.lammps.reader import Reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="+",
        help="columns of numbers, a LAMMPS table, a quantum program's output, or its geometries; "
        "several are fitted together, each with its own offset",
    )
    add = parser.add_argument_group("the model").add_argument
    add("--style", help="LAMMPS's name, such as spherical, cosine/shift/exp, table or opls")
    add(
        "--terms",
        type=int,
        metavar="N",
        help="the number of terms (default: chosen on held-out points), or of table points (72)",
    )
    add("--start", metavar="FILE", help="commands, a script or a data file to start from")
    add(
        "--type",
        type=int,
        action="append",
        metavar="N",
        help="the type that DATA describes, from 1; may be given once for each file",
    )
    add(
        "--fixed",
        action="append",
        default=[],
        metavar="NAME",
        help='hold a coefficient: K4, "K4 of type 2", or as in Python, "k[1, 3]"; may be repeated',
    )
    add("--prior", type=float, metavar="WIDTH", help="the energy by which amplitudes may change")
    add("--symmetric", action="store_true", help="keep E(phi) = E(-phi)")
    add(
        "--regular",
        action=argparse.BooleanOptionalAction,
        help="for spherical: bounded forces at straight angles (default: yes, unless the data are "
        "exactly a potential without them)",
    )
    add_cutoff_option(add, default="150 180")
    add("--smoothing", type=float, metavar="S", help="for a table (default: chosen from the data)")
    add("--steps", type=int, default=2000, metavar="N", help="the optimiser's limit (2000)")
    add("--seed", type=int, default=0, metavar="N", help="for the search (0)")

    add_table_options(parser)
    add = parser.add_argument_group("the data").add_argument
    add("--energy-unit", metavar="UNIT", help=f"that of DATA: {UNITS}")
    add("--to-unit", metavar="UNIT", help="the unit to convert to (that of --start, or kcal/mol)")
    add("--max-energy", type=float, metavar="E", help="drop points this far above the lowest")
    add("--columns", metavar="CHOICE", help="by header or number, as in phi=2,energy=MP2")
    add("--dihedral", metavar="ATOMS", help="measure phi on these atoms of the geometries: 1-2-3-4")
    add(
        "--one-curve",
        action="store_true",
        help="give all of the energy to one dihedral, although the bond has several",
    )
    add("--weights", type=float, nargs="+", metavar="W", help="one for each file (1)")

    add = parser.add_argument_group("the output").add_argument
    add("--out", "-o", metavar="FILE", help="write the commands here, and tables to FILE.table")
    add("--plot", metavar="FILE", help="draw the fit in a .png, .pdf or .svg file")
    add("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    """Fit, write the files that were asked for, and print the result."""
    from .. import fitting
    from ..formats.lammps.syntax import whole_angles
    from ..formats.lammps.writer import lammps_files
    from ..formats.text.files import require_writable, write_files
    from ..plotting.figures import render_figure, require_drawable

    if args.style is None and args.start is None:
        raise InputError("Say what to fit, with --style (such as --style fourier) or --start.")
    if args.type and min(args.type) < 1:
        raise InputError(f"--type is {min(args.type)}; count types from 1, as LAMMPS does.")
    if len(args.data) == 1 and len(set(args.type or ())) > 1:
        raise InputError("One scan describes one type; give --type once, or a file for each.")
    if args.plot is not None:
        require_drawable(args.plot)
    start = None if args.start is None else _read_start(args.start)
    scans = [_read_scan(path, args, start and start.energy_unit) for path in args.data]
    if not args.one_curve:
        _refuse_whole_molecules(args, scans, start)
    require_writable(name for name in (args.out, args.plot) if name is not None)

    types = [number - 1 for number in args.type or ()]
    result = fitting.fit(
        scans if len(scans) > 1 else scans[0],
        args.style,
        terms=args.terms,
        start=start and start.system.potential,
        fixed=[*args.fixed, *(whole_angles(start.system.potential) if start else ())],
        type=types if len(scans) > 1 and len(types) > 1 else types[-1] if types else None,
        type_names=(start and start.system.type_names) or (),
        weights=args.weights,
        one_curve=args.one_curve,
        prior=args.prior,
        symmetric=args.symmetric,
        regular=args.regular,
        cutoff=cutoff_of(args),
        smoothing=args.smoothing,
        steps=args.steps,
        seed=args.seed,
    )

    out = "unsaved" if args.out is None else args.out
    unit = result.energy_unit or (start and start.energy_unit)
    files: dict[Any, Any] = lammps_files(result.potential, out, energy_unit=unit)
    commands = files[Path(out)]
    if args.out is None:
        if len(files) > 1:
            warn("The fitted table was not saved; give --out to write it with its commands.")
            # They would name a file that is missing, or that holds some other table.
            commands = "# No commands without their table.\n"
        files = {}
    if args.plot is not None:
        files[args.plot] = render_figure(result.plot(), args.plot)
    write_files(files)
    print_result(result, commands, as_json=args.json)
    return 0 if result.ok else 3


def _read_start(path: str) -> "Reading":
    from ..core.limits import DATA_FILE_BYTES
    from ..formats.lammps.reader import parse_system
    from ..formats.text.files import read_text

    return parse_system(read_text(path, limit=DATA_FILE_BYTES), Path(path))


def _refuse_whole_molecules(
    args: argparse.Namespace, scans: list["Scan"], start: "Reading | None"
) -> None:
    """Stop where one curve would take the energy of several dihedrals, and of all else."""
    counts = {path: scan.n_dihedrals for path, scan in zip(args.data, scans, strict=True)}
    model = "MODEL"
    if start is not None and len(topology := start.system.topology):
        model = args.start
        counts = {model: _most_about_one_bond(topology, args.type or [1]), **counts}
    for source, count in counts.items():
        if count > 1:
            raise InputError(
                f"{source} has {count} dihedrals about the scanned bond, but fit gives all of a "
                "scan's energy to one, so the others and the rest of the force field would count "
                f"twice. To improve a force field, use: jaxdih refit {model} {' '.join(args.data)} "
                "--out FOLDER. If you do want one curve for the whole energy, give --one-curve."
            )


def _most_about_one_bond(topology: "Topology", types: list[int]) -> int:
    """Count the dihedrals about the bonds that have one of these types, which count from 1."""
    quads = topology.quads.tolist()
    # A force field may list the same four atoms once for each term.
    distinct = {(frozenset(quad[1:3]), frozenset(quad)) for quad in quads}
    counts = collections.Counter(bond for bond, _ in distinct)
    pairs = zip(quads, topology.types.tolist(), strict=True)
    return max((counts[frozenset(quad[1:3])] for quad, t in pairs if t + 1 in types), default=0)


def _read_scan(path: str, args: argparse.Namespace, unit_of_start: str | None) -> "Scan":
    from .. import fitting

    def read(to_unit: str | None) -> "Scan":
        return fitting.read_scan(
            path,
            energy_unit=args.energy_unit,
            to_unit=to_unit,
            angle_unit=args.angle_unit,
            max_energy=args.max_energy,
            columns=column_choice(args.columns),
            keyword=args.keyword,
            dihedral=args.dihedral and atoms_of(args.dihedral),
        )

    scan = read(args.to_unit)
    if None in (scan.energy_unit, unit_of_start) or scan.energy_unit == unit_of_start:
        return scan
    if args.to_unit is not None:
        raise InputError(
            f"{args.start} is in {unit_of_start}, but --to-unit asks for {scan.energy_unit}; "
            "leave out --to-unit, and the scan is converted to the start's unit."
        )
    return read(unit_of_start)
