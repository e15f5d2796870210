import sys

import numpy as np
import pytest
from support import run_cli

import jaxmatch as jm

GRAPH = jm.Instance.from_matrix(np.tri(4))


@pytest.mark.parametrize("instance", [GRAPH, jm.family("cuckoo:n=6")])
def test_diagnose_totals_the_optimum_of_the_sequences_that_were_played(instance):
    found = jm.diagnose(instance, "greedy", 50, 1)
    result = jm.simulate(instance, "greedy", 50)
    rows = [line.split() for line in repr(found).splitlines()]
    assert ["bin", "optimum", "greedy"] in rows
    means = result.opt.mean, result.policies["greedy"].mean
    assert ["all", "bins", *(f"{mean:.3f}" for mean in means)] in rows
    assert "adaptive" not in repr(found)


def test_a_redirected_sweep_prints_each_point_before_it_starts_the_next(capsys):
    def prepare(briefing):
        print("preparing", file=sys.stderr)

    policy = jm.Policy("mine", jm.get_policy("greedy").step, prepare=prepare)
    jm.sweep(
        {"instances": GRAPH, "policies": [policy], "samples": 50, "seed": [0, 1]}, progress=True
    )
    printed = [line.partition(":")[0] for line in capsys.readouterr().err.splitlines()]
    assert printed == ["preparing", "1 of 2", "preparing", "2 of 2"]


def test_one_edge_and_one_sequence_are_singular(capsys, tmp_path):
    arguments = "disjoint:n=1", "--stat-samples", "1", "--out", str(tmp_path / "f.csv")
    _, out, err = run_cli(capsys, "statistics", *arguments)
    assert "for 1 edge, from 1 sequence, to" in out + err
