"""The rules for units, columns and rows, on many forms of each. Scans and tables share them."""

import numpy as np
import pandas as pd
import pytest
from scipy import constants

import jaxdih
from jaxdih import InputError, InputWarning, fitting
from jaxdih.core import limits
from tests.support.inputs import write

PHI = np.arange(-180, 180, 30)
ENERGY = np.round(2.1 + np.cos(np.radians(PHI + 7)) + np.cos(np.radians(3 * PHI)), 4)
EV = constants.e * constants.N_A / 4184
HARTREE = EV * constants.value("Hartree energy in eV")
SIZES = {
    None: 1,
    "kcal/mol": 1,
    "kJ/mol": 1 / 4.184,
    "eV": EV,
    "meV": EV / 1000,
    "hartree": HARTREE,
    "millihartree": HARTREE / 1000,
    "rydberg": HARTREE / 2,
    "cm-1": 100 * constants.h * constants.c * constants.N_A / 4184,
    "K": constants.R / 4184,
}


def rows(form="{},{}", phi=PHI, energy=ENERGY):
    return "".join(
        form.format(*row, i=i) + "\n" for i, row in enumerate(zip(phi, energy, strict=True), 1)
    )


def assert_read(text, unit=None, name="t.csv", **options):
    """Both readers find PHI and ENERGY in `unit`, without a warning."""
    table, scan = (
        read(write(name, text), **options) for read in (jaxdih.read_table, fitting.read_scan)
    )
    assert table.energy_unit == unit
    np.testing.assert_allclose([table.angles, scan.phi], [np.radians(PHI)] * 2)
    np.testing.assert_allclose([table.energies, scan.energies / SIZES[unit]], [ENERGY] * 2, 1e-9)


def assert_refused(text, message):
    for read in (jaxdih.read_table, fitting.read_scan):
        with pytest.raises(InputError, match=message):
            read(write("t.csv", text))


def cases(table):
    return [(unit, text) for unit, texts in table.items() for text in texts]


HEADERS = {
    None: ["E (MP2)", "E(CCSD(T))", "V(phi)", "energy (relative)", "E (300 K)", "E_298K", "E_H",
           "Hartree-Fock energy", "E B3LYP/6-31G(d,p)", "E (B3LYP/def2-TZVP)"],
    "kJ/mol": ["ErelkJ", "dEkJmol", "E / kJ mol⁻¹", "E (kJ·mol^-1)", "B3LYP [kJ/mol]", "E_1_kJ",
               "E # in kJ/mol", "G at 300 K (kJ/mol)", "E(kJ per mole)"],
    "eV": ["EeV", "dE_eV", "E (electronvolts)", "energyEV"],
    "meV": ["E_meV", "E [meV]", "dEmeV", "ENERGY (MEV)"],
    "hartree": ["E(MP2) au", "E_HF_Ha", "EHartree", "E_MP2_AU", "E (Hartree/particle)", "E/E_h",
                "E (atomic units)", "Hartree-Fock energy (a.u.)", "E_au_MP2"],
    "millihartree": ["E (mEh)", "E_mHa", "E (milli-Hartree)", "E [mH]", "E (mE_h)"],
    "rydberg": ["E (Ry)", "E_Ryd", "ERy", "energy in Rydberg"],
    "cm-1": ["E (cm-1)", "E [cm^-1]", "E (1/cm)", "V_cm-1", "E (cm^{-1})", "E (wavenumbers)",
             "E (cm\u22121)", "E_cm1"],
    "K": ["E/K", "E_K", "E/kB [K]", "U (Kelvin)", "energy in K"],
}  # fmt: skip
TITLES = {
    None: ["ENCUT=500eV", "ENCUT=500 eV", "ENCUT (eV) = 500", "ENCUT = 500 (eV)",
           "ecutwfc = 60 Ry", "T = 300 K", "Temperature (K): 300", "at 298.15 K and 25 °C",
           "converged to 10^-8 Eh", "tolerance 1.0D-8 a.u.", "Hartree-Fock scan",
           "relative to -151.2 Hartree", "Minimum energy (Hartree): -151.2", "by John K",
           "force constant in kJ/mol/rad^2", "k = 500 kcal mol-1 rad-2",
           "steps of 0.52 rad", "barrier: 12.3 kJ/mol", "1 Hartree = 627.5 kcal/mol",
           "butane torsion", "Energy profile",
           "k = 1000 kJ/(mol rad^2)", "a 500-eV cutoff",
           "Dihedral scan, energy cutoff in Ry: 60",
           "SCF to 1\u00d710⁻⁸ Hartree"],
    "kJ/mol": ["kJ/mol", "Units: kJ/mol", "HOOH, B3LYP/6-31G*, kJ/mol", "MP2 kJ/mol",
               "ENCUT = 500 eV, energies in kJ/mol", "energies at 300 K in kJ/mol",
               "converted from Hartree to kJ/mol", "scan 2 (kJ/mol)", "energy [kJ/mol], 12 points",
               "phi deg energy kJ/mol", "ZPE-corrected energies in kJ/mol", "units: deg, kJ/mol",
               "Hartree-Fock energies (kJ/mol)", "column 2: kJ/mol",
               "Energy in kJ/mol, angle in degrees", "kJ/mol, 298"],
    "eV": ["energies in eV (ENCUT = 500 eV)", "Energy / eV", "all values are in eV.", "unit = eV",
           "energies converted from Hartree to eV", "Units: metal"],
    "hartree": ["Y-Axis:  Total Energy (Hartree)", "energies in a.u.", "energy unit: Ha"],
    "K": ["energies in K", "torsion potential (K)"],
    "cm-1": ["PES in cm⁻¹"],
    "rydberg": ["total energy (Ry), ecutwfc = 60 Ry"],
}  # fmt: skip


