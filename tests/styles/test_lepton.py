"""Lepton expressions: against OpenMM's own parser, and through LAMMPS's files."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxdih
from jaxdih import cli
from tests.support.geometries import ONE_DIHEDRAL, four_atoms
from tests.support.inputs import DATA, assert_same, one_type, read_script, refused, warned, write

EXPRESSIONS = [
    "k*(1 + d*cos(n*phi - shift)); k=1.5; d=-1; n=2; shift=.3e-1",
    "-phi^2 + 2^3^2/phi/4 - 2^-phi*3 - -1 - phi*-2. + phi^0.5 + (phi-9)^-3",
    "k*(phi-p)^2; k=2*j; j=1.5; p=j2; j2=1;",
    "sqrt(phi)+exp(-phi)+log(phi)+tan(phi)+sec(phi)+2*csc(phi)+3*cot(phi)+atan(phi)",
    "asin(x)+2*acos(x)+atan2(x,-.5)+sinh(x)+2*cosh(x)+3*tanh(x)+erf(x)+2*erfc(x); x=sin(phi)",
    "abs(x)+min(x,.2)+2*max(x,-.1)+floor(phi)+2*ceil(x)+square(x)+cube(x)+recip(x); x=cos(phi)",
    "step(0)+2*step(x)+4*delta(0)+8*delta(x)+select(step(x), sqrt(x), x^m); x=cos(phi); m=3",
    "1/a+cos(pi*phi); a=0.5; pi=3.14",
]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_openmm_reads_the_expressions_alike():
    openmm = pytest.importorskip("openmm")
    lepton, degrees = jaxdih.Lepton(EXPRESSIONS), np.array([25.0, 130.0, 200.0, 310.0])
    types = np.arange(len(EXPRESSIONS))[:, None]
    phi = np.radians(degrees) + 0 * types

    def total(lepton, phi):
        energies = jaxdih.profile(lepton, phi, type=types)
        return energies.sum(), energies

    (gradient, slopes), energies = jax.grad(total, (0, 1), has_aux=True)(lepton, phi)
    for name, values in gradient.params.items():  # no NaN from another type or branch
        assert np.isfinite(values).all()
        assert not values[~lepton.uses(name)].any()
    for row, text in enumerate(EXPRESSIONS):
        force = openmm.CustomTorsionForce(f"{text}; phi=theta+{2 * np.pi}*step(-theta)")
        force.addTorsion(0, 1, 2, 3)
        system, platform = openmm.System(), openmm.Platform.getPlatformByName("Reference")
        for _ in range(4):
            system.addParticle(1)
        system.addForce(force)
        context = openmm.Context(system, openmm.VerletIntegrator(1), platform)
        for column, angle in enumerate(degrees):
            context.setPositions(positions := four_atoms(angle))
            state = context.getState(getEnergy=True, getForces=True)
            torque = np.cross(positions[3], state.getForces(asNumpy=True)._value[3])[2]
            expected = state.getPotentialEnergy()._value, -torque
            found = energies[row, column], slopes[row, column]
            np.testing.assert_allclose(found, expected, rtol=1e-11, err_msg=text)


def test_plain_numbers_with_names_are_the_coefficients():
    lepton = jaxdih.Lepton(
        ["k*cos(n*phi-pi); k=2; n=(3); pi=3.14; idle=1", "a+k^m; k=2*a; a=-1; m=2"]
    )
    assert {name: values.tolist() for name, values in lepton.params.items()} == {
        "a": [0, -1],
        "k": [2, 0],
    }
    assert_same(dataclasses.replace(lepton), lepton)
    given = jaxdih.Lepton("k*cos(phi-p)", {"k": [1, 2], "p": 0.5})
    assert_same(given, jaxdih.Lepton([f"k*cos(phi-p); p=0.5; k={k}" for k in (1, 2)]))


def test_an_exponent_has_a_derivative_only_for_a_positive_base():
    lepton, phi = jaxdih.Lepton("cos(phi)^m", {"m": 2}), np.array([1.0, 2.0])
    found = jax.jacfwd(jaxdih.profile)(lepton, phi).params["m"][:, 0]
    np.testing.assert_allclose(found, [np.cos(1) ** 2 * np.log(np.cos(1)), 0])


def test_it_keeps_single_precision():
    lepton, positions = jaxdih.Lepton(EXPRESSIONS[:3]), four_atoms(40).astype(np.float32)
    assert jaxdih.forces(lepton, positions, ONE_DIHEDRAL).dtype == np.float32


def test_it_comes_back_from_its_commands():
    lepton = jaxdih.Lepton([EXPRESSIONS[0], "a*sin(phi)^2; a=b/3; b=-1.2345678901234567e-5"])
    for potential in (lepton, jaxdih.Hybrid([jaxdih.Opls(1), lepton], [1, 0, -1, 1])):
        jaxdih.write_lammps(potential, "out.in")
        assert_same(jaxdih.read_lammps("out.in").potential, potential)


def test_an_expression_that_jumps_is_written_with_a_warning():
    with warned("type 2", "jumps"):
        jaxdih.write_lammps(jaxdih.Lepton("cos(n*phi)", {"n": [2, 2.01]}), "out.in")


@pytest.mark.slow
def test_a_formula_is_fitted_from_the_command_line(capsys):
    degrees = np.arange(-180, 180, 10)
    energies = 1.7 * np.exp(0.8 * np.cos(2 * np.radians(degrees) - 0.4))
    rows = "".join(f"{x},{e}\n" for x, e in zip(degrees, energies, strict=True))
    write("scan.csv", f"phi (degrees),energy (kcal/mol)\n{rows}")
    jaxdih.write_lammps(jaxdih.Lepton("a*exp(b*cos(n*phi-c)); a=1; b=1; c=0; n=(2)"), "mine.in")
    assert cli.main(["fit", "scan.csv", "--start", "mine.in"]) == 0
    found = jaxdih.parse(capsys.readouterr().out).coefficients_of(0)
    assert found == pytest.approx({"a": 1.7, "b": 0.8, "c": 0.4}, rel=1e-6)


@pytest.mark.parametrize("quote", ["", '"'])
def test_data_files(quote):
    data = f"{DATA}\nDihedral Coeffs # lepton\n\n1 {quote}k*cos(phi);k=3{quote} # a comment\n"
    assert_same(
        jaxdih.read_lammps(write("a.data", data)).potential, jaxdih.Lepton("k*cos(phi);k=3")
    )
    with refused("no spaces"):
        jaxdih.read_lammps(write("a.data", data.replace(";", "; ")))


def test_a_variable_has_its_value_at_the_run():
    script = "atom_style full\nread_data four.data\nvariable k equal 1\ndihedral_style lepton\n"
    script += 'dihedral_coeff 1 "v_k*cos(phi)"\nvariable k equal -3\n'
    assert jaxdih.profile(read_script(script).potential, 0.0) == -3


# The energy and torque at 130 degrees from LAMMPS 22 Jul 2025 (update 4), with k = -3.
FROM_LAMMPS = {
    "v_k^2*cos(phi)": (5.785088487178855, -6.894399988070802),
    "2^v_k^2*cos(phi)": (-0.0012554445501690222, 0.001496180552966754),
    "2-v_k*cos(phi)": (0.0716371709403818, 2.298133329356934),
    "2^v_k*cos(phi)": (-0.08034845121081742, 0.09575555538987225),
    "square(v_k)*cos(phi)": (-5.78508848717885, 6.8943999880708),
    "vv_j*cos(phi);vv_j=5": (-3.2139380484327, 3.83022221559489),
    "select(step(x),r,x^2);r=sqrt(x);x=cos(phi)": (0.413175911166535, -0.984807753012208),
    "select(step(x),k*r,k*s);r=log(x);s=log(-x);x=cos(phi);k=2": (
        -0.883881841677749,
        -2.38350718518842,
    ),
}


def test_variables_and_choices_are_as_in_lammps():
    lines = [f'dihedral_coeff {i} "{text}"' for i, text in enumerate(FROM_LAMMPS, 1)]
    with warned("LAMMPS pastes -3 in place of v_k"):
        lepton = jaxdih.parse("\n".join(["variable k equal -3", "dihedral_style lepton", *lines]))
    types, phi = np.arange(len(lines)), np.full(len(lines), np.radians(130))
    energies, pull_back = jax.vjp(lambda *given: jaxdih.profile(*given, type=types), lepton, phi)
    gradient, slopes = pull_back(np.ones(len(lines)))
    np.testing.assert_allclose(np.transpose([energies, -slopes]), [*FROM_LAMMPS.values()], 1e-12)
    assert all(np.isfinite(values).all() for values in gradient.params.values())


def test_a_definition_with_no_slope_does_no_harm_where_it_is_not_chosen():
    lepton = jaxdih.Lepton("select(step(0.5-x), r, x); r=acos(x); x=cos(phi)")
    assert jax.grad(lambda phi: jaxdih.profile(lepton, phi))(0.0) == 0


@pytest.mark.parametrize("text", ["a^2*cos(phi); a=-3", "b*cos(phi); b=(1-a)^3; a=2"])
def test_a_power_on_which_lammps_hangs_is_not_written(text):
    with refused("hangs on a power of a negative constant"):
        jaxdih.write_lammps(jaxdih.Lepton(text), "out.in")
    jaxdih.write_lammps(jaxdih.Lepton("-a^2*(cos(phi) - 2)^2; a=3"), "out.in")


def test_a_name_in_which_lammps_finds_a_variable_is_neither_read_nor_written():
    with refused("line 2", "finds a variable in dev_k"):
        one_type("lepton", '"dev_k*cos(phi); dev_k=5"')
    with refused("type 1", "without 'v_'"):
        jaxdih.write_lammps(jaxdih.Lepton("dev_k*cos(phi); dev_k=5"), "out.in")


@pytest.mark.parametrize(
    ("text", "fragment"),
    [
        ("pi*sin(phi)", "pi=3.14159"),
        ("k*cos(theta); k=1", "theta is not defined"),
        ("k; j=1; k=2*j", "j is defined too early"),
        ("k; k=k+1", "k is defined too early"),
        ("k; k=1; k=2", "defined already"),
        ("k; k", "no definition"),
        ("phi**2", "with ^"),
        ("pow(phi,2)", "no function pow"),
        ("min(phi)", "takes 2 argument(s)"),
        ("2phi", "an operator should come in place of 'phi'"),
        ("(phi", "')' should come"),
        ("phi+", "a value should come in place of the end"),
        ("", "a value should come"),
        ("1e999", "too large"),
        ("phi.real", "an operator"),
        ("__import__(os)", "no function"),
        pytest.param("(" * 60 + "phi" + ")" * 60, "nests more than 50", id="brackets"),
        pytest.param("-" * 5000 + "phi", "nests more than 50", id="signs"),
        pytest.param("phi+" * 3000 + "1", "limit of 10,000", id="length"),
    ],
)
def test_bad_expressions_are_refused(text, fragment):
    with refused("line 2", fragment):
        one_type("lepton", f'"{text}"')


def test_a_long_sum_is_not_deep():
    assert jaxdih.Lepton("+".join(["phi"] * 1100)).needs == 0


@pytest.mark.parametrize(
    ("arguments", "fragment"),
    [
        ((3,), "pass text"),
        (("k*phi; k=1", {"k": 2}), "leave one out"),
        (("phi", {"k": 2}), "needed by 0 of 1"),
        ((["k", "k"], {"k": [1, 2, 3]}), "shape (3,)"),
        (("v_k; v_k=1",), "script's variable"),
    ],
)
def test_bad_arguments_are_refused(arguments, fragment):
    with refused(fragment):
        jaxdih.Lepton(*arguments)
