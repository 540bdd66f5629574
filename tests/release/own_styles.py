"""Styles as a user writes them by the manual. The stored pickles name this module."""

import jax.numpy as jnp

from jaxdih.pytree import Coefficients, Structure
from jaxdih.styles.potential import Potential, coefficient, structure


class Bent(Potential):
    """E = k cos(n phi) cos(theta1)."""

    style = "bent"
    k: Coefficients = coefficient()
    n: Structure = structure(whole=True)

    def constants(self):
        return self.k, jnp.asarray(self.n, self.k.dtype)

    def formula(self, constants, x):
        k, n = constants
        return k * jnp.cos(n * x.phi.radians) * x.theta1.cos


def twisted(params, phi, theta1, theta2):
    return params["k"] * jnp.sin(phi) * theta2
