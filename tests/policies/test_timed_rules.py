"""The published rules for budgets and for arrivals that change over time."""

import functools
import math

import numpy as np
import pytest
from rules_support import (
    assert_decides_as,
    assert_proven_ratios,
    assert_worth,
    instance_h,
    random_valued,
    valued,
)
from scipy.optimize import linprog
from support import public_file

import jaxmatch as jm
from jaxmatch.guides import linear, online
from jaxmatch.guides.timetable import timetable
from jaxmatch.policies.priced import prophet


def weights_of(instance):
    weights = np.zeros(instance.matrix.shape)
    weights[instance.edge_types, instance.edge_bins] = instance.weights
    return weights


def step_chances(instance):
    """The chance of each type at each step."""
    rows = [instance.rates] if instance.schedule is None else instance.schedule.toarray()
    steps = [math.ceil(sum(row) - 1e-9) for row in rows]
    return np.array([row / n for row, n in zip(rows, steps, strict=True) for _ in range(n)])


def scheduled(seed, **settings):
    """Periods of several lengths, one of them empty, in which some types never come."""
    rng = np.random.default_rng(seed)
    day = rng.random((5, 6)) * (rng.random((5, 6)) < 0.5) * [[1.5], [0.3], [0], [1], [0.3]]
    return random_valued(seed, **settings).with_schedule(day)


def served(instance, policy, types):
    allocator = jm.make_plan(instance, policy).start()
    return [allocator.assign(type_) for type_ in types]


BUDGETS = {"budgets": [6, 2.5, 0, math.inf, 9], "horizon": 40}
CAPACITIES = {"capacities": [3, 1, 0, 9, 6], "horizon": 40}


@pytest.mark.parametrize(("policy", "share"), [("greedy", 1 / 2), ("msvv", 3 / 4)])
def test_two_bidders(policy, share):
    bins = served(valued([[1, 1], [1, 0]], rates=20, budgets=20), policy, [0] * 20 + [1] * 20)
    assert 40 - bins.count(None) == 40 * share


@pytest.mark.parametrize("settings", [BUDGETS, CAPACITIES], ids=["budgets", "capacities"])
def test_msvv_discounts_by_the_share_spent(settings):
    instance, paying = random_valued(2, **settings), "budgets" in settings
    weights, supplies = weights_of(instance), instance.budgets if paying else instance.capacities

    def rule(types):
        spent = np.zeros(instance.bins)
        for y in types:
            gains = np.minimum(weights[y], supplies - spent) if paying else weights[y]
            bins = np.flatnonzero((weights[y] > 0) & (spent < supplies - 1e-9))
            scores = {z: gains[z] * (1 - math.exp(spent[z] / supplies[z] - 1)) for z in bins}
            if (z := (yield scores or {-1: 0})) >= 0:
                spent[z] += gains[z] if paying else 1

    assert_decides_as(instance, "msvv", rule)


def test_the_adwords_log():
    bids = public_file("files/adwords_bidder_dataset.csv")
    instance = jm.read_instance(bids, weight_column="Bid Value", budget_column="Budget")
    assert instance.bin_labels == tuple(map(str, range(100)))
    result = jm.replay(instance, public_file("files/adwords_queries.txt"), ["greedy", "msvv"], 1)
    greedy, msvv = (round(estimate.mean, 2) for estimate in result.policies.values())
    assert greedy == 16_736.80
    # In float64 msvv earns the first. Two scores of query 14,361 differ by one part in ten million,
    # which float32 cannot resolve, and the other choice there leads to the second.
    assert msvv in (17_671.40, 17_670.40)


@pytest.mark.parametrize("settings", [BUDGETS, CAPACITIES], ids=["budgets", "capacities"])
def test_dual_descent_steps_along_the_gradient(settings):
    instance, paying = random_valued(2, **settings), "budgets" in settings
    weights, supplies = weights_of(instance), instance.budgets if paying else instance.capacities
    rewards, rate = weights / weights.max(), 1.3 / math.sqrt(40)
    uses, paces = (rewards, supplies / weights.max()) if paying else (weights > 0, supplies)

    def rule(types):
        prices, left = np.zeros(instance.bins), supplies * 1.0
        for y in types:
            margins = np.where(supplies > 0, rewards[y] - prices * uses[y], 0)
            z, used = margins.argmax(), np.zeros(instance.bins)
            if margins[z] > 0:
                used[z] = uses[y, z]
            yield {z if margins[z] > 0 and left[z] > 1e-9 else -1: 0}
            left -= used * (weights.max() if paying else 1)
            prices = np.maximum(prices - rate * (paces / 40 - used), 0)

    assert_decides_as(instance, "dual-descent:step_size=1.3", rule)


def prophets_value(instance):
    """The sum of the values of the bins' own stopping problems."""
    shares, weights, total = np.zeros(instance.matrix.shape), weights_of(instance), 0
    flows = linear.basic(instance, "iid") / np.maximum(instance.rates, 1e-99)[instance.edge_types]
    shares[instance.edge_types, instance.edge_bins] = flows
    for z, capacity in enumerate(instance.capacities):
        worth = np.zeros(capacity + 1)
        for chances in step_chances(instance)[::-1]:
            surplus = np.maximum(weights[:, z, None] - np.diff(worth), 0)
            worth[1:] += (chances * shares[:, z]) @ surplus
        total += worth[-1]
    return total


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("capacities", [1, [2, 1, 0, 3, 99]])
@pytest.mark.parametrize("build", [random_valued, scheduled])
def test_prophet_earns_what_its_bins_expect(build, capacities, seed):
    instance = build(seed, capacities=capacities)
    expected = prophets_value(instance)
    assert expected >= instance.weights @ linear.basic(instance, "iid") / 2
    assert_worth(instance, "prophet", expected)


