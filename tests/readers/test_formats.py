"""The formats other than plain tables, and their limits."""

import io
import itertools
import json
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from reading_support import edges_of, offers, pairs, read, refusal, written
from support import ROOT, run_cli

import jaxmatch as jm
from jaxmatch.readers.edges import Request
from jaxmatch.readers.formats import read_content
from jaxmatch.readers.options import Options
from jaxmatch.readers.sources import open_source

BANNER = "%%MatrixMarket matrix coordinate"
GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}</graphml>'
WEIGHTED = nx.Graph([("a", "x", {"weight": 2.5}), ("b", "x", {"weight": 7.0})])
nx.set_node_attributes(WEIGHTED, {"a": 0, "b": 0, "x": 1}, "bipartite")


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(lambda file: np.lib.format.write_array_header_1_0(file, header))


def npz(**arrays):
    return written(lambda file: np.savez(file, **arrays))


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("% bip dynamic\n1 1 -1 9\n1 1 +1 2\n2 1 1 3\n2 1 -1 4\n2 1 1 5\n", {}, "2-1"),
        ("% sym dynamic\n1 2 1 1\n2 1 -1 2\n1 3 1 3\n", {}, "1-3 3-1"),
        ("% bip signed\n1 1 1\n1 1 -1\n", {}, "1-1"),
        ("% bip unweighted\n1 1 1\n2 1 1\n1 1 -1\n", {}, "2-1"),
        (f"{BANNER} pattern general\n3 3\n1 1\n1 2\n2 2\n", {}, "1-1 1-2 2-2"),
        ("*Vertices 5\n*Edges\n1 2\n2 3\n5 4\n", {"sides": "first"}, "1-2 3-2 4-5"),
        ("c why\np edge 3 1\ne 1 3\n", {}, "1-3 3-1"),
        ("c assignment\np asn 3 1\nn 3\na 3 1 9\n", {}, "3-1"),
        ("*Network n\n*Vertices 3 1\n*Edgeslist\n1 2 3\n", {}, "1-2 1-3"),
        ("*Vertices 4 2\n*Matrix\n0 1\n2 0\n", {}, "1-4 2-3"),
        ("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3 1 c Blue\n", {"sides": "both"}, "1-2 2-3 3-2"),
        ('{"a": {"x": 1, "y": 0, "z": true}, "b": "y", "c": null}', {}, "a-x a-z b-y"),
        ('{"type": ["a", "b"], "bin": [1, 2]}', {}, "a-1 b-2"),
        ('{"type": "a", "bin": "x"}\n{"bin": "y", "type": "b"}\n', {}, "a-x b-y"),
        ('{"type": "ab", "bin": "xy"}\n', {}, "ab-xy"),
        ('[["a", 1], ["b", 1]]', {}, "a-1 b-1"),
    ],
    ids=itertools.count(),
)
def test_syntax_is_not_taken_for_labels(text, options, edges):
    assert edges_of(read(text, **options)) == pairs(edges)


@pytest.mark.parametrize(
    "content",
    [
        b"type,bin,weight\na,x,2.5\nb,x,7\n",
        b";x;y\na;2,5;\nb;7;0\n",
        b"%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 2.5\n1 2 0\n2 1 7\n",
        b"% bip posweighted\n1 1 2.5\n2 1 7\n",
        b"p asn 3 2\nn 1\nn 2\na 1 3 2.5\na 2 3 7\n",
        b"*Vertices 3 2\n*Edges\n1 3 2.5\n2 3 7\n",
        b'{"a": {"x": 2.5}, "b": {"x": 7}}',
        written(lambda file: np.save(file, [[2.5], [7]])),
        written(lambda file: sp.save_npz(file, sp.csr_array([[2.5], [7]]))),
        written(lambda file: nx.write_graphml(WEIGHTED, file)),
        written(lambda file: nx.write_gml(WEIGHTED, file)),
    ],
    ids=itertools.count(),
)
def test_every_format_yields_its_values_as_a_column(content):
    opened = open_source(io.BytesIO(content), Options(), lambda row: False, [], arrays=True)
    (field,) = read_content(opened, Request(Options(), set(), [])).fields
    assert field.numbers("value", None, []).tolist() == [2.5, 7]
    assert field.where(0) != field.where(1)
    assert "Ignored" in " ".join(read(content).notes)


