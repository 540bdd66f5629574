"""The output folder, in which a refit replaces only what it wrote and nobody has edited since."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from jaxdih import InputError
from jaxdih.forcefields.protocol import ForceField
from jaxdih.formats.text.files import reason_for, refuse_overwriting, require_writable, write_files

REPORT, PICTURE = "report.md", "report.png"
#: Lists each model or system, the first model of its run, and the checksum of each of its files.
_RECORD = ".jaxdih.json"


def checksum(content: bytes) -> str:
    """Return the SHA-256 of a file's content."""
    return hashlib.sha256(content).hexdigest()


class Folder:
    """Where the `models` are written.

    They take the place of their namesakes, and of all that came from a refit of the first of them.
    """

    def __init__(self, path: Path, models: Sequence[Path]) -> None:
        self.path, names = path, [model.name for model in models]
        self._files: dict[str, bytes] = {}
        self._models: list[tuple[str, list[str]]] = []  # each with the names of its files
        try:
            entries = json.loads((path / _RECORD).read_bytes())
            self._written = {pair for entry in entries for pair in entry["files"].items()}
            self._others = [
                e for e in entries if e["refit"] != names[0] and e["model"] not in names
            ]
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            self._written, self._others = set(), []
        kept = {name for entry in self._others for name in entry["files"]} - {REPORT, PICTURE}
        self._kept = {name: data for name in kept if (data := self._content(name)) is not None}
        self._require_replaceable([*names, REPORT, PICTURE])

    def add(self, force_field: ForceField) -> list[Path]:
        """Take a force field's files, and return where they will be, the main one first."""
        taken = self._kept | self._files
        files = force_field.files(taken)
        if any(taken.get(name, data) != data for name, data in files.items()):
            # Two models have one name, so the second goes into a folder named like its own.
            home = force_field.path.absolute().parent.name
            while any(f"{name}/".startswith(f"{home}/") for name in taken):
                home += "_"
            files = {f"{home}/{name}": data for name, data in force_field.files().items()}
        self._files |= files
        self._models.append((force_field.path.name, list(files)))
        return [self.path / name for name in files]

    def write(self, reports: Mapping[str, bytes], others: Mapping[Path, bytes]) -> None:
        """Write all files or none, then remove those that the runs before have left behind."""
        files = self._files | dict(reports)
        new = {name: data for name, data in files.items() if self._content(name) != data}
        self._require_replaceable(new)
        # A file of the user's that is just like ours stays the user's.
        sums = {n: checksum(data) for n, data in files.items() if n in new or self._is_ours(n)}
        entries = [
            {
                "model": model,
                "refit": self._models[0][0],
                "files": {name: sums[name] for name in (*own, *reports) if name in sums},
            }
            for model, own in self._models
        ]
        record = json.dumps(self._others + entries, indent=1)
        paths = {self.path / name: data for name, data in new.items()}
        paths = paths | dict(others) | {self.path / _RECORD: record.encode()}
        stale = {name for name, _ in self._written} - {*files, *self._kept}
        with _made({self.path, *((self.path / name).parent for name in new)}):
            write_files(paths)
        for name in filter(self._is_ours, stale):
            with contextlib.suppress(InputError, OSError):  # it was read, or is read-only
                refuse_overwriting([self.path / name])
                (self.path / name).unlink()

    def require_writable(self, others: Iterable[Path]) -> None:
        """Raise now if the folder, or other outputs that may lie in it, cannot be written."""
        with _made([self.path], keep=False):
            require_writable([self.path / _RECORD, *others])

    def _content(self, name: str) -> bytes | None:
        is_within = not Path(name).is_absolute() and ".." not in Path(name).parts
        path = self.path / name
        return path.read_bytes() if is_within and os.path.isfile(path) else None  # noqa: PTH113

    def _is_ours(self, name: str) -> bool:
        return (data := self._content(name)) is not None and (name, checksum(data)) in self._written

    def _require_replaceable(self, names: Iterable[str]) -> None:
        for name in names:
            refuse_overwriting([path := self.path / name])
            if os.path.lexists(path) and not self._is_ours(name):
                was_ours = any(name == other for other, _ in self._written)
                cause = "has been edited since jaxdih wrote it" if was_ours else "is not jaxdih's"
                raise InputError(f"{path} {cause}; move it away, or write to another folder.")


@contextlib.contextmanager
def _made(folders: Iterable[Path], *, keep: bool = True) -> Iterator[None]:
    """Make folders, and remove the new ones again after a failure."""
    new: set[Path] = set()
    try:
        for folder in folders:
            new |= {path for path in (folder, *folder.parents) if not os.path.exists(path)}  # noqa: PTH110
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"{folder} cannot be made a folder: {reason_for(error)}."
                ) from None
        yield
        if keep:
            new.clear()
    finally:
        for path in sorted(new, reverse=True):
            with contextlib.suppress(OSError):
                path.rmdir()
