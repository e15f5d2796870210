import itertools
import json

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax
from support import random_instance, run_cli, scipy_size

import jaxmatch as jm
from jaxmatch.exact.offline import offline_value
from jaxmatch.studies.searching.gradient import Landscape

PATH = jm.Instance.from_matrix([[1, 1], [1, 0], [0, 1]], horizon=3)
DISJOINT = jm.Instance.from_matrix(np.eye(3), horizon=3)
FARES = np.array([[9.5, 4], [1, 0], [0, 2.5]])
LOGITS = np.array([0.5, 0.0, -1.0])


def enumerated(instance, score):
    sequences = map(np.array, itertools.product(range(instance.types), repeat=instance.horizon))
    return sum((instance.rates[s] / instance.horizon).prod() * score(s) for s in sequences)


def enumerated_optimum(instance):
    if instance.weights is not None:
        return enumerated(instance, lambda s: FARES[s][linear_sum_assignment(-FARES[s])].sum())
    return enumerated(instance, lambda sequence: scipy_size(instance, sequence))


def greedy_value(instance):
    def matched(sequence):
        free = np.ones(instance.bins, bool)
        for row in instance.matrix.toarray()[sequence]:
            free[np.flatnonzero(row & free)[:1]] = False
        return (~free).sum()

    return enumerated(instance, matched)


def suggested_value(instance):
    """On disjoint edges f is the chance that a type comes, and a step tries its bin with f / b."""
    b = instance.horizon
    f = 1 - (1 - instance.rates / b) ** b
    return (1 - (1 - f / b) ** b).sum()


@pytest.mark.parametrize("seed", range(4))
def test_the_exact_optimum_equals_an_enumeration(seed):
    rates = np.random.default_rng(seed).exponential(size=4)
    instance = random_instance(seed, 4, 6 - seed, 0.35, rates=rates, horizon=4)
    assert offline_value(instance) == pytest.approx(enumerated_optimum(instance), abs=1e-12)
    assert offline_value(instance.with_capacities(2)) is None


@pytest.mark.parametrize(
    ("graph", "policy", "value"),
    [
        (PATH, "optimal", jm.optimal_value),
        (PATH, "greedy", greedy_value),
        (PATH.with_weights(FARES), "optimal", jm.optimal_value),
        (DISJOINT, "suggested", suggested_value),
    ],
)
def test_gradients_agree_with_finite_differences_of_exact_values(
    graph, policy, value, optimised, few_steps
):
    def ratio(logits):
        instance = graph.with_rates(softmax(logits), 3)
        return value(instance) / enumerated_optimum(instance)

    exact = np.array([ratio(LOGITS + h) - ratio(LOGITS - h) for h in 1e-4 * np.eye(3)]) / 2e-4
    landscape = Landscape(graph, jm.get_policy(policy), batch=16_384, nudge=0.25)
    estimates = np.array([landscape.gradient(LOGITS, seed) for seed in range(100)])
    reach = 4 * estimates.std(axis=0, ddof=1) / 10
    assert (np.abs(estimates.mean(axis=0) - exact) <= reach).all()
    assert (np.abs(exact) > 2 * reach).any(), "the check could not tell a gradient from zero"


def test_six_bins_get_harder_than_the_papers_construction(tmp_path, capsys, optimised):
    path = tmp_path / "hard.json"
    flags = ["--starts", 1, "--steps", 100, "--samples", 4096, "--out", path, "--json"]
    status, out, _ = run_cli(capsys, "search", *flags)
    assert status == 0
    found, papers = json.loads(out), jm.family("hard-mixed:n=6").listed()
    assert found["ratio"] < jm.optimal_value(papers) / offline_value(papers)

    written = jm.read_instance(path)
    assert jm.optimal_value(written) / offline_value(written) == pytest.approx(found["exact"])
    status, out, _ = run_cli(capsys, "run", path, "-p", "optimal", "--samples", 4096, "--json")
    low, high = json.loads(out)["policies"]["optimal"]["ci"]
    assert abs(found["exact"] - (low + high) / 2) <= high - low


def test_a_given_graph_keeps_its_labels_and_reaches_the_known_minimum():
    graph = jm.Instance.from_matrix(PATH.matrix, [0, 1, 2], bin_labels=["a", "b"])
    found = jm.search(graph, "greedy", starts=2, steps=60, samples=500)
    assert found.instance.bin_labels == ("a", "b")
    assert found.exact is None
    assert "fresh sequences" in repr(found)

    def ratio(instance):
        return greedy_value(instance) / offline_value(instance)

    grid = [graph.with_rates([x, 1 - x, 0], 3) for x in np.linspace(0.05, 0.95, 19)]
    assert ratio(found.instance) == pytest.approx(min(map(ratio, grid)), abs=0.002)


def test_a_weighted_search_keeps_the_weights_and_reaches_the_known_minimum():
    # One bin and two arrivals: greedy earns the first weight, and the optimum the larger.
    graph = jm.Instance.from_matrix([[1], [20]], horizon=2, weights=True)
    found = jm.search(graph, "greedy", starts=1, steps=40, samples=2048)
    assert found.exact is None
    assert list(found.instance.weights) == [1, 20]

    def ratio(heavy):
        return (1 + 19 * heavy) / (20 - 19 * (1 - heavy) ** 2)

    least = ratio(np.linspace(0, 1, 1001)).min()
    assert ratio(found.instance.rates[1] / 2) == pytest.approx(least, abs=0.003)


def test_a_schedule_and_weights_of_zero_are_refused():
    with pytest.raises(jm.InputError, match="has a schedule"):
        jm.search(PATH.with_schedule(np.eye(3)))
    with pytest.raises(jm.InputError, match="no usable edge"):
        jm.search(PATH.with_weights(0))


def test_a_policy_for_integral_rates_gets_them():
    found = jm.search(
        jm.Instance.from_matrix(np.eye(2), [2, 0]), "non-adaptive", starts=2, steps=5, samples=500
    )
    assert found.instance.has_integral_rates
    assert found.instance.rates.max() == 1
    assert found.ratio < 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--bins", 11], "from 1 to 10"),
        (["disjoint:n=3", "--bins", 3], "give one of them"),
        (["disjoint:n=5000"], "too large to search"),
        (["disjoint:n=40"], "24 bins"),
        (["hard-mixed:n=1000"], "Use fewer bins"),
        (["--capacities", 2], "--capacities says how to read INSTANCE"),
        (["disjoint:n=3", "--capacities", -1], "capacit"),
        (["--steps", 0], "steps"),
        (["--out", "no/such/folder.json"], "folder is missing"),
    ],
)
def test_bad_input_is_refused(capsys, arguments, message):
    status, out, err = run_cli(capsys, "search", *arguments)
    assert (status, out) == (2, "")
    assert message in err
