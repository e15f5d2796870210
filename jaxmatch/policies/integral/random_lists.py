"""Rules in which each copy of a type has a short list of bins, and takes a free one."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import IN_RANGE, Table
from jaxmatch.engine.arrivals.bits import as_words, below
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.sizes import SizeClass, padded, padded_lookups, power_of_two
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.integral import copies
from jaxmatch.policies.integral.copies import Support

WIDTH = 3
WEIGHT_UNITS = 300_000  # Thirds and five decimal places are both exact.
MAX_VERSIONS = 64
NODE_BUDGET = 2**15


class PreferenceLists(NamedTuple):
    """Each copy's bins, in order of preference or with weights, padded with -1.

    A random preparation is repeated, and each sequence uses one of the resulting versions. Once the
    tables are padded, `versions` is their true number.
    """

    copy_offsets: Int[Table, "types+1"]
    bins: Int[Table, "versions copies width"]
    weights: Int[Table, "versions copies width"] | None = None
    versions: Int[Table, ""] | None = None


def version_count(instance: Instance) -> int:
    """How often to repeat a random preparation. On a large graph, its luck averages out."""
    nodes = int(copies.copy_offsets(instance)[-1]) + instance.bins
    return min(max(NODE_BUDGET // nodes, 1), MAX_VERSIONS)


def weighted_lists(
    instance: Instance, versions: Sequence[tuple[Support, Float[np.ndarray, " used"]]]
) -> PreferenceLists:
    """Tabulate supports of at most `WIDTH` edges a copy, each with weights of at most 1."""
    offsets = copies.copy_offsets(instance)
    bins = np.full((len(versions), offsets[-1], WIDTH), -1, np.int32)
    weights = np.zeros_like(bins)
    for version, (support, shares) in enumerate(versions):
        cells = (version, support.copies, copies.places_in_runs(support.copies))
        bins[cells], weights[cells] = support.bins, np.round(shares * WEIGHT_UNITS)
    return PreferenceLists(offsets, bins, weights)


def start(lists: PreferenceLists, key: Array) -> Int[Array, ""]:
    return below(as_words(key)[0], len(lists.bins) if lists.versions is None else lists.versions)


def step(lists: PreferenceLists, version: Array, arrival: Arrival) -> tuple[Array, Array]:
    """The first free bin of the list, which is shuffled by weight if it has weights."""
    first_copy, _, copy = copies.join(lists.copy_offsets, arrival)

    def own(table: Table) -> list[Array]:
        # To flatten the whole table, a TPU would first pad each short list to 128 entries.
        places = range(table.shape[-1])
        return [
            jnp.asarray(table).at[version, first_copy + copy, k].get(**IN_RANGE) for k in places
        ]

    bins = own(lists.bins)
    hits = [arrival.is_free(bin_) for bin_ in bins]
    if lists.weights is not None:
        # The first free entry of such a shuffle is one draw by weight among the free entries.
        ends = [jnp.int32(0)]
        for weight, free in zip(own(lists.weights), hits, strict=True):
            ends.append(ends[-1] + jnp.where(free, weight, 0))
        point = below(arrival.bits[1], jnp.maximum(ends[-1], 1))
        hits = [point < end for end in ends[1:]]
    chosen = jnp.int32(-1)
    for bin_, hit in zip(bins[::-1], hits[::-1], strict=True):
        chosen = jnp.where(hit, bin_, chosen)
    return version, chosen


def pad(lists: PreferenceLists, sizes: SizeClass) -> PreferenceLists:
    versions, count, _ = lists.bins.shape
    count = power_of_two(count, 256)
    # Room for all the versions of a random preparation, so that a fixed one shares its program.
    shape = power_of_two(versions, min(2 * NODE_BUDGET // count, MAX_VERSIONS)), count
    bins, weights = jax.tree.map(lambda table: padded(table, *shape), (lists.bins, lists.weights))
    return PreferenceLists(
        padded_lookups(lists.copy_offsets), bins, weights, np.array(versions, np.int32)
    )
