"""One process of a sharded fit: python -m tests.fitting.sharded_fit OUT PORT PROCESS."""

import sys

import jax
import numpy as np

import jaxdih
from jaxdih import fitting

START = jaxdih.CosineShiftExp([1.0, 1.0], [0.5, 0.5], [1.0, 1.0])


def results(mesh):
    """Return a loss, its gradient and a whole fit, on 23 frames that no mesh divides evenly."""
    from tests.support.models import CHAIN, chains, well  # a topology starts JAX's backend

    positions = chains(23)
    phi = np.asarray(jax.vmap(lambda x: jaxdih.angles(x, CHAIN)[0])(positions))
    energies = well(phi[:, ::2], 2, 1, 3).sum(axis=1) + well(phi[:, 1::2], 1, -2, -1).sum(axis=1)
    noise = np.random.default_rng(0).normal(0, 0.02, len(positions))
    frames = fitting.Frames(positions, CHAIN, energies=energies + noise)
    loss = fitting.loss_fn(frames, mesh=mesh)
    value, gradient = jax.jit(lambda loss, p: jax.value_and_grad(loss)(p))(loss, START)
    fit = fitting.fit(frames, "cosine/shift/exp", mesh=mesh)
    weights = loss.terms[0].weights
    return {
        "share": weights.addressable_shards[0].data.size / weights.size,
        "gradient": np.hstack(jax.tree.leaves(jax.device_get((value, gradient)))),
        "fit": np.hstack([*jax.tree.leaves(fit.potential), fit.held_out_rmse, *fit.residuals]),
    }


if __name__ == "__main__":
    out, port, process = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 2)
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)
    np.savez(out, **results(jax.sharding.Mesh(np.reshape(jax.devices(), (2, 2)), ("x", "y"))))
