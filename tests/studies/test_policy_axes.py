"""A policy's options as an axis of a sweep, and a user's policy named by its file."""

import json
import pickle

import cloudpickle
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT, run_cli

import jaxmatch as jm
from jaxmatch.plots import save_sweep
from jaxmatch.studies.sweeps.options import name_without
from jaxmatch.studies.sweeps.summary import summary

RULE = """
import jax.numpy as jnp
import jaxmatch as jm

EXTRA = 0

def prepare(briefing, quota, shut):
    return 0 if shut else quota

def step(quota, state, arrival):
    return state, jnp.where(arrival.index < quota + EXTRA, arrival.first_free(), -1)

FIRST = jm.Policy("first", step, prepare=prepare, options={"quota": 1, "shut": False})
"""
SWEEP = """
samples = 33
instances = [{file = "all.csv", horizon = 4}]
policies = [{name = "rule.py:FIRST", quota = [1, 2, 3]}, "rule.py:FIRST", "greedy"]
"""


@pytest.fixture
def folder(tmp_path):
    """One type, which comes four times and may take any of four bins."""
    (tmp_path / "rule.py").write_text(RULE)
    (tmp_path / "all.csv").write_text("type,bin\nx,a\nx,b\nx,c\nx,d\n")
    (tmp_path / "s.toml").write_text(SWEEP)
    return tmp_path


def drawn(table, x=None):
    """Each line of the plot, by its label."""
    ax = jm.plot_sweep(table, x, Figure().add_subplot())
    return {line.get_label(): line[0].get_xydata().tolist() for line in ax.containers}


def test_an_option_has_a_column_and_is_an_axis_of_the_plot(folder):
    table = jm.sweep(folder / "s.toml", folder / "t.csv")
    assert table["policy"].tolist()[2:] == ["first:quota=3", "first", "greedy"]
    assert table["policy_quota"].fillna(0).tolist() == [1, 2, 3, 0, 0]
    assert set(table["format"]) == {3}
    expected = {
        "first": [[1, 0.25], [2, 0.5], [3, 0.75]],
        "first, default quota": [[1, 0.25], [2, 0.25], [3, 0.25]],
        "greedy": [[1, 1], [2, 1], [3, 1]],
    }
    assert drawn(table, "policy_quota") == drawn(pd.read_csv(folder / "t.csv")) == expected


def test_options_combine_with_other_axes_and_may_be_text_or_flags(folder):
    policy = jm.get_policy(f"{folder}/rule.py:FIRST")
    grid = {"instances": {"file": str(folder / "all.csv"), "horizon": [4, 8]}, "samples": 33}
    options = {"name": policy, "quota": [1, 2], "shut": [False, True]}
    table = jm.sweep({**grid, "policies": [options, {"name": "swor+greedy", "guide": "basic"}]})
    assert table["policy_guide"].dropna().tolist() == ["basic"] * 2
    lines = drawn(table, "policy_quota")
    assert lines["first:shut=False, horizon 8"] == [[1, 0.25], [2, 0.5]]
    assert lines["first:shut=True, horizon 4"] == [[1, 0], [2, 0]]
    assert [y for _, y in drawn(table, "policy_shut")["first:quota=2, horizon 4"]] == [0.5, 0]
    assert drawn(table)["first:quota=2,shut=False"] == [[4, 0.5], [8, 0.5]]
    save_sweep(table, folder / "t.png")


@pytest.mark.parametrize(
    ("name", "shared"),
    [
        ("a:x=1e+06+greedy", "a+greedy"),
        ("a:x=1,y=2", "a:y=2"),
        ("a:xx=3,x=1,y=2", "a:xx=3,y=2"),
        ("a:x=1,x=2", "a"),
    ],
)
def test_all_values_of_an_option_share_a_name(name, shared):
    assert name_without(name, "policy_x") == shared


def test_a_resumed_sweep_notices_an_edit_to_the_policy_file(folder, caplog):
    def means():
        caplog.clear()
        return jm.sweep(folder / "s.toml", folder / "t.csv")["mean"].tolist()

    assert means() == [1, 2, 3, 1, 4]
    (folder / "rule.py").write_text(RULE + "# Only a comment.\n")
    assert means() == [1, 2, 3, 1, 4]
    assert "Resuming: 1 of 1" in caplog.text
    (folder / "rule.py").write_text(RULE.replace("EXTRA = 0", "EXTRA = 1"))
    assert means() == [2, 3, 4, 2, 4]


def test_the_command_line_names_a_policy_by_its_file(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "mine.py").write_text("from rule import FIRST as OTHER\n")
    names = ["rule.py:FIRST:quota=3,shut=false", "rule.py:FIRST+greedy", "mine.py:OTHER"]
    policies = [word for name in names for word in ("-p", name)]
    arguments = "run", "all.csv", "--horizon", 4, "--samples", 33, "--json", *policies
    found = json.loads(run_cli(capsys, *arguments)[1])["policies"]
    expected = {"first:quota=3,shut=False": 3, "first+greedy": 4, "first": 1}
    assert {name: row["mean"] for name, row in found.items()} == expected


def test_a_policy_from_a_file_compiles_once_and_travels_without_it(folder):
    policy = jm.get_policy(f"{folder}/rule.py:FIRST")
    assert jm.get_policy(f"{folder}/rule.py:FIRST:quota=2").step is policy.step
    (folder / "rule.py").unlink()
    assert pickle.loads(cloudpickle.dumps(policy)).prepare(None, 5, False) == 5


@pytest.mark.parametrize(
    ("text", "spec", "message"),
    [
        (RULE, "absent.py:FIRST", "Cannot open the policy file .*absent.py"),
        (RULE, "rule.py", "as in .*rule.py:FIRST"),
        (RULE, "rule.py:step", "Choose from: FIRST"),
        (RULE, "rule.py:FIRST:quote=2", "Did you mean 'quota'"),
        (RULE, "rule.py:FIRST:shut=maybe", "true or false"),
        ("x = 1", "rule.py:x", "defines no policy"),
        ("x = 1\n1 / 0", "rule.py:FIRST", "line 2 raised ZeroDivisionError"),
        ("x = 1\ndef", "rule.py:FIRST", "SyntaxError.*line 2"),
    ],
    ids=range(8),
)
def test_a_bad_file_or_name_is_explained(tmp_path, text, spec, message):
    (tmp_path / "rule.py").write_text(text)
    with pytest.raises(jm.InputError, match=message):
        jm.get_policy(f"{tmp_path}/{spec}")


def test_a_stored_table_of_format_3_is_read():
    table = pd.read_csv(ROOT / "tests/samples/sweep-v3.csv")
    points = table[["policy_effort", "ratio"]].dropna().to_numpy().tolist()
    assert drawn(table)["contention"] == points
    assert "contention:effort=4" in summary(table).text()
