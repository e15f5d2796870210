"""Tournament trees: the priority queues of `columns.py`, one for each full column.

A leaf is a unit that the column holds. It stores a vector: the weight that the unit would lose by
moving to each other column. An inner node stores the elementwise minimum of its children. So the
root gives the cheapest move to every other column, and replacing a unit updates one path.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import Scalar
from jaxmatch.engine.cpu.weighted.transportation import HUGE

ARITY_BITS = 2
ARITY = 2**ARITY_BITS


class Trees(NamedTuple):
    """All trees in one table. Counting from its root, node i's first child is `ARITY` × i + 1.

    Attributes:
        losses: Each node's vector. Node 0 is infinite, and is the root of columns without a tree.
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
        nodes = units * ARITY // (ARITY - 1) + ARITY * columns + 2
        blank = jnp.zeros(columns, jnp.int32)
        losses = jnp.full((nodes, columns), HUGE)
        return cls(losses, jnp.zeros(nodes, jnp.int32), blank, blank, jnp.int32(1))

    def with_tree(self, column: Scalar, size: Scalar) -> tuple["Trees", Scalar]:
        """Allocate a tree of `size` leaves, if any, for `column`. Also gives its first leaf."""
        inner = lax.div(size + ARITY - 3, jnp.int32(ARITY - 1))
        roots = with_entry(self.roots, column, self.used * (size > 0))
        leaves = with_entry(self.leaves, column, (self.used + inner) * (size > 0))
        used = self.used + (ARITY * inner + 1) * (size > 0)
        return self._replace(roots=roots, leaves=leaves, used=used), self.used + inner

    def least(self, column: Scalar) -> Int[Array, " columns"]:
        """The least loss of a move from `column` to each other."""
        return entry(self.losses, entry(self.roots, column))

    def winner(self, column: Scalar, target: Scalar) -> Scalar:
        """The leaf of `column` that loses least by moving to `target`. Arbitrary for `NONE`."""
        root, first_leaf = entry(self.roots, column), entry(self.leaves, column)

        def loss(node: Scalar) -> Scalar:
            corner = jnp.uint32(node), jnp.uint32(target)
            return lax.dynamic_slice(self.losses, corner, (1, 1)).reshape(())

        def descend(node: Scalar) -> Scalar:
            first = root + ARITY * (node - root) + 1
            child = first + ARITY - 1
            for other in range(ARITY - 1):
                child = jnp.where(loss(first + other) == loss(node), first + other, child)
            return child

        return lax.while_loop(lambda node: node < first_leaf, descend, root)

    def with_leaf(
        self, column: Scalar, leaf: Scalar, unit: Scalar, losses: Int[Array, " columns"]
    ) -> "Trees":
        """Put `unit` and its `losses` at `leaf`, unless `NONE`, and update the ancestors."""
        root = entry(self.roots, column)

        def climb(state: tuple[Any, ...]) -> tuple[Any, ...]:
            node, least, table = state
            table = with_entry(table, node, least)
            parent = (node - root - 1) >> ARITY_BITS
            children = (entry(table, root + ARITY * parent + 1 + child) for child in range(ARITY))
            return root + parent, functools.reduce(jnp.minimum, children), table

        start = leaf, losses, self.losses
        _, _, table = lax.while_loop(lambda state: state[0] >= root, climb, start)
        return self._replace(losses=table, units=with_entry(self.units, leaf, unit))
