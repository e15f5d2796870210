"""A ratio is shown only where its proof covers the run."""

import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.policies.registry import default_policies
from jaxmatch.studies.guarantees import guarantees_of

GRAPH = np.array([[1, 1], [0, 1]])
EDGES = {"weights": np.array([[1, 2], [0, 4]])}
PLAIN = jm.Instance.from_matrix(GRAPH)
DAY = [[1, 0], [0, 1]]
PROPHET = {"prophet": 0.5}
ANY_WEIGHTS = {"suggested": 0.632, "multistage": 0.645, "evolving": 0.65} | PROPHET
DISPOSAL = {"greedy": 0.5, "exponential-averaging": 0.5, "top-half": 0.706}
ANY_ORDER = {"random": 0.5, "balance-ocs": 0.593, "balance-swor": 0.513, "min-degree": 0.5}


def built(**settings):
    return jm.Instance.from_matrix(GRAPH, **settings)


def shown(instance, arrivals="iid", forecast=None, suffix=""):
    policies = [jm.get_policy(name + suffix) for name in jm.policy_names()]
    ratios = guarantees_of(policies, instance, forecast, arrivals)
    return {name.removesuffix(suffix): ratio for name, ratio in ratios.items()}


@pytest.mark.parametrize("arrivals", ["iid", "poisson"])
@pytest.mark.parametrize("instance", [PLAIN, built(bin_weights=2), jm.family("cuckoo:n=9")])
def test_the_classic_model_shows_each_policys_own_ratio(instance, arrivals):
    policies = map(jm.get_policy, jm.policy_names())
    assert shown(instance, arrivals) == {p.name: p.guarantee for p in policies if p.guarantee}


CASES = {
    "edges": (built(**EDGES), "iid", ANY_WEIGHTS),
    "types": (built(type_weights=[1, 2]), "poisson", ANY_WEIGHTS),
    "disposal": (built(**EDGES, disposal=True), "iid", ANY_WEIGHTS | DISPOSAL),
    "bins": (
        built(bin_weights=[1, 2]),
        "iid",
        ANY_WEIGHTS
        | DISPOSAL
        | {"perturbed-greedy": 0.632, "poisson-ocs": 0.716, "jaillet-lu": 0.725},
    ),
    "capacities": (
        built(capacities=[2, 3]),
        "iid",
        {"exponential-averaging": 0.555, "prophet": 0.552},
    ),
    "closed bin": (built(capacities=[0, 1]), "iid", {"exponential-averaging": 0.5} | PROPHET),
    "edges, capacities": (built(**EDGES, capacities=6), "iid", {"prophet": 0.666}),
    "edges, shuffled": (built(**EDGES), "shuffled", {}),
    "edges, schedule": (built(**EDGES).with_schedule(DAY), "iid", PROPHET),
    "disposal, schedule": (
        built(**EDGES, disposal=True, capacities=[1, 4]).with_schedule(DAY),
        "iid",
        {"greedy": 0.5, "exponential-averaging": 0.5} | PROPHET,
    ),
    "budgets": (built(**EDGES, budgets=40), "shuffled", {"greedy": 0.5, "msvv": 0.505}),
    "bids past a budget": (built(**EDGES, budgets=3), "iid", {}),
    "budgets, capacities": (built(**EDGES, budgets=40, capacities=1), "iid", {}),
    "shuffled": (
        PLAIN,
        "shuffled",
        ANY_ORDER
        | dict.fromkeys(["greedy", "min-predicted-degree", "suggested"], 0.632)
        | {"ranking": 0.696, "perturbed-greedy": 0.696, "exponential-averaging": 0.5},
    ),
    "schedule": (
        PLAIN.with_schedule(DAY),
        "iid",
        ANY_ORDER
        | dict.fromkeys(["greedy", "min-predicted-degree", "exponential-averaging", "prophet"], 0.5)
        | {"ranking": 0.632, "perturbed-greedy": 0.632},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_another_model_shows_the_proofs_that_cover_it(case):
    instance, arrivals, expected = CASES[case]
    assert shown(instance, arrivals) == expected


def test_completion_keeps_a_ratio_unless_it_can_shut_out_a_heavier_arrival():
    for case in ("disposal", "bins", "budgets", "schedule"):
        assert shown(*CASES[case][:2], suffix="+greedy") == CASES[case][2]
    assert not shown(built(**EDGES), suffix="+greedy")


def test_a_forecast_with_the_right_totals_can_still_be_wrong():
    day = PLAIN.with_schedule(DAY)
    assert shown(day, forecast=PLAIN.with_schedule(DAY))
    assert not shown(day, forecast=PLAIN.with_schedule(DAY[::-1]))
    assert not shown(day, forecast=PLAIN)
    assert not shown(PLAIN, forecast=day)


@pytest.mark.parametrize(
    ("case", "among"),
    [
        ("edges", "bid-price"),
        ("disposal", "top-half"),
        ("budgets", "msvv"),
        ("schedule", "prophet"),
    ],
)
def test_the_defaults_suit_the_model(case, among):
    names = [policy.name for policy in default_policies(CASES[case][0])]
    assert {among, "greedy"} <= set(names)
    assert names[0] == "mean-field"
