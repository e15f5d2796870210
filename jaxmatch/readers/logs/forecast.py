"""The rates that a log shows: in all, by period, or on a mean day."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted
from jaxmatch.instances.bands import band_of, joined, split
from jaxmatch.instances.instance import Instance
from jaxmatch.readers.logs.duration_forecast import (
    check_law,
    own_durations_notes,
    span_of,
    with_mean_durations,
)
from jaxmatch.readers.logs.log import KnownArrivals
from jaxmatch.readers.logs.periods import periods_of
from jaxmatch.readers.logs.spans import Spans


def whole_log(
    instance: Instance,
    known: KnownArrivals,
    periods: int | None,
    horizon: int | None,
    law: str | None = None,
) -> Instance:
    """`instance` with the log's counts as its rates, or as its schedule."""
    notes = [
        *known.notes,
        f"The rates were counted in a log of {counted(len(known.rows), 'arrival')}.",
    ]
    instance, types = _with_bands(instance, known, slice(None), notes)
    arrival_periods = None
    if periods is not None:
        arrival_periods = periods_of(known.log.times, len(known.log), periods, notes)[known.rows]
    rated = _with_counts(instance, types, arrival_periods, periods, 1, horizon)
    return _with_notes(_with_durations(rated, known, slice(None), types, None, law, notes), notes)


def mean_span(
    instance: Instance,
    known: KnownArrivals,
    spans: Spans,
    stop: int,
    periods: int | None,
    horizon: int | None = None,
    law: str | None = None,
) -> Instance:
    """`instance` with the mean counts of the spans before `stop`. Nothing later is looked at."""
    notes, numbers = list(known.notes), spans.numbers[known.rows]
    first = int(spans.starts_late(stop, notes))
    part = slice(*np.searchsorted(numbers, [first, stop]))
    if part.start == part.stop:
        raise InputError(
            f"No arrival of a known type came in the {spans.range_text(first, stop)}, which the "
            f"forecast is made from. Check the log, or forecast from more {spans.every}s."
        )
    notes.append(
        f"The forecast is the mean of {spans.range_text(first, stop)}, with "
        f"{counted(part.stop - part.start, 'arrival')} in all."
    )
    notes += spans.note_empty(numbers[part], first, stop)
    instance, types = _with_bands(instance, known, part, notes)
    shares, arrival_periods = spans.shares[known.rows[part]], None
    if periods is not None and not shares.any():
        notes.append(
            f"Every arrival is dated at the start of its {spans.every}, so the rates are constant "
            "and there are no periods."
        )
    elif periods is not None:
        # A time on a border starts the later period, however the product rounds.
        arrival_periods = (shares * periods + 1e-9).astype(np.int64).clip(max=periods - 1)
    rated = _with_counts(instance, types, arrival_periods, periods, stop - first, horizon)
    return _with_notes(_with_durations(rated, known, part, types, spans.every, law, notes), notes)


def _with_bands(
    instance: Instance, known: KnownArrivals, part: slice, notes: list[str]
) -> tuple[Instance, Int[np.ndarray, " arrivals"]]:
    """The instance to forecast on, split by value if there are values, and the arrivals' types."""
    instance, types = _whole_types(instance), known.types[part]
    if absent := instance.types - len(np.unique(types)):
        notes.append(f"The log lacks {counted(absent, 'type')}, whose rate is therefore 0.")
    if known.values is None:
        return instance, types
    values, whole = known.values[part], instance.types
    instance = split(instance.with_rates(1), types, values)
    bands = instance._bands
    assert bands is not None
    notes.append(
        f"Split {counted(whole, 'type')} into {counted(instance.types, 'band')} of value. A band's "
        "weights are its type's, times its mean value."
    )
    return instance, band_of(bands.offsets, bands.lows, types, values)


def _with_counts(
    instance: Instance,
    types: Int[np.ndarray, " arrivals"],
    arrival_periods: Int[np.ndarray, " arrivals"] | None,
    periods: int | None,
    sequences: int,
    horizon: int | None,
) -> Instance:
    """`instance` with the mean counts per sequence, by period if there are `arrival_periods`."""
    if arrival_periods is None and (horizon is not None or len(types) >= sequences):
        return instance.with_rates(
            np.bincount(types, minlength=instance.types) / sequences, horizon
        )
    if arrival_periods is None:  # Only a schedule can expect less than one arrival in a sequence.
        arrival_periods, periods = np.zeros_like(types), 1
    counts = sp.csr_array(
        (np.ones(len(types)), (arrival_periods, types)), (periods, instance.types)
    )
    scheduled = instance.with_schedule(counts / sequences)
    return scheduled if horizon is None else scheduled.with_horizon(horizon)


def _whole_types(instance: Instance) -> Instance:
    """`instance` without bands of value. A type's duration is the mean of its bands', by rate."""
    whole = joined(instance)
    if instance._bands is None or instance.durations is None:
        return whole
    firsts, weights = instance._bands.offsets[:-1], np.maximum(instance.rates, 1e-12)
    means = np.add.reduceat(weights * instance.durations, firsts) / np.add.reduceat(weights, firsts)
    return whole.with_durations(means, instance.duration_law, instance.span)


def _with_durations(
    forecast: Instance,
    known: KnownArrivals,
    part: slice,
    types: Int[np.ndarray, " arrivals"],
    every: str | None,
    law: str | None,
    notes: list[str],
) -> Instance:
    """`forecast` with the durations of that `part` of the log, if it has any."""
    check_law(law, known.log)
    if (durations := known.durations) is None:
        notes += own_durations_notes(forecast, "the whole log" if every is None else f"one {every}")
        return forecast
    span = span_of(forecast, known.log, every)
    forecast = with_mean_durations(forecast, types, durations[part], span, law, notes)
    if forecast.schedule is None:
        notes.append(
            "The rates are constant, so the arrivals are spread evenly and no rush hour strains "
            "the bins. To keep the log's peaks, give --periods."
        )
    return forecast


def _with_notes(instance: Instance, notes: list[str]) -> Instance:
    return dataclasses.replace(instance, notes=(*instance.notes, *notes))
