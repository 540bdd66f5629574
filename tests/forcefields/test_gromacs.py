"""GROMACS topologies: their text and includes, and real grompp and mdrun on what is written."""

import difflib
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxdih
from jaxdih import InputError
from jaxdih.forcefields.reading import read_force_field
from tests.cli.conftest import in_empty_folder  # noqa: F401
from tests.forcefields.models import (
    EXAMPLES,
    FRAMES,
    assert_same_but_for_a_constant,
    changed,
    gained,
    written,
)
from tests.support.geometries import chain
from tests.support.gromacs import need_gromacs, rerun

pytestmark = pytest.mark.filterwarnings("ignore:.*only in this branch")

FORCE_FIELD = """\
* A banner, as GROMACS's own force fields have *
[ defaults ]
1 {rule} yes 0.5 0.8
[ atomtypes ]
c1 CT 6 12.011 0.1 A {lj[0]}
c2 CT   12.011 0.0 A {lj[1]}
O     8 15.999 0.0 A {lj[2]}
H        1.008 0.0 A 0 0
[ nonbond_params ]
c1 O 1 {lj[1]}
[ pairtypes ]
c2 c2 1 {lj[2]}
[ bondtypes ]
CT CT 1 0.15 2000
[ angletypes ]
CT CT CT 5 110 40 0.25 300
[ dihedraltypes ]
CT CT 9 0 7 1
X CT CT O 9 30 2 1
X CT CT O 9 0 1.5 \\
    3
X X CT X 9 0 9 2
CT CT CT CT 3 1 -2 3 -4 5 -6
CT O 2 20 10
#define TORSION 180 3.5 2
"""
MOLECULE = """\
; My molecule, in Latin-1: \xe5
[ moleculetype ]
MOL 3
[ atoms ]
1 c1 1 M C 1
2 c2 1 M C 1 -0.3
3 c2 1 M C 1 0.2 12.011
4 c1 1 M C 1 0.1
5 O  1 M O 1 -0.4
6 c2 1 M C 1 0.2
7 H  1 M H 1 0.1
[ bonds ]
1 2
2 3 1
3 4 2 0.15 1e5
4 5 3 0.14 30 10
5 6 1 0.14 1000
6 7 5
1 7 6 0.5 10
[ pairs ] ; not all of them
1 4 1
3 6 1
4 7 1 {lj[0]}
[ angles ]
1 2 3 5
2 3 4 2 100 30
3 4 5 1 100 30
[ dihedrals ]
1 2 3 4 3 ; from the types
2 3 4 5 9
#ifdef STIFF
3 4 5 6 1 0 50 1
#else
3 4 5 6 1 TORSION ; a macro
6 5 4 3 5 1 2 3 4
#endif
2 1 3 5 2
3 1 2 4 4 180 4 2
[ exclusions ]
1 6
#ifdef POSRES
#include "posre.itp"
#endif
"""
WATER = """\
[ moleculetype ]
SOL 2
[ atoms ]
1 O 1 SOL O 1 -0.8
2 H 1 SOL H 1 0.4
3 H 1 SOL H 1 0.4
[ settles ]
1 1 0.1 0.16
[ exclusions ]
1 2 3
2 3
"""
QUADS = np.array([[0, 1, 2, 3], [4, 3, 2, 1], [2, 3, 4, 5], [3, 4, 5, 6]])  # the last is new
# Free of clashes, whose energies GROMACS's single precision would blur.
CHAINS = np.array([chain(np.random.default_rng(seed), 7) * 1.5 + 20 for seed in range(3)]).round(4)


def topology(name="a/topol.top", molecules="MOL 1", rule=2, includes=("mol.itp",), edit=("", "")):
    """Write a model whose force field lies outside its folder."""
    lj = ["0.002 3e-7", "0.001 2e-7", "0.003 1e-7"] if rule == 1 else [".2 .4", ".22 .3", ".18 .7"]
    includes = "".join(f'#include "{each}"\n' for each in includes)
    files = {
        name: f'#include "../my.ff/all.itp"\n{includes}[ system ]\nS\n[ molecules ]\n{molecules}\n',
        "my.ff/all.itp": '#include "bonded.itp"\n',
        "my.ff/bonded.itp": FORCE_FIELD.format(rule=rule, lj=lj),
        Path(name).parent / "mol.itp": MOLECULE.format(lj=lj).replace(*edit),
        Path(name).parent / "posre.itp": "[ position_restraints ]\n1 1 9 9 9\n",
        Path(name).parent / "water.itp": WATER,
        Path(name).parent / "twin.itp": MOLECULE.format(lj=lj).replace("MOL", "TWIN"),
    }
    return written({path: text.encode("latin-1") for path, text in files.items()}, ".")


def test_only_the_lines_of_changed_dihedrals_differ():
    with pytest.warns(jaxdih.InputWarning, match="line 34: .* only in this branch"):
        files = changed(topology(), QUADS[:3]).files()
    assert sorted(files) == [
        "mol.itp",
        "my.ff/all.itp",
        "my.ff/bonded.itp",
        "posre.itp",
        "topol.top",
    ]
    assert files["my.ff/bonded.itp"] == Path("my.ff/bonded.itp").read_bytes()
    assert files["topol.top"] == Path("a/topol.top").read_bytes().replace(b"../", b"")
    texts = (data.decode("latin-1") for data in (Path("a/mol.itp").read_bytes(), files["mol.itp"]))
    lines = list(difflib.ndiff(*(text.splitlines() for text in texts)))
    assert [line[2:9] for line in lines if line[0] == "-"] == [
        *("1 2 3 4", "2 3 4 5", "3 4 5 6", "6 5 4 3")
    ]
    assert b"; from the types" in files["mol.itp"] and b"; a macro" in files["mol.itp"]


