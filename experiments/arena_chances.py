"""The instances of the arena whose offers may fail. They share a few size classes."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from arena_instances import OWNERS, Entry, Shape, entry

RIVALS = ("greedy", "bid-price", "msvv", "suggested:guide=basic", "ranking", "stochastic-balance")
LOADS = (0.5, 0.8, 1.0, 1.3, 2.0, 5.0)
"""The successes if every arrival were offered, over the room of the bins."""
SPREADS = ("equal", "edges", "types", "bins")

BOTH = {"weights": 5, "budgets": 4}
SHAPES = [  # Each with the ranges of chances that its instances take in turn.
    (Shape("random", 30, 12, 4, 200, 512, BOTH), [(0.05, 1), (0.03, 0.3), (0.4, 1)]),
    (Shape("random", 30, 12, 4, 8_000, 128, BOTH), [(0.001, 0.01), (0.001, 1), (0.01, 0.1)]),
    (Shape("complete", 6, 16, 16, 8_000, 128, BOTH), [(0.01, 0.1), (0.001, 0.01), (0.1, 1)]),
    (Shape("ring", 96, 96, 6, 2_000, 128, BOTH), [(0.02, 0.2), (0.1, 1), (0.01, 0.1)]),
]


def instances(seed: int) -> Iterator[Entry]:
    """The arena's own kinds of instance, with chances, and with bins sized for the successes."""
    for number, (shape, ranges) in enumerate(SHAPES):
        for place, (model, count) in enumerate(shape.models.items()):
            rng = np.random.default_rng([seed, number, place])
            spreads, owners = (itertools.cycle(rng.permutation(one)) for one in (SPREADS, OWNERS))
            loads = rng.permutation(LOADS)[:count]
            for load, limits, spread, owner in zip(loads, itertools.cycle(ranges), spreads, owners):
                yield failing(rng, shape, model, load, owner, limits, spread)


def failing(
    rng: np.random.Generator,
    shape: Shape,
    model: str,
    load: float,
    owner: str,
    limits: tuple[float, float],
    spread: str,
) -> Entry:
    """The chances are log-uniform within `limits`, and differ between the items of `spread`."""
    sides = {"equal": (1, 1), "types": (shape.types, 1), "bins": (1, shape.bins)}
    drawn = np.exp(rng.uniform(*np.log(limits), sides.get(spread, (shape.types, shape.bins))))
    name, instance, sequences = entry(rng, shape, model, load / drawn.mean(), owner)
    chances = np.broadcast_to(drawn, instance.matrix.shape)[instance.edge_types, instance.edge_bins]
    instance = dataclasses.replace(instance.with_chances(chances), notes=())
    words = f"chances {chances.min():.2g}"
    words += "" if spread == "equal" else f" to {chances.max():.2g} on {spread}"
    return Entry(f"{name}, {words}", instance, sequences)
