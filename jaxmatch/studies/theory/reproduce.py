"""Every figure of the paper, checked in one table."""

import dataclasses
from typing import Any

from jaxmatch.common.errors import whole_number
from jaxmatch.instances.limits import MAX_SEED
from jaxmatch.studies.result import plain
from jaxmatch.studies.theory import simulated
from jaxmatch.studies.theory.claim import REACH, Claim
from jaxmatch.studies.theory.computed import computed_claims
from jaxmatch.views.progress import progress_bar
from jaxmatch.views.reports import Report, Reported

FORMAT = 1


@dataclasses.dataclass(frozen=True, repr=False)
class Reproduction(Reported):
    """What `reproduce` found: its `claims`, under one `seed`. It prints as a table."""

    claims: tuple[Claim, ...]
    seed: int

    @property
    def holds(self) -> bool:
        """Whether every claim holds."""
        return all(claim.holds for claim in self.claims)

    def to_dict(self) -> dict[str, Any]:
        """The table as plain JSON data."""
        claims = [{**vars(c), "interval": c.interval, "holds": c.holds} for c in self.claims]
        return plain({"format": FORMAT, "seed": self.seed, "holds": self.holds, "claims": claims})

    def _report(self) -> Report:
        rows = [
            [
                c.claim,
                f"{c.relation} {c.paper:.6g}",
                f"{c.allowance:.2g}" if c.allowance else "",
                f"{c.ours:.6f}",
                "computed" if c.stderr is None else "{:.4f} – {:.4f}".format(*c.interval),
                "yes" if c.holds else "NO",
            ]
            for c in self.claims
        ]
        return Report(
            f"Manshadi, Oveis Gharan and Saberi (2012); seed {self.seed}",
            ["claim", "paper", "allowance", "ours", f"± {REACH} s.e.", "holds"],
            rows,
            [
                "An allowance covers rounding, or the distance from a limit at this size.",
                "The figures of hard-harmonic are from Chierichetti et al. (2025).",
                f"{sum(c.holds for c in self.claims)} of {len(self.claims)} claims hold.",
            ],
            left=(0, 1),
        )


def reproduce(seed: int = 0, *, quick: bool = False, progress: bool | None = None) -> Reproduction:
    """Check the paper's figures against its formulas and against simulation.

    Args:
        seed: Fixes every random draw.
        quick: Leave out the simulations.
        progress: Whether to show a progress bar. By default, only on a terminal or in a notebook.
    """
    seed = whole_number("seed", seed, 0, MAX_SEED)
    claims = computed_claims()
    if not quick:
        groups = simulated.groups()
        with progress_bar("Simulations", len(groups), progress) as advance:
            for group in groups:
                claims += group(seed)
                advance(1)
    return Reproduction(tuple(claims), seed)
