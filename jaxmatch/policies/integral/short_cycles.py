"""Jaillet and Lu's cycle breaking, on a flow of at most 3 at each node.

An edge is thin if it carries 1 and thick if it carries 2. A 4-cycle with fewer than two thick
edges loses an edge, and no node's total changes.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from jaxmatch.policies.integral.copies import Support

# The units on edges (pa, pb, qa, qb), before and after. The first kind always goes first.
MOVES = (((2, 1, 1, 1), (1, 2, 2, 0)), ((1, 1, 1, 1), (2, 0, 0, 2)))
KINDS = {before: kind for kind, (before, _) in enumerate(MOVES)}

Cycle = tuple[int, int, int, int]


def break_cycles(support: Support) -> Support:
    """`support` with no 4-cycle left but those of two thick edges."""
    at_copy: dict[int, dict[int, int]] = defaultdict(dict)
    at_bin = defaultdict(list)
    for copy, bin_, units in zip(*(column.tolist() for column in support), strict=True):
        at_copy[copy][bin_] = units
        at_bin[bin_].append(copy)

    def kind_of(p: int, q: int, a: int, b: int) -> int | None:
        one, other = at_copy[p], at_copy[q]
        return KINDS.get((one[a], one[b], other.get(a, 0), other.get(b, 0)))

    def breakable(copy: int) -> Iterator[tuple[int, Cycle]]:
        for a, b in itertools.permutations(at_copy[copy], 2):
            for other in at_bin[a]:
                if other != copy and b in at_copy[other]:
                    for cycle in ((copy, other, a, b), (other, copy, a, b)):
                        if (kind := kind_of(*cycle)) is not None:
                            yield kind, cycle

    queue = sorted({entry for copy in at_copy for entry in breakable(copy)})
    while queue:
        kind, (p, q, a, b) = heapq.heappop(queue)
        if kind_of(p, q, a, b) == kind:
            at_copy[p][a], at_copy[p][b], at_copy[q][a], at_copy[q][b] = MOVES[kind][1]
            for entry in (*breakable(p), *breakable(q)):
                heapq.heappush(queue, entry)
    left = np.array([units for edges in at_copy.values() for units in edges.values()], np.int64)
    return Support(support.copies[left > 0], support.bins[left > 0], left[left > 0])
