import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.spatial.distance import cdist

import jaxmatch as jm
from jaxmatch.instances.families import FAMILIES
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.instances.regimes import REGIMES

A = np.array([[1, 1, 0], [0, 1, 1]])
W = np.array([[2.5, 0, np.nan], [-1, 4, 0.1]])  # What is no edge is not read.
FRAME = pd.DataFrame(W, ["a", "b"], ["x", "y", "z"])
PAIRS = [("b", "z"), ("a", "x"), ("b", "y"), ("a", "y")]
BY_PAIR = dict(zip(PAIRS, [0.1, 2.5, 4, 0], strict=True))
TRIPLES = [(*pair, weight) for pair, weight in BY_PAIR.items()]


def build(**options):
    return jm.Instance.from_matrix(A, type_labels="ab", bin_labels="xyz", **options)


def dense(instance):
    matrix = instance.matrix
    return sp.csr_array((instance.weights, matrix.indices, matrix.indptr), matrix.shape).toarray()


@pytest.mark.parametrize(
    "weights",
    [
        *(W, W.tolist(), sp.csc_matrix(W), sp.coo_array(W), [2.5, 0, 4, 0.1]),
        *(FRAME.iloc[::-1, [2, 0, 1]], FRAME.astype("Float64"), BY_PAIR, pd.Series(BY_PAIR)),
    ],
)
def test_every_form_of_weights_finds_its_edges(weights):
    assert build(weights=weights).weights.tolist() == [2.5, 0, 4, 0.1]


@pytest.mark.parametrize(
    ("edges", "weights"),
    [
        *((TRIPLES, True), (iter(TRIPLES), True), (set(TRIPLES), True), (BY_PAIR, True)),
        *((pd.DataFrame(TRIPLES), True), (PAIRS, [0.1, 2.5, 4, 0]), (PAIRS, BY_PAIR)),
        (pd.DataFrame(PAIRS), pd.Series([0.1, 2.5, 4, 0]).iloc[[2, 0, 3, 1]]),
        (np.array([[1, 2, 0.1], [0, 0, 2.5], [1, 1, 4], [0, 1, 0]]), True),
        ([(1, 2, 0.1), (0, 0, 2.5), (1, 1, 4), (0, 1, 0)], True),
    ],
)
def test_pairs_and_triples_keep_an_edge_of_weight_zero(edges, weights):
    numbered = isinstance(edges, np.ndarray | list) and edges[0][0] == 1
    sides = {} if numbered else {"types": ["a", "b"], "bins": ["x", "y", "z"]}
    instance = jm.Instance.from_edges(edges, weights=weights, **sides)
    assert np.array_equal(instance.matrix.toarray(), A)
    assert instance.weights.tolist() == [2.5, 0, 4, 0.1]


def test_values_count_only_when_asked_for():
    assert jm.Instance.from_matrix(3 * A).weights is None
    assert jm.Instance.from_matrix(3 * A, weights=False).weights is None
    own = jm.Instance.from_matrix(FRAME.clip(0).fillna(0), bin_labels="zyx", weights=True)
    assert dense(own).tolist() == [[0, 0, 2.5], [0.1, 4, 0]]


def test_an_edge_is_worth_the_product():
    instance = build(weights=W, bin_weights={"z": 10, "x": 2, "y": 3}, type_weights=[1, 5])
    assert instance.weights.tolist() == [5, 0, 60, 5]
    sides = [instance, build(bin_weights=[1, 2, 3]), build(type_weights=[1, 2]), build()]
    assert [one._has_bin_weights for one in sides] == [False, True, False, True]
    assert [one._has_type_weights for one in sides] == [False, False, True, True]


def test_budgets_lift_the_default_capacity_alone():
    assert build(weights=W, budgets=[1, np.inf, 0]).capacities.tolist() == [MAX_CAPACITY] * 3
    assert build(weights=W, budgets=5, capacities=1).capacities.tolist() == [1] * 3
    assert build(weights=W, capacities=2).with_budgets(5).capacities.tolist() == [2] * 3
    assert build(weights=W).with_budgets({"z": 3, "y": 2, "x": 1}).budgets.tolist() == [1, 2, 3]
    assert build(weights=W, budgets=np.inf).budgets is None


def test_disposal_alone_weighs_one():
    assert build(disposal=True).weights.tolist() == [1] * 4
    assert build(disposal=True).with_weights(W).disposal
    assert build(weights=W).with_weights(disposal=True).weights.tolist() == [2.5, 0, 4, 0.1]
    plain = build(weights=W, disposal=True).with_weights(None)
    assert (plain.weights, plain.disposal) == (None, False)


@pytest.mark.parametrize("regime", REGIMES)
def test_other_rates_keep_the_weights(regime):
    first = build(weights=W, budgets=[3, 2, 1]).with_rates([1, 3]).with_horizon(8)
    moved = jm.rerate(first.with_capacities(4), regime)
    originals = [first.type_labels.index(label[0]) for label in moved.type_labels]
    assert np.array_equal(dense(moved), (np.nan_to_num(W) * A)[originals])
    assert moved.budgets.tolist() == [3, 2, 1]


