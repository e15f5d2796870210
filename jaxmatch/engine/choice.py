"""Every choice between ways to do the same work: solvers, layouts and group sizes.

A batched solver works on many sequences at once, and a serial one on one after another. No choice
here may change a value or a policy's decisions. Policies follow the statistics f, which depend on
how a solver breaks ties, so the solver for f must not depend on the device. If a serial solver is
the faster on a CPU, it estimates f on the host's CPU even when there is an accelerator.

These functions only decide. `solvers.py` and `online/graphs.py` build what was decided. Two modules
that this one imports ask the backend themselves: `arrays.py` and `online/order.py`.
"""

from __future__ import annotations

import enum
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.engine.cpu.kernel import has_single_kernels
from jaxmatch.engine.cpu.search import UNLIMITED
from jaxmatch.engine.online.masks import words_for
from jaxmatch.engine.online.order import is_permuted
from jaxmatch.engine.sizes import FEWEST_NODES, SizeClass
from jaxmatch.instances.instance import Instance
from jaxmatch.models.registry import composed
from jaxmatch.runtime import backend
from jaxmatch.runtime.batches import ACCELERATOR_BATCH

if TYPE_CHECKING:
    from jaxmatch.engine.offline.core import Core
    from jaxmatch.engine.online.player import Player


class Method(enum.StrEnum):
    """The batched solvers, by the names that a result reports."""

    AUCTION = "auction"
    SLICED = "sliced"
    FLOW = "flow"
    DRAWN = "drawn"
    ASSIGNMENT = "assignment"
    TRANSPORT = "transport"
    BOUND = "bound"


class Layout(NamedTuple):
    """How a policy reads the neighbours of a listed graph.

    Attributes:
        packed: Whether each type also has a row with one bit for each bin.
        chunk: How many neighbours of a list are read at a time.
        dense: Whether a batch on those rows beats sequences that walk their lists alone.
    """

    packed: bool
    chunk: int
    dense: bool


class Paths(NamedTuple):
    """How a serial solver poses maximum-weight matching as a transportation problem.

    Attributes:
        bins_are_rows: Whether the bins supply the units, and not the types.
        between_columns: Whether it uses `cpu/weighted/columns.py`, and not `sparse.py`.
    """

    bins_are_rows: bool
    between_columns: bool


AUCTION_LOAD = 100
"""The auction places one arrival per type per round. Past this many, the flow solver is faster."""
SLICED_DEGREE = 3  # The most edges per node at which the sliced solver beats the auction.
SEARCH_LIMITS = {Method.SLICED: 1, Method.AUCTION: 3, Method.DRAWN: 8, Method.FLOW: 16}
"""Each batched solver's cost per node, in the serial solver's unit of work: one row searched."""
TIES_COST = 2.5  # How much more a batched solver costs when it breaks ties at random.

MOST_COLUMNS = 120  # For the solver that searches between columns.
MOST_CELLS = 2**25  # Of a table of rows × columns, unless the graph has nearly as many edges.
UNIT_COST = 256  # That solver's cost per unit placed, in rows searched by the sparse one.

CHUNK = 8
ONE_CHUNK = 16  # Lists this short are read whole.
TIMED_MASK = 128
"""The most bins at which a model whose places come back still uses rows of bits.

It must rebuild the bit mask of free bins at every arrival, so on more bins a list is faster.
"""
SHORT_ROW = 64  # Shifting so many weights costs no more than a walk down their heap.

CPU_GROUP = 64  # At 32, LLVM unrolls the loop over sequences and then does not vectorise it.
LIGHT_STEPS = 256
GPU_BLOCK = 64


def listed_method(
    instances: Sequence[Instance], core: Core, sizes: SizeClass, load: float
) -> Method:
    """The one batched solver for all `instances`, if no type fills many more than `load` bins."""
    if any(map(_weights_matter, instances)):
        return Method.TRANSPORT if sizes.capacities else Method.ASSIGNMENT
    if sizes.capacities or load > AUCTION_LOAD:
        return Method.FLOW
    # A sliced phase costs by the edge. An auction costs by the node, more so out of cache.
    nodes = len(core.types) + len(core.bins)
    sparse = len(core.edges) <= nodes * SLICED_DEGREE * (1 if nodes < 8192 else 3)
    return Method.SLICED if sparse and not sizes.coarse else Method.AUCTION


def load_of(instance: Instance, arrivals: Int[np.ndarray, " steps"] | None = None) -> float:
    """The most bins that one type could fill, at its rate or with its share of `arrivals`."""
    counts = instance.rates
    if arrivals is not None:
        counts = np.bincount(arrivals + 1, minlength=instance.types + 1)[1:]
    return np.minimum(counts, instance.degrees).max()


def runs_single_loops(ties: bool = False) -> bool:
    """Whether serial code may run. The solver for f (`ties`) may, on the host, on any backend."""
    return (ties or backend.current().is_cpu) and has_single_kernels()


def search_limit(method: Method, sizes: SizeClass, nodes: int, ties: bool = False) -> int | None:
    """How many rows a serial solver's searches may enter on a sequence, and still beat `method`.

    It is None if no serial solver applies. A serial solver wins unless its searches grow long, as
    on a large random graph with about as many arrivals as bins. The degrees do not show that, so
    one sequence is tried under this limit. Counting rows, not seconds, makes the trial repeatable.
    A small graph needs no trial, and its limit is `UNLIMITED`.
    """
    if method not in SEARCH_LIMITS or not runs_single_loops(ties):
        return None
    if sizes.coarse:
        return int(UNLIMITED)
    return min(int(SEARCH_LIMITS[method] * (TIES_COST if ties else 1) * nodes), 2**30)


