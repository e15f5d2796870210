"""Policies against the best online policy, on tiny instances whose offers may fail.

python experiments/chances_figures.py optimal [--seed 2031] [--instances 50] [--sequences 512]

The best policy comes from a dynamic program in NumPy, which shares no code with the engine.
"""

import sys
from typing import NamedTuple

import jax
import numpy as np
from markdown_tables import Rows, print_chosen_table

import jaxmatch as jm
from jaxmatch import pure

TYPES, BINS = 6, 4
CHANCES = ((0.05, 1.0), (0.3, 1.0), (0.05, 0.3), (0.03, 0.08))
"""The ranges from which an instance draws the chances of its edges."""
MOST_STEPS = 256


class Solved(NamedTuple):
    """The dynamic program of an instance. A state numbers the stocks left in all bins.

    Attributes:
        values: The best expected value from each step on, by [step, state].
        gains: What a success earns, by [state, type, bin]. It is 0 if there is no edge.
        after: The state that a success leads to, by [state, type, bin].
        chances: By [type, bin].
    """

    values: np.ndarray
    gains: np.ndarray
    after: np.ndarray
    chances: np.ndarray

    @property
    def optimum(self) -> float:
        return self.values[0, -1]

    def margins(self, step: int, states: np.ndarray, types: np.ndarray) -> np.ndarray:
        """What a success in each bin would add to the best value, by [..., bin]."""
        later = self.values[step + 1]
        return self.gains[states, types] + later[self.after[states, types]] - later[states, None]


def solved(instance: jm.Instance) -> Solved:
    """Under i.i.d. arrivals, with capacities or with budgets and weights in whole numbers."""
    ends, budgeted = (instance.edge_types, instance.edge_bins), instance.budgets is not None
    weights, chances = np.zeros((2, instance.types, instance.bins))
    weights[ends], chances[ends] = instance.edge_weights, instance.chances
    sizes = (instance.budgets if budgeted else instance.capacities).astype(int) + 1
    stocks = np.indices(sizes).reshape(instance.bins, -1).T[:, None]
    used = np.minimum(weights.astype(int) if budgeted else weights > 0, stocks)
    states, strides = np.arange(len(stocks)), np.prod(sizes) // np.cumprod(sizes)
    values = np.zeros((instance.horizon + 1, len(states)))
    gains = used if budgeted else used * weights
    program = Solved(values, gains, states[:, None, None] - used * strides, chances)
    for step in reversed(range(instance.horizon)):
        margins = program.margins(step, states[:, None], np.arange(instance.types))
        best = (chances * margins).max(axis=2, initial=0)
        values[step] = values[step + 1] + best @ instance.rates / instance.horizon
    return program


def tiny_instance(rng: np.random.Generator, number: int) -> jm.Instance:
    """In turn: unit bins, budgets, capacities of up to 3, and budgets again."""
    shape, budgeted = (TYPES, BINS), number % 2
    edges = rng.random(shape) < rng.uniform(0.4, 0.8)
    edges[np.arange(TYPES), rng.integers(BINS, size=TYPES)] = True
    stars = rng.integers(1, 6, shape)
    laws = [stars, rng.random(shape), rng.lognormal(0, 1, shape), np.ones(shape)]
    chances = rng.uniform(*CHANCES[rng.integers(len(CHANCES))], shape)
    capacities = np.append([3], rng.integers(1, 4, BINS - 1)) if number % 4 else np.ones(BINS, int)
    budgets = rng.integers(3, 10, BINS)
    matches = budgets.sum() / stars.mean() if budgeted else capacities.sum()
    return jm.Instance.from_matrix(
        edges,
        rng.lognormal(0, 0.7, TYPES),
        min(round(rng.uniform(0.7, 2) * matches / chances.mean()), MOST_STEPS),
        None if budgeted else capacities,
        weights=stars if budgeted else laws[rng.integers(len(laws))],
        budgets=budgets if budgeted else None,
    ).with_chances(chances)


@jax.jit
def _played(problem, player, keys):
    def play(key):
        arrivals = pure.sample(problem, key)
        return arrivals.types, pure.rollout(problem, player, arrivals, key).bins

    return jax.vmap(play)(keys)


def played(instance: jm.Instance, policy: str, keys: jax.Array) -> tuple[np.ndarray, np.ndarray]:
    """The types that came and the bins in which they succeeded, by [sequence, step]."""
    found = _played(pure.problem(instance), pure.prepare(instance, policy), keys)
    return tuple(np.asarray(part)[:, : instance.horizon] for part in found)


def successes(instance: jm.Instance, keys: jax.Array) -> np.ndarray:
    """Whether an offer to each bin would succeed, by [sequence, step, bin].

    All policies see the same coins, so `greedy` reveals them where one endless bin alone pays.
    """
    endless = instance.with_budgets(None).with_capacities(instance.horizon)
    probes = (endless.with_weights(bin_weights=1 + row) for row in 1e3 * np.eye(instance.bins))
    return np.stack([played(one, "greedy", keys)[1] == z for z, one in enumerate(probes)], axis=2)


def regrets(program: Solved, types: np.ndarray, bins: np.ndarray, coins: np.ndarray) -> np.ndarray:
    """For each sequence, an unbiased estimate of what a policy loses to the best one.

    At each step it is the margin of the best offer less that of the policy's, on the same coin.
    So it is exactly 0 wherever the two agree, and has little noise.
    """
    rows = np.arange(len(types))
    states, lost = np.full(len(rows), program.values.shape[1] - 1), np.zeros(len(rows))
    for step, (type_, bin_) in enumerate(zip(types.T, bins.T, strict=True)):
        margins = program.margins(step, states, type_)
        best = (program.chances[type_] * margins).argmax(axis=1)
        lost += np.maximum(margins[rows, best], 0) * coins[rows, step, best]
        lost -= margins[rows, bin_] * (bin_ >= 0)
        states = np.where(bin_ >= 0, program.after[states, type_, bin_], states)
    return lost


def optimal(
    seed: int = 2031,
    instances: int = 50,
    sequences: int = 512,
    policies: str = "mean-field mean-field:refreshes=0 bid-price greedy",
) -> Rows:
    """Each policy's share of the exact online value: the mean over the instances, and the worst."""
    rng, names, found = np.random.default_rng(seed), policies.split(), []
    for number in range(instances):
        instance = tiny_instance(rng, number)
        keys = jax.random.split(jax.random.key(seed + number), sequences)
        program, coins = solved(instance), successes(instance, keys)
        lost = np.array([regrets(program, *played(instance, name, keys), coins) for name in names])
        shares = 1 - lost / program.optimum
        found.append([shares.mean(axis=1), shares.std(axis=1, ddof=1) / sequences**0.5])
        print(number, instance.horizon, *found[-1][0].round(4), file=sys.stderr)
    yield ["Policy", "Mean", "Worst", "Mean under capacities", "Mean under budgets"]
    for name, (shares, errors) in zip(names, np.transpose(found, (2, 1, 0)), strict=True):
        mean = f"{shares.mean():.2%} ± {np.linalg.norm(errors) / instances:.2%}"
        worst = f"{shares.min():.2%} ± {errors[shares.argmin()]:.2%}"
        yield [f"`{name}`", mean, worst, *(f"{shares[kind::2].mean():.2%}" for kind in (0, 1))]


if __name__ == "__main__":
    print_chosen_table(__doc__, [optimal])
