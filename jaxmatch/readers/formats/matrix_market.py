"""Matrix Market: numbered rows and columns, under a header that may be broken."""

import itertools
import re

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.delimited import numbered_lines, split_comments
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import IGNORED_VALUES, Field
from jaxmatch.readers.formats.entries import COMMENT, Entries, sizes_in
from jaxmatch.readers.options import Ambiguous

BANNER = re.compile(r"[%#]*\s*matrix\s?market\b", re.IGNORECASE)
_SYMMETRIES = {"symmetric", "skew-symmetric", "hermitian"}
_WORDS = {"matrix", "coordinate", "array", "pattern", "real", "double", "integer", "complex"}


def read_matrix_market(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read a file that has a banner, or else a size line that fits."""
    first = next(numbered_lines(body), (1, ""))[1]
    banner = next((line for line in comments if line[0] == "%" and BANNER.match(line)), "")
    if BANNER.match(first) and "matrix " in first.lower()[6:]:
        banner, (comments, body) = first, split_comments(body.replace(first, ""))
    elif not banner and (request.options.layout or not _lacks_only_banner(body)):
        return None
    request.refuse_columns("It is not a table")
    if odd := re.search("complex|skew-symmetric", banner.lower()):
        reason = f"It is {odd[0]}, and weights are real numbers of 0 or more"
        request.options.refuse(["weights", "weight_column"], reason)
    try:
        return _read(banner, comments, body, request)
    except InputError as error:
        raise Ambiguous(str(error), readings=[] if banner else [{"layout": "lists"}]) from None


def _read(banner: str, comments: list[str], body: str, request: Request) -> Edges:
    notes = request.notes
    words = set(BANNER.sub("", banner, 1).lower().split())
    if unknown := sorted(words - _WORDS - _SYMMETRIES - {"general"}):
        if "vector" in unknown or not words & {"general", *_SYMMETRIES}:
            raise InputError(f"Its banner says {quoted(unknown)}; say general or symmetric matrix.")
        notes.append(f"Ignored {quoted(unknown)} in the banner.")
    if not banner.startswith("%%MatrixMarket"):
        notes.append("Its Matrix Market banner is missing or misspelt.")
    symmetric = bool(words & _SYMMETRIES)
    body = COMMENT.sub("", body)
    number, first = next(numbered_lines(body), (1, ""))
    sizes, rest = sizes_in(first), body.replace(first, "", 1)
    if len(sizes) == 3 or "array" in words:
        check_size(f"Line {number}", **dict(zip(("types", "bins"), sizes, strict=False)))
    if "array" in words:
        return _read_array(sizes, Entries(rest), words)
    entries, shape = Entries(rest), None
    if _is_size_line(sizes, entries, comments):
        shape = (sizes[0], sizes[1])
        if len(sizes) == 2:
            notes.append(f"Took line {number} for the size, though it lacks a count of entries.")
        claimed = sizes[2] if len(sizes) == 3 else len(entries.values)
        doubt = ""
        if entries.values.shape[1] == len(sizes):
            doubt = "If it is itself an entry, put a size line above it. "
        entries.check_count(claimed, f"Line {number}", _excess(shape, entries) + doubt)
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
        if not declared:
            notes.append(f"Took line {number}, {quoted([first.strip()])}, for an entry.")
    if "pattern" in words:
        unused = "Ignored the values: the banner says pattern, so every entry is an edge."
        return Edges.numbered(rows, columns, shape, entries.fields(["weight"], unused), symmetric)
    if request.options.own_weights:
        return Edges.numbered(rows, columns, shape, entries.fields(["weight"]), symmetric)
    keep, fields = _nonzero(entries, 2)
    return Edges.numbered(rows[keep], columns[keep], shape, fields, symmetric)


def _lacks_only_banner(body: str) -> bool:
    """Whether a list of numbers starts with a size line that fits the lines under it."""
    top = [line for _, line in itertools.islice(numbered_lines(body), 2)]
    if len(top) < 2 or len(sizes := sizes_in(top[0])) != 3:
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


def _is_size_line(sizes: list[int], entries: Entries, comments: list[str]) -> bool:
    """Whether the first line of numbers is "rows columns [count]", and not already an entry."""
    count, width = entries.values.shape
    if len(sizes) < 2:
        return False
    if len(sizes) == 2:
        if width != 2:
            return width > 2  # The entries have values, and this line has none.
        is_bound = bool((entries.values <= sizes).all()) and not any(map(sizes_in, comments))
        return is_bound and _breaks_order(sizes, entries)
    inside = entries.values[:, :2] <= sizes[:2]
    shape_fits, count_fits = bool(inside.all()), sizes[2] == count
    if width != 3 or (shape_fits and count_fits):
        return True
    if any(count + 1 in sizes_in(comment) for comment in comments):
        return False  # A comment counts the entries, and this line with them.
    # A size line may have both a wrong shape and a wrong count. It still bounds most entries,
    # which a first entry rarely does.
    nearly_fits = inside.all(axis=1).mean() >= 0.5 and 1 < sizes[2] <= sizes[0] * sizes[1]
    if shape_fits or count_fits or nearly_fits:
        return True
    return _breaks_order(sizes, entries) or _is_unlike_values(sizes[2], entries)


def _is_unlike_values(number: int, entries: Entries) -> bool:
    """Whether a whole number is spelt unlike every value under it, or is far above them all."""
    values = np.abs(entries.values[:, 2])
    if len(values) < 3 or number < 2:
        return False
    return entries.text.count(".") == len(values) or bool(number > 4 * values.max())


def _breaks_order(sizes: list[int], entries: Entries) -> bool:
    """Whether the entries are sorted by row or by column, but not with the line above them."""
    pairs = entries.values[:, :2]
    is_sorted = (np.diff(pairs, axis=0) >= 0).all(axis=0)
    return bool(len(pairs) > 2 and is_sorted.any() and (pairs[0] < sizes[:2])[is_sorted].all())


def _commented_shape(comments: list[str], entries: Entries) -> tuple[int, int] | None:
    """The size in a comment: "entries n", "rows columns entries" or "entries rows columns"."""
    sizes = next(filter(None, map(sizes_in, reversed(comments))), None)
    if sizes is None:
        return None
    count = len(entries.values)
    place = -1 if sizes[-1] == count and (len(sizes) == 3 or sizes[0] != count) else 0
    if len(sizes) == 3 and count not in sizes:
        place = sizes.index(max(sizes))
    claimed = sizes.pop(place)
    check_size("The size in its comment", types=sizes[0], bins=sizes[-1])
    entries.check_count(claimed, "Its comment")
    return sizes[0], sizes[-1]


def _excess(shape: tuple[int, int], entries: Entries) -> str:
    """A sentence on entries beyond the declared shape, if there are any."""
    reach = entries.values[:, :2].max(axis=0, initial=0)
    return "".join(
        f"It declares {counted(size, axis)}, and an entry is in number {most:,.0f}. "
        for axis, size, most in zip(("row", "column"), shape, reach, strict=False)
        if most > size
    )


def _nonzero(entries: Entries, start: int) -> tuple[np.ndarray | slice, list[Field]]:
    """Which entries are edges, and their values."""
    values = entries.values[:, start:]
    if not values.size:
        return slice(None), []
    entries.refuse(~np.isfinite(values).all(axis=1), "has no finite value; write 0 for no edge")
    keep = np.asarray(values.any(axis=1))
    zeros = f" Of them, {len(keep) - keep.sum():,} are zero." if start and not keep.all() else ""
    return keep, [f.take(keep) for f in entries.fields(["weight"], IGNORED_VALUES + zeros, start)]


def _read_array(sizes: list[int], entries: Entries, words: set[str]) -> Edges:
    """The dense form: column by column, and only the lower triangle if symmetric."""
    if len(sizes) < 2:
        raise InputError("An array needs a size line; put its rows and columns under the banner.")
    height, width = sizes[:2]
    symmetric, skip = bool(words & _SYMMETRIES), int("skew-symmetric" in words)
    count = (height - skip) * (height - skip + 1) // 2 if symmetric else height * width
    entries.check_count(count, "Its size line")
    keep, fields = _nonzero(entries, 0)
    places = np.arange(count)[keep]
    if symmetric:
        columns, rows = (axis[places] for axis in np.triu_indices(height, skip))
    else:
        columns, rows = np.divmod(places, max(height, 1))
    return Edges.numbered(rows, columns, (height, width), fields, symmetric)
