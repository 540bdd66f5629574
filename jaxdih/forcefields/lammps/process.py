"""A running LAMMPS, which takes one command at a time in a scratch folder."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self, TypeAlias

from ...errors import InputError
from ...formats.text.files import PathLike
from ...formats.text.lines import Line, shorten

#: The program's name or path. True and None look for it.
Executable: TypeAlias = PathLike | bool | None

_NAMES = ("lmp", "lmp_serial", "lmp_mpi")
_INSTALL = (
    "Install it with 'conda install -c conda-forge lammps', or on Debian and Ubuntu with "
    "'apt install lammps', or name the program with --lammps or LAMMPS_EXECUTABLE."
)
_DONE = "jaxdih-done"
# LAMMPS buffers its screen, but `print` closes its file at once.
_SAY_DONE = f"print {_DONE} append /dev/stdout screen no"
# Open MPI would spend most of its start-up looking for network hardware.
_NO_NETWORK = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "^ofi,openib,uct,usnic"}
# Waits for the end of a pipe that only this process writes to, so it outlives even SIGKILL.
_WATCHDOG = 'read never; kill -s KILL -- "-$1"; rm -rf -- "$2"'


class LammpsError(InputError):
    """LAMMPS stopped. The message has its own words, and the line that caused them."""


def find_executable(given: Executable = None) -> str:
    """Return the path of LAMMPS: the one given, then LAMMPS_EXECUTABLE, then one on the path."""
    if not isinstance(given, str | os.PathLike | bool | None):
        raise InputError(f"lammps is {given!r:.60}; pass True, or the path of the program.")
    name = os.environ.get("LAMMPS_EXECUTABLE") if isinstance(given, bool | None) else str(given)
    for candidate in [name] if name else _NAMES:
        if found := shutil.which(candidate) or (name and shutil.which(f"./{name}")):
            return str(Path(found).absolute())
    what = f"{name} is not a program that can be run" if name else "there is no lmp on the path"
    raise InputError(f"This needs LAMMPS, but {what}. {_INSTALL}")


def quoted(word: str) -> str:
    """Return `word` in a form that LAMMPS neither splits, cuts, joins nor substitutes."""
    if re.fullmatch(r"""[^\s#$&"']+""", word):
        return word
    for mark in ['"""'] if "\n" in word else ['"', "'", '"""']:
        if mark not in word and not word.endswith(mark[0]):
            return f"{mark}{word}{mark}"
    raise InputError(f"LAMMPS cannot take {shorten(word)!r} as one word; use fewer quotes.")


class Session:
    """A LAMMPS process. Leaving its `with` block stops it and removes its folder.

    A watchdog does the same if a signal ends Python first.

    Attributes:
        folder: The scratch folder in which it runs.
    """

    def __init__(self, executable: str) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="jaxdih-", ignore_cleanup_errors=True)
        self.folder = Path(self._scratch.name)
        try:
            self._process = subprocess.Popen(
                [executable, "-log", "none", "-nocite", "-screen", "jaxdih.screen"],
                cwd=self.folder,
                env=_NO_NETWORK | dict(os.environ),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=0,
            )
        except OSError as error:
            self._scratch.cleanup()
            raise InputError(f"{executable} cannot be run: {error.strerror}. {_INSTALL}") from None
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, "jaxdih-watchdog", str(self._process.pid), self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._name = executable
        self._has_answered = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._watchdog.kill()
        with contextlib.suppress(OSError), self._watchdog, self._process:  # close pipes, and wait
            pass
        self._scratch.cleanup()

    def kill(self) -> None:
        """Stop LAMMPS at once. Any thread may call this."""
        if self._process.poll() is None:
            for pid in _with_descendants(self._process.pid):  # the executable may be a wrapper
                with contextlib.suppress(OSError):
                    os.kill(pid, signal.SIGKILL)

    def run(self, commands: str, files: Mapping[str, str] | None = None) -> None:
        """Put `files`, given as {name: text}, into the folder, and carry out `commands`."""
        for name, text in {**(files or {}), "jaxdih.commands": f"{commands}\n"}.items():
            (self.folder / name).write_text(text, encoding="utf-8")
        self.send(["include", "jaxdih.commands"])

    def send(self, words: Sequence[str], line: Line | None = None) -> None:
        """Carry out one command, and wait for its end. An error is laid at `line`."""
        into, out = self._process.stdin, self._process.stdout
        assert into is not None and out is not None
        with contextlib.suppress(BrokenPipeError):
            into.write(f"{' '.join(map(quoted, words))}\n{_SAY_DONE}\n".encode(errors="replace"))
            into.flush()
        printed = b""
        while text := out.readline():
            if text.rstrip().endswith(_DONE.encode()):
                self._has_answered = True
                return
            printed = (printed + text)[-10_000:]
        problem = self._last_words(printed, with_line=line is None)
        raise LammpsError(str(line.error(problem)) if line and self._has_answered else problem)

    def text(self, reference: str, line: Line | None = None) -> str:
        """Return what LAMMPS substitutes for `reference`, such as "${name}"."""
        self.send(["print", reference, "file", "jaxdih.reply", "screen", "no"], line)
        return (self.folder / "jaxdih.reply").read_text(errors="replace").removesuffix("\n")

    def number(self, formula: str, line: Line | None = None) -> float:
        """Return the value of an equal-style formula, such as "pe"."""
        return float(self.text(f"$({formula})", line))

    def _last_words(self, printed: bytes, *, with_line: bool) -> str:
        status, screen = self._process.wait(), self.folder / "jaxdih.screen"
        output = (screen.read_bytes()[-10_000:] if screen.exists() else b"") + b"\n" + printed
        lines = [shorten(text, 300) for text in output.decode(errors="replace").split("\n")]
        first = next((i for i, text in enumerate(lines) if text.startswith("ERROR")), None)
        if first is None:
            said = "".join(f"\n    {text}" for text in [*filter(None, lines)][-5:])
            return f"LAMMPS ({self._name}) ended early, with status {status}.{said}"
        error = [lines[first]]
        for text in lines[first + 1 : first + 12]:
            if not text.strip("-") or (text.startswith("Last ") and not with_line):
                break
            error.append(text)
        return "LAMMPS stopped:" + "".join(f"\n    {text}" for text in error)


def _with_descendants(pid: int) -> list[int]:
    """Return a process and, where the system lists them, those that it started."""
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        children = []
    return [pid, *(other for child in children for other in _with_descendants(int(child)))]
