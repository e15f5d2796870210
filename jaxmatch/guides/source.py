"""An instance made ready to sample and to solve."""

from typing import Any

from jaxmatch.common.errors import whole_number
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.arrivals.sampling import Arrivals, make_sampler, sample
from jaxmatch.engine.offline.optimum import footprint, make_optimum
from jaxmatch.instances.drawn import AnyInstance, require_instance
from jaxmatch.instances.limits import MAX_SEED
from jaxmatch.runtime import batches as batching


class Source:
    """Numbered sequences of one instance under one seed, and their solver."""

    def __init__(
        self, instance: AnyInstance, model: str, seed: int, batch_size: int | None = None
    ) -> None:
        require_instance(instance)
        self.instance = instance
        self.model = model
        self.seed = whole_number("seed", seed, 0, MAX_SEED)
        self.sampler = batching.Replicas(make_sampler(instance, model))
        self.optimum = batching.Replicas(make_optimum(instance))
        self._footprint = footprint(instance, self.optimum.host, self.sampler.host.steps)
        self._requested = batch_size
        self.batch_size(1)

    def batch_size(self, samples: int, state_bytes: int = 0) -> int:
        """Sequences per compiled call, when a policy keeps `state_bytes` for each."""
        needed = self._footprint._replace(held=self._footprint.held + state_bytes)
        return batching.batch_size(needed, samples, self._requested)

    def sample(self, device: Any, purpose: Purpose, start: int, stop: int, size: int) -> Arrivals:
        """Sequences `start` to `stop` of the stream `purpose`, padded to `size` with empty ones."""
        return sample(self.sampler.on(device), root_key(self.seed, purpose), start, stop, size)
