"""A backtest against served plans, plain loops and SciPy, on generated months."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linear_sum_assignment, linprog
from support import compilations, run_cli

import jaxmatch as jm

ZONES, DEPOTS = ["=1+1", "007", "centre", "new"], ["ann", "bo", "cy"]
TENTHS = np.array([[10, 8, 0], [0, 12, 9], [7, 0, 11], [10, 10, 0]])
GRAPH = jm.Instance.from_matrix(
    TENTHS / 10, capacities=[2, 3, 2], weights=True, type_labels=ZONES, bin_labels=DEPOTS
)
INSTANCES = {
    "capacities": GRAPH,
    "disposal": GRAPH.with_weights(disposal=True),
    "budgets": GRAPH.with_budgets([30, 41.255, np.inf], [9, 9, 2]),
    "counts": GRAPH.with_weights(),
}
TRAIN, FIRST = 21, pd.Timestamp("2026-03-22")


def month(seed=0, days=31):
    """Twelve rides a day. The zone `new` comes only after the first 21 days."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), rng.poisson(12, days))
    seconds = np.sort(86_400 * day + rng.integers(86_400, size=len(day)))
    return pd.DataFrame(
        {
            "start": pd.Timestamp("2026-03-01") + pd.to_timedelta(seconds, "s"),
            "zone": np.take(ZONES, rng.integers(3 + (day >= TRAIN))),
            "fare": rng.lognormal(2, 0.7, len(day)).round(2),
            "paid": rng.random(len(day)) < 0.5,
        }
    )


def log_of(rides, kind="capacities"):
    fare = None if kind == "counts" else "fare"
    return jm.read_log(rides, column="zone", time_column="start", value_column=fare)


def run(rides, policies, kind="capacities", **settings):
    settings = {"train": TRAIN, "periods": 4} | settings
    return jm.backtest(INSTANCES[kind], log_of(rides, kind), policies, **settings)


def days_of(rides):
    held = rides[rides.start >= FIRST]
    return held.groupby(held.start.dt.normalize())


def thousandths(day, kind):
    """What each arrival is worth in each bin, in whole numbers."""
    tenths = TENTHS[[ZONES.index(zone) for zone in day.zone]]
    if kind == "counts":
        return 1000 * (tenths > 0)
    return tenths * np.rint(100 * day.fare.to_numpy()).astype(int)[:, None]


def greedy_loop(instance, worth):
    held, chosen = [[] for _ in DEPOTS], []
    left = np.full(3, np.inf) if instance.budgets is None else np.rint(1000 * instance.budgets)
    for row in worth:
        full = np.array([len(bin_) for bin_ in held]) == instance.capacities
        dropped = [min(held[z]) if instance.disposal else np.inf for z in np.flatnonzero(full)]
        gains = np.minimum(row, left)
        gains[full] -= dropped
        z = gains.argmax()
        chosen.append((DEPOTS[z], gains[z] / 1000) if gains[z] > 0 else (None, 0))
        if gains[z] > 0:
            held[z] = [*sorted(held[z])[int(full[z]) :], row[z]]
            left[z] -= gains[z]
    return chosen


def scipy_optimum(instance, worth):
    if instance.budgets is None:
        places = np.repeat(worth, instance.capacities, axis=1)
        return places[linear_sum_assignment(places, maximize=True)].sum() / 1000
    worth = np.minimum(worth, 1000 * instance.budgets)  # No bin pays more than its budget.
    by_bin, by_arrival = np.tile(np.eye(3), len(worth)), np.repeat(np.eye(len(worth)), 3, axis=1)
    rows = np.vstack([by_arrival, by_bin, (by_bin * worth.ravel() / 1000)[:2]])
    limits = [*np.ones(len(worth)), *instance.capacities, *instance.budgets[:2]]
    return -linprog(-worth.ravel() / 1000, rows, limits).fun


def choices(decisions, name):
    bins = [None if pd.isna(bin_) else bin_ for bin_ in decisions[f"{name}_bin"]]
    return list(zip(bins, decisions[f"{name}_gain"], strict=True))


