"""Compute the dihedral energy, virial and forces of a model.

Of an AMBER, GROMACS or OpenMM model, the proper dihedrals count, in kcal/mol and angstroms. A
LAMMPS script is read up to its first run, minimize or rerun. The energy is LAMMPS's edihed for
the whole system; under units lj, LAMMPS prints it divided by the number of atoms.
"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, warn
from .options import add_coordinates_option, add_lammps_options, lammps_options

if TYPE_CHECKING:
    from ..formats.lammps.reader import System


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a LAMMPS script or data file, an AMBER .prmtop, a GROMACS .top or an OpenMM .xml",
    )
    add_coordinates_option(parser)
    add_lammps_options(parser)
    parser.add_argument(
        "--json", action="store_true", help="print energy, virial, atom_ids and forces as JSON"
    )


def run(args: argparse.Namespace) -> None:
    """Evaluate the system and print the results."""
    import numpy as np

    from .. import engine
    from ..checks.findings import other_images

    system = _read(args)
    for finding in other_images(system):
        warn(f"LAMMPS gives another value here: {finding}")
    arguments = system.potential, system.positions, system.topology, system.box
    energy, forces, virial = map(np.asarray, engine.evaluate_once(*arguments))
    if not (np.isfinite(energy) and np.isfinite(forces).all()):
        warn("The result is not finite; cosine/squared/restricted is infinite at a flat dihedral.")

    if args.json:

        def plain(values: np.ndarray) -> Any:  # JSON has null, but neither NaN nor infinity
            return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()

        results = {"energy": plain(energy), "virial": plain(virial)}
        print(
            json.dumps({**results, "atom_ids": system.atom_ids.tolist(), "forces": plain(forces)})
        )
        return
    sizes = np.linalg.norm(forces, axis=1)
    components = virial[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)] + 0.0
    print(f"style          {system.potential.style}, {system.potential.n_types} type(s)")
    print(f"system         {len(forces)} atoms, {len(system.topology)} dihedral(s)")
    print(f"units          {system.units or 'not stated'}")
    print(f"energy         {energy:.12g}")
    if system.units == "lj":
        print(f"per atom       {energy / len(forces):.12g} (as LAMMPS prints it under units lj)")
    print(f"virial         {' '.join(f'{w:.8g}' for w in components)} (xx yy zz xy xz yz)")
    print(f"largest force  {sizes.max():.8g} on atom {system.atom_ids[sizes.argmax()]}")


def _read(args: argparse.Namespace) -> "System":
    from ..core.limits import DATA_FILE_BYTES
    from ..forcefields.lammps.reading import read_lammps_text
    from ..forcefields.reading import model_kind, placed
    from ..formats.text.files import read_text
    from .inputs import read_other_model, require_coefficients

    if kind := model_kind(args.input):
        return placed(read_other_model(args, kind).system, args.input, args.coordinates)
    text = read_text(args.input, limit=DATA_FILE_BYTES)
    reading = read_lammps_text(text, Path(args.input), write_checks=True, **lammps_options(args))
    if not len(reading.system.positions):
        raise InputError(
            f"{args.input} defines no atoms; pass a data file, or a script that has read_data."
        )
    require_coefficients(reading, args.input)
    return placed(reading.system, args.input, args.coordinates)
