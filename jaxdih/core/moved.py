"""Finds the classes that the pickles of earlier releases name, where they are now.

A pickle imports each class's module by its name of that day. Earlier checkouts also called
`jaxdih.fitting` plain `fitting`.
"""

import importlib
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from sys import meta_path, modules
from types import ModuleType

#: Modules that are gone, and where the classes that were pickled from them went.
MOVED = {
    "jaxdih.spline": "jaxdih.core.spline",
    "jaxdih.layout": __name__,
    "jaxdih.topology": "jaxdih.engine.topology",
    "jaxdih.formats.reader": "jaxdih.formats.lammps.reader",
    "jaxdih.formats.table_data": "jaxdih.formats.tables.rows",
    "jaxdih.fitting.refitting.comparisons": "jaxdih.fitting.refitting.result",
    "jaxdih.fitting.result": "jaxdih.fitting.report.result",
    "jaxdih.fitting.reweighting": "jaxdih.fitting.sampling.reweighting",
}


class Discarded:
    """Stands for any pickled helper whose owner's `__setstate__` derives it again."""

    def __new__(cls, *fields: object) -> "Discarded":
        """Take a named tuple's fields, and keep none."""
        return super().__new__(cls)


Layout = Tiles = Ends = Discarded


class _EarlierNames(Loader):
    """The last entry of `sys.meta_path`, so it answers only for what no file provides."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_earlier = name.partition(".")[0] == "fitting" or name in MOVED or _held_moved(name)
        return ModuleSpec(name, self, is_package=True) if is_earlier else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        if name.startswith("fitting"):
            present = importlib.import_module(f"jaxdih.{name}")
        else:
            present = importlib.import_module(MOVED[name]) if name in MOVED else module
        if not hasattr(present, "__path__"):
            modules[name] = present
        elif present is not module:
            # With the package's own path, its modules would be loaded a second time.
            vars(module)["__getattr__"] = lambda member: getattr(present, member)


def _held_moved(package: str) -> bool:
    return any(name.startswith(f"{package}.") for name in MOVED)


def keep_earlier_names() -> None:
    """Let pickles import those names. Nothing is loaded until one does."""
    meta_path.append(_EarlierNames())
