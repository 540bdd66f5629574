"""Finding the residues and molecules that a mapping describes."""

import collections
import dataclasses
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError
from ..formats.mappings import Template
from ..formats.text.lines import flag, listing, shorten, suggestion
from ..molecules.graph import graph_of
from ..molecules.matching import atom_orders
from .atoms import Atoms, is_hydrogen

if TYPE_CHECKING:
    from networkx import Graph

_HEAVIEST_HYDROGEN = 4.5  # with repartitioned masses


class Match(NamedTuple):
    """A template's members in each of its copies: `atoms` has shape (copies, members)."""

    template: Template
    atoms: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Kind:
    """Residues or molecules that are alike: `atoms` has shape (copies, atoms in one).

    `names` are those by which a mapping may call the whole, and `labels` those of its atoms.
    """

    atoms: np.ndarray
    names: tuple[str, ...]
    labels: list[str]

    def __str__(self) -> str:
        size = f"{self.atoms.shape[1]} atom{'s' * (self.atoms.shape[1] > 1)}"
        return f"{shorten(self.names[0])} ({size})" if self.names else size


def matches(templates: list[Template], atoms: Atoms, molecule: int | None) -> list[Match]:
    """Place each template in the topology. `molecule`, from 0, is one of those to be mapped."""
    molecules = molecule_kinds(atoms)
    if molecule is not None:
        if not 0 <= molecule <= atoms.molecules.max():
            raise InputError(
                f"There is no molecule {molecule + 1}, counted from 1, in {atoms.source}; "
                f"it has {_choices(molecules, atoms)}."
            )
        molecules = [kind for kind in molecules if molecule in atoms.molecules[kind.atoms[:, 0]]]
    chosen = molecule is not None
    by_name = [template for template in templates if template.form != "ndx" and atoms.named]
    found = [_by_number(t, molecules, atoms, chosen=chosen) for t in templates if t not in by_name]
    return found + list(_by_name(by_name, molecules, atoms, chosen=chosen) if by_name else ())


def molecule_kinds(atoms: Atoms) -> list[Kind]:
    """Sort the molecules into kinds, in the order in which these first occur."""
    import networkx

    if atoms.named:
        return _named_kinds(atoms, atoms.molecules, atoms.molecule_names)
    assert atoms.bonds is not None
    members, places = _groups(atoms.molecules), np.zeros(len(atoms), int)
    for own in members:
        places[own] = np.arange(len(own))
    bonds = collections.defaultdict(list)
    ends = np.sort(places[atoms.bonds], axis=1).tolist()
    for number, pair in zip(atoms.molecules[atoms.bonds[:, 0]].tolist(), ends, strict=True):
        bonds[number].append(tuple(pair))
    keys = ((tuple(atoms.labels[own]), frozenset(bonds[i])) for i, own in enumerate(members))
    kinds: list[tuple[Graph, list[np.ndarray]]] = []
    for (labels, edges), copies in _alike(keys, members).items():
        graph = graph_of([str(label) for label in labels], np.array(list(edges)))
        graph.graph["hash"] = networkx.weisfeiler_lehman_graph_hash(graph, node_attr="element")
        # A data file may list the atoms of like molecules in different orders.
        for first, known in kinds:
            if first.graph == graph.graph and (order := next(atom_orders(first, graph), None)):
                known.append(copies[:, order])
                break
        else:
            kinds.append((graph, [copies]))
    return [Kind(np.vstack(copies), (), []) for _, copies in kinds]


def _named_kinds(atoms: Atoms, numbers: np.ndarray, names: np.ndarray | None) -> list[Kind]:
    members = _groups(numbers)
    columns = [c for c in (atoms.labels, atoms.residue_names, names) if c is not None]
    keys = (tuple(tuple(column[own]) for column in columns) for own in members)
    kinds = []
    for copies in _alike(keys, members).values():
        own = copies[0]
        titles = [] if names is None else [names[own[0]]]
        if atoms.residue_names is not None and len(set(atoms.residues[own])) == 1:
            titles.append(atoms.residue_names[own[0]])
        kinds.append(Kind(copies, tuple(titles), list(atoms.labels[own])))
    return kinds


