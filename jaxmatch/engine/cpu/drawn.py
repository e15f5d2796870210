"""Maximum matching of one sequence of drawn arrivals, by Kuhn's algorithm (`matching.py`).

The graph comes from `DrawnSolver.rows`, which splits an arrival of high degree into several rows
joined by dummy bins. Arrivals that are adjacent to every bin stay out of the search, and take
whichever bins are left.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.cpu import counting
from jaxmatch.engine.cpu.matching import Matching, augmented, leaf_rows
from jaxmatch.engine.cpu.search import Adjacency, Scalar
from jaxmatch.engine.offline.drawn.solver import DrawnSolver

WIDE = 255  # Arrivals are sorted by degree up to this one. Higher degrees come last, unsorted.


def drawn_size(
    solver: DrawnSolver,
    degrees: Int[Array, " steps"],
    neighbours: Int[Array, "rows width"],
    work_left: Scalar,
) -> tuple[Scalar, Scalar]:
    """The size of a maximum matching, and how many more rows the searches could have entered."""
    (rows, width), universal = neighbours.shape, degrees == solver.bin_count
    starts = width * jnp.arange(rows, dtype=jnp.int32)
    stops = starts + (neighbours < solver.bins + solver.extra).sum(axis=1, dtype=jnp.int32)
    keys = jnp.where(universal | (degrees == 0), WIDE + 1, jnp.minimum(degrees, WIDE))
    roots, firsts = counting.sorted_items(keys, len(keys), WIDE + 2)
    links = len(degrees) + jnp.arange(solver.extra, dtype=jnp.int32)
    owners = jnp.pad(links, (solver.bins, 1), constant_values=rows)
    lists = Adjacency(starts, stops, neighbours.ravel())
    count, start, dead = firsts[-1], Matching(owners), leaf_rows(lists)
    (owners, _), work_left = augmented(lists, roots, count, start, dead, work_left)
    size = (owners[: solver.bins] < rows).sum(dtype=jnp.int32) + universal.sum(dtype=jnp.int32)
    return jnp.minimum(size, solver.bin_count), work_left
