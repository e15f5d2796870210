"""Our compiled programs: how they are compiled, and when they are dropped."""

import functools
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxmatch.runtime import backend

# Batches already fill the cores. XLA would also share out any kernel that reads a large table,
# however little of it, and waking a thread costs more than such a kernel does.
CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}

_programs: list[Any] = []
_unchecked: set[str] = set()


def quick_options() -> dict[str, Any]:
    """The CPU's options for a program that takes longer to compile than to run."""
    if jax.__version_info__ < (0, 11):
        # The older code generator compiles in half the time, and its scatters are far slower.
        return {**CPU_OPTIONS, "xla_cpu_use_fusion_emitters": False}
    if jax.config.values.get("jax_disable_most_optimizations"):
        return CPU_OPTIONS  # An option would override the caller's level of 0.
    # Level 1 saves about a quarter of the compile time, and small programs run as fast. Level 0
    # saves more, but `mean-field` then runs nine times as long.
    cheaper = {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
    return {**CPU_OPTIONS, **cheaper}


class Program:
    """`jax.jit` for an outermost call. JAX allows compiler options on no other."""

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...]) -> None:
        self.function, self._static = function, static
        self._on_cpu, self._quick = self._jitted(CPU_OPTIONS, quick_options())
        # A trace holds its backend's groups, so this one is not shared with the two above.
        (self._on_accelerator,) = self._jitted({})

    @property
    def full(self) -> Any:
        """The jitted function for the current backend."""
        return self._on_cpu if backend.current().is_cpu else self._on_accelerator

    def __call__(self, *arguments: Any, quick: bool = False) -> Any:
        """Run it. If there is so little work that compiling counts most, ask for `quick`."""
        if quick and backend.current().is_cpu:
            try:
                return self._quick(*arguments)
            except jax.errors.JaxRuntimeError as error:
                if "compile option" not in str(error):
                    raise
                self._quick = self._on_cpu  # This XLA does not know an option.
        return self.full(*arguments)

    def _jitted(self, *options: dict[str, Any]) -> list[Any]:
        """A jitted function for each set of compiler options. They share their traces."""

        @functools.wraps(self.function)
        def traced(*arguments: Any) -> Any:
            _unchecked.add(self.function.__name__)
            return self.function(*arguments)

        made = [jax.jit(traced, static_argnames=self._static, compiler_options=o) for o in options]
        _programs.extend(made)
        return made


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """Make a function a `Program`, whose `static` arguments are part of the code."""
    return lambda function: Program(function, static)


def make_room_for_programs() -> None:
    """Drop our programs, and no one else's, once half of Linux's memory maps are in use.

    On the CPU each size class takes several hundred maps. The usual limit is 65,530, and the
    compiler cannot go on without one.
    """
    if not _unchecked:
        return
    _unchecked.clear()
    try:
        crowded = 2 * _maps_in_use() > _map_limit()
    except (OSError, ValueError):
        return
    if crowded:
        for ours in _programs:
            ours.clear_cache()
        gc.collect()


def _maps_in_use() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def _map_limit() -> int:
    # Where the limit is higher, the usual one still bounds the memory that programs take.
    return min(int(Path("/proc/sys/vm/max_map_count").read_text()), 65_530)
