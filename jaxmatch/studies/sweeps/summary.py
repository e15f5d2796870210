"""What varies in a sweep's table, and the table in short."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from jaxmatch.common.wording import counted
from jaxmatch.views.reports import Report

if TYPE_CHECKING:
    import pandas as pd

PARTS = ("instance", "regime", "forecast")
SETTINGS = ("samples", "stat_samples", "precision", "arrivals", "seed")


def swept_columns(table: pd.DataFrame) -> list[str]:
    """The settings that take more than one value."""
    parts = [column for column in table.columns if str(column).partition("_")[0] in PARTS]
    # A default sample count follows the horizon. It is swept only if it varies on one instance.
    within = table.groupby(parts, dropna=False, sort=False)
    return [
        *(column for column in parts if table[column].nunique(dropna=False) > 1),
        *(column for column in SETTINGS if column in table and within[column].nunique().max() > 1),
    ]


def cell_text(value: Any) -> str:
    """A setting, as it is shown."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def summary(table: pd.DataFrame) -> Report:
    """One line for each point of a whole table, with a column of ratios for each policy."""
    policies, swept = list(table["policy"].unique()), swept_columns(table) or ["instance"]
    settings = table[swept].iloc[:: len(policies)].astype(object)
    results = list(map(_ratio_text, table["status"], table["ratio"]))
    rows = [
        [*map(cell_text, cells), *results[number * len(policies) : (number + 1) * len(policies)]]
        for number, cells in enumerate(settings.where(settings.notna(), "").to_numpy())
    ]
    reach = ((table["ci_high"] - table["ci_low"]) / 2).max()
    notes = [] if math.isnan(reach) else [f"The widest 95% interval is ± {reach:.4f}."]
    skipped = table[table["status"] == "skipped"].drop_duplicates("policy")
    notes += [f"{row.policy} was skipped. {row.notes}" for row in skipped.itertuples()]
    notes += list(table.loc[table["status"] == "ok", "notes"].dropna().unique())
    if failed := (table["status"] == "failed").sum() // len(policies):
        points, them = counted(len(rows), "point"), "it" if failed == 1 else "them"
        notes.append(f"{failed} of {points} failed. The next run tries {them} again.")
    title = f"Ratios to the {yardstick_text(table)}"
    return Report(title, [*swept, *policies], rows, notes, range(len(swept)))


def yardstick_text(table: pd.DataFrame) -> str:
    """What the ratios of a table are taken to."""
    kinds = set(table["yardstick"].dropna()) if "yardstick" in table else set()
    if "bound" not in kinds:
        return "optimum"
    is_bound = (table["yardstick"] == "bound") | (table["status"] == "failed")
    return "bound" if is_bound.all() else "optimum, or to the bound where there is one"


def outcome_text(rows: list[dict[str, Any]]) -> str:
    """The ratios of one point, on a line."""
    return ", ".join(f"{r['policy']} {_ratio_text(r['status'], r.get('ratio'))}" for r in rows)


def _ratio_text(status: str, ratio: float | None) -> str:
    if status != "ok":
        return status
    return "undefined" if ratio is None or math.isnan(ratio) else f"{ratio:.4f}"
