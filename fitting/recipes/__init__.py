"""What the fit knows about each style. Nothing else in this package names one."""

from . import series, spherical, tables, wells  # noqa: F401 (a recipe registers itself)
