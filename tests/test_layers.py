"""The layout that docs/architecture.md describes."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

import jaxdih

ROOT = Path(__file__).parents[1]
#: From the ground up. A module imports only from its own layer and those before it.
LAYERS = [
    "jaxdih.errors",
    "jaxdih.pytree",
    "jaxdih.core",
    "jaxdih.styles",
    "jaxdih.curves",
    "jaxdih.engine",
    "jaxdih.molecules",
    "jaxdih.formats.text",
    "jaxdih.formats.tables",
    "jaxdih.formats.frames",
    "jaxdih.formats",
    "jaxdih.mapping",
    "jaxdih.forcefields",
    "jaxdih.interop",
    "jaxdih.checks",
    "jaxdih.plotting",
    "jaxdih",
    "fitting.progress",
    "fitting.data",
    "fitting.least_squares",
    "fitting.search",
    "fitting.recipes",
    "fitting.options",
    "fitting.report",
    "fitting.procedure",
    "fitting",
    "jaxdih.fitting",
    "jaxdih.cli",
    "jaxdih.__main__",
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("jaxdih", "fitting")
    for path in (ROOT / package).rglob("*.py")
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in FILES.items()}


def layer(module):
    homes = [home for home in LAYERS if f"{module}.".startswith(f"{home}.")]
    return LAYERS.index(max(homes, key=len))


def imports(module):
    """Yield our modules that one imports, also within its functions."""
    package = module if FILES[module].stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if source in FILES else ():
                yield inner if (inner := f"{source}.{alias.name}") in FILES else source


def test_no_module_imports_from_a_layer_above_it():
    pairs = {(module, other) for module in FILES for other in imports(module)}
    assert ("jaxdih.engine", "jaxdih.engine.topology") in pairs
    assert not sorted((a, b) for a, b in pairs if layer(b) > layer(a))


def test_no_imports_form_a_circle():
    graph = {module: set(imports(module)) - {module} for module in FILES if module != "jaxdih"}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)


def test_within_fitting_only_the_recipes_name_a_style():
    classes = {name: getattr(jaxdih, name) for name in jaxdih.api.__all__}
    styles = {name for name, value in classes.items() if hasattr(value, "style")}
    styles -= {"Zero", "Hybrid"}  # the absence of a style, and the container of several

    def named(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "jaxdih":
                yield node.attr
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jaxdih"):
                yield from (alias.name for alias in node.names)

    naming = {m for m, tree in TREES.items() if m.startswith("fitting") and styles & {*named(tree)}}
    assert naming and all(module.startswith("fitting.recipes") for module in naming), naming


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    folders = {path.parent.relative_to(ROOT) for path in FILES.values()}
    assert not {folder for folder in folders if f"{folder.name}/" not in page}
    assert all(
        (ROOT / path).exists()
        for path in re.findall(r"`((?:jaxdih|fitting)/.*?)`", page)
        if path != "jaxdih/fitting/"
    )
