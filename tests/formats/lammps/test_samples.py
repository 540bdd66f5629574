"""Public files from LAMMPS's users, against the numbers that LAMMPS gives for them."""

import numpy as np
import pytest
import yaml

import jaxdih
from tests.support.inputs import energy_at, refused, warned

UNIT_TESTS = """charmm charmmfsw class2 class2xe cosine_shift_exp cosine_squared_restricted fourier
harmonic helix hybrid lepton multi_harmonic nharmonic opls quadratic spherical table_cut_linear
table_cut_spline table_linear table_spline zero"""
ANGLES = [-170.3, 37.3, 179.5]


def unit_test(samples, name):
    folder = samples / "lammps-unittest"
    case = yaml.load((folder / f"dihedral-{name}.yaml").read_text(), yaml.BaseLoader)
    lines = [f'variable input_dir index "{folder}"', f"dihedral_style {case['dihedral_style']}"]
    lines += [f"dihedral_coeff {line}" for line in case["dihedral_coeff"].splitlines()]
    return case, "\n".join(lines)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(CHARMM weight|D8)")
@pytest.mark.parametrize("name", UNIT_TESTS.split())
def test_lammps_unit_test(samples, name):
    case, commands = unit_test(samples, name)
    system = jaxdih.read_lammps(samples / "lammps-unittest" / "in.fourmol")
    potential = jaxdih.parse(commands, n_types=5, like_lammps=True)
    energy, forces = jaxdih.energy_and_forces(
        potential, system.positions, system.topology, system.box
    )
    assert energy == pytest.approx(float(case["init_energy"]), rel=1e-10)
    if not name.startswith("charmm"):  # their listed forces include the 1-4 pair term
        expected = np.loadtxt(case["init_forces"].splitlines())
        np.testing.assert_array_equal(system.atom_ids, expected[:, 0])
        assert abs(forces - expected[:, 1:]).max() <= 1e-9 * abs(expected[:, 1:]).max()


def test_no_unit_test_is_left_out(samples):
    files = (samples / "lammps-unittest").glob("dihedral-*.yaml")
    assert {file.stem.removeprefix("dihedral-") for file in files} == set(UNIT_TESTS.split())


@pytest.mark.parametrize(
    ("file", "keyword", "points", "method", "expected"),
    [
        *(
            (file, keyword, points, method, expected)
            for file, keyword in [
                ("lammps-testing/dihedral.table", "DIH_TEST_NOF"),
                ("lammps-testing/dihedral.table", "DIH_TEST_DEGREES"),
                ("webff/made-from-dihedral-table.xml", None),
            ]
            for points, method, expected in [
                (360, "spline", [-1.29857870339, 1.60433819315, -0.670910998268]),
                (1000, "linear", [-1.27003410853, 1.59709287399, -0.666836127113]),
            ]
        ),
        (
            *("lammps-testing/dihedral.table", "DIH_TEST_RADIANS", 360, "spline"),
            [-1.29838562719, 1.60410286233, -0.670582881308],
        ),
        (
            *("moltemplate/table_dihedral_frustrated.dat", "FRUSTRATED_ALPHA", 360, "spline"),
            [-5.50666479089, -5.47963764323, -5.67609595237],
        ),
        (
            *("moltemplate/table_dihedral_frustrated.dat", "FRUSTRATED_BETA", 360, "spline"),
            [-5.89642142577, -5.11515550514, -6.07097871936],
        ),
    ],
)
def test_tables(samples, file, keyword, points, method, expected):
    potential = jaxdih.read_table(samples / file, keyword).potential(points, interpolation=method)
    np.testing.assert_allclose(energy_at(potential, ANGLES), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("table_d6.xvg", [12.091368088, 27.3496979072, 10.8546842483]),
        ("table_d8.xvg", [6.66927348248, 24.1659917088, 11.1112966064]),
    ],
)
def test_gromacs_tables(samples, file, expected):
    with warned("repeated end row is dropped"):
        table = jaxdih.read_table(samples / "espressopp" / file)
    np.testing.assert_allclose(energy_at(table.potential(180), ANGLES), expected, rtol=1e-10)


def test_columns_in_radians_with_a_force_per_degree(samples):
    path = samples / "espressopp" / "table_d6.tab"
    with refused("look like radians"):
        jaxdih.read_table(path)
    with warned("57.3 times too small"):
        jaxdih.read_table(path, angle_unit="radians")


@pytest.mark.parametrize(
    ("file", "rows"), [("CoarseGrained-Dihedral-Test.xml", 3), ("CoarseGrained-Test.xml", 10)]
)
def test_nist_placeholders_are_refused(samples, file, rows):
    with refused(file, f"N is 4, but there are {rows}"):
        jaxdih.read_table(samples / "webff" / file)
