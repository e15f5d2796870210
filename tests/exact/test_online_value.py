import functools
import math

import numpy as np
import pytest
from support import assert_near

import jaxmatch as jm
from jaxmatch.exact.offline import offline_value

MODELS = {
    "unit": {},
    "capacities": {"capacities": [2, 0, 9]},
    "disposal": {"capacities": [1, 2, 9], "disposal": True},
    "budgets": {"budgets": [0.7, 1.25, np.inf]},
    "both": {"budgets": [0.7, 0, 1.1], "capacities": [3, 1, 2]},
}
SCHEDULE = [[1.1, 0.4, 0, 0], [0, 0, 0, 0], [0, 0.2, 0.5, 0], [0, 0.5, 0.5, 1]]


def tiny(model, scheduled=False, seed=0):
    rng = np.random.default_rng(seed)
    edges = np.array([[1, 1, 0], [1, 0, 0], [1, 1, 0], [0, 1, 1]])
    weights = rng.integers(0, 10, edges.shape) / 10
    instance = jm.Instance.from_matrix(edges, rng.random(4), 5, weights=weights, **MODELS[model])
    return instance.with_schedule(SCHEDULE) if scheduled else instance


def enumerated(instance):
    """The best online value over whole histories, which are only valued at the end."""
    periods = [instance.rates] if instance.schedule is None else instance.schedule.toarray()
    lengths = [math.ceil(row.sum() - 1e-9) for row in periods]
    steps = [row / n for row, n in zip(periods, lengths, strict=True) for _ in range(n)]
    budgets = np.full(3, np.inf) if instance.budgets is None else instance.budgets

    @functools.cache
    def value(step, given):
        if step == len(steps):
            held = (own[:size] for own, size in zip(given, instance.capacities, strict=True))
            return np.minimum([sum(own) for own in held], budgets).sum()
        best = np.full(instance.types, value(step + 1, given))
        for y, z, w in zip(instance.edge_types, instance.edge_bins, instance.weights, strict=True):
            if instance.disposal or len(given[z]) < instance.capacities[z]:
                after = (*given[:z], tuple(sorted((*given[z], w), reverse=True)), *given[z + 1 :])
                best[y] = max(best[y], value(step + 1, after))
        return steps[step] @ best + (1 - steps[step].sum()) * value(step + 1, given)

    return value(0, ((), (), ()))


@pytest.mark.parametrize("scheduled", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_the_value_equals_enumeration(model, scheduled):
    instance = tiny(model, scheduled)
    assert jm.optimal_value(instance) == pytest.approx(enumerated(instance), abs=1e-12)


@pytest.mark.parametrize("model", ["capacities", "disposal", "both"])
def test_the_policy_attains_it(model):
    instance = tiny(model, scheduled=True)
    assert_near(jm.simulate(instance, "optimal", 20_000).policies["optimal"], enumerated(instance))


def test_it_waits_for_the_prize_by_the_clock():
    # Nobody is likely to come at the first step, so counting arrivals would be a step behind.
    instance = jm.Instance.from_matrix([[1], [1], [1]], weights=[[1], [50], [2]], capacities=2)
    instance = instance.with_schedule([[0.01, 0, 0], [0, 0.9, 0], [0, 0.9, 0], [0, 0, 1]])
    assert jm.optimal_value(instance) == pytest.approx(90 + 2 * 0.19)
    values = jm.simulate(instance, "optimal", 2_000, keep=True).sequences["optimal"]
    assert set(values) == {2, 52, 100}


def test_the_published_hard_instance():
    private, shared, weight = 1 - math.log(2), 2 * math.log(2), 3.40216
    weights, horizon = [[weight, 0], [0, weight], [1, 1], [0, 0]], 2_000
    instance = jm.Instance.from_matrix(
        weights, [private, private, shared, horizon - 2], weights=True
    )
    assert jm.optimal_value(instance) == pytest.approx(2.30253, abs=2 / horizon)


def test_what_is_out_of_reach_is_refused():
    weights = np.random.default_rng(0).random((40, 3))
    for settings, message in [
        ({"budgets": 5}, "budget left"),
        ({"capacities": 5, "disposal": True}, "weights held"),
    ]:
        with pytest.raises(jm.InputError, match=message):
            jm.optimal_value(jm.Instance.from_matrix(weights, weights=True, **settings))
    with pytest.raises(jm.InputError, match="shuffled"):
        jm.simulate(jm.family("disjoint:n=3"), "optimal", arrivals="shuffled")


def test_the_counted_offline_value_is_not_given_for_other_models():
    counted = tiny("unit").with_weights(None)
    assert offline_value(counted) > 0
    assert offline_value(tiny("unit")) is None
    assert offline_value(counted.with_schedule(SCHEDULE)) is None
