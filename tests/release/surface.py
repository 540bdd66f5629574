"""Describe the names, arguments and flags of whichever jaxdih is imported, as plain data."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json

MODULES = ["jaxdih", "jaxdih.fitting", "jaxdih.checks"]
#: Public as well, or used by the released manual's own style.
OTHERS = {
    "jaxdih.interop.ase": ["DihedralCalculator"],
    "jaxdih.interop.openmm": ["to_forces"],
    "jaxdih.pytree": ["Coefficients"],
    "jaxdih.styles.potential": ["coefficient", "structure"],
    "jaxdih.cli": ["main"],
}


def arguments(function):
    """Return [name, kind] for each argument, followed by the text of its default if it has one."""
    return [
        [p.name, p.kind.name.lower(), *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(cls):
    """Return the public methods and attributes that jaxdih gives a class, inherited or not."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith(("jaxdih", "fitting"))]
    names = {name for base in ours for name in vars(base)} | set(getattr(cls, "__members__", ()))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(n for n in names if not n.startswith("_") or n in ("__call__", "__len__"))


def names():
    """Map each dotted name to its arguments, or to None if it is not a function."""
    found = {}
    for module_name in [*MODULES, *OTHERS]:
        module = importlib.import_module(module_name)
        for name in OTHERS.get(module_name) or module.__all__:
            value, dotted = getattr(module, name), f"{module_name}.{name}"
            if name == "Coefficients":  # a type
                found[dotted] = None
            elif inspect.isclass(value):
                found[dotted] = _constructor(value)
                for member in members(value):
                    method = getattr(value, member, None)
                    found[f"{dotted}.{member}"] = arguments(method) if callable(method) else None
            else:
                found[dotted] = arguments(value)
    return found


def _constructor(cls):
    return None if issubclass(cls, Exception) else arguments(cls)


def flags():
    """Map "command --flag", or "command 0" for the first positional argument, to what it takes."""
    from jaxdih.cli import _parser

    found = {}
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        positional = parser._get_positional_actions()
        for action in parser._actions:
            for flag in action.option_strings or [positional.index(action)]:
                found[f"{command} {flag}"] = {
                    "nargs": action.nargs,
                    "default": repr(action.default),
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
    return found


def json_keys(command):
    """Return the keys that a command prints with --json. Run it beside the examples folder."""
    from jaxdih.cli import main

    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*command.split(), "--json"]) == 0
    return list(json.loads(output.getvalue()))
