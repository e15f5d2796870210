"""The exact value of the best online policy."""

import itertools

from jaxmatch.common.errors import InputError
from jaxmatch.exact.chain import chain_refusal, chain_value
from jaxmatch.exact.program import Program
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_instance


def optimal_value(instance: AnyInstance) -> float:
    """E[ALG] of the best online policy, over exactly `horizon` steps, computed in float64.

    It follows the instance's weights, capacities, disposal, budgets and schedule.
    A listed instance may have 2^24 states, which is 24 bins of capacity 1, and states × edges ×
    horizon may be 2^37. A drawn instance may have about 40,000 bins.
    """
    require_instance(instance)
    if isinstance(instance, DrawnInstance):
        _refuse(chain_refusal(instance))
        return chain_value(instance)
    program = Program(instance)
    _refuse(program.refusal(stored=False))
    return float(next(itertools.islice(program.values(), instance.horizon, None))[-1])


def _refuse(reason: str | None) -> None:
    if reason:
        raise InputError(
            f"The optimal value is out of reach: {reason}. Use a smaller instance, or simulate."
        )
