"""Durations, shifts and chances in files, families, the instance file and sweeps."""

import io
import json
import math

import networkx as nx
import numpy as np
import pytest
from support import ROOT, run_cli

import jaxmatch as jm
from jaxmatch.instances.instance import graph_difference
from jaxmatch.readers.named import load_instance
from jaxmatch.studies.sweeps.grid import read_grid

EDGES = "type,bin,duration,ctr\na,x,3,5%\na,y,3,1.1 %\nb,y,inf,0.5\n"
SHIFTS = [[True, False], [False, False], [True, True]]


def read(text=EDGES, **options):
    tables = {k: io.StringIO(v) for k, v in options.items() if isinstance(v, str) and "\n" in v}
    return jm.read_instance(io.StringIO(text), **options | tables)


def test_no_model_is_guessed_but_likely_columns_are_pointed_out():
    instance = read()
    assert (instance.durations, instance.chances, instance.weights) == (None, None, None)
    assert "--duration-column duration would" in " ".join(instance.notes)
    assert "--chance-column ctr would" in " ".join(instance.notes)


@pytest.mark.parametrize(
    "options",
    [
        {"duration_column": "duration"},
        {"durations": "type,minutes\nb,inf\na,3\n"},
        {"durations": "type,p90,mean\nb,9,inf\na,9,3\n", "duration_column": "mean"},
        {"durations": {"b": math.inf, "a": 3}},
    ],
)
def test_durations_come_from_a_column_a_file_or_a_mapping(options):
    instance = read(**options, span=60, duration_law="exponential")
    assert instance.durations.tolist() == [3, math.inf]
    assert (instance.span, instance.duration_law) == (60, "exponential")


def test_chances_follow_their_edges():
    assert read(chance_column="ctr").chances.tolist() == [0.05, 0.011, 0.5]
    text = "type;bin;ok (%);eligible\nb;y;0,5;yes\na;x;40;yes\nb;x;7;yes\na;y;;no\n"
    assert read(text, chance_column=3).chances.tolist() == [0.005, 0.07, 0.4]
    graph = nx.Graph([("x", "b", {"p": 0.2}), ("a", "x", {"p": "30%"})])
    instance = jm.read_instance(graph, types=["a", "b"], chance_column="p")
    assert dict(zip(instance.type_labels, instance.chances, strict=True)) == {"a": 0.3, "b": 0.2}


@pytest.mark.parametrize(
    "table",
    [
        "1,0\n0,0\n1,1\n",
        "y,x\nno,yes\nno,no\nyes,yes\n",
        "from,x,y,z\n16:00,open,,1\n00:00,,,1\n08:00,open,open,1\n",
        "bin,early,late,night\ny,0,0,1\nx,1,0,1\n",
        "crew;0;8;16\ny;0;0;1\nx;1;0;1\n",
    ],
)
def test_every_form_of_shifts_gives_periods_by_bins(table):
    assert read(shifts=table).shifts.tolist() == SHIFTS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("type,bin,p\na,x,0.1\nb,x,5\n", {"chance_column": "p"}, "line 3 is '5'"),
        ("type,bin,p\na,x,101%\n", {"chance_column": "p"}, "line 2 is '101%'"),
        ("type,bin,p\na,x,\nb,x,1\n", {"chance_column": "p"}, "line 2 is blank"),
        ("type,bin,p\na,x,0.1\na,x,0.2\n", {"chance_column": "p"}, "0.1 on line 2 and 0.2"),
        ("type,bin,p %\na,x,0.5\n", {"chance_column": 3}, "percentages or chances"),
        ("type,bin,d\na,x,-1\n", {"duration_column": "d"}, "line 2 is -1"),
        ("type,bin,d\na,x,1\na,y,2\n", {"duration_column": "d"}, "1 on line 2 and 2 on line 3"),
        (EDGES, {"chances": 0.5, "chance_column": "ctr"}, "given twice"),
        (EDGES, {"durations": 2, "duration_column": "duration"}, "given twice"),
        (EDGES, {"durations": 2, "chances": 0.5}, "does not combine"),
        (EDGES, {"span": 60}, "needs durations"),
        (EDGES, {"shifts": "hour,x\n0,1\n1,0\n"}, "no shifts for the bin 'y'"),
        ("type,bin\na,0\na,1\n", {"shifts": "0,1\n1,1\n"}, "labels or a period"),
        (EDGES, {"shifts": "x,y\n1,0\n2,1\n"}, "'2' on line 3"),
        (EDGES, {"shifts": "x,y\n1,\n,\n1,1\n"}, "lost as an empty row"),
        (EDGES, {"shifts": "hour,x,y\n0,1,0\n6,1,1\n22,0,1\n"}, "equal steps"),
    ],
)
def test_bad_input_is_refused_with_its_place(text, options, message):
    with pytest.raises(jm.InputError, match=message):
        read(text, **options)


