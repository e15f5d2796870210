"""The linear programme of Brubach, Sankararaman, Srinivasan and Xu, as a maximum flow.

At a bin, one copy of a type sends at most 1 − 1/e, two send at most 1 − 1/e², and all send at
most 1. That bound on s copies is the sum of c_k min(s, k) over k = 1, 2, 3. So a bin becomes three
nodes, of which node k takes c_k from each copy and k c_k in all.
"""

import numpy as np
from jaxtyping import Float

from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import check_guide, guide_values
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.integral.copies import whole_rates
from jaxmatch.policies.integral.integral_flows import augment

NAME = "brubach"
BOUNDS = (0, 1 - np.exp(-1), 1 - np.exp(-2), 1, 1)
MAX_UNITS = 2**30


def solve(instance: Instance) -> Float[np.ndarray, " edges"]:
    """An optimal solution, to the grain of an integer flow, summed over each type's copies."""
    sizes = np.arange(1, 4)
    rates = whole_rates(instance)
    supply = np.minimum(rates, instance.degrees)
    scale = MAX_UNITS // max(int(supply.max()), 1)
    # The bounds are rounded, not the layers, so that a bin takes exactly what a copy sends.
    # Otherwise each bin of a long path could keep a few units of residual capacity, and SciPy would
    # spend a pass on each, which takes quadratic time.
    layers = -np.diff(np.floor(np.multiply(BOUNDS, scale)).astype(np.int64), 2)
    flow = augment(
        np.repeat(instance.edge_types, 3),
        (instance.types + 3 * instance.edge_bins[:, None] + np.arange(3)).ravel(),
        (np.minimum(rates[instance.edge_types, None], sizes) * layers).ravel(),
        np.concatenate([supply * scale, np.tile(-sizes * layers, instance.bins)]),
    )
    return flow.reshape(-1, 3).sum(axis=1) / scale


def guided(briefing: Briefing, guide: str) -> Float[np.ndarray, " edges"]:
    """The solution of this programme if `guide` names it, or else that of a common guide."""
    check_guide(guide, NAME)
    if guide == NAME:
        return briefing._once(solve, lambda: solve(briefing.instance))
    return guide_values(briefing, guide)
