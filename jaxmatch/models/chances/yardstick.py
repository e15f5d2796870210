"""The yardstick of offers that may fail: each sequence's linear program, on expected uses.

An offer earns chance × weight, and uses its chance of a place. The coins play no part.
"""

from jaxmatch.engine.offline.bound.solver import bound_optimum
from jaxmatch.engine.offline.optimum import ListedOptimum
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.instances.instance import Instance


def optimum(instance: Instance, sizes: SizeClass, steps: int) -> ListedOptimum:
    return bound_optimum(instance, sizes, instance.chances)
