"""Programs are lowered for GPUs and TPUs and inspected. No such device runs them here."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdih
from tests.support.geometries import chain_quads
from tests.support.marks import slow_except
from tests.support.potentials import POTENTIALS

ATOMS = 1000
TOPOLOGY = jaxdih.Topology(chain_quads(ATOMS), np.arange(ATOMS - 3) % 2)
STYLES = POTENTIALS | {
    "charmmfsw": jaxdih.Charmmfsw([1, 2], 3, 0),
    "zero": jaxdih.Zero(2),
    "custom": jaxdih.Custom(lambda k, phi, theta1, _: k * jnp.cos(phi) * theta1, [1, 2]),
    "table with torques": jaxdih.Table(np.ones((2, 5)), torques=np.ones((2, 5))),
}


def program(function, potential, *platforms):
    potential = jax.tree.map(lambda leaf: leaf.astype(np.float32), potential)
    arguments = potential, np.ones((ATOMS, 3), np.float32), TOPOLOGY, np.eye(3, dtype=np.float32)
    traced = jax.jit(function).trace(*arguments)
    return [traced.lower(lowering_platforms=(platform,)).as_text() for platform in platforms]


def assert_fit_for_an_accelerator(text):
    assert "custom_call" not in text  # which covers host callbacks
    assert not re.search(r"f64\b", text)
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line)


@pytest.mark.parametrize("name", slow_except(STYLES, "table/cut", "hybrid"))
def test_every_style_and_its_gradients_lower(name):
    for text in program(jax.value_and_grad(jaxdih.energy, (0, 1, 3)), STYLES[name], "cuda", "tpu"):
        assert_fit_for_an_accelerator(text)


@pytest.mark.parametrize("function", [jaxdih.virial, jaxdih.atom_energies])
def test_the_other_results_lower(function):
    for text in program(function, STYLES["spherical"], "cuda", "tpu"):
        assert_fit_for_an_accelerator(text)
