"""Keeping compiled programs on disk, so that a later process need not compile them again.

Our own programs go in by name (see `saved_programs.py`). JAX's cache takes all others, once they
are traced. Its own store writes in place, never replaces a damaged entry and warns when it cannot
write, so `ProgramStore` takes its place. That needs private parts of JAX, and where they are
missing, only our own programs are kept.
"""

import contextlib
import hashlib
import importlib
import os
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs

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
OURS = "_saved_"  # In the names of the programs that JAX's cache need not keep a second time.
JAX_CACHE = "jax._src.compilation_cache"
JAX_CACHE_PARTS = ("_cache", "reset_cache", "compress_executable", "decompress_executable")

_store: ProgramStore | None = None


def enable_cache(folder: PathLike | None = None) -> Path | None:
    """Keep the programs that this process compiles on disk, and load those kept earlier.

    It covers every JAX program of the process, and changes no result. It returns the folder, or
    None if that cannot be made or the environment variable `JAXMATCH_NO_CACHE` is 1.

    Args:
        folder: Where to keep them; by default `jaxmatch` in the user's cache folder. One that
            others own or can write to is refused, since what it holds is run as code.

    Example:
        >>> folder = jm.enable_cache()  # doctest: +SKIP
    """
    if not isinstance(folder, str | os.PathLike | None) or folder == "":
        raise InputError(f"folder is {folder!r}; give a path, or leave it out.")
    if os.environ.get(SWITCH, "").lower() not in ("", "0", "false", "no"):
        return None
    try:
        root = Path(os.path.abspath(os.path.expanduser(folder or _usual_folder())))
        store = ProgramStore(private_folder(private_folder(root) / machine_name()))
    except (OSError, RuntimeError):  # The latter, when the user has no home.
        return None
    _install(store, _StoreForJax(store.folder), _settings(str(store.folder)))
    return root


@contextlib.contextmanager
def cache_enabled() -> Iterator[None]:
    """Use the usual folder inside the block, or do without if it is refused."""
    before = _store, getattr(_jax_cache(), "_cache", None)
    settings = {name: jax.config.values.get(name) for name in _settings("")}
    try:
        enabled = enable_cache()
    except InputError:
        enabled = None
    try:
        yield
    finally:
        if enabled:
            _install(*before, settings)


def current_store() -> ProgramStore | None:
    """Where programs are kept, or None while the cache is off."""
    return _store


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


def without_tuning_hints(program: bytes) -> bytes:
    """`program`, such that it loads without XLA's false alarm about the CPU.

    On some CPUs a program lists LLVM's tuning hints among the features that it needs, and XLA logs
    an error because no CPU has them (jax#38445). The code is compiled by then, so the hints are
    marked as not needed. So is AVX-512, from which XLA would derive them again. The folder's name
    already keeps a program from a CPU that lacks it.
    """
    if b",+prefer-no-" not in program:
        return program
    return program.replace(b",+prefer-no-", b",-prefer-no-").replace(b",+avx512", b",-avx512")


class _StoreForJax(ProgramStore):
    def put(self, key: str, value: bytes) -> None:
        if OURS not in key:
            cache = _jax_cache()
            program = cache.decompress_executable(value)
            edited = without_tuning_hints(program)
            super().put(key, value if edited == program else cache.compress_executable(edited))


def _jax_cache() -> Any:
    """JAX's private module for its cache, or None unless it has every part that we use."""
    try:
        module = importlib.import_module(JAX_CACHE)
    except ImportError:
        return None
    has_parts = all(hasattr(module, part) for part in JAX_CACHE_PARTS)
    return module if has_parts and _settings("").keys() <= jax.config.values.keys() else None


def _usual_folder() -> Path:
    return platformdirs.user_cache_path("jaxmatch", appauthor=False)


def _settings(folder: str) -> dict[str, Any]:
    # A run waits for many small programs, which JAX would not think worth keeping.
    return {
        "jax_compilation_cache_dir": folder,
        "jax_persistent_cache_min_compile_time_secs": 0,
        "jax_persistent_cache_min_entry_size_bytes": -1,
    }


def _install(store: ProgramStore | None, for_jax: Any, settings: dict[str, Any]) -> None:
    global _store
    _store = store
    if cache := _jax_cache():
        for name, value in settings.items():
            jax.config.update(name, value)
        cache.reset_cache()
        cache._cache = for_jax