@pytest.mark.parametrize("kind", INSTANCES)
def test_greedy_is_a_plain_loop_and_the_optimum_is_scipys(kind):
    rides, instance = month(), INSTANCES[kind]
    result = run(rides, "greedy", kind)
    assert list(result.sequences) == [result.yardstick, "greedy"]
    assert list(result.sequences.index) == list(pd.date_range(FIRST, "2026-03-31"))
    for start, day in days_of(rides):
        (best, greedy), worth = result.sequences.loc[start], thousandths(day, kind)
        decisions, expected = result.decisions.query("day == @start"), greedy_loop(instance, worth)
        assert choices(decisions, "greedy") == expected
        assert greedy == round(sum(gain for _, gain in expected), 3)
        if kind == "budgets":
            assert 1 - 1e-9 <= best / scipy_optimum(instance, worth) <= 1.001
        else:
            assert best == scipy_optimum(instance, worth) == round(decisions.optimum_gain.sum(), 3)


@pytest.mark.parametrize("policy", ["mean-field", "random"])
def test_each_day_is_that_of_a_served_plan(policy, tmp_path):
    rides = month()
    result = run(rides, policy, seed=5)
    forecast = jm.estimate_rates(GRAPH, log_of(rides[rides.start < FIRST]), periods=4, every="day")
    jm.make_plan(forecast, policy, seed=5).save(tmp_path / "p")
    plan = jm.load_plan(tmp_path / "p")
    for number, (start, day) in enumerate(days_of(rides)):
        allocator, periods = plan.start(5 + number), (day.start - start) / pd.Timedelta(hours=6)
        arrivals = zip(day.zone, periods, day.fare, strict=True)
        bins = [allocator.assign(zone, period=at, value=fare) for zone, at, fare in arrivals]
        assert bins == [
            bin_ for bin_, _ in choices(result.decisions.query("day == @start"), policy)
        ]
        assert allocator.value == result.sequences.loc[start, policy]


def test_later_arrivals_change_no_earlier_decision():
    rides, cut = month(), pd.Timestamp("2026-03-24 13:00")
    later = pd.concat([month(seed) for seed in (1, 2, 3)]).query("start >= @cut")
    changed = pd.concat([rides.query("start < @cut"), later.assign(fare=later.fare * 40)])
    one, other = (run(log, ["mean-field", "random"]).decisions for log in (rides, changed))
    count = (one.time < cut).sum()
    assert count > 24
    for policy in ("mean-field", "random"):
        assert choices(one[:count], policy) == choices(other[:count], policy)
    # The optimum does look ahead, so the change is one that could show.
    assert choices(one[:count], "optimum") != choices(other[:count], "optimum")


def test_a_difference_has_students_interval_across_days():
    result = run(month(), ["greedy", "random"], train=27)
    days, lead = result.sequences, result.difference("greedy", "random")
    assert (len(days), lead.mean) == (4, pytest.approx((days.greedy - days.random).mean()))
    expected = stats.ttest_rel(days.greedy, days.random).confidence_interval()
    assert lead.mean_ci == pytest.approx(tuple(expected))
    assert f"{abs(lead.mean):.2f} per day, with a 95% interval" in str(result)


def test_more_days_compile_nothing_more():
    rides = month(days=60)
    run(rides[rides.start < "2026-03-24"], "greedy")
    with compilations() as names:
        assert run(rides, "greedy").samples == 39
    assert names == []


