"""Rates, matchings, f and guided players inside one `jit`."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import assert_frequencies, assert_legal, random_instance

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.common.segments import owners_of
from jaxmatch.engine.arrivals.alias import COLUMN, alias_table
from jaxmatch.engine.segments import TracedSegments
from jaxmatch.policies.registry import table_builders

KEYS = jax.random.split(jax.random.key(0), 2000)
GRAPH = random_instance(3, 7, 8, 0.35, horizon=9)
PROBLEM = pure.problem(GRAPH)
RATES = np.array([3, 0, 1, 0.25, 2, 0, 0.5])


def sampled(problem, rates, keys):
    return jax.vmap(pure.sample, (None, 0))(pure.with_rates(problem, rates), keys).types


def chances(offsets, keep, other):
    """The exact probability of each item of an alias table."""
    kept, sizes = np.asarray(keep) / COLUMN, np.diff(offsets)[owners_of(offsets)]
    return (kept + np.bincount(other, 1 - kept, len(kept))) / sizes


def test_a_traced_alias_table_holds_its_weights():
    rng = np.random.default_rng(0)
    offsets = np.cumsum([0, 1, 2, 0, 5, 64, 3, 100_000, 0, 300, 7], dtype=np.int32)
    owners, build = owners_of(offsets), jax.jit(alias_table)
    for power, scale in [(0, 1), (1, 1e-20), (6, 1e20)]:
        weights = scale * rng.random(offsets[-1]) ** power * (rng.random(offsets[-1]) < 0.7)
        weights[offsets[:-1]] = scale
        weights = weights.astype(np.float32)
        totals = np.bincount(owners, weights)
        found = jax.jit(lambda o, w: TracedSegments(o, len(w)).totals(w))(offsets, weights)
        assert found == pytest.approx(totals, rel=2**-21)
        found = chances(*jax.device_get(build(weights, offsets)))
        assert np.abs(found - weights / totals[owners]).max() < 2**-19
        assert not found[weights == 0].any()


def test_types_come_at_their_rates_and_never_at_a_rate_of_zero():
    types = np.asarray(jax.jit(sampled)(PROBLEM, RATES, KEYS))
    assert ((types >= 0).sum(axis=1) == 9).all()
    assert_frequencies(np.bincount(types[types >= 0], minlength=7), RATES / RATES.sum())
    stack = pure.stack([GRAPH, random_instance(0, 70, 5, 0.2)])
    rates = np.stack([np.pad(RATES, (0, 63)), np.arange(70)])
    stacked = jax.jit(jax.vmap(sampled, (0, 0, None)))(stack, rates, KEYS)
    assert (stacked[0, :, :9] == types[:, :9]).all()
    assert_frequencies(np.bincount(stacked[1, :, :70].ravel()), rates[1] / rates[1].sum())


def test_traced_rates_replace_a_schedule_and_suit_poisson_arrivals():
    problem = pure.problem(GRAPH.with_schedule(np.eye(7)[:4]), "poisson")
    types = np.asarray(jax.jit(sampled)(problem, RATES, KEYS))
    assert abs((types >= 0).sum(axis=1).mean() - 4) < 4 * np.sqrt(4 / len(KEYS))
    assert_frequencies(np.bincount(types[types >= 0], minlength=7), RATES / RATES.sum())


def heaviest(instance, types):
    weights = np.zeros(instance.matrix.shape)
    weights[instance.edge_types, instance.edge_bins] = instance.edge_weights
    table = weights[types[types >= 0]].repeat(instance.capacities, axis=1)
    return weights, table[linear_sum_assignment(table, maximize=True)].sum()


SOLVED = {
    "auction": GRAPH,
    "sliced": jm.family("left-regular:n=300,degree=2"),
    "flow": GRAPH.with_capacities([2, 0, 1, 3, 1, 1, 2, 1]),
    "assignment": GRAPH.with_weights(np.arange(GRAPH.edges) % 4),
    "transport": GRAPH.with_weights(np.arange(GRAPH.edges) % 4).with_capacities(2),
}


@pytest.mark.parametrize("solver", SOLVED)
def test_a_matching_is_legal_and_as_heavy_as_scipys(solver):
    instance = SOLVED[solver]
    problem = pure.problem(instance)
    assert problem.optimum.name == solver
    types = np.random.default_rng(0).integers(-1, instance.types, (70, instance.horizon))
    match = jax.jit(jax.vmap(pure.matching, (None, 0, 0)))
    bins = np.asarray(match(problem, types, KEYS[:70]))
    assert_legal(instance, types, bins)
    for row, chosen in zip(types, bins, strict=True):
        weights, best = heaviest(instance, row)
        assert weights[row, chosen][chosen >= 0].sum() == best
    # A matching depends on its own key, and not on its place among the others.
    assert (match(problem, types[::-1], KEYS[:70][::-1])[::-1] == bins).all()


def test_the_key_breaks_ties_evenly():
    problem = pure.problem(jm.Instance.from_matrix(np.ones((1, 4))))
    bins = jax.jit(jax.vmap(pure.matching, (None, None, 0)))(problem, np.array([0]), KEYS)
    assert_frequencies(np.bincount(bins[:, 0]), [0.25] * 4)
    f = pure.statistics(problem, KEYS)
    assert_frequencies(np.asarray(f[:4]) * len(KEYS), [0.25] * 4)
    assert not f[4:].any()


def test_f_is_the_hosts_within_noise_and_within_the_rates():
    instance = SOLVED["transport"].with_rates(RATES, 9)
    estimate = jax.jit(lambda p, rates, keys: pure.statistics(pure.with_rates(p, rates), keys))
    f = np.asarray(estimate(pure.problem(SOLVED["transport"]), RATES, KEYS))[: instance.edges]
    totals = np.bincount(instance.edge_types, f, instance.types)
    assert (totals <= instance.rates * (1 + 1e-6)).all()
    host = jm.statistics(instance, len(KEYS))
    # A type's load is at most binomial. Solvers may break its ties otherwise, so compare totals.
    spread = np.sqrt(2 * instance.rates / len(KEYS))
    assert (np.abs(totals - host.type_totals) <= 4 * spread).all()


def test_f_of_a_type_that_came_too_often_is_cut_to_its_rate():
    # Every arrival finds a bin, so about half of the types would pass their rate of 1.
    f = pure.statistics(pure.problem(jm.Instance.from_matrix(np.ones((8, 8)))), KEYS)
    assert f.reshape(8, 8).sum(axis=1).max() == pytest.approx(1, abs=1e-6)


def joint(table, types):
    """The probability of each type's pairs of choices."""
    offsets, rows = np.asarray(table.offsets)[: types + 1], np.asarray(table.rows)
    found = np.zeros((types, 9, 9))
    for type_, row in zip(owners_of(offsets), rows, strict=False):
        kept, size = (int(row[0]) + 1) / COLUMN, np.diff(offsets)[type_]
        found[type_, row[1], row[2]] += kept / size
        found[type_, row[3], row[4]] += (1 - kept) / size
    return found


