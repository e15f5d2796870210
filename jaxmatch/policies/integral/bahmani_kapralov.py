"""Two suggested matchings on an evened flow, reconstructed after Bahmani and Kapralov.

Before the flow is coloured, units move along alternating paths from nodes that have two to nodes
that have none: first among the types, then among the bins.
"""

import numpy as np

from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.integral import two_matchings
from jaxmatch.policies.integral.copies import whole_rates
from jaxmatch.policies.integral.integral_flows import Units, augment, largest_flow


def evened(instance: Instance, flow: Units) -> Units:
    """A flow of the same size that reaches as many copies and bins as it can."""
    rates, types, bins = whole_rates(instance), instance.edge_types, instance.edge_bins
    network = (types, instance.types + bins, rates[types])
    unserved = rates - np.bincount(types, flow, instance.types).astype(int)
    flow = augment(*network, np.pad(unserved, (0, instance.bins)), flow)
    surplus = np.bincount(bins, flow, instance.bins).astype(int) - 1
    return augment(*network, np.pad(surplus, (instance.types, 0)), flow)


def prepare(briefing: Briefing) -> two_matchings.Matchings:
    instance = briefing.instance
    flow = evened(instance, largest_flow(instance, per_node=2, per_edge=1))
    return two_matchings.coloured(instance, flow)


POLICY = Policy(
    "bahmani-kapralov",
    two_matchings.step,
    two_matchings.start,
    prepare,
    axes=two_matchings.pad,
    needs_integral_rates=True,
    takes_capacities=False,
    takes_drawn=False,
    summary="Two fixed matchings, spread over the most types and bins. A reconstruction.",
    citation="Bahmani and Kapralov 2010",
)
