"""Learning a potential from averages, by reweighting frames that were sampled with another."""

import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

import jaxdih
from jaxdih import InputError, Potential, Topology
from jaxdih.core.arrays import is_traced, real_array
from jaxdih.errors import warn
from jaxdih.pytree import Node, Numbers

from ..data.sets import positive_number, whole_number
from ..least_squares.minimise import descend
from ..recipes.freedom import trainable
from .samples import MOST_BINS, bin_of

if TYPE_CHECKING:
    import optax

_UNRELIABLE = 0.1
_frame_energies = jax.jit(jax.vmap(jaxdih.energy, (None, 0, None, 0)))
_frame_angles = jax.jit(jax.vmap(jaxdih.angles, (0, None, 0)))


class Ensemble(Node):
    """Frames from equilibrium under one dihedral potential, standing in for a nearby potential.

        weight of a frame ~ exp(-(E(potential) - E(reference)) / kT)

    The rest of the force field cancels from the weights, so it is not needed. Averages are
    differentiable in the potential. An ensemble is a pytree, which can be built and used under
    `jax.jit`, `vmap` and `grad`; only `train` cannot be traced. No gradient flows into the
    arguments here, since they describe a simulation that has already run.

    Replicas are independent runs at one temperature, and are pooled. With them, "frames" in each
    shape below stands for (replicas, frames). To keep runs apart, use `jax.vmap`.

    Args:
        positions: Cartesian positions, shape (frames, atoms, 3) or (replicas, frames, atoms, 3).
        topology: The dihedrals and their types.
        reference: The dihedral potential with which the frames were sampled.
        kT: Boltzmann's constant times their temperature, in the potential's energy unit.
        box: One box as for `jaxdih.energy`, or one for each frame, shape (frames, 3, 3).
    """

    positions: Array
    topology: Topology
    kT: Array
    # These two have one axis for the frames of all replicas.
    _boxes: Array | None
    _reference_energies: Array

    def __init__(
        self,
        positions: Numbers,
        topology: Topology,
        reference: Potential,
        *,
        kT: Numbers,
        box: Numbers | None = None,
    ) -> None:
        if not isinstance(topology, Topology) or len(topology) == 0:
            raise InputError("topology must be a jaxdih.Topology with at least one dihedral.")
        positions = jnp.asarray(real_array(positions, "positions"))
        shape, atoms = positions.shape, topology.n_atoms
        if len(shape) not in (3, 4) or not positions.size or shape[-2] < atoms or shape[-1] != 3:
            raise InputError(
                f"positions has shape {shape}; give it shape (frames, atoms, 3) or (replicas, "
                f"frames, atoms, 3), with the {atoms} or more atoms that the topology needs."
            )
        kT = jnp.asarray(kT if is_traced(kT) else positive_number(kT, "kT"), positions.dtype)
        if kT.ndim:
            raise InputError(f"kT has shape {kT.shape}; give one number.")
        boxes = None if box is None else _boxes_of(box, shape[:-2]).astype(positions.dtype)
        positions, kT, boxes, reference = jax.lax.stop_gradient((positions, kT, boxes, reference))
        self._set(positions=positions, topology=topology, kT=kT, _boxes=boxes)
        self._set(_reference_energies=_frame_energies(reference, self._pooled, topology, boxes))

    @property
    def _frames(self) -> tuple[int, ...]:
        if self.kT.ndim:
            raise InputError("This is a stack of ensembles; call its methods under jax.vmap.")
        return self.positions.shape[:-2]

    @property
    def _pooled(self) -> Array:
        return self.positions.reshape(math.prod(self._frames), -1, 3)

    def histograms(self, bins: int = 36, *, type: int | None = None) -> Array:
        """Return each frame's distribution of phi, as an observable of shape (frames, bins).

        The bins are equal and run from -pi to pi, and the values are densities per radian.

        Args:
            bins: The number of bins.
            type: Count only the dihedrals of this type; by default all.
        """
        bins = whole_number(bins, "bins", least=2, most=MOST_BINS)
        types, mask = jnp.asarray(self.topology.types), self.topology.mask
        counted = (True if mask is None else mask) & (types == (types if type is None else type))
        if not is_traced(counted) and not counted.any():
            raise InputError(f"type is {type!r}; name one that the topology has, from 0.")
        phi = _frame_angles(self._pooled, self.topology, self._boxes)[0]
        density = counted.astype(phi.dtype) * (bins / (2 * math.pi)) / counted.sum(dtype=phi.dtype)
        rows = jax.vmap(lambda row: jnp.bincount(row, density, length=bins))(bin_of(phi, bins))
        return rows.reshape(*self._frames, bins)

    @jax.jit
    def weights(self, potential: Potential) -> Array:
        """Return each frame's share in the equilibrium under `potential`, shape (frames,)."""
        energies = _frame_energies(potential, self._pooled, self.topology, self._boxes)
        return jax.nn.softmax((self._reference_energies - energies) / self.kT).reshape(self._frames)

    @jax.jit
    def effective_fraction(self, potential: Potential) -> Array:
        """Return the effective sample size, 1 / sum(weights^2), as a fraction of the frames.

        It is 1 at the reference. When it falls below about one half, sample again.
        """
        weights = self.weights(potential)
        return 1 / (weights.size * jnp.sum(weights**2))

    def average(self, potential: Potential, observable: Numbers) -> Array:
        """Return the average under `potential` of an `observable` of shape (frames, ...).

        Outside JAX's transformations, this warns if the effective fraction is below 0.1.
        """
        values = jnp.asarray(real_array(observable, "observable"), self.positions.dtype)
        frames = self._frames
        if values.shape[: len(frames)] != frames:
            axes = "a leading axis" if len(frames) == 1 else "leading axes"
            raise InputError(
                f"observable has shape {values.shape}; "
                f"give it {axes} for the {' replicas of '.join(map(str, frames))} frames."
            )
        weights = self.weights(potential)
        if not is_traced(weights) and (share := self.effective_fraction(potential)) < _UNRELIABLE:
            warn(
                f"In effect only {share * weights.size:.3g} of {weights.size} frames count under "
                "this potential, so averages are unreliable; sample again with it."
            )
        return jnp.tensordot(weights, values, axes=len(frames), precision="highest")

    def loss(self, potential: Potential, observable: Numbers, target: Numbers) -> Array:
        """Return the mean squared difference between `average` and a `target` of its shape."""
        average = self.average(potential, observable)
        target = jnp.asarray(real_array(target, "target"), average.dtype)
        if target.shape != average.shape:
            raise InputError(f"target has shape {target.shape}; give it shape {average.shape}.")
        return jnp.mean((average - target) ** 2)

    def train(
        self,
        potential: Potential,
        observable: Numbers,
        target: Numbers,
        *,
        optimizer: "optax.GradientTransformation",
        steps: int = 200,
        min_fraction: float = 0.5,
    ) -> Potential:
        """Lower `loss` from `potential` for as long as these frames can be trusted.

        Args:
            potential: Where to start, as a rule the reference.
            observable: Shape (frames, ...).
            target: What its average should be.
            optimizer: Any optax optimiser.
            steps: The most steps to take.
            min_fraction: Stop before `effective_fraction` falls below this.

        Returns:
            The best potential visited, with NumPy float64 leaves. Sample again with it to go on.
        """
        potential = trainable(potential)
        fraction = float(self.effective_fraction(potential))
        if not fraction >= positive_number(min_fraction, "min_fraction"):
            raise InputError(
                f"The effective fraction is {fraction:.3g} at the start, below min_fraction; "
                "sample with this potential first, or lower min_fraction."
            )
        arrays = real_array(observable, "observable"), real_array(target, "target")
        loss = Partial(_loss, self, *jax.device_put(arrays))
        lowest, best = math.inf, potential
        for step, (value, visited) in enumerate(
            descend(loss, potential, optimizer, whole_number(steps, "steps", least=1))
        ):
            if not self.effective_fraction(visited) >= min_fraction:
                if step == 1:
                    warn("The first step already goes too far from the frames; use smaller steps.")
                break
            if value < lowest:
                lowest, best = value, visited
        return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), best)


def _boxes_of(box: Numbers, frames: tuple[int, ...]) -> Array:
    """Return a box for each frame, along one axis."""
    box = jnp.asarray(real_array(box, "box"))
    if box.shape == (*frames, 3, 3):
        return box.reshape(-1, 3, 3)
    if box.shape not in ((), (3,), (3, 3)):
        raise InputError(
            f"box has shape {box.shape}; give one length, three lengths, a matrix, "
            f"or a matrix for each frame with shape {(*frames, 3, 3)}."
        )
    return jnp.broadcast_to(box, (math.prod(frames), *box.shape))


def _loss(ensemble: Ensemble, observable: Array, target: Array, potential: Potential) -> Array:
    return ensemble.loss(potential, observable, target)
