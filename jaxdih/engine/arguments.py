"""Checks on what the engine is given. JAX itself would clamp a bad index without a word."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.arrays import real_array
from ..errors import InputError
from ..pytree import AnyArray
from ..styles.potential import Potential
from ..styles.prepared import check_potential
from .topology import Topology


def check_topology(topology: Any) -> None:
    """Refuse anything but a `Topology`."""
    if not isinstance(topology, Topology):
        raise InputError(
            f"topology is a {type(topology).__name__}; pass jaxdih.Topology(quads, types)."
        )
    if topology.quads.ndim != 2:
        raise InputError(
            f"topology is a stack of shape {topology.quads.shape[:-2]}; map over it with jax.vmap."
        )


def check_types(potential: Potential, topology: Topology) -> None:
    """Refuse a potential that lacks one of the topology's types."""
    check_potential(potential)
    check_topology(topology)
    if topology.n_types > potential.n_types:
        raise InputError(
            f"The topology uses type {topology.n_types - 1}, but the potential has "
            f"{potential.n_types} type(s); count types from 0, and give coefficients for each."
        )


def checked_positions(positions: Any, topology: Topology) -> AnyArray:
    """Return `positions` as a floating-point array that holds all the topology's atoms."""
    check_topology(topology)
    is_array = isinstance(positions, Array | np.ndarray)
    if not (is_array and jnp.issubdtype(positions.dtype, jnp.floating)):
        positions = real_array(positions, "positions", finite=False)
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise InputError(
            f"positions has shape {positions.shape}; give it shape (atoms, 3), "
            "and use jax.vmap for several frames."
        )
    if topology.n_atoms > positions.shape[0]:
        raise InputError(
            f"The topology uses atom {topology.n_atoms - 1}, but positions has {len(positions)} "
            "row(s); count atoms from 0, and give a position for each."
        )
    return positions