@functools.partial(jax.jit, static_argnames="name")
def guided_tables(problem, rates, f, name):
    return pure.guided(pure.with_rates(problem, rates), name, f).tables


@pytest.mark.parametrize("name", [name for name in table_builders() if name != "swor"])
def test_a_guided_table_draws_the_pairs_of_the_hosts(name):
    rng = np.random.default_rng(1)
    for _ in range(4):
        rates = rng.random(7) ** 3 * (rng.random(7) < 0.8)
        instance = GRAPH.with_rates(rates, 9)
        f = jm.statistics(instance, 257).values
        expected = joint(pure.prepare(instance, name, 257).tables, 7)
        assert np.abs(joint(guided_tables(PROBLEM, rates, f, name), 7) - expected).max() < 1e-5


def test_the_papers_pairs_on_one_type():
    problem = pure.problem(jm.Instance.from_matrix([[1, 1]]))
    expected = np.zeros((1, 9, 9))
    # The circle is bin 1, bin 0 and the dummy, and the second choice lies 0.5 further on.
    expected[0, [1, 1, 0, -1], [0, -1, 1, 1]] = 0.3, 0.2, 0.3, 0.2
    found = joint(pure.guided(problem, "adaptive", [0.3, 0.5]).tables, 1)
    assert found == pytest.approx(expected, abs=1e-5)


