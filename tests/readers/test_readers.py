import gzip
import io
import itertools
import json
import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from reading_support import edges_of, pairs, workbook
from support import ROOT, public_file, run_cli

import jaxmatch as jm
from jaxmatch.readers.instance_file import write_instance
from jaxmatch.readers.named import load_instance

BANNER = "%%MatrixMarket matrix coordinate"
TABLE = "type,bin,rate,capacity\ncafé,007,1.5,1200\ncafé,7,1.5,3\nNA,7,2500.5,3\n"
EDGES = {("café", "007"), ("café", "7"), ("NA", "7")}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "flags", "counts"),
    [
        ("out.moreno_crime_crime", [], (829, 551, 1476, 551)),
        ("out.opsahl-collaboration", [], (16726, 22015, 58595, 22015)),
        ("ca-netscience.mtx", [], (379, 379, 1828, 379)),
        ("socfb-Caltech36.txt", [], (769, 769, 33312, 769)),
        ("socfb-Caltech36.txt", ["--no-mirror"], (769, 769, 16656, 769)),
        ("lp_blend.mtx", [], (114, 114, 522, 114)),
        ("M_PL_015.csv", [], (131, 666, 2933, 666)),
        ("adwords_bidder_dataset.csv", [], (99, 100, 663, 17850)),
    ],
)
def test_public_files_give_their_counts(capsys, name, flags, counts):
    _, out, _ = run_cli(capsys, "info", public_file(f"files/{name}"), "--json", *flags)
    assert tuple(map(json.loads(out).get, ("types", "bins", "edges", "total_capacity"))) == counts


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market_equals_scipys_reading(tmp_path, symmetry, dense):
    rng = np.random.default_rng(0)
    A = np.tril(rng.normal(size=(9, 9)) * (rng.random((9, 9)) < 0.3), -1)
    A = {
        "general": A[:, :7],
        "symmetric": A + A.T + np.eye(9),
        "skew-symmetric": A - A.T,
        "hermitian": 1j * (A - A.T),
    }[symmetry]
    scipy.io.mmwrite(tmp_path / "a.mtx", A if dense else sp.coo_array(A), symmetry=symmetry)
    instance = jm.read_instance(tmp_path / "a.mtx")
    assert np.array_equal(instance.matrix.toarray(), A != 0)
    assert instance.type_labels == tuple("123456789")


