"""Files that look like another format, or that need an option which a message must name."""

import itertools
import json
import re
import shlex

import networkx as nx
import numpy as np
import pytest
from reading_support import edges_of, offers, pairs, read, refusal, workbook, written
from support import ROOT, run_cli

import jaxmatch as jm

ORDINARY = ROOT / "tests/samples/ordinary"


@pytest.fixture
def info(capsys, monkeypatch):
    """`jaxmatch info` in the folder of the samples: its JSON, or else its error."""
    monkeypatch.chdir(ORDINARY)

    def run(*arguments):
        status, out, error = run_cli(capsys, "info", *arguments, "--json")
        return error if status else json.loads(out)

    return run


def sizes(summary):
    return summary["types"], summary["bins"], summary["edges"]


def advice(notes):
    """The options at the end of the last note that gives any."""
    return shlex.split(re.findall(r"give (--[^\n]*)\.$", "\n".join(notes), re.MULTILINE)[-1])


def weights_of(instance):
    ends = zip(instance.edge_types, instance.edge_bins, instance.weights, strict=True)
    return {(instance.type_labels[y], instance.bin_labels[z]): w for y, z, w in ends}


@pytest.mark.parametrize(
    ("line", "shape", "totals"),
    [
        ("networkx.edgelist", (2, 2, 3), {}),
        ("networkx.edgelist --weights", (2, 2, 3), {"total_weight": 6.5}),
        ("ballots.soi", (4, 4, 8), {"horizon": 5}),
        ("scores-no-row-names.csv --weights", (3, 4, 6), {"total_weight": 16}),
        ("ticks-no-row-names.csv", (5, 4, 6), {}),
        ("quota-column.csv --rate-column turns", (4, 4, 6), {"horizon": 11}),
        (
            "quota-column.csv --rates quota-column.csv --rate-column turns",
            (4, 4, 6),
            {"horizon": 11},
        ),
        ("forbidden-inf.csv --weights", (3, 3, 2), {"total_weight": 9}),
        ("wrapped-square.txt --weights", (11, 11, 121), {}),
    ],
)
def test_a_sample_is_read_at_once(info, line, shape, totals):
    summary = info(*line.split())
    assert sizes(summary) == shape
    assert {key: summary[key] for key in totals} == totals


@pytest.mark.parametrize(
    ("name", "words", "readings"),
    [
        ("repeated-row-names.csv", "--type-column none", [(3, 3, 4)]),
        ("keyed-lines.txt", "several keys", []),
        ("two-sided.json", "2 mappings, under 'wards', 'doctors'", [(2, 2, 3), (2, 2, 3)]),
    ],
)
def test_a_sample_is_refused_with_the_readings_that_work(info, name, words, readings):
    message = info(name)
    assert words in message
    assert [sizes(info(name, *flags)) for flags in offers(message)][
        : len(readings) or None
    ] == readings


def test_a_column_of_quotas_is_pointed_out(info):
    notes = info("quota-column.csv")["notes"]
    (note,) = (note for note in notes if "'turns' is unlike the ticks" in note)
    assert info("quota-column.csv", *advice([note]))["horizon"] == 11
    dense = "who,a,b,turns\np,1,1,3\nq,1,1,2\n"
    assert read(dense, rate_column="turns").rates.tolist() == [3, 2]
    assert read(f"{dense}Total,2,2,5\n", rate_column="turns", layout="matrix").horizon == 5
    assert read(",a,rate,b\np,x,3,\nq,,2,x\n").rates.tolist() == [3, 2]
    assert "row on line 4 is unlike" in " ".join(read(",a,b\np,1,0\nq,0,1\nseats,4,2\n").notes)


def test_ranks_get_a_note_whose_option_gives_everybody_their_first_choice(info):
    assert advice(info("ranks.csv", "--weights")["notes"]) == ["--ranks"]
    instance = jm.read_instance(ORDINARY / "ranks.csv", ranks=True)
    assert instance.weights.tolist() == [3, 2, 1, 1, 3, 2, 2, 1, 3]
    assert jm.maximum_matching(instance, [0, 1, 2]).tolist() == [0, 1, 2]
    assert "--ranks" in read("type,bin,n\na,x,2\na,y,1\nb,y,1\n", weights=True).notes[-1]
    stars = ",x,y,z\na,5,4,4\nb,1,3,5\nc,2,2,5\n"
    assert "--ranks" not in " ".join(read(stars, weights=True).notes)


def test_a_log_of_trips_gives_mean_fares_and_its_own_rates(info):
    columns = ["--type-column", "zone", "--bin-column", "depot"]
    flags = advice(info("trips.csv", *columns)["notes"])
    assert flags == ["--weight-column", "fare", "--mean-weights"]
    summary = info("trips.csv", *columns, *flags, "--rates-from-log", "trips.csv")
    assert (summary["rates"]["min"], summary["rates"]["max"]) == (2, 2)
    options = {"type_column": "zone", "bin_column": "depot", "mean_weights": True}
    fares = weights_of(jm.read_instance(ORDINARY / "trips.csv", **options))
    assert fares == {("1", "2"): 9, ("2", "1"): 6, ("2", "2"): 7}


@pytest.mark.parametrize("text", ["type,bin,fare\na,x,-1\n", ",x,y\na,-1,0\nb,0,2\n"])
def test_weights_that_would_be_refused_are_not_suggested(text):
    assert "--weight" not in " ".join(read(text).notes)
    assert "--weight" in " ".join(read(text.replace("-", "3")).notes)


