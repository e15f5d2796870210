import datetime as dt
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import run_cli

import jaxmatch as jm

GRAPH = jm.Instance.from_edges([("a", "x"), ("b", "x"), ("b", "y")])
SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
    "%Y/%m/%d %H:%M:%S.%f",
    "%Y-%m-%d %I:%M:%S %p",
    "%Y年%m月%d日 %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%m/%d/%y %I:%M:%S%p",
    "%d/%m/%y %H:%M:%S",
    "%d.%m.%Y, %H:%M:%S",
    "%d-%b-%y %H:%M:%S",
    "%B %dth, %Y at %I:%M:%S %p",
    "%A, %d %B %Y %H:%M:%S GMT",
    "%a %b %d %H:%M:%S EST %Y",
    "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    "%d/%b/%Y:%H:%M:%S -0700",
    "%H:%M:%S %d %b %Y",
]


@pytest.fixture
def read(tmp_path):
    def read(text, instance=None, **options):
        (tmp_path / "log").write_text(text, "utf-8")
        return jm.read_log(tmp_path / "log", instance, **options)

    return read


def moments():
    seconds = np.random.default_rng(0).choice(500 * 86400, 60, replace=False)
    return [dt.datetime(2025, 11, 1) + dt.timedelta(seconds=int(s)) for s in seconds]


def table(*times, heading="time"):
    return f"{heading}\ttype\n" + "".join(f"{t}\t{'abcd'[n]}\n" for n, t in enumerate(times))


@pytest.mark.parametrize("case", [str, str.upper])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_times(read, spelling, case):
    times = moments()
    rows = "".join(f"{case(t.strftime(spelling))}\tt{n}\n" for n, t in enumerate(times))
    log = read(f"when\ttype\n{rows}")
    assert list(log) == [f"t{n}" for n in np.argsort(times)]
    assert log.times.astype("M8[us]").tolist() == sorted(times)


@pytest.mark.parametrize("scale", [1, 1.0, 10**3, 10**6, 10**9])
def test_epoch_numbers_are_dates(read, scale):
    log = read(table(1773482400 * scale, 1773478800 * scale, heading="createdAt"))
    assert list(log) == ["b", "a"]
    assert log.times.astype("M8[s]").tolist() == [dt.datetime(2026, 3, 14, h) for h in (9, 10)]


@pytest.mark.parametrize(
    ("late", "early"),
    [
        ("3/14/2026 10:00 PM", "3/14/2026 9:00 AM"),
        ("3/14/2026 1:00 AM", "3/14/2026 12:30 AM"),
        ("3/14/2026 12:30 p.m.", "3/14/2026 11:00 a.m."),
        ("3/14/2026 0:01", "3/14/2026"),
        ("1 pm", "11am"),
        ("10:00", "9:05:30"),
        ("25:10:00", "23:50:00"),
        ("10h05", "9h30"),
        ("10:00:00.5", "10:00:00.25"),
        ("2026-03-14T09:00:00-05:00", "2026-03-14T10:00:00+01:00"),
        ("14 Mar 2026 10:00 +05:00", "14 Mar 2026 10:15 +05:30"),
        ("Nov 1, 2026 1:10 AM EST", "Nov 1, 2026 1:50 AM EDT"),
        ("1. März 2026", "2 févr. 2026"),
        ("Apr 2026", "Dec 2025"),
        ("Apr 1 10:00:00", "Mar 14 11:00:00"),
        ("1/13/00", "1/14/99"),
        ("10,5", "9,75"),
        (1773482400000000001, 1773482400000000000),
    ],
)
def test_the_earlier_row_comes_first(read, late, early):
    log = read(table(late, early))
    assert (list(log), "Sorted" in log.notes[-1]) == (["b", "a"], True)
    assert (list(log := read(table(early, late))), log.notes) == (["a", "b"], ())


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,type\n3/14/2026,9:00 AM,c\n3/13/2026,1:00 PM,b\n3/13/2026,10:00 AM,a",
        "time,type,day\n9:00,c,2\n13:00,b,1\n10:00,a,1",
        "time,type,date\n900,c,2026-03-14\n1300,b,2026-03-13\n1000,a,2026-03-13",
        "due_time,order_date,order_time,type\n1:00,14.3.26,9:00,c\n2:00,13.3.26,13:00,b\n"
        "3:00,13.3.26,10:00,a",
        "date,timestamp,type\n2026-03-13,2026-03-13 03:00,c\n2026-03-13,2026-03-13 00:00,a\n"
        "2026-03-13,2026-03-13 02:00,b",
        "created_at,type\n46095.9,c\n46085.4,b\n46085.3,a",
        "time,created_at,type\n1,2026-03-15,c\n2,2026-03-14,b\n3,2026-03-13,a",
        "dropoff_datetime,tpep_pickup_datetime,type\n2026-04-01,2026-03-15,c\n"
        "2026-04-02,2026-03-14,b\n2026-04-03,2026-03-13,a",
        "2026-03-14,09:00:00,c\n2026-03-13,13:00:00,b\n2026-03-13,10:00:00,a",
    ],
)
def test_the_columns_of_times_are_found(read, text):
    assert list(read(text, GRAPH)) == ["a", "b", "c"]


