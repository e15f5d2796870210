"""Policies prepared on an instance, ready to be scored on any range of sequences."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.rollout import Outcome
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.policies.prepared import Prepared, prepare_tables
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.tally import Tally


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A source of sequences and the players that all see them. It can be sent to a worker."""

    source: Source
    players: tuple[Prepared, ...]

    @classmethod
    def of(cls, source: Source, policies: list[Policy], briefing: Briefing) -> Experiment:
        return cls(
            source, tuple(Prepared.of(p, prepare_tables(p, briefing), source) for p in policies)
        )

    def tally(
        self,
        start: int,
        stop: int,
        advance: Callable[[int], None] = lambda done: None,
        size: int | None = None,
        keep: bool = False,
    ) -> Tally:
        """Score sequences `start` to `stop`, in batches of `size`."""
        size = size or self.batch_size(stop - start)

        def tallies() -> Iterator[Tally]:
            for scores in run_batches(functools.partial(self._scores, size), start, stop, size):
                advance(scores.shape[-1])
                yield Tally.of(scores[:, 0], self.source.unit, keep, scores[:, 1])

        return functools.reduce(operator.add, tallies())

    def batch_size(self, samples: int) -> int:
        """Sequences per compiled call. A step may hold a few copies of the state."""
        state = max((player.state_bytes() for player in self.players), default=0)
        return self.source.batch_size(samples, 3 * state)

    def outcomes(
        self, device: Any, arrivals: Arrivals, first: int, record: bool = False
    ) -> list[Outcome]:
        """What every player does on one batch."""
        return [player.play(device, arrivals, first, record) for player in self.players]

    def _scores(self, size: int, device: Any, start: int, stop: int) -> np.ndarray:
        arrivals = self.source.sample(device, Purpose.ARRIVALS, start, stop, size)
        scores = np.empty((1 + len(self.players), 2, size), np.int64)
        # Neighbouring batches take the rows in opposite orders, and so compile side by side.
        for row in range(len(scores))[:: -1 if start // size % 2 else 1]:
            if row == 0:
                scores[0] = self.source.optima(device, arrivals).whole()
            else:
                scores[row] = self.players[row - 1].play(device, arrivals, start).earned.whole()
        return scores[..., : stop - start]
