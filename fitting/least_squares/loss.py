"""The least-squares loss as a JAX function, for optax and for loops of the user's own."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import DTypeLike

import jaxdih
from jaxdih import Potential, Topology
from jaxdih.pytree import Node, Numbers, PyTree, static

from ..data.batches import line_of_devices, sharded
from ..data.observations import DataSets, Observations, observe

_BLOCK_WIDTH = 2**13  # bounds the memory that the numbers of one block take


class _Term(Node):
    """The loss of one data set: frames of a `topology`, or else a scan of one `type`.

    Points have the shape (blocks, size, ...), padded with copies of no weight. A mesh splits the
    second axis. `targets` holds the energies under 0, and the forces under 1.
    """

    topology: Topology | None
    type: int = static()
    points: PyTree
    targets: dict[int, Array]
    weights: Array
    kind_weights: dict[int, np.ndarray]
    mesh: Mesh | None = static()

    def predict(self, potential: Potential, point: PyTree) -> tuple[Array, Array]:
        """Return the energy, shape (1,), and the forces or the torque as a vector."""
        if self.topology is not None:
            energy, forces = jaxdih.energy_and_forces(potential, point[0], self.topology, point[1])
            return energy[None], forces.ravel()
        energy, slope = jax.value_and_grad(jaxdih.profile, 1)(potential, *point, type=self.type)
        return energy[None], -slope[None]

    @jax.jit
    def __call__(self, potential: Potential) -> Array:
        def block_errors(block: PyTree) -> dict[int, Array]:
            predicted = jax.vmap(lambda point: self.predict(potential, point))(block[0])
            return {kind: target - predicted[kind] for kind, target in block[1].items()}

        errors = lax.map(block_errors, (self.points, self.targets))
        if 0 in errors:
            errors[0] -= jnp.average(errors[0][..., 0], weights=self.weights)
        squares = [
            self.kind_weights[kind] * jnp.sum(self.weights * jnp.sum(error**2, axis=-1))
            for kind, error in errors.items()
        ]
        loss = jnp.sum(jnp.stack(squares))
        if self.mesh is None:
            return loss
        return lax.with_sharding_constraint(loss, NamedSharding(self.mesh, PartitionSpec()))


class Loss(Node):
    """The mean squared error of a potential on some data. See `loss_fn`."""

    terms: tuple[_Term, ...]

    def __call__(self, potential: Potential) -> Array:
        """Return the loss, a scalar."""
        return jnp.sum(jnp.stack([term(potential) for term in self.terms]))


def loss_fn(
    data: DataSets,
    *,
    type: int | Sequence[int] = 0,
    mesh: Mesh | None = None,
    dtype: DTypeLike = float,
    weights: Numbers | None = None,
) -> Loss:
    """Return the loss that `fit` minimises, for a training loop of your own.

        loss(potential) = mean of (E - data - offset)^2 + force_weight * mean of (F - data)^2

    The means are weighted, and each data set has the best offset for that potential. `loss` is a
    pytree that holds the data: pass it to a jitted function as an argument if they are large or
    sharded.

    Args:
        data: A scan, frames, or a list of them.
        type: The type of the potential that a scan describes, counted from 0; or one for each set.
        mesh: The devices to split the points over. Every process passes the same data.
        dtype: The precision of the loss; by default JAX's. The energies' constant is taken out
            in float64 first.
        weights: What the weights of each data set's points are multiplied by.
    """
    return loss_of(observe(data, type, weights), line_of_devices(mesh), dtype)


def loss_of(sets: list[Observations], mesh: Mesh | None, dtype: DTypeLike = float) -> Loss:
    """Return the loss of data in the common form, split over a `line_of_devices`."""
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    return Loss(tuple(_lay_out(one, mesh, dtype) for one in sets if one.weights.any()))


def _lay_out(one: Observations, mesh: Mesh | None, dtype: DTypeLike) -> _Term:
    devices, count = 1 if mesh is None else mesh.size, len(one.weights)
    width = max(3 * len(one.types), jax.tree.leaves(one.points)[0][0].size)
    blocks = math.ceil(count / (devices * math.ceil(_BLOCK_WIDTH / width)))
    size = devices * math.ceil(count / (blocks * devices))
    turns = np.arange(blocks * size).reshape(blocks, size)

    def place(array: np.ndarray) -> Array:
        array = array.astype(dtype)
        return jax.device_put(array) if mesh is None else sharded(array, mesh, axis=1)

    kinds = {int(not kind.is_energy): kind for kind in one.kinds}
    points, targets = jax.tree.map(
        lambda array: place(array[turns % count]),
        (one.points, {index: kind.targets for index, kind in kinds.items()}),
    )
    weights = place(np.where(turns < count, one.weights[turns % count], 0))
    kind_weights = {index: np.array(kind.weight, dtype) for index, kind in kinds.items()}
    topology = getattr(one.source, "topology", None)
    return _Term(topology, int(one.types[0]), points, targets, weights, kind_weights, mesh)
