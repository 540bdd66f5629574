"""A script's set-up, carried out by LAMMPS, while jaxdih decides which commands reach it."""

import re
from collections.abc import Mapping
from pathlib import Path

from ...core import limits
from ...errors import InputError
from ...formats.lammps.commands import FINAL, Branches, commands_in, split_words
from ...formats.lammps.script import Script
from ...formats.lammps.variables import Variables
from ...formats.text.files import read_text
from ...formats.text.lines import Line, shorten
from .process import Session
from .scratch import ScratchFiles, Step
from .snapshot import follow_box_command

_REFUSED = ("shell", "python", "geturl", "plugin", "mdi", "partition", "kim_query")
_OUTPUTS = re.compile(r"dump(_modify)?|undump|log|echo|restart|thermo(_style|_modify)?|info|label")
_OUTPUT_FIXES = re.compile(r"print|ave/.*|halt|imd|saed/vtk|reax(ff|/c)/(bonds|species).*")
# These may write what the script reads later, so they write into the scratch folder.
_WRITERS = re.compile(r"print|write_\w+|\w+_write|group2ndx|region2vmd")
_FOLLOWED = ("units", "atom_style", "clear", "dihedral_style", "dihedral_coeff", "labelmap")
_MOST_JUMPS = 100_000


class _LammpsVariables(Variables):
    """Variables whose values come from LAMMPS."""

    _within_values = False

    def __init__(self, session: Session, files: ScratchFiles) -> None:
        super().__init__({}, files)
        self._session = session

    def _expand(self, reference: str, line: Line) -> str:
        return self._session.text(f"${self.with_files_tested(reference)}", line)

    def with_files_tested(self, formula: str) -> str:
        """Answer each `is_file` here, since LAMMPS does not run in the script's folder."""
        return re.sub(r"is_file\(([^()]*)\)", lambda m: f"{self._exists(m[1]):d}", formula)


