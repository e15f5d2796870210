"""Every plot at the width of a paper's column. The subjects are made up, so nothing compiles."""

import io
import itertools
import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

import jaxmatch as jm
from jaxmatch import plots
from jaxmatch.studies.backtests.result import Backtest
from jaxmatch.studies.diagnostics import Diagnostics
from jaxmatch.studies.tally import Estimate, PolicyEstimate

RATIOS = {"contention": 0.96, "adaptive+greedy": 0.9, "swor:guide=basic": 0.8, "suggested": 0.7}
SIZES = {"types": 200, "bins": 200, "edges": 600, "horizon": 200}
RUN = 9, 9, 0, "iid"


def result():
    policies = {name: PolicyEstimate(r, 0, r, (r - 0.01, r + 0.01)) for name, r in RATIOS.items()}
    return jm.Result(SIZES, Estimate(1, 0), policies, *RUN, (), {"suggested": 0.632})


def diagnostics():
    """As under durations or chances: values, and a bound in the place of the optimum."""
    ones, labels = np.ones(12), tuple(f"depot {number}" for number in range(12))
    values = {name: ratio * ones for name, ratio in RATIOS.items()}
    timeline = {name: value.cumsum() for name, value in values.items()}
    return Diagnostics(
        SIZES, labels, ones, ones, ones, values, timeline, *RUN, (), values, ones, "bound"
    )


def backtest():
    found = Backtest(SIZES, Estimate(1, 0), {}, *RUN, every="day", train=3, unknown={})
    days = pd.date_range("2024-04-21", periods=20)
    vars(found).update(sequences=pd.DataFrame({"optimum": 1} | RATIOS, days), _instance_name="g")
    return found


def table(points=None):
    grid = itertools.product([2, 3, 5], [0.25, 0.5, 0.55, 4])
    points = points or [{"instance_degree": degree, "regime_load": load} for degree, load in grid]
    return pd.DataFrame(
        {"instance": "g", **point, "policy": name, "ratio": r, "ci_low": r, "ci_high": r}
        for point in points
        for name, r in RATIOS.items()
    )


def column(width=3.4):
    return FigureCanvasAgg(Figure((width, 2.6), layout="constrained")).figure.add_subplot()


def texts(artists):
    return [text.get_text().replace("\n", " ") for text in artists]


def pdf_of(figure):
    figure.savefig(file := io.BytesIO(), format="pdf")
    return file.getvalue()


def has_only_truetype(pdf):
    return b"/FontFile2" in pdf and b"/Type3" not in pdf


@pytest.mark.parametrize(
    ("plot", "subject"),
    [
        ("policies", result),
        ("sweep", table),
        ("filling", diagnostics),
        ("bin_loss", diagnostics),
        ("backtest", backtest),
    ],
)
def test_a_plot_fits_a_column(plot, subject):
    ax = getattr(jm, f"plot_{plot}")(subject(), ax=column())
    ax.figure.draw_without_rendering()
    page, legend = ax.figure.bbox, ax.get_legend().get_window_extent()
    assert legend.height < page.height / 5
    assert legend.y1 <= ax.xaxis.get_tightbbox().y0
    assert ax.bbox.width > (0.55 if plot == "policies" else 0.8) * page.width
    for box in (legend, ax.title.get_window_extent(), ax.xaxis.get_tightbbox()):
        assert 0 <= box.x0 <= box.x1 <= page.x1
        assert 0 <= box.y0 <= box.y1 <= page.y1
    assert all(text.get_window_extent().x1 <= page.x1 for text in ax.texts)
    level = [text for text in ax.get_xticklabels() if text.get_text() and not text.get_rotation()]
    boxes = [text.get_window_extent() for text in level]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_a_wide_plot_keeps_a_slim_legend_beside_it():
    ax = jm.plot_policies(result(), column(7.5))
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x0 > ax.bbox.x1
    assert max(text.get_window_extent().x1 for text in ax.texts) < ax.bbox.x1


def test_a_legend_names_each_policy_and_each_setting_once():
    ax = jm.plot_sweep(table(), ax=column())
    assert texts(ax.get_legend().get_texts()) == [*RATIOS, "degree 2", "degree 3", "degree 5"]
    keys = dict(zip(texts(ax.get_legend().get_texts()), ax.get_legend().get_lines(), strict=True))
    assert len(ax.containers) == 12
    for drawn in ax.containers:
        policy, setting = drawn.get_label().split(", ")
        assert drawn[0].get_color() == keys[policy].get_color()
        assert drawn[0].get_linestyle() == keys[setting].get_linestyle()
    assert len({(drawn[0].get_color(), drawn[0].get_marker()) for drawn in ax.containers}) == 12


def test_a_tick_names_only_what_tells_its_point_apart():
    many = {f"instance_{letter}": "x" for letter in "abcdefg"}
    points = [
        {"instance": "one", **many, "instance_h": "y", "regime": regime} for regime in "uv"
    ] + [
        {"instance": "one", **many, "instance_h": "z", "regime": "u"},
        {"instance": "two", "instance_n": 9, "regime": "u"},
    ]
    ax = jm.plot_sweep(table(points), ax=column())
    assert texts(ax.get_xticklabels()) == ["one, h y", "one, h z", "two"]
    assert texts(ax.get_legend().get_texts())[-2:] == ["u", "v"]


def test_settings_that_do_not_fit_on_a_tick_get_lines_of_their_own():
    names = ["instance_a", "instance_b", "instance_c"]
    points = [dict(zip(names, own, strict=True)) for own in itertools.product("xy", repeat=3)]
    ax = jm.plot_sweep(table(points), ax=column())
    assert texts(ax.get_xticklabels()) == ["a x, b x", "a x, b y", "a y, b x", "a y, b y"]
    assert [len(drawn[0].get_xdata()) for drawn in ax.containers] == [4] * 2 * len(RATIOS)


def test_a_pdf_has_truetype_fonts_and_no_setting_changes(tmp_path):
    before = dict(dict.items(matplotlib.rcParams))
    figure = jm.plot_policies(result(), Figure().subfigures(2)[0].add_subplot()).figure.figure
    assert has_only_truetype(pdf_of(pickle.loads(pickle.dumps(figure))))
    plots.save_result(result(), tmp_path / "result.pdf")
    assert has_only_truetype((tmp_path / "result.pdf").read_bytes())
    assert dict(dict.items(matplotlib.rcParams)) == before
    assert b"/Type3" in pdf_of(column().figure)


def test_a_page_among_others_is_encoded_for_the_fonts_of_its_file():
    figure = jm.plot_policies(result(), Figure().add_subplot()).figure

    def saved(save):
        with PdfPages(file := io.BytesIO(), metadata={"CreationDate": None}) as pages:
            save(pages)
        return file.getvalue()

    plain = saved(lambda pages: Figure.savefig(figure, pages, format="pdf"))
    assert saved(lambda pages: pages.savefig(figure)) == plain
