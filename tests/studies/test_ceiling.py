import dataclasses
import json
import pickle
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import run_cli

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.exact import values
from jaxmatch.guides.source import Source
from jaxmatch.runtime import backend
from jaxmatch.studies.ceilings import choice

SMALL = jm.Instance.from_matrix([[1, 2], [3, 0], [5, 4]], capacities=[2, 1], weights=True)
LARGE = jm.family("left-regular:n=32,degree=3,weights=uniform")


@pytest.fixture(scope="module")
def result():
    return jm.simulate(LARGE, "greedy", 2000, keep=True, ceiling=True)


@pytest.fixture
def never_exact(monkeypatch):
    monkeypatch.setattr(values, "CHEAP_WORK", 0)
    monkeypatch.setattr(values, "CHEAP_CHAIN_WORK", 0)


def test_it_is_exact_where_that_is_cheap():
    found = jm.simulate(SMALL, "greedy", 500, ceiling=True)
    top, greedy = found.ceiling, found.policies["greedy"]
    assert (top.method, top.mean, top.stderr) == ("exact", jm.optimal_value(SMALL), 0)
    assert top.shares["greedy"].ratio == pytest.approx(greedy.mean / top.mean)
    assert found.difference("ceiling", "greedy").stderr == pytest.approx(greedy.stderr)


def test_the_penalised_bound_lies_between_the_best_policy_and_the_optimum(never_exact):
    instance = jm.family("left-regular:n=32,bins=14,degree=2,weights=uniform")
    top = jm.ceiling(instance, 2000)
    assert top.method == "penalised"
    assert top.mean + 4 * top.stderr > jm.optimal_value(instance)
    assert top.ci[1] < 1


def test_the_estimates_are_those_of_the_kept_sequences(result):
    top, rows = result.ceiling, result.sequences
    assert top.method == "penalised"
    assert (top.mean, top.stderr) == pytest.approx((rows.ceiling.mean(), rows.ceiling.sem()))
    for own, part, whole in [
        (top, "ceiling", "optimum"),
        (top.shares["greedy"], "greedy", "ceiling"),
    ]:
        ratio = rows[part].mean() / rows[whole].mean()
        reach = 1.96 * (rows[part] - ratio * rows[whole]).sem() / rows[whole].mean()
        assert (own.ratio, *own.ci) == pytest.approx((ratio, ratio - reach, ratio + reach), 1e-5)
    lead = result.difference("ceiling", "greedy")
    assert lead.stderr == pytest.approx((rows.ceiling - rows.greedy).sem())


def test_it_changes_no_other_number_and_needs_no_policy(result):
    assert dataclasses.replace(result, ceiling=None) == jm.simulate(LARGE, "greedy", 2000)
    assert jm.ceiling(LARGE, 2000) == dataclasses.replace(result.ceiling, shares={})


def test_a_sequence_scores_the_same_in_another_batch_and_beside_an_accelerator(result):
    source = Source(LARGE, "iid", 0)
    hindsight = choice.bound_of(source, 256).hindsight
    arrivals = source.sample(backend.host_device(), Purpose.ARRIVALS, 100, 300, 256)
    with backend.using(backend.Backend(False, 2**30)):
        found = hindsight.scores(arrivals, 200) * float(hindsight.unit)
    assert found.tolist() == result.sequences.ceiling[100:300].tolist()


def test_the_scale_is_chosen_on_other_sequences_and_can_be_sent_to_a_worker(monkeypatch):
    source, purposes, sample = Source(LARGE, "iid", 0), set(), Source.sample

    def watched(self, device, purpose, *range_):
        purposes.add(purpose)
        return sample(self, device, purpose, *range_)

    monkeypatch.setattr(Source, "sample", watched)
    bound = choice.bound_of(source, 256)
    assert purposes == {Purpose.TRAINING}
    arrivals, optima = source.sample(backend.host_device(), Purpose.ARRIVALS, 0, 9, 256), np.ones(9)
    sent = pickle.loads(pickle.dumps(bound))
    assert sent.scores(arrivals, optima).tolist() == bound.scores(arrivals, optima).tolist()


