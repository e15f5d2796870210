"""Text cut into cells, at the separator that its content shows."""

import contextlib
import csv
import dataclasses
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted
from jaxmatch.readers.ascii_tables import ascii_grid
from jaxmatch.readers.grid import HEADER_SEARCH, Grid, IsHeader

SEPARATORS = "\t;,|"
SPACES = " "
LARGE = 2**20  # Characters. Below this, importing PyArrow takes longer than a plain reading.
_DOUBLE_COLON = "::"
_UNIT = "\x1f"  # It stands in for a separator that the csv module cannot take.
_END = "\0end"
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_NOT_PREAMBLE = re.compile(r"^[^\S\n]*[^\s#%]", re.MULTILINE)
_PLAIN_NUMBERS = re.compile(r"[\d\s.eE+-]*")
_EMPTY_CELL = re.compile(r"^\t|\t\t", re.MULTILINE)
_NOT_BARE_WORDS = re.compile(r"[^\t\n !$&-~]")  # Quotes, comments and rarer white space.


def split_comments(text: str) -> tuple[list[str], str]:
    """The `#` and `%` lines at the top, and the text with blank lines in their place."""
    data = _NOT_PREAMBLE.search(text)
    end = data.start() if data else len(text)
    comments = [line.strip() for line in text[:end].split("\n") if line.strip()]
    if not comments:
        return comments, text
    return comments, "\n" * text.count("\n", 0, end) + text[end:]  # Line numbers stay the same.


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers, one at a time."""
    number, position = 1, 0
    for line in re.finditer(r"\S[^\n]*", text):
        number += text.count("\n", position, line.start())
        position = line.end()
        yield number, line[0]


def text_grid(
    text: str, is_header: IsHeader, notes: list[str], separator: str | None = None
) -> Grid:
    """The cells of a table in text, without the comments above it.

    A `separator` of several of `SEPARATORS`, such as ";,", stands for any one of them.
    """
    if declared := _DECLARED.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    comments, body = split_comments(text)
    if comments and header_separator(last := comments[-1].lstrip("#% "), is_header):
        # The last comment holds the headings, as in "# FromNodeId ToNodeId".
        rest = body.lstrip("\n")
        body = "\n" * (len(body) - len(rest) - 1) + f"{last}\n{rest}"
        comments.pop()
    if comments:
        notes.append(f"Skipped {counted(len(comments), 'line')} of comments at the top.")
    if separator in (None, "|") and (grid := ascii_grid(body, notes)) is not None:
        return grid
    if separator is None and declared and declared[1] in SEPARATORS:
        separator = declared[1]
    if separator is None:
        separator = header_separator(body, is_header)
    if separator is None:
        separator = consistent_separator(body) or SPACES
    text, single = _with_one_separator(body, separator)
    grid = _large_grid(text, single, notes) if len(text) >= LARGE else None
    if grid is None:
        grid = Grid.of(_rows(text, single), single, notes)
    return dataclasses.replace(grid, separator=separator)


def header_separator(text: str, is_header: IsHeader) -> str | None:
    """The separator under which one of the first lines is a row of known headings."""
    for line in _first_lines(text):
        for separator in (*SEPARATORS, _DOUBLE_COLON, SPACES):
            if any(len(row) > 1 and is_header(row) for row in _sample([line], separator)):
                return separator
    return None


def consistent_separator(text: str) -> str | None:
    """The separator that cuts most of the first lines into equally many cells."""
    lines = _first_lines(text)
    sample = "\n".join(lines)
    if _PLAIN_NUMBERS.fullmatch(sample) and not _EMPTY_CELL.search(sample):
        return None

    def share(separator: str) -> float:
        """The mean of two shares of the lines: those that it cuts, and those of its usual width."""
        widths = Counter(len(row) for row in _sample(lines, separator) if len(row) > 1)
        return (widths.total() + max(widths.values(), default=0)) / max(2 * len(lines), 1)

    best = max(SEPARATORS, key=share)
    # Labels such as std::map hold double colons too, but not equally many on every line.
    counts = {line.count(_DOUBLE_COLON) for line in lines}
    if len(counts) == 1 and counts != {0} and share(best) < 1 and not _is_spaced(lines):
        return _DOUBLE_COLON
    return best if share(best) >= 0.5 else None


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces cut the lines evenly too, so that double colons may be parts of labels."""
    spaced = [" ".join(line.replace(" :: ", _DOUBLE_COLON).split()) for line in lines]
    widths = set(map(len, _sample(spaced, SPACES)))
    return len(widths) == 1 and widths != {1} and lines[0].count(_DOUBLE_COLON) <= min(widths)


