"""Offers that may fail: the engine beside a dynamic program and theory, and the policies' rules.

All instances share one size class, and all plays one shape, so that few programs are compiled.
"""

import functools
import itertools
import math

import jax
import numpy as np
import pytest
from scipy.stats import binom
from support import assert_frequencies, error_of

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.studies.guarantees import guarantees_of

SEQUENCES, STEPS = 4096, 64
WEIGHTS = np.array([[3, 2, 0], [0, 5, 1], [4, 0, 6], [1, 1, 2]])
CHANCES = np.array([[0.3, 0.9, 0], [0, 0.2, 0.7], [0.6, 0, 0.25], [1, 0.5, 0.1]])
UNIT = jm.Instance.from_matrix(WEIGHTS, [5, 2, 2, 3], weights=True).with_chances(CHANCES)
BUDGETED = UNIT.with_capacities([2, 12, 12]).with_budgets([99, 6, 7])
BLIND = ["ranking", "stochastic-balance"]
PRICED_ONCE = "mean-field:refreshes=0"

_rollouts = jax.jit(jax.vmap(pure.rollout, (None, None, 0, 0)))


def played(instance, policy, types=None):
    """The outcomes of one sequence of `types`, or of a row for each, or else of i.i.d. ones."""
    if types is None:
        shares, shape = instance.rates / instance.horizon, (SEQUENCES, instance.horizon)
        types = np.random.default_rng(0).choice(instance.types, shape, p=shares)
    arrivals = np.full((SEQUENCES, STEPS), -1, np.int32)
    arrivals[:, : np.shape(types)[-1]] = types
    problem, keys = pure.problem(instance), jax.random.split(jax.random.key(1), SEQUENCES)
    player = pure.prepare(instance, policy, 16)
    return jax.device_get(_rollouts(problem._replace(optimum=None), player, arrivals, keys))


def last_offers(instance, policy, types):
    """The bins in which the last of `types` ever succeeds."""
    return set(played(instance, policy, types).bins[:, len(types) - 1].tolist()) - {-1}


def offered(weights, chances, rates=1, **settings):
    instance = jm.Instance.from_matrix(np.array(weights), rates, weights=True, **settings)
    return instance.with_chances(np.array(chances))


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * error_of(values)


def exact_value(instance, score=None):
    """What it earns to offer to the bin of largest `score`. By default, the best online value."""
    budgets = np.full(3, np.inf) if instance.budgets is None else instance.budgets

    @functools.cache
    def value(steps, room, money):
        if not steps:
            return 0
        total = later = value(steps - 1, room, money)
        for type_, share in enumerate(instance.rates / instance.horizon):
            gains, margins = np.minimum(WEIGHTS[type_], money) * np.sign(room), np.zeros(3)
            for bin_ in np.flatnonzero(gains):
                used = np.arange(3) == bin_
                after = value(steps - 1, tuple(room - used), tuple(money - gains * used))
                margins[bin_] = CHANCES[type_, bin_] * (gains[bin_] + after - later)
            if score is None:
                total += share * max(margins.max(), 0)
            else:
                total += share * margins[score(CHANCES[type_] * gains, money).argmax()]
        return total

    return value(instance.horizon, tuple(instance.capacities), tuple(budgets))


@pytest.mark.parametrize("instance", [UNIT, BUDGETED], ids=["unit bins", "budgets"])
def test_greedy_earns_what_a_dynamic_program_says(instance):
    assert_mean(played(instance, "greedy").value, exact_value(instance, lambda gains, _: gains))


def test_msvv_earns_what_a_dynamic_program_says():
    exact = exact_value(
        BUDGETED, lambda gains, money: gains * -np.expm1(-(money / BUDGETED.budgets))
    )
    assert_mean(played(BUDGETED, "msvv").value, exact)


def test_mean_field_earns_nearly_the_best_online_value():
    own, greedy = (played(BUDGETED, name).value for name in (PRICED_ONCE, "greedy"))
    lead = exact_value(BUDGETED) - exact_value(BUDGETED, lambda gains, _: gains)
    assert lead > 8 * error_of(own - greedy)
    assert_mean(own - greedy, lead)


@pytest.mark.parametrize("policy", ["greedy", "bid-price"])
def test_chances_of_1_change_nothing(policy):
    sure, plain = (played(BUDGETED.with_chances(chance), policy) for chance in (1, None))
    assert sure.value.min() > 0
    assert (sure.bins == plain.bins).all() and (sure.value == plain.value).all()


def test_chances_of_1_leave_mean_field_its_values():
    sure, plain = (pure.prepare(BUDGETED.with_chances(one), PRICED_ONCE) for one in (1, None))
    assert sure.tables.values.max() > 0
    np.testing.assert_allclose(sure.tables.values, plain.tables.values, rtol=1e-5)


@pytest.mark.parametrize("offers", [2, 5, STEPS])
def test_n_offers_at_one_in_n_succeed_on_the_same_coins_for_every_policy(offers):
    instance = offered([[1]], 1 / offers, offers)
    first, *others = (played(instance, name) for name in ["greedy", "suggested", *BLIND])
    assert_mean(first.value, 1 - (1 - 1 / offers) ** offers)
    assert all((other.bins == first.bins).all() for other in others)


def filled_in_three_phases(offers):
    """Each phase has `offers` at 1/`offers`, and then one of its bins, at random, is left out."""
    free, successes = {3: 1.0}, 0
    for bins in (3, 2, 1):
        after = dict.fromkeys(range(-1, 4), 0.0)
        for had, chance in free.items():
            counts = binom.pmf(range(had), offers, 1 / offers)
            for taken, share in enumerate(chance * np.append(counts, 1 - counts.sum())):
                successes += share * taken
                after[had - taken - 1] += share * (had - taken) / bins
                after[had - taken] += share * (1 - (had - taken) / bins)
        free = {count: after[count] for count in range(bins)}
    return successes / 3


