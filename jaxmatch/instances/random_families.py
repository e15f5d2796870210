"""Generated graphs with unit rates. `n` is the number of types; `bins` defaults to `n`."""

import itertools
import math

import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError, real_number, whole_number
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS, MAX_SEED, check_size


def erdos_renyi(
    n: int = 1000, degree: float = 5, bins: int | None = None, seed: int = 0
) -> Instance:
    """Each edge is present independently, and a type has `degree` neighbours on average."""
    n, bins = side_sizes(n, bins)
    degree = real_number("degree", degree, 0, bins)
    check_size("The graph", edges=n * degree)
    edges = _independent_cells(generator(seed), n, bins, degree / bins)
    return Instance.from_edges(edges, types=n, bins=bins)


def left_regular(
    n: int = 1000, degree: int = 3, bins: int | None = None, seed: int = 0
) -> Instance:
    """Each type picks `degree` distinct bins uniformly."""
    n, bins = side_sizes(n, bins)
    return Instance.from_edges(_distinct_picks(n, bins, degree, seed), types=n, bins=bins)


def right_regular(
    n: int = 1000, degree: int = 3, bins: int | None = None, seed: int = 0
) -> Instance:
    """Each bin picks `degree` distinct types uniformly."""
    n, bins = side_sizes(n, bins)
    return Instance.from_edges(_distinct_picks(bins, n, degree, seed)[:, ::-1], types=n, bins=bins)


def zipf(n: int = 1000, degree: float = 6, bins: int | None = None, seed: int = 0) -> Instance:
    """Skewed degrees: edge (i, j), counting from 1, has a probability in proportion to 1/(ij).

    The factor is degree × n / (ln n × ln bins), with logarithms of at least 1.
    """
    n, bins = side_sizes(n, bins)
    logs = np.maximum(np.log([n, bins]), 1)
    factor = real_number("degree", degree, 0, LIMITS["bins"]) * n / logs.prod()
    check_size("The graph", edges=min(n * bins, factor * (logs + 1).prod()))
    rng, edges = generator(seed), []
    # Each block of doubling size is drawn at its highest probability, and then thinned.
    for powers in itertools.product(range(n.bit_length()), range(bins.bit_length())):
        row, column = (2**power for power in powers)
        highest = min(1, factor / (row * column))
        shape = min(row, n + 1 - row), min(column, bins + 1 - column)
        cells = _independent_cells(rng, *shape, highest) + np.array([row, column])
        edges.append(cells[rng.random(len(cells)) * highest < factor / cells.prod(axis=1)] - 1)
    return Instance.from_edges(np.concatenate(edges), types=n, bins=bins)


def rope(n: int = 1000, degree: int = 6, seed: int = 0) -> Instance:
    """A chain of blocks of `degree` nodes, linked in turn by a matching and by a dense graph.

    The dense links have mean degree `degree` − 1. The only perfect matching is the diagonal.
    """
    n, _ = side_sizes(n, None)
    degree = whole_number("degree", degree, 1, LIMITS["bins"])
    later = max(n - degree, 0)
    check_size("The graph", edges=n + later * degree)
    rows, places = _independent_cells(generator(seed), later, degree, 1 - 1 / degree).T
    links = np.column_stack([rows + degree, rows - rows % degree + places])
    return Instance.from_edges(np.concatenate([np.column_stack([np.arange(n)] * 2), links]))


def hexa(n: int = 1024, seed: int = 0) -> Instance:
    """Each side is cut into √n blocks, and a random 6-cycle joins each pair of opposite blocks."""
    n = whole_number("n", n, 9, LIMITS["types"])
    rng, count = generator(seed), math.isqrt(n)
    bounds = np.arange(count + 1) * n // count
    blocks = np.indices((count, count)).reshape(2, -1)
    size = np.diff(bounds)[blocks]
    first, second, third = (rng.integers(size - taken) for taken in range(3))
    second += second >= first
    third += third >= np.minimum(first, second)
    third += third >= np.maximum(first, second)
    types, bins = np.stack([first, second, third], axis=-1) + bounds[blocks][..., None]
    return Instance.from_edges(_hexagons(types, bins), types=n, bins=n)


def hard_feldman(n: int = 1000) -> Instance:
    """n/4 disjoint 6-cycles and two complete blocks, which can hold two matchings to 0.670."""
    n = whole_number("n", n, 4, LIMITS["types"])
    if n % 4:
        raise InputError(f"n is {n:,}; give a multiple of 4.")
    count = n // 4
    check_size("The graph", edges=count * (6 + 2 * count))
    cycles = np.arange(3 * count).reshape(count, 3)
    inner, outer = np.indices((count, count)).reshape(2, -1)
    extra_bins = np.column_stack([cycles[inner, 0], 3 * count + outer])
    extra_types = np.column_stack([3 * count + outer, cycles[inner, 2]])
    return Instance.from_edges(np.concatenate([_hexagons(cycles, cycles), extra_bins, extra_types]))


def disjoint(n: int = 1000) -> Instance:
    """n edges that share no type and no bin."""
    n, _ = side_sizes(n, None)
    return Instance.from_edges(np.column_stack([np.arange(n)] * 2))


def generator(seed: int) -> np.random.Generator:
    """The NumPy generator of a checked seed."""
    return np.random.default_rng(whole_number("seed", seed, 0, MAX_SEED))


def side_sizes(n: int, bins: int | None) -> tuple[int, int]:
    """The checked numbers of types and bins, which are equal by default."""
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


def _independent_cells(
    rng: np.random.Generator, rows: int, columns: int, probability: float
) -> Int[np.ndarray, "edges 2"]:
    cells = rng.choice(rows * columns, rng.binomial(rows * columns, probability), replace=False)
    return np.column_stack(np.divmod(cells, columns))


def _hexagons(
    types: Int[np.ndarray, "cycles 3"], bins: Int[np.ndarray, "cycles 3"]
) -> Int[np.ndarray, "edges 2"]:
    """In each cycle, type k is adjacent to bins k and k + 1."""
    return np.column_stack([np.tile(types, 2).ravel(), bins[:, [0, 1, 2, 1, 2, 0]].ravel()])
