"""The built-in policies, described for the terminal, for scripts and for the manual."""

from typing import Any

from jaxmatch.engine.online.policy import Policy
from jaxmatch.policies.registry import built_in, policy_names

FORMAT = 1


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
                "options": dict(policy.options),
                "guarantee": policy.guarantee,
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
            facts = [_rates(p), ", ".join(_extras(p)), options, _ratio(p)]
            rows.append([f"`{p.name}`", p.summary, *facts, p.citation])
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)

    def __str__(self) -> str:
        # One row for each policy would be 200 columns wide.
        blocks = []
        for p in self.policies:
            facts = [
                "no proven ratio" if p.guarantee is None else f"proven ratio {_ratio(p)}",
                ", ".join([f"{_rates(p)} rates", *_extras(p)]),
                *_settings(p),
            ]
            lines = [p.name, p.summary, "; ".join(facts), p.citation]
            blocks.append("\n    ".join(filter(None, lines)))
        return "\n\n".join([*blocks, "Name one as NAME, NAME:key=value or NAME+greedy."])


def _rates(policy: Policy) -> str:
    return "integral" if policy.needs_integral_rates else "any"


def _extras(policy: Policy) -> list[str]:
    return ["capacities"] * policy.takes_capacities + ["drawn instances"] * policy.takes_drawn


def _settings(policy: Policy) -> list[str]:
    return [f"{key}={value}" for key, value in policy.options.items()]


def _ratio(policy: Policy) -> str:
    return "" if policy.guarantee is None else f"{policy.guarantee:.3f}"
