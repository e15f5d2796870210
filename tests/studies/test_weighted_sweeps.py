import json

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT, run_cli

import jaxmatch as jm
from jaxmatch.studies.sweeps.grid import read_grid
from jaxmatch.studies.sweeps.store import Store
from jaxmatch.studies.sweeps.summary import summary

BIDS = "type,bin,bid,budget\na,x,0.5,1.25\nb,x,0.25,\nb,y,1,2\n"
SWEEP = """
policies = "greedy"
samples = 32
arrivals = "shuffled"
[[instances]]
file = "bids.csv"
weight_column = "bid"
budget_column = ["budget", "none"]
rates = 3
"""


def test_the_table_shows_values_matches_and_the_yardstick(tmp_path, capsys):
    (tmp_path / "bids.csv").write_text(BIDS)
    (tmp_path / "s.toml").write_text(SWEEP)
    status, out, err = run_cli(capsys, "sweep", tmp_path / "s.toml")
    table = pd.read_csv(tmp_path / "s.results.csv")
    assert status == 0
    assert [line[:7] for line in err.splitlines() if "greedy" in line] == ["1 of 2:", "2 of 2:"]
    assert "or to the bound where there is one" in out
    assert table["yardstick"].tolist() == ["bound", "optimum"]
    assert table["opt_mean"].tolist() == pytest.approx([1.25 + 2, 0.5 + 1], rel=1e-3)
    assert table.loc[1, ["matched", "opt_matched", "format"]].tolist() == [2, 2, 2]
    assert pd.isna(table.loc[0, "opt_matched"])
    saved = (tmp_path / "s.results.points").iterdir()
    assert [json.loads(path.read_text())["format"] for path in saved] == [2, 2]


def test_a_forecast_may_be_a_wrong_schedule():
    spec = "left-regular:n=8,weights=stars"
    grid = {"regimes": "peak:periods=4", "forecasts": "flat", "policies": "greedy", "samples": 32}
    table = jm.sweep({"instances": spec, **grid})
    actual = jm.rerate(jm.family(spec), "peak:periods=4")
    result = jm.simulate(actual, "greedy", 32, forecast=jm.rerate(actual, "flat"))
    assert table.loc[0, "mean"] == result.policies["greedy"].mean
    assert table.loc[0, "matched"] == result.matched["greedy"] < table.loc[0, "mean"]


def test_settings_of_weights_reach_families_and_files(tmp_path):
    (tmp_path / "worth.csv").write_text("bin,weight\n0,2\n1,3\n")
    (tmp_path / "day.csv").write_text("period,type,rate\n1,0,2\n2,1,1\n")
    (tmp_path / "s.toml").write_text(
        '[[instances]]\nfamily = "disjoint"\nn = 2\nweights = ["none", "stars"]\n'
        'bin_weights = "worth.csv"\ndisposal = true\nschedule = "day.csv"'
    )
    plain, starred = (subject.instance for subject, _ in read_grid(tmp_path / "s.toml").points)
    assert (plain.weights.tolist(), plain.disposal, plain.horizon) == ([2, 3], True, 3)
    assert (starred.weights == jm.family("disjoint:n=2,weights=stars").weights * [2, 3]).all()


def test_the_sample_of_format_2_opens():
    path = ROOT / "tests/samples/sweep-v2.csv"
    table, store = pd.read_csv(path), Store(path.with_suffix(".points"))
    assert summary(table).title == "Ratios to the bound"
    ax = jm.plot_sweep(table, ax=Figure().add_subplot())
    assert ax.lines[0].get_ydata().tolist() == table["ratio"].tolist()
    matched = [row["matched"] for key in store.keys() for row in store.load(key)]  # noqa: SIM118
    assert sorted(matched) == pytest.approx(sorted(table["matched"]))
