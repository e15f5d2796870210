"""The entries of a sweep: a name with settings, where a list of values is an axis."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.specs import parse_spec

MAX_POINTS = 100_000


class Entry(NamedTuple):
    """An instance, a regime or a policy, with one value for each setting."""

    name: str
    settings: dict[str, Any]

    def columns(self, part: str) -> dict[str, Any]:
        """The entry as cells of the table."""
        return {part: self.name, **{f"{part}_{k}": v for k, v in self.settings.items()}}

    def __str__(self) -> str:
        shown = ",".join(f"{key}={value}" for key, value in self.settings.items())
        return f"{self.name}:{shown}" if shown else self.name


def axis(value: Any, name: str) -> list[Any]:
    """The values of a setting that may be a list, as Python's own types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{name} is an empty list; give a value, or leave it out.")
    return [item.item() if isinstance(item, np.generic) else item for item in values]


def combinations(settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every choice of one value for each setting. The last setting varies fastest."""
    axes = [axis(value, key) for key, value in settings.items()]
    check_count(math.prod(map(len, axes)))
    for key, values in zip(settings, axes, strict=True):
        for value in values:
            if not isinstance(value, bool | int | float | str):
                raise InputError(f"{key} holds {value!r}; give a number, text or a list of them.")
    return [dict(zip(settings, values, strict=True)) for values in itertools.product(*axes)]


def expand(item: Any, key: str = "name") -> list[Entry]:
    """The entries of `NAME:setting=value`, or of a table that has the name under `key`."""
    if isinstance(item, str):
        item = {key: item}
    if not isinstance(item, Mapping) or key not in item:
        raise InputError(f'Cannot read {item!r}; give a name, or a table with {key} = "...".')
    entries = []
    for settings in combinations(item):
        name, written = parse_spec(str(settings.pop(key)))
        if twice := written.keys() & settings.keys():
            raise InputError(f"{name!r} sets {min(twice)!r} twice; keep one.")
        entries.append(Entry(name, written | settings))
    return entries


def check_count(points: int) -> None:
    """Refuse a grid that could never finish, before it takes any memory."""
    if points > MAX_POINTS:
        raise InputError(f"That is {points:,} points, and the limit is {MAX_POINTS:,}. Use fewer.")


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Say where bad input was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
