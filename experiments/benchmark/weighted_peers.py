"""The weighted optimum as a careful user would find it without jaxmatch.

Each peer takes a sparse matrix of positive whole weights and the arrivals, and gives every value.
"""

import importlib.util

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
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


def minimum_cost_flow(weights, arrivals):
    """Types supply their counts, and may send them straight to the sink."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    (types, bins), edges = weights.shape, weights.tocoo()
    sink = types + bins
    tails = np.concatenate([edges.row, np.arange(sink)])
    heads = np.concatenate([types + edges.col, np.full(sink, sink)])
    costs, values = np.concatenate([-edges.data, np.zeros(sink, int)]), []
    for row in arrivals:
        counts, flow = np.bincount(row, minlength=types), SimpleMinCostFlow()
        room = np.concatenate([np.minimum(counts[edges.row], 1), counts, np.ones(bins, int)])
        arcs = room > 0
        flow.add_arcs_with_capacity_and_unit_cost(tails[arcs], heads[arcs], room[arcs], costs[arcs])
        flow.set_nodes_supplies(np.r_[:types, sink], np.r_[counts, -len(row)])
        flow.solve()
        values.append(-flow.optimal_cost())
    return values


PEERS = {"SciPy dense": dense_assignment, "SciPy sparse": sparse_assignment}
if importlib.util.find_spec("ortools"):
    PEERS["OR-Tools"] = minimum_cost_flow
