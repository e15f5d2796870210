"""The attenuated rule of Dickerson, Sankararaman, Srinivasan and Xu. A reconstruction.

x(t, e) solves the linear program on expected arrivals. The rule uses each edge with exactly half
that chance. So a place of bin z is free at step t with the chance a(t, z) = 1 − ½ × the program's
expected load / capacity, and an arrival that had the chance p takes z with the chance x / (2 p a),
times the share of z's places that are free. Those chances sum to at most 1, since a ≥ ½.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import guide_values
from jaxmatch.guides.linear import incidence, maximise
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.reusable.steps import Steps, StepTable

MOST_VARIABLES = 2**17  # Steps × edges. HiGHS needs about a minute for so many.
BITS = 30

ByStep = Float[np.ndarray, "rows edges"]


class Attenuated(NamedTuple):
    """The chance x / (2 p a) of each edge at each step."""

    chances: StepTable

    @property
    def reads_sorted_weights(self) -> bool:
        """Counting a bin's free places needs them in order."""
        return True


def prepare(briefing: Briefing) -> Attenuated:
    instance, steps = briefing.instance, Steps(briefing.instance)
    comes_back = "durations" in instance._rules
    shares, loads = _in_time(steps) if comes_back else _for_good(steps, briefing)
    free = 1 - loads / instance.capacities.clip(1)[instance.edge_bins] / 2
    return Attenuated(StepTable.of(steps, shares / (2 * free.clip(0.5))))


def _in_time(steps: Steps) -> tuple[ByStep, ByStep]:
    """x / p, and the load that each edge's bin has before the step.

    Beside x the program has the variables h(t, e), the expected places that edge e holds after
    step t. They keep its rows short.
    """
    from scipy.sparse.linalg import spsolve_triangular

    instance = steps.instance
    horizon, edges = instance.horizon, instance.edges
    types, bins = instance.edge_types, instance.edge_bins
    if horizon * edges > MOST_VARIABLES:
        raise InputError(
            f"Its linear program has a variable for each of {horizon:,} steps and {edges:,} edges, "
            f"and the limit is {MOST_VARIABLES:,} in all. Use rusmevichientong or mean-field."
        )
    arrivals = np.array([steps.arrivals(step) for step in range(horizon)])
    is_open = np.array([steps.open(step)[bins] for step in range(horizon)])
    kept, returned = _carried(steps)
    each_step, one = sp.eye_array(horizon), sp.eye_array(horizon * edges)
    by_type = sp.kron(each_step, incidence(types, instance.types))
    by_bin = sp.kron(each_step, incidence(bins, instance.bins))
    rows = sp.block_array([[by_type, None], [None, by_bin], [one - returned, kept - one]])
    limits = arrivals.ravel(), np.tile(instance.capacities, horizon), np.zeros(horizon * edges)
    worth = np.append(np.tile(instance.edge_weights, horizon), np.zeros(horizon * edges))
    caps = np.append(is_open * arrivals[:, types], np.full(horizon * edges, np.inf))
    flows = maximise(worth, rows, np.concatenate(limits), caps).values[: horizon * edges].clip(0)
    # The solver's h may be larger than it has to be, so it is computed again from x.
    held = (
        spsolve_triangular(sp.csr_array(one - kept), flows - returned @ flows) if edges else flows
    )
    loads = (by_bin @ (held - flows)).reshape(horizon, instance.bins)
    return flows.reshape(horizon, edges) / arrivals[:, types].clip(1e-300), loads[:, bins]


def _carried(steps: Steps) -> tuple[sp.sparray, sp.sparray]:
    """Matrices such that h = kept @ h + x − returned @ x, over all steps and edges."""
    instance, means = steps.instance, steps.timeline.means
    edges, types, cells = instance.edges, instance.edge_types, instance.horizon * instance.edges
    kept, back = np.ones((instance.horizon, edges)), np.full((instance.horizon, edges), cells)
    for step in range(instance.horizon):
        if steps.is_random:
            kept[step] = steps.survival(step)[types]
        else:
            back[step] = steps.returns(step, means)[types] * edges + np.arange(edges)

    def moving(amounts: np.ndarray, targets: np.ndarray) -> sp.sparray:
        sources = np.flatnonzero(targets < cells)
        return sp.coo_array((amounts[sources], (targets[sources], sources)), (cells, cells))

    return moving(kept.ravel(), np.arange(cells) + edges), moving(np.ones(cells), back.ravel())


def _for_good(steps: Steps, briefing: Briefing) -> tuple[ByStep, ByStep]:
    """The same if no place returns. Then the basic program's flow may be spread over the steps."""
    instance = steps.instance
    types, bins = instance.edge_types, instance.edge_bins
    shares = guide_values(briefing, "basic") / instance.rates[types].clip(1e-300)
    came, loads = np.zeros(instance.types), []
    for step in range(instance.horizon):
        if step % steps.stride == 0:
            loads.append(np.bincount(bins, shares * came[types], instance.bins)[bins])
        came += steps.arrivals(step)
    return np.tile(shares, (len(loads), 1)), np.array(loads)


def pad(tables: Attenuated, sizes: SizeClass) -> Attenuated:
    return Attenuated(tables.chances.padded(sizes))


def step(tables: Attenuated, state: None, arrival: Arrival) -> tuple[None, Array]:
    return state, arrival.scan(_serve, tables.chances, tables.chances.start_of(arrival.step))


def _serve(chances: StepTable, starts: Array, batch: ArrivalBatch) -> Array:
    def length(chunks: Chunks) -> Array:
        free = batch.rule.share_left(batch.occupancy, chunks)
        return (chances.at(chunks.of(starts), chunks.edges) * free * 2.0**BITS).astype(jnp.int32)

    return batch.free_at((batch.bits[0] >> (32 - BITS)).astype(jnp.int32), length)


def proven_with_durations(run: Conditions) -> float | None:
    """The program on expected arrivals is at least the mean of each sequence's own."""
    return 0.5 if run.arrivals == "iid" else None


POLICY = Policy(
    "dickerson",
    step,
    prepare=prepare,
    axes=pad,
    takes_drawn=False,
    models=(*CLASSIC, "durations"),
    summary="Each edge with half the chance that an LP over time gives it. A reconstruction.",
    citation="Dickerson, Sankararaman, Srinivasan and Xu 2018",
)
