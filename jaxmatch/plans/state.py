"""Everything that changes as an allocator serves, in one value.

No function here changes what a state stands for: each gives a new one. An allocator commits a call
by replacing its state in one assignment, so an error or an interrupt leaves all of it or none.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.player import pads
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.rollout import Position
from jaxmatch.engine.problem import size_class
from jaxmatch.instances.instance import Instance
from jaxmatch.models.capacities.books import NO_TICK, NOT_KNOWN
from jaxmatch.plans import programs
from jaxmatch.plans.checkpoint import Checkpoint
from jaxmatch.plans.handover import handed_over
from jaxmatch.plans.ledger import Held, Ledger, Posting
from jaxmatch.plans.memory import recalled, remembered
from jaxmatch.plans.values import Types, Values, edge_worth, in_whole_units, require_any_amounts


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


class Told(NamedTuple):
    """What an allocator is told of some arrivals. One number may stand for all of them.

    Attributes:
        types: The types as the policy knows them.
        times: The share of the horizon that has passed at each.
        values: What each multiplies its weights by.
        ticks: Their times on a model's own clock.
        luck: Their durations or coins, which only a backtest knows.
    """

    types: Types
    times: Any
    values: Values | None
    ticks: Any = NO_TICK
    luck: Any = NOT_KNOWN

    def part(self, some: slice) -> Told:
        return jax.tree.map(lambda column: column[some] if np.ndim(column) else column, self)


class Setting(NamedTuple):
    """What the arrivals leave as it is: the plan, on the host and the device, and the seed."""

    plan: Served
    seed: int
    server: programs.Server
    root: Array
    first_state: Any


class State(NamedTuple):
    """The books on the host, and the policy's position on the device.

    Copying a ledger for each arrival would cost too much. So the last arrival may be kept apart, as
    a `posting` that `posted` enters before anything reads them.
    """

    setting: Setting
    ledger: Ledger
    position: Position
    posting: Posting | None = None

    @classmethod
    def of(cls, plan: Served, checkpoint: Checkpoint) -> State:
        """Go on from a checkpoint. Without a `memory`, the policy starts anew."""
        seed, ledger, held, memory = checkpoint
        instance, is_padded = ledger.instance, pads(plan._rule)
        if instance._fine:
            require_any_amounts(plan._rule.name, plan._tables)
        server = programs.Server.of(instance, plan._rule, plan._tables)
        root = jax.device_put(root_key(seed, Purpose.POLICY))
        exact = ledger.occupancy(held)
        bins = exact.padded(size_class([instance]))
        position = programs.first_position(server, root, bins, quick=True)
        if memory is None:
            state = with_occupancy(position.state, jax.device_put(bins if is_padded else exact))
        else:
            state = recalled(memory, position.state, is_padded)
        setting = Setting(plan, seed, server, root, position.state)
        return cls(setting, ledger, position._replace(state=state))

    @property
    def posted(self) -> Ledger:
        """The ledger, up to date."""
        if self.posting is not None:
            self.ledger.post(self.posting)
        return self.ledger

    @property
    def held(self) -> Held | None:
        """Under free disposal, the weights in the bins."""
        return self.ledger.books.held(self.position.occupancy)

    def checkpoint(self) -> Checkpoint:
        """All that is needed to go on from here. It shares the ledger."""
        plan, seed, _, _, first = self.setting
        memory = remembered(self.position.state, first, pads(plan._rule))
        return Checkpoint(seed, self.posted, self.held, memory)

    def ready(self, has_values: bool) -> State:
        """This state, prepared for the next arrival. The first value needs a finer unit."""
        ledger, setting = self.posted, self.setting
        if has_values and not ledger.instance._fine:
            books = handed_over(ledger, self.held, ledger.instance._for_values)
            fine = State.of(setting.plan, Checkpoint(setting.seed, *books, None))
            # The policy keeps what it has learnt, but its shadow occupancy is in the old unit.
            state = jax.tree.map(
                lambda old, new: new if _is_occupancy(old) else old,
                self.position.state,
                fine.position.state,
                is_leaf=_is_occupancy,
            )
            return fine._replace(position=fine.position._replace(state=state))
        return self if ledger.arrivals != ledger.books.lift_at else self._with_ledger(ledger)

    def _with_ledger(self, ledger: Ledger) -> State:
        """This state, with the bins as `ledger` has them."""
        setting, bins = (
            self.setting,
            ledger.occupancy(self.held).padded(size_class([ledger.instance])),
        )
        fitted = programs.first_position(setting.server, setting.root, bins, quick=True)
        return State(setting, ledger, self.position._replace(occupancy=fitted.occupancy))

    def after_release(self, bin_: int) -> State:
        """The state after a place has come back to `bin_`."""
        ledger = self.posted.copy()
        ledger.books.release(ledger, bin_)
        return self._with_ledger(ledger)

    def after_success(self, offer: tuple[str, str], bin_: int, weight: int) -> State:
        """The state after an open offer has succeeded. A bin that is full gains nothing."""
        ledger = self.posted.copy()
        ledger.books.settle(ledger, offer)
        bins = ledger.occupancy(None)
        if bins.free[bin_ >> 5] >> (bin_ & 31) & 1:
            (gain,) = ledger.books.gains(
                ledger, bins, np.array([bin_]), np.array([weight])
            ).tolist()
            ledger.post(ledger.posting(0, bin_, True, gain)._replace(arrivals=ledger.arrivals))
        return self._with_ledger(ledger)

    def events(self, arrivals: Told) -> programs.Events:
        """The next arrivals, as the programs take them."""
        instance, (types, times, values, ticks, luck) = self.ledger.instance, arrivals
        first = self.posted.arrivals
        events = programs.events_of(types, first, times, instance.horizon, ticks, luck)
        if not instance._fine:
            return events
        values = np.ones(len(types)) if values is None else values
        worth = edge_worth(instance, types, values, instance._exact_shape[1])
        width = self.setting.server.graph.max_degree
        return programs.with_weights(events, in_whole_units(instance, worth), worth, width)

    def after_one(self, event: programs.Events) -> tuple[State, int]:
        """The state after one of `events`, and its bin or -1."""
        setting = self.setting
        position, answer = programs.serve_one.full(
            setting.server, setting.root, self.position, event
        )
        bin_, high, low, placed = np.asarray(answer).tolist()
        if bin_ == programs.ILLEGAL:
            raise self._illegal(int(event[0]))
        posting = self.posted.posting(int(event[0]), bin_, placed, high << 32 | low & 0xFFFFFFFF)
        return State(setting, self.ledger, position, posting), bin_

    def after_all(
        self, arrivals: Told
    ) -> tuple[State, Int[np.ndarray, " arrivals"], Int[np.ndarray, " arrivals"]]:
        """The state after these arrivals, the bin of each or -1, and its gain in units."""
        state, types = State(self.setting, self.posted.copy(), self.position), arrivals.types
        bins, gains = np.empty(len(types), np.int32), np.empty(len(types), np.int64)
        first = 0
        while first < len(types):
            state = state.ready(arrivals.values is not None)
            setting, ledger, position, _ = state
            count = programs.block_length(setting.server, ledger.instance._fine)
            if ledger.arrivals < ledger.books.lift_at:
                count = min(count, ledger.books.lift_at - ledger.arrivals)
            part = slice(first, first + count)
            events = state.events(arrivals.part(part))
            position, answers = programs.serve_all(setting.server, setting.root, position, events)
            if (illegal := answers[:, 0] == programs.ILLEGAL).any():
                raise self._illegal(types[part][illegal.argmax()])
            bins[part], gains[part] = answers[:, 0], programs.gains_of(answers)
            ledger.enter_all(types[part], bins[part], answers[:, 3] > 0, gains[part])
            state, first = State(setting, ledger, position), first + count
        return state, bins, gains

    def _illegal(self, number: int) -> InputError:
        plan = self.setting.plan
        return InputError(
            f"Policy {plan._rule.name!r} picked a bin that is not a neighbour of type "
            f"{plan.instance.type_labels[number]!r}, and nothing was assigned. "
            "Return a neighbour or -1."
        )


def with_occupancy(tree: Any, bins: Occupancy) -> Any:
    """`tree` with `bins` in the place of any occupancy, such as the shadow that `+greedy` keeps."""
    return jax.tree.map(
        lambda node: bins if _is_occupancy(node) else node, tree, is_leaf=_is_occupancy
    )


def _is_occupancy(node: Any) -> bool:
    return isinstance(node, Occupancy)
