"""Rows of text cells, whatever they came from. Each distinct text is held and cleaned once."""

from __future__ import annotations

import dataclasses
import itertools
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.views.spreadsheets import unguarded

BLANK = 0
HEADER_SEARCH = 50
"""The headings are looked for in this many rows."""

IsHeader = Callable[[Sequence[str]], bool]


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows that may differ in width. A cell is an index into `texts`.

    Attributes:
        lines: Where each row stands in its source.
        separator: What parts the cells in a text file, with " " for any white space.
    """

    texts: list[str]
    cells: Int[np.ndarray, " cells"]
    starts: Int[np.ndarray, " rows"]
    widths: Int[np.ndarray, " rows"]
    lines: Int[np.ndarray, " rows"]
    separator: str | None

    @classmethod
    def of(
        cls, rows: Iterable[tuple[int, Sequence[str]]], separator: str | None, notes: list[str]
    ) -> Grid:
        """Collect (line, cells) pairs, without the blank ones."""
        codes: dict[str, int] = defaultdict(itertools.count(1).__next__, {"": BLANK})
        cells, widths, lines = array("i"), array("i"), array("i")
        for line, row in rows:
            if row:
                cells.extend(map(codes.__getitem__, row))
                widths.append(len(row))
                lines.append(line)
        texts, merged = _tidied(list(codes), separator is not None, notes)
        flat, starts = merged[np.asarray(cells)], np.cumsum(widths, dtype=np.int64) - widths
        if not flat.any():
            raise InputError("It has no rows of data; export it again.")
        grid = cls(texts, flat, starts, np.asarray(widths), np.asarray(lines), separator)
        return grid.take(np.maximum.reduceat(flat, starts) != BLANK)

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Any) -> Grid:
        """The rows that a slice or mask selects."""
        return dataclasses.replace(
            self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows]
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

    def place(self, row: int | np.integer) -> str:
        """Where to look for a row."""
        return f"{'row' if self.separator is None else 'line'} {self.lines[row]}"


def ranked(values: Int[np.ndarray, " n"]) -> tuple[Int[np.ndarray, " k"], Int[np.ndarray, " n"]]:
    """The distinct values in rising order, and each value's rank. Dense ones need no sort."""
    if values.max(initial=0) > 16 * len(values):
        return np.unique(values, return_inverse=True)
    present = np.bincount(values) > 0
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[values]


def tidy(text: str) -> str:
    """`text` without what nobody can see: padding, no-break spaces, and how accents are stored."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\ufeff\u200b")
    return text.strip().strip("\0 ")


def quoted(texts: Iterable[str], most: int = 5) -> str:
    """The first few of `texts`, for a message."""
    texts = list(texts)
    shown = ", ".join(repr(text if len(text) <= 60 else text[:59] + "…") for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def counted(count: int | np.integer, noun: str) -> str:
    """A count with its noun, as in "1 row" and "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _tidied(raw: list[str], guarded: bool, notes: list[str]) -> tuple[list[str], np.ndarray]:
    texts = list(map(tidy, raw))
    if guarded and (marked := [t for t in texts if t[:1] == "'" and unguarded(t) != t]):
        notes.append(f"Took the spreadsheet's apostrophe off {quoted(marked)}.")
        texts = [tidy(unguarded(text)) for text in texts]
    codes: dict[str, int] = defaultdict(itertools.count().__next__)
    merged = np.fromiter(map(codes.__getitem__, texts), np.int32, len(texts))
    distinct = list(codes)
    if twice := [distinct[code] for code in np.flatnonzero(np.bincount(merged) > 1) if code]:
        notes.append(f"Merged spellings of {quoted(twice)} that differ in spaces or encoding only.")
    return distinct, merged
