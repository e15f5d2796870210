"""Policies beside the exact online value, on tiny instances whose bins come back.

python experiments/exact_durations.py shares [--seed 2029] [--count 50] [--sequences 32768]

The dynamic program uses only NumPy and an instance's public fields, so it also checks the engine.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import jax
import numpy as np
from markdown_tables import Rows, print_chosen_table

import jaxmatch as jm
from jaxmatch import pure

POLICIES = ("mean-field", "rusmevichientong", "greedy")
TYPES, BINS, STEPS = 6, 4, 16
MOST_STATES = 60_000


class Bin:
    """The states of one bin, each a sorted tuple with a mark for every place that is out.

    Under fixed durations the mark is the steps that the place stays out, and under exponential
    ones it is the mean of its duration. `marks` lists those that can occur.
    """

    def __init__(self, capacity: int, marks: list[float]) -> None:
        lengths = range(capacity + 1)
        self.states = [
            s for n in lengths for s in itertools.combinations_with_replacement(marks, n)
        ]
        self.numbers = {state: number for number, state in enumerate(self.states)}
        self.has_room = np.array([len(state) < capacity for state in self.states])

    def taking(self, mark: float) -> list[int]:
        """The state that follows each on a match. A full bin's entry is arbitrary."""
        return [self.numbers.get(tuple(sorted((*state, mark))), 0) for state in self.states]

    def waiting(self, length: float, is_random: bool) -> np.ndarray:
        """The chances of going from state to state in a step of `length`."""
        chances = np.zeros((len(self.states), len(self.states)))
        for number, state in enumerate(self.states):
            if not is_random:
                chances[number, self.numbers[tuple(mark - 1 for mark in state if mark > 1)]] = 1
                continue
            stays = np.exp(-length / np.array(state))
            for kept in itertools.product([True, False], repeat=len(state)):
                after = self.numbers[tuple(itertools.compress(state, kept))]
                chances[number, after] += np.where(kept, stays, 1 - stays).prod()
        return chances


def steps_of(instance: jm.Instance) -> tuple[list[Fraction], np.ndarray]:
    """The time of each step and then the end, in the unit of the durations, and who may come."""
    span = Fraction(instance.span or instance.horizon)
    rates = instance.rates[None] if instance.schedule is None else instance.schedule.toarray()
    times, chances = [], []
    for period, row in enumerate(rates):
        steps = math.ceil(row.sum() - 1e-9)
        times += [(period + Fraction(step, steps)) * span / len(rates) for step in range(steps)]
        chances += [row / steps] * steps
    assert len(times) == instance.horizon
    return [*times, span], np.array(chances)


def marks_of(instance: jm.Instance) -> np.ndarray:
    """The mark of a place that each type takes at each step."""
    times, _ = steps_of(instance)
    if instance.duration_law == "exponential":
        return np.tile(instance.durations, (instance.horizon, 1))

    def steps_out(step: int, duration: float) -> int:
        return max(sum(time - times[step] < duration for time in times[step:-1]), 1)

    return np.array(
        [[steps_out(t, d) for d in instance.durations] for t in range(instance.horizon)]
    )


def bins_of(instance: jm.Instance) -> list[Bin]:
    marks, bins = marks_of(instance), []
    for bin_, capacity in enumerate(instance.capacities):
        own = np.unique(marks[:, instance.edge_types[instance.edge_bins == bin_]]).tolist()
        if instance.duration_law == "fixed":
            own = list(range(1, max(own, default=0) + 1))
        bins.append(Bin(capacity, own))
    return bins


def exact_value(instance: jm.Instance, greedy: bool = False) -> float:
    """The value of the best online policy under i.i.d. arrivals, or that of `greedy`.

    The best policy knows who holds each place and since when. No built-in policy uses that.
    """
    (times, chances), marks, bins = steps_of(instance), marks_of(instance), bins_of(instance)
    shifts = np.ones((1, instance.bins), bool) if instance.shifts is None else instance.shifts
    is_random = instance.duration_law == "exponential"
    values = np.zeros([len(bin_.states) for bin_ in bins])
    for step in reversed(range(instance.horizon)):
        for axis, bin_ in enumerate(bins):
            moves = bin_.waiting(float(times[step + 1] - times[step]), is_random)
            values = np.moveaxis(np.tensordot(moves, values, (1, axis)), 0, axis)
        is_open, before = shifts[int(times[step] / times[-1] * len(shifts))], values.copy()
        for type_, chance in enumerate(chances[step]):
            edges = np.flatnonzero((instance.edge_types == type_) & is_open[instance.edge_bins])
            best = values
            # Greedy's favourite comes last, and so overrides the others where it has room.
            for edge in sorted(edges, key=lambda edge: (instance.edge_weights[edge], -edge)):
                axis = instance.edge_bins[edge]
                after = values.take(bins[axis].taking(marks[step, type_]), axis)
                after += instance.edge_weights[edge]
                has_room = bins[axis].has_room.reshape(-1, *[1] * (len(bins) - 1 - axis))
                best = np.where(has_room & (greedy | (after > best)), after, best)
            before += chance * (best - values)
        values = before
    return float(values.flat[0])


