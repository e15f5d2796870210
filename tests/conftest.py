import functools
import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxmatch.runtime import backend, compile_cache, programs

OPTIMISING = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}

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

# Most tests are small, so their time goes to compiling, here and in the processes that they start.
# Optimising less saves two fifths of it, and not splitting a program among threads saves more.
CHEAP = "--xla_cpu_parallel_codegen_split_count=1"
os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {CHEAP}"
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
jax.config.update("jax_disable_most_optimizations", True)

# JAX's caches hold millions of objects, and each full collection walks them all.
gc.set_threshold(50_000, 20, 100)

# Workers take whole files, in order. If a long one came last, the other workers would idle.
LONGEST = (
    *("test_contract", "test_notebooks", "test_tune", "test_mean_field", "test_clusters"),
    *("test_definitions", "test_weighted_rules", "test_size_classes", "test_pure"),
)
OWN_CACHE = ("test_compile_cache", "test_saved_programs")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the tests of quick.txt")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        items[:] = quick_tests(items)
    places = {name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def quick_tests(items):
    """Those that quick.txt lists. Every line must match a test, and every folder a line."""
    lines = (Path(__file__).parent / "quick.txt").read_text().splitlines()
    starts = tuple(f"tests/{line}" for line in lines if not line.startswith("#"))
    chosen = [item for item in items if item.nodeid.startswith(starts)]
    unused = [start for start in starts if not any(i.nodeid.startswith(start) for i in chosen)]
    missed = {item.path.parent.name for item in items} - {item.path.parent.name for item in chosen}
    if unused or missed:
        raise pytest.UsageError(f"quick.txt: no test matches {unused}; no line covers {missed}.")
    return chosen


@pytest.fixture(autouse=True, scope="module")
def shared_programs(request):
    """Let all workers, and later runs, share what is compiled. It lies in pytest's own cache.

    Programs are found by their traced code, so a test that patches the engine gets no stale one.
    """
    if request.module.__name__.rpartition(".")[2] in OWN_CACHE:
        yield
        return
    folder = request.config.cache.mkdir("programs") / compile_cache.machine_name()
    folder.mkdir(exist_ok=True)
    settings = compile_cache._settings(str(folder))
    usual = {name: jax.config.values[name] for name in settings}
    compile_cache._install(None, compile_cache._StoreForJax(folder), settings)
    yield
    compile_cache._install(None, None, usual)


@functools.cache
def as_users_compile(program):
    """Its jitted function, apart from the one that other tests have compiled cheaply."""
    return program._jitted(programs.CPU_OPTIONS | OPTIMISING)[0]


def optimise(monkeypatch, is_chosen):
    cheaply = programs.Program.__call__

    def call(program, *arguments, quick=False):
        if is_chosen(program.function.__name__) and backend.current().is_cpu:
            return as_users_compile(program)(*arguments)
        return cheaply(program, *arguments, quick=quick)

    monkeypatch.setattr(programs.Program, "__call__", call)


@pytest.fixture
def optimised(monkeypatch):
    """Compile as users do: for long runs, and for tests that would catch a miscompilation.

    That takes three times as long, and the programs run some ten times as fast.
    """
    optimise(monkeypatch, lambda name: True)
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture
def optimised_source(monkeypatch):
    """The same for the sampler and the solvers alone, where many policies each play briefly."""
    optimise(monkeypatch, lambda name: name in ("sample", "solve", "solve_with_ties", "count_uses"))


@pytest.fixture
def in_batches(monkeypatch):
    """Do without the single loops, as an accelerator and `pure` do."""
    monkeypatch.setattr("jaxmatch.engine.choice.has_single_kernels", lambda: False)


@pytest.fixture
def few_steps(monkeypatch):
    """Pad and draw an eighth of the usual steps, for very many i.i.d. sequences of a few each."""
    monkeypatch.setattr("jaxmatch.guides.source.STEPS_PER_BIN", 1)
    monkeypatch.setattr("jaxmatch.engine.arrivals.sampling.BLOCK", 8)
