"""One point of a sweep: one simulation, and its rows of the table."""

from typing import Any, NamedTuple

from jaxmatch.engine.online.policy import Policy
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.regimes import rerate
from jaxmatch.runtime.batches import limited_share
from jaxmatch.studies.simulate import simulate
from jaxmatch.studies.sweeps.entries import Entry

FORMAT = 2
TABLE_BYTES = 128  # For each edge. The tables of `adaptive`, exact and padded, take about 110.
Rows = list[dict[str, Any]]


class Point(NamedTuple):
    """An instance under a regime, what its policies are told, and the arguments of `simulate`."""

    instance: Entry
    regime: Entry
    forecast: Entry
    settings: dict[str, Any]

    def columns(self) -> dict[str, Any]:
        """The cells that say which point a row belongs to."""
        return {
            **self.instance.columns("instance"),
            **self.regime.columns("regime"),
            **self.forecast.columns("forecast"),
            **self.settings,
        }

    def __str__(self) -> str:
        return (
            f"{self.instance}, regime {self.regime}, forecast {self.forecast}, "
            f"seed {self.settings['seed']}"
        )


def run_point(point: Point, instance: AnyInstance, policies: list[Policy]) -> Rows:
    """One row for each policy, as JSON data. One that does not apply is skipped, with a reason."""
    actual = rerate(instance, point.regime.name, **point.regime.settings)
    told = rerate(actual, point.forecast.name, **point.forecast.settings)
    count = _policies_at_once(point, actual, len(policies))
    turns = [policies[first : first + count] for first in range(0, len(policies), count)]
    return [row for turn in turns for row in _simulated(point, actual, told, turn)]


def _policies_at_once(point: Point, instance: AnyInstance, count: int) -> int:
    """All, unless their tables would crowd a worker. Each turn solves the optima anew."""
    # With a precision, the policies decide together how many sequences they get.
    if isinstance(instance, Instance) and point.settings["precision"] is None:
        count = int(min(count, limited_share() / (TABLE_BYTES * (instance.edges + 1))))
    return max(count, 1)


def _simulated(
    point: Point, actual: AnyInstance, told: AnyInstance, policies: list[Policy]
) -> Rows:
    refusals = {policy.name: policy.refusal(told) for policy in policies}
    outcome = simulate(
        actual,
        [policy for policy in policies if refusals[policy.name] is None],
        forecast=None if told is actual else told,
        progress=False,
        **point.settings,
    )
    result, matched = outcome.to_dict(), outcome.matched or {}
    shared = {
        "opt_mean": result["opt"]["mean"],
        "opt_stderr": result["opt"]["stderr"],
        **result["instance"],
        "sequences": result["samples"],
        "stat_samples": result["stat_samples"],
    }
    if actual.weights is not None:
        shared |= {"opt_matched": matched.get("optimum"), "yardstick": outcome.yardstick}
    if point.settings["precision"] is None:
        shared["samples"] = result["samples"]
    rows = []
    for name, refusal in refusals.items():
        if refusal is None:
            cells = dict(result["policies"][name], guarantee=result["guarantees"].get(name))
            if name in matched:
                cells["matched"] = matched[name]
            cells["ci_low"], cells["ci_high"] = cells.pop("ci")
            cells |= {"status": "ok", "notes": " ".join(result["notes"]) or None}
        else:
            cells = {"status": "skipped", "notes": f"It cannot run here: {refusal}."}
        rows.append({"policy": name, **cells, **shared})
    return rows


def format_of(rows: Rows) -> int:
    """The format of a table or a saved point. Only values need the columns that 2 added."""
    return FORMAT if any("yardstick" in row for row in rows) else 1


def failed_rows(policies: list[Policy], reason: str) -> Rows:
    """The rows of a point that raised an error."""
    return [{"policy": policy.name, "status": "failed", "notes": reason} for policy in policies]
