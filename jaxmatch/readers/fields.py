"""Named columns, whether a table, a matrix's values or a graph's attributes hold them."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.contents import check_bytes
from jaxmatch.readers.grid import Grid, cell_text, coded_values, ranked, tidy
from jaxmatch.readers.numbers import column_numbers
from jaxmatch.readers.options import Column

OTHER_NAMES = {
    "type": ("types", "keyword", "query", "source", "src", "from", "fromnodeid"),
    "bin": ("bins", "advertiser", "bidder", "target", "dst", "to", "tonodeid"),
    "rate": ("rates",),
    "capacity": ("capacities", "budget"),
    "budget": ("budgets",),
    "weight": ("weights",),
    "duration": ("durations",),
    "period": ("periods", "hour", "time", "slot", "day", "date", "step"),
    "eligible": ("available", "allowed", "permitted", "qualified", "compatible", "feasible"),
}
IGNORED_VALUES = "Ignored the values as weights: every value but a zero is an edge."
_YES = "1 1.0 1,0 x y yes true T ja oui sí si да 是 ✓ ✔ ☑ ✅ √"
_NO = "0 0.0 0,0 - – — n no false F nein non нет 否 ✗ ✘ ☐ ❌"
YES_OR_NO = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


class WantedColumn(NamedTuple):
    """A column to look for: what it holds, and the heading or number that the user gave for it."""

    role: str
    given: Column = None

    @property
    def names(self) -> tuple[str, ...]:
        """The headings that it may have, the likeliest first."""
        if self.given is None:
            return (self.role, *OTHER_NAMES[self.role])
        return (key(str(self.given)),)


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """One column. It is parsed only when something asks for it.

    Attributes:
        heading: It may be blank.
        rows: The grid that holds the column, or the column's own numbers.
        column: Its place in the source, from 0.
        unused_note: The note to give if nothing uses it. None gives the usual "Ignored column"
            note, and "" gives none.
    """

    heading: str
    rows: Grid | Numbers
    column: int = 0
    unused_note: str | None = None

    @classmethod
    def from_records(
        cls,
        records: Sequence[Mapping[Any, Any]],
        place: Callable[[int], str],
        unused_notes: Mapping[str, str] | None = None,
    ) -> list[Field]:
        """A column for each key of `records`. `place` says where to look for one of them."""
        names = sorted({name for record in records for name in record}, key=str)
        check_bytes(8 * len(names) * len(records))
        order, ones = np.arange(len(records)), np.ones(len(records), int)
        fields = []
        for name in names:
            texts, cells, exact = coded_values([record.get(name) for record in records])
            grid = Grid(texts, cells, order, ones, order, None, False, exact, place)
            fields.append(cls(str(name), grid, 0, (unused_notes or {}).get(name)))
        return fields

    @property
    def name(self) -> str:
        """Its heading or number, for a message."""
        return quoted([self.heading]) if self.heading else str(self.column + 1)

    def take(self, rows: Any) -> Field:
        """The rows that a slice, a mask or an array of row numbers selects."""
        return dataclasses.replace(self, rows=self.rows.take(rows))

    def where(self, row: int | np.integer) -> str:
        """Where to look for a row."""
        return self.rows.where(row)

    def numbers(
        self, what: str, decimal: str | None, notes: list[str]
    ) -> Float[np.ndarray, " rows"]:
        """Its numbers, with NaN for a blank. `what` names one of them in messages."""
        if isinstance(self.rows, Numbers):
            return self.rows.values
        return column_numbers(self.rows, self.column, what, decimal, notes)

    def texts(self) -> tuple[list[str], Int[np.ndarray, " rows"]]:
        """Its distinct texts, and which of them each row has."""
        if isinstance(self.rows, Numbers):
            values, ids = np.unique(self.rows.values, return_inverse=True)
            return list(map(cell_text, values)), ids
        codes, ids = ranked(self.rows.column(self.column))
        return [self.rows.texts[code] for code in codes.tolist()], ids

    def sample(self) -> list[str]:
        """The distinct texts of its first rows, except the blank."""
        return list(filter(None, self.take(slice(1000)).texts()[0]))


class Numbers(NamedTuple):
    """A column that its format gives as numbers. `locate` turns one of `entries` into a place."""

    values: Float[np.ndarray, " rows"]
    entries: Int[np.ndarray, " rows"]
    locate: Callable[[int], str]

    def take(self, rows: Any) -> Numbers:
        """The rows that a slice, a mask or an array of row numbers selects."""
        return Numbers(self.values[rows], self.entries[rows], self.locate)

    def where(self, row: int | np.integer) -> str:
        """Where to look for a row."""
        return self.locate(int(self.entries[row]))


def key(heading: str) -> str:
    """A heading in the form in which it is compared: without padding, and in lower case."""
    return tidy(heading).casefold()


def words(heading: str) -> str:
    """A heading in lower case with one space between its words: "createdAt" is "created at"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:60])
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def yes_or_no(text: str) -> bool | None:
    """Whether a cell says yes or no, or None if it says neither."""
    return YES_OR_NO.get(text, YES_OR_NO.get(text.casefold().removesuffix("\ufe0f")))


def are_yes_or_no(texts: Sequence[str]) -> bool:
    """Whether there are `texts`, and each says yes or no."""
    return bool(texts) and all(yes_or_no(text) is not None for text in texts)


def find(fields: Sequence[Field], wanted: WantedColumn, guess: bool = True) -> Field | None:
    """The wanted column, or None. It is an error if one that the user named is missing.

    With `guess`, the synonyms in `OTHER_NAMES` count as its heading too.
    """
    keys = [key(field.heading) for field in fields]
    for name in wanted.names if guess else wanted.names[:1]:
        if name in keys and not isinstance(wanted.given, int):
            if keys.count(name) > 1:
                raise InputError(f"Two columns are headed {name!r}; give one by its number.")
            return fields[keys.index(name)]
    if wanted.given is None:
        return None
    if re.fullmatch(r"[0-9]{1,9}", str(wanted.given)):
        for field in fields:
            if field.column + 1 == int(wanted.given):
                return field
    raise InputError(f"It has no column {wanted.given!r}. {choices(fields)}.")


def choices(fields: Sequence[Field]) -> str:
    """A sentence that lists the columns, without its full stop."""
    headings = [field.heading for field in fields]
    last = max((field.column + 1 for field in fields), default=0)
    if last < 2:
        return f"It has {quoted(headings, 12)}" if any(headings) else "Leave the option out"
    named = f"a heading ({quoted(headings, 12)}) or " if any(headings) else ""
    return f"A column is {named}a number from 1 to {last}"


def guess_note(field: Field, role: str) -> str:
    """The note that a column was taken for `role`."""
    return f"Guessed that column {field.name} holds each row's {role}."


def ignored_notes(fields: Sequence[Field], noun: str = "column") -> list[str]:
    """The notes that `fields` were ignored, unless they are empty."""
    notes = list(dict.fromkeys(field.unused_note for field in fields if field.unused_note))
    fields = [field for field in fields if field.unused_note is None]
    if names := [field.name for field in fields[:20] if field.heading or any(field.texts()[0])]:
        more = f" and {len(fields) - 20:,} more" if len(fields) > 20 else ""
        nouns = f"{noun}s" if len(names) > 1 else noun
        notes.append(f"Ignored {nouns} {', '.join(names)}{more}.")
    return notes
