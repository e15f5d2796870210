"""The penalised bound on tiny instances, where every sequence can be listed."""

import dataclasses
import itertools
import math

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.problem import size_class
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.studies.ceilings import penalty as penalties
from jaxmatch.studies.ceilings.hindsight import Hindsight
from jaxmatch.studies.ceilings.prices import mean_field_prices

HORIZON, STEPS, BATCH = 5, 64, 4**5
SEQUENCES = np.array(list(itertools.product(range(-1, 3), repeat=HORIZON)))
SCHEDULE = [[1.1, 0.4, 0], [0, 0, 0], [0, 0.2, 0.5], [0.5, 0.5, 1]]
WEIGHTS = {
    "none": lambda rng: {},
    "edges": lambda rng: {"weights": rng.lognormal(0, 1, (3, 3))},
    "zeros and ties": lambda rng: {"weights": rng.integers(0, 3, (3, 3)) * 1e-9},
    "bins": lambda rng: {"bin_weights": rng.integers(1, 9, 3) * 1e12},
    "types": lambda rng: {"type_weights": rng.random(3)},
}
CAPACITIES = [1, [2, 1, 3], [0, 2, 10**6]]


def tiny(seed, weights="edges", capacities=1, scheduled=False):
    rng = np.random.default_rng(seed)
    edges = (rng.random((3, 3)) < 0.5) | np.eye(3, dtype=bool)
    instance = jm.Instance.from_matrix(
        edges, rng.random(3), HORIZON, capacities, **WEIGHTS[weights](rng)
    )
    return instance.with_schedule(SCHEDULE) if scheduled else instance


def chances_by_step(instance):
    """Of each type, and last of nobody."""
    periods = [instance.rates] if instance.schedule is None else instance.schedule.toarray()
    lengths = [math.ceil(row.sum() - 1e-9) for row in periods]
    steps = np.array([row / n for row, n in zip(periods, lengths, strict=True) for _ in range(n)])
    return np.c_[steps, 1 - steps.sum(axis=1)]


def penalty_of(instance, prices, whole_steps):
    return penalties.penalty_of(instance, prices, whole_steps, np.random.default_rng(0))


def samples(instance, penalty, scale, types, times=None):
    def batch(rows, fill):
        widths = (0, BATCH - len(rows)), (0, STEPS - rows.shape[1])
        return np.pad(rows, widths, constant_values=fill).T

    hindsight = Hindsight.of(instance, size_class([instance]), penalty)
    arrivals = Arrivals(
        batch(types.astype(np.int32), -1), None if times is None else batch(times, 1)
    )
    scores = dataclasses.replace(hindsight, scale=scale).scores(arrivals, len(types))
    return scores * float(hindsight.unit)


def exact_mean(instance, prices, scale):
    chances = chances_by_step(instance)[np.arange(HORIZON), SEQUENCES].prod(axis=1)
    return chances @ samples(instance, penalty_of(instance, prices, True), scale, SEQUENCES)


def random_prices(instance, seed):
    rng = np.random.default_rng(seed)
    return lambda time, room: rng.random(instance.bins) * instance.edge_weights.mean()


def poisson_draws(instance, count, seed):
    """The engine's own, so that the penalty must read their times as the sampler means them."""
    source = Source(instance, "poisson", seed)
    arrivals = source.sample(jax.devices()[0], Purpose.ARRIVALS, 0, count, BATCH)
    return np.asarray(arrivals.types).T[:count], np.asarray(arrivals.times).T[:count]


@pytest.mark.parametrize("scheduled", [False, True])
@pytest.mark.parametrize("weights", WEIGHTS)
def test_over_every_sequence_it_is_never_below_the_best_online_value(weights, scheduled):
    for seed, capacities in itertools.product(range(4), CAPACITIES):
        instance = tiny(seed, weights, capacities, scheduled)
        best = jm.optimal_value(instance)
        for scale in (0.3, 1.0, 1.5):
            # Weights that are not decimals move by up to 1 part in 4 million.
            assert exact_mean(instance, random_prices(instance, seed), scale) >= best * (1 - 3e-7)


@pytest.mark.parametrize("scheduled", [False, True])
def test_with_the_prices_of_mean_field_it_lies_well_below_the_optimum(scheduled):
    online, bound, offline = np.transpose(
        [
            [jm.optimal_value(one), exact_mean(one, prices, 1.0), exact_mean(one, prices, 0.0)]
            for one in (tiny(seed, "edges", 1, scheduled) for seed in range(8))
            for prices in [mean_field_prices(Briefing(Source(one, "iid", 0), None))]
        ]
    )
    assert (bound >= online * (1 - 3e-7)).all()
    assert (bound - online).sum() < (offline - online).sum() / 2


