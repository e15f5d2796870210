"""A sweep that release 0.1.0 stored, under today's code."""

import shutil

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT

import jaxmatch as jm
from jaxmatch.runtime.source_code import PACKAGE, source_fingerprint
from jaxmatch.studies.sweeps import sweep as runner
from jaxmatch.studies.sweeps.store import Store
from jaxmatch.studies.sweeps.summary import summary

TABLE = ROOT / "tests/samples/sweep-v1-load.csv"
POINTS = TABLE.with_suffix(".points")
GRID = {
    "instances": "left-regular:n=12",
    "regimes": {"load": [0.5, 1]},
    "policies": "greedy",
    "samples": 33,
}


def test_its_table_and_points_are_read():
    table, store = pd.read_csv(TABLE), Store(POINTS)
    ax = jm.plot_sweep(table, ax=Figure().add_subplot())
    assert ax.lines[0].get_xydata().tolist() == table[["regime_load", "ratio"]].to_numpy().tolist()
    assert "0.9256" in summary(table).text()
    ratios = [row["ratio"] for key in store.keys() for row in store.load(key)]  # noqa: SIM118
    assert sorted(ratios) == pytest.approx(sorted(table["ratio"]))


def test_running_it_again_loses_nothing_and_reuses_no_other_code(tmp_path, monkeypatch):
    out, folder = shutil.copy(TABLE, tmp_path / "t.csv"), tmp_path / "t.points"
    shutil.copytree(POINTS, folder)
    assert set(pd.read_csv(TABLE)) <= set(jm.sweep(GRID, out))
    contents = {path.read_bytes() for path in folder.iterdir()}
    assert contents >= {path.read_bytes() for path in (TABLE, *POINTS.iterdir())}
    jm.sweep(GRID, out)
    assert len(Store(folder).keys()) == 4
    monkeypatch.setattr(runner, "SOURCE", "edited")
    jm.sweep(GRID, out)
    assert len(Store(folder).keys()) == 6


def test_an_edit_to_the_engine_counts_and_one_to_the_plots_does_not(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    (copy / "plots/__init__.py").write_text("edited = True")
    assert source_fingerprint(copy) == source_fingerprint()
    (copy / "engine/__init__.py").write_text("edited = True")
    assert source_fingerprint(copy) != source_fingerprint()
