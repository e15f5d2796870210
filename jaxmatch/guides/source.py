"""The sampled sequences of an instance, their optima, and the trials that choose a solver."""

import threading
from fractions import Fraction
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.common.errors import whole_number
from jaxmatch.engine import choice, programs
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals, steps_for
from jaxmatch.engine.cpu.optimum import GAVE_UP, SerialOptimum
from jaxmatch.engine.cpu.search import UNLIMITED
from jaxmatch.engine.cpu.ties import SerialTies
from jaxmatch.engine.offline.bound.solver import require_certified
from jaxmatch.engine.offline.optimum import Optimum
from jaxmatch.engine.problem import make_problems, size_class
from jaxmatch.engine.solvers import serial_optimum, serial_ties
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.limits import MAX_SEED
from jaxmatch.runtime import backend, batches
from jaxmatch.runtime.programs import make_room_for_programs

STEPS_PER_BIN = 8
SMALL_BYTES = 2**15  # Sequences this small are padded to a whole batch, to share its program.

# Without these, each thread would build a solver of its own.
_optimum_trial, _ties_trial = threading.Lock(), threading.Lock()


class Source:
    """Numbered sequences of one instance under one seed, and their optima.

    It is `light` if the sequences take less time to play than their programs take to compile.
    """

    def __init__(
        self, instance: AnyInstance, model: str, seed: int, batch_size: int | None = None
    ) -> None:
        self.sizes = size_class([instance])
        self.instance = instance
        self.model = model
        self.seed = whole_number("seed", seed, 0, MAX_SEED)
        # Loops stop at the horizon, so all short sequences may share one length.
        least = min(STEPS_PER_BIN * self.sizes.bins, choice.LIGHT_STEPS)
        self.problem = batches.Replicas(*make_problems([instance], self.sizes, model, least))
        self.light = choice.is_light(self.sizes, self.problem.host.steps)
        self.horizon = self.problem.host.sampler.horizon
        self._requested = batch_size
        self._serial: batches.Replicas[SerialOptimum | None] | None = None
        self._ties: batches.Replicas[SerialTies | None] | None = None
        self.batch_size(1)
        make_room_for_programs()

    @property
    def unit(self) -> Fraction:
        """The value of a score of 1."""
        return Fraction(1) if self.instance.weights is None else self.instance._units.unit

    def footprint(self, state_bytes: int = 0) -> batches.Footprint:
        """The memory of a sequence, when a policy keeps `state_bytes` for each."""
        problem = self.problem.host
        needed = problem.optimum.footprint
        solving = int(batches.solver_margin(needed) * needed.solving)
        playing = 8 * problem.steps + problem.bins + batches.state_copies() * state_bytes
        playing += batches.row_padding(problem.graph.empty.rows)
        return needed._replace(held=needed.held + playing, solving=solving)

    def batch_size(self, samples: int, state_bytes: int = 0) -> int:
        """Sequences per compiled call."""
        plain = self.footprint()
        if plain.held + plain.solving <= SMALL_BYTES:
            samples = max(samples, batches.CPU_BATCH * len(batches.workers()))
        return batches.batch_size(self.footprint(state_bytes), samples, self._requested)

    def sample(self, device: Any, purpose: Purpose, start: int, stop: int, size: int) -> Arrivals:
        """Sequences `start` to `stop` of the stream `purpose`, padded to `size` with empty ones."""
        sampler = self.problem.on(device).sampler
        return programs.sample(
            sampler, root_key(self.seed, purpose), start, stop, size, quick=self.light
        )

    def optima(self, device: Any, arrivals: Arrivals) -> Earned:
        """The value of each optimum."""
        solver = self.solver(device, arrivals)
        batched = solver is self.problem.on(device).optimum
        if batched and choice.shares_one_solver_program(self.sizes):
            return self._with_ties(device, arrivals, 0)[0]
        return self._certified(programs.solve(solver, arrivals))

    def solver(self, device: Any, arrivals: Arrivals) -> Optimum | SerialOptimum:
        """The batched solver or a serial one: whichever a trial on the first sequence favours."""
        if not choice.runs_single_loops():  # No trial, so the arrivals stay on their device.
            return self.problem.on(device).optimum

        def trial(solver: SerialOptimum) -> Any:
            placed = jax.device_put((solver, _first_alone(arrivals)), device)
            return programs.solve(*placed).matched

        with _optimum_trial:
            if self._serial is None:
                steps = steps_for(self.instance.horizon, self.model)
                steps = self.problem.host.steps if self.sizes.coarse else steps
                first = np.asarray(arrivals.types)[:, 0]
                serial = serial_optimum(self.instance, self.sizes, steps, first, trial)
                self._serial = batches.Replicas(serial)
        serial = self._serial.on(device)
        return self.problem.on(device).optimum if serial is None else serial

    def uses(self, device: Any, arrivals: Arrivals, first: int) -> Int[Array, "..."]:
        """How often the optima use each edge, in a batch that starts at sequence `first`."""
        ties = self._serial_ties(arrivals.types.shape[1])
        if ties.host is None:
            return self._with_ties(device, arrivals, first)[1]
        return self._uses_on_host(ties, device, arrivals, first, UNLIMITED)[0]

    def uses_backend(self, samples: int) -> backend.Backend:
        """Where `uses` does its work, and so where its `samples` are best drawn."""
        with backend.using(backend.host()):
            size = self.batch_size(samples)
        return backend.current() if self._serial_ties(size).host is None else backend.host()

    def _serial_ties(self, size: int) -> batches.Replicas[SerialTies | None]:
        """The serial solver for f, if it is the faster on the first sequence of the statistics."""
        with _ties_trial:
            if self._ties is None:
                found = serial_ties(self.instance, self.sizes)
                solver, limit = (None, UNLIMITED) if found is None else found
                ties = batches.Replicas(solver)
                if limit != UNLIMITED:
                    with backend.using(backend.host()):
                        host = backend.host_device()
                        trial = self.sample(host, Purpose.STATISTICS, 0, 1, size)
                    if np.asarray(self._uses_on_host(ties, host, trial, 0, limit)[1]) < 0:
                        ties = batches.Replicas(None)
                self._ties = ties
        return self._ties

    def _uses_on_host(
        self, ties: batches.Replicas[Any], device: Any, arrivals: Arrivals, first: int, limit: Any
    ) -> tuple[Array, Array]:
        if device.platform != "cpu":
            device = backend.host_device()
            arrivals = jax.device_put(arrivals, device)
        root = root_key(self.seed, Purpose.TIES)
        with backend.using(backend.host()):
            return programs.count_uses(ties.on(device), arrivals, root, first, np.int32(limit))

    def _with_ties(self, device: Any, arrivals: Arrivals, first: int) -> tuple[Earned, Array]:
        optimum, root = self.problem.on(device).optimum, root_key(self.seed, Purpose.TIES)
        earned, uses = programs.solve_with_ties(optimum, arrivals, root, first)
        return self._certified(earned), uses

    def _certified(self, earned: Earned) -> Earned:
        if self.instance._bound:  # An optimum needs no check, so nothing waits for it here.
            require_certified(np.asarray(earned.matched) != GAVE_UP)
        return earned


def _first_alone(arrivals: Arrivals) -> Arrivals:
    """The batch with nobody in any sequence but the first."""
    arrivals = jax.tree.map(np.array, arrivals)
    arrivals.types[:, 1:] = NO_ARRIVAL
    if arrivals.drawn is not None:
        arrivals.drawn.degree[:, 1:] = 0
    return arrivals
