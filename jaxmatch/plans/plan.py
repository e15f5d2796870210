"""A policy with its tables fixed, for one graph."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.engine.online.occupancy import empty_occupancy
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.alignment import Values
from jaxmatch.instances.instance import Instance, graph_difference
from jaxmatch.models.registry import NAMES
from jaxmatch.plans.allocator import Allocator
from jaxmatch.plans.checkpoint import read_checkpoint
from jaxmatch.plans.digest import digest_of
from jaxmatch.plans.handover import handed_over
from jaxmatch.plans.ledger import Ledger
from jaxmatch.plans.losses import always_lost
from jaxmatch.plans.programs import Server
from jaxmatch.plans.state import with_occupancy


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A prepared policy. Build one with `make_plan` or `load_plan`.

    Attributes:
        instance: What it was prepared for, with its labels, weights, budgets and schedule.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> plan = jm.make_plan(graph, "greedy")
        >>> plan.save("greedy.plan")
        >>> allocator = plan.start(loads={"0": 1})  # Bin 0 is full from the start.
        >>> allocator.assign(0)
        '1'
        >>> allocator.save("today.state")
        >>> jm.load_plan("greedy.plan").resume("today.state").loads
        {'0': 1, '1': 1}
    """

    instance: Instance
    _rule: Policy
    _tables: Any

    @property
    def policy(self) -> Policy:
        """The plan as a policy, to simulate on the same graph under any rates."""
        return Policy(
            self._rule.name,
            self._rule.step,
            self._rule.start,
            partial(_fixed_tables, self.instance, self._tables),
            takes_drawn=False,
            models=NAMES,  # Its tables refuse any instance whose models differ from the plan's.
        )

    def start(
        self,
        seed: int = 0,
        *,
        loads: Values | None = None,
        spent: Values | None = None,
        held: Mapping[Any, ArrayLike] | None = None,
        arrivals: int = 0,
        after: Allocator | None = None,
    ) -> Allocator:
        """Begin a sequence, by default with every bin empty. A mapping may leave out empty bins.

        Args:
            seed: Fixes the policy's random draws. Use a new one for each real sequence.
            loads: The arrivals that each bin already holds, or under durations its places that are
                out.
            spent: Under budgets, what each bin has already paid.
            held: Under free disposal, the weights that each bin holds, in the place of `loads`.
            arrivals: How many arrivals have already come, which sets the default clock.
            after: In the place of those four, the allocator of an earlier plan to take over from.
                Its loads, money, open offers and count of arrivals carry over, by label.
        """
        instance = self.instance if self.instance._bands is None else self.instance._for_values
        if after is None:
            return Allocator(self, seed, *Ledger.opened(instance, loads, spent, held, arrivals))
        if not isinstance(after, Allocator):
            raise InputError(
                f"after is a {type(after).__name__}; give what plan.start or plan.resume returned."
            )
        if arrivals or any(given is not None for given in (loads, spent, held)):
            raise InputError(
                "after brings its own books; leave out loads, spent, held and arrivals."
            )
        earlier = after._frozen()
        return Allocator(self, seed, *handed_over(earlier.ledger, earlier.held, instance))

    def resume(self, path: PathLike) -> Allocator:
        """Go on from what `Allocator.save` wrote under this plan, as if nothing had happened."""
        return Allocator(self, *read_checkpoint(path, self.instance, self._digest))

    def lost_types(self) -> list[str]:
        """The types that got no bin in 256 trials over the horizon, with every bin empty.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [0, 0]])
            >>> jm.make_plan(graph, "greedy").lost_types()
            ['1']
        """
        lost = always_lost(self.instance, Server.of(self.instance, self._rule, self._tables))
        return [self.instance.type_labels[number] for number in np.flatnonzero(lost)]

    def save(self, path: PathLike) -> None:
        """Write the plan, whole or not at all."""
        from jaxmatch.plans.archive import write_plan  # It imports every policy's records.

        write_plan(path, self.instance, self._rule, self._tables)

    @cached_property
    def _digest(self) -> str:
        return digest_of(self.instance, self._rule.name, self._tables)

    def __repr__(self) -> str:
        return f"Plan({self._rule.name!r}, {self.instance!r})"


def load_plan(path: PathLike, policy: Policy | None = None) -> Plan:
    """Read a plan. It holds no code, so one made from your own policy needs that `policy` again.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> jm.make_plan(graph, "greedy").save("greedy.plan")
        >>> jm.load_plan("greedy.plan").start().assign(1)
        '0'
    """
    from jaxmatch.plans.archive import read_plan

    return Plan(*read_plan(path, policy))


def _fixed_tables(planned: Instance, tables: Any, briefing: Briefing) -> Any:
    differs = graph_difference(briefing.instance, planned)
    if differs is None and _renamed(briefing.instance, planned):
        differs = "labels, or their order,"
    if differs is None:
        # Another horizon may count money in another unit.
        return with_occupancy(tables, empty_occupancy(briefing.instance))
    raise InputError(
        f"It was planned for {planned!r}, and the {differs} here are different. "
        "Make a new plan for this instance."
    )


def _renamed(one: Instance, other: Instance) -> bool:
    pairs = ((one._type_labels, other._type_labels), (one._bin_labels, other._bin_labels))
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)
