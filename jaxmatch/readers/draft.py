"""What a reader found, and how it was told to read."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.readers.numbers import MARKS

Column = str | int | None


@dataclasses.dataclass(frozen=True)
class Options:
    """The reading options of `read_instance`."""

    type_column: Column = None
    bin_column: Column = None
    rate_column: Column = None
    capacity_column: Column = None
    header: bool | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal not in MARKS:
            raise InputError(f"The decimal mark is {self.decimal!r}; give '.' or ','.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"Unknown encoding {self.encoding!r}; name one like cp1252.") from None


class Draft(NamedTuple):
    """Edges as the source lists them. A symmetric source has the same labels on both sides."""

    types: Int[np.ndarray, " entries"]
    bins: Int[np.ndarray, " entries"]
    type_labels: Sequence[str]
    bin_labels: Sequence[str]
    symmetric: bool = False
    rates: Float[np.ndarray, " types"] | None = None
    capacities: Float[np.ndarray, " bins"] | None = None
