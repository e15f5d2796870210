"""A policy with its tables fixed, for one graph."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.instance import Instance, graph_difference
from jaxmatch.plans.allocator import Allocator


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A prepared policy. Build one with `make_plan` or `load_plan`.

    Attributes:
        instance: The graph, labels, rates and capacities that it was prepared for.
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
        )

    def start(self, seed: int = 0) -> Allocator:
        """Begin a sequence, with every bin empty. Use a new seed for each real sequence."""
        return Allocator(self.instance, self._rule, self._tables, seed)

    def save(self, path: PathLike) -> None:
        """Write the plan, whole or not at all."""
        from jaxmatch.plans.archive import write_plan  # It imports every policy's records.

        write_plan(path, self.instance, self._rule, self._tables)

    def __repr__(self) -> str:
        return f"Plan({self._rule.name!r}, {self.instance!r})"


def load_plan(path: PathLike, policy: Policy | None = None) -> Plan:
    """Read a plan. It holds no code, so one made from your own policy needs that `policy` again."""
    from jaxmatch.plans.archive import read_plan

    return Plan(*read_plan(path, policy))


def _fixed_tables(planned: Instance, tables: Any, briefing: Briefing) -> Any:
    differs = graph_difference(briefing.instance, planned)
    if differs is None and _renamed(briefing.instance, planned):
        differs = "labels, or their order,"
    if differs is None:
        return tables
    raise InputError(
        f"It was planned for {planned!r}, and the {differs} here are different. "
        "Make a new plan for this instance."
    )


def _renamed(one: Instance, other: Instance) -> bool:
    pairs = ((one._type_labels, other._type_labels), (one._bin_labels, other._bin_labels))
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)
