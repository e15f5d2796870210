import json
import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import run_cli

import jaxmatch as jm

MATRIX = np.array([[1, 1, 0], [1, 0, 0], [0, 1, 0]])
INSTANCE = jm.Instance.from_matrix(MATRIX, [1.2, 1.5, 0.3], bin_labels=["a", "<b>", "c"])


def test_fills_and_timelines_add_up_to_what_simulate_finds():
    settings = (INSTANCE, ["adaptive", "greedy"], 5000, 2000, 7)
    found, result = jm.diagnose(*settings), jm.simulate(*settings)
    for name, estimate in result.policies.items():
        assert found.fills[name].sum() == pytest.approx(estimate.mean, abs=1e-12)
        assert found.timeline[name][-1] == pytest.approx(estimate.mean, abs=1e-12)
    assert found.timeline["greedy"][0] == 1
    assert found.fills["greedy"][0] == pytest.approx(1 - 0.1**3, abs=4 * math.sqrt(0.001 / 5000))
    assert "greedy falls furthest below the optimum at: <b> (0." in repr(found)
    assert "&lt;b&gt;" in found._repr_html_()
    assert json.loads(json.dumps(found.to_dict()))["fills"]["greedy"][2] == 0


def test_q_and_the_bound_follow_the_papers_formulas():
    found = jm.diagnose(INSTANCE, [], 1, 2000, 7)
    f = jm.statistics(INSTANCE, 2000, 7).matrix.toarray()
    assert found.f == pytest.approx(f.sum(axis=0))
    q = np.minimum(f, INSTANCE.rates[:, None] - f).sum(axis=0)
    assert found.q == pytest.approx(q, abs=1e-9)

    # Both partitions, point by point. The dummy is bin 3, and counts as f = 1.
    expected, totals = 1 - np.exp(-found.f), [*found.f, 1]
    for row, rate in zip(f, INSTANCE.rates, strict=True):
        order = np.array([*np.argsort(-row), 3])
        ends = np.cumsum([*row[order[:3]], rate - row.sum()])
        x = (np.arange(100_000) + 0.5) * rate / 100_000
        first, second = (order[np.searchsorted(ends, at)] for at in (x, (x + ends[0]) % rate))
        for rival, z in {*zip(first, second, strict=True)}:
            if z not in (rival, 3):
                tried, _ = quad(
                    lambda t, f, q: (1 - math.exp(-t * f)) * (1 - q * (1 - t)),
                    *(0, 1, (totals[rival], q[z])),
                )
                expected[z] += rate * np.mean((first == rival) & (second == z)) * tried / math.e
    assert found.bound == pytest.approx(expected, abs=1e-5)
    assert found.guarantee >= 0.702


def test_a_drawn_instance_has_the_bound_of_a_full_bin():
    found = jm.diagnose(jm.family("small-rates:n=50"), "adaptive", 500, 10)
    assert (found.f, found.q) == (pytest.approx(np.ones(50)),) * 2
    e = math.e
    assert found.guarantee == pytest.approx(1 - 1 / e + 1 / e**2 - (1 / 2 - 1 / e) / e)
    assert "3 of 50 bins" in repr(found)


def test_capacities_have_loads_but_no_bound():
    found = jm.diagnose(
        INSTANCE.with_capacities(3), ["greedy", "adaptive"], 500, 500, arrivals="poisson"
    )
    assert found.fills["greedy"][0] > 1
    assert found.to_dict()["bound"] == [None] * 3
    assert "no bound" in repr(found)


def test_a_graph_without_edges_loses_nothing():
    found = jm.diagnose(jm.Instance.from_matrix(np.zeros((2, 2))), "greedy", 10, 10)
    assert found.to_dict()["guarantee"] is None
    assert "no bin" in repr(found)


def test_the_command_prints_json_and_draws(tmp_path, capsys):
    flags = ["-p", "adaptive", "--samples", 500, "--stat-samples", 10, "--json"]
    plot = tmp_path / "bins.png"
    status, out, _ = run_cli(capsys, "diagnose", "small-rates:n=50", *flags, "--plot", plot)
    assert status == 0
    assert (
        json.loads(out) == jm.diagnose(jm.family("small-rates:n=50"), "adaptive", 500, 10).to_dict()
    )
    assert plot.read_bytes().startswith(b"\x89PNG")
