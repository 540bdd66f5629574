"""A script's molecule alone in vacuum, relaxed with some of its dihedral angles restrained."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...core.units import BOHR, ENERGY_UNITS, LAMMPS_ENERGY_UNITS
from ...errors import InputError
from ...formats.text.lines import NUMBER
from ...molecules.driven import dihedral_angles
from ..protocol import RESTRAINT, Relaxed
from .process import Session
from .runner import Lammps
from .scratch import Step

#: The fixes that are part of a force field. Any other drives the atoms or watches them.
_TERMS = re.compile(r"cmap|amoeba/|qeq|acks2|property/atom|drude$")
_LEFT_OUT = re.compile(
    r"kspace_\w+|(un)?compute(_modify)?|velocity|balance|run_style|min_\w+|neighbor|comm_\w+"
)
#: The pair styles whose cutoff only saves time. That of any other is part of its formula.
_TRUNCATED = re.compile(r"(lj|lj96|buck|born|morse|nm|mie|coul)(/|$)")
_SUMMED = re.compile(r"(?:coul|tip4p)/(?:long|msm|dsf|wolf)|tip4p/cut")
#: How many coefficients a pair has before its own cutoffs, by its style without the Coulomb part.
_COEFFICIENTS = {"": 0, "lj/cut": 2, "lj/class2": 2, "lj96/cut": 2, "lj/expand": 3, "morse": 3}
_COEFFICIENTS |= {"buck": 3, "nm/cut": 4, "mie/cut": 4, "born": 5}
_FAR = 1e4  # in the script's unit of length
_OPEN_BOX = f"change_box all {' '.join(f'{axis} delta -500 500' for axis in 'xyz')} units box"
_FRAMES_PER_PROCESS = 12  # fewer do not pay for starting one
# The default line search can stall for thousands of steps, and end 0.3 kcal/mol too high.
_SET_UP = """\
pair_modify tail no
neigh_modify every 1 delay 0 check yes
min_modify dmax {step} line forcezero
thermo_style custom step pe
thermo_modify norm no
"""
_POINT = """\
fix jaxdih all restrain {restraints}
fix_modify jaxdih energy yes
{run}
print "$(pe-f_jaxdih:%.17g)" append jaxdih.energies screen no
unfix jaxdih
write_dump all custom jaxdih.positions x y z &
    modify sort id format float %.17g append yes header no
