"""A log of arrivals, and its arrivals as the types of an instance."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.checks import on_host
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.labelled import is_blank
from jaxmatch.instances.limits import check_size
from jaxmatch.instances.twins import twins_between
from jaxmatch.readers.grid import cell_text, tidy
from jaxmatch.readers.logs.columns import Columns
from jaxmatch.readers.logs.zones import LocalClock


@dataclasses.dataclass(frozen=True, repr=False)
class Log:
    """The arrivals of a log, in their order.

    Attributes:
        labels: The type of each.
        notes: What was guessed or left out while reading.
        values: What each is worth, or None.
        durations: How long each holds its place, or None.
        duration_unit: The unit of the durations, such as "minutes", or None if nothing showed it.
    """

    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()
    _times: np.ndarray | None = dataclasses.field(default=None, compare=False)
    _doubt: str | None = None
    values: Float[np.ndarray, " arrivals"] | None = dataclasses.field(default=None, compare=False)
    _local: LocalClock | None = dataclasses.field(default=None, compare=False)
    _columns: Columns | None = dataclasses.field(default=None, compare=False)
    durations: Float[np.ndarray, " arrivals"] | None = dataclasses.field(
        default=None, compare=False
    )
    duration_unit: str | None = None

    @property
    def times(self) -> np.ndarray | None:
        """The rising time of each arrival, or None if the log has none.

        Dates are datetime64, on the clock of the first row's zone. Times of day, and dates without
        a year, are timedelta64 from the start of the day or of a leap year. Other numbers stay
        numbers. It is an error to ask while day and month cannot be told apart.
        """
        if self._doubt:
            raise InputError(f"The log's dates can be read in several ways. {self._doubt}")
        return self._times

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __repr__(self) -> str:
        extras = [name for name in ("values", "durations") if getattr(self, name) is not None]
        with_extras = f", with {' and '.join(extras)}" if extras else ""
        return f"Log({counted(len(self), 'arrival')}{with_extras})"


class KnownArrivals(NamedTuple):
    """The arrivals of a log whose types an instance has.

    Attributes:
        rows: Their positions in the log.
        types: Their type ids. Where types are split into bands of value, those of the whole types.
        unknown: How many other arrivals there were of each label.
    """

    log: Log
    rows: Int[np.ndarray, " arrivals"]
    types: Int[np.ndarray, " arrivals"]
    values: Float[np.ndarray, " arrivals"] | None
    unknown: dict[str, int]
    notes: list[str]

    @property
    def durations(self) -> Float[np.ndarray, " arrivals"] | None:
        """How long each holds its place, in the log's unit."""
        return None if self.log.durations is None else self.log.durations[self.rows]


def known_arrivals(instance: Instance, log: Log) -> KnownArrivals:
    """The arrivals of `log` as type ids. Under bands of value, those of the whole types."""
    check_size("The log", arrivals=len(log))
    labels = whole_labels(instance)
    ids = {tidy(label): n for n, label in enumerate(labels)}
    ids |= {label: n for n, label in enumerate(labels)}
    found = {label: ids.get(label, ids.get(tidy(label), -1)) for label in set(log)}
    types = np.fromiter(map(found.__getitem__, log), np.int32, len(log))
    unknown = Counter(log.labels[n] for n in np.flatnonzero(types < 0).tolist())
    commonest = quoted(label for label, _ in unknown.most_common())
    twins = twins_between(unknown, labels, "type") if unknown else []
    if unknown.total() == len(log):
        message = (
            f"No arrival of the log is of a known type: it has {commonest or 'none'}, and the "
            f"types are {quoted(labels)}. Check the files, or give --log-column."
        )
        raise InputError(" ".join([message, *twins]))
    notes = list(log.notes)
    if unknown:
        notes.append(
            f"Left out {unknown.total():,} of {counted(len(log), 'arrival')} in the log, "
            f"with {counted(len(unknown), 'unknown label')}: {commonest}."
        )
    if not any("the graph's type" in note for note in notes):
        notes += map(about_log, twins)
    rows = np.flatnonzero(types >= 0)
    values = None if log.values is None else log.values[rows]
    return KnownArrivals(log, rows, types[rows], values, dict(unknown.most_common()), notes)


def whole_labels(instance: Instance) -> tuple[str, ...]:
    """The labels that a log uses for the types of `instance`."""
    return instance.type_labels if instance._bands is None else instance._bands.labels


def listed_log(items: Any) -> Log:
    """The log of a list of labels."""
    if isinstance(items, Mapping):
        raise InputError("The log is a mapping; give a list of labels, or counts to with_rates.")
    try:
        items = list(items)
    except TypeError:
        raise InputError(f"The log is {items!r}; give a path or a list of labels.") from None
    on_host(items[:1], "log")
    labels = tuple(cell_text(item) for item in items if not is_blank(item))
    blanks = len(items) - len(labels)
    note = about_log(f"Left out {counted(blanks, 'item')} with no type, of {len(items):,}.")
    return Log(labels, (note,) if blanks else ())


def about_log(note: str) -> str:
    """`note`, marked so that it is not taken for one on the instance."""
    return f"Log: {note}"
