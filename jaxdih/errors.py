"""How jaxdih reports bad or doubtful input."""

import warnings


class InputError(ValueError):
    """Input that jaxdih cannot use. The message gives the place, the value and the remedy."""


class InputWarning(UserWarning):
    """Input that jaxdih can use, but that may not mean what its author intended."""


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)
