"""LAMMPS's dihedral potentials in JAX: evaluate, fit, convert, check and plot them."""

import argparse
import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..errors import InputError, InputWarning
from ..formats.text.files import guarding_inputs, reason_for

# Each is a module with `add_arguments` and `run`. It imports JAX and NumPy only inside `run`,
# so that --help answers at once.
_COMMANDS = ("eval", "fit", "scan", "compare", "refit", "map", "learn", "convert", "check", "plot")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 2 for bad input."""
    if argv is None:  # as a program: let a batch system's request to stop clean up like Ctrl-C
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)  # Windows has no SIGHUP, and nohup ignores it
            if number and signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
        sys.unraisablehook = _interrupt_again
    try:
        try:
            status = _run(_parser().parse_args(argv))
        except SystemExit as stop:
            status = int(stop.code or 0)
        sys.stdout.flush()
    except InputError as error:
        print(f"jaxdih: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        _abandon_output()
        return 141
    except OSError as error:  # such as a full disk
        place = error.filename or "the output cannot be written"
        print(f"jaxdih: error: {place}: {reason_for(error)}.", file=sys.stderr)
        _abandon_output()
        return 2
    return status


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a callback of the garbage collector, as JAX has."""
    if lost.exc_type is KeyboardInterrupt:
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGTERM)).start()
    else:
        sys.__unraisablehook__(lost)


def _abandon_output() -> None:
    """Drop what standard output cannot take, or Python would complain again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxdih", description=__doc__)
    parser.add_argument("--version", action="version", version=f"jaxdih {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f".{name}", __name__)
        about = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=about.partition("\n")[0],
            description=about,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _run(args: argparse.Namespace) -> int:
    import jax

    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"jaxdih: warning: {message}", file=sys.stderr)

    with jax.enable_x64(), guarding_inputs(), warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        return args.run(args) or 0