def test_each_input_can_have_its_own_sheet(info):
    book, wishes = "three-sheets.xlsx", ["--sheet", "Wishes", "--capacity-column", "Places"]
    assert re.search("'Leads' and ignored 'Topics', 'Wishes'.*--sheet", info(book))
    assert "no sheet 'Wish'" in info(f"{book}#Wish")
    assert "Leads" in info(book, *wishes, "--capacities", f"{book}#Leads")
    for source in (ORDINARY / book, f"{ORDINARY / book}#Topics"):
        options = {"sheet": "Wishes", "capacities": source, "capacity_column": "Places"}
        assert jm.read_instance(ORDINARY / book, **options).capacities.tolist() == [2, 1, 1]


def test_an_error_in_a_side_file_names_the_sheet(tmp_path):
    (path := tmp_path / "a.xlsx").write_bytes(workbook(A=[["x", "many"]], B=[["y", 1]]))
    assert "sheet 'A' and ignored 'B'. Pick another as" in refusal(
        "type,bin\na,x\n", capacities=path
    )


def test_infinite_and_masked_cells_are_no_edges():
    costs = np.array([[np.inf, np.inf, 7], [np.inf] * 3, [np.inf, 2, np.inf]])
    for build in (jm.Instance.from_matrix, jm.read_instance):
        with pytest.raises(jm.InputError, match="has inf at row 0, column 0"):
            build(costs)
        masked = build(np.ma.masked_invalid(costs), weights=True)
        assert weights_of(masked) == {("0", "2"): 7, ("2", "1"): 2}
    assert edges_of(read("who,x,y,z\na,-Inf,3,NaN\nb,4,∞,1\n")) == pairs("a-y b-x b-z")
    assert "'inf' on line 1" in refusal("inf,inf,7\n3,2,inf\n")


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_what_networkx_writes_as_an_edge_list_comes_back(delimiter):
    graph = nx.Graph()
    graph.add_edge("a", "x", weight=np.float64(2.5), kind="red, or blue", capacity=9)
    graph.add_edge("a", "y", kind="red", weight=1)
    graph.add_edge("b", "x", weight=4)
    content = written(lambda file: nx.write_edgelist(graph, file, delimiter=delimiter))
    assert ["--sides", "first"] in offers(refusal(content))  # It wrote the last edge as "x b".
    instance = read(content, sides="first", weights=True)
    assert weights_of(instance) == {("a", "x"): 2.5, ("a", "y"): 1, ("b", "x"): 4}
    assert instance.capacities.tolist() == [1, 1]


def test_preflib_orders_keep_their_counts_names_and_ties():
    assert jm.read_instance(ORDINARY / "ballots.soi").rates.tolist() == [2, 1, 1, 1]
    names = "".join(f"# ALTERNATIVE NAME {n}: {name}\n" for n, name in enumerate("pqrs", 1))
    text = f"# DATA TYPE: toi\n# NUMBER VOTERS: 4\n{names}3: 3,{{1,2}}\n1: 2\n"
    instance = read(text, ranks=True)
    assert instance.bin_labels == tuple("pqrs")
    assert weights_of(instance) == {("1", "r"): 2, ("1", "p"): 1, ("1", "q"): 1, ("2", "q"): 2}
    assert "NUMBER VOTERS" in refusal(text.removesuffix("1: 2\n"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2: 1,2\n1: 2,3\n1: 4,1\n", "start with '1'"),
        ("name: ann\nskills: a, b\n\nname: bob\nskills: b\n", "start with 'name'"),
        ("1: share: 0.5 bins: 2\n2: share: 0.5 bins: 1\n", "several keys"),
        ("# DATA TYPE: cat\n1: {1,2},3\n", "categories"),
        ("3\n1 2 3 4\n5 6 7 8\n", "wrapped rows, 3 × 3, but 8 numbers"),
        ('{"a": {"p": {"x": 1}}, "b": {"x": {"p": 2}}}', "2 mappings"),
        ("a,b,c,d\n3,0,1,0\n0,2,0,5\n4,1,0,0\n", "--type-column none` gives 3 types, 4 bins"),
        ("a,b,c,d\nn/a,0,0,2.5\n0,3.5,1,0\n2.75,4,0,0\n", "'n/a' on line 2, column 'a'"),
        (",x,y\na,1,0\na,0,1\n", "--type-column none` gives 2 types, 2 bins"),
    ],
    ids=itertools.count(),
)
def test_weak_evidence_is_refused(text, words):
    assert words in refusal(text)


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("a;b;c\nx;;\n;x;x\nx;;x\n", "0-a 1-b 1-c 2-a 2-c"),
        ("a,b,c\n1.5,2.5,1\n0.5,3.5,0\n", "0-a 0-b 0-c 1-a 1-b"),
        ("student,a,b,c\n104,1,0,0\n101,0,1,1\n", "104-a 101-b 101-c"),
        ("size,a,b,c\n2.5,1,0,0\n1.5,0,1,1\n", "2.5-a 1.5-b 1.5-c"),
        ("who,a,b,c\nx,1,0,0\ny,0,1,1\n", "x-a y-b y-c"),
        ("2 3\n1 0 2 0\n0 3\n", "0-0 0-2 1-2"),
        ("ann: Mon Tue\nbob: Mon\nann: Wed\n", "ann-Mon ann-Tue ann-Wed bob-Mon"),
    ],
    ids=itertools.count(),
)
def test_real_evidence_is_followed(text, edges):
    assert edges_of(read(text)) == pairs(edges)
