"""Learning from lone dihedrals, whose equilibrium is drawn exactly. kT is 1."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from jaxdih.fitting.sampling.barriers import Wells
from jaxdih.fitting.sampling.samples import Samples
from scipy.special import i0

import jaxdih
from jaxdih import InputError, InputWarning, cli, fitting
from jaxdih.checks.singularities import singularities
from tests.support.marks import slow_except

EXAMPLES = Path(__file__).parents[3] / "examples"
ONE = jaxdih.Topology([[0, 1, 2, 3]])
PHI = np.linspace(-np.pi, np.pi, 1440, endpoint=False)
HIDDEN = 0.8 * np.cos(PHI - 0.5) + 0.5 * np.cos(3 * PHI)
REST = 0.7 * np.cos(2 * PHI)  # what the other terms of a force field would add


def atoms(phi, theta1=1.9, theta2=1.9):
    phi, theta1, theta2 = np.broadcast_arrays(phi, theta1, theta2)
    positions = np.zeros((len(phi), 4, 3))
    positions[:, 0, 0], positions[:, 0, 2] = np.sin(theta1), np.cos(theta1)
    positions[:, 2:, 2] = 1
    arm = np.sin(theta2) * np.cos(phi), np.sin(theta2) * np.sin(phi), -np.cos(theta2)
    positions[:, 3] += np.column_stack(arm)
    return positions


def system(potential, positions, topology=ONE, **more):
    ids = np.arange(1, len(positions) + 1)
    known = {"potential": potential, "positions": positions, "topology": topology, "atom_ids": ids}
    return jaxdih.System(box=None, units=None, **known, **more)


def drawn(energies, count, rng):
    weights = np.exp(energies.min() - energies)
    return atoms(rng.choice(PHI, count, p=weights / weights.sum()))


def curve(potential, theta1=1.9, theta2=1.9):
    return np.asarray(jaxdih.profile(potential, PHI, theta1, theta2))


def sampler(rng):
    return lambda potential, steps: drawn(curve(potential) + REST, 20_000, rng)


def error(potential, truth):
    weights, gaps = np.exp(-truth - REST), curve(potential) - truth
    return np.sqrt(np.cov(gaps, aweights=weights))


WELL = -2.0 * np.expm1(1.5 * (1 + np.cos(PHI - 1)) / 2) / np.expm1(1.5)
TRUTHS = {
    "table": HIDDEN,
    "table/cut": HIDDEN,
    "fourier": HIDDEN,
    "cosine/shift/exp": WELL,
    "opls": 0.6 * np.cos(PHI) + 0.4 * np.cos(3 * PHI),
    "nharmonic": np.cos(PHI) ** 3 - 0.5 * np.cos(PHI) ** 2,
    "harmonic": 0.9 * np.cos(2 * PHI),
    "quadratic": 0.3 * PHI**2,
}


@pytest.mark.parametrize("style", slow_except(TRUTHS, "table"))
def test_entropy_removes_what_the_rest_of_the_model_does(style):
    rng, truth = np.random.default_rng(0), TRUTHS[style]
    target = drawn(truth + REST, 20_000, rng)
    result = fitting.learn(ONE, target, style, kT=1, simulate=sampler(rng))
    assert result.converged and error(result.potential, truth) < 0.06
    assert not result.rounds[0].matches[0]
    assert "Converged" in str(result)
    left, middle, right = result.plot().axes
    assert [line.get_label() for line in left.lines] == ["round 1", "model"]
    degrees, energies = middle.lines[0].get_data()
    slope = np.gradient(energies, np.radians(degrees))
    assert np.median(abs(right.lines[1].get_ydata() + slope)) < 1e-3


def test_the_noise_is_the_distance_between_equal_distributions():
    rng = np.random.default_rng(1)
    target = drawn(HIDDEN, 5000, rng)
    rounds = [
        fitting.learn(
            ONE,
            target,
            method="invert",
            kT=1,
            rounds=1,
            simulate=lambda *_: drawn(HIDDEN, 5000, rng),
        ).best
        for _ in range(3)
    ]
    by_hand = np.sqrt(23 * 2 / 5000)  # chi-squared, with 24 bins
    np.testing.assert_allclose([now.noise[0] for now in rounds], by_hand, rtol=0.15)
    assert np.mean([now.distances[0] for now in rounds]) == pytest.approx(by_hand, rel=0.3)


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), RuntimeError("Lost atoms")])
def test_the_best_potential_survives_an_interrupt_or_a_crash(stop):
    rng, calls = np.random.default_rng(0), []

    def simulate(potential, steps):
        calls.append(potential)
        if len(calls) == 3:
            raise stop
        return drawn(curve(potential) + REST * len(calls) ** 2, 20_000, rng)

    with pytest.warns(InputWarning, match="ended after 2, and the best potential so far is kept"):
        result = fitting.learn(ONE, drawn(HIDDEN + REST, 20_000, rng), kT=1, simulate=simulate)
    assert result.stopped is stop and not result.converged
    np.testing.assert_array_equal(result.potential.energies, calls[0].energies)


@pytest.mark.slow
def test_a_style_that_cannot_match_says_so():
    rng = np.random.default_rng(0)
    with pytest.warns(InputWarning, match="Not converged.*more flexible style"):
        result = fitting.learn(ONE, drawn(HIDDEN, 20_000, rng), "opls", kT=1, simulate=sampler(rng))
    assert len(result.rounds) < 15


def test_a_short_target_gives_a_smooth_table():
    rng = np.random.default_rng(0)
    result = fitting.learn(ONE, drawn(HIDDEN + REST, 500, rng), kT=1, simulate=sampler(rng))
    assert result.converged and error(result.potential, HIDDEN) < 0.25
    assert abs(np.fft.rfft(result.potential.energies[0]))[9:].max() / 36 < 0.01


def test_where_no_sample_falls_the_table_pushes_back():
    target = atoms(np.random.default_rng(0).normal(0, 0.2, 5000))
    energies = curve(fitting.learn(ONE, target, method="invert", kT=1).potential)
    near = abs(PHI) < 0.4
    assert np.std((energies - PHI**2 / 0.08)[near]) < 0.1
    outwards = np.gradient(energies, PHI) * np.sign(PHI)
    assert outwards[(abs(PHI) > 0.1) & (abs(PHI) < 2.6)].min() > 0


@pytest.mark.slow
def test_a_joint_inversion_does_not_count_the_angle_terms_twice():
    rng, count = np.random.default_rng(0), 40_000
    theta1, theta2 = rng.normal(2, 0.25, (2, count))

    def hidden(phi, theta1, theta2):
        return 1.5 * np.cos(phi - 1) * (1 + np.cos(theta1)) * (1 + np.cos(theta2))

    # The marginals of the bond angles stay those of the angle terms alone.
    size = 1.5 * (1 + np.cos(theta1)) * (1 + np.cos(theta2))
    phi = rng.vonmises(1 + np.pi, size)
    free = np.log(i0(size))
    result = fitting.learn(ONE, atoms(phi, theta1, theta2), "spherical", method="invert", kT=1)
    found = np.asarray(jaxdih.profile(result.potential, phi, theta1, theta2))
    assert np.std(found - hidden(phi, theta1, theta2) - free) < 0.08
    assert not list(singularities(result.potential))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "temperature is needed"),
        ({"temperature": 300}, "does not name its units"),
        ({"kT": 1, "types": [1]}, "system has dihedrals of 1"),
        ({"kT": 1, "method": "ibi"}, "choose invert, forces or entropy"),
        ({"kT": 1, "method": "entropy"}, "LAMMPS needs the model as a script"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fitting.learn(ONE, atoms(PHI), **{"method": "invert"} | options)


def test_too_few_samples_are_refused():
    with pytest.raises(InputError, match="only 10 sample"):
        fitting.learn(ONE, atoms(PHI[:10]), method="invert", kT=1)


def test_the_command_inverts_without_lammps_and_replaces_no_input(tmp_path, monkeypatch, capsys):
    examples = shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(examples)
    monkeypatch.setenv("LAMMPS_EXECUTABLE", "absent")
    command = "learn melt.in melt.dump.gz --method invert --temperature 1 --skip 10 --json --out"
    assert cli.main([*command.split(), "melt.data"]) == 2
    assert (examples / "melt.data").read_text() == (EXAMPLES / "melt.data").read_text()
    capsys.readouterr()
    assert cli.main([*command.split(), "learned.in"]) == 0
    assert "90 frames" in str(json.loads(capsys.readouterr().out)["notes"])
    assert "free energy, and no finished" in (examples / "learned.in").read_text().split("\n")[0]
    assert jaxdih.parse((examples / "learned.in").read_text()).n_types == 2


def test_the_users_simulation_keeps_the_users_precision():
    dtypes, frames = [], drawn(HIDDEN, 2000, np.random.default_rng(0))

    def simulate(potential, steps):
        dtypes.append(jax.numpy.zeros(1).dtype)
        return frames

    with jax.enable_x64(False):
        result = fitting.learn(ONE, frames, method="invert", kT=1, rounds=1, simulate=simulate)
    assert dtypes == [np.float32] and result.potential.energies.dtype == np.float64


def hopping(wells, rng, frames=200):
    """Frames that stay for a while in each of these wells."""
    return atoms(np.repeat(wells, frames) + rng.normal(0, 0.2, len(wells) * frames))


def test_the_errors_of_the_wells_are_their_spread_between_runs():
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        # Stays of random length, in wells with shares of 1/4 and 3/4 and 60 crossings.
        lengths = 1 + rng.exponential(np.tile([20, 60], 30)).astype(int)
        phi = np.tile([-1.0, 2.0], 30).repeat(lengths)
        phi += rng.normal(0, 0.2, len(phi))
        samples = Samples(np.c_[phi, phi, phi][:, None], ONE, np.zeros(len(phi)))
        found.append(Wells(0, samples.counted()[0]).shares(samples))
    assert {shares.crossings for shares in found} <= {57, 59}
    depths = [shares.depths()[0, 1] * np.sign(shares.angles[0]) for shares in found]
    assert np.mean(depths) == pytest.approx(np.log(3), abs=0.1)
    assert np.mean([s.depth_errors[0, 1] for s in found]) == pytest.approx(np.std(depths), rel=0.25)
    shares = [s.values.min() for s in found]
    assert np.mean([s.errors[0] for s in found]) == pytest.approx(np.std(shares), rel=0.25)


def test_wells_that_are_seldom_left_get_a_warning():
    rng = np.random.default_rng(0)
    frames = hopping(rng.choice([-1.0, 1.0, 3.0], 40), rng)
    with pytest.warns(InputWarning, match="cross their barriers so seldom"):
        result = fitting.learn(ONE, frames, method="invert", kT=1)
    assert [round(well.angle) for well in result.wells] == [-1, 1, 3]


def test_runs_that_each_stay_in_one_well_cannot_fix_the_depths():
    rng = np.random.default_rng(0)
    runs = [hopping([well], rng) for well in [-1.0, 2.0] * 20]

    def simulate(potential, steps):
        return drawn(curve(potential), 20_000, rng)

    with pytest.warns(InputWarning, match="cannot fix their depths"):
        result = fitting.learn(ONE, runs, kT=1, simulate=simulate, steps=1000)
    assert not result.converged and result.depth_error == np.inf
    assert "8,000 frames" in str(result) and "0.500 +- ?" in str(result)


def test_a_model_that_never_crosses_has_not_converged():
    rng = np.random.default_rng(0)
    target = hopping(rng.choice([-1.0, 2.0], 5000, p=[0.02, 0.98]), rng, 1)
    with pytest.warns(InputWarning, match="Not converged.*crosses its barriers too seldom"):
        result = fitting.learn(
            ONE, target, kT=1, rounds=2, steps=1000, simulate=lambda *_: hopping([2.0], rng, 5000)
        )
    assert [well.model for well in result.wells] == pytest.approx([0, 1])


@pytest.mark.parametrize("style", slow_except(["opls", "table/cut", "spherical"], "opls"))
def test_lowered_barriers_are_undone_in_any_style(style):
    rng, simulated = np.random.default_rng(0), []
    table = jaxdih.tabulate(high := jaxdih.Opls([[1.0, 0.0, 9.0, 0.0]]), 72)
    potential = {
        "opls": high,
        "table/cut": jaxdih.TableCut(table, 1.0, 2.6, np.pi),
        "spherical": jaxdih.Spherical(
            [[-0.5, -4.5]], [[[1, 0, 0], [3, 0, 0]]], np.zeros((1, 2, 3)), [[[0, 2, 2]] * 2]
        ),
    }[style]

    def simulate(potential, steps):
        simulated.append(np.ptp(curve(potential)))
        return drawn(curve(potential), 20_000, rng)

    model = system(potential, atoms(PHI[:1])[0])
    target = drawn(curve(high), 20_000, rng)
    result = fitting.learn(model, target, check=True, kT=1, simulate=simulate, steps=1000)
    assert result.converged and result.potential is potential and max(simulated) < 2.5
    weights = np.exp(-curve(high))
    trans = weights[abs(PHI) > 2 * np.pi / 3].sum() / weights.sum()
    assert max(well.model for well in result.wells) == pytest.approx(trans, abs=0.015)


@pytest.mark.parametrize(
    "style", slow_except(["quadratic", "cosine/shift/exp", "fourier", "charmm"], "quadratic")
)
def test_a_narrow_well_is_inverted(style):
    centre = np.radians(60)
    phi = np.random.default_rng(0).normal(centre, 40**-0.5, 20_000)
    potential = fitting.learn(ONE, atoms(phi), style, method="invert", kT=1).potential
    assert np.std(jaxdih.profile(potential, phi) - 20 * (phi - centre) ** 2) < 0.04
    energies = curve(potential)
    assert energies[np.cos(PHI - centre) < 0.7].min() > energies.min() + 6


def test_the_other_types_of_a_custom_potential_keep_its_shared_coefficients():
    def energy(k, phi, theta1, theta2, shared):
        return k * (shared[0] + shared[1] * jax.numpy.cos(phi) + shared[2] * jax.numpy.sin(phi))

    custom = jaxdih.Custom(energy, [1.0, 2.0], shared=[0.1, 0.2, 0.3])
    topology = jaxdih.Topology([[0, 1, 2, 3]] * 2, [0, 1])
    frames = drawn(HIDDEN, 2000, np.random.default_rng(0))
    model = system(custom, frames[0], topology)
    result = fitting.learn(model, frames, method="invert", kT=1, types=[0])
    expected = 2 * (0.1 + 0.2 * np.cos(PHI) + 0.3 * np.sin(PHI))
    np.testing.assert_allclose(jaxdih.profile(result.potential, PHI, type=1), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("order", "message"), [([0, 2, 1, 3], "angle 1-2-3 is 3"), ([1, 2, 3, 0], "bond 3-4 is 2")]
)
def test_a_target_in_another_order_of_atoms_is_refused(order, message):
    frames = drawn(HIDDEN, 500, np.random.default_rng(0))
    model = system(jaxdih.Zero(), frames[0])
    with pytest.raises(InputError, match=f"{message}.*same order of atoms"):
        fitting.learn(model, frames[:, order], method="invert", kT=1)


def test_straight_angles_get_a_style_that_fades():
    rng = np.random.default_rng(0)
    frames = atoms(rng.vonmises(0, 1, 2000), np.pi - rng.rayleigh(0.4, 2000))
    result = fitting.learn(ONE, frames, method="invert", kT=1)
    assert result.potential.style == result.style == "table/cut"
    assert np.degrees(result.potential.angle1) == pytest.approx(150)
    with pytest.raises(InputError, match="forces of opls grow without bound"):
        fitting.learn(ONE, frames, "opls", method="invert", kT=1)
    assert fitting.learn(ONE, frames, method="invert", kT=1, regular=False).style == "table"


@pytest.mark.parametrize(
    ("mirrored", "stretch", "message"),
    [
        (0.36, 1.0, r"3\d% of the model has the wrong handedness at atom 2, against [01].\d%"),
        (0.012, 1.1, r"mean of bond type 1 is more than one standard deviation"),
        (0.012, 10.0, r"mean of bond type 1 is 10 in the model, but 1 in the target"),
    ],
)
def test_the_rest_of_the_shape_is_compared(mirrored, stretch, message):
    rng = np.random.default_rng(0)

    def branched(share):
        chain = drawn(HIDDEN, 4000, rng)
        sides = np.where(rng.random((4000, 1)) < share, [-0.5, -0.8, -0.3], [-0.5, 0.8, -0.3])
        return np.concatenate([chain, sides[:, None]], axis=1)

    target, frames = branched(0.012), branched(mirrored) * stretch
    model = system(
        jaxdih.Zero(),
        target[0],
        atom_types=np.arange(5),
        bonds=np.array([[0, 1]]),
        bond_types=np.array([0]),
        angles=np.array([[4, 1, 2]]),
        angle_types=np.array([0]),
    )
    with pytest.warns(InputWarning, match=message):
        result = fitting.learn(
            model, target, check=True, kT=1, steps=10, simulate=lambda *_: frames
        )
    assert result.best.matches.all() and result.converged == (stretch == 1.1)
