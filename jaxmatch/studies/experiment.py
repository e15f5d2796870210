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
from jaxmatch.runtime import backend
from jaxmatch.runtime.batches import Footprint, run_batches
from jaxmatch.studies.batch_sums import summed
from jaxmatch.studies.ceilings.choice import Bound
from jaxmatch.studies.ceilings.hindsight import STEP_BYTES
from jaxmatch.studies.tally import Tally


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A source of sequences and the players that all see them. It can be sent to a worker.

    With a `ceiling`, each sequence is scored by that too.
    """

    source: Source
    players: tuple[Prepared, ...]
    ceiling: Bound | None = None

    @classmethod
    def of(
        cls,
        source: Source,
        policies: list[Policy],
        briefing: Briefing,
        ready: Callable[[Experiment], None] = lambda part: None,
    ) -> Experiment:
        """Prepare `policies`. `ready` gets the experiment without players, and then with each."""
        ready(cls(source, ()))
        players = {}
        # A guide takes long, so the policies without one are ready first.
        for place, policy in sorted(enumerate(policies), key=lambda p: "guide" in p[1].options):
            players[place] = Prepared.of(policy, prepare_tables(policy, briefing), source)
            ready(cls(source, (players[place],)))
        return cls(source, tuple(players[place] for place in sorted(players)))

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
        work = functools.partial(self._batch, size, keep)

        def tallies() -> Iterator[Tally]:
            for tally in run_batches(work, start, stop, size, self.footprint()):
                advance(tally.samples)
                yield tally

        return functools.reduce(operator.add, tallies())

    def footprint(self) -> Footprint:
        """The memory of a sequence."""
        return self.source.footprint(self._state_bytes)

    def batch_size(self, samples: int) -> int:
        """Sequences per compiled call."""
        return self.source.batch_size(samples, self._state_bytes)

    def outcomes(
        self, device: Any, arrivals: Arrivals, first: int, record: bool = False
    ) -> list[Outcome]:
        """What every player does on one batch."""
        return [player.play(device, arrivals, first, record) for player in self.players]

    @functools.cached_property
    def _state_bytes(self) -> int:
        scoring = 0 if self.ceiling is None else STEP_BYTES * self.source.problem.host.steps
        return max([scoring, *(player.state_bytes() for player in self.players)])

    def _batch(self, size: int, keep: bool, device: Any, start: int, stop: int) -> Tally:
        """Queue every program of one batch, and then fetch their results together."""
        arrivals = self.source.sample(device, Purpose.ARRIVALS, start, stop, size)
        launches: list[Callable[[], Any]] = [lambda: self.source.optima(device, arrivals)]
        launches += [functools.partial(p.launch, device, arrivals, start) for p in self.players]
        # Neighbouring batches take the rows in opposite orders, and so compile side by side.
        turn = -1 if start // size % 2 else 1
        best, *outcomes = [launch() for launch in launches[::turn]][::turn]
        on_host = keep or self.ceiling is not None
        tally, offending = summed(best, outcomes, stop - start, self.source.unit, on_host)
        for player, sequences in zip(self.players, offending, strict=True):
            player.require_legal(start + sequences)
        if self.ceiling is not None:
            (scores,) = tally.kept
            scores = np.vstack([scores, self.ceiling.scores(arrivals, scores[0])])
            paired = Tally.of(scores, tally.unit, keep)
            tally = dataclasses.replace(tally, kept=tally.kept * keep, with_ceiling=paired)
        ran = backend.name_of(device), self.source.solver(device, arrivals).name
        return dataclasses.replace(tally, ran=frozenset([ran]))
