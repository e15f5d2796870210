"""What a careful user would write without jaxmatch: a SciPy loop, and Numba loops."""

import numba
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching, maximum_flow


def scipy_optima(matrix, arrivals):
    """The total size of the optima."""
    return sum(int((maximum_bipartite_matching(matrix[row]) >= 0).sum()) for row in arrivals)


def scipy_flows(matrix, capacities, arrivals):
    """The total of the maximum flows. The network is built once, and the source's edges change."""
    (types, bins), edges = matrix.shape, matrix.tocoo()
    sink = 1 + types + bins
    tails = np.r_[np.zeros(types, int), 1 + edges.row, 1 + types : sink]
    heads = np.r_[1 : 1 + types, 1 + types + edges.col, np.full(bins, sink)]
    room = np.r_[np.full(types + edges.nnz, arrivals.shape[1]), capacities]
    room, tails, heads = (part.astype(np.int32) for part in (room, tails, heads))
    network, total = sp.csr_array((room, (tails, heads)), (sink + 1, sink + 1)), 0
    for row in arrivals:
        network.data[:types] = np.bincount(row, minlength=types)
        total += int(maximum_flow(network, 0, sink).flow_value)
    return total


@numba.njit
def _relabel(bin_offsets, bin_types, owner, heads, next_bin, labels, seen, queue):
    """Exact distances to a free bin, by breadth-first search."""
    bins, size = len(owner), 0
    heads[:], seen[:], labels[:] = -1, False, bins
    for z in range(bins):
        if owner[z] < 0:
            labels[z], queue[size], size = 0, z, size + 1
        else:
            next_bin[z], heads[owner[z]] = heads[owner[z]], z
    place = 0
    while place < size:
        z, place = queue[place], place + 1
        for e in range(bin_offsets[z], bin_offsets[z + 1]):
            y = bin_types[e]
            if not seen[y]:
                seen[y], held = True, heads[y]
                while held >= 0:
                    labels[held], queue[size], size = labels[z] + 1, held, size + 1
                    held = next_bin[held]


