"""Run the examples in the README and the manual, and follow their links.

The Python blocks of a page share one namespace. In a console block, each line after a `$` command
must occur in its output, with `...` standing for anything.

An example must show each warning that it causes: a console block as a line `jaxdih: warning: TEXT`,
a Python block as a comment `# warns: TEXT`. A page with `<!-- needs LAMMPS -->` is a slow test.
"""

import re
import shlex
import shutil
import subprocess
import warnings
from pathlib import Path

import jax
import pytest

from jaxdih import cli
from tests.support.lammps_oracle import find_executable

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def occurs(expected, text):
    return re.search(".*".join(map(re.escape, expected.split("..."))), text)


def assert_same_warnings(issued, shown):
    for message in issued:
        assert any(occurs(text, message) for text in shown), f"unexpected warning: {message}"
    for text in shown:
        assert any(occurs(text, message) for message in issued), f"missing warning: {text}"


def run_lammps(arguments):
    done = subprocess.run([find_executable(), *arguments], capture_output=True, text=True)
    print(done.stdout, done.stderr)
    return done.returncode


def run_console(block, capsys):
    for session in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, *expected = session.strip().splitlines()
        program, *arguments = shlex.split(command)
        capsys.readouterr()
        status = {"jaxdih": cli.main, "lmp": run_lammps}[program](arguments)
        output = "".join(capsys.readouterr())
        assert status == 0, output
        for line in expected:
            assert occurs(line, output), (line, output)
        warning = re.compile(r"jaxdih: warning: (.*)")
        assert_same_warnings(warning.findall(output), warning.findall(session))


def run_python(block, name, namespace):
    with warnings.catch_warnings(record=True) as issued:
        exec(compile(block, name, "exec"), namespace)
    assert_same_warnings([str(w.message) for w in issued], re.findall(r"# warns: (.*)", block))


def run_examples(text, name, capsys):
    namespace = {"__name__": "__main__"}
    with jax.enable_x64('"jax_enable_x64", True' in text):  # as in a reader's own session
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
            if language == "python":
                run_python(block, name, namespace)
            elif language == "console":
                run_console(block, capsys)


def marked(page):
    needs_lammps = "<!-- needs LAMMPS -->" in page.read_text("utf-8")
    marks = [pytest.mark.slow, pytest.mark.lammps] if needs_lammps else []
    return pytest.param(page, marks=marks, id=page.name)


# What a reader sees: every warning, but deprecations only of what the example or jaxdih calls.
as_a_reader = pytest.mark.filterwarnings(
    "always::jaxdih.InputWarning",
    "ignore::ResourceWarning",
    "ignore::PendingDeprecationWarning",
    "ignore::DeprecationWarning",
    "always::DeprecationWarning:__main__",
    r"always::DeprecationWarning:(jaxdih|fitting)\..*",
)


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@as_a_reader
@pytest.mark.parametrize("page", [marked(page) for page in PAGES])
def test_examples_run(page, beside_the_examples, capsys):
    run_examples(page.read_text("utf-8"), str(page), capsys)


@as_a_reader
@pytest.mark.parametrize(
    ("language", "example", "shown"),
    [
        ("python", "import warnings; warnings.warn('too steep')", "# warns: too ...p"),
        ("console", "$ jaxdih convert half.csv half.table", "jaxdih: warning: ...gap"),
    ],
)
def test_an_example_must_show_its_warnings(language, example, shown, beside_the_examples, capsys):
    rows = "".join(f"{angle},{angle**2 / 1e4}\n" for angle in range(0, 181, 10))
    Path("half.csv").write_text("angle (degrees),energy (kcal/mol)\n" + rows)
    with pytest.raises(AssertionError, match="unexpected warning"):
        run_examples(f"```{language}\n{example}\n```", "page", capsys)
    run_examples(f"```{language}\n{example}\n{shown}\n```", "page", capsys)
    with pytest.raises(AssertionError, match="missing warning"):
        run_examples("```python\n# warns: too steep\n```", "page", capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