@pytest.mark.parametrize("policy", ["greedy", *BLIND])
def test_three_phases_fill_the_same_share_under_any_rule_that_never_declines(policy):
    assert filled_in_three_phases(10**7) == pytest.approx(0.620916, abs=1e-6)
    subsets = np.arange(1, 8)[:, None] >> np.arange(3) & 1  # Type y has the bits of y + 1.
    orders = np.array(list(itertools.permutations([1, 2, 4])))
    phases = np.resize(orders.cumsum(axis=1)[:, ::-1] - 1, (SEQUENCES, 3))
    values = played(offered(subsets, 1 / 21, 9), policy, phases.repeat(21, axis=1)).value
    assert_mean(values / 3, filled_in_three_phases(21))


def test_greedy_takes_the_largest_chance_times_gain():
    """The expected payments are 2, 3, 1, and 0.5 × 4 where the budget cuts a bid of 9."""
    instance = offered([[10, 5, 1, 9]], [0.2, 0.6, 1, 0.5], 8, budgets=[20, 20, 20, 4])
    assert last_offers(instance, "greedy", [0]) == {1}


@pytest.mark.parametrize(("chance", "chosen"), [(0.24, 0), (0.26, 1)])
def test_msvv_discounts_the_expected_payment(chance, chosen):
    """Half spent, bin 0 scores 0.8 × 2 × (1 − e^−½) = 0.630. Bin 1 ties at a chance of 0.249."""
    instance = offered([[5, 0], [2, 4]], [1, 0.8, chance], 4, budgets=10)
    assert last_offers(instance, "msvv", [0, 1]) == {chosen}


@pytest.mark.parametrize("policy", ["bid-price", PRICED_ONCE])
@pytest.mark.parametrize(
    ("weights", "chosen"), [([10, 3], {1}), ([10, 2], {0}), ([7, 0], {0}), ([5, 0], set())]
)
def test_only_a_success_pays_the_price(policy, weights, chosen):
    """Type 1 is sure to fill bin 0, so a place there costs 6. Bin 1 has room to spare.

    A weight of 10 in bin 0 has the margin 0.5 × (10 − 6), between 0.9 × 2 and 0.9 × 3 in bin 1.
    """
    instance = offered([weights, [6, 0]], [[0.5, 0.9], [0.5, 0]], [0.01, 59.99], capacities=[2, 5])
    assert last_offers(instance.with_budgets(99), policy, [0]) == chosen


def test_a_large_bin_of_mean_field_keeps_its_places_for_the_expected_successes():
    """Of 60 heavy arrivals, 54 succeed at 0.9 and fill the 30 places. At 0.1 only 6 do."""
    for chance, chosen in ((0.9, set()), (0.1, {0})):
        instance = offered([[3], [6]], [0.2, chance], [0.01, 59.99], capacities=30)
        assert last_offers(instance, PRICED_ONCE, [0]) == chosen


@pytest.mark.parametrize("guide", ["basic", "statistics"])
def test_suggested_offers_as_the_program_does_and_on_coins_of_its_own(guide):
    """Of 20 arrivals the program offers 4 to bin 0 and 10 to bin 1, for one success in each."""
    instance = offered([[2, 1]], [0.25, 0.1], 20)
    bins = played(instance, f"suggested:guide={guide}").bins[:, 0]
    assert_frequencies(np.bincount(bins + 1), [0.9, 0.05, 0.05])


def test_stochastic_balance_counts_the_expected_share_of_a_capacity_or_a_budget():
    """An offer adds 0.5 / 4 of the places of bin 0, or 0.4 × 3 / 4 of the budget of bin 1."""
    instance = offered([[1, 3]], [0.5, 0.4], 8, capacities=[4, 9], budgets=[np.inf, 4])
    allocator = jm.make_plan(instance, "stochastic-balance").start()
    assert allocator.assign_many([0] * 8) == list("01001001")


def test_ranking_keeps_its_ratio_on_a_triangle():
    """Phase i has 8 offers at 1/8 for the bins from i on, so the bound is 8."""
    triangle = offered(np.triu(np.ones((8, 8))), 1 / 8, 8)
    values = played(triangle, "ranking", np.arange(8).repeat(8)).value / 8
    assert 0.534 < values.mean() - 4 * error_of(values) < 1 - 1 / math.e + 0.02


def test_suggested_meets_its_ratio_where_the_program_just_fills_every_bin():
    instance = offered([[2, 1, 7]], [0.25, 0.1, 0.02], STEPS)
    values = played(instance, "suggested").value / (2 + 1 + 7)
    assert_mean(values, 1 - (1 - 1 / STEPS) ** STEPS)


def test_a_ratio_is_shown_only_under_the_conditions_of_its_proof():
    policies = list(map(jm.get_policy, ["suggested", *BLIND, "greedy", "msvv", "suggested+greedy"]))
    plain = UNIT.with_weights(1).with_chances(0.001)
    any_order, steady = {"ranking": 0.534, "stochastic-balance": 0.567}, {"suggested": 0.632}
    for instance, arrivals, shown in (
        (plain, "iid", any_order | steady),
        (plain, "poisson", any_order | steady),
        (plain, "shuffled", any_order),
        (plain.with_schedule(np.eye(4)), "iid", any_order),
        (plain.with_chances(CHANCES), "iid", steady),
        (UNIT.with_chances(0.001), "iid", steady),
        (plain.with_capacities(2), "iid", {}),
        (plain.with_budgets(1), "iid", {}),
    ):
        assert guarantees_of(policies, instance, None, arrivals) == shown
