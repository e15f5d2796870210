import itertools
import math

import numpy as np
import pytest
from support import assert_near, random_instance, scipy_size

import jaxmatch as jm
from jaxmatch.common.segments import owners_of
from jaxmatch.guides.choice import Guide
from jaxmatch.policies.two_choices.adaptive import listed_pairs

MATRIX = np.array([[1, 1, 0], [1, 0, 0], [0, 1, 1]], bool)
INSTANCE = jm.Instance.from_matrix(MATRIX, [2, 1, 1])


def exact_value(options):
    """The expected size, when `options(type, free)` lists (probability, bin or -1)."""

    def value(free, left):
        return left and sum(
            rate / INSTANCE.horizon * p * ((bin_ in free) + value(free - {bin_}, left - 1))
            for type_, rate in enumerate(INSTANCE.rates)
            for p, bin_ in options(type_, free)
        )

    return value(frozenset(range(3)), INSTANCE.horizon)


def free_neighbours(type_, free):
    return [bin_ for bin_ in sorted(free) if MATRIX[type_, bin_]] or [-1]


def ranked_value(order):
    return exact_value(lambda *at: [(1, min(free_neighbours(*at), key=order.__getitem__))])


def papers_choices(f, rate):
    """Both partitions as the paper words them: (probability, first, second)."""
    bins = [*np.argsort(-f, kind="stable"), -1]
    masses = [*f[bins[:-1]], rate - f.sum()]
    first_ends, second_ends = np.cumsum(masses), np.cumsum(masses[1:] + masses[:1])
    cuts = sorted({0, *first_ends, *second_ends})
    return [
        (
            (high - low) / rate,
            bins[np.searchsorted(first_ends, (low + high) / 2)],
            (bins[1:] + bins[:1])[np.searchsorted(second_ends, (low + high) / 2)],
        )
        for low, high in itertools.pairwise(cuts)
        if high - low > 1e-12
    ]


def non_adaptive_value(mixture):
    """Every pair of matchings, every way to give the copies their slots, every sequence."""
    copies = [(0, 0), (0, 1), (1, 0), (2, 0)]
    merged = {}
    for matching, weight in zip(mixture.matchings, mixture.weights, strict=True):
        slots = [[*part, -1] for part in np.split(matching, mixture.offsets[1:-1])]
        for swap in (0, 1):
            bins = tuple(slots[y][copy ^ swap if y == 0 else 0] for y, copy in copies)
            merged[bins] = merged.get(bins, 0) + weight / 2
    total = 0
    for (first, p), (second, q) in itertools.product(merged.items(), repeat=2):
        for sequence in itertools.combinations_with_replacement(range(4), 4):
            counts = np.bincount(sequence, minlength=4)
            ways = 24 / math.prod(map(math.factorial, counts))
            tried = {*np.array(first)[counts >= 1], *np.array(second)[counts >= 2]} - {-1}
            total += p * q * ways * len(tried) / 4**4
    return total


def test_a_tiny_instance_matches_full_enumeration():
    names = ["greedy", "random", "ranking", "suggested", "adaptive", "non-adaptive"]
    result = jm.simulate(INSTANCE, names, 100_000, 1000)
    f = jm.statistics(INSTANCE, 1000)
    choices = [papers_choices(*row) for row in zip(f.matrix.toarray(), INSTANCE.rates, strict=True)]
    expected = {
        "greedy": ranked_value((0, 1, 2)),
        "ranking": np.mean([ranked_value(order) for order in itertools.permutations(range(3))]),
        "random": exact_value(
            lambda *at: [(1 / len(free_neighbours(*at)), z) for z in free_neighbours(*at)]
        ),
        "suggested": exact_value(lambda y, free: [(p, z) for p, z, _ in choices[y]]),
        "adaptive": exact_value(
            lambda y, free: [(p, z if z in free else other) for p, z, other in choices[y]]
        ),
        "non-adaptive": non_adaptive_value(jm.decompose(f)),
    }
    for name, value in expected.items():
        assert_near(result.policies[name], value)
    sequences = map(np.array, itertools.product(range(3), repeat=4))
    optimum = sum((INSTANCE.rates[s] / 4).prod() * scipy_size(INSTANCE, s) for s in sequences)
    assert_near(result.opt, optimum)


def test_both_choices_have_marginal_f_and_coincide_only_where_they_must():
    rates = np.random.default_rng(0).choice([0.1, 0.5, 1, 4], 40)
    instance = random_instance(0, 40, 40, 0.07, rates=rates)
    f = jm.statistics(instance, 500)
    shares = f.matrix.toarray() / instance.rates[:, None]
    pairs = listed_pairs(Guide.of(instance, f.values))

    def marginal(bins, probabilities):
        total = np.zeros((40, 41))
        np.add.at(total, (owners_of(pairs.offsets), bins), probabilities)
        return total[:, :40]

    assert marginal(pairs.first, pairs.probabilities) == pytest.approx(shares, abs=1e-9)
    assert marginal(pairs.second, pairs.probabilities) == pytest.approx(shares, abs=1e-9)
    coinciding = marginal(pairs.first, pairs.probabilities * (pairs.first == pairs.second))
    assert coinciding == pytest.approx(np.maximum(2 * shares - 1, 0), abs=1e-9)
    assert coinciding.max() > 0.1


def test_disjoint_edges():
    result = jm.simulate(jm.family("disjoint:n=200"), ["adaptive", "non-adaptive"], 20_000, 10_000)
    assert result.policies["adaptive"].ratio == 1
    estimate = result.policies["non-adaptive"]
    assert_near(estimate, 0.730 * result.opt.mean, slack=0.0005 * result.opt.mean)


def test_non_adaptive_names_its_alternatives():
    with pytest.raises(jm.InputError, match=r"integral rates.*adaptive.*suggested"):
        jm.simulate(INSTANCE.with_rates([0.5, 0.5, 1]), "non-adaptive")
