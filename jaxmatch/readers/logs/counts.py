"""The column that says how many arrivals a row of a log stands for."""

import re

import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.limits import LIMITS
from jaxmatch.readers.fields import words
from jaxmatch.readers.logs.options import is_off
from jaxmatch.readers.numbers import column_numbers, parse_number
from jaxmatch.readers.options import Column
from jaxmatch.readers.table import Table, WantedColumn, is_running_index

_PLAIN = re.compile(
    r"counts?|freq(uency)?|occurrences|anzahl|((n|num|number of|no of) ?)?arrivals|arrivals? ?count"
)
_POSSIBLE = re.compile(
    r"count|\b(n|cnt|num|number|qty|quantity|units|volume|total|times|size|weight|demand|hits"
    r"|requests|impressions|searches|queries|calls|orders|views|visits|clicks)\b"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
_WITHOUT = "To count each row once, give --count-column none."


def count_column(table: Table, given: Column, taken: list[int]) -> int | None:
    """The column of counts that the user gave, or whose heading leaves no doubt."""
    if is_off(given):
        return None
    if given is not None:
        return table.find(WantedColumn("count", given))
    plain = [
        c for c, h in enumerate(table.headings) if c not in taken and _PLAIN.fullmatch(words(h))
    ]
    if len(plain) > 1:
        raise InputError(
            f"The columns {quoted(map(table.heading, plain))} may each count the arrivals; "
            f"name one with --count-column. {_WITHOUT}"
        )
    return plain[0] if plain else None


def row_counts(table: Table, column: int) -> Int[np.ndarray, " rows"]:
    """The arrivals that each row stands for."""
    try:
        counts = _whole_numbers(table, column, table.notes)
    except InputError as error:
        raise InputError(f"{error} {_WITHOUT}") from None
    if (total := counts.sum()) > LIMITS["arrivals"]:
        raise InputError(
            f"Its counts add up to {total:,.0f} arrivals, and the limit is {LIMITS['arrivals']:,}. "
            "Use a shorter log, or give each type's total with --rates and a --horizon."
        )
    if (counts != 1).any():
        table.notes.append(
            f"Column {table.name(column)} makes {counted(int(total), 'arrival')} of "
            f"{counted(len(counts), 'row')}; those of a row come one after another. {_WITHOUT}"
        )
    return counts.astype(np.int64)


def note_possible_counts(table: Table, taken: list[int]) -> None:
    """Say what each other column would change if it held counts."""
    for column in range(min(table.width, 100)):
        heading = words(table.heading(column))
        if column in taken or (table.headings and not _POSSIBLE.search(heading)):
            continue
        try:
            total = _whole_numbers(table, column, []).sum()
        except InputError:
            continue
        rows = len(table.body)
        is_plausible = total <= LIMITS["arrivals"] and not is_running_index(table.body, column)
        if is_plausible and total != rows:
            table.notes.append(
                f"Each row is one arrival. If column {table.name(column)} counts them, they are "
                f"{total:,.0f} and not {rows:,}: give --count-column {column + 1}."
            )


def _whole_numbers(table: Table, column: int, notes: list[str]) -> np.ndarray:
    body = table.body
    # A count is whole, so the mark in 1.234 or 1,234 can only group digits.
    texts = body.distinct(column)
    grouped = next((text for text in texts if _GROUPED.fullmatch(text)), None)
    mark = None
    if grouped and all(text.isdigit() or _GROUPED.fullmatch(text) for text in texts):
        are_decimals = all(text.endswith(".000") for text in texts)
        mark = "," if "." in grouped and not are_decimals else "."
    numbers = column_numbers(body, column, "count", mark, notes)
    if grouped and mark:
        notes.append(f"Read the count {grouped!r} as {parse_number(grouped, mark):.0f}.")
    if (bad := ~((numbers >= 0) & (numbers % 1 == 0))).any():
        row = bad.argmax()
        text = body.texts[body.column(column)[row]]
        raise InputError(
            f"The count on {body.where(row)} is {quoted([text]) if text else 'blank'}; "
            "give a whole number of 0 or more."
        )
    return numbers
