"""Lines that know their place, and numbers as text, read as LAMMPS reads them."""

import difflib
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NUMBER = re.compile(rf"[+-]?{UNSIGNED}")
INTEGER = re.compile(r"[+-]?[0-9]{1,18}")

# What word processors and web pages put in place of ASCII.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " ")
    | dict.fromkeys([0x200B, 0x2060, 0x2063, 0xFEFF], " ")
    | dict.fromkeys([0x2212, 0x2010, 0x2011, 0x2012, 0x2013, 0x2D7], "-")
    | dict.fromkeys([0x2D6, 0x2064], "+")
    | dict.fromkeys([0x2018, 0x2019], "'")
    | dict.fromkeys([0x201C, 0x201D], '"')
)


def without_look_alikes(text: str) -> str:
    """Replace the Unicode minus, typographic quotes and unusual spaces with their ASCII forms."""
    if not text.isascii():
        for code, plain in _LOOK_ALIKES.items():  # far quicker than str.translate on a large file
            text = text.replace(chr(code), plain)
    return text


class Line(NamedTuple):
    """A line of a file. `number` counts from 1, and is 0 for text that has no lines."""

    source: str
    number: int
    text: str

    @property
    def place(self) -> str:
        """The file and line, as messages give them."""
        return f"{self.source}, line {self.number}" if self.number else self.source

    @property
    def words(self) -> list[str]:
        """The words before any comment."""
        return self.text.partition("#")[0].split()

    def error(self, problem: str) -> InputError:
        """Return an error that gives the place, the problem and the line's text."""
        quoted = f"\n    {shorten(self.text, 160)}" if self.text.strip() else ""
        return InputError(f"{self.place}: {problem}{quoted}")

    def warn(self, problem: str) -> None:
        """Issue a warning that gives the place."""
        warn(f"{self.place}: {problem}")

    def real(self, word: str, name: str) -> float:
        """Return `word` as a finite number. `name` says what it stands for."""
        if not NUMBER.fullmatch(word) or not math.isfinite(value := float(word)):
            raise self.error(
                f"{name} is {shorten(word)!r}; write a finite decimal number such as -1.5 or 2e-3."
            )
        return value

    def integer(self, word: str, name: str, low: int | None = None, high: int | None = None) -> int:
        """Return `word` as an integer, which must lie from `low` to `high` where they are given."""
        if not INTEGER.fullmatch(word):
            raise self.error(
                f"{name} is {shorten(word)!r}; write an integer of up to 18 digits, "
                "with no decimal point."
            )
        value = int(word)
        if (low is not None and value < low) or (high is not None and value > high):
            allowed = f"{low} or more" if high is None else f"{low} to {high:,}"
            raise self.error(f"{name} is {value}; use {allowed}.")
        return value


def shorten(text: str, length: int = 60) -> str:
    """Return a user's text fit for a message: on one line, printable and short."""
    text = " ".join(text[: 10 * length].split())
    text = "".join(character if character.isprintable() else "?" for character in text)
    return text if len(text) <= length else text[: length - 3] + "..."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the first few items, separated by commas."""
    names = [shorten(str(item)) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return " (did you mean ...?)" if one of `choices` is close to `word`, else nothing."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:60].lower(), by_lower_case, n=1, cutoff=0.75)
    return f" (did you mean {by_lower_case[close[0]]}?)" if close else ""


def flag(option: str) -> str:
    """Name an option for users of both Python and the command line."""
    return f"{option} (--{option.replace('_', '-')})"


_DEGREE = Decimal(math.radians(1))
_FLOAT_DIGITS = 17


def format_number(value: float) -> str:
    """Return the shortest text that reads back as `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")


def parse_degrees(text: str) -> float:
    """Return the radians of an angle in degrees.

    One float in ten is not the radians of any float of degrees. Digits beyond those of a float
    reach these too.
    """
    if float(text) and len(Decimal(text).as_tuple().digits) > _FLOAT_DIGITS:
        return float(Decimal(text) * _DEGREE)
    return math.radians(float(text))


def whole_degrees(radians: np.floating) -> int | None:
    """Return the angle in degrees if that is whole, but for round-off in its own precision."""
    degrees, eps = math.degrees(radians), float(np.finfo(type(radians)).eps)
    if abs(degrees) < 2**31 and abs(degrees - round(degrees)) <= 2 * abs(degrees) * eps:
        return round(degrees)
    return None


def format_degrees(radians: np.floating) -> str:
    """Return short text in degrees that `parse_degrees` turns back into `radians`.

    An angle in float32 that stands for whole degrees is written as those.
    """
    if isinstance(radians, np.float32) and (whole := whole_degrees(radians)) is not None:
        return str(whole)
    for digits in (15, 16, 17):
        text = f"{math.degrees(radians) + 0.0:.{digits}g}"
        if parse_degrees(text) == float(radians):
            return text
    return f"{Decimal(float(radians)) / _DEGREE:.20g}"
