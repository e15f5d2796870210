"""A binary max-heap, written with loops that `in_one_kernel` can compile."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import Scalar
from jaxmatch.engine.cpu.weighted.transportation import HUGE


class Heap(NamedTuple):
    """The entries lie at indices 1 to `size`. Index 0 holds an infinite key, as a sentinel."""

    keys: Int[Array, " places"]
    items: Int[Array, " places"]
    size: Scalar

    @classmethod
    def empty(cls, most: int) -> "Heap":
        return cls(jnp.full(most + 2, HUGE), jnp.zeros(most + 2, jnp.int32), jnp.int32(0))

    def top(self) -> tuple[Scalar, Scalar]:
        """The largest key and its item. The key of an empty heap is 0."""
        return jnp.where(self.size > 0, entry(self.keys, 1), 0), entry(self.items, 1)

    def pushed(self, key: Scalar, item: Scalar) -> "Heap":
        def rise(state: tuple[Scalar, Heap]) -> tuple[Scalar, Heap]:
            place, heap = state
            return place >> 1, heap._copied(place >> 1, place)

        place, (keys, items, size) = lax.while_loop(
            lambda state: entry(state[1].keys, state[0] >> 1) < key, rise, (self.size + 1, self)
        )
        return Heap(with_entry(keys, place, key), with_entry(items, place, item), size + 1)

    def popped(self) -> "Heap":
        """The heap without its top. The last entry sinks from there."""
        last = self.size

        def larger_child(heap: Heap, place: Scalar) -> Scalar:
            left = jnp.minimum(2 * place, last)
            return left + ((left < last) & (entry(heap.keys, left + 1) > entry(heap.keys, left)))

        def sinks(state: tuple[Any, ...]) -> Array:
            _, child, heap = state
            return entry(heap.keys, child) > entry(heap.keys, last)

        def sink(state: tuple[Any, ...]) -> tuple[Any, ...]:
            place, child, heap = state
            heap = heap._copied(child, place)
            return child, larger_child(heap, child), heap

        top = jnp.int32(1)
        place, _, heap = lax.while_loop(sinks, sink, (top, larger_child(self, top), self))
        return heap._copied(last, place)._replace(size=last - 1)

    def _copied(self, source: Scalar, target: Scalar) -> "Heap":
        keys, items = (with_entry(part, target, entry(part, source)) for part in self[:2])
        return Heap(keys, items, self.size)
