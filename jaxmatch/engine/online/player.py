"""A prepared policy as JAX sees it."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, UInt32

from jaxmatch.engine.arrays import Table, static
from jaxmatch.engine.online.graphs import EveryBin, Graph
from jaxmatch.engine.online.padding import PaddedStep
from jaxmatch.engine.online.policy import Policy, Start, Step
from jaxmatch.engine.sizes import SizeClass


def pads(policy: Policy) -> bool:
    """Whether `policy` has declared its axes, and so runs on padded graphs."""
    return isinstance(policy.step, PaddedStep) and policy.step.start == policy.start


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Player:
    """A policy's functions and tables.

    Attributes:
        tables: What the policy prepared, padded if its step allows that.
        checksum: That of the graph which the tables describe. None if they suit any graph.
        shape: The bins and the largest degree that the step expects, or None for the graph's.
    """

    tables: Any
    checksum: UInt32[Table, ""] | None
    start: Start = static()
    step: Step = static()
    shape: tuple[int, int] | None = static()

    @classmethod
    def of(
        cls, policy: Policy, tables: Any, graph: Graph, sizes: SizeClass, exact: tuple[int, int]
    ) -> "Player":
        """Fit `tables` to `graph`, which is in the class `sizes` and has the `exact` shape."""
        step: Any = policy.step
        checksum = graph.counts.checksum
        if not pads(policy):
            return cls(tables, checksum, policy.start, step, exact)
        tables = step.pad(tables, sizes)
        if not jax.tree.leaves(tables):
            return cls(tables, None, policy.start, step, None)
        return cls(tables, checksum, policy.start, step, (graph.bins, graph.max_degree))

    @property
    def serial(self) -> bool:
        """Whether the step and its start fit a single kernel."""
        step = self.step
        return isinstance(step, PaddedStep) and step.serial and self.start == step.start

    @property
    def reads_rows(self) -> bool:
        """Whether the step gains by a graph's rows of bits."""
        return isinstance(self.step, PaddedStep) and self.step.reads_rows

    @property
    def reads_sorted_weights(self) -> bool:
        """Whether the step needs each bin's weights in order, under free disposal.

        A policy asks for that with a property of this name on a named tuple in its tables. A mark
        on the step would be lost when another step wraps it.
        """

        def marked(node: Any) -> bool:
            return getattr(node, "reads_sorted_weights", False)

        return any(map(marked, jax.tree.leaves(self.tables, is_leaf=marked)))

    def fitted(self, graph: Graph) -> tuple[Any, Graph]:
        """The tables and the graph, in the shapes that the step expects."""
        if self.shape not in (None, (graph.bins, graph.max_degree)):
            graph = graph.trimmed(*self.shape)
        every_bin = EveryBin(graph.counts.bins, np.empty((graph.bins, 0), bool))
        tables = jax.tree.map(
            lambda node: every_bin if isinstance(node, EveryBin) else node,
            self.tables,
            is_leaf=lambda node: isinstance(node, EveryBin),
        )
        return tables, graph


def count_bins(briefing: Any) -> Bool[np.ndarray, "bins 0"]:
    """A `prepare` for rules that need only the number of bins: an empty table of that length."""
    return np.empty((briefing.instance.bins, 0), bool)


def any_bins(tables: Bool[np.ndarray, "bins 0"], sizes: SizeClass) -> EveryBin:
    """The `axes` of that table. The graph supplies the number, so the player suits any graph."""
    return EveryBin()


def every_bin(tables: EveryBin | Bool[Table, "bins 0"]) -> tuple[Any, int]:
    """The true and the padded number of bins, from that table in either form."""
    if isinstance(tables, EveryBin):
        assert tables.slots is not None
        return tables.total, len(tables.slots)
    return len(tables), len(tables)