def test_other_columns_are_used_only_when_named(read):
    text = "due,slot,wait_time,type\n2026-03-14,9:00,1,a\n2026-03-14,8:00,3,b\n2026-03-13,9:30,2,c"
    assert list(log := read(text)) == ["a", "b", "c"]
    assert "If column 'due' holds the times" in log.notes[0]
    for given, order in (("1", "cab"), ("Wait_Time", "acb"), ("slot, due", "cba")):
        assert "".join(read(text, time_column=given)) == order
    assert "--time-column 1" in read(table(2, 1, heading="request_time")).notes[0]
    log = read(table(2, 1), time_column="none")
    assert (list(log), log.times) == (["a", "b"], None)


def test_day_and_month_are_asked_for_only_if_they_change_the_result(read):
    turning = table("01/02/2026", "02/01/2026")
    with pytest.raises(jm.InputError, match=r"2 January 2026 \(--date-order mdy\) or 1 February"):
        read(turning)
    assert list(read(turning, date_order="mdy")) == ["a", "b"]
    assert list(read(turning, date_order="dmy")) == ["b", "a"]
    assert list(read(turning.replace("\tb", "\ta"))) == ["a", "a"]
    assert list(read(table("01/02/2026", "02/01/2026", "13/01/2026"))) == ["b", "c", "a"]
    log = read(table("03/04/2026", "03/02/2026"))
    assert list(log) == ["b", "a"]
    with pytest.raises(jm.InputError, match="--date-order dmy"):
        _ = log.times
    assert read(table("03/03/2026")).times[0] == np.datetime64("2026-03-03")


def test_a_year_that_may_come_first_is_asked_for(read):
    with pytest.raises(jm.InputError, match=r"2 April 2026 \(--date-order ymd\)"):
        read(table("26/04/02", "26/03/14"))
    assert list(read(table("02/04/26", "14/03/26"))) == ["b", "a"]


@pytest.mark.parametrize("times", [("23:50", "23:59", "0:10"), ("Dec 30", "Dec 31", "Jan 2")])
def test_rows_that_run_past_midnight_or_new_year_stay(read, times):
    log = read(table(*times))
    assert (list(log), "run on" in log.notes[0]) == (["a", "b", "c"], True)
    assert log.times[2] > log.times[1]
    assert list(read(table(*times), time_column="time")) == ["c", "a", "b"]


@pytest.mark.parametrize(
    "odd",
    ["soon", "2/30/2026", "14/3/2026", "3/1/2026 13:00 PM", "9:00", "3/1", "3/1/2026 1:00 XT"],
)
def test_what_is_no_time_keeps_the_order_with_a_note_or_is_refused(read, odd):
    text = table("3/15/2026", "3/14/2026", odd)
    log = read(text)
    assert (list(log), log.times) == (["a", "b", "c"], None)
    assert f"{odd!r} on line 4 is not a time" in log.notes[0]
    with pytest.raises(jm.InputError, match="on line 4 is not a time"):
        read(text, time_column="time")


def test_gaps_in_times_and_zones_are_noted(read):
    log = read(table("", 5, 1, ""))
    assert (list(log), "blank on 2 rows" in log.notes[0]) == (["c", "d", "a", "b"], True)
    log = read(table("2026-03-14 10:00:00", "2026-03-14 10:30:00+01:00"))
    assert (list(log), "without a zone" in log.notes[0]) == (["b", "a"], True)


def test_true_dates_of_frames_and_workbooks(tmp_path):
    times = moments()
    frame = pd.DataFrame({"time": times, "type": [f"t{n}" for n in range(len(times))]})
    book = openpyxl.Workbook()
    book.active.append(["date", "time", "type"])
    for time, label in zip(times, frame["type"], strict=True):
        book.active.append([time.date(), time.time(), label])
    book.save(tmp_path / "log.xlsx")
    zoned = frame.set_index("time").tz_localize("UTC").tz_convert("Asia/Tokyo")
    for source in (frame, zoned, tmp_path / "log.xlsx"):
        assert list(jm.read_log(source)) == [f"t{n}" for n in np.argsort(times)]


