"""Compiling an experiment's programs on a spare core, while its policies are being prepared."""

from concurrent.futures import ThreadPoolExecutor
from typing import Self

import jax

from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.runtime import backend, batches
from jaxmatch.studies.experiment import Experiment


class HeadStart:
    """A thread that rehearses the parts of an experiment on `samples` sequences, if `wanted`."""

    def __init__(self, samples: int, wanted: bool) -> None:
        self._samples, self._backend = samples, backend.current()
        self._wide = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        # Under a limit on memory, there may be no room for one more batch.
        self._wanted = wanted and batches.cores() > 1 and self._backend.memory is None
        self._pool = ThreadPoolExecutor(1)

    def rehearse(self, part: Experiment) -> None:
        """Queue `part`. Any error is dropped, since the batches meet it too."""
        if self._wanted:
            self._pool.submit(self._run, part)

    def stop(self) -> None:
        """Leave to the batches whatever has not begun."""
        self._pool.shutdown(wait=False, cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _run(self, part: Experiment) -> None:
        with jax.enable_x64(self._wide), backend.using(self._backend):
            source, size, device = part.source, part.batch_size(self._samples), batches.workers()[0]
            if part.players:
                part.outcomes(device, source.sample(device, Purpose.ARRIVALS, 0, 0, size), 0)
            else:  # The first sequence may decide which solver runs, so this batch is not empty.
                arrivals = source.sample(device, Purpose.ARRIVALS, 0, 1, size)
                jax.block_until_ready(source.optima(device, arrivals))
