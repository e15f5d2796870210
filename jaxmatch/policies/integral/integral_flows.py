"""Integral flows from types to bins, by SciPy's maximum flow or, with weights, by HiGHS."""

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import maximum_flow

from jaxmatch.guides.linear import degree_rows, maximise
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.integral.copies import whole_rates

Units = Int[np.ndarray, " edges"]


def largest_flow(instance: Instance, per_node: int, per_edge: int) -> Units:
    """A maximum flow, with these limits on each bin, each copy of a type and each copy's edge."""
    rates = whole_rates(instance)
    return augment(
        instance.edge_types,
        instance.types + instance.edge_bins,
        per_edge * rates[instance.edge_types],
        np.concatenate([per_node * rates, np.full(instance.bins, -per_node)]),
    )


def heaviest_flow(instance: Instance, per_node: int, per_edge: int) -> Units:
    """The flow of largest weight under the same limits. Every vertex of its program is whole."""
    if instance.weights is None:
        return largest_flow(instance, per_node, per_edge)
    rates = whole_rates(instance)
    limits = per_node * np.concatenate([rates, np.ones(instance.bins)])
    caps = per_edge * rates[instance.edge_types].astype(float)
    flow = maximise(instance.weights, degree_rows(instance)[0], limits, caps).values
    return np.rint(flow).astype(np.int64)


def augment(
    tails: Units,
    heads: Units,
    limits: Units,
    excess: Int[np.ndarray, " nodes"],
    flow: ArrayLike = 0,
) -> Units:
    """`flow`, after sending as much as possible from nodes of positive `excess` to negative."""
    flow = np.broadcast_to(flow, tails.shape).astype(np.int64)
    if not len(tails):
        return flow
    nodes = np.arange(len(excess))
    source, sink = len(nodes), len(nodes) + 1
    room = np.concatenate([limits - flow, flow, np.abs(excess)]).astype(np.int32)
    starts = np.concatenate([tails, heads, np.where(excess > 0, source, nodes)]).astype(np.int32)
    ends = np.concatenate([heads, tails, np.where(excess > 0, nodes, sink)]).astype(np.int32)
    arcs = room > 0
    network = sp.csr_array((room[arcs], (starts[arcs], ends[arcs])), shape=(sink + 1, sink + 1))
    return flow + maximum_flow(network, source, sink).flow[tails, heads]
