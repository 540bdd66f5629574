from tests.formats.conftest import in_empty_folder  # noqa: F401
