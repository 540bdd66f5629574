"""Tables in and out of every format, and tabulation."""

import dataclasses
import itertools
import math
from pathlib import Path

import jax
import numpy as np
import pytest
from lxml import etree

import jaxdih
from tests.support.inputs import (
    T12,
    T12_ANGLES,
    T12_ENERGIES,
    T12_TORQUES,
    TABLES,
    energy_at,
    refused,
    section,
    warned,
    write,
)

FORCES = np.radians(T12_TORQUES)
DESCRIPTION = {
    "keyword": "C<&>C",
    "atom_types": ("C<1>", "C 2", "O&", 'H"'),
    "energy_unit": "kcal/mol",
    "comment": "two\nlines, -- \u03c6 # UNITS: lj",
    "version": "1.2",
    "reference": "doi:10.1/a&b",
    "checku": "u.dat",
    "checkf": "f.dat",
}
SOURCE = jaxdih.TableData(
    angle_column=T12_ANGLES, energies=T12_ENERGIES, force_column=FORCES, **DESCRIPTION
)
quiet = pytest.mark.filterwarnings("ignore:.*(GROMACS takes them|CSV has no place)")


def through(table, *names, **options):
    for name in names:
        jaxdih.write_table(table, name, **options)
        table = jaxdih.read_table(name)
    return table


def webff(old="", new="", table=SOURCE):
    jaxdih.write_table(table, "t.xml")
    return jaxdih.read_table(write("t.xml", Path("t.xml").read_text().replace(old, new)))


@quiet
@pytest.mark.parametrize("forces", [FORCES, None], ids=["forces", "NOF"])
@pytest.mark.parametrize("route", list(itertools.permutations(["a.table", "b.xml", "c.xvg.gz"], 2)))
def test_nothing_is_lost_between_formats(route, forces):
    table = through(dataclasses.replace(SOURCE, force_column=forces), *route, to_unit="kcal/mol")
    assert {name: getattr(table, name) for name in DESCRIPTION} == DESCRIPTION
    np.testing.assert_equal(
        [table.angle_column, table.energies, table.force_column], [T12_ANGLES, T12_ENERGIES, forces]
    )


@pytest.mark.parametrize("units", list(itertools.product(["degrees", "radians"], repeat=2)))
def test_the_angle_units_of_angle_and_force_are_independent(units):
    source = dataclasses.replace(
        SOURCE,
        angle_column=T12_ANGLES if units[0] == "degrees" else np.radians(T12_ANGLES),
        force_column=FORCES if units[1] == "degrees" else T12_TORQUES,
        angle_unit=units[0],
        force_angle_unit=units[1],
    )
    with warned("CSV has no place for the table's atom_types, comment"):
        table = through(source, "t.xml", "t.csv")
    assert (table.angle_unit, table.force_angle_unit, table.energy_unit) == (*units, "kcal/mol")
    np.testing.assert_array_equal(table.force_column, source.force_column)
    table = through(table, "t.table")
    np.testing.assert_allclose([table.angles, table.torques], [SOURCE.angles, T12_TORQUES], 1e-15)


@pytest.mark.parametrize("changes", [{}, {"force_column": None, "atom_types": ("A", "B", "C")}])
def test_webff_output_validates_against_the_schema(samples, changes):
    schema = etree.parse(samples / "webff" / "WebFF-FF-CoarseGrained-Flattened.xsd").getroot()
    del schema.attrib["targetNamespace"]  # libxml2 refuses an empty one
    document = etree.parse(samples / "webff" / "made-from-dihedral-table.xml")
    source = dataclasses.replace(SOURCE, **changes)
    assert through(source, "t.xml").atom_types == source.atom_types
    ours = etree.parse("t.xml").find("DihedralPotential")
    document.getroot().replace(document.find("DihedralPotential"), ours)
    etree.XMLSchema(schema).assertValid(document)
    written = [float(element.text) for element in ours.iter("energy-diff")]
    np.testing.assert_allclose(written, FORCES, atol=1e-5)


