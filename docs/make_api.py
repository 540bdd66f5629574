"""Write docs/api.md from the docstrings. Run `python docs/make_api.py` after changing one."""

import importlib
import inspect
import re
import textwrap
from pathlib import Path

PAGE = Path(__file__).with_name("api.md")
MODULES = [
    "jaxdih",
    "jaxdih.fitting",
    "jaxdih.checks",
    "jaxdih.interop.ase",
    "jaxdih.interop.openmm",
]
#: The groups of names, by where they are defined.
GROUPS = {
    "jaxdih.engine": "energies and forces",
    "jaxdih.interop.jax_md": "energies and forces",
    "jaxdih.styles": "styles",
    "jaxdih.formats": "files",
    "jaxdih.mapping": "files",
    "jaxdih.forcefields": "files",
    "jaxdih.curves": "curves",
    "jaxdih.core": "curves",
    "jaxdih.errors": "errors",
}
INTRODUCTION = """\
# API reference

<!-- Made from the docstrings by make_api.py. Edit those, and run it again. -->

Python counts atoms and types from 0 and measures angles in radians. Energies and lengths are in
your own units. These names keep working from release to release.
"""


def public_names(module):
    """Return a module's `__all__`, or else the public functions and classes that it defines."""
    defined = [
        name
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__ and not name.startswith("_")
    ]
    return sorted(getattr(module, "__all__", defined), key=str.lower)


def call(name, function):
    """Return a call with its defaults, without annotations, as a block of code."""
    signature = inspect.signature(function)
    shown = [
        p.replace(annotation=p.empty)
        for p in signature.parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]
    text = name + str(inspect.Signature(shown)).replace("=1.5707963267948966", "=pi/2")
    text = re.sub(r"<class '(?:[\w.]+\.)?(\w+)'>", r"\1", text)
    text = text.replace("<factory>", "...")
    return "```py\n" + textwrap.fill(text, 92, subsequent_indent="    ") + "\n```"


def escaped(prose):
    """Keep Markdown from reading marks into what lies outside `code`."""
    parts = re.split(r"(`[^`]*`)", prose)
    parts[::2] = [re.sub(r"[*<|]|\](?=\()", r"\\\g<0>", part) for part in parts[::2]]
    return "".join(parts)


def markdown(docstring):
    """Turn the sections of a Google-style docstring into tables, and keep its formulas as code."""
    blocks = []
    for block in docstring.split("\n\n"):
        title, _, body = block.partition(":\n")
        if title in ("Args", "Attributes", "Raises"):
            heading = {"Args": "Argument", "Attributes": "Attribute"}.get(title, title)
            entries = re.split(r"\n(?=\S)", textwrap.dedent(body))
            rows = [" ".join(entry.split()).split(": ", 1) for entry in entries]
            lines = [f"| `{name}` | {escaped(text)} |" for name, text in rows]
            blocks.append("\n".join([f"| {heading} | |", "|---|---|", *lines]))
        elif title in ("Returns", "Yields"):
            blocks.append(f"**{title}:** {escaped(textwrap.dedent(body))}")
        elif block.startswith(" "):
            blocks.append(f"```text\n{textwrap.dedent(block)}\n```")
        else:
            blocks.append(escaped(block))
    return "\n\n".join(blocks)


def members(cls):
    """Yield a class's own documented methods and properties. A style's are those of `Potential`."""
    for name, member in vars(cls).items():
        inherited = any(name in vars(base) for base in cls.__mro__[1:])
        if (name == "__call__" or not name.startswith("_")) and not inherited:
            if isinstance(member, property) and member.__doc__:
                yield f"```py\n{cls.__name__}.{name}\n```", member
            elif callable(method := getattr(cls, name)) and method.__doc__:
                yield call(f"{cls.__name__}.{name}", method), method


def entry(name, value):
    """Return the text for one function or class."""
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    parts = [f"### {name}", *([] if is_error else [call(name, value)])]
    parts.append(markdown(inspect.getdoc(value)))
    for heading, member in members(value) if inspect.isclass(value) else ():
        parts += [heading, markdown(inspect.getdoc(member))]
    return "\n\n".join(parts)


def page():
    """Return the whole page: an index, then the entries of each group."""
    groups = {f"`jaxdih`: {title}": {} for title in GROUPS.values()}
    for module in map(importlib.import_module, MODULES):
        for name in public_names(module):
            value, title = getattr(module, name), f"`{module.__name__}`"
            if module.__name__ == "jaxdih":
                home = next(home for home in GROUPS if value.__module__.startswith(home))
                title += f": {GROUPS[home]}"
            groups.setdefault(title, {})[name] = entry(name, value)
    index = [
        f"| {title} | {', '.join(f'[{name}](#{name.lower()})' for name in entries)} |"
        for title, entries in groups.items()
    ]
    sections = ["\n\n".join([f"## {title}", *texts.values()]) for title, texts in groups.items()]
    table = "\n".join(["| Module | Names |", "|---|---|", *index])
    return "\n\n".join([INTRODUCTION + "\n" + table, *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
