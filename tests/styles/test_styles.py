"""The styles' formulas against closed forms, and the rules for their coefficients."""

import decimal

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize

import jaxdih
from tests.support.geometries import ONE_DIHEDRAL, chain, chain_quads, four_atoms
from tests.support.potentials import POTENTIALS, SPHERICAL_EXAMPLE

rad = np.radians
PHI = np.linspace(-3, 3, 13)


@jax.jit
def well_derivatives(a):
    """E(a, phi = 0.4) for a unit well at 0.37, with its gradient and Hessian in (a, phi)."""

    def energy(point):
        return jaxdih.profile(jaxdih.CosineShiftExp(1.0, 0.37, point[0]), point[1])

    point = jnp.array([a, 0.4])
    return energy(point), jax.grad(energy)(point), jax.hessian(energy)(point)


def exact_well(a, phi):
    x, number = phi - decimal.Decimal(0.37), decimal.Decimal  # noqa: RUF032
    cos, term = number(0), number(1)
    for n in range(1, 40):
        cos, term = cos + term, -term * x * x / (2 * n * (2 * n - 1))
    s = (1 + cos) / 2
    return -s if a == 0 else -((a * s).exp() - 1) / (a.exp() - 1)


@pytest.mark.parametrize("size", [0, 1e-12, 1e-6, 9e-4, 0.1599, 0.16, 3, 710, 5000])
@pytest.mark.parametrize("sign", [1, -1])
def test_cosine_shift_exp_and_its_derivatives_for_any_a(size, sign):
    with decimal.localcontext(prec=150):
        a, phi, h = decimal.Decimal(sign * size), decimal.Decimal(0.4), decimal.Decimal("1e-30")  # noqa: RUF032
        e = np.array([[exact_well(a + i * h, phi + j * h) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
        slope, bend = np.array([-1, 0, 1]) / (2 * h), np.array([1, -2, 1]) / h**2
        mixed = slope @ e @ slope
        hessian = [[bend @ e[:, 1], mixed], [mixed, bend @ e[1]]]
        expected = e[1, 1], [slope @ e[:, 1], slope @ e[1]], hessian
    for found, exact in zip(well_derivatives(float(sign * size)), expected, strict=True):
        np.testing.assert_allclose(found, np.array(exact, float), rtol=1e-11, atol=1e-13)


def test_cosine_shift_exp_curvature_at_the_minimum():
    a = np.array([-6, -0.1, 0.1, 2, 25])
    potential = jaxdih.CosineShiftExp(3.0, 1.0, a)
    curvature = jax.hessian(lambda phi: jaxdih.profile(potential, phi, type=range(5)))(1.0)
    np.testing.assert_allclose(curvature, a * np.exp(a) * 3 / (2 * np.expm1(a)), rtol=1e-13)


def test_the_spherical_example_has_its_minimum_where_lammps_says():
    both = jax.jit(jax.value_and_grad(lambda angles: jaxdih.profile(SPHERICAL_EXAMPLE, *angles)))
    found = scipy.optimize.minimize(both, rad([60, 100, 80]), jac=True, tol=1e-10)
    np.testing.assert_allclose(np.degrees(found.x), [93.9, 74.4, 48.1], atol=1e-5)


def test_the_spherical_example_has_bounded_forces_as_a_bond_angle_goes_straight():
    sizes = [
        abs(jaxdih.forces(SPHERICAL_EXAMPLE, four_atoms(30, 180 - gap, 70), ONE_DIHEDRAL)).max()
        for gap in (1e-2, 1e-5, 1e-8)
    ]
    np.testing.assert_allclose(sizes, sizes[0], rtol=1e-3)


def test_a_fractional_multiplier_jumps_at_zero():  # D12
    potential = jaxdih.Spherical([1], [[0.5, 0, 0]], 0, [[1, 2, 2]])
    expected = [0.0000380769, 1.9999619231]
    np.testing.assert_allclose(jaxdih.profile(potential, rad([1, -1])), expected, atol=1e-10)


def test_the_cutoff_is_zero_past_angle2_unless_like_lammps():  # D7, D8
    theta1, theta2 = rad([90, 110, 140, 140]), rad([90, 90, 90, 140])
    for like_lammps, expected in [(False, [4, 3, 0, 0]), (True, [4, 3, -12, 36])]:
        cut = jaxdih.TableCut(
            jaxdih.Table([1, 1, 1]), 2, rad(100), rad(120), like_lammps=like_lammps
        )
        np.testing.assert_allclose(jaxdih.profile(cut, 1.0, theta1, theta2), expected)


def test_a_linear_table_s_torque_is_its_slope():  # D5
    table = jaxdih.Table([0, 1, 0, -1], "linear")
    assert jax.grad(jaxdih.profile, 1)(table, rad(45)) == pytest.approx(2 / np.pi)


def test_quadratic_wraps_any_phi0():  # D15
    assert jaxdih.profile(jaxdih.Quadratic(1, rad(720)), rad(10)) == pytest.approx(0.03046174198)


def test_optax_trains_a_table_without_recompiling():
    phi, optimizer, traces = np.linspace(-np.pi, np.pi, 100), optax.sgd(3.0), []

    @jax.jit
    def step(table):
        traces.append(None)
        gradient = jax.grad(lambda t: jnp.mean((jaxdih.profile(t, phi) - np.sin(phi)) ** 2))(table)
        return optax.apply_updates(table, optimizer.update(gradient, optimizer.init(table))[0])

    table = jaxdih.Table(np.zeros(12))
    for _ in range(200):
        table = step(table)
    np.testing.assert_allclose(table.energies[0], np.sin(np.arange(12) * np.pi / 6), atol=5e-4)
    assert len(traces) == 1


@pytest.mark.parametrize("name", ["spherical", "nharmonic"])
def test_padding_terms_have_no_gradient(name):
    gradient = jax.grad(lambda p: jaxdih.profile(p, PHI, 1.0, 2.0, type=1).sum())(POTENTIALS[name])
    for leaf in jax.tree.leaves(gradient):
        assert leaf[1, :2].any()
        assert not leaf[1, 2:].any()


def test_a_custom_style_equals_the_built_in_one():
    def spherical(p, phi, theta1, theta2):
        angles = jnp.stack([phi % (2 * np.pi), theta1, theta2])
        return p["c"] @ jnp.prod(p["u"] - jnp.cos(p["k"] * (angles - p["a"])), axis=1)

    built_in = POTENTIALS["spherical"]
    amplitude = built_in.amplitude * [[1, 1, 1], [1, 1, 0]]
    params = {"c": amplitude, "k": built_in.multiplier, "a": built_in.shift, "u": built_in.offset}
    system = chain(np.random.default_rng(0), 9), jaxdih.Topology(chain_quads(9), [0, 1, 1, 0, 1, 0])
    forces = jaxdih.forces(jaxdih.Custom(spherical, params), *system)
    np.testing.assert_allclose(forces, jaxdih.forces(built_in, *system), atol=1e-11)


def test_a_compiled_custom_function_of_phi_alone_can_be_tabulated():
    custom = jaxdih.Custom(jax.jit(lambda k, phi, theta1, theta2: k * jnp.cos(phi)), 2.0)
    expected = 2 * np.cos(np.arange(12) * np.pi / 6)
    np.testing.assert_allclose(jaxdih.tabulate(custom, 12).energies[0], expected, atol=1e-14)


def test_a_prepared_table_is_accepted_by_other_styles_under_jit():
    def energy(table):
        return jaxdih.profile(jaxdih.TableCut(jaxdih.prepare(table), 2.0, 2.0, 3.0), 0.0)

    assert jax.jit(energy)(jaxdih.Table([1, 2, 3])) == pytest.approx(4)


def test_a_value_that_a_custom_function_closes_over_is_never_given_a_zero_gradient():
    def energy(k):
        custom = jaxdih.Custom(lambda scale, phi, *_: k * scale * jnp.cos(phi), 1.0)
        return jaxdih.energy(custom, four_atoms(60), ONE_DIHEDRAL)

    assert jax.grad(energy)(2.0) == pytest.approx(0.5)


def test_one_style_of_a_hybrid_cannot_spoil_another():
    restricted = jaxdih.CosineSquaredRestricted(1, 1)  # infinite for a flat dihedral
    hybrid = jaxdih.Hybrid([restricted, jaxdih.Fourier(1, 1, np.pi / 2)], [0, 1, -1])
    topology = jaxdih.Topology([[0, 1, 2, 3]] * 2, [1, 2])
    energy, forces = jaxdih.energy_and_forces(hybrid, four_atoms(0), topology)
    assert (energy, forces[3, 1]) == pytest.approx((1, -1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jaxdih.CosineShiftExp([1, 2], [1, 2, 3], 0), r"theta0 has shape \(3,\)"),
        (lambda: jaxdih.CosineShiftExp(1, np.nan, 0), "theta0 is nan"),
        (lambda: jaxdih.CosineShiftExp("1", 0, 0), "real numbers"),
        (lambda: jaxdih.Opls([1, 2, 3]), r"shape \(types, 4\)"),
        (lambda: jaxdih.Harmonic(1, 2, 1), r"use \+1 or -1"),
        (lambda: jaxdih.Fourier(1, -2, 0), "multiplicity of 0 or more"),
        (lambda: jaxdih.Charmm(1, 1.5, 0), "whole numbers"),
        (lambda: jaxdih.Table([1, 2]), "3 or more"),
        (lambda: jaxdih.Table([1, 2, 3], "cubic"), "'spline' or 'linear'"),
        (lambda: jaxdih.Hybrid([jaxdih.Opls(1)], [0, 0]), "gives it 2"),
        (lambda: jaxdih.profile(jaxdih.Opls(1), 0.0, type=1), "types 0 to 0"),
        (lambda: jaxdih.profile(POTENTIALS["class2"], 0.0), "pass lengths"),
        (lambda: jaxdih.prepare(jax.tree.map(lambda k: k[None], jaxdih.Opls(1))), "jax.vmap"),
    ],
)
def test_bad_coefficients_are_refused(build, message):
    with pytest.raises(jaxdih.InputError, match=message):
        build()
