"""The durations that a log shows: each type's mean, their law, and the length of a sequence."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.instances.instance import Instance
from jaxmatch.models.durations.data import LAWS
from jaxmatch.readers.logs.log import Log
from jaxmatch.readers.logs.spans import HOURS
from jaxmatch.readers.logs.time_units import SECONDS, unit_in_heading

HARDLY_VARY = 0.25
"""Durations count as fixed up to this coefficient of variation. An exponential law has 1."""


class Span(NamedTuple):
    """The length of a sequence in the unit of a log's durations, and how a note says that."""

    length: float
    text: str


def check_law(law: str | None, log: Log) -> None:
    """Refuse a law that is unknown, or that has no durations to describe."""
    if law is None:
        return
    if law not in list(LAWS):
        raise unknown_name("law of durations", law, LAWS)
    if log.durations is None:
        raise InputError(
            "The log has no durations for duration_law to describe. Read it with a "
            "duration_column, or give the law to instance.with_durations."
        )


def span_of(instance: Instance, log: Log, every: str | None) -> Span:
    """The length of an hour, a day or a week, or without `every` that of the whole log."""
    unit = log.duration_unit
    if unit is not None and (seconds := _seconds(log, every)) is not None:
        length = seconds / SECONDS[unit]
        source = "the log's length" if every is None else f"one {every}"
        if every is None and log.times is not None and log.times.dtype.kind not in "mM":
            source += f", with its times taken for {_unit_of_times(log)}"
        if instance.span not in (None, length):
            source += f", in the place of the instance's {instance.span:,.6g}"
        return Span(length, f"{length:,.6g} {unit} ({source})")
    if instance.span is not None:
        return Span(instance.span, f"{instance.span:,.6g} in their unit (the instance's own span)")
    if unit is None:
        raise InputError(
            "The log's durations are plain numbers, and nothing shows their unit. Give "
            "--duration-unit (seconds, minutes, hours or days), or the length of a sequence in "
            "their unit as --span."
        )
    raise InputError(
        "The log has durations, but no times that show how long it lasts. Name their column with "
        f"--time-column, or give its length in {unit} as --span."
    )


def with_mean_durations(
    instance: Instance,
    types: Int[np.ndarray, " arrivals"],
    durations: Float[np.ndarray, " arrivals"],
    span: Span,
    law: str | None,
    notes: list[str],
) -> Instance:
    """`instance` with each type's mean duration. A type without arrivals gets the mean of all."""
    counts = np.bincount(types, minlength=instance.types)
    sums = np.bincount(types, durations, instance.types)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), durations.mean())
    kind = "type" if instance._bands is None else "band"
    notes.append(
        f"Each {kind} has its mean duration in the log, which is {durations.mean():,.4g} over all "
        f"of them. A sequence lasts {span.text}."
    )
    if law is None:
        variation = _variation(durations, means[types], int(np.count_nonzero(counts)))
        law, other = LAWS if variation <= HARDLY_VARY else LAWS[::-1]
        notes.append(
            f"Within a {kind}, the durations' standard deviation is {variation:.0%} of their mean, "
            f"so the forecast takes them as {law}. For the other law, give --duration-law {other}."
        )
    return instance.with_durations(means, law, span.length)


def own_durations_notes(instance: Instance, sequence: str) -> list[str]:
    """How the durations that `instance` brought relate to a `sequence` of a log without any."""
    if instance.durations is None:
        return []
    if instance.span is not None:
        return [f"The durations' span of {instance.span:,.6g} stands for {sequence}."]
    return [
        f"The durations count steps, of which {sequence} has {instance.horizon:,}. If they are "
        f"times, give the length of {sequence} in their unit as --span."
    ]


def _variation(
    durations: Float[np.ndarray, " arrivals"], means: Float[np.ndarray, " arrivals"], groups: int
) -> float:
    """The pooled coefficient of variation within `groups`, each of which has its own mean."""
    ratios = np.divide(durations, means, out=np.ones(len(means)), where=means > 0)
    return float(np.sqrt(np.square(ratios - 1).sum() / max(len(ratios) - groups, 1)))


def _seconds(log: Log, every: str | None) -> float | None:
    """The length of a sequence, or None if the log's times do not show it."""
    if every is not None:
        return HOURS[every] * SECONDS["hours"]
    times = log.times
    if times is None or times[0] == times[-1]:
        return None
    if times.dtype.kind in "mM":
        return float((times[-1] - times[0]) / np.timedelta64(1, "s"))
    return float(times[-1] - times[0]) * SECONDS[_unit_of_times(log)]


def _unit_of_times(log: Log) -> str:
    """The unit of times that are plain numbers: that of their heading, or else the durations'."""
    assert log.duration_unit is not None
    heading = "" if log._columns is None else log._columns.used.get("time", "")
    return unit_in_heading(heading) or log.duration_unit
