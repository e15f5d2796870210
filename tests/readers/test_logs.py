import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import assert_near, public_file, random_instance, run_cli, scipy_size

import jaxmatch as jm
from jaxmatch.readers.summary import Summary
from jaxmatch.views.spreadsheets import write_table

LABELS = ["red hat", "NA", "a, b", "query"]
GRAPH = jm.Instance.from_matrix(np.eye(4), type_labels=LABELS)
AWKWARD = ["=1+1", "'=1+1", "<b>", "[red]", "$x$", "@a", "-5", "007", "#N/A", "\x1b[2J", "_x0041_"]


@pytest.mark.parametrize(
    "text",
    [
        "red hat\nNA\na, b\nquery\n",
        'Type\r\nred hat \r\n\r\nNA\r\n"a, b"\r\nquery',
        'Export\n\nid,type\n1,red hat\n2,NA\n3,"a, b"\n4,query\n',
        "time;type\n2024-01-04;query\n2024-01-03;a, b\n2024-01-01;red hat\n2024-01-02;NA\n",
        "type\tdate\nquery\t9/13/24\nNA\t1/2/24\na, b\t1/2/24\nred hat\t1/1/24\n",
    ],
)
@pytest.mark.parametrize("instance", [None, GRAPH])
def test_logs_are_lines_or_tables(tmp_path, text, instance):
    (tmp_path / "log").write_text(text)
    assert list(jm.read_log(tmp_path / "log", instance)) == LABELS


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("a, b\na, b\n", ["a, b", "a, b"]),
        ("query\nNA\n", ["query", "NA"]),
        ("when,what\n1,NA\n2,new\n", ["NA", "new"]),
        ("1,new\n2,NA\n", ["new", "NA"]),
        ("1,NA\n2,query\n", ["NA", "query"]),
    ],
)
def test_the_instances_labels_settle_a_log(tmp_path, text, labels):
    (tmp_path / "log").write_text(text)
    assert list(jm.read_log(tmp_path / "log", GRAPH)) == labels


def test_logs_come_from_open_files_standard_input_and_parquet(tmp_path, monkeypatch):
    text = "type,count\nNA,2\nquery,1\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    for source in ("-", io.StringIO(text), io.BytesIO(text.encode("utf-16"))):
        assert jm.estimate_rates(GRAPH, source).rates.tolist() == [0, 2, 0, 1]
    pytest.importorskip("pyarrow")
    pd.DataFrame({"what": ["NA", None, "query"]}).to_parquet(tmp_path / "one")
    log = jm.read_log(tmp_path / "one")
    assert (list(log), "1 row with no type, of 3" in log.notes[0]) == (["NA", "query"], True)
    times = pd.to_datetime(["2026-02-01 09:00", "2026-01-02 10:00"]).tz_localize("UTC")
    pd.DataFrame({"type": ["query", "NA"], "ts": times}).to_parquet(tmp_path / "two")
    assert list(jm.read_log(tmp_path / "two")) == ["NA", "query"]


def test_rates_are_counts_and_unknown_labels_are_reported():
    rated = jm.estimate_rates(GRAPH, ["NA", "na", "NA", "query", "na"])
    assert (rated.rates.tolist(), rated.horizon) == ([0, 2, 0, 1], 3)
    assert "2 of 5 arrivals in the log, with 1 unknown label: 'na'" in " ".join(rated.notes)
    with pytest.raises(jm.InputError, match="No arrival"):
        jm.estimate_rates(GRAPH, ["na"])


def test_a_replay_equals_a_loop_over_the_log():
    rng = np.random.default_rng(0)
    instance = random_instance(0, 12, 9, 0.25, capacities=rng.integers(0, 6, 9))
    types = rng.integers(0, 12, 25)
    room = instance.capacities.copy()
    for row in instance.matrix.toarray()[types]:
        room[np.flatnonzero(row & (room > 0))[:1]] -= 1
    result = jm.replay(instance, [*types, "lost"], "greedy", samples=3)
    assert result.opt.mean == scipy_size(instance, types)
    assert result.policies["greedy"].mean == (instance.capacities - room).sum() < result.opt.mean
    assert result.unknown == {"lost": 1}


def test_the_command_averages_a_randomised_policy(tmp_path, capsys):
    (tmp_path / "edges").write_text("type,bin\n<b>,x\n<b>,y\n[red],x\n")
    (tmp_path / "log").write_text("n,what\n1,<b>\n2,$x$\n3,[red]\n")
    flags = ["-p", "random", "--log-column", "what", "--samples", 999, "--json"]
    _, out, _ = run_cli(capsys, "replay", tmp_path / "edges", tmp_path / "log", *flags)
    instance = jm.read_instance(tmp_path / "edges")
    log = jm.read_log(tmp_path / "log", column="what")
    result = jm.replay(instance, log, "random", 999, batch_size=100)
    assert json.loads(out) == result.to_dict()
    assert (result.opt.mean, json.loads(out)["unknown"]) == (2, {"$x$": 1})
    assert_near(result.policies["random"], 1.5)


def test_the_adwords_log_fills_every_budget(capsys):
    files = [public_file(f"files/adwords_{name}") for name in ("bidder_dataset.csv", "queries.txt")]
    _, out, _ = run_cli(capsys, "replay", *files, "-p", "greedy", "--samples", 2, "--json")
    data = json.loads(out)
    assert (data["opt"]["mean"], data["instance"]["horizon"], data["unknown"]) == (17850, 23945, {})


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_exported_labels_stay_text_and_come_back(tmp_path, capsys, suffix):
    source, output = tmp_path / "edges.csv", tmp_path / f"f{suffix}"
    write_table(pd.DataFrame({"type": AWKWARD, "bin": AWKWARD}), source)
    status, _, _ = run_cli(capsys, "statistics", source, "-o", output, "--stat-samples", 64)
    read = jm.read_instance(output, rate_column="f", horizon=1)
    assert (status, read.type_labels, read.bin_labels) == (0, tuple(AWKWARD), tuple(AWKWARD))
    f = jm.statistics(jm.read_instance(source), 64).values
    assert read.rates == pytest.approx(f / f.sum())
    if suffix == ".xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(output).active["A"]} == {"s"}
    else:
        cells = pd.read_csv(output, sep=None, engine="python", dtype=str)["type"].tolist()
        assert cells[:2] + cells[5:7] == ["'=1+1", "''=1+1", "'@a", "-5"]


def test_a_bad_output_path_is_refused_before_the_work(tmp_path, capsys):
    for command, flag, path in (("statistics", "-o", "f.doc"), ("run", "--plot", "no/f.png")):
        status, out, err = run_cli(capsys, command, "disjoint:n=2", flag, tmp_path / path)
        assert (status, out) == (2, "")
        assert path in err


def test_labels_stay_text_in_the_terminal_and_the_notebook():
    labels = ["=1+1", "<b>", "[red]", "$x$", "\x1b[2J"]
    summary = Summary(jm.Instance.from_matrix(np.eye(5), type_labels=labels))
    assert "'=1+1', '<b>', '[red]', '$x$', '\\x1b[2J'" in repr(summary)
    page = summary._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "mathjax_ignore" in page
