import gc
import os
from pathlib import Path

import hypothesis
import jax
import pytest

from tests.support import compilation, lammps_oracle

jax.config.update("jax_enable_x64", True)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
SAMPLES = SHARED / "samples"


def need(present, reason):
    """Skip a test that lacks something, unless JAXDIH_NO_SKIPS says that nothing may be."""
    if not present:
        (pytest.fail if os.environ.get("JAXDIH_NO_SKIPS") else pytest.skip)(reason)


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile every test as users do")


def pytest_sessionstart(session):
    """Compile each program once for all workers and runs, and spend less on tracing it."""
    if hasattr(session.config, "cache") and not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", str(session.config.cache.mkdir("xla")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    gc.set_threshold(100_000)  # tracing makes many objects, and a full collection visits all


def pytest_runtest_setup(item):
    if item.get_closest_marker("lammps"):
        need(lammps_oracle.find_executable(), "needs LAMMPS: set LAMMPS_EXECUTABLE or install lmp")
    compilation.optimise(item.get_closest_marker("optimised") or item.config.option.optimised)


@pytest.fixture(scope="session")
def samples():
    """The folder of public sample files, which are read in place because of their licences."""
    need(SAMPLES.is_dir(), "needs the collection of public sample files beside the checkout")
    return SAMPLES
