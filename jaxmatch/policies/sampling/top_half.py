"""Top half sampling. Its weighted form is a reconstruction.

The values of the neighbours that would gain are laid along the type's rate, by falling gain and
then in the order of the bins. A uniform point of the first half picks one, and the arrival is
lost if the point lies beyond them all.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.sampling.proportional import guide_weights

HALF_BITS = 29  # Lengths are integers, and half of a rate is 2**29 of them.


def prepare(briefing: Briefing, guide: str) -> Int[np.ndarray, " weights"]:
    """The length of each edge, or on a drawn instance of any edge of each class."""
    instance, weights = briefing.instance, guide_weights(briefing, guide)
    if isinstance(instance, DrawnInstance):
        wholes = instance.degrees
    else:
        wholes = np.append(instance.rates[instance.edge_types], [1])
    shares = np.divide(weights, wholes, out=np.zeros(len(weights)), where=wholes > 0)
    return np.round(shares * 2 ** (HALF_BITS + 1)).astype(np.int32)


def step(lengths: Int[Table, " weights"], state: None, arrival: Arrival) -> tuple[None, Array]:
    if not arrival.has("edges"):
        return state, arrival.scan(_cover, own=take(lengths, arrival.type))
    if not arrival.has("weights"):
        return state, arrival.scan(_cover, lengths)
    return state, arrival.scan(_cover_by_gain, lengths, whole_batch=True)


def _point(batch: ArrivalBatch) -> Int[Array, " sequences"]:
    return (batch.bits[0] >> (32 - HALF_BITS)).astype(jnp.int32)


def _cover(of_edges: Array | None, of_arrivals: Array | None, batch: ArrivalBatch) -> Array:
    def length(chunks: Chunks) -> Array:
        return take(of_edges, chunks.edges) if of_arrivals is None else chunks.of(of_arrivals)

    return batch.free_at(_point(batch), length)


def _cover_by_gain(lengths: Int[Table, " weights"], state: None, batch: ArrivalBatch) -> Array:
    """Go down the gains, all neighbours of equal gain at once, until they cover the point."""

    def gains(chunks: Chunks) -> Array:
        gains, takes = batch.gains(chunks)
        return jnp.where(takes & (take(lengths, chunks.edges) > 0), gains, 0)

    def lengths_at(level: Array, chunks: Chunks) -> Array:
        tied = (gains(chunks) == chunks.of(level)) & (chunks.of(level) > 0)
        return jnp.where(tied, take(lengths, chunks.edges), 0)

    def descend(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        above, point, active = search

        def highest(negated: Array, chunks: Chunks) -> Array:
            lower = jnp.where(gains(chunks) < chunks.of(above), gains(chunks), 0)
            return chunks.least(negated, -lower.max(axis=1))

        level = jnp.where(active, -batch.fold(highest, jnp.zeros_like(above), active), above)

        def add(total: Array, chunks: Chunks) -> Array:
            return chunks.total(total, lengths_at(level, chunks).sum(axis=1, dtype=jnp.int32))

        total = batch.fold(add, jnp.zeros_like(point), active)
        active &= (level > 0) & (total <= point)
        return level, jnp.where(active, point - total, point), active

    first = jnp.full_like(batch.time, jnp.inf), _point(batch), jnp.ones(len(batch.time), bool)
    level, point, _ = lax.while_loop(lambda search: search[2].any(), descend, first)
    # Under disposal a full bin may gain too, so here every bin counts as free.
    opened = batch.occupancy._replace(free=~jnp.zeros_like(batch.occupancy.free))
    return batch._replace(occupancy=opened).free_at(point, lambda chunks: lengths_at(level, chunks))


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.steady and run.unit_bins and run.keeps_heaviest else None


POLICY = Policy(
    "top-half",
    in_single_loop(step),
    prepare=prepare,
    axes="any",
    options={"guide": DEFAULT_GUIDE},
    summary="The neighbours' f, laid out by falling gain; a point in the first half picks.",
    guarantee=0.706,
    citation="Huang, Shu and Yan 2022",
)