def test_odd_days_and_types_are_handled_and_noted():
    rides = pd.concat(map(month, range(4))).sort_values("start")
    rides = rides[rides.start.between("2026-03-01 15:00", "2026-03-31 08:00")]
    rides = rides[~rides.start.dt.day.isin([4, 25])].reset_index(drop=True)
    rides.loc[len(rides) - 30, "zone"] = "Mars"
    result = run(rides, "greedy")
    known = rides.query("zone != 'Mars' and '2026-03-22' <= start < '2026-03-31'")
    assert (result.samples, result.unknown) == (9, {"Mars": 1})
    assert result.sequences.loc["2026-03-25"].tolist() == [0, 0]
    trained = rides.start.between("2026-03-02", "2026-03-22").sum()
    assert result.forecast.rates.sum() == pytest.approx(trained / 20)
    for column in rides:
        assert result.decisions[column].tolist() == known[column].tolist()
    for note in (
        "Left out 2026-03-01 as a partial day",
        "Left out 2026-03-31 as a partial day",
        "1 day without arrivals: 2026-03-04",
        "1 day without arrivals: 2026-03-25",
        f"never saw 1 type ('new'), with {(known.zone == 'new').sum()} held-out",
    ):
        assert note in str(result)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"train": 31}, "only 31 days, 2026-03-01 to 2026-03-31, .* --train of 30 or less"),
        ({"every": "week", "train": 9}, r"only \d weeks"),
        ({"every": "daily"}, "Choose from: hour, day, week"),
        ({"train": 0}, "train is 0"),
    ],
)
def test_too_few_days_and_bad_settings_are_refused(settings, message):
    with pytest.raises(jm.InputError, match=message):
        run(month(), "greedy", **settings)


def test_the_command_writes_days_decisions_and_a_plot(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jm.write_instance(GRAPH, "graph.json")
    month().assign(cab="007", riders=2, value="$x$").to_csv("rides.csv", index=False)
    flags = "--every day --train 21 --periods 4 --value-column fare --log-column zone -p greedy"
    files = "--sequences days.csv --decisions arrivals.xlsx --plot days.svg --json"
    status, out, err = run_cli(capsys, *f"backtest graph.json rides.csv {flags} {files}".split())
    assert status == 0, err
    expected = run(month(), "greedy")
    assert json.loads(out)["sequences"] == expected.sequences.to_dict("list")
    assert pd.read_csv("days.csv").greedy.tolist() == expected.sequences.greedy.tolist()
    arrivals = pd.read_excel("arrivals.xlsx", dtype=object)
    assert arrivals.zone.tolist() == expected.decisions.type.tolist()
    assert arrivals.loc[0, ["cab", "riders", "value (log)"]].tolist() == ["007", 2, "$x$"]
    assert (tmp_path / "days.svg").read_text().startswith("<?xml")


def test_the_plot_shows_each_days_values():
    from matplotlib.figure import Figure

    result = run(month(), ["random", "greedy"])
    ax = jm.plot_backtest(result, Figure().add_subplot())
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == list(result.sequences.mean().sort_values(ascending=False).index)
    for name, line in zip(names, ax.lines, strict=True):
        assert line.get_ydata().tolist() == result.sequences[name].tolist()


@pytest.mark.parametrize("kind", ["capacities", "counts"])
def test_a_replay_plays_what_is_not_random_once(kind):
    day = month()[:8]
    instance, log, worth = INSTANCES[kind], log_of(day, kind), thousandths(day, kind)
    alone, mixed = (jm.replay(instance, log, p, 20) for p in ("greedy", ["greedy", "random"]))
    assert (alone.samples, mixed.samples) == (1, 20)
    assert alone.deterministic == mixed.deterministic == ("optimum", "greedy")
    greedy = round(sum(gain for _, gain in greedy_loop(instance, worth)), 3)
    assert alone.policies["greedy"].mean == mixed.policies["greedy"].mean == greedy
    assert alone.opt.mean == scipy_optimum(instance, worth)
    assert "interval" not in str(alone)
    assert "how many arrivals would come, which flatters" in str(alone)
    assert jm.replay(instance, log, "greedy", 20, arrivals="shuffled").samples == 20


def test_a_replay_gives_no_interval_where_chance_made_no_difference():
    result = jm.replay(INSTANCES["counts"], ["centre"], "random", 20)
    assert (result.samples, "interval" in str(result)) == (20, False)
    assert "Chance made no difference to random in 20 runs." in result.notes
