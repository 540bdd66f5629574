"""What a script's fixes do, by their styles."""

import re
from typing import NamedTuple

INTEGRATORS = re.compile(r"nv[etk]|np[th]|tgn|rigid|brownian|gl[de]|gjf|ffl|bocs")
CONSTRAINTS = re.compile("shake|rattle")
#: These move atoms, or add friction, noise, constraints or a bias: no part of the force field.
DYNAMICS = re.compile(
    rf"{INTEGRATORS.pattern}|{CONSTRAINTS.pattern}|langevin|viscous|temp/|press/|momentum|recenter"
    r"|deform|box/relax|dt/reset|move|setforce|ttm|qtb|bond/|gcmc|atom/swap"
    r"|restrain|spring|smd$|colvars|plumed"
)
#: These overwrite forces, so a thermostat's kicks must come before them.
OVERWRITERS = re.compile(rf"{CONSTRAINTS.pattern}|rigid|freeze|enforce2d|(set|ave|line|plane)force")

_RAMP = r"(?P<start>\S+) (?P<end>\S+)"
_STEADY = r"(?P<start>(?P<end>\S+))"
# Each command, and whether it acts on single atoms at random.
_THERMOSTATS = [
    (rf"fix \S+ \S+ langevin/(?:drude|spin)\S* {_STEADY}", True),
    (rf"fix \S+ \S+ (?:langevin|gjf|gld)\S* {_RAMP}", True),
    (rf"fix \S+ \S+ (?:gle|ffl)\S* \S+ {_RAMP}", True),
    (rf"fix \S+ \S+ rigid.* langevin {_RAMP}", True),
    (rf"fix \S+ \S+ brownian\S* {_STEADY}", True),
    (rf"pair_style (?:.* )?dpd\S*tstat\S* {_RAMP}", True),
    (rf"pair_style (?:.* )?dpd\S* {_STEADY}", True),
    (rf"fix \S+ \S+ temp/(?:berendsen|csvr|csld)\S* {_RAMP}", False),
    (rf"fix \S+ \S+ temp/rescale\S* \S+ {_RAMP}", False),
    (rf"fix \S+ \S+ (?:nvt|np[th]|tgn|rigid|bocs).* temp {_RAMP}", False),
]


class Thermostat(NamedTuple):
    """A command that sets the temperature.

    Attributes:
        words: The command.
        places: Where among them it has the temperature at the start and at the end of a run.
        is_random: Whether it kicks single atoms, and so makes even one molecule ergodic.
    """

    words: list[str]
    places: tuple[int, int]
    is_random: bool

    @property
    def temperature(self) -> str:
        """The word that gives it at the end of a run. A variable overrides the ramp."""
        start, end = (self.words[place] for place in self.places)
        return start if start.startswith("v_") else end


def thermostat_in(words: list[str]) -> Thermostat | None:
    """Return the thermostat that a command sets up, if it does."""
    line = " ".join(words)
    for pattern, is_random in _THERMOSTATS:
        if match := re.match(pattern, line):
            start, end = (line.count(" ", 0, match.start(name)) for name in ("start", "end"))
            return Thermostat(words, (start, end), is_random)
    return None
