import ase.build
import pytest

from jaxdih.molecules.graph import graph_of
from jaxdih.molecules.rotors import distinct_rotors
from tests.support.molecules import bonds_in, chain


def acetylene_on(symbols):
    atoms = chain(symbols, 60, 60, 60)
    atoms.set_angle(2, 3, 4, 179, indices=[4, 5])
    return atoms


@pytest.mark.parametrize(
    ("molecule", "expected"),
    [
        ("C2H6", []),
        ("CF3CN", []),
        ("C6H6", []),
        ("isobutene", []),  # a double bond, and two methyl groups
        ("H2CCHCN", []),  # a double bond, and a linear end
        ("trans-butane", ["CCCC"]),
        ("butadiene", ["CCCC"]),
        ("CH3CH2OH", ["CCOH"]),
        ("CH3CONH2", ["HNCO"]),
        (chain("HOOOOH", 60, 60, 60), ["HOOO", "OOOO"]),  # the outer bonds are equivalent
        (chain("HOOOOF", 60, 60, 60), ["HOOO", "OOOO", "FOOO"]),
        (acetylene_on("HOOCCH"), ["COOH"]),
    ],
)
def test_the_bonds_to_scan(molecule, expected):
    atoms = ase.build.molecule(molecule) if isinstance(molecule, str) else molecule
    found = distinct_rotors(graph_of(list(atoms.symbols), bonds_in(atoms)), atoms.positions)
    names = ["".join(atoms.symbols[list(dihedral)]) for dihedral in found]
    assert [min(name, name[::-1]) for name in names] == expected
