"""How to read a log."""

import dataclasses

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.readers.logs.dates import ORDERS
from jaxmatch.readers.logs.time_units import unit_named
from jaxmatch.readers.logs.zones import check_zone
from jaxmatch.readers.numbers import DECIMAL_MARKS
from jaxmatch.readers.options import Column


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
    duration_column: Column = None
    duration_unit: str | None = None

    def __post_init__(self) -> None:
        if self.date_order is not None and self.date_order not in list(ORDERS):
            raise unknown_name("date order", self.date_order, ORDERS)
        if self.decimal is not None and self.decimal not in list(DECIMAL_MARKS):
            raise InputError(f"The decimal mark is {self.decimal!r}; give '.' or ','.")
        if self.time_zone is not None:
            check_zone(self.time_zone)
        if self.duration_unit is not None:
            if not self.has_durations:
                raise InputError(
                    "--duration-unit needs --duration-column; add it, or leave it out."
                )
            object.__setattr__(self, "duration_unit", unit_named(self.duration_unit))
        if self.has_durations:  # Durations are measured against the log's times.
            object.__setattr__(self, "ordered", True)

    @property
    def has_durations(self) -> bool:
        """Whether a column of durations was named."""
        return self.duration_column is not None and not is_off(self.duration_column)


def is_off(column: Column) -> bool:
    """Whether the user asked that no column be used."""
    return column is False or (isinstance(column, str) and column.lower() == "none")
