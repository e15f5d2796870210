"""The yardstick of bins that come back."""

import dataclasses

from jaxmatch.engine.offline.bound.solver import bound_optimum
from jaxmatch.engine.offline.optimum import ListedOptimum
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.instances.instance import Instance


def optimum(instance: Instance, sizes: SizeClass, steps: int) -> ListedOptimum:
    """A loose bound, in which no bin is ever full."""
    roomy = dataclasses.replace(instance, capacities=instance.capacities.clip(max=1) * 2**24)
    return bound_optimum(roomy, sizes)
