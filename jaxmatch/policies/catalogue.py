"""The built-in policies, described for the terminal, for scripts and for the manual."""

import textwrap
from typing import Any

from jaxmatch.engine.online.policy import Policy
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.registry import built_in, policy_names, proven_ratio

FORMAT = 1
MODELS = {
    "bin weights": Conditions("bins"),
    "edge weights": Conditions("edges"),
    "disposal": Conditions("edges", disposal=True),
    "disposal, capacity 10": Conditions("edges", disposal=True, capacities=(10, 10)),
    "budgets of 100 bids": Conditions("edges", capacities=(MAX_CAPACITY,) * 2, bid_share=0.01),
    "shuffled": Conditions(arrivals="shuffled"),
    "schedule": Conditions(arrivals="scheduled"),
    "schedule, edge weights": Conditions("edges", "scheduled"),
    "one duration, bin weights": Conditions("bins", later_model="durations", one_duration=True),
    "chances of 0.001": Conditions(later_model="chances", largest_chance=0.001),
}
"""Examples of the models beyond the classic one. Each differs from it only in what it names."""


class Catalogue:
    """What each policy says of itself."""

    def __init__(self) -> None:
        self.policies = [built_in(name) for name in policy_names()]

    def to_dict(self) -> dict[str, Any]:
        """The catalogue as plain JSON data."""
        entries = {
            policy.name: {
                "summary": policy.summary,
                "rates": _rates(policy),
                "capacities": policy.takes_capacities,
                "drawn": policy.takes_drawn,
                "models": [
                    m for m in policy.models if policy.takes_capacities or m != "capacities"
                ],
                "options": dict(policy.options),
                "guarantee": policy.guarantee,
                "other_guarantees": _other_ratios(policy),
                "citation": policy.citation or None,
            }
            for policy in self.policies
        }
        return {"format": FORMAT, "policies": entries}

    def markdown(self) -> str:
        """The table of docs/policies.md."""
        rows = [
            ["Policy", "Rule", "Rates", "Also accepts", "Options", "Proven ratio", "Citation"],
            ["---"] * 7,
        ]
        for p in self.policies:
            options = ", ".join(f"`{setting}`" for setting in _settings(p))
            facts = [_rates(p), ", ".join(_extras(p)), options, _ratio(p.guarantee)]
            rows.append([f"`{p.name}`", p.summary, *facts, p.citation])
        return _table(rows)

    def ratios_markdown(self) -> str:
        """The table of the ratios that are proven beyond the classic model."""
        rows = [["Policy", *(model.capitalize() for model in MODELS)], ["---"] * (len(MODELS) + 1)]
        for p in self.policies:
            if ratios := _other_ratios(p):
                rows.append([f"`{p.name}`", *(_ratio(ratios.get(model)) for model in MODELS)])
        return _table(rows)

    def __str__(self) -> str:
        # One row for each policy would be 200 columns wide.
        blocks = []
        for p in self.policies:
            facts = [
                "no proven ratio" if p.guarantee is None else f"proven ratio {_ratio(p.guarantee)}",
                ", ".join([f"{_rates(p)} rates", *_extras(p)]),
                *_settings(p),
            ]
            others = "; ".join(f"{model}: {_ratio(r)}" for model, r in _other_ratios(p).items())
            if others:
                others = textwrap.fill(f"Proven with {others}", 96).replace("\n", "\n    ")
            lines = [p.name, p.summary, "; ".join(facts), p.citation, others]
            blocks.append("\n    ".join(filter(None, lines)))
        return "\n\n".join([*blocks, "Name one as NAME, NAME:key=value or NAME+greedy."])


def _rates(policy: Policy) -> str:
    return "integral" if policy.needs_integral_rates else "any"


def _extras(policy: Policy) -> list[str]:
    later = [name for name in policy.models if name not in CLASSIC]
    return (
        ["capacities"] * policy.takes_capacities + later + ["drawn instances"] * policy.takes_drawn
    )


def _settings(policy: Policy) -> list[str]:
    return [f"{key}={value}" for key, value in policy.options.items()]


def _other_ratios(policy: Policy) -> dict[str, float]:
    ratios = {model: proven_ratio(policy.name, run) for model, run in MODELS.items()}
    return {model: ratio for model, ratio in ratios.items() if ratio is not None}


def _ratio(ratio: float | None) -> str:
    return "" if ratio is None else f"{ratio:.3f}"


def _table(rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
