"""Large text cut into cells by array operations, so that Python sees each distinct text once."""

import re

import numpy as np
from jaxtyping import Int

from jaxmatch.readers.grid import Grid

MIN_CHARACTERS = 2**20  # Below this, importing pandas takes longer than a plain reading.
_WORD = 8
_LONGEST_CELL = 2**12
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], np.uint64)
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def bulk_grid(text: str, separator: str, notes: list[str]) -> Grid | None:
    """The grid that the `csv` module would give, or None if the text is too odd to be sure."""
    if "\0" in text or len(separator.encode()) > 1:
        return None
    data = text.encode(errors="replace") + b"\n" + bytes(_WORD)
    raw = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((raw == ord(separator)) | (raw == ord("\n")))
    has_quotes = '"' in text
    if has_quotes:
        is_inside = np.logical_xor.accumulate(raw == ord('"'))
        if is_inside[-1]:
            return None
        ends = ends[~is_inside[ends]]
    starts = np.concatenate([[0], ends[:-1] + 1])
    sizes = ends - starts
    if sizes.max() > _LONGEST_CELL:
        return None
    cells, examples = _distinct(data, starts, sizes)
    texts = _texts(raw, starts[examples], sizes[examples])
    lasts = np.flatnonzero(raw[ends] == ord("\n"))
    widths = np.diff(lasts, prepend=-1)
    lines = np.arange(1, len(lasts) + 1)
    if has_quotes and len(lasts) <= text.count("\n"):
        lines = np.searchsorted(np.flatnonzero(raw == ord("\n")), starts[lasts - widths + 1]) + 1
    if has_quotes or " " in text:
        for code, cell in enumerate(texts):
            texts[code] = cell = cell.lstrip(" ")
            if '"' in cell:
                if not (inner := _QUOTED.fullmatch(cell)):
                    return None
                texts[code] = inner[1].replace('""', '"')
    return Grid.coded(texts, cells, widths, lines, separator, notes)


def _distinct(
    data: bytes, starts: Int[np.ndarray, " cells"], sizes: Int[np.ndarray, " cells"]
) -> tuple[Int[np.ndarray, " cells"], Int[np.ndarray, " distinct"]]:
    """A code for each cell, and a cell for each code. Cells are compared eight bytes at a time."""
    from pandas import factorize

    words = np.ndarray(len(data) - _WORD + 1, "<u8", data, strides=(1,))
    codes, seen = factorize(words[starts] & _MASKS.take(sizes, mode="clip"))
    count, done = len(seen), _WORD
    longer = np.flatnonzero(sizes > done)
    while longer.size:
        left = sizes[longer] - done
        tails, seen = factorize(words[starts[longer] + done] & _MASKS.take(left, mode="clip"))
        pairs, seen = factorize(codes[longer] * len(seen) + tails)
        codes[longer] = count + pairs
        count, done, longer = count + len(seen), done + _WORD, longer[left > _WORD]
    examples = np.full(count, -1)
    examples[codes] = np.arange(len(codes))
    if done == _WORD:
        return codes, examples
    return (np.cumsum(examples >= 0) - 1)[codes], examples[examples >= 0]


def _texts(raw: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> list[str]:
    ends = np.cumsum(sizes + 1)
    joined = raw[np.repeat(starts - (ends - sizes - 1), sizes + 1) + np.arange(ends[-1])]
    joined[ends - 1] = 0
    return joined.tobytes().decode().split("\0")[:-1]
