"""The LP bound of bins that come back, beside HiGHS on the program as it is defined."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import jaxmatch as jm
from jaxmatch import pure

SEQUENCES, STEPS, TYPES, BINS = 8, 40, 6, 4
KEYS = jax.random.split(jax.random.key(0), SEQUENCES)
bounds = jax.jit(jax.vmap(pure.optimum, (None, 0)))


def highs(weights, capacities, clock, durations, law="fixed"):
    """The LP of arrivals at the times `clock`, with `weights[arrival, bin]` for the open bins."""
    count, bins = weights.shape
    waited = np.subtract.outer(clock, clock).astype(float)
    if law == "fixed":
        is_out = waited < durations
    else:
        is_out = np.exp(-waited.clip(min=0) / np.maximum(durations, 1e-12)) * (durations > 0)
    # An arrival needs a free place, however soon it leaves.
    held = np.tril(is_out, -1) + np.eye(count)
    rows = np.vstack([np.kron(np.eye(count), np.ones(bins)), np.kron(held, np.eye(bins))])
    limits = np.concatenate([np.ones(count), np.tile(capacities, count)])
    return -linprog(-weights.ravel(), rows, limits).fun


def highs_of(instance, types, clock):
    """The same for a sequence of `instance`, in which -1 is nobody."""
    clock, types = np.asarray(clock)[: len(types)][types >= 0], types[types >= 0]
    weights = np.zeros((instance.types, instance.bins))
    weights[instance.edge_types, instance.edge_bins] = instance.edge_weights
    weights, span = weights[types], instance.span or instance.horizon
    if instance.shifts is not None:
        weights *= instance.shifts[(clock * len(instance.shifts) // span).astype(int)]
    durations = np.inf if instance.durations is None else instance.durations[types]
    return highs(weights, instance.capacities, clock, durations, instance.duration_law)


def assert_certified(found, expected):
    """Never below, but for the rounding of a float32, and at most 0.5% above."""
    found, expected = np.asarray(found, float), np.asarray(expected)
    assert expected.max() > 0
    assert (found >= expected * (1 - 1e-6)).all()
    assert (found <= expected * 1.005).all()


def graph(seed):
    """Weights that span up to three decades, and some of 0. Some bins have no place."""
    rng = np.random.default_rng(seed)
    matrix = rng.random((TYPES, BINS)) < 0.6
    matrix[0] = True
    instance = jm.Instance.from_matrix(matrix, capacities=[3, *rng.integers(0, 3, BINS - 1)])
    weights = (10 ** rng.uniform(0, seed % 4, instance.edges)).round(1)
    return instance.with_weights([*weights[:-1], 0]).with_horizon(STEPS)


def timed(seed, law):
    rng = np.random.default_rng([1, seed])
    durations = rng.choice([0, 1, 2.5, 6, 11, 25, np.inf], TYPES)
    shifts = rng.random((3, BINS)) < 0.8
    return graph(seed).with_durations(durations, law).with_shifts(shifts)


def sequences(seed):
    return np.random.default_rng([2, seed]).integers(-1, TYPES, (SEQUENCES, STEPS))


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_the_bound_is_within_half_a_percent_above_highs(law):
    for seed in range(12):
        instance, types = timed(seed, law), sequences(seed)
        expected = [highs_of(instance, one, np.arange(STEPS)) for one in types]
        assert_certified(bounds(pure.problem(instance), types), expected)


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_the_periods_of_a_schedule_are_equally_long(law):
    schedule = np.outer([4, 0, 28, 8], np.full(TYPES, 1 / TYPES))
    instance = timed(1, law).with_schedule(schedule)
    instance = instance.with_durations([10, 35, 56, 14, 100, 70], law, span=224)
    clock = np.concatenate([np.arange(0, 56, 14), np.arange(112, 168, 2), np.arange(168, 224, 7)])
    expected = [highs_of(instance, one, clock) for one in sequences(1)]
    assert_certified(bounds(pure.problem(instance), sequences(1)), expected)


def test_the_program_may_exceed_the_best_assignment():
    neighbours = [(1, 2), (0, 1, 2), (2,), (0, 2)]
    best = max(
        sum(bin_ >= 0 for bin_ in bins)
        for bins in itertools.product(*((-1, *some) for some in neighbours))
        if all(bins[s] < 0 or bins[s] not in bins[s + 1 : s + 3] for s in range(4))
    )
    matrix = [[bin_ in some for bin_ in range(3)] for some in neighbours]
    problem = pure.problem(jm.Instance.from_matrix(matrix).with_durations(3))
    assert best == 3
    assert_certified(pure.optimum(problem, np.arange(4)), 3.5)


def test_durations_past_the_horizon_give_the_usual_optimum():
    always = np.ones((1, BINS))
    for seed in range(4):
        usual = bounds(pure.problem(graph(seed)), sequences(seed))
        for durations, law in (STEPS, "fixed"), (None, "fixed"), (1e9, "exponential"):
            instance = graph(seed).with_durations(durations, law).with_shifts(always)
            assert_certified(bounds(pure.problem(instance), sequences(seed)), usual)


def test_a_stack_may_mix_the_laws_and_follows_the_times_of_poisson_arrivals():
    instances = [timed(2, "fixed"), timed(3, "exponential"), graph(1).with_durations(7)]

    def sampled_and_solved(problem, key):
        arrivals = pure.sample(problem, key)
        return arrivals, pure.optimum(problem, arrivals)

    solve = jax.jit(jax.vmap(jax.vmap(sampled_and_solved, (None, 0)), (0, None)))
    arrivals, found = jax.device_get(solve(pure.stack(instances, "poisson"), KEYS))
    for k, instance in enumerate(instances):
        pairs = zip(arrivals.types[k], arrivals.times[k], strict=True)
        assert_certified(found[k], [highs_of(instance, one, STEPS * at) for one, at in pairs])


def rides(days, count=30):
    """On whole minutes, so that many a car returns just as the next rider calls."""
    rng, size = np.random.default_rng(3), days * count
    starts = np.sort(np.arange(size) // count * 1440 + rng.integers(480, 540, size))
    columns = {
        "time": pd.Timestamp("2026-03-02") + pd.to_timedelta(starts, "min"),
        "type": rng.integers(TYPES, size=size),
        "minutes": rng.integers(0, 30, size),
        "fare": rng.lognormal(2, 1, size).round(2),
    }
    return pd.DataFrame(columns)


def test_a_backtest_bounds_each_day_at_its_real_durations_and_values():
    frame, instance = rides(5), graph(1)
    shifts = np.arange(48)[:, None] != [17, 16, 0, 0]  # Two bins close for half an hour each.
    log = jm.read_log(frame, duration_column="minutes", value_column="fare")
    found = jm.backtest(instance.with_shifts(shifts), log, "greedy", train=1).sequences["bound"]
    weights, expected = np.zeros((TYPES, BINS)), []
    weights[instance.edge_types, instance.edge_bins] = instance.edge_weights
    for _, day in list(frame.groupby(frame.time.dt.day))[1:]:
        clock = (60 * day.time.dt.hour + day.time.dt.minute).to_numpy()
        worth = weights[day.type] * day.fare.to_numpy()[:, None] * shifts[clock // 30]
        expected.append(highs(worth, instance.capacities, clock, day.minutes.to_numpy()))
    assert_certified(found, expected)
