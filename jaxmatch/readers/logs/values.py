"""The column that says what each arrival of a log is worth, and rows that lack such a number."""

import re

import numpy as np
from jaxtyping import Bool, Float

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.readers.grid import ranked
from jaxmatch.readers.logs.options import LogOptions, is_off
from jaxmatch.readers.numbers import column_numbers
from jaxmatch.readers.table import Table, WantedColumn

_MISSING = re.compile(r"|#\S+[!?]|#?n/?a|<na>|na[nt]|null|none|\\n|[-–—?]", re.IGNORECASE)


def value_column(table: Table, options: LogOptions, types: int) -> int | None:
    """The column of values. It is never guessed, since it changes what is being matched for."""
    if options.value_column is None or is_off(options.value_column):
        if options.skip_bad_values and not options.has_durations:
            raise InputError(
                "--skip-bad-values needs --value-column or --duration-column; add one, or leave "
                "it out."
            )
        return None
    column = table.find(WantedColumn("value", options.value_column))
    if column == types:
        raise InputError(
            f"Column {table.name(types)} holds the types; give another as --value-column."
        )
    return column


def row_values(table: Table, column: int, options: LogOptions) -> Float[np.ndarray, " rows"]:
    """The value of each row. If bad values are to be skipped, their rows leave `table`."""
    filled, values = filled_rows(table, column, "value"), np.full(len(table.body), np.nan)
    values[filled] = column_numbers(
        table.body.take(filled), column, "value", options.decimal, table.notes
    )
    good = good_rows(table, column, values, "value", options)
    if not good.all():
        table.body = table.body.take(good)
    return values[good] + 0.0  # So that -0.0 becomes 0.


def filled_rows(table: Table, column: int, noun: str) -> Bool[np.ndarray, " rows"]:
    """The rows whose cell is neither blank nor a mark such as NULL. There must be some."""
    codes, ranks = ranked(table.body.column(column))
    texts = (table.body.texts[code] for code in codes.tolist())
    is_filled = np.array([_MISSING.fullmatch(text) is None for text in texts])
    if not is_filled.any():
        raise InputError(f"Column {table.name(column)} has no {noun}s; check --{noun}-column.")
    return is_filled[ranks]


def good_rows(
    table: Table,
    column: int,
    numbers: Float[np.ndarray, " rows"],
    noun: str,
    options: LogOptions,
    expected: str = "a number of 0 or more",
) -> Bool[np.ndarray, " rows"]:
    """The rows whose number is 0 or more. Any other is refused, unless such rows are skipped."""
    body, good = table.body, numbers >= 0
    if good.all():
        return good
    row, count = good.argmin(), np.count_nonzero(~good)
    if not (options.skip_bad_values and good.any()):
        text = body.texts[body.column(column)[row]]
        others = f", and {count:,} in all are blank or negative" if count > 1 else ""
        remedy = " To leave such rows out, give --skip-bad-values." if good.any() else ""
        raise InputError(
            f"The {noun} on {body.where(row)} is {quoted([text]) if text else 'blank'}{others}; "
            f"give {expected}.{remedy}"
        )
    table.notes.append(
        f"Left out {counted(count, 'row')} with a blank or negative {noun}, of {len(body):,}, "
        f"from {body.where(row)} on."
    )
    return good
