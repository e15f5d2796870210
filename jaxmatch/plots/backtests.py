"""The held-out days of a backtest."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.studies.backtests.result import Backtest

SIZE = 9, 4
MOST_MARKERS = 100
OPTIMUM: dict[str, Any] = {"color": "0.3"}


def plot_backtest(result: Backtest, ax: Axes | None = None) -> Axes:
    """What the optimum and each policy earned on each held-out day, with the best policy first."""
    if not isinstance(result, Backtest):
        raise InputError(f"Got a {type(result).__name__}; give the result of backtest.")
    ax, table = canvas.axes(ax, SIZE), result.sequences
    starts = table.index.to_numpy()
    if starts.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=min(len(starts), 4))
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        starts = result.train + np.arange(len(starts))
        canvas.whole_ticks(ax)
    best, *policies = table.columns
    marker, entries = "o" if len(starts) <= MOST_MARKERS else "", []
    ranked = sorted(policies, key=lambda name: -table[name].mean())
    for number, name in enumerate([best, *ranked], -1):
        style = OPTIMUM if number < 0 else canvas.style(number)
        (line,) = ax.plot(starts, table[name].to_numpy(), marker=marker, ms=3, lw=1, **style)
        entries.append((line, name))
    ax.set_xlabel(f"held-out {result.every}")
    ax.set_ylabel("matched" if result.matched is None else "value")
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.title(ax, result.instance_name)
    canvas.legend(ax, entries)
    return ax


def save_backtest(result: Backtest, path: PathLike) -> None:
    """Write `plot_backtest` to a file."""
    with canvas.picture(path, SIZE) as figure:
        plot_backtest(result, figure.add_subplot())