def test_prophet_waits_in_continuous_time():
    # With s to go, the bin is worth 2 (1 − exp(−s)) until that is 1, and then takes only the 3s.
    instance = valued([[1], [3]], rates=0.5)
    expected = 3 - 2 * math.exp(-(1 - math.log(2)) / 2)
    assert_worth(instance, "prophet", expected, 16, "poisson", slack=1e-3)


def test_prophet_refuses_a_light_arrival_exactly_while_waiting_pays():
    # Before 4 steps, with a chance of 1/8 for each weight, the bin is worth 0, 1/2, 7/8 and 37/32.
    instance = valued([[1], [3]]).with_schedule(np.full((4, 2), 1 / 8))
    plan = jm.make_plan(instance, "prophet")
    assert [plan.start().assign(0, time=step / 4) for step in range(4)] == [None, "0", "0", "0"]


@pytest.mark.parametrize("policy", ["prophet", "proposals"])
def test_half_of_the_prophets_value(policy):
    instance = valued([[1], [8]]).with_schedule(np.diag([1, 1 / 8]))
    assert_worth(instance, policy, 1)


def test_prophet_refuses_a_recursion_that_is_too_long(monkeypatch):
    monkeypatch.setattr(prophet, "MAX_UPDATES", 100)
    with pytest.raises(jm.InputError, match="shorter horizon"):
        jm.make_plan(random_valued(0), "prophet")


def online_value(instance):
    """The value of the online program, written out in full."""
    chances, weights = step_chances(instance), weights_of(instance)
    t, y, z = np.indices((len(chances), *weights.shape)).reshape(3, -1)
    of_arrival = (t == t[:, None]) & (y == y[:, None])
    earlier = (t < t[:, None]) & (z == z[:, None])
    rows = np.vstack([of_arrival, np.eye(len(t)) + chances[t, y, None] * earlier])
    return -linprog(-weights[y, z], rows, np.tile(chances[t, y], 2)).fun


def proposal_chances(instance):
    """By step, type and bin."""
    stages, spans, starts, shares, _ = online.solve(instance, timetable(instance, "iid"))
    table = np.zeros((stages, *instance.matrix.shape))
    for y, (first, count) in enumerate(spans):
        bins = instance.edge_bins[instance.edge_types == y]
        table[first : first + count, y, bins] = shares[starts[y] : starts[y + 1]].reshape(count, -1)
    return table[((np.arange(instance.horizon) + 0.5) * stages / instance.horizon).astype(int)]


def proposals_value(instance):
    chances, weights, proposes = (
        step_chances(instance),
        weights_of(instance),
        proposal_chances(instance),
    )

    @functools.cache
    def worth(t, free):
        if t == len(chances):
            return 0
        total = worth(t + 1, free)
        for y, chance in enumerate(chances[t]):
            for z in sorted(free, key=lambda z: (-weights[y, z], z)):
                gain = weights[y, z] + worth(t + 1, free - {z}) - worth(t + 1, free)
                total += chance * proposes[t, y, z] * gain
                chance *= 1 - proposes[t, y, z]
        return total

    return worth(0, frozenset(range(instance.bins)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("build", [random_valued, scheduled])
def test_proposals_follow_the_online_program(build, seed):
    instance = build(seed)
    bound, flowing, free = online_value(instance), 0, np.ones(instance.bins)
    for chances, proposes in zip(step_chances(instance), proposal_chances(instance), strict=True):
        flows = chances[:, None] * proposes * free
        assert (flows.sum(axis=1) <= chances + 1e-7).all()
        flowing, free = flowing + (flows * weights_of(instance)).sum(), free - flows.sum(axis=0)
    assert flowing == pytest.approx(bound)
    expected = proposals_value(instance)
    assert expected >= (1 - 1 / math.e) * bound
    assert_worth(instance, "proposals", expected)


@pytest.mark.parametrize("build", [random_valued, scheduled])
def test_merged_steps_change_the_online_program_little(build, monkeypatch):
    instance = build(0)
    exact = online.solve(instance, timetable(instance, "iid"))
    monkeypatch.setattr(online, "MAX_CELLS", len(exact.shares) * 2 // 3)
    merged = online.solve(instance, timetable(instance, "iid"))
    assert 1 < merged.stages < exact.stages
    assert merged.value == pytest.approx(exact.value, rel=0.05)
    assert_worth(instance, "proposals", proposals_value(instance))


@pytest.mark.parametrize("seed", range(3))
def test_proven_ratios_under_a_schedule(seed):
    instance = scheduled(seed, capacities=2, disposal=True)
    assert_proven_ratios(instance, ["prophet", "greedy", "exponential-averaging"])


def test_prophet_meets_its_ratio_on_instance_h():
    assert_proven_ratios(instance_h(), ["prophet"])


def test_proven_ratios_under_budgets():
    # Like the two bidders: the later a type comes, the fewer bid for it.
    triangle = valued(np.tril(np.ones((6, 6)))[::-1], budgets=10).with_schedule(10 * np.eye(6))
    assert_proven_ratios(triangle, ["msvv", "greedy"])
