"""A tournament tree for each full column, over the units that it holds.

A leaf holds what its unit would lose by moving to each column, and a node holds the least of its
children's losses for each column. So one tree serves all of a column's arcs, with vector minima.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import Scalar
from jaxmatch.engine.cpu.weighted.transportation import HUGE

FAN_BITS = 2
FAN = 2**FAN_BITS


class Trees(NamedTuple):
    """All trees in one table. From a tree's root, node i has the children `FAN` × i + 1 onwards.

    Attributes:
        losses: Node 0 is the tree of every column without one. It offers no move.
        units: The unit at each leaf.
        roots: Each column's first node.
        leaves: Each column's first leaf.
        used: The number of nodes in use.
    """

    losses: Int[Array, "nodes columns"]
    units: Int[Array, " nodes"]
    roots: Int[Array, " columns"]
    leaves: Int[Array, " columns"]
    used: Scalar

    @classmethod
    def empty(cls, units: int, columns: int) -> "Trees":
        nodes, blank = units * FAN // (FAN - 1) + FAN * columns + 2, jnp.zeros(columns, jnp.int32)
        losses = jnp.full((nodes, columns), HUGE)
        return cls(losses, jnp.zeros(nodes, jnp.int32), blank, blank, jnp.int32(1))

    def planted(self, column: Scalar, size: Scalar) -> tuple["Trees", Scalar]:
        """With an empty tree for `column` if `size` is not 0, and the first of so many leaves."""
        inner = lax.div(size + FAN - 3, jnp.int32(FAN - 1))
        roots = with_entry(self.roots, column, self.used * (size > 0))
        leaves = with_entry(self.leaves, column, (self.used + inner) * (size > 0))
        used = self.used + (FAN * inner + 1) * (size > 0)
        return self._replace(roots=roots, leaves=leaves, used=used), self.used + inner

    def least(self, column: Scalar) -> Int[Array, " columns"]:
        """The least loss of a move from `column` to each other."""
        return entry(self.losses, entry(self.roots, column))

    def winner(self, column: Scalar, target: Scalar) -> Scalar:
        """The leaf of `column` that loses least by moving to `target`. Any node, for `NONE`."""
        root, first_leaf = entry(self.roots, column), entry(self.leaves, column)

        def loss(node: Scalar) -> Scalar:
            corner = jnp.uint32(node), jnp.uint32(target)
            return lax.dynamic_slice(self.losses, corner, (1, 1)).reshape(())

        def descend(node: Scalar) -> Scalar:
            first = root + FAN * (node - root) + 1
            child = first + FAN - 1
            for other in range(FAN - 1):
                child = jnp.where(loss(first + other) == loss(node), first + other, child)
            return child

        return lax.while_loop(lambda node: node < first_leaf, descend, root)

    def seated(
        self, column: Scalar, leaf: Scalar, unit: Scalar, losses: Int[Array, " columns"]
    ) -> "Trees":
        """With `unit` and its `losses` at `leaf`, unless that is `NONE`."""
        root = entry(self.roots, column)

        def climb(state: tuple[Any, ...]) -> tuple[Any, ...]:
            node, least, table = state
            table = with_entry(table, node, least)
            parent = (node - root - 1) >> FAN_BITS
            children = (entry(table, root + FAN * parent + 1 + child) for child in range(FAN))
            return root + parent, functools.reduce(jnp.minimum, children), table

        table = lax.while_loop(lambda state: state[0] >= root, climb, (leaf, losses, self.losses))[
            2
        ]
        return self._replace(losses=table, units=with_entry(self.units, leaf, unit))
