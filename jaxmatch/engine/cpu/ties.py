"""Random tie-breaking for the serial solvers, when they estimate the statistics f.

A serial solver takes the first free bin in a list, so the order of the lists decides which optimum
it finds. Each list is sorted by its neighbours' degrees, and each sequence rotates it by a random
amount. So a scan that passes the crowded, high-degree bins at the end goes on with those of the
lowest degree. Neighbours of equal degree are also shuffled, so that no bin is favoured for its
number.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.engine.arrays import Table, static, take
from jaxmatch.engine.arrivals.bits import Words, sequence_keys
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.cpu.counting import length_of, random_below, shuffled
from jaxmatch.engine.cpu.flow import SerialFlow
from jaxmatch.engine.cpu.kernel import entry, in_one_kernel
from jaxmatch.engine.cpu.matching import SerialMatching
from jaxmatch.engine.cpu.search import Adjacency, Scalar
from jaxmatch.engine.cpu.weighted.optimum import SerialWeighted
from jaxmatch.engine.offline.core import Core, renumberings
from jaxmatch.engine.sizes import SizeClass, entries, padded, power_of_two
from jaxmatch.instances.instance import Instance

LONGEST_PERIOD = 256
Uses = Int[Array, " edges"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RandomTies:
    """A serial solver, and the tables that reorder its lists. A place is an index into those.

    Attributes:
        solver_types: From a type id plus one to the solver's number.
        solver_edges: From an edge of the instance to the solver's number.
        runs: For each place, the first of its list whose neighbour has the same degree.
        twice: The places of each list, twice in a row, so that every rotation is a slice.
        period: How many sequences share one shuffle, since a shuffle touches every edge.
        scheduled: Whether to shuffle the arrivals too. The matching solver adds them in their
            order, which under a schedule is not uniformly random.
    """

    solver: SerialMatching | SerialFlow
    solver_types: Int[Table, "types+1"]
    solver_edges: Int[Table, " edges"]
    runs: Int[Table, " places"]
    twice: Int[Table, " 2*places"]
    period: Int[Table, ""]
    scheduled: bool = static()

    @classmethod
    def of(
        cls, solver: SerialMatching | SerialFlow, instance: Instance, core: Core, sizes: SizeClass
    ) -> "RandomTies":
        starts, stops, neighbours = map(np.asarray, solver.lists)
        lengths, room = stops - starts, len(neighbours)
        rows = owners_of(offsets_of(lengths))
        places, listed = np.arange(len(rows)), neighbours[: len(rows)]
        degrees = np.bincount(listed)[listed]
        begins = (np.diff(rows, prepend=-1) != 0) | (np.diff(degrees, prepend=-1) != 0)
        twice = np.full(2 * room, room - 1)
        twice[places + starts[rows]] = twice[places + stops[rows]] = places
        edges = np.full(entries(sizes.edges), solver.edge_count - 1)
        edges[core.edges[core.scarcest_order()]] = np.arange(len(core.edges))
        return cls(
            solver,
            renumberings(core, sizes, solver.types)[0],
            edges,
            padded(np.maximum.accumulate(places * begins), room),
            twice,
            np.array(min(power_of_two(2 * len(rows) // instance.horizon), LONGEST_PERIOD)),
            instance.schedule is not None and isinstance(solver, SerialMatching),
        )

    def uses(
        self, arrivals: Arrivals, root: Array, first: Scalar, work_limit: Scalar
    ) -> tuple[Uses, Scalar]:
        """How often the optima use each edge, and the least work that any sequence had left.

        The batch begins with sequence number `first`. Each sequence may enter `work_limit` rows. If
        one needed more, the second result is negative and the counts are void.
        """
        numbers = first + jnp.arange(arrivals.types.shape[1], dtype=jnp.int32)
        # Each period's shuffle needs a key too. Negative numbers keep those apart from sequences'.
        keys = sequence_keys(root, jnp.concatenate([numbers, -1 - numbers // self.period]))
        batch = arrivals.types.T, length_of(arrivals.types), keys, first
        uses, left = in_one_kernel(RandomTies._each_period, self, *batch, work_limit)
        return take(uses, self.solver_edges), left

    def _each_period(
        self,
        types: Int[Array, "sequences steps"],
        length: Scalar,
        keys: Words,
        first: Scalar,
        work_limit: Scalar,
    ) -> tuple[Uses, Scalar]:
        starts, stops, neighbours = self.solver.lists

        def key_at(place: Scalar) -> Words:
            return entry(keys[0], place), entry(keys[1], place)

        def solve_period(state: tuple[Scalar, Any]) -> tuple[Scalar, Any]:
            start, totals = state
            order = shuffled(key_at(len(types) + start), stops.max(), self.runs)
            places = take(order, self.twice)
            listed, edges = take(neighbours, places), self.solver.edges_at(places)

            def solve(sequence: Scalar, totals: tuple[Uses, Scalar]) -> tuple[Uses, Scalar]:
                key = key_at(sequence)
                turned = 2 * starts + random_below(key, starts, stops - starts)
                lists = Adjacency(turned, turned + stops - starts, listed)
                came, key = entry(types, sequence), (key[1], key[0])
                if self.scheduled:  # Otherwise types that come early would win every tie.
                    came = take(came, shuffled(key, length_of(came[:, None]), 0 * came))
                came = take(self.solver_types, came + 1)
                uses, left = self.solver.with_uses(
                    totals[0], lists, edges, came, length, key, work_limit
                )
                return uses, jnp.minimum(left, totals[1])

            stop = jnp.minimum(start + self.period - (first + start) % self.period, len(types))
            return stop, lax.fori_loop(start, stop, solve, totals)

        nothing = jnp.zeros(self.solver.edge_count, jnp.int32), work_limit
        return lax.while_loop(lambda s: s[0] < len(types), solve_period, (jnp.int32(0), nothing))[1]


SerialTies = RandomTies | SerialWeighted
