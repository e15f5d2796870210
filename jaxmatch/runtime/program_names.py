"""The cache key, or name, of a compiled program: a hash of everything that its trace depends on.

JAX's own key needs the trace, and this one does not. Only jaxmatch's own code and plain values can
be hashed so. A user's function can read anything, such as a file or a global that changes, so a
program that contains one has no name and is always traced.
"""

import dataclasses
import enum
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
import scipy

from jaxmatch.runtime import backend, source_code
from jaxmatch.runtime.source_code import home_of, is_library, is_ours

PLAIN = (type(None), bool, int, float, str, bytes)
HARMLESS_SETTINGS = (
    *("jax_compilation_cache_dir", "jax_explain_cache_misses"),
    *("jax_log_compiles", "jax_logging_level"),
)


class Unnamed(Exception):
    """Something that the program depends on cannot be named."""


def signature(static: tuple[Any, ...], traced: tuple[Any, ...]) -> Hashable:
    """What tells the traces of one function apart within a process. It is quick to compute."""
    leaves, structure = jax.tree.flatten(traced)
    settings = jax.config.values | dict.fromkeys(HARMLESS_SETTINGS)
    if settings["jax_disable_jit"] or not jax.sharding.get_abstract_mesh().empty:
        raise Unnamed
    kinds = tuple(map(_kind, leaves))
    return static, structure, kinds, backend.current(), tuple(settings.items())


def name_of(function: Callable[..., Any], signature: Hashable, options: dict[str, Any]) -> str:
    """A name that holds from one process to the next, for one CPU model and version of JAX."""
    flags = os.environ.get("XLA_FLAGS", "").strip()
    if not (is_ours(home_of(function)) and source_code.source_is_loaded_code()):
        raise Unnamed
    if "<locals>" in function.__qualname__ or flags[:1] not in ("", "-"):  # Flags in a file.
        raise Unnamed
    modules = {home_of(function)}
    parts = [
        (_source(), sys.version, np.__version__, scipy.__version__, flags),
        (home_of(function), function.__qualname__, _described((signature, options), modules)),
        [(name, _member(name, value)) for name, value in source_code.reachable_members(modules)],
    ]
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


@functools.cache
def _source() -> str:
    return source_code.source_fingerprint()


def _kind(leaf: Any) -> Hashable:
    if isinstance(leaf, jax.core.Tracer):
        raise Unnamed
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf).__name__


def _described(value: Any, modules: set[str]) -> Any:
    """`value` in plain terms. The modules that define its parts are added to `modules`."""
    kind = type(value)
    if kind in PLAIN or isinstance(value, np.generic | np.dtype):
        return repr(value)
    if kind in (tuple, list, dict):
        items = value.items() if kind is dict else value
        return kind.__name__, [_described(item, modules) for item in items]
    if kind is np.ndarray and value.dtype != object:
        return repr(value.dtype), value.shape, value.tobytes()
    if isinstance(value, jax.tree_util.PyTreeDef):
        node, static = value.node_data() or ("leaf", None)
        node = node.__name__ if node in (tuple, list, dict, type(None)) else node
        return _described((node, static, value.children()), modules)
    if isinstance(value, enum.Enum) and is_library(home_of(kind)):
        return repr(value)
    if not is_ours(home_of(value)):
        raise Unnamed
    modules.add(home_of(value))
    if name := getattr(value, "__qualname__", None):
        # A closure or a user's wrapper is not what the module holds under that name.
        held: Any = sys.modules[home_of(value)]
        for part in name.split("."):
            held = getattr(held, part, None)
        if held is not value:
            raise Unnamed
        return home_of(value), name
    if isinstance(value, tuple):
        return _described((kind, tuple(value)), modules)
    if dataclasses.is_dataclass(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return _described((kind, fields), modules)
    raise Unnamed


def _member(name: str, value: Any) -> Any:
    """Describe a member of one of our modules, which a script may have replaced in memory."""
    if name.rpartition(".")[2].isupper():
        try:
            return _described(value, set())
        except Unnamed:
            pass
    # `functools.wraps` copies a function's module, but not its globals.
    home = getattr(value, "__globals__", {}).get("__name__") or home_of(value)
    if not is_library(home):
        raise Unnamed
    return home, getattr(value, "__qualname__", None)
