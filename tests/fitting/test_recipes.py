"""Starts from the data alone, and the slopes that every style gets from its own formula."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jaxdih.fitting.data.batches import Data
from jaxdih.fitting.data.observations import observe
from jaxdih.fitting.least_squares.factor import Factor, dense
from jaxdih.fitting.least_squares.objective import Objective
from jaxdih.fitting.recipes.freedom import trainable, unknowns_of
from jaxdih.fitting.search.terms import Form
from scipy import linalg, sparse

import jaxdih
from jaxdih import fitting
from tests.support.marks import slow_except
from tests.support.models import CHAIN, PHI, chains, evaluate


@pytest.mark.parametrize(
    ("style", "energies", "expected"),
    [
        ("harmonic", 1.5 * (1 - np.cos(3 * PHI)), [1.5, -1, 3]),
        ("charmm", 0.7 * (1 + np.cos(2 * PHI - np.radians(40))), [0.7, 2, 40, 0]),
        ("quadratic", 2 * np.angle(np.exp(1j * (PHI - np.radians(125)))) ** 2, [2, 125]),
    ],
)
def test_styles_of_one_term_need_no_start(style, energies, expected):
    commands = fitting.fit(fitting.Scan(PHI, energies + 9), style).commands
    assert [float(word) for word in commands.split()[4:]] == pytest.approx(expected, abs=1e-7)


RNG = np.random.default_rng(0)
TABLE = jaxdih.Table(RNG.normal(size=(2, 8)))
POTENTIALS = {
    "well": jaxdih.CosineShiftExp([2, 1], [0.5, -1], [3, -1]),
    "table": TABLE,
    "linear table": jaxdih.Table(TABLE.energies, interpolation="linear"),
    "table/cut": jaxdih.TableCut(TABLE, 0.8, 1.5, 3),
    "spherical": jaxdih.Spherical([[2], [1]], [[[3, 1, 2]], [[1, 2, 1]]], 0.4, 1.5),
    "class2": jaxdih.Class2([[1, 2, 3], [3, 1, 2]], 0.3, mbt=[1, 0, -1], aat=2, mbt_length=1.1),
    "hybrid": jaxdih.Hybrid([jaxdih.Quadratic(1, 0.5), jaxdih.Table(TABLE.energies[0])], [1, 0]),
}


@pytest.mark.parametrize("name", slow_except(POTENTIALS, "table"))
def test_the_sparse_normal_equations_are_those_of_the_engines_dense_jacobian(name):
    potential, positions, rng = trainable(POTENTIALS[name]), chains(5), np.random.default_rng(1)
    forces = rng.normal(size=positions.shape)
    data = Data(observe(fitting.Frames(positions, CHAIN, forces=forces)))
    unknowns = unknowns_of(potential, fixed=(), types=data.types, form=Form())
    model = Objective(data, unknowns).linearise(unknowns.vector(potential))

    values, rebuild = ravel_pytree(potential)
    all_forces = jax.vmap(jaxdih.forces, (None, 0, None))
    slopes = jax.jit(jax.jacfwd(lambda x: all_forces(rebuild(x), positions, CHAIN).ravel()))(values)
    slopes = np.asarray(slopes)[:, unknowns.free]
    errors = (forces - evaluate(potential, positions)[1]).ravel()
    np.testing.assert_allclose(dense(model.error.gram), slopes.T @ slopes / forces.size, atol=1e-9)
    np.testing.assert_allclose(model.error.rhs, slopes.T @ errors / forces.size, atol=1e-9)


def test_a_banded_factor_solves_and_inverts_as_numpy_does():
    rng, size = np.random.default_rng(0), 600
    design = sparse.diags_array(
        list(rng.normal(size=(5, size))), offsets=range(5), shape=(size, 604)
    )
    order = rng.permutation(size)
    gram = sparse.csr_array(design @ design.T + sparse.eye_array(size))[order][:, order]
    factor, rhs, inverse = Factor(gram), rng.normal(size=size), linalg.inv(gram.toarray())
    np.testing.assert_allclose(factor.solve(rhs), inverse @ rhs, atol=1e-10)
    np.testing.assert_allclose(factor.inverse().diagonal(), inverse.diagonal(), atol=1e-10)
    np.testing.assert_allclose(factor.sandwich(gram), inverse.diagonal(), atol=1e-10)


def test_a_singular_factor_gives_the_shortest_solution():
    rng = np.random.default_rng(0)
    design, values = rng.normal(size=(5, 8)), rng.normal(size=5)
    found = Factor(design.T @ design).solve(design.T @ values)
    np.testing.assert_allclose(found, np.linalg.pinv(design) @ values, atol=1e-6)