@pytest.mark.parametrize(("unit", "name"), cases(HEADERS))
def test_a_header_labels_its_column(unit, name):
    assert_read(f"phi;{name}\n" + rows("{};{}"), unit)


@pytest.mark.parametrize(("unit", "title"), cases(TITLES))
def test_a_title_counts_only_if_it_labels_the_data(unit, title):
    assert_read(f"# {title}\n" + rows("{} {}"), unit)
    assert_read(f"# {title}\n" + rows(), unit)
    assert_read(f"{title}\nphi,E\n" + rows(), unit)


@pytest.mark.parametrize(
    "top",
    [
        "# energies in kT",
        "# energy unit: furlongs",
        "# multiply by 2625.5 to get kJ/mol",
        "# energies, not in eV",
        "# energies in eV/atom",
        "# energies in 1e-3 Eh",
        "# energies in Hartrees x 627.5",
        "# a Rydberg state",
        "phi,E_meV_per_atom",
        "phi,E_ENCUT_500_eV",
        "phi,E/100 (cm-1)",
        "# cutoff in eV",
        "# ZPE in cm-1",
        "# convergence in Hartree",
        "# restraint energy in kJ/mol",
        "# orbital energies (eV)",
        "# E_abs in Hartree, E_rel in eV",
        "phi,E_cal",
        "phi,E,(KT)",
        "phi,E (x1000)",
        "# energies in furlongs",
    ],
)
def test_a_unit_that_is_not_understood_must_be_named(top):
    assert_refused(f"{top}\n{rows()}", r"is not understood.*--energy-unit")
    assert_read(f"{top}\n{rows()}", "eV", energy_unit="eV")


@pytest.mark.parametrize("read", [jaxdih.read_table, fitting.read_scan])
def test_an_option_never_overrides_the_file(read):
    path = write("t.csv", "phi (deg),E (kJ/mol)\n" + rows())
    assert len(read(path, energy_unit="kj/mol", angle_unit="degrees").energies) == 12
    with pytest.raises(InputError, match="is in kJ/mol, not kcal/mol"):
        read(path, energy_unit="kcal/mol")
    with pytest.raises(InputError, match="is in degrees, not radians"):
        read(path, angle_unit="radians")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("unit,phi,E\n" + rows("eV,{},{}"), "eV"),
        (rows("{} deg {} kJ/mol"), "kJ/mol"),
        (rows("{} {} # meV"), "meV"),
        ("# phi E # kJ/mol\n" + rows("{} {}"), "kJ/mol"),
        ("# E (eV)  phi\n# two words\n" + rows("{1} {0}"), "eV"),
        ("phi,E\ndeg,K\n" + rows(), "K"),
        ("phi,E\n,kJ/mol\n" + rows(), "kJ/mol"),
        ("ENCUT,500,eV\nunit,kJ/mol\nphi,E\n" + rows(), "kJ/mol"),
        ("# angles in radians\n" + rows(phi=np.radians(PHI)), None),
        ("step,phi,E\n" + rows("{i},{},{}"), None),
        (rows("{i} {} {}"), None),
        ("Scan step (deg),B3LYP\n" + rows(), None),
        ("B3LYP (eV),C1-C2-C3-C4\n" + rows("{1},{0}"), "eV"),
        ("conformer,phi,E\n" + rows("c{i},{},{}"), None),
        ("phi,E,(kJ/mol)\n" + rows(), "kJ/mol"),
        ("phi;E;kJ/mol\n" + rows("{};{};"), "kJ/mol"),
        ("phi,(rad),E,(eV)\n" + rows(phi=np.radians(PHI)), "eV"),
        ("phi,(rad),E,(eV)\n" + rows("{},,{}", np.radians(PHI)), "eV"),
        ("phi,E,,energies in meV\n" + rows(), "meV"),
        ("Torsion angle / °\tΔE / kJ mol⁻¹\n" + rows("{}\t{}"), "kJ/mol"),
        ("phi E eV\n" + rows("{} {}"), "eV"),
        ("# total energies in eV\nphi,E (kJ/mol)\n" + rows(), "kJ/mol"),
        ("phi,E (reduced units)\n" + rows(), None),
        ("0,1\n" + rows(), None),
        (rows("{} {}") + "Normal termination", None),
    ],
    ids=range(25),
)
def test_other_layouts(text, unit):
    assert_read(text, unit)