def test_a_load_counts_what_the_budgets_buy():
    assert jm.rerate(build(weights=W, budgets=[5, 6, 1]), load=2).horizon == 2 * (2 + 3 + 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -W}, "type 'a' and bin 'x' is -2.5; give a finite"),
        ({"weights": [1, 1, np.inf, 1]}, "type 'b' and bin 'y' is inf"),
        ({"weights": [1, None, 1, 1]}, "type 'a' and bin 'y' is missing"),
        ({"weights": np.ma.masked_equal(W, 4)}, "type 'b' and bin 'y' is missing"),
        ({"weights": {("a", "x"): 1}}, "type 'a' and bin 'y' is missing"),
        ({"weights": {("a", "q"): 1}}, "unknown bin"),
        ({"weights": {"x": 1}}, "bin_weights"),
        ({"weights": W.T}, r"shape \(2, 3\)"),
        ({"weights": FRAME.rename(columns={"x": "q"})}, r"lack 1 bin \('x'\)"),
        ({"weights": sp.coo_array(([1, 2], ([0, 0], [1, 1])), (2, 3))}, "two weights, 1 and 2"),
        ({"bin_weights": [1, -2, 1], "type_weights": -1}, "bin 'y' is -2"),
        ({"weights": 1e200, "bin_weights": 1e200}, "is inf"),
        ({"weights": [np.pi * 1e-12, 1, 1, 1e9]}, "too wide a range"),
        ({"budgets": 1}, "Give weights"),
        ({"weights": W, "budgets": 1, "disposal": True}, "leave out one"),
        ({"weights": W, "budgets": [1, np.nan, 1]}, "bin 'y' is missing"),
        ({"disposal": "no"}, "True or False"),
    ],
)
def test_bad_weights_are_refused(options, message):
    with pytest.raises(jm.InputError, match=message):
        build(**options)


def test_a_repeated_edge_has_one_weight():
    same = jm.Instance.from_edges([("a", "x", 2), ("a", "x", 2)], weights=True)
    assert same.weights.tolist() == [2]
    assert "not added up" in same.notes[0]
    with pytest.raises(jm.InputError, match="type 'a' and bin 'x' has two weights, 2 and 3"):
        jm.Instance.from_edges([("a", "x", 2), ("a", "x", 3)], weights=True)


@pytest.mark.parametrize("name", FAMILIES)
def test_weights_change_no_graph_of_a_family(name):
    size = 12 if name in ("hexa", "hard-feldman") else 7
    plain = jm.family(name, n=size, listed=1)
    weighted = jm.family(f"{name}:weights=stars,disposal=1,capacities=2", n=size, listed=1)
    assert (plain.matrix != weighted.matrix).nnz == 0
    assert set(weighted.weights) <= {1, 2, 3, 4, 5}
    assert weighted.disposal
    assert set(weighted.capacities) == {2}


def test_generated_weights_follow_their_laws():
    def drawn(settings):
        return jm.family(f"left-regular:n=1000,{settings}")

    assert stats.kstest(drawn("weights=uniform").weights, "uniform").pvalue > 1e-3
    skewed = drawn("weights=log-normal,weight_sigma=0.5").weights
    assert stats.kstest(skewed, stats.lognorm(0.5).cdf).pvalue > 1e-3
    stars = drawn("weights=stars").weights
    assert stats.chisquare(np.bincount(stars.astype(int), minlength=6)[1:]).pvalue > 1e-3
    assert not np.array_equal(stars, drawn("weights=stars,seed=1").weights)
    assert np.array_equal(stars, drawn("weights=stars,seed=1,weight_seed=0").weights)
    sides = [drawn(f"weights=stars,weights_on={side}") for side in ("edges", "bins", "types")]
    assert [one._has_bin_weights for one in sides] == [False, True, False]
    assert [one._has_type_weights for one in sides] == [False, False, True]


@pytest.mark.parametrize("settings", [{}, {"share": 1}, {"share": 0}, {"radius": 0.3}])
def test_geometric_equals_its_definition(settings):
    rng = np.random.default_rng(3)
    distances = cdist(rng.random((30, 2)), rng.random((12, 2)))
    near = stats.rankdata(distances).reshape(30, 12) <= 360 * settings.get("share", 0.25)
    near = distances <= 0.3 if "radius" in settings else near
    instance = jm.family("geometric:n=30,bins=12,seed=3", **settings)
    assert np.array_equal(instance.matrix.toarray(), near)
    assert instance.weights == pytest.approx(1 - distances[near] / distances.max(), abs=1e-6)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("cuckoo:weights=stars", "listed=1"),
        ("disjoint:weights=star", "Did you mean 'stars'"),
        ("disjoint:weights=stars,weights_on=bin", "Did you mean 'bins'"),
        ("disjoint:weights=stars,weight_sigma=2", "log-normal"),
        ("geometric:share=0.1,radius=0.1", "leave out one"),
    ],
)
def test_bad_settings_of_weights_are_refused(spec, message):
    with pytest.raises(jm.InputError, match=message):
        jm.family(spec)
