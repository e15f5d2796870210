"""What a policy sees at one step."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Real

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words, as_jax_key, below, unit_interval
from jaxmatch.engine.batched import Unspread, alone, over_sequences
from jaxmatch.engine.online.candidates import AMONG, BestSearch
from jaxmatch.engine.online.chunks import OneSequence
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.mistakes import refuse_closure
from jaxmatch.engine.online.neighbourhoods import Neighbourhoods
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.order import Order, hashed_ranks
from jaxmatch.engine.online.scan import ArrivalBatch
from jaxmatch.models.registry import NAMES

Serve = Callable[[Any, Any, ArrivalBatch], Any]
"""From what all sequences share, what each has of its own, and their arrivals, to any results."""


@dataclasses.dataclass(frozen=True)
class Arrival(abc.ABC):
    """One arrival and the bins' present state. Every method that picks a bin gives -1 for none.

    Attributes:
        type: The arrival's type. On a drawn instance, its class.
        index: How many arrivals came before it.
        step: The step at which it came. Under a schedule, some steps bring nobody.
        time: The share of the horizon that has passed, from 0 up to 1.
        bits: Two random uint32 words. `key`, `uniform` and `random_free` all read these.
        occupancy: The state of the bins, as `pure.step` takes it.

    Example:
        A policy that takes the free neighbour with the highest number:

        >>> def score(candidates):
        ...     return candidates.bins
        >>> def step(tables, state, arrival):
        ...     chosen, _ = arrival.best(score)
        ...     return state, chosen
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> jm.make_plan(graph, jm.Policy("highest", step)).start().assign(0)
        '1'
    """

    type: Int[Array, ""]
    index: Int[Array, ""]
    step: Int[Array, ""]
    time: Float[Array, ""]
    bits: Words
    occupancy: Occupancy
    _graph: Graph

    @property
    def key(self) -> Array:
        """A fresh key for `jax.random`."""
        return as_jax_key(self.bits)

    @property
    def uniform(self) -> Float[Array, ""]:
        """One random number between 0 and 1, cheaper than a draw from `key`."""
        return unit_interval(self.bits[0])

    @property
    def free_bins(self) -> Bool[Array, " bins"]:
        """Whether each bin of the instance has room."""
        return self._graph.rule.free_bins(self.occupancy)

    @property
    @abc.abstractmethod
    def neighbours(self) -> Int[Array, " max_degree"]:
        """The bins that this arrival may take, padded with -1."""

    @property
    def first_neighbours(self) -> Int[Array, " few"]:
        """The start of `neighbours`. On a drawn instance, it stops where drawing more is costly."""
        return self.neighbours

    @property
    @abc.abstractmethod
    def edges(self) -> Int[Array, " max_degree"]:
        """The edge that leads to each of `neighbours`. Padding is some valid edge."""

    @property
    def weights(self) -> Float[Array, " max_degree"]:
        """The weight of the edge to each of `neighbours`, or 1 without weights. Padding is 0."""
        weights = self._graph.weights
        real = self.neighbours >= 0
        return jnp.where(
            real, jnp.float32(1) if weights is None else take(weights.values, self.edges), 0
        )

    @property
    def gains(self) -> Float[Array, " max_degree"]:
        """What each of `neighbours` would add to the value now.

        It is the weight, less what is dropped under disposal, or cut to the budget that is left.
        If the offer may fail, that is multiplied by its chance. A bin that would refuse gives 0.
        """
        bins = self.neighbours
        at = OneSequence(jnp.maximum(bins, 0), self._weighted_edges, bins >= 0)
        gains, accepts = self._graph.rule.gains(self.occupancy, at)
        return jnp.where(accepts, gains, 0)

    @property
    def chances(self) -> Float[Array, " max_degree"]:
        """The chance that an offer to each of `neighbours` succeeds. Padding is 0."""
        chances = self._graph.rule.chances(self._weighted_edges)
        return jnp.where(self.neighbours >= 0, jnp.float32(chances), 0)

    @property
    def room(self) -> Int[Array, " bins"]:
        """The places left in each bin of the instance. A bin that is off its shift has none."""
        return self._graph.rule.room(self.occupancy)

    @property
    def budgets(self) -> Float[Array, " bins"]:
        """What each bin can still pay. Without budgets, that is infinite."""
        budget = self.occupancy.budget
        if budget is None:
            return jnp.full(self._graph.bins, jnp.inf, jnp.float32)
        return budget.real(self._graph.unit)

    @property
    def unit(self) -> Any:
        """The weight of one unit. `occupancy` counts weights and budgets in whole units."""
        return self._graph.unit

    def under(self, occupancy: Occupancy) -> Self:
        """This arrival as it would look if the bins were in another state, such as an earlier."""
        return dataclasses.replace(self, occupancy=occupancy)

    def has(self, feature: str) -> bool:
        """Whether the instance has `feature`. It is a Python bool, so an `if` may look at it.

        The features are "weights", "edges" (a drawn instance lists none), "capacities" (some bin
        may hold more than one arrival), "disposal", "budgets", "durations" and "chances".
        """
        graph = self._graph
        features = {"weights": graph.weights is not None, "edges": graph.listed}
        features |= {name: name in graph.models for name in NAMES}
        features["capacities"] = graph.empty.room is not None
        if feature not in features:
            raise unknown_name("feature", feature, features)
        return features[feature]

    def weight_to(self, bin: Int[Array, ""]) -> Float[Array, ""]:
        """The weight of the edge to `bin`, which must be a neighbour. It is 1 without weights."""
        graph = self._graph
        if graph.weights is None:
            return jnp.float32(1)
        return graph.rule.weight(self._edge_to(bin)).real(graph.unit)

    def held(self, bin: Int[Array, ""]) -> Float[Array, " places"]:
        """Under free disposal, the weights in `bin`, lightest first.

        An empty place weighs 0, and the padding past the bin's capacity is infinite.
        """
        if self.occupancy.held is None:
            raise InputError(
                "Only under free disposal do bins keep their weights. Ask "
                'arrival.has("disposal") before arrival.held.'
            )
        row = self.occupancy.held.at(bin)
        # Padding is far above any weight, so comparing the high 32 bits is enough, and faster.
        weights = jnp.where(row.high < Amount.largest().high, row.real(self._graph.unit), jnp.inf)
        return jnp.sort(weights) if self._graph.heaps else weights

    def is_free(self, bins: ArrayLike) -> Bool[Array, "..."]:
        """Whether each of `bins` has room. -1 never has."""
        bins = jnp.asarray(bins)
        at = OneSequence(jnp.maximum(bins, 0), None, bins >= 0)
        return self._graph.rule.is_free(self.occupancy, at)

    def first_free(self) -> Int[Array, ""]:
        """The free neighbour with the lowest number."""
        return self.scan(_lowest)

    def random_free(self) -> Int[Array, ""]:
        """A uniformly random free neighbour."""
        return self.scan(_uniform)

    def cheapest_free(self, costs: Real[Array, " bins"]) -> Int[Array, ""]:
        """The free neighbour of least cost. Ties go to the lowest number, and NaN counts last."""
        return self.scan(_cheapest, own=self._for_each_bin(costs, "cheapest_free", "costs"))

    def earliest_free(self, order: Order) -> tuple[Order, Int[Array, ""]]:
        """The order to keep for the next step, and the first free neighbour in it.

        `order` comes from `random_order`. On a dense graph this is faster than `cheapest_free`.
        """
        return order, self.scan(_earliest, own=order.key)

    def best_free(self, prices: Real[Array, " bins"] | None = None) -> Int[Array, ""]:
        """The neighbour of largest gain less price, if that is positive. Ties go to the lowest.

        Without `prices`, it is the neighbour of largest gain, even a gain of 0. Under disposal, a
        full bin counts if the arrival outweighs its lightest.
        """
        if prices is None:
            return self.first_free() if self._graph.weights is None else self.scan(_heaviest)
        return self.scan(_best, own=self._for_each_bin(prices, "best_free", "prices"))

    def best(
        self, score: Callable[..., Array], *arrays: Any, among: str = "accepting"
    ) -> tuple[Int[Array, ""], Float[Array, ""]]:
        """The neighbour of highest score, and that score. With no candidate, -1 and -inf.

        Its work follows the arrival's degree, and not the largest degree or the number of bins.
        Ties go to the lowest number, and NaN counts as -inf.

        Args:
            score: `(candidates, *arrays) -> scores`, computed entry by entry from `Candidates`.
            arrays: Whatever else the score reads, from the tables, the state or the arrival:
                arrays, or tuples and dicts of them. The score gets each single number ready to
                use, and may index each array, within its range, as in `prices[candidates.bins]`.
            among: The neighbours that compete: those "accepting" the arrival, which under disposal
                may be full; those that are "free"; or "all" but those of capacity or budget 0.
        """
        if among not in AMONG:
            raise unknown_name("among", among, AMONG)
        refuse_closure("best", score, Arrival)
        own = Unspread(jax.tree.map(jnp.asarray, arrays))
        # The built-in rules that draw a free neighbour are tuned to the search of a whole batch.
        return self.scan(BestSearch(score, among), own=own, whole_batch=among == "free")

    def scan(
        self, serve: Serve, shared: Any = None, own: Any = None, whole_batch: bool = False
    ) -> Any:
        """Call `serve(shared, own, batch)` once for the arrivals of a whole batch of sequences.

        This is for a rule that `best` cannot express, such as one that writes to every neighbour
        or passes over them several times. `policies/rate_free/min_degree.py` is a short example.

        Args:
            serve: It visits the neighbours through the `ArrivalBatch`, and closes over no traced
                array. Its results have sequences on their first axis, and each gets its own back.
            shared: Tables that are the same for all sequences.
            own: This sequence's arrays, which `serve` gets with sequences on their first axis.
            whole_batch: Take the whole batch even if all neighbour lists are short, where `vmap`
                would otherwise map over batches of one. It suits a `serve` with loops of its own.
        """
        refuse_closure("scan", serve, Arrival)
        lists: Any = self._neighbourhoods
        seen = lists[1], self.time, self.bits, self.occupancy
        batched, adapted = _on_batch(serve, lists.__class__)
        if self._graph.serial or (lists.all_short and not whole_batch):
            return alone(batched, 0, (shared, self._graph), own, seen)
        return adapted((shared, self._graph), own, seen)

    def _for_each_bin(self, values: Array, method: str, name: str) -> Unspread:
        if jnp.shape(values) != (self._graph.bins,):
            raise InputError(
                f"{method} got {name} of shape {jnp.shape(values)}; "
                f"give one for each of the {self._graph.bins} bins. If the policy declares its "
                'axes, that counts the padding: name this axis "bins".'
            )
        return Unspread(jnp.asarray(values))

    @property
    def _weighted_edges(self) -> Any:
        """`edges`, or None without weights. A drawn instance has neither."""
        return None if self._graph.weights is None else self.edges

    def _edge_to(self, bin_: Int[Array, ""]) -> Int[Array, ""]:
        """The edge that leads to `bin_`, if there is one. Only a listed type has edges."""
        raise NotImplementedError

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


@functools.lru_cache(maxsize=1024)  # A score that is a lambda is new at every trace.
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


def _heaviest(shared: None, own: None, batch: ArrivalBatch) -> Array:
    return batch.best_gain(lambda chunks, gains: gains)[0]


def _best(shared: None, prices: Unspread, batch: ArrivalBatch) -> Array:
    chosen, margin = batch.best_gain(
        lambda chunks, gains: gains - chunks.own(prices.value, chunks.bins)
    )
    return jnp.where(margin > 0, chosen, -1)


def _earliest(shared: None, key: Words, batch: ArrivalBatch) -> Array:
    return batch.cheapest_free(
        lambda chunks: hashed_ranks((chunks.of(key[0]), chunks.of(key[1])), chunks.bins)
    )[0]
