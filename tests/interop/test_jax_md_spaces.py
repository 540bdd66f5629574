"""Each of JAX-MD's displacement functions runs within the generated loop."""

import jax
import numpy as np
import pytest

import jaxdih
from tests.support.geometries import chain, chain_quads
from tests.support.potentials import POTENTIALS

pytestmark = pytest.mark.slow

POSITIONS = chain(np.random.default_rng(0), 14)
TOPOLOGY = jaxdih.Topology(chain_quads(14), np.arange(11) % 2)
BOX = np.array([[4.0, 0.5, -0.3], [0, 4.5, 0.8], [0, 0, 5.0]])
FRACTIONS = POSITIONS @ np.linalg.inv(BOX).T % 1


@pytest.mark.parametrize("name", ["free", "periodic", "fractional", "cartesian"])
def test_forces_and_virial(name):
    from jax_md import space

    (displacement, _), positions, keywords = {
        "free": (space.free(), POSITIONS, {}),
        "periodic": (space.periodic(4.0), POSITIONS % 4, {}),
        "fractional": (space.periodic_general(BOX), FRACTIONS, {}),
        "cartesian": (space.periodic_general(2 * BOX, False), FRACTIONS @ BOX.T, {"box": BOX}),
    }[name]
    arguments = POTENTIALS["spherical"], POSITIONS, TOPOLOGY
    energy = jaxdih.energy_fn(displacement, arguments[0], TOPOLOGY)
    gradients = jax.jit(jax.grad(lambda x, p, more: energy(x, perturbation=p, **more), (0, 1)))
    text = gradients.lower(positions, np.eye(3), keywords).as_text()
    assert "@jaxdih_" in text and "stablehlo.atan2" not in text

    gradient, in_strain = gradients(positions, np.eye(3), keywords)
    forces = jaxdih.checks.analytic_forces(*arguments)
    np.testing.assert_allclose(-in_strain, forces.T @ POSITIONS, atol=1e-9)
    np.testing.assert_allclose(-gradient, forces, atol=1e-9)
