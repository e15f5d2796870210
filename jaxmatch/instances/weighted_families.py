"""Generated weights for any listed graph, and the family whose weights follow from distances."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError, real_number, unknown_name, whole_number
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SEED, check_size
from jaxmatch.instances.random_families import generator, side_sizes

PLACES = 6  # Decimals add up exactly, however light the lightest of a million draws.
LAWS: dict[str, Callable[[np.random.Generator, int, float], np.ndarray]] = {
    "uniform": lambda rng, count, _: 1 - rng.random(count),
    "stars": lambda rng, count, _: rng.integers(1, 6, count).astype(float),
    "log-normal": lambda rng, count, sigma: rng.lognormal(0, sigma, count),
}
OWNERS = ("edges", "bins", "types")
NONE = "none"


def with_random_weights(
    instance: Instance,
    weights: str = "uniform",
    weights_on: str = "edges",
    weight_sigma: float | None = None,
    weight_seed: int = 0,
) -> Instance:
    """`instance` with an independent weight for each edge, bin or type."""
    law = "log-normal" if weights == "lognormal" else weights
    if law == NONE:
        return instance.with_weights(None)
    if law not in LAWS:
        raise unknown_name("law of weights", law, [*LAWS, NONE])
    if weights_on not in OWNERS:
        raise unknown_name("value of weights_on", weights_on, OWNERS)
    if weight_sigma is not None and law != "log-normal":
        raise InputError(f"{law} weights have no weight_sigma; set weights=log-normal.")
    sigma = real_number("weight_sigma", 1 if weight_sigma is None else weight_sigma, 0, 3)
    # A stream of its own, which neither the graph nor a regime of the same seed uses.
    seed = whole_number("weight_seed", weight_seed, 0, MAX_SEED)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
    drawn = LAWS[law](rng, getattr(instance, weights_on), sigma).round(PLACES).clip(10.0**-PLACES)
    if weights_on == "edges":
        return instance.with_weights(drawn)
    return instance.with_weights(
        drawn[instance.edge_bins if weights_on == "bins" else instance.edge_types]
    )


def geometric(
    n: int = 100,
    share: float | None = None,
    radius: float | None = None,
    bins: int | None = None,
    seed: int = 0,
) -> Instance:
    """Riders and drivers at random in a unit square, with an edge between those that are near.

    The edges are the nearest `share` of all pairs, by default a quarter, or the pairs within
    `radius`. A weight is 1 − distance / the largest distance of any pair.
    """
    from scipy.spatial import KDTree, distance

    n, bins = side_sizes(n, bins)
    if share is not None and radius is not None:
        raise InputError("Both share and radius choose the edges; leave out one of them.")
    rng = generator(seed)
    riders, drivers = KDTree(rng.random((n, 2))), KDTree(rng.random((bins, 2)))
    wanted = None
    if radius is None:
        wanted = round(real_number("share", 0.25 if share is None else share, 0, 1) * n * bins)
        check_size("The graph", edges=wanted)
        radius = math.sqrt(wanted / (n * bins * math.pi))
        while riders.count_neighbors(drivers, radius) < wanted:
            radius *= 1.1
    else:
        radius = real_number("radius", radius, 0, 2)
        check_size("The graph", edges=n * bins * min(math.pi * radius**2, 1))
    pairs = riders.sparse_distance_matrix(drivers, radius, output_type="ndarray")
    pairs = pairs[np.argsort(pairs["v"])[:wanted]]
    largest = distance.cdist(_corners(riders.data), _corners(drivers.data)).max()
    weights = (1 - pairs["v"] / largest).clip(0).round(PLACES)
    edges = np.column_stack([pairs["i"], pairs["j"]])
    return Instance.from_edges(edges, types=n, bins=bins, weights=weights)


def _corners(points: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "corners 2"]:
    """The points among which the farthest from anywhere lies."""
    from scipy.spatial import ConvexHull

    return points if len(points) < 10 else points[ConvexHull(points).vertices]
