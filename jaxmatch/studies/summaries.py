"""What results, diagnoses and searches report alike: row names, sizes and numbers."""

import math
from typing import Any

from jaxmatch.common.wording import counted
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance

CEILING = "ceiling"
OPTIMUM = "optimum"
BOUND = "bound"
BOUND_NOTE = "Ratios are to each sequence's LP bound, which no allocation can exceed."


def summary_of(instance: AnyInstance) -> dict[str, int | None]:
    """The sizes that a result reports."""
    listed = None if isinstance(instance, DrawnInstance) else instance
    return {
        "types": None if listed is None else listed.types,
        "bins": instance.bins,
        "edges": None if listed is None else listed.edges,
        "horizon": instance.horizon,
    } | ({} if instance.schedule is None else {"periods": instance.schedule.shape[0]})


def sizes_text(summary: dict[str, int | None]) -> str:
    """Those sizes in words."""
    nouns = {"types": "type", "bins": "bin", "edges": "edge", "horizon": "arrival"}
    if "periods" in summary:
        nouns |= {"horizon": "step", "periods": "period"}
    return ", ".join(counted(n, nouns[key]) for key, n in summary.items() if n is not None)


def yardstick_of(instance: AnyInstance) -> str:
    """What the policies are measured against."""
    return BOUND if instance._bound else OPTIMUM


def decimal_places(value: float) -> int:
    """Two, or as many as show four digits of `value`."""
    return max(2, 3 - math.floor(math.log10(value))) if value > 0 else 2


def plain(value: Any) -> Any:
    """`value` with lists for tuples and None for NaN, as strict JSON needs."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value
