"""The estimates and the clock, against exact numbers. Only the public interface is used."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmatch as jm

EDGES = [(0, 0), (0, 1), (1, 0)]


def scores_of(result):
    """Greedy's and the optimum's score on each sequence of two arrivals on `EDGES`.

    Both match 1 on (1, 1), only greedy does on (0, 1), and both match 2 otherwise. So the two
    means tell how many sequences there were of each kind.
    """
    n = result.samples
    means = result.policies["greedy"].mean, result.opt.mean
    ones = [n * (2 - mean) for mean in means]
    assert ones == pytest.approx(np.round(ones), abs=1e-6)
    return [np.where(np.arange(n) < round(count), 1, 2) for count in ones]


@pytest.mark.parametrize("samples", [40, 1000])
def test_errors_and_the_interval_are_those_of_the_sequences(samples):
    result = jm.simulate(jm.Instance.from_edges(EDGES), "greedy", samples, batch_size=256)
    (alg, opt), found = scores_of(result), result.policies["greedy"]
    ratio = alg.sum() / opt.sum()
    reach = stats.t.ppf(0.975, samples - 1) * stats.sem(alg - ratio * opt) / opt.mean()
    assert 0 < reach < 1 - ratio
    assert result.opt.stderr == pytest.approx(stats.sem(opt), rel=1e-6)
    assert found.stderr == pytest.approx(stats.sem(alg), rel=1e-6)
    assert found.ratio == pytest.approx(ratio, rel=1e-6)
    assert found.ci == pytest.approx((ratio - reach, ratio + reach), rel=1e-6)


def test_means_are_those_of_the_enumerated_sequences():
    instance = jm.Instance.from_edges(EDGES, rates=[0.5, 1.5])
    result = jm.simulate(instance, "greedy", 10_000, batch_size=256)
    for estimate, short in [(result.opt, 9 / 16), (result.policies["greedy"], 9 / 16 + 3 / 16)]:
        assert abs(estimate.mean - (2 - short)) < 5 * math.sqrt(short * (1 - short) / 10_000)


def test_precision_takes_the_sequences_that_the_variance_calls_for():
    # The ratio is 6/7. The residual is 2/7, -5/7, 2/7 or 1/7, and the optimum's mean is 7/4.
    needed = 1.96**2 * (34 / 196) / (7 / 4) ** 2 / 0.004**2
    result = jm.simulate(jm.Instance.from_edges(EDGES), "greedy", precision=0.004, batch_size=256)
    found = result.policies["greedy"]
    assert max(found.ratio - found.ci[0], found.ci[1] - found.ratio) <= 0.004
    assert 0.9 * needed < result.samples < 1.5 * needed


def test_precision_looks_long_enough_to_meet_a_rare_loss():
    # Greedy loses about one sequence in a million, so the pilot sees no variance at all.
    instance = jm.Instance.from_edges(EDGES, rates=[2 - 2e-6, 2e-6])
    result = jm.simulate(instance, "greedy", precision=0.0005, batch_size=256)
    assert result.policies["greedy"].ci == (1, 1)
    assert 3 / 0.0005 <= result.samples * result.opt.mean <= 1.5 * 3 / 0.0005
    cut = jm.simulate(instance, "greedy", 1000, precision=0.0005, batch_size=256)
    assert cut.samples == 1000
    assert any("precision" in note for note in cut.notes)


def in_window(window, state, arrival):
    inside = (window[0] <= arrival.time) & (arrival.time < window[1])
    wanted = (window[2] < 0) | (arrival.index == window[2])
    return state, jnp.where(inside & wanted, arrival.first_free(), -1)


def window(start, stop, index=-1):
    """A policy that serves only between two times, and only arrival `index` if one is given."""
    tables = np.array([start, stop, index], float)
    return jm.Policy(f"{start} to {stop}, {index}", in_window, prepare=lambda briefing: tables)


ROOMY = jm.Instance.from_edges([(0, 0)], rates=[5], capacities=[100])


def test_poisson_arrivals_come_at_the_times_of_a_poisson_process():
    n, spans = 20_000, [(0, 0.3), (0.3, 0.9), (0, 1)]
    counted, timed = [window(*span) for span in spans], [window(0.2, 0.5, k) for k in range(3)]
    found = jm.simulate(ROOMY, counted + timed, n, arrivals="poisson").policies
    for policy, (start, stop) in zip(counted, spans, strict=True):
        mean, estimate = 5 * (stop - start), found[policy.name]
        assert abs(estimate.mean - mean) < 5 * math.sqrt(mean / n)
        assert abs(n * estimate.stderr**2 - mean) < 5 * math.sqrt((mean + 2 * mean**2) / n)
    for k, policy in enumerate(timed):
        p = np.diff(stats.gamma.cdf([0.2, 0.5], k + 1, scale=1 / 5)).item()
        assert abs(found[policy.name].mean - p) < 5 * math.sqrt(p * (1 - p) / n)


def test_of_a_fixed_number_arrival_k_comes_at_k_over_the_horizon():
    policies = [window(k / 5 - 1e-4, k / 5 + 1e-4, k) for k in range(5)]
    for result in (jm.simulate(ROOMY, policies, 8), jm.replay(ROOMY, ["0"] * 5, policies, 8)):
        assert [estimate.mean for estimate in result.policies.values()] == [1] * 5


def test_an_allocator_shows_the_time_that_it_is_given_or_else_counts():
    plan = jm.make_plan(ROOMY, window(0.3, 0.5))
    told, counting = plan.start(), plan.start()
    assert [told.assign(0, time=time) for time in (0.29, 0.31, 0.51)] == [None, "0", None]
    assert [counting.assign(0) for _ in range(5)] == [None, None, "0", None, None]
