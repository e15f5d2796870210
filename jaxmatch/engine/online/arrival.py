"""What a policy sees at one step."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Self, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Real

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words, as_jax_key, below, unit_interval
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.occupancy import Occupancy, unpack
from jaxmatch.engine.online.order import Order

Carry = TypeVar("Carry")
Visit = Callable[[Carry, Int[Array, " chunk"], Int[Array, " chunk"], Bool[Array, " chunk"]], Carry]
"""From a carry and a chunk of (bins, edges, whether each is a free neighbour) to a new carry."""
Cost = Callable[[Int[Array, " chunk"], Int[Array, " chunk"]], Real[Array, " chunk"]]


@dataclasses.dataclass(frozen=True)
class Arrival(abc.ABC):
    """One arrival and the bins' present state. Every method that picks a bin gives -1 for none.

    Attributes:
        type: The arrival's type. On a drawn instance, its class.
        index: How many arrivals came before it.
        time: The share of the horizon that has passed, from 0 up to 1.
    """

    type: Int[Array, ""]
    index: Int[Array, ""]
    time: Float[Array, ""]
    _bits: Words
    _occupancy: Occupancy
    _graph: Graph

    @property
    def key(self) -> Array:
        """A fresh key for `jax.random`."""
        return as_jax_key(self._bits)

    @property
    def uniform(self) -> Float[Array, ""]:
        """One random number between 0 and 1, cheaper than a draw from `key`."""
        return unit_interval(self._bits[0])

    @property
    def free_bins(self) -> Bool[Array, " bins"]:
        """Whether each bin of the instance has room."""
        return unpack(self._occupancy.free, self._graph.bins)

    @property
    @abc.abstractmethod
    def neighbours(self) -> Int[Array, " max_degree"]:
        """The bins that this arrival may take, padded with -1."""

    @property
    @abc.abstractmethod
    def edges(self) -> Int[Array, " max_degree"]:
        """The edge that leads to each of `neighbours`. Padding is some valid edge."""

    def is_free(self, bins: ArrayLike) -> Bool[Array, "..."]:
        """Whether each of `bins` has room. -1 never has."""
        return self._occupancy.is_free(jnp.asarray(bins))

    def first_free(self) -> Int[Array, ""]:
        """The free neighbour with the lowest number."""
        return self._cheapest(lambda bins, edges: bins)

    def random_free(self) -> Int[Array, ""]:
        """A uniformly random free neighbour."""
        count = self._fold(lambda n, bins, edges, free: n + free.sum(dtype="int32"), jnp.int32(0))

        def visit(
            carry: tuple[Array, Array], bins: Array, edges: Array, free: Array
        ) -> tuple[Array, Array]:
            skip, chosen = carry
            hit = free & (jnp.cumsum(free, dtype=jnp.int32) == skip + 1)
            return skip - free.sum(dtype="int32"), jnp.maximum(
                chosen, jnp.where(hit, bins, -1).max()
            )

        skip = below(self._bits[0], jnp.maximum(count, 1))
        return self._fold(visit, (skip, jnp.int32(-1)), lambda carry: carry[1] >= 0)[1]

    def cheapest_free(self, costs: Real[Array, " bins"]) -> Int[Array, ""]:
        """The free neighbour of least cost. Ties go to the lowest number, and NaN counts last."""
        if jnp.shape(costs) != (self._graph.bins,):
            raise InputError(
                f"cheapest_free got costs of shape {jnp.shape(costs)}; "
                f"give one for each of the {self._graph.bins} bins."
            )
        return self._cheapest(lambda bins, edges: take(costs, bins))

    def _earliest(self, order: Order) -> tuple[Order, Int[Array, ""]]:
        """The first free neighbour in `order`, and the order to keep for the next step."""
        return order, self._cheapest(lambda bins, edges: order.hashed_ranks(bins))

    def _cheapest(self, cost: Cost) -> Int[Array, ""]:
        """The free neighbour of least `cost(bins, edges)`."""
        nobody = self._graph.bins

        def visit(
            carry: tuple[Array, Array], bins: Array, edges: Array, free: Array
        ) -> tuple[Array, Array]:
            least, best = carry
            costs = cost(bins, edges).astype(jnp.float32)
            costs = jnp.where(free & ~jnp.isnan(costs), costs, jnp.inf)
            lowest = jnp.minimum(least, costs.min())
            found = jnp.where(free & (costs == lowest), bins, nobody).min()
            return lowest, jnp.minimum(found, jnp.where(least == lowest, best, nobody))

        _, best = self._fold(visit, (jnp.float32(jnp.inf), jnp.int32(nobody)))
        return jnp.where(best < nobody, best, -1)

    def _under(self, occupancy: Occupancy) -> Self:
        """This arrival as it would look under another occupancy."""
        return dataclasses.replace(self, _occupancy=occupancy)

    @abc.abstractmethod
    def _fold(
        self, visit: Visit[Carry], carry: Carry, done: Callable[[Carry], Array] | None = None
    ) -> Carry:
        """Visit the neighbours in chunks, until `done`, so that work follows the degree."""

    @abc.abstractmethod
    def _is_neighbour(self, bin_: Int[Array, ""]) -> Bool[Array, ""]:
        """Whether an edge leads to `bin_`, which is in range."""
