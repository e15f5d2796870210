import numpy as np
import pytest
from support import assert_frequencies, random_instance

import jaxmatch as jm
from jaxmatch.common.segments import owners_of
from jaxmatch.guides.decomposition import decompose_values


def marginals(instance, mixture):
    slot_types = owners_of(mixture.offsets)
    total = np.zeros((instance.types, instance.bins))
    for matching, weight in zip(mixture.matchings, mixture.weights, strict=True):
        used = matching >= 0
        assert len(set(matching[used])) == used.sum()
        total[slot_types[used], matching[used]] += weight
    return total


@pytest.mark.parametrize("rates", [1, 3, 0.35, [0, 0.01, 7.5, 1, 2] * 4])
def test_f_is_a_fractional_matching_and_decomposes(rates):
    instance = random_instance(0, 20, 24, 0.3, rates=rates)
    f = jm.statistics(instance, 300)
    assert f.values.min() >= 0
    assert (f.type_totals <= instance.rates + 1e-12).all()
    assert (f.bin_totals <= 1 + 1e-12).all()
    mixture = jm.decompose(f)
    assert mixture.weights.sum() == pytest.approx(1, abs=1e-12)
    assert (np.diff(mixture.offsets) <= np.maximum(1, np.ceil(instance.rates))).all()
    assert marginals(instance, mixture) == pytest.approx(f.matrix.toarray(), abs=1e-10)


def test_a_doubly_stochastic_matrix_decomposes_into_perfect_matchings():
    rng = np.random.default_rng(0)
    matrix = sum(np.eye(9)[rng.permutation(9)] * count for count in (1, 2, 4, 6, 10)) / 23
    instance = jm.Instance.from_matrix(matrix)
    mixture = decompose_values(instance, matrix[matrix > 0], 23)
    assert mixture.matchings.min() >= 0
    assert marginals(instance, mixture) == pytest.approx(matrix, abs=1e-12)
    first_bins = mixture.sample(20_000, seed=1)[:, 0]
    assert_frequencies(np.bincount(first_bins, minlength=9), matrix[0])


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(("capacity", "types"), [(1, 3), (1, 300), (4, 3)])
def test_ties_are_broken_evenly(capacity, types, batched, request):
    if batched:
        request.getfixturevalue("in_batches")
    # The types with no edge never come, and send the instance to the sliced solver.
    samples, comes = 4000, np.arange(types) < 3
    instance = jm.Instance.from_matrix(np.outer(comes, np.ones(20)), 1.0 * comes, None, capacity)
    totals = jm.statistics(instance, samples).bin_totals
    # A bin's load is at most 3, so its variance is at most three times its mean.
    assert np.abs(totals - totals.mean()).max() < 5 * np.sqrt(3 * 0.15 / samples)


def test_f_has_labels_and_its_known_value():
    instance = jm.Instance.from_matrix(np.eye(2), type_labels=["a", "b"], bin_labels=["x", "y"])
    f = jm.statistics(instance, 4000).to_dict()
    assert list(f) == [("a", "x"), ("b", "y")]
    assert f["a", "x"] == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 4000))
