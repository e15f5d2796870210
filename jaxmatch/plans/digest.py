"""What ties a saved state to its plan. Stored states hold this digest, so it must never change."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmatch.instances.instance import Instance


def digest_of(instance: Instance, name: str, tables: Any) -> str:
    """SHA-256 of a plan's content, whichever format it was read from."""
    text = [name, instance.horizon, instance.disposal, instance.type_labels, instance.bin_labels]
    digest = hashlib.sha256(json.dumps(text).encode())
    matrix, schedule = instance.matrix, instance.schedule
    parts = (
        (matrix.indptr, matrix.indices, instance.rates, instance.capacities),
        instance.weights,
        instance.budgets,
        None if schedule is None else (schedule.indptr, schedule.indices, schedule.data),
        tables,
        None if instance._bands is None else tuple(instance._bands[1:]),
        instance._stored,
    )
    for place, array in _arrays(parts, ""):
        digest.update(f"{place}{array.shape}".encode())
        # The width of an index is SciPy's choice.
        digest.update(array.astype("<i8" if array.dtype.kind in "biu" else "<f8").tobytes())
    return digest.hexdigest()


def _arrays(tree: Any, place: str) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(tree, tuple) and hasattr(tree, "_asdict"):
        tree = _without_defaults(tree)
    if isinstance(tree, dict):
        for key in sorted(tree, key=str):
            yield from _arrays(tree[key], f"{place}/{key}")
    elif isinstance(tree, tuple | list):
        for number, item in enumerate(tree):
            yield from _arrays(item, f"{place}/{number}")
    elif tree is not None:
        yield place, np.asarray(tree)


def _without_defaults(record: Any) -> dict[str, Any]:
    """A later release may add a field with a default to one of our records."""
    fields: dict[str, Any] = record._asdict()
    if type(record).__module__.startswith("jaxmatch."):
        for key, default in record._field_defaults.items():
            if default is not None and np.array_equal(fields[key], default):
                del fields[key]
    return fields
