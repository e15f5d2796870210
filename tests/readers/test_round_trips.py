"""Random instances, written in every form by other hands than ours, and read back."""

import contextlib
import csv
import gzip
import io
import json
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from reading_support import edges_of, read, workbook, written

import jaxmatch as jm
from jaxmatch.readers import delimited
from jaxmatch.readers.grid import Grid

NAMES = ["café", "007", "7", "NA", "red hat", "Zoë", "a.b", "東京", "o'neil", "x", "12.5", "null"]


def random_instance(seed):
    rng = np.random.default_rng(seed)
    types, bins = rng.integers(2, 7, 2)
    matrix = rng.random((types, bins)) < 0.3
    matrix[np.arange(types), rng.integers(bins, size=types)] = True
    matrix[rng.integers(types, size=bins), np.arange(bins)] = True
    names = rng.permutation(NAMES).tolist()
    rates, room = rng.integers(1, 4000, types) / 8, rng.integers(0, 3000, bins)
    rates[0] += -rates.sum() % 1
    labels = {"type_labels": names[:types], "bin_labels": names[-bins:]}
    return jm.Instance.from_matrix(matrix, rates, None, room, **labels)


def table(g):
    ends = zip(g.edge_types, g.edge_bins, strict=True)
    rows = [(g.type_labels[y], g.bin_labels[z], g.rates[y], g.capacities[z]) for y, z in ends]
    return pd.DataFrame(rows, columns=["type", "bin", "rate", "capacity"])


def cells(g):
    return [list(table(g)), *table(g).to_numpy().tolist()]


def marked(g):
    pairs = pd.MultiIndex.from_product([g.type_labels, g.bin_labels], names=["type", "bin"])
    return pd.Series(g.matrix.toarray().ravel(), pairs, name="eligible").to_csv()


def dense(g, yes, no):
    values = np.where(g.matrix.toarray(), yes, no)
    return pd.DataFrame(values, pd.Index(g.type_labels, name="Crew"), g.bin_labels)


def lists(g):
    return {label: list(rows["bin"]) for label, rows in table(g).groupby("type", sort=False)}


def choices(g):
    frame = pd.DataFrame({y: pd.Series(z) for y, z in lists(g).items()}).T.reindex(columns=range(6))
    return frame.rename(columns=lambda n: f"Choice {n + 1}").rename_axis("Crew").to_csv()


def graph(g):
    network = nx.Graph()
    for label, room in zip(g.bin_labels, g.capacities.tolist(), strict=True):
        network.add_node(label, bipartite=1, capacity=room)
    for label, rate in zip(g.type_labels, g.rates.tolist(), strict=True):
        network.add_node(label, bipartite=0, rate=rate)
    network.add_edges_from(sorted(edges_of(g)))
    return network


def lines(rows, between, form="{}"):
    return "".join(form.format(between.join(map(str, row))) + "\n" for row in rows)


def numbered(g, offset=0):
    return np.column_stack([g.edge_types + 1, g.edge_bins + 1 + offset])


def pajek(g):
    nodes = lines(enumerate([f'"{label}"' for label in g.type_labels + g.bin_labels], 1), " ")
    return (
        f"*Vertices {g.types + g.bins} {g.types}\n{nodes}*Edges\n{lines(numbered(g, g.types), ' ')}"
    )


def dimacs(g):
    nodes = lines([[n + 1] for n in range(g.types)], " ", "n {}")
    return (
        f"p asn {g.types + g.bins} {g.edges}\n{nodes}{lines(numbered(g, g.types), ' ', 'a {} 1')}"
    )


