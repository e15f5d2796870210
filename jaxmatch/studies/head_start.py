"""Compiling an experiment's programs on a spare core, while its policies are being prepared."""

import jax

from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.runtime import backend, batches
from jaxmatch.runtime.threads import Pool
from jaxmatch.studies.experiment import Experiment


class HeadStart(Pool):
    """A thread that rehearses the parts of an experiment on `samples` sequences, if `wanted`."""

    def __init__(self, samples: int, wanted: bool) -> None:
        super().__init__(1)
        self._samples = samples
        # Under a limit on memory, there may be no room for one more batch.
        self._wanted = wanted and batches.cores() > 1 and backend.current().memory is None

    def rehearse(self, part: Experiment) -> None:
        """Queue `part`. Any error is dropped, since the batches meet it too."""
        if self._wanted:
            self.submit(self._run, part)

    def stop(self) -> None:
        """Leave to the batches whatever has not begun."""
        self.close()

    def _run(self, part: Experiment) -> None:
        source, size, device = part.source, part.batch_size(self._samples), batches.workers()[0]
        if part.players:
            part.outcomes(device, source.sample(device, Purpose.ARRIVALS, 0, 0, size), 0)
        else:  # The first sequence may decide which solver runs, so this batch is not empty.
            arrivals = source.sample(device, Purpose.ARRIVALS, 0, 1, size)
            jax.block_until_ready(source.optima(device, arrivals))
