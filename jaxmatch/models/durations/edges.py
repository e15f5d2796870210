"""From the edges of a batch of sequences, in the order of their arrivals, to its linear program."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.batched import largest_in_batch
from jaxmatch.engine.offline.bound.arithmetic import times
from jaxmatch.models.durations.laws import Exponential, Fixed
from jaxmatch.models.durations.program import Program

Numbers = Int[Table, "edges sequences"]
STEP_BYTES, EDGE_BYTES = 64, 96  # What the search takes for each step, and for each edge.


class Edges(NamedTuple):
    """Each pair of an arrival and one of its bins.

    Attributes:
        arrivals: The step of the arrival.
        bins: The bin.
        weights: In units. An edge of weight 0 is left out.
        now: The time of the arrival, on a clock that never steps back.
        due: The time at which the place is back. If that is random, when its duration starts.
    """

    arrivals: Numbers
    bins: Numbers
    weights: Float[Table, "edges sequences"]
    now: Numbers
    due: Numbers

    def by_bin(
        self, capacities: Int[Table, " bins"]
    ) -> tuple[Edges, Int[Array, "edges sequences"]]:
        """The edges by bin and then by time, and where each was. Those of no use go last."""
        count, is_real = len(self.bins), (self.weights > 0) & (take(capacities, self.bins) > 0)
        bins = jnp.where(is_real, self.bins, len(capacities))
        places = jnp.broadcast_to(columns.row_numbers(count), bins.shape)
        if (len(capacities) + 1) * count < 2**31:  # One key sorts several times faster than two.
            order = lax.sort((bins * count + places).T, is_stable=False).T % count
        else:
            order = lax.sort((bins, places), dimension=0, num_keys=2)[1]
        edges = self._replace(bins=bins, weights=jnp.where(is_real, self.weights, 0))
        return jax.tree.map(lambda part: columns.read(part, order), edges), order

    def program(self, capacities: Int[Table, " bins"], law: Fixed | Exponential) -> Program:
        """The program of edges that are sorted `by_bin`."""
        is_real = self.weights > 0
        length = largest_in_batch(is_real.sum(axis=0, dtype=jnp.int32).max())
        # A larger capacity changes nothing, but would slow the search.
        most = jnp.where(is_real, self.arrivals, 0).max(axis=0) + 1
        room = jnp.minimum(take(jnp.append(capacities, jnp.int32(0)), self.bins), most)
        is_last = (self.bins != _next(self.bins, -1)) | (
            columns.row_numbers(len(room)) >= length - 1
        )
        arrivals, weights = jnp.asarray(self.arrivals), jnp.asarray(self.weights)
        return Program(arrivals, weights, jnp.float32(room), is_last | ~is_real, law, length)

    def fixed(self) -> Fixed:
        """Bisect for the last edge of the same bin that comes before the place is due."""
        count = len(self.bins)

        def further(turn: Array, last: Array) -> Array:
            probe = jnp.minimum(last + (2 ** count.bit_length() >> turn + 1), count - 1)
            is_out = (columns.read(self.bins, probe) == self.bins) & (
                columns.read(self.now, probe) < self.due
            )
            return jnp.where(is_out, probe, last)

        own = jnp.broadcast_to(columns.row_numbers(count), self.bins.shape)
        last = lax.fori_loop(jnp.int32(0), jnp.int32(count.bit_length()), further, own)
        goes_on = columns.read(_next(self.bins, -1), last) == self.bins
        return Fixed(jnp.where(goes_on, last + 1, count))

    def exponential(
        self, rates: Float[Table, "means bins"], means: Int[Array, "edges sequences"]
    ) -> Exponential:
        """A duration is rounded down to ticks, so it must outlast one more to keep a place."""
        bins = jnp.minimum(self.bins, rates.shape[1] - 1)
        rate = take(rates.ravel(), means * rates.shape[1] + bins)
        stays = jnp.exp(-times(rate, jnp.float32(self.now - self.due + 1)))
        gaps = jnp.maximum(_next(self.now, 0) - self.now, 0)
        return Exponential(rates, bins, means, jnp.float32(gaps), stays)


def _next(values: Numbers, fill: int) -> Array:
    return jnp.concatenate([values[1:], jnp.full_like(values[:1], fill)])
