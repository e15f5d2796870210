"""Maximum matching of one sequence of drawn arrivals, on the rows of the batch's solver."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.cpu import counting
from jaxmatch.engine.cpu.matching import Held, leaves, placed
from jaxmatch.engine.cpu.search import Lists, Scalar
from jaxmatch.engine.offline.drawn.solver import DrawnSolver

WIDE = 255  # Arrivals of more neighbours come last, in any order.


def drawn_size(
    solver: DrawnSolver,
    degrees: Int[Array, " steps"],
    neighbours: Int[Array, "rows width"],
    patience: Scalar,
) -> tuple[Scalar, Scalar]:
    """The size of a maximum matching, and the patience that is left."""
    (rows, width), universal = neighbours.shape, degrees == solver.bin_count
    starts = width * jnp.arange(rows, dtype=jnp.int32)
    stops = starts + (neighbours < solver.bins + solver.extra).sum(axis=1, dtype=jnp.int32)
    keys = jnp.where(universal | (degrees == 0), WIDE + 1, jnp.minimum(degrees, WIDE))
    roots, firsts = counting.sorted_items(keys, len(keys), WIDE + 2)
    links = len(degrees) + jnp.arange(solver.extra, dtype=jnp.int32)
    owners = jnp.pad(links, (solver.bins, 1), constant_values=rows)
    lists = Lists(starts, stops, neighbours.ravel())
    (owners, _), patience = placed(lists, roots, firsts[-1], Held(owners), leaves(lists), patience)
    size = (owners[: solver.bins] < rows).sum(dtype=jnp.int32) + universal.sum(dtype=jnp.int32)
    return jnp.minimum(size, solver.bin_count), patience
