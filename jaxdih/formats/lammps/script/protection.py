"""Keeping every file that a script names from being overwritten, whether or not it is read.

Another run of the script may take another branch of an `if`, and goes on past its first `run`.
"""

import contextlib
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path

from ....errors import InputError
from ...text.files import note_input, read_text
from ...text.lines import NUMBER
from ..named_files import Files
from .splitting import without_comment

_OUTPUT = re.compile(r"\s*(?:print|log|dump|restart|write_\w+|\w+_write)\s")
_DEFINITION = re.compile(
    r"""\bvariable\s+(\w+)\s+(?:index|string|world|universe)\s+["']?([^"'\n]*)"""
)
_REFERENCE = re.compile(r"\$\{(\w+)\}|\$(\w)")
_WORD = re.compile(r"""[^\s"']+""")
_QUOTED = re.compile(r"""(?=["']([^"'\n]+)["'])""")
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
        for word in {*_WORD.findall(text), *_QUOTED.findall(text)}:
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
