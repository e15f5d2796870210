import functools
import os

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxmatch.runtime import programs

EMITTERS = "xla_cpu_use_fusion_emitters"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# No test, nor any process that one starts, may write to the user's cache folder.
os.environ["JAXMATCH_NO_CACHE"] = "1"

# Tests are small, so their time goes to compiling. The older code generator halves it, here and in
# the processes that tests start.
os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --{EMITTERS}=false"
jax.config.update("jax_disable_most_optimizations", True)


@functools.cache
def as_users_compile(program):
    return program._jitted({**programs.CPU_OPTIONS, EMITTERS: True})[0]


@pytest.fixture
def optimised(monkeypatch):
    """Compile as users do: for long runs, and for tests that would catch a miscompilation."""
    if jax.default_backend() == "cpu":
        monkeypatch.setattr(programs.Program, "full", property(as_users_compile))
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)
