"""Tables and scans understand a header in the same way."""

from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, InputWarning, fitting

DEGREES = np.arange(-180.0, 180, 10)
ENERGIES = 2 * np.cos(np.radians(DEGREES))


def saved(header, *columns):
    np.savetxt("t.csv", np.transpose(columns), delimiter=",", header=header, comments="")
    return Path("t.csv")


@pytest.mark.parametrize(
    ("header", "angles", "unit", "in_kcal"),
    [
        ("E (Eh),Dihedral (deg)", DEGREES, "hartree", 627.5094740631),
        ("MP2 [a.u.],phi_rad", np.radians(DEGREES), "hartree", 627.5094740631),
        ("dE/kJ mol-1,torsion", DEGREES, "kJ/mol", 1 / 4.184),
        ("Energy difference (kcal),D1", DEGREES, "kcal/mol", 1),
        ("Torsion potential,angle\nkJ/mol,rad", np.radians(DEGREES), "kJ/mol", 1 / 4.184),
        ("eV,rads", np.radians(DEGREES), "eV", 23.060547830619),
    ],
)
def test_both_readers_find_the_same_columns_and_units(header, angles, unit, in_kcal):
    path = saved(header, ENERGIES, angles)
    table, scan = jaxdih.read_table(path), fitting.read_scan(path)
    assert table.energy_unit == unit
    np.testing.assert_allclose([table.angles, scan.phi], [np.radians(DEGREES)] * 2, 1e-15)
    np.testing.assert_allclose([table.energies, scan.energies / in_kcal], [ENERGIES] * 2, 1e-12)


@pytest.mark.parametrize("unit", ["meV", "mEh", "\u00b5eV", "\u03bcHartree", "milli-Hartree"])
def test_a_unit_with_a_prefix_is_not_taken_for_the_bare_unit(unit):
    path = saved(f"phi,E ({unit})", DEGREES, ENERGIES)
    assert jaxdih.read_table(path).energy_unit is None
    with pytest.warns(InputWarning, match=f"in {unit}, which is not converted"):
        np.testing.assert_array_equal(fitting.read_scan(path).energies, ENERGIES)


@pytest.mark.parametrize("read", [jaxdih.read_table, fitting.read_scan])
@pytest.mark.parametrize("name", ["force", "dE/dphi", "-(dE/dphi)", "energy gradient", "weight"])
def test_another_quantity_is_never_taken_for_the_energy(read, name):
    with pytest.raises(InputError, match="not clear"):
        read(saved(f"phi,{name}", DEGREES, ENERGIES))


@pytest.mark.parametrize("read", [jaxdih.read_table, fitting.read_scan])
def test_a_header_with_two_units_is_refused(read):
    with pytest.raises(InputError, match="kcal/mol and kJ/mol"):
        read(saved("phi,E (kJ/mol or kcal/mol)", DEGREES, ENERGIES))