def tiny_instances(seed: int) -> Iterator[jm.Instance]:
    """The laws take turns. Of every five, two have capacities, one a schedule and one shifts."""
    for number in itertools.count():
        rng, law = np.random.default_rng([seed, number]), ("fixed", "exponential")[number % 2]
        while True:
            instance = _drawn(rng, law, kind=number % 5)
            if math.prod(len(bin_.states) for bin_ in bins_of(instance)) <= MOST_STATES:
                break
        yield instance


def _drawn(rng: np.random.Generator, law: str, kind: int) -> jm.Instance:
    edges = rng.random((TYPES, BINS)) < 0.5
    edges[np.arange(TYPES), rng.integers(BINS, size=TYPES)] = True
    shape = [(TYPES, BINS), (TYPES, 1), (1, BINS)][rng.choice(3, p=[0.5, 0.35, 0.15])]
    weights = edges * (rng.lognormal(0, 0.8, shape).round(2) + 0.01)
    instance = jm.Instance.from_matrix(weights, rng.lognormal(0, 0.5, TYPES), STEPS, weights=True)
    if kind in (1, 2):
        instance = instance.with_capacities(rng.permutation([kind + 1, rng.integers(1, 3), 1, 1]))
    elif kind == 3:
        shares = rng.lognormal(0, 1, (3, TYPES))
        steps = rng.permutation([3, 5, 8])[:, None]
        instance = instance.with_schedule(shares / shares.sum(axis=1, keepdims=True) * steps)
    elif kind == 4:
        instance = instance.with_shifts(rng.random((4, BINS)) < 0.7)
    return instance.with_durations(rng.integers(2, 13, TYPES), law)


@jax.jit
def _earned(problem, player, keys):
    def one(key):
        return pure.rollout(problem, player, pure.sample(problem, key), key).value

    return jax.vmap(one)(keys)


def simulated(instance: jm.Instance, policy: str, sequences: int, seed: int = 0) -> np.ndarray:
    """What `policy` earns on each sequence. All policies get the same sequences."""
    problem, player = pure.problem(instance)._replace(optimum=None), pure.prepare(instance, policy)
    keys = jax.random.split(jax.random.key(seed), sequences)
    return np.asarray(_earned(problem, player, keys), float)


def shares(seed: int = 2029, count: int = 50, sequences: int = 32768) -> Rows:
    """Each policy's share of the exact online value, on average and at worst."""
    found: dict[str, list[tuple[float, float]]] = {policy: [] for policy in POLICIES}
    for number, instance in enumerate(itertools.islice(tiny_instances(seed), count)):
        best, known = exact_value(instance), exact_value(instance, greedy=True)
        earned = {policy: simulated(instance, policy, sequences, number) for policy in POLICIES}
        for policy, own in earned.items():
            # Greedy's exact value is known, so its luck on these sequences can be taken out.
            slope = np.cov(own, earned["greedy"])[0, 1] / earned["greedy"].var(ddof=1)
            own = (own - slope * (earned["greedy"] - known)) / best
            found[policy].append((own.mean(), own.std(ddof=1) / sequences**0.5))
    yield ["Policy", "Mean share", "Worst share"]
    for policy, own in found.items():
        (means, errors), worst = np.transpose(own), min(own)
        mean = f"{means.mean():.4f} ± {np.linalg.norm(errors) / count:.4f}"
        yield [f"`{policy}`", mean, f"{worst[0]:.4f} ± {worst[1]:.4f}"]


if __name__ == "__main__":
    print_chosen_table(__doc__, [shares])