@pytest.mark.parametrize(
    ("text", "options", "rates"),
    [
        ("date,type,count\n2026-03-04,a,30\n2026-03-04,b,2", {}, [30, 2]),
        ("type,Arrivals\na,3\nb,0\na,1.0\nTotal,4", {}, [4, 0]),
        ("type;count\na;1.200\nb;2", {}, [1200, 2]),
        ('type,count\na,"1,200"\nb,2', {}, [1200, 2]),
        ("type,count\na,30.000\nb,2.000", {}, [30, 2]),
        ("type,count\na,30\nb,2", {"count_column": "none"}, [1, 1]),
        ("type,qty\na,30\nb,2", {"count_column": "qty"}, [30, 2]),
    ],
)
def test_a_row_stands_for_its_count(read, text, options, rates):
    assert jm.estimate_rates(GRAPH, read(text, GRAPH, **options)).rates.tolist() == rates


def test_counts_keep_their_times_and_doubtful_ones_are_noted(read):
    log = read("time,type,count\n7,a,1\n3,b,2\n5,a,0")
    assert (list(log), log.times.tolist()) == (["b", "b", "a"], [3, 3, 7])
    log = read("n,type,qty,fare\n1,a,30,4\n2,b,2,5")
    assert (list(log), len(log.notes)) == (["a", "b"], 2)
    assert "they are 32 and not 2: give --count-column 3" in log.notes[1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("type,count\na,1.5", {}, "line 2 is '1.5'.*--count-column none"),
        ("type,count\na,-1", {}, "line 2 is '-1'"),
        ("type,count\na,1\nb,", {}, "line 3 is blank"),
        ("type,count\na,many", {}, "line 2 is 'many'.*--count-column none"),
        ("type,count\na,1e30", {}, "limit"),
        ("type,count,freq\na,1,2", {}, "name one with --count-column"),
        ("type,n\na,1", {"time_column": "when"}, "no column 'when'"),
        ("type,n\na,1", {"time_column": "type"}, "not the types'"),
        ("type,n\na,1", {"date_order": "us"}, "Choose from: mdy"),
        (table("14/03/2026"), {"date_order": "mdy"}, "not a time with the month first"),
        ("type,n\n,1", {}, "'type' is empty"),
    ],
)
def test_bad_logs_are_named(read, text, options, message):
    with pytest.raises(jm.InputError, match=message):
        read(text, **options)


def test_blank_labels_are_left_out_and_counted(read):
    log = read(
        "created_at,type,fare\n2026-03-04 10:00:00,a,7.5\n2026-03-04 08:00:00,,5\n"
        "2026-03-04 09:00:00,b,6"
    )
    assert list(log) == ["b", "a"]
    assert "Left out 1 row with no type, of 3, from line 3" in log.notes[0]
    items = ["a", None, "b", np.nan, "a"]
    for source in (items, pd.Series(items), pd.DataFrame({"type": items})):
        rated = jm.estimate_rates(GRAPH, source)
        assert rated.rates.tolist() == [2, 1]
        assert re.search("Left out 2 (item|row)s with no type, of 5", " ".join(rated.notes))


def test_near_twins_stay_distinct_with_one_note(read):
    assert "'a' and 'A' differ only in case" in read("a\nA\n").notes[0]
    for log in (read("a\nB\n", GRAPH), read("a\nB\n"), ["a", "B"]):
        rated = jm.estimate_rates(GRAPH, log)
        assert rated.rates.tolist() == [1, 0]
        assert " ".join(rated.notes).count("'B' and the graph's type 'b' differ only in") == 1
    with pytest.raises(jm.InputError, match="only in width"):
        jm.estimate_rates(GRAPH, ["ａ"])
    with pytest.raises(jm.InputError, match="mapping"):
        jm.estimate_rates(GRAPH, {"a": 30, "b": 2})


def test_the_commands_ask_only_for_what_they_need(tmp_path, capsys):
    graph, log = tmp_path / "graph", tmp_path / "log"
    graph.write_text("type,bin\na,x\nb,x\nb,y\n")
    log.write_text("seen,type,k\n01/02/2026,a,1\n02/01/2026,b,2\n")
    flags = ["--time-column", "seen", "--json"]
    _, out, _ = run_cli(capsys, "info", graph, "--rates-from-log", log, "--count-column", 3, *flags)
    assert json.loads(out)["total_rate"] == 3
    replay = ["replay", graph, log, "-p", "greedy", "--samples", 2, *flags]
    _, _, question = run_cli(capsys, *replay)
    matched = {}
    for order in re.findall(r"--date-order (\w+)", question):
        _, out, _ = run_cli(capsys, *replay, "--date-order", order)
        matched[order] = json.loads(out)["policies"]["greedy"]["mean"]
    assert matched == {"mdy": 2, "dmy": 1}
    log.write_text("date,type\n01/02/2026,a\n02/01/2026,b\n")
    assert jm.estimate_rates(GRAPH, log).rates.tolist() == [1, 1]
