"""Arithmetic in Lepton's syntax, as LAMMPS and OpenMM have it, turned into JAX functions.

The text is parsed here, token by token. Python never runs any of it.
"""

import functools
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import special

from ..errors import InputError
from . import limits
from .arrays import where


class Scope(NamedTuple):
    """The values of names, for a result that is discarded unless `kept` holds.

    Where it does not, each name reads as 1. Otherwise a discarded NaN or infinity would still put
    NaN into the gradient. `needed` collects where each name is read for a result that is kept.
    """

    values: Mapping[str, Array]
    kept: Array
    needed: dict[str, Array]

    def __call__(self, name: str) -> Array:
        """Return the value of a name."""
        self.needed[name] = self.kept | self.needed.get(name, False)
        return where(self.kept, self.values[name], 1.0)

    def only_where(self, condition: Array) -> "Scope":
        """Return the scope for one branch of a choice."""
        return self._replace(kept=self.kept & condition)


#: Gives a value within a scope. A number that is written out stays a float until it is used.
_Operation: TypeAlias = Callable[[Scope], Array | float]

NAME = r"[A-Za-z_][A-Za-z0-9_]*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|.")


def _power(base: Array, exponent: Array) -> Array:
    # A negative base has only whole powers, so it has no derivative in the exponent.
    negative = base < 0
    whole_power = where(negative, base, 1.0) ** lax.stop_gradient(exponent)
    return where(negative, whole_power, where(negative, 1.0, base) ** exponent)


_OPERATORS: dict[str, Callable[..., Array]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_AS_IN_JAX = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh abs floor ceil square"
_FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{name: getattr(jnp, name) for name in _AS_IN_JAX.split()},
    "sec": lambda x: 1 / jnp.cos(x),
    "csc": lambda x: 1 / jnp.sin(x),
    "cot": lambda x: 1 / jnp.tan(x),
    "erf": special.erf,
    "erfc": special.erfc,
    "cube": lambda x: x**3,
    "recip": lambda x: 1 / x,
    "step": lambda x: (x >= 0).astype(x.dtype),
    "delta": lambda x: (x == 0).astype(x.dtype),
    "atan2": jnp.atan2,
    "min": jnp.minimum,
    "max": jnp.maximum,
}
_ARGUMENTS = dict.fromkeys(_FUNCTIONS, 1) | {"atan2": 2, "min": 2, "max": 2, "select": 3}


class Expression(NamedTuple):
    """A parsed expression, the names that it reads, and what it raises to a power."""

    operation: _Operation
    names: frozenset[str]
    bases: tuple[_Operation, ...]

    def __call__(self, scope: Scope) -> Array:
        """Return the value, with the shape and dtype of the scope's `phi`."""
        return _array(self.operation(scope), scope)


@functools.lru_cache(maxsize=1024)
def parse_expression(text: str) -> Expression:
    """Parse one expression that has neither spaces nor definitions."""
    parser = _Parser(text)
    operation = parser.sum(0)
    parser.expect("")
    return Expression(operation, frozenset(parser.names), tuple(parser.bases))


def replace_names(text: str, replacement: Callable[[str], str]) -> str:
    """Return `text` with each name, but for those of functions, replaced."""
    pattern = rf"{NUMBER}|{NAME}\(|(?P<name>{NAME})"
    return re.sub(pattern, lambda m: replacement(m[0]) if m["name"] else m[0], text)


def _array(value: Array | float, scope: Scope) -> Array:
    return jnp.full_like(scope.values["phi"], value) if isinstance(value, float) else value


class _Parser:
    """Each method reads one level of the grammar, from the loosest binding to the tightest."""

    def __init__(self, text: str) -> None:
        self.text, self.names, self.bases = text, set[str](), list[_Operation]()
        self.tokens = ["", *reversed(_TOKEN.findall(text))]  # the next token is the last

    def sum(self, depth: int) -> _Operation:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), lambda: self._power(depth)))

    def _chain(self, symbols: tuple[str, str], operand: Callable[[], _Operation]) -> _Operation:
        first, others = operand(), []
        while self.tokens[-1] in symbols:
            others.append((_OPERATORS[self.tokens.pop()], operand()))

        def chain(scope: Scope) -> Array:  # a loop, so that a long sum is not deep
            value = _array(first(scope), scope)
            for function, other in others:
                value = function(value, _array(other(scope), scope))
            return value

        return chain if others else first

    def _power(self, depth: int) -> _Operation:
        """Read a signed power. -2^2 is -4, and 2^3^2 is 512."""
        if depth > limits.NESTING:
            raise self._error(f"it nests more than {limits.NESTING} deep; give its parts names")
        if self._skip("-"):
            negated = self._power(depth + 1)
            return lambda scope: -negated(scope)
        base = self._operand(depth + 1)
        if not self._skip("^"):
            return base
        exponent = self._power(depth + 1)
        self.bases.append(base)

        def power(scope: Scope) -> Array:
            x, n = _array(base(scope), scope), exponent(scope)
            is_whole = isinstance(n, float) and n.is_integer() and abs(n) < 2**31
            return x ** int(n) if is_whole else _power(x, _array(n, scope))

        return power

    def _operand(self, depth: int) -> _Operation:
        token = self.tokens.pop()
        if token == "(":
            inner = self.sum(depth)
            self.expect(")")
            return inner
        if re.fullmatch(NUMBER, token):
            if not math.isfinite(number := float(token)):
                raise self._error(f"{token:.40} is too large; use a finite number")
            return lambda _: number
        if not re.fullmatch(NAME, token):
            raise self._misplaced("a value", token)
        if self._skip("("):
            return self._call(token, depth)
        self.names.add(token)
        return lambda scope: scope(token)

    def _call(self, name: str, depth: int) -> _Operation:
        if name not in _ARGUMENTS:
            raise self._error(
                f"there is no function {name:.40}; use ^ or one of {', '.join(sorted(_ARGUMENTS))}"
            )
        arguments = [self.sum(depth)]
        while self._skip(","):
            arguments.append(self.sum(depth))
        self.expect(")")
        if len(arguments) != _ARGUMENTS[name]:
            raise self._error(f"{name} takes {_ARGUMENTS[name]} argument(s), not {len(arguments)}")
        if name == "select":
            return lambda scope: _select(scope, *arguments)
        return lambda scope: _FUNCTIONS[name](*(_array(a(scope), scope) for a in arguments))

    def _skip(self, token: str) -> bool:
        return self.tokens[-1] == token and bool(self.tokens.pop())

    def expect(self, token: str) -> None:
        if (found := self.tokens.pop()) != token:
            raise self._misplaced(repr(token) if token else "an operator", found)

    def _misplaced(self, wanted: str, found: str) -> InputError:
        if found == "**":
            return self._error("** is no operator here; write a power with ^")
        seen = f"{found!r:.40}" if found else "the end"
        return self._error(f"{wanted} should come in place of {seen}")

    def _error(self, problem: str) -> InputError:
        return InputError(f"the expression {self.text!r:.80} cannot be read: {problem}.")


def _select(scope: Scope, test: _Operation, if_true: _Operation, if_zero: _Operation) -> Array:
    chosen = _array(test(scope), scope) != 0
    first, second = if_true(scope.only_where(chosen)), if_zero(scope.only_where(~chosen))
    return where(chosen, _array(first, scope), _array(second, scope))
