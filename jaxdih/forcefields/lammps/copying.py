"""A copy of a script and the files that it reads, which runs from another folder."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from ...formats.lammps.commands import commands_in
from ...formats.text.files import COMPRESSORS, note_input, open_input
from ...formats.text.lines import Line
from .process import quoted
from .runner import Lammps

USE_WRITE_DATA = (
    "let LAMMPS write the finished system with write_data, and use a script that reads that file"
)
_READS = re.compile(
    r"\s*(read_\w+|rerun|include|jump|molecule|ndx2group|\w+_coeff|pair_style|variable|if"
    r"|fix(?!\s+\S+\s+\S+\s+(ave/|print)))\s"
)
_WRITES = re.compile(r"write_\w+|restart|dump")
_WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s"']+""")
_VARIABLE = re.compile(r"\$(?:\{\w+\}|\w)")


class Copy:
    """The files of a script, to be edited and then written elsewhere.

    Those within the script's folder keep their places, and any other is brought beside the script.
    The values of `variables` are written into it. Names that are `taken` are avoided.

    Attributes:
        script: The original.
        commands: Those of the script and its includes, unless an `if` decides on them.
        outputs: The words of those of them that write files.
        added: Further files, by name.
    """

    def __init__(
        self,
        script: Path,
        lammps: Lammps,
        variables: Mapping[str, object],
        taken: Mapping[str, bytes],
    ) -> None:
        self.script, self._taken, self._inputs = script, taken, lammps.reading.inputs
        self.commands: list[Line] = []
        self.outputs: set[str] = set()
        self.added: dict[str, bytes] = {}
        self._names = {place(script): script.name}
        self._texts: dict[Path, str] = {}
        self._lines: dict[Path, list[str]] = {}  # of the scripts; an edit keeps their numbers
        self._read_script(script)
        self._head = "".join(
            self._with_new_names(f"variable {name} index {quoted(str(value))}\n", script)
            for name, value in variables.items()
        )
        self._taken = {}  # the script spells the remaining names with variables, so they must stay
        for source in dict.fromkeys(step.line.source for step in lammps.steps if step.line.number):
            self._read_script(Path(source))
        for path in sorted(filter(os.path.isfile, self._inputs)):  # not what the script writes
            self._name(path)

    def files(self) -> dict[str, bytes]:
        """Return the content of each file by its name, the script first."""
        texts = self._texts | {path: "".join(lines) for path, lines in self._lines.items()}
        texts[place(self.script)] = self._head + texts[place(self.script)]
        files = {}
        for path, name in self._names.items():
            note_input(path)
            files[name] = _encoded(texts[path], path) if path in texts else path.read_bytes()
        return files | self.added

    def unused(self, name: str) -> str:
        """Return `name`, or one like it, such that no file's name starts with it."""
        while any(other.startswith(name) for other in self._names.values()):
            name = f"refit_{name}"
        return name

    def text(self, path: Path) -> str:
        """Return a data or molecule file, with plain line ends."""
        return self._texts.get(place(path)) or _decoded(path)

    def set_text(self, path: Path, text: str) -> None:
        """Replace a data or molecule file."""
        self._texts[place(path)] = text

    def command(self, line: Line) -> Line:
        """Return a command as it now stands, with the new names of its files."""
        lines, start, end = self._span(line)
        whole = next(commands_in("".join(lines[start:end]), line.source))[0]
        return line if whole.words[0] == "if" else line._replace(text=whole.text)

    def replace(self, line: Line, command: str) -> None:
        """Put another command in the place of one."""
        lines, start, end = self._span(line)
        old = "".join(lines[start:end])
        new = old.replace(line.text, command, 1) if line.text in old else f"{command}\n"
        lines[start:end] = [""] * (end - start - 1) + [new]

    def add_after(self, line: Line, text: str) -> None:
        """Insert lines after a command."""
        lines, _, end = self._span(line)
        lines[end - 1] += text

    def _span(self, line: Line) -> tuple[list[str], int, int]:
        """Return the lines of a command's file, and the range of those that hold it."""
        if (lines := self._lines.get(place(Path(line.source)))) is None:
            raise line.error(f"the script writes this command itself; {USE_WRITE_DATA}.")
        end = line.number
        while end < len(lines) and (lines[end - 1].rstrip().endswith("&") or not lines[end - 1]):
            end += 1
        return lines, line.number - 1, end

    def _name(self, path: Path) -> str:
        if (own := place(path)) not in self._names:
            home = place(self.script).parent
            name = own.relative_to(home).as_posix() if own.is_relative_to(home) else own.name
            while (
                name in self._names.values()
                or (home / name != own and (home / name).exists())
                or (name in self._taken and self._taken[name] != own.read_bytes())
            ):
                name = f"{self.script.stem}_{Path(name).name}"
            self._names[own] = name
        return self._names[own]

    def _read_script(self, path: Path, *, runs: bool = True) -> None:
        if place(path) in self._lines or not path.is_file():
            return
        self._name(path)
        text = _decoded(path)
        self._lines[place(path)] = re.findall(r".*\n", text)
        for line, _ in commands_in(text, str(path)):
            self.commands += [line] * runs
            if _WRITES.fullmatch(line.words[0]):
                self.outputs.update(line.words)
            if not _READS.match(line.text):
                self._keep_folders(line)
            elif (new := self._with_new_names(line.text, path, runs=runs)) != line.text:
                self.replace(line, new)

    def _keep_folders(self, line: Line) -> None:
        """Keep the folders that a command's outputs go into."""
        for folder in {Path(word.strip("\"'")).parent for word in line.words}:
            is_within = folder.parts and not {"/", ".."} & {*folder.parts}
            if is_within and os.path.isdir(self.script.parent / folder):  # noqa: PTH112
                self.added[f"{folder.as_posix()}/.keep"] = b""

    def _with_new_names(self, command: str, source: Path, *, runs: bool = True) -> str:
        first, *arguments = command.split()
        # Any other variable may as well name an output that an earlier run has left.
        only_inputs = first == "variable" and arguments[1:2] not in (["file"], ["atomfile"])

        def renamed(match: re.Match[str]) -> str:
            word = match[0].strip("\"'")
            if first == "if" and _READS.match(word):
                return match[0].replace(word, self._with_new_names(word, source, runs=False))
            # What the script has written is its new output, not the file of an earlier run.
            is_name = first not in ("if", word) and word not in self.outputs
            path = self.find(word, source) if is_name else None
            if path is None or (only_inputs and place(path) not in map(place, self._inputs)):
                return match[0]
            if first in ("include", "jump"):
                self._read_script(path, runs=runs)
            name = self._name(path)
            return match[0] if name == os.path.normpath(word) else quoted(name)

        return _WORD.sub(renamed, command)

    def find(self, word: str, source: Path) -> Path | None:
        """Return the file that a word names. One with variables must fit one that was read."""
        if "$" not in word:
            places = (folder / word for folder in (self.script.parent, source.parent, Path()))
            return next(filter(os.path.isfile, places), None)
        pattern = ".*".join(map(re.escape, _VARIABLE.split(word.removeprefix("./"))))
        fits = [path for path in self._inputs if re.search(f"{pattern}$", path.as_posix())]
        return fits[0] if len(fits) == 1 and "/" in word else None


def place(path: Path) -> Path:
    """Return a path in the one form that each file has here. A link keeps its own name."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _decoded(path: Path) -> str:
    with open_input(path) as file:
        text = file.read().decode(errors="surrogateescape")
    return text.replace("\r\n", "\n").removesuffix("\n") + "\n"


def _encoded(text: str, like: Path) -> bytes:
    """Return text with the line ends and the compression of the file `like`."""
    with open_input(like) as file:
        if file.readline().endswith(b"\r\n"):
            text = text.replace("\n", "\r\n")
    return COMPRESSORS.get(like.suffix, bytes)(text.encode(errors="surrogateescape"))