def test_the_axes_of_an_xvg_file():
    axes = '@ xaxis label "\\xf\\f{} (rad)"\n@ yaxis label "E (kJ mol\\S-1\\N)"\n'
    assert_read(axes + rows("{} {}", np.radians(PHI)), "kJ/mol", name="t.xvg")
    assert_refused('@ xaxis label "Time (ps)"\n' + rows("{} {}"), "not clear")


@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [None, ["phi", "energy"]])
def test_what_pandas_writes(separator, index, names):
    frame = pd.DataFrame(np.column_stack([PHI, ENERGY]), columns=names)
    assert_read(frame.to_csv(sep=separator, index=index))


def test_other_output_of_pandas():
    frame = pd.DataFrame({"phi": PHI, "E": ENERGY})
    assert_read(frame.to_string())
    assert_read(pd.DataFrame(frame.to_numpy()).to_csv(sep=" ", index=False))
    assert_read(frame.reset_index().to_csv())
    assert_read(frame.set_index("phi").to_csv())
    assert_read(pd.Series(ENERGY, PHI).to_csv())
    assert_read(pd.Series(ENERGY, PHI, name="energy").to_csv(sep="\t"))
    assert_refused("0,1\n" + rows(phi=PHI + 210), "may be a point, or the header")


def test_a_first_point_at_0_and_1_is_kept():
    path = write("t.csv", "0,1\n60,0.5\n120,0\n180,2\n240,0\n300,0.5")
    assert len(fitting.read_scan(path)) == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{1} {0}"), "look swapped.*phi=2,energy=1"),
        ("a,b\n" + rows("{1},{0}"), "look swapped"),
        (rows("{1} {0}", energy=np.cos(np.radians(PHI)).round(4)), "look swapped"),
        (rows("{1} {0}", PHI + ENERGY * 3), "look swapped"),
        (rows("{i} {1}"), "step numbers"),
        (rows(phi=range(12)), "step numbers"),
        (rows(phi=[1, 2, 3, 5, 6, 7, 8, 9, 10, 12, 13, 14]), "step numbers"),
        (rows("{0} {i}"), "step numbers"),
        *((f"{name},E\n" + rows(), "not clear") for name in
          ("Step No.", "point", "Frame", "time (ps)", "bond angle", "r (Å)", "H-O-H angle")),
        *((f"phi,{name}\n" + rows(), "not clear") for name in ("T (K)", "counts", "dipole")),
        ("name,phi,E\nc,-190,failed\n" + rows("c,{},{}"), "line 2: column 3 holds 'failed'"),
        ("name,phi,E\n" + rows("c,{},{}") + "c,170,", "line 14: column 3 is empty"),
        ("phi,E,unit\n(190),1,eV\n" + rows("{},{},eV"), "line 2: column 1 holds"),
        (rows("c {} {}") + "c 170 N/A", "line 13: column 3 holds 'N/A'"),
        ("name,phi,E\n" + rows("c,{},{}") + "Mean,-15,2.1", "line 14.*no point"),
        ("phi,E,unit\n" + rows("{},{},eV") + "170,1,meV", "line 14: the unit changes"),
        ("name,phi,E\n" + rows("c,{},{}") + "c,failed,failed", "line 14.*looks like a row"),
        ("name,phi,E\nc,failed,failed\n" + rows("c,{},{}"), "line 2.*looks like a row"),
        (rows("c {} {}") + "c 170 did not converge", "line 13.*looks like a row"),
        (rows().replace("\n", " # not converged\n", 1), "line 1: this row is marked as failed"),
        ("phi,E,converged\n" + rows("{},{},True").replace("True", "False", 1), "line 2.*marked"),
        ("phi (gon),E\n" + rows(), "the angle unit in 'phi .gon.' is not understood"),
        ("phi,E\n" + rows(phi=range(12)), "step numbers"),
        (rows(phi=range(13, 25)), "counts from 13 to 24, like step numbers"),
        ("phi,E\n" + rows("{1},{0}"), "look swapped"),
        (rows() + rows(energy=ENERGY * 1.1), "2 scans"),
        (rows() + "&\n" + rows(energy=ENERGY * 2), "2 scans"),
        (rows() + "\n" + rows(energy=ENERGY * 1.1), r"2 scans \(1, 2\)"),
        (f"phi,E\n{rows()}phi,E\n{rows(energy=ENERGY * 1.1)}", "2 scans"),
        (rows() + rows(phi=PHI + 15, energy=ENERGY + 40), "2 scans"),
        (rows() + "# MP2\n" + rows(phi=PHI + 0.02, energy=ENERGY * 1.2), "2 scans"),
        ("phi,E,level\n" + rows("{0},{1},HF\n{0},{1}9,MP2", energy=ENERGY.round(1)), "HF, MP2"),
        ("run,phi,E\n" + rows("1,{},{}") + rows("2,{},{}", energy=ENERGY + 1), "column 'run'"),
    ],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_what_would_be_misread_is_refused(text, message):
    assert_refused(text, message)


