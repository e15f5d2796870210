"""The ratio against a swept value."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.studies.sweeps.options import PREFIX, name_without, option_columns
from jaxmatch.studies.sweeps.summary import cell_text, swept_columns, yardstick_text

MARKERS = "osD^vPX"
MOST_PANELS = 24
AXIS_NAMES = {"regime_load": "load: arrivals per unit of capacity", "point": ""}


def plot_sweep(table: pd.DataFrame, x: str | None = None, ax: Axes | None = None) -> Axes:
    """Each policy's ratio and 95% interval against the column `x` of a sweep's table.

    `x` defaults to the swept number with the most values. Any other swept setting gets lines of
    its own: nothing is averaged. If `x` is a policy's option, such as `policy_effort`, a policy
    that does not set it is drawn level across all its values.
    """
    table, x = _with_x(table, x)
    ax = canvas.axes(ax)
    canvas.legend(ax, _draw(table, x, ax, list(table["policy"].unique())))
    canvas.title(ax, _instance_text(table))
    return ax


def save_sweep(table: pd.DataFrame, path: PathLike) -> None:
    """Write `plot_sweep` to a file, with one panel for each value of the other swept settings."""
    table, x = _with_x(table, None)
    groups = _groups(table, x)
    shown, policies = groups[:MOST_PANELS], list(table["policy"].unique())
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    size = (3.5 + 3.8 * columns, 0.6 + max(3.2, 0.2 * len(policies) / rows) * rows)
    if not _is_numeric(table[x]) and (names := table[x].nunique()) > 5:
        size = (min(max(size[0], 2.5 + 0.5 * names * columns), 40), size[1] + 2.5 * rows)
    with canvas.picture(path, size) as figure:
        entries: dict[str, Any] = {}
        for place, (title, group) in enumerate(shown, 1):
            ax = figure.add_subplot(rows, columns, place, sharey=next(iter(figure.axes), None))
            entries |= {name: line for line, name in _draw(group, x, canvas.axes(ax), policies)}
            ax.set_title(canvas.wrapped(title, 44), size="medium")
            if (place - 1) % columns:
                ax.set_ylabel("")
        canvas.legend(figure.axes[columns - 1], [(line, name) for name, line in entries.items()])
        cut = f"The first {len(shown)} of {len(groups)} panels" * (len(shown) < len(groups))
        lines = filter(None, (_instance_text(table), cut))
        figure.suptitle("\n".join(map(canvas.wrapped, lines)), size="medium")


def _draw(table: pd.DataFrame, x: str, ax: Axes, policies: list[str]) -> list[tuple[Any, str]]:
    numeric, values = _is_numeric(table[x]), list(table[x].unique())
    places = table[x].astype(float) if numeric else table[x].map(values.index).astype(float)
    table, entries = table.assign(_place=places).sort_values("_place", kind="stable"), []
    groups = _groups(table, x)
    for number, (title, group) in enumerate(groups):
        for policy, rows in group.groupby("policy", sort=False):
            if rows["ratio"].isna().all():
                continue
            ratio, low, high = rows[["ratio", "ci_low", "ci_high"]].to_numpy(float).T
            index = policies.index(policy)
            series = number * len(policies) + index
            # Names have no order: their points stand side by side, and no line joins them.
            shift = 0 if numeric else 0.6 * ((series + 0.5) / (len(groups) * len(policies)) - 0.5)
            drawn = ax.errorbar(
                rows["_place"].to_numpy() + shift,
                ratio,
                np.maximum([ratio - low, high - ratio], 0),
                linestyle=canvas.DASHES[number % len(canvas.DASHES)] if numeric else "",
                markersize=4,
                capsize=2,
                color=canvas.style(index)["color"],
                marker=MARKERS[(index + number) % len(MARKERS)],
            )
            entries.append((drawn.lines[0], f"{policy}, {title}" if title else policy))
    if not numeric:
        crowded = len(values) > 5
        labels = [canvas.wrapped(value, 44 if crowded else 70 // len(values)) for value in values]
        ax.set_xticks(range(len(values)), labels, rotation=90 * crowded, fontsize="small")
    elif 0 < 16 * min(values) <= max(values) and np.median(values) < max(values) / 3:
        ax.set_xscale("log")
        if len(values) <= 10:
            ax.set_xticks(values, [f"{value:g}" for value in values])
            ax.minorticks_off()
    elif (places % 1 == 0).all():
        canvas.whole_ticks(ax)
    ax.set(
        xlabel=canvas.literal(AXIS_NAMES.get(x, x.replace("_", " "))),
        ylabel=canvas.ratio_label(yardstick_text(table)),
    )
    return entries


def _with_x(table: pd.DataFrame, x: str | None) -> tuple[pd.DataFrame, str]:
    """The rows that have an `x`, and its name."""
    needed = {"instance", "policy", "ratio", "ci_low", "ci_high"}
    if not needed <= set(getattr(table, "columns", ())) or table.empty:
        raise InputError("That is no table of a sweep, or has no rows; give what sweep returned.")
    table = table.reset_index(drop=True)
    if x is not None:
        if x not in table.columns:
            raise unknown_name("column", x, map(str, table.columns))
        if table[x].isna().all():
            raise InputError(f"The column {x!r} is empty; pick another.")
        return _along_option(table, x) if x in option_columns(table) else table[table[x].notna()], x
    swept = swept_columns(table)
    numbers = [c for c in swept if _is_numeric(table[c]) and table[c].notna().all()]
    if numbers:
        return table, max(numbers, key=lambda c: (not c.endswith("seed"), table[c].nunique()))
    options = [c for c in option_columns(table) if _is_numeric(table[c]) and table[c].nunique() > 1]
    if options:
        return _with_x(table, max(options, key=lambda column: table[column].nunique()))
    names = [_title(row) for _, row in table[swept or ["instance"]].astype(object).iterrows()]
    return table.assign(point=names), "point"


def _along_option(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """One name for each policy's values of the option `x`. Others get a row at every value."""
    is_set = table[x].notna()
    names = table["policy"].map(lambda name: name_without(name, x))
    levels = table[~is_set].drop(columns=x).merge(table.loc[is_set, [x]].drop_duplicates(), "cross")
    is_twin = levels["policy"].isin(names[is_set])
    levels.loc[is_twin, "policy"] += f", default {x.removeprefix(PREFIX)}"
    return pd.concat([table.assign(policy=names)[is_set], levels], ignore_index=True)


