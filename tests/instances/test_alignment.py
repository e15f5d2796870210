import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxmatch as jm

FRAME = pd.DataFrame([[1, 0], [1, 1], [0, 1]], index=list("abc"), columns=list("xy"))
GRAPH = jm.Instance.from_matrix(FRAME)
PAIRS = [("a", "x"), ("b", "x"), ("b", "y"), ("c", "y")]


def labelled_edges(instance):
    pairs = zip(instance.edge_types, instance.edge_bins, strict=True)
    return sorted((instance.type_labels[t], instance.bin_labels[b]) for t, b in pairs)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_values_go_by_label(kind):
    rates, room = kind({"b": 3, "c": 5, "a": 1}), kind({"y": 2, "x": 7})
    for instance in (
        GRAPH.with_rates(rates).with_capacities(room),
        jm.Instance.from_matrix(FRAME, rates, capacities=room),
        jm.Instance.from_edges(PAIRS, rates, capacities=room),
    ):
        assert (instance.rates.tolist(), instance.capacities.tolist()) == ([1, 3, 5], [7, 2])
        assert (labelled_edges(instance), instance.notes) == (PAIRS, ())


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"a": 1, "b": 1}, r"lack 1 type \('c'\)"),
        ({"a": 1, "b": 1, "c": 1, "d": 1}, r"name 1 unknown type \('d'\)"),
        ({"a": 1, "b": 1, "C": 1}, "'C' and the graph's type 'c' differ only in case"),
        ({"b": -1, "a": 1, "c": 1}, "type 'b' is -1"),
    ],
)
def test_labels_that_fit_in_part_are_refused(kind, rates, message):
    with pytest.raises(jm.InputError, match=message):
        GRAPH.with_rates(kind(rates))


def test_a_series_without_fitting_labels_goes_by_position():
    plain = GRAPH.with_rates(pd.Series([3, 2, 1]))
    assert (plain.rates.tolist(), plain.notes) == ([3, 2, 1], ())
    foreign = GRAPH.with_rates(pd.Series([3, 2, 1], list("CBA"))).with_horizon(12)
    assert foreign.rates.tolist() == pytest.approx([6, 4, 2])
    assert "by position" in foreign.notes[0]
    assert "differ only in case" in foreign.notes[0]
    assert foreign.with_rates(1).notes == ()
    assert "by position" in GRAPH.with_capacities(pd.Series([1, 2], [8, 9])).notes[0]


def test_numbers_as_labels():
    graph = jm.Instance.from_matrix(np.eye(3), type_labels=[2, 0, 1])
    for rates in ({0: 4, 1: 5, 2: 6}, pd.Series([4, 5, 6], [0.0, 1.0, 2.0])):
        assert graph.with_rates(rates).rates.tolist() == [6, 4, 5]
    named = pd.Series([4, 5, 6]).rename_axis("type")
    assert graph.with_rates(named).rates.tolist() == [6, 4, 5]
    default = graph.with_rates(pd.Series([4, 5, 6]))
    assert default.rates.tolist() == [4, 5, 6]
    assert "give a dict" in default.notes[0]


def test_an_instance_without_labels_says_how_it_took_a_series():
    graph = jm.Instance.from_matrix(np.eye(3))
    counts = graph.with_rates(pd.Series([2, 2, 2, 0, 0, 1]).value_counts())
    assert (counts.rates.tolist(), "by the numbers" in counts.notes[0]) == ([2, 1, 3], True)
    filtered = graph.with_rates(pd.Series([3, 2, 1], [0, 2, 5]))
    assert (filtered.rates.tolist(), "by position" in filtered.notes[0]) == ([3, 2, 1], True)


def test_a_frames_labels():
    turned = jm.Instance.from_matrix(FRAME, type_labels="cab", bin_labels="yx")
    assert (turned.type_labels, labelled_edges(turned)) == (("c", "a", "b"), PAIRS)
    renamed = jm.Instance.from_matrix(FRAME, type_labels="pqr")
    assert labelled_edges(renamed)[0] == ("p", "x")
    assert labelled_edges(jm.Instance.from_matrix(FRAME.astype({"x": "boolean"}))) == PAIRS
    repeated = jm.Instance.from_matrix(FRAME.set_axis(list("aab")))
    assert (repeated.type_labels, "repeat" in repeated.notes[0]) == (("0", "1", "2"), True)
    assert "only in case" in jm.Instance.from_matrix(FRAME.set_axis(list("aAb"))).notes[0]


def test_pairs_of_labels_come_in_any_container():
    frame = pd.DataFrame(PAIRS, columns=["type", "bin"])
    for edges in (iter(PAIRS), set(PAIRS), np.array(PAIRS), frame, frame[["bin", "type"]]):
        instance = jm.Instance.from_edges(edges)
        assert (instance.type_labels, labelled_edges(instance)) == (("a", "b", "c"), PAIRS)
    listed = jm.Instance.from_edges(PAIRS, types=["d", "c", "b", "a"], bins=2)
    assert (listed.degrees.tolist(), labelled_edges(listed)) == ([0, 1, 2, 1], PAIRS)
    mixed = jm.Instance.from_edges([("a", 700), ("A", 5)])
    assert (mixed.bin_labels, "only in case" in mixed.notes[0]) == (("700", "5"), True)
    assert jm.Instance.from_edges([(700, 1)], types=[5, 700]).matrix.toarray()[1, 1]


def test_a_forecast_with_its_labels_in_another_order_is_refused():
    one, other = (jm.Instance.from_matrix([[1], [1]], [3, 1], type_labels=x) for x in ("ab", "ba"))
    with pytest.raises(jm.InputError, match="forecast differs"):
        jm.simulate(one, "greedy", 2, forecast=other)


def test_degrees_in_a_series_are_its_labels():
    drawn = jm.DrawnInstance.from_degrees(5, pd.Series({3: 1, 2: 4}))
    assert (drawn.degrees.tolist(), drawn.rates.tolist()) == ([2, 3], [4, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GRAPH.with_rates({"p": 1, "q": 1, "r": 1}), "lack 3 types"),
        (lambda: GRAPH.with_rates(pd.Series(1, list("abca"))), "'a' more than once"),
        (lambda: jm.Instance.from_matrix(FRAME, type_labels="abd"), "rows lack 1 type"),
        (lambda: jm.Instance.from_edges([*PAIRS, ("d", None)]), r"edges\[4\] has no bin"),
        (lambda: jm.Instance.from_edges([(np.nan, "x")]), r"edges\[0\] has no type"),
        (lambda: jm.Instance.from_edges(PAIRS, types=["a", "b"]), "'c', which `types` lacks"),
        (lambda: jm.Instance.from_edges(PAIRS, bins=3), "name 2 bins"),
        (lambda: jm.Instance.from_edges(["ax", "by"]), "pairs"),
        (lambda: jm.Instance.from_edges([(0.5, 1)]), "integer ids"),
    ],
)
def test_bad_labels_are_named(build, message):
    with pytest.raises(jm.InputError, match=message):
        build()


def test_alignment_does_not_import_pandas():
    code = (
        "import sys, jaxmatch as jm; jm.Instance.from_edges([('a', 'x')], {'a': 2});"
        "sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
