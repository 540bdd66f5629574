"""LAMMPS's input scripts, followed as far as they bear on the dihedrals."""

import contextlib
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from ...core import limits
from ...engine.topology import Topology
from ...errors import InputError
from ...styles.potential import Potential
from ..tables.rows import parse_notes
from ..text.files import read_text, same_file
from ..text.lines import Line, shorten, suggestion
from .coefficients import Coefficients, Labels, type_range
from .commands import (
    CONDITIONAL,
    FINAL,
    HARMLESS,
    REFUSED,
    WRITERS,
    Branches,
    branches_of,
    commands_in,
    details_changed,
    file_written,
    is_harmless,
    protect_named_files,
    split_words,
)
from .data_atoms import Details, atom_style_named
from .data_file import USE_LAMMPS, Configuration, DataFile, DataSettings
from .named_files import Files, TableUse
from .variables import Variables, holds

_UNIT_STYLES = ("lj", "real", "metal", "si", "cgs", "electron", "micro", "nano")
_TELLING_COMMAND = re.compile(
    r"^[ \t]*(atom_style|create_box|read_data|read_restart|include|dihedral_(style|coeff))[ \t]+\S",
    re.MULTILINE,
)


def is_script(text: str) -> bool:
    """Tell whether `text` has a command that could lead to dihedrals."""
    return bool(_TELLING_COMMAND.search(text))