def _groups(numbers: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def _alike(keys: Iterable[Hashable], members: list[np.ndarray]) -> dict:
    copies = collections.defaultdict(list)
    for key, own in zip(keys, members, strict=True):
        copies[key].append(own)
    return {key: np.array(rows) for key, rows in copies.items()}


def _choices(kinds: list[Kind], atoms: Atoms) -> str:
    return listing(f"{atoms.molecules[kind.atoms[0, 0]] + 1} with {kind}" for kind in kinds)


def _ambiguous(template: Template, kinds: list[Kind], atoms: Atoms) -> InputError:
    return template.line.error(
        f"this may describe different molecules of {atoms.source}; choose one with "
        f"{flag('molecule')}. Counted from 1, there are molecule {_choices(kinds, atoms)}."
    )


def _by_number(template: Template, kinds: list[Kind], atoms: Atoms, *, chosen: bool) -> Match:
    """Take the numbers as those of atoms in the topology, or else as places in one molecule."""
    if template.form == "votca":
        raise template.line.error(
            f"VOTCA names its atoms, but {atoms.source} has no names; use an .ndx file, "
            "or a topology with names, such as a PDB file of the same atoms."
        )
    numbers = np.array([member.number for member in template.members])
    large = [kind for kind in kinds if 1 <= numbers.min() <= numbers.max() <= kind.atoms.shape[1]]
    exact = [kind for kind in large if kind.atoms.shape[1] == numbers.max()]
    readings = [(kind, kind.atoms[:, numbers - 1]) for kind in exact or large]

    if template.form == "ndx" and np.isin(numbers, atoms.ids).all():
        listed = np.searchsorted(atoms.ids, numbers)
        homes = atoms.molecules[listed]
        touched = [kind for kind in kinds if np.isin(kind.atoms, listed).any()]
        beads = {(member.bead, home) for member, home in zip(template.members, homes, strict=True)}
        if touched and len(set(homes)) == 1:
            home = touched[0]
            own = home.atoms[(home.atoms == listed[0]).any(axis=1)][0].tolist()
            places = [own.index(atom) for atom in listed]
            # They may be those of a ligand, say, although a protein comes first.
            smaller = [kind for kind in large if kind.atoms.shape[1] < len(own)]
            rivals = [kind for kind in smaller if kind in exact or 4 * numbers.max() < len(own)]
            readings = [(home, home.atoms[:, places]), *((kind, listed) for kind in rivals)]
        elif not chosen and len(beads) == len(template.beads):  # each bead is in one molecule
            # A file that lists the beads of every molecule is meant as it stands.
            is_complete = all(np.isin(kind.atoms, listed).any(axis=1).all() for kind in touched)
            rivals = exact if is_complete else large
            readings = [(touched[0], listed[None]), *((kind, listed) for kind in rivals)]
    if len(readings) > 1:
        raise _ambiguous(template, [kind for kind, _ in readings], atoms)
    if not readings:
        raise template.members[int(numbers.argmax())].line.error(
            f"the atoms up to {numbers.max()} are in no one molecule of {atoms.source}, which has "
            f"molecule {_choices(kinds, atoms)}; number the atoms of one molecule from 1."
        )
    kind, copies = readings[0]
    if template.form == "map":
        _require_same_order(template, kind, copies[0], atoms)
    return Match(template, copies)


def _require_same_order(template: Template, kind: Kind, listed: np.ndarray, atoms: Atoms) -> None:
    """Check a .map's numbers, which its own programs ignore, against the types and masses."""
    remedy = (
        f"{atoms.source} has no atom names, so the numbers must be the atoms' places in one "
        "whole molecule; correct them, or use an .ndx file."
    )
    masses = np.ones(len(atoms)) if atoms.masses is None else atoms.masses
    light = (masses < _HEAVIEST_HYDROGEN) & (masses.max() > _HEAVIEST_HYDROGEN)
    initials: dict[int, str] = {}
    for member, atom in zip(template.members, listed, strict=True):
        name = member.name or ""
        initial = name.lstrip("0123456789")[:1].upper()
        differs = initials.setdefault(atoms.labels[atom], initial) != initial
        if light.any() and (differs or is_hydrogen(name) != light[atom]):
            raise member.line.error(
                f"{shorten(name)} cannot be atom {atoms.ids[atom]}, of type "
                f"{atoms.labels[atom] + 1} and mass {masses[atom]:g}. {remedy}"
            )
    own = kind.atoms[0][~light[kind.atoms[0]]]
    if np.isin(own, listed).mean() <= 0.5:  # as when it describes one monomer of a chain
        raise template.line.error(f"this covers little of a molecule of {kind}. {remedy}")


def _by_name(
    templates: list[Template], molecules: list[Kind], atoms: Atoms, *, chosen: bool
) -> Iterator[Match]:
    residues = _named_kinds(atoms, atoms.residues + len(atoms) * atoms.molecules, None)
    if chosen:
        inside = [np.isin(kind.atoms[:, 0], molecules[0].atoms) for kind in residues]
        pairs = zip(residues, inside, strict=True)
        residues = [Kind(k.atoms[rows], k.names, k.labels) for k, rows in pairs if rows.any()]
    in_votca = [Kind(k.atoms, k.names, _votca_labels(k.atoms[0], atoms)) for k in molecules]
    offers: dict[Kind, list[Template]] = {}
    for template in templates:
        groups = [in_votca] if template.form == "votca" else [residues, molecules]
        for kind in _described(template, groups, atoms):
            offers.setdefault(kind, []).append(template)
    if not offers:
        names = dict.fromkeys(name for kind in residues + molecules for name in kind.names)
        raise templates[0].line.error(
            f"{atoms.source} has no residue or molecule {listing(t.name for t in templates)}"
            f"{suggestion(templates[0].name or '', names)}; it has {listing(names, 24)}."
        )
    for kind, rivals in offers.items():
        # A residue may have several entries, such as for the ends of a chain.
        rivals.sort(key=lambda template: (len(_lacking(template, kind)), -len(_names(template))))
        best, *others = rivals
        yield Match(best, kind.atoms[:, _places(best, kind, atoms)])
        if others and not _lacking(others[0], kind) and not _names(others[0]) < _names(best):
            raise others[0].line.error(f"{best.line.place} also maps {kind}; keep one of the two.")


def _described(template: Template, groups: list[list[Kind]], atoms: Atoms) -> list[Kind]:
    """Return the kinds that have the template's name, or else those that best have its atoms."""
    for kinds in groups:
        if named := [kind for kind in kinds if template.name in kind.names]:
            return named
    if template.form == "map" and template.name and atoms.residue_names is not None:
        return []

    def misfit(kind: Kind) -> tuple[int, bool]:
        return len(_lacking(template, kind)), len(kind.labels) != len(_names(template))

    best = min(misfit(kind) for kinds in groups for kind in kinds)
    fitting = next(filter(None, ([k for k in kinds if misfit(k) == best] for kinds in groups)))
    if len({kind.names or kind for kind in fitting}) > 1 and not best[0]:
        raise _ambiguous(template, fitting, atoms)
    peers = next(kinds for kinds in groups if fitting[0] in kinds)
    return [kind for kind in peers if kind.names == fitting[0].names != ()] or fitting


def _votca_labels(own: np.ndarray, atoms: Atoms) -> list[str]:
    numbers = np.unique(atoms.residues[own], return_inverse=True)[1] + 1
    residues = ["DUM"] * len(own) if atoms.residue_names is None else atoms.residue_names[own]
    return [":".join(map(str, p)) for p in zip(numbers, residues, atoms.labels[own], strict=True)]


def _names(template: Template) -> set[str | None]:
    return {member.name for member in template.members}


def _lacking(template: Template, kind: Kind) -> set[str | None]:
    return _names(template) - set(kind.labels)


def _places(template: Template, kind: Kind, atoms: Atoms) -> list[int]:
    """Return where in a residue or molecule each member's atom is."""
    by_label = collections.defaultdict(list)
    for place, label in enumerate(kind.labels):
        by_label[label].append(place)
    where = f"{kind}, from atom {atoms.ids[kind.atoms[0, 0]]} of {atoms.source},"
    lines: dict[int, object] = {}
    found = []
    for member in template.members:
        name = member.name or ""
        places = by_label[name]
        if not places:
            unused = [label for label in kind.labels if label not in _names(template)]
            raise member.line.error(
                f"{where} has no atom {shorten(name)}; correct the name, or add an entry for this "
                f"form of it. The names that the mapping lacks are: {listing(unused) or 'none'}."
            )
        if len(places) > 1 and (member.number or 0) - 1 not in places:
            raise member.line.error(
                f"{where} has {len(places)} atoms named {shorten(name)}; use an .ndx file."
            )
        found.append(places[0] if len(places) == 1 else (member.number or 0) - 1)
        if template.form == "map" and lines.setdefault(found[-1], member.line) != member.line:
            raise member.line.error("this atom is listed twice; give all its beads on one line.")
    return found
