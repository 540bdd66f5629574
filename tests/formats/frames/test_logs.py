"""Whole logs. Real ones are among the samples; the others follow each program's layout."""

import gzip
import io
import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from jaxdih import InputError, InputWarning, fitting, read_frames

HARTREE, BOHR = 627.5094740631, 0.529177210903


def read(tmp_path, text, **options):
    (tmp_path / "job.out").write_text(text)
    return read_frames(tmp_path / "job.out", to_unit="Hartree", **options)


@pytest.mark.parametrize(
    ("name", "shape", "span"),
    [
        ("gaussian16_relaxed.log.gz", (13, 20, 3), 5.4719),
        ("orca6_rigid.out.gz", (12, 20, 3), 2456.3),
    ],
)
def test_sample_logs(samples, name, shape, span):
    frames = read_frames(samples / "logs" / name)
    assert frames.positions.shape == shape and sorted(frames.elements) == ["C"] * 10 + ["H"] * 10
    # The spans are from the logs' summaries, where Gaussian prints five decimals of a Hartree.
    assert np.ptp(frames.energies) == pytest.approx(span, rel=3e-5, abs=1e-5 * HARTREE)
    np.testing.assert_array_equal(
        fitting.read_scan(samples / "logs" / name).energies, frames.energies
    )


@pytest.fixture
def gaussian(samples):
    return gzip.decompress((samples / "logs/gaussian16_relaxed.log.gz").read_bytes()).decode()


def test_cclib_finds_the_same_in_a_gaussian_log(tmp_path, gaussian):
    theirs = pytest.importorskip("cclib.parser").Gaussian(io.StringIO(gaussian)).parse()
    frames, done = read(tmp_path, gaussian), np.flatnonzero(theirs.optstatus & theirs.OPT_DONE)
    assert frames.method == "RB3LYP/STO-3G"
    np.testing.assert_allclose(frames.energies, theirs.scfenergies[done] / 27.21138505, rtol=1e-12)
    # cclib turns geometries and forces, so compare what does not depend on the axes.
    ours, others = (
        np.vecdot(forces, positions - positions[:, :1])
        for forces, positions in (
            (frames.forces, frames.positions),
            (theirs.grads[done] / BOHR, theirs.atomcoords[done]),
        )
    )
    np.testing.assert_allclose(ours, others, atol=1e-6)
    np.testing.assert_allclose(
        pdist(frames.positions[5]), pdist(theirs.atomcoords[done[5]]), atol=1e-5
    )


def test_two_scans_in_one_log_are_not_merged(tmp_path, gaussian):
    text = gaussian + gaussian.replace("E(RB3LYP)", "E(RPBE1PBE)")
    with pytest.raises(InputError, match=r"holds 2 scans.*--keyword"):
        read(tmp_path, text)
    assert read(tmp_path, text, keyword="2").method == "RPBE1PBE/STO-3G"
    with pytest.raises(
        InputError, match="RB3LYP/STO-3G, RPBE1PBE/STO-3G, which cannot be compared"
    ):
        read(tmp_path, text, keyword="all")


@pytest.mark.parametrize("heading", ["Input orientation:", "Forces (Hartrees/Bohr)"])
def test_a_gaussian_log_that_ends_within_a_table(tmp_path, gaussian, heading):
    fourth = len("Optimization completed".join(gaussian.split("Optimization completed")[:3]))
    with pytest.warns(InputWarning, match="ends within point 4"):
        assert len(read(tmp_path, gaussian[: gaussian.index(heading, fourth) + 600])) == 3


def test_gaussian_points_that_did_not_converge_are_left_out(tmp_path, gaussian):
    whole = read(tmp_path, gaussian)
    assert whole.driven == ((2, 3, 8, 9),)
    parts = gaussian.split("Optimization completed")
    failed = "Optimization completed".join(
        [*parts[:4], parts[4] + "Optimization stopped" + parts[5], *parts[6:]]
    )
    with pytest.warns(InputWarning, match="point 5 did not converge"):
        np.testing.assert_array_equal(read(tmp_path, failed).energies, np.delete(whole.energies, 4))
    with pytest.warns(InputWarning, match="ends within point 4"):
        assert len(read(tmp_path, "Optimization completed".join(parts[:4]))) == 3


def orca_step(z, energy):
    return (
        "CARTESIAN COORDINATES (ANGSTROEM)\n---------------------------------\n"
        f"  O      0.000000    0.000000    0.000000\n  Cl     0.000000    0.000000    {z:.6f}\n\n"
        f"Total Energy       :          -9.0 Eh\nFINAL SINGLE POINT ENERGY      {energy:.9f}\n"
    )


