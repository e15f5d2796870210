"""The rule of a bin that holds a whole number of arrivals for good.

The engine reads and changes bins only through a `Rule`. Its methods that take `at` read some bins
of one sequence or of a whole batch, so they look the occupancy up through `at.own` and `at.of`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.amounts import Amount, Earned
from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.online.chunks import AtBins
from jaxmatch.engine.online.masks import has_bit, packed_on_host, unpack
from jaxmatch.engine.online.occupancy import Clock, Occupancy
from jaxmatch.engine.sizes import SizeClass

if TYPE_CHECKING:
    from jaxmatch.engine.online.graphs import Graph

FEW_WORDS = 8  # Rewriting this many words costs less than a scatter does.


class Offer(NamedTuple):
    """An arrival that is offered to a bin.

    Attributes:
        bin: The bin, which is in range.
        edge: The edge that leads there. None without weights.
        legal: Whether the bin is a neighbour. If not, nothing changes.
        luck: What `Rule.luck` drew for the arrival.
    """

    bin: Int[Array, ""]
    edge: Int[Array, ""] | None
    legal: Bool[Array, ""]
    luck: Any


class Answer(NamedTuple):
    """The bins after an offer, whether it was accepted, whether the arrival stays, and its gain."""

    occupancy: Occupancy
    accepted: Bool[Array, ""]
    placed: Bool[Array, ""]
    earned: Earned


class Rule:
    """How the bins of `graph` behave. It has no state of its own.

    Attributes:
        replaces: Whether a full bin can take an arrival.
        is_timed: Whether the bins change as time passes, which it does only up to the horizon.
        is_random: Whether it draws `luck`.
    """

    replaces = False
    is_timed = False
    is_random = False

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    @classmethod
    def empty(cls, instance: Any) -> Occupancy:
        """The bins before any arrival, on the host and unpadded."""
        capacities = instance.capacities
        room = capacities.astype(np.int32) if capacities.max() > 1 else None
        return Occupancy(packed_on_host(capacities > 0), room)

    @classmethod
    def tables(cls, instance: Any, sizes: SizeClass, edges: int) -> dict[str, Any]:
        """What the rule looks up, by model. Tables over the edges have the length `edges`."""
        return {}

    def at(self, occupancy: Occupancy, clock: Clock, time: Float[Array, ""]) -> Occupancy:
        """The bins as an arrival finds them, once the time until then has passed."""
        return occupancy

    def steps_taken(self, occupancy: Occupancy) -> Int[Table, ""]:
        """The number of offers so far, if the rule `is_timed`. It is the clock of `pure.step`."""
        return jnp.int32(0)

    def luck(self, type_: Int[Array, ""], bits: Words) -> Int[Array, ""] | None:
        """What chance decides for an arrival. The policy is not told."""
        return None

    def free_bins(self, occupancy: Occupancy) -> Bool[Array, " bins"]:
        """Whether each bin has room."""
        return unpack(occupancy.free, self.graph.bins)

    def free_mask(self, occupancy: Occupancy) -> UInt32[Table, " words"]:
        """`free_bins`, with a bit for each bin."""
        return occupancy.free

    def room(self, occupancy: Occupancy) -> Int[Array, " bins"]:
        """The places left in each bin."""
        if occupancy.room is None:
            return self.free_bins(occupancy).astype(jnp.int32)
        return jnp.asarray(occupancy.room)

    def is_free(self, occupancy: Occupancy, at: AtBins) -> Bool[Array, "..."]:
        """Whether each bin is real and has room."""
        return at.real & has_bit(at.own(occupancy.free, at.bins >> 5), at.bins)

    def room_at(self, occupancy: Occupancy, at: AtBins) -> Int[Array, "..."]:
        """The places left in each bin."""
        if occupancy.room is None:
            return self.is_free(occupancy, at).astype(jnp.int32)
        return at.own(occupancy.room, at.bins)

    def share_left(self, occupancy: Occupancy, at: AtBins) -> Float[Array, "..."]:
        """The share of each bin that is unused: a quotient of whole numbers, so equal ones tie."""
        room, capacities = jnp.float32(self.room_at(occupancy, at)), self.graph.empty.room
        return room if capacities is None else room / jnp.float32(take(capacities, at.bins))

    def chances(self, edges: Int[Array, "..."]) -> Float[Array, "..."] | int:
        """The chance that an offer along each edge succeeds."""
        return 1

    def gains(
        self, occupancy: Occupancy, at: AtBins
    ) -> tuple[Float[Array, "..."], Bool[Array, "..."]]:
        """What an offer to each bin would add to the value on average, and if it is accepted."""
        weights, free = self.graph.weights, self.is_free(occupancy, at)
        if weights is None:
            return jnp.ones(free.shape, jnp.float32), free
        return take(weights.values, at.edges), free

    def answer(self, occupancy: Occupancy, offer: Offer) -> Answer:
        """Put an arrival in its bin, if that has room."""
        added = offer.legal & occupancy.is_free(offer.bin)
        earned = Earned(added.astype(jnp.int32), self.earns(offer, added))
        return Answer(self.entered(occupancy, offer.bin, added), added, added, earned)

    def entered(
        self, occupancy: Occupancy, bin_: Int[Array, ""], added: Bool[Array, ""], full: Any = None
    ) -> Occupancy:
        """The bins with one place less in `bin_`, if an arrival is `added`.

        The bin closes if that was its last place, or if it is `full` for another reason.
        """
        room, filled = occupancy.room, added
        if room is not None:
            room = jnp.asarray(room).at[bin_].add(-added.astype(jnp.int32), **IN_RANGE)
            filled = added & (take(room, bin_) == 0)
        filled = filled if full is None else filled | added & full
        bit, free = filled.astype(jnp.uint32) << (bin_ & 31).astype(jnp.uint32), occupancy.free
        if len(free) > FEW_WORDS:
            free = jnp.asarray(free).at[bin_ >> 5].add(-bit, **IN_RANGE)
        else:
            free = jnp.where(jnp.arange(len(free), dtype=jnp.int32) == bin_ >> 5, bit, 0) ^ free
        return occupancy._replace(free=free, room=room)

    def earns(self, offer: Offer, placed: Bool[Array, ""]) -> Amount | None:
        """The exact weight of an offer if it is `placed`, or else 0. None without weights."""
        return None if offer.edge is None else self.weight(offer.edge).where(placed)

    def weight(self, edges: Any) -> Amount:
        """The exact weights of edges, on a graph that has weights."""
        assert self.graph.weights is not None
        return self.graph.weights.amounts.at(edges)