def test_without_its_penalty_the_bound_is_the_optimum_of_each_sequence(result):
    source = Source(LARGE, "iid", 0)
    unpenalised = dataclasses.replace(choice.bound_of(source, 256).hindsight, scale=0.0)
    arrivals = source.sample(backend.host_device(), Purpose.ARRIVALS, 0, 256, 256)
    above = (
        unpenalised.scores(arrivals, 256) * float(unpenalised.unit) - result.sequences.optimum[:256]
    )
    assert above.between(0, 1e-6).all()


@pytest.mark.parametrize(
    ("instance", "arrivals", "reason"),
    [
        (SMALL, "shuffled", "independent steps"),
        (SMALL.with_budgets(4), "iid", "budgets"),
        (SMALL.with_weights([1, 2, 3, 5, 4], disposal=True), "iid", "free disposal"),
        (jm.DrawnInstance.from_degrees(5, {2: 5}), "iid", "listed"),
        (SMALL.with_capacities(900).with_horizon(2000), "iid", "too slow"),
    ],
)
def test_where_the_penalty_does_not_apply_it_says_why(never_exact, instance, arrivals, reason):
    bound = choice.bound_of(Source(instance, arrivals, 0), 256)
    assert bound.method is None
    assert reason in bound.reason


def test_where_it_gains_nothing_it_is_the_optimum():
    # Every bin has room for everybody, so greedy earns the optimum. The dynamic program would be
    # cheap, but it is for a fixed horizon.
    found = jm.simulate(SMALL.with_capacities(99), "greedy", 200, arrivals="poisson", ceiling=True)
    top = found.ceiling
    assert (top.method, top.mean, top.stderr) == ("optimum", found.opt.mean, found.opt.stderr)
    assert "just the optimum: a penalty for hindsight gains nothing" in repr(found)
    assert "more than 0.00% above greedy" in repr(found)


def test_where_nothing_can_be_earned_the_shares_are_undefined():
    found = jm.simulate(SMALL.with_capacities(0), "greedy", 200, ceiling=True)
    assert found.ceiling.mean == 0
    assert json.loads(json.dumps(found.to_dict()))["ceiling"]["shares"]["greedy"]["ratio"] is None
    assert "No online policy" not in repr(found)


def test_the_table_and_the_frame_show_it(result):
    top, share, text = result.ceiling, result.ceiling.shares["greedy"], repr(result)
    assert re.search(rf"\nceiling +{top.ratio:.4f} .* {top.mean:.2f} ±", text)
    assert re.search(rf"\ngreedy .* {share.ratio:.4f} ", text)
    most = float(re.search(r"No online policy can earn more than (\S+)% above greedy", text)[1])
    assert 0 <= most - 100 * (1 / share.ci[0] - 1) < 0.1
    frame = result.to_frame()
    assert (frame["mean"]["ceiling"], frame["share"]["greedy"]) == (top.mean, share.ratio)


def test_a_policy_may_be_named_ceiling():
    found = jm.simulate(
        SMALL, jm.Policy("ceiling", jm.get_policy("greedy").step), 500, ceiling=True
    )
    assert list(found.to_frame().index) == ["optimum", "ceiling", "ceiling (policy)"]
    lead = found.difference("ceiling", "ceiling (policy)").mean
    assert lead == pytest.approx(found.ceiling.mean - found.policies["ceiling"].mean)


def test_the_plot_has_a_line_within_its_axis(result):
    ax = jm.plot_policies(result, Figure().add_subplot())
    (line,) = [line for line in ax.lines if line.get_linestyle() == "--"]
    assert line.get_xdata()[0] == result.ceiling.ratio < ax.get_xlim()[1]


def test_the_flag(capsys, result):
    flags = "-p greedy --samples 2000 --ceiling --json".split()  # noqa: SIM905
    status, out, _ = run_cli(capsys, "run", "left-regular:n=32,degree=3,weights=uniform", *flags)
    assert (status, json.loads(out)) == (0, result.to_dict())
