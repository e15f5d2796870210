"""Counts and lists of labels, as messages and notes give them."""

from collections.abc import Iterable

import numpy as np


def counted(count: int | np.integer, noun: str) -> str:
    """A count with its noun, as in "1 type", "2 types" and "2 capacities"."""
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    """The plural of a regular noun."""
    ends_in_y = noun.endswith("y") and noun[-2:-1] not in "aeiou"
    return f"{noun[:-1]}ies" if ends_in_y else f"{noun}s"


def quoted(texts: Iterable[str], most: int = 5) -> str:
    """The first few of `texts`, for a message."""
    texts = list(texts)
    shown = ", ".join(repr(text if len(text) <= 60 else text[:59] + "…") for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