def test_the_sign_of_energy_diff_is_found_from_the_energies():
    with warned("+dE/dphi"):
        table = webff(table=dataclasses.replace(SOURCE, force_column=-FORCES))
    np.testing.assert_array_equal(table.force_column, FORCES)


def test_webff_variants():
    assert len(webff('<AT-4>H"</AT-4>').atom_types) == 3
    assert webff("<FF-CoarseGrained>", '<FF-CoarseGrained xmlns="urn:x">').version == "1.2"
    assert webff("</N>", "</N><NOF> 1 </NOF>").force_column is None
    assert webff("</N>", "</N><NOF>false</NOF>").force_column is not None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        *(
            (f" {name}=", " other=", f"the attribute {name} is missing")
            for name in ("style", "angle-units", "energy-units", "energy-diff-units")
        ),
        ('"degrees"', '"grad"', "angle-units is 'grad'; set it to degrees or radians"),
        ("<AT-2>C 2</AT-2>", "", "<AT-2> is missing"),
        ("<N>12", "<N>11", "N is 11, but there are 12"),
        ("</N>", "</N><NOF>maybe</NOF>", "NOF is 'maybe'"),
        ("<angle>-120<", "<angle>NaN<", "<Dihedral> 3: angle is 'NaN'"),
        ("<angle>-120<", "<angle>-170<", "<Dihedral> 3: angle -170 does not exceed"),
        ("<angle>-120<", "<angle>1</angle><angle>2<", "<angle> occurs twice"),
        ("</keyword>", "", "not well-formed"),
        ("-Tabular", "-OPLS", "has no <DihedralPotential-Tabular>"),
        ("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', "entities"),
    ],
)
def test_bad_webff(old, new, message):
    with refused("t.xml", message):
        webff(old, new)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("t.xml", {"atom_types": ()}, "--atom-types"),
        ("t.xml", {"energy_unit": None}, "--energy-unit"),
        ("t.xml", {"version": "1.2.3"}, "version is '1.2.3'"),
        ("t.xml", {"comment": "a\x01"}, "XML cannot hold"),
        ("t.table", {"keyword": "a b"}, "one word"),
        ("t.table", {"checku": "u\nN 3"}, "one word"),
    ],
)
def test_what_a_format_cannot_hold(name, changes, message):
    with refused(message):
        jaxdih.write_table(dataclasses.replace(SOURCE, **changes), name)
    assert not Path(name).exists()


def test_energy_units_are_converted_on_request_and_for_webff():
    source = jaxdih.read_table(write("t.table", T12))
    with warned("converted from kJ/mol"):
        table = through(source, "t.xml", atom_types=["A"] * 4, energy_unit="kj/mol")
    np.testing.assert_allclose(table.energies * 4.184, T12_ENERGIES, rtol=1e-15)
    table = through(SOURCE, "t.table", to_unit="eV")
    assert table.lammps_units == "metal"
    np.testing.assert_allclose(table.force_column * 23.060547831, FORCES, rtol=1e-10)
    with refused("is in kcal/mol, not eV"):
        through(SOURCE, "t.table", energy_unit="eV")
    with refused("does not name its energy unit"):
        through(source, "t.table", to_unit="eV")


