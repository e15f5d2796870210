"""One live sequence of a plan."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import jax
import numpy as np

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.storage import PathLike
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.player import pads
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.rollout import Position
from jaxmatch.engine.problem import size_class
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SEED
from jaxmatch.plans import programs
from jaxmatch.plans.checkpoint import Checkpoint, write_checkpoint
from jaxmatch.plans.ledger import Held, Ledger
from jaxmatch.plans.memory import Entry, recalled, remembered
from jaxmatch.plans.timetable import Timetable


class Served(Protocol):
    """What an allocator reads of its plan."""

    @property
    def instance(self) -> Instance: ...
    @property
    def _rule(self) -> Policy: ...
    @property
    def _tables(self) -> Any: ...
    @property
    def _digest(self) -> str: ...


class Allocator:
    """One live sequence, from `Plan.start` or `Plan.resume`. Threads may share it."""

    def __init__(
        self,
        plan: Served,
        seed: int,
        ledger: Ledger,
        held: Held | None,
        memory: dict[str, Entry] | None = None,
    ) -> None:
        instance, is_padded = plan.instance, pads(plan._rule)
        self._plan, self._ledger, self._timetable = plan, ledger, Timetable(instance)
        self._seed = whole_number("seed", seed, 0, MAX_SEED)
        self._types = {label: number for number, label in enumerate(instance.type_labels)}
        self._serving, self._saving = threading.Lock(), threading.Lock()
        # Filling one array costs less than building one for each arrival.
        self._event = programs.events_of([0], 0, 0, instance.horizon)[0]
        self._time = self._event[2:3].view(np.float32)
        server = programs.Server.of(instance, plan._rule, plan._tables)
        self._fixed = server, jax.device_put(root_key(self._seed, Purpose.POLICY))
        exact = ledger.occupancy(held)
        bins = exact.padded(size_class([instance]))
        position = programs.first_position(*self._fixed, bins, quick=True)
        self._first_state = position.state
        if memory is None:
            state = with_occupancy(position.state, jax.device_put(bins if is_padded else exact))
        else:
            state = recalled(memory, position.state, is_padded)
        self._position = position._replace(state=state)

    def assign(
        self, type: object, time: float | None = None, *, period: float | None = None
    ) -> str | None:
        """The label of the bin that this arrival takes, or None if it is lost.

        Args:
            type: The label of the arrival's type. Labels are text, so 7 means "7".
            time: The share of the horizon that has passed. By default it is the time at which so
                many earlier arrivals are expected, and stays at 1 beyond the horizon.
            period: In the place of `time`, the periods of the schedule that have passed: with
                hours as periods, 13.5 is half past one.
        """
        number = self._number(type)
        told = None if time is None and period is None else self._timetable.told(time, period)
        with self._serving:
            ledger, event = self._ledger, self._event
            event[0], event[1] = number, ledger.arrivals
            self._time[0] = self._timetable.expected(ledger.arrivals) if told is None else told
            position, answer = programs.serve_one.full(*self._fixed, self._position, event)
            bin_, high, low = np.asarray(answer).tolist()
            if bin_ == programs.ILLEGAL:
                raise self._illegal(number)
            label = ledger.enter(bin_, high, low)
            self._position = self._lifted(position, ledger)
            return label

    def assign_many(
        self,
        types: Iterable[object],
        times: Iterable[float] | None = None,
        *,
        periods: Iterable[float] | None = None,
    ) -> list[str | None]:
        """What `assign` would give for each of `types` in turn. An error assigns none."""
        numbers = list(map(self._number, _listed(types, "types")))
        told: Any = None
        if times is not None or periods is not None:
            pairs = (
                _listed(*given, len(numbers)) for given in ((times, "times"), (periods, "periods"))
            )
            told = np.array(list(map(self._timetable.told, *pairs)), np.float32)
        with self._serving:
            ledger, position, first = self._ledger, self._position, self._ledger.arrivals
            if told is None:
                told = self._timetable.expected(first + np.arange(len(numbers)))
            events = programs.events_of(numbers, first, told, ledger.instance.horizon)
            parts = [events]
            if first < ledger.lift_at < first + len(events):
                ledger, parts = ledger.copy(), np.split(events, [ledger.lift_at - first])
            labels: list[str | None] = []
            for part in parts:
                position, answers = programs.serve_all(*self._fixed, position, part)
                if (illegal := np.flatnonzero(answers[:, 0] == programs.ILLEGAL)).size:
                    raise self._illegal(part[illegal[0], 0])
                labels += map(ledger.enter, *answers.T.tolist())
                position = self._lifted(position, ledger)
            self._ledger, self._position = ledger, position
            return labels

    def save(self, path: PathLike) -> None:
        """Write the state for `Plan.resume`, whole or not at all. Other threads go on assigning."""
        with self._saving:  # So an older state never replaces a newer one.
            write_checkpoint(path, self._checkpoint(), self._plan._digest)

    @property
    def arrivals(self) -> int:
        """How many arrivals came so far."""
        return self._ledger.arrivals

    @property
    def matched(self) -> int:
        """How many arrivals it gave a bin. Under free disposal, some may since be dropped."""
        return self._ledger.matched

    @property
    def value(self) -> float:
        """What those arrivals earned. The sum is exact, and rounded once."""
        ledger = self._books()
        return float(sum(ledger.earned(bin_) for bin_, units in enumerate(ledger.units) if units))

    @property
    def earned(self) -> dict[str, float]:
        """The value, by bin."""
        ledger = self._books()
        return ledger.by_label(float(ledger.earned(bin_)) for bin_ in range(len(ledger.units)))

    @property
    def loads(self) -> dict[str, int]:
        """The arrivals that each bin holds."""
        ledger = self._books()
        return ledger.by_label(ledger.loads.tolist())

    @property
    def room(self) -> dict[str, int]:
        """The places left in each bin."""
        ledger = self._books()
        return ledger.by_label((ledger.instance.capacities - ledger.loads).tolist())

    @property
    def budgets(self) -> dict[str, float]:
        """What each bin can still pay. Without a budget, that is infinite."""
        ledger = self._books()
        bins = range(len(ledger.units))
        return ledger.by_label(float(ledger.allowance(z) - ledger.earned(z)) for z in bins)

    def __repr__(self) -> str:
        return (
            f"Allocator({self._plan._rule.name!r}, arrivals={self.arrivals}, "
            f"matched={self.matched}, value={self.value:.15g})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy goes on by itself."""
        return Allocator, (self._plan, *self._checkpoint())

    def _lifted(self, position: Position, ledger: Ledger) -> Position:
        if ledger.arrivals != ledger.lift_at:
            return position
        bins = ledger.occupancy(None).padded(size_class([ledger.instance]))
        occupancy = programs.first_position(*self._fixed, bins, quick=True).occupancy
        return position._replace(occupancy=occupancy)

    def _books(self) -> Ledger:
        with self._serving:
            return self._ledger.copy()

    def _checkpoint(self) -> Checkpoint:
        with self._serving:
            ledger, (state, occupancy) = self._ledger.copy(), self._position
        instance, held = ledger.instance, None
        if occupancy.held is not None:
            held = occupancy.held.whole()[: instance.bins, : max(instance.capacities.max(), 1)]
        memory = remembered(state, self._first_state, pads(self._plan._rule))
        return Checkpoint(self._seed, ledger, held, memory)

    def _number(self, type_: object) -> int:
        number = self._types.get(str(type_))
        if number is None:
            hint = " For several arrivals, call assign_many." * isinstance(type_, list | np.ndarray)
            raise InputError(
                f"The plan knows no type {str(type_)!r}, and nothing was assigned. "
                f"Its types are in plan.instance.type_labels.{hint}"
            )
        return number

    def _illegal(self, number: int) -> InputError:
        return InputError(
            f"Policy {self._plan._rule.name!r} picked a bin that is not a neighbour of type "
            f"{self._plan.instance.type_labels[number]!r}, and nothing was assigned. "
            "Return a neighbour or -1."
        )


def with_occupancy(tree: Any, bins: Occupancy) -> Any:
    """`tree` with `bins` in the place of any occupancy, such as the shadow that `+greedy` keeps."""
    return jax.tree.map(
        lambda node: bins if isinstance(node, Occupancy) else node,
        tree,
        is_leaf=lambda node: isinstance(node, Occupancy),
    )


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
