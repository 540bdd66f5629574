"""Learn coarse-grained dihedrals from a trajectory, and write the commands for LAMMPS.

SCRIPT is the model; it may have dihedral_style zero. The methods are
  entropy  simulate the model, reweight and repeat until its distributions match the target's
  forces   match the target's forces, less those from the rest of the model
  invert   Boltzmann inversion, which needs no LAMMPS but ignores the rest of the model

Running again goes on from the potential in --out. A run that has not converged exits with status 3.
"""

import argparse
import contextlib
import shutil
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, warn
from .options import add_cutoff_option, add_executable_option, add_variable_option, cutoff_of
from .outputs import print_result

if TYPE_CHECKING:
    from .. import Potential
    from ..fitting import LearnResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("script", metavar="SCRIPT", help="the model's LAMMPS script")
    parser.add_argument(
        "trajectories", metavar="TRAJECTORY", nargs="+", help="text dumps, DCD, XTC or TRR"
    )
    parser.add_argument(
        "--check", action="store_true", help="only compare SCRIPT, as it is, with the target"
    )
    add = parser.add_argument_group("the potential").add_argument
    add(
        "--style",
        default="table",
        help="table (the default), table/cut, spherical, or any other that fit finds",
    )
    add("--types", type=int, nargs="+", metavar="N", help="learn only these, counted from 1")
    add("--terms", type=int, metavar="N", help="the number of terms, or of table points (72)")
    add_cutoff_option(add, default="150 180")
    add("--no-regular", action="store_true", help="let the forces diverge at straight angles")

    add = parser.add_argument_group("the target").add_argument
    add("--data", metavar="FILE", help="its data file, if it has other molecules than SCRIPT")
    add(
        "--skip", type=int, default=0, metavar="N", help="leave out the first N frames of each file"
    )
    add("--every", type=int, default=1, metavar="N", help="keep one frame in N")
    add("--temperature", type=float, metavar="T", help="in SCRIPT's units; invert needs it")

    add = parser.add_argument_group("the method").add_argument
    add("--method", choices=("invert", "forces", "entropy"), default="entropy", help="(entropy)")
    add("--rounds", type=int, metavar="N", help="at most N simulations (15; forces 4, invert 0)")
    add("--steps", type=int, metavar="N", help="in each simulation (default: as many as needed)")
    add_variable_option(parser)
    add_executable_option(parser)

    add = parser.add_argument_group("the output").add_argument
    add("--out", "-o", metavar="FILE", help="the commands; tables go to FILE.table")
    add("--plot", metavar="FILE", help="draw distributions and potentials in a .png, .pdf or .svg")
    add("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    """Learn, keep the best potential on disk after each round, and print the report."""
    if args.check and args.out is not None:
        warn(f"--check learns nothing, so {args.out} is neither read nor written.")
    elif not args.check and args.out is None:
        raise InputError(
            "Name the file for the potential with --out, or only compare with --check."
        )

    from tqdm import tqdm

    from .. import fitting, read_frames
    from ..formats.lammps.writer import lammps_files, table_path_for
    from ..formats.text.files import require_writable, write_files
    from ..plotting.figures import render_figure, require_drawable

    def files_of(result: "LearnResult") -> dict[Any, Any]:
        if out is None:
            return {}
        files = lammps_files(result.potential, out, energy_unit=result.energy_unit)
        status = [result.headline(), result.verdict()][:: 1 if result.method == "invert" else -1]
        files[out] = "".join(f"# {line}\n" for line in status) + files[out]
        return files

    def keep(result: "LearnResult") -> None:
        if result.rounds:
            write_files(files_of(result))
            tqdm.write(result.round_line(len(result.rounds) - 1), file=sys.stderr)
        else:  # only now are all the script's files known
            require_writable(outputs)

    out = None if args.check else Path(args.out)
    outputs = [*([out, table_path_for(out)] if out else []), *filter(None, [args.plot])]
    require_writable(outputs)
    if args.plot is not None:
        require_drawable(args.plot)
    result = fitting.learn(
        args.script,
        [read_frames(path, skip=args.skip, every=args.every) for path in args.trajectories],
        args.style,
        method=args.method,
        check=args.check,
        start=_earlier_potential(out) if args.method == "entropy" else None,
        temperature=args.temperature,
        types=args.types and [number - 1 for number in args.types],
        terms=args.terms,
        cutoff=cutoff_of(args),
        regular=not args.no_regular,
        data=args.data,
        rounds=args.rounds,
        steps=args.steps,
        lammps=args.lammps,
        variables=dict(args.var),
        on_round=keep,
    )
    # A first guess that was never simulated must not replace the work of an earlier run.
    is_guess = result.stopped is not None and not result.rounds
    if is_guess and any(Path(path).is_file() for path in outputs):
        warn("No round has ended, so the earlier output stays as it is.")
        files, commands = {}, ""
    else:
        files = files_of(result)
        commands = files[out].split("\n", 2)[2] if out else ""  # the report has those two lines
        if args.plot is not None:
            files[args.plot] = render_figure(result.plot(), args.plot)
    write_files(files)
    print_result(result, commands, as_json=args.json)
    if result.stopped is None:
        return 3 if result.converged is False else 0
    return 130 if isinstance(result.stopped, KeyboardInterrupt) else 1


def _earlier_potential(out: Path | None) -> "Potential | None":
    """Return the potential that the output holds, if it holds one."""
    from .. import parse
    from ..formats.lammps.writer import table_path_for
    from ..formats.text.files import read_text

    if out is None or not out.is_file():
        return None
    # The tables are read from a copy, since a file that has been read is never replaced.
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        if (tables := table_path_for(out)).is_file():
            shutil.copy(tables, Path(folder, "jaxdih.earlier"))
        text = read_text(out, protect=False).replace(tables.name, "jaxdih.earlier")
        return parse(text, base=folder)
    return None
