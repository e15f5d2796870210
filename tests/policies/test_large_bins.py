"""How `mean-field` prices bins that have more stock than it has levels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize, stats
from support import error_of, played

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.policies.priced.curves import price_at
from jaxmatch.policies.priced.fluid import Edges, Fluid
from jaxmatch.studies.simulate import prepare_experiment

FARES = np.array([[9, 8, 0], [11, 0, 12], [0, 17, 19], [4, 5, 3], [44, 0, 48]])


def tables_of(instance, arrivals="iid"):
    return prepare_experiment(instance, "mean-field", 1, 0, arrivals).players[0].tables


def first_price(instance, stocks, arrivals="iid"):
    """The price of bin 0's last place at each stock, before the first arrival."""
    curves = tables_of(instance, arrivals).large.curves
    return price_at(curves, np.take, np.array(0), 0.0, np.asarray(stocks) - 0.5, np)


@pytest.mark.parametrize("arrivals", ["iid", "poisson"])
@pytest.mark.parametrize("scale", [1, 100, 10_000])
def test_a_lone_bins_last_place_is_worth_the_arrival_of_that_rank(scale, arrivals):
    weights, rates = np.array([8, 3, 1]), scale * np.array([20, 30, 50])
    instance = jm.Instance.from_matrix(weights[:, None], rates, capacities=50 * scale, weights=True)
    stocks = np.round(50 * scale + np.linspace(-3, 3, 7) * np.sqrt(25 * scale))
    steps, means = rates.sum(), np.cumsum(rates)[:, None]
    law = stats.binom(steps, means / steps) if arrivals == "iid" else stats.poisson(means)
    exact = -np.diff(weights, append=0) @ law.sf(stocks - 1)
    prices = first_price(instance, stocks, arrivals)
    # The integral knows a weight only to within its cell, and splits its type between the ends.
    assert prices == pytest.approx(exact, rel=0.25)
    if scale > 1:  # The split then lies many standard deviations away, and leaves the tail exact.
        fall, exact_fall = ((p - p[-1]) / (p[0] - p[-1]) for p in (prices, exact))
        assert fall == pytest.approx(exact_fall, abs=0.03)


def test_a_budget_is_priced_by_the_chance_that_it_runs_out():
    instance = jm.Instance.from_matrix([[1], [5]], [300, 100], weights=True, budgets=800)
    tables = tables_of(instance, "poisson")
    worth, spread = tables.market.ladders.worth[0], np.sqrt(300 + 25 * 100)
    gaps = np.array([-2, -1, 0, 1, 2])
    prices = first_price(instance, (800 + gaps * spread) / worth + 0.5, "poisson") / worth
    assert prices == pytest.approx(stats.norm.sf(gaps), abs=0.03)


def test_the_fluid_prices_are_the_duals_of_the_linear_program():
    types, bins = np.nonzero(FARES)
    rates, stocks = 1e5 * np.array([3, 2, 1, 4, 1.2]), 1e5 * np.array([2.5, 2, 1.5])
    rows = np.vstack([types == np.arange(5)[:, None], bins == np.arange(3)[:, None]])
    solved = optimize.linprog(-FARES[types, bins], rows, np.append(rates, stocks))
    gains = FARES[types, bins]
    edges = Edges(types, bins, *jnp.float32([gains, np.ones(len(bins)), gains * 0 + 20]))
    fluid = Fluid(edges, jnp.float32(rates), jnp.float32(stocks))
    prices = fluid.solved(jnp.zeros(3, jnp.float32), 400, 200)
    # Smoothing moves a price by the temperature times the logarithm of the odds of a split type.
    slack = float(fluid.temperatures.max()) * np.log(20)
    assert prices == pytest.approx(-solved.ineqlin.marginals[5:], abs=slack)


def test_a_bin_that_cannot_fill_refuses_nobody():
    instance = jm.Instance.from_matrix([[100], [1000]], capacities=100_000, weights=True)
    values = played(instance.with_schedule([[380, 0], [0, 600]]), "mean-field", 8)
    assert (values == 380 * 100 + 600 * 1000).all()


def test_bins_that_are_better_for_every_type_are_filled():
    worth = np.geomspace(0.2, 5, 16).round(2)
    instance = jm.Instance.from_matrix(np.ones((6, 16)), 40, capacities=19, bin_weights=worth)
    best = np.repeat(worth, 19)[-240:].sum()
    assert played(instance, "mean-field", 2) == pytest.approx(best)


def ring(bins, degree):
    gaps = (np.arange(bins) - np.arange(bins)[:, None]) % bins
    return jm.Instance.from_matrix(gaps < degree, type_weights=1 + np.arange(bins) % 3)


