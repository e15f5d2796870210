"""The optimum of a batch, one sequence after another.

A batch runs at the pace of its slowest sequence, and pays for every node in every round. Alone, a
sequence reads only what its searches reach. Its value is the same, but its matching may be another.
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
"""The size, and every bin, of a sequence whose searches entered more rows than its `patience`."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialListed:
    """`ListedOptimum` without random ties, for arrivals that lie in the first `steps`."""

    solver: SerialMatching | SerialFlow
    solver_types: Int[Table, "types+1"]
    instance_bins: Int[Table, "solver_bins+1"]
    patience: Int[Table, ""]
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
            return _unless_spent(*optimum.solver.size(types, length, jnp.asarray(optimum.patience)))

        types = arrivals.types[: self.steps]
        return Earned(_each_sequence(size, (self, length_of(types)), types))

    def matching(self, types: Int[Array, "steps sequences"]) -> Int[Array, "steps sequences"]:
        """The bin of each arrival, or -1."""

        def match(optimum: SerialListed, types: Array) -> Array:
            types = take(optimum.solver_types, types + 1)
            bins, left = optimum.solver.assign(types, jnp.asarray(optimum.patience))
            return _unless_spent(take(optimum.instance_bins, bins), left)

        return _each_sequence(match, self, types).T


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialDrawn:
    """The same for drawn arrivals, whose neighbours a group of sequences draws together."""

    graphs: DrawnSolver
    patience: Int[Table, ""]
    name = "serial matching"

    def values(self, arrivals: Arrivals) -> Earned:
        def size(optimum: SerialDrawn, graph: tuple[Array, Array]) -> Scalar:
            return _unless_spent(*drawn_size(optimum.graphs, *graph, jnp.asarray(optimum.patience)))

        def solve(drawn: Drawn) -> Int[Array, " sequences"]:
            return _each_sequence(size, self, (drawn.degree, self.graphs.rows(drawn)))

        steps = jax.tree.map(lambda part: part[: self.graphs.steps], arrivals.drawn)
        return Earned(columns.in_groups(solve, steps, self.graphs.footprint.group))


SerialOptimum = SerialListed | SerialDrawn | SerialWeighted


def _unless_spent(found: Array, patience: Scalar) -> Array:
    return jnp.where(patience < 0, GAVE_UP, found)


def _each_sequence(solve: Callable[[Any, Any], Any], shared: Any, sequences: Any) -> Any:
    """`solve(shared, sequence)` for each. They enter on the last axis and leave on the first."""
    rows = jax.tree.map(lambda part: jnp.moveaxis(part, -1, 0), sequences)
    return in_one_kernel(lambda shared, rows: lax.map(partial(solve, shared), rows), shared, rows)
