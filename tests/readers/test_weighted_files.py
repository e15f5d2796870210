import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from reading_support import read, refusal, workbook, written
from support import ROOT, public_file, run_cli

import jaxmatch as jm
from jaxmatch.instances.limits import MAX_CAPACITY

W = np.array([[2.5, 0, 7], [0, 4, 0.1]])
ROWS = [("a", "x", 2.5), ("b", "y", 4), ("a", "z", 7), ("b", "z", 0.1)]
FRAME = pd.DataFrame(ROWS, columns=["type", "bin", "fare"])
FARES = FRAME.to_csv(index=False)
BIDS = "keyword,advertiser,bid,budget\na,x,0.5,10.5\nb,x,0.25,\nb,y,1,20\n"
GRAPH = nx.Graph()
GRAPH.add_nodes_from("ab", bipartite=0)
GRAPH.add_nodes_from("xyz", bipartite=1)
GRAPH.add_weighted_edges_from(ROWS)
ENTRIES = "2 3 0.1\n1 1 2.5\n2 2 4\n1 3 7\n"
ARCS = "2 5 0.1\n1 3 2.5\n2 4 4\n1 5 7\n"
SOURCES = {
    "csv": FARES,
    "commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "own headings": "rider,driver,tip\na,x,2.5\nb,y,4\na,z,7\nb,z,0.1\n",
    "plain": "1 1 2.5 99\n2 2 4 98\n1 3 7 97\n2 3 0.1 96\n",
    "xlsx": workbook(rides=[list(FRAME), *ROWS]),
    "parquet": written(FRAME.to_parquet),
    "records": FRAME.to_json(orient="records"),
    "matrix": ",x,y,z\na,2.5,,7\nb,0,4,0.1\n",
    "named corner": "rider,x,y,z\na,2.5,0,7\nb,0,4,0.1\n",
    "mapping": json.dumps({"a": {"x": 2.5, "y": None, "z": 7}, "b": {"y": 4, "z": 0.1}}),
    "npy": written(lambda file: np.save(file, W)),
    "npz": written(lambda file: sp.save_npz(file, sp.csc_array(W))),
    "coordinate": f"%%MatrixMarket matrix coordinate real general\n2 3 4\n{ENTRIES}",
    "array": written(lambda file: scipy.io.mmwrite(file, W)),
    "konect": f"% bip posweighted\n{ENTRIES}",
    "dimacs": "p asn 5 4\nn 1\nn 2\n" + "".join(f"a {arc}" for arc in ARCS.splitlines(True)),
    "pajek": f"*Vertices 5 2\n*Edges\n{ARCS}",
    "graphml": written(lambda file: nx.write_graphml(GRAPH, file)),
    "gml": written(lambda file: nx.write_gml(GRAPH, file)),
    "frame": FRAME,
    "frame matrix": pd.DataFrame(W, ["a", "b"], ["x", "y", "z"]),
    "networkx": GRAPH,
}


def load(source, **options):
    return (read if isinstance(source, str | bytes) else jm.read_instance)(source, **options)


def dense(instance):
    matrix = instance.matrix
    return sp.csr_array((instance.weights, matrix.indices, matrix.indptr), matrix.shape).toarray()


def file(text):
    return io.BytesIO(text.encode())


@pytest.mark.parametrize("name", SOURCES)
def test_every_format_gives_its_weights_only_when_asked(name):
    plain, weighted = load(SOURCES[name]), load(SOURCES[name], weights=True)
    assert np.array_equal(dense(weighted), W)
    assert "--weight" not in " ".join(weighted.notes)
    assert plain.weights is None
    assert (plain.matrix != weighted.matrix).nnz == 0
    assert "--weight" in " ".join(plain.notes)


def test_a_named_column_may_have_any_heading_and_a_zero_is_an_edge():
    table = "type,bin,rate,score,available\na,x,0,1,yes\na,y,$3,2,yes\nb,y,,,no\n"
    instance = read(table, weight_column="Rate")
    assert (instance.weights.tolist(), instance.rates.tolist()) == ([0, 3], [1, 1])
    assert read(table, weight_column=4, rates=1).weights.tolist() == [1, 2]
    whole = "worker,task,tip\nann,mop,3\nbob,mop,5\n"
    for options in ({"weights": True}, {"weight_column": "tip"}):
        assert read(whole, **options).weights.tolist() == [3, 5]


def test_a_row_of_several_bins_gives_each_its_weight():
    listed = read("type,bin,fare\na,x;y,2\nb,y,3\n", split_bins=";", weights=True)
    chosen = read("type,weight,one,two\na,2,x,y\nb,3,y,\n", layout="lists", weights=True)
    assert dense(listed).tolist() == dense(chosen).tolist() == [[2, 2], [0, 3]]


def test_a_pajek_edge_weighs_one_by_default():
    assert read("*Vertices 3 1\n*Edges\n1 2 3\n1 3\n", weights=True).weights.tolist() == [3, 1]


def test_mirrored_edges_keep_their_weights():
    text = "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 5\n2 2 3\n"
    assert dense(read(text, weights=True)).tolist() == [[0, 5], [5, 3]]
    assert dense(read(text, weights=True, mirror=False)).tolist() == [[0, 0], [5, 3]]


