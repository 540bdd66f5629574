import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from jaxdih.plotting import figures as plotting
from tests.support.inputs import T12, T12_ANGLES, T12_ENERGIES, commands_for, write

matplotlib.use("Agg")


@pytest.fixture
def figures(monkeypatch):
    """The figures that are saved."""
    figures, save = [], plotting.save_figure
    monkeypatch.setattr(plotting, "save_figure", lambda f, p: (figures.append(f), save(f, p)))
    return figures


def test_a_table_is_drawn_over_its_points(run, figures):
    write("sub/t.table", T12.replace("T\n", "$\\bad{$\n"))
    assert run("plot", "sub/t.table") == (0, "wrote t.table.png\n", "")
    assert Path("t.table.png").read_bytes().startswith(b"\x89PNG")
    (curve, points), (torque,) = (panel.lines for panel in figures[0].axes)
    phi = np.radians(curve.get_xdata() - 30)
    np.testing.assert_allclose(curve.get_ydata(), 1 + np.cos(phi), atol=1e-3)
    np.testing.assert_allclose(torque.get_ydata(), np.sin(phi), atol=3e-3)
    np.testing.assert_allclose(points.get_data(), [T12_ANGLES, T12_ENERGIES], atol=1e-12)


def test_a_style_with_bond_angles_gets_maps(run, figures):
    line = "spherical 1 1 1 30 1 1 60 1 0 0 2"
    write(
        "in.test",
        f"dihedral_style hybrid spherical\ndihedral_coeff 1 none\ndihedral_coeff 2 {line}",
    )
    assert run("plot", "in.test", "--out", "maps.svg").status == 0
    first, _ = (panel.images[0].get_array() for panel in figures[0].axes if panel.images)
    phi, theta1 = np.radians(np.meshgrid(np.linspace(-180, 180, 121), np.linspace(0, 180, 91)))
    expected = (1 - np.cos(phi - np.pi / 6)) * (1 - np.cos(theta1 - np.pi / 3))
    np.testing.assert_allclose(first, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--types", "3"], "types 1 to 2"),
        (["--out", "in.svg"], "one of the input files"),
        (["--out", "plot.doc"], "no picture format"),
        (["--keyword", "T"], "not a table"),
    ],
)
def test_bad_options(run, options, message):
    status, _, err = run("plot", write("in.svg", commands_for("opls")), *options)
    assert status == 2
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["in.svg"]


def test_without_matplotlib_the_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert "jaxdih[plot]" in run("plot", write("t.table", T12)).err


def test_each_chosen_type_is_drawn_with_its_title_and_unit(run, figures):
    lines = "dihedral_coeff 1 9 1 1\ndihedral_coeff 2 1 1 2\ndihedral_coeff 3 2 -1 3"
    write("in.test", f'# energy_unit: "eV"\ndihedral_style harmonic\n{lines}')
    assert run("plot", "in.test", "--types", 3, 2).status == 0
    panels = np.reshape(figures[0].axes, (2, 2))
    for (energy, torque), (k, d, n) in zip(panels, [(2, -1, 3), (1, 1, 2)], strict=True):
        assert energy.get_title("left") == f"type {n}: harmonic"
        assert (energy.get_ylabel(), torque.get_ylabel()) == ("energy (eV)", "torque (eV/rad)")
        phi = np.radians(energy.lines[0].get_xdata())
        drawn = [energy.lines[0].get_ydata(), torque.lines[0].get_ydata()]
        expected = [k * (1 + d * np.cos(n * phi)), k * d * n * np.sin(n * phi)]
        np.testing.assert_allclose(drawn, expected, atol=1e-12)


def test_a_force_column_is_drawn_per_radian(run, figures):
    phi = np.radians(T12_ANGLES)
    rows = np.transpose([T12_ANGLES, np.cos(phi), np.radians(np.sin(phi))])
    np.savetxt("t.dat", rows, header="energies in kJ/mol")
    assert run("plot", "t.dat").status == 0
    torque = figures[0].axes[1]
    assert torque.get_ylabel() == "torque (kJ/mol/rad)"
    np.testing.assert_allclose(torque.lines[1].get_data(), [T12_ANGLES, np.sin(phi)], atol=1e-12)
