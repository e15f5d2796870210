"""A sweep's ratios and their intervals, as a table for a paper."""

import math
from typing import Any

import pandas as pd

from jaxmatch.common.errors import whole_number
from jaxmatch.studies.sweeps.labels import require_table, setting_name
from jaxmatch.studies.sweeps.summary import cell_text, swept_columns
from jaxmatch.views.latex import tabular
from jaxmatch.views.reports import Report

YARDSTICKS = {"optimum": "offline optimum", "bound": "LP bound"}
MOST_DIGITS = 10


def sweep_to_latex(table: pd.DataFrame, digits: int = 3) -> str:
    r"""A sweep as a LaTeX `tabular`, with a row for each point and a column for each policy.

    A cell is a ratio ± the half-width of its 95% interval. The half-width is that of the wider
    side, and is rounded up. The document needs `\usepackage{booktabs}`.

    Args:
        table: What `sweep` returned, or its CSV file as pandas reads it. Filter or sort its rows
            to choose the points and the policies, and their order.
        digits: The number of decimal places.

    Example:
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> grid = {"instances": instance, "regimes": {"load": [1, 2]}, "policies": "greedy"}
        >>> table = jm.sweep(grid | {"samples": 1000})
        >>> print(jm.sweep_to_latex(table, digits=2), end="")
        % Ratios to the offline optimum, with 95% intervals
        \begin{tabular}{lr}
        \toprule
        load & greedy \\
        \midrule
        1 & 0.86 $\pm$ 0.02 \\
        2 & 0.97 $\pm$ 0.01 \\
        \bottomrule
        \end{tabular}
    """
    require_table(table)
    digits = whole_number("digits", digits, 1, MOST_DIGITS)
    table = table.reset_index(drop=True)
    swept = swept_columns(table) or ["instance"]
    settings = table[swept].astype(object).map(lambda v: "" if pd.isna(v) else cell_text(v))
    header = [setting_name(column, swept) for column in swept]
    points = [table[column] for column in swept]

    yardsticks = _yardsticks(table, points)
    if len(kinds := set(yardsticks) - {""}) > 1:
        settings["yardstick"] = yardsticks
        header.append("ratio to")

    # A policy that ran twice at one point, as in two tables put together, gets a second row.
    repeat = table.groupby([*points, "policy"], dropna=False).cumcount()
    policies, rows = list(table["policy"].unique()), []
    for _, point in table.groupby([*points, repeat], dropna=False, sort=False):
        cells = {row["policy"]: _cell(row, digits) for row in point.to_dict("records")}
        rows.append([*settings.loc[point.index[0]], *(cells.get(name, "") for name in policies)])
    title = f"Ratios to the {' or the '.join(sorted(kinds)) or 'optimum'}, with 95% intervals"
    notes = table["notes"].dropna().unique() if "notes" in table else ()
    report = Report(
        title, [*header, *map(str, policies)], rows, list(map(str, notes)), range(len(header))
    )
    return tabular(report)


def _yardsticks(table: pd.DataFrame, points: list[pd.Series]) -> pd.Series:
    """For each row, what the ratios of its point are taken to. It is empty if there are none."""
    kinds = table.get("yardstick", pd.Series("optimum", table.index)).map(YARDSTICKS)
    kinds = kinds.astype(object).where(kinds.notna(), YARDSTICKS["optimum"])
    kinds = kinds.where(table["ratio"].notna(), "")
    return kinds.groupby(points, dropna=False).transform("max")


def _cell(row: dict[Any, Any], digits: int) -> str:
    if row.get("status", "ok") != "ok":
        return str(row["status"])
    ratio = row["ratio"]
    if math.isnan(ratio):
        return "undefined"
    reach = max(ratio - row["ci_low"], row["ci_high"] - ratio)
    if math.isnan(reach):
        return f"{ratio:.{digits}f}"
    # The inner rounding keeps the error of the subtraction from adding a unit in the last place.
    reach = math.ceil(round(reach * 10**digits, 4)) / 10**digits
    return f"{ratio:.{digits}f} ± {reach:.{digits}f}"
