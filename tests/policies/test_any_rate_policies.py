"""Each rule against its definition, written densely in NumPy.

A definition maps (time, the types that came, which of their neighbours are free, which bins are
free) to the probability of each bin, with one row for each sequence.
"""

import functools
import itertools
import math

import jax
import numpy as np
import pytest
from support import assert_legal, assert_near, decisions

import jaxmatch as jm
from jaxmatch.common.segments import owners_of
from jaxmatch.engine.batched import over_sequences
from jaxmatch.guides.choice import Guide
from jaxmatch.policies.priced import regularized_greedy
from jaxmatch.policies.two_choices import choices as two_choices
from jaxmatch.policies.two_choices.correlated import correlated_pairs


def uneven(types, bins, horizon):
    """Degrees from 0 to all bins, and uneven rates with one of zero."""
    rng = np.random.default_rng(0)
    matrix = rng.random((types, bins)) < np.linspace(0, 1, types)[:, None] ** 2
    rates = rng.uniform(0.2, 2, types) * (np.arange(types) != 2)
    return jm.Instance.from_matrix(matrix, rates, horizon)


# Only a degree above 16 goes through the queue of chunks.
INSTANCES = {"narrow": uneven(7, 5, 6), "wide": uneven(12, 19, 22)}
WIDE = INSTANCES["wide"]


@functools.cache
def dense_f(instance):
    return jm.statistics(instance, 256).matrix.toarray()


def shares_of(instance):
    return dense_f(instance) / np.maximum(instance.rates, 1e-300)[:, None]


def in_proportion(weights):
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def least(costs, options):
    return options & (
        np.arange(options.shape[1]) == np.where(options, costs, np.inf).argmin(1)[:, None]
    )


def swor(instance):
    return lambda time, types, options, free: in_proportion(dense_f(instance)[types] * options)


def poisson_ocs(instance):
    f = dense_f(instance)
    return lambda time, types, options, free: in_proportion(
        f[types] * np.exp(time * f.sum(0)) * options
    )


def top_half(instance):
    def rule(time, types, options, free):
        ends = np.cumsum(2 * shares_of(instance)[types] * options, axis=1)
        return np.diff(np.minimum(ends, 1), prepend=0)

    return rule


def min_degree(instance):
    history = []

    def rule(time, types, options, free):
        history.append(options)
        return least(np.sum(history, axis=0), options)

    return rule


def min_predicted_degree(instance):
    expected = np.round(instance.rates @ instance.matrix.toarray(), 9)
    return lambda time, types, options, free: least(expected, options)


def balance(instance, boost):
    levels = 0.0

    def rule(time, types, options, free):
        nonlocal levels
        before, adjacent = levels + np.zeros(free.shape), instance.matrix.toarray()[types]
        lowest_first = np.sort(np.where(adjacent, before, np.inf))
        surface = ((1 + lowest_first.cumsum(1)) / np.arange(1, instance.bins + 1)).min(1)
        water = np.where(adjacent, np.maximum(surface[:, None] - before, 0), 0)
        levels = before + water
        weights = water * boost(np.minimum(before, 10)) * options
        dry = least(np.round(before, 9), options)
        return np.where(weights.any(axis=1, keepdims=True), in_proportion(weights), dry)

    return rule


DEFINITIONS = {
    "swor": swor,
    "poisson-ocs": poisson_ocs,
    "top-half": top_half,
    "min-degree": min_degree,
    "min-predicted-degree": min_predicted_degree,
    "balance-swor": functools.partial(balance, boost=np.ones_like),
    "balance-ocs": functools.partial(
        balance, boost=lambda y: np.exp(y + y**2 / 2 + 0.178633 * y**3)
    ),
}


