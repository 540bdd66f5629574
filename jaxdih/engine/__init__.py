"""Energies, forces and virials of any style over any topology.

Each public function checks its arguments and calls a compiled one. All of them work under `jit`
and `vmap`, and in forward and reverse mode to any order. Results have the dtype of `positions`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

from ..core.arrays import compiled, on_any_mesh, take
from ..core.coordinates import Coordinates
from ..core.selection import select
from ..pytree import AnyArray, Numbers, PyTree
from ..styles.potential import Potential
from ..styles.prepared import cast
from .arguments import check_types, checked_positions
from .box import Displacement, checked_box, minimum_image
from .geometry import coordinates
from .indices import LIMIT, are_distinct
from .kernel import over_rows
from .rows import Rows
from .topology import Topology

#: Maps one dihedral's coordinates and its type to some numbers.
Quantities = Callable[[Coordinates, Array], list[Array]]


def energy(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None = None
) -> Array:
    """Return the total dihedral energy, LAMMPS's `edihed`, as a scalar in the potential's unit.

    `jax.grad` of this function gives the gradient in the coefficients, the positions or the box.

    Args:
        potential: Any style.
        positions: Cartesian coordinates, shape (N, 3). They may lie outside the box.
        topology: The dihedrals.
        box: None for open space, one length, three lengths, or a 3 x 3 matrix whose columns are
            the cell vectors. A zero length or cell vector leaves that direction open. Every bond
            must be shorter than half the box's smallest width.
    """
    return _energy(*_checked(potential, positions, topology, box))


def forces(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None = None
) -> Array:
    """Return F = -dE/dx, shape (N, 3), in energy per length. The arguments are `energy`'s."""
    return energy_and_forces(potential, positions, topology, box)[1]


def energy_and_forces(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None = None
) -> tuple[Array, Array]:
    """Return `energy` and `forces` together, for the cost of the forces alone."""
    return _energy_and_forces(*_checked(potential, positions, topology, box))


def virial(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None = None
) -> Array:
    """Return W = -dE/dstrain, the sum of x (outer) F, shape (3, 3), in energy units.

    The sign is LAMMPS's: the dihedrals add W / volume to the pressure tensor. The arguments are
    `energy`'s.
    """
    return _virial(*_checked(potential, positions, topology, box))


def dihedral_energies(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None = None
) -> Array:
    """Return each dihedral's energy, shape (M,), in the order of `topology.quads`.

    The arguments are `energy`'s.
    """
    return _dihedral_energies(*_checked(potential, positions, topology, box))


def atom_energies(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None = None
) -> Array:
    """Return each atom's energy, shape (N,): a quarter of that of each dihedral that it is in.

    The arguments are `energy`'s.
    """
    return _atom_energies(*_checked(potential, positions, topology, box))


def angles(
    positions: Numbers, topology: Topology, box: Numbers | None = None
) -> tuple[Array, Array, Array]:
    """Return phi, theta1 and theta2 in radians, each of shape (M,), in the order of the quads.

    For atoms 1-2-3-4, phi lies in (-pi, pi], with cis at 0 and IUPAC's sign. theta1 and theta2 are
    the bond angles 1-2-3 and 2-3-4, in [0, pi]. Where three atoms lie on a line or two coincide,
    phi is pi / 2. The arguments are `energy`'s.
    """
    return _angles(checked_positions(positions, topology), topology, checked_box(box))


def evaluate_once(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None
) -> tuple[Array, Array, Array]:
    """Return the energy, the forces and the virial from one pass."""
    return _with_virial(*_checked(potential, positions, topology, box))


def displaced_energy(
    potential: Potential,
    positions: Array,
    topology: Topology,
    displacement: Displacement,
    summed: bool = True,
) -> Array:
    """Return the energy, with bond vectors from `displacement`. Nothing is checked."""

    def energy(potential: Potential, positions: Array, topology: Topology) -> Array:
        constants = cast(potential, positions.dtype).constants()

        def formula(x: Coordinates, type: Array) -> list[Array]:
            return [potential.formula(select(constants, lambda values: take(values, type)), x)]

        return _evaluate(formula, positions, topology, displacement, summed, potential.n_types)[0]

    return on_any_mesh(energy, potential, positions, topology)


