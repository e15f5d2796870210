"""The held-out days of a backtest."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.plots.files import picture
from jaxmatch.plots.legends import legend
from jaxmatch.studies.backtests.result import Backtest

SIZE = 9, 4
MARKERS_PER_INCH = 11
OPTIMUM: dict[str, Any] = {"color": "0.3"}


def plot_backtest(result: Backtest, ax: Axes | None = None) -> Axes:
    """What the optimum and each policy earned on each held-out day, with the best policy first.

    Example:
        >>> import pandas as pd
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> times = pd.date_range("2024-03-04", periods=12, freq="12h")
        >>> log = jm.read_log(pd.DataFrame({"time": times, "type": [0, 1] * 6}))
        >>> ax = jm.plot_backtest(jm.backtest(instance, log, "greedy", train=3))
        >>> ax.figure.savefig("days.pdf")
    """
    if not isinstance(result, Backtest):
        raise InputError(f"Got a {type(result).__name__}; give the result of backtest.")
    ax, table = canvas.axes(ax, SIZE), result.sequences
    starts = table.index.to_numpy()
    if starts.dtype.kind == "M":
        fewest, most = (2, 6) if canvas.is_narrow(ax) else (4, None)
        locator = dates.AutoDateLocator(minticks=min(len(starts), fewest), maxticks=most)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        starts = result.train + np.arange(len(starts))
        canvas.whole_ticks(ax)
    best, *policies = table.columns
    marker, entries = "o" if len(starts) <= MARKERS_PER_INCH * canvas.width(ax) else "", []
    ranked = sorted(policies, key=lambda name: -table[name].mean())
    for number, name in enumerate([best, *ranked], -1):
        style = OPTIMUM if number < 0 else canvas.style(number)
        (line,) = ax.plot(starts, table[name].to_numpy(), marker=marker, ms=3, lw=1, **style)
        entries.append((line, name))
    ax.set_xlabel(f"held-out {result.every}")
    ax.set_ylabel("matched" if result.matched is None else "value")
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.title(ax, result.instance_name)
    legend(ax, entries)
    return ax


def save_backtest(result: Backtest, path: PathLike) -> None:
    """Write `plot_backtest` to a file."""
    with picture(path, SIZE) as figure:
        plot_backtest(result, figure.add_subplot())