def many_types():
    types = np.arange(40_000)
    late = types >= 20_000
    graph = sp.csr_array((1.0 + 3 * late, (types, types % 50)))
    instance = jm.Instance.from_matrix(graph, capacities=100, weights=True)
    return instance.with_schedule(np.stack([~late, late]) / 10)


def wide():
    settings = {"weights": "log-normal", "weights_on": "types", "capacities": 20}
    return jm.family("left-regular", n=2000, bins=50, degree=20, **settings).with_horizon(4000)


def shared_peak():
    """The cheapest type breaks even, and comes after the others have been shared out."""
    graph = jm.family("left-regular:n=30,bins=12,degree=3").with_capacities(250)
    stars = 1 + np.arange(30) % 5
    schedule = 133 * np.stack([np.linspace(0, 1, 5)[stars - 1], np.linspace(1, 0, 5)[stars - 1]])
    return graph.with_weights(type_weights=stars).with_schedule(schedule)


def premium():
    """Every type's heaviest edge leads to a bin that almost none of them get."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 3, (30, 12)).round(2) * (rng.random((30, 12)) < 0.3)
    weights[:, 11] = 1000
    return jm.Instance.from_matrix(weights, None, 4000, [250] * 11 + [10], weights=True)


@pytest.mark.parametrize(
    ("build", "rival", "samples"),
    [
        (wide, "bid-price", 16),
        (many_types, "greedy", 16),
        (lambda: ring(96, 6), "greedy", 256),
        (shared_peak, "dual-descent", 16),
        (premium, "bid-price", 16),
    ],
    ids=["wide", "many types", "ring", "shared peak", "premium"],
)
def test_it_does_not_lose_to_a_rule_of_one_line(build, rival, samples, optimised):
    own, other = played(build(), ["mean-field", rival], samples)
    assert (own - other).mean() > -4 * error_of(own - other)


def test_learning_costs_nothing_under_a_right_forecast(optimised):
    graph = jm.family(
        "left-regular:n=60,bins=12,degree=4,capacities=12,weights=log-normal,weights_on=types"
    )
    instance = jm.rerate(graph.with_horizon(round(1.4 * 144)), "peak")
    learning, usual = played(instance, ["mean-field:learn=1", "mean-field"], 64)
    assert (learning - usual).mean() > -4 * error_of(learning - usual)


@pytest.mark.parametrize("capacity", [3, 8])
def test_learning_does_not_give_up_on_bins_that_are_full_of_light_arrivals(capacity, optimised):
    graph = jm.family("left-regular:n=120,bins=60,degree=5", capacities=capacity)
    worth = np.linspace(0.1, 1, 120).round(2)
    graph = graph.with_weights(type_weights=worth, disposal=True)
    instance = graph.with_schedule(capacity * np.stack([1 - worth, worth]))
    learning, usual = played(instance, ["mean-field:learn=1", "mean-field"], 32)
    assert (learning - usual).mean() > -4 * error_of(learning - usual) - 0.001 * usual.mean()


def test_a_small_bin_beside_a_large_one_is_worth_what_it_adds():
    # Bin 1 has room for all, and pays 4. Bin 0 adds 10 − 4 for the last arrival, and so must be
    # kept from the first twenty, to which it would add 5.
    instance = jm.Instance.from_matrix([[9, 4], [10, 4]], capacities=[1, 1000], weights=True)
    instance = instance.with_schedule([[20, 0], [0, 1]])
    assert tables_of(instance).values[0, 0, 0] == pytest.approx(6, rel=0.01)
    assert (played(instance, "mean-field", 4) == 20 * 4 + 10).all()


def test_batches_64_bits_and_stacks_change_no_decision():
    graph = jm.Instance.from_matrix(FARES, [9, 8, 4, 9, 3], weights=True)
    mixed, large, small = (graph.with_capacities(room) for room in ([2, 12, 9], 10, 3))
    scheduled = mixed.with_schedule(np.random.default_rng(0).random((40, 5)) / 4)
    usual = played(scheduled, "mean-field:learn=1", 8)
    with jax.enable_x64(True):
        assert (played(scheduled, "mean-field:learn=1", 3) == usual[:, :3]).all()

    instances, key = [mixed, large, small], jax.random.key(0)
    types = np.random.default_rng(0).integers(5, size=33)
    player = pure.prepare(instances, "mean-field:refreshes=0")
    play = jax.vmap(lambda problem, player: pure.rollout(problem, player, types, key).bins)
    for instance, stacked in zip(instances, play(pure.stack(instances), player), strict=True):
        plan = jm.make_plan(instance, "mean-field:refreshes=0")
        bins = plan.start().assign_many([str(type_) for type_ in types])
        assert [-1 if bin_ is None else int(bin_) for bin_ in bins] == stacked.tolist()
