"""The `lepton` style."""

import dataclasses
import functools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core import limits
from ..core.arrays import real_array, where
from ..core.coordinates import Coordinates
from ..core.expressions import NAME, NUMBER, Expression, Scope, parse_expression
from ..errors import InputError
from ..pytree import AnyArray, static
from .potential import Potential

#: LAMMPS finds a variable even within a name, but the letter after any other v is passed over.
LAMMPS_VARIABLE = re.compile(r"v(?:_(?P<name>\w*)|.)")


class Lepton(Potential):
    """LAMMPS's `lepton`: the energy as an expression in `phi`, in radians from 0 to 2 pi.

        Lepton("k*(1 + cos(3*phi - shift)); k=1.4; shift=0.2")

    Definitions follow the energy, and each is visible only to its left. A name defined as a plain
    number becomes a coefficient, unless it is `pi` or a whole exponent. Any other, such as
    `n=(3)`, is never trained.

    Args:
        expression: One for all types, or a list with one for each.
        params: The values of names that the expressions leave undefined, each of shape (types,).

    Attributes:
        expression: Each type's expression, without the definitions of its coefficients.
        params: The coefficients by name, each of shape (types,). See `uses`.
    """

    style = "lepton"
    expression: Sequence[str] = static()
    params: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        texts = [self.expression] if isinstance(self.expression, str) else self.expression
        if not (isinstance(texts, list | tuple) and {isinstance(t, str) for t in texts} == {True}):
            raise InputError(f"Lepton.expression is {texts!r:.80}; pass text, or a list of texts.")
        if not isinstance(self.params, dict):
            raise InputError(f"Lepton.params is {self.params!r:.80}; pass a dict of numbers.")
        given = {key: real_array(v, f"Lepton.params[{key!r}]") for key, v in self.params.items()}
        if isinstance(self.expression, str):
            texts = list(texts) * max([1, *(len(v) for v in given.values() if v.ndim)])
        try:
            parts = {text: split_coefficients(text, frozenset(given)) for text in texts}
        except InputError as error:
            raise InputError(f"Lepton.expression: {error}") from None
        self._set(expression=tuple(parts[text][0] for text in texts), n_types=len(texts))

        params: dict[str, AnyArray] = {}
        for name, values in given.items():
            if values.shape not in ((), (len(texts),)) or not self.uses(name).any():
                raise InputError(
                    f"Lepton.params[{name!r}] has shape {values.shape}, and is needed by "
                    f"{self.uses(name).sum()} of {len(texts)} type(s); give one value for each "
                    "type, and only for names that an expression leaves undefined."
                )
            params[name] = values if values.ndim else values[None].repeat(len(texts))
        for name in {name for _, defined in parts.values() for name in defined}:
            params[name] = np.array([parts[text][1].get(name, 0.0) for text in texts])
        self._set(params=dict(sorted(params.items())))

    def uses(self, name: str) -> np.ndarray:
        """Tell which types have this coefficient, shape (types,). The others hold padding."""
        return np.array([name in _parse(text).undefined for text in self.expression])

    def coefficients_of(self, type: int) -> dict[str, AnyArray]:
        """Return the coefficients that one type's expression needs. Types count from 0."""
        return {n: self.params[n][type] for n in sorted(_parse(self.expression[type]).undefined)}

    def raises_negative_constant(self, type: int) -> bool:
        """Tell whether one type has a power of a negative constant, on which LAMMPS hangs."""
        program, kept = _parse(self.expression[type]), jnp.ones(6, bool)
        given = {name: jnp.full(6, value) for name, value in self.coefficients_of(type).items()}
        given["phi"] = jnp.arange(1.0, 7.0)
        scope = Scope(program.defined(given, dict.fromkeys(program.definitions, kept)), kept, {})
        parts = (program.energy, *program.definitions.values())
        bases = (np.asarray(base(scope)) for part in parts for base in part.bases)
        return any(base.min() == base.max() < 0 for base in bases)

    def check_shapes(self) -> None:
        for name, values in self.params.items():
            self._check_shape(f"params[{name!r}]", np.shape(values), 1)

    def constants(self) -> tuple[Array, dict[str, Array]]:
        numbers = {text: number for number, text in enumerate(dict.fromkeys(self.expression))}
        dtype = next((values.dtype for values in self.params.values()), np.float32)
        return jnp.asarray([numbers[text] for text in self.expression], dtype), self.params

    def formula(self, constants: tuple[Array, dict[str, Array]], x: Coordinates) -> Array:
        own_number, params = constants
        values, energy = {**params, "phi": x.phi.from_zero}, jnp.zeros_like(x.phi.cos)
        for number, text in enumerate(dict.fromkeys(self.expression)):
            is_own = own_number == number
            energy = where(is_own, _parse(text).evaluate(values, is_own), energy)
        return energy


