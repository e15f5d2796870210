"""A step that reports the NaN costs and prices which an ordinary run lets pass."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.batched import largest_in_batch
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Step


class NanWatch:
    """`step`, on arrivals that look at what `cheapest_free` and `best_free` are given.

    Attributes:
        is_needed: Whether a trace of the step gave costs or prices to either.
        found: Each NaN that a run met: its method, what that takes, and the bin.
    """

    def __init__(self, step: Step) -> None:
        self.step = step
        self.is_needed = False
        self.found: list[tuple[str, str, int]] = []

    def __call__(self, tables: Any, state: Any, arrival: Arrival) -> tuple[Any, Array]:
        look = self._look

        class Watched(type(arrival)):  # type: ignore[misc]
            def cheapest_free(self, costs: Array) -> Array:
                chosen = super().cheapest_free(costs)
                look("cheapest_free", "cost", costs, self._adjacent() & self.free_bins)
                return chosen

            def best_free(self, prices: Array | None = None) -> Array:
                chosen = super().best_free(prices)
                if prices is not None:
                    look("best_free", "price", prices, _takers(self))
                return chosen

        fields = {field.name: getattr(arrival, field.name) for field in dataclasses.fields(arrival)}
        return self.step(tables, state, Watched(**fields))

    def _look(self, method: str, noun: str, values: Array, candidates: Array) -> None:
        """Only `candidates` count: 0/0 at a full bin, or at no neighbour, decides nothing."""

        def note(number: Array) -> None:
            if number:
                self.found.append((method, noun, int(number) - 1))

        self.is_needed = True
        numbers = jnp.arange(1, len(candidates) + 1, dtype=jnp.int32)  # 0 stands for none.
        last = jnp.where(candidates & jnp.isnan(jnp.asarray(values)), numbers, 0).max()
        jax.debug.callback(note, largest_in_batch(last))


def _takers(arrival: Arrival) -> Array:
    """The neighbours with room and, under disposal, those that would make some."""
    free = arrival._adjacent() & arrival.free_bins
    if not arrival._graph.rule.replaces:
        return free
    return free | jnp.zeros(len(free) + 1, bool).at[arrival.neighbours].set(arrival.gains > 0)[:-1]
