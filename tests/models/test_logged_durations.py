"""Durations in logs: their spellings and units, the forecast, and the backtest."""

import heapq
import io
import json

import numpy as np
import pandas as pd
import pytest
from support import run_cli

import jaxmatch as jm

ZONES = jm.Instance.from_edges([("a", "cars"), ("b", "cars")], capacities=2)


def log_of(heading, first, second, times=("2026-03-02 08:00", "2026-03-02 23:50"), **options):
    text = f'time,type,{heading}\n{times[1]},b,"{second}"\n{times[0]},a,"{first}"\n'
    return jm.read_log(io.StringIO(text), duration_column=heading, **options)


def rides(days=4, seed=0):
    """Rides on whole minutes, so that many a car returns just as the next rider calls."""
    rng, count = np.random.default_rng(seed), 30 * days
    starts = np.sort(rng.integers(days, size=count) * 1440 + rng.integers(480, 600, count))
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2026-03-02") + pd.to_timedelta(starts, "min"),
            "type": rng.choice(["a", "b"], count),
            "minutes": rng.integers(1, 30, count),
        }
    )


@pytest.mark.parametrize(
    ("heading", "first", "second", "options"),
    [
        ("trip_minutes", "12.5", "90", {}),
        ("minute(s)", "12,5", "90", {}),
        ("trip", "12.5", "90", {"duration_unit": "min"}),
        ("trip", "0:12:30", "01:30:00", {}),
        ("trip", "12:30", "90:00", {"duration_unit": "minutes"}),
        ("trip", "0 days 00:12:30", "0 days 01:30:00", {}),
        ("trip", "12 min 30 s", "1.5h", {}),
        ("trip", "PT12M30S", "PT1H30M", {}),
        ("x", "2026-03-02 08:12:30", "2026-03-03 01:20:00", {}),
        ("dropoff_time", "08:12:30", "01:20:00", {}),
        ("dropoff_time", "8:12:30 AM", "1:20 AM", {}),
    ],
)
def test_every_spelling_gives_the_same_minutes(heading, first, second, options):
    log = log_of(heading, first, second, **options)
    assert (log.labels, log.duration_unit) == (("a", "b"), "minutes")
    assert log.durations.tolist() == [12.5, 90]


@pytest.mark.parametrize(
    ("times", "ends"),
    [
        (("1772438400", "1772495400"), ("1772439150", "1772500800")),
        (("13/03/2026 08:00", "01/04/2026 23:50"), ("13/03/2026 08:12:30", "02/04/2026 01:20")),
        (
            ("2026-03-28T08:00+01:00", "2026-03-29T01:30+01:00"),
            ("2026-03-28T07:12:30Z", "2026-03-29T04:00:00+02:00"),
        ),
    ],
)
def test_ends_follow_the_clock_of_the_arrivals(times, ends):
    assert log_of("end", *ends, times).durations.tolist() == [12.5, 90]


def test_numbers_that_are_ends_never_pass_for_lengths():
    starts = "1772438400", "1772495400"
    assert log_of("t2", "1772439150", "1772500800", starts).durations.tolist() == [12.5, 90]
    assert log_of("finish", "17.5", "110", ("5", "20")).durations.tolist() == [12.5, 90]
    assert log_of("return_minutes", "12.5", "90").durations.tolist() == [12.5, 90]
    with pytest.raises(jm.InputError, match="not written like the times of arrival"):
        log_of("dropoff", "46083.34", "46084.05")  # A spreadsheet's serial numbers.


def test_a_frame_may_hold_timedeltas_or_ends():
    frame = rides(1).assign(trip=lambda f: pd.to_timedelta(f.minutes, "min"))
    frame["back"] = frame.time + frame.trip
    for column in ("trip", "back"):
        log = jm.read_log(frame, duration_column=column, duration_unit="seconds")
        assert log.durations.tolist() == (60 * frame.minutes).tolist()


@pytest.mark.parametrize(
    ("heading", "first", "second", "message"),
    [
        ("minutes", "-3", "5", "line 3 is '-3'.*--skip-bad-values"),
        ("minutes", "4", "", "line 2 is blank"),
        ("trip", "-1 days +23:55:00", "0:05:00", "line 3"),
        ("trip", "12:30", "13:10", "hours if that is H:MM"),
        ("trip", "0:12:30", "7", "line 2 is '7'"),
        ("end", "2026-03-02 07:00", "2026-03-03 01:20", "line 3.*not before the arrival"),
        ("end", "2026-03-02 09:00Z", "2026-03-03 01:20Z", "to both or to neither"),
    ],
)
def test_a_bad_duration_is_refused_with_its_row(heading, first, second, message):
    with pytest.raises(jm.InputError, match=message):
        log_of(heading, first, second)


def test_bad_rows_may_be_skipped_beside_bad_values_and_counts():
    text = "type,count,fare,minutes\na,2,5,7\nb,1,,8\nb,3,6,NULL\nb,1,4,9\n"
    log = jm.read_log(
        io.StringIO(text), value_column="fare", duration_column="minutes", skip_bad_values=True
    )
    assert (log.values.tolist(), log.durations.tolist()) == ([5, 5, 4], [7, 7, 9])
    assert "1 row with a blank or negative duration, of 3, from line 4" in " ".join(log.notes)


