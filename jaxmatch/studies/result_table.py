"""The printed table of a result, with its title and notes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from jaxmatch.common.wording import counted
from jaxmatch.studies.ceilings.result import headroom_notes
from jaxmatch.studies.summaries import BOUND, BOUND_NOTE, CEILING, decimal_places, sizes_text
from jaxmatch.studies.tally import Estimate, PolicyEstimate
from jaxmatch.views.reports import Report

if TYPE_CHECKING:
    from jaxmatch.studies.result import Result


def report_of(
    result: Result,
    opt: Estimate,
    policies: dict[str, PolicyEstimate],
    shares: dict[str, PolicyEstimate],
) -> Report:
    """The table of `result`. The `policies` and their `shares` of the ceiling go by row label."""
    sizes = sizes_text(result.instance)
    model = {"poisson": " on average", "shuffled": " in random order"}.get(result.arrivals, "")
    if result.arrivals == "poisson" and "periods" in result.instance:
        model = ", Poisson arrivals"
    ranked = sorted(policies.items(), key=lambda item: -item[1].mean)
    places = 2 if result.matched is None else decimal_places(result.opt.mean)

    def amounts(name: str, e: Estimate) -> list[str]:
        if result.matched is None:
            return [_mean(e, places), f"{e.mean / (result.instance['bins'] or 1):.4f}"]
        return [_mean(e, places), f"{result.matched[name]:,.2f}" if name in result.matched else ""]

    rows = [[result.yardstick, "", "", *amounts(result.yardstick, opt)]]
    for name, e in ranked if result.ceiling is None else [(CEILING, result.ceiling), *ranked]:
        interval = "" if math.isnan(e.ci[0]) else f"{e.ci[0]:.4f} – {e.ci[1]:.4f}"
        ratio = "undefined" if math.isnan(e.ratio) else f"{e.ratio:.4f}"
        rows.append([name, ratio, interval, *amounts(name, e)])
    last = ["matched ± s.e.", "per bin"] if result.matched is None else ["value ± s.e.", "matched"]
    header = ["policy", "ratio", "95% interval", *last]
    if len(result.deterministic) == len(rows):
        header[3] = header[3].removesuffix(" ± s.e.")
        for cells in (header, *rows):
            del cells[2]
    bound = [BOUND_NOTE] * (result.yardstick == BOUND)
    if result.ceiling is not None:
        header.insert(3, "of ceiling")
        for cells in rows:
            share = shares[cells[0]].ratio if cells[0] in shares else math.nan
            cells.insert(3, "" if math.isnan(share) else f"{share:.4f}")
        bound.append(result.ceiling.note)
        for name, _ in ranked[:1]:
            bound += headroom_notes(name, shares[name])
    return Report(
        f"{sizes}{model}; {counted(result.samples, 'sequence')}, seed {result.seed}",
        header,
        rows,
        (*result.notes, *bound, *result._tie([name for name, _ in ranked[:2]])),
    )


def _mean(estimate: Estimate, places: int) -> str:
    spread = "" if math.isnan(estimate.stderr) else f" ± {estimate.stderr:,.{places}f}"
    return f"{estimate.mean:,.{places}f}{spread}"
