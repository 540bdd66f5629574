"""What has been calculated for one bond, kept in a file so that a scan can resume."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdih.errors import InputError
from jaxdih.formats.text.files import read_text, require_writable, write_files

_FORMAT = 1


class Point(NamedTuple):
    """A relaxed geometry, with its energy in eV.

    Points are numbered from 1 as they are found. A mirror image has the negative number, and 0 is
    the model's own geometry. `source` is the point that this one started from, and `index` its
    place among the scan's angles.
    """

    number: int
    source: int
    index: int  # type: ignore[assignment]
    energy: float
    positions: np.ndarray


class Failure(NamedTuple):
    """A relaxation that gave no point. Unless it is final, a later run tries it again."""

    source: int
    index: int  # type: ignore[assignment]
    reason: str
    is_final: bool


@dataclasses.dataclass
class Record:
    """Every relaxation and single point of one bond.

    Attributes:
        output: The scan's file. The record lies in the folder "progress" beside it.
        settings: All that the geometries depend on.
        versions: The version of each method, by its name.
        energies: The single points in eV, by the method's name and the point's number as text.
        written: A digest of each output that was written, which tells it from an edited one.
    """

    output: Path
    settings: dict[str, Any]
    versions: dict[str, str | None] = dataclasses.field(default_factory=dict)
    points: list[Point] = dataclasses.field(default_factory=list)
    failures: list[Failure] = dataclasses.field(default_factory=list)
    energies: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    written: list[str] = dataclasses.field(default_factory=list)

    @property
    def path(self) -> Path:
        """The record's own file."""
        return self.output.parent / "progress" / f"{self.output.stem}.json"

    @classmethod
    def open(cls, output: Path, settings: dict[str, Any]) -> "Record":
        """Return what an earlier run with these settings has left, or else an empty record."""
        record = cls(output, settings)
        if record.path.exists() and (old := record._read()).settings == settings:
            record = old
        elif record.path.exists() and old.points:
            changes = [
                f"the {name} was {old.settings.get(name)}, and is now {value}"
                for name, value in settings.items()
                if value != old.settings.get(name)
            ]
            raise InputError(
                f"{record.path} holds points that were made with other settings: {changes[0]}. "
                "Use the old settings to resume, or another folder for a new scan."
            )
        record._require_own_output()
        record.path.parent.mkdir(parents=True, exist_ok=True)
        require_writable([record.path, output])
        return record

    def has_used(self, method: str) -> bool:
        """Tell whether the method of this name has given a result."""
        return bool(self.points if method == self.settings["calculator"] else self.energies[method])

    def save(self) -> None:
        """Replace the record's file, whole or not at all."""
        fields = vars(self) | {"failures": [one for one in self.failures if one.is_final]}
        del fields["output"]
        write_files(
            {self.path: json.dumps({"format": _FORMAT} | fields, default=np.ndarray.tolist)}
        )

    def write_output(self, text: str) -> None:
        """Write the scan's file."""
        self._require_own_output()
        self.written = sorted({*self.written, _digest(text.encode())})
        self.save()
        write_files({self.output: text})

    def remove_output_unless(self, text: str) -> None:
        """Remove the scan's file if it is out of date. The record can give it again."""
        if self.output.is_file() and self.output.read_bytes() != text.encode():
            self._require_own_output()
            self.output.unlink()

    def _read(self) -> "Record":
        text = read_text(self.path, protect=False)
        try:
            fields = json.loads(text)
            if fields.pop("format") != _FORMAT:
                raise ValueError
            record = Record(self.output, **fields)
            record.points = [Point._make([*row, np.array(xyz)]) for *row, xyz in fields["points"]]
            record.failures = [Failure(*row) for row in fields["failures"]]
        except (ValueError, TypeError, LookupError, AttributeError):
            raise InputError(
                f"{self.path} is damaged, or comes from a later jaxdih; delete it and "
                f"{self.output.name} to scan that bond anew, or use another folder."
            ) from None
        return record

    def _require_own_output(self) -> None:
        if self.output.is_file() and _digest(self.output.read_bytes()) not in self.written:
            raise InputError(
                f"{self.output} has been edited, or comes from elsewhere, and would be replaced; "
                "move it away, or use another folder."
            )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
