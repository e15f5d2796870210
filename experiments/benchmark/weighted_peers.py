"""The weighted optimum as a careful user would find it without jaxmatch.

Each peer takes a sparse matrix of positive whole weights and the arrivals, and gives every value.
"""

from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment, linprog
from scipy.sparse.csgraph import min_weight_full_bipartite_matching


def dense_assignment(weights, arrivals):
    """A missing edge weighs 0, which is as good as staying unmatched."""
    dense = weights.toarray()
    tables = (dense[row] for row in arrivals)
    return [table[linear_sum_assignment(table, maximize=True)].sum() for table in tables]


def sparse_assignment(weights, arrivals):
    """Each arrival gets a bin of its own, so that a full matching exists."""
    costs, top = weights.astype(float), weights.max() + 1
    costs.data = top - costs.data
    own = top * sp.eye_array(arrivals.shape[1], format="csr")
    tables = (sp.hstack([costs[row], own], format="csr") for row in arrivals)
    return [(top - table[min_weight_full_bipartite_matching(table)]).sum() for table in tables]


def jonker_volgenant(function, weights, arrivals):
    """One of lapx's dense solvers, on the same tables as SciPy's."""
    import lap

    costs, solve = -weights.toarray().astype(float), getattr(lap, function)
    return [-solve(costs[row], extend_cost=True)[0] for row in arrivals]


def networks(weights, arrivals, capacity):
    """Each sequence's supplies, and the tails, heads, capacities and weights of its arcs.

    Types supply their counts, and may send them straight to the sink. The sink is the last node.
    """
    (types, bins), edges = weights.shape, weights.tocoo()
    sink = types + bins
    tails = np.concatenate([edges.row, np.arange(sink)])
    heads = np.concatenate([types + edges.col, np.full(sink, sink)])
    gains = np.concatenate([edges.data, np.zeros(sink, int)])
    for row in arrivals:
        counts = np.bincount(row, minlength=types)
        room = np.r_[np.minimum(counts[edges.row], capacity), counts, np.full(bins, capacity)]
        arcs = room > 0
        supplies = np.r_[counts, np.zeros(bins, int), -len(row)]
        yield supplies, tails[arcs], heads[arcs], room[arcs], gains[arcs]


def cost_scaling(weights, arrivals):
    """OR-Tools' minimum-cost flow."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    values = []
    for supplies, *arcs, gains in networks(weights, arrivals, 1):
        flow = SimpleMinCostFlow()
        flow.add_arcs_with_capacity_and_unit_cost(*arcs, -gains)
        flow.set_nodes_supplies(np.arange(len(supplies)), supplies)
        flow.solve()
        values.append(-flow.optimal_cost())
    return values


def network_simplex(weights, arrivals, capacity=1):
    """LEMON's. It takes no negative cost, so every arrival pays the largest weight on top."""
    from pylmcf.pylmcf_cpp import lmcf

    top, types = weights.max(), weights.shape[0]
    return [
        lmcf(supplies, tails, heads, room, top * (tails < types) - gains) @ gains
        for supplies, tails, heads, room, gains in networks(weights, arrivals, capacity)
    ]


def linear_program(weights, arrivals, capacity):
    """HiGHS's interior-point method, which is far faster than its simplex on a long log."""
    (types, bins), edges = weights.shape, weights.tocoo()
    nodes, variables = np.r_[edges.row, types + edges.col], np.tile(np.arange(edges.nnz), 2)
    sums = sp.csr_array((np.ones(len(nodes)), (nodes, variables)), (types + bins, edges.nnz))
    limits = (np.r_[np.bincount(row, minlength=types), [capacity] * bins] for row in arrivals)
    return [round(-linprog(-edges.data, sums, limit, method="highs-ipm").fun) for limit in limits]


_EVERY_PEER = {
    "SciPy dense": ("scipy", dense_assignment),
    "SciPy sparse": ("scipy", sparse_assignment),
    "OR-Tools": ("ortools", cost_scaling),
    "LEMON": ("pylmcf", network_simplex),
    # Of lapx's solvers these two are the fastest here, each on some graphs.
    "lapx `lapjvh`": ("lap", partial(jonker_volgenant, "lapjvh")),
    "lapx `lapjvr`": ("lap", partial(jonker_volgenant, "lapjvr")),
}
PEERS = {name: peer for name, (module, peer) in _EVERY_PEER.items() if find_spec(module)}
MISSING = [name for name in _EVERY_PEER if name not in PEERS]
