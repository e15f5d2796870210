"""Every figure of the paper, checked in one table."""

import dataclasses
from typing import Any

from jaxmatch.common.errors import whole_number
from jaxmatch.instances.limits import MAX_SEED
from jaxmatch.studies.summaries import plain
from jaxmatch.studies.theory import simulated
from jaxmatch.studies.theory.claim import CHIERICHETTI, PAPER, REACH, Claim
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
                c.claim + " †" * (c.source == CHIERICHETTI),
                f"{c.relation} {c.paper:.6g}",
                f"{c.allowance:.2g}" if c.allowance else "",
                f"{c.ours:.6f}",
                _evidence(c),
                "yes" if c.holds else "NO" if c.is_precise else "TOO NOISY",
            ]
            for c in self.claims
        ]
        held = sum(c.holds for c in self.claims)
        precisions = sorted({c.precision for c in self.claims if c.stderr is not None})
        demand = (
            f"A simulated row holds only if {REACH} s.e. are within its precision, "
            f"{' or '.join(f'{precision:g}' for precision in precisions)}."
        )
        return Report(
            f"{PAPER}; seed {self.seed}",
            ["claim", "paper", "allowance", "ours", f"± {REACH} s.e.", "holds"],
            rows,
            [
                "An allowance covers rounding, or the distance from a limit at this size.",
                *[demand] * bool(precisions),
                "A row marked formula only evaluates a published formula, and runs no policy.",
                f"† The figure is from {CHIERICHETTI}.",
                f"{held} of {len(self.claims)} claims hold.",
            ],
            left=(0, 1),
        )


def _evidence(claim: Claim) -> str:
    if claim.stderr is None:
        return "formula" if claim.is_formula else "exact"
    return "{:.4f} – {:.4f}".format(*claim.interval)


def reproduce(seed: int = 0, *, quick: bool = False, progress: bool | None = None) -> Reproduction:
    """Check the paper's figures against its formulas and against simulation.

    Args:
        seed: Fixes every random draw.
        quick: Leave out the simulations.
        progress: Whether to show a progress bar. By default, only on a terminal or in a notebook.

    Example:
        >>> paper = jm.reproduce(quick=True)
        >>> paper.holds, paper.to_dict()["claims"][1]["claim"]
        (True, 'adaptive guarantee')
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
