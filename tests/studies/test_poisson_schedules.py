"""Poisson arrivals under a schedule, against the Poisson distribution and closed forms."""

import math

import jax
import numpy as np
import pytest
from scipy import stats
from support import assert_frequencies, assert_near, decisions

import jaxmatch as jm
from jaxmatch import pure

SCHEDULE = np.array([[0.5, 0, 0.25], [0, 0, 0], [0.3, 2.2, 0], [0, 0, 1]])
PERIOD_OF_STEP = np.array([0, 2, 2, 2, 3])
# One bin. Two arrivals worth 1 are expected early, and then two worth 10.
WAIT = jm.Instance.from_matrix([[1], [10]], weights=True).with_schedule([[2, 0], [0, 2]])
SOME = 1 - math.exp(-2)
BEST = 10 * SOME + (1 - SOME) * SOME


def own_step(tables, state, arrival):
    return state, arrival.step


def own_time(tables, state, arrival):
    return state, (arrival.time * 5).astype("int32")


@pytest.mark.parametrize("step", [own_step, own_time])
def test_each_count_is_poisson_in_the_period_that_a_policy_sees(step):
    instance = jm.Instance.from_matrix(np.ones((3, 5)), capacities=99).with_schedule(SCHEDULE)
    types, steps = decisions(instance, jm.Policy("clock", step), 4096, arrivals="poisson")
    assert ((steps >= 0) == (types >= 0)).all()
    for (period, type_), mean in np.ndenumerate(SCHEDULE):
        counts = ((types == type_) & (PERIOD_OF_STEP[steps] == period)).sum(axis=1)
        chances = [*stats.poisson.pmf(range(3), mean), stats.poisson.sf(2, mean)]
        assert_frequencies(np.bincount(np.minimum(counts, 3), minlength=4), chances)
    # The variance of a Poisson count equals its mean, and has this standard error.
    total, mean = (types >= 0).sum(axis=1), SCHEDULE.sum()
    assert abs(total.var() - mean) < 4 * math.sqrt((mean + 2 * mean**2) / len(total))


def test_policies_that_plan_wait_for_the_heavy_period():
    names = ["greedy", "prophet", "mean-field", "suggested"]
    result = jm.simulate(WAIT, names, 4000, 500, arrivals="poisson")
    assert_near(result.opt, BEST)
    assert_near(result.policies["greedy"], SOME + (1 - SOME) * 10 * SOME)
    assert_near(result.policies["mean-field"], 10 * SOME)
    # The basic LP offers the bin to half of the heavy arrivals.
    assert_near(result.policies["prophet"], 10 * (1 - math.exp(-1)))
    assert result.guarantees == {"prophet": 0.5}
    assert "4 steps, 2 periods, Poisson arrivals;" in str(result)


def test_statistics_pure_and_sweeps_draw_the_same_law():
    f = jm.statistics(WAIT, 4000, arrivals="poisson").values
    assert_frequencies(4000 * np.append(f, 1 - f.sum()), [(1 - SOME) * SOME, SOME, (1 - SOME) ** 2])
    problem, keys = pure.problem(WAIT, "poisson"), jax.random.split(jax.random.key(0), 2000)
    late = (jax.vmap(lambda key: pure.sample(problem, key))(keys).types == 1).any(axis=1)
    assert_frequencies(np.bincount(late), [1 - SOME, SOME])
    grid = {"instances": [WAIT], "policies": ["greedy"], "arrivals": "poisson", "samples": 4000}
    (row,) = jm.sweep(grid).itertuples()
    assert abs(row.opt_mean - BEST) < 4 * row.opt_stderr