def test_a_family_takes_the_models_as_settings_or_flags():
    assert jm.family("disjoint:n=2,chances=5%").chances.tolist() == [0.05, 0.05]
    instance = load_instance("disjoint:n=2,durations=3,span=9", duration_law="exponential")
    assert (instance.durations.tolist(), instance.span) == ([3, 3], 9)
    assert instance.duration_law == "exponential"
    with pytest.raises(jm.InputError, match="list of types"):
        jm.family("cuckoo:n=20,durations=3")


def sample():
    timed = read(duration_column="duration", duration_law="exponential", span=60)
    return timed.with_shifts(SHIFTS).with_schedule([[1, 0.5], [0, 2]])


@pytest.mark.parametrize(
    "instance", [sample(), read(chance_column="ctr").with_budgets(2), read(shifts=SHIFTS)]
)
def test_the_instance_file_holds_the_models_as_strict_json(instance, tmp_path):
    jm.write_instance(instance, path := tmp_path / "instance.json")
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format"] == 3
    assert graph_difference(jm.read_instance(path), instance) is None


def test_the_sample_of_format_3_opens_and_damage_is_refused():
    text = (ROOT / "tests/samples/instance-3.json").read_text()
    assert graph_difference(read(text), sample()) is None
    for old, new in [('"span"', '"spam"'), ("null", '"x"'), ("null", "-1"), ("[[0, 1]", "[[1, 0]")]:
        with pytest.raises(jm.InputError):
            read(text.replace(old, new))


def test_info_describes_the_models(capsys):
    path = ROOT / "tests/samples/instance-3.json"
    data = json.loads(run_cli(capsys, "info", path, "--json")[1], parse_constant=pytest.fail)
    assert (data["format"], data["endless_types"], data["shift_periods"]) == (3, 1, 3)
    assert data["offered_load"] == pytest.approx(1 * 3 / 60 + 2.5)
    assert "exponential duration" in run_cli(capsys, "info", path)[1]


def test_the_models_are_axes_of_every_kind_of_entry(tmp_path):
    (graph := tmp_path / "edges.csv").write_text(EDGES)
    (log := tmp_path / "log.csv").write_text("time,type,minutes\n08:00,a,5\n09:00,b,7\n")
    for entry in ({"family": "disjoint:n=2"}, {"file": graph}, {"instance": read()}):
        axes = [{"durations": [2, 4], "span": 8, "capacities": 3}, {"chances": [0.25, "50%"]}]
        points = read_grid({"instances": [entry | more for more in axes]}).points
        found = [subject.instance for subject, _ in points]
        assert [(i.durations[0], i.span, i.capacities[0]) for i in found[:2]] == [
            (2, 8, 3),
            (4, 8, 3),
        ]
        assert [i.chances[0] for i in found[2:]] == [0.25, 0.5]
        assert points[1][1].columns()["instance_durations"] == 4
    fleet = {"rates_from_log": log, "duration_column": "minutes", "capacities": [2, 5]}
    points = read_grid({"instances": [{"file": graph, **fleet}]}).points
    assert [s.instance.capacities[0] for s, _ in points] == [2, 5]
    assert np.array_equal(points[1][0].instance.durations, [5, 7])


def test_a_sweep_over_durations_is_saved_with_its_axis(tmp_path):
    entry = {"family": "disjoint:n=1", "horizon": 6, "durations": [1, 2, math.inf]}
    grid = {"instances": [entry], "policies": ["greedy"], "samples": 2}
    table = jm.sweep(grid, tmp_path / "table.csv")
    assert table["instance_durations"].tolist() == [1, 2, math.inf]
    assert table["mean"].tolist() == [6, 3, 1]
