"""Playing a policy: a scan over time, mapped over sequences."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words, as_jax_key, sequence_keys, threefry
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.graphs import DrawnGraph, Graph
from jaxmatch.engine.online.listed_arrival import ListedArrival, PackedArrival
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.policy import Start, Step
from jaxmatch.runtime.batches import batch_jit


class Outcome(NamedTuple):
    """What a policy did on each sequence. `bins` is kept only on request."""

    matched: Int[Array, " sequences"]
    illegal: Int[Array, " sequences"]
    bins: Int[Array, "steps sequences"] | None


class Position(NamedTuple):
    """Everything that one sequence carries from step to step."""

    state: Any
    occupancy: Occupancy


@batch_jit("start", "step", "record")
def play(
    start: Start,
    step: Step,
    tables: Any,
    graph: Graph,
    arrivals: Arrivals,
    root: UInt32[Table, " 2"],
    first: int,
    record: bool = False,
) -> Outcome:
    """Run one policy on a batch whose first sequence has the number `first`."""
    steps, size = arrivals.types.shape

    def one_sequence(arrivals: Arrivals, key: Words) -> Outcome:
        def one_step(carry: tuple[Position, Array], now: tuple[Array, Arrivals]) -> tuple[Any, Any]:
            position, counts = carry
            index, event = now
            if event.times is None:
                event = event._replace(times=index.astype(jnp.float32) / steps)
            position, bin_, illegal = advance(step, tables, graph, position, event, index, key)
            counts += jnp.stack([bin_ >= 0, illegal])
            return (position, counts), bin_ if record else None

        carry = (begin(start, tables, graph, key), jnp.zeros(2, jnp.int32))
        (_, counts), bins = lax.scan(one_step, carry, (jnp.arange(steps, dtype="int32"), arrivals))
        return Outcome(counts[0], counts[1], bins)

    keys = sequence_keys(jnp.asarray(root), first + jnp.arange(size, dtype=jnp.int32))
    return jax.vmap(one_sequence, (1, 0), Outcome(0, 0, 1))(arrivals, keys)  # type: ignore[arg-type]


def begin(start: Start, tables: Any, graph: Graph, key: Words) -> Position:
    """The position before the first arrival of the sequence that `key` belongs to."""
    return Position(start(tables, as_jax_key(threefry(key, 0, 1))), graph.empty)


def advance(
    step: Step,
    tables: Any,
    graph: Graph,
    position: Position,
    event: Arrivals,
    index: Int[Array, ""],
    key: Words,
) -> tuple[Position, Int[Array, ""], Bool[Array, ""]]:
    """Serve one event: the next position, the bin taken or -1, and whether the pick was illegal.

    A padding event is shown to the policy as type 0, and its pick is ignored. Padding comes
    only at the end of a sequence, so what it does to the policy's state is never seen.
    """
    arrival = _arrival(graph, event, index, threefry(key, index, 0), position.occupancy)
    state, bin_ = _checked(step(tables, position.state, arrival))
    tried = (event.types >= 0) & (bin_ != -1)
    safe = jnp.clip(bin_, 0, graph.bins - 1).astype(jnp.int32)
    legal = (bin_ == safe) & arrival._is_neighbour(safe)
    placed = tried & legal & arrival.is_free(safe)
    position = Position(state, position.occupancy.add(safe, placed))
    return position, jnp.where(placed, safe, -1), tried & ~legal


def _arrival(
    graph: Graph, event: Arrivals, index: Array, bits: Words, occupancy: Occupancy
) -> Arrival:
    assert event.times is not None
    seen = (jnp.maximum(event.types, 0), index, jnp.minimum(event.times, 1), bits, occupancy)
    if isinstance(graph, DrawnGraph):
        assert event.drawn is not None
        return DrawnArrival(*seen, graph, event.drawn)
    return (ListedArrival if graph.rows is None else PackedArrival)(*seen, graph)


def _checked(returned: Any) -> tuple[Any, Array]:
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise InputError("Its step did not return a pair; return (state, bin).")
    bin_ = jnp.asarray(-1.0 if returned[1] is None else returned[1])
    if bin_.shape or not jnp.issubdtype(bin_.dtype, jnp.integer):
        raise InputError(
            f"Its step returned a bin of type {bin_.dtype} and shape {bin_.shape}; "
            "return one integer, or -1 for none."
        )
    return returned[0], bin_.astype(jnp.int32)
