"""How a script's commands are kept to the scratch folder.

LAMMPS has hundreds of commands that may read or write a file, so no list says which words are
files. Any word that names one of the user's files gets a copy of it in the scratch folder, and
any word that leads out of that folder is turned back into it.
"""

import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

from ...formats.lammps.named_files import Files
from ...formats.text.files import note_input, read_text
from ...formats.text.lines import NUMBER, Line
from .process import Session

_CHECK_FILE = re.compile(r"(?<!\S)CHECK[UF][ \t]+\S+")
_COEFFICIENTS = re.compile(r" Coeffs\b.*\n.*\n((?:[ \t]*\S.*\n?)+)")


class Step(NamedTuple):
    """A command that is safe to send, and the files that it needs.

    `files` gives each name's source or text, or None where only its folder must exist.
    """

    words: list[str]
    line: Line
    files: dict[str, Path | str | None]

    def take(self, session: Session) -> None:
        """Put the files in place, and carry out the command."""
        try:
            for name, source in self.files.items():
                (session.folder / name).parent.mkdir(parents=True, exist_ok=True)
                if isinstance(source, str):
                    (session.folder / name).write_text(source, encoding="utf-8")
                elif source:
                    shutil.copyfile(source, session.folder / name)
        except OSError as error:
            raise self.line.error(f"{name} cannot be copied for LAMMPS: {error}.") from None
        session.send(self.words, self.line)


def confined(word: str) -> str:
    """Return `word`, or if it is a path that leads out of the folder, one that stays inside."""
    if word.startswith("/") or ".." in word.split("/"):
        return "/".join("jaxdih.up" if part in ("", "..") else part for part in word.split("/"))
    return word


class ScratchFiles(Files):
    """Finds a script's files, also those that it has made LAMMPS write, and lists the copies."""

    def __init__(self, base: Path, scratch: Path, *, like_lammps: bool) -> None:
        super().__init__(base, like_lammps=like_lammps)
        self._scratch = scratch
        self._copied: dict[str, Path] = {}
        self._wanted: dict[str, Path | str | None] = {}

    def find(self, name: str, line: Line, *, is_table: bool = False) -> Path:
        """Return the file that `name` on `line` refers to."""
        if self.was_written(name):
            return self._scratch / confined(name)
        return super().find(name, line, is_table=is_table)

    def was_written(self, name: str) -> bool:
        """Tell whether the script has made LAMMPS write this file."""
        return confined(name) not in self._copied and os.path.isfile(self._scratch / confined(name))  # noqa: PTH113

    def exists(self, name: str) -> bool:
        """Tell whether `name` would be found."""
        return self.was_written(name) or super().exists(name)

    def step(self, words: list[str], line: Line) -> Step:
        """Return the step for a command, with all files that were brought since the last."""
        step, self._wanted = Step(words, line, self._wanted), {}
        return step

    def output(self, word: str) -> str:
        """Return the safe form of a word of a command that only writes."""
        self._copied.pop(name := confined(word), None)
        if "/" in name:
            self._wanted.setdefault(name)
        return name

    def bring(self, word: str, line: Line, *, may_be_table: bool = False) -> str:
        """Return the safe form of a word, and copy the file that it names, if there is one."""
        name = confined(word)
        if self.was_written(word):
            return name
        if any(map(os.path.isfile, self.candidates(word, is_table=may_be_table))):
            path = self.find(word, line, is_table=may_be_table)
            if self._copied.get(name) == path:
                return name
            note_input(path)
            self._wanted[name] = _CHECK_FILE.sub("", read_text(path)) if may_be_table else path
            self._copied[name] = path
        elif "/" in word and any(map(os.path.isdir, self.candidates(word.rpartition("/")[0]))):
            self._wanted.setdefault(name)  # it may be an output
        return name

    def bring_matches(self, pattern: str, line: Line) -> None:
        """Copy the files that a name with LAMMPS's wildcards, * and %, may stand for."""
        folder, name = os.path.split(pattern)
        for place in self.candidates(folder or "."):
            for path in place.glob(re.sub(r"[*%]+", "*", name)):
                self.bring(os.path.join(folder, path.name), line)  # noqa: PTH118

    def bring_data(self, text: str, line: Line) -> str:
        """Return the name for a data file's `text`, and copy the tables that it names."""

        def safe(word: re.Match[str]) -> str:
            return (
                word[0]
                if NUMBER.fullmatch(word[0])
                else self.bring(word[0], line, may_be_table=True)
            )

        def section(match: re.Match[str]) -> str:
            rows = re.sub(r"[^\s#]+", safe, re.sub(r"\s#.*", "", match[1]))
            return match[0].removesuffix(match[1]) + rows

        self._wanted["jaxdih.data"] = _COEFFICIENTS.sub(section, text)
        return "jaxdih.data"
