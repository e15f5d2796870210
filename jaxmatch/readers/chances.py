"""The chances that offers succeed, written as 0.05 or as 5%."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import Field
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.weights import one_per_edge

_PERCENT = ("%", "％")
_REMEDY = "give a number from 0 to 1, or a percentage such as 5%"


def edge_chances(
    edges: Edges, field: Field, mirror: bool, request: Request
) -> Float[np.ndarray, " edges"]:
    """The chance of each distinct edge, by type and then by bin. `field` has one for each entry."""
    texts, ids = field.texts()
    is_percent = np.array([text.endswith(_PERCENT) for text in texts], bool)[ids]
    bare = _without_percent_signs(field) if is_percent.any() else field
    numbers = bare.numbers("chance", request.options.decimal, request.notes)
    # Under "CTR (%)", 0.5 is half a per cent. A cell that is formatted as 50% holds 0.5 too.
    if not is_percent.any() and any(sign in field.heading for sign in _PERCENT):
        if not (numbers > 1).any():
            raise InputError(
                f"Column {field.name} may hold percentages or chances from 0 to 1. Write the % "
                "sign in its cells, or take it out of the heading."
            )
        request.notes.append(f"Took the numbers in column {field.name} for percentages.")
        is_percent[:] = True
    if is_percent.any() and (unsigned := np.flatnonzero(~is_percent & (numbers > 0))).size:
        request.notes.append(
            f"Some chances have a % sign. Those without one, as on {field.where(unsigned[0])}, "
            "were taken for numbers from 0 to 1."
        )
    # Rounding makes 1.1% the same float as 0.011, which the division alone does not.
    chances = np.where(is_percent, np.round(numbers / 100, 15), numbers)
    if (bad := np.flatnonzero(~((chances >= 0) & (chances <= 1)))).size:
        text = texts[ids[bad[0]]]
        shown = quoted([text]) if text else "blank"
        raise InputError(f"The chance on {field.where(bad[0])} is {shown}; {_REMEDY}.")
    return one_per_edge(edges, field, chances + 0.0, mirror, "chance")


def _bare(text: str) -> str:
    return text[:-1].rstrip() if len(text) > 1 and text.endswith(_PERCENT) else text


def _without_percent_signs(field: Field) -> Field:
    assert isinstance(field.rows, Grid)
    grid = dataclasses.replace(field.rows, texts=list(map(_bare, field.rows.texts)))
    return dataclasses.replace(field, rows=grid)
