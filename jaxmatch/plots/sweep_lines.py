"""Which rows of a sweep's table make up each line of its plot, and what each is called."""

from typing import Any

import pandas as pd

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.studies.sweeps.labels import require_table, setting_name
from jaxmatch.studies.sweeps.options import PREFIX, name_without, option_columns
from jaxmatch.studies.sweeps.summary import cell_text, swept_columns

SETTINGS_ON_A_TICK = 2
UNSET = "default"


def with_x(table: pd.DataFrame, x: str | None) -> tuple[pd.DataFrame, str]:
    """The rows that have an `x`, and its name."""
    require_table(table)
    table = table.reset_index(drop=True)
    if x is not None:
        if x not in table.columns:
            raise unknown_name("column", x, map(str, table.columns))
        if table[x].isna().all():
            raise InputError(f"The column {x!r} is empty; pick another.")
        return _along_option(table, x) if x in option_columns(table) else table[table[x].notna()], x
    swept = swept_columns(table)
    numbers = [c for c in swept if is_numeric(table[c]) and table[c].notna().all()]
    if numbers:
        return table, max(numbers, key=lambda c: (not c.endswith("seed"), table[c].nunique()))
    options = [c for c in option_columns(table) if is_numeric(table[c]) and table[c].nunique() > 1]
    if options:
        return with_x(table, max(options, key=lambda column: table[column].nunique()))
    return table.assign(point=_point_names(table, swept or ["instance"])), "point"


def _point_names(table: pd.DataFrame, swept: list[str]) -> pd.Series:
    """Short names for the x axis, when no number is swept.

    They come from whichever of the instance, the regime, the forecast and the arrival model takes
    the most values. `split` gives lines of their own to the points that then share a name.
    """
    parts: dict[str, list[str]] = {}
    for column in swept:
        parts.setdefault(column.partition("_")[0], []).append(column)
    columns = max(parts.values(), key=lambda own: len(table[own].drop_duplicates()))
    settings = table[columns].astype(object)

    def name(row: pd.Series) -> str:
        # Each setting that is named narrows down the rows that this one could be mistaken for.
        alike = settings
        named: list[str] = []
        for column in columns:
            value = row[column]
            is_same = alike[column].isna() if pd.isna(value) else alike[column].isin([value])
            if pd.notna(value) and not is_same.all() and len(named) < SETTINGS_ON_A_TICK:
                named.append(column)
            alike = alike[is_same]
        return _title(row[named or columns[:1]]) or UNSET

    return settings.apply(name, axis=1)


def _along_option(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """One name for each policy's values of the option `x`. Others get a row at every value."""
    is_set = table[x].notna()
    names = table["policy"].map(lambda name: name_without(name, x))
    levels = table[~is_set].drop(columns=x).merge(table.loc[is_set, [x]].drop_duplicates(), "cross")
    is_twin = levels["policy"].isin(names[is_set])
    levels.loc[is_twin, "policy"] += f", default {x.removeprefix(PREFIX)}"
    return pd.concat([table.assign(policy=names)[is_set], levels], ignore_index=True)


def split(table: pd.DataFrame, x: str) -> list[tuple[str, pd.DataFrame]]:
    """Split by the settings that `x` does not fix, so that a line has one row for each `x`."""
    keys = [x]
    for column in swept_columns(table):
        if column != x and table.duplicated([*keys, column]).sum() < table.duplicated(keys).sum():
            keys.append(column)
    if keys == [x]:
        return [("", table)]
    groups = (group for _, group in table.groupby(keys[1:], sort=False, dropna=False))
    return [(_title(group[keys[1:]].astype(object).iloc[0]) or UNSET, group) for group in groups]


def _title(settings: pd.Series) -> str:
    def shown(column: str, value: Any) -> str:
        text = cell_text(value)
        is_name = column in ("instance", "regime")
        return text if is_name else f"{setting_name(column, settings.index)} {text}"

    return ", ".join(shown(*setting) for setting in settings.dropna().items())


def instance_text(table: pd.DataFrame) -> str:
    """What the instances of all rows have in common. The axis or the legend shows the rest."""
    if table["instance"].nunique() > 1:
        return ""
    own = table.filter(regex="^instance(_|$)")
    return _title(own.loc[:, own.nunique(dropna=False) == 1].astype(object).iloc[0])


def is_numeric(column: pd.Series) -> bool:
    """Whether `column` holds numbers, and not names or flags."""
    return column.dtype.kind in "iuf"
