"""The state of the bins, and the moment at which an arrival finds them."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.amounts import ENDLESS, Amount
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.sampling import step_at
from jaxmatch.engine.online.masks import has_bit, words_for
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.models.registry import composed


class Clock(NamedTuple):
    """How many arrivals came before this one, and how many steps.

    A served arrival may also bring its `tick`, the time on a model's own clock. If that is None or
    negative, it follows from the step.
    """

    index: Int[Array, ""]  # type: ignore[assignment]
    step: Int[Array, ""]
    tick: Int[Array, ""] | None = None

    @classmethod
    def at(cls, index: Array, time: Float[Array, ""], horizon: Table) -> Clock:
        return cls(index, step_at(time, horizon))


class Occupancy(NamedTuple):
    """The state of the bins. The `Rule` of the instance's models reads and changes it.

    Attributes:
        free: Bit z is set while bin z has room, and any budget left.
        room: Under capacities, the places left in each bin.
        held: Under free disposal, the weights in each bin, lightest first. An empty place weighs
            0, and the padding past the capacity is infinite. For large bins, a rollout may keep
            each row as a binary heap instead, with the lightest first.
        budget: Under budgets, what each bin can still pay.
        own: The state that another model keeps, such as the times at which places come back. It
            has the methods `padded` and `trimmed`.
    """

    free: UInt32[Table, " words"]
    room: Int[Table, " bins"] | None
    held: Amount | None = None
    budget: Amount | None = None
    own: Any = None

    def is_free(self, bins: Int[Array, "..."]) -> Bool[Array, "..."]:
        """Whether the bit of each of `bins` is set. That of -1 never is."""
        safe = jnp.maximum(bins, 0)
        return (bins >= 0) & has_bit(take(self.free, safe >> 5), safe)

    @property
    def rows(self) -> list[Table]:
        """The tables that have a row for each bin, with an entry for each of its places."""
        return [part for part in jax.tree.leaves(self) if part.ndim == 2]

    def padded(self, sizes: SizeClass) -> Occupancy:
        """This occupancy, on the host, with full bins added up to `sizes`."""
        free = padded(self.free, words_for(sizes.bins))
        _, room, held, budget, own = self
        if room is None and sizes.capacities:
            room = np.unpackbits(free.view(np.uint8), count=sizes.bins, bitorder="little")
        if room is not None:
            room = padded(room.astype(np.int32), sizes.bins)
        if held is not None:
            held = Amount.of(padded(held.whole(), sizes.bins, sizes.held, fill=ENDLESS))
        if budget is not None:
            budget = Amount.of(padded(budget.whole(), sizes.bins))
        return Occupancy(free, room, held, budget, None if own is None else own.padded(sizes))

    def trimmed(self, bins: int) -> Occupancy:
        """This occupancy, for the first `bins` bins."""
        room, held, budget = jax.tree.map(lambda part: part[:bins], self[1:4])
        own = None if self.own is None else self.own.trimmed(bins)
        return Occupancy(self.free[: words_for(bins)], room, held, budget, own)


def empty_occupancy(instance: AnyInstance) -> Occupancy:
    """The occupancy before any arrival."""
    return composed("Rule", instance._rules).empty(instance)
