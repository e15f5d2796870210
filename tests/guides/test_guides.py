import dataclasses
import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog
from support import assert_near, public_file, random_instance

import jaxmatch as jm
from jaxmatch.guides import linear, natural
from jaxmatch.guides.choice import PROGRAMS, guide_values
from jaxmatch.guides.source import Source


def briefing_of(instance, arrivals="iid"):
    return jm.Briefing(Source(instance, arrivals, 0, None), 64)


def uneven(seed, capacities=None):
    """Rates over several orders of magnitude, and one of zero."""
    rates = np.random.default_rng(seed).lognormal(0, 1 + seed, 7) * (np.arange(7) > 0)
    return random_instance(seed, 7, 5, 0.5, rates=rates, horizon=6 + seed, capacities=capacities)


def set_limit(name, instance, arrivals, rate, capacity):
    """The most that a set of types with a total `rate` may send to one bin."""
    horizon, counts = instance.horizon, np.arange(200)
    if name == "basic":
        return capacity
    if name == "jaillet-lu":
        return min(1, (rate + 1 - math.log(2) + (arrivals == "iid") / horizon) / 2)
    if arrivals == "poisson":
        return stats.poisson.pmf(counts, rate) @ np.minimum(counts, capacity)
    return stats.binom.pmf(counts, horizon, min(rate / horizon, 1)) @ np.minimum(counts, capacity)


def every_constraint(name, instance, arrivals):
    rows = [instance.edge_types == type_ for type_ in range(instance.types)]
    limits = list(instance.rates)
    for bin_, capacity in enumerate(instance.capacities):
        edges = np.flatnonzero(instance.edge_bins == bin_)
        for size in range(1, len(edges) + 1):
            for subset in itertools.combinations(edges, size):
                rate = instance.rates[instance.edge_types[list(subset)]].sum()
                rows.append(np.isin(np.arange(instance.edges), subset))
                limits.append(set_limit(name, instance, arrivals, rate, capacity))
    return np.array(rows, float), np.array(limits)


def weighted(instance, seed):
    """Weights with ties and zeros, or over several orders of magnitude and in a small unit."""
    rng, edges = np.random.default_rng(seed), instance.edges
    weights = rng.integers(4, size=edges) * 1.0 if seed % 2 else rng.lognormal(-20, 2, edges)
    return dataclasses.replace(instance, weights=weights)


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize("arrivals", ["iid", "poisson"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "capacities"),
    [
        *((name, None) for name in PROGRAMS),
        ("basic", [2, 0, 1, 3, 50]),
        ("natural", [2, 0, 1, 3, 50]),
    ],
)
def test_a_guide_solves_its_program_written_out_in_full(name, capacities, seed, arrivals, weights):
    instance = weighted(uneven(seed, capacities), seed) if weights else uneven(seed, capacities)
    values = PROGRAMS[name](instance, arrivals)
    rows, limits = every_constraint(name, instance, arrivals)
    assert values.min() >= 0
    assert (rows @ values <= limits + 1e-8).all()
    worth = instance.edge_weights / instance.edge_weights.max()
    best = -linprog(-worth, rows, limits).fun
    assert values @ worth == pytest.approx(best, rel=2e-5 if weights else 2e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("budgets", [None, [0.5, 0, np.inf, 1, 0.2]])
def test_the_duals_of_the_basic_program_prove_its_value(seed, budgets):
    instance = weighted(uneven(seed, [2, 1, 1, 3, 0]), seed)
    weights, bins, unit = instance.weights, instance.edge_bins, instance.weights.max()
    limits = np.full(5, np.inf) if budgets is None else unit * np.array(budgets)
    instance = dataclasses.replace(instance, budgets=budgets and limits)
    values, duals = linear.basic(instance, "iid"), linear.basic_duals(instance)
    assert (np.bincount(bins, values * weights, 5) <= limits * (1 + 1e-9)).all()
    margins = np.zeros(instance.types)
    net = weights * (1 - duals.budgets[bins]) - duals.places[bins]
    np.maximum.at(margins, instance.edge_types, net)
    bound = margins @ instance.rates + duals.places @ instance.capacities
    bound += duals.budgets @ np.where(duals.budgets > 0, limits, 0)
    assert values @ weights / unit == pytest.approx(bound / unit)


def test_the_natural_program_of_caltech_violates_nothing():
    instance = jm.read_instance(public_file("benchmark/Caltech36.mtx"))
    values, n = guide_values(briefing_of(instance), "natural"), instance.horizon
    assert np.bincount(instance.edge_types, values).max() <= 1 + 1e-9
    for bin_ in range(instance.bins):
        sent = np.cumsum(np.sort(values[instance.edge_bins == bin_])[::-1])
        assert (sent <= 1 - (1 - np.arange(1, len(sent) + 1) / n) ** n + 1e-8).all()
    expected_optimum = 622.1
    assert expected_optimum < values.sum() < guide_values(briefing_of(instance), "jaillet-lu").sum()


def test_a_natural_program_that_is_far_from_solved_is_refused(monkeypatch):
    monkeypatch.setattr(natural, "MAX_ROUNDS", 0)
    with pytest.raises(jm.InputError, match="from its optimum"):
        guide_values(briefing_of(uneven(0)), "natural")


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_guide_is_solved_once_and_needs_no_edge(name):
    briefing = briefing_of(jm.Instance.from_matrix(np.zeros((2, 2))))
    assert guide_values(briefing, name).shape == (0,)
    assert guide_values(briefing, name) is guide_values(briefing, name)


def test_a_policy_follows_the_guide_that_it_is_given():
    n = 4
    sent = {
        "basic": 1,
        "jaillet-lu": (2 - math.log(2) + 1 / n) / 2,
        "natural": 1 - (1 - 1 / n) ** n,
    }
    result = jm.simulate(jm.family("disjoint", n=n), [f"suggested:guide={g}" for g in sent], 8192)
    for estimate, value in zip(result.policies.values(), sent.values(), strict=True):
        assert_near(estimate, n * (1 - (1 - value / n) ** n))


@pytest.mark.parametrize(
    ("instance", "policy", "message"),
    [
        (uneven(0), "swor:guide=naturel", "Did you mean 'natural'"),
        (uneven(0, 2), "adaptive:guide=jaillet-lu", "capacity 1"),
        (weighted(uneven(0), 1).with_budgets(3), "suggested:guide=natural", "no budgets"),
        (jm.family("cuckoo:n=9"), "top-half:guide=basic", "list of types"),
        (jm.family("cuckoo:n=9"), "regularized-greedy:guide=natural", "list of types"),
    ],
)
def test_a_guide_that_does_not_apply_is_refused(instance, policy, message):
    with pytest.raises(jm.InputError, match=message):
        jm.simulate(instance, policy)
