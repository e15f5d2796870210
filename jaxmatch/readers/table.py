"""A grid with its headings found, and what surrounds the data taken off."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.readers.draft import Column
from jaxmatch.readers.grid import (
    BLANK,
    HEADER_SEARCH,
    Grid,
    IsHeader,
    counted,
    quoted,
    ranked,
    tidy,
)
from jaxmatch.readers.numbers import column_numbers, is_number, parse_number

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|итого|合计|合計):?", re.IGNORECASE)
OTHER_NAMES = {
    "type": ("types", "keyword", "query", "source", "src", "from", "fromnodeid"),
    "bin": ("bins", "advertiser", "bidder", "target", "dst", "to", "tonodeid"),
    "rate": ("rates",),
    "capacity": ("capacities", "budget"),
}
KNOWN_HEADINGS = {*OTHER_NAMES, *(name for names in OTHER_NAMES.values() for name in names)}


class Wanted(NamedTuple):
    """A column to look for: what it holds, and the heading or number that the user gave for it."""

    role: str
    given: Column = None

    @property
    def names(self) -> tuple[str, ...]:
        """The headings that it may have, the likeliest first."""
        if self.given is None:
            return (self.role, *OTHER_NAMES[self.role])
        return (key(str(self.given)),)


def key(heading: str) -> str:
    """A heading as it is compared."""
    return tidy(heading).casefold()


def header_test(*wanted: Wanted) -> IsHeader:
    """A test of whether a row names every wanted column. Columns given by number name none."""
    names = [{name for name in column.names if not name.isdigit()} for column in wanted]
    return lambda row: all(not options.isdisjoint(map(key, row)) for options in names)


@dataclasses.dataclass
class Table:
    """Rows of data under `headings`, which are empty if the source has none."""

    body: Grid
    headings: list[str]
    width: int
    notes: list[str]

    @classmethod
    def of(cls, grid: Grid, is_header: IsHeader, header: bool | None, notes: list[str]) -> Table:
        """Find the headings of `grid`. `header` says whether it has any, if that is known."""
        top = [grid.row(row) for row in range(min(len(grid), HEADER_SEARCH))]
        first = None
        if header is not False:
            first = next((n for n, row in enumerate(top) if is_header(row)), None)
        named = first is not None
        if first is None:
            first = 0 if header is False else _first_full_row(top)
            if header is None:
                header = _has_headings(grid.take(slice(first, None)))
        if not named and not header:
            return cls(grid, [], _span(top[first]), notes)._checked()
        if first:
            notes.append(f"Skipped {counted(first, 'row')} above {grid.place(first)}'s headings.")
        headings, body = top[first], grid.take(slice(first + 1, None))
        body = _without_strays(body, headings, notes)
        if not len(body):
            raise InputError(f"It has no rows under the headings on {grid.place(first)}; add some.")
        if grid.separator and (body.widths == len(headings) + 1).all():
            names = body.distinct(0)
            if len(names) == len(body) and (not named or is_running_index(body, 0)):
                headings = ["", *headings]  # R writes no heading above the names of its rows.
        width = len(headings) if grid.separator else max(len(headings), int(body.widths.max()))
        return cls(body, headings + [""] * (width - len(headings)), width, notes)._checked()

    def find(self, wanted: Wanted, guess: bool = True) -> int | None:
        """The place of a column. One that the user gave must be there."""
        keys = [key(heading) for heading in self.headings]
        for name in wanted.names if guess else wanted.names[:1]:
            if name in keys and not isinstance(wanted.given, int):
                if keys.count(name) > 1:
                    raise InputError(f"Two columns are headed {name!r}; give one by its number.")
                if wanted.given is None and name != wanted.role:
                    self.guessed(keys.index(name), wanted.role)
                return keys.index(name)
        if wanted.given is None:
            return None
        number = str(wanted.given)
        if re.fullmatch(r"[0-9]{1,9}", number) and 1 <= int(number) <= self.width:
            return int(number) - 1
        raise InputError(f"It has no column {wanted.given!r}. {self.choices()}.")

    def guessed(self, column: int, role: str) -> None:
        """Report that a column was taken for `role`."""
        self.notes.append(f"Guessed that column {self.name(column)} holds each row's {role}.")

    def ignore_all_but(self, used: Collection[int | None]) -> None:
        """Report the other columns as ignored, unless they are empty."""
        others = [c for c in range(self.width) if c not in used]
        names = [self.name(c) for c in others[:20] if self.heading(c) or self.body.column(c).any()]
        if names:
            more = f" and {len(others) - 20:,} more" if len(others) > 20 else ""
            self.notes.append(f"Ignored column{'s' * (len(names) > 1)} {', '.join(names)}{more}.")

    def heading(self, column: int) -> str:
        """A column's heading, which may be blank."""
        return self.headings[column] if self.headings else ""

    def name(self, column: int) -> str:
        """A column's heading or number, for a message."""
        return quoted([self.heading(column)]) if self.heading(column) else str(column + 1)

    def choices(self) -> str:
        """The start of a sentence that lists the columns."""
        named = f"a heading ({quoted(self.headings, 12)}) or " if self.headings else ""
        return f"A column is {named}a number from 1 to {self.width}"

    def drop_total(self) -> None:
        """Take off a last row that says "Total" and has a gap or a column's sum."""
        last, above = self.body.row(-1), self.body.take(slice(-1))
        said = next((c for c, text in enumerate(last) if TOTAL.fullmatch(text)), None)
        if said is None or not len(above) or last[said] in above.distinct(said):
            return
        last += [""] * (self.width - len(last))
        if any(_ends_column(above, column, text) for column, text in enumerate(last[:100])):
            self.notes.append(f"Skipped the totals on {self.body.place(-1)}.")
            self.body = above

    def labels(self, column: int, side: str) -> tuple[Int[np.ndarray, " rows"], list[str]]:
        """Each row's id in a column, and the labels, in the order of their first rows."""
        body = self.body
        codes, ids = ranked(body.column(column))
        firsts = np.full(len(codes), len(body))
        np.minimum.at(firsts, ids, np.arange(len(body)))
        if codes[0] == BLANK:
            raise InputError(f"There is no {side} on {body.place(firsts[0])}; fill or delete it.")
        order = np.argsort(firsts)
        labels = [body.texts[code] for code in codes[order].tolist()]
        for row, label in zip(firsts[order].tolist(), labels, strict=True):
            if (
                "\n" in label
                and body.separator
                and body.separator in label
                and body.separator != " "
            ):
                raise InputError(f"The {side} on {body.place(row)} spans rows; close its quote.")
        return np.argsort(order)[ids], labels

    def values(
        self, column: int, role: str, ids: np.ndarray, labels: Sequence[str], decimal: str | None
    ) -> Float[np.ndarray, " labels"]:
        """The rate or capacity of each label, which stands once or is the same on all its rows."""
        body = self.body
        numbers = column_numbers(body, column, role, decimal, self.notes)
        rows = np.flatnonzero(~np.isnan(numbers))
        bad, remedy = numbers[rows] < 0, "a number of 0 or more"
        if role == "capacity":
            bad |= (numbers[rows] % 1 != 0) | (numbers[rows] > MAX_CAPACITY)
            remedy = f"a whole number from 0 to {MAX_CAPACITY:,}"
        if bad.any():
            row = rows[bad][0]
            raise InputError(f"The {role} on {body.place(row)} is {numbers[row]:g}; give {remedy}.")
        firsts = np.full(len(labels), len(body))
        np.minimum.at(firsts, ids[rows], rows)
        if (lacking := firsts[ids] == len(body)).any():
            row = lacking.argmax()
            raise InputError(f"{labels[ids[row]]!r} on {body.place(row)} has no {role}; give one.")
        if (clashes := rows[numbers[rows] != numbers[firsts[ids[rows]]]]).size:
            row, first = clashes[0], firsts[ids[clashes[0]]]
            raise InputError(
                f"{labels[ids[row]]!r} has the {role} {numbers[first]:.12g} on {body.place(first)} "
                f"and {numbers[row]:.12g} on {body.place(row)}; keep one."
            )
        return numbers[firsts]

    def _checked(self) -> Table:
        wide = self.body.take(self.body.widths > self.width)
        rows, columns, _ = wide.filled()
        if (beyond := rows[columns >= self.width]).size:
            spaces = " A log of arrivals goes after --rates-from-log." * (wide.separator == " ")
            raise InputError(
                f"There are {_span(wide.row(beyond[0]))} cells on {wide.place(beyond[0])}, and "
                f"{self.width} on the first row. Put quotes around a cell that holds the separator."
                + spaces
            )
        return self


