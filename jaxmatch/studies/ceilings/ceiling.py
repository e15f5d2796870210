"""The ceiling of an instance, without any policy."""

from typing import cast

from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.studies.ceilings.result import Ceiling
from jaxmatch.studies.simulate import simulate


def ceiling(
    instance: AnyInstance,
    samples: int | None = None,
    seed: int = 0,
    *,
    arrivals: str = "iid",
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Ceiling:
    """An upper bound on what any online policy can earn on average, with its standard error.

    It is the exact value of the best online policy where the dynamic program is cheap. Otherwise it
    is the mean optimum under a penalty for hindsight, which covers weights, capacities, schedules
    and Poisson arrivals. Where that does not apply or gains nothing, it is the usual yardstick.
    `method` and `note` say which.

    The arguments are those of `simulate`, which gives the same ceiling with `ceiling=True`, and
    each policy's share of it.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> found = jm.ceiling(graph, samples=500)
        >>> found.method, round(found.mean, 2)
        ('exact', 1.75)
    """
    result = simulate(
        instance,
        [],
        samples,
        seed=seed,
        arrivals=arrivals,
        batch_size=batch_size,
        progress=progress,
        ceiling=True,
    )
    return cast(Ceiling, result.ceiling)
