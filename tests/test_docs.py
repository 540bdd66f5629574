"""Run the examples in the README and the manual, and follow their links.

The Python blocks of a page share one namespace. In a console block, each line after a `$` command
must occur in its output, with `...` standing for anything.
"""

import re
import shlex
import shutil
from pathlib import Path

import jax
import pytest

from jaxdih import cli

pytestmark = pytest.mark.usefixtures("quick_compilation")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_console(block, capsys):
    for session in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, *expected = session.strip().splitlines()
        program, *arguments = shlex.split(command)
        assert program == "jaxdih"
        capsys.readouterr()
        status = cli.main(arguments)
        output = "".join(capsys.readouterr())
        assert status == 0, output
        for line in expected:
            assert re.search(".*".join(map(re.escape, line.split("..."))), output), (line, output)


@pytest.mark.filterwarnings("default::jaxdih.InputWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    with jax.enable_x64('"jax_enable_x64", True' in text):  # as in a reader's own session
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
            if language == "python":
                exec(compile(block, str(page), "exec"), namespace)
            elif language == "console":
                run_console(block, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