def test_orca_relaxed_scan(tmp_path):
    cycle = "*  GEOMETRY OPTIMIZATION CYCLE   1  *\n" + orca_step(9, -1)
    final = cycle + "*** FINAL ENERGY EVALUATION AT THE STATIONARY POINT ***\n"
    text = (
        "  * O   R   C   A *\n  Dihedral (  9,   8,   3,   2):   range=   0.0 .. 360.0  steps = 3\n"
        f"{final}{orca_step(1.5, -2)}{cycle}The optimization did not converge but reached\n"
        f"{cycle}{final}{orca_step(1.6, -3)}"
    )
    with pytest.warns(InputWarning, match="point 2 did not"):
        frames = read(tmp_path, text)
    assert frames.energies.tolist() == [-2, -3] and frames.positions[:, 1, 2].tolist() == [1.5, 1.6]
    assert frames.elements == ("O", "Cl") and frames.driven == ((9, 8, 3, 2),)


def qchem_step(z, energy, wording):
    rule = " " + "-" * 64
    return f"""             Standard Nuclear Orientation (Angstroms)
    I     Atom           X                Y                Z
{rule}
    1      O       0.0000000000     0.0000000000     0.0000000000
    2      H       0.0000000000     0.0000000000     {z:.10f}
{rule}
 {wording} =      {energy:.10f}
 Gradient of SCF Energy
            1           2
    1   0.0000000   0.0000000
    2   0.0000000   0.0000000
    3   0.0100000  -0.0100000
 Max gradient component =       1.000E-02
   Optimization Cycle:   1
"""


@pytest.mark.parametrize("wording", ["Total energy in the final basis set", "Total energy"])
def test_qchem_relaxed_scan(tmp_path, wording):
    points = (
        qchem_step(9, -1, wording)
        + qchem_step(z, -z, wording)
        + " **  OPTIMIZATION CONVERGED  **\n"
        for z in (2, 3)
    )
    frames = read(
        tmp_path, "Welcome to Q-Chem\n$scan\ntors 1 2 3 4 -180 180 15\n$end\n" + "".join(points)
    )
    assert frames.energies.tolist() == [-2, -3] and frames.positions[:, 1, 2].tolist() == [2, 3]
    assert frames.driven == ((0, 1, 2, 3),)
    np.testing.assert_allclose(frames.forces[:, 0, 2], -0.01 / BOHR)


@pytest.mark.parametrize(
    ("lines", "method"),
    [
        ("        RIMP2         total energy =       -7.50000000 au", "RIMP2"),
        (" RI-MP2 TOTAL ENERGY       =      -7.5000000000 au", "RI-MP2"),
        (" MP2 energy                 =  -7.4\n MP3 energy                 =  -7.5", "MP3"),
        ("EMP2    =   -7.3\nEMP3    =   -7.4\nEMP4SDQ =   -7.45\nEMP4    =   -7.5", "MP4"),
        (" MP2 energy = -7.4\n CCD correlation energy = -0.5\n CCD total energy = -7.5", "CCD"),
        (" CCSD total energy          =  -7.4\n CCSD(T) total energy       =  -7.5", "CCSD(T)"),
    ],
)
def test_qchem_gives_its_best_energy(tmp_path, lines, method):
    step = qchem_step(2, -7, "Total energy").replace("Optimization Cycle", "")
    frames = read(tmp_path, f"Welcome to Q-Chem\n{step}{lines}\n")
    assert (frames.energies, frames.method) == ([-7.5], method)


RULE = " " + "-" * 69 + "\n"
STEP = " Step number   1 out of a maximum of  20\n"
END = " Normal termination of Gaussian 16\n"
MP2 = " E2 =    -0.3D+00 EUMP2 =    -0.73000000000000D+01\n"
MP3 = MP2 + " E3=       -0.10000000D+00     EUMP3=      -0.74000000000D+01\n"


def gaussian_step(degrees, energy, method="RB3LYP", turned=False):
    phi = np.radians(degrees)
    atoms = np.array([[1, 0, -0.4], [0, 0, 0], [0, 0, 1.5], [np.cos(phi), np.sin(phi), 1.9]])
    rows = "".join(
        f"{i:7}{number:11}{0:12}    {x:12.6f}{y:12.6f}{z:12.6f}\n"
        for i, number, (x, y, z) in zip(
            range(1, 5), (1, 8, 8, 1), np.roll(atoms, turned, 1), strict=True
        )
    )
    return (
        f"   Input orientation:\n{RULE} Center Atomic Atomic Coordinates (Angstroms)\n"
        f" Number Number Type X Y Z\n{RULE}{rows}{RULE}"
        f" SCF Done:  E({method}) =  {energy:.9f}     A.U. after    9 cycles\n"
    )


def optimisation(degrees, energy, verdict="completed"):
    steps = gaussian_step(degrees, -1) + STEP + gaussian_step(degrees, energy) + STEP
    return f" Entering Gaussian System\n{steps} Optimization {verdict}.\n{END}"


