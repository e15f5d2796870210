"""An instance from the text that names it."""

import os
import re
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.instances.drawn import AnyInstance, require_listed
from jaxmatch.instances.families import FAMILIES, family
from jaxmatch.instances.instance import Instance
from jaxmatch.readers import amended, read_instance
from jaxmatch.readers.draft import Column, Options
from jaxmatch.readers.edges import Request
from jaxmatch.readers.formats import refuse_every_column
from jaxmatch.readers.logs import estimate_rates, load_log
from jaxmatch.readers.logs.options import LogOptions


def names_family(text: str) -> bool:
    """Whether `text` is meant as `family:key=value,...`. A file that exists comes first."""
    looks_like_one = text.partition(":")[0] in FAMILIES or re.match(r"[\w-]{2,}:\w+=", text)
    return bool(looks_like_one) and not os.path.isfile(text)


def load_instance(
    text: str,
    horizon: int | None = None,
    *,
    rates: Any = None,
    capacities: Any = None,
    rates_from_log: str | None = None,
    log_column: Column = None,
    time_column: Column = None,
    count_column: Column = None,
    date_order: str | None = None,
    mirror: bool = True,
    **reading: Any,
) -> AnyInstance:
    """Read the file, or generate the family, that `text` names.

    The options are those of `read_instance`, except that a number may be written as text.
    `rates_from_log` names a log in which to count the rates.
    """
    rates, capacities = _number_or_path(rates), _number_or_path(capacities)
    if rates_from_log is not None:
        if rates is not None or reading.get("rate_column") is not None:
            raise InputError("The rates are given twice; keep --rates-from-log or the other.")
        rates = 1  # Until the log is read. It sets a rate column aside.
    instance: AnyInstance
    if not names_family(text):
        instance = read_instance(
            text, horizon=horizon, rates=rates, capacities=capacities, mirror=mirror, **reading
        )
    else:
        instance = family(text)
        given = {role for role, x in (("rate", rates), ("capacity", capacities)) if x is not None}
        refuse_every_column(Request(Options(**reading), given, []), f"{text} is a family")
        if not given:
            return instance if horizon is None else instance.with_horizon(horizon)
        require_listed(instance, "Setting rates or capacities")
        assert isinstance(instance, Instance)
        instance = amended(instance, horizon, rates, capacities, Options(**reading))
    if rates_from_log is None:
        return instance
    encoding = reading.get("encoding")
    options = LogOptions(log_column, encoding, time_column, count_column, date_order, ordered=False)
    return estimate_rates(instance, load_log(rates_from_log, instance, options), horizon)


def _number_or_path(value: Any) -> Any:
    if isinstance(value, str) and not os.path.isfile(value):
        try:
            return float(value)
        except ValueError:
            return value
    return value
