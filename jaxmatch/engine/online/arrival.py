"""What a policy sees at one step."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Real

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrivals.bits import Words, as_jax_key, below, unit_interval
from jaxmatch.engine.batched import Unspread, alone, over_sequences
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.neighbourhoods import Neighbourhoods
from jaxmatch.engine.online.occupancy import Occupancy, unpack
from jaxmatch.engine.online.order import Order, hashed_ranks
from jaxmatch.engine.online.scan import ArrivalBatch

Serve = Callable[[Any, Any, ArrivalBatch], Any]
"""From what all sequences share, what each has of its own, and their arrivals, to any results."""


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
        return self._scan(_lowest)

    def random_free(self) -> Int[Array, ""]:
        """A uniformly random free neighbour."""
        return self._scan(_uniform)

    def cheapest_free(self, costs: Real[Array, " bins"]) -> Int[Array, ""]:
        """The free neighbour of least cost. Ties go to the lowest number, and NaN counts last."""
        if jnp.shape(costs) != (self._graph.bins,):
            raise InputError(
                f"cheapest_free got costs of shape {jnp.shape(costs)}; "
                f"give one for each of the {self._graph.bins} bins."
            )
        return self._scan(_cheapest, own=Unspread(jnp.asarray(costs)))

    def _earliest(self, order: Order) -> tuple[Order, Int[Array, ""]]:
        """The first free neighbour in `order`, and the order to keep for the next step."""
        return order, self._scan(_earliest, own=order.key)

    def _scan(self, serve: Serve, shared: Any = None, own: Any = None, queues: bool = False) -> Any:
        """Call `serve` on this arrival; under `vmap`, once on those of the whole batch.

        `own` and the results get sequences on their first axis. `serve` must close over no array.
        Unless it `queues` work of its own, short lists leave the batching to `vmap`.
        """
        lists: Any = self._neighbourhoods
        seen = lists[1], self.time, self._bits, jnp.asarray(self._occupancy.free)
        batched, adapted = _on_batch(serve, type(lists))
        if lists.all_short and not queues:
            return alone(batched, 0, (shared, self._graph), own, seen)
        return adapted((shared, self._graph), own, seen)

    def _under(self, occupancy: Occupancy) -> Self:
        """This arrival as it would look under another occupancy."""
        return dataclasses.replace(self, _occupancy=occupancy)

    @property
    @abc.abstractmethod
    def _neighbourhoods(self) -> Neighbourhoods:
        """Where a scan finds this arrival's neighbours."""

    @abc.abstractmethod
    def _adjacent(self) -> Bool[Array, " bins"]:
        """Whether an edge leads to each bin."""

    @abc.abstractmethod
    def _is_neighbour(self, bin_: Int[Array, ""]) -> Bool[Array, ""]:
        """Whether an edge leads to `bin_`, which is in range."""


@functools.cache
def _on_batch(serve: Serve, kind: type) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def batched(shared: tuple[Any, Graph], own: Any, seen: tuple[Any, ...]) -> Any:
        return serve(shared[0], own, ArrivalBatch(kind(shared[1], seen[0]), *seen[1:]))

    return batched, over_sequences(batched)


def _lowest(shared: None, own: None, batch: ArrivalBatch) -> Array:
    return batch.lowest_free()


def _uniform(shared: None, own: None, batch: ArrivalBatch) -> Array:
    point = jnp.zeros_like(batch.neighbours.start)
    if batch.neighbours.ascending:  # Drawn neighbours are in random order already.
        point = below(batch.bits[0], jnp.maximum(batch.count_free(), 1))
    return batch.free_at(point, lambda chunks: jnp.int32(1))


def _cheapest(shared: None, costs: Unspread, batch: ArrivalBatch) -> Array:
    return batch.cheapest_free(lambda chunks: chunks.own(costs.value, chunks.bins))[0]


def _earliest(shared: None, key: Words, batch: ArrivalBatch) -> Array:
    return batch.cheapest_free(
        lambda chunks: hashed_ranks((chunks.of(key[0]), chunks.of(key[1])), chunks.bins)
    )[0]