def test_guided_swor_decides_as_the_prepared_one():
    instance = SOLVED["transport"]
    problem, f = pure.problem(instance), jm.statistics(instance, 256)

    @jax.jit
    @jax.vmap
    def both(key):
        arrivals = pure.sample(problem, key)
        return [pure.rollout(problem, player, arrivals, key).bins for player in players]

    players = pure.guided(problem, "swor+greedy", f), pure.prepare(instance, "swor+greedy", 256)
    assert np.array_equal(*both(KEYS[:50]))


def paper(problem, rates, key):
    """The mean of `adaptive` and of the optimum on 1,000 sequences, after as many for f."""
    regime, keys = pure.with_rates(problem, rates), jax.random.split(key, 1000)
    player = pure.guided(regime, "adaptive", pure.statistics(regime, keys))

    def one(key):
        arrivals = pure.sample(regime, key)
        return pure.rollout(regime, player, arrivals, key).value, pure.optimum(regime, arrivals)

    values, optima = jax.vmap(one)(keys)
    return values.mean() / optima.mean()


def test_a_hundred_regimes_in_one_jit_agree_with_simulate_and_export(request):
    graph = random_instance(5, 8, 8, 0.3, horizon=8)
    rates = np.random.default_rng(0).dirichlet(np.full(8, 0.7), 100)
    whole, inputs = jax.jit(jax.vmap(paper, (None, 0, 0))), (pure.problem(graph), rates, KEYS[:100])
    ratios = np.asarray(whole(*inputs))

    def gaps_to_simulate():
        hosts = [
            jm.simulate(graph.with_rates(row, 8), "adaptive", 1000, 1000, seed).policies["adaptive"]
            for seed, row in enumerate(rates)
        ]
        gaps = ratios - [host.ratio for host in hosts]
        # Each side has this error from its sequences, and no more than as much again from f.
        errors = np.array([np.ptp(host.ci) / (2 * 1.96) for host in hosts])
        assert (np.abs(gaps) <= 4 * 2 * errors).all()
        return gaps

    gaps_to_simulate()
    # The serial solver breaks ties toward scarce bins, which the mean of all regimes can show.
    request.getfixturevalue("in_batches")
    gaps = gaps_to_simulate()
    assert abs(gaps.mean()) <= 4 * gaps.std() / np.sqrt(len(gaps))
    exported = jax.export.export(whole, platforms=["cuda", "tpu"])(*inputs)
    assert "callback" not in exported.mlir_module()


def test_it_traces_under_shard_map_and_a_gradient():
    def ratios(rates):
        return jax.vmap(paper, (None, 0, None))(PROBLEM, rates, KEYS[0])

    mesh, rows = jax.sharding.Mesh(jax.devices()[:1], "rows"), jax.P("rows")
    sharded = jax.shard_map(ratios, mesh=mesh, in_specs=rows, out_specs=rows)
    assert jax.eval_shape(jax.grad(lambda x: sharded(x).sum()), RATES[None]).shape == (1, 7)


def test_64_bits_change_no_table():
    f = np.linspace(0, 0.3, GRAPH.edges)
    narrow = guided_tables(PROBLEM, RATES, f, "adaptive")
    with jax.enable_x64():
        wide = guided_tables(PROBLEM, RATES, f, "adaptive")
    for one, other in zip(jax.tree.leaves(narrow), jax.tree.leaves(wide), strict=True):
        assert one.dtype == other.dtype
        assert np.array_equal(one, other)


