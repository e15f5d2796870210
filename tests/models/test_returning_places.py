"""Bins that come back: the engine beside a plain loop and theory, and the published rules."""

import math
from fractions import Fraction

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.studies.guarantees import guarantees_of

WEIGHTS = np.array([[3, 2, 0], [0, 5, 1], [4, 0, 6], [1, 1, 2]])
GRAPH = jm.Instance.from_matrix(WEIGHTS, [6, 3, 2, 5], capacities=[2, 1, 3], weights=True)
SCHEDULE = np.array([[1, 1, 0.5, 0], [0, 0, 0, 0], [2, 1, 1, 3], [0.2, 0, 0, 0.4]])
SHIFTS = np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1]])


@jax.jit
def sampled_and_played(problem, player, keys):
    def one(key):
        arrivals = pure.sample(problem, key)
        return arrivals, pure.rollout(problem, player, arrivals, key)

    return jax.vmap(one)(keys)


def played(instance, policy, sequences=2000, arrivals="iid"):
    problem, player = pure.problem(instance, arrivals), pure.prepare(instance, policy)
    keys = jax.random.split(jax.random.key(1), sequences)
    return jax.device_get(sampled_and_played(problem._replace(optimum=None), player, keys))


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / math.sqrt(len(values))


def greedy_loop(instance, types, clock):
    """The bins that greedy takes when step k is at `clock[k]`, in exact fractions of the span."""
    out, bins = [[] for _ in range(instance.bins)], []
    for type_, now in zip(types, clock, strict=False):
        out = [[due for due in row if due > now] for row in out]
        gains = WEIGHTS[type_] * (list(map(len, out)) < instance.capacities) * (type_ >= 0)
        if instance.shifts is not None:
            gains *= instance.shifts[int(now * len(instance.shifts))]
        bins.append(gains.argmax() if gains.any() else -1)
        if gains.any():
            span = Fraction(instance.span or instance.horizon)
            out[bins[-1]].append(now + Fraction(instance.durations[type_]) / span)
    return bins


@pytest.mark.parametrize("durations", [[3, 7, 0, 2.5], [1, 1, 1, 1], [4, 16, 100, 15]])
def test_a_place_taken_for_d_steps_is_free_d_steps_later(durations):
    instance = GRAPH.with_durations(durations)
    arrivals, result = played(instance, "greedy")
    for types, bins in zip(arrivals.types[:200], result.bins, strict=False):
        assert list(bins[:16]) == greedy_loop(instance, types, [Fraction(k, 16) for k in range(16)])


def test_periods_and_shifts_share_the_span_equally():
    instance = GRAPH.with_schedule(SCHEDULE).with_durations([20, 60, 100, 80], span=240)
    instance = instance.with_shifts(SHIFTS)
    clock = [(p + Fraction(k, n)) / 4 for p, n in enumerate([3, 0, 7, 1]) for k in range(n)]
    arrivals, result = played(instance, "greedy")
    for types, bins in zip(arrivals.types[:200], result.bins, strict=False):
        assert list(bins[:11]) == greedy_loop(instance, types, clock)


def test_a_large_fleet_keeps_its_places_in_a_heap():
    instance = (
        GRAPH.with_capacities([70, 9, 40]).with_horizon(400).with_durations([150, 7, 90, 200])
    )
    arrivals, result = played(instance, "greedy", 4)
    clock = [Fraction(k, 400) for k in range(400)]
    for types, bins in zip(arrivals.types, result.bins, strict=True):
        assert list(bins[:400]) == greedy_loop(instance, types, clock)
    assert (result.matched < 400).all()


@pytest.mark.parametrize("policy", ["greedy", "ranking"])
def test_durations_past_the_horizon_change_no_decision(policy):
    before, after = (played(one, policy)[1] for one in (GRAPH, GRAPH.with_durations(16)))
    assert (before.bins == after.bins).all()
    assert (before.value == after.value).all()


def test_with_a_duration_of_one_step_greedy_is_optimal():
    arrivals, result = played(GRAPH.with_durations(1), "greedy")
    assert (result.value == WEIGHTS.max(axis=1)[arrivals.types[:, :16]].sum(axis=1)).all()


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_one_pool_loses_erlangs_share_whatever_the_law(law):
    for load, capacity, lost in ((1, 1, 1 / 2), (1, 2, 1 / 5), (2, 2, 2 / 5)):
        # A second bin that nobody uses gives every case the same program.
        pool = jm.Instance.from_matrix([[1, 0]], 300, capacities=[capacity, 2])
        arrivals, result = played(pool.with_durations(load, law), "greedy", 400, "poisson")
        is_late = (arrivals.types >= 0) & (arrivals.times > 0.1)  # The pool starts empty.
        assert_mean((is_late * ((result.bins < 0) - lost)).sum(axis=1), 0)


def test_all_policies_see_the_same_durations():
    pool = jm.Instance.from_matrix([[1]], 16, capacities=2).with_durations(4, "exponential")
    first, second = (played(pool, policy, 400)[1] for policy in ("greedy", "random"))
    assert (first.bins == second.bins).all()
    assert len(np.unique(first.matched)) > 5


