"""The published rules for weights, against their definitions and closed forms."""

import itertools
import math

import numpy as np
import pytest
from rules_support import (
    LN2,
    K,
    assert_decides_as,
    assert_proven_ratios,
    assert_worth,
    edge_chances,
    instance_h,
    played,
    random_valued,
    valued,
)
from scipy.integrate import dblquad, solve_ivp
from support import assert_frequencies, decisions, random_instance

import jaxmatch as jm
from jaxmatch.guides import linear, natural_weighted
from jaxmatch.policies.integral.integral_flows import heaviest_flow
from jaxmatch.policies.two_choices import evolving, multistage

pytestmark = pytest.mark.usefixtures("optimised_source")
ACTIVATION = [(0.7, 2), (0.675, 1.2), (0.075, 1), (0.05, 0.4), (0, 0)]


def test_the_program_of_instance_h():
    values = linear.jaillet_lu(instance_h(), "poisson")
    assert values == pytest.approx([1 - LN2, 1 - LN2, LN2, LN2])
    assert values @ [K, K, 1, 1] == pytest.approx(3.47422, abs=1e-5)


@pytest.mark.parametrize("instance", [instance_h(), random_valued(0)], ids=["h", "random"])
def test_suggested_earns_its_closed_form(instance):
    values = linear.basic(instance, "poisson")
    loads = np.maximum(np.bincount(instance.edge_bins, values)[instance.edge_bins], 1e-12)
    expected = instance.weights @ (values * -np.expm1(-loads) / loads)
    assert_worth(instance, "suggested:guide=basic", expected, arrivals="poisson")


@pytest.mark.parametrize(
    ("name", "ratios"), [("multistage", [0.6492, 0.6505]), ("evolving", [0.6529, 0.6569])]
)
def test_the_two_classes_of_instance_h(name, ratios, optimised):
    chances, errors = edge_chances(instance_h(), name, 32, "poisson")
    expected = np.repeat(np.multiply(ratios, [1 - LN2, LN2]), 2)
    assert (abs(chances - expected) <= 4 * errors).all(), chances / expected
    # The two bins are alike, and their mean is more precise.
    assert (abs((chances - expected).reshape(2, 2).mean(1)) <= 4 * errors[::2] / 2**0.5).all()


def second_class_pace(name, time, dummy_free):
    """How fast a unit of the second class tries a free bin, if its other bins are dummies."""
    if name == "multistage":
        return 0 if time < 0.05 else 1 if time < 0.75 else 2 - math.exp(-0.7)
    activation = next(level for since, level in ACTIVATION if time >= since)
    return min(activation, 1) + max(activation - 1, 0) * (1 - dummy_free)


@pytest.mark.parametrize("name", ["multistage", "evolving"])
def test_dummies_and_phantoms_saturate_a_lone_edge(name, optimised):
    first, second = 1 - LN2, LN2 / 2  # The program sends their sum, and phantoms the rest.

    def change(time, state):
        dummy, free, _ = state
        pace = second_class_pace(name, time, dummy)
        return -dummy * pace, -free * (first + (1 - first) * pace), free * (first + second * pace)

    dummy, _, expected = solve_ivp(change, (0, 1), [1, 1, 0], max_step=0.001).y[:, -1]
    tries = multistage.exposure(1.0) if name == "multistage" else evolving.course()[1:, -1].sum()
    assert tries == pytest.approx(-math.log(dummy), abs=3e-4)
    assert expected / (first + second) >= jm.get_policy(name).guarantee
    assert_worth(valued([[1]]), name, expected, 8, "poisson")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["multistage", "evolving"])
def test_every_edge_gets_the_proven_share_of_its_flow(name, seed, optimised):
    instance = random_valued(seed)
    chances, errors = edge_chances(instance, name, 4, "poisson")
    shares = jm.get_policy(name).guarantee * linear.jaillet_lu(instance, "poisson")
    assert (chances + 4 * errors >= shares - 1e-9).all()


def test_perturbed_greedy_prefers_a_heavier_bin_as_often_as_defined():
    def lighter_wins_below(heavy):
        return max(1 + math.log(max(1 - 1.5 * -math.expm1(heavy - 1), 1e-9)), 0)

    lighter = dblquad(lambda *_: 1, 0, 1, 0, lighter_wins_below)[0]
    _, bins, _ = next(played(valued([[1, 1.5]], capacities=2, rates=2), "perturbed-greedy"))
    assert_frequencies(np.bincount(bins[0]), [lighter, 1 - lighter])
    assert (bins[0] == bins[1]).all()  # The discounts last for the whole sequence.


@pytest.mark.parametrize(("n", "expected"), [(2, 3 / 2), (3, 13 / 6), (4, 67 / 24)])
def test_with_equal_weights_perturbed_greedy_is_ranking_on_the_triangle(n, expected):
    triangle = valued(np.triu(np.ones((n, n))))
    scores = [
        sum(map(bool, map(allocator.assign, range(n))))
        for allocator in map(jm.make_plan(triangle, "perturbed-greedy").start, range(500))
    ]
    assert abs(np.mean(scores) - expected) <= 4 * np.std(scores) / 500**0.5


