import pytest


@pytest.fixture(scope="module", autouse=True)
def _compile_quickly(quick_compilation):
    """These fits are small."""
