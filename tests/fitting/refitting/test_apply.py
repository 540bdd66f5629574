"""The change of a refit in larger systems, judged by the engines' own readers."""

import itertools
import re
from pathlib import Path

import networkx
import numpy as np
import pytest
from jaxdih.fitting.refitting.model import Model
from jaxdih.fitting.refitting.own_types import with_own_types
from jaxdih.fitting.refitting.transfer import transferred

from jaxdih import InputError, InputWarning, fitting
from jaxdih.forcefields.reading import read_force_field
from jaxdih.molecules.graph import dihedrals_about
from tests.forcefields import models

from .judge import angle, run_lammps

pytestmark = pytest.mark.usefixtures("here")
#: What a dihedral gains, by its number of hydrogens.
GAINS = np.array([[0.3, -0.2, 0.1], [0, 0.05, 0.2], [0.1, 0, 0]])


def write_alkanes(name, skeletons, k3=0.3):
    """Write a script for these carbon skeletons, with every atom anywhere. Return the graph."""
    graph = networkx.disjoint_union_all(skeletons)
    carbons = len(graph)
    for atom in range(carbons):
        graph.add_edges_from((atom, len(graph) + n) for n in [0] * (4 - graph.degree[atom]))
    positions = np.random.default_rng(0).uniform(0, 3, (len(graph), 3))
    quads = [quad for bond in graph.edges for quad in dihedrals_about(graph, *bond)]
    sections = {
        "Masses": ["12.011", "1.008"],
        "Atoms": [f"1 {1 + (a >= carbons)} {x} {y} {z}" for a, (x, y, z) in enumerate(positions)],
        "Bonds": [f"1 {a + 1} {b + 1}" for a, b in graph.edges],
        "Dihedrals": ["1 " + " ".join(str(atom + 1) for atom in quad) for quad in quads],
    }
    head = [f"{len(sections[s])} {s.lower()}" for s in ("Atoms", "Bonds", "Dihedrals")]
    head += ["2 atom types", "1 bond types", "1 dihedral types"]
    head += [f"-9 9 {axis}lo {axis}hi" for axis in "xyz"]
    parts = ["alkanes", "\n".join(head)]
    for title, rows in sections.items():
        parts += [title, "\n".join(f"{number} {row}" for number, row in enumerate(rows, 1))]
    Path(f"{name}.data").write_text("\n\n".join(parts) + "\n")
    Path(f"{name}.in").write_text(
        "units real\natom_style molecular\npair_style zero 8\nbond_style zero\n"
        f"dihedral_style opls\nread_data {name}.data\npair_coeff * *\nbond_coeff *\n"
        f'dihedral_coeff 1 0 0 {k3} 0\nrun 0\nprint "RESULT $(pe)"\n'
    )
    return graph, positions, carbons


@pytest.mark.lammps
@pytest.mark.slow
def test_an_oligomer_changes_its_copies_and_its_polymer_and_nothing_else():
    path = networkx.path_graph
    graph, _, carbons = write_alkanes("butane", [path(4)])
    model, quads = Model(read_force_field("butane.in")), np.array(dihedrals_about(graph, 1, 2))
    torsions = with_own_types(model.system, quads, (quads >= carbons).sum(1), GAINS, list("abc"))
    refits = {model: model.force_field.with_torsions(*torsions)}

    # Two butanes, a polymer with a branch at its sixth carbon, propane and isobutane.
    polymer = networkx.Graph([*itertools.pairwise(range(12)), (5, 12)])
    skeletons = [path(4), path(4), polymer, path(3), networkx.star_graph(3)]
    graph, positions, carbons = write_alkanes("box", skeletons)
    bonds = [(1, 2), (5, 6), *((8 + n, 9 + n) for n in (1, 2, 3, 6, 7, 8, 9))]
    new, count, _ = transferred(Model(read_force_field("box.in")), refits)
    expected = 0
    for quad in np.array([quad for bond in bonds for quad in dihedrals_about(graph, *bond)]):
        waves = np.cos(np.arange(1, 4) * angle(positions, quad + 1)) + [1, -1, 1]  # noqa: RUF005
        expected += waves @ GAINS[np.sum(quad >= carbons)]
    gain = run_lammps(models.written(new.files())) - run_lammps("box.in")
    assert count == len(bonds) and gain.item() == pytest.approx(expected, abs=1e-9)

    for skeleton, k3, cause in ((path(3), 0.3, "same atoms"), (path(6), 0.4, "same torsions")):
        write_alkanes("other", [skeleton], k3)
        with pytest.raises(InputError, match=f"No bond of other.in .* {cause}"):
            transferred(Model(read_force_field("other.in")), refits)


@pytest.mark.parametrize("keep_types", [False, True])
def test_each_copy_in_a_mixture_changes_as_it_does_alone(keep_types):
    """The other molecule has the same atom types, but an oxygen in place of one nitrogen."""
    text = Path("biaryl.top").read_text()
    molecule = re.search(r"\[ moleculetype ].*(?=\[ system ])", text, re.S)[0]
    name = re.search(r"(?m)^(\w+) +\d+ *$", molecule)[1]
    other = molecule.replace(name, "other", 1)
    row = re.search(r"(?m)^ +1 +nb .*", other)[0]
    other = other.replace(row, row.replace(" nb ", " os ").replace("14.01", "16.00"))
    types = re.search(r"(?m)^nb .*", text)[0]
    head = text.partition("[ system ]")[0]
    head = head.replace(types, types + "\n" + re.sub(r"^nb( +)7", r"os\g<1>8", types))
    tail = f"[ system ]\nmixture\n[ molecules ]\n{name} 1\nother 1\n{name} 1\n"
    Path("box.top").write_text(head + other + tail)
    models.save(models.in_openmm("box.top"), "box.xml")
    systems = ["box.top", "box.xml", "biaryl.top"]
    result = fitting.refit(
        "biaryl.prmtop",
        "biaryl_scan.extxyz",
        relax=False,
        out="new",
        apply_to=systems,
        keep_types=keep_types,
    )
    assert [count for _, count in result.applied] == [2, 2, 1]

    def gains(name, frames):
        new, old = (models.energies(models.in_openmm(p), frames) for p in (f"new/{name}", name))
        return new - old

    alone = gains("biaryl.prmtop", models.FRAMES)
    choices = np.array([[0, 0, 0], [1, 2, 0], [0, 3, 2], [3, 1, 1]])
    boxes = (models.FRAMES[choices] + 30 * np.arange(3)[:, None, None]).reshape(4, -1, 3)
    models.assert_same_but_for_a_constant(gains("biaryl.top", models.FRAMES), alone, 1e-4)
    for name in systems[:2]:
        expected = alone[choices[:, ::2]].sum(axis=1)
        models.assert_same_but_for_a_constant(gains(name, boxes), expected, 1e-4)


def test_a_bond_with_the_same_atoms_but_other_torsions_is_named():
    text = Path("biaryl.top").read_text()
    molecule = re.search(r"\[ moleculetype ].*(?=\[ system ])", text, re.S)[0]
    other = molecule.replace("MOL", "other", 1) + "[ dihedrals ]\n1 2 3 4 9 0 1 1\n"
    Path("box.top").write_text(text.replace("[ system ]", f"{other}[ system ]") + "\nother 2\n")
    with pytest.warns(
        InputWarning, match=r"box.top: 2 bond\(s\), such as 24-25, .* other torsions"
    ):
        result = fitting.refit("biaryl.top", "biaryl_scan.extxyz", relax=False, apply_to="box.top")
    assert result.applied == ((Path("box.top"), 1),)