@pytest.mark.parametrize("disposal", [True, False])
def test_exponential_averaging_follows_its_prices(disposal):
    instance = random_valued(1, capacities=[3, 1, 2, 3, 0], horizon=24, disposal=disposal)
    weights = {
        (y, z): w for y, z, w in zip(*instance.matrix.nonzero(), instance.weights, strict=True)
    }

    def price(held, n):
        growth = 1 + 1 / n
        return sum(v * growth**k for k, v in enumerate(held)) / (n * (growth**n - 1))

    def rule(types):
        held = [[] for _ in instance.capacities]
        for y in types:
            margins = {
                z: weights[y, z] - price(held[z], n)
                for z, n in enumerate(instance.capacities)
                if (y, z) in weights and n and (disposal or len(held[z]) < n)
            }
            if (z := (yield margins | {-1: 0})) >= 0:
                held[z].insert(0, weights[y, z])
                if disposal:
                    held[z] = sorted(held[z], reverse=True)[: instance.capacities[z]]

    assert price([2.5] * 7, 7) == pytest.approx(2.5)
    assert_decides_as(instance, "exponential-averaging", rule)


@pytest.mark.parametrize(("disposal", "bins"), [(False, ["0", None]), (True, ["0", "0"])])
def test_a_light_arrival_and_then_a_heavy_one(disposal, bins):
    allocator = jm.make_plan(valued([[1], [10]], disposal=disposal), "greedy").start()
    assert [allocator.assign(0), allocator.assign(1)] == bins


def test_bid_price_refuses_what_falls_below_the_marginal_type():
    # Half of bin 0 goes to type 0 and the rest to type 1, so its price is 0.7. Bin 1 has room.
    instance = valued([[3, 1], [0.7, 0], [0.6, 0], [0.9, 0.3]], rates=[0.5, 2, 1.25, 0.25])
    plan = jm.make_plan(instance, "bid-price")
    assert [plan.start().assign(type_) for type_ in range(4)] == ["0", "0", None, "1"]


def test_bid_price_passes_over_a_budget_that_will_be_spent_anyway():
    instance = valued([[2, 1], [1, 0]], rates=[2, 6], budgets=[4, 100])
    plan = jm.make_plan(instance, "bid-price")
    assert [plan.start().assign(type_) for type_ in range(2)] == ["1", "0"]


@pytest.mark.parametrize("disposal", [True, False])
def test_top_half_lays_its_neighbours_out_by_gain(disposal):
    weights = np.array([[2, 5, 2, 3], [4, 4, 0, 1], [0, 1, 1, 0]])
    instance = valued(weights, rates=[3, 1, 2], disposal=disposal)
    flows = np.zeros(weights.shape)
    flows[weights > 0] = natural_weighted.solve(instance, "iid")
    types, bins, _ = next(played(instance, "top-half:guide=natural"))
    seen = {}
    for sequence, chosen in zip(types[:3].T.tolist(), bins[:3].T.tolist(), strict=True):
        held = [0] * 4
        for y, z in zip(sequence, chosen, strict=True):
            seen.setdefault((y, *held), np.zeros(5))[z] += 1
            if z >= 0:
                held[z] = weights[y, z]
    for (y, *held), counts in seen.items():
        gains = np.maximum(weights[y] - held, 0) * (disposal | (np.array(held) == 0))
        order, chances = np.argsort(-gains, kind="stable"), np.zeros(4)
        ends = np.minimum(np.cumsum((flows[y] * (gains > 0))[order]) / (instance.rates[y] / 2), 1)
        chances[order] = np.diff(ends, prepend=0)
        if counts.sum() > 200:
            assert_frequencies(counts, [*chances, 1 - ends[-1]])


def test_with_equal_weights_top_half_decides_as_without_on_long_lists():
    plain = random_instance(0, 20, 70, 0.4, rates=4)
    weighted = jm.Instance.from_matrix(plain.matrix, 4, weights=True)
    bins = [decisions(one, "top-half:guide=basic")[1] for one in (plain, weighted)]
    assert (bins[0] == bins[1]).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_flow_of_jaillet_lu_is_the_heaviest_in_thirds(seed):
    instance = random_valued(seed, types=4, bins=3, rates=1, horizon=4)
    flows = np.array([*itertools.product(range(3), repeat=instance.edges)])
    fits = (flows @ linear.degree_rows(instance)[0].T <= 3).all(axis=1)
    ours = heaviest_flow(instance, 3, 2)
    assert (flows[fits] == ours).all(axis=1).any()
    assert ours @ instance.weights == pytest.approx((flows[fits] @ instance.weights).max())


def test_jaillet_lu_sends_its_flow_to_the_heavy_bins():
    _, bins, _ = next(played(valued([[1, 9, 5]]), "jaillet-lu"))
    assert_frequencies(np.bincount(bins[0]), [0, 2 / 3, 1 / 3])


EDGES = ["suggested", "multistage", "evolving"]
DISPOSAL = [*EDGES, "top-half", "greedy", "exponential-averaging"]


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
@pytest.mark.parametrize(("disposal", "names"), [(False, EDGES), (True, DISPOSAL)])
def test_proven_ratios_with_edge_weights(disposal, names, seed):
    instance = (
        instance_h(disposal=disposal) if seed is None else random_valued(seed, disposal=disposal)
    )
    assert_proven_ratios(instance, names)


@pytest.mark.parametrize("seed", range(3))
def test_proven_ratios_with_bin_weights(seed):
    names = [*DISPOSAL, "perturbed-greedy", "poisson-ocs", "jaillet-lu"]
    assert_proven_ratios(random_valued(seed, on_bins=True, rates=1, horizon=6), names)
