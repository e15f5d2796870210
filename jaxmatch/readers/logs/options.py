"""How to read a log."""

import dataclasses

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.readers.draft import Column
from jaxmatch.readers.logs.dates import ORDERS
from jaxmatch.readers.logs.zones import check_zone
from jaxmatch.readers.numbers import MARKS


@dataclasses.dataclass(frozen=True)
class LogOptions:
    """The options of `read_log`, and whether the order matters. It does not for rates."""

    column: Column = None
    encoding: str | None = None
    time_column: Column = None
    count_column: Column = None
    date_order: str | None = None
    ordered: bool = True
    _: dataclasses.KW_ONLY
    value_column: Column = None
    skip_bad_values: bool = False
    time_zone: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.date_order is not None and self.date_order not in list(ORDERS):
            raise unknown_name("date order", self.date_order, ORDERS)
        if self.decimal is not None and self.decimal not in list(MARKS):
            raise InputError(f"The decimal mark is {self.decimal!r}; give '.' or ','.")
        if self.time_zone is not None:
            check_zone(self.time_zone)


def is_off(column: Column) -> bool:
    """Whether the user asked that no column be used."""
    return column is False or (isinstance(column, str) and column.lower() == "none")
