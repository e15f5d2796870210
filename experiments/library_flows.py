"""Flows for published_differences.py, with the faults of the library behind the published table.

Every type has rate 1. Nodes are numbered types first, then bins.
"""

import itertools
from collections import defaultdict

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

GRAIN = 2**30


def send(tails, heads, limits, excess, shuffled=False):
    """The flow on each arc, when the nodes of positive `excess` send all they can to the rest."""
    arcs, limits = len(tails), np.broadcast_to(limits, len(tails))
    if shuffled:
        # SciPy visits neighbours by number, so a randomly numbered node goes on every arc.
        middles = len(excess) + np.random.default_rng(0).permutation(arcs)
        halves = np.r_[tails, middles], np.r_[middles, heads], np.tile(limits, 2)
        return send(*halves, np.pad(excess, (0, arcs)))[:arcs]
    source, sink = len(excess), len(excess) + 1
    givers, takers = np.flatnonzero(excess > 0), np.flatnonzero(excess < 0)
    rows = np.r_[tails, np.full_like(givers, source), takers]
    columns = np.r_[heads, givers, np.full_like(takers, sink)]
    room, rows, columns = np.int32([np.r_[limits, excess[givers], -excess[takers]], rows, columns])
    network = sp.csr_array((room, (rows, columns)), shape=(sink + 1, sink + 1))
    return maximum_flow(network, source, sink).flow[tails, heads]


def ends(instance):
    return instance.edge_types, instance.types + instance.edge_bins


def largest_flow(instance, per_node, per_edge, shuffled=False):
    excess = np.repeat([per_node, -per_node], [instance.types, instance.bins])
    return send(*ends(instance), per_edge, excess, shuffled)


def even_types(instance, flow):
    """Move units of a 0-1 `flow` from types that have two to types that have none."""
    types, bins = ends(instance)
    unserved = 1 - np.bincount(types, flow, instance.types).astype(int)
    residual = np.where(flow, bins, types), np.where(flow, types, bins)
    return flow ^ send(*residual, 1, np.pad(unserved, (0, instance.bins)))


def brubach_optimum(instance, shuffled=False):
    """Brubach et al.'s LP as a flow. A bin's node k takes c_k from each type, and k c_k in all."""
    steps = np.diff([0, 1 - np.exp(-1), 1 - np.exp(-2), 1, 1])
    shares = ((steps[:-1] - steps[1:]) * GRAIN).astype(int)
    heads = instance.types + np.add.outer(3 * instance.edge_bins, range(3)).ravel()
    excess = np.r_[GRAIN * (instance.degrees > 0), np.tile(shares * [-1, -2, -3], instance.bins)]
    limits = np.tile(shares, instance.edges)
    flow = send(instance.edge_types.repeat(3), heads, limits, excess, shuffled)
    return flow.reshape(-1, 3).sum(axis=1) / GRAIN


def rounded(instance, values, rng):
    """Gandhi et al.'s dependent rounding: shift along a cycle or a longest path, until whole."""
    values, (types, bins) = values.copy(), ends(instance)
    loose = defaultdict(dict)  # For each node, its neighbours across fractional edges.
    for edge in np.flatnonzero(abs(values - values.round()) > 1e-7):
        loose[types[edge]][bins[edge]] = loose[bins[edge]][types[edge]] = edge

    def walk(node):
        path = [node]
        while onward := [other for other in loose[path[-1]] if [other] != path[-2:-1]]:
            if onward[0] in path:
                return [*path[path.index(onward[0]) :], onward[0]]
            path.append(onward[0])
        return path

    for node in list(loose):
        while loose[node]:
            # A first walk finds a cycle, or else a leaf from which to start.
            pairs = list(itertools.pairwise(walk(walk(node)[-1])))
            edges, signs = [loose[a][b] for a, b in pairs], (-1) ** np.arange(len(pairs))
            room = -signs * values[edges] % 1
            up, down = room.min(), 1 - room.max()
            values[edges] += signs * (up if rng.random() * (up + down) < down else -down)
            for (a, b), value in zip(pairs, values[edges], strict=True):
                if abs(value - round(value)) <= 1e-7:
                    del loose[a][b], loose[b][a]
    return values.round().astype(int)


def break_cycles(instance, thirds, lossy):
    """Jaillet and Lu's moves on 4-cycles. If `lossy`, one with a thick edge loses a third."""
    moves = {(2, 1, 1, 1): (1, 2, 1 if lossy else 2, 0), (1, 1, 1, 1): (2, 0, 0, 2)}
    thirds, (types, bins) = thirds.copy(), ends(instance)
    at = defaultdict(dict)
    for edge in np.flatnonzero(thirds):
        at[types[edge]][bins[edge]] = at[bins[edge]][types[edge]] = edge
    cycles = [
        [at[p][a], at[p][b], at[q][a], at[q][b]]
        for p in range(instance.types)
        for q in sorted({q for a in at[p] for q in at[a]} - {p})
        for a, b in itertools.permutations(sorted(at[p].keys() & at[q].keys()), 2)
    ]
    while found := [c for units in moves for c in cycles if tuple(thirds[c]) == units]:
        thirds[found[0]] = moves[tuple(thirds[found[0]])]
    return thirds
