"""Under `vmap`, each member of a batch must get what it gets alone."""

import jax
import numpy as np
import pytest

import jaxdih
from tests.support.geometries import chain_quads
from tests.support.potentials import POTENTIALS

TABLE = POTENTIALS["table spline"]
FRAMES = np.random.default_rng(0).normal(size=(7, 43, 3)).cumsum(axis=1)
forces_of = jax.vmap(jaxdih.forces, (None, 0, None))


def topology():
    return jaxdih.Topology(chain_quads(43), np.arange(40) % 2)


def by_hand(potential, frames):
    return np.array([jaxdih.checks.analytic_forces(potential, x, topology()) for x in frames])


def test_batches_of_batches_on_any_axis_and_an_empty_one():
    twice = jax.vmap(forces_of, (None, 2, None))
    found = twice(TABLE, np.stack([FRAMES, -FRAMES], axis=2), topology())
    np.testing.assert_allclose(found[1], by_hand(TABLE, -FRAMES), atol=1e-9)
    assert forces_of(TABLE, FRAMES[:0], topology()).shape == (0, 43, 3)


def test_a_batch_of_coefficients_over_a_batch_of_frames():
    def scaled(factor):
        return forces_of(jax.tree.map(lambda leaf: factor * leaf, TABLE), FRAMES, topology())

    found = jax.vmap(scaled)(np.array([1.0, 3.0]))
    np.testing.assert_allclose(found[1], 3 * by_hand(TABLE, FRAMES), atol=1e-9)


@pytest.mark.parametrize("checked", [True, False])
def test_a_batch_within_shard_map(checked):
    def forces(frames):
        return forces_of(TABLE, frames, topology())

    mesh, split = jax.sharding.Mesh(jax.devices()[:1], ("frames",)), jax.P("frames")
    mapped = jax.shard_map(forces, mesh=mesh, in_specs=split, out_specs=split, check_vma=checked)
    np.testing.assert_allclose(jax.jit(mapped)(FRAMES), by_hand(TABLE, FRAMES), atol=1e-9)


def test_a_batch_that_is_split_among_devices():
    mesh = jax.make_mesh((1,), ("frames",))
    arguments = FRAMES, jaxdih.Topology.stack([topology()] * len(FRAMES))
    frames, stack = jax.device_put(arguments, jax.NamedSharding(mesh, jax.P("frames")))
    expected = by_hand(TABLE, FRAMES)
    np.testing.assert_allclose(forces_of(TABLE, frames, topology()), expected, atol=1e-9)
    found = jax.vmap(jaxdih.forces, (None, 0, 0))(TABLE, frames, stack)
    np.testing.assert_allclose(found, expected, atol=1e-9)