@numba.njit
def numba_optima(offsets, neighbours, bin_offsets, bin_types, arrivals):
    """FIFO push-relabel with a greedy start and global relabelling. Gives each edge's uses.

    Types and bins should be numbered by rising degree.
    """
    types, bins, steps = len(offsets) - 1, len(bin_offsets) - 1, arrivals.shape[1]
    uses, counts = np.zeros(len(neighbours), np.int64), np.empty(types, np.int32)
    heads, seen = np.empty(types, np.int32), np.empty(types, np.bool_)
    owner, edge = np.empty(bins, np.int32), np.empty(bins, np.int32)
    labels, next_bin = np.empty(bins, np.int32), np.empty(bins, np.int32)
    queue, waiting = np.empty(bins, np.int32), np.empty(steps + 1, np.int32)
    for sequence in arrivals:
        owner[:], counts[:], front, back = -1, 0, 0, 0
        for y in sequence:
            counts[y] += 1
        for y in range(types):
            left, e = counts[y], offsets[y]
            while left and e < offsets[y + 1]:
                if owner[neighbours[e]] < 0:
                    owner[neighbours[e]], edge[neighbours[e]], left = y, e, left - 1
                e += 1
            for _ in range(left):
                waiting[back], back = y, back + 1
        pushes = 0
        while front != back:
            if pushes % (bins // 2 + 1) == 0:
                _relabel(bin_offsets, bin_types, owner, heads, next_bin, labels, seen, queue)
            y, front, pushes = waiting[front], (front + 1) % len(waiting), pushes + 1
            lowest, second, best = bins, bins, -1
            for e in range(offsets[y], offsets[y + 1]):
                label = labels[neighbours[e]]
                if label < lowest:
                    lowest, second, best = label, lowest, e
                elif label < second:
                    second = label
            if best >= 0:
                z = neighbours[best]
                if owner[z] >= 0:
                    waiting[back], back = owner[z], (back + 1) % len(waiting)
                owner[z], edge[z], labels[z] = y, best, second + 1
        for z in range(bins):
            if owner[z] >= 0:
                uses[edge[z]] += 1
    return uses


@numba.njit
def numba_drawn(degrees, heads, bins):
    """The same on a graph for each sequence. Arrivals adjacent to every bin take what is left."""
    total, everyone = 0, np.arange(degrees.shape[1]).reshape(1, -1)
    for sequence in range(len(degrees)):
        offsets, starts = np.zeros(degrees.shape[1] + 1, np.int32), np.zeros(bins + 2, np.int32)
        neighbours, edges, universal = np.empty(heads[sequence].size, np.int32), 0, 0
        for y, degree in enumerate(degrees[sequence]):
            universal += degree == bins
            for place in range(degree if degree < bins else 0):
                z = heads[sequence, y, place]
                neighbours[edges], edges, starts[z + 2] = z, edges + 1, starts[z + 2] + 1
            offsets[y + 1] = edges
        starts, bin_types = np.cumsum(starts), np.empty(edges, np.int32)
        for y in range(degrees.shape[1]):
            for z in neighbours[offsets[y] : offsets[y + 1]]:
                bin_types[starts[z + 1]], starts[z + 1] = y, starts[z + 1] + 1
        uses = numba_optima(offsets, neighbours[:edges], starts[:-1], bin_types, everyone)
        total += min(bins, uses.sum() + universal)
    return total


@numba.njit(inline="always")
def _uniform(state):
    """SplitMix64, several times faster than Numba's own Mersenne Twister."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (state[0] ^ state[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53


@numba.njit(inline="always")
def _draw(state, keep, other, start, size):
    scaled = _uniform(state) * size
    column = int(scaled)
    return start + column if scaled - column < keep[start + column] else other[start + column]


@numba.njit
def numba_greedy(offsets, neighbours, bins, keep, other, horizon, sequences):
    matched, free = 0, np.empty(bins, np.bool_)
    state = np.zeros(1, np.uint64)
    for _ in range(sequences):
        free[:] = True
        for _ in range(horizon):
            y = _draw(state, keep, other, 0, len(keep))
            for e in range(offsets[y], offsets[y + 1]):
                if free[neighbours[e]]:
                    free[neighbours[e]], matched = False, matched + 1
                    break
    return matched


@numba.njit
def numba_filling(offsets, neighbours, capacities, arrivals):
    """Greedy with capacities, on given arrivals."""
    matched = 0
    for sequence in arrivals:
        room = capacities.copy()
        for y in sequence:
            for e in range(offsets[y], offsets[y + 1]):
                if room[neighbours[e]]:
                    room[neighbours[e]], matched = room[neighbours[e]] - 1, matched + 1
                    break
    return matched


@numba.njit
def numba_ranking(offsets, neighbours, bins, keep, other, horizon, sequences):
    matched, ranks = 0, np.empty(bins, np.int32)
    state = np.zeros(1, np.uint64)
    for _ in range(sequences):
        for z in range(bins):
            partner = int(_uniform(state) * (z + 1))
            ranks[z] = ranks[partner]
            ranks[partner] = z
        for _ in range(horizon):
            y, lowest, best = _draw(state, keep, other, 0, len(keep)), bins, -1
            for e in range(offsets[y], offsets[y + 1]):
                if ranks[neighbours[e]] < lowest:
                    lowest, best = ranks[neighbours[e]], neighbours[e]
            if best >= 0:
                ranks[best], matched = bins, matched + 1
    return matched


@numba.njit
def numba_adaptive(offsets, rows, bins, keep, other, horizon, sequences):
    matched, free = 0, np.empty(bins + 1, np.bool_)
    state = np.zeros(1, np.uint64)
    for _ in range(sequences):
        free[:], free[-1] = True, False
        for _ in range(horizon):
            y = _draw(state, keep, other, 0, len(keep))
            scaled = _uniform(state) * (offsets[y + 1] - offsets[y])
            row = offsets[y] + int(scaled)
            side = 1 + 2 * ((scaled - int(scaled)) * 2**31 > rows[row, 0])
            z = rows[row, side] if free[rows[row, side]] else rows[row, side + 1]
            matched, free[z] = matched + free[z], False
    return matched
