"""Energies that come in a file of their own, one for each geometry."""

import dataclasses
import re

import numpy as np

from ...core.units import ANGLE_UNITS
from ...errors import InputError
from ..text.columns.parsing import parse_columns
from ..text.columns.quantities import Choices, read_quantities
from ..text.columns.roles import Layout
from ..text.files import PathLike, read_text
from .frame_data import FrameData

_LAYOUT = Layout({"phi": "phi", "energy": "energy"}, [("phi", "energy")], "phi and energy")


def with_energies(frames: FrameData, source: str, path: PathLike, unit: str | None) -> FrameData:
    """Return the frames of `source` with the energies in the file `path`."""
    text = read_text(path)
    is_bare = not re.search(r"^[^#\n]*\d[,; \t][^\n]*\d", text, re.M)
    if is_bare:
        rows = [row for row in text.split("\n") if row.strip() and row[0] != "#"]
        text = "\n".join(
            f"{i * 0.01 if re.match(r'[ -.0-9]', r) else 'phi (deg)'};{r}"
            for i, r in enumerate(rows)
        )
    found = read_quantities(parse_columns(text, str(path)), _LAYOUT, Choices(None, unit), str(path))
    energies = found.values["energy"]
    if len(energies) != len(frames):
        raise InputError(
            f"{path} has {len(energies)} energies, but {source} has {len(frames)} geometries; "
            "give one for each, in the same order."
        )
    angles = found.values["phi"][:, None] * ANGLE_UNITS[found.angle_units["phi"]]
    return dataclasses.replace(
        frames,
        energies=energies,
        forces=None,
        stated_angles=frames.stated_angles if is_bare else np.asarray(angles),
        method=None,
        energy_unit=found.energy_unit,
        notes=(*frames.notes, f"The energies are those of {path}."),
    )
