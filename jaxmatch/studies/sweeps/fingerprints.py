"""Digests of data and code that are equal from one process to the next."""

import dataclasses
import dis
import functools
import hashlib
import secrets
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import scipy.sparse as sp

from jaxmatch.instances.naming import ONLY_SHOWN
from jaxmatch.runtime.source_code import is_library

PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)


def fingerprint(value: Any) -> str:
    """A digest of `value`. That of a function covers its code and every value that it names.

    Whatever cannot be inspected gets a random digest, and so never passes for an earlier one.
    """
    try:
        return _digest(value, ()).hex()
    except Exception:  # Inspecting an arbitrary object can raise anything.
        return secrets.token_hex(32)


def _digest(value: Any, within: tuple[int, ...]) -> bytes:
    digest = hashlib.sha256(type(value).__qualname__.encode())
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, PLAIN):
        digest.update(ascii(value).encode())
    elif isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
        digest.update(f"{value.dtype}{value.shape}".encode() + np.asarray(value).tobytes())
    elif id(value) in within:
        digest.update(b"cycle %d" % within.index(id(value)))
    else:
        parts = [_digest(part, (*within, id(value))) for part in _parts(value)]
        digest.update(b"".join(sorted(parts) if isinstance(value, set | frozenset) else parts))
    return digest.digest()


def _parts(value: Any) -> Any:
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, tuple | list | set | frozenset):
        return value
    if sp.issparse(value):
        rows = value.tocsr()
        return rows.shape, rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [] if is_library(value.__module__) else list(_named_globals(value))
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells, named
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, type):
        if is_library(value.__module__):
            return value.__module__, value.__qualname__
        members = {k: v for k, v in vars(value).items() if k[:2] != "__" or _is_own(v)}
        return value.__bases__, {k: v for k, v in members.items() if k != "_abc_impl"}
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if dataclasses.is_dataclass(value):
        fields = [field for field in dataclasses.fields(value) if ONLY_SHOWN not in field.metadata]
        return type(value), [getattr(value, field.name) for field in fields]
    if callable(value) and is_library(type(value).__module__) and hasattr(value, "__name__"):
        return value.__name__, getattr(value, "__self__", None)
    recipe = value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _named_globals(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    """The globals that `function` reads, and the members of the user's modules that it names."""
    codes = [function.__code__]
    for code in codes:
        codes.extend(c for c in code.co_consts if isinstance(c, types.CodeType))
    loads = [step for code in codes for step in dis.get_instructions(code)]
    read = {step.argval for step in loads if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    if any(s.opname == "IMPORT_NAME" and not is_library(s.argval) for s in loads):
        raise LookupError("What the function imports is not known until it runs.")
    names = sorted({name for code in codes for name in code.co_names})
    found = [(name, function.__globals__[name]) for name in sorted(read & {*function.__globals__})]
    opened = set()
    for _, value in found:
        if isinstance(value, types.ModuleType) and not is_library(value.__name__):
            if value not in opened:
                found.extend((name, vars(value)[name]) for name in names if name in vars(value))
            opened.add(value)
    yield from found


def _is_own(member: Any) -> bool:
    """Whether a special method is the user's, and not one that a library added."""
    return isinstance(member, types.FunctionType) and not (
        is_library(member.__module__) or hasattr(member, "__wrapped__")
    )
