"""Printing that several commands share."""

import json
from typing import Any


def print_result(result: Any, commands: str, *, as_json: bool) -> None:
    """Print a report and its commands, as JSON or so that LAMMPS can read the whole output."""
    if as_json:
        print(json.dumps(result.summary() | {"commands": commands}, indent=2))
        return
    # The warnings have gone to standard error.
    report = [line for line in str(result).splitlines() if not line.startswith("Warning:")]
    # LAMMPS would join the next line to a comment that ends in &.
    print(*(f"# {line.rstrip('& ')}" for line in report), commands, sep="\n", end="")