def test_a_graph_without_sides_gets_the_ways_to_part_it():
    graph = nx.Graph([("a", "x"), ("x", "b")])
    nx.set_node_attributes(graph, {"a": "crew", "b": "crew", "x": "shift"}, "kind")
    content = written(lambda file: nx.write_graphml(graph, file))
    ways = [value for _, value in offers(refusal(content))]
    assert [edges_of(read(content, sides=way)) for way in ways] == [
        pairs("a-x b-x"),
        pairs("x-a x-b"),
        pairs("a-x b-x x-a x-b"),
    ]
    assert edges_of(read(content, types=["x"])) == pairs("x-a x-b")


def test_an_array_of_pairs_is_not_taken_for_a_matrix():
    content = written(lambda file: np.save(file, [[0, 5], [1, 5], [1, 6]]))
    assert offers(refusal(content)) == [["--layout", "edges"], ["--layout", "matrix"]]
    assert edges_of(read(content, layout="edges")) == pairs("0-5 1-5 1-6")


def test_standard_input_and_open_files(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"type,bin\na,x\nb,x\n")))
    assert json.loads(run_cli(capsys, "info", "-", "--json")[1])["first_types"] == ["a", "b"]
    file = io.StringIO("type,bin\né,x\n")
    assert jm.read_instance(file).type_labels == ("é",)
    assert not file.closed


def test_a_column_of_lists_gives_an_edge_for_each_item():
    frame = pd.DataFrame({"type": ["a", "b"], "bin": [["x", "y"], ["y"]]})
    for instance in (jm.read_instance(frame), read(frame.to_parquet())):
        assert edges_of(instance) == pairs("a-x a-y b-y")


@pytest.mark.parametrize(
    ("module", "content"), [("networkx", "graph [ ]"), ("pyarrow.parquet", b"PAR1\x15")]
)
def test_a_missing_extra_gives_its_command(monkeypatch, module, content):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install {module.partition('.')[0]}" in refusal(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((ROOT / "tests/samples/ordinary/wrong-count.mtx").read_text(), "4 entries"),
        ((ROOT / "tests/samples/ordinary/wrong-count.mtx").read_text(), "3 columns"),
        (f"{BANNER} real general\n3 3 5\n1 4 1\n2 5 2\n3 1 1\n", "declares 5 entries"),
        ('<!DOCTYPE g [<!ENTITY a "text">]>' + GRAPHML.format("&a;"), "XML entity 'a'"),
        (GRAPHML.format("<a>" * 1000), "nested past"),
        (GRAPHML.format("<graph/><graph/>"), "second graph"),
        (GRAPHML.format("<graph>"), "damaged"),
        ("<html></html>", "web page"),
        ("graph [ " + "a [ " * 100_000, "nested past"),
        ("[" * 1_000_000, "nested past"),
        ('{"a": [["x"]]}', "a list as a bin of 'a'"),
        ('{"a": ["x"], "a": ["y"]}', "'a' is repeated"),
        ("*Vertices 99999999999 2\n", "limit is 10,000,000"),
        ("*Vertices 3 1\n*Edges\n1 4\n", "Line 3"),
        ("*Vertices 3 1\n*Edges\n2 3\n", "stays on one side"),
        ("p asn 99999999999 1\n", "limit is 10,000,000"),
        ("p asn 3 2\nn 1\na 1 2 5\n", "cut short"),
        ("p asn 3 1\nn 1\na 2 3 5\n", "Line 3"),
        ("|a|b|\n|-|-|\n|p|q|\n\n|a|c|\n|-|-|\n", "second table"),
        (npy_header((10**6, 10**6)), "limit of 1,073,741,824 bytes"),
        (npy_header((9, 9)), "cut short"),
        (written(lambda file: np.save(file, np.array([[{}]]))), "pickled"),
        (npz(data=np.array([{}])), "pickled"),
        (npz(a=[[1]], b=[[1]]), "'a', 'b'"),
        (npz(format="coo", shape=[10**9, 1], data=[1], row=[0], col=[0]), "limit is"),
        (npz(format="csr", shape=[1, 1], data=[1], indices=[7], indptr=[0, 1]), "damaged"),
        (written(lambda file: np.savez_compressed(file, np.zeros(2**25, bool))), "expands past"),
        (b"PAR1\x15 cut", "damaged"),
    ],
    ids=itertools.count(),
)
def test_an_oversized_nested_or_damaged_file_is_refused(content, message):
    assert message in refusal(content)


def test_a_parquet_file_is_held_to_the_limit_on_expansion(monkeypatch):
    content = pd.DataFrame({"type": np.zeros(10**6, np.int8), "bin": True}).to_parquet()
    monkeypatch.setattr("jaxmatch.readers.contents.FREE_EXPANSION", 1000)
    assert "expands past" in refusal(content)
