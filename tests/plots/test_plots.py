import dataclasses
import xml.etree.ElementTree as ET

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmatch as jm
from jaxmatch import plots
from jaxmatch.studies.tally import Estimate, PolicyEstimate

ODD = ["$x$", "_x", r"$\frac$", r"a\$b"]
GRAPH = jm.Instance.from_matrix(np.tri(4), bin_labels=ODD)
GREEDY = jm.get_policy("greedy")
POLICIES = ["greedy", *(jm.Policy(name, GREEDY.step) for name in ODD)]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def table():
    regimes = {"name": "zipf", "exponent": [2, 0, 1]}
    instances = {"name": "$g$", "instance": GRAPH}
    grid = {"instances": instances, "regimes": regimes, "policies": POLICIES, "seed": [0, 1]}
    return jm.sweep(grid | {"samples": 50})


def drawn_text(save, subject, path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        save(subject, path)
    return {element.text for element in ET.parse(path).findall(".//{*}text")}


def test_policies_show_their_ratio_interval_and_bound(ax):
    result = jm.simulate(GRAPH, POLICIES[:2], 50)
    assert jm.plot_policies(result, ax) is ax
    point, _, (bar,) = ax.containers[0].lines
    assert list(point.get_xdata()) == [result.policies["greedy"].ratio]
    assert bar.get_segments()[0][:, 0] == pytest.approx(result.policies["greedy"].ci)
    bounds = [text for text in ax.texts if text.get_color() == "C3"]
    assert [(text.get_text(), text.xy[1]) for text in bounds] == [("0.632", 0)]


def result_of(guarantees, **ratios):
    policies = {
        name: PolicyEstimate(ratio, 0, ratio, (ratio - 1e-4, ratio + 1e-4))
        for name, ratio in ratios.items()
    }
    return jm.Result({"bins": 1}, Estimate(1, 0), policies, 9, 9, 0, "iid", (), guarantees)


def test_close_policies_can_be_told_apart(ax):
    jm.plot_policies(result_of({"a": 0.5}, a=0.9812, b=0.9808), ax)
    left, right = ax.get_xlim()
    assert left < 0.9807 < 0.9813 < right < left + 0.001
    assert [text.get_text() for text in ax.texts] == ["0.500", "0.9812", "0.9808"]


@pytest.mark.parametrize("bound", [0.7, 0.95])
def test_a_bound_among_the_ratios_or_above_them_is_drawn_in_place(ax, bound):
    jm.plot_policies(result_of({"a": bound}, a=0.9, b=0.6), ax)
    (mark,) = (line for line in ax.lines if line.get_color() == "C3")
    assert mark.get_xydata().tolist() == [[bound, 0]]
    assert ax.get_xlim()[0] < bound < ax.get_xlim()[1]


def test_every_plot_names_its_instance(table, tmp_path):
    named, sizes = GRAPH.with_name("$g$"), "4 types, 4 bins, 10 edges, 4 arrivals"
    result, found = jm.simulate(named, "greedy", 50), jm.diagnose(named, "greedy", 50, 50)
    for plot, subject in (
        (jm.plot_policies, result),
        (jm.plot_filling, found),
        (jm.plot_bin_loss, found),
    ):
        assert plot(subject, Figure().add_subplot()).get_title() == r"\$g\$" + f"\n{sizes}"
        assert plot(subject, Figure().add_subplot(title="mine")).get_title() == "mine"
    assert jm.plot_sweep(table, ax=Figure().add_subplot()).get_title() == r"\$g\$"
    saves = (plots.save_result, result), (plots.save_diagnostics, found), (plots.save_sweep, table)
    for save, subject in saves:
        assert "$g$" in drawn_text(save, subject, tmp_path / "picture.svg")


def test_a_bound_is_given_only_where_it_is_proven():
    def bounds(policy, instance=GRAPH, **settings):
        return jm.simulate(instance, policy, 50, 50, **settings).guarantees

    assert bounds("greedy+greedy") == {"greedy+greedy": 0.632}
    assert bounds("greedy", forecast=GRAPH.with_rates(1)) == {"greedy": 0.632}
    assert not bounds("greedy", forecast=jm.rerate(GRAPH, "noisy"))
    assert not bounds("greedy", GRAPH.with_capacities(2))
    assert not bounds(jm.Policy("mine", GREEDY.step, guarantee=0.9))
    assert not bounds(dataclasses.replace(GREEDY, step=jm.get_policy("random").step))
    assert bounds("top-half")
    assert not bounds("top-half:guide=basic")


def test_a_sweep_has_a_sorted_line_for_each_policy_and_other_setting(table, ax):
    assert jm.plot_sweep(table, ax=ax) is ax
    assert ax.get_xlabel() == "regime exponent"
    assert len(ax.containers) == 2 * len(POLICIES)
    rows = table.query("policy == 'greedy' and seed == 0").sort_values("regime_exponent")
    expected = rows[["regime_exponent", "ratio"]].to_numpy(float)
    assert np.array_equal(ax.containers[0].lines[0].get_xydata(), expected)
    with pytest.raises(jm.InputError, match="Did you mean 'regime_exponent'"):
        jm.plot_sweep(table, "exponent", ax)


@pytest.mark.parametrize("instance", [GRAPH, jm.family("left-regular:n=40")])
def test_filling_and_loss_draw_the_diagnostics(instance):
    found = jm.diagnose(instance, "greedy", 50, 50)
    top, bottom = Figure().subplots(2)
    assert (jm.plot_filling(found, top), jm.plot_bin_loss(found, bottom)) == (top, bottom)
    assert top.lines[-1].get_ydata().tolist() == [0, *found.timeline["greedy"]]
    losses = [bar.get_height() for bar in bottom.patches] or list(bottom.lines[-1].get_ydata())
    assert losses == pytest.approx(sorted(found.optimum - found.fills["greedy"], reverse=True))


def test_labels_stay_text(table, tmp_path):
    path = tmp_path / "picture.svg"
    assert set(ODD) <= drawn_text(plots.save_result, jm.simulate(GRAPH, POLICIES, 50), path)
    for policies, instance in ((POLICIES, jm.family("disjoint:n=4")), ("greedy", GRAPH)):
        found = jm.diagnose(instance, policies, 50, 50)
        assert set(ODD) <= drawn_text(plots.save_diagnostics, found, path)
    assert set(ODD) <= drawn_text(plots.save_sweep, table, path)
    assert {"$g$", *ODD} <= drawn_text(plots.save_sweep, table[: len(POLICIES)], path)


def test_undefined_ratios_and_intervals_are_drawn(tmp_path):
    empty, path = jm.Instance.from_matrix(np.zeros((2, 2))), tmp_path / "picture.svg"
    assert "undefined" in drawn_text(plots.save_result, jm.simulate(empty, "greedy", 5), path)
    assert "greedy" in drawn_text(plots.save_result, jm.simulate(GRAPH, "greedy", 1), path)
    table = jm.sweep({"instances": [empty, GRAPH], "policies": "greedy", "samples": 1})
    assert {"instance 1", "instance 2"} <= drawn_text(plots.save_sweep, table, path)


@pytest.mark.parametrize("name", ["policies", "sweep", "filling", "bin_loss"])
def test_the_wrong_subject_is_refused(name):
    with pytest.raises(jm.InputError, match="give"):
        getattr(jm, f"plot_{name}")(GRAPH)