def test_macros_choose_the_lines():
    system = jaxdih.read_system(topology(), variables={"STIFF": ""})
    assert system.potential.k[system.topology.types[2]].max() == pytest.approx(50 / 4.184)
    with pytest.raises(InputError, match=r"posre.itp, line 2 has a section \[ position_restraints"):
        read_force_field("a/topol.top", variables={"POSRES": 1}).relax(CHAINS, [])


def test_a_second_system_shares_equal_includes_and_renames_others():
    first = changed(topology(), QUADS).files()
    same = changed(topology("a/box.top"), QUADS).files(first)
    assert same.keys() - first.keys() == {"box.top"}
    other = changed(topology("b/big.top", edit=("50 1", "60 1")), QUADS).files(first)
    assert other.keys() - first.keys() == {"big.top", "big_mol.itp"}
    written(first | other)
    stiff = jaxdih.read_system("out/big.top", variables={"STIFF": ""})
    assert stiff.potential.k.max() == pytest.approx(60 / 4.184)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("2 3 4 5 9", "2 3 4 5 10 60 5"), r"function 10 \(a.mol.itp, line 30\)"),
        (("2 3 4 5 9", "2 3 4 5 9 TORSOIN"), "line 30: .*#define.*TORSOIN"),
        (("2 3 4 5 9", "2 3 4 8 9"), "line 30: MOL has the atoms 1 to 7"),
        (("2 3 4 5 9", "2 3 4 5 3"), "line 30: .*nothing for CT CT CT O"),
        (("[ exclusions ]", '#include "lost.itp"'), "GMXLIB"),
        (("[ exclusions ]", '#include "mol.itp"'), "include itself"),
        (("#endif\n2 1", "2 1"), "#endif"),
    ],
)
def test_what_cannot_be_read(edit, message):
    with pytest.raises(InputError, match=message):
        jaxdih.read_system(topology(edit=edit))


def test_what_cannot_be_changed():
    with pytest.raises(InputError, match="copies of MOL"):
        changed(topology(molecules="MOL 2"), QUADS).files()
    with pytest.raises(InputError, match="states A and B"):
        changed(topology(edit=("TORSION", "TORSION 180 0 2")), QUADS).files()


def assert_gromacs_sees_the_change(path, frames, quads):
    """Return the energies before. The copy must work with the originals gone."""
    before, remarks = rerun(path, frames)
    written(changed(path, quads).files())
    for folder in ("a", "my.ff"):
        shutil.rmtree(folder, ignore_errors=True)
    after, new_remarks = rerun(Path("out").rename("moved") / Path(path).name, frames)
    assert new_remarks <= remarks
    assert_same_but_for_a_constant(after - before, gained(frames, quads), 2e-3)
    return before


@pytest.mark.slow
@pytest.mark.parametrize("rule", [1, 2, 3])
def test_every_function_against_gromacs(rule):
    energies = read_force_field(topology(rule=rule)).relax(CHAINS, [], 0).energies
    before = assert_gromacs_sees_the_change("a/topol.top", CHAINS, QUADS)
    assert energies == pytest.approx(before, abs=1e-3)


@pytest.mark.slow
def test_the_example_against_gromacs():
    quads, frames = [[0, 1, 2, 3], [5, 1, 2, 6]], (FRAMES + 20).round(4)
    before = assert_gromacs_sees_the_change(EXAMPLES / "biaryl.top", frames, quads)
    energies = read_force_field(EXAMPLES / "biaryl.top").relax(frames, [], 0).energies
    assert energies == pytest.approx(before, abs=2e-3)


@pytest.mark.slow
def test_a_mixture_against_gromacs():
    includes = ("twin.itp", "water.itp", "mol.itp")
    path = topology(molecules="MOL 1\nSOL 1\nTWIN 1\nMOL 2", includes=includes)
    water = np.broadcast_to([[5, 5, 5], [6, 5, 5], [4.72, 5.96, 5]], (3, 3, 3))
    frames = np.hstack([CHAINS, water, *(np.roll(CHAINS, abs(i), 0) + 7 * i for i in (-1, 1, 3))])
    assert jaxdih.read_system(path).molecule_ids[[6, 7, 9, 10, 30]].tolist() == [1, 2, 2, 3, 5]
    assert_gromacs_sees_the_change(path, frames, np.vstack([QUADS, QUADS + 17, QUADS + 24]))


@pytest.mark.slow
def test_an_opls_molecule_from_the_library_of_gromacs():
    need_gromacs()
    includes = "".join(f'#include "oplsaa.ff/{n}.itp"\n' for n in ("forcefield", "ethanol", "spc"))
    Path("e.top").write_text(includes + "[ system ]\nS\n[ molecules ]\nETH 1\n")
    field = read_force_field("e.top")
    frames = field.relax(np.random.default_rng(0).normal(20, 1, (4, 9, 3)), []).positions
    frames = (frames + np.random.default_rng(1).normal(0, 0.05, frames.shape)).round(4)
    quads = field.system.topology.quads[-2:]
    assert sorted(changed("e.top", quads).files()) == ["e.top", "e_ethanol.itp"]
    before = assert_gromacs_sees_the_change("e.top", frames, quads)
    assert field.relax(frames, [], 0).energies == pytest.approx(before, abs=2e-3)
