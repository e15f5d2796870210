"""Loading a program by its name, which spares a later process both tracing and compiling."""

import collections
import contextlib
import pickle
import secrets
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax

from jaxmatch.runtime import compile_cache
from jaxmatch.runtime.program_names import Unnamed, name_of, signature
from jaxmatch.runtime.program_store import ProgramStore


class SavedPrograms:
    """The executables of one function, each loaded from the disk cache or compiled into it.

    `added` is called whenever one comes into memory.
    """

    def __init__(self, function: Callable[..., Any], added: Callable[[], None]) -> None:
        self._function, self._added = function, added
        self._ready: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = collections.defaultdict(threading.Lock)

    def find(
        self, static: dict[str, Any], traced: dict[str, Any], options: dict[str, Any]
    ) -> Callable[..., Any] | None:
        """The executable, which takes the values of `traced`, or None if `jax.jit` must be used."""
        store = compile_cache.current_store()
        # With several devices, a program also depends on where each argument lies.
        if store is None or jax.device_count() > 1 or jax.default_backend() != "cpu":
            return None
        try:
            known = signature(tuple(static.items()), tuple(traced.values()))
            key = known, tuple(options.items())
            lock = self._locks[key]
        except (Unnamed, TypeError):  # The latter for a static value that has no hash.
            return None
        with lock:
            if key not in self._ready:
                self._ready[key] = self._load_or_compile(store, known, static, traced, options)
                self._added()
            return self._ready.get(key)

    def clear_cache(self) -> None:
        """Drop the programs from memory."""
        self._ready.clear()
        self._locks.clear()

    def _load_or_compile(
        self,
        store: ProgramStore,
        known: Hashable,
        static: dict[str, Any],
        traced: dict[str, Any],
        options: dict[str, Any],
    ) -> Any:
        name = self._name(known, options)
        if name is None:
            return None
        if loaded := _loaded(store.get(name), tuple(traced.values())):
            return loaded

        def run(*values: Any) -> Any:
            return self._function(**static, **dict(zip(names, values, strict=True)))

        names = list(traced)
        # XLA cannot serialise a program that came from JAX's cache. A random name forces a miss.
        run.__name__ = f"{self._function.__name__}{compile_cache.OURS}{secrets.token_hex(8)}"
        compiled = jax.jit(run, compiler_options=options).lower(*traced.values()).compile()
        # Tracing may import a module, so a file that was edited meanwhile counts too.
        if self._name(known, options) == name:
            _save(store, name, compiled)
        return compiled

    def _name(self, known: Hashable, options: dict[str, Any]) -> str | None:
        try:
            return name_of(self._function, known, options)
        except (Unnamed, OSError):
            return None


def _loaded(entry: bytes | None, traced: tuple[Any, ...]) -> Any:
    if entry is None:
        return None
    try:
        from jax.experimental.serialize_executable import deserialize_and_load

        code, results = pickle.loads(entry)
        return deserialize_and_load(code, jax.tree.structure((traced, {})), results)
    except Exception:  # JAX calls this interface experimental. Any failure is only a miss.
        return None


def _save(store: ProgramStore, name: str, compiled: Any) -> None:
    with contextlib.suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        code, _, results = serialize(compiled)
        store.put(name, pickle.dumps((compile_cache.without_tuning_hints(code), results)))
