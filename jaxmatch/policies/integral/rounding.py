"""Dependent rounding of a fractional flow, by alternating along paths and cycles."""

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import connected_components

from jaxmatch.policies.integral.copies import places_in_runs

PLACES = 32

Ends = Int[np.ndarray, " edges"]


def alternation(left: Ends, right: Ends) -> tuple[Ends, Bool[np.ndarray, " edges"]]:
    """Cut a bipartite graph into trails: each edge's trail, and a flag that alternates along it.

    The edges at a node are paired off, so a trail ends only at a node of odd degree.
    """
    count = len(left)
    one, other = np.concatenate([_pairs(left), _pairs(right)], axis=1)
    # Node e stands for "e is flagged" and node count + e for "it is not".
    links = (np.concatenate([one, other]), count + np.concatenate([other, one]))
    graph = sp.coo_array((np.ones(2 * len(one), bool), links), shape=(2 * count, 2 * count))
    flagged, plain = connected_components(graph, directed=False)[1].reshape(2, count)
    return np.minimum(flagged, plain), flagged < plain


def dependent_rounding(
    left: Ends, right: Ends, values: Float[np.ndarray, " edges"], rng: np.random.Generator
) -> Int[np.ndarray, " edges"]:
    """Integers with mean `values`. Each edge and each node's total goes to its floor or ceiling.

    These are the guarantees of Gandhi, Khuller, Parthasarathy and Srinivasan (2006), reached one
    binary place at a time, which treats all trails at once. Values are first cut to `PLACES`.
    """
    units = np.floor(values * 2.0**PLACES).astype(np.int64)
    for _ in range(PLACES):
        odd = np.flatnonzero(units & 1)
        if odd.size:
            trails, flags = alternation(left[odd], right[odd])
            units[odd] += flags ^ (rng.random(2 * len(odd)) < 0.5)[trails]
        units >>= 1
    return units


def _pairs(nodes: Ends) -> Int[np.ndarray, "2 pairs"]:
    order = np.argsort(nodes, kind="stable")
    second = np.flatnonzero(places_in_runs(nodes[order]) % 2)
    return order[np.stack([second - 1, second])]
