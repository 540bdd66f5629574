"""The generated loop gives what plain JAX gives, and plain JAX serves where the loop cannot."""

import logging
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdih
from jaxdih.core.expressions import _ARGUMENTS
from jaxdih.engine import kernel
from jaxdih.engine.kernel import runtime
from jaxdih.engine.rows import Rows
from tests.support.geometries import chain, chain_quads, four_atoms
from tests.support.guards import between_guard_pages
from tests.support.marks import slow_except
from tests.support.potentials import EXPORTED

#: How many random cases to compare. Raise it for a long campaign.
CASES = int(os.environ.get("JAXDIH_KERNEL_CASES", 4))

RNG = np.random.default_rng(0)
TABLE = jaxdih.Table(RNG.normal(size=(2, 8)), torques=RNG.normal(size=(2, 8)))
STYLES = EXPORTED | {
    "zero": jaxdih.Zero(2),
    "torques": jaxdih.TableCut(TABLE, 1, 1, np.pi),
    "network": jaxdih.Custom(
        lambda k, *x: jnp.tanh(x[3] @ jnp.stack(x[:3]) + k).sum(),
        RNG.normal(size=(2, 4)),
        shared=RNG.normal(size=(4, 3)),
    ),
}
OPLS, POSITIONS = STYLES["opls"], chain(RNG, 14)
TOPOLOGY = jaxdih.Topology(chain_quads(14), np.arange(11) % 2)
BOXES = [None, 4.0, np.array([4.0, 0, 5]), np.array([[4.0, 0.5, -0.3], [0, 4.5, 0.8], [0, 0, 5]])]


@pytest.fixture(autouse=True)
def reasons(caplog):
    """Why the plain path was taken."""
    caplog.set_level(logging.INFO, "jaxdih")
    return caplog


def uses_the_loop(function, *arguments):
    return "@jaxdih_" in jax.jit(function).lower(*arguments).as_text()


def assert_close(found, expected, tolerance):
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        size = np.abs(b).max(initial=1)
        np.testing.assert_allclose(a, b, 0, tolerance * size, equal_nan=False, strict=True)


def assert_both_paths_agree(function, *arguments, tolerance=1e-11):
    lowered = jax.jit(function).lower(*arguments)
    assert "@jaxdih_" in lowered.as_text() and "stablehlo.atan2" not in lowered.as_text()
    found = lowered.compile()(*arguments)
    with kernel.enabled(False):
        plain = jax.jit(function).lower(*arguments)
    assert "@jaxdih_" not in plain.as_text()
    assert_close(found, plain.compile()(*arguments), tolerance)
    return found


def force_loss(*arguments):
    return jnp.sum(jnp.sin(jaxdih.forces(*arguments) / 100))


def along(function, argument):
    def change(*arguments):
        def of_one(value):
            return function(*arguments[:argument], value, *arguments[argument + 1 :])

        point = arguments[argument]
        return jax.jvp(of_one, (point,), (jax.tree.map(jnp.cos, point),))

    return change


def through_steps(potential, positions, *rest):
    def step(x, _):
        return x + 1e-3 * jnp.tanh(jaxdih.forces(potential, x, *rest) / 100), None

    return jaxdih.energy(
        potential, jax.lax.scan(jax.checkpoint(step), positions, length=2)[0], *rest
    )


FUNCTIONS = {
    "gradients": jax.value_and_grad(jaxdih.energy, (0, 1, 3)),
    "virial": jaxdih.virial,
    "each": jax.value_and_grad(lambda *a: jnp.sin(jaxdih.dihedral_energies(*a)).sum(), (0, 1)),
    "angles": along(lambda _, *a: jaxdih.angles(*a), 1),
    "forces along coefficients": along(jaxdih.energy_and_forces, 0),
    "forces along positions": along(jaxdih.forces, 1),
    "force loss": jax.grad(force_loss, (0, 1)),
    "reverse over forward": jax.grad(lambda *a: along(jaxdih.energy, 1)(*a)[1], (0, 1)),
}


@pytest.mark.parametrize("name", slow_except(STYLES, "cosine/shift/exp", "table/cut", "lepton"))
def test_every_style_takes_the_loop(name, reasons):
    function = FUNCTIONS["gradients"]
    assert_both_paths_agree(function, STYLES[name], POSITIONS % 4, TOPOLOGY, BOXES[3])
    assert not reasons.messages


@pytest.mark.slow
def test_every_function_of_lepton_takes_the_loop_to_second_order(reasons):
    calls = [f"{name}({','.join('xyx'[:count])})" for name, count in _ARGUMENTS.items()]
    lepton = jaxdih.Lepton("+".join(calls) + "+x^y; x=k*phi+0.1; y=cos(phi)", {"k": [0.1, 0.12]})
    assert_both_paths_agree(FUNCTIONS["force loss"], lepton, POSITIONS, TOPOLOGY, tolerance=1e-9)
    assert not reasons.messages


@pytest.mark.slow
def test_second_derivatives_of_torques_that_are_no_slope_and_third_ones_through_a_scan(reasons):
    assert_both_paths_agree(FUNCTIONS["force loss"], STYLES["torques"], POSITIONS, TOPOLOGY)
    assert_both_paths_agree(along(jax.grad(through_steps), 0), OPLS, POSITIONS, TOPOLOGY)
    assert not reasons.messages


