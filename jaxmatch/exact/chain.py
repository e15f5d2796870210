"""The exact online value of a drawn instance, from a Markov chain on the number of full bins.

Each arrival draws its neighbours uniformly, so bins are interchangeable and only that number
matters. Hence every policy that takes a free neighbour whenever there is one is optimal.
"""

import numpy as np
from jaxtyping import Float

from jaxmatch.common.wording import counted
from jaxmatch.instances.drawn import DrawnInstance

MAX_CHAIN_WORK = 2**32  # Bins × (arrivals + classes).


def chain_refusal(instance: DrawnInstance, most_work: int = MAX_CHAIN_WORK) -> str | None:
    """Why the chain of `instance` is too long to follow, or None."""
    work = max(instance.bins, 4096) * (instance.horizon + len(instance.degrees))
    if work <= most_work:
        return None
    return (
        f"{counted(instance.bins, 'bin')} and {counted(instance.horizon, 'arrival')} take "
        f"{work:.1e} operations, and the limit is {most_work:.1e}"
    )


def blocked_share(
    instance: DrawnInstance, full: Float[np.ndarray, "..."] | float
) -> Float[np.ndarray, "..."]:
    """The probability that all of an arrival's neighbours are among `full` bins."""
    bins = instance.bins
    total, inside, drawn = np.zeros(np.shape(full)), np.ones(np.shape(full)), 0
    for degree, rate in zip(instance.degrees.tolist(), instance.rates, strict=True):
        if degree == bins:
            inside = 1.0 * np.greater_equal(full, bins)
        else:
            for taken in range(drawn, degree):
                inside = inside * np.maximum(full - taken, 0) / (bins - taken)
        total, drawn = total + rate / instance.horizon * inside, degree
    return total


def chain_value(instance: DrawnInstance) -> float:
    """E[ALG] of any greedy rule, from the distribution of the number of full bins."""
    full = np.arange(instance.bins + 1.0)
    placed = 1 - blocked_share(instance, full)
    placed[-1] = 0
    law = 1.0 * (full == 0)
    for _ in range(instance.horizon):
        moved = law * placed
        law -= moved
        law[1:] += moved[:-1]
        law[law < 1e-200] = 0  # Subnormal numbers are slow.
    return float(law @ full)