def test_bad_traced_rates_or_f_give_no_number():
    @jax.jit
    def values(problem, rates, f):
        regime = pure.with_rates(problem, rates)
        arrivals, player = pure.sample(regime, KEYS[0]), pure.guided(regime, "swor", f)
        played = pure.rollout(regime, player, arrivals, KEYS[0]).value
        return jnp.stack([pure.optimum(regime, arrivals), played])

    rates, f = np.pad(RATES, (0, 1)), np.full(GRAPH.edges, 0.1)
    assert (values(PROBLEM, rates, f) > 0).all()
    for place, bad in [*itertools.product([2], [-1, np.nan, np.inf]), (7, 1), (slice(None), 0)]:
        wrong = rates.copy()
        wrong[place] = bad
        assert np.isnan(values(PROBLEM, wrong, f)).all()
    assert np.isnan(values(PROBLEM, rates, -f)).tolist() == [False, True]
    assert np.isnan(values(PROBLEM, rates[:6], f)).all()


DRAWN = jm.family("hard-harmonic:n=20")
BUDGETS = GRAPH.with_weights(2).with_budgets(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pure.with_rates(PROBLEM, np.ones(8)), "give 7, one for each type"),
        (lambda: pure.with_rates(PROBLEM, np.ones((2, 7))), "jax.vmap"),
        (lambda: pure.with_rates(PROBLEM, -RATES), "type 0 is -3"),
        (lambda: pure.with_rates(PROBLEM, 0 * RATES), "Every rate is 0"),
        (lambda: pure.with_rates(pure.problem(GRAPH.with_rates(1), "shuffled"), RATES), "whole"),
        (lambda: pure.with_rates(pure.problem(DRAWN), RATES), "drawn instance"),
        (lambda: pure.matching(pure.problem(BUDGETS), [0], KEYS[0]), "Under budgets"),
        (lambda: pure.statistics(PROBLEM, KEYS[0]), "jax.random.split"),
        (lambda: pure.statistics(PROBLEM, 100), "jax.random.split"),
        (lambda: pure.guided(PROBLEM, "contention", []), "adaptive, correlated.*pure.prepare"),
        (lambda: pure.guided(PROBLEM, "adaptive", [1.0]), "one for each edge"),
        (lambda: pure.guided(PROBLEM, "adaptive", -np.ones(GRAPH.edges)), "negative"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(jm.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (GRAPH.with_rates, "pure.with_rates"),
        (lambda x: GRAPH.with_rates(list(x)), "pure.with_rates"),
        (lambda x: jm.Instance.from_matrix(GRAPH.matrix, x), "pure.with_rates"),
        (lambda x: jm.Instance.from_matrix(x[None]), "pure.stack"),
        (lambda x: jm.Instance.from_edges(x[:2, None].repeat(2, 1)), "pure.stack"),
        (lambda x: GRAPH.with_capacities(x[0]), "pure.stack"),
        (lambda x: GRAPH.with_weights(x[0]), "pure.stack"),
        (lambda x: jm.rerate(GRAPH, "zipf", exponent=x[0]), "pure.with_rates"),
        (lambda x: jm.family("left-regular", n=x[0]), "pure."),
        (lambda x: jm.maximum_matching(GRAPH, x), "pure.matching"),
        (lambda x: jm.replay(GRAPH, x), "pure.rollout"),
        (lambda x: jm.statistics(GRAPH, seed=x[0]), "pure.statistics"),
        (lambda x: jm.statistics(pure.with_rates(PROBLEM, x)), "pure.statistics"),
        (lambda x: jm.simulate(pure.with_rates(PROBLEM, x)), "pure.rollout"),
        (lambda x: pure.prepare(pure.with_rates(PROBLEM, x), "adaptive"), "pure.guided"),
    ],
)
def test_a_host_function_names_the_pure_one_for_a_traced_value(call, name):
    with pytest.raises(jm.InputError, match=f"on the host.*{name}"):
        jax.eval_shape(call, np.ones(7, np.int32))
