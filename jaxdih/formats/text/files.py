"""Reading text as people save it, and replacing files whole, but never one that was read."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...core import limits
from ...errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": lambda data: gzip.compress(data, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}

_CHUNK, _HEAD = 2**22, 2**15  # characters
_UNPACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d(1AY|\x17rE)": bz2, rb"\xfd7zXZ": lzma}
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_WORKBOOK_MARKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")
_STREAMS = {"/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}
_MOST_LINKS = 40

# The files read within each open `guarding_inputs`. It is global so that threads share it.
_guards: dict[object, set[str]] = {}


def _as_windows(error: Any) -> tuple[str, int]:
    """Read a byte that is not UTF-8, such as the degree sign in Excel's CSV, as Windows does."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("jaxdih", _as_windows)


def as_path(path: PathLike) -> Path:
    """Return `path` as a `Path`, refusing what cannot name a file."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{path!r:.80} is not a file name; pass a string or a Path.")
    return Path(path)


def format_suffix(path: PathLike) -> str:
    """Return the suffix that names a file's format, in lower case and without any ".gz"."""
    name = Path(as_path(path).name.lower())
    return Path(name.stem).suffix if name.suffix in COMPRESSORS else name.suffix


@contextlib.contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within this block, or a function that it decorates, no output replaces a file read in it."""
    _guards[key := object()] = set()
    try:
        yield
    finally:
        del _guards[key]


def note_input(path: PathLike) -> None:
    """Protect a file that is read by other means than `read_text` and `open_input`."""
    for inputs in list(_guards.values()):
        inputs.add(os.path.realpath(path))


@contextlib.contextmanager
def open_input(path: Path, *, protect: bool = True) -> Iterator[io.BufferedReader]:
    """Open a file's bytes, unpacked if need be. A failure to read them becomes an `InputError`."""
    try:
        with path.open("rb") as file:
            if protect:
                note_input(path)
            start = file.peek(8)
            module = next((m for mark, m in _UNPACKERS.items() if re.match(mark, start)), None)
            yield module.open(file) if module else file
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the name and the folder.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can itself raise)
            raise InputError(f"{path} is a folder; name a file in it.") from None
        raise InputError(f"{path} cannot be read: {reason_for(error)}.") from None


@contextlib.contextmanager
def open_text(path: Path, *, protect: bool = True) -> Iterator[io.TextIOWrapper]:
    """Like `open_input`, for text."""
    with open_input(path, protect=protect) as stream:
        if (start := stream.peek(4)).startswith(_WORKBOOK_MARKS):
            raise InputError(f"{path} is a workbook or an archive; save the sheet as CSV.")
        encoding = "utf-16" if start.startswith(_UTF16_MARKS) else "utf-8-sig"
        with io.TextIOWrapper(stream, encoding, "jaxdih") as text:
            yield text


def head_of(path: Path) -> str:
    """Return the start of a file, which is enough to tell its format."""
    head = ""
    # Whether a compressed file may end early is for its reader to say.
    with open_text(path) as text, contextlib.suppress(EOFError):
        while len(head) < _HEAD and (line := text.readline(_HEAD)):
            head += line
    return head[:_HEAD]


def read_text(path: PathLike, *, limit: int = limits.FILE_BYTES, protect: bool = True) -> str:
    """Return a file's text with plain line feeds.

    Without `protect`, the file does not count as an input, and may still be replaced.
    """
    with open_text(as_path(path), protect=protect) as stream:
        stream.reconfigure(newline="")
        chunks, size = list[str](), os.fstat(stream.fileno()).st_size
        if not isinstance(stream.buffer, io.BufferedReader):
            limit = min(limit, max(limits.FILE_BYTES, limits.GZIP_RATIO * size))
        while size <= limit and (chunk := stream.read(_CHUNK)):
            if "\0" in chunk:
                raise InputError(
                    f"{path} is not a text file; save it as text, plain or compressed. For a "
                    "restart file, pass a script that has read_restart, with --lammps."
                )
            size = _CHUNK * len(chunks) + len(chunk)
            chunks.append(chunk)
    if size > limit:
        raise InputError(f"{path} holds more than the limit of {limit:,} bytes; split it.")
    return plain_line_ends("".join(chunks))


