"""What a proof may assume about a run.

A policy's module may define `proven(conditions)`, which gives the ratio that holds, or None.
Without it, the policy's `guarantee` holds under `classic` conditions alone. Neither covers a later
model, such as durations. That takes a function of its own: `proven_with_durations(conditions)`.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.models.registry import CLASSIC

Weights = Literal["equal", "bins", "edges"]


class Conditions(NamedTuple):
    """The defaults are the classic model.

    Attributes:
        weights: Whether all edges weigh the same, or those of each bin do, or neither.
        arrivals: The arrival model, or "scheduled".
        disposal: Whether a full bin may drop its lightest arrival.
        capacities: The least positive capacity, and the largest.
        bid_share: Under budgets, the largest share of one that a single arrival can take.
        later_model: The name of any model beyond capacities, disposal and budgets.
        one_duration: Whether all types have the same fixed duration, and there are no shifts.
        equal_chances: Whether all offers have the same chance.
        largest_chance: The largest chance of an offer.
    """

    weights: Weights = "equal"
    arrivals: str = "iid"
    disposal: bool = False
    capacities: tuple[int, int] = (1, 1)
    bid_share: float | None = None
    later_model: str | None = None
    one_duration: bool = False
    equal_chances: bool = True
    largest_chance: float = 1

    @classmethod
    def of(cls, instance: AnyInstance, arrivals: str) -> Conditions:
        if not isinstance(instance, Instance):
            return cls(arrivals=arrivals)
        room = instance.capacities
        # A closed bin counts as a capacity, as it does wherever a policy asks for capacity 1.
        most = max(int(room.max()), 1 + instance.has_capacities)
        return cls(
            _kind_of_weights(instance),
            arrivals if instance.schedule is None else "scheduled",
            instance.disposal,
            (int(room[room > 0].min(initial=most)), most),
            _bid_share(instance),
            next((name for name in instance._rules if name not in CLASSIC), None),
            _has_one_duration(instance),
            instance.chances is None or len(np.unique(instance.chances)) <= 1,
            float(instance._edge_chances.max(initial=0)),
        )

    @property
    def steady(self) -> bool:
        """Whether arrivals are independent, at constant rates."""
        return self.arrivals in ("iid", "poisson")

    @property
    def random_order(self) -> bool:
        """Whether all orders of a sequence's arrivals are equally likely."""
        return self.steady or self.arrivals == "shuffled"

    @property
    def unit_bins(self) -> bool:
        """Whether each bin holds one arrival, and has no budget."""
        return self.capacities == (1, 1) and self.bid_share is None

    @property
    def counted(self) -> bool:
        """Whether the value is in proportion to the number matched."""
        return self.weights == "equal" and self.bid_share is None

    @property
    def classic(self) -> bool:
        """Whether matches are counted, in unit bins, under steady arrivals."""
        return self.counted and self.unit_bins and self.steady

    @property
    def keeps_heaviest(self) -> bool:
        """Whether a bin is worth the heaviest arrivals offered to it, in whatever order."""
        return self.bid_share is None and (self.disposal or self.weights != "edges")

    @property
    def budgets_alone(self) -> bool:
        """Whether budgets are the bins' only limit."""
        return self.bid_share is not None and self.capacities[0] == MAX_CAPACITY


def rounded_down(ratio: float) -> float:
    """`ratio` to the three places that are shown."""
    return math.floor(1000 * ratio + 1e-9) / 1000


def _kind_of_weights(instance: Instance) -> Weights:
    weights = instance.weights
    if weights is None or (weights == weights[:1]).all():
        return "equal"
    of_bins = np.zeros(instance.bins)
    of_bins[instance.edge_bins] = weights
    return "bins" if (of_bins[instance.edge_bins] == weights).all() else "edges"


def _has_one_duration(instance: Instance) -> bool:
    durations = instance.durations
    if durations is None or instance.shifts is not None or instance.duration_law != "fixed":
        return False
    return bool((durations == durations[0]).all())


def _bid_share(instance: Instance) -> float | None:
    if instance.budgets is None:
        return None
    budgets = instance.budgets[instance.edge_bins]
    return float((instance.edge_weights[budgets > 0] / budgets[budgets > 0]).max(initial=0))
