import jax
import pytest


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """Spare XLA its optimisations: these fits are small, so compiling is most of their time."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