@pytest.mark.parametrize(
    ("route", "lines", "method"),
    [
        ("mp2", MP2.replace("0.73", "0.75"), "MP2"),
        ("mp3", MP3.replace("0.74", "0.75"), "MP3"),
        ("mp4(dq)", MP3 + " E4(DQ)=   -0.1D+00        UMP4(DQ)=   -0.75000000000D+01", "MP4(DQ)"),
        ("mp4", MP3 + " UMP4(SDQ)=  -0.745D+01\n UMP4(SDTQ)= -0.75000000000D+01", "MP4(SDTQ)"),
        ("mp5", MP3 + " DEMP5 =  -0.1D+00 MP5 =  -0.75000000000D+01", "MP5"),
        ("ccd", MP3 + " DE(Corr)= -0.5    E(CORR)=     -7.5000000     Delta= 1.0D-09", "CCD"),
        (
            "ccsd(t)",
            " converged. E(Corr)=  -7.4\n T5(CCSD)= 0.1D-03\n CCSD(T)= -0.75D+01",
            "CCSD(T)",
        ),
        ("b2plyp", " E2(B2PLYP) =    -0.5D+00 E(B2PLYP) =    -0.75D+01", "B2PLYP"),
        (
            "hf counterpoise=2",
            " SCF Done:  E(RHF) =  -3.7\n Counterpoise corrected energy =    -7.500000\n"
            "                   BSSE energy =       0.005664",
            "counterpoise-corrected RHF",
        ),
    ],
)
def test_gaussian_gives_its_best_energy(tmp_path, route, lines, method):
    text = f" Entering Gaussian System\n #p {route}\n{gaussian_step(60, -7, 'RHF')}{lines}\n{END}"
    frames = read(tmp_path, text)
    assert (frames.energies, frames.method) == ([-7.5], method)
    assert f"with the {method} energy" in frames.notes[0]


def test_a_single_point_replaces_the_energy_of_its_optimisation(tmp_path):
    def job(degrees, energy):
        single = gaussian_step(degrees, -7, "RHF", turned=True) + MP2.replace("0.73", energy)
        return optimisation(degrees, -7.1) + single + END

    # The first two are mirror images, and so two points.
    text = job(-60, "0.73") + job(60, "0.74") + job(180, "0.75")
    frames = read(tmp_path, text)
    assert (frames.energies.tolist(), frames.method) == ([-7.3, -7.4, -7.5], "MP2")
    with pytest.raises(InputError, match="only 3 of the 4 geometries"):
        read(tmp_path, text + optimisation(0, -7.1))
    for_charges = optimisation(60, -7.1) + gaussian_step(60, -7, "RHF") + END
    assert read(tmp_path, for_charges).energies == [-7.1]
    assert read(tmp_path, for_charges.replace("RB3LYP", "RHF")).energies == [-7]


def test_an_optimisation_that_was_stopped_is_no_point(tmp_path):
    stopped = optimisation(60, -7.2, "stopped")
    with pytest.warns(InputWarning, match="point 2 did not converge"):
        frames = read(tmp_path, optimisation(0, -7.1) + stopped + gaussian_step(60, -7.25) + END)
    assert frames.energies == [-7.1]
    with pytest.warns(InputWarning, match="ends within"):
        assert len(read(tmp_path, optimisation(0, -7.1) + stopped.partition(" Optim")[0])) == 1
    with pytest.raises(InputError, match="did not converge, which leaves none"):
        read(tmp_path, stopped)


def test_coupled_cluster_iterations_that_were_stopped_give_no_point(tmp_path):
    def job(degrees, change):
        line = f" DE(Corr)= -0.5    E(CORR)=     -7.5000000     Delta={change}\n"
        return f" Entering Gaussian System\n #p ccsd\n{gaussian_step(degrees, -7, 'RHF')}{line}"

    with pytest.warns(InputWarning, match="point 2 did not converge"):
        assert len(read(tmp_path, job(0, "-3.10D-08") + job(60, "-2.47D-03"))) == 1


def test_a_rigid_scan_that_ends_before_its_last_correction(tmp_path):
    steps = [gaussian_step(degrees, -7, "RHF") for degrees in (0, 60, 120)]
    with pytest.warns(InputWarning, match="ends within point 3"):
        frames = read(tmp_path, " Entering Gaussian System\n" + MP2.join(steps))
    assert frames.energies.tolist() == [-7.3, -7.3]


def test_damaged_logs(tmp_path):
    with pytest.raises(InputError, match="no finished geometry"):
        read(tmp_path, " Entering Gaussian System\n")
    with pytest.raises(InputError, match="line 4: this row is damaged"):
        read(tmp_path, "* O R C A *\n" + orca_step(1, -1).replace("0.000000", "***"))
    with pytest.raises(InputError, match="line 10: this row is damaged"):
        read(tmp_path, " Entering Link 1\n" + re.sub(r" +1\.900000", "", gaussian_step(0, -7)))


def test_jobs_with_different_functionals_are_not_merged(tmp_path):
    jobs = [
        f"* O R C A *\n Exchange Functional    Exchange  .... {name}\n{orca_step(z, -z)}"
        for name, z in (("B88", 1.5), ("PBE", 1.6))
    ]
    with pytest.raises(InputError, match="energies of final B88, final PBE"):
        read(tmp_path, "".join(jobs))