class Script:
    """The state that a script's commands build up."""

    def __init__(self, files: Files, variables: Mapping[str, object], n_types: int | None = None):
        self.files, self._preset, self._n_types = files, variables, n_types
        self._variables = Variables(variables, files, self._labels)
        self._open_files: list[Path] = []
        self._includes = self._conditions = 0
        self.end: Line | None = None  # the command at which reading stopped
        self.energy_units: dict[str, str] = {}  # for each file in which a comment notes one
        self._comment = ""
        self._clear()
        self._handlers: dict[str, Callable[[list[str], Line], None]] = {
            "atom_style": self._atom_style,
            "boundary": self._boundary,
            "clear": lambda *_: self._clear(),
            "dihedral_coeff": self._dihedral_coeff,
            "dihedral_style": lambda words, line: self.coefficients.set_style(words, line),
            "if": self._if,
            "include": self._include,
            "labelmap": self._labelmap,
            "read_data": self._read_data,
            "units": self._units,
        }

    def run(self, text: str, source: str) -> None:
        """Follow the commands in `text`, up to the first that runs a simulation."""
        if not self._open_files:
            protect_named_files(text, self.files, self._preset)
        self.note_unit(text, source)
        for line, self._comment in commands_in(text, source):
            self._execute(line)
            if self.end:
                return

    def note_unit(self, text: str, source: str) -> None:
        """Keep the energy unit that a comment in `text` gives."""
        if notes := parse_notes(text.split("\n"), ["energy_unit"]):
            self.energy_units[source] = notes["energy_unit"]

    def read_data_file(self, path: Path, text: str, settings: DataSettings) -> Configuration:
        """Read a data file, and take its coefficients and details."""
        self.files.folders.append(path.parent)
        configuration = DataFile(text, str(path), settings, self.coefficients, self.details).read()
        self.files.folders.pop()
        return configuration

    def potential(self) -> tuple[Potential, dict[int, TableUse]]:
        """Return the potential, and the table of each type, counted from 0, that has one."""
        return self.coefficients.build(self._variables.value)

    @property
    def atom_style(self) -> list[str]:
        """The atom style and its sub-styles; none if no command has set it."""
        return self._settings.atom_style

    def _execute(self, line: Line) -> None:
        name = line.text.split(maxsplit=1)[0]
        if name == "variable":
            self._variables.define(line)
            return
        if name == "mass":
            self._mass(line)
            return
        # Variables are evaluated only for commands that matter: many need a running LAMMPS.
        if name in self._handlers or name[0] in "\"'" or "$" in name:
            words = split_words(self._variables.substitute(line.text, line), line)
        elif name in CONDITIONAL:
            words = self._variables.substitute(line.text, line, where_possible=True).split()
        else:
            words = [name]
            if name in WRITERS:
                self._note_output(line)
        if words and words[0] in self._handlers:
            self._handlers[words[0]](words[1:], line)
        elif words:
            self._pass_over([word.strip("\"'") for word in words], line)

    def _note_output(self, line: Line) -> None:
        with contextlib.suppress(InputError):  # a fault in a skipped command is LAMMPS's to find
            text = self._variables.substitute(line.text, line, where_possible=True)
            if name := file_written(split_words(text, line)):
                self.files.outputs[Path(name)] = line

    def _pass_over(self, words: list[str], line: Line) -> None:
        name = words[0]
        if is_harmless(words):
            changed = {*details_changed(words)}
            if "charges" in changed and self.details.set_charges(words[1:], line):
                changed.remove("charges")
            self.details.unknown.update(changed)
            return
        if name in FINAL:
            self.end = line
        elif words[:3] == ["delete_bonds", "all", "dihedral"] and words[3:] and "undo" not in words:
            self._delete_dihedrals(words[3], line)
        elif name in ("shell", "geturl") and words[1:2] != ["cd"]:
            line.warn(f"jaxdih never runs {name}; any file that it makes must exist already.")
        elif name in REFUSED or name in CONDITIONAL:
            # Without `remove`, write_data turns the dihedrals back on.
            proviso = " after 'delete_bonds ... remove'" * (name == "delete_bonds")
            raise line.error(
                f"this {name} command can change the system, and jaxdih does not implement it; "
                f"{USE_LAMMPS}{proviso}."
            )
        else:
            known = [*self._handlers, "variable", *HARMLESS, *FINAL]
            raise line.error(
                f"jaxdih does not know the command {shorten(name)!r}{suggestion(name, known)}; "
                "correct it, remove it if it cannot affect the dihedrals, or use --lammps."
            )

    def _clear(self) -> None:
        self.coefficients = Coefficients(self.files, self._n_types)
        self.configuration: Configuration | None = None
        self.details = Details()
        self._settings = DataSettings()
        self.files.units = None

    def _dihedral_coeff(self, words: list[str], line: Line) -> None:
        self.coefficients.add(words, line)
        self.details.note_comment(words[0], self._comment)

    def _mass(self, line: Line) -> None:
        try:
            words = split_words(self._variables.substitute(line.text, line), line)
            self.details.set_mass(words[1:], line)
        except InputError:  # it may need a running LAMMPS, and the dihedrals do not need it
            self.details.unknown.add("masses")

    def _require_no_box(self, line: Line) -> None:
        if self.configuration:
            raise line.error("this command comes too late; put it before read_data.")

    def _units(self, words: list[str], line: Line) -> None:
        self._require_no_box(line)
        if len(words) != 1 or words[0] not in _UNIT_STYLES:
            raise line.error(f"this is not a unit style; use one of {', '.join(_UNIT_STYLES)}.")
        self.files.units = words[0]

    def _atom_style(self, words: list[str], line: Line) -> None:
        self._require_no_box(line)
        self._settings.atom_style = atom_style_named(words, line)

    def _boundary(self, words: list[str], line: Line) -> None:
        self._require_no_box(line)
        valid = (
            word in ("p", "pp") or (0 < len(word) < 3 and {*word} <= {*"fsm"}) for word in words
        )
        if len(words) != 3 or not all(valid):
            raise line.error("write p, f, s or m for each of the three axes: 'boundary p p f'.")
        self._settings.boundary = "".join("s" if "s" in w or "m" in w else w[0] for w in words)

    def _labels(self) -> dict[str, Labels]:
        return {**self.details.labels, "dihedral": self.coefficients.labels}

    def _labelmap(self, words: list[str], line: Line) -> None:
        pairs = zip(words[1::2], words[2::2], strict=False)
        if words == ["clear"]:
            for labels in self._labels().values():
                labels.clear()
        elif words[:1] == ["dihedral"]:
            if len(words) % 2 == 0 or len(words) < 3:
                raise line.error("write pairs of type and label: 'labelmap dihedral 1 C-C-C-C'.")
            for number, label in pairs:
                self.coefficients.labels.assign(number, label, self.coefficients.most_types, line)
        elif words and words[0] in self.details.labels:
            with contextlib.suppress(InputError):  # the dihedrals do not need these
                for number, label in pairs:
                    self.details.labels[words[0]].assign(number, label, limits.TYPES, line)

    def _delete_dihedrals(self, word: str, line: Line) -> None:
        if not self.configuration:
            raise line.error("there are no dihedrals yet; put this command after read_data.")
        gone = type_range(word, self.coefficients.labels, self.coefficients.most_types, line)
        topology = self.configuration["topology"]
        kept = (topology.types < gone.start) | (topology.types >= gone.stop)
        self.configuration["topology"] = Topology(topology.quads[kept], topology.types[kept])

    def _include(self, words: list[str], line: Line) -> None:
        if len(words) != 1:
            raise line.error("include takes one file name; put a name with spaces in quotes.")
        # LAMMPS substitutes once more here, so that variables work within quotes too.
        path = self.files.find(self._variables.substitute(words[0], line), line)
        if any(same_file(path, other) for other in self._open_files):
            raise line.error(f"{path} includes itself, in a cycle; remove this include.")
        self._includes += 1
        if len(self._open_files) >= limits.INCLUDE_DEPTH or self._includes > limits.INCLUDES:
            raise line.error(
                f"includes may nest {limits.INCLUDE_DEPTH} deep and number {limits.INCLUDES:,}, "
                "and this one is past that limit; join some of the files."
            )
        self._open_files.append(path)
        self.files.folders.append(path.parent)
        self.run(read_text(path), str(path))
        self.files.folders.pop()
        self._open_files.pop()

    def _if(self, words: list[str], line: Line) -> None:
        branches = branches_of(words, line)
        if self._conditions >= limits.NESTING:
            raise line.error(f"if commands nest more than {limits.NESTING} deep; simplify them.")
        substitute = self._variables.substitute
        try:
            chosen = next((c for test, c in branches if holds(substitute(test, line), line)), [])
        except InputError as error:
            self._doubt(branches, line, error)
            return
        self._conditions += 1
        for command in chosen:
            if not self.end:
                self._execute(line._replace(text=command))
        self._conditions -= 1

    def _doubt(self, branches: Branches, line: Line, error: InputError) -> None:
        """Pass over commands that may or may not run, or raise `error` if that matters."""
        for command in (command for _, commands in branches for command in commands):
            text = self._variables.substitute(command, line, where_possible=True)
            match words := text.split():
                case ["variable", name, style, *_] if "$" not in name:
                    self._variables.doubt(name, style, line, error)
                case ["if", *_] if len(text) < len(line.text):
                    self._doubt(branches_of(split_words(text, line)[1:], line), line, error)
                case [_, *_] if not is_harmless(words):
                    raise error
            self.details.unknown.update(details_changed(words))

    def _read_data(self, words: list[str], line: Line) -> None:
        if not words:
            raise line.error("the file name is missing; write 'read_data file'.")
        if self.configuration or "add" in words[1:]:
            raise line.error(f"jaxdih does not implement read_data add; {USE_LAMMPS}.")
        if not self._settings.atom_style:
            raise line.error(
                "the default atom_style, atomic, cannot hold dihedrals; "
                "put 'atom_style full' or 'atom_style molecular' before read_data."
            )
        if early := self.coefficients.first_coefficient:
            raise early.error("the types are not known yet; put this command after read_data.")
        self._settings.units = self.files.units = self.files.units or "lj"
        self._settings.apply(words[1:], line)
        path = self.files.find(words[0], line)
        text = read_text(path, limit=limits.DATA_FILE_BYTES)
        self.configuration = self.read_data_file(path, text, self._settings)
