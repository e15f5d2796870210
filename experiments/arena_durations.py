"""The instances of the arena whose bins come back. They share a few size classes."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from arena_instances import OWNERS, Entry, Shape, entry

RIVALS = ("greedy", "rusmevichientong", "dickerson", "periodic-reranking", "ranking", "random")
LOADS = (0.5, 0.8, 1.0, 1.3, 2.0, 5.0)
"""The places that would be out if every arrival were served, over the places that there are."""
SHIFTS = 6

SHAPES = [  # Each with the mean durations, in steps, that its instances take in turn.
    (Shape("random", 3, 1, 1, 60, 4096, {"weights": 4}), (4, 20)),
    (Shape("random", 8, 2, 1, 20_000, 16, {"weights": 4}), (3_000, 600)),
    (Shape("random", 8, 6, 3, 60, 2048, {"none": 1, "weights": 4}), (6, 25)),
    (Shape("random", 30, 12, 4, 2_000, 64, {"none": 2, "weights": 4}), (15, 150, 700)),
    (Shape("complete", 6, 16, 16, 240, 256, {"weights": 4}), (16, 80)),
    (Shape("ring", 96, 96, 6, 2_000, 32, {"none": 1, "weights": 3}), (100, 500)),
    (Shape("skewed", 200, 250, 5, 4_000, 16, {"none": 1, "weights": 3}), (250, 1_000)),
]


def instances(seed: int) -> Iterator[Entry]:
    """The arena's own kinds of instance, with durations, and with bins sized for those."""
    for number, (shape, lengths) in enumerate(SHAPES):
        means = itertools.cycle(lengths)
        for place, (model, count) in enumerate(shape.models.items()):
            rng = np.random.default_rng([seed, number, place])
            owners = itertools.cycle(rng.permutation(OWNERS[: 2 + (shape.degree > 1)]))
            for load in rng.permutation(LOADS)[:count]:
                yield returning(rng, shape, model, load, next(owners), next(means))


def returning(
    rng: np.random.Generator, shape: Shape, model: str, load: float, owner: str, mean: float
) -> Entry:
    """Two instances in three have a duration for each type, and one in four has shifts."""
    name, instance, sequences = entry(rng, shape, model, load * shape.horizon / mean, owner)
    durations = rng.lognormal(0, 0.8 * (rng.random() < 2 / 3), shape.types)
    durations = np.ceil(durations * mean / np.average(durations, weights=instance.rates) - 1e-9)
    law = rng.choice(["fixed", "exponential"])
    instance = instance.with_durations(durations, str(law))
    load = instance.rates @ durations / shape.horizon / instance.capacities.sum()
    *words, _, peak = name.split(", ")
    words += [f"load {load:.2g}", peak, f"{law} for {durations.min():,.0f}"]
    words[-1] += f" to {durations.max():,.0f}" * bool(np.ptp(durations))
    if rng.random() < 1 / 4:
        instance = instance.with_shifts(rng.random((SHIFTS, shape.bins)) < 0.75)
        words.append("shifts")
    return Entry(", ".join(words), dataclasses.replace(instance, notes=()), sequences)
