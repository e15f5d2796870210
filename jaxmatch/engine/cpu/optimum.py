"""The unweighted optimum of a batch, solved one sequence after another on a CPU.

A batched solver runs until its slowest sequence is done, and works on every node in every round.
The augmenting-path solvers in `matching.py` and `flow.py` read only what their searches reach. They
give the same value, though perhaps another matching.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine import columns
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table, static, take
from jaxmatch.engine.arrivals.sampling import Arrivals, Drawn
from jaxmatch.engine.cpu.counting import length_of
from jaxmatch.engine.cpu.drawn import drawn_size
from jaxmatch.engine.cpu.flow import SerialFlow
from jaxmatch.engine.cpu.kernel import in_one_kernel
from jaxmatch.engine.cpu.matching import SerialMatching
from jaxmatch.engine.cpu.search import Scalar
from jaxmatch.engine.cpu.weighted.optimum import SerialWeighted
from jaxmatch.engine.offline.drawn.solver import DrawnSolver
from jaxmatch.runtime.batches import Footprint

GAVE_UP = -2
"""The size, and every bin, of a sequence whose searches entered more rows than its `work_limit`."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialListed:
    """The serial counterpart of `ListedOptimum`, without random tie-breaking.

    Attributes:
        solver_types: From a type id plus one to the solver's number.
        instance_bins: From the solver's number of a bin to its id, or -1.
        work_limit: How many rows the searches of one sequence may enter. See `GAVE_UP`.
        steps: Every arrival lies within this many steps.
    """

    solver: SerialMatching | SerialFlow
    solver_types: Int[Table, "types+1"]
    instance_bins: Int[Table, "solver_bins+1"]
    work_limit: Int[Table, ""]
    steps: int = static()

    @property
    def name(self) -> str:
        return self.solver.name

    @property
    def footprint(self) -> Footprint:
        return Footprint(4 * self.steps, 2 * sum(leaf.nbytes for leaf in jax.tree.leaves(self)), 1)

    def values(self, arrivals: Arrivals) -> Earned:
        """The value of each optimum."""

        def size(shared: tuple[SerialListed, Scalar], types: Array) -> Scalar:
            optimum, length = shared
            types = take(optimum.solver_types, types + 1)
            matched, left = optimum.solver.size(types, length, jnp.asarray(optimum.work_limit))
            return _unless_spent(matched, left)

        types = arrivals.types[: self.steps]
        return Earned(_each_sequence(size, (self, length_of(types)), types))

    def matching(self, types: Int[Array, "steps sequences"]) -> Int[Array, "steps sequences"]:
        """The bin of each arrival, or -1."""

        def match(optimum: SerialListed, types: Array) -> Array:
            types = take(optimum.solver_types, types + 1)
            bins, left = optimum.solver.assign(types, jnp.asarray(optimum.work_limit))
            return _unless_spent(take(optimum.instance_bins, bins), left)

        return _each_sequence(match, self, types).T


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialDrawn:
    """The serial solver for drawn arrivals. Neighbours are drawn for a group of sequences."""

    graphs: DrawnSolver
    work_limit: Int[Table, ""]
    name = "serial matching"

    def values(self, arrivals: Arrivals) -> Earned:
        def size(optimum: SerialDrawn, graph: tuple[Array, Array]) -> Scalar:
            matched, left = drawn_size(optimum.graphs, *graph, jnp.asarray(optimum.work_limit))
            return _unless_spent(matched, left)

        def solve(drawn: Drawn) -> Int[Array, " sequences"]:
            return _each_sequence(size, self, (drawn.degree, self.graphs.rows(drawn)))

        steps = jax.tree.map(lambda part: part[: self.graphs.steps], arrivals.drawn)
        return Earned(columns.in_groups(solve, steps, self.graphs.footprint.group))


SerialOptimum = SerialListed | SerialDrawn | SerialWeighted


def _unless_spent(found: Array, work_left: Scalar) -> Array:
    return jnp.where(work_left < 0, GAVE_UP, found)


def _each_sequence(solve: Callable[[Any, Any], Any], shared: Any, sequences: Any) -> Any:
    """Map `solve(shared, sequence)` over the last axis. Results have sequences on the first."""
    rows = jax.tree.map(lambda part: jnp.moveaxis(part, -1, 0), sequences)
    return in_one_kernel(lambda shared, rows: lax.map(partial(solve, shared), rows), shared, rows)
