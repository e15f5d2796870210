"""Loops over one range of a neighbour list, for a sequence that is played on its own.

A place is an index into the lists. A batch does the same work through `online/queue.py`.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.online.queue import Carry

STRIDE = 4  # The places that one iteration visits.
WORD = 32
Places = Int[Array, "1 width"]
Visit = Callable[[Carry, Places, Bool[Array, "1 width"]], Carry]
"""From a carry, some places and whether each is inside the range, to a new carry."""


def walk(
    visit: Visit[Carry],
    carry: Carry,
    start: Int[Array, "*one"],
    stop: Int[Array, "*one"],
    width: int = STRIDE,
    done: Callable[[Carry], Bool[Array, " 1"]] | None = None,
) -> Carry:
    """Visit `width` places at a time, from `start` until `stop` or until the carry is `done`.

    The last visit may include places past `stop`, which it is told are not inside.
    """
    end = stop.reshape(())

    def unfinished(state: tuple[Array, Carry]) -> Array:
        return state[0] < end if done is None else (state[0] < end) & ~done(state[1]).reshape(())

    def advance(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        places = state[0] + lax.broadcasted_iota(jnp.int32, (1, width), 1)
        inside = places < end if width > 1 else jnp.ones((1, 1), bool)
        return state[0] + width, visit(state[1], places, inside)

    return lax.while_loop(unfinished, advance, (start.reshape(()), carry))[1]


def walk_where(
    wanted: Callable[[Places], Bool[Array, "1 width"]],
    visit: Visit[Carry],
    carry: Carry,
    start: Int[Array, "*one"],
    stop: Int[Array, "*one"],
) -> Carry:
    """Visit only the `wanted` places, one at a time.

    They are first collected in a 32-bit mask, because a CPU would mispredict a branch at each
    place.
    """
    end = stop.reshape(())

    def advance(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        first, count = state[0], jnp.minimum(end - state[0], WORD)

        def mark(marks: Array, offsets: Places, inside: Array) -> Array:
            bits = wanted(first + offsets).astype(jnp.uint32) << (offsets & 31).astype(jnp.uint32)
            return marks | bits.sum(dtype=jnp.uint32)

        def visit_lowest(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
            marks, rest = state[0], state[0] - 1
            place = first + lax.population_count(~marks & rest).astype(jnp.int32)
            return marks & rest, visit(state[1], place[None, None], jnp.ones((1, 1), bool))

        marks = walk(mark, jnp.uint32(0), jnp.int32(0), count)
        marks &= np.uint32(2**WORD - 1) >> (WORD - count).astype(jnp.uint32)
        visited = lax.while_loop(lambda state: state[0] != 0, visit_lowest, (marks, state[1]))
        return first + WORD, visited[1]

    return lax.while_loop(lambda state: state[0] < end, advance, (start.reshape(()), carry))[1]
