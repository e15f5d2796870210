"""A step that reports the NaN costs, prices and scores which an ordinary run lets pass."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.batched import largest_in_batch
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Step


class NanWatch:
    """`step`, on arrivals that look at what `cheapest_free`, `best_free` and `best` compare.

    Attributes:
        is_needed: Whether a trace of the step gave them any costs, prices or scores.
        found: Each NaN that a run met: its method, what that takes, and the bin.
    """

    def __init__(self, step: Step) -> None:
        self.step = step
        self.is_needed = False
        self.found: list[tuple[str, str, int]] = []

    def __call__(self, tables: Any, state: Any, arrival: Arrival) -> tuple[Any, Array]:
        look, report = self._look, self._report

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

            def best(self, score: Any, *arrays: Any, **named: Any) -> tuple[Array, Array]:
                found = super().best(score, *arrays, **named)
                bin_, is_nan = super().best(lambda *seen: jnp.isnan(score(*seen)), *arrays, **named)
                report("best", "score", jnp.where(is_nan > 0, bin_, -1))
                return found

        fields = {field.name: getattr(arrival, field.name) for field in dataclasses.fields(arrival)}
        return self.step(tables, state, Watched(**fields))

    def _look(self, method: str, noun: str, values: Array, candidates: Array) -> None:
        """Only `candidates` count: 0/0 at a full bin, or at no neighbour, decides nothing."""
        bins = jnp.arange(len(candidates), dtype=jnp.int32)
        is_nan = candidates & jnp.isnan(jnp.asarray(values))
        self._report(method, noun, jnp.where(is_nan, bins, -1).max())

    def _report(self, method: str, noun: str, bin_: Array) -> None:
        """Have a run note `bin_`, unless it is -1."""

        def note(number: Array) -> None:
            if number:
                self.found.append((method, noun, int(number) - 1))

        self.is_needed = True
        jax.debug.callback(note, largest_in_batch(bin_ + 1))


def _takers(arrival: Arrival) -> Array:
    """The neighbours with room and, under disposal, those that would make some."""
    free = arrival._adjacent() & arrival.free_bins
    if not arrival._graph.rule.replaces:
        return free
    return free | jnp.zeros(len(free) + 1, bool).at[arrival.neighbours].set(arrival.gains > 0)[:-1]
