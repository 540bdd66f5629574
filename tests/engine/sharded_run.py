"""Compare sharded results with those of one device. Run by `test_sharding.py` in new processes.

Arguments: the count of devices in this process, then for several processes the coordinator's
address and this one's index.
"""

import sys

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
if len(sys.argv) > 2:
    address = sys.argv[2]
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=int(sys.argv[3]),
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )

import jaxdih  # noqa: E402
from tests.support.geometries import chain_quads  # noqa: E402

rng = np.random.default_rng(0)
potential = jaxdih.TableCut(jaxdih.Table(rng.normal(size=(3, 12)), "linear"), 1.1, 2.0, np.pi)
box = np.array([7.0, 8.0, 9.0])
positions = rng.normal(0, 0.7, (70_000, 3)).cumsum(axis=0) % box
topology = jaxdih.Topology(rng.permutation(chain_quads(70_000)), rng.integers(0, 3, 69_997))


@jax.jit
def results(potential, positions, topology, box):
    gradients = jax.value_and_grad(jaxdih.energy, (0, 1, 3))(potential, positions, topology, box)
    return gradients, jaxdih.dihedral_energies(potential, positions, topology, box)


def compare(function, topology, mesh):
    sharded = topology.shard(mesh)
    mask = sharded._rows.mask
    assert mask.addressable_shards[0].data.shape[0] * mesh.size == len(mask)
    found, expected = (function(potential, positions, t, box) for t in (sharded, topology))
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-11, atol=1e-11 * np.abs(b).max())


compare(results, topology, jax.make_mesh((jax.device_count(),), ("dihedrals",)))
if jax.process_count() == 1:
    square = jax.sharding.Mesh(np.reshape(jax.devices(), (2, -1)), ("x", "y"))
    compare(jaxdih.virial, jaxdih.Topology([[0, 1, 2, 3]]), square)  # most devices have no work

    # Within the user's own shard_map, each device gets the results of its own coefficients.
    def scaled(factor):
        arguments = jaxdih.Opls(factor * np.ones(4)), positions[:4], jaxdih.Topology([[0, 1, 2, 3]])
        return jax.numpy.vstack([jaxdih.forces(*arguments), jaxdih.virial(*arguments)])

    split = jax.P(("x", "y"))
    found = jax.jit(jax.shard_map(scaled, mesh=square, in_specs=split, out_specs=split))
    expected = np.vstack([factor * scaled(1.0) for factor in range(4)])
    np.testing.assert_allclose(found(np.arange(4.0)), expected, atol=1e-12)

    closed_over = topology.shard(jax.make_mesh((4,), ("dihedrals",)))
    found = jax.jit(lambda x: jaxdih.energy(potential, x, closed_over, box))(positions)
    np.testing.assert_allclose(found, jaxdih.energy(potential, positions, topology, box))
print(f"equal on {jax.device_count()} devices in {jax.process_count()} process(es)")