@pytest.mark.parametrize(
    ("text", "shape", "edges", "note"),
    [
        (f"{BANNER[1:]} pattern symmetric \n3 3 1\n2 1\n", (3, 3), "2-1 1-2", "mirrored"),
        (f"{BANNER} pattern general\r\n% 2 4\r\n2 1\r\n3 1\r\n", (4, 4), "2-1 3-1", "comment"),
        (f"{BANNER} real general\n% 2 5 \n4 4 2\n2 3 -1\n", (5, 5), "4-4 2-3", "comment"),
        (f"{BANNER} real general\n4 1 1\n2 3 -1\n1 1 2\n", (4, 3), "4-1 2-3 1-1", "no size line"),
        (f"{BANNER} real general\n2 2 3\n1 1 0\n2 1 1\n2 1 -1\n", (2, 2), "2-1", "1 are zero"),
        ("3 4 2\n1 1\n2 3\n", (3, 4), "1-1 2-3", "banner"),
        ("% bip unweighted\n% 2 3 2\n1 1 \n2 1 \n", (3, 2), "1-1 2-1", ""),
        ("% sym positive\n1 2 5\n3 1 0\n", (3, 3), "1-2 2-1 1-3 3-1", "weights"),
        ("# Directed graph\n# FromNodeId\tToNodeId\n0\t90\n5\t90\n", (3, 3), "0-90 5-90", "nodes"),
        ("# Undirected graph\n# Nodes: 2 Edges: 9\n1 2\n", (2, 2), "1-2 2-1", "declares 9"),
        ("10 1\n9 1\n10 1\n", (2, 1), "10-1 9-1", "1 repeat"),
        ("007 1\n\n# why\n7 1\n", (2, 1), "007-1 7-1", "Guessed"),
        ("1 2 {}\n1 3 {'weight': 2}\n", (1, 2), "1-2 1-3", "attribute 'weight'"),
        ("ann,x\nbob,x\n", (2, 1), "ann-x bob-x", "Guessed"),
        ("# type bin\na x\n", (1, 1), "a-x", ""),
        ("user,item,rating\n1,5,4\n1,6,3\n", (1, 2), "1-5 1-6", "'rating'"),
        ("Source,Target,Type\na,x,Directed\n", (1, 1), "a-x", "Ignored column 'Type'"),
        (",user,item\n0,4,5\n1,4,6\n", (1, 2), "4-5 4-6", "'user'"),
        ('"type" "bin"\n"1" "a" "x"\n"2" "b" "x"\n', (2, 1), "a-x b-x", "Ignored column 1"),
        ("type,bin,budget\n#a,x,5\n# why\ntype,bin,budget\n", (1, 1), "#a-x", "'budget'"),
        ('"","x ","y "\n"a",0,2\n"b",0,0\n', (2, 2), "a-y", "weights"),
        ("x\ty\na\t0\t1\nb\t1\t0\n", (2, 2), "a-y b-x", "matrix"),
        ("job,1,2,Total\na,0,1,1\nb,1,0,1\n", (2, 2), "a-2 b-1", "'Total'"),
        (",p,q\na,x,\nb,,x\n", (2, 2), "a-p b-q", "matrix"),
        ("0,1,0\n1,0,0\n", (2, 3), "0-1 1-0", "no labels"),
    ],
)
@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode())])
def test_formats_are_known_by_their_content(saved, pack, text, shape, edges, note):
    instance = jm.read_instance(saved(pack(text)))
    assert (instance.matrix.shape, edges_of(instance)) == (shape, pairs(edges))
    assert note in " ".join(instance.notes) if note else not instance.notes


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.encode("cp1252"),
        TABLE.encode("utf-16-le"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", " , ").replace("é", "e\u0301", 1),
        TABLE.replace("type,bin", "TYPE,Bin").replace("\n", ",\n") + ",,,,\n",
        TABLE.replace(",", ";").replace(".", ",").replace("2500", "2.500").replace("1200", "1 200"),
        TABLE.replace("1200", '"1,200"').replace("2500.5", '"2,500.5"'),
        TABLE.replace("7,1.5,3", "7,,"),
        f"```csv\n{TABLE}```\n",
        f"sep=,\nExport\nDate,today\n\n{TABLE}Total,,2503.5,1206\n",
        workbook(
            About=[["An export"]],
            Edges=[
                ["type", "bin", "rate", "capacity"],
                ["café", "007", 1.5, 1200],
                ["café", 7, 1.5, 3.0],
                ["NA", 7.0, 2500.5, 3],
            ],
        ),
    ],
    ids=itertools.count(),
)
def test_a_table_reads_the_same_however_it_was_saved(saved, content):
    instance = jm.read_instance(saved(content))
    assert edges_of(instance) == EDGES
    assert (instance.rates.tolist(), instance.capacities.tolist()) == ([1.5, 2500.5], [1200, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"\0\1\2\3\4\5" * 99, "binary"),
        (gzip.compress(TABLE.encode())[:-9], "cut short"),
        (workbook(A=[["type", "bin"]])[:-99], "damaged"),
        (f"{BANNER} pattern general\n3 3 5\n1 1\n", "Line 2 declares 5 entries"),
        (f"{BANNER} real general\n3 3 5\n1 1 1\n", "Line 2 declares 5 entries"),
        (f"{BANNER} pattern general\n% 5 3\n1 1\n", "comment declares 5"),
        (f"{BANNER} pattern general\n3 3 2\n1 1\n\n4 1\n", "Line 5, '4 1'"),
        (f"{BANNER} pattern general\n3 3 2\n1 1\n2 x\n", "Line 4, '2 x'"),
        (f"{BANNER} real general\n3 3 1\n1 1 nan\n", "Line 3"),
        (f"{BANNER} pattern symetric\n3 3 1\n1 1\n", "'symetric'"),
        (f"{BANNER} pattern general\n1000000000 3 1\n1 1\n", "limit is 10,000,000"),
        ("% bip unweighted\n% 1 1000000000 2\n1 1\n", "limit is 10,000,000"),
        ("% bip unweighted\n% 3 2 2\n1 1\n", "cut short"),
        ("type,bin\na,x\nb,\n", "no bin on line 3"),
        ("type,bin\na,x\nb,y,z\n", "3 cells on line 3"),
        ('type,bin\na,x\n"b,y\nc,z\n', "line 3"),
        ('type,bin\n"a,x\n"b,y\n', "line 2"),
        ("type,bin,rate\na,x,1\na,y,2\n", "rate 1 on line 2 and 2 on line 3"),
        ("type,bin,rate\na,x,1\nb,y,\n", "'b' on line 3 has no rate"),
        ("type,bin,rate\na,x,-1\n", "line 2 is -1"),
        ("type,bin,capacity\na,x,1.5\n", "whole number"),
        ("type;bin;capacity\na;x;1.000\n", "may be 1 or 1000"),
        ("type\tbin\trate\tcapacity\na\tx\t1,5\t2.000\n", "may be 2 or 2000"),
        ("type,bin,Type\na,x,b\n", "Two columns"),
        ("type,rate,note\na,1,x\n", "--bin-column"),
        ("a,b,c\n1,2,3\n1,3,4\n", "--type-column"),
        ("ann,cook\nbob,clerk\n", "--no-header"),
        ("keyword,type,advertiser\na,exact,x\n", "'type', 'keyword'"),
        (",x,y\na,1,NA\nb,0,1\n", "'NA' on line 2, column 'y'"),
        ("# Nodes: 1000000000 Edges: 1\n1 2\n", "limit is 10,000,000"),
        ("this is prose\n", "line 1"),
        (",x,y\na,1,0\na,0,1\n", "repeats 'a' on line 3"),
        (",x,y\na,1,0\nb,1\n", "line 3 is short"),
        ("type,bin\nчай,x\n".encode("cp1251"), "Line 2 is not UTF-8"),
        ("type,bin\né,x\n".encode() + b"caf\xe9,y\n", "Line 3 is not UTF-8"),
        ('{"jaxmatch": "instance", "format": 4}', "upgrade"),
        ('{"jaxmatch": "instance", "format": 1, "ra', "cut short"),
    ],
    ids=itertools.count(),
)
def test_an_ambiguous_or_damaged_file_gets_the_cause_and_the_line(saved, content, message):
    with pytest.raises(jm.InputError, match=f"data: .*{re.escape(message)}"):
        jm.read_instance(saved(content))


