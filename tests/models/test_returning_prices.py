"""`mean-field` on bins that come back: beside a dynamic program, and on cases worked by hand."""

import itertools
import math
import runpy

import jax
import numpy as np
import pytest
from support import ROOT, error_of, played

import jaxmatch as jm
from jaxmatch import pure


@jax.jit
def _earned(problems, players, keys):
    def one(problem, player, key):
        return pure.rollout(problem, player, pure.sample(problem, key), key).value

    return jax.vmap(jax.vmap(one, (None, None, 0)), (0, 0, None))(problems, players, keys)


def earned(instances, policy, sequences):
    """What `policy` earns on each instance and sequence. A stack compiles once for them all."""
    problems = pure.stack(instances)._replace(optimum=None)
    players = pure.prepare(instances, policy)
    keys = jax.random.split(jax.random.key(0), sequences)
    return np.asarray(_earned(problems, players, keys), float)


def test_simulation_agrees_with_the_dynamic_program_and_mean_field_nearly_reaches_it(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    exact = runpy.run_path(ROOT / "experiments/exact_durations.py")
    instances = [  # In a stack, all have a schedule or none.
        one.with_schedule([one.rates]) if one.schedule is None else one
        for one in itertools.islice(exact["tiny_instances"](0), 10)
    ]
    greedy, ours = (earned(instances, policy, 4096) for policy in ("greedy", "mean-field"))
    shares = []
    for instance, plain, priced in zip(instances, greedy, ours, strict=True):
        best, known = (exact["exact_value"](instance, is_greedy) for is_greedy in (False, True))
        assert abs(plain.mean() - known) < 4 * error_of(plain)
        lead = priced - plain
        noise = 4 * error_of(lead) + 1e-6
        assert 0.98 * best - noise < known + lead.mean() < best + noise
        shares.append([known / best, (known + lead.mean()) / best])
    greedy_share, share = np.mean(shares, axis=0)
    assert greedy_share < 0.97
    assert share > 0.99


def assert_costs(weights, horizon, durations, costs, law="fixed", capacities=1):
    """The types of `weights` are equally likely. `costs` are by step, bin and its places out.

    Two more types for each cost are never expected. They offer a little less, and a little more.
    """
    bins = len(weights[0])
    probes = [
        np.eye(bins)[bin_] * max(cost + change, 0.001)
        for (_, bin_, _), cost in costs.items()
        for change in (-0.01, 0.01)
    ]
    rates = [1] * len(weights) + [0] * len(probes)
    instance = jm.Instance.from_matrix(np.vstack([weights, *probes]), rates, horizon, weights=True)
    instance = instance.with_capacities(capacities).with_durations(durations, law)
    plan, types = jm.make_plan(instance, "mean-field"), itertools.count(len(weights))
    for (step, bin_, out), cost in costs.items():
        loads = {str(bin_): out}
        served = [plan.start(loads=loads).assign(next(types), step / horizon) for _ in range(2)]
        assert served == [None if cost else str(bin_), str(bin_)], (step, bin_, out)


def test_a_match_costs_what_its_place_would_earn_until_it_is_back():
    """Weights 1 and 6 are equally likely, for three steps, and hold the one place for two.

    v(2) = 3.5. At step 1 the cost is 3.5, so v(1) = 3.5 + 2.5 / 2. At step 0 it is v(1) − v(2).
    """
    assert_costs([[1], [6]], 3, 2, {(0, 0, 0): 1.25, (1, 0, 0): 3.5, (2, 0, 0): 0})


def test_the_last_place_of_a_pool_costs_only_if_none_comes_back():
    """Each of two places outlasts a step half the time, so both miss the last a quarter of it."""
    costs = {(1, 0, 1): 3.5 / 4, (1, 0, 0): 0}
    assert_costs([[1], [6]], 3, 1 / math.log(2), costs, "exponential", capacities=2)


def test_a_bin_is_credited_only_with_what_it_adds_to_the_others():
    """The first arrival takes bin 0. The second would earn 6 there, and earns 4 in bin 1."""
    assert_costs([[6, 4]], 2, 2, {(0, 0, 0): 6 - 4, (0, 1, 0): 4})


def test_a_large_pool_refuses_what_earns_least_for_its_time():
    """For each step that they hold a place, the types earn 0.03, 0.02 and 0.005.

    The first two would hold 600 and 800 of the 1,000 places. So the third is refused, though it
    pays most, and the second gets only what the first can spare.
    """
    pool = jm.Instance.from_matrix([[45], [40], [50]], [2, 2, 1], 100_000, weights=True)
    pool = pool.with_capacities(1_000).with_durations([1_500, 2_000, 10_000], "exponential")
    plan = jm.make_plan(pool, "mean-field")

    def served(out):
        return [plan.start(loads=[out]).assign(type_, 0.5) is not None for type_ in range(3)]

    assert served(900) == [True, True, False]
    assert served(999) == [True, False, False]


def test_durations_past_the_horizon_earn_what_the_usual_prices_do():
    rng = np.random.default_rng(0)
    weights = rng.lognormal(0, 1, (8, 5)).round(2) * (rng.random((8, 5)) < 0.6)
    graph = jm.Instance.from_matrix(weights, horizon=60, weights=True)
    graph = graph.with_capacities([1, 2, 3, 4, 6])
    greedy, usual = played(graph, ["greedy", "mean-field:refreshes=0"], 2048, arrivals="poisson")
    assert greedy.mean() < 0.8 * usual.mean()
    for endless in (graph.with_durations(61), graph.with_durations(np.inf)):
        (ours,) = played(endless, "mean-field", 2048, arrivals="poisson")
        assert abs((ours - usual).mean()) < 0.003 * usual.mean() + 4 * error_of(ours - usual)


@pytest.mark.parametrize("option", ["learn", "refreshes"])
def test_options_that_are_not_built_are_refused_by_name(option):
    pool = jm.Instance.from_matrix([[1]], horizon=4)
    for instance in (pool.with_durations(2), pool.with_shifts([[1], [0]])):
        with pytest.raises(jm.InputError, match=f"option {option} is not built for durations"):
            jm.make_plan(instance, f"mean-field:{option}=1")