def plain_line_ends(text: str) -> str:
    """Turn the line ends of Windows and of old Macs into line feeds, and drop a byte order mark."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removeprefix("\ufeff")


def same_file(first: PathLike, second: PathLike) -> bool:
    """Tell whether two paths lead to one file, through links or not."""
    try:
        return Path(first).samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def refuse_overwriting(outputs: Iterable[PathLike]) -> None:
    """Raise an `InputError` if one of `outputs` is a guarded input."""
    inputs = set().union(*_guards.values())
    for output in map(as_path, outputs):
        if os.path.isfile(output) and any(same_file(output, source) for source in inputs):  # noqa: PTH113
            raise InputError(f"{output} is one of the input files; write to another name.")


def is_stream(path: PathLike) -> bool:
    """Tell whether `path` is a device, a pipe or an open descriptor, and so cannot be replaced."""
    path = as_path(path)
    is_special = os.path.exists(path) and not (path.is_file() or path.is_dir())  # noqa: PTH110
    return is_special or _descriptor(path) is not None


def require_writable(outputs: Iterable[PathLike]) -> None:
    """Raise the `InputError` that `write_files` would, as far as can be told before long work."""
    paths, targets = list(map(as_path, outputs)), set()
    refuse_overwriting(paths)
    for path in paths:
        if is_stream(path):
            continue
        target = Path(os.path.realpath(path))
        if os.path.isdir(target):  # noqa: PTH112
            raise InputError(f"{path} is a folder; name a file in it.")
        if not os.path.isdir(target.parent):  # noqa: PTH112
            raise InputError(f"{path} cannot be written; create its folder first.")
        if not all(os.access(p, os.W_OK) for p in filter(os.path.exists, (target, target.parent))):
            raise InputError(f"{path} is read-only; write to another name.")
        if target in targets:
            raise InputError(f"{path} is named for two outputs; give each its own name.")
        targets.add(target)


def write_files(files: Mapping[Any, str | bytes]) -> None:
    """Replace all of the files, given as {path: content}, or leave all as they were.

    Text is compressed if its name ends in .gz, .bz2 or .xz.
    """
    require_writable(files)
    with contextlib.ExitStack() as drafts:
        # The drafts take their places last to first. What a stream has taken cannot be undone.
        for name in sorted(files, key=is_stream, reverse=True)[::-1]:
            path, data = as_path(name), files[name]
            if isinstance(data, str):
                data = COMPRESSORS.get(path.suffix.lower(), bytes)(data.encode(errors="replace"))
            if is_stream(path):
                _write_stream(path, data)
            else:
                drafts.enter_context(replacing(path)).write_bytes(data)


def require_own_table(table: Path, path: PathLike, title: str) -> None:
    """Refuse to put a table beside `path` in place of a file that does not start with `title`."""
    if is_stream(path):
        raise InputError(f"Tables need a file beside this one; write to a file, not to {path}.")
    if table.is_file() and not read_text(table, protect=False).startswith(title):
        raise InputError(
            f"A table for {path} belongs in {table}, but that file came from elsewhere; "
            "move it, or write to another name."
        )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only if the block ends well."""
    require_writable([path])
    if is_stream(path):
        raise InputError(f"{path} is a device or a pipe; name a file.")
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".jaxdih-{secrets.token_hex(8)}")
    try:
        with _writing(path):
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an `InputError`."""
    try:
        yield
    except BrokenPipeError:  # the reader has had enough, which is no fault of the input
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {reason_for(error)}.") from None


def _descriptor(path: Path) -> int | None:
    """Return the open file descriptor that a name such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        name = os.path.abspath(path)  # noqa: PTH100 (links must be followed one by one)
        if match := _DESCRIPTOR.fullmatch(_STREAMS.get(name, name)):
            return int(match[1])
        if not os.path.islink(path):  # noqa: PTH114
            break
        path = path.parent / path.readlink()
    return None


def _write_stream(path: Path, data: bytes) -> None:
    # To open the name anew would empty a file that the shell appends to.
    descriptor = _descriptor(path)
    sys.stdout.flush()
    with _writing(path), open(path if descriptor is None else os.dup(descriptor), "wb") as stream:  # noqa: PTH123
        stream.write(data)


def reason_for(error: Exception) -> str:
    """Return the system's words for an error."""
    return (getattr(error, "strerror", None) or str(error)).lower()
