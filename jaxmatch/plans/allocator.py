"""One live sequence of a plan."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.segments import owners_of
from jaxmatch.common.storage import PathLike
from jaxmatch.instances.limits import MAX_SEED
from jaxmatch.models.capacities.books import NO_TICK
from jaxmatch.plans import programs
from jaxmatch.plans.checkpoint import Checkpoint, write_checkpoint
from jaxmatch.plans.explanation import Explanation, neighbours_of, prices_of
from jaxmatch.plans.ledger import Held, Ledger
from jaxmatch.plans.memory import Entry
from jaxmatch.plans.state import Served, State, Told
from jaxmatch.plans.timetable import Timetable
from jaxmatch.plans.values import Types, Values, clean_value, mean_value, planned_types, weight_of


class Allocator:
    """One live sequence, from `Plan.start` or `Plan.resume`.

    Threads may share it. Each call is all or nothing, even if it is interrupted.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> allocator = jm.make_plan(graph, "greedy").start()
        >>> allocator.assign(1)
        '0'
        >>> allocator.assign_many([1, 0])  # The only bin of type 1 is full by now.
        [None, '1']
        >>> allocator.save("today.state")
    """

    def __init__(
        self,
        plan: Served,
        seed: int,
        ledger: Ledger,
        held: Held | None,
        memory: dict[str, Entry] | None = None,
    ) -> None:
        instance, seed = plan.instance, whole_number("seed", seed, 0, MAX_SEED)
        self._plan, self._timetable = plan, Timetable(instance)
        self._types = {label: number for number, label in enumerate(instance.type_labels)}
        if (bands := instance._bands) is not None:
            self._types = dict(zip(self._types, owners_of(bands.offsets).tolist(), strict=True))
            self._types |= {label: number for number, label in enumerate(bands.labels)}
        self._bins = {label: number for number, label in enumerate(instance.bin_labels)}
        # A signal handler may save or read the books while its thread is in the middle of a call.
        self._serving, self._saving = threading.RLock(), threading.RLock()
        # Filling one array costs less than building one for each arrival.
        self._event = programs.events_of([0], 0, 0, instance.horizon)[0]
        self._time = self._event[2:3].view(np.float32)
        self._state = State.of(plan, Checkpoint(seed, ledger, held, memory))

    def assign(
        self,
        type: object,
        time: float | None = None,
        *,
        period: float | None = None,
        value: float | None = None,
    ) -> str | None:
        """The label of the bin that this arrival takes, or None if it is lost.

        Under durations its place stays taken until `release`. Under chances this is only an offer,
        which earns and uses nothing until `confirm`.

        Args:
            type: The label of the arrival's type. Labels are text, so 7 means "7".
            time: The share of the horizon that has passed. By default it is the time at which so
                many earlier arrivals are expected, and stays at 1 beyond the horizon.
            period: In the place of `time`, the periods of the schedule that have passed: with
                hours as periods, 13.5 is half past one.
            value: Multiplies the weight of whichever edge the arrival takes. A plan that was made
                from a log with values needs it.
        """
        with self._serving:
            state, event = self._next(self._number(type), time, period, value)
            self._state, bin_ = state.after_one(event)
        return None if bin_ < 0 else self._plan.instance.bin_labels[bin_]

    def assign_many(
        self,
        types: Iterable[object],
        times: Iterable[float] | None = None,
        *,
        periods: Iterable[float] | None = None,
        values: Iterable[float] | None = None,
    ) -> list[str | None]:
        """What `assign` would give for each of `types` in turn. An error assigns none."""
        numbers = np.array(list(map(self._number, _listed(types, "types"))), np.int64)
        told = worth = elapsed = None
        if times is not None or periods is not None:
            count = len(numbers)
            moments = _listed(times, "times", count), _listed(periods, "periods", count)
            told = np.array(list(map(self._timetable.told, *moments)))
            elapsed = np.array(list(map(self._timetable.elapsed, moments[1])))
        if values is not None:
            listed = enumerate(_listed(values, "values", len(numbers)))
            worth = np.array([clean_value(value, place) for place, value in listed])
        with self._serving:
            state, bins, _ = self._after(numbers, told, worth, self._ticks(elapsed))
            labels = [*self._plan.instance.bin_labels, None]
            found = [labels[bin_] for bin_ in bins.tolist()]
            self._state = state  # Last, so that an interrupt hardly ever costs the answers.
        return found

    def release(self, bin: object) -> None:
        """Under durations, give `bin` one place back: an arrival that it held has finished.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> allocator = jm.make_plan(graph.with_durations(30, span=1440), "greedy").start()
            >>> allocator.assign(1), allocator.loads
            ('0', {'0': 1, '1': 0})
            >>> allocator.release("0")
            >>> allocator.loads
            {'0': 0, '1': 0}
        """
        with self._serving:
            self._state = self._state.after_release(self._bin_number(bin, "released"))

    def confirm(self, type: object, bin: object, *, value: float | None = None) -> float:
        """Under chances, book the success of an offer that `assign` made, however long ago.

        A failure needs no call. The result is what the success earned. That is less than the weight
        if the budget runs out, and 0 if other successes have filled the bin in the meantime.

        Args:
            type: The label of the arrival's type.
            bin: The label that `assign` gave.
            value: The value that `assign` was given. It is needed once any arrival had one.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> allocator = jm.make_plan(graph.with_chances(0.1), "greedy").start()
            >>> offered = allocator.assign(1)
            >>> allocator.value, allocator.confirm(1, offered), allocator.value
            (0.0, 1.0, 1.0)
        """
        number, bin_ = self._number(type, "confirmed"), self._bin_number(bin, "confirmed")
        values = None if value is None else np.array([clean_value(value, undone="confirmed")])
        with self._serving:
            before = self._state.ready(values is not None)
            planned, weight = weight_of(before.ledger.instance, number, bin_, values)
            after = before.after_success(before.ledger.offer_of(planned, bin_), bin_, weight)
            earned = after.ledger.earned(bin_) - before.posted.earned(bin_)
            self._state = after
        return float(earned)

    def explain(
        self,
        type: object,
        time: float | None = None,
        *,
        period: float | None = None,
        value: float | None = None,
    ) -> Explanation:
        """What `assign` would do now, with each neighbour's gain, price and room. Nothing changes.

        If the plan was made from a log with values, `value` defaults to the type's mean.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> why = jm.make_plan(graph, "greedy").start(loads={"0": 1}).explain(0)
            >>> why.choice, why.to_frame()["room"].tolist()
            ('1', [0, 1])
        """
        number, instance = self._number(type), self._plan.instance
        value = mean_value(instance, number) if value is None else clean_value(value)
        with self._serving:
            state, event = self._next(number, time, period, value)
            ledger, event = state.posted.copy(), event.copy()
        (_, _, server, root, _), planned = state.setting, int(event[0])
        _, bin_ = State(state.setting, ledger, state.position).after_one(event)
        weights = ledger.instance._units.weights[slice(*instance.matrix.indptr[planned:][:2])]
        if ledger.instance._fine:
            weights = programs.weights_of(event).whole()[: len(weights)]
        prices = prices_of(self._plan._rule.name, server, root, state.position, event)
        neighbours = neighbours_of(ledger, state.position.occupancy, event, weights, prices)
        choice = None if bin_ < 0 else instance.bin_labels[bin_]
        return Explanation(str(type), value, choice, neighbours)

    def save(self, path: PathLike) -> None:
        """Write the state for `Plan.resume`, whole or not at all. Other threads go on assigning."""
        with self._saving:  # So an older state never replaces a newer one.
            write_checkpoint(path, self._frozen().checkpoint(), self._plan._digest)

    @property
    def arrivals(self) -> int:
        """How many arrivals came so far."""
        with self._serving:
            return self._state.posted.arrivals

    @property
    def matched(self) -> int:
        """How many arrivals took a place. Some may since have been dropped or released."""
        with self._serving:
            return self._state.posted.matched

    @property
    def value(self) -> float:
        """What those arrivals earned. The sum is exact, and rounded once."""
        return float(self._frozen().ledger.value)

    @property
    def earned(self) -> dict[str, float]:
        """The value, by bin."""
        ledger = self._frozen().ledger
        return ledger.by_label(float(ledger.earned(bin_)) for bin_ in range(len(ledger.units)))

    @property
    def loads(self) -> dict[str, int]:
        """The arrivals that each bin holds. Under durations, its places that are out."""
        ledger = self._frozen().ledger
        return ledger.by_label(ledger.loads.tolist())

    @property
    def offers(self) -> dict[tuple[str, str], int]:
        """Under chances, how many offers have not been confirmed, by type and bin."""
        return self._frozen().ledger.offers

    @property
    def room(self) -> dict[str, int]:
        """The places left in each bin."""
        ledger = self._frozen().ledger
        return ledger.by_label((ledger.instance.capacities - ledger.loads).tolist())

    @property
    def budgets(self) -> dict[str, float]:
        """What each bin can still pay. Without a budget, that is infinite."""
        ledger = self._frozen().ledger
        return ledger.by_label(float(ledger.left(bin_)) for bin_ in range(len(ledger.units)))

    def __repr__(self) -> str:
        return (
            f"Allocator({self._plan._rule.name!r}, arrivals={self.arrivals}, "
            f"matched={self.matched}, value={self.value:.15g})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy goes on by itself."""
        return Allocator, (self._plan, *self._frozen().checkpoint())

    def _frozen(self) -> State:
        """The present state, with a ledger of its own."""
        with self._serving:
            state = self._state
            return State(state.setting, state.posted.copy(), state.position)

    def _next(
        self, number: int, time: object, period: object, value: object
    ) -> tuple[State, programs.Events]:
        """The state that the next arrival meets, and its event."""
        state = self._state.ready(value is not None)
        ledger = state.ledger
        if time is None and period is None:
            told = self._timetable.expected(ledger.arrivals)
        else:
            told = self._timetable.told(time, period)
        tick = NO_TICK if period is None else ledger.books.ticks(self._timetable.elapsed(period))
        if not ledger.instance._fine:
            self._event[0], self._event[1], self._time[0] = number, ledger.arrivals, told
            self._event[4] = tick
            return state, self._event
        values = None if value is None else np.array([clean_value(value)])
        types = planned_types(self._plan.instance, np.array([number]), values)
        return state, state.events(Told(types, told, values, tick))[0]

    def _after(
        self,
        types: Types,
        times: Float[np.ndarray, " arrivals"] | None,
        values: Values | None,
        *rest: Any,
    ) -> tuple[State, Int[np.ndarray, " arrivals"], Int[np.ndarray, " arrivals"]]:
        """The state after these arrivals, their bins, and their gains in that state's unit.

        The `rest` are the further fields of `Told`.
        """
        if times is None:
            times = self._timetable.expected(self.arrivals + np.arange(len(types)))
        planned = planned_types(self._plan.instance, types, values) if len(types) else types
        return self._state.after_all(Told(planned, times, values, *rest))

    def _ticks(self, elapsed: Float[np.ndarray, " arrivals"] | None) -> Any:
        """The ticks of the arrivals that were told a period. The others have NaN for `elapsed`."""
        if elapsed is None:
            return NO_TICK
        ticks = self._state.ledger.books.ticks(np.nan_to_num(elapsed))
        return np.where(np.isnan(elapsed), NO_TICK, ticks)

    def _bin_number(self, bin_: object, undone: str) -> int:
        number = self._bins.get(str(bin_))
        if number is None:
            raise InputError(
                f"The plan knows no bin {str(bin_)!r}, and nothing was {undone}. "
                "Its bins are in plan.instance.bin_labels."
            )
        return number

    def _number(self, type_: object, undone: str = "assigned") -> int:
        number = self._types.get(str(type_))
        if number is None:
            hint = " For several arrivals, call assign_many." * isinstance(type_, list | np.ndarray)
            raise InputError(
                f"The plan knows no type {str(type_)!r}, and nothing was {undone}. "
                f"Its types are in plan.instance.type_labels.{hint}"
            )
        return number


def _listed(values: Any, name: str, count: int | None = None) -> list[Any]:
    if values is None and count is not None:
        return [None] * count
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name} is a {type(values).__name__}; give a list, with one per arrival.")
    values = list(values)
    if count not in (None, len(values)):
        raise InputError(
            f"There are {len(values):,} {name} for {count:,} types; give one for each."
        )
    return values
