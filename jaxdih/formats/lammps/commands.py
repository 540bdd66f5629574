"""A script's commands: how LAMMPS cuts them into words, which matter, and which files they name."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from ...core import limits
from ...errors import InputError
from ..text.files import note_input, read_text
from ..text.lines import NUMBER, Line, without_look_alikes
from .data_atoms import ANGLES, BONDS
from .named_files import Files

Branches: TypeAlias = list[tuple[str, list[str]]]

QUOTED = r'""".*?"""|"[^"]*"|\'[^\']*\''

_QUOTED_OR_COMMENT = re.compile(rf"{QUOTED}|(?P<comment>#)", re.DOTALL)
_WORD = re.compile(rf"""(?P<quoted>{QUOTED})(?P<joined>\S?)|(?P<open>["'])|\S+""", re.DOTALL)


def commands_in(text: str, source: str) -> Iterator[tuple[Line, str]]:
    """Yield each command, with its continuation lines joined, and the comment that follows it."""
    for line in _joined(text, source):
        if len(line.text) > limits.COMMAND_CHARACTERS:
            raise line.error(
                f"this command exceeds the limit of {limits.COMMAND_CHARACTERS:,} characters; "
                'look for a stray & or """.'
            )
        plain = without_look_alikes(line.text)
        if command := without_comment(plain):
            if command != line.text[: len(command)]:
                line.warn("characters that only look like ASCII are read as ASCII, as in LAMMPS.")
            if command.strip():
                yield line._replace(text=command), plain[len(command) :]


def without_comment(text: str) -> str:
    """Cut the text at the first # that is not in quotes."""
    comments = (match for match in _QUOTED_OR_COMMENT.finditer(text) if match["comment"])
    return text[: comment.start()] if (comment := next(comments, None)) else text


def _joined(text: str, source: str) -> Iterator[Line]:
    pieces: list[str] = []
    in_triple_quotes = False
    for number, piece in enumerate(text.split("\n"), 1):
        if not pieces and not piece:
            continue
        in_triple_quotes ^= piece.count('"""') % 2 == 1
        if piece.rstrip().endswith("&"):
            pieces.append(piece.rstrip()[:-1])
        elif in_triple_quotes:
            pieces.append(piece + "\n")
        else:
            yield Line(source, number - len(pieces), "".join(pieces) + piece)
            pieces = []
    if pieces:
        last = Line(source, number + 1 - len(pieces), "".join(pieces))
        if in_triple_quotes:
            raise last.error('this """ is never closed, and hides the rest of the file; close it.')
        yield last


def branches_of(words: list[str], line: Line) -> Branches:
    """Return the condition and the commands of each branch, given the words after `if`."""
    if words[1:2] != ["then"]:
        raise line.error('write: if "condition" then "command" ... else "command" ...')
    branches: Branches = [(words[0], [])]
    rest = iter(words[2:])
    for word in rest:
        if word in ("elif", "else"):
            branches.append((next(rest, "") if word == "elif" else "1", []))
        elif (command := without_comment(word)).strip():
            branches[-1][1].append(command)
    return branches


def split_words(text: str, line: Line) -> list[str]:
    """Split `text`, which comes from `line`, at white space outside quotes."""
    words = []
    for match in _WORD.finditer(text):
        if match["open"]:
            raise line.error(f"the quote {match['open']} is never closed; close it.")
        if match["joined"]:
            raise line.error("text follows a closing quote; put a space between them.")
        marks = 0 if not match["quoted"] else 3 if match[0].startswith('"""') else 1
        words.append(match[0][marks : len(match[0]) - marks])
    return words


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


_OUTPUT = re.compile(r"\s*(?:print|log|dump|restart|write_\w+|\w+_write)\s")
_DEFINITION = re.compile(
    r"""\bvariable\s+(\w+)\s+(?:index|string|world|universe)\s+["']?([^"'\n]*)"""
)
_REFERENCE = re.compile(r"\$\{(\w+)\}|\$(\w)")
_NAME = re.compile(r"""[^\s"']+""")
_QUOTED_NAME = re.compile(r"""(?=["']([^"'\n]+)["'])""")
_MOST_NAMES = 100  # that one word with variables may stand for


def protect_named_files(text: str, files: Files, variables: Mapping[str, object]) -> None:
    """Note as inputs the files that a script, or one that it may include, has in its commands."""
    values = {name: [str(value)] for name, value in variables.items()}
    scripts, seen = [(text, files.folders[0])], set[str]()
    for text, folder in scripts:
        commands = map(without_comment, re.sub(r"&[ \t]*\n", "", text).split("\n"))
        text = "\n".join(itertools.filterfalse(_OUTPUT.match, commands))
        for name, words in _DEFINITION.findall(text):
            values.setdefault(name, []).extend(words.split())
        included = re.findall(r"""\b(?:include|jump)\s+["']?([^\s"']+)""", text)
        for word in {*_NAME.findall(text), *_QUOTED_NAME.findall(text)}:
            names = [] if NUMBER.fullmatch(word) else _expansions(word, values)
            paths = [p for name in names for p in (*files.candidates(name), folder / name)]
            for path in filter(os.path.isfile, paths):
                note_input(path)
                if word in included and os.path.realpath(path) not in seen:
                    seen.add(os.path.realpath(path))
                    with contextlib.suppress(InputError):
                        scripts.append((read_text(path), Path(path).parent))


def _expansions(word: str, values: Mapping[str, list[str]]) -> list[str]:
    """Return what a word may become, with any of the values that its variables are given."""
    names = [word]
    for name in names:
        if len(names) < _MOST_NAMES and (match := _REFERENCE.search(name)):
            options = values.get(match[1] or match[2], [])
            names += [name[: match.start()] + value + name[match.end() :] for value in options]
    return names