class Replay(Script):
    """Follows a script with LAMMPS. `data` is read in place of the first data file.

    With `runs`, it goes on past so many `run` commands, and past any `minimize`. They are among the
    `steps`, but are not carried out here.

    Attributes:
        steps: What LAMMPS has been sent.
        fixes: The command of each fix that is in force, by its ID.
        data_files: The files that `read_data` has read.
        end_words: The words of the command at which the set-up ended.
    """

    files: ScratchFiles
    _variables: _LammpsVariables

    def __init__(
        self,
        session: Session,
        files: ScratchFiles,
        variables: Mapping[str, object],
        data: Path | None,
        runs: int | None = None,
    ) -> None:
        super().__init__(files, {})
        self._session, self._data, self._runs = session, data, runs
        self._variables = _LammpsVariables(session, files)
        self._jump: list[str] = []
        self._skip_jump = False
        self._dropped: set[str] = set()  # as formulas name them: f_ID and c_ID
        self.steps: list[Step] = []
        self.fixes: dict[str, list[str]] = {}
        self.data_files: list[Path] = []
        self.end_words: list[str] = []
        for name, value in variables.items():
            self._send(["variable", name, "index", str(value)], Line(f"The variable {name}", 0, ""))

    def run(self, text: str, source: str) -> None:
        """Follow the commands in `text`, and its jumps, up to the first that runs a simulation."""
        label = None
        for _ in range(_MOST_JUMPS):
            self.note_unit(text, source)
            for line, self._comment in commands_in(text, source):
                if label is None:
                    self._execute(line)
                elif line.text.split() == ["label", label]:
                    label = None
                if self.end or self._jump:
                    break
            if label is not None:
                raise InputError(f"{source} has no label {shorten(label)!r} to jump to; add it.")
            if self.end or not self._jump:
                return
            (name, label, *_), self._jump = [*self._jump, None], []
            if name and name != "SELF":
                path = self.files.find(name, line)
                text, source = read_text(path), str(path)
        raise line.error(f"the set-up jumps more than {_MOST_JUMPS:,} times; see that it ends.")

    def _execute(self, line: Line) -> None:
        words = split_words(self._variables.substitute(line.text, line), line)
        match words:
            case []:
                pass
            case _ if name := _refused_name(words):
                raise line.error(
                    f"jaxdih does not let LAMMPS run {name}, which can act outside the simulation; "
                    "do that step yourself, and remove it from the script."
                )
            case ["minimize", *_] if self._runs is not None:
                self.steps.append(self.files.step(words, line))
            case ["run", *_] if self._runs:
                self._pass_run(words, line)
            case [name, *_] if name in FINAL:
                self.end, self.end_words = line, words
            case ["if" | "include" as name, *arguments]:
                self._handlers[name](arguments, line)
            case ["jump", *target] if target:
                self._jump, self._skip_jump = [] if self._skip_jump else target, False
            case _ if not self._drops(words):
                self._send(self._safe(words, line), line)
                self._follow(words, line)

    def _pass_run(self, words: list[str], line: Line) -> None:
        assert self._runs
        self._runs -= 1
        # What follows `every` are commands, which nothing has checked.
        self.steps.append(self.files.step(words[: [*words, "every"].index("every")], line))
        self._session.send(["run", "0", "post", "no"], line)  # later formulas may need its values

    def _doubt(self, branches: Branches, line: Line, error: InputError) -> None:
        raise error

    def _drops(self, words: list[str]) -> bool:
        """Tell whether a command only makes output, or belongs to one that does."""
        match words:
            case ["fix" | "compute" as kind, name, _, style, *arguments]:
                used = {word.partition("[")[0] for word in arguments}
                if _OUTPUT_FIXES.fullmatch(style) if kind == "fix" else used & self._dropped:
                    self._dropped.add(f"{kind[0]}_{name}")
                    return True
                self._dropped.discard(f"{kind[0]}_{name}")
            case ["fix_modify" | "unfix" | "compute_modify" | "uncompute" as command, name, *_]:
                return f"{command.removeprefix('un')[0]}_{name}" in self._dropped
            case ["print", _, *options]:
                return {"file", "append"}.isdisjoint(options)
        return bool(_OUTPUTS.fullmatch(words[0]))

    def _safe(self, words: list[str], line: Line) -> list[str]:
        """Return the command in a form that touches only the scratch folder."""
        files = self.files
        match words:
            case ["variable", _, style, *_] if style not in ("file", "atomfile"):
                return list(map(self._variables.with_files_tested, words))
            case ["print", text, *options]:
                return ["print", text, *map(files.output, options)]
            case [command, *arguments] if _WRITERS.fullmatch(command):
                return [command, *map(files.output, arguments)]
            case ["read_data", name, *options]:
                path, self._data = self._data or files.find(name, line), None
                self.data_files.append(path)
                self._data_text = read_text(path, limit=limits.DATA_FILE_BYTES)
                files.inputs.add(path)
                files.folders.append(path.parent)
                name = files.bring_data(self._data_text, line)
                files.folders.pop()
                return ["read_data", name, *options]
            case ["read_restart" | "read_dump", name, *_] if {"*", "%"} & {*name}:
                files.bring_matches(name, line)
        is_table = words[0] == "dihedral_coeff"
        return [words[0], *(files.bring(word, line, may_be_table=is_table) for word in words[1:])]

    def _send(self, words: list[str], line: Line) -> None:
        self.steps.append(self.files.step(words, line))
        self.steps[-1].take(self._session)

    def _follow(self, words: list[str], line: Line) -> None:
        """Note what a command that LAMMPS has carried out means for jaxdih."""
        match words:
            case ["next", name, *_]:
                if not self._session.number(f"is_defined(variable,{name})", line):
                    self._skip_jump = True
            case ["fix", name, *_]:
                self.fixes[name] = words
            case ["unfix", name]:
                self.fixes.pop(name, None)
            case ["read_data", *_]:
                data = self.data_files[-1], self._data_text
                follow_box_command(self, self._session, words, line, data)
            case ["read_restart" | "create_box", *_]:
                follow_box_command(self, self._session, words, line)
            case [name, *arguments] if name in _FOLLOWED:
                self._handlers[name](arguments, line)
                if name == "clear":
                    self.fixes.clear()


def _refused_name(words: list[str]) -> str | None:
    match words:
        case [name, *_] if name in _REFUSED:
            return name
        case ["kim", "query", *_]:
            return "kim query"
        case ["fix", _, _, style, *_] if re.match("python|mdi/|ipi$", style):
            return f"fix {style}"
        case ["pair_style", *styles] if "python" in styles:
            return "pair_style python"
    return None
