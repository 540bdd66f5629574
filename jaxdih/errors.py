"""How jaxdih reports bad or doubtful input."""

import sys
import warnings

_OWN_MODULES = ("jaxdih.", "fitting.")


class InputError(ValueError):
    """Input that jaxdih cannot use. The message gives the place, the value and the remedy."""


class InputWarning(UserWarning):
    """Input that jaxdih can use, but that may not mean what its author intended."""


def warn(message: str) -> None:
    """Issue an `InputWarning`, attributed to the first caller outside jaxdih."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, InputWarning, stacklevel=level)
