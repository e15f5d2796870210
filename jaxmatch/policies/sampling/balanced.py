"""Balanced allocation, by Dütting, Feldman and Molina, solved approximately.

Every type spreads its whole rate over its free neighbours so that the sum of squared loads is
least, and an arrival follows its type's flow. Each arrival runs only `sweeps` rounds of an
iteration, from the flow of the one before. So the paper's ratio of 0.8206 is not proven here.

Among many bins one arrival changes little, and a weight for each bin follows the flow at a small
part of the cost. Among few, a share for each edge gets as close sooner.

On ten graphs of 260 to 2,220 bins, the default's loads differed from the exact ones by 0.2% to 1.3%
of the total rate, summed over the bins and averaged over arrivals. On Caltech36 the ratio is 0.9613
at the default of 3 rounds and 0.9616 at 12, over 1,024 sequences, each with a 95% interval of half
a thousandth.
"""

from typing import Any

from jax import Array

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.sampling.balanced_bins import Weights, usual_sweeps
from jaxmatch.policies.sampling.balanced_edges import SWEEPS, Flow

FEW_BINS = 256
MAX_WORK = 10**11  # Edges × arrivals × sweeps of one sequence.
Tables = Flow | Weights | None


def check_options(sweeps: int | None) -> int | None:
    return None if sweeps is None else whole_number("sweeps", sweeps, 1, 100_000)


def prepare(briefing: Briefing, sweeps: int | None) -> Tables:
    instance, sweeps = briefing.instance, check_options(sweeps)
    if isinstance(instance, DrawnInstance):
        return None
    few = instance.bins <= FEW_BINS
    sweeps = sweeps or (SWEEPS if few else usual_sweeps(instance))
    work = instance.edges * instance.horizon * sweeps
    if work > MAX_WORK:
        raise InputError(
            f"One sequence would update {work:.1e} edges (edges × arrivals × sweeps), and the "
            f"limit is {MAX_WORK:.0e}. Lower sweeps, or use regularized-greedy."
        )
    return (Flow if few else Weights).of(instance, sweeps)


def pad(tables: Tables, sizes: SizeClass) -> Tables:
    return None if tables is None else tables.padded(sizes)


def start(tables: Tables, key: Array) -> Any:
    return None if tables is None else tables.start()


def step(tables: Tables, state: Any, arrival: Arrival) -> tuple[Any, Array]:
    if tables is None:
        return state, arrival.random_free()  # By symmetry, an even spread is exactly balanced.
    return tables.step(state, arrival)


POLICY = Policy(
    "balanced",
    step,
    start,
    prepare,
    axes=pad,
    options={"sweeps": None},
    takes_capacities=False,
    summary="Follow the flow that loads the free bins most evenly. Approximate; 0.8206 if exact.",
    citation="Dütting, Feldman and Molina 2026",
)