def weighted_paths(
    instance: Instance, sizes: SizeClass, steps: int, ties: bool = False
) -> Paths | None:
    """How to solve weighted sequences of `steps` arrivals serially, or None if that is ruled out.

    With weights, a serial solver beat the batched one on every graph measured, so there is no
    trial.
    """
    if not (_weights_matter(instance) and runs_single_loops(ties)):
        return None
    nodes = instance.types, instance.bins
    units = steps, int(instance.capacities.sum(dtype=np.int64))
    for side in () if sizes.coarse else (0, 1):
        rows, columns = nodes[side], nodes[1 - side]
        cells = max(rows, units[side]) * columns
        fits = columns <= MOST_COLUMNS and cells <= max(MOST_CELLS, 4 * instance.edges)
        # In the sparse solver, the search from each row may enter every row that is placed.
        if fits and rows * min(rows, *units) >= UNIT_COST * units[side]:
            return Paths(bool(side), True)
    # If the weights depend on the column, all rows want the same ones, and searches grow long.
    weights = instance._units.weights.astype(float)
    by_type, by_bin = (_spread(weights, e) for e in (instance.edge_types, instance.edge_bins))
    if 2 * min(by_type, by_bin) < max(by_type, by_bin):
        return Paths(by_bin < by_type, False)
    return Paths(instance.bins >= instance.types, False)  # Large nodes cost less as columns.


def shares_one_solver_program(sizes: SizeClass) -> bool:
    """Whether the optimum reuses the program of f. On a small graph, compiling costs the most."""
    return sizes.coarse


def is_light(sizes: SizeClass, steps: int) -> bool:
    """Whether the sequences take less time to play than their programs take to compile."""
    return sizes.coarse and steps <= LIGHT_STEPS


def listed_layout(instances: Sequence[Instance], sizes: SizeClass) -> Layout:
    """The layout that all of `instances` share."""
    packed = all(map(is_permuted, instances))  # Rows of bits can follow no other kind of order.
    packed &= sizes.bins <= TIMED_MASK or not composed("Rule", instances[0]._rules).is_timed
    whole = sizes.degree <= ONE_CHUNK or sizes.bins == FEWEST_NODES
    return Layout(packed, sizes.degree if whole else CHUNK, packed and _is_dense(sizes))


def plays_serially(graph: Any, player: Player) -> bool:
    """Whether `player` can play one sequence after another, and is faster that way."""
    if not (player.serial and graph.listed and graph.weights is None):
        return False
    if player.reads_rows and graph.dense:
        return False
    return runs_single_loops()


def keeps_heaps(graph: Any, player: Player) -> bool:
    """Whether a rollout keeps the places of each bin as a heap, and not as a sorted row."""
    is_long = any(table.shape[1] > SHORT_ROW for table in graph.empty.rows)
    return is_long and not player.reads_sorted_weights


def scatters_in_order() -> bool:
    """Whether the device applies a scatter's updates one after another."""
    return backend.current().is_cpu


def declares_sorted_indices() -> bool:
    """Whether a scatter says that its indices are sorted.

    On a GPU that selects a kernel whose code grows with the batch, and takes minutes to compile.
    """
    return backend.current().platform != "gpu"


def arrivals_per_block(steps: int) -> int:
    """How many arrivals a batch plays before it looks whether any are left, of at most `steps`.

    A GPU's loops are driven by the host, which waits for the condition at every turn unless the
    number of turns is fixed. The last block is played whole, so short sequences get short blocks.
    """
    return min(max(steps // 16, 1), GPU_BLOCK) if backend.current().platform == "gpu" else 1


def shared_group() -> int:
    """How many sequences a solver takes at a time, when they share each read of the graph."""
    return _group(on_cpu=CPU_GROUP)


def sliced_group(edges: int) -> int:
    """`shared_group` for the bit-sliced solver. Smaller groups keep a large graph in the cache."""
    return _group(on_cpu=256 if edges < 100_000 else 128)


def separate_group(nodes: int) -> int:
    """`shared_group` if each sequence has its own graph, so a group only saves call overhead."""
    most = max(min(CPU_GROUP, 2**15 // nodes), 1)
    return _group(on_cpu=1 << most.bit_length() - 1)


def _group(on_cpu: int) -> int:
    return ACCELERATOR_BATCH.get(backend.current().platform, on_cpu)


def _weights_matter(instance: Instance) -> bool:
    """Equal weights are one unit each, so the number matched is also the value."""
    return instance.weights is not None and bool((instance._units.weights != 1).any())


def _spread(weights: Float[np.ndarray, " edges"], ends: Int[np.ndarray, " edges"]) -> float:
    """The pooled variance of the weights among the edges of one node."""
    degrees = np.bincount(ends)
    residuals = weights - (np.bincount(ends, weights) / np.maximum(degrees, 1))[ends]
    return float(np.square(residuals).sum() / max(len(ends) - np.count_nonzero(degrees), 1))


def _is_dense(sizes: SizeClass) -> bool:
    if sizes.coarse:  # Compiling counts most there, and a walk along a short list compiles faster.
        return sizes.degree > ONE_CHUNK or sizes.bins <= FEWEST_NODES
    return words_for(sizes.bins) * sizes.types <= 2 * sizes.edges