def test_options_settle_what_the_content_cannot(saved):
    def read(content, **options):
        return jm.read_instance(saved(content), **options)

    assert read("ann,cook\nbob,clerk\n", header=False).edges == 2
    assert read("ann,cook\nbob,clerk\n", header=True).edges == 1
    assert read("type;bin;capacity\na;x;1.000\n", decimal=",").capacities.tolist() == [1000]
    assert read("type,bin\nчай,x\n".encode("cp1251"), encoding="cp1251").type_labels == ("чай",)
    assert read(f"{BANNER} pattern symmetric\n2 2 1\n2 1\n", mirror=False).edges == 1
    book = workbook(A=[["type", "bin"], ["a", "x"]], B=[["type", "bin"], ["b", "y"]])
    assert edges_of(read(book, sheet="B")) == pairs("b-y")
    named = read("a,b,c\n1,2,3\n1,3,4\n", type_column="B", bin_column=1, rate_column="c")
    assert (edges_of(named), named.rates.tolist()) == (pairs("2-1 3-1"), [3, 4])
    with pytest.raises(jm.InputError, match="no column 'who'"):
        read(TABLE, type_column="who")


def test_an_export_of_bids_needs_no_options(saved):
    text = " ,Keyword,Bid Value,Budget\r\n0,red hat,0.2,9\r\n0,tea,0.7,\r\n1,tea,0.5,4\r\n"
    instance = jm.read_instance(saved(text))
    assert edges_of(instance) == {("red hat", "0"), ("tea", "0"), ("tea", "1")}
    assert instance.capacities.tolist() == [9, 4]
    assert "Ignored column 'Bid Value'." in instance.notes


