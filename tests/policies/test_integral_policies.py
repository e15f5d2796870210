"""The five published rules for integral rates, and their shared parts."""

import csv
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog
from support import (
    assert_frequencies,
    assert_legal,
    assert_near,
    decisions,
    public_file,
    random_instance,
)

import jaxmatch as jm
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.policies.integral import brubach, brubach_lp, haeupler
from jaxmatch.policies.integral.copies import Support
from jaxmatch.policies.integral.rounding import dependent_rounding
from jaxmatch.policies.integral.short_cycles import break_cycles

NAMES = ["feldman", "bahmani-kapralov", "haeupler", "jaillet-lu", "brubach"]
SEEDS = range(12)


def tables_of(name, instance):
    policy = jm.get_policy(name)
    return policy.prepare(Briefing(Source(instance, "iid", 0), 256), **policy.options)


def varied_instance(seed):
    rates = np.random.default_rng(seed).choice([0, 1, 1, 1, 2, 3], 10)
    return random_instance(seed, 10, 8 + seed, 0.25, rates=rates)


def copy_matrix(instance):
    """The graph with a row for each copy. A type of rate 0 has one row, with no edge."""
    rates = instance.rates.astype(int)
    return np.repeat(instance.matrix.toarray() & (rates > 0)[:, None], np.maximum(rates, 1), axis=0)


def best_total(matrix, per_row, per_column, per_edge, per_pair=None):
    """The largest flow, by a linear program written out in full."""
    rows, columns = np.nonzero(matrix)
    limits = [(rows == k, per_row) for k in set(rows)]
    limits += [(columns == k, per_column) for k in set(columns)]
    for pair in itertools.combinations(range(len(rows)), 2):
        if per_pair and columns[pair[0]] == columns[pair[1]]:
            limits.append((np.isin(np.arange(len(rows)), pair), per_pair))
    return -linprog(-np.ones(len(rows)), *zip(*limits, strict=True), bounds=(0, per_edge)).fun


def dense(bins, width, values=1):
    """Lists of bins, as a matrix."""
    matrix = np.zeros((len(bins), width + 1))
    np.add.at(matrix, (np.arange(len(bins))[:, None], bins), values)
    return matrix[:, :width]


def support_of(units):
    copies, bins = np.nonzero(units)
    return Support(copies, bins, np.asarray(units)[copies, bins])


def breakable_cycles(units):
    return [
        (rows, columns)
        for rows in itertools.combinations(range(len(units)), 2)
        for columns in itertools.combinations(np.flatnonzero(units[list(rows)].all(axis=0)), 2)
        if units[np.ix_(rows, columns)].sum() < 6
    ]


@pytest.mark.parametrize("name", ["feldman", "bahmani-kapralov"])
def test_two_matchings_colour_a_maximum_flow(name):
    for instance in map(varied_instance, SEEDS):
        blue, red = tables_of(name, instance).matchings
        matrix, used = copy_matrix(instance), dense(np.stack([blue, red], 1), instance.bins)
        assert (used <= matrix).all()
        assert used.sum() == pytest.approx(best_total(matrix, 2, 2, 1))
        assert used.sum(axis=0).max() <= 2
        assert (blue[red >= 0] >= 0).all()
        assert len(set(red[red >= 0])) == (red >= 0).sum()
        if name == "bahmani-kapralov":
            assert used.any(axis=1).sum() == pytest.approx(best_total(matrix, 1, 2, 1))
            assert used.any(axis=0).sum() == pytest.approx(best_total(matrix, 2, 1, 1))


@pytest.mark.parametrize(
    ("path", "blues_at_bins"),
    [
        ([(0, 0), (1, 0), (1, 1)], [1, 1]),
        ([(0, 0), (0, 1), (1, 1)], [1, 1]),
        ([(0, 0), (0, 1), (1, 1), (1, 2)], [0, 1, 1]),
        ([(0, 0), (1, 0), (1, 1), (2, 1), (2, 2), (3, 2)], [1, 1, 2]),
        ([(0, 0), (0, 1), (1, 1), (1, 2), (2, 2), (2, 0)], [1, 1, 1]),
    ],
)
def test_each_kind_of_component_gets_the_papers_colours(path, blues_at_bins):
    blue = tables_of("feldman", jm.Instance.from_edges(path)).matchings[0]
    assert sorted(np.bincount(blue, minlength=len(blues_at_bins))) == blues_at_bins


def test_feldman_counts_failed_attempts_and_gives_no_second_try():
    instance = jm.family("left-regular:n=12")
    matchings = tables_of("feldman", instance).matchings
    for types, bins in zip(*decisions(instance, "feldman"), strict=True):
        for step, type_ in enumerate(types):
            earlier = (types[:step] == type_).sum()
            tried = matchings[earlier, type_] if earlier < 2 else -1
            assert bins[step] == (-1 if tried in bins[:step] else tried)