def is_running_index(grid: Grid, column: int) -> bool:
    """Whether a column just counts its rows, from 0 or 1."""
    texts = [grid.texts[code] for code in grid.column(column)[:1000].tolist()]
    return any(texts == [str(n + start) for n in range(len(texts))] for start in (0, 1))


def _span(row: Sequence[str]) -> int:
    return max(place for place, text in enumerate(row, 1) if text)


def _first_full_row(top: list[list[str]]) -> int:
    """The first row that is not a title, which is much narrower than the rows under it."""
    spans = [_span(row) for row in top]
    usual = sorted(spans)[len(spans) // 2]
    return next(n for n, span in enumerate(spans) if span >= min(usual, max(2, usual - 1)))


def _has_headings(grid: Grid) -> bool:
    """Whether the first row holds headings. It is an error if nothing shows that."""
    first, below = grid.row(0), grid.take(slice(1, 1000))
    columns = [(text, below.distinct(column)) for column, text in enumerate(first[:50]) if text]
    if not first[0] or any(
        key(text) in KNOWN_HEADINGS and text not in rest for text, rest in columns
    ):
        return True
    cells = {text for _, rest in columns[1:] for text in rest}
    if len(columns) > 2 and cells == {"0", "1"} and not cells.issuperset(first[1:]):
        return True
    if any(is_number(text) or text in rest for text, rest in columns):
        return False
    if any(rest and all(map(is_number, rest)) for _, rest in columns):
        return True
    alike = (_shape(text) in map(_shape, rest) for text, rest in columns)
    if grid.separator == " " or any(alike):
        return False
    raise InputError(
        f"On {grid.place(0)}, {quoted(first)} may be headings or data. "
        "Say which with --header or --no-header, or name the columns."
    )


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _without_strays(body: Grid, headings: list[str], notes: list[str]) -> Grid:
    """Drop comments, and the headings of further exports that were appended."""
    firsts, stray = body.column(0), np.zeros(len(body), bool)
    for row in np.flatnonzero(body.widths < len(headings)) if body.separator else ():
        stray[row] = body.texts[firsts[row]].startswith("#") and body.widths[row] == 1
    if not any(map(is_number, headings)) and headings[0] in body.texts:
        for row in np.flatnonzero(firsts == body.texts.index(headings[0])):
            stray[row] |= body.row(row) == headings
    if stray.any():
        notes.append(
            f"Skipped {counted(stray.sum(), 'row')} of comments or repeated headings, "
            f"from {body.place(stray.argmax())} on."
        )
    return body.take(~stray)


def _ends_column(above: Grid, column: int, text: str) -> bool:
    """Whether `text` is a gap under a full column, or that column's sum."""
    codes, counts = np.unique(above.column(column), return_counts=True)
    if not text:
        return bool(codes[0] != BLANK)
    for mark in ".," if is_number(text) else "":
        values = np.array([parse_number(above.texts[code] or "0", mark) for code in codes.tolist()])
        with np.errstate(all="ignore"):
            if np.isclose(values @ counts, parse_number(text, mark), rtol=1e-4):
                return True
    return False
