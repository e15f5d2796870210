"""Keeping compiled programs on disk, so that a later process need not compile them again.

JAX names and serialises the programs. Its own store writes in place, never replaces a damaged
entry and warns when it cannot write, so `ProgramStore` takes its place.
"""

import contextlib
import hashlib
import os
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax._src import compilation_cache

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.runtime.program_store import ProgramStore, private_folder

SWITCH = "JAXMATCH_NO_CACHE"
CPU_INFO = Path("/proc/cpuinfo")
CPU_KINDS = (
    *("vendor_id", "cpu family", "model", "model name", "stepping"),
    *("CPU implementer", "CPU architecture", "CPU variant", "CPU part"),
)
CPU_FEATURES = ("flags", "Features")
TUNING_HINTS = (b"prefer-no-gather", b"prefer-no-scatter")


def enable_cache(folder: PathLike | None = None) -> Path | None:
    """Keep the programs that this process compiles on disk, and load those kept earlier.

    It covers every JAX program of the process, and changes no result. It returns the folder, or
    None if that cannot be made or the environment variable `JAXMATCH_NO_CACHE` is 1.

    Args:
        folder: Where to keep them; by default `jaxmatch` in the user's cache folder. One that
            others own or can write to is refused, since what it holds is run as code.
    """
    if not isinstance(folder, str | os.PathLike | None) or folder == "":
        raise InputError(f"folder is {folder!r}; give a path, or leave it out.")
    if os.environ.get(SWITCH, "").lower() not in ("", "0", "false", "no"):
        return None
    if not hasattr(compilation_cache, "_cache"):  # A later JAX may keep its store elsewhere.
        return None
    try:
        root = Path(os.path.abspath(os.path.expanduser(folder or _usual_folder())))
        store = _QuietStore(private_folder(private_folder(root) / machine_name()))
    except (OSError, RuntimeError):  # The latter, when the user has no home.
        return None
    _install(store, _settings(str(store.folder)))
    return root


@contextlib.contextmanager
def cache_enabled() -> Iterator[None]:
    """Use the usual folder inside the block, or do without if it is refused."""
    store = getattr(compilation_cache, "_cache", None)
    settings = {name: getattr(jax.config, name) for name in _settings("")}
    try:
        enabled = enable_cache()
    except InputError:
        enabled = None
    try:
        yield
    finally:
        if enabled:
            _install(store, settings)


def machine_name() -> str:
    """A name that is shared only by machines that can run each other's programs."""
    try:
        lines = CPU_INFO.read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    facts = {(key.strip(), value) for key, _, value in (line.partition(":") for line in lines)}
    cpu = sorted(fact for fact in facts if fact[0] in CPU_KINDS + CPU_FEATURES)
    if not any(key in CPU_FEATURES for key, _ in cpu):
        cpu = [(platform.node(), platform.processor())]  # Unknown features: share with no host.
    digest = hashlib.sha256(ascii([platform.system(), platform.machine(), cpu]).encode())
    return f"jax-{jax.__version__}-{jaxlib.__version__}-{digest.hexdigest()[:16]}"


class _QuietStore(ProgramStore):
    """A store whose programs load without XLA's false alarm about the CPU.

    On some CPUs a program lists LLVM's tuning hints among the features that it needs, and XLA logs
    an error because no CPU has them (jax#38445). The code is compiled by then, so the hints are
    marked as not needed. XLA still reports any real feature that is missing.
    """

    def put(self, key: str, value: bytes) -> None:
        program = edited = compilation_cache.decompress_executable(value)
        for hint in TUNING_HINTS:
            edited = edited.replace(b",+" + hint, b",-" + hint)
        if edited != program:
            value = compilation_cache.compress_executable(edited)
        super().put(key, value)


def _usual_folder() -> Path:
    return platformdirs.user_cache_path("jaxmatch", appauthor=False)


def _settings(folder: str) -> dict[str, Any]:
    # A run waits for many small programs, which JAX would not think worth keeping.
    return {
        "jax_compilation_cache_dir": folder,
        "jax_persistent_cache_min_compile_time_secs": 0,
        "jax_persistent_cache_min_entry_size_bytes": -1,
    }


def _install(store: Any, settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
    compilation_cache._cache = store