def history(instance, types, bins):
    """Before each step: the arguments of a definition, and the bins then taken, as flags."""
    free = np.ones((len(types), instance.bins), bool)
    for step, (came, chosen) in enumerate(zip(types.T, bins.T, strict=True)):
        taken = chosen[:, None] == np.arange(instance.bins)
        yield (step / instance.horizon, came, instance.matrix.toarray()[came] & free, free), taken
        free = free & ~taken


def follows(instance, rule, types, bins):
    """Whether no pick is impossible, and each edge is picked as often as expected."""
    surprise, variance = np.zeros((2, instance.types, instance.bins))
    for seen, taken in history(instance, types, bins):
        chances = rule(*seen).astype(float)
        if (chances[taken] == 0).any() or (chances.sum(1)[~taken.any(1)] > 1 - 1e-9).any():
            return False
        np.add.at(surprise, seen[1], taken - chances)
        np.add.at(variance, seen[1], chances * (1 - chances))
    return (np.abs(surprise) <= 5 * np.sqrt(variance + 1)).all()


@functools.cache
def played(instance, name):
    return decisions(instance, name, samples=16_384)


@pytest.mark.parametrize(
    ("name", "kind"), [*((name, "wide") for name in DEFINITIONS), ("balance-ocs", "narrow")]
)
def test_picks_follow_the_definition(name, kind, optimised):
    instance = INSTANCES[kind]
    assert (instance.degrees.max() > 16) == (kind == "wide")
    assert_legal(instance, *played(instance, name))
    assert follows(instance, DEFINITIONS[name](instance), *played(instance, name))


@pytest.mark.parametrize(
    ("name", "other"), [("swor", "poisson-ocs"), ("balance-swor", "balance-ocs")]
)
def test_the_check_tells_close_rules_apart(name, other, optimised):
    assert not follows(WIDE, DEFINITIONS[other](WIDE), *played(WIDE, name))


def test_regularized_greedy_coefficients_add_up_to_its_ratio():
    alpha, beta = regularized_greedy.coefficients(np.array([0.0, 1.0]))
    assert np.allclose([alpha, beta], [[0.562184, 0], [0.145695, 0]], atol=2e-6)


@pytest.mark.parametrize("kind", INSTANCES)
def test_regularized_greedy_takes_the_cheapest_free_neighbour(kind):
    instance = INSTANCES[kind]
    shares, loads = shares_of(instance), dense_f(instance).sum(axis=0)
    regularised = 0
    for (time, _, options, free), taken in history(
        instance, *decisions(instance, "regularized-greedy")
    ):
        alpha, beta = map(float, regularized_greedy.coefficients(time))
        left = (free @ shares.T)[:, :, None]
        falls = np.minimum(left / 0.4253, 1) - np.minimum((left - shares) / 0.4253, 1)
        costs = np.where(options, alpha * loads + beta * instance.rates @ falls, np.inf)
        assert (taken.any(axis=1) == options.any(axis=1)).all()
        assert np.allclose(costs[taken], costs.min(axis=1)[options.any(axis=1)], atol=1e-6)
        regularised += (taken & ~least(loads, options)).sum()
    assert regularised > 0


def joint(pairs):
    table = {}
    for *key, chance in zip(owners_of(pairs.offsets), *pairs[1:], strict=True):
        table[tuple(key)] = table.get(tuple(key), 0) + chance
    return {key: chance for key, chance in table.items() if chance > 1e-9}


def test_pairs_of_a_heavy_a_light_and_a_saturated_type():
    instance = jm.Instance.from_matrix([[1, 1], [1, 1], [0, 1]], [2, 1, 1])
    pieces = two_choices.partition(Guide.of(instance, np.array([0.5, 1.2, 0.3, 0.1, 1.0])))
    light = {(1, 0, -1): 0.3, (1, 1, -1): 0.1, (1, -1, 0): 0.3, (1, -1, 1): 0.1, (1, -1, -1): 0.2}
    around = {(0, 0, 1): 0.25, (0, -1, 1): 0.15}
    opposite = {(0, 1, 1): 0.2, (0, 1, 0): 0.25, (0, 1, -1): 0.15, (2, 1, 1): 1}
    correlated = {(0, 1, 0): 0.6 * 0.25 / 0.4, (0, 1, -1): 0.6 * 0.15 / 0.4, (2, 1, -1): 1}
    assert joint(two_choices.opposite_pairs(pieces)) == pytest.approx(light | around | opposite)
    assert joint(correlated_pairs(pieces)) == pytest.approx(light | around | correlated)


