"""Durations and shifts on the host."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError, real_number, unknown_name
from jaxmatch.instances.alignment import Values, aligned, frame_order, is_pandas, matched
from jaxmatch.instances.checks import name_of, one_each, real_array, shown
from jaxmatch.instances.limits import check_size
from jaxmatch.models.durations.timeline import Timeline
from jaxmatch.models.model import Model, Stored

if TYPE_CHECKING:
    from jaxmatch.instances.instance import Instance

LAWS = ("fixed", "exponential")
MOST_SHIFTS = 2**20


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithDurations:
    """What this model adds to `Instance`."""

    durations: Float[np.ndarray, " types"] | None = None
    duration_law: str = LAWS[0]
    span: float | None = None
    shifts: Bool[np.ndarray, "periods bins"] | None = None

    def with_durations(
        self: Any, durations: Values | None, law: str = "fixed", span: float | None = None
    ) -> Instance:
        """The same graph, in which a place returns to its bin once its arrival's duration is over.

        Args:
            durations: One for each type, given as the rates are, or one for all. An infinite one
                never ends. None removes them.
            law: "fixed", or "exponential" for random durations with those means. A policy learns a
                random duration only when it ends.
            span: The length of a sequence in the unit of the durations, such as 1440 for a day in
                minutes. By default they count steps: a place that is taken at step t for d steps is
                free for step t + d. The periods of a schedule share the span equally.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> allocator = jm.make_plan(graph.with_durations(30, span=1440), "greedy").start()
            >>> allocator.assign(1), allocator.assign(1)
            ('0', None)
            >>> allocator.release(0)
            >>> allocator.assign(1)
            '0'
        """
        notes = self._notes_without(matched("durations"))
        if law not in list(LAWS):
            raise unknown_name("law of durations", law, LAWS)
        if durations is None:
            law, span = LAWS[0], None
        else:
            durations = _clean_durations(self, durations, notes)
            span = None if span is None else real_number("span", span, 1e-12, 1e18)
        return dataclasses.replace(
            self, durations=durations, duration_law=law, span=span, notes=tuple(notes)
        )

    def with_shifts(self: Any, open: Any) -> Instance:
        """The same graph, in which a bin takes arrivals only while `open[period, bin]` is true.

        The periods are equally long, and need not be those of a schedule. A bin that closes keeps
        the arrivals that it holds. A DataFrame's columns go by label. None removes the shifts.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_shifts([[1, 0], [1, 1]]).shifts[:, 1].tolist()  # Bin 1 opens late.
            [False, True]
        """
        notes = self._notes_without(matched("shifts' columns"))
        shifts = None if open is None else _clean_shifts(self, open, notes)
        return dataclasses.replace(self, shifts=shifts, notes=tuple(notes))


class Durations(Model):
    name = "durations"
    meaning = "bins that come back (durations or shifts)"
    bound = (
        "When places come back, the best assignment is NP-hard to find, so there is a bound on its "
        "value and no matching. Take the bound from backtest or pure.optimum, or match without "
        "them: instance.with_durations(None).with_shifts(None)."
    )
    rivals = ("rusmevichientong", "periodic-reranking", "random")
    orders_places = True
    only_fills = False
    implies_weights = True

    def is_in(self, instance: Any) -> bool:
        return instance.durations is not None or instance.shifts is not None

    def stored(self, instance: Any) -> Stored:
        parts = {"durations": instance.durations, "span": instance.span, "shifts": instance.shifts}
        if instance.durations is not None:
            parts["exponential"] = instance.duration_law == "exponential"
        return {key: np.asarray(part) for key, part in parts.items() if part is not None}

    def restored(self, instance: Instance, stored: Stored) -> Instance:
        law = LAWS[bool(stored.get("exponential", False))]
        span = float(stored["span"]) if "span" in stored else None
        timed = instance.with_durations(stored.get("durations"), law, span)
        return timed.with_shifts(stored.get("shifts"))

    def for_types(
        self, instance: Any, types: Int[np.ndarray, " count"], edges: Int[np.ndarray, " edges"]
    ) -> dict[str, Any]:
        return {} if instance.durations is None else {"durations": instance.durations[types]}

    def room(self, instance: Any, room: Float[np.ndarray, " bins"]) -> Float[np.ndarray, " bins"]:
        """A place serves as many arrivals as fit into its open time, at their mean duration."""
        if instance.durations is None:
            return room
        if instance.span is None:
            raise InputError(
                "These durations count steps, so more arrivals only make the sequence longer and "
                "cannot set a load. Give the durations a span, or vary them or the capacities."
            )
        lengths = np.minimum(instance.durations, instance.span)
        turns = instance.span / max(np.average(lengths, weights=instance.rates), 1e-300)
        open_share = 1 if instance.shifts is None else instance.shifts.mean(axis=0)
        return room * np.maximum(turns * open_share, open_share > 0)

    def is_random(self, instance: Any) -> bool:
        return instance.duration_law == "exponential"

    def time_in_use(
        self, instance: Any, types: Int[np.ndarray, " count"], times: Float[np.ndarray, " count"]
    ) -> Float[np.ndarray, " count"]:
        """A random duration counts by its mean up to the end of the sequence."""
        timeline = Timeline(instance)
        left, means = 1 - timeline.elapsed(times), timeline.means[types]
        if not self.is_random(instance):
            return np.minimum(means, left)
        means = means.clip(1e-300, 1e12)
        return means * -np.expm1(-left / means)


def _clean_durations(instance: Any, given: Any, notes: list[str]) -> Float[np.ndarray, " types"]:
    labels = instance._type_labels
    given = aligned(given, labels, instance.types, "durations", "type", notes)
    if np.asarray(given).dtype.kind == "m":
        raise InputError(
            "The durations are time spans, whose unit would be lost. Give plain numbers, such as "
            "seconds, and the span in the same unit."
        )
    durations = one_each(given, instance.types, "durations", "type")
    if (bad := np.flatnonzero(~(durations >= 0))).size:
        raise InputError(
            f"The duration of type {name_of(bad[0], labels)} is {shown(durations[bad[0]])}; "
            "give 0 or more, or inf if its place never comes back."
        )
    return durations


def _clean_shifts(instance: Any, given: Any, notes: list[str]) -> Bool[np.ndarray, "periods bins"]:
    labels, bins = instance._bin_labels, instance.bins
    if is_pandas(given, "DataFrame"):
        order = frame_order(given.columns, labels, bins, "shifts' columns", "bin", notes)
        given = given.iloc[:, order]
    values = real_array(given.toarray() if hasattr(given, "toarray") else given, "shifts")
    if values.ndim != 2 or values.shape[1] != bins or not 1 <= len(values) <= MOST_SHIFTS:
        raise InputError(
            f"The shifts have shape {values.shape}; give a row for each of 1 to {MOST_SHIFTS:,} "
            f"periods, and {bins:,} columns, one per bin."
        )
    check_size("The table of shifts", rates=values.size)
    if (bad := np.argwhere((values != 0) & (values != 1))).size:
        period, bin_ = bad[0]
        raise InputError(
            f"The shift of bin {name_of(bin_, labels)} in period {period} is "
            f"{shown(values[period, bin_])}; give 1 for open or 0 for closed. For a fleet whose "
            "size changes, make each crew a bin."
        )
    return values == 1


MODEL = Durations()
