"""An energy function for JAX-MD. It follows that package's conventions without importing it."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..engine import displaced_energy
from ..engine.arguments import check_types, checked_positions
from ..engine.topology import Topology
from ..errors import InputError
from ..pytree import Numbers
from ..styles.potential import Potential
from ..styles.prepared import prepare

# JAX-MD hands every keyword of a step to every term of the energy: those of its spaces, its
# integrators and its own potentials.
_OF_JAX_MD = frozenset(
    {"box", "new_box", "perturbation", "t", "dt", "kT", "pressure", "tau", "gamma", "mass"}
    | {"neighbor", "species", "mask", "charge", "bonds", "bond_types", "params"}
    | {"sigma", "epsilon", "alpha", "length", "r_onset", "r_cutoff"}
    | {"nodes", "atoms", "spin", "dataset_idx", "frozen", "preconditioner_position"}
)


def energy_fn(
    displacement_fn: Callable[..., Array], potential: Potential, topology: Topology
) -> Callable[..., Array]:
    """Return the total dihedral energy as a function of positions, for JAX-MD's integrators.

    Args:
        displacement_fn: Maps two positions a and b to the vector a - b, as the first result of a
            `jax_md.space` function does. All geometry goes through it, so fractional coordinates
            work too.
        potential: Any style. Its splines are solved here, once.
        topology: The dihedrals.

    Returns:
        `energy(positions, *, potential=None, topology=None, **kwargs)`, which gives a scalar from
        positions of shape (N, 3). A `potential` or a `topology` given there replaces the one given
        here, so that a loss can be differentiated in the coefficients or mapped over molecules.
        JAX-MD's own keywords, such as `box`, `perturbation` and `neighbor`, and any that
        `displacement_fn` names, go on to it, except for a `box` of None. Others are an error.
    """
    if not callable(displacement_fn):
        raise InputError(
            f"displacement_fn is a {type(displacement_fn).__name__}; pass the first of the two "
            "functions that a space returns: displacement_fn, shift_fn = space.periodic(side)."
        )
    check_types(potential, topology)
    defaults = prepare(potential), topology
    known = _OF_JAX_MD | set(list(inspect.signature(displacement_fn).parameters)[2:])

    def energy(
        positions: Numbers,
        *,
        potential: Potential | None = None,
        topology: Topology | None = None,
        **kwargs: Any,
    ) -> Array:
        if unknown := sorted(kwargs.keys() - known):
            raise InputError(
                f"The dihedral energy has no keyword {unknown[0]}; it takes potential, topology, "
                "JAX-MD's own such as box, and those that displacement_fn names. If it belongs to "
                "another term of your energy, pass it only to that term."
            )
        potential = defaults[0] if potential is None else potential
        topology = defaults[1] if topology is None else topology
        check_types(potential, topology)
        positions = jnp.asarray(checked_positions(positions, topology))
        if kwargs.get("box") is None:
            kwargs.pop("box", None)
        # Keywords are bound first, or vmap would hand each bond one row of the box.
        displacement = jax.vmap(functools.partial(displacement_fn, **kwargs))
        return displaced_energy(
            potential,
            positions,
            topology,
            lambda heads, tails: displacement(heads, tails).astype(positions.dtype),
        )

    return energy
