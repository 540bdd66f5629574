"""From a start to the nearest minimum: directly for a linear style, else by damped steps."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxdih import Potential
from jaxdih.pytree import PyTree

from ..progress import Progress
from .factor import Factor
from .loss import Loss, loss_of
from .objective import Linearised, Objective, Point
from .penalties import Penalty
from .unknowns import Unknowns

if TYPE_CHECKING:
    from optax import GradientTransformation

State = TypeVar("State")


def levenberg_marquardt(
    start: State,
    value: Callable[[State], float],
    steps_from: Callable[[State], Callable[[float], State]],
    tolerance: float = 0.0,
) -> Iterator[tuple[State, float]]:
    """Yield ever lower states with their values, until no damping finds a lower one.

    Args:
        start: The first state, in any form.
        value: What is minimised. An infinite value or NaN refuses a step.
        steps_from: Builds the local model at a state, and returns the function that takes a step
            on it. That is given the damping, as a share of the model's curvature.
        tolerance: Also stop after a lightly damped step that gains less than this.
    """
    state, lowest, damping = start, value(start), 1e-3
    while True:
        step = steps_from(state)
        while not (found := value(trial := step(damping))) < lowest:
            if (damping := damping * 5) > 1e3:
                return
        state, lowest, gain = trial, found, lowest - found
        yield state, lowest
        if gain < tolerance and damping < 1e-3:
            return
        damping = max(damping / 5, 1e-13)


def without_round_off(objective: Objective, model: Linearised, x: np.ndarray) -> Point:
    """Return the minimum of a linear problem, given its `model` and the solution `x` of that."""
    point = objective.at(x)
    step = model.factor.solve(point.rhs)
    changes_errors = step @ point.rhs > 1e-18 * point.value + 1e-28 * objective.data.scale
    return objective.at(x + step) if changes_errors else point._replace(x=x + step)


def minimise(
    objective: Objective, model: Linearised, scale: float, steps: int, progress: Progress
) -> tuple[Linearised, bool]:
    """Return the model at the minimum, and whether that was reached within `steps`.

    `scale` is the loss of a potential that explains nothing.
    """

    def step(damping: float) -> np.ndarray:
        return model.x + Factor(model.total.gram, model.groups, damping).solve(model.total.rhs)

    # The loop renews `model` at each state before the next step is asked for.
    states = levenberg_marquardt(model.x, lambda x: objective.at(x).value, lambda _: step)
    for done in itertools.count():
        if model.gain <= 1e-13 * model.total.value + 1e-28 * scale:
            break
        if done == steps:
            return model, False
        before = model.total.value
        x, value = next(states, (model.x, before))
        model = objective.linearise(x)
        progress("refining", done + 1, steps)
        if value > before * (1 - 1e-12):
            break
    return model, True


def minimise_with(
    optimizer: "GradientTransformation",
    objective: Objective,
    model: Linearised,
    scale: float,
    steps: int,
    progress: Progress,
) -> tuple[Linearised, bool]:
    """Return the model at the best point that the user's optimiser visits, and if it is a minimum.

    The optimiser sees the potential itself, so that it can treat its leaves differently.
    """
    data, unknowns, penalties = objective
    function = Partial(_penalised_loss, loss_of(data.sets, data.mesh), unknowns, penalties)
    lowest, best = math.inf, unknowns.potential(model.x)
    for done, (value, potential) in enumerate(descend(function, best, optimizer, steps)):
        if value < lowest:
            lowest, best = value, potential
        progress("refining", done, steps)
    model = objective.linearise(unknowns.vector(jax.tree.map(np.asarray, best)))
    return model, model.gain <= 1e-3 * model.total.value + 1e-10 * scale


def _penalised_loss(
    loss: Loss, unknowns: Unknowns, penalties: tuple[Penalty, ...], potential: Potential
) -> Array:
    potential = unknowns.potential(unknowns.vector(potential))
    return loss(potential) + sum(penalty(potential, unknowns.start) for penalty in penalties)


def descend(
    function: Partial, params: PyTree, optimizer: "GradientTransformation", steps: int
) -> Iterator[tuple[float, PyTree]]:
    """Yield the value and the parameters at the start, and after each of so many steps."""
    # As NumPy arrays, the state has no weak types, which would compile the step twice.
    state = jax.device_get(jax.jit(optimizer.init)(params))
    for _ in range(steps + 1):
        value, updated, state = _step(optimizer, function, params, state)
        yield float(value), params
        params = updated


@functools.partial(jax.jit, static_argnums=0)
def _step(
    optimizer: "GradientTransformation", function: Partial, params: PyTree, state: PyTree
) -> tuple[Array, PyTree, PyTree]:
    """Return the value at `params`, the next parameters and the next state."""
    import optax  # which takes a while, and only a user who brings an optimiser needs it

    value, grad = jax.value_and_grad(function)(params)
    updates, state = optax.with_extra_args_support(optimizer).update(
        grad, state, params, value=value, grad=grad, value_fn=lambda params: function(params)
    )
    return value, optax.apply_updates(params, updates), state
