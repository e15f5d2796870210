"""The best online policy: take the neighbour whose gain and next state are worth most.

Values are computed in float64. The policy stores them in float32, so it can confuse two bins whose
values agree to about seven digits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.sizes import SizeClass, padded, power_of_two
from jaxmatch.exact.holdings import Holdings
from jaxmatch.exact.program import Digits, DynamicProgram
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance

SMALL = 2**20  # Tables up to this size are padded, to share a compiled program.


class StateValues(NamedTuple):
    """`values[k]` is what each state is worth with k steps to come.

    Steps are read from the clock if `scheduled`, and otherwise counted. Padding sets `horizon`.
    """

    digits: Digits
    values: Float[Table, "horizon states"]
    holdings: Holdings | None = None
    scheduled: Bool[Table, ""] | bool = False
    horizon: Int[Table, ""] | None = None

    @property
    def reads_sorted_weights(self) -> bool:
        return True


def prepare(briefing: Briefing) -> StateValues | None:
    instance = briefing.instance
    if isinstance(instance, DrawnInstance):
        return None  # Its bins are alike, so any free neighbour is the best one.
    if briefing.arrivals != "iid":
        lacking = {
            "poisson": "a known number of arrivals, which Poisson arrivals lack",
            "shuffled": "independent arrivals, which shuffled ones are not",
        }
        raise InputError(
            f"It is the best policy for {lacking[briefing.arrivals]}. "
            "Use iid arrivals, or another policy, such as mean-field."
        )
    program = DynamicProgram(instance)
    row = np.dtype((np.float32, (program.states,)))
    values = np.fromiter(program.values(), row, instance.horizon)
    return StateValues(program.digits, values, program.holdings, instance.schedule is not None)


def pad(tables: StateValues | None, sizes: SizeClass) -> StateValues | None:
    if tables is None:
        return None
    digits, values, holdings, scheduled, _ = jax.tree.map(np.asarray, tables)
    horizon = np.array(len(values), np.int32)
    if values.size <= SMALL:
        values = padded(values, *(power_of_two(length, 32) for length in values.shape))
    if holdings is not None:
        count, edges = power_of_two(holdings.after.shape[1], 16), power_of_two(sizes.edges)
        states = jax.tree.map(lambda part: padded(part, sizes.bins, count), holdings.states)
        holdings = Holdings(states, *(padded(part, edges, count) for part in holdings[1:]))
    return StateValues(
        Digits(*(padded(d, sizes.bins) for d in digits)), values, holdings, scheduled, horizon
    )


def _step(tables: StateValues | None, state: None, arrival: Arrival) -> tuple[None, Array]:
    if tables is None:
        return state, arrival.first_free()
    (rooms, strides), values, holdings, scheduled, horizon = jax.tree.map(jnp.asarray, tables)
    # A log may run past the horizon; each further arrival then counts as the last.
    past = jnp.where(scheduled, arrival.step, arrival.index)
    to_come = jnp.maximum((len(values) if horizon is None else horizon) - 1 - past, 0)
    if holdings is None:
        here = (jnp.minimum(arrival.room, rooms) * strides).sum(dtype=jnp.int32)
        left = values[to_come, jnp.maximum(here - strides, 0)]
        if not arrival.has("weights"):
            return state, arrival.cheapest_free(-left)
        return state, arrival.best_free(values[to_come, here] - left)
    digits = holdings.digits(arrival.occupancy, arrival.room * arrival.free_bins, rooms)
    here, bins = (digits * strides).sum(dtype=jnp.int32), arrival.neighbours
    moved = here + (holdings.after[arrival.edges, digits[bins]] - digits[bins]) * strides[bins]
    margins = arrival.gains + (values[to_come, moved] - values[to_come, here])
    margins = jnp.where(arrival.gains > 0, margins, -jnp.inf)
    return state, jnp.where(margins.max() >= 0, bins[margins.argmax()], -1)


class SizeLimited(Policy):
    """It refuses by size, before any other policy of the run is prepared."""

    def refusal(self, instance: AnyInstance) -> str | None:
        if isinstance(instance, DrawnInstance):
            return None
        return DynamicProgram(instance).refusal(stored=True)


POLICY = SizeLimited(
    "optimal",
    _step,
    prepare=prepare,
    axes=pad,
    summary="The best online policy, by dynamic programming. For small instances.",
    citation="Manshadi, Oveis Gharan and Saberi 2012, Discussion",
)
step = POLICY.step  # Other code knows this policy by its step, whatever its name.
