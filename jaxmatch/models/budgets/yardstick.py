"""The yardstick under budgets: the linear program of each sequence."""

from jaxmatch.engine.offline.bound.solver import bound_optimum
from jaxmatch.engine.offline.optimum import ListedOptimum
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.instances.instance import Instance


def optimum(instance: Instance, sizes: SizeClass, steps: int) -> ListedOptimum:
    return bound_optimum(instance, sizes)
