"""Maximum matchings of sequences that the caller gives."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxmatch.common.errors import InputError
from jaxmatch.engine import programs
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL
from jaxmatch.engine.choice import load_of
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import FEWEST_STEPS, padded, rounded
from jaxmatch.engine.solvers import listed_optima, serial_optimum
from jaxmatch.instances.checks import clean_ids
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size
from jaxmatch.runtime import batches


def maximum_matching(
    instance: Instance, arrivals: ArrayLike, *, batch_size: int | None = None
) -> Int[np.ndarray, "*sequences steps"]:
    """Match each sequence offline, exactly.

    With weights this is a heaviest matching, which need not be a largest one. Where
    several matchings are best, the choice may depend on the device and on the first sequence.

    Args:
        instance: The graph, its capacities and its weights.
        arrivals: Type ids, of shape [sequences, steps] or [steps]. -1 pads a shorter sequence.
        batch_size: Sequences per compiled call. It changes no result.

    Returns:
        The bin of each arrival, or -1 if it is unmatched, in the shape of `arrivals`.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> jm.maximum_matching(graph, [0, 1]).tolist()  # Type 0 leaves bin 0 to type 1.
        [1, 0]
    """
    require_listed(instance, "maximum_matching")
    if instance._bound:
        raise InputError(instance._bound)
    ids = clean_ids(arrivals, "arrivals", NO_ARRIVAL, instance.types)
    if ids.ndim not in (1, 2):
        raise InputError(f"The arrivals have shape {ids.shape}; give [sequences, steps].")
    check_size("A sequence", arrivals=ids.shape[-1])
    if ids.size == 0:
        return ids
    types = np.atleast_2d(ids)
    sizes, steps = size_class([instance]), rounded(max(types.shape[1], FEWEST_STEPS))

    def size_for(optimum: Any) -> int:
        footprint = optimum.footprint._replace(held=12 * steps)
        return batches.batch_size(footprint, len(types), batch_size)

    def match(optimum: Any, device: Any, some: np.ndarray) -> np.ndarray:
        # The call itself moves the tables, which costs a fraction of what `device_put` does.
        with jax.default_device(device):
            batch = padded(some, size_for(optimum), steps, fill=NO_ARRIVAL)
            return np.asarray(programs.match(optimum, batch))[: len(some), : types.shape[1]]

    def trial(optimum: Any) -> np.ndarray:
        return match(optimum, batches.workers()[0], types[:1])

    serial = serial_optimum(instance, sizes, steps, types[0], trial)
    optimum: Any = serial or listed_optima([instance], sizes, load=load_of(instance, types[0]))[0]
    bins = np.empty_like(types)

    def solve(device: Any, start: int, stop: int) -> None:
        bins[start:stop] = match(optimum, device, types[start:stop])

    for _ in batches.run_batches(solve, 0, len(types), size_for(optimum)):
        pass
    return bins.reshape(ids.shape)