"""


def relax(lammps: Lammps, positions: np.ndarray, restrained: np.ndarray, steps: int) -> Relaxed:
    """Do the work of `ForceField.relax`, with the frames shared among the cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = np.clip(len(positions) // _FRAMES_PER_PROCESS if steps else 1, 1, cores or 1)
    set_up = list(_in_vacuum(lammps.steps))
    # The sessions end first, which frees the threads after an error or an interrupt.
    with ThreadPoolExecutor(count) as pool, contextlib.ExitStack() as stack:
        sessions = [stack.enter_context(Session(lammps.executable)) for _ in range(count)]
        jobs = [
            pool.submit(_relax, session, lammps, set_up, frames, restrained, steps)
            for session, frames in zip(sessions, np.array_split(positions, count), strict=True)
        ]
        return Relaxed(*map(np.concatenate, zip(*(job.result() for job in jobs), strict=True)))


def _relax(
    session: Session,
    lammps: Lammps,
    set_up: Sequence[Step],
    positions: np.ndarray,
    restrained: np.ndarray,
    steps: int,
) -> Relaxed:
    system = lammps.reading.system
    kcal = 1 / ENERGY_UNITS[LAMMPS_ENERGY_UNITS[str(system.units)]]
    angstrom = 1 / BOHR if system.units == "electron" else 1.0
    for step in set_up:
        step.take(session)
    centre = [session.number(f) for f in ("xlo+(lx+xy+xz)/2", "ylo+(ly+yz)/2", "zlo+lz/2")]
    run = f"minimize 0 {5e-3 * kcal / angstrom} {steps} {10 * steps}" if steps else "run 0 post no"
    commands = [_SET_UP.format(step=0.1 * angstrom)]
    frames = positions - positions.mean(axis=1, keepdims=True) + centre
    for frame, angles in zip(frames, np.degrees(dihedral_angles(frames, restrained)), strict=True):
        for atom, (x, y, z) in zip(system.atom_ids, frame.tolist(), strict=True):
            commands.append(f"set atom {atom} x {x} y {y} z {z}\n")
        k = RESTRAINT * kcal
        restraints = [
            f"dihedral {' '.join(map(str, system.atom_ids[quad]))} {k} {k} {phi + 180}"
            for quad, phi in zip(np.asarray(restrained), angles, strict=True)
        ]
        commands.append(_POINT.format(restraints=" ".join(restraints), run=run))
    session.run("".join(commands))
    relaxed = np.loadtxt(session.folder / "jaxdih.positions").reshape(positions.shape)
    return Relaxed(relaxed, np.loadtxt(session.folder / "jaxdih.energies", ndmin=1))


def _in_vacuum(steps: Sequence[Step]) -> Iterator[Step]:
    """Yield a script's set-up without images, cutoffs, long-range sums and outside forces."""
    terms: set[str] = set()
    pair_style, styles = None, list[str]()
    for step in steps:
        match step.words:
            case ["fix", name, _, style, *_] if _TERMS.match(style):
                terms.add(name)
                yield step
            case ["fix" | "fix_modify" | "unfix", name, *_] if name not in terms:
                pass
            case ["pair_style", *words]:
                styles = list(_without_cutoffs(words))
                yield (pair_style := step._replace(words=["pair_style", *styles]))
            case ["pair_coeff", *_]:
                yield step._replace(words=_hybrid_pair(step.words, styles))
            case ["pair_modify", *_]:
                yield step._replace(words=list(map(_plain_coulomb, step.words)))
            case ["read_data" | "read_restart" | "create_box", *_]:
                files = {
                    name: "\n".join(
                        " ".join(_hybrid_pair(row.split(), styles)) for row in text.split("\n")
                    )
                    for name, text in step.files.items()
                    if isinstance(text, str)
                }
                yield step._replace(files=step.files | files)
                for command in ("change_box all boundary f f f", _OPEN_BOX, "neighbor 2 nsq"):
                    yield Step(command.split(), step.line, {})
            case [name, *_] if name != "change_box" and not _LEFT_OUT.fullmatch(name):
                yield step
    if pair_style is None:
        if any(step.words[0] == "read_restart" for step in steps):
            raise InputError(
                "The pair style is only in a restart file, where its cutoff cannot be lifted; "
                "repeat the pair_style command after read_restart."
            )
    elif not pair_style.words[1].startswith("hybrid") and _TRUNCATED.match(pair_style.words[1]):
        yield pair_style  # again, which lifts the cutoffs of single pairs too


def _plain_coulomb(style: str) -> str:
    if not _TRUNCATED.match(style):
        return style
    plain = {"charmm": "coul/charmm", "charmmfsw": "coul/charmmfsh"}
    family = style.split("/")[1:2]
    return _SUMMED.sub(plain.get("".join(family), "coul/cut"), style.replace("lj/long", "lj/cut"))


def _hybrid_pair(words: list[str], styles: list[str]) -> list[str]:
    """Return coefficients that name one of the `styles` of a hybrid, less their own cutoffs."""
    words = list(map(_plain_coulomb, words))
    for place, word in enumerate(words, 1):
        family = re.sub(r"(/?coul/(cut|debye))?(/(omp|opt))?$", "", word, count=1)
        if word in styles and family in _COEFFICIENTS:
            is_numbered = styles.count(word) > 1
            return words[: place + is_numbered + _COEFFICIENTS[family]]
    return words


def _without_cutoffs(words: list[str]) -> Iterator[str]:
    """Yield the words of `pair_style`, with each truncated style reaching through the molecule."""
    starts = [i for i, word in enumerate(words) if not i or "/" in word or _TRUNCATED.match(word)]
    for start, end in zip(starts, [*starts[1:], len(words)], strict=True):
        style, *arguments = words[start:end]
        if not _TRUNCATED.match(style):
            yield from words[start:end]
            continue
        # What follows the numbers is the next style of a hybrid.
        arguments = arguments[2 * style.startswith("lj/long") :]
        count = next((i for i, w in enumerate(arguments) if not NUMBER.fullmatch(w)), None)
        numbers, rest = arguments[:count], arguments[count:] if count else []
        numbers = numbers[5 if "tip4p" in style else len(re.findall("dsf|wolf", style)) :]
        kept = 2 + ("lj" in style and "coul" in style) if "soft" in style else "debye" in style
        cutoffs = numbers[kept:][:2] if "charmm" in style else numbers[kept:]
        yield _plain_coulomb(style)
        yield from [*numbers[:kept], *(str(float(cutoff) + _FAR) for cutoff in cutoffs), *rest]
