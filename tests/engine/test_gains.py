"""Weights, disposal and budgets in the engine, against a plain loop in exact fractions."""

import dataclasses
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import random_instance

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.choice import keeps_heaps
from jaxmatch.engine.online.rollout import rollout_batch
from jaxmatch.instances.units import in_units
from jaxmatch.studies.simulate import prepare_experiment

MODELS = ["weights", "disposal", "budgets"]
PRICES = np.arange(70) % 3 * 1.255


def case(model, bins=12):
    rng = np.random.default_rng(bins)
    capacities = rng.integers(4, size=bins) * (1 + 4 * (model == "budgets"))
    plain = random_instance(1, 9, bins, 0.5, capacities=capacities, horizon=64)
    budgets = rng.integers(0, 900, bins) / 100 if model == "budgets" else None
    weights = rng.choice([0, 0.1, 0.3, 1.25, 2.5, 4.07], plain.edges)
    return dataclasses.replace(
        plain, weights=weights, disposal=model == "disposal", budgets=budgets
    )


def loop(instance, sequence, prices=None):
    """The bins that the largest gain less price leads to, the value, and the number held."""
    held, chosen, value = [[] for _ in range(instance.bins)], [], 0
    for type_ in sequence:
        gains = {}
        for edge in np.flatnonzero(instance.edge_types == type_):
            z, gain = instance.edge_bins[edge], Fraction(str(instance.weights[edge]))
            weight, free = gain, len(held[z]) < instance.capacities[z]
            if instance.budgets is not None:
                left = Fraction(str(instance.budgets[z])) - sum(held[z])
                weight = gain = min(gain, left)
                free &= left > 0
            if instance.disposal and not free and held[z]:
                gain -= min(held[z])
                free = gain > 0
            if free and (prices is None or gain > prices[z]):
                gains[z] = (
                    gain - (0 if prices is None else Fraction(str(prices[z]))),
                    gain,
                    weight,
                )
        z = max(gains, key=lambda z: gains[z][0], default=-1)
        chosen.append(z)
        if z >= 0:
            value += gains[z][1]
            held[z] = sorted([*held[z], gains[z][2]])[-instance.capacities[z] :]
    return chosen, value, sum(map(len, held))


def priced_step(prices, state, arrival):
    return state, arrival.best_free(prices)


def by_hand_step(prices, state, arrival):
    margins = jnp.where(arrival.gains > 0, arrival.gains - prices[arrival.neighbours], 0)
    return state, jnp.where(margins.max() > 0, arrival.neighbours[margins.argmax()], -1)


def by_turns(tables, state, arrival):
    degree = (arrival.neighbours >= 0).sum()
    return state, arrival.neighbours[arrival.index % jnp.maximum(degree, 1)]


def prices_of(briefing):
    return PRICES[: briefing.instance.bins]


@pytest.mark.parametrize("bins", [12, 70])
@pytest.mark.parametrize("model", MODELS)
def test_greedy_and_priced_rules_equal_a_plain_loop(model, bins):
    instance = case(model, bins)
    priced = jm.Policy("priced", priced_step if bins > 12 else by_hand_step, prepare=prices_of)
    experiment = prepare_experiment(instance, ["greedy", priced], 1, 0)
    arrivals = experiment.source.sample(jax.devices()[0], 0, 0, 8, 8)
    outcomes = experiment.outcomes(jax.devices()[0], arrivals, 0, record=True)
    for outcome, prices in zip(outcomes, (None, PRICES), strict=True):
        values, matched = outcome.earned.whole()
        for k, sequence in enumerate(np.asarray(arrivals.types)[:64].T):
            value = int(values[k]) * experiment.source.unit
            assert (outcome.bins[:64, k].tolist(), value, matched[k]) == loop(
                instance, sequence, prices
            )