@pytest.mark.parametrize("scheduled", [False, True])
def test_on_one_place_the_true_prices_make_it_exact(scheduled):
    weights = np.array([1.0, 2.5, 7])
    instance = jm.Instance.from_matrix(weights[:, None], [3, 1.5, 0.5], weights=True)
    instance = instance.with_schedule(SCHEDULE) if scheduled else instance
    values = [0.0]
    for chances in chances_by_step(instance)[::-1, :3]:
        values.insert(0, values[0] + chances @ np.maximum(weights - values[0], 0))
    bound = exact_mean(instance, lambda time, room: np.array([values[round(time * HORIZON)]]), 1.0)
    assert values[0] <= bound <= values[0] * (1 + 1e-6)


@pytest.mark.parametrize("scheduled", [False, True])
def test_under_poisson_arrivals_too(scheduled):
    weights = np.array([1.0, 2.5, 7])
    instance = jm.Instance.from_matrix(weights[:, None], [3, 1.5, 0.5], weights=True)
    instance = instance.with_schedule(SCHEDULE) if scheduled else instance
    rates = chances_by_step(instance)[::-1, :3]

    def growth(left, value):
        return [rates[min(int(left), HORIZON - 1)] @ np.maximum(weights - value, 0)]

    value = solve_ivp(growth, (0, HORIZON), [0], dense_output=True, rtol=1e-9, max_step=0.01).sol
    penalty = penalty_of(instance, lambda time, _: value(HORIZON * (1 - time)), False)
    draws = [poisson_draws(instance, BATCH, seed) for seed in range(40)]
    found = np.concatenate([samples(instance, penalty, 1.0, *draw) for draw in draws])
    assert abs(found.mean() - value(HORIZON)[0]) < 4 * found.std() / math.sqrt(len(found))


def by_definition(instance, penalty, scale, types, passed):
    """One sample, from m alone, with a column for each place and SciPy's solver."""
    starts, chances = np.append([0], penalty.ends[:-1]), chances_by_step(instance)[:, :-1]
    m = np.zeros((len(penalty.charges), instance.types, instance.bins))
    m[:, instance.edge_types, instance.edge_bins] = penalty.charges
    weights = np.full(m.shape[1:], -1e9)
    weights[instance.edge_types, instance.edge_bins] = instance.edge_weights
    types, passed = types[types >= 0], passed[types >= 0]
    stages = penalty.stages[np.searchsorted(penalty.ends, passed)]

    def expected_after(moment, table):
        pieces = itertools.product(zip(starts, penalty.ends, penalty.stages, strict=True), range(5))
        return sum(
            max(min(end, step + 1) - max(start, step, moment), 0) * chances[step] @ table[stage]
            for (start, end, stage), step in pieces
        )

    rows = [
        weights[y] + scale * (m[stages, types][s + 1 :].sum(axis=0) - expected_after(passed[s], m))
        for s, y in enumerate(types)
    ]
    table = np.repeat(np.reshape(rows, (-1, instance.bins)), instance.capacities, axis=1).clip(0)
    control = penalty.controls[stages, types].sum() - expected_after(0, penalty.controls)
    return table[linear_sum_assignment(table, maximize=True)].sum() - scale * control


@pytest.mark.parametrize("poisson", [False, True])
@pytest.mark.parametrize("scheduled", [False, True])
def test_each_sample_follows_the_definition(monkeypatch, scheduled, poisson):
    monkeypatch.setattr(penalties, "STAGES", 2)  # So that stages and periods cut each other.
    instance = tiny(1, "edges", [2, 1, 3], scheduled)
    penalty = penalty_of(instance, random_prices(instance, 0), not poisson)
    types, times = poisson_draws(instance, 40, 0) if poisson else (SEQUENCES[::23], None)
    passed = times.astype(float) * HORIZON if poisson else 0 * types + np.arange(1, HORIZON + 1)
    expected = [
        by_definition(instance, penalty, 0.8, *one) for one in zip(types, passed, strict=True)
    ]
    assert samples(instance, penalty, 0.8, types, times) == pytest.approx(expected, abs=1e-5)
