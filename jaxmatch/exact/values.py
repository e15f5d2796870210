"""The exact value of the best online policy."""

import itertools

from jaxmatch.common.errors import InputError
from jaxmatch.exact.chain import chain_refusal, chain_value
from jaxmatch.exact.program import DynamicProgram
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_instance
from jaxmatch.models.model import require_models
from jaxmatch.models.registry import CLASSIC

CHEAP_WORK = 2**32  # Each of these takes a few seconds at most.
CHEAP_CHAIN_WORK = 2**28


def optimal_value(instance: AnyInstance) -> float:
    """E[ALG] of the best online policy, over exactly `horizon` steps, computed in float64.

    It follows the instance's weights, capacities, disposal, budgets and schedule. A listed instance
    may have 2^24 states, which is 24 bins of capacity 1, and states × edges × horizon may be 2^37.
    A drawn instance may have about 40,000 bins.

    Example:
        >>> jm.optimal_value(jm.Instance.from_matrix([[1, 1], [1, 0]]))
        1.75
    """
    require_instance(instance)
    require_models(instance, "The optimal value", CLASSIC, "Use simulate, which gives a bound.")
    if isinstance(instance, DrawnInstance):
        _refuse(chain_refusal(instance))
        return chain_value(instance)
    program = DynamicProgram(instance)
    _refuse(program.refusal(stored=False))
    return _first_value(program)


def cheap_value(instance: AnyInstance) -> float | None:
    """`optimal_value`, or None if that would take long or is out of reach."""
    if not set(instance._rules) <= set(CLASSIC):
        return None
    if isinstance(instance, DrawnInstance):
        return None if chain_refusal(instance, CHEAP_CHAIN_WORK) else chain_value(instance)
    program = DynamicProgram(instance)
    return None if program.refusal(stored=False, most_work=CHEAP_WORK) else _first_value(program)


def _first_value(program: DynamicProgram) -> float:
    """The value of empty bins, with the whole horizon to come."""
    return float(next(itertools.islice(program.values(), program.instance.horizon, None))[-1])


def _refuse(reason: str | None) -> None:
    if reason:
        raise InputError(
            f"The optimal value is out of reach: {reason}. Use a smaller instance, or simulate."
        )