def test_a_block_is_chosen_by_its_number():
    assert_read(rows(energy=ENERGY + 5) + "# second\n" + rows(), keyword="2")


def test_one_scan_in_pieces_or_with_repeats_is_read_whole():
    finer = np.interp(PHI + 15, PHI, ENERGY, period=360)
    assert (
        len(fitting.read_scan(write("t.csv", f"{rows()}\n{rows('{},{}', PHI + 15, finer)}"))) == 24
    )
    with pytest.warns(InputWarning, match="merged as repeats"):
        assert len(fitting.read_scan(write("t.csv", rows() + rows(energy=ENERGY + 0.01)))) == 24


def test_steps_of_one_degree_can_be_confirmed():
    path = write("t.csv", rows(phi=range(12)))
    assert len(fitting.read_scan(path, angle_unit="degrees")) == 12


def test_a_variable_of_plumed_has_any_name_but_must_be_periodic():
    text = "#! FIELDS t1 file.free der_t1\n#! SET periodic_t1 {}\n" + rows("{} {} 0", PHI / 57.3)
    scan = fitting.read_scan(write("fes.dat", text.format("true")), energy_unit="kcal/mol")
    np.testing.assert_allclose([scan.phi, scan.energies], [PHI / 57.3, ENERGY])
    with pytest.raises(InputError, match="t1 is not periodic"):
        fitting.read_scan(write("fes.dat", text.format("false")), energy_unit="kcal/mol")


def test_several_energies_are_no_surface():
    with pytest.raises(InputError, match="not clear"):
        fitting.read_scan(write("t.dat", rows("{0} {1} {1} {1}")))


def test_too_many_rows_are_refused_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 12)
    assert_read("phi,E\n" + rows())
    monkeypatch.setattr("jaxdih.formats.text.columns.split_lines", None)
    assert_refused(rows() * 2, "more than 12 rows")


@pytest.mark.parametrize(
    "top",
    [
        *("HOH angle,E", "angle CCO,E", "angle 1-2-3,E", "cos phi,E", "phi,P(phi)"),
        *("phi,Boltzmann weight", "phi,frequency", '@ title "Dihedral Distribution"'),
    ],
)
def test_other_quantities_are_not_taken_for_phi_or_the_energy(top):
    assert_refused(f"{top}\n{rows('{} {}' if '@' in top else '{},{}')}", "not clear which")


def test_two_scans_side_by_side_are_told_apart_by_their_leap():
    def text(leap):
        first, second = (PHI[:6], ENERGY[:6]), (PHI[6:], ENERGY[6:] + leap)
        return "phi,E,method\n" + rows("{},{},MP2", *first) + rows("{},{},HF", *second)

    assert_refused(text(40), "holds 2 scans")
    assert_read(text(0))
