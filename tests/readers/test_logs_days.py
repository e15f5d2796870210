"""A log's values, its local clock, and the mean day that it shows."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxmatch as jm

GRAPH = jm.Instance.from_edges([("a", "x", 2), ("a", "y", 0.5), ("b", "y", 1)], weights=True)


def read(text, **options):
    return jm.read_log(io.StringIO(text), **options)


def log_of(times, **options):
    return read("type,time\n" + "".join(f"a,{time}\n" for time in times), **options)


def by_period(log, periods=24, every="day"):
    forecast = jm.estimate_rates(GRAPH, log, periods=periods, every=every)
    return forecast.schedule.sum(axis=1), " ".join(forecast.notes)


def test_values_follow_their_rows_through_sorting_and_counts():
    text = "type;time;count;fare\na;3;1;1.234,50 €\nb;1;2;0\na;2;0;7\n"
    log = read(text, value_column="fare")
    assert (log.labels, log.values.tolist()) == (("b", "b", "a"), [0, 0, 1234.5])
    assert read(text).values is None


@pytest.mark.parametrize(("cell", "shown"), [("", "blank"), ("-2", "'-2'"), ("NULL", "'NULL'")])
def test_a_bad_value_is_refused_with_its_line_or_left_out(cell, shown):
    text = f"type,fare\na,1.5\nb,{cell}\na,3\n"
    with pytest.raises(jm.InputError, match=f"on line 3 is {shown}; .*--skip-bad-values"):
        read(text, value_column="fare")
    log = read(text, value_column=2, skip_bad_values=True)
    assert (log.labels, log.values.tolist()) == (("a", "a"), [1.5, 3])
    assert "Left out 1 row with a blank or negative value, of 3, from line 3 on" in log.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value_column": "tip"}, "no column 'tip'"),
        ({"value_column": "type"}, "holds the types"),
        ({"value_column": "fare", "skip_bad_values": True}, "line 3 is 'free'"),
        ({"skip_bad_values": True}, "needs --value-column"),
        ({"time_zone": "Mars/Olympus"}, "Unknown time zone"),
        ({"time_zone": "UTC"}, "needs dates"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jm.InputError, match=message):
        read("type,fare\na,1\nb,free\n", **options)


def test_bands_keep_each_types_count_and_total_value():
    rng = np.random.default_rng(0)
    fares = np.append(rng.lognormal(2, 1, 400).round(2), [0] * 30 + [5] * 10)
    frame = pd.DataFrame({"type": ["a"] * 400 + ["b"] * 40, "fare": fares})
    log = jm.read_log(frame, value_column="fare")
    forecast = jm.estimate_rates(GRAPH, log)
    assert forecast.type_labels[8:] == ("b [0, 5)", "b [5, inf)")
    assert forecast.rates[8:].tolist() == [30, 10]
    assert forecast.rates[:8] == pytest.approx(np.full(8, 50), abs=1)
    by_bin = np.bincount(forecast.edge_bins, forecast.rates[forecast.edge_types] * forecast.weights)
    assert by_bin == pytest.approx(fares[:400].sum() * np.array([2, 0.5]) + [0, 50], rel=1e-4)
    again, plain = jm.estimate_rates(forecast, log), jm.estimate_rates(forecast, frame)
    assert (again.weights.tolist(), plain.weights.tolist()) == (list(forecast.weights), [2, 0.5, 1])
    with pytest.raises(jm.InputError, match="Set the weights first"):
        forecast.with_weights(bin_weights=2)


def test_the_mean_day_equals_pandas_counts():
    rng = np.random.default_rng(1)
    times = pd.Timestamp("2026-03-02") + pd.to_timedelta(rng.integers(14 * 1440, size=900), "min")
    frame = pd.DataFrame({"type": rng.choice(["a", "b"], 900), "time": times})
    for every, periods, slots, spans in (
        ("day", 24, times.hour, 14),
        ("week", 7, times.day_of_week, 2),
        ("hour", 4, times.minute // 15, len(pd.period_range(times.min(), times.max(), freq="h"))),
    ):
        forecast = jm.estimate_rates(GRAPH, frame, periods=periods, every=every)
        expected = pd.crosstab(slots, frame["type"].to_numpy()).to_numpy() / spans
        assert forecast.schedule.toarray() == pytest.approx(expected)
    assert jm.estimate_rates(GRAPH, frame, every="day").horizon == round(900 / 14)
    assert (
        "13.9 hours long. For the mean day" in jm.estimate_rates(GRAPH, frame, periods=24).notes[-1]
    )
    assert "mean day" not in str(jm.estimate_rates(GRAPH, frame[times.day == 2], periods=24).notes)


LOCAL = pd.date_range("2026-10-30 23:30", periods=5, tz="America/New_York")


@pytest.mark.parametrize(
    ("times", "zone"),
    [
        (LOCAL, None),
        (LOCAL.strftime("%d %b %Y %H:%M:%S %z"), None),
        (LOCAL.tz_convert("UTC"), "America/New_York"),
        (LOCAL.as_unit("s").asi8, "America/New_York"),
        (LOCAL.tz_localize(None), "America/New_York"),
    ],
    ids=["offsets", "spelt out", "UTC", "seconds", "no zone"],
)
def test_a_day_follows_the_local_clock_across_a_change(times, zone):
    rates, notes = by_period(log_of(times[::-1], time_zone=zone))
    assert rates.tolist() == [0] * 23 + [1]
    assert "The clocks changed to UTC-05:00 by 2026-11-01." in notes


def test_an_hour_that_the_clock_repeats_is_two_hours():
    times = pd.date_range("2026-11-01 00:10", periods=4, freq="h", tz="America/New_York")
    assert by_period(log_of(times), 2, "hour")[0].tolist() == [1, 0]


def test_utc_and_mixed_zones_are_noted():
    assert "times are in UTC" in by_period(log_of(["2026-03-01T10:00Z"]))[1]
    mixed = ["2026-03-01T10:00+01:00", "2026-03-01T15:00+05:30", "2026-03-01T04:45-05:00"]
    rates, notes = by_period(log_of(mixed))
    assert (rates[10], "put on UTC+01:00" in notes) == (3, True)


def test_quiet_days_and_short_opening_hours_are_not_taken_for_partial_days():
    def days(*hours):
        day = pd.Timestamp("2026-03-01")
        times = (pd.to_timedelta(24 * n + np.array(h), "h") + day for n, h in enumerate(hours))
        return by_period(log_of(np.concatenate(list(times)).astype("M8[s]")))

    whole, morning = np.linspace(9, 17, 40), np.linspace(9, 12, 15)
    assert "partial" not in days(whole, whole, whole, [9.5, 10])[1]
    assert "partial" not in days(whole, morning, whole, morning)[1]
    rates, notes = days(whole, whole, whole, morning)
    assert (rates.sum(), "2026-03-04 as a partial day" in notes) == (pytest.approx(40), True)


def test_bare_dates_give_constant_rates():
    log = log_of(["2026-03-01", "2026-03-01", "2026-03-02", "2026-03-02"])
    forecast = jm.estimate_rates(GRAPH, log, periods=24, every="day")
    assert (forecast.schedule, forecast.rates.tolist()) == (None, [2, 0])


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (["a", "b"], "no times, so it cannot be cut into days"),
        (log_of([1, 2]), "plain numbers"),
        (
            log_of(["2008-12-31", "2026-03-01", "2026-03-02"]),
            "2008-12-31 and 2026-03-01.* 1 before",
        ),
    ],
)
def test_a_log_that_has_no_days_is_refused(log, message):
    with pytest.raises(jm.InputError, match=message):
        jm.estimate_rates(GRAPH, log, every="day")
