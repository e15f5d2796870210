"""On random instances of every model, all the ways to run a policy give the same results."""

import jax
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.guides.source import Source
from jaxmatch.runtime.backend import SWITCH

SEQUENCES = 32
INSTANCES = {"drawn": 1, "durations": 2}  # Nearly each of these compiles anew. Others get five.
KEYS = jax.random.split(jax.random.key(0), SEQUENCES)

# What each model has, its arrivals, a policy that draws at random, and the device to compare with.
MODELS = {
    "plain": ("", "iid", "adaptive", "gpu"),
    "capacities": ("capacities", "poisson", "ranking", "tpu"),
    "unit weights": ("unit", "shuffled", "swor", "tpu"),
    "equal weights": ("equal capacities schedule", "iid", "random", "gpu"),
    "disposal": ("weights capacities disposal", "iid", "perturbed-greedy", "gpu"),
    "weights": ("weights", "iid", "suggested", "tpu"),
    "budgets": ("weights budgets", "iid", "random", "gpu"),
    "durations": ("weights capacities schedule durations", "poisson", "ranking", "gpu"),
    "chances": ("weights capacities chances", "iid", "stochastic-balance", "tpu"),
    "drawn": ("drawn", "iid", "adaptive", "gpu"),
}


def instance_of(parts, seed, size=8):
    """Up to `size` types and bins, with isolated nodes and rates, weights and capacities of 0."""
    rng = np.random.default_rng(seed)
    types, bins = rng.integers(size // 2, size + 1, 2)
    if "drawn" in parts:
        return jm.family("hard-harmonic", n=int(bins))
    matrix, rates = rng.random((types, bins)) < rng.uniform(0.2, 0.6), rng.integers(0, 4, types)
    matrix[0, :2], rates[0] = True, 2
    instance = jm.Instance.from_matrix(matrix, rates)
    if "capacities" in parts:
        instance = instance.with_capacities([3, *rng.integers(0, 4, bins - 1)])
    if "schedule" in parts:
        instance = instance.with_schedule(rng.dirichlet(np.ones(3), types).T * rates)
    if "weights" in parts:
        weights = [0.3, 0.7, *rng.integers(0, 5, instance.edges - 2) / 10]
        instance = instance.with_weights(weights, disposal="disposal" in parts)
    elif "unit" in parts or "equal" in parts:
        instance = instance.with_weights(1 if "unit" in parts else rng.choice([0.1, 25, 1 / 3]))
    if "durations" in parts:
        shifts = np.vstack([np.ones(bins), rng.random((2, bins)) < 0.7])
        instance = instance.with_durations(rng.uniform(0, 6, types)).with_shifts(shifts)
    if "chances" in parts:  # Other chances would draw coins, from keys that differ.
        instance = instance.with_chances([1, 1, *rng.integers(0, 2, instance.edges - 2)])
    return instance.with_budgets(rng.integers(1, 9, bins) / 7) if "budgets" in parts else instance


def played(problem, players, arrivals, key):
    """The optimum and each player's outcome, and the sequence that `key` itself gives."""
    outcomes = [pure.rollout(problem, player, arrivals, key) for player in players]
    return pure.optimum(problem, arrivals), outcomes, pure.sample(problem, key).types


def check_promises(monkeypatch, parts, model, policies, device, seeds, size=8):
    """The first of `policies` must draw nothing, since `pure` has other keys than `simulate`."""
    over_sequences = jax.vmap(played, (None, None, -1, 0))
    alone, stacked = jax.jit(over_sequences), jax.jit(jax.vmap(over_sequences, (0, 0, None, None)))
    # A bound is only certified to be so close, in floats that padding sums otherwise.
    close = (
        5e-3
        if "durations" in parts
        else 1e-3
        if {"budgets", "chances"} & {*parts.split()}
        else 1e-6
    )
    for seed in seeds:
        instance = instance_of(parts, seed, size)
        pair = [instance, instance_of(parts, 1000, 5 * size)]

        def players(given, seed=seed):
            return [pure.prepare(given, name, 64, seed, arrivals=model) for name in policies]

        monkeypatch.setenv(SWITCH, "cpu")
        arrivals = Source(instance, model, seed).sample(None, Purpose.ARRIVALS, 0, *[SEQUENCES] * 2)
        optima, outcomes, types = alone(
            pure.problem(instance, model), players(instance), arrivals, KEYS
        )
        assert all((one.value <= optima * (1 + 1e-6)).all() for one in outcomes)
        assert outcomes[0].value.max() > 0
        if "drawn" not in parts and "durations" not in parts:
            ids = np.asarray(arrivals.types)
            longest = (ids >= 0).sum(axis=0).argmax()
            log = [instance.type_labels[id_] for id_ in ids[:, longest] if id_ >= 0]
            replayed = jm.replay(instance, log, policies[0])
            assert replayed.opt.mean == pytest.approx(float(optima[longest]), rel=close)
            value = float(outcomes[0].value[longest])
            assert replayed.policies[policies[0]].mean == pytest.approx(value, rel=1e-6)

        monkeypatch.setenv(SWITCH, device)
        result = jm.simulate(instance, policies[0], SEQUENCES, 64, seed, arrivals=model, keep=True)
        assert np.allclose(optima, result.sequences[result.yardstick], rtol=close, atol=0)
        assert np.allclose(outcomes[0].value, result.sequences[policies[0]], rtol=1e-6, atol=0)
        found = stacked(pure.stack(pair, model), players(pair), arrivals, KEYS)
        in_stack, beside, drawn = jax.tree.map(lambda part: np.asarray(part)[0], found)
        assert np.allclose(in_stack, optima, rtol=close, atol=0)
        for name, one, other in zip(policies, outcomes, beside, strict=True):
            assert all(map(np.array_equal, one, other)), name
        assert (drawn[:, : types.shape[1]] == types).all()


@pytest.mark.parametrize("name", MODELS)
def test_pure_simulate_and_replay_agree_on_any_stack_and_device(name, monkeypatch):
    parts, model, policy, device = MODELS[name]
    seeds = range(INSTANCES.get(name, 5))
    check_promises(monkeypatch, parts, model, ["greedy", policy], device, seeds)