def test_a_column_of_durations_is_pointed_out_and_not_guessed():
    log = jm.read_log(io.StringIO("type,duration\na,3\nb,4\n"))
    assert log.durations is None
    assert "--duration-column duration" in " ".join(log.notes)


def test_plain_numbers_need_a_unit_or_the_instances_span():
    log = log_of("trip", "10", "20")
    with pytest.raises(jm.InputError, match=r"--duration-unit.*--span"):
        jm.estimate_rates(ZONES, log, every="day")
    forecast = jm.estimate_rates(ZONES.with_durations(1, span=96), log, every="day")
    assert (forecast.durations.tolist(), forecast.span) == ([10, 20], 96)


@pytest.mark.parametrize(
    ("heading", "every", "span"),
    [("duration_s", "day", 86400), ("hours", "week", 168), ("minutes", None, 950)],
)
def test_the_span_is_in_the_unit_of_the_durations(heading, every, span):
    assert jm.estimate_rates(ZONES, log_of(heading, "1", "2"), every=every).span == span


def test_times_that_are_plain_numbers_have_the_unit_of_their_heading():
    log = jm.read_log(io.StringIO("time_s,type,minutes\n0,a,1\n600,b,2"), duration_column=3)
    assert jm.estimate_rates(ZONES, log).span == 10


def test_the_law_follows_the_variation_within_types():
    def forecast(minutes, **options):
        frame = rides(1)[:4].assign(type=["a", "a", "b", "b"], minutes=minutes)
        return jm.estimate_rates(ZONES, jm.read_log(frame, duration_column="minutes"), **options)

    assert forecast([9, 11, 90, 110]).duration_law == "fixed"
    assert forecast([5, 15, 50, 150]).duration_law == "exponential"
    assert forecast([5, 15, 50, 150], duration_law="fixed").duration_law == "fixed"
    assert forecast([5, 15, 50, 150]).durations.tolist() == [10, 100]


def test_each_band_of_value_has_its_own_duration():
    frame = rides(1)[:20].assign(type="a", fare=[5] * 15 + [50] * 5, minutes=[4] * 15 + [40] * 5)
    log = jm.read_log(frame, value_column="fare", duration_column="minutes")
    forecast = jm.estimate_rates(ZONES, log)
    assert forecast.durations.tolist() == [4, 40, 13]
    assert jm.estimate_rates(forecast, ["a", "b"]).durations.tolist() == pytest.approx([13, 13])


def served_by_a_loop(day, is_open):
    """Which rides of a day two cars serve, first come, first served."""
    out, served = [], []
    for time, minutes in zip(day.time, day.minutes, strict=True):
        while out and out[0] <= time:
            heapq.heappop(out)
        served.append(len(out) < 2 and is_open(time))
        if served[-1]:
            heapq.heappush(out, time + pd.Timedelta(minutes=minutes))
    return served


@pytest.mark.parametrize("periods", [1, 24])
def test_a_backtest_holds_each_place_for_its_logged_duration(periods):
    frame, shifts = rides(), np.arange(48)[:, None] != 17  # Closed from 8:30 to 9.
    log = jm.read_log(frame, duration_column="minutes")
    found = jm.backtest(ZONES.with_shifts(shifts), log, "greedy", train=2, periods=periods)
    days = [day for _, day in frame.groupby(frame.time.dt.day)]
    expected = [
        served_by_a_loop(day, lambda time: time.hour != 8 or time.minute < 30) for day in days[2:]
    ]
    assert found.decisions.greedy_gain.tolist() == np.concatenate(expected).tolist()
    assert found.decisions.duration.tolist() == pd.concat(days[2:]).minutes.tolist()
    means = pd.concat(days[:2]).groupby("type").minutes.mean()
    assert found.forecast.durations == pytest.approx(means.to_numpy())
    assert (found.sequences.iloc[:, 0] >= found.sequences.greedy).all()


def test_the_commands_give_the_column_to_the_log(tmp_path, capsys):
    graph, log = tmp_path / "zones.csv", tmp_path / "rides.csv"
    graph.write_text("type,bin,capacity\na,cars,2\nb,cars,2\n")
    (frame := rides()).rename(columns={"minutes": "trip"}).to_csv(log, index=False)
    flags = "--duration-column", "trip", "--span", 1440, "--duration-law", "fixed", "--json"
    out = run_cli(capsys, "backtest", graph, log, "-p", "greedy", "--train", 2, *flags)[1]
    days = [day for _, day in frame.groupby(frame.time.dt.day)][2:]
    served = [sum(served_by_a_loop(day, lambda _: True)) for day in days]
    assert json.loads(out)["sequences"]["greedy"] == served
    out = run_cli(capsys, "info", graph, "--rates-from-log", log, "--every", "day", *flags)[1]
    assert json.loads(out)["offered_load"] == pytest.approx(frame.minutes.sum() / 4 / 1440)
    status, _, error = run_cli(capsys, "replay", graph, log, "--duration-column", "trip")
    assert (status, "not built for a log with durations" in error) == (2, True)