def test_weights_of_bins_and_types_multiply():
    bins, types = file("bin,worth\nz,10\ny,2\nx,1\n"), {"b": 3, "a": 1}
    instance = read(FARES, weights=True, bin_weights=bins, type_weights=types, disposal=True)
    assert dense(instance) == pytest.approx(W * [1, 2, 10] * [[1], [3]])
    assert instance.disposal
    assert read(FARES, bin_weights=[1, 2, 10]).weights.tolist() == [1, 10, 2, 10]


def test_a_graph_may_keep_weights_and_budgets_on_its_nodes():
    graph = GRAPH.copy()
    nx.set_node_attributes(graph, {"x": 1, "y": 2, "z": 3}, "worth")
    nx.set_node_attributes(graph, {"x": 5, "y": np.inf, "z": 0.5}, "budget")
    instance = jm.read_instance(graph, weight_column="worth")
    assert instance.weights.tolist() == [1, 3, 2, 3]
    assert instance.budgets.tolist() == [5, np.inf, 0.5]


def test_a_budget_is_money_only_beside_weights():
    whole = BIDS.replace("10.5", "10")
    assert read(whole).capacities.tolist() == [10, 20]
    spent = read(BIDS, weights=True)
    assert spent.budgets.tolist() == [10.5, 20]
    assert spent.capacities.tolist() == [MAX_CAPACITY] * 2
    counted = read(whole, weights=True, capacity_column="budget")
    assert (counted.budgets, counted.capacities.tolist()) == (None, [10, 20])
    assert read(BIDS, weights=True, budget_column="none").budgets is None
    assert read(BIDS, bin_weights=2, budgets={"y": 1, "x": 3}).budgets.tolist() == [3, 1]
    assert read(BIDS, weights=True, capacities=1).capacities.tolist() == [1, 1]
    ones = "type,bin,bid,capacity\na,x,2,1\n"
    assert read(ones, weights=True, budgets=5).capacities.tolist() == [1]
    renamed = BIDS.replace("budget", "daily_budget")
    assert read(renamed, weights=True, budget_column=4).budgets.tolist() == [10.5, 20]
    assert "--budget-column daily_budget" in " ".join(read(renamed, weights=True).notes)


def test_the_adwords_file():
    path = public_file("files/adwords_bidder_dataset.csv")
    instance, frame = jm.read_instance(path, weight_column="Bid Value"), pd.read_csv(path)
    assert (instance.types, instance.bins, instance.budgets.sum()) == (99, 100, 17_850)
    types = [instance.type_labels.index(label) for label in frame["Keyword"]]
    assert dense(instance)[types, frame.iloc[:, 0]].tolist() == frame["Bid Value"].tolist()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FARES + "b,x,-1\n", {}, "weight on line 6 is -1"),
        (FARES + "b,x,\n", {}, "no weight on line 6"),
        (FARES + "b,x,inf\n", {}, "weight on line 6 is 'inf'"),
        (FARES + "a,x,3\n", {}, "'a' – 'x' has the weight 2.5 on line 2 and 3 on line 6"),
        ("type,bin\na,x\n", {}, "No column of numbers"),
        ("type,bin,bid,price\na,x,1,2\n", {}, "--weight-column bid"),
        (FARES, {"weight_column": "tip"}, "no column 'tip'"),
        (FARES, {"weight_column": "bin"}, "two meanings"),
        ("% sym posweighted\n1 2 3\n2 1 4\n", {}, "weight 4 on line 3 and 3 on line 2"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 2 3\n", {}, "complex"),
        (BIDS + "a,z,1,\n", {}, "'z' on line 5 has no budget; give one, or inf"),
        (BIDS, {"disposal": True}, "--budget-column none"),
        (BIDS, {"weights": False, "budget_column": "budget"}, "add --weight-column"),
        (FARES, {"weights": False, "budgets": 3}, "add --weight-column"),
        (FARES, {"weights": "fare"}, "weight_column"),
        (FARES, {"bin_weights": {"x": 1}}, "no bin weight for the bin 'y', 'z'"),
    ],
)
def test_bad_weights_get_the_place_and_the_remedy(text, options, message):
    assert message in refusal(text, **{"weights": True} | options)


P = [[1, 0], [0.25, 0.5], [0, 2]]


@pytest.mark.parametrize(
    "table",
    [
        "period,type,rate\n10,b,2\n1,a,1\n2,b,0.5\n2,a,0.25\n",
        "type,hour,orders\nb,9:30,0.5\nb,10:00,2\na,8:00,1\na,9:30,0.25\nc,8:00,4\n",
        "period,type,rate\nmorning,a,1\nnoon,a,0.25\nnoon,b,0.5\nevening,b,2\n",
        "b,a\n0,1\n0.5,0.25\n2,0\n",
        "hour;b;a;Total\n8;;1;1\n9;0,5;0,25;0,75\n10;2;;2\n",
        "type,8,9,10\nb,0,0.5,2\na,1,0.25,0\n",
        "1,0\n0.25,0.5\n0,2\n",
        written(lambda file: np.save(file, P)),
        workbook(day=[["", "a", "b"], *([name, *row] for name, row in zip("pqr", P, strict=True))]),
    ],
)
def test_a_schedule_is_read_long_or_wide(table):
    source = io.BytesIO(table.encode() if isinstance(table, str) else table)
    assert read(FARES, schedule=source).schedule.toarray().tolist() == P


