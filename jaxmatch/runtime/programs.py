"""Our compiled programs: how they are compiled, and when they are dropped."""

import functools
import gc
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxmatch.runtime import backend
from jaxmatch.runtime.saved_programs import SavedPrograms
from jaxmatch.runtime.threads import in_main_thread, interruptible

# Batches already fill the cores. XLA would also split across threads any kernel that reads a large
# table, however little of it, and waking a thread costs more than running such a kernel.
CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}

_programs: list[Any] = []
_unchecked: set[str] = set()  # The functions compiled since the memory maps were last counted.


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
    """A jitted function with our compiler options, which JAX allows only on an outermost call.

    With the cache on, a later process loads it without tracing. Ctrl-C ends any wait for it.
    """

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...]) -> None:
        self.function, self._static = function, static
        self._parameters = tuple(inspect.signature(function).parameters)
        self._saved = SavedPrograms(function, lambda: _unchecked.add(function.__name__))
        _programs.append(self._saved)
        self._set_cpu_options(CPU_OPTIONS, quick_options())
        # Tracing fixes the choices made for a platform, so each platform gets its own jit cache.
        self._on_accelerator = {platform: self._jitted({})[0] for platform in ("gpu", "tpu")}

    @property
    def full(self) -> Any:
        """The plain jitted function for the current backend, which costs least for each call."""
        return self._on_accelerator.get(backend.current().platform, self._on_cpu[0])

    def __call__(self, *arguments: Any, quick: bool = False) -> Any:
        """Run it. `quick` optimises less, for work that takes longer to compile than to run."""
        if not in_main_thread():
            return interruptible(self._launch, arguments, quick)
        if _is_being_traced(arguments):
            return self._launch(arguments, quick)
        return interruptible(lambda: jax.block_until_ready(self._launch(arguments, quick)))

    def _launch(self, arguments: tuple[Any, ...], quick: bool) -> Any:
        if not backend.current().is_cpu:
            return self.full(*arguments)
        options = self._cpu_options[quick]
        try:
            traced = dict(zip(self._parameters, arguments, strict=False))
            static = {name: traced.pop(name) for name in self._static if name in traced}
            saved = self._saved.find(static, traced, options)
            return self._on_cpu[quick](*arguments) if saved is None else saved(*traced.values())
        except jax.errors.JaxRuntimeError as error:
            if not options or "No such compile option" not in str(error):
                raise
        # This XLA does not know an option. They only save time, so do with fewer.
        full = self._cpu_options[0]
        self._set_cpu_options(*[{} if options == full else full] * 2)
        return self._launch(arguments, quick)

    def _set_cpu_options(self, full: dict[str, Any], quick: dict[str, Any]) -> None:
        self._on_cpu = self._jitted(full, quick)
        self._cpu_options = full, quick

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


def _is_being_traced(arguments: tuple[Any, ...]) -> bool:
    """Whether a transformation or `jax.disable_jit` is active. No other thread would see it."""
    leaves = jax.tree.leaves(arguments)
    disabled = getattr(jax.config, "jax_disable_jit", False)
    return disabled or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def _maps_in_use() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def _map_limit() -> int:
    # Where the limit is higher, the usual one still bounds the memory that programs take.
    return min(int(Path("/proc/sys/vm/max_map_count").read_text()), 65_530)
