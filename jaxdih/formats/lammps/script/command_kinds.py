"""Which of LAMMPS's commands can change the dihedrals, and so cannot be skipped."""

from ..data.details import ANGLES, BONDS

#: Reading stops at these: the system is complete.
FINAL = frozenset(
    """run minimize rerun quit neb neb/spin prd tad hyper temper temper/grem temper/npt
    dynamical_matrix third_order""".split()  # noqa: SIM905
)

HARMLESS = frozenset(
    """angle_coeff angle_style angle_write atom_modify balance bond_coeff bond_style bond_write
    comm_modify comm_style compute compute_modify dielectric dihedral_write dimension dump
    dump_modify echo fix_modify group group2ndx improper_coeff improper_style info kspace_modify
    kspace_style label lattice log mass min_modify min_style molecule ndx2group neigh_modify
    neighbor newton package pair_coeff pair_modify pair_style pair_write plugin print processors
    region region2vmd reset_mol_ids reset_timestep restart run_style special_bonds suffix thermo
    thermo_modify thermo_style timer timestep uncompute undump unfix velocity write_coeff
    write_data write_dump write_molecule write_restart box""".split()  # noqa: SIM905
)

#: These change the system, or which lines run, in a way that jaxdih does not implement.
REFUSED = frozenset(
    """create_atoms create_box delete_atoms displace_atoms jump kim mdi next partition read_dump
    read_restart replicate reset_atom_ids reset_ids""".split()  # noqa: SIM905
)

#: Whether these matter depends on their arguments.
CONDITIONAL = frozenset(
    ("change_box", "create_bonds", "delete_bonds", "fix", "python", "reset_atoms", "set", "shell")
)

_SET_BY = {
    "type": ("atom_types", "masses"),
    "mol": ("molecule_ids",),
    "charge": ("charges",),
    "mass": ("masses",),
    "density": ("masses",),
    "bond": ("bond_types",),
    "angle": ("angle_types",),
}

#: These are harmless unless the script goes on to read the file that they write.
WRITERS = frozenset(("dihedral_write", "print", "write_coeff", "write_data"))


def dihedrals_deleted(words: list[str]) -> str | None:
    """Return the types, if a command deletes all dihedrals of some types and nothing else."""
    match words:
        case ["delete_bonds", "all", "dihedral", types, *options] if "undo" not in options:
            return types
    return None


def file_written(words: list[str]) -> str | None:
    """Return the name of the file that one of the `WRITERS` writes."""
    match words:
        case ["write_coeff" | "write_data", name, *_] | ["dihedral_write", _, _, name, *_]:
            return name
        case ["print", _, *options]:
            settings = dict(zip(options[::2], options[1::2], strict=False))
            return settings.get("file") or settings.get("append")
    return None


def details_changed(words: list[str]) -> tuple[str, ...]:
    """Return the optional fields of a `System` that a harmless command may change."""
    match words:
        case ["set", _, _, *settings]:
            keywords = (word.partition("/")[0] for word in settings)
            return tuple(field for word in keywords for field in _SET_BY.get(word, ()))
        case ["create_bonds" | "delete_bonds", *arguments]:
            bonds = {"many", "single/bond", "bond"}.intersection(arguments)
            return BONDS if bonds else ANGLES if {"single/angle", "angle"} & {*arguments} else ()
        case ["reset_mol_ids", *_] | ["reset_atoms", "mol", *_]:
            return ("molecule_ids",)
        case ["mass", *_]:
            return ("masses",)
        case ["fix", _, _, "property/atom", *properties] if "rmass" in properties:
            return ("masses",)
    return ()


def is_harmless(words: list[str]) -> bool:
    """Tell whether a command surely leaves the dihedrals and their atoms as they are."""
    match words:
        case ["set", _, _, *settings]:
            return {"x", "y", "z", "dihedral"}.isdisjoint(settings)
        case ["fix", _, _, style, *settings]:
            return not (style.startswith("adapt") and "dihedral" in settings)
        case ["change_box", _, change]:
            return change in ("triclinic", "ortho")
        case ["create_bonds", style, *_]:
            return style in ("many", "single/bond", "single/angle", "single/improper")
        case ["delete_bonds", _, style, *_]:
            return style in ("bond", "angle", "improper", "stats")
        case ["reset_atoms", what, *_]:
            return what in ("mol", "image")
        case ["python", *arguments]:
            return {"invoke", "source"}.isdisjoint(arguments)
        case ["fix", *_]:  # its words come from a variable that is not known
            return True
    return words[0] in HARMLESS
