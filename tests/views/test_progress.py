import importlib
import types

import pytest

from jaxmatch.views import progress
from jaxmatch.views.progress import Pace, progress_bar


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=1000)
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_slow_steps_give_a_time_left_that_counts_down(clock):
    pace = Pace(1000)
    clock.now += 600
    assert str(pace) == "0 of 1,000, 10:00 so far, timing the first"
    pace.advance(100)
    assert str(pace) == "100 of 1,000, 10:00 so far, about 1:30:00 left"
    clock.now += 45
    assert str(pace) == "100 of 1,000, 10:45 so far, about 1:29:15 left"


def test_a_slow_first_step_is_left_out_once_others_have_run_a_while(clock):
    pace, shown = Pace(100), []
    for seconds in (20, *[1] * 11):
        clock.now += seconds
        pace.advance(1)
        shown.append(str(pace).rpartition(", ")[2])
    assert (shown[1], shown[-1]) == ("about 17:09 left", "about 1:28 left")


def test_steps_of_an_earlier_run_do_not_count_for_the_pace(clock):
    pace = Pace(10, done=7)
    clock.now += 20
    pace.advance(1)
    assert str(pace) == "8 of 10, 0:20 so far, about 0:40 left"


def test_a_bar_inside_another_shows_with_it_and_only_when_asked(capsys, monkeypatch):
    importlib.import_module("ipykernel")  # That alone does not make a script a notebook.
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("Hidden", 5, None), progress_bar("Hidden", 5, False):
        pass
    assert capsys.readouterr() == ("", "")
    with progress_bar("Preparing [mine]", None, True), progress_bar("Inner", 5, True) as advance:
        advance(2)
    out, err = capsys.readouterr()
    assert out == ""
    assert "Preparing [mine]" in err and "2 of 5" in err
