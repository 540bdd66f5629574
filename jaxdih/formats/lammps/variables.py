"""A script's variables and formulas, and their substitution into its commands."""

import math
import operator
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...core import limits
from ...errors import InputError
from ..text.lines import UNSIGNED, Line, shorten
from .commands import QUOTED, split_words
from .data_file import USE_LAMMPS
from .named_files import Files

# These styles hold a list, start at its first entry, and ignore a second definition.
_LISTS = ("index", "loop", "world", "universe", "uloop")
_QUOTED_OR_DOLLAR = re.compile(rf"{QUOTED}|(?P<dollar>\$)", re.DOTALL)
_FORMAT = re.compile(r"%[ +0-]?\d{0,2}(\.\d{0,2})?[efgEFG]")


class _Variable(NamedTuple):
    style: str
    arguments: list[str] | InputError  # an error waits until a command that matters needs the value
    line: Line


class Variables:
    """The variables defined so far. `preset` gives index variables, like LAMMPS's -var.

    `labels` returns the labels of each kind of type, such as "dihedral".
    """

    _within_values = True  # a $ in a value is substituted too, where LAMMPS would stop at it

    def __init__(
        self,
        preset: Mapping[str, object],
        files: Files,
        labels: Callable[[], Mapping[str, Mapping[str, int]]] = dict,
    ) -> None:
        self._exists, self._labels = files.exists, labels
        self._doubted: set[str] = set()  # these may or may not be defined
        self._defined = {
            name: _Variable("index", [str(value)], Line(f"The variable {name}", 0, ""))
            for name, value in preset.items()
        }
        self._numbers: dict[str, float] = {}  # or formulas that reuse others take exponential time

    def define(self, line: Line) -> None:
        """Carry out a `variable` command."""
        arguments: list[str] | InputError
        try:
            words = split_words(self.substitute(line.text, line), line)
            arguments = words[3:]
            if words[2:3] == ["string"]:  # its value is fixed now, even within quotes
                arguments = [self.substitute(word, line) for word in arguments]
        except InputError as error:
            words, arguments = line.text.split(), error
            if "$" in "".join(words[:3]):
                raise
        if len(words) < 3:
            raise line.error("the command is incomplete; write 'variable name style value'.")
        name, style = words[1:3]
        if style == "delete" or (name in self._doubted and style not in _LISTS):
            self._defined.pop(name, None)
            self._doubted.discard(name)
        if style == "delete":
            return
        if name not in self._defined or style not in _LISTS:
            earlier = self._defined[name].style if name in self._defined else style
            if earlier != style:
                raise line.error(
                    f"the variable already has the style {shorten(earlier)}; "
                    f"keep that, or put 'variable {shorten(name)} delete' first."
                )
            self._defined[name] = _Variable(style, arguments, line)

    def doubt(self, name: str, style: str, line: Line, error: InputError) -> None:
        """Note a definition that may or may not happen. To use the variable raises `error`."""
        if name not in self._defined or style not in _LISTS:
            self._defined[name] = _Variable(style, error, line)
            self._doubted.add(name)

    def value(self, name: str, user: Line) -> float:
        """Return a variable's value as a number."""
        return user.real(
            self.substitute(f"${{{name}}}", user).strip(), f"the variable {shorten(name)}"
        )

    def substitute(self, text: str, line: Line, *, where_possible: bool = False) -> str:
        """Replace each `${name}`, `$x` and `$(formula)` outside quotes, in `text` from `line`."""
        position = 0
        self._numbers.clear()
        for _ in range(limits.SUBSTITUTIONS):
            matches = _QUOTED_OR_DOLLAR.finditer(text, position)
            if (dollar := next((match for match in matches if match["dollar"]), None)) is None:
                return text
            start, end = dollar.start(), _reference_end(text, dollar.end(), line)
            try:
                value = self._expand(text[start + 1 : end], line)
                position = start if self._within_values else start + len(value)
            except InputError:
                if not where_possible:
                    raise
                value, position = "$", start + 1
            text = text[:start] + value + text[end:]
            if len(text) > limits.COMMAND_CHARACTERS:
                break
        raise line.error(
            "substitution does not come to an end within the limits; "
            "see that no variable refers to itself."
        )

    def _expand(self, reference: str, line: Line) -> str:
        if not reference.startswith("("):
            return self._text(reference.strip("{}"), line, 0)
        formula, colon, form = reference[1:-1].partition(":")
        value = _Parser(formula, line, self._word).whole(0)
        return _formatted(value, form if colon else "%.20g", line)

    def _word(self, word: str, line: Line, depth: int) -> float:
        function, _, inside = word.removesuffix(")").partition("(")
        kind, _, name = (part.strip() for part in inside.partition(","))
        labels = self._labels().get(kind)
        if word.startswith("v_"):
            return self._number(word[2:], line, depth)
        if function == "is_file":
            return float(self._exists(inside.strip()))
        if function == "is_defined" and kind == "variable" and name not in self._doubted:
            return float(name in self._defined)
        if function == "is_typelabel" and labels is not None:
            return float(name in labels)
        if function == "label2type" and labels is not None:
            if name not in labels:
                raise line.error(
                    f"no {kind} type has the label {shorten(name)!r}; define it first."
                )
            return float(labels[name])
        raise line.error(f"jaxdih cannot evaluate {shorten(word)} here; {USE_LAMMPS}.")

    def _number(self, name: str, user: Line, depth: int) -> float:
        if name not in self._numbers:
            text = self._text(name, user, depth)
            self._numbers[name] = user.real(text.strip(), f"the variable {shorten(name)}")
        return self._numbers[name]

    def _text(self, name: str, user: Line, depth: int) -> str:
        if name not in self._defined:
            raise user.error(
                f"the variable {shorten(name)!r} is not defined; define it above this line, or "
                "pass it with --var (variables= in Python)."
            )
        style, arguments, line = self._defined[name]
        if isinstance(arguments, InputError):
            raise arguments
        if depth > limits.NESTING:
            raise line.error(f"variables nest more than {limits.NESTING} deep; remove the cycle.")
        match style, arguments:
            case ("equal" | "internal", [_, *_]):
                return f"{_Parser(' '.join(arguments), line, self._word).whole(depth):.15g}"
            case ("index" | "world" | "universe", [first, *_]) | ("string", [first]):
                return first
            case ("loop" | "uloop", [_, *_]):
                return _first_of_loop(arguments, line)
            case ("format", [other, form]):
                return _formatted(self._number(other, line, depth + 1), form, line)
            case ("getenv", [key]):
                return os.environ.get(key, "")
        raise line.error(
            f"{user.place} needs this variable, but jaxdih cannot evaluate a {shorten(style)} "
            f"variable with {len(arguments)} argument(s); make it an index, string or equal one, "
            "or use --lammps (lammps=True in Python)."
        )


