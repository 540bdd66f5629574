from tests.cli.conftest import run  # noqa: F401
from tests.formats.conftest import in_empty_folder  # noqa: F401