def random_case(seed):
    """Return a function under up to two `vmap`s and maybe a gradient, and arguments for it."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return list(options)[rng.integers(len(options))]

    rows, atoms = pick([1, 3, 7, 8, 17, 100, 600, 2100]), pick([4, 9, 60, 2500])
    first = rng.integers(0, atoms, rows)
    quads = (np.sort(first) if pick([0, 1]) else first)[:, None] + rng.permutation(4)
    topology = jaxdih.Topology(quads % atoms, rng.integers(0, 2, rows))
    if pick([0, 1]):
        topology = jaxdih.Topology.padded(topology.quads, topology.types, rng.random(rows) < 0.7)
    smooth = [name for name in STYLES if "restricted" not in name]  # its poles magnify round-off
    arguments = [STYLES[pick(smooth)], rng.normal(0, 2, (atoms, 3)), topology, pick(BOXES)]
    function = FUNCTIONS[pick(FUNCTIONS)]

    def stacked(leaf, count):
        if leaf.dtype.kind == "f":
            return np.stack([leaf * rng.uniform(0.9, 1.1) for _ in range(count)])
        return np.stack([np.roll(leaf, i * (topology.mask is not None), 0) for i in range(count)])

    for count in pick([[], [], [1], [3], [17], [2, 3]]):
        axes = [pick([0, None]), 0, pick([0, None]), pick([0, None])]
        axes[:2] = pick([axes[:2], [0, None]]) if jax.tree.leaves(arguments[0]) else axes[:2]
        function = jax.vmap(function, axes)
        for i in np.flatnonzero(np.equal(axes, 0)):
            arguments[i] = jax.tree.map(lambda v, n=count: stacked(np.asarray(v), n), arguments[i])
    if pick([0, 0, 1]):
        inner = function
        function = jax.grad(lambda *a: jnp.sum(jax.tree.leaves(inner(*a))[-1] ** 2), (0, 1))
    return function, arguments


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_random_styles_topologies_boxes_and_transformations(seed):
    function, arguments = random_case(seed)
    found = assert_both_paths_agree(function, *arguments, tolerance=1e-8)
    jax.tree.map(np.testing.assert_array_equal, found, between_guard_pages(function, *arguments))
    # An exported program has the loop's plain form, which is also what an accelerator runs.
    assert_close(jax.export.export(jax.jit(function))(*arguments).call(*arguments), found, 1e-8)


@pytest.mark.parametrize("padded", [False, True])
def test_threads_give_the_same_bits_every_time(padded):
    rng, count = np.random.default_rng(1), 20_000
    make = jaxdih.Topology.padded if padded else jaxdih.Topology
    topology = make(rng.permutation(chain_quads(count)), rng.integers(0, 2, count - 3))
    arguments = STYLES["table spline"], rng.normal(size=(count, 3)), topology
    gradients = jax.jit(jax.value_and_grad(jaxdih.energy, (0, 1)))
    first, *others = (jax.tree.leaves(gradients(*arguments)) for _ in range(20))
    assert all(map(np.array_equal, first * len(others), sum(others, [])))  # noqa: RUF017
    np.testing.assert_allclose(-first[2], jaxdih.checks.analytic_forces(*arguments), 1e-9, 1e-8)


def test_the_gradient_of_a_batch_adds_up_what_its_members_share():
    frames = RNG.normal(size=(40, 14, 3))

    def loss(potential, frames):
        return jax.vmap(force_loss, (None, 0, None))(potential, frames, TOPOLOGY).sum()

    assert_both_paths_agree(jax.grad(loss), STYLES["table linear"], frames)


@pytest.mark.parametrize(
    "case",
    slow_except([(1100, 14, "f8"), (1, 1, "f8"), (7, 3, "f4"), (17, 0, "f4")], (1100, 14, "f8")),
)
def test_any_index_cut_or_number_stays_within_the_arrays(case):
    """Nothing that a user can build has such rows, but a pytree's leaves can be replaced."""
    rows, atoms, dtype = case
    rng, extremes = np.random.default_rng(2), [-(2**31), -1, 0, 1, 13, 14, 2**30, 2**31 - 1]
    topology = jaxdih.Topology(np.resize(TOPOLOGY.quads, (rows, 4)))._with(_counts=(0, 0))
    wild = jax.tree.map(lambda leaf: rng.choice(np.int32(extremes), leaf.shape), topology)
    frames = np.add.outer([0, np.nan, np.inf, 1e38], POSITIONS[:atoms]).astype(dtype)
    function = jax.vmap(FUNCTIONS["each"], (None, 0, None))
    totals, _ = between_guard_pages(function, STYLES["table linear"], frames, wild)
    assert np.isfinite(totals[0]) and np.isnan(totals[1]) == (atoms > 0)


