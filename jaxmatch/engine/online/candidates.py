"""What the score of `Arrival.best` sees: some neighbours, and lookups into the policy's arrays."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Shaped

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words, scramble, unit_interval
from jaxmatch.engine.batched import Unspread
from jaxmatch.engine.online.chunks import Chunks
from jaxmatch.engine.online.scan import ArrivalBatch

AMONG = ("accepting", "free", "all")
NO_EDGES = "A drawn instance has no list of edges; use instance.listed()."


def uniforms(key: Words, bins: Int[Array, "..."]) -> Float[Array, "..."]:
    """A uniform number for each bin, as a hash of `key` and the bin. It needs no table."""
    counters = key[0] + bins.astype(jnp.uint32) * np.uint32(0x9E3779B9)
    return unit_interval(scramble(scramble(counters) ^ key[1]))


@dataclasses.dataclass(frozen=True)
class Candidates:
    """Some neighbours of an arrival, for a score to rate. Every member has an entry for each.

    The engine chooses how many it shows at a time, and may mix those of several sequences. So a
    score must work entry by entry, with no sum or maximum over the candidates.
    """

    _batch: ArrivalBatch
    _chunks: Chunks
    _gains: Array | None = None

    @property
    def bins(self) -> Int[Array, "..."]:
        """The bin's number."""
        return self._chunks.bins

    @property
    def edges(self) -> Int[Array, "..."]:
        """The number of the edge that leads to it."""
        if not self._batch.neighbours.graph.listed:
            raise InputError(NO_EDGES)
        return self._chunks.edges

    @property
    def weights(self) -> Float[Array, "..."]:
        """The edge's weight, or 1 without weights."""
        weights = self._batch.neighbours.graph.weights
        if weights is None:
            return jnp.ones(self.bins.shape, jnp.float32)
        return take(weights.values, self.edges)

    @property
    def gains(self) -> Float[Array, "..."]:
        """What the bin would add to the value now, as in `Arrival.gains`."""
        if self._gains is not None:
            return self._gains
        gains, accepts = self._batch.gains(self._chunks)
        return jnp.where(accepts, gains, 0)

    @property
    def chances(self) -> Float[Array, "..."]:
        """The chance that an offer to it succeeds."""
        chances = self._batch.rule.chances(self._chunks.edges)
        return jnp.broadcast_to(jnp.float32(chances), self.bins.shape)

    @property
    def room(self) -> Int[Array, "..."]:
        """The places that it has left, as in `Arrival.room`."""
        rule, occupancy = self._batch.rule, self._batch.occupancy
        if not rule.is_timed:
            return rule.room_at(occupancy, self._chunks)
        if rule.graph.heaps:  # A heap of return times cannot be searched, so all are counted.
            return self._chunks.own(jax.vmap(rule.room)(occupancy), self.bins)
        return rule.room_at(occupancy, self._chunks) * self._batch.free(self._chunks)

    @property
    def share_left(self) -> Float[Array, "..."]:
        """The unused share of its budget, or without budgets of its capacity."""
        rule = self._batch.rule
        if not rule.is_timed:
            return rule.share_left(self._batch.occupancy, self._chunks)
        room, capacities = jnp.float32(self.room), rule.graph.empty.room
        return room if capacities is None else room / jnp.float32(take(capacities, self.bins))

    @property
    def uniforms(self) -> Float[Array, "..."]:
        """A random number between 0 and 1, independent for each bin and each arrival."""
        first, second = map(self._chunks.of, self._batch.bits)
        return uniforms((first, second), self.bins)


@dataclasses.dataclass(frozen=True)
class Lookup:
    """An array as a score sees it. Indexing reads, for each candidate, its own sequence's entry."""

    _values: Shaped[Array, "sequences ..."]
    _chunks: Chunks

    def __len__(self) -> int:
        return self._values.shape[1]

    def __iter__(self) -> Any:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index: Any) -> Array:
        indices, shape = index if isinstance(index, tuple) else (index,), self._values.shape[1:]
        if len(indices) != len(shape) or not all(map(_fits, indices, shape)):
            raise InputError(
                f"A score indexes an array of shape {shape} in a way that it cannot. Give whole "
                "numbers within range for every axis, as in table[arrival_type, candidates.bins], "
                "and take any slice in the step, before calling best."
            )
        cells = None
        for place, length in zip(indices, shape, strict=True):
            place = jnp.int32(place % length if isinstance(place, int) else place)
            cells = place if cells is None else cells * length + place
        return self._chunks.own(self._values, jnp.asarray(cells))


def _fits(index: Any, length: int) -> bool:
    if isinstance(index, int):
        return -length <= index < length
    return hasattr(index, "dtype") and jnp.issubdtype(index.dtype, jnp.integer)


@dataclasses.dataclass(frozen=True)
class BestSearch:
    """`Arrival.best` for a whole batch. Equal searches share their trace."""

    score: Callable[..., Any]
    among: str

    def __call__(self, shared: None, arrays: Unspread, batch: ArrivalBatch) -> tuple[Array, Array]:
        def score(chunks: Chunks, gains: Array | None = None) -> Array:
            return self._scores(Candidates(batch, chunks, gains), arrays.value)

        if self.among == "accepting":
            return batch.best_gain(score)
        cheapest = batch.cheapest_free if self.among == "free" else batch.cheapest_usable
        chosen, cost = cheapest(lambda chunks: -score(chunks))
        return chosen, -cost

    def _scores(self, candidates: Candidates, arrays: tuple[Any, ...]) -> Float[Array, "..."]:
        chunks = candidates._chunks

        def seen(values: Array) -> Array | Lookup:
            return chunks.of(values) if values.ndim == 1 else Lookup(values, chunks)

        try:
            scores = jnp.asarray(self.score(candidates, *jax.tree.map(seen, arrays)), jnp.float32)
        except (TypeError, AttributeError) as error:
            if Lookup.__name__ not in str(error):
                raise
            raise InputError(
                "A score uses a whole array, and may only index it, as in prices[candidates.bins]. "
                "Compute anything else in the step, and pass the result to best."
            ) from error
        if scores.shape != chunks.bins.shape:
            raise InputError(
                "A score did not return one number for each candidate. Compute it entry by entry "
                "from candidates.bins, candidates.gains and the like, with no sum or maximum."
            )
        return scores
