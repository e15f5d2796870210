"""Matrix Market and KONECT: numbered rows and columns, under a header that may be broken."""

import io
import itertools
import re

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.instances.limits import LIMITS, check_size
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.draft import Draft
from jaxmatch.readers.grid import quoted

BANNER = re.compile(r"[%#]*\s*matrix\s?market\b", re.IGNORECASE)
KONECT = re.compile(r"%\s*(bip|sym|asym)(\s+[\w-]+){0,3}$", re.IGNORECASE)
_SYMMETRIES = {"symmetric", "skew-symmetric", "hermitian"}
_WORDS = {"matrix", "coordinate", "array", "pattern", "real", "double", "integer", "complex"}
_SIZES = re.compile(r"[%#\s]*((?:[0-9]{1,30}\s+){1,2}[0-9]{1,30})\s*")
_COMMENT = re.compile(r"[%#][^\n]*")


class Entries:
    """Lines of numbers. `text` has the file's line numbers, with blanks for everything else."""

    def __init__(self, text: str, columns: tuple[int, ...] | None = None) -> None:
        self.text = text
        self.values: Float[np.ndarray, "entries columns"] = np.zeros((0, 2))
        if text and not text.isspace():
            try:
                lines = io.BytesIO(text.encode("ascii"))
                self.values = np.loadtxt(lines, comments=None, usecols=columns, ndmin=2)
            except ValueError:
                raise self._fault(columns) from None

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Refuse the first entry that is marked in `bad`."""
        if bad.any():
            number, line = next(
                itertools.islice(numbered_lines(self.text), int(bad.argmax()), None)
            )
            raise InputError(f"Line {number}, {quoted([line.strip()])}, {problem}.")

    def indices(self, shape: tuple[int, int] | None) -> tuple[np.ndarray, tuple[int, int]]:
        """Rows and columns from 0, and the shape, which defaults to the least that holds them."""
        self.refuse(np.array([self.values.shape[1] < 2]), "is not an edge; give a row and a column")
        pairs = self.values[:, :2]
        most = shape or (LIMITS["types"], LIMITS["bins"])
        self.refuse(
            ~((pairs >= 1) & (pairs <= most) & (pairs == np.floor(pairs))).all(axis=1),
            f"is not within {'the declared' if shape else 'the limit of'} {most[0]:,} × "
            f"{most[1]:,}; give whole numbers that count from 1",
        )
        if shape is None and not len(pairs):
            raise InputError("It has no size line and no entries; get the file again.")
        rows, columns = shape or pairs.max(axis=0)
        return pairs.astype(np.int32).T - 1, (int(rows), int(columns))

    def _fault(self, columns: tuple[int, ...] | None) -> InputError:
        width = len(columns) if columns else None
        for number, line in numbered_lines(self.text):
            cells = line.split()[: len(columns) if columns else None]
            width = width or len(cells)
            if len(cells) != width or not line.isascii() or not all(map(_is_float, cells)):
                return InputError(
                    f"Line {number}, {quoted([line.strip()])}, is not a full entry of numbers; "
                    "correct it, or get the file again."
                )
        return InputError("Its numbers are parted by odd characters; use spaces.")


def read_matrix_market(banner: str, comments: list[str], body: str, notes: list[str]) -> Draft:
    """Read the file whose `body` follows `banner` and `comments`."""
    words = set(BANNER.sub("", banner, 1).lower().split())
    if unknown := sorted(words - _WORDS - _SYMMETRIES - {"general"}):
        if "vector" in unknown or not words & {"general", *_SYMMETRIES}:
            raise InputError(f"Its banner says {quoted(unknown)}; say general or symmetric matrix.")
        notes.append(f"Ignored {quoted(unknown)} in the banner.")
    if not banner.startswith("%%MatrixMarket"):
        notes.append("Its Matrix Market banner is missing or misspelt.")
    symmetric = bool(words & _SYMMETRIES)
    body = _COMMENT.sub("", body)
    number, first = next(numbered_lines(body), (1, ""))
    sizes, rest = _sizes(first), body.replace(first, "", 1)
    if len(sizes) == 3 or "array" in words:
        check_size(f"Line {number}", **dict(zip(("types", "bins"), sizes, strict=False)))
    if "array" in words:
        return _read_array(sizes, Entries(rest), words, notes)
    entries, shape = Entries(rest), None
    if _is_size_line(sizes, entries, comments):
        shape = (sizes[0], sizes[1])
        _check_count(
            sizes[2] if len(sizes) == 3 else len(entries.values), entries, f"Line {number}"
        )
    else:
        entries = Entries(body)
        shape = _commented_shape(comments, entries)
    declared = shape is not None
    (rows, columns), shape = entries.indices(shape)
    if symmetric and not declared:
        shape = (max(shape), max(shape))
    if entries.text is body:
        origin = "a comment gives" if declared else "its entries reach"
        notes.append(f"It has no size line; {origin} {shape[0]:,} × {shape[1]:,}.")
    keep = _nonzero(entries, 2, notes) if "pattern" not in words else slice(None)
    if "pattern" in words and entries.values.shape[1] > 2:
        notes.append("Ignored the values: the banner says pattern, so every entry is an edge.")
    return _draft(rows[keep], columns[keep], shape, symmetric)


def read_konect(comments: list[str], body: str, notes: list[str]) -> Draft:
    """Read a KONECT file. Its second comment, if any, counts the edges, rows and columns."""
    kind = comments[0].lstrip("% \t").split()[0].lower()
    sizes, shape = _sizes("".join(comments[1:2])), None
    if sizes:
        shape = (sizes[1], sizes[-1])
        check_size("Its header", types=shape[0], bins=shape[1], edges=sizes[0])
    entries = Entries(_COMMENT.sub("", body), (0, 1))
    if sizes:
        _check_count(sizes[0], entries, "Its header")
    if len(next(numbered_lines(entries.text), (1, ""))[1].split()) > 2:
        notes.append("Ignored the columns after the second, which hold weights or times.")
    (rows, columns), shape = entries.indices(shape)
    if kind != "bip":
        shape = (max(shape), max(shape))
        notes.append("It has one set of nodes, so each is both a type and a bin.")
    return _draft(rows, columns, shape, kind == "sym")


def lacks_only_banner(body: str) -> bool:
    """Whether a list of numbers starts with a size line that fits the lines under it."""
    top = [line for _, line in itertools.islice(numbered_lines(body), 2)]
    if len(top) < 2 or len(sizes := _sizes(top[0])) != 3:
        return False
    if len(top[1].split()) == 2:
        return True
    if sizes[2] < 3 or sizes[2] != sum(1 for _ in numbered_lines(body)) - 1:
        return False
    try:
        Entries(body.replace(top[0], "", 1)).indices((sizes[0], sizes[1]))
    except InputError:
        return False
    return True


def _sizes(line: str) -> list[int]:
    match = _SIZES.fullmatch(line[:200])
    return [int(word) for word in match[1].split()] if match else []


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text


def _is_size_line(sizes: list[int], entries: Entries, comments: list[str]) -> bool:
    """Whether the first line of numbers, which may be an edge, gives the size."""
    count, width = entries.values.shape
    if len(sizes) != 3:
        return len(sizes) == 2 and width > 2
    within = bool((entries.values[:, :2] <= sizes[:2]).all())
    if width != 3 or (within and sizes[2] == count):
        return True
    if any(count + 1 in _sizes(comment) for comment in comments):
        return False
    return within or sizes[2] == count


def _commented_shape(comments: list[str], entries: Entries) -> tuple[int, int] | None:
    """The size in a comment: "entries n", "rows columns entries" or "entries rows columns"."""
    sizes = next(filter(None, map(_sizes, reversed(comments))), None)
    if sizes is None:
        return None
    count = len(entries.values)
    place = -1 if sizes[-1] == count and (len(sizes) == 3 or sizes[0] != count) else 0
    if len(sizes) == 3 and count not in sizes:
        place = sizes.index(max(sizes))
    claimed = sizes.pop(place)
    check_size("The size in its comment", types=sizes[0], bins=sizes[-1])
    _check_count(claimed, entries, "Its comment")
    return sizes[0], sizes[-1]


def _check_count(claimed: int, entries: Entries, place: str) -> None:
    check_size(place, edges=claimed)
    if claimed != (count := len(entries.values)):
        cause = "It may be cut short: get it again" if count < claimed else "Check the extra lines"
        raise InputError(
            f"{place} declares {claimed:,} entries, and the file has {count:,}. "
            f"{cause}, or correct the count."
        )


def _nonzero(entries: Entries, start: int, notes: list[str]) -> np.ndarray | slice:
    values = entries.values[:, start:]
    if not values.size:
        return slice(None)
    entries.refuse(np.isnan(values).any(axis=1), "has no value; write 0 for no edge, or 1")
    keep = np.asarray(values.any(axis=1))
    zeros = f", and {len(keep) - keep.sum():,} are zero" if start and not keep.all() else ""
    notes.append(f"Ignored the values as weights: every entry but a zero is an edge{zeros}.")
    return keep


def _read_array(sizes: list[int], entries: Entries, words: set[str], notes: list[str]) -> Draft:
    """The dense form: column by column, and only the lower triangle if symmetric."""
    if len(sizes) < 2:
        raise InputError("An array needs a size line; put its rows and columns under the banner.")
    height, width = sizes[:2]
    symmetric, skip = bool(words & _SYMMETRIES), int("skew-symmetric" in words)
    count = (height - skip) * (height - skip + 1) // 2 if symmetric else height * width
    _check_count(count, entries, "Its size line")
    places = np.arange(count)[_nonzero(entries, 0, notes)]
    if symmetric:
        columns, rows = (axis[places] for axis in np.triu_indices(height, skip))
    else:
        columns, rows = np.divmod(places, max(height, 1))
    return _draft(rows, columns, (height, width), symmetric)


def _draft(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], symmetric: bool) -> Draft:
    if symmetric and shape[0] != shape[1]:
        raise InputError(f"It is {shape[0]:,} × {shape[1]:,}, so not symmetric; call it general.")
    numbers = tuple(map(str, range(1, max(shape) + 1)))
    return Draft(rows, columns, numbers[: shape[0]], numbers[: shape[1]], symmetric)