@pytest.mark.parametrize("model", MODELS)
def test_pure_steps_earn_what_the_rollout_earns(model):
    instance, types = case(model), np.random.default_rng(0).integers(9, size=64)
    problem, (bins, value, matched) = pure.problem(instance), loop(instance, types)
    played = pure.rollout(problem, pure.prepare(instance, "greedy"), types, jax.random.key(0))
    assert (played.bins.tolist(), played.matched) == (bins, matched)
    assert played.value == pytest.approx(float(value), rel=1e-6)
    state, total = pure.reset(problem), 0
    for type_, bin_ in zip(types, bins, strict=True):
        allowed = pure.legal(problem, state, type_)
        assert allowed[bin_] if bin_ >= 0 else not allowed.any()
        offered = pure.gains(problem, state, type_)
        state, reward = pure.step(problem, state, type_, bin_)
        assert offered.max() == pytest.approx(float(reward), rel=1e-6)
        total += float(reward)
    assert total == pytest.approx(float(value), rel=1e-6)


def large_bins(weights):
    capacities = [300, 65, 0, 1, 127, 128]
    plain = random_instance(1, 40, 6, 0.5, capacities=capacities, horizon=2000)
    rng = np.random.default_rng(0)
    weights = rng.choice(weights, plain.edges).astype(float)
    return dataclasses.replace(plain, weights=weights, disposal=True), rng.integers(40, size=2000)


@pytest.mark.parametrize("weights", [range(4), range(2**32 - 50, 2**32 + 50)])
def test_large_bins_drop_their_lightest_from_a_heap(weights):
    instance, types = large_bins(weights)
    problem, player = pure.problem(instance), pure.prepare(instance, jm.Policy("turns", by_turns))
    assert keeps_heaps(problem.graph, player)
    played = pure.rollout(problem, player, types, jax.random.key(0))
    held, bins = [[] for _ in range(6)], []
    for step, type_ in enumerate(types):
        edges = np.flatnonzero(instance.edge_types == type_)
        z, taken = -1, False
        if len(edges):
            edge = edges[step % len(edges)]
            z, weight = instance.edge_bins[edge], instance.weights[edge]
            taken = len(held[z]) < instance.capacities[z] or weight > min(held[z], default=np.inf)
        if taken:
            held[z] = sorted([*held[z], weight])[-instance.capacities[z] :]
        bins.append(z if taken else -1)
    assert played.bins.tolist() == bins
    assert played.value == pytest.approx(sum(map(sum, held)), rel=1e-6)


@pytest.mark.parametrize("name", ["exponential-averaging", "mean-field:refreshes=0"])
def test_policies_that_read_the_order_of_the_weights_get_no_heap(name, monkeypatch):
    instance, types = large_bins(range(1, 1000))
    problem, player = pure.problem(instance), pure.prepare(instance, name)
    arrivals, keys = Arrivals(np.int32(types[:, None])), (np.uint32([1]), np.uint32([2]))

    def decisions():
        play = jax.jit(lambda *given: rollout_batch(*given, problem.horizon, keys).bins)
        return play(problem.graph, player, arrivals)

    usual = decisions()
    monkeypatch.setattr("jaxmatch.engine.choice.SHORT_ROW", 10**6)
    assert (usual == decisions()).all()


def test_amounts_are_exact_past_32_bits():
    one, other = np.random.default_rng(0).integers(2**50, size=(2, 3000))
    a, b = jax.device_put((Amount.of(one), Amount.of(other)))
    assert (a.plus(b).whole() == one + other).all()
    assert (a.minus(b).whole() == one - other).all()
    assert (a.at_most(b).whole() == np.minimum(one, other)).all()
    assert a.total().whole() == one.sum()


def test_units_are_exact_for_decimals_and_close_for_reals():
    unit, weights, budgets = in_units(np.array([0.1, 0.3, 0]), np.array([0.25]), 100)
    assert [unit * int(n) * 20 for n in (*weights, *budgets)] == [2, 6, 0, 5]
    assert in_units(np.array([1, 2.0**31 + 1]), None, 10**6).weights.tolist() == [1, 2**31 + 1]
    reals = np.pi * np.geomspace(1e-4, 1e5, 50)
    unit, weights, _ = in_units(reals, None, 100)
    assert weights * float(unit) == pytest.approx(reals, rel=2.5e-7)
    with pytest.raises(jm.InputError, match="too wide a range"):
        in_units(np.pi * np.array([1e-12, 1e3]), None, 100)