SPECIAL = [0.0, -0.0, 1e-30, 0.5, -0.5, 1, -1, 1.5, 2.5, 700, 710, -700, -800]
SPECIAL += [np.inf, -np.inf, np.nan]
UNARY = """abs acos acosh asin asinh atan atanh cbrt ceil cos cosh exp expm1 floor log log1p
round sign sin sinh sqrt square tan tanh""".split()  # noqa: SIM905


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_elementary_functions_agree_with_numpy(dtype):
    rng = np.random.default_rng(3)
    x = np.concatenate([np.repeat(SPECIAL, len(SPECIAL)), rng.uniform(-50, 50, 3000)])
    y = np.concatenate([np.tile(SPECIAL, len(SPECIAL)), rng.uniform(-50, 50, 3000)])
    x[-1000:] *= 10.0 ** rng.integers(-8, 4, 1000)
    points = np.column_stack([x, y, y]).astype(dtype)
    rows = Rows(np.arange(len(x), dtype=np.int32).repeat(4).reshape(-1, 4), np.zeros(len(x), "i4"))

    def values(xp, x, y):
        binary = xp.atan2(x, y), xp.fmod(x, xp.round(y * 64) / 64), xp.maximum(x, y), xp.power(x, y)
        return [*(getattr(xp, name)(x) for name in UNARY), *binary]

    def in_the_loop(points):
        return kernel.over_rows(lambda p, *_: values(jnp, p[0, 0], p[0, 1]), points, rows, False)

    assert uses_the_loop(in_the_loop, points)
    with np.errstate(all="ignore"):
        expected = values(np, *points.T[:2])
    names, limits = [*UNARY, "atan2", "fmod", "maximum", "power"], np.finfo(dtype)
    for name, a, b in zip(names, jax.jit(in_the_loop)(points), expected, strict=True):
        np.testing.assert_allclose(a, b, 4 * limits.eps, limits.tiny, err_msg=name)


def test_sines_and_cosines_do_not_pass_one_in_flat_dihedrals():
    def formula(k, phi, *_):
        return k * (jnp.arccos(jnp.cos(phi)) + jnp.arcsin(jnp.sin(phi + np.pi / 2)))

    phi = np.add.outer([0, 180], np.linspace(-1e-6, 1e-6, 51)).ravel()
    topology = jaxdih.Topology(np.arange(4 * len(phi)).reshape(-1, 4))
    arguments = jaxdih.Custom(formula, 1.0), np.vstack(list(map(four_atoms, phi))), topology
    np.testing.assert_allclose(jaxdih.dihedral_energies(*arguments), np.pi / 2, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("width", [16, 32])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_narrower_vectors(width, dtype, monkeypatch):
    monkeypatch.setattr(runtime.host(), "vector_bytes", width)
    arguments = STYLES["table/cut"], POSITIONS.astype(dtype), TOPOLOGY, BOXES[2]
    function = jax.value_and_grad(jaxdih.energy, (0, 1))
    assert_both_paths_agree(function, *arguments, tolerance=1e3 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        (lambda k, phi, *_: jax.scipy.special.gammaln(4 + k[0] * phi), "lgamma"),
        (lambda k, phi, *_: jnp.take(k, (phi > 0)[None].astype(int))[0] * phi, "index"),
    ],
)
def test_an_unknown_operation_takes_the_plain_path(formula, reason, reasons):
    potential = jaxdih.Custom(formula, [[1.0, 0.5], [0.3, 0.2]])
    assert not uses_the_loop(jaxdih.forces, potential, POSITIONS, TOPOLOGY)
    assert reason in reasons.text
    assert jaxdih.checks.check_gradients(potential, POSITIONS, TOPOLOGY).ok


def test_an_unknown_version_or_platform_takes_the_plain_path(monkeypatch):
    def forces():
        return lambda *arguments: (
            -jax.grad(jaxdih.energy_fn(jnp.subtract, OPLS, TOPOLOGY))(*arguments)
        )

    assert uses_the_loop(forces(), POSITIONS)
    monkeypatch.setattr(runtime, "host", runtime._Host)
    monkeypatch.setattr(runtime, "ffi_version", lambda: (1, 0))
    with pytest.warns(UserWarning, match="upgrade jaxdih"):
        assert not uses_the_loop(forces(), POSITIONS)
    monkeypatch.setattr("platform.machine", lambda: "riscv64")
    assert not uses_the_loop(forces(), POSITIONS)


def test_an_exported_program_is_plain_and_takes_any_number_of_frames():
    forces = jax.jit(jax.vmap(lambda x: jaxdih.forces(OPLS, x, TOPOLOGY)))
    frames = np.stack([POSITIONS, -POSITIONS])
    for shape in (frames.shape, jax.export.symbolic_shape("frames, 14, 3")):
        exported = jax.export.export(forces)(jax.ShapeDtypeStruct(shape, frames.dtype))
        assert "custom_call @jaxdih" not in exported.mlir_module()
        np.testing.assert_allclose(exported.call(frames), forces(frames), atol=1e-12)


@pytest.mark.slow
def test_the_switch():
    code = "import jaxdih.engine.kernel as k; assert not k.enabled.value"
    subprocess.run(
        [sys.executable, "-c", code], check=True, env=os.environ | {"JAXDIH_KERNEL": "0"}
    )