def _reference_end(text: str, start: int, line: Line) -> int:
    """Return the end of the reference whose `$` stands just before `start`."""
    opening = text[start : start + 1]
    if opening == "{" and (end := text.find("}", start)) >= 0:
        return end + 1
    if opening == "(":
        depth = 0
        for bracket in re.compile(r"[()]").finditer(text, start):
            depth += 1 if bracket[0] == "(" else -1
            if not depth:
                return bracket.end()
    if opening in ("{", "(", ""):
        raise line.error(f"'${opening}' is incomplete; write ${{name}}, $x or $(formula).")
    return start + 1


def _first_of_loop(arguments: list[str], line: Line) -> str:
    bounds = [line.integer(word, "a loop's bound") for word in arguments if word != "pad"]
    first = bounds[0] if len(bounds) > 1 else 1
    return str(first).zfill(len(str(bounds[-1])) if bounds and "pad" in arguments else 0)


def _formatted(value: float, form: str, line: Line) -> str:
    if not _FORMAT.fullmatch(form):
        raise line.error(f"the format is {shorten(form)!r}; write one such as %.3f or %.6g.")
    return form % value


_OPERATORS = r"==|!=|<=|>=|&&|\|\||\|\^"
_QUESTION = r"(?:is_file|is_defined|is_typelabel|label2type)\([^()]*\)"  # these take plain words
_FORMULA_TOKEN = re.compile(rf"{_QUESTION}|{UNSIGNED}|\w+|{_OPERATORS}|\S")
_CONDITION_TOKEN = re.compile(rf"{UNSIGNED}|\w[\w./-]*|{_OPERATORS}|\S")

