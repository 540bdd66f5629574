"""What a script's fixes do, by their styles."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

INTEGRATORS = re.compile(r"nv[etk]|np[th]|tgn|rigid|brownian|gl[de]|gjf|ffl|bocs")
CONSTRAINTS = re.compile("shake|rattle")
#: These move atoms, or add friction, noise, constraints or a bias: no part of the force field.
DYNAMICS = re.compile(
    rf"{INTEGRATORS.pattern}|{CONSTRAINTS.pattern}|langevin|viscous|temp/|press/|momentum|recenter"
    r"|deform|box/relax|dt/reset|move|setforce|ttm|qtb|bond/|gcmc|atom/swap"
    r"|restrain|spring|smd$|colvars|plumed"
)

_RAMP = r"(?P<start>\S+) (?P<end>\S+)"
_STEADY = r"(?P<start>(?P<end>\S+))"
# Each command, and whether it acts on single atoms at random.
_THERMOSTATS = [
    (rf"fix \S+ \S+ (?:langevin|temp/csld|gjf|gld)\S* {_RAMP}", True),
    (rf"fix \S+ \S+ (?:gle|ffl)\S* \S+ {_RAMP}", True),
    (rf"fix \S+ \S+ rigid.* langevin {_RAMP}", True),
    (rf"fix \S+ \S+ brownian\S* {_STEADY}", True),
    (rf"pair_style (?:.* )?dpd\S*tstat\S* {_RAMP}", True),
    (rf"pair_style (?:.* )?dpd\S* {_STEADY}", True),
    (rf"fix \S+ \S+ temp/(?:berendsen|csvr)\S* {_RAMP}", False),
    (rf"fix \S+ \S+ temp/rescale\S* \S+ {_RAMP}", False),
    (rf"fix \S+ \S+ (?:nvt|np[th]|tgn|rigid|bocs).* temp {_RAMP}", False),
]


class Thermostat(NamedTuple):
    """A command that sets the temperature.

    Attributes:
        temperature: The word that gives it at the end of a run.
        is_random: Whether it kicks single atoms, and so makes even one molecule ergodic.
        without_ramp: The command that holds that temperature all along, if this one does not.
    """

    temperature: str
    is_random: bool
    without_ramp: list[str] | None


def thermostats(commands: Iterable[list[str]]) -> Iterator[Thermostat]:
    """Yield the thermostats among the words of these commands."""
    for words in commands:
        line = " ".join(words)
        for pattern, is_random in _THERMOSTATS:
            if match := re.match(pattern, line):
                place = line.count(" ", 0, match.start("start"))
                held = [*words[:place], match["end"], *words[place + 1 :]]
                is_ramp = held != words and not match["start"].startswith("v_")
                yield Thermostat(match["end"], is_random, held if is_ramp else None)
                break