# Each form gives a source, or a source and its options.
WITH_AMOUNTS = {
    "csv": lambda g: table(g).to_csv(index=False),
    "german": lambda g: table(g).to_csv(index=False, sep=";", decimal=",", float_format="%.4f"),
    "utf-16": lambda g: table(g).to_csv(sep="\t").encode("utf-16"),
    "gzip": lambda g: gzip.compress(table(g).to_csv(quoting=csv.QUOTE_ALL).encode()),
    "colons": lambda g: lines(cells(g), "::"),
    "markdown": lambda g: lines([cells(g)[0], ["---"] * 4, *cells(g)[1:]], " | ", "| {} |"),
    "xlsx": lambda g: workbook(Edges=cells(g)),
    "parquet": lambda g: table(g).to_parquet(),
    "frame": table,
    "records": lambda g: table(g).to_json(orient="records"),
    "json lines": lambda g: table(g).to_json(orient="records", lines=True),
    "columns": lambda g: table(g).to_json(),
    "networkx": graph,
    "graphml": lambda g: written(lambda file: nx.write_graphml(graph(g), file)),
    "gml": lambda g: written(lambda file: nx.write_gml(graph(g), file)),
    "node-link": lambda g: json.dumps(nx.node_link_data(graph(g), edges="edges")),
}
WITH_LABELS = {
    "marked": marked,
    "matrix": lambda g: dense(g, 1, 0).rename_axis(None).to_csv(),
    "ticks": lambda g: dense(g, "✓", "").to_csv(),
    "yes and no": lambda g: dense(g, "Yes", "No").to_csv(),
    "scores": lambda g: (dense(g, 2.5, 0).to_csv(), {"layout": "matrix"}),
    "choices": choices,
    "cells": lambda g: (
        lines([("type", "bin"), *((y, ";".join(z)) for y, z in lists(g).items())], ","),
        {"split_bins": ";"},
    ),
    "adjacency": lambda g: lines([(y, ", ".join(z) + ",") for y, z in lists(g).items()], ": "),
    "dict": lists,
    "json": lambda g: json.dumps(lists(g), indent=2),
    "pajek": pajek,
}
NUMBERED = {
    "matrix market": lambda g: written(lambda file: scipy.io.mmwrite(file, 1 * g.matrix)),
    "konect": lambda g: "% bip unweighted\n" + lines(numbered(g), " "),
    "plain": lambda g: lines(numbered(g), "\t"),
    "dimacs": dimacs,
    "npy": lambda g: written(lambda file: np.save(file, g.matrix.toarray())),
    "npz": lambda g: written(lambda file: sp.save_npz(file, g.matrix.tocsc())),
}
FORMS = WITH_AMOUNTS | WITH_LABELS | NUMBERED


def amounts(g):
    rates = dict(zip(g.type_labels, g.rates.tolist(), strict=True))
    return rates, dict(zip(g.bin_labels, g.capacities.tolist(), strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_an_instance_comes_back_from_every_form(form):
    for seed in range(12):
        instance = random_instance(seed)
        source = FORMS[form](instance)
        source, options = source if isinstance(source, tuple) else (source, {})
        back = (read if isinstance(source, str | bytes) else jm.read_instance)(source, **options)
        assert back.matrix.shape == instance.matrix.shape, seed
        if form in NUMBERED:
            assert (back.matrix != instance.matrix).nnz == 0, seed
        else:
            assert edges_of(back) == edges_of(instance), seed
        if form in WITH_AMOUNTS:
            assert amounts(back) == amounts(instance), seed


def rows_of(grid):
    return [(grid.lines[row], grid.row(row)) for row in range(len(grid))]


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_pyarrow_reads_a_large_text_as_the_csv_module_does(separator):
    pytest.importorskip("pyarrow")
    rng, agreed = np.random.default_rng(0), 0
    usual = ["a", "b", "007", "7", "1.0", "NA", "nan", "True", "'=1"]
    odd = ["", " a", "é ", '""', '"a"', ' "a,b"', '"a\nb"', '"a""b"', '"a" ', 'a"b', '"a', "#"]
    odd += ["\0", "\f"]
    odds = np.array([16] * len(usual) + [1] * len(odd))
    for _ in range(300):
        widths = rng.choice([0, 2, 3, 4], 4, p=[0.03, 0.05, 0.9, 0.02])
        rows = [rng.choice(np.array(usual + odd, object), n, p=odds / odds.sum()) for n in widths]
        text, notes, own = "\n" * rng.integers(3) + "\n".join(map(separator.join, rows)), [], []
        grid = None
        with contextlib.suppress(jm.InputError):
            grid = delimited._large_grid(text, separator, own)
        if grid is not None:
            plain = Grid.of(delimited._rows(text, separator), separator, notes)
            assert (rows_of(grid), len(own)) == (rows_of(plain), len(notes)), text
            agreed += 1
    assert agreed > 30


def test_a_large_text_is_read_with_or_without_pyarrow(monkeypatch):
    monkeypatch.setattr(delimited, "LARGE", 0)
    for _ in range(2):
        instance = jm.read_instance(io.StringIO("type,bin\n007,NA\n7,x\n"))
        assert (instance.type_labels, instance.bin_labels) == (("007", "7"), ("NA", "x"))
        monkeypatch.setitem(sys.modules, "pyarrow", None)
