"""Whether sequences are solved faster alone than in a batch.

Alone is faster unless the searches grow long, as they do on a large random graph with about as many
arrivals as bins. Degrees do not show that, so one sequence is tried. The trial counts the rows
that searches enter, and no clock, so that it always ends the same way.
"""

import jax
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.arrays import Table, narrowed
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.cpu.flow import SerialFlow
from jaxmatch.engine.cpu.kernel import has_single_kernels
from jaxmatch.engine.cpu.matching import SerialMatching
from jaxmatch.engine.cpu.optimum import SerialDrawn, SerialListed, SerialOptimum
from jaxmatch.engine.offline.auction.solver import AuctionSolver
from jaxmatch.engine.offline.core import core_of, renumberings
from jaxmatch.engine.offline.drawn.solver import DrawnSolver
from jaxmatch.engine.offline.flow.solver import FlowSolver
from jaxmatch.engine.offline.optimum import drawn_optima, load_of, solver_kind
from jaxmatch.engine.offline.sliced.solver import SlicedSolver
from jaxmatch.engine.sizes import FEWEST_STEPS, SizeClass, rounded
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.runtime.programs import program

PATIENCE = {SlicedSolver: 1, AuctionSolver: 3, DrawnSolver: 8, FlowSolver: 16}
"""What each batched solver costs for a node, in rows entered."""
FEW_NEIGHBOURS = 4  # With no more, the sliced solver costs less than a pass over the arrivals.


def serial_optimum(
    instance: AnyInstance, sizes: SizeClass, steps: int, arrivals: Arrivals
) -> SerialOptimum | None:
    """A solver for up to `steps` arrivals, if it is the faster on the first of `arrivals`."""
    if sizes.coarse or not has_single_kernels():
        return None
    first = jax.tree.map(lambda part: np.asarray(part)[..., :1], arrivals._replace(times=None))
    optimum: SerialOptimum
    if isinstance(instance, DrawnInstance):
        kind, nodes = DrawnSolver, steps + instance.bins
        optimum = SerialDrawn(drawn_optima([instance], sizes, steps)[0].graphs)
    else:
        core = core_of(instance)
        kind = solver_kind(instance, core, sizes, load_of(instance, first.types[:, 0]))
        if kind not in PATIENCE or (kind is SlicedSolver and sizes.degree <= FEW_NEIGHBOURS):
            return None
        solver: SerialMatching | SerialFlow
        if kind is FlowSolver:
            solver = SerialFlow.of(core, sizes, instance.capacities)
        else:
            solver = SerialMatching.of(core, sizes)
        maps, nodes = renumberings(core, sizes, solver.types), len(core.types) + len(core.bins)
        optimum = narrowed(SerialListed(solver, *maps, rounded(max(steps, FEWEST_STEPS))))
    patience = np.int32(min(PATIENCE[kind] * nodes, 2**30))
    return optimum if np.asarray(_left(optimum, first, patience, quick=True))[0] >= 0 else None


@program()
def _left(optimum: SerialOptimum, arrivals: Arrivals, patience: Int[Table, ""]) -> Array:
    return optimum.sizes(arrivals, patience)[1]
