import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from support import assert_frequencies

import jaxmatch as jm
from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.engine.arrivals.alias import COLUMN, alias_table
from jaxmatch.engine.arrivals.bits import Purpose, below_shared, root_key, threefry
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.programs import sample

ROOT = root_key(0, Purpose.ARRIVALS)


def make_sampler(instance, model="iid"):
    return jm.pure.problem(instance, model).sampler


@pytest.mark.parametrize("bound", [1, 2, 3, 7, 1000, 65_535, 65_536, 65_537, 10_000_000])
def test_the_remainder_without_division_is_exact(bound):
    bits = np.random.default_rng(bound).integers(2**32, size=100_000, dtype="uint32")
    bits[:4] = 0, 2**32 - 1, (2**32 - 1) // bound * bound, bound - 1
    assert (below_shared(jnp.asarray(bits), bound) == bits % bound).all()


def test_threefry_is_jaxs_generator():
    key, counts = jnp.asarray(ROOT), jnp.arange(10, dtype=jnp.uint32) * 12345
    ours = jnp.concatenate(threefry((key[0], key[1]), counts[:5], counts[5:]))
    assert (ours == threefry_2x32(key, counts)).all()


def test_large_seeds_do_not_wrap():
    assert (root_key(2**32, Purpose.ARRIVALS) != ROOT).any()


@pytest.mark.parametrize("seed", range(20))
def test_alias_tables_hold_their_weights(seed):
    rng = np.random.default_rng(seed)
    offsets = offsets_of(rng.integers(1, 12, 30))
    weights = rng.choice([0, 1, 1, 2, 1e-7, rng.random()], offsets[-1])
    weights[offsets[:-1]] += 1
    table, owners = alias_table(weights, offsets), owners_of(offsets)
    keep = table.keep / COLUMN
    mass = (keep + np.bincount(table.other, 1 - keep, len(keep))) / np.diff(offsets)[owners]
    assert mass == pytest.approx(weights / np.bincount(owners, weights)[owners], abs=1e-9)
    assert not mass[weights == 0].any()


def test_types_come_at_their_rates():
    instance = jm.Instance.from_matrix(np.eye(5), [0.25, 0, 40, 9, 0.75])
    types = np.asarray(sample(make_sampler(instance), ROOT, 0, 4000, 4096).types)
    assert (types[:, 4000:] == -1).all()
    assert (types[50:] == -1).all()
    assert_frequencies(np.bincount(types[:50, :4000].ravel()), instance.rates / 50)


def test_poisson_counts_have_equal_mean_and_variance():
    n, horizon = 20_000, 7
    sampler = make_sampler(jm.Instance.from_matrix([[1]], horizon), "poisson")
    counts = (np.asarray(sample(sampler, ROOT, 0, n, n).types) >= 0).sum(axis=0)
    assert abs(counts.mean() - horizon) < 4 * np.sqrt(horizon / n)
    assert abs(counts.var() - horizon) < 4 * np.sqrt((horizon + 2 * horizon**2) / n)


def test_shuffles_are_uniform_and_invertible():
    seed = threefry((ROOT[0], ROOT[1]), jnp.arange(120_000), 0)
    places = jnp.arange(5)[:, None]
    bins = shuffled_bins(seed, places, 5)
    orders, counts = np.unique(np.asarray(bins).T, axis=0, return_counts=True)
    assert list(map(tuple, orders)) == list(itertools.permutations(range(5)))
    assert_frequencies(counts, 1 / 120)
    assert (shuffled_bins(seed, bins, 5, inverse=True) == places).all()
