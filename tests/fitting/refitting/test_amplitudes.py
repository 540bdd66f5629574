"""Adding multiplicities and cosines to each style, without an engine."""

import numpy as np
import pytest
from jaxdih.fitting.recipes import amplitudes

import jaxdih
from jaxdih.formats.lammps.writer import lammps_commands

ROWS = """harmonic 1.5 -1 3
charmm 0.7 2 40 0
opls 1 2 3 4
helix 1 2 3
nharmonic 3 1 2 3
fourier 2 1 1 30 2 3 180
none
charmm 0.7 2 180 0
multi/harmonic 1 2 3 4 5
quadratic 2 60""".splitlines()
STYLES = " ".join(dict.fromkeys(row.split()[0] for row in ROWS if row != "none"))
HYBRID = jaxdih.parse(
    f"dihedral_style hybrid {STYLES}\n"
    + "".join(f"dihedral_coeff {type} {row}\n" for type, row in enumerate(ROWS, 1))
)
SINGLES = [amplitudes.single_type(HYBRID, type) for type in range(len(ROWS))]
SINGLES[7] = jaxdih.Charmm(0.7, 2, np.pi, weight=0.5)
PHI = np.linspace(-3, 3, 13)
WAVE = jaxdih.Table(np.sin(np.radians(np.arange(360.0))))


def curves(potential):
    types = np.arange(potential.n_types)[:, None]
    return jaxdih.profile(potential, PHI, type=types, lengths=(1, 1, 1))


def test_growing_keeps_the_energy_and_adds_what_is_asked():
    grown = {type: amplitudes.grown(single, [5]) for type, single in enumerate(SINGLES)}
    assert [grown.pop(type) for type in (7, 8, 9)] == [None] * 3
    assert all(5 in amplitudes.multiplicities(single) for single in grown.values())
    new = jaxdih.parse(lammps_commands(amplitudes.with_types(HYBRID, grown)))
    np.testing.assert_allclose(curves(new), curves(HYBRID), atol=1e-12)


@pytest.mark.parametrize(("type", "count"), [(0, 1), (2, 4), (3, 3), (4, 2), (5, 2), (6, 0)])
def test_only_amplitudes_are_freed(type, count):
    assert len(list(amplitudes.directions(SINGLES[type], 1.0, 0))) == count


def test_a_table_stays_even_only_if_it_was():
    phi = np.radians(np.arange(0, 360, 10))
    tables = jaxdih.Table(np.cos(phi)), jaxdih.Table(np.sin(phi))
    assert [len(list(amplitudes.directions(table, 1.0, 0))) for table in tables] == [6, 12]


@pytest.mark.parametrize(("terms", "changed"), [(3, [3, 6, 9]), (6, [2, 3, 6, 8, 9, 10])])
def test_cosines_add_to_every_style_and_keep_it_where_it_has_room(terms, changed):
    singles = [*SINGLES, jaxdih.Class2([1.0, 2, 3], [0.0, 1, np.pi]), WAVE]
    singles.append(jaxdih.TableCut(WAVE, 0.5, 2.8, 3.0))
    cosines = np.array([0.3, -0.2, 0.5, -0.4, 0.1, -0.6])[:terms]
    stacks = [amplitudes.with_cosines([single], cosines, single) for single in singles]
    styles = [{new.style for new in stack} for stack in stacks]
    assert [i for i, single in enumerate(singles) if styles[i] != {single.style}] == changed
    assert [new.weight.item() for new in stacks[7]] == [0.5] + [0] * (terms - 1)

    old = curves(amplitudes.with_types(HYBRID, dict(enumerate(singles))))
    new = curves(amplitudes.with_types(HYBRID, dict(enumerate(s for own in stacks for s in own))))
    gains = np.add.reduceat(new, np.cumsum([0, *map(len, stacks[:-1])])) - old
    expected = np.cos(np.outer(PHI, np.arange(1, terms + 1))) @ cosines
    assert np.ptp(gains - expected, axis=1).max() < 1e-6
