"""Budgets on the host."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.instances.alignment import aligned
from jaxmatch.instances.checks import Labels, name_of, one_each, shown
from jaxmatch.models.model import Model


class Budgets(Model):
    name = "budgets"
    meaning = "budgets"
    bound = (
        "Under budgets the best assignment is NP-hard to find, so there is a bound on its value "
        "and no matching. Take the bound from replay or pure.optimum, or match without the "
        "budgets: instance.with_budgets(None, capacities)."
    )
    rivals = ("msvv", "dual-descent", "bid-price")

    def is_in(self, instance: Any) -> bool:
        return instance.budgets is not None

    def check(self, instance: Any) -> None:
        if instance.weights is None:
            raise InputError(
                "Budgets are spent in weights, and there are none. Give weights, "
                "or give capacities to limit the number of arrivals."
            )
        if instance.disposal:
            raise InputError("What a budget has paid cannot be disposed of; leave out one of them.")

    def room(self, instance: Any, room: Float[np.ndarray, " bins"]) -> Float[np.ndarray, " bins"]:
        """A budget buys arrivals at the mean weight of its edges."""
        degrees = np.bincount(instance.edge_bins, minlength=instance.bins)
        totals = np.bincount(instance.edge_bins, instance.edge_weights, instance.bins)
        paying, bought = totals > 0, np.zeros(instance.bins)
        bought[paying] = instance.budgets[paying] * degrees[paying] / totals[paying]
        return np.minimum(bought, room)


def clean_budgets(
    budgets: Any, labels: Labels, count: int, notes: list[str]
) -> Float[np.ndarray, " bins"] | None:
    """One budget for each bin, or None if every one is infinite."""
    given = aligned(budgets, labels, count, "budgets", "bin", notes)
    values = one_each(given, count, "budgets", "bin")
    if (bad := np.flatnonzero(~(values >= 0))).size:
        raise InputError(
            f"The budget of bin {name_of(bad[0], labels)} is {shown(values[bad[0]])}; "
            "give 0 or more, or inf for no budget."
        )
    return None if np.isinf(values).all() else values


MODEL = Budgets()
