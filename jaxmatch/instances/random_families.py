"""Random graphs with unit rates. `n` is the number of types; `bins` defaults to `n`."""

import numpy as np
from jaxtyping import Int

from jaxmatch.errors import real_number, whole_number
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS, MAX_SEED, check_size


def erdos_renyi(
    n: int = 1000, degree: float = 5, bins: int | None = None, seed: int = 0
) -> Instance:
    """Each edge is present independently, and a type has `degree` neighbours on average."""
    n, bins = _sides(n, bins)
    degree = real_number("degree", degree, 0, bins)
    check_size("The graph", edges=n * degree)
    rng = generator(seed)
    cells = rng.choice(n * bins, rng.binomial(n * bins, degree / bins), replace=False)
    return Instance.from_edges(np.column_stack(np.divmod(cells, bins)), types=n, bins=bins)


def left_regular(
    n: int = 1000, degree: int = 3, bins: int | None = None, seed: int = 0
) -> Instance:
    """Each type picks `degree` distinct bins uniformly."""
    n, bins = _sides(n, bins)
    return Instance.from_edges(_distinct_picks(n, bins, degree, seed), types=n, bins=bins)


def right_regular(
    n: int = 1000, degree: int = 3, bins: int | None = None, seed: int = 0
) -> Instance:
    """Each bin picks `degree` distinct types uniformly."""
    n, bins = _sides(n, bins)
    return Instance.from_edges(_distinct_picks(bins, n, degree, seed)[:, ::-1], types=n, bins=bins)


def disjoint(n: int = 1000) -> Instance:
    """n edges that share no type and no bin."""
    n, _ = _sides(n, None)
    return Instance.from_edges(np.column_stack([np.arange(n)] * 2))


def generator(seed: int) -> np.random.Generator:
    """The NumPy generator of a checked seed."""
    return np.random.default_rng(whole_number("seed", seed, 0, MAX_SEED))


def _sides(n: int, bins: int | None) -> tuple[int, int]:
    n = whole_number("n", n, 1, LIMITS["types"])
    return n, n if bins is None else whole_number("bins", bins, 1, LIMITS["bins"])


def _distinct_picks(
    pickers: int, options: int, degree: int, seed: int
) -> Int[np.ndarray, "edges 2"]:
    degree = whole_number("degree", degree, 0, options)
    check_size("The graph", edges=pickers * degree)
    rng = generator(seed)
    picks = rng.integers(options, size=(pickers, degree))
    for row in np.flatnonzero((np.diff(np.sort(picks), axis=1) == 0).any(axis=1)):
        picks[row] = rng.choice(options, degree, replace=False)
    return np.column_stack([np.repeat(np.arange(pickers), degree), picks.ravel()])
