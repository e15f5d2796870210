"""Sources that lie between two readings: a matrix or edges, a size line or an entry."""

import io

import pandas as pd
import pytest
from reading_support import edges_of, offers, pairs, read, refusal

import jaxmatch as jm

BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        (",slot\na,$5\nb,$10\n", "a-$5 b-$10"),
        (",language\na,ja\nb,si\n", "a-ja b-si"),
        (",slot,price\na,1,$5\nb,2,$7\n", "a-1 b-2"),
        (",x,y\na,$5,\nb,$2,$7\n", "a-x b-x b-y"),
        ("name,$5,$10,$20\na,0,0,2.5\nb,2.5,3,0\n", "a-$20 b-$5 b-$10"),
        ("a,w,1\nb,y,1\n", "a-w b-y"),
        (",pick1,pick2\na,2.5,0\nb,0,1\n", "a-pick1 b-pick2"),
        ("name,pick1,pick2\na,7,0\nb,0,1\n", "a-7 a-0 b-0 b-1"),
        ("name,Mon,Tue,Wed,remark\na,x,,,not late\nb,,x,x,\n", "a-Mon b-Tue b-Wed"),
    ],
)
def test_labels_that_look_like_values_stay_labels(text, edges):
    assert edges_of(read(text)) == pairs(edges)


def test_a_second_column_of_text_in_a_tick_matrix_may_hold_the_types():
    text = "sent,name,Mon,Tue,Wed\nfirst,ann,x,,x\nlast,bob,,x,\n"
    assert offers(refusal(text))[:2] == [
        ["--layout", "matrix"],
        ["--layout", "matrix", "--type-column", "name"],
    ]
    assert "Ignored column 'name'." in read(text, layout="matrix").notes
    named = read(text, layout="matrix", type_column="name")
    assert edges_of(named) == pairs("ann-Mon ann-Wed bob-Tue")


def test_a_matrix_of_weights_may_have_a_named_corner():
    assert read("who,x,y,z\na,1,2,3\nb,4,5,6\n", weights=True).weights.tolist() == [*range(1, 7)]
    assert read("who,x,y\na,1.5,2\nb,4,5\n", weights=True).weights.tolist() == [1.5, 2, 4, 5]
    assert read("who,task,fare\na,1,2\nb,4,5\n", weights=True).weights.tolist() == [2, 5]
    unclear = "who,x,y\na,1,2\nb,4,5\n"
    assert offers(refusal(unclear, weights=True)) == [["--layout", "matrix"], ["--layout", "edges"]]
    assert read(unclear, weights=True, layout="edges").weights.tolist() == [2, 5]


@pytest.mark.parametrize("text", [f"{BANNER}1 2 2\n1 1 0\n1 2 3\n", '{"a": {"x": 0, "y": 3}}'])
def test_a_listed_zero_is_an_edge_only_with_weights(text):
    assert read(text).edges == 1
    assert read(text, weights=True).weights.tolist() == [0, 3]


@pytest.mark.parametrize("value", ["1", "70.5"])
def test_a_size_line_that_is_far_off_is_no_entry(value):
    entries = "2 2 40\n" + "".join(f"{pair} {value}\n" for pair in ("5 4", "1 6", "7 3"))
    assert "put a size line above it" in refusal(BANNER + entries)
    assert read(f"{BANNER}7 6 4\n{entries}").edges == 4


def test_standard_input_serves_once(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("type,bin\na,x\n"))
    with pytest.raises(jm.InputError, match="read already"):
        jm.estimate_rates(jm.read_instance("-"), "-")


@pytest.mark.parametrize(
    ("index", "rates"), [(["p", "q"], [3, 1]), (pd.RangeIndex(1, 3), [1, 3]), (None, [3, 1])]
)
def test_a_series_of_rates_is_matched_as_by_with_rates(index, rates):
    text, series = "type,bin\n2,x\n1,x\n", pd.Series([3, 1], index)
    direct, later = read(text, rates=series), read(text).with_rates(series)
    assert direct.rates.tolist() == later.rates.tolist() == rates
    assert direct.notes == later.notes


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("student,maths,art\nann,3,4.5\nbob,5,2\n", "give --layout matrix."),
        ("rider,101,102,103\nann,3,4,1\nbob,5,2,1\n", "give --layout matrix --header."),
        ('{"ann": "Mon, Tue", "bob": "Tue"}', "give --split-bins ','."),
    ],
)
def test_a_note_names_the_other_reading(text, option):
    assert option in " ".join(read(text).notes)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('[{"who": "a", "tasks": ["x", "y"]}, {"who": "b", "tasks": ["y"]}]', {}),
        ('{"types": ["a","b"], "bins": ["x","y"], "edges": [["a","x"], ["a","y"], ["b","y"]]}', {}),
        ('{"a": "x, y", "b": "y"}', {"split_bins": ","}),
    ],
)
def test_lists_in_json_are_no_labels(text, options):
    assert edges_of(read(text, **options)) == pairs("a-x a-y b-y")


def test_a_sign_between_the_labels_is_offered_as_the_separator():
    text = "a => x\na => y\nb => y\n"
    assert offers(refusal(text)) == [["--separator", " => "]]
    assert edges_of(read(text, separator=" => ")) == pairs("a-x a-y b-y")
