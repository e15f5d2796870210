"""Jaillet and Lu's random lists for integral rates.

A heaviest flow in thirds, with at most two on an edge, has its short cycles broken. Each arrival
shuffles its edges in proportion to their flow, and takes the first free bin.
"""

from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.integral import random_lists
from jaxmatch.policies.integral.copies import spread
from jaxmatch.policies.integral.integral_flows import heaviest_flow
from jaxmatch.policies.integral.short_cycles import break_cycles
from jaxmatch.policies.proofs import Conditions


def prepare(briefing: Briefing) -> random_lists.PreferenceLists:
    instance = briefing.instance
    support = break_cycles(spread(instance, heaviest_flow(instance, per_node=3, per_edge=2)))
    return random_lists.weighted_lists(instance, [(support, support.units / 3)])


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.steady and run.unit_bins and run.weights != "edges" else None


POLICY = Policy(
    "jaillet-lu",
    random_lists.step,
    random_lists.start,
    prepare,
    axes=random_lists.pad,
    needs_integral_rates=True,
    takes_capacities=False,
    takes_drawn=False,
    summary="The first free of up to three bins, shuffled by a flow in thirds.",
    # The paper's 0.7293 may need more of the flow than this rule ensures. Its 0.725 does not.
    guarantee=0.725,
    citation="Jaillet and Lu 2014",
)
