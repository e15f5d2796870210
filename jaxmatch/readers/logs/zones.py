"""What the local clock showed at each arrival, which is what sets the days and their hours."""

from __future__ import annotations

import zoneinfo
from typing import NamedTuple

import numpy as np

from jaxmatch.common.errors import InputError

_WEEK = np.timedelta64(7, "D")


class LocalClock(NamedTuple):
    """Each arrival's local time, which may go back when the clocks change, and notes on that."""

    times: np.ndarray
    notes: tuple[str, ...]


def check_zone(name: object) -> None:
    """Refuse a time zone that the system does not know."""
    try:
        zoneinfo.ZoneInfo(name)  # type: ignore[arg-type]
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            f"Unknown time zone {name!r}; give a name such as America/New_York or UTC."
        ) from None


def local_clock(
    times: np.ndarray, offsets: np.ndarray | None, base: np.timedelta64, zone: str | None
) -> LocalClock:
    """The local clock of rising dates.

    Args:
        times: The dates, on a clock that is `base` ahead of UTC.
        offsets: How far each was written ahead of UTC, or None if they have no zone.
        base: The offset of the log's first row.
        zone: The time zone that the user named, if any.
    """
    if zone is not None:
        return _in_zone(times if offsets is None else times - base, offsets is None, zone)
    if offsets is None:
        return LocalClock(times, ())
    remedy = "For the days of another place, give --time-zone."
    changes = np.flatnonzero(offsets[1:] != offsets[:-1]) + 1
    if (np.diff(times[changes]) < _WEEK).any():
        note = f"The log mixes time zones, so all its times were put on {_named(base)}. {remedy}"
        return LocalClock(times, (note,))
    if not (changes.size or base):
        return LocalClock(times, (f"The log's times are in UTC. {remedy}",))
    local = times + (offsets - base)
    return LocalClock(local, _changes(local, offsets))


def _in_zone(times: np.ndarray, are_local: bool, zone: str) -> LocalClock:
    import pandas as pd

    dates, place = pd.DatetimeIndex(times), zoneinfo.ZoneInfo(zone)
    if are_local:
        winter = np.zeros(len(dates), bool)
        zoned = dates.tz_localize(place, ambiguous=winter, nonexistent="shift_forward")
        note = f"The log's times name no zone, so they were taken for those of {zone}."
    else:
        zoned = dates.tz_localize("UTC").tz_convert(place)
        note = f"Put the log's times on the clock of {zone}."
    local = zoned.tz_localize(None).to_numpy()
    changes = _changes(local, local - zoned.tz_convert(None).to_numpy())
    return LocalClock(times if are_local else local, (note, *changes))


def _changes(local: np.ndarray, offsets: np.ndarray) -> tuple[str, ...]:
    firsts = np.flatnonzero(offsets[1:] != offsets[:-1]) + 1
    if not firsts.size:
        return ()
    shown = [f"to {_named(offsets[n])} by {local[n].astype('M8[D]')}" for n in firsts[:4]]
    more = f", and {len(firsts) - 4:,} more times" if len(firsts) > 4 else ""
    return (f"The clocks changed {', '.join(shown)}{more}.",)


def _named(offset: np.timedelta64) -> str:
    hours, minutes = divmod(abs(int(offset / np.timedelta64(1, "m"))), 60)
    return f"UTC{'-' if offset < np.timedelta64(0, 'm') else '+'}{hours:02}:{minutes:02}"
