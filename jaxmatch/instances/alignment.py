"""Values that carry labels, put in the order of an instance's types or bins."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.twins import twins_between

Values = ArrayLike | Mapping[Any, float]
"""One number for all, one for each in order, or a mapping or Series from labels."""


def aligned(
    values: Any, labels: Sequence[str] | None, count: int, name: str, side: str, notes: list[str]
) -> Any:
    """`values` in the order of `labels`. Anything but a mapping or a Series passes as it is.

    Args:
        values: What the user gave. The items of a mapping may be of any kind.
        labels: The labels of one side, or None if it only has numbers.
        count: The number of types or bins.
        name: What the values are, in the plural, as in "rates".
        side: "type" or "bin".
        notes: Receives a note, which starts with `matched(name)`, if the order was a guess.
    """
    if isinstance(values, Mapping):
        known = labels or _numbers(count)
        items = list(values.values())
        return [items[n] for n in _places(_texts(values, known), known, name, side).tolist()]
    if is_pandas(values, "Series"):
        return values.to_numpy()[index_order(values.index, labels, count, name, side, notes)]
    return values


def index_order(
    index: Any, labels: Sequence[str] | None, count: int, name: str, side: str, notes: list[str]
) -> Int[np.ndarray, " count"] | slice:
    """Where each of `labels` stands in a pandas index. The arguments are those of `aligned`."""
    known = labels or _numbers(count)
    given = _texts(index, known)
    if given == list(known):
        return slice(None)
    same = len(given) == count and set(given) == set(known)
    by_position = f"{matched(name)} with the {side}s by position"
    if is_default(index):
        if same:
            notes.append(
                f"{by_position}, as their index is the default one, though the {side}s are "
                f"{quoted(known)}. To match them by label, give a dict."
            )
        return slice(None)
    if labels is None and same:
        notes.append(f"{matched(name)} with the {side}s by the numbers in their index.")
    elif len(given) == count and (labels is None or set(known).isdisjoint(given)):
        note = f"{by_position}: their labels are {quoted(given)}, and the {side}s {quoted(known)}."
        notes.append(" ".join([note, *twins_between(given, known, side)]))
        return slice(None)
    return _places(given, known, name, side)


def frame_order(
    index: Any, labels: Sequence[str] | None, count: int, name: str, side: str, notes: list[str]
) -> Int[np.ndarray, " count"] | slice:
    """As `index_order`, for an axis of a DataFrame, whose length nothing else checks."""
    order = index_order(index, labels, count, name, side, notes)
    if len(index) != count:
        raise InputError(f"The {name} cover {counted(len(index), side)}; give {count:,}.")
    return order


def ids_of(
    keys: Iterable[object], labels: Sequence[str] | None, count: int, name: str, side: str
) -> Int[np.ndarray, " keys"]:
    """The id of each of `keys`, which are labels and may repeat."""
    known = labels or _numbers(count)
    ids, given = {label: number for number, label in enumerate(known)}, _texts(keys, known)
    if extra := [label for label in dict.fromkeys(given) if label not in ids]:
        message = (
            f"The {name} name {counted(len(extra), f'unknown {side}')} ({quoted(extra)}). "
            f"Use the labels of the {side}s: {quoted(known)}."
        )
        raise InputError(" ".join([message, *twins_between(extra, known, side)]))
    return np.fromiter(map(ids.__getitem__, given), np.int64, len(given))


def matched(name: str) -> str:
    """How every note on the order of `name` starts, so that new values can retire it."""
    return f"The {name} were matched"


def is_pandas(value: object, kind: str) -> bool:
    """`isinstance`, without importing pandas for a caller who has not used it."""
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def is_default(index: Any) -> bool:
    """Whether a pandas index is the one that pandas makes up: 0, 1, 2 and no name."""
    return is_pandas(index, "RangeIndex") and (index.start, index.step, index.name) == (0, 1, None)


def _numbers(count: int) -> list[str]:
    return list(map(str, range(count)))


def _texts(keys: Iterable[object], known: Sequence[str]) -> list[str]:
    """`keys` as labels. The number 7.0 is "7", since pandas turns ids with a gap into floats."""
    exact = set(known)

    def text(key: object) -> str:
        whole = isinstance(key, float | np.floating) and key.is_integer()
        return f"{key:.0f}" if whole and str(key) not in exact else str(key)

    return list(map(text, keys))


def _places(
    given: list[str], known: Sequence[str], name: str, side: str
) -> Int[np.ndarray, " count"]:
    places = {label: place for place, label in enumerate(given)}
    if len(places) < len(given):
        repeated = quoted([Counter(given).most_common(1)[0][0]])
        raise InputError(f"The {name} have the label {repeated} more than once; keep one.")
    faults = []
    if lacking := [label for label in known if label not in places]:
        faults.append(f"lack {counted(len(lacking), side)} ({quoted(lacking)})")
    exact = set(known)
    if extra := [label for label in given if label not in exact]:
        faults.append(f"name {counted(len(extra), f'unknown {side}')} ({quoted(extra)})")
    if faults:
        message = (
            f"The {name} {' and '.join(faults)}. Give each {side}'s label once and no other, "
            f"or give an array in the order of the {side}s."
        )
        raise InputError(" ".join([message, *twins_between(extra, known, side)]))
    return np.fromiter(map(places.__getitem__, known), np.int64, len(known))
