"""Rows of text cells, whatever they came from. Each distinct text is held and cleaned once."""

from __future__ import annotations

import dataclasses
import itertools
import numbers
import unicodedata
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.views.spreadsheets import unguarded

BLANK = 0
HEADER_SEARCH = 50
"""The headings are looked for in this many rows."""

IsHeader = Callable[[Sequence[str]], bool]


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of cells, stored like a CSR matrix, since rows may differ in width.

    Attributes:
        texts: The distinct texts. The first, at `BLANK`, is the empty one.
        cells: The code of each cell, row after row. A code is an index into `texts`.
        starts: Where each row starts in `cells`.
        widths: How many cells each row has.
        lines: Where each row stands in its source.
        separator: What parts the cells in a text file, with " " for any white space.
        headed: Whether the source itself marks a row as headings.
        exact: Which cells the source holds as numbers, so that no decimal mark is in doubt.
        locate: Describes one of `lines` for a message, if the rows are not those of a file.
    """

    texts: list[str]
    cells: Int[np.ndarray, " cells"]
    starts: Int[np.ndarray, " rows"]
    widths: Int[np.ndarray, " rows"]
    lines: Int[np.ndarray, " rows"]
    separator: str | None
    headed: bool = False
    exact: Bool[np.ndarray, " cells"] | None = None
    locate: Callable[[int], str] | None = None

    @classmethod
    def of(
        cls,
        rows: Iterable[tuple[int, Sequence[str]]],
        separator: str | None,
        notes: list[str],
        headed: bool = False,
    ) -> Grid:
        """Collect (line, cells) pairs, without the blank ones."""
        codes: dict[str, int] = defaultdict(itertools.count(1).__next__, {"": BLANK})
        cells, widths, lines = array("i"), array("i"), array("i")
        for line, row in rows:
            if row:
                cells.extend(map(codes.__getitem__, row))
                widths.append(len(row))
                lines.append(line)
        arrays = np.asarray(cells), np.asarray(widths), np.asarray(lines)
        return cls.coded(list(codes), *arrays, separator, notes, headed)

    @classmethod
    def of_values(
        cls, rows: Sequence[Sequence[Any]], notes: list[str], first: int = 1, headed: bool = False
    ) -> Grid:
        """Collect rows of Python values, which are numbered from `first`."""
        widths = np.array([len(row) for row in rows], int)
        texts, cells, exact = coded_values(list(itertools.chain.from_iterable(rows)))
        lines = np.flatnonzero(widths) + first
        return cls.coded(texts, cells, widths[widths > 0], lines, None, notes, headed, exact)

    @classmethod
    def coded(
        cls,
        raw: list[str],
        cells: Int[np.ndarray, " cells"],
        widths: Int[np.ndarray, " rows"],
        lines: Int[np.ndarray, " rows"],
        separator: str | None,
        notes: list[str],
        headed: bool = False,
        exact: Bool[np.ndarray, " cells"] | None = None,
    ) -> Grid:
        """The grid whose `cells` point into `raw`, tidied and without blank rows."""
        texts, merged = _tidied(raw, separator is not None, notes)
        flat, starts = merged.take(cells), np.cumsum(widths, dtype=np.int64) - widths
        if not flat.any():
            raise InputError("It has no rows of data; export it again.")
        grid = cls(texts, flat, starts, widths, lines, separator, headed, exact)
        is_filled = np.maximum.reduceat(flat, starts) != BLANK
        return grid if is_filled.all() else grid.take(is_filled)

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Any) -> Grid:
        """The rows that a slice, a mask or an array of row numbers selects."""
        return dataclasses.replace(
            self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows]
        )

    def take_columns(self, columns: Sequence[int]) -> Grid:
        """The given columns, in that order. A short row stays short."""
        places = (self.starts[:, None] + np.array(columns)).ravel()
        is_there = np.array(columns) < self.widths[:, None]
        return dataclasses.replace(
            self,
            cells=np.where(is_there.ravel(), self.cells.take(places, mode="clip"), BLANK),
            starts=np.arange(len(self)) * len(columns),
            widths=len(columns) - is_there[:, ::-1].argmax(axis=1),
            exact=None if self.exact is None else self.exact.take(places, mode="clip"),
        )

    def row(self, row: int | np.integer) -> list[str]:
        """The texts of one row."""
        start = self.starts[row]
        return [self.texts[code] for code in self.cells[start : start + self.widths[row]].tolist()]

    def column(self, column: int) -> Int[np.ndarray, " rows"]:
        """The cells of one column, blank where a row is too short."""
        return np.where(column < self.widths, self.cells.take(self.starts + column, mode="clip"), 0)

    def distinct(self, column: int) -> list[str]:
        """The texts in a column, except the blank."""
        return [self.texts[code] for code in ranked(self.column(column))[0].tolist() if code]

    def filled(self) -> tuple[Int[np.ndarray, " filled"], ...]:
        """The row, column and code of every cell that is not blank."""
        rows = np.repeat(np.arange(len(self), dtype=np.int32), self.widths)
        columns = np.arange(len(rows)) - (np.cumsum(self.widths) - self.widths)[rows]
        codes = self.cells[self.starts[rows] + columns]
        return tuple(values[codes != BLANK] for values in (rows, columns, codes))

    def where(self, row: int | np.integer) -> str:
        """A row as a message names it, such as "line 12"."""
        if self.locate is not None:
            return self.locate(int(self.lines[row]))
        return f"{'row' if self.separator is None else 'line'} {self.lines[row]}"


def ranked(values: Int[np.ndarray, " n"]) -> tuple[Int[np.ndarray, " k"], Int[np.ndarray, " n"]]:
    """Like `np.unique(values, return_inverse=True)`, but by counting where the values are small."""
    if values.max(initial=0) > 16 * len(values):
        return np.unique(values, return_inverse=True)
    present = np.bincount(values) > 0
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[values]


def in_order_of_appearance(
    codes: Int[np.ndarray, " n"],
) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " k"], Int[np.ndarray, " k"]]:
    """An id for each of `codes`, the distinct codes as they first occur, and where they do."""
    count = len(codes)
    firsts = np.full(codes.max(initial=0) + 1, count, np.int32)
    np.minimum.at(firsts, codes, np.arange(count, dtype=np.int32))
    distinct = np.flatnonzero(firsts < count)
    distinct = distinct[np.argsort(firsts[distinct], kind="stable")]
    ids = np.empty(len(firsts), np.int32)
    ids[distinct] = np.arange(len(distinct))
    return ids.take(codes), distinct, firsts[distinct]


def cell_text(value: object) -> str:
    """A value as a spreadsheet shows it: 7.0 is "7"."""
    if isinstance(value, str):
        return value
    if isinstance(value, Fraction):
        value = float(value)
    if isinstance(value, float | np.floating) and abs(float(value)) < 2**63 and value % 1 == 0:
        return str(int(value))
    return "" if value is None else str(value)


def is_number_object(value: object) -> bool:
    """Whether `value` is a number, and not the text of one."""
    return isinstance(value, numbers.Number)


def coded_values(
    values: Sequence[Any],
) -> tuple[list[str], Int[np.ndarray, " values"], Bool[np.ndarray, " values"]]:
    """The distinct texts of `values`, the code of each value, and which are numbers."""
    return *encoded(map(cell_text, values)), np.fromiter(
        map(is_number_object, values), bool, len(values)
    )


def encoded(texts: Iterable[str]) -> tuple[list[str], Int[np.ndarray, " texts"]]:
    """The blank and then the distinct `texts`, and the place of each among them."""
    codes: dict[str, int] = defaultdict(itertools.count(1).__next__, {"": BLANK})
    places = np.fromiter(map(codes.__getitem__, texts), np.int32)
    return list(codes), places


def tidy(text: str) -> str:
    """`text` without what nobody can see: padding, no-break spaces, and how accents are stored."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\ufeff\u200b")
    return text.strip().strip("\0 ")


def _tidied(raw: list[str], guarded: bool, notes: list[str]) -> tuple[list[str], np.ndarray]:
    """The distinct tidy texts, the blank first, and the place of each of `raw` among them."""
    texts = list(map(tidy, raw))
    if guarded and (marked := [t for t in texts if t[:1] == "'" and unguarded(t) != t]):
        notes.append(f"Took the spreadsheet's apostrophe off {quoted(marked)}.")
        texts = [tidy(unguarded(text)) for text in texts]
    distinct, merged = encoded(texts)
    if texts != raw:
        spellings = Counter(dict(zip(raw, texts, strict=True)).values())
        if twice := [text for text, count in spellings.items() if text and count > 1]:
            notes.append(
                f"Merged spellings of {quoted(twice)} that differ in spaces or encoding only."
            )
    return distinct, merged