def _with_one_separator(text: str, separator: str) -> tuple[str, str]:
    """`text` with one character between its cells, and that character."""
    if len(separator) == 1:
        return text, separator
    is_several = set(separator) <= set(SEPARATORS) and len(set(separator)) == len(separator)
    marks = list(separator) if is_several else [separator]
    parts = text.split('"')
    for mark in marks:
        parts[::2] = [part.replace(mark, _UNIT) for part in parts[::2]]
    return '"'.join(parts), _UNIT


def _first_lines(text: str) -> list[str]:
    return [line[0] for line in itertools.islice(re.finditer(r"[^\n]+", text), HEADER_SEARCH)]


def _sample(lines: Iterable[str], separator: str) -> list[list[str]]:
    if separator == _DOUBLE_COLON:
        return [line.split(separator) for line in lines]
    with contextlib.suppress(csv.Error):
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return []


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. A quote that stays open swallows the extra line `_END`."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    source: Iterable[str] = lines
    if separator == SPACES:
        source = map(_spaced, lines)
    reader = csv.reader(itertools.chain(source, [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    with contextlib.suppress(csv.Error):
        for row in reader:
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                break
            yield line, row
            line = reader.line_num + 1
    raise InputError(f"A cell on line {line} does not end; close its quote, or shorten it.")


def _spaced(line: str) -> str:
    """A line of an edge list, without a comment, and with NetworkX's attributes as one cell."""
    line = " ".join(line.split())
    if line.endswith("}") and " {" in line:
        line = line.partition(" {")[0] + " {}"
    return "" if line.startswith(("#", "%")) else line.partition(" # ")[0]


def _large_grid(text: str, separator: str, notes: list[str]) -> Grid | None:
    """What `_rows` gives, from PyArrow's faster parser, if each line is one row of equal width."""
    body = text.strip("\n")
    if separator == SPACES:
        body = "" if _NOT_BARE_WORDS.search(body) else body.replace("\t", SPACES)
    if ' "' in body and re.search(f'(?m)(^|{re.escape(separator)}) +"', body):
        return None  # PyArrow does not skip the spaces before a quote.
    try:
        import pyarrow as pa
        from pyarrow import csv as arrow

        names = list(map(str, range(len(_sample([body.partition("\n")[0]], separator)[0]))))
        # A quote that stays open swallows this extra last row, and so changes the height.
        columns = arrow.read_csv(
            io.BytesIO(f"{body}\n{separator.join(names)}".encode(errors="replace")),
            arrow.ReadOptions(column_names=names),
            arrow.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )[:-1].columns
    except (ImportError, IndexError, ValueError):
        return None
    height = body.count("\n") + 1
    coded = pa.concat_arrays([part for c in columns for part in c.chunks]).dictionary_encode()
    texts = [text.lstrip(SPACES) for text in coded.dictionary.to_pylist()]
    if len(columns[0]) != height or (separator == SPACES and "" in texts):
        return None
    cells = coded.indices.to_numpy().reshape(-1, height).T.ravel()
    lines = np.arange(height) + 1 + len(text) - len(text.lstrip("\n"))
    return Grid.coded(texts, cells, np.full(height, len(names)), lines, separator, notes)
