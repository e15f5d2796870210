import numpy as np
import pytest
import scipy.sparse as sp

import jaxmatch as jm

EYE = np.eye(3)


def test_stored_zeros_are_not_edges_and_repeats_count_once():
    matrix = sp.coo_array(([1, -1, 0, 2], ([0, 0, 1, 2], [1, 1, 1, 0])), shape=(3, 2))
    instance = jm.Instance.from_matrix(matrix)
    assert instance.matrix.toarray().tolist() == [[0, 1], [0, 0], [1, 0]]
    assert (instance.edges, instance.horizon) == (2, 3)


def test_horizon_and_rates_agree():
    assert jm.Instance.from_matrix(EYE, [1, 0, 3], horizon=8).rates.tolist() == [2, 0, 6]
    rounded = jm.Instance.from_matrix(EYE, [0.5, 0.5, 1.4])
    assert rounded.horizon == 2
    assert rounded.rates.sum() == pytest.approx(2)
    assert "2.4" in rounded.notes[0]
    assert rounded.with_rates([1, 1, 1]).notes == ()


def test_the_callers_arrays_are_left_alone():
    rates = np.array([1.0, 2.0, 3.0])
    jm.Instance.from_matrix(EYE, rates, horizon=60)
    rates[0] += 0
    assert rates.tolist() == [1, 2, 3]


def test_edges_keep_their_numbers():
    instance = jm.Instance.from_edges([(0, 4), (2, 1)], bins=6)
    assert (instance.types, instance.bins) == (3, 6)
    assert instance.edge_bins.tolist() == [4, 1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jm.Instance.from_matrix(EYE, [1, np.nan, 1]), "type 1 is nan"),
        (lambda: jm.Instance.from_matrix(EYE, [1, 1, -2]), "type 2 is -2"),
        (lambda: jm.Instance.from_matrix(EYE, [1, 1]), "one per type"),
        (lambda: jm.Instance.from_matrix(EYE, 0), "Every rate is 0"),
        (lambda: jm.Instance.from_matrix(EYE, 0.01), "give a horizon"),
        (lambda: jm.Instance.from_matrix(EYE, 1e12), "limit"),
        (lambda: jm.Instance.from_matrix(EYE, horizon=2.5), "whole number"),
        (lambda: jm.Instance.from_matrix(EYE, capacities=[1, 1.5, 1]), "bin 1 is 1.5"),
        (lambda: jm.Instance.from_matrix([[1, np.nan]]), "row 0, column 1"),
        (lambda: jm.Instance.from_matrix([1, 0]), "two axes"),
        (lambda: jm.Instance.from_matrix(EYE, bin_labels="aab"), "'a' is repeated"),
        (lambda: jm.Instance.from_matrix(sp.coo_array((10**9, 10**9))), "limit"),
        (lambda: jm.Instance.from_edges([(0, 5)], bins=5), r"\[0\] is 5"),
        (lambda: jm.Instance.from_edges([(0, -1)]), "is -1"),
        (lambda: jm.family("left-reguler"), "Did you mean 'left-regular'"),
        (lambda: jm.family("cuckoo:choice=3"), "Did you mean 'choices'"),
        (lambda: jm.family("cuckoo:n=ten"), "whole number"),
        (lambda: jm.family("left-regular:n=10000000,degree=1000"), "limit"),
        (lambda: jm.family("hard-mixed:n=1000").listed(), "fewer bins"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(jm.InputError, match=message):
        build()


def test_random_families_have_their_degrees():
    assert set(jm.family("left-regular:n=50,degree=9,bins=12").degrees) == {9}
    assert set(jm.family("right-regular:n=50,degree=4").matrix.sum(axis=0)) == {4}
    assert abs(jm.family("erdos-renyi:n=2000,degree=5").edges - 10_000) < 4 * 100