def test_a_large_rate_acts_as_copies():
    """n copies on n bins form cycles: a bin waits for one first arrival or one second arrival."""
    n = 30
    result = jm.simulate(jm.Instance.from_matrix(np.ones((1, n)), [n]), "feldman", 4096)
    missed = (1 - 2 / n) ** n + (1 - 2 / n) ** (n - 1)
    assert_near(result.policies["feldman"], n * (1 - missed))


def test_cycles_break_as_in_the_paper():
    def broken(units):
        support, result = break_cycles(support_of(units)), np.zeros_like(units)
        result[support.copies, support.bins] = support.units
        return result

    assert broken([[2, 1], [1, 2]]).tolist() == [[2, 1], [1, 2]]
    assert broken([[2, 1], [1, 1]]).tolist() == [[1, 2], [2, 0]]
    assert broken([[1, 1], [1, 2]]).tolist() == [[0, 2], [2, 1]]
    assert broken([[1, 1], [1, 1]]).tolist() == [[2, 0], [0, 2]]
    rng = np.random.default_rng(0)
    for size in rng.integers(3, 7, 200):
        units = sum(np.eye(size, dtype=int)[rng.permutation(size)] for _ in range(3))
        units *= rng.random(units.shape) < 0.9
        after = broken(units)
        assert not breakable_cycles(after)
        assert all((after.sum(axis) == units.sum(axis)).all() for axis in (0, 1))


def test_jaillet_lu_lists_hold_a_maximum_flow_in_thirds():
    for instance in map(varied_instance, SEEDS):
        lists, matrix = tables_of("jaillet-lu", instance), copy_matrix(instance)
        units = dense(lists.bins[0], instance.bins, lists.weights[0] / 100_000)
        assert (units <= 2 * matrix).all()
        assert max(units.sum(axis=0).max(), units.sum(axis=1).max()) <= 3
        assert units.sum() == pytest.approx(best_total(matrix, 3, 3, 2))
        assert not breakable_cycles(units)


def test_jaillet_lu_puts_a_thick_edge_first_two_times_in_three_and_then_tries_the_other():
    instance = jm.Instance.from_matrix(np.ones((2, 2)))
    lists = tables_of("jaillet-lu", instance)
    thick = lists.bins[0, [0, 1], lists.weights[0].argmax(axis=1)]
    types, bins = decisions(instance, "jaillet-lu", 3000)
    assert_frequencies(np.bincount(bins[:, 0] == thick[types[:, 0]]), [1 / 3, 2 / 3])
    assert (bins[:, 1] == 1 - bins[:, 0]).all()


def test_dependent_rounding_keeps_means_and_totals():
    rng, draws = np.random.default_rng(0), 2000
    values = rng.random((4, 5)) * 2 * (rng.random((4, 5)) < 0.8)
    values[0] = [0.5, 0.25, 1, 0.125, 0.125]
    draw, rows, columns = np.indices((draws, 4, 5)).reshape(3, -1)
    rounded = dependent_rounding(4 * draw + rows, 5 * draw + columns, values[rows, columns], rng)
    rounded = rounded.reshape(draws, 4, 5)
    assert (abs(rounded - values) < 1).all()
    assert all((abs(rounded.sum(axis) - values.sum(axis)) < 1).all() for axis in (-1, -2))
    for ups, share in zip((rounded > values).sum(axis=0).flat, values.flat, strict=True):
        assert_frequencies(np.array([ups, draws - ups]), [share % 1, 1 - share % 1])


def test_brubachs_flow_solves_the_program_with_every_pair_written_out():
    one, two = 1 - math.exp(-1), 1 - math.exp(-2)
    for instance in map(varied_instance, SEEDS):
        values = brubach_lp.solve(instance)
        assert values.sum() == pytest.approx(best_total(copy_matrix(instance), 1, 1, one, two))
        counts, shares = np.maximum(instance.rates, 1), np.zeros(instance.matrix.shape)
        shares[instance.edge_types, instance.edge_bins] = values / counts[instance.edge_types]
        shares = np.repeat(shares, counts.astype(int), axis=0)
        heaviest = np.cumsum(-np.sort(-shares, axis=0), axis=0).max(axis=1)
        assert (heaviest[[0, 1, -1]] <= np.array([one, two, 1]) + 1e-12).all()
        assert shares.sum(axis=1).max() <= 1 + 1e-12


def test_brubachs_flow_leaves_no_residual_capacity_along_a_chain():
    """A third on each edge fills every bin. Rerouting small residuals would take quadratic time."""
    ring = sum(np.roll(np.eye(50), shift, axis=1) for shift in range(3))
    assert brubach_lp.solve(jm.Instance.from_matrix(ring)).sum() == 50


