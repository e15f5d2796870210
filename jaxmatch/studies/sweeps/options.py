"""A policy's options as columns of a sweep's table."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmatch.engine.online.policy import Policy
from jaxmatch.policies.completion import SUFFIX

if TYPE_CHECKING:
    import pandas as pd

PREFIX = "policy_"


def option_cells(policy: Policy) -> dict[str, Any]:
    """A cell for each option that was set, which the policy's name then shows."""
    return {
        PREFIX + key: value.item() if isinstance(value, np.generic) else value
        for key, value in policy.options.items()
        if np.isscalar(value) and _setting(key).search(policy.name)
    }


def option_columns(table: pd.DataFrame) -> list[str]:
    """The columns of options."""
    return [column for column in table.columns if str(column).startswith(PREFIX)]


def name_without(name: str, column: str) -> str:
    """A policy's name without the option of `column`, which all its values thus share."""
    while found := _setting(column.removeprefix(PREFIX)).search(name):
        before, after = name[: found.start()], name[found.end() :]
        name = before + (found[0][0] + after[1:] if after.startswith(",") else after)
    return name


def _setting(key: str) -> re.Pattern[str]:
    return re.compile(rf"[:,]{re.escape(key)}=.*?(?=,|{re.escape(SUFFIX)}|$)")