def test_xvg_runs_from_minus_180_to_180_with_the_force_per_degree():
    jaxdih.write_table(lambda phi: math.cos(phi - 0.5), "t.xvg", energy_unit="kJ/mol")
    angles, energies, forces = np.loadtxt("t.xvg").T
    np.testing.assert_array_equal(angles, np.arange(-180, 181))
    np.testing.assert_allclose(energies, np.cos(np.radians(angles) - 0.5), atol=1e-15)
    np.testing.assert_allclose(forces, np.radians(np.sin(np.radians(angles) - 0.5)), atol=1e-10)

    uneven = jaxdih.read_table(write("two.table", TABLES), "UNEVEN")
    with warned("evenly spaced"):
        jaxdih.write_table(uneven, "t.xvg", energy_unit="kJ/mol")
    jaxdih.write_table(uneven, "t.xvg", points=72, energy_unit="kJ/mol")
    assert len(np.loadtxt("t.xvg")) == 73


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", (T12_ANGLES, T12_ENERGIES, FORCES)),
        ("", (np.arange(1, 13), T12_ANGLES, T12_ENERGIES, FORCES)),
        ('@ title "a"\n@ xaxis label "phi"\n', (T12_ANGLES, T12_ENERGIES, FORCES)),
        ("Energy,Force,Angle\n", (T12_ENERGIES, FORCES, T12_ANGLES)),
        (
            "i,phi_rad,U,torque\n",
            (np.arange(12), np.radians(T12_ANGLES), T12_ENERGIES, T12_TORQUES),
        ),
        ("phi,E,dE/dphi\n", (T12_ANGLES, T12_ENERGIES, -FORCES)),
        ("phi,E,-dE/dphi (1/rad)\n", (T12_ANGLES, T12_ENERGIES, T12_TORQUES)),
        ("a,b,c\n", (T12_ANGLES, T12_ENERGIES, FORCES)),
    ],
    ids=range(8),
)
def test_columns_are_told_apart(header, columns):
    rows = "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    table = jaxdih.read_table(write("t.csv", header + rows))
    expected = [np.radians(T12_ANGLES), T12_ENERGIES, T12_TORQUES]
    np.testing.assert_allclose([table.angles, table.energies, table.torques], expected, 1e-15)


def test_a_comment_in_an_xvg_file_is_no_header():
    np.savetxt("t.xvg", np.transpose([T12_ANGLES, T12_ENERGIES, FORCES]), header="my radical force")
    np.testing.assert_array_equal(jaxdih.read_table("t.xvg").torques, SOURCE.torques)


def test_angles_that_count_from_zero_are_no_index():
    phi = np.radians(np.arange(360))
    np.savetxt("t.dat", np.transpose([np.arange(360), np.cos(phi), np.radians(np.sin(phi))]))
    np.testing.assert_array_equal(jaxdih.read_table("t.dat").energies, np.cos(phi))


@pytest.mark.parametrize(
    "text",
    ["phi,theta1,energy\n0,90,1\n90,90,2\n", "0 1 2 3 4\n90 1 2 3 4\n", "energy,time\n1,2\n3,4\n"],
)
def test_unclear_columns_are_refused(text):
    with refused("t.csv", "angle, energy"):
        jaxdih.read_table(write("t.csv", text))


def test_several_tables_need_a_choice():
    write("two.table", TABLES)
    with refused("2 tables (EVEN, UNEVEN)", "keyword"):
        jaxdih.read_table("two.table")
    with refused("holds one table", "TYPE_1, TYPE_2"):
        jaxdih.write_table(jaxdih.Helix([1, 2], 0, 0), "t.csv")
    with refused("repeat"):
        jaxdih.write_table([SOURCE, SOURCE], "t.table")
    with refused("inside an earlier section"):
        jaxdih.write_table([SOURCE, dataclasses.replace(SOURCE, keyword="2")], "t.table")


def test_the_force_column_is_kept_dropped_or_derived():
    with warned("wrong sign"):
        source = jaxdih.read_table(write("bad.table", section(T12_ANGLES, T12_ENERGIES, -FORCES)))
    with warned("LAMMPS will refuse"):
        jaxdih.write_table(source, "t.table")
    assert through(source, "t.table", force_column=False).force_column is None
    derived = through(source, "t.table", force_column=True).torques
    np.testing.assert_allclose(derived, T12_TORQUES, atol=1e-3)


def test_any_python_function_is_tabulated():
    def one_sided(phi):
        assert -math.pi < phi <= math.pi
        return math.sin(phi) ** 2 if phi > 0 else 0

    np.testing.assert_allclose(jaxdih.tabulate(one_sided, 4).energies, [[0, 1, 0, 0]], atol=1e-15)
    assert jaxdih.tabulate(one_sided, 26, interpolation="linear").interpolation == "linear"