@pytest.mark.parametrize(
    "rates",
    [
        "Rate;Type\n3;NA\n1;café\n9;gone\n",
        "NA,3\ncafé,1\n",
        "word\tper day\nNA\t3\ncafé\t1\nTotal\t4\n",
        "1\n3\n",
        {"NA": 3, "café": 1},
        pd.Series({"NA": 3, "café": 1}),
        pd.DataFrame({"type": ["NA", "café"], "rate": [3, 1]}),
        [1, 3],
    ],
    ids=itertools.count(),
)
def test_rates_may_come_apart(saved, rates):
    rates = saved(rates, "rates") if isinstance(rates, str) else rates
    instance = jm.read_instance(saved(TABLE), rates=rates, horizon=8)
    assert instance.rates.tolist() == [2, 6]
    assert "Ignored column 'rate'." in instance.notes


def test_capacities_may_be_a_file_or_a_number(saved):
    room = str(saved("bin,capacity\n7,2\n007,5\n", "room"))
    assert load_instance(str(saved(TABLE)), capacities=room).capacities.tolist() == [5, 2]
    assert load_instance("disjoint:n=2", capacities="3").capacities.tolist() == [3, 3]
    with pytest.raises(jm.InputError, match="no capacity for the bin '007'"):
        jm.read_instance(saved(TABLE), capacities={7: 2})


def test_dataframes_hold_edges_or_a_matrix():
    frame = pd.read_csv(io.StringIO(TABLE), dtype=str, keep_default_na=False)
    crossed = pd.crosstab(frame["type"], frame["bin"])
    for source in (frame, frame.set_index(["type", "bin"]), frame.iloc[::-1], crossed, 5 * crossed):
        assert edges_of(jm.read_instance(source)) == EDGES
    with pytest.raises(jm.InputError, match="no bin on row 2"):
        jm.read_instance(pd.DataFrame({"type": [1, 2], "bin": [1, None]}))


def test_networkx_sides_are_given_and_never_inferred():
    graph = nx.Graph([("x", "a", {"weight": 2}), ("b", "y")])
    graph.add_node("c")
    with pytest.raises(jm.InputError, match="no side"):
        jm.read_instance(graph)
    given = jm.read_instance(graph, types="abc")
    assert (given.types, edges_of(given)) == (3, pairs("a-x b-y"))
    assert "'weight'" in given.notes[0]
    graph.add_nodes_from("abc", bipartite=0, rate=2)
    graph.add_nodes_from("xy", bipartite=1, capacity=3)
    marked = jm.read_instance(graph)
    assert (edges_of(marked), marked.horizon, marked.capacities.sum()) == (edges_of(given), 6, 6)


def test_written_instances_come_back_exactly(tmp_path):
    labels = {"type_labels": ["007", "NA", "=1+1"], "bin_labels": ["café", "<b>", " x "]}
    A = [[1, 0, 1], [0, 0, 0], [1, 0, 0]]
    sample = jm.Instance.from_matrix(A, [0.1, 2.4, 1.5], None, [2, 1, 0], **labels)
    odd = jm.Instance.from_matrix(A, [1, 2, 4], 5, type_labels=["", "e\u0301\r\n", "\ud800"])
    write_instance(odd, tmp_path / "odd")
    for path, instance in (
        (ROOT / "tests/samples/instance-1.json", sample),
        (tmp_path / "odd", odd),
    ):
        read = jm.read_instance(path)
        assert (edges_of(read), read.horizon) == (edges_of(instance), instance.horizon)
        for name in ("rates", "capacities", "type_labels", "bin_labels"):
            assert list(getattr(read, name)) == list(getattr(instance, name))


def test_info_needs_neither_jax_nor_pandas(saved):
    path = saved(f"{BANNER[1:]} pattern general\n3 2 2\n1 1\n1 2\n")
    command = [sys.executable, "-X", "importtime", "-m", "jaxmatch", "info", path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"jax", "pandas", "openpyxl"}
    assert "3 types, 2 bins, 2 edges" in done.stdout
    assert "banner" in done.stdout
