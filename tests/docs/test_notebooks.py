import itertools
import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FIRST = ROOT / "notebooks/1-first-simulation.ipynb"
TRAINING = ROOT / "notebooks/4-train-a-policy.ipynb"
HOSTED = ROOT / "notebooks/6-on-a-gpu.ipynb"
LONG_RUNNING = (HOSTED, ROOT / "notebooks/5-from-a-log-to-a-plan.ipynb")


def test_there_are_notebooks():
    assert len(NOTEBOOKS) >= 5


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_a_notebook_is_stored_with_small_and_clean_outputs(path):
    """If this fails, run `make notebooks`."""
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(cell.metadata for cell in cells)  # Jupyter would put its timestamps there.
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    pictures = [output.get("data", {}).pop("image/png", None) for output in outputs]
    assert any(pictures)
    assert not re.findall(r"(?<![\w<)])/[a-z]\w+/\w|[A-Z]:\\\\|0x[0-9a-f]{6}", str(outputs))
    assert path.stat().st_size < 100_000


@pytest.mark.parametrize(
    "path", sorted({*NOTEBOOKS} - {FIRST, TRAINING, HOSTED}), ids=lambda p: p.stem
)
def test_a_notebook_runs_and_draws_without_a_warning(path, tmp_path, monkeypatch):
    run_cleanly(path, tmp_path, monkeypatch)


def test_the_wrong_forecast_hurts(tmp_path, monkeypatch):
    printed = run_cleanly(FIRST, tmp_path, monkeypatch)
    ratios = [float(ratio) for ratio in re.findall(r"centre: ratio (\S+)", printed)]
    assert len(ratios) == 4
    # A ratio's standard error is under 0.002, so each step is over four of them.
    assert all(better - worse > 0.008 for better, worse in itertools.pairwise(ratios))


def test_the_trained_policy_beats_greedy_on_new_graphs(tmp_path, monkeypatch):
    printed = run_cleanly(TRAINING, tmp_path, monkeypatch)
    (found,) = re.findall(r"lead (\S+), 95% interval (\S+) to (\S+)", printed)
    lead, low, high = map(float, found)
    # Over four standard errors, where the interval spans about four.
    assert lead > high - low > 0


def test_the_notebook_for_a_gpu_names_and_times_the_cpu(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    printed = run_cleanly(HOSTED, tmp_path, monkeypatch)
    assert re.search(
        r"(?s)runs on: cpu.*found no GPU.*cpu: \S+ s to compile, \S+ s to run", printed
    )


def run_cleanly(path, tmp_path, monkeypatch):
    """What a notebook prints. It must draw, and must not warn."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if path in LONG_RUNNING:
        monkeypatch.delenv("JAX_DISABLE_MOST_OPTIMIZATIONS")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, startup_timeout=300).execute(cwd=str(tmp_path))
    nbformat.write(notebook, tmp_path / path.name)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
    return "".join(output.get("text", "") for output in outputs)
