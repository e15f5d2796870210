"""The other columns of a log, kept so that a table of decisions can be grouped by them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmatch.readers.grid import cell_text, ranked
from jaxmatch.readers.sources import is_frame
from jaxmatch.readers.table import Table

MOST_COLUMNS = 100
# What reads back as it was written. An id such as 007, 1e5 or one of 20 digits stays text.
_NUMBER = re.compile(r"(-?(0|[1-9]\d{0,14})(\.\d+)?)?", re.ASCII)


class Coded(NamedTuple):
    """A column as its distinct texts, and which of them each arrival has."""

    texts: list[str]
    codes: Int[np.ndarray, " arrivals"]

    def take(self, rows: Int[np.ndarray, " rows"]) -> Any:
        """These rows as numbers if all the texts are plain numbers, and otherwise as categories."""
        import pandas as pd

        codes = self.codes[rows]
        if not all(map(_NUMBER.fullmatch, self.texts)):
            blanks = int(self.texts[0] == "")
            return pd.Categorical.from_codes(codes - blanks, pd.Index(self.texts[blanks:]))
        numbers = np.array([float(text or "nan") for text in self.texts])
        is_whole = all(text and "." not in text for text in self.texts)
        return (numbers.astype(np.int64) if is_whole else numbers)[codes]


class Columns(NamedTuple):
    """The columns of a log by their headings.

    Attributes:
        used: The headings of the "type", the "time" and the "value", where the log has them.
        others: Each other column, in the order of the arrivals. It has a method `take`.
    """

    used: dict[str, str]
    others: list[tuple[str, Any]]


def columns_of(
    source: Any, table: Table, used: dict[str, int | None], rows: Int[np.ndarray, " arrivals"]
) -> Columns:
    """The columns of `table` at its `rows`. Those of a DataFrame keep their dtypes."""
    body, originals = table.body, {}
    # Lists in cells are spread over several rows, which then are no longer the frame's.
    if is_frame(source) and not any(note.startswith("Made a row") for note in table.notes):
        originals = {cell_text(name): column.array for name, column in source.items()}
    others = []
    for column in range(min(table.width, MOST_COLUMNS)):
        heading = table.heading(column)
        if column in used.values():
            continue
        if heading in originals and table.headings.count(heading) == 1:
            others.append((heading, originals[heading].take(body.lines[rows] - 1)))
            continue
        codes, ranks = ranked(body.column(column))
        if heading or codes.any():
            texts = [body.texts[code] for code in codes.tolist()]
            others.append((heading or f"column {column + 1}", Coded(texts, ranks[rows])))
    named = {role: table.heading(c) for role, c in used.items() if c is not None}
    return Columns({role: heading for role, heading in named.items() if heading}, others)
