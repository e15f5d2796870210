"""What the bins hold, and what one more arrival would earn."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int, UInt32

from jaxmatch.common.errors import InputError
from jaxmatch.engine.amounts import ENDLESS, Amount, Earned
from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.online.disposal import replaced
from jaxmatch.engine.online.masks import has_bit, words_for
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.instances.drawn import AnyInstance

FEW_WORDS = 8  # Rewriting this many words costs less than a scatter does.
MAX_HELD = 2**22


class Occupancy(NamedTuple):
    """The state of the bins.

    Attributes:
        free: Bit z is set while bin z has room, and any budget left.
        room: Under capacities, the places left in each bin.
        held: Under free disposal, the weights in each bin, lightest first. An empty place weighs
            0, and those past the capacity are endless. A rollout may keep them as `heaps` instead.
        budget: Under budgets, what each bin can still pay.
    """

    free: UInt32[Table, " words"]
    room: Int[Table, " bins"] | None
    held: Amount | None = None
    budget: Amount | None = None

    def is_free(self, bins: Int[Array, "..."]) -> Bool[Array, "..."]:
        """Whether each of `bins` has room. -1 never has."""
        safe = jnp.maximum(bins, 0)
        return (bins >= 0) & has_bit(take(self.free, safe >> 5), safe)

    def limit(self) -> Amount | None:
        """What stands between a weight and its gain: each bin's lightest, or its budget."""
        return self.budget or jax.tree.map(lambda part: part[..., 0], self.held)

    def gain(self, weight: Amount, limit: Amount | None) -> Amount:
        """What `weight` earns in a bin with that `limit`, if the bin takes it."""
        if limit is None:
            return weight
        return weight.at_most(limit) if self.budget else weight.at_least(limit).minus(limit)

    def offer(
        self, bin_: Int[Array, ""], weight: Amount | None, allowed: Bool[Array, ""], heaps: bool
    ) -> tuple[Occupancy, Bool[Array, ""], Earned]:
        """Offer an arrival to a bin, if `allowed`: the next state, whether it stays, its gain."""
        _, _, held, budget = self
        placed = added = allowed & self.is_free(bin_)
        gain, (room, filled) = weight, self._less_room(bin_, added)
        if weight is not None and held is not None:
            gain = self.gain(weight, jax.tree.map(lambda part: take(part[:, 0], bin_), held))
            placed |= allowed & gain.positive()
            held = replaced(held, bin_, weight.where(placed), heaps)
        if weight is not None and budget is not None:
            left = budget.at(bin_)
            gain = self.gain(weight, left)
            left = left.minus(gain.where(placed))
            budget, filled = _written(budget, bin_, left), filled | added & ~left.positive()
        state = Occupancy(self._closed(bin_, filled), room, held, budget)
        return state, placed, Earned(added.astype(jnp.int32), gain and gain.where(placed))

    def entered(self, bin_: Int[Array, ""]) -> Occupancy:
        """`offer`, without weights, to a bin that is known to have room, or to -1."""
        bin_, added = jnp.maximum(bin_, 0), bin_ >= 0
        room, filled = self._less_room(bin_, added)
        return Occupancy(self._closed(bin_, filled), room)

    def _less_room(
        self, bin_: Int[Array, ""], added: Bool[Array, ""]
    ) -> tuple[Int[Array, " bins"] | None, Bool[Array, ""]]:
        """The room that is left, and whether `bin_` has just filled."""
        if self.room is None:
            return None, added
        room = jnp.asarray(self.room).at[bin_].add(-added.astype(jnp.int32), **IN_RANGE)
        return room, added & (take(room, bin_) == 0)

    def _closed(self, bin_: Int[Array, ""], filled: Bool[Array, ""]) -> UInt32[Array, " words"]:
        bit = filled.astype(jnp.uint32) << (bin_ & 31).astype(jnp.uint32)
        if len(self.free) > FEW_WORDS:
            return jnp.asarray(self.free).at[bin_ >> 5].add(-bit, **IN_RANGE)
        words = jnp.arange(len(self.free), dtype=jnp.int32)
        return jnp.where(words == bin_ >> 5, bit, 0) ^ self.free

    def padded(self, sizes: SizeClass) -> Occupancy:
        """This occupancy, on the host, with full bins added up to `sizes`."""
        free, room = padded(self.free, words_for(sizes.bins)), self.room
        if room is None and sizes.capacities:
            room = np.unpackbits(free.view(np.uint8), count=sizes.bins, bitorder="little")
        return Occupancy(
            free,
            None if room is None else padded(room.astype(np.int32), sizes.bins),
            self.held
            and Amount.of(padded(self.held.whole(), sizes.bins, sizes.held, fill=ENDLESS)),
            self.budget and Amount.of(padded(self.budget.whole(), sizes.bins)),
        )

    def trimmed(self, bins: int) -> Occupancy:
        """This occupancy, for the first `bins` bins."""
        rest = jax.tree.map(lambda part: part[:bins], self[1:])
        return Occupancy(self.free[: words_for(bins)], *rest)


def empty_occupancy(instance: AnyInstance) -> Occupancy:
    """The occupancy before any arrival."""
    capacities, held, budget = instance.capacities, None, None
    flags, most = capacities > 0, max(int(capacities.max()), 1)
    if instance.disposal:
        if instance.bins * most > MAX_HELD:
            raise InputError(
                f"Free disposal keeps {most:,} weights for each of {instance.bins:,} bins, and the "
                f"limit is {MAX_HELD:,} in all. Lower the largest capacity: none needs to exceed "
                "the horizon."
            )
        held = Amount.of(np.where(np.arange(most) < capacities[:, None], 0, ENDLESS))
    if instance.budgets is not None:
        budget = Amount.of(instance._units.budgets)  # type: ignore[arg-type]
        flags &= budget.whole() > 0
    free = np.packbits(padded(flags, 32 * words_for(len(flags))), bitorder="little").view("<u4")
    return Occupancy(free, capacities.astype(np.int32) if most > 1 else None, held, budget)


def _written(table: Amount, bin_: Int[Array, ""], entry: Amount) -> Amount:
    return jax.tree.map(lambda a, new: jnp.asarray(a).at[bin_].set(new, **IN_RANGE), table, entry)
