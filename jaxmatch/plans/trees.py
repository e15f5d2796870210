"""A tree of arrays as JSON and a list of arrays, so that no pickle is needed."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.plans.records import OURS, name_of, record


def flatten(tree: Any, arrays: list[np.ndarray]) -> Any:
    """The outline of `tree`. Its arrays are appended to `arrays` and appear as their positions."""
    if tree is None:
        return None
    if isinstance(tree, np.ndarray):
        arrays.append(tree)
        return len(arrays) - 1
    if isinstance(tree, dict) and all(isinstance(key, str | int) for key in tree):
        return {"kind": "dict", "keys": list(tree), "items": _each(tree.values(), arrays)}
    if isinstance(tree, tuple) and hasattr(tree, "_fields"):
        name, fields = name_of(type(tree)), tree._asdict()  # type: ignore[attr-defined]
        if name.startswith(OURS):  # An older release can read a record that uses no newer field.
            unset = {key for key, default in tree._field_defaults.items() if default is None}  # type: ignore[attr-defined]
            fields = {
                key: item for key, item in fields.items() if item is not None or key not in unset
            }
        items = _each(fields.values(), arrays)
        return {"kind": "record", "name": name, "keys": list(fields), "items": items}
    if isinstance(tree, list | tuple):
        return {"kind": "list" if isinstance(tree, list) else "tuple", "items": _each(tree, arrays)}
    raise InputError(
        f"The tables hold a {type(tree).__name__}, which a plan cannot store; "
        "use arrays, tuples, named tuples, lists and dicts."
    )


def rebuild(outline: Any, array: Callable[[int], np.ndarray]) -> Any:
    """The inverse of `flatten`. A malformed outline raises a ValueError, KeyError or TypeError."""
    if outline is None or isinstance(outline, int):
        return None if outline is None else array(outline)
    items = [rebuild(item, array) for item in outline["items"]]
    if outline["kind"] == "record":
        return record(str(outline["name"]), dict(zip(outline["keys"], items, strict=True)))
    if outline["kind"] == "dict":
        return dict(zip(outline["keys"], items, strict=True))
    return {"list": list, "tuple": tuple}[outline["kind"]](items)


def records_in(outline: Any) -> Iterator[str]:
    """The name of each record in an outline, at any depth."""
    if isinstance(outline, dict):
        if outline["kind"] == "record":
            yield outline["name"]
        for item in outline["items"]:
            yield from records_in(item)


def _each(items: Any, arrays: list[np.ndarray]) -> list[Any]:
    return [flatten(item, arrays) for item in items]
