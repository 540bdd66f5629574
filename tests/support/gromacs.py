"""Real GROMACS, in the working folder."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from tests.conftest import need

VACUUM = """\
nsteps = 0
nstfout = 1
verlet-buffer-tolerance = -1
coulomb-modifier = None
vdw-modifier = None
rlist = 4
rcoulomb = 4
rvdw = 4
"""


def need_gromacs():
    executable = os.environ.get("GROMACS_EXECUTABLE") or shutil.which("gmx")
    need(executable, "needs GROMACS: set GROMACS_EXECUTABLE or install gmx")
    return executable


def gmx(*arguments, reply=""):
    """Return what the command prints to standard error."""
    command = [need_gromacs(), "-quiet", "-nobackup", *map(str, arguments)]
    done = subprocess.run(command, input=reply, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stderr


def rerun(top, frames, tables=(), warnings=0):
    """Return the energy of each frame in kcal/mol, with no cutoff, and grompp's notes.

    A warning beyond so many is an error. `frames` are in angstroms.
    """
    lines = []
    for frame in np.asarray(frames) / 10:
        rows = [f"{1:5}M{'':9}{1:5}{x:12.7f}{y:12.7f}{z:12.7f}" for x, y, z in frame]
        lines += ["S", str(len(frame)), *rows, "9 9 9"]
    Path("x.gro").write_text("\n".join(lines) + "\n")
    Path("grompp.mdp").write_text(VACUUM)
    said = gmx("grompp", "-p", top, "-c", "x.gro", "-maxwarn", warnings + 1)
    # The coordinates have no names of atoms, of which grompp warns once.
    remarks = set(re.findall(r"^(?:NOTE|WARNING) \d+.*\n[ \d]*(.*)", said, re.M))
    assert len(re.findall(r"^WARNING \d", said, re.M)) == warnings + 1 and "non-matching" in said
    gmx("mdrun", "-rerun", "x.gro", "-nt", 1, "-nb", "cpu", *["-tableb"] * bool(tables), *tables)
    gmx("energy", "-dp", "-xvg", "none", reply="Potential\n")
    return np.loadtxt("energy.xvg", ndmin=2)[:, 1] / 4.184, remarks
