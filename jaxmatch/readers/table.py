"""A grid with its headings found, and what surrounds the data taken off."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.readers.fields import (
    Field,
    WantedColumn,
    are_yes_or_no,
    choices,
    find,
    guess_note,
    ignored_notes,
    key,
    yes_or_no,
)
from jaxmatch.readers.grid import BLANK, HEADER_SEARCH, Grid, IsHeader, in_order_of_appearance
from jaxmatch.readers.numbers import INFINITE, is_money, is_number, parse_number
from jaxmatch.readers.options import Ambiguous

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|итого|合计|合計):?", re.IGNORECASE)
_ORDINAL = r"(\d+(st|nd|rd|th|\.)?|first|second|third|fourth|fifth)"
_WISH = r"(choice|pref|preference|pick|wish)"
_CHOICE = re.compile(rf"\b{_ORDINAL}[ _]?{_WISH}\b|(\b|_){_WISH}[ _#]*\d+\b")
KNOWN_HEADINGS = {
    name for role in ("type", "bin", "rate", "capacity") for name in WantedColumn(role).names
}


def header_test(*wanted: WantedColumn) -> IsHeader:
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
                header = grid.headed or _has_headings(grid.take(slice(first, None)))
        if not named and not header:
            return cls(grid, [], _filled_width(top[first]), notes)._checked()
        if first:
            notes.append(f"Skipped {counted(first, 'row')} above {grid.where(first)}'s headings.")
        headings, body = top[first], grid.take(slice(first + 1, None))
        body = _without_strays(body, headings, notes)
        if not len(body):
            raise InputError(f"It has no rows under the headings on {grid.where(first)}; add some.")
        if grid.separator and (body.widths == len(headings) + 1).all():
            names = body.distinct(0)
            if len(names) == len(body) and (not named or is_running_index(body, 0)):
                headings = ["", *headings]  # R writes no heading above the names of its rows.
        width = len(headings) if grid.separator else max(len(headings), int(body.widths.max()))
        return cls(body, headings + [""] * (width - len(headings)), width, notes)._checked()

    @property
    def fields(self) -> list[Field]:
        """Its columns."""
        return [Field(self.heading(column), self.body, column) for column in range(self.width)]

    def take_columns(self, columns: Sequence[int]) -> Table:
        """The given columns, in that order."""
        headings = [self.headings[column] for column in columns]
        return Table(self.body.take_columns(columns), headings, len(columns), self.notes)

    def find(self, wanted: WantedColumn) -> int | None:
        """The place of a column. One that the user gave must be there."""
        if (field := find(self.fields, wanted)) is None:
            return None
        if wanted.given is None and key(field.heading) != wanted.role:
            self.guessed(field.column, wanted.role)
        return field.column

    def guessed(self, column: int, role: str) -> None:
        """Report that a column was taken for `role`."""
        self.notes.append(guess_note(self.fields[column], role))

    def ignore_all_but(self, used: Collection[int | None]) -> None:
        """Report the other columns as ignored, unless they are empty."""
        self.notes += ignored_notes([field for field in self.fields if field.column not in used])

    def heading(self, column: int) -> str:
        """A column's heading, which may be blank."""
        return self.headings[column] if self.headings else ""

    def name(self, column: int) -> str:
        """A column's heading or number, for a message."""
        return Field(self.heading(column), self.body, column).name

    def choices(self) -> str:
        """A sentence that lists the columns, without its full stop."""
        return choices(self.fields)

    def drop_total(self) -> None:
        """Take off a last row that says "Total" and has a gap or a column's sum."""
        last, above = self.body.row(-1), self.body.take(slice(-1))
        said = next((c for c, text in enumerate(last) if TOTAL.fullmatch(text)), None)
        if said is None or not len(above) or last[said] in above.distinct(said):
            return
        last += [""] * (self.width - len(last))
        if any(_ends_column(above, column, text) for column, text in enumerate(last[:100])):
            self.notes.append(f"Skipped the totals on {self.body.where(-1)}.")
            self.body = above

    def labels(
        self, column: int, side: str, may_be_blank: bool = False
    ) -> tuple[Int[np.ndarray, " rows"], list[str]]:
        """Each row's id in a column, and the labels, in the order of their first rows."""
        body = self.body
        ids, codes, firsts = in_order_of_appearance(body.column(column))
        if (blanks := firsts[codes == BLANK]).size and not may_be_blank:
            raise InputError(f"There is no {side} on {body.where(blanks[0])}; fill or delete it.")
        labels = list(map(body.texts.__getitem__, codes.tolist()))
        if body.separator and body.separator != " " and "\n" in "".join(labels):
            for row, label in zip(firsts.tolist(), labels, strict=True):
                if "\n" in label and body.separator in label:
                    place = body.where(row)
                    raise InputError(f"The {side} on {place} spans rows; close its quote.")
        return ids, labels

    def _checked(self) -> Table:
        """This table, unless a row has a filled cell beyond its last column."""
        wide = self.body.take(self.body.widths > self.width)
        rows, columns, _ = wide.filled()
        if (beyond := rows[columns >= self.width]).size:
            hint = (
                " A log of arrivals goes after --rates-from-log." if wide.separator == " " else ""
            )
            cells = _filled_width(wide.row(beyond[0]))
            raise Ambiguous(
                f"There are {cells} cells on {wide.where(beyond[0])}, and "
                f"{self.width} on the first row. Put quotes around a cell that holds the separator."
                + hint,
                readings=[] if self.headings else [{"layout": "lists"}],
            )
        return self