def _evaluate(
    quantities: Quantities,
    positions: Array,
    topology: Topology,
    displacement: Displacement,
    summed: bool,
    n_types: int = LIMIT,
) -> list[Array]:
    """Return some quantities of the dihedrals: `summed`, or else each of shape (M,)."""
    n_atoms, mesh = positions.shape[0], topology.mesh
    if n_atoms == 0:  # there must be something to index
        positions = jnp.pad(positions, ((0, 1), (0, 0)))

    def of_row(points: Array, quad: Array, type: Array, counts: Array) -> list[Array]:
        factor = jnp.ones((), points.dtype)
        if topology.mask is not None:
            # The indices may be unchecked. As a factor, NaN reaches the forces too.
            is_sound = ((quad >= 0) & (quad < n_atoms)).all() & are_distinct(quad)
            is_sound = is_sound & (type >= 0) & (type < n_types) | ~counts
            factor = is_sound.astype(points.dtype) / is_sound.astype(points.dtype)
        bonds = factor * displacement(points[1:], points[:-1])
        parts = jnp.unstack(bonds.ravel())  # at once: XLA is slow to undo nested splits
        x = coordinates([parts[:3], parts[3:6], parts[6:]])
        return [factor * values.astype(points.dtype) for values in quantities(x, type)]

    rows = topology._rows or Rows(topology.quads, topology.types, topology.mask)
    if mesh is None:
        return over_rows(of_row, positions, jax.tree.map(jnp.asarray, rows), summed)

    names = mesh.axis_names
    if not (around := jax.sharding.get_abstract_mesh()).empty and around.shape == mesh.shape:
        mesh = mesh.update(axis_types=around.axis_types)  # as `on_any_mesh` has set them

    def on_each_device(positions: Array, rows: Rows) -> list[Array]:
        return lax.all_gather(over_rows(of_row, positions, rows, summed), names)

    whole, split = PartitionSpec(), PartitionSpec(names)
    shares = jax.shard_map(
        on_each_device, mesh=mesh, in_specs=(whole, split), out_specs=whole, check_vma=False
    )(positions, rows)
    return [values.sum() if summed else values.ravel()[: len(topology)] for values in shares]


def _checked(
    potential: Potential, positions: Numbers, topology: Topology, box: Numbers | None
) -> tuple[Potential, AnyArray, Topology, AnyArray | None]:
    check_types(potential, topology)
    return potential, checked_positions(positions, topology), topology, checked_box(box)


def _per_device(array: Array, *others: PyTree) -> Array:
    """Within `shard_map`, let `array` vary as the others do, or JAX would sum its gradients."""
    own, *theirs = (
        jax.typeof(v).manual_axis_type.varying for v in jax.tree.leaves((array, others))
    )
    axes = frozenset().union(*theirs) - own
    return lax.pcast(array, tuple(sorted(axes)), to="varying") if axes else array


def _in_box(box: Array | None) -> Displacement:
    return lambda heads, tails: minimum_image(heads - tails, box)


@compiled
def _energy(potential: Potential, positions: Array, topology: Topology, box: Array | None) -> Array:
    return displaced_energy(potential, positions, topology, _in_box(box))


@compiled
def _energy_and_forces(
    potential: Potential, positions: Array, topology: Topology, box: Array | None
) -> tuple[Array, Array]:
    positions = _per_device(positions, potential, topology, box)
    value, gradient = jax.value_and_grad(_energy, 1)(potential, positions, topology, box)
    return value, -gradient


@compiled
def _with_virial(
    potential: Potential, positions: Array, topology: Topology, box: Array | None
) -> tuple[Array, Array, Array]:
    def strained_energy(positions: Array, strain: Array) -> Array:
        def displacement(heads: Array, tails: Array) -> Array:
            bonds = _in_box(box)(heads, tails)
            return bonds + (bonds[:, :, None] * strain[None]).sum(axis=1)

        return displaced_energy(potential, positions, topology, displacement)

    positions = _per_device(positions, potential, topology, box)
    no_strain = _per_device(jnp.zeros((3, 3), positions.dtype), positions)
    value, slopes = jax.value_and_grad(strained_energy, (0, 1))(positions, no_strain)
    return value, -slopes[0], -slopes[1]


@compiled
def _virial(potential: Potential, positions: Array, topology: Topology, box: Array | None) -> Array:
    return _with_virial(potential, positions, topology, box)[2]


@compiled
def _dihedral_energies(
    potential: Potential, positions: Array, topology: Topology, box: Array | None
) -> Array:
    return displaced_energy(potential, positions, topology, _in_box(box), summed=False)


@compiled
def _atom_energies(
    potential: Potential, positions: Array, topology: Topology, box: Array | None
) -> Array:
    quarters = _dihedral_energies(potential, positions, topology, box) / 4
    # A padded row that is out of range has NaN, which must not be dropped. A masked one has 0.
    return jnp.zeros_like(positions[:, 0]).at[topology.quads].add(quarters[:, None], mode="clip")


@compiled
def _angles(positions: Array, topology: Topology, box: Array | None) -> tuple[Array, Array, Array]:
    def radians(x: Coordinates, _: Array) -> list[Array]:
        return [x.phi.radians, x.theta1.radians, x.theta2.radians]

    phi, theta1, theta2 = _evaluate(radians, positions, topology, _in_box(box), summed=False)
    return phi, theta1, theta2
