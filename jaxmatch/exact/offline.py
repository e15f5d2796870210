"""The exact mean of the offline optimum, on up to six bins, by dynamic programming.

The state after some arrivals is the family of sets of bins that they can fill: their transversal
matroid. Six bins have 64 subsets, so a state is one 64-bit word, and only a few thousand can occur.
The program carries the distribution of the state forward, one arrival at a time.
"""

import numpy as np

from jaxmatch.instances.instance import Instance

MAX_BINS = 6
MAX_HORIZON = 64


def offline_value(instance: Instance) -> float | None:
    """E[OPT] over exactly `horizon` arrivals, or None past the limits.

    It is also None if the instance has weights, capacities or a schedule.
    """
    if instance.weights is not None or instance.schedule is not None:
        return None
    if instance.bins > MAX_BINS or instance.horizon > MAX_HORIZON or instance.has_capacities:
        return None
    sets = np.arange(64, dtype=np.uint64)
    bit_of = np.uint64(1) << sets
    masks = instance.matrix.astype(int) @ (1 << np.arange(instance.bins))
    probabilities = np.bincount(masks, instance.rates) / instance.horizon
    masks = np.flatnonzero(probabilities)
    # Bit S of a word is set if the set S can be filled. At first only the empty set can.
    words = np.ones(1, np.uint64)
    law: np.ndarray = np.ones(1)
    for _ in range(instance.horizon):
        grown = np.repeat(words[:, None], len(masks), axis=1)
        for bin_ in range(instance.bins):
            lacking = bit_of[sets >> bin_ & 1 == 0].sum()
            grown[:, masks >> bin_ & 1 == 1] |= (words[:, None] & lacking) << (1 << bin_)
        words, places = np.unique(grown.ravel(), return_inverse=True)
        law = np.bincount(places, np.outer(law, probabilities[masks]).ravel())
    largest = ((words[:, None] & bit_of != 0) * np.bitwise_count(sets)).max(axis=1)
    return float(law @ largest)