def _groups(table: pd.DataFrame, x: str) -> list[tuple[str, pd.DataFrame]]:
    """Split by the settings that `x` does not fix, so that a line has one row for each `x`."""
    keys = [x]
    for column in swept_columns(table):
        if column != x and table.duplicated([*keys, column]).sum() < table.duplicated(keys).sum():
            keys.append(column)
    if keys == [x]:
        return [("", table)]
    groups = (group for _, group in table.groupby(keys[1:], sort=False, dropna=False))
    return [(_title(group[keys[1:]].astype(object).iloc[0]), group) for group in groups]


def _title(settings: pd.Series) -> str:
    def shown(column: str, value: Any) -> str:
        text = cell_text(value)
        if column in ("instance", "regime"):
            return text
        name = column if column.endswith("seed") else re.sub("^(instance|regime)_", "", column)
        return f"{name.replace('_', ' ')} {text}"

    return ", ".join(shown(*setting) for setting in settings.dropna().items())


def _instance_text(table: pd.DataFrame) -> str:
    """What the instances of all rows have in common. The axis or the legend shows the rest."""
    if table["instance"].nunique() > 1:
        return ""
    own = table.filter(regex="^instance(_|$)")
    return _title(own.loc[:, own.nunique(dropna=False) == 1].astype(object).iloc[0])


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"
