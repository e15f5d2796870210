"""Matplotlib plots that take and return axes, and the pictures that `--plot` saves."""

from jaxmatch.plots.backtests import plot_backtest, save_backtest
from jaxmatch.plots.diagnostics import plot_bin_loss, plot_filling, save_diagnostics
from jaxmatch.plots.files import check_picture
from jaxmatch.plots.policies import plot_policies, save_result
from jaxmatch.plots.sweeps import plot_sweep, save_sweep

__all__ = [
    "check_picture",
    "plot_backtest",
    "plot_bin_loss",
    "plot_filling",
    "plot_policies",
    "plot_sweep",
    "save_backtest",
    "save_diagnostics",
    "save_result",
    "save_sweep",
]
