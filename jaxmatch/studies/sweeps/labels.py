"""What the plots and the LaTeX table of a sweep share: a check of the table, and short names."""

import re
from collections.abc import Iterable

import pandas as pd

from jaxmatch.common.errors import InputError

NEEDED = {"instance", "policy", "ratio", "ci_low", "ci_high"}


def require_table(table: pd.DataFrame) -> None:
    """Refuse anything but the table of a sweep, or some of its rows."""
    if not isinstance(table, pd.DataFrame) or not set(table.columns) >= NEEDED or table.empty:
        raise InputError("That is no table of a sweep, or has no rows; give what sweep returned.")


def setting_name(column: str, columns: Iterable[str]) -> str:
    """A column in words, such as "load" for `regime_load`.

    The prefix stays where the rest would also name another of `columns`, as "seed" would.
    """

    def rest(name: str) -> str:
        return re.sub("^(instance|regime)_", "", str(name))

    others = (rest(other) for other in columns if other != column)
    is_ambiguous = rest(column) == "seed" or rest(column) in others
    return (column if is_ambiguous else rest(column)).replace("_", " ")
