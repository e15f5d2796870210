"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 or 1 234,5, and $1,200."""

import math
import re
import unicodedata

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.grid import Grid, ranked

DECIMAL_MARKS = {".": "point", ",": "comma"}
INFINITE = re.compile(r"[+−-]?(inf|infinity|∞)", re.IGNORECASE)
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '’])(\d{{2,3}}(?P=gap))*\d{{3}}|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"(\d{1,30}(\.\d*)?([eE][+-]?\d\d?)?)?", re.ASCII)
_SIGN = r"(?:US|[ACR])?[$€£¥₹₩₽₺₪₫฿₴₦₱]"
_CODE = r"(?:USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|zł|kr\.?|Kč)"
_CURRENCY = re.compile(rf"(?:^|(?<=^[+-]))(?:{_SIGN} ?|{_CODE} )|(?: ?{_SIGN}| {_CODE})$")


def parse_number(text: str, mark: str) -> float:
    """The value of `text` under a decimal mark, or NaN."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = _CURRENCY.sub("", text, 1)
    if not (match := _SPELLINGS[mark].fullmatch(text)):
        return math.nan
    return float(text.replace(match["gap"] or " ", "").replace(mark, "."))


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return any(not math.isnan(parse_number(text, mark)) for mark in DECIMAL_MARKS)


def is_money(text: str) -> bool:
    """Whether `text` is a number with a currency."""
    return bool(_CURRENCY.search(text)) and is_number(text)


def column_numbers(
    grid: Grid, column: int, what: str, decimal: str | None, notes: list[str]
) -> Float[np.ndarray, " rows"]:
    """The numbers of a column, with NaN for a blank. One decimal mark holds for all its texts."""
    if grid.exact is None:
        return _written_numbers(grid, column, what, decimal, notes)
    exact = grid.exact.take(grid.starts + column, mode="clip") & (column < grid.widths)
    numbers = np.empty(len(grid))
    numbers[exact] = _written_numbers(grid.take(exact), column, what, ".", notes)
    numbers[~exact] = _written_numbers(grid.take(~exact), column, what, decimal, notes)
    return numbers


def _written_numbers(
    grid: Grid, column: int, what: str, decimal: str | None, notes: list[str]
) -> Float[np.ndarray, " rows"]:
    codes, rows = ranked(grid.column(column))
    texts = [grid.texts[code] for code in codes.tolist()]
    # Python can read them all, and one such as 0.5 rules out the comma as the decimal mark.
    is_plain = decimal != "," and all(map(_PLAIN.fullmatch, texts))
    if is_plain and any(text and math.isnan(parse_number(text, ",")) for text in texts):
        return np.array([float(text or "nan") for text in texts])[rows]
    marks = [decimal] if decimal else list(DECIMAL_MARKS)
    values = {mark: np.array([parse_number(text, mark) for text in texts]) for mark in marks}
    failed = {mark: (~np.isfinite(values[mark]) & (codes != 0))[rows] for mark in marks}
    fitting = [mark for mark in marks if not failed[mark].any()]
    if not fitting:
        row = min(failed.values(), key=np.count_nonzero).argmax()
        raise InputError(
            f"The {what} on {grid.where(row)} is {quoted([texts[rows[row]]])}; "
            "write a finite number, with the same decimal mark as the others."
        )
    mark = fitting[0]
    if len(fitting) == 2 and (differ := (values["."] != values[","]) & (codes != 0)).any():
        row = differ[rows].argmax()
        text = texts[rows[row]]
        if not (mark := _usual_mark(grid, text)):
            raise InputError(
                f"The {what} on {grid.where(row)} is {text!r}, which may be "
                f"{values['.'][rows[row]]:g} or {values[','][rows[row]]:g}. "
                "Give the decimal mark, as --decimal . or --decimal ,"
            )
    signs = {sign[0].strip(): text for text in texts if (sign := _CURRENCY.search(text))}
    if len(signs) > 1:
        row = (rows == texts.index([*signs.values()][1])).argmax()
        raise InputError(
            f"The {what} on {grid.where(row)} is {texts[rows[row]]!r}, and the column has the "
            f"currencies {quoted(signs)}; convert them to one."
        )
    if decimal is None:
        # Show one number whose spelling is not Python's, so that the user can check the guess.
        marked = [text for text in texts if "," in text or (mark == "," and "." in text)]
        for text in [*marked, *signs.values()][:1]:
            notes.append(f"Read the {what} {text!r} as {parse_number(text, mark):.12g}.")
    return values[mark][rows]


def _usual_mark(grid: Grid, text: str) -> str:
    """The decimal mark of a file that holds a `text` such as 1.234, or "" if nothing shows it."""
    shown = set()
    written = grid.texts
    if grid.exact is not None:
        written = [written[code] for code in np.unique(grid.cells[~grid.exact]).tolist()]
    for other in written:
        fitting = [mark for mark in DECIMAL_MARKS if not math.isnan(parse_number(other, mark))]
        if len(fitting) == 1:
            shown.add(fitting[0])
    if "." in text and grid.separator != ";":
        return "" if shown == {","} else "."
    if len(shown) == 1:
        return shown.pop()
    return "." if not shown and grid.separator == "," else ""