class _Program(NamedTuple):
    energy: Expression
    definitions: dict[str, Expression]  # from right to left
    undefined: frozenset[str]
    selects: bool

    def evaluate(self, given: dict[str, Array], kept: Array) -> Array:
        values = self.defined(given, dict.fromkeys(self.definitions, kept))
        if self.selects:  # then a definition counts only in the branches that read it
            needed: dict[str, Array] = {}
            self.energy(Scope(values, kept, needed))
            for name, definition in reversed(self.definitions.items()):
                definition(Scope(values, needed.setdefault(name, kept & False), needed))
            values = self.defined(given, needed)
        return self.energy(Scope(values, kept, {}))

    def defined(self, given: dict[str, Any], kept: dict[str, Array]) -> dict[str, Array]:
        """Return the given values, and those of the definitions."""
        values = dict(given)
        for name, definition in self.definitions.items():
            values[name] = definition(Scope(values, kept[name], {}))
        return values


@functools.lru_cache(maxsize=1024)
def _parse(text: str) -> _Program:
    first, *others = text.split(";")
    energy, definitions, undefined = parse_expression(first), dict[str, Expression](), set[str]()
    for other in reversed(others):
        name, _, value = other.partition("=")
        if not re.fullmatch(NAME, name) or not value:
            raise InputError(f"{other!r:.60} is no definition; after a ; write name=value.")
        if name == "phi" or name in definitions:
            raise InputError(f"{name:.40} is defined already; choose another name.")
        definition = parse_expression(value)
        undefined |= definition.names - definitions.keys()
        if name in undefined:
            raise InputError(
                f"{name:.40} is defined too early; put a definition to the right of its uses."
            )
        definitions[name] = definition
    undefined |= energy.names - definitions.keys()
    return _Program(energy, definitions, frozenset(undefined - {"phi"}), "select(" in text)


def split_coefficients(
    text: str, given: frozenset[str] = frozenset()
) -> tuple[str, dict[str, float]]:
    """Check an expression. Return it without spaces and coefficients, and those apart."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression exceeds the limit of {limits.EXPRESSION_CHARACTERS:,} characters; "
            "shorten it, or use a table."
        )
    text = "".join(text.split())
    energy, *definitions = text.split(";")
    definitions = [definition for definition in definitions if definition]
    program = _parse(";".join([energy, *definitions]))
    if missing := sorted(program.undefined - given):
        example = math.pi if missing[0].lower() == "pi" else 1.0
        raise InputError(
            f"{missing[0]:.40} is not defined, and LAMMPS would take it as 0 (D17); "
            f"add for example '; {missing[0]:.40}={example}' at the end. The angle is phi."
        )
    for name in (*program.definitions, *program.undefined):
        if name.startswith("v_"):
            raise InputError(f"LAMMPS takes {name:.40} for a script's variable; rename it.")

    read = program.energy.names.union(*(d.names for d in program.definitions.values()))
    kept, coefficients = [energy], {}
    for definition in definitions:
        name, _, value = definition.partition("=")
        if name in read and _is_coefficient(name, value, text):
            if name in given:
                raise InputError(f"{name:.40} is defined here and in params; leave one out.")
            coefficients[name] = float(value)
        else:
            kept.append(definition)
    return ";".join(kept), coefficients


def _is_coefficient(name: str, value: str, text: str) -> bool:
    if name.lower() == "pi" or not re.fullmatch(f"-?{NUMBER}", value):
        return False
    # The least change in a whole exponent leaves a negative base without a power.
    return not (float(value).is_integer() and re.search(rf"\^[(-]*{name}\b", text))
