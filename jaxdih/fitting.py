"""Loads the top-level fitting/ folder as `jaxdih.fitting`. The wheel has that folder here instead.

Its classes thus have the same names in both installs, and so have their pickles.
"""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitting import *  # noqa: F403
else:
    _path = Path(__file__).parents[1] / "fitting" / "__init__.py"
    _spec = importlib.util.spec_from_file_location(__name__, _path)
    sys.modules[__name__] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules[__name__])