# From the loosest binding to the tightest. All group from the left, and unary minus binds tighter
# still, so that in LAMMPS 2^3^2 is 64 and -2^2 is 4.
_LEVELS: list[dict[str, Callable[[Any, Any], Any]]] = [
    {"||": lambda a, b: bool(a or b), "|^": lambda a, b: bool(a) != bool(b)},
    {"&&": lambda a, b: bool(a and b)},
    {"==": operator.eq, "!=": operator.ne},
    {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv, "%": math.fmod},
    {"^": math.pow},
]
_BINARY = {name: (rank, f) for rank, level in enumerate(_LEVELS) for name, f in level.items()}
_UNARY: dict[str, Callable[[Any], Any]] = {"-": operator.neg, "!": operator.not_}
_CONSTANTS = {
    "PI": math.pi,
    "version": 20250722.0,  # the LAMMPS that jaxdih is tested against
    "on": 1.0,
    "yes": 1.0,
    "true": 1.0,
    "off": 0.0,
    "no": 0.0,
    "false": 0.0,
}
_SAME_AS_IN_PYTHON = ("sqrt", "exp", "sin", "cos", "tan", "asin", "acos", "atan", "atan2")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in (*_SAME_AS_IN_PYTHON, "ceil", "floor")},
    "abs": abs,
    "ln": lambda x: math.log(x),
    "log": math.log10,
    "round": lambda x: math.floor(x) + (x % 1 >= 0.5),
    "sign": lambda x: 1 if x >= 0 else -1,
    "ternary": lambda condition, if_true, if_false: if_true if condition else if_false,
}


def holds(condition: str, line: Line) -> bool:
    """Tell whether the condition of an `if` is true. It may compare words as well as numbers."""
    return bool(_Parser(condition, line, None).whole(0))


class _Parser:
    """`variable` gives the value of `v_name` or `is_file(name)`. A condition has none."""

    def __init__(self, text: str, line: Line, variable: Callable[..., float] | None) -> None:
        self.text, self.line, self.variable = text, line, variable
        pattern = _FORMULA_TOKEN if variable else _CONDITION_TOKEN
        self.tokens = ["", *reversed(pattern.findall(text))]  # the next token is the last

    def whole(self, depth: int) -> float:
        value = self._expression(0, depth)
        self._expect("")
        if isinstance(value, str):
            raise self._error("a word alone is neither true nor false; compare it with ==")
        return value

    def _expression(self, lowest_rank: int, depth: int) -> Any:
        value = self._operand(depth)
        while (name := self.tokens[-1]) in _BINARY and _BINARY[name][0] >= lowest_rank:
            rank, function = _BINARY[self.tokens.pop()]
            value = self._apply(name, function, value, self._expression(rank + 1, depth + 1))
        return value

    def _operand(self, depth: int) -> Any:
        if depth > limits.NESTING:
            raise self._error(
                f"it nests more than {limits.NESTING} deep; simplify it, and see that no variable "
                "refers to itself"
            )
        token = self.tokens.pop()
        if token in _UNARY:
            return self._apply(token, _UNARY[token], self._operand(depth + 1))
        if token == "(":
            value = self._expression(0, depth + 1)
            self._expect(")")
            return value
        if re.fullmatch(UNSIGNED, token):
            return self.line.real(token, "a number")
        if not re.match(r"\w", token):
            raise self._error(f"a value is missing before {repr(token) if token else 'the end'}")
        if self.variable is None:
            return token
        if token.startswith("v_") or token.endswith(")"):
            return self.variable(token, self.line, depth + 1)
        if token in _CONSTANTS:
            return _CONSTANTS[token]
        if token not in _FUNCTIONS:
            raise self._error(
                f"jaxdih does not implement {shorten(token)!r}; put its value there instead, or "
                "let LAMMPS evaluate it, with --lammps (lammps=True in Python)"
            )
        return self._apply(token, _FUNCTIONS[token], *self._arguments(depth + 1))

    def _arguments(self, depth: int) -> list[Any]:
        self._expect("(")
        arguments = [self._expression(0, depth)]
        while self.tokens[-1] == ",":
            self.tokens.pop()
            arguments.append(self._expression(0, depth))
        self._expect(")")
        return arguments

    def _apply(self, name: str, function: Callable[..., Any], *arguments: Any) -> float:
        words = [isinstance(argument, str) for argument in arguments]
        if any(words) and not (all(words) and name in ("==", "!=")):
            raise self._error("words can only be compared with words, by == or !=")
        try:
            value = float(function(*arguments))
        except (ArithmeticError, TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise self._error(f"{name} has no finite value for {', '.join(map(str, arguments))}")
        return value

    def _expect(self, token: str) -> None:
        if (found := self.tokens.pop()) != token:
            wanted, seen = (repr(shorten(t)) if t else "the end" for t in (token, found))
            raise self._error(f"{wanted} should come in place of {seen}")

    def _error(self, problem: str) -> Exception:
        return self.line.error(f"{shorten(self.text)!r} cannot be evaluated: {problem}.")
