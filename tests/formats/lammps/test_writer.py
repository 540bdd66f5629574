"""Commands for LAMMPS: read back by jaxdih, and by LAMMPS itself."""

import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies

import jaxdih
from jaxdih.formats.lammps.writer import lammps_commands
from jaxdih.formats.text.lines import format_degrees, format_number, parse_degrees
from tests.support import lammps_oracle
from tests.support.geometries import chain, chain_quads
from tests.support.inputs import (
    COEFFICIENTS,
    DATA,
    PAIR_STYLE,
    START,
    T12,
    TABLES,
    assert_same,
    commands_for,
    energy_at,
    refused,
    run_lammps,
    table,
    warned,
    write,
)

POSITIONS = chain(np.random.default_rng(4), 9)
QUADS, TYPES = chain_quads(9), np.arange(6) % 2


def example(style):
    """Return two types of a style, with coefficients as irregular as training leaves them."""
    write("two.table", TABLES)
    potential = jaxdih.parse(commands_for(style), like_lammps="linear" in style)
    if style.startswith(("charmm", "table linear", "table/cut")):
        return potential
    rng = np.random.default_rng(0)
    return jax.tree.map(lambda leaf: leaf * rng.uniform(0.9, 1.1, leaf.shape), potential)


def assert_lammps_agrees(potential, commands="include out.in", tolerance=1e-10):
    expected = lammps_oracle.evaluate(POSITIONS, QUADS, TYPES + 1, PAIR_STYLE + commands, cwd=".")
    assert_results(potential, expected.energy, expected.forces, tolerance)


def assert_results(potential, energy, forces, tolerance=1e-10):
    ours = jaxdih.energy_and_forces(potential, POSITIONS, jaxdih.Topology(QUADS, TYPES))
    assert ours[0] == pytest.approx(energy, rel=tolerance)
    assert abs(ours[1] - forces).max() <= 10 * tolerance * abs(forces).max()


@pytest.mark.parametrize("style", [style for style in COEFFICIENTS if "linear" not in style])
def test_jaxdih_reads_back_every_bit(style):
    potential = example(style)
    jaxdih.write_lammps(potential, write("sub/out.in", ""))
    assert_same(jaxdih.parse(Path("sub/out.in").read_text(), base="sub"), potential)
    assert_same(jaxdih.read_lammps("sub/out.in").potential, potential)


@pytest.mark.parametrize("style", [style for style in COEFFICIENTS if "table" not in style])
def test_typed_numbers_are_written_as_typed(style):
    written = lammps_commands(jaxdih.parse(commands_for(style))).splitlines()
    assert sorted(written) == sorted(map(str.strip, commands_for(style).splitlines()))


@pytest.mark.lammps
@pytest.mark.parametrize("style", COEFFICIENTS)
@pytest.mark.slow
def test_lammps_agrees_before_and_after_a_restart(style):
    potential = example(style)
    jaxdih.write_lammps(potential, "out.in")
    atoms = "".join(f"{i} 1 1 0 {x} {y} {z}\n" for i, (x, y, z) in enumerate(POSITIONS, 1))
    rows = np.column_stack([np.arange(6), TYPES, QUADS]) + 1
    header = DATA.partition("Atoms")[0].replace("4 atoms\n1 dihedrals", "9 atoms\n6 dihedrals")
    header = header.replace("1 dihedral types", "2 dihedral types").replace("10", "30")
    dihedrals = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    write("four.data", f"{header}Atoms\n\n{atoms}\nDihedrals\n\n{dihedrals}")

    def evaluate(name):
        return f"""{PAIR_STYLE}
            include out.in
            thermo_style custom step edihed
            dump forces all custom 1 {name}.forces fx fy fz
            dump_modify forces sort id format float %.17g
            run 0
            print $(edihed:%.17g) file {name}.energy
        """

    restart = "write_restart saved\nclear\nread_restart saved\n"
    run_lammps(START + evaluate("fresh") + restart + evaluate("restarted"))
    for name in ("fresh", "restarted"):
        forces = np.loadtxt(f"{name}.forces", skiprows=9)
        assert_results(potential, np.loadtxt(f"{name}.energy"), forces)


@given(strategies.floats(-1e6, 1e6, allow_subnormal=False))
def test_any_number_and_angle_reads_back(value):
    assert float(format_number(value)) == value
    text = format_degrees(np.float64(value))
    assert parse_degrees(text) == value


def test_angles_that_no_float_of_degrees_gives_read_back():
    angles = np.random.default_rng(1).uniform(-7, 7, 2000)
    assert (np.radians(np.degrees(angles)) != angles).sum() > 100
    assert [parse_degrees(format_degrees(angle)) for angle in angles] == angles.tolist()


def test_whole_degrees_stay_whole():
    degrees = np.arange(-360, 361)
    for angles in (np.radians(degrees), np.radians(degrees, dtype="f4")):
        assert [format_degrees(angle) for angle in angles] == list(map(str, degrees))


def test_an_angle_next_to_whole_degrees_reads_back_except_as_a_charmm_phase():
    whole = np.radians([-120, 1, 30, 90, 180])
    near = np.concatenate([np.nextafter(whole, 9), np.nextafter(whole, -9)])
    again = jaxdih.parse(lammps_commands(jaxdih.Quadratic(1, near)))
    np.testing.assert_array_equal(jax.tree.leaves(again)[1], near)
    again = jaxdih.parse(lammps_commands(jaxdih.Charmm(1, 2, near)))
    np.testing.assert_array_equal(again.phase, np.tile(whole, 2))


