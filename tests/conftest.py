import os

import jax
import pytest
from hypothesis import HealthCheck, settings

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

# Tests are small, so their time goes to compiling. Those of the command line compile in full.
jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture
def optimised():
    """Compile as users do: for long runs, and for tests that would catch a miscompilation."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)
