"""The instances of the arena: a few shapes, so that programs are shared, filled in at random."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import jaxmatch as jm

LOADS = (0.3, 0.8, 1.0, 1.3, 2.0, 5.0, 20.0)
PERIODS = 4
PEAKS = {"steady": 0, "early peak": -4, "late peak": 4}
LAWS = ("uniform", "stars", "log-normal")
OWNERS = ("edges", "types", "bins")


class Shape(NamedTuple):
    """A graph's kind and sizes, the sequences to play on it, and the instances of each model."""

    kind: str
    types: int
    bins: int
    degree: int
    horizon: int
    sequences: int
    models: dict[str, int]


EVERY_MODEL = {"none": 2, "weights": 5, "disposal": 3, "budgets": 3}
SHAPES = [
    Shape("random", 3, 1, 1, 40, 1024, {"weights": 5, "disposal": 3}),
    Shape("random", 8, 2, 1, 60_000, 16, {"weights": 7}),
    Shape("random", 8, 6, 3, 14, 2048, EVERY_MODEL),
    Shape("random", 30, 12, 4, 200, 256, EVERY_MODEL),
    Shape("random", 30, 12, 3, 4_000, 32, {"none": 2, "weights": 5, "budgets": 3}),
    Shape("complete", 6, 16, 16, 60, 512, {"weights": 4}),
    Shape("complete", 6, 16, 16, 240, 128, {"weights": 4}),
    Shape("ring", 96, 96, 6, 120, 512, {"none": 2, "weights": 5}),
    Shape("ring", 96, 96, 6, 1_000, 64, {"weights": 5, "budgets": 2}),
    Shape("skewed", 200, 60, 5, 500, 128, EVERY_MODEL),
    Shape("random", 2_000, 50, 20, 4_000, 16, {"none": 2, "weights": 5, "budgets": 3}),
    Shape("random", 1_000, 1_000, 4, 1_500, 32, {"none": 3, "weights": 5, "disposal": 2}),
    Shape("random", 40_000, 50, 2, 4_000, 16, {"weights": 5, "budgets": 2}),
]


class Entry(NamedTuple):
    """An instance, what to call it, and how many sequences to play."""

    name: str
    instance: jm.Instance
    sequences: int


def entries(seed: int, shape: int) -> Iterator[Entry]:
    """The instances of one of the `SHAPES`. Those of one model differ in load and weights."""
    for place, (model, count) in enumerate(SHAPES[shape].models.items()):
        rng = np.random.default_rng([seed, shape, place])
        # Where a type has one neighbour, weights on the bins would leave nothing to decide.
        owners = rng.permutation(OWNERS[: 2 + (SHAPES[shape].degree > 1)])
        for load, owner in zip(rng.permutation(LOADS)[:count], itertools.cycle(owners)):
            yield entry(rng, SHAPES[shape], model, load, owner)


def entry(rng: np.random.Generator, shape: Shape, model: str, load: float, owner: str) -> Entry:
    # The bins of a ring or a complete graph are all alike, so that policies meet ties.
    spread = 0 if shape.kind in ("ring", "complete") else 0.7
    rates = rng.lognormal(0, spread, shape.types)
    instance = jm.Instance.from_matrix(graph(rng, shape), rates, shape.horizon)
    sizes = rng.lognormal(0, spread * rng.integers(2), shape.bins)
    places = shape.horizon / load * sizes / sizes.sum()
    words = [f"{shape.kind} {shape.types:,} × {shape.bins:,}"]
    worth = rng.random(shape.types)
    if model != "none":
        law = rng.choice(LAWS)
        instance = weighted(rng, instance, law, owner, symmetric=not spread)
        totals = np.bincount(instance.edge_types, instance.edge_weights, shape.types)
        worth += 1e6 * totals / instance.degrees
        words.append(f"{law} on {owner}")
    if model == "budgets":
        mean = instance.edge_weights.mean()
        instance = instance.with_budgets((np.maximum(places, 1) * mean).round(2))
        words.append(f"budgets of {max(places.mean(), 1):,.0f} bids")
    else:
        capacities = np.maximum(places.round(), 1).astype(int)
        instance = instance.with_capacities(capacities)
        load = shape.horizon / capacities.sum()
        words.append(f"capacities to {capacities.max():,}")
    if model == "disposal":
        instance = instance.with_weights(disposal=True)
        words.append("disposal")
    # Without weights, only steady arrivals have `contention` as the default.
    peak = rng.choice(list(PEAKS), p=[0.8, 0.1, 0.1] if model == "none" else [0.5, 0.2, 0.3])
    if PEAKS[peak]:
        instance = instance.with_schedule(peaked(instance.rates, worth, PEAKS[peak]))
    name = ", ".join([*words, f"load {load:.2g}", peak])
    return Entry(name, dataclasses.replace(instance, notes=()), shape.sequences)


def graph(rng: np.random.Generator, shape: Shape) -> sp.csr_array:
    types, bins, degree = shape.types, shape.bins, shape.degree
    if shape.kind == "ring":
        neighbours = (np.arange(types)[:, None] + np.arange(degree)) % bins
    else:
        popularity = np.arange(1, bins + 1) ** (-1.0 if shape.kind == "skewed" else 0)
        neighbours = (rng.exponential(size=(types, bins)) / popularity).argsort()[:, :degree]
    ends = np.repeat(np.arange(types), degree), neighbours.ravel()
    return sp.csr_array((np.ones(types * degree, bool), ends), shape=(types, bins))


def weighted(
    rng: np.random.Generator, instance: jm.Instance, law: str, owner: str, symmetric: bool
) -> jm.Instance:
    """On a symmetric graph, six weights repeat."""
    count = {"edges": instance.edges, "types": instance.types, "bins": instance.bins}[owner]
    drawn = 6 if symmetric else count
    laws = {
        "uniform": rng.uniform(0.001, 1, drawn),
        "stars": rng.integers(1, 6, drawn),
        "log-normal": rng.lognormal(0, 1, drawn),
    }
    keyword = {"edges": "weights", "types": "type_weights", "bins": "bin_weights"}[owner]
    return instance.with_weights(**{keyword: np.resize(laws[law].round(3), count)})


def peaked(rates: np.ndarray, worth: np.ndarray, tilt: float) -> np.ndarray:
    """A schedule in which the types of most `worth` come late, or early if `tilt` is negative."""
    ranks = np.linspace(-1, 1, len(worth))[worth.argsort().argsort()]
    shares = np.exp(tilt * np.linspace(-0.5, 0.5, PERIODS)[:, None] * ranks)
    return rates * shares / shares.sum(axis=0)