def is_running_index(grid: Grid, column: int) -> bool:
    """Whether a column just counts its rows, from 0 or 1."""
    texts = [grid.texts[code] for code in grid.column(column)[:1000].tolist()]
    return any(texts == [str(n + start) for n in range(len(texts))] for start in (0, 1))


def _filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last one that is not blank."""
    return max(place for place, text in enumerate(row, 1) if text)


def _first_full_row(top: list[list[str]]) -> int:
    """The first row that is not a title, which is much narrower than the rows under it."""
    spans = [_filled_width(row) for row in top]
    usual = sorted(spans)[len(spans) // 2]
    return next(n for n, span in enumerate(spans) if span >= min(usual, max(2, usual - 1)))


def _has_headings(grid: Grid) -> bool:
    """Whether the first row holds headings. It is an error if nothing shows that."""
    first, below = grid.row(0), grid.take(slice(1, 1000))
    columns = [(text, below.distinct(column)) for column, text in enumerate(first[:50]) if text]
    if len(below) and _is_rule(below.row(0)):
        return True
    # A blank corner, or a word such as "type" that does not come again below it.
    if not first[0] or any(
        key(text) in KNOWN_HEADINGS and text not in rest for text, rest in columns
    ):
        return True
    # Names above a matrix of ticks.
    cells = {text for _, rest in columns[1:] for text in rest}
    is_corner = not is_number(first[0]) and first[0] not in columns[0][1]
    if len(columns) > 2 and is_corner and _are_marks(cells) and not are_yes_or_no(first[1:]):
        return True
    if len(choice_columns(first[1:])) > 1 and not any(choice_columns(r) for _, r in columns):
        return True
    are_prices = len(columns) > 2 and all(map(is_money, first[1:]))
    if are_prices and cells and all(is_number(text) and not is_money(text) for text in cells):
        return True
    # A number, or a text that its column repeats, is data. Text above numbers is a heading.
    if any(is_number(text) or text in rest for text, rest in columns):
        return False
    if any(
        rest and all(is_number(t) or INFINITE.fullmatch(t) for t in rest) for _, rest in columns
    ):
        return True
    if any(_are_marks(rest) and yes_or_no(text) is None for text, rest in columns[2:]):
        return True
    alike = (_digit_pattern(text) in map(_digit_pattern, rest) for text, rest in columns)
    if grid.separator == " " or any(alike):
        return False
    readings: list[dict[str, object]] = [{"header": True}, {"header": False}]
    if grid.widths.min() < grid.widths.max():
        readings.append({"header": False, "layout": "lists"})
    raise Ambiguous(
        f"On {grid.where(0)}, {quoted(first)} may be headings or data.",
        "Say which with --header or --no-header, or name the columns.",
        readings,
    )


def choice_columns(headings: Sequence[str]) -> list[int]:
    """The places of headings such as "1st choice" and "Preference 2"."""
    return [place for place, heading in enumerate(headings) if _CHOICE.search(key(heading))]


def _are_marks(texts: Collection[str]) -> bool:
    """Whether cells are ticks, or yes and no, and not just the number 1 or labels like x and y."""
    if any(map(str.isalpha, texts)) and any(map(is_number, texts)):
        return False
    return are_yes_or_no(list(texts)) and set(texts) not in ({"1"}, {"0"}, {"x", "y"})


def _is_rule(row: Sequence[str]) -> bool:
    """Whether a row only underlines the headings."""
    return all(re.fullmatch(r"-{2,}|={2,}|", text) for text in row)


def _digit_pattern(text: str) -> str:
    """`text` with its numbers made alike, so that "user12" and "user7" are the same."""
    return re.sub(r"\d+", "0", text)


def _without_strays(body: Grid, headings: list[str], notes: list[str]) -> Grid:
    """Drop comments, and the headings of further exports that were appended."""
    firsts, stray = body.column(0), np.zeros(len(body), bool)
    if len(body):
        stray[0] = _is_rule(body.row(0))
    for row in np.flatnonzero(body.widths < len(headings)) if body.separator else ():
        stray[row] |= body.texts[firsts[row]].startswith("#") and body.widths[row] == 1
    if not any(map(is_number, headings)) and headings[0] in body.texts:
        for row in np.flatnonzero(firsts == body.texts.index(headings[0])):
            stray[row] |= body.row(row) == headings
    if stray.any():
        notes.append(
            f"Skipped {counted(stray.sum(), 'row')} of comments, rules or repeated headings, "
            f"from {body.where(stray.argmax())} on."
        )
    return body.take(~stray) if stray.any() else body


def _ends_column(above: Grid, column: int, text: str) -> bool:
    """Whether `text` is a gap under a full column, or that column's sum."""
    codes, counts = np.unique(above.column(column), return_counts=True)
    if not text:
        return bool(codes[0] != BLANK)
    if not is_number(text):
        return False
    for mark in ".,":
        values = np.array([parse_number(above.texts[code] or "0", mark) for code in codes.tolist()])
        with np.errstate(all="ignore"):
            if np.isclose(values @ counts, parse_number(text, mark), rtol=1e-4):
                return True
    return False