def test_steps_by_hand_follow_the_clock_and_need_a_key_for_random_durations():
    problem = pure.problem(jm.Instance.from_matrix([[1]], 6).with_durations(3))
    state, seen = pure.reset(problem), []
    for type_ in (0, 0, -1, 0, 0, 0):
        is_legal = bool(pure.legal(problem, state, type_)[0])
        state, reward = pure.step(problem, state, type_, 0)
        seen.append((is_legal, float(reward)))
    assert seen == [(k in (0, 3), k in (0, 3)) for k in range(6)]
    with pytest.raises(jm.InputError, match="after the horizon"):
        pure.step(problem, state, 0, 0)
    random = pure.problem(GRAPH.with_durations(3, "exponential"))
    with pytest.raises(jm.InputError, match="needs a key"):
        pure.step(random, pure.reset(random), 0, 0)


def costs_of(instance):
    table = pure.prepare(instance, "rusmevichientong").tables
    return np.reshape(table.values[: instance.horizon * instance.edges], (instance.horizon, -1))


def test_rusmevichientong_on_a_case_worked_by_hand():
    """Weights 1 and 6 are equally likely, for three steps, and hold the one place for two.

    θ(2) = 3.5. At step 1 the cost is 3.5, so θ(1) = 3.5 + 2.5 / 2. At step 0 it is θ(1) − θ(2).
    """
    pool = jm.Instance.from_matrix([[1], [6]], 1.5, weights=True).with_durations(2)
    assert costs_of(pool)[:, 0].tolist() == [1.25, 3.5, 0]
    served = [jm.make_plan(pool, "rusmevichientong").start().assign(0, time) for time in (0, 2 / 3)]
    assert served == [None, "0"]
    # Two places halve θ(2). A duration that outlasts a step half the time halves the cost again.
    halved = pool.with_capacities(2).with_durations(1 / math.log(2), "exponential")
    assert costs_of(halved)[1, 0] == pytest.approx(3.5 / 4)


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_dickerson_earns_half_of_the_program_on_expected_arrivals(law):
    instance = GRAPH.with_durations([9, 7, 12, 4], law)
    types, bins, lags = instance.edge_types, instance.edge_bins, np.arange(16)
    waited, means = (lags[:, None] - lags)[..., None], instance.durations[types]
    survival = (waited >= 0) * (waited < means if law == "fixed" else np.exp(-waited / means))
    rows = [(survival * (bins == z)).reshape(16, -1) for z in range(3)]
    rows += [np.kron(np.eye(16), types == y) for y in range(4)]
    limits = np.repeat([*instance.capacities, *instance.rates / 16], 16)
    program = linprog(-np.tile(instance.weights, 16), np.vstack(rows), limits)
    assert_mean(played(instance, "dickerson", 20_000)[1].value, -program.fun / 2)


def test_periodic_reranking_draws_its_discounts_once_in_each_duration():
    """Bins of weight 1 and 2 never fill. The lighter wins if g(u) > 2 g(v)."""
    instance = jm.Instance.from_matrix([[1, 2]], 12, capacities=3, weights=True).with_durations(3)
    epochs = played(instance, "periodic-reranking")[1].bins[:, :12].reshape(-1, 4, 3)
    assert (epochs == epochs[..., :1]).all()
    discounts = 1 - np.exp(0.89 * (np.linspace(0, 1, 2001) - 1))
    lighter, wins = (discounts[:, None] > 2 * discounts).mean(), epochs[..., 0] == 0
    assert_mean(wins.ravel(), lighter)
    assert_mean((wins[:, 0] & wins[:, 1]), lighter**2)


def test_stochastic_balance_follows_the_sums_of_the_failed_chances():
    instance = jm.Instance.from_matrix([[1, 1]], 6).with_chances([0.5, 0.2])
    allocator = jm.make_plan(instance, "stochastic-balance").start()
    # The sums are (0, 0), (0.5, 0), (0.5, 0.2), (0.5, 0.4), (0.5, 0.6) and (1, 0.6).
    assert allocator.assign_many([0] * 6) == list("011101")


def test_the_proven_ratios_of_the_later_models_hold_on_a_triangle():
    """Phase i sees the bins from i on, which is the usual hard order. All can be served."""
    triangle = jm.Instance.from_matrix(np.triu(np.ones((4, 4)))[:, ::-1])
    timed = triangle.with_durations(4)
    types = np.arange(4)
    for instance, policy, ratio in (
        (timed, "greedy", 0.5),
        (timed, "periodic-reranking", 0.589),
        (triangle.with_horizon(40).with_chances(0.1), "stochastic-balance", 0.56),
    ):
        rule = jm.get_policy(policy)
        assert guarantees_of([rule], instance, None, "iid") == {policy: ratio}
        assert not guarantees_of([rule], instance.with_weights(np.arange(10)), None, "iid")
        problem, player = pure.problem(instance), pure.prepare(instance, rule)
        arrivals = types.repeat(instance.horizon // 4)
        play = jax.vmap(pure.rollout, (None, None, None, 0))
        values = play(problem, player, arrivals, jax.random.split(jax.random.key(0), 1000)).value
        assert 4 * ratio <= values.mean() + 4 * values.std() / math.sqrt(1000) < 4
