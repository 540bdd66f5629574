"""A topology as an OpenMM system in vacuum.

OpenMM's own reader departs from grompp without a word: it takes the last wildcard that fits and
not the closest, makes 1-4 pairs that `[ pairs ]` does not list, and skips sections that it does not
know. So each line becomes a term of a force here, by the formula in GROMACS's manual.
"""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..documents import KJ_PER_KCAL, Contents
from ..openmm import cannot_relax, import_openmm
from .topology import ATOMS, REORDERING, Directives, Molecule, numbers

_COULOMB = 138.935457644  # kJ/mol nm per e^2
_DEGREE = math.radians(1)
_HARMONIC = ("b/2*(r - a)^2", 2)
#: The energy of each function in terms of its parameters a, b and c, and how many it has.
_FORMULAS = {
    ("bonds", 1): _HARMONIC,
    ("bonds", 2): ("b/4*(r^2 - a^2)^2", 2),
    ("bonds", 3): ("b*(1 - exp(-c*(r - a)))^2", 3),
    ("bonds", 5): ("0", 0),
    ("bonds", 6): _HARMONIC,
    ("angles", 1): (f"b/2*(theta - a*{_DEGREE})^2", 2),
    ("angles", 2): (f"b/2*(cos(theta) - cos(a*{_DEGREE}))^2", 2),
    ("angles", 5): (f"b/2*(theta - a*{_DEGREE})^2", 4),  # and a bond between its ends
    ("dihedrals", 2): (f"b/2*atan2(sin(d), cos(d))^2; d=theta - a*{_DEGREE}", 2),
    ("dihedrals", 4): (f"b*(1 + cos(c*theta - a*{_DEGREE}))", 3),
}
_NONBONDED = "(c*s^6 - b)*s^6 + a*s; s=1/r"
_IN_CONTENTS = {("dihedrals", function) for function in (1, 3, 5, 9)}

#: A formula, the atoms within their molecule, and the parameters.
_Term = tuple[str, tuple[int, ...], tuple[float, ...]]


def build(topology: Directives, path: Path, contents: Contents) -> Any:
    """Return the `openmm.System` of a topology with one molecule, in state A."""
    if [copies for _, copies in topology.molecules] != [1]:
        raise cannot_relax(path, "more than one molecule")
    if topology.between_molecules:
        raise cannot_relax(topology.between_molecules.place, "intermolecular interactions")
    molecule = topology.molecules[0][0]
    for section, lines in molecule.sections.items():
        if section not in (*ATOMS, "exclusions") or section == "settles":
            raise cannot_relax(lines[0].place, f"a section [ {section} ]")

    openmm = import_openmm()
    system, forces = openmm.System(), dict[str, Any]()
    for mass in contents.masses.tolist():
        system.addParticle(mass)
    for each in molecule.interactions("constraints"):
        system.addConstraint(
            *each.atoms, topology.parameters(molecule, "constraints", each, 1)[0][0]
        )
    for formula, atoms, values in (*_bonded(topology, molecule), *_pairs(topology, molecule, path)):
        kind = ("Bond", "Angle", "Torsion")[len(atoms) - 2]
        if formula + kind not in forces:
            forces[formula + kind] = force = getattr(openmm, f"Custom{kind}Force")(formula)
            for name in "abc":
                getattr(force, f"addPer{kind}Parameter")(name)
        getattr(forces[formula + kind], f"add{kind}")(*atoms, (*values, 0, 0, 0)[:3])
    forces["cosines"] = cosines = openmm.PeriodicTorsionForce()
    for atoms, (k, n, phase) in zip(contents.quads.tolist(), contents.terms.tolist(), strict=True):
        cosines.addTorsion(*atoms, int(n), phase, k * KJ_PER_KCAL)
    for force in forces.values():
        system.addForce(force)
    return system


def _bonded(topology: Directives, molecule: Molecule) -> Iterator[_Term]:
    for section in ("bonds", "angles", "dihedrals"):
        for each in molecule.interactions(section):
            if (key := (section, each.function)) in _IN_CONTENTS:
                continue
            if key not in _FORMULAS:
                raise cannot_relax(each.line.place, f"function {each.function} of [ {section} ]")
            if key == ("dihedrals", 4) and topology.reorders and not each.values:
                raise cannot_relax(each.line.place, f"an improper under {REORDERING}")
            formula, count = _FORMULAS[key]
            for row in topology.parameters(molecule, section, each, count):
                yield formula, each.atoms, row
                if key == ("angles", 5):
                    yield _HARMONIC[0], each.atoms[::2], row[2:4]


def _pairs(topology: Directives, molecule: Molecule, path: Path) -> Iterator[_Term]:
    """Yield every pair of atoms that is not excluded, and then those of `[ pairs ]`."""
    import networkx

    if not (line := topology.defaults):
        raise InputError(f"{path} has no [ defaults ]; #include its force field.")
    words = line.text.split()
    function, rule, *_ = numbers([*words[:2], "0"], line)
    generate = "".join(words[2:3]).lower().startswith("y")
    fudge_lj, fudge_charges, *_ = numbers([*words[3:5], "1", "1"], line)
    if function != 1 or rule not in (1, 2, 3):
        raise cannot_relax(line.place, "a nonbonded function other than Lennard-Jones")

    def c6_c12(v: float, w: float, *_: float) -> tuple[float, float]:
        return (v, w) if rule == 1 else (4 * w * v**6 * (v >= 0), 4 * w * v**12)

    def mixed(types: tuple[str, ...]) -> tuple[float, float]:
        if rows := topology.default("nonbond", 1, types):
            return c6_c12(*rows[0])
        (v1, w1), (v2, w2) = (topology.atom_types[name].lennard_jones for name in types)
        v = (abs(v1) + abs(v2)) / 2 if rule == 2 else math.sqrt(abs(v1 * v2))
        return c6_c12(-v if min(v1, v2) < 0 else v, math.sqrt(w1 * w2))  # -sigma: no attraction

    graph = networkx.Graph(molecule.bonds())
    near = networkx.all_pairs_shortest_path_length(graph, molecule.excluded_bonds)
    excluded = {frozenset((a, b)) for a, others in near for b in others}
    for each_line in molecule.sections.get("exclusions", ()):
        a, *others = molecule.indices(each_line.text.split(), each_line)
        excluded |= {frozenset((a, b)) for b in others}
    for (i, one), (j, two) in itertools.combinations(enumerate(molecule.atoms), 2):
        if {i, j} not in excluded:
            charges = _COULOMB * one.charge * two.charge
            yield _NONBONDED, (i, j), (charges, *mixed((one.type, two.type)))

    for each in molecule.interactions("pairs"):
        if each.function != 1:
            raise cannot_relax(each.line.place, f"function {each.function} of [ pairs ]")
        one, two = (molecule.atoms[atom] for atom in each.atoms)
        rows = [each.values] if each.values else topology.default("pairs", 1, (one.type, two.type))
        if rows and len(rows[0]) >= 2:
            c6, c12 = c6_c12(*rows[0])
        elif generate and not rows:
            c6, c12 = (fudge_lj * c for c in mixed((one.type, two.type)))
        else:
            raise each.line.error("this pair needs two parameters, here or in [ pairtypes ].")
        yield _NONBONDED, each.atoms, (fudge_charges * _COULOMB * one.charge * two.charge, c6, c12)
