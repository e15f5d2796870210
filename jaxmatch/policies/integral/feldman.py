"""Two suggested matchings, of Feldman, Mehta, Mirrokni and Muthukrishnan.

A maximum flow with capacity 2 at each node and 1 on each edge forms paths and cycles, which are
coloured blue and red. A type's first arrival tries its blue edge, and its second its red one.
"""

from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.integral import two_matchings
from jaxmatch.policies.integral.integral_flows import largest_flow


def prepare(briefing: Briefing) -> two_matchings.Matchings:
    instance = briefing.instance
    return two_matchings.coloured(instance, largest_flow(instance, per_node=2, per_edge=1))


POLICY = Policy(
    "feldman",
    two_matchings.step,
    two_matchings.start,
    prepare,
    axes=two_matchings.pad,
    needs_integral_rates=True,
    takes_capacities=False,
    takes_drawn=False,
    summary="Two fixed matchings, one for a type's first arrival and one for its second.",
    guarantee=0.670,
    citation="Feldman, Mehta, Mirrokni and Muthukrishnan 2009",
)
