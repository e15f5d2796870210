import numpy as np
import pytest
from support import error_of, played, public_file, random_instance

import jaxmatch as jm
from jaxmatch.policies.priced.stages import stages_of
from jaxmatch.studies.simulate import prepare_experiment

GRAPH = random_instance(3, 8, 7, 0.45, rates=np.linspace(0.2, 2, 8), horizon=10)
WEIGHTED = GRAPH.with_weights(np.random.default_rng(0).integers(1, 9, GRAPH.edges))


def first_values(instance):
    """What each bin is worth before the first arrival, at each level."""
    return prepare_experiment(instance, "mean-field", 1, 0).players[0].tables.values[0]


@pytest.mark.parametrize("settings", [{}, {"capacities": 5}, {"disposal": True}, {"budgets": 8}])
def test_one_bin_alone_is_valued_exactly(settings):
    instance = jm.Instance.from_matrix([[1], [3], [8]], [4, 2, 1], weights=True, **settings)
    for timed in (instance, instance.with_schedule([[0, 1, 0.3], [2.5, 0, 0], [0, 0.5, 0.1]])):
        assert first_values(timed)[-1, 0] == pytest.approx(jm.optimal_value(timed), rel=2e-3)


def test_a_bin_is_worth_what_it_adds_to_the_best_of_the_others():
    # The first arrival, if it comes, takes bin 0. Bin 1 gains 3 from the second in that case, and
    # bin 0 gains 4 − 3 from it in any. Bin 0 so earns 1 + 0.4 × (9 − 1).
    instance = jm.Instance.from_matrix([[9, 0], [4, 3]], weights=True)
    values = first_values(instance.with_schedule([[0.4, 0], [0, 1]]))
    assert values[0] == pytest.approx([4.2, 0.4 * 3], rel=2e-3)


def test_stages_hold_every_arrival_of_a_schedule_in_its_place():
    instance = jm.Instance.from_matrix(np.eye(2)).with_schedule([[300, 0], [0, 0], [0, 699.5]])
    stages = stages_of(instance, 32, whole_steps=True)
    owners = np.repeat(np.arange(32), np.diff(stages.spans).ravel())
    assert np.bincount(stages.edges, stages.rates) == pytest.approx([300, 699.5])
    assert stages.bounds[owners[stages.edges == 0]].max() < 0.3
    assert stages.bounds[owners[stages.edges == 1] + 1].min() > 0.3


@pytest.mark.parametrize(
    "instance",
    [
        WEIGHTED,
        WEIGHTED.with_schedule(np.diag(np.linspace(1, 0.4, 8))),
        jm.Instance.from_matrix(
            [[8, 7], [6, 0], [1, 3], [0, 2]],
            [1, 4, 4, 1],
            capacities=[1, 3],
            weights=True,
            disposal=True,
        ),
    ],
)
def test_it_is_close_to_the_best_online_policy(instance):
    best, own, greedy = played(instance, ["optimal", "mean-field", "greedy"], 512)
    allowed = 0.005 * jm.optimal_value(instance)
    assert (best - own).mean() < allowed + 4 * error_of(best - own)
    assert (best - greedy).mean() > allowed


def test_its_prices_settle_when_large_bins_must_wait_for_a_late_peak():
    fares = [[9, 8, 7, 0], [11, 0, 0, 12], [0, 17, 19, 15], [0, 26, 0, 22], [44, 0, 48, 0]]
    early, late = [29, 19, 6, 0, 0], [0, 0, 10, 10, 14]
    graph = jm.Instance.from_matrix(fares, capacities=[10, 8, 10, 8], weights=True)
    result = jm.simulate(graph.with_schedule([early, late]), ["mean-field", "optimal"], 256)
    lead = result.difference("optimal", "mean-field")
    assert lead.mean - 4 * lead.stderr < 0.02 * result.policies["optimal"].mean


def test_a_refresh_sees_that_a_rival_bin_has_filled():
    # Once bin 0 is gone, the last arrival needs bin 1, which the second must then leave.
    instance = jm.Instance.from_matrix([[30, 0], [0, 6], [10, 10]], weights=True)
    instance = instance.with_schedule(np.diag([0.3, 1, 1]))
    refreshed, once = played(instance, ["mean-field", "mean-field:refreshes=0"], 512)
    assert (set(refreshed), set(once)) == ({16, 40}, {16, 36})


@pytest.mark.parametrize("policy", ["contention", "mean-field"])
def test_learning_recovers_most_of_what_a_wrong_forecast_costs(policy, optimised):
    graph = jm.family(
        "left-regular:n=30,degree=3", weights="none" if policy == "contention" else "uniform"
    )
    instance = jm.rerate(graph, "dirichlet").with_horizon(600).with_capacities(20)
    names = [policy, f"{policy}:learn=1"]
    right, right_learning = played(instance, names, 192)
    wrong, learning = played(instance, names, 192, forecast=jm.rerate(instance, "noisy:sigma=1"))
    recovered = learning - (right + wrong) / 2
    assert recovered.mean() > 4 * error_of(recovered)
    assert right_learning.mean() > 0.998 * right.mean()


def test_it_beats_msvv_on_the_second_half_of_the_adwords_log(optimised):
    instance = jm.read_instance(
        public_file("files/adwords_bidder_dataset.csv"), weight_column="Bid Value"
    )
    log = public_file("files/adwords_queries.txt").read_text().splitlines()
    told = jm.estimate_rates(instance.with_budgets(instance.budgets / 2), log[: len(log) // 2])
    own, msvv = jm.replay(told, log[len(log) // 2 :], ["mean-field", "msvv"], 1).policies.values()
    assert own.mean > msvv.mean


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("mean-field:refreshes=often", "whole number, or auto"),
        ("mean-field:refreshes=-1", "refreshes is -1"),
        ("mean-field:learn=2", "learn is 2"),
        ("mean-field:learn=1,refreshes=0", "refreshes=0"),
        ("contention:learn=1,effort=0", "effort=0"),
    ],
)
def test_bad_options_are_refused(spec, message):
    with pytest.raises(jm.InputError, match=message):
        jm.get_policy(spec)