@pytest.mark.parametrize(
    ("units", "weights"),
    [
        ([[1, 2], [0, 1]], [0.1, 0.9]),
        ([[1, 2], [1, 0]], [0.3, 0.7]),
        ([[2, 1], [0, 2]], [0.6, 0.4]),
        ([[1, 2], [2, 1]], [0.2744, 0.7256]),
        ([[1, 2], [1, 0], [1, 0], [0, 1]], [0.15877, 0.84123]),
        ([[1, 1, 1], [2, 0, 1]], [0.65, 0.15, 0.2]),
        ([[1, 1], [0, 1]], [1 / 3, 1 / 3]),
    ],
)
def test_brubachs_weights_follow_the_pattern_and_not_the_labels(units, weights):
    for order in map(list, itertools.permutations(range(len(weights)))):
        found = brubach.reweighted(support_of(np.array(units)[:, order]))
        assert found[: len(weights)] == pytest.approx(np.array(weights)[order])


def test_brubach_rounds_afresh_for_its_sequences():
    """Of three edges at one bin, the two below a third are sometimes rounded away."""
    instance = jm.Instance.from_matrix(np.ones((3, 1)))
    listed = (tables_of("brubach", instance).bins >= 0).any(axis=2)
    chances = np.minimum(3 * brubach_lp.solve(instance), 1)
    for count, chance in zip(listed.sum(axis=0), chances, strict=True):
        assert_frequencies(np.array([count, len(listed) - count]), [chance, 1 - chance])
    types, bins = decisions(instance, "brubach", 3000)
    for type_, chance in enumerate(listed.mean(axis=0)):
        taken = bins[types[:, 0] == type_, 0] == 0
        assert_frequencies(np.bincount(taken, minlength=2), [1 - chance, chance])


def test_haeupler_lists_two_disjoint_maximum_matchings():
    for instance in map(varied_instance, SEEDS):
        lists, matrix = tables_of("haeupler", instance).bins, copy_matrix(instance)
        first, second = (dense(lists[0, :, [k]].T, instance.bins) for k in (0, 1))
        assert (first + second <= matrix).all()
        assert max(first.sum(axis=0).max(), second.sum(axis=0).max()) == 1
        assert first.sum() == pytest.approx(best_total(matrix, 1, 1, 1))
        assert second.sum() == pytest.approx(best_total(matrix - first, 1, 1, 1))
        assert all(
            (dense(v[:, 2:], instance.bins) <= 2 * (matrix - first - second)).all() for v in lists
        )


def test_haeupler_draws_candidates_from_the_doubled_and_truncated_rest():
    instance = jm.Instance.from_matrix(np.ones((3, 2)))
    values, used = np.array([0.1, 0.3, 0.2, 0.4, 0.7, 0.3]), np.array([0, 0, 0, 0, 1, 0])
    masses = haeupler.spare_masses(instance, values, used)
    assert masses == pytest.approx([0.2, 0.6, 0.4, 0.4, 0, 0])
    partners = np.array([[-1, -1], [-1, -1], [0, -1]])
    points = np.array([[[0.1, 0.7], [0.9, 0.5], [0.1, 1.9]]])
    lists = haeupler.with_candidates(instance, partners, masses, points)
    assert lists.bins[0, :, 2:].tolist() == [[1, 0], [-1, 1], [-1, -1]]


def test_haeupler_takes_the_first_free_bin_of_a_list():
    instance = random_instance(0, 12, 12, 0.5)
    versions = tables_of("haeupler", instance).bins

    def replayed(lists, types):
        taken = []
        for type_ in types:
            taken.append(next((z for z in lists[type_] if z >= 0 and z not in taken), -1))
        return taken

    for types, bins in zip(*decisions(instance, "haeupler"), strict=True):
        assert any(replayed(lists, types) == bins.tolist() for lists in versions)


@pytest.mark.parametrize("guide", ["statistics", "basic"])
def test_other_guides(guide):
    instance = varied_instance(0)
    for name in ("brubach", "haeupler"):
        assert_legal(instance, *decisions(instance, f"{name}:guide={guide}"))
        with pytest.raises(jm.InputError, match=r"Unknown guide.*brubach, statistics"):
            tables_of(f"{name}:guide={guide}x", instance)


def test_no_edge_and_an_unforeseen_type():
    assert jm.simulate(jm.Instance.from_matrix(np.zeros((2, 2))), NAMES, 8).opt.mean == 0
    instance = jm.Instance.from_matrix(np.eye(2), [2, 0])
    result = jm.simulate(instance, NAMES, 8, forecast=instance.with_rates([0, 2]))
    assert [estimate.mean for estimate in result.policies.values()] == [0] * 5


@pytest.mark.parametrize("graph", ["hi-tech", "gent113", "lp_blend"])
def test_rows_without_a_known_difference_match_the_published_table(graph):
    rows = csv.DictReader(public_file("benchmark/published.csv").read_text().splitlines())
    published = {row["algorithm"]: float(row[graph]) for row in rows}
    instance = jm.read_instance(public_file(f"benchmark/{graph}.mtx"))
    estimates = jm.simulate(instance, ["feldman", "jaillet-lu"], 4096).policies
    assert estimates["feldman"].ratio == pytest.approx(published["FeldManEtAl"], abs=0.01)
    assert estimates["jaillet-lu"].ratio == pytest.approx(published["JailletLu"], abs=0.01)
