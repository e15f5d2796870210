"""Units of time: in an option, in a heading, and in a cell such as "1:05:30" or "12 min"."""

import math
import re

from jaxmatch.common.errors import unknown_name
from jaxmatch.readers.fields import words

SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 604800.0,
}
"""The length of each unit."""

_WORDS = {word: unit for unit in SECONDS for word in (unit, unit[:-1])} | {
    "millis": "milliseconds",
    "secs": "seconds",
    "mins": "minutes",
    "hrs": "hours",
    "nights": "days",
}
_SYMBOLS = {
    "ms": "milliseconds",
    "s": "seconds",
    "sec": "seconds",
    "min": "minutes",
    "h": "hours",
    "hr": "hours",
    "d": "days",
}
_IN_CELLS = _WORDS | _SYMBOLS | {"m": "minutes", "w": "weeks"}
_CLOCK = re.compile(r"(?:(\d{1,9}) ?d(?:ays?)?,? \+?)?(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SHORT_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)")
_ISO = re.compile(r"p(\d+w)?(\d+d)?(?:t([\d.,hms]+))?")
# Three digits after a comma may be thousands or decimals, so such a number is not read.
_AMOUNT = re.compile(r"(\d{1,15}(?:\.\d+|,\d\d?)?) ?([a-z]+)\.?,? ?")


def unit_named(name: object) -> str:
    """The key of `SECONDS` that a user means by `name`, such as "min" or "hour"."""
    if (unit := (_WORDS | _SYMBOLS).get(str(name).lower())) is None:
        raise unknown_name("unit of durations", name, SECONDS)
    return unit


def unit_in_heading(heading: str) -> str | None:
    """The unit that a heading such as "trip_minutes" or "duration (s)" names, if it names one."""
    parts = words(heading).split()
    if units := {_WORDS[word] for word in parts if word in _WORDS}:
        return units.pop() if len(units) == 1 else None
    # A symbol counts only at the end, since "min_stay" is a minimum. A lone "d" is a variable.
    if not parts or (len(parts) == 1 and len(parts[0]) == 1):
        return None
    return _SYMBOLS.get(parts[-1])


def is_short_clock(text: str) -> bool:
    """Whether `text` is like "12:30", which may be hours and minutes, or minutes and seconds."""
    return _SHORT_CLOCK.fullmatch(text) is not None


def parse_seconds(text: str, unit: str | None) -> float:
    """The seconds in "1:05:30", "0 days 01:05:30", "1h 5m" or "PT1H5M", or NaN for other text.

    `unit` is that of the first number in a text such as "12:30".
    """
    text = text.lower()
    if text.startswith(("-", "−")):
        return -parse_seconds(text.lstrip("-−"), unit)
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in match.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if (match := _SHORT_CLOCK.fullmatch(text)) and unit in ("hours", "minutes"):
        return (int(match[1]) * 60 + int(match[2])) * SECONDS[unit] / 60
    if match := _ISO.fullmatch(text):
        text = "".join(match.groups(""))
    amounts = _AMOUNT.findall(text)
    if not amounts or _AMOUNT.sub("", text) or any(name not in _IN_CELLS for _, name in amounts):
        return math.nan
    return sum(float(n.replace(",", ".")) * SECONDS[_IN_CELLS[name]] for n, name in amounts)
