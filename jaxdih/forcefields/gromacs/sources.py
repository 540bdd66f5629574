"""The text of a topology: what GROMACS's preprocessor makes of it, and edited copies of it."""

import os
import posixpath
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ...core import limits
from ...errors import InputError
from ...formats.text.lines import Line
from ..documents import read_bytes

_DIRECTIVE = re.compile(r"#\s*(\w*)\s*(.*)")
_INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')

#: What replaces a line, by the file's name and then the line's number.
Edits = dict[str, dict[int, list[str]]]


class _Include(NamedTuple):
    path: Path
    library: Path | None


def library_folders() -> list[Path]:
    """Return the folders in which GROMACS looks for what is not beside the including file."""
    folders = [Path(name) for name in os.environ.get("GMXLIB", "").split(os.pathsep) if name]
    if data := os.environ.get("GMXDATA"):
        folders.append(Path(data, "top"))
    names = (os.environ.get("GROMACS_EXECUTABLE", ""), "gmx", "gmx_mpi", "gmx_d")
    programs = [Path(found).resolve() for name in names if (found := shutil.which(name))]
    prefixes = [*(program.parent.parent for program in programs), Path("/usr/local/gromacs")]
    return folders + [prefix / "share/gromacs/top" for prefix in prefixes]


class Sources:
    """A .top file and all that it includes.

    Attributes:
        texts: The lines of each file, with any carriage returns.
        defines: The macros that are defined at the line that `lines` has reached.
        depth: How many conditionals are open there.
    """

    def __init__(self, path: Path, defines: Mapping[str, object]) -> None:
        self.path, self.depth = path, 0
        self.texts: dict[Path, list[str]] = {}
        self.defines = {name: str(value) for name, value in defines.items()}
        self._libraries = library_folders()
        self._includes: dict[Path, dict[int, _Include]] = {}
        self._load(_Include(path, None), ())

    def _load(self, file: _Include, parents: tuple[Path, ...]) -> None:
        """Read a file and its includes, also those that only another `define` would switch on."""
        if len(parents) > limits.INCLUDE_DEPTH:
            raise InputError(f"{file.path} is included too deeply; do not let it include itself.")
        if file.path in self.texts:
            return
        lines = read_bytes(file.path).decode(errors="surrogateescape").split("\n")
        self.texts[file.path], self._includes[file.path] = lines, {}
        for number, text in enumerate(lines, 1):
            match = "#" in text and _INCLUDE.match(text.removeprefix("\ufeff"))
            if match and (found := self._find(match[1], file)):
                self._includes[file.path][number] = found
                self._load(found, (*parents, file.path))

    def _find(self, name: str, parent: _Include) -> _Include | None:
        places = [(parent.path.parent, parent.library), (self.path.parent, None)]
        for folder, library in [*places, *((folder, folder) for folder in self._libraries)]:
            if os.path.isfile(folder / name):  # noqa: PTH113 (Path.is_file can raise)
                return _Include(folder / name, None if Path(name).is_absolute() else library)
        return None

    def lines(self, path: Path | None = None, level: int = 0) -> Iterator[Line]:
        """Yield the lines that count, without comments and with their macros replaced."""
        path, conditions = path or self.path, list[bool]()
        source, macros = str(path), self.defines.keys()
        numbered = enumerate(self.texts[path], 1)
        for number, text in numbered:
            while text.rstrip().endswith("\\"):
                text = f"{text.rstrip()[:-1]} {next(numbered, (0, ''))[1]}"
            if not (text := text.partition(";")[0].removeprefix("\ufeff").strip()):
                continue
            if match := text[0] == "#" and _DIRECTIVE.match(text):
                line = Line(source, number, text)
                if match[1] != "include":
                    self._obey(match[1], match[2], conditions, line)
                elif all(conditions):
                    yield from self.lines(self._included(path, line, level), level + 1)
            elif all(conditions):
                if macros and not macros.isdisjoint(words := text.split()):
                    text = " ".join(self.defines.get(word) or word for word in words)
                yield Line(source, number, text)
        if conditions:
            raise InputError(f"{path} ends within an #ifdef; add its #endif.")

    def _included(self, path: Path, line: Line, level: int) -> Path:
        if level > limits.INCLUDE_DEPTH:
            raise line.error("the includes go too deep; do not let a file include itself.")
        if line.number not in self._includes[path]:
            raise line.error(
                "this file is neither beside the one that includes it nor in GROMACS's library; "
                "copy it there, or set the environment variable GMXLIB to the folder that has it."
            )
        return self._includes[path][line.number].path

    def _obey(self, command: str, rest: str, conditions: list[bool], line: Line) -> None:
        name, *value = rest.split() or [""]
        if command in ("ifdef", "ifndef"):
            conditions.append((name in self.defines) == (command == "ifdef"))
            self.depth += 1
        elif command in ("else", "endif") and not conditions:
            raise line.error("no #ifdef is open here; remove this line.")
        elif command == "else":
            conditions[-1] = not conditions[-1]
        elif command == "endif":
            conditions.pop()
            self.depth -= 1
        elif not all(conditions):
            return
        elif command == "define":
            self.defines[name] = " ".join(self.defines.get(word) or word for word in value)
        elif command == "undef":
            self.defines.pop(name, None)
        else:  # #error among them
            raise line.error("GROMACS stops at this line too; mend it, or define what it needs.")

    def original(self, line: Line) -> list[str]:
        """Return the lines of the file that make up `line`: several, if they are continued."""
        text, last = self.texts[Path(line.source)], line.number
        while last < len(text) and text[last - 1].rstrip().endswith("\\"):
            last += 1
        return [each.rstrip("\r") for each in text[line.number - 1 : last]]

    def copies(self, edits: Edits, taken: Mapping[str, bytes]) -> dict[str, bytes]:
        """Return the edited .top and its includes, by their paths within one folder.

        Files of GROMACS's library stay there unless they change. An `#include` is rewritten only
        if its file lay outside the folder, or gives way to another file of the same name.
        """
        files: dict[str, bytes] = {self.path.name: b""}

        def copy(file: _Include, name: str, parents: tuple[Path, ...]) -> str | None:
            """Add a file, near `name`, and return its name; None if the library's will do."""
            own, folder = dict(edits.get(str(file.path), {})), posixpath.dirname(name)
            lines, moved = self.texts[file.path], dict[int, list[str]]()
            for number, child in self._includes[file.path].items():
                if child.path in parents:
                    continue
                written = _INCLUDE.findall(lines[number - 1])[0]
                wanted = self._name_for(child, folder, written)
                if copied := copy(child, wanted, (*parents, child.path)):
                    target = posixpath.relpath(copied, folder or ".")
                else:
                    target = Path(os.path.relpath(child.path, child.library)).as_posix()
                if target != posixpath.normpath(written):
                    line = lines[number - 1].rstrip("\r").replace(written, target, 1)
                    (own if copied else moved)[number] = [line]
            if file.library and not own:
                return None
            data = _edited(lines, own | moved)
            while len(parents) > 1 and {files.get(name, data), taken.get(name, data)} != {data}:
                name = posixpath.join(folder, f"{self._prefix}_{posixpath.basename(name)}")
            files[name] = data
            return name

        copy(_Include(self.path, None), self.path.name, (self.path,))
        return files

    @property
    def _prefix(self) -> str:
        return re.sub(r"[^\w-]", "_", self.path.stem)

    def _name_for(self, file: _Include, folder: str, written: str) -> str:
        if file.library:  # under its own name, it would hide the library's from other topologies
            return f"{self._prefix}_{file.path.name}"
        if Path(written).is_absolute():
            return file.path.name
        return re.sub(r"^(\.\./)+", "", posixpath.normpath(posixpath.join(folder, written)))


def _edited(lines: list[str], edits: Mapping[int, list[str]]) -> bytes:
    pieces, done = list[str](), 0
    for number in sorted(edits):
        ending = "\r" * lines[number - 1].endswith("\r")
        pieces += [*lines[done : number - 1], *(line + ending for line in edits[number])]
        done = number
    return "\n".join(pieces + lines[done:]).encode(errors="surrogateescape")
