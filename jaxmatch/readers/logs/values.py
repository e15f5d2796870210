"""The column that says what each arrival of a log is worth."""

import re

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.readers.grid import ranked
from jaxmatch.readers.logs.options import LogOptions, is_off
from jaxmatch.readers.numbers import column_numbers
from jaxmatch.readers.table import Table, Wanted

_MISSING = re.compile(r"|#\S+[!?]|#?n/?a|<na>|nan|null|none|\\n|[-–—?]", re.IGNORECASE)


def value_column(table: Table, options: LogOptions, types: int) -> int | None:
    """The column of values. It is never guessed, since it changes what is being matched for."""
    if options.value_column is None or is_off(options.value_column):
        if options.skip_bad_values:
            raise InputError("--skip-bad-values needs --value-column; add it, or leave it out.")
        return None
    column = table.find(Wanted("value", options.value_column))
    if column == types:
        raise InputError(
            f"Column {table.name(types)} holds the types; give another as --value-column."
        )
    return column


def row_values(table: Table, column: int, options: LogOptions) -> Float[np.ndarray, " rows"]:
    """The value of each row. If bad values are to be skipped, their rows leave `table`."""
    body = table.body
    codes, ranks = ranked(body.column(column))
    is_missing = np.array([bool(_MISSING.fullmatch(body.texts[code])) for code in codes.tolist()])
    filled, values = ~is_missing[ranks], np.full(len(body), np.nan)
    if not filled.any():
        raise InputError(f"Column {table.name(column)} has no values; check --value-column.")
    values[filled] = column_numbers(
        body.take(filled), column, "value", options.decimal, table.notes
    )
    if (good := values >= 0).all():
        return values + 0.0  # So that -0.0 becomes 0.
    row, count = good.argmin(), np.count_nonzero(~good)
    if not (options.skip_bad_values and good.any()):
        text = body.texts[codes[ranks[row]]]
        others = f", and {count:,} in all are blank or negative" if count > 1 else ""
        remedy = "To leave such rows out, give --skip-bad-values."
        raise InputError(
            f"The value on {body.place(row)} is {quoted([text]) if text else 'blank'}{others}; "
            f"give a number of 0 or more. {remedy * bool(good.any())}".rstrip()
        )
    table.notes.append(
        f"Left out {counted(count, 'row')} with a blank or negative value, of {len(body):,}, "
        f"from {body.place(row)} on."
    )
    table.body = body.take(good)
    return values[good] + 0.0
