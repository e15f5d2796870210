"""Searching for the rates on which a policy does worst."""

import functools
from collections.abc import Callable

import jax
import numpy as np
import optax

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.online.policy import Policy
from jaxmatch.exact.offline import offline_value
from jaxmatch.exact.values import optimal_value
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_instance
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SAMPLES, MAX_SEED
from jaxmatch.models.model import require_models
from jaxmatch.models.registry import CLASSIC
from jaxmatch.plans.choice import choose_policies, get_policy
from jaxmatch.policies.priced import optimal
from jaxmatch.studies.searching.gradient import Landscape, Logits
from jaxmatch.studies.searching.result import SearchResult
from jaxmatch.studies.simulate import simulate
from jaxmatch.views.progress import progress_bar

DEFAULT_BINS = 6
MAX_BINS = 10  # With a type for every set of bins.
LIMITS = {"types": 2048, "bins": 2048, "edges": 20_000, "horizon": 1000}
LEARNING_RATE = 0.4
JUDGING_BATCHES = 16
NEGLIGIBLE = 0.01  # Of the largest rate.


def search(
    instance: AnyInstance | None = None,
    policy: str | Policy = "optimal",
    *,
    bins: int | None = None,
    horizon: int | None = None,
    starts: int = 4,
    steps: int = 300,
    samples: int = 200_000,
    seed: int = 0,
    progress: bool | None = None,
) -> SearchResult:
    """Move the rates of a small instance to minimise a policy's ratio.

    Args:
        instance: The graph, capacities, weights and budgets to keep. Its rates are the first start.
        policy: A name or a `Policy`. With "optimal", the instance is hard for every policy.
        bins: In the place of `instance`, this many bins with a type for every set of them.
            The default is 6.
        horizon: Arrivals per sequence. The default is that of `instance`, or `bins`.
        starts: How many descents to make, each from its own random rates.
        steps: Steps of Adam in each descent.
        samples: Fresh sequences that confirm the ratio, and as many again for the final f.
        seed: Fixes every random draw.
        progress: Whether to show progress bars. By default, only on a terminal or in a notebook.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> found = jm.search(graph, "greedy", starts=1, steps=2, samples=500)
        >>> found.ratio < 0.9, found.instance.rates.shape
        (True, (2,))
        >>> found.to_dict()["policy"]
        'greedy'
        >>> found.save("hard.json")
    """
    graph = _graph(instance, bins, horizon)
    starts = whole_number("starts", starts, 1, 10_000)
    steps = whole_number("steps", steps, 1, 10**6)
    samples = whole_number("samples", samples, 2, MAX_SAMPLES)
    rng = np.random.default_rng([whole_number("seed", seed, 0, MAX_SEED), Purpose.TRAINING])
    landscape = Landscape(graph, get_policy(policy))
    choose_policies(landscape.policy, landscape.instance(np.zeros(graph.types)))

    with np.errstate(divide="ignore"):
        candidates = [] if instance is None else [np.log(graph.rates)]
    with progress_bar("Steps", starts * steps, progress) as advance:
        for start in range(starts):
            if start == 0 and instance is not None:
                logits = np.log(graph.rates + 0.01 * graph.rates.mean())  # A zero could not move.
            else:
                logits = rng.normal(size=graph.types)
            # Either gradient can be the better guide, so the starts take turns.
            gradient = functools.partial(landscape.gradient, frozen=start % 2 == 0)
            logits = _descend(gradient, logits, steps, rng, advance)
            kept = logits >= logits.max() + np.log(NEGLIGIBLE)
            candidates += [np.where(kept, logits, -np.inf), logits]

    judging = rng.integers(2**63, size=JUDGING_BATCHES).tolist()

    def judged(logits: Logits) -> float:
        exact = _exact_ratio(landscape.instance(logits), landscape.policy)
        return exact or float(np.mean([landscape.ratio(logits, each) for each in judging]))

    found = landscape.instance(min(candidates, key=judged))
    fresh = simulate(found, landscape.policy, samples, samples, seed, progress=progress)
    return SearchResult(found, landscape.policy.name, fresh, _exact_ratio(found, landscape.policy))


def _descend(
    gradient: Callable[[Logits, int], Logits],
    logits: Logits,
    steps: int,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> Logits:
    # A short memory of the scale lets a type that was nearly dropped come back.
    optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, steps), b2=0.95)
    with jax.enable_x64(False):
        state, update = optimiser.init(logits.astype(np.float32)), jax.jit(optimiser.update)
        for seed in rng.integers(2**63, size=steps).tolist():
            move, state = update(gradient(logits, seed).astype(np.float32), state)
            logits = logits + np.asarray(move)
            advance(1)
    return logits


def _exact_ratio(instance: Instance, policy: Policy) -> float | None:
    offline = offline_value(instance) if policy.step is optimal.step else None
    return optimal_value(instance) / offline if offline else None


def _graph(instance: AnyInstance | None, bins: int | None, horizon: int | None) -> Instance:
    if instance is None:
        bins = whole_number("bins", DEFAULT_BINS if bins is None else bins, 1, MAX_BINS)
        matrix = np.arange(1, 2**bins)[:, None] >> np.arange(bins) & 1
        instance = Instance.from_matrix(matrix, horizon=bins)
    elif bins is not None:
        raise InputError("Both an instance and a number of bins were given; give one of them.")
    require_instance(instance)
    require_models(instance, "A search", CLASSIC)
    graph = instance.listed() if isinstance(instance, DrawnInstance) else instance
    if graph.schedule is not None:
        raise InputError(
            "A search moves constant rates, and this instance has a schedule. Leave out its "
            "periods, or give instance.with_rates(instance.rates)."
        )
    graph = graph if horizon is None else graph.with_horizon(horizon)
    for name, limit in LIMITS.items():
        if getattr(graph, name) > limit:
            raise InputError(
                f"The instance is too large to search: {name} = {getattr(graph, name):,}, and "
                f"the limit is {limit:,}. Use a smaller one."
            )
    pays = (graph.capacities > 0) & (graph.budgets is None or graph.budgets > 0)
    if not (pays[graph.edge_bins] * graph.edge_weights).any():
        raise InputError("The instance has no usable edge, so no rates give it a ratio. Add one.")
    return graph
