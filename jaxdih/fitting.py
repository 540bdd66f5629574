"""The top-level fitting/ folder, as `jaxdih.fitting`. The wheel has that folder here instead."""

from fitting import *  # noqa: F403
from fitting import __all__ as __all__
