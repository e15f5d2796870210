"""Algorithm 1 of Manshadi, Oveis Gharan and Saberi.

Each sequence draws two matchings from the decomposition of f. A type's first arrival tries its
bin in the first matching, and its second arrival the one in the second. A type of rate r counts
as r copies, each with its own count, which share the type's slots in the matchings.
"""

import numpy as np

from jaxmatch.engine.arrivals.alias import alias_table
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.decomposition import decompose
from jaxmatch.policies.integral import two_matchings


def prepare(briefing: Briefing) -> two_matchings.Matchings:
    mixture = briefing._once(decompose, lambda: decompose(briefing.statistics))
    weights = alias_table(mixture.weights)
    # Rows are padded like the weights, to a power of two.
    matchings = np.pad(mixture.matchings, ((0, len(weights.keep) - len(mixture.weights)), (0, 0)))
    return two_matchings.tabulate(briefing.instance, matchings, mixture.offsets, weights)


POLICY = Policy(
    "non-adaptive",
    two_matchings.step,
    two_matchings.start,
    prepare,
    axes=two_matchings.pad,
    needs_integral_rates=True,
    takes_capacities=False,
    takes_drawn=False,
    summary="Two matchings drawn from f, one for a type's first arrival and one for its second.",
    guarantee=0.684,
    citation="Manshadi, Oveis Gharan and Saberi 2012",
)
