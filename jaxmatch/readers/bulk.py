"""Large text cut into cells by array operations, so that Python sees each distinct text once."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Int, UInt64

from jaxmatch.readers.grid import Grid

MIN_CHARACTERS = 2**20  # Below this, importing pandas takes longer than a plain reading.
_CHUNK = 2**18  # Bytes at a time, so that the arrays of one step stay in the processor's cache.
_WORD = 8
_LONGEST_CELL = 2**12
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_WELL_QUOTED = re.compile(r'(?:(?:(?:"[^"\0]*+")++|[^"\0]*+)\0)*+')


def bulk_grid(text: str, separator: str, notes: list[str]) -> Grid | None:
    """The grid that the `csv` module would give, or None if the text is too odd to be sure."""
    from pandas import factorize

    if "\0" in text or not separator.isascii():
        return None
    data = text.encode(errors="replace") + (b"\n" * (text[-1] != "\n") + bytes(_WORD))
    raw = np.frombuffer(data, np.uint8)
    if (ends := _cell_ends(raw, ord(separator), '"' in text)) is None:
        return None
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    sizes = ends - starts
    if sizes.max() > _LONGEST_CELL:
        return None
    words = _words(data)
    parts = [
        slice(first, first + _CHUNK // _WORD) for first in range(0, len(ends), _CHUNK // _WORD)
    ]
    keys = np.concatenate([_keys(words, starts[part], sizes[part]) for part in parts])
    cells, distinct = factorize(keys, size_hint=2**17)
    examples = np.empty(len(distinct), np.int32)
    examples[cells] = np.arange(len(cells), dtype=np.int32)
    joined, places = _joined(raw, starts[examples], sizes[examples])
    if sizes.max() > _WORD:
        # The keys of long cells may collide, so each cell is compared with its example.
        seen = _words(joined)
        if (sizes[examples].take(cells) != sizes).any() or not all(
            _agree(words, starts[p], sizes[p], seen, places[cells[p]]) for p in parts
        ):
            return None
    if (texts := _unquoted(joined[: -_WORD - 1].decode())) is None:
        return None
    lasts = np.flatnonzero(raw.take(ends) == ord("\n"))
    widths, lines = np.diff(lasts, prepend=-1), np.arange(1, len(lasts) + 1, dtype=np.int32)
    if b"\n" in joined:
        lines[:] = np.searchsorted(np.flatnonzero(raw == ord("\n")), starts[lasts - widths + 1]) + 1
    return Grid.coded(texts, cells, widths, lines, separator, notes)


def _cell_ends(
    raw: np.ndarray, separator: int, has_quotes: bool
) -> Int[np.ndarray, " cells"] | None:
    """The places of the separators and line ends outside quotes, if every quote is closed."""
    parts, is_open = [], False
    for first in range(0, len(raw), _CHUNK):
        chunk = raw[first : first + _CHUNK]
        is_end = (chunk == separator) | (chunk == ord("\n"))
        if has_quotes:
            is_inside = np.logical_xor.accumulate(chunk == ord('"')) ^ is_open
            is_end, is_open = is_end & ~is_inside, is_inside[-1]
        parts.append(np.flatnonzero(is_end).astype(np.int32) + first)
    return None if is_open else np.concatenate(parts)


def _steps(sizes: np.ndarray) -> Iterator[tuple[int, Any, UInt64[np.ndarray, " rows"]]]:
    """For each eight bytes: their offset, the cells that reach them, and those cells' masks."""
    least = max(sizes.min(), 1)
    for done in range(0, max(sizes.max(), 1), _WORD):
        rows = slice(None) if done < least else np.flatnonzero(sizes > done)
        yield done, rows, _MASKS.take(sizes[rows] - done, mode="clip")


def _keys(words: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> UInt64[np.ndarray, " cells"]:
    """A hash of each cell. It is one to one on cells of up to eight bytes."""
    keys = np.zeros(len(sizes), np.uint64)
    for done, rows, masks in _steps(sizes):
        mixed = (keys[rows] ^ (words[done:][starts[rows]] & masks)) * _MIXER
        keys[rows] = mixed ^ (mixed >> np.uint64(32))
    return keys


def _agree(
    words: np.ndarray, starts: np.ndarray, sizes: np.ndarray, seen: np.ndarray, places: np.ndarray
) -> bool:
    """Whether the cells have the bytes that stand in `seen` at `places`."""
    return not any(
        ((words[done:][starts[rows]] ^ seen[done:][places[rows]]) & masks).any()
        for done, rows, masks in _steps(sizes)
    )


def _words(data: bytes) -> UInt64[np.ndarray, " bytes"]:
    """The eight bytes from each place on."""
    return np.ndarray(len(data) - _WORD + 1, "<u8", data, strides=(1,))


def _joined(raw: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> tuple[bytes, np.ndarray]:
    """Cells one after another, each followed by a zero, and where each of them starts."""
    ends = np.cumsum(sizes + 1, dtype=np.int32)
    places = ends - sizes - 1
    joined = raw[np.repeat(starts - places, sizes + 1) + np.arange(ends[-1], dtype=np.int32)]
    joined[ends - 1] = 0
    return joined.tobytes() + bytes(_WORD), places


def _unquoted(joined: str) -> list[str] | None:
    """The cells between zeros without their quotes, or None if a quote stands inside one."""
    if joined.startswith(" ") or "\0 " in joined:
        joined = "\0".join(cell.lstrip(" ") for cell in joined.split("\0"))
    if '"' not in joined:
        return joined.split("\0")
    if not _WELL_QUOTED.fullmatch(joined + "\0"):
        return None
    bare = f"\0{joined}\0".replace('\0"', "\0").replace('"\0', "\0")
    return bare[1:-1].replace('""', '"').split("\0")