def test_the_default_grid_loses_nothing():
    source = jaxdih.Table(np.random.default_rng(0).normal(size=1001))
    np.testing.assert_array_equal(through(source, "t.table").potential().energies, source.energies)
    uneven = jaxdih.read_table(write("two.table", TABLES), "UNEVEN")
    energies = energy_at(uneven.potential(), np.degrees(uneven.angles))
    np.testing.assert_allclose(energies, uneven.energies, atol=1e-7)


def test_potentials_are_tabulated_in_float64():
    with jax.enable_x64(False):
        table = jaxdih.tabulate(jaxdih.Harmonic([1, 2], -1, [1, 3]), 360)
    phi = np.radians(np.arange(360))
    expected = [1 - np.cos(phi), 2 - 2 * np.cos(3 * phi)]
    np.testing.assert_allclose(table.energies, expected, atol=1e-14)
    assert energy_at(table, 60.5) == pytest.approx(1 - math.cos(math.radians(60.5)), abs=1e-9)


@pytest.mark.parametrize(
    ("source", "points", "message"),
    [
        (jaxdih.Class2([1, 2, 3], 0), 360, "depends on bond angles"),
        (jaxdih.CosineSquaredRestricted(1, 1), 360, "phi = 0 degrees is inf"),
        (lambda phi: [phi, phi], 360, "return one number"),
        (math.cos, 2, "from 3 to"),
        (math.cos, 10**10, "from 3 to"),
        ("cos(phi)", 360, "pass a style"),
    ],
)
def test_what_cannot_be_tabulated(source, points, message):
    with refused(message):
        jaxdih.tabulate(source, points)


def test_rows_can_be_made_from_lists_of_integers():
    rows = jaxdih.TableData(angle_column=[0, 90, 180, 270], energies=[0, 1, 2, 1])
    table = rows.potential(8, interpolation="linear")
    np.testing.assert_allclose(table.energies, [[0, 0.5, 1, 1.5, 2, 1.5, 1, 0.5]])
    assert through(rows, "t.table").energies.tolist() == [0, 1, 2, 1]


def test_the_force_column_is_per_angle_unit_by_default():
    rows = jaxdih.TableData(
        angle_column=SOURCE.angles,
        energies=T12_ENERGIES,
        force_column=T12_TORQUES,
        angle_unit="radians",
    )
    np.testing.assert_array_equal(rows.torques, T12_TORQUES)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angle_column": [0, 180, 90]}, "row 3: angle 90 does not exceed"),
        ({"angle_column": [0, 180, 360]}, "jump at the seam"),
        ({"energies": [0, math.nan, 1]}, "row 2: the value nan"),
        ({"energies": [0, 1]}, "energies has shape (2,)"),
        ({"angle_unit": "deg"}, "angle_unit is 'deg'"),
        ({"energy_unit": "erg"}, "energy unit is 'erg'"),
    ],
)
def test_rows_made_in_python_are_checked_like_those_of_a_file(changes, message):
    fields = {"angle_column": [0, 90, 180], "energies": [0, 1, 2]} | changes
    with refused(message):
        jaxdih.TableData(**fields).potential()
    with refused(message):
        jaxdih.write_table(jaxdih.TableData(**fields), "t.table")


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("E_Hartree", "hartree"),
        ("E (KJ/MOL)", "kJ/mol"),
        ("E (meV)", "meV"),
        ("E (mHartree)", "millihartree"),
    ],
)
def test_a_header_gives_the_energy_unit_with_its_prefix(name, unit):
    path = write("t.csv", f"phi,{name}\n0,1\n120,2\n240,3\n")
    assert jaxdih.read_table(path).energy_unit == unit


def test_energies_that_lammps_would_take_in_another_unit():
    with warned("in kJ/mol as asked"):
        jaxdih.write_table(SOURCE, "t.table", to_unit="kJ/mol")
    commands = f"dihedral_style table spline 12\ndihedral_coeff 1 t.table {SOURCE.keyword}"
    with refused("in kJ/mol", "units metal", "as eV"):
        jaxdih.parse("units metal\n" + commands)
    assert jaxdih.parse("units lj\n" + commands).n_types == 1
