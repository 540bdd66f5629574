"""Tables and scans understand a header in the same way."""

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, InputWarning, fitting
from tests.support.models import write_columns

DEGREES = np.arange(-180.0, 180, 10)
ENERGIES = 2 * np.cos(np.radians(DEGREES))
TORQUES = 2 * np.sin(np.radians(DEGREES))
PER_DEGREE = TORQUES * np.pi / 180


def saved(header, *columns):
    return write_columns("t.csv", header, *columns)


@pytest.mark.parametrize(
    ("header", "angles", "unit", "in_kcal"),
    [
        ("E (Eh),Dihedral (deg)", DEGREES, "hartree", 627.5094740631),
        ("MP2 [a.u.],phi_rad", np.radians(DEGREES), "hartree", 627.5094740631),
        ("dE/kJ mol-1,torsion", DEGREES, "kJ/mol", 1 / 4.184),
        ("Energy difference (kcal),D1", DEGREES, "kcal/mol", 1),
        ("Torsion potential,angle\nkJ/mol,rad", np.radians(DEGREES), "kJ/mol", 1 / 4.184),
        ("U_dih (kilojoule/mole),psi", DEGREES, "kJ/mol", 1 / 4.184),
        ("energyKJ,phiRadians", np.radians(DEGREES), "kJ/mol", 1 / 4.184),
        ("Force field energy (E_h),C1-C2-C3-C4 dihedral", DEGREES, "hartree", 627.5094740631),
        ("Potential of mean force (kcal/mol),theta", DEGREES, "kcal/mol", 1),
        ("torsion (kJ/mol),torsion (deg)", DEGREES, "kJ/mol", 1 / 4.184),
        ("eV,rads", np.radians(DEGREES), "eV", 23.060547830619),
    ],
)
def test_both_readers_find_the_same_columns_and_units(header, angles, unit, in_kcal):
    path = saved(header, ENERGIES, angles)
    table, scan = jaxdih.read_table(path), fitting.read_scan(path)
    assert table.energy_unit == unit
    np.testing.assert_allclose([table.angles, scan.phi], [np.radians(DEGREES)] * 2, 1e-15)
    np.testing.assert_allclose([table.energies, scan.energies / in_kcal], [ENERGIES] * 2, 1e-12)


@pytest.mark.parametrize(
    "unit",
    [
        "\u00b5eV",
        "\u03bcHartree",
        "kT",
        "J/mol",
        "eV/atom",
        "1e-3 Eh",
        "kcla/mol",
        "cal",
        "furlongs",
    ],
)
def test_a_foreign_unit_is_not_taken_for_a_known_one(unit):
    path = saved(f"phi,E ({unit})", DEGREES, ENERGIES)
    for read in (jaxdih.read_table, fitting.read_scan):
        with pytest.raises(InputError, match=r"is not understood.*--energy-unit"):
            read(path)
        np.testing.assert_array_equal(read(path, energy_unit="kcal/mol").energies, ENERGIES)


@pytest.mark.parametrize("read", [jaxdih.read_table, fitting.read_scan])
@pytest.mark.parametrize(
    "name",
    [
        "force",
        "force_phi",
        "dE/dphi",
        "-(dE/dphi)",
        "dE_dphi",
        "dEdphi",
        "dU(phi)/dphi",
        "∂E/∂φ",
        "dEnergy/dphi",
        "energy_grad",
        "derivative of energy",
        "E_err",
        "weight",
    ],
)
def test_another_quantity_is_never_taken_for_the_energy(read, name):
    with pytest.raises(InputError, match="not clear"):
        read(saved(f"phi,{name}", DEGREES, ENERGIES))


@pytest.mark.parametrize("read", [jaxdih.read_table, fitting.read_scan])
def test_a_header_with_two_units_is_refused(read):
    with pytest.raises(InputError, match="kcal/mol and kJ/mol"):
        read(saved("phi,E (kJ/mol or kcal/mol)", DEGREES, ENERGIES))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("torque", PER_DEGREE),
        ("torque (-dE/dphi)", PER_DEGREE),
        ("force (-1*dE/dphi)", PER_DEGREE),
        ("minus dU/dphi", PER_DEGREE),
        ("negative gradient (per rad)", TORQUES),
        ("torque kcal mol-1 rad-1", TORQUES),
    ],
)
def test_both_readers_find_a_torque(name, column):
    path = saved(f"phi,energy,{name}", DEGREES, ENERGIES, column)
    torques = [jaxdih.read_table(path).torques, fitting.read_scan(path).torques]
    np.testing.assert_allclose(torques, [TORQUES] * 2, 1e-14)


@pytest.mark.parametrize(
    ("header", "sign"),
    [
        ("phi,energy,F_phi", 1),
        ("phi,energy,force\ndeg,kJ/mol,-", 1),
        ("phi,U_dih,dU/dphi", -1),
        ("rotation,energy,derivatives", -1),
        ("phi,energy,-force", -1),
    ],
)
def test_a_table_takes_a_force_or_a_slope(header, sign):
    table = jaxdih.read_table(saved(header, DEGREES, ENERGIES, sign * PER_DEGREE))
    np.testing.assert_allclose(table.torques, TORQUES, 1e-14)


@pytest.mark.parametrize("name", ["restraint_torque", "force", "bias potential", "E_err"])
def test_a_scan_does_not_fit_a_column_of_something_else(name):
    with pytest.warns(InputWarning, match="not used"):
        scan = fitting.read_scan(saved(f"phi,energy,{name}", DEGREES, ENERGIES, -PER_DEGREE))
    assert scan.torques is None
    np.testing.assert_array_equal(scan.energies, ENERGIES)


@pytest.mark.parametrize(("factor", "said"), [(-1, "-1"), (4.184, "4.2"), (np.pi / 180, "0.017")])
def test_torques_of_the_wrong_sign_or_unit_are_not_fitted(factor, said):
    path = saved("phi,energy,torque", DEGREES, ENERGIES, factor * PER_DEGREE)
    with pytest.warns(InputWarning, match=f"are {said} times as large"):
        assert fitting.read_scan(path).torques is None


def test_a_dash_in_a_row_of_units_keeps_its_column():
    path = saved("phi,energy,weight\ndeg,kcal/mol,-", DEGREES, ENERGIES, abs(TORQUES))
    np.testing.assert_array_equal(fitting.read_scan(path).weights, abs(TORQUES))
