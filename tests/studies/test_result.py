import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, decisions, scipy_size

import jaxmatch as jm
from jaxmatch.studies.tally import Tally

GRAPH, POLICIES = jm.Instance.from_matrix([[1, 1], [1, 0]]), ["greedy", "ranking"]


def run(policies=POLICIES, **settings):
    return jm.simulate(GRAPH, policies, 200, 200, **settings)


def of_scores(*rows, **fields):
    fields |= {"instance": GRAPH, "stat_samples": 1, "seed": 0, "notes": ()}
    return jm.Result._of(Tally.of(np.array(rows)), "abc"[: len(rows) - 1], arrivals="iid", **fields)


def test_kept_sequences_are_those_that_were_played():
    kept = run(keep=True).sequences
    types, bins = decisions(GRAPH, "greedy", 200)
    assert list(kept.columns) == ["optimum", *POLICIES]
    assert kept["optimum"].tolist() == [scipy_size(GRAPH, sequence) for sequence in types]
    assert kept["greedy"].tolist() == (bins >= 0).sum(1).tolist()
    assert run().sequences is None
    assert run(keep=True) == run()


def test_sequences_keep_their_order_across_batches_and_looks():
    result = jm.simulate(GRAPH, POLICIES, precision=0.01, batch_size=200, keep=True)
    assert len(result.sequences) == result.samples > 512
    whole = jm.simulate(GRAPH, POLICIES, result.samples, batch_size=200, keep=True)
    pd.testing.assert_frame_equal(result.sequences, whole.sequences)
    pd.testing.assert_frame_equal(result.sequences[:200], run(keep=True).sequences)


@pytest.mark.parametrize("pair", [("ranking", "greedy"), ("greedy", "optimum")])
def test_a_difference_is_the_paired_test_on_the_sequences(pair):
    a, b = (run(keep=True).sequences[name] for name in pair)
    result = pickle.loads(pickle.dumps(run()))
    lead, ratios = result.difference(*pair), result.to_frame()["ratio"]
    assert lead.mean_ci == pytest.approx(stats.ttest_rel(a, b).confidence_interval())
    assert lead.ratio == pytest.approx(ratios[pair[0]] - ratios[pair[1]])
    with pytest.raises(jm.InputError, match="Did you mean 'greedy'"):
        result.difference("gredy", "ranking")


def test_a_replay_has_differences():
    result = jm.replay(GRAPH, [0, 1], POLICIES, 200)
    assert result.difference("optimum", "ranking").mean == pytest.approx(
        2 - result.policies["ranking"].mean
    )


def test_the_table_says_when_the_best_two_are_too_close():
    best, far = [9, 9, 9, 9], [0, 0, 0, 0]
    assert "c and b cannot be told apart" in str(of_scores(best, far, [8, 2, 5, 4], [2, 8, 5, 5]))
    assert "the same on every sequence" in str(of_scores(best, best, best))
    assert "no interval" in str(of_scores([9], [8], [1]))
    # Their own intervals overlap, but the pairing separates them.
    assert "apart" not in str(of_scores(best, [8, 2, 5, 4], [7, 1, 4, 3], [7, 1, 4, 3]))
    assert "apart" not in str(of_scores(best, best)) + str(of_scores(far, far, far))


def test_a_run_with_nothing_random_shows_no_interval():
    result = of_scores([8], [6], [4], deterministic="ab")
    assert result.deterministic == ("optimum", "a", "b")
    assert dataclasses.astuple(result.policies["a"]) == (6, 0, 0.75, (0.75, 0.75))
    assert dataclasses.astuple(result.difference("a", "b")) == (2, 0, 0.25, (0.25, 0.25), (2, 2))
    for shown in (str(result), result._repr_html_()):
        assert "0.7500" in shown
        assert not any(word in shown for word in ("interval", "±", "–", "apart"))
    assert result.to_frame()[["ci_low", "ci_high", "stderr"]].isna().all(axis=None)
    data = result.to_dict()
    assert data["policies"]["a"] == {"mean": 6, "stderr": None, "ratio": 0.75, "ci": [None, None]}
    assert data["opt"] == {"mean": 8, "stderr": None}
    assert "they earned the same." in str(of_scores([8], [6], [6], deterministic="ab"))


def test_only_the_random_policies_of_a_replay_show_an_interval():
    result = of_scores([8, 8, 8], [6, 6, 6], [4, 5, 3], deterministic="a")
    assert result.to_frame()["stderr"].isna().tolist() == [True, True, False]
    assert [line.count("±") for line in str(result).splitlines()[4:7]] == [0, 0, 1]
    assert result.difference("a", "b").stderr == pytest.approx(stats.sem([4, 5, 3]))


def test_a_policy_may_be_named_optimum():
    named = dataclasses.replace(jm.get_policy("greedy"), name="optimum")
    result, usual = run([named, "ranking"], keep=True), run(keep=True)
    labels = ["optimum", "optimum (policy)", "ranking"]
    assert list(result.sequences) == list(result.to_frame().index) == labels
    assert (result.sequences.to_numpy() == usual.sequences.to_numpy()).all()
    assert result.difference(*labels[:2]) == usual.difference("optimum", "greedy")
    assert result.policies["optimum"] == usual.policies["greedy"]


def test_the_summary_frame():
    result = run()
    frame, e = result.to_frame(), result.policies["ranking"]
    assert frame.loc["ranking"].to_dict() == {
        "ratio": e.ratio,
        "ci_low": e.ci[0],
        "ci_high": e.ci[1],
        "mean": e.mean,
        "stderr": e.stderr,
        "guarantee": result.guarantees["ranking"],
    }
    assert frame.loc["optimum", ["ratio", "mean"]].tolist() == [1, result.opt.mean]


def test_a_result_built_from_estimates_prints_but_pairs_nothing():
    result = run()
    built = jm.Result(result.instance, result.opt, result.policies, 200, 200, 0, "iid")
    assert "ranking" in str(built)
    assert built.sequences is None
    assert len(built.to_frame()) == 3
    with pytest.raises(jm.InputError, match="built from estimates"):
        built.difference(*POLICIES)


def test_json_has_the_layout_of_format_1():
    def layout(data):
        if isinstance(data, dict):
            return {key: layout(value) for key, value in data.items()}
        return list(map(layout, data)) if isinstance(data, list) else type(data)

    stored = json.loads((ROOT / "tests/samples/result-1.json").read_text())
    today = json.loads(json.dumps(run(keep=True).to_dict()))
    assert layout(today) == layout(stored)
    assert today["format"] == stored["format"]
    later = {"matched", "yardstick", "ceiling"}
    assert dataclasses.asdict(run()).keys() == {*stored, *later} - {"format"}
