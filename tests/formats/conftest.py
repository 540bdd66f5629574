import jax
import pytest


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LAMMPS_POTENTIALS", raising=False)


@pytest.fixture(autouse=True)
def quick_compilation():
    """Skip XLA's optimisation, since each program here runs once. The engine's tests keep it."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
