"""Maximum matching of rows to bins, by multi-source breadth-first search with disjoint trees.

A row is a node with a short list of bins. A phase grows an alternating tree from each unmatched
row. The trees share no bin, each stops at its first free bin, and their paths are then flipped
together. The invariant is that a matched row stays matched. Every phase but the last matches
another row, so the loop ends. A phase that finds no path has searched all that the unmatched rows
can reach, so by Berge's lemma the matching is a maximum.

Each step takes a few bins from a queue, one in each lane of a vector. So a long, thin path does not
cost a sweep of the graph for each of its edges.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import materialised

NOBODY = 2**30
"""The owner of a free bin, and the end of a tree that has no free bin."""
UNSEEN, UNSEEN_FREE = NOBODY - 1, NOBODY
"""The parent of a full bin, and of a free one, that no tree has reached."""

Lanes = Int[Array, "lanes sequences"]
Sequences = Int[Array, " sequences"]


class _Forest(NamedTuple):
    """The state of one phase's search.

    Attributes:
        parents: For each bin, the bin whose owner reached it.
        queue: The bins whose owners are to be scanned, from `front` to `back`. Roots come first.
        trees: For each entry of the queue, the index of its root.
        ends: The free bin that each tree has found, or `NOBODY`.
    """

    parents: Int[Array, "bins sequences"]
    queue: Int[Array, "entries sequences"]
    trees: Int[Array, "entries sequences"]
    ends: Int[Array, "roots sequences"]
    front: Sequences
    back: Sequences


def maximum_matching(
    neighbours: Int[Array, "rows width sequences"],
    owners: Int[Array, "bins sequences"],
    waiting: Bool[Array, "roots sequences"],
    lanes: Bool[Array, "lanes 1"],
) -> Int[Array, "bins sequences"]:
    """The owner of each bin, after augmenting from the `waiting` rows until no path is left.

    Args:
        neighbours: Each row's distinct bins. Unused slots, and all of the last row, hold the number
            of bins.
        owners: The row that holds each bin, or `NOBODY`.
        waiting: Which of the first rows are unmatched and want a bin.
        lanes: A step serves one entry of the queue for each that is true. The true ones come first.
    """
    (bins, sequences), roots, width = owners.shape, len(waiting), neighbours.shape[1]
    # After the bins come a spare one for skipped writes, and then a dummy bin owned by each root,
    # so that the queue can hold roots as bins too.
    spare, numbers = bins, jnp.broadcast_to(columns.row_numbers(roots), waiting.shape)
    owners = jnp.concatenate([owners, jnp.zeros((1, sequences), jnp.int32), numbers])
    lane, open_lanes = columns.row_numbers(len(lanes)), lanes.sum(dtype=jnp.int32)
    entries = len(neighbours)  # No row is queued twice in a phase, and the last is never queued.

    def grow(forest: _Forest, owners: Array) -> _Forest:
        place = jnp.minimum(forest.front + lane, entries - 1)
        bin_ = materialised(columns.read(forest.queue, place))
        tree = materialised(columns.read(forest.trees, place))
        live = lanes & (place < forest.back) & (columns.read(forest.ends, tree) == NOBODY)
        row = materialised(jnp.where(live, columns.read(owners, bin_), entries - 1))
        slots = row * width + columns.row_numbers(width)[:, None]
        seen = materialised(columns.read(neighbours.reshape(-1, sequences), slots))
        marks = materialised(columns.read(forest.parents, seen))

        # A row that sees a free bin claims that alone, and leaves the rest to other trees.
        free = jnp.full_like(bin_, spare)
        for slot in reversed(range(width)):
            free = jnp.where(marks[slot] == UNSEEN_FREE, seen[slot], free)
        free = materialised(free)
        claims = jnp.where(jnp.where(free == spare, marks == UNSEEN, seen == free), seen, spare)
        claims = materialised(claims)
        # Of several claims on one bin, that from the lowest-numbered parent wins.
        parents = columns.lowered(forest.parents, claims, bin_)
        won = columns.read(parents, claims) == bin_
        won = materialised(won.astype(jnp.int32))
        found = jnp.where((free != spare) & won.any(axis=0), free, NOBODY)
        places, back = _appended(won * (free == spare), forest.back, entries - 1)
        return _Forest(
            parents,
            columns.written(forest.queue, places, claims),
            columns.written(forest.trees, places, tree),
            columns.lowered(forest.ends, tree, found),
            jnp.minimum(forest.front + open_lanes, forest.back),
            back,
        )

    def phase(
        state: tuple[Array, Array, Array, Sequences],
    ) -> tuple[Array, Array, Array, Sequences]:
        owners, queue, trees, count = state
        parents = jnp.where(owners[: bins + 1] == NOBODY, UNSEEN_FREE, UNSEEN).at[spare].set(-1)
        ends = jnp.full((roots, sequences), NOBODY, jnp.int32)
        trees = lax.dynamic_update_slice_in_dim(trees, numbers, 0, 0)
        forest = lax.while_loop(
            lambda forest: (forest.front < forest.back).any(),
            lambda forest: grow(forest, owners),
            _Forest(parents.astype(jnp.int32), queue, trees, ends, jnp.zeros_like(count), count),
        )

        def flip(state: tuple[Lanes, Array]) -> tuple[Lanes, Array]:
            bin_, owners = state
            parent = materialised(jnp.maximum(columns.read(forest.parents, bin_), 0))
            owners = columns.written(owners, bin_, materialised(columns.read(owners, parent)))
            return jnp.where(bin_ == spare, spare, jnp.minimum(parent, spare)), owners

        def augment_block(
            block: Array, state: tuple[Array, Array, Array]
        ) -> tuple[Array, Array, Array]:
            owners, queue, left = state
            place = block * len(lanes) + lane + jnp.zeros_like(count)
            safe = jnp.minimum(place, roots - 1)
            end = jnp.where(place < count, columns.read(forest.ends, safe), spare)
            start = jnp.minimum(end, spare), owners
            _, owners = lax.while_loop(lambda state: (state[0] < spare).any(), flip, start)
            places, left = _appended((end == NOBODY)[None].astype(jnp.int32), left, entries - 1)
            root = materialised(columns.read(queue, safe))
            return owners, columns.written(queue, places, root), left

        blocks = (count.max() + len(lanes) - 1) // len(lanes)
        start = owners, forest.queue, jnp.zeros_like(count)
        owners, queue, left = lax.fori_loop(np.int32(0), blocks, augment_block, start)
        return owners, queue, forest.trees, jnp.where(left < count, left, 0)

    blank = jnp.zeros((entries, sequences), jnp.int32)
    places, count = _appended(waiting[None].astype(jnp.int32), blank[0], entries - 1)
    start = owners, columns.written(blank, places, spare + 1 + numbers), blank, count
    return lax.while_loop(lambda state: state[3].any(), phase, start)[0][:bins]


def _appended(
    flags: Int[Array, "width lanes sequences"], back: Sequences, spare: int
) -> tuple[Int[Array, "width lanes sequences"], Sequences]:
    """Where each flagged item goes in a queue, lane by lane, and the queue's new length."""
    before = [jnp.zeros_like(flags[0])]
    for slot in flags:
        before.append(before[-1] + slot)
    counts = before.pop()
    ends = back + columns.running_sums(counts)
    return jnp.where(flags > 0, ends - counts + jnp.stack(before), spare), ends[-1]
