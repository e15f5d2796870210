"""An instance from a command line's or a sweep's text: a file's path, or a family's spec."""

import contextlib
import math
import os
import re
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.instances.drawn import AnyInstance, require_listed
from jaxmatch.instances.families import FAMILIES, family
from jaxmatch.instances.instance import Instance
from jaxmatch.readers import read_instance
from jaxmatch.readers.edges import Request
from jaxmatch.readers.formats import refuse_every_column
from jaxmatch.readers.logs import estimate_rates, load_log
from jaxmatch.readers.logs.layout import log_table
from jaxmatch.readers.logs.options import LogOptions, is_off
from jaxmatch.readers.options import Column, Options
from jaxmatch.readers.overrides import Overrides


def names_family(text: str) -> bool:
    """Whether `text` is meant as `family:key=value,...`. A file that exists comes first."""
    looks_like_one = text.partition(":")[0] in FAMILIES or re.match(r"[\w-]{2,}:\w+=", text)
    return bool(looks_like_one) and not os.path.isfile(text)


def load_instance(
    text: str,
    horizon: int | None = None,
    *,
    rates_from_log: str | None = None,
    periods: int | None = None,
    every: str | None = None,
    value_column: Column = None,
    skip_bad_values: bool = False,
    time_zone: str | None = None,
    log_column: Column = None,
    time_column: Column = None,
    count_column: Column = None,
    date_order: str | None = None,
    mirror: bool = True,
    duration_unit: str | None = None,
    **reading: Any,
) -> AnyInstance:
    """Read the file, or generate the family, that `text` names.

    The options are those of `read_instance`, except that a number may be written as text.
    `rates_from_log` names a log in which to count the rates, in `periods` if that is given.
    `duration_column` is then a column of that log, unless `durations` names a file.
    """
    duration_column = duration_law = None
    if rates_from_log is not None:
        duration_column, duration_law = take_log_durations(reading)
    if duration_unit is not None and duration_column is None:
        raise InputError(
            "--duration-unit is for the --duration-column of a log. Other durations share their "
            "unit with --span; give that, and leave out --duration-unit."
        )
    separate = {name: reading.pop(name) for name in Overrides._fields if name in reading}
    separate = {name: _number_or_path(value) for name, value in separate.items()}
    if rates_from_log is not None:
        others = (separate.get("rates"), separate.get("schedule"), reading.get("rate_column"))
        if any(other is not None for other in others):
            raise InputError("The rates are given twice; keep --rates-from-log or the other.")
        separate["rates"] = (
            1  # A placeholder until the log is read, so that no rate column is used.
        )
    elif periods is not None:
        raise InputError(
            "--periods cuts a log into periods; add --rates-from-log, or leave it out."
        )
    elif every is not None:
        raise InputError("--every cuts a log into spans; add --rates-from-log, or leave it out.")
    instance: AnyInstance
    if not names_family(text):
        instance = read_instance(text, horizon=horizon, mirror=mirror, **separate, **reading)
    else:
        instance, options = family(text), Options(**reading)
        overrides = Overrides(horizon, **separate)
        refuse_every_column(Request(options, overrides.roles(), []), f"{text} is a family")
        is_overridden = overrides.roles() or overrides.disposal or overrides.sets_a_model()
        if not (is_overridden or options.weights):
            return instance if horizon is None else instance.with_horizon(horizon)
        if overrides.sets_a_model():
            require_listed(instance, "Setting durations, shifts or chances")
        require_listed(instance, "Setting rates, capacities, weights or budgets")
        assert isinstance(instance, Instance)
        instance = overrides.applied(instance, options)
    if rates_from_log is None:
        return instance
    # If --type-column also fits the log, it stands for --log-column. Finding that out takes a
    # reading of the log, which a pipe allows only once.
    own = reading.get("type_column")
    is_comparable = own is not None and (rates_from_log == text or not str(own).isdigit())
    if log_column is None and is_comparable and os.path.isfile(rates_from_log):
        with contextlib.suppress(InputError):
            log_table(rates_from_log, set(), LogOptions(own, reading.get("encoding")), [])
            log_column = own
    columns = log_column, reading.get("encoding"), time_column, count_column
    how = LogOptions(
        *columns,
        date_order,
        ordered=periods is not None or every is not None,
        value_column=value_column,
        skip_bad_values=skip_bad_values,
        time_zone=time_zone,
        decimal=reading.get("decimal"),
        duration_column=duration_column,
        duration_unit=duration_unit,
    )
    log = load_log(rates_from_log, instance, how)
    return estimate_rates(
        instance, log, horizon, periods=periods, every=every, duration_law=duration_law
    )


def take_log_durations(options: dict[str, Any]) -> tuple[Column, str | None]:
    """Take the column and the law of a log's durations out of the `options` of its instance.

    They stay if the log is not meant: a column beside a file of durations is one of that file.
    """
    column = options.get("duration_column")
    if column is None or is_off(column) or options.get("durations") is not None:
        return None, None
    if options.get("span") is not None:
        options["durations"] = math.inf  # A placeholder, since an instance's span needs durations.
    return options.pop("duration_column"), options.pop("duration_law", None)


def _number_or_path(value: Any) -> Any:
    if isinstance(value, str) and not os.path.isfile(value):
        with contextlib.suppress(ValueError):
            return float(value)
    return value
