"""What the reader of any format is asked for."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..text.columns.quantities import Choices
from ..text.lines import Line, without_look_alikes
from .streams import open_text


class Request(NamedTuple):
    """A file, the frames wanted of it, and what the user says about it.

    `text` is that of a file that has been read already, since a pipe can be read only once.
    """

    path: Path
    picked: slice
    choices: Choices
    text: str | None = None

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return str(self.path)

    @contextlib.contextmanager
    def lines(self) -> Iterator[Iterator[Line]]:
        """Open the file, to read it a line at a time."""
        source = self.source
        with open_text(self.path) if self.text is None else io.StringIO(self.text) as text:
            yield (Line(source, n, without_look_alikes(line)) for n, line in enumerate(text, 1))