@pytest.mark.parametrize(
    ("name", "pairs_of"),
    [("jaillet-lu-general", two_choices.opposite_pairs), ("correlated", correlated_pairs)],
)
def test_two_choice_rules_take_the_first_free_of_their_pairs(name, pairs_of, optimised):
    instance = jm.Instance.from_matrix([[1, 1, 0], [0, 1, 0], [0, 1, 1]], [0.7, 1.7, 0.6])
    values = dense_f(instance)[instance.edge_types, instance.edge_bins]
    table = joint(pairs_of(two_choices.partition(Guide.of(instance, values))))

    def rule(time, types, options, free):
        chances, options = np.zeros((len(types), 4)), np.pad(options, ((0, 0), (0, 1)))
        for (type_, first, second), chance in table.items():
            chances[:, first] += chance * (types == type_) * options[:, first]
            chances[:, second] += (
                chance * (types == type_) * (options[:, second] > options[:, first])
            )
        return chances[:, :3]

    assert follows(instance, rule, *played(instance, name))


DRAWN = ["poisson-ocs", "top-half", "correlated", "balance-swor"]


def test_a_drawn_instance_gives_the_same_as_its_list():
    drawn = jm.DrawnInstance.from_degrees(4, {1: 3, 2: 1.5, 4: 0.5})
    one, other = (jm.simulate(form, DRAWN, 16_384, 16_384) for form in (drawn, drawn.listed()))
    for name in DRAWN:
        assert_near(one.policies[name], other.policies[name].mean, 2 * other.policies[name].stderr)


@pytest.mark.parametrize("name", ["regularized-greedy", "balanced", "min-predicted-degree"])
def test_symmetric_rules_are_plainly_greedy_on_a_drawn_instance(name):
    bins, choices, horizon = 5, 2, 4
    taken = np.eye(bins + 1)[0]
    for _ in range(horizon):
        stays = np.array([math.comb(k, choices) for k in range(bins + 1)]) / math.comb(
            bins, choices
        )
        taken = taken * stays + np.roll(taken * (1 - stays), 1)
    result = jm.simulate(jm.DrawnInstance.from_degrees(bins, {choices: horizon}), name, 4096)
    assert_near(result.policies[name], taken @ np.arange(bins + 1))


@pytest.mark.parametrize("name", ["balance-ocs", "regularized-greedy"])
def test_sharing_a_queue_leaks_nothing_between_sequences(name, optimised):
    few, many = decisions(WIDE, name, samples=3), played(WIDE, name)
    assert (few[1] == many[1][:3]).all()


def test_a_graph_without_edges_is_prepared_and_played():
    empty = jm.Instance.from_matrix(np.zeros((2, 2)))
    for name in ["poisson-ocs", "top-half", "regularized-greedy", "balanced", "correlated"]:
        assert (decisions(empty, name, samples=2)[1] == -1).all()


def test_over_sequences_agrees_under_any_mapping():
    scaled = over_sequences(lambda table, rows, shifts: table * rows.sum(axis=1) + shifts)
    arguments = np.arange(3), np.arange(6).reshape(3, 2), np.arange(3) + 7
    for axes in list(itertools.product((0, None), repeat=3))[:-1]:
        given = [
            whole if axis == 0 else whole[1] for whole, axis in zip(arguments, axes, strict=True)
        ]
        expected = given[0] * given[1].sum(axis=-1) + given[2]
        assert (jax.vmap(scaled, axes)(*given) == expected).all()