def test_numbers_may_label_the_types_of_a_schedule():
    instance = read("1 1\n2 1\n", schedule=file("2,1\n0,1\n0.5,0.25\n2,0\n"))
    assert instance.schedule.toarray().tolist() == P
    long = pd.DataFrame({"period": [1, 0], "type": [2, 1], "rate": [3, 1]})
    assert read("1 1\n2 1\n", schedule=long, horizon=8).schedule.toarray().tolist() == [
        [2, 0],
        [0, 6],
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("period,type,rate\n1,a,1\n1,a,2\n", "line 2 is there again on line 3"),
        ("period,type,rate\n1,a,1\n1,b,\n", "no rate on line 3"),
        ("a,b\n1,2\n1,-2\n", "line 3, column 'b', is -2"),
        ("p,q\n1,2\n", "names none of the types"),
        ("a,a\n1,2\n", "Two columns"),
        ("type,rate\na,1\n", "lacks a column of periods"),
        ("1,2,3\n", "3 columns, for 2 types"),
    ],
)
def test_bad_tables_of_periods_are_refused(table, message):
    assert message in refusal(FARES, schedule=file(table))


@pytest.mark.parametrize(
    "times",
    [
        ["9", "0", "3", "2.9", "8", "7"],
        [f"2026-03-14 0{time}" for time in ("9:00", "0:00", "3:00", "2:59", "8:00", "7:00")],
        ["9:00", "0:00", "3:00", "2:59", "8:00", "7:00"],
    ],
)
def test_periods_are_equal_spans_of_a_log(times):
    log = pd.DataFrame({"time": times, "type": [*"babab", "unknown"]})
    rated = jm.estimate_rates(read(FARES), log, periods=3)
    assert rated.schedule.toarray().tolist() == [[2, 0], [0, 1], [0, 2]]
    assert jm.estimate_rates(read(FARES), log, 10, periods=3).rates.tolist() == [4, 6]
    hourly = jm.estimate_rates(read(FARES), log, periods=9)
    assert hourly.schedule.sum(axis=1).tolist() == [1, 0, 1, 1, 0, 0, 0, 0, 2]


def test_a_log_without_times_is_cut_by_position():
    rated = jm.estimate_rates(read(FARES), iter("aaabbb"), periods=3)
    assert rated.schedule.toarray().tolist() == [[2, 0], [1, 1], [0, 2]]


def test_the_sample_of_format_2_opens():
    instance = jm.read_instance(ROOT / "tests/samples/instance-2.json")
    assert np.array_equal(dense(instance), W)
    assert instance.budgets.tolist() == [10.5, np.inf, 0]
    assert (instance.schedule.toarray().tolist(), instance.horizon) == (P, 4)


@pytest.mark.parametrize(
    ("spec", "regime", "version"),
    [
        ("weights=none", "zipf", 1),
        ("weights=none", "peak", 2),
        ("disposal=1,capacities=2", "given", 2),
        ("weights=log-normal,budgets=2.5", "drift", 2),
    ],
)
def test_the_instance_file_is_exact(tmp_path, spec, regime, version):
    instance = jm.rerate(jm.rerate(jm.family(f"geometric:n=9,{spec}"), regime), "small:rate=0.4")
    jm.write_instance(instance, path := tmp_path / "one.json")
    back = jm.read_instance(path)
    assert json.loads(path.read_text())["format"] == version
    for name in ("weights", "budgets", "rates", "capacities", "horizon", "disposal"):
        assert np.array_equal(getattr(back, name), getattr(instance, name))
    if instance.schedule is not None:
        assert np.array_equal(back.schedule.toarray(), instance.schedule.toarray())


def test_info_shows_weights_budgets_and_periods(tmp_path, capsys):
    (bids := tmp_path / "bids.csv").write_text(BIDS + "a,z,2,inf\n")
    (log := tmp_path / "log.txt").write_text("a\na\nb\n")
    flags = ("info", bids, "--weights", "--rates-from-log", log, "--periods", 2)
    data = json.loads(run_cli(capsys, *flags, "--json")[1])
    assert (data["format"], data["total_weight"], data["total_budget"]) == (2, 3.75, 30.5)
    assert (data["periods"], data["bins_without_budget"]) == (2, 1)
    shown = run_cli(capsys, *flags)[1]
    assert all(text in shown for text in ("3 arrivals, 2 periods", "3.75", "30.5", "any number"))
    disposing = run_cli(capsys, "info", "disjoint:n=3,weights=stars", "--free-disposal")
    assert "drop its lightest" in disposing[1]
    for more, message in ((["--weights"], "weights=uniform"), (["--periods", 2], "--rates-from")):
        assert message in run_cli(capsys, "info", "disjoint:n=3", *more)[2]
