"""An instance as padded arrays for JAX, with one interface for listed and drawn instances."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.sampling import Sampler, drawn_sampler, listed_sampler, steps_for
from jaxmatch.engine.offline.optimum import Optimum
from jaxmatch.engine.online.graphs import Graph, drawn_graphs, listed_graphs
from jaxmatch.engine.sizes import FEWEST_STEPS, SizeClass, padded_steps
from jaxmatch.engine.solvers import drawn_optima, listed_optima
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_instance
from jaxmatch.instances.instance import Instance


class Problem(NamedTuple):
    """Arrays padded to a size class: to sample arrivals, to play them and to solve them."""

    sampler: Sampler
    graph: Graph
    optimum: Optimum

    @property
    def bins(self) -> int:
        """The padded number of bins."""
        return self.graph.bins

    @property
    def types(self) -> int:
        """The padded number of types."""
        return self.sampler.types.rates.shape[-1]

    @property
    def edges(self) -> int:
        """The padded number of edges, or 0 on a drawn instance."""
        optimum: Any = self.optimum
        if not self.graph.listed:
            return 0
        return min(optimum.instance_edges.shape[-1], self.types * self.graph.max_degree)

    @property
    def horizon(self) -> Int[Table, ""]:
        """The true horizon."""
        return self.sampler.horizon

    @property
    def steps(self) -> int:
        """The padded length of a sequence."""
        return self.sampler.steps


KINDS: dict[type, tuple] = {
    Instance: (SizeClass.of_listed, listed_sampler, listed_graphs, listed_optima),
    DrawnInstance: (SizeClass.of_drawn, drawn_sampler, drawn_graphs, drawn_optima),
}


def size_class(instances: Sequence[AnyInstance], stacked: bool = False) -> SizeClass:
    """The class of one instance, or if `stacked` the class that they all share."""
    classes = list(map(_builders(instances)[0], instances))
    features = [
        {*one._rules, *(key for key in ("weights", "schedule") if getattr(one, key) is not None)}
        for one in instances
    ]
    if odd := set.union(*features) - set.intersection(*features):
        part = "weights" if "weights" in odd else min(odd)
        raise InputError(f"In a stack, all instances or none must have {part}. Stack them apart.")
    return SizeClass.holding(classes) if stacked else classes[0]


def make_problems(
    instances: Sequence[AnyInstance], sizes: SizeClass, model: str, least: int = FEWEST_STEPS
) -> list[Problem]:
    """Problems of equal shapes, whose sequences are padded to at least `least` steps."""
    _, sampler, graphs, optima = _builders(instances)
    longest = steps_for(max(instance.horizon for instance in instances), model)
    samplers = [
        sampler(one, sizes, model, padded_steps(longest, least, sizes)) for one in instances
    ]
    parts = zip(samplers, graphs(instances, sizes), optima(instances, sizes, longest), strict=True)
    return [Problem(*part) for part in parts]


def _builders(instances: Sequence[AnyInstance]) -> tuple:
    for instance in instances:
        require_instance(instance)
    for kind, builders in KINDS.items():
        if instances and all(isinstance(instance, kind) for instance in instances):
            return builders
    raise InputError("A stack needs one or more instances, either all listed or all drawn.")
