"""A column that gives each type or bin one number."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.readers.fields import Field

_NO_LIMIT = ("inf", "infinity", "∞", "unlimited")


def label_amounts(
    field: Field,
    role: str,
    ids: Int[np.ndarray, " rows"],
    labels: Sequence[str],
    decimal: str | None,
    notes: list[str],
) -> Float[np.ndarray, " labels"]:
    """The amount of each label, which stands once or is the same on all its rows."""
    numbers = (
        _budgets(field, decimal, notes) if role == "budget" else field.numbers(role, decimal, notes)
    )
    rows = np.flatnonzero(~np.isnan(numbers))
    bad, remedy = numbers[rows] < 0, "a number of 0 or more"
    if role == "capacity":
        bad |= (numbers[rows] % 1 != 0) | (numbers[rows] > MAX_CAPACITY)
        remedy = f"a whole number from 0 to {MAX_CAPACITY:,}"
    if bad.any():
        row = rows[bad][0]
        raise InputError(f"The {role} on {field.place(row)} is {numbers[row]:g}; give {remedy}.")
    firsts = np.full(len(labels), len(ids))
    np.minimum.at(firsts, ids[rows], rows)
    if (lacking := np.flatnonzero(firsts == len(ids))).size:
        place = "".join(f" on {field.place(row)}" for row in np.flatnonzero(ids == lacking[0])[:1])
        remedy = "give one, or inf for no limit" if role == "budget" else "give one"
        raise InputError(f"{labels[lacking[0]]!r}{place} has no {role}; {remedy}.")
    if (clashes := rows[numbers[rows] != numbers[firsts[ids[rows]]]]).size:
        row, first = clashes[0], firsts[ids[clashes[0]]]
        raise InputError(
            f"{labels[ids[row]]!r} has the {role} {numbers[first]:.12g} on {field.place(first)} "
            f"and {numbers[row]:.12g} on {field.place(row)}; keep one."
        )
    return numbers[firsts]


def _budgets(field: Field, decimal: str | None, notes: list[str]) -> Float[np.ndarray, " rows"]:
    texts, ids = field.texts()
    is_finite = np.array([text.casefold() not in _NO_LIMIT for text in texts], bool)[ids]
    numbers = np.full(len(ids), np.inf)
    numbers[is_finite] = field.take(is_finite).numbers("budget", decimal, notes)
    return numbers