def test_a_prepared_potential_is_written_as_its_source():
    potential = jaxdih.Helix(1, 2, 3)
    assert lammps_commands(jaxdih.prepare(potential)) == lammps_commands(potential)


def test_none_has_no_coefficients():
    assert lammps_commands(jaxdih.Zero(3, none=True)) == "dihedral_style none\n"


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (jaxdih.Charmm(1, 1, [0, 0.5]), "type 2 (counted from 1): d is 28.6"),
        (jaxdih.Charmm(1, 1, np.radians(30.000001)), "use the fourier style"),
        (jaxdih.Quadratic(-1, 0), "LAMMPS requires 0 or more"),
        (jax.tree.map(lambda leaf: leaf * np.nan, jaxdih.Helix(1, 2, 3)), "A is nan"),
        (jax.tree.map(lambda leaf: leaf * np.nan, jaxdih.Table([1, 2, 3])), "NaN"),
        (jaxdih.Custom(lambda k, phi, theta1, theta2: k * theta2, 1.0), "bond angles"),
        (jaxdih.Table(np.arange(8.0) % 7, torques=np.ones(8)), "LAMMPS would refuse"),
        (
            jaxdih.Hybrid([jaxdih.Table([1, 2, 3]), jaxdih.Table([1, 2, 3], "linear")], [0, 1]),
            "one interpolation",
        ),
        ("dihedral_style opls", "pass a style"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore:.*D5")
def test_what_lammps_cannot_hold_is_refused_and_nothing_is_written(potential, message):
    write("out.in", "as before")
    with refused(message):
        jaxdih.write_lammps(potential, "out.in")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("out.in", "as before")]


def test_a_traced_potential_is_refused():
    with refused("outside jit"):
        jax.jit(lambda potential: jaxdih.write_lammps(potential, "out.in"))(jaxdih.Helix(1, 2, 3))


@pytest.mark.parametrize(
    ("potential", "label"),
    [
        (jaxdih.Table([1, 2, 3], "linear"), "D5"),
        (jaxdih.TableCut(jaxdih.Table([1, 2, 3]), 1, 2, 3), "D8"),
        (jaxdih.CosineShiftExp(1, 0, 1e-4), "D2"),
        (jaxdih.CosineShiftExp(1, 0, 1e3), "D3"),
    ],
)
def test_a_warning_says_when_lammps_will_differ(potential, label):
    with warned("LAMMPS", label):
        jaxdih.write_lammps(potential, "out.in")


@pytest.mark.lammps
def test_a_quadratic_well_many_turns_away():
    potential = jaxdih.Quadratic([1, 2], np.radians([730, -1000]))
    assert_lammps_agrees(potential, lammps_commands(potential))


@pytest.mark.lammps
def test_custom_styles_and_repeated_styles_in_a_hybrid():
    custom = jaxdih.Custom(lambda k, phi, *_: jnp.exp(k * jnp.sin(phi)), [1.5])
    for styles in (
        [custom, jaxdih.Table([0, 1, 4, 2, 1, 0.5, -1])],
        [jaxdih.Opls([1, 2, 3, 4]), jaxdih.Opls([4, 3, 2, 1])],
    ):
        potential = jaxdih.Hybrid(styles, [1, 0])
        jaxdih.write_lammps(potential, "out.in")
        assert_lammps_agrees(potential, tolerance=1e-9)


def test_a_custom_style_that_no_table_can_follow():
    with warned("smooth and periodic"):
        jaxdih.write_lammps(jaxdih.Custom(lambda k, phi, *_: k * phi, 1.0), "out.in")


@pytest.mark.lammps
def test_the_optional_force_column():
    potential = jaxdih.tabulate(example("fourier"), 1440)
    jaxdih.write_lammps(potential, "out.in", force_column=True)
    assert "NOF" not in Path("out.in.table").read_text()
    assert_lammps_agrees(potential, tolerance=1e-8)  # two splines of 1,440 points differ by this


@pytest.mark.lammps
@pytest.mark.parametrize("name", ["a b.in", "$x #1 &.in", "it's", 'a"b', "\u03c6.in"])
def test_odd_file_names_survive_a_move(name):
    potential = example("table spline 24")
    jaxdih.write_lammps(potential, write(f"first/{name}", ""))
    for path in Path("first").iterdir():
        path.rename(path.name)
    assert_same(jaxdih.read_lammps(name).potential, potential)
    assert_lammps_agrees(potential, Path(name).read_text())


def test_a_table_from_elsewhere_is_never_overwritten():
    potential = table(T12)
    with refused("t.table", "came from elsewhere"):
        jaxdih.write_lammps(potential, "t")
    assert Path("t.table").read_text() == T12
    jaxdih.write_lammps(jaxdih.Table([1, 2, 3]), "out.in")
    jaxdih.write_lammps(potential, "out.in")
    assert_same(jaxdih.read_lammps("out.in").potential, potential)


def test_float32_leaves_are_written_exactly():
    with jax.enable_x64(False), warnings.catch_warnings(action="error"):
        potential = jaxdih.CosineShiftExp(jnp.float32(0.1), jnp.radians(30.0), 2.0)
        back = jaxdih.parse(commands := lammps_commands(potential))
    assert commands.split()[-2:] == ["30", "2"]
    assert back.u_min[0] == float(np.float32(0.1))
    assert energy_at(back, 30) == pytest.approx(-0.1)
