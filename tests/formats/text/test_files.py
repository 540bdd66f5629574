"""Reading and replacing files."""

import gzip
from pathlib import Path

import pytest

from jaxdih.formats.text.files import guarding_inputs, read_text, write_files
from tests.support.inputs import refused, write


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"LammpS RestartT\0\1", "not a text file"),
        (gzip.compress(b"some text")[:-9], "cannot be read"),
        (b"\x1f\x8bnot gzip", "cannot be read"),
        (b"x" * 1001, "limit of 1,000 bytes"),
        (gzip.compress(b"x" * 100_000), "limit of 1,000 bytes"),
    ],
    ids=range(5),
)
def test_unreadable_content(content, message):
    with refused("file.txt", message):
        read_text(write("file.txt", content), limit=1000)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("gone", "no such file"),
        (".", "is a folder"),
        ("x" * 5000, "too long"),
        (None, "not a file"),
    ],
    ids=range(4),
)
def test_unreadable_paths(path, message):
    with refused(message):
        read_text(path)


@pytest.mark.parametrize("second", ["missing/b", "folder", "./a"])
def test_files_are_replaced_all_or_none(second):
    write("a", "old")
    Path("folder").mkdir()
    with refused(Path(second).name):
        write_files({"a": "new", second: "new"})
    assert Path("a").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["a", "folder"]


def test_links_and_permissions_survive():
    write("target", "old").chmod(0o640)
    Path("link").symlink_to("target")
    write_files({"link": b"new"})
    assert Path("link").is_symlink()
    assert (Path("target").read_text(), Path("target").stat().st_mode & 0o777) == ("new", 0o640)
    with guarding_inputs(), refused("link is one of the input files"):
        write_files({"other": "", "link": read_text("target")})
