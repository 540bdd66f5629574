import re
import shutil
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working folder with dichloroethane, propanol and the drug-like example in it."""
    for path in [path for name in ("dce*", "prol*", "biaryl*") for path in EXAMPLES.glob(name)]:
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def edit(here):
    """Replace pieces of text in a file of that folder."""

    def replace(name, *old_and_new):
        text = (here / name).read_text()
        for old, new in zip(old_and_new[::2], old_and_new[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (here / name).write_text(text)

    return replace


@pytest.fixture
def restyle(edit):
    """Replace dichloroethane's dihedral style, and its rows in the data file."""

    def replace(style, *rows):
        section = "".join(f"{type} {row}\n" for type, row in enumerate(rows, 1))
        edit("dce.data", "3 dihedral types", f"{len(rows)} dihedral types")
        data = Path("dce.data").read_text()
        Path("dce.data").write_text(re.sub(r" # opls\n\n(.+\n)+", f"\n\n{section}", data))
        edit("dce.in", "opls", style)

    return replace
