import csv

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from support import compilations, public_file

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.programs import solve, solve_with_ties

BIDS = {
    "ties": lambda rng, shape: np.ones(shape),
    "zeros": lambda rng, shape: rng.integers(0, 3, shape),
    "reals": lambda rng, shape: rng.uniform(0.01, 1, shape),
    "skewed": lambda rng, shape: np.round(10 ** rng.uniform(0, 6, shape)),
    "by bin": lambda rng, shape: np.round(
        10 ** rng.uniform(1, 6, shape[1]) * rng.uniform(0.9, 1, shape)
    ),
    "by type": lambda rng, shape: np.round(10 ** rng.uniform(0, 6, (shape[0], 1))) * np.ones(shape),
}


def random_case(seed, kind, types, bins, density, steps=64, sequences=8):
    """Budgets near what an even split would spend, some 0 or infinite, and odd seeds have room."""
    rng = np.random.default_rng(seed)
    edges = rng.random((types, bins)) < density
    edges[0, 0] = True
    bids = BIDS[kind](rng, edges.shape) * edges
    shares = rng.dirichlet(np.full(types, rng.choice([0.3, 10])))
    spent = steps * (shares / np.maximum(edges.sum(axis=1), 1)) @ bids
    budgets = np.round((spent + 1) * 10 ** rng.normal(0, rng.choice([0.1, 1]), bins), 1)
    budgets[1:] = np.choose(rng.choice(3, bins, p=[0.8, 0.1, 0.1]), [budgets, 0, np.inf])[1:]
    room = {"capacities": rng.integers(0, 2 * steps // bins + 2, bins)} if seed % 2 else {}
    instance = jm.Instance.from_matrix(edges, weights=bids, budgets=budgets, **room)
    arrivals = rng.choice(types, (sequences, steps), p=shares)
    lengths = np.append([0, 1, steps], rng.integers(steps + 1, size=sequences - 3))
    return instance, np.where(np.arange(steps) < lengths[:, None], arrivals, -1)


def counts_of(instance, sequence):
    return np.bincount(sequence[sequence >= 0], minlength=instance.types)


def highs(instance, sequence):
    bids = np.minimum(instance.weights, instance.budgets[instance.edge_bins])
    of_type = sp.eye_array(instance.types, format="csc")[:, instance.edge_types]
    of_bin = sp.eye_array(instance.bins, format="csc")[:, instance.edge_bins]
    limits = [
        counts_of(instance, sequence),
        instance.capacities,
        np.minimum(instance.budgets, 1e18),
    ]
    return -linprog(-bids, sp.vstack([of_type, of_bin, of_bin * bids]), np.concatenate(limits)).fun


def bounds(instance, arrivals):
    earned = solve(pure.problem(instance).optimum, Arrivals(np.int32(arrivals).T))
    values, matched = earned.whole()
    assert not matched.any()
    return values * float(instance._units.unit)


def assert_certified(instance, arrivals, found=None):
    found = bounds(instance, arrivals) if found is None else found
    exact = np.array([highs(instance, sequence) for sequence in arrivals])
    assert (found >= exact * (1 - 1e-9)).all()
    assert (found <= exact * 1.00072).all()


@pytest.mark.parametrize("kind", BIDS)
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 0.8), (7, 8, 0.5), (30, 20, 0.3)])
def test_the_bound_is_just_above_highs(kind, shape):
    for seed in range(4):
        assert_certified(*random_case(seed, kind, *shape))


def test_a_large_graph_with_hubs():
    instance, arrivals = random_case(1, "skewed", 300, 6, 0.5, steps=4096, sequences=4)
    assert_certified(instance, arrivals)


def sequences_of(*counts):
    rows = [np.repeat(np.arange(len(row)), row) for row in counts]
    return np.array([np.pad(row, (0, 64 - len(row)), constant_values=-1) for row in rows * 8][:8])


@pytest.mark.parametrize(
    ("bids", "settings", "counts", "expected"),
    [
        # Bin 0 is paid up by 1.5 arrivals, and the other 1.5 earn 1 each.
        ([[2, 1]], {"budgets": [3, 9]}, [3], 4.5),
        # The bid of 8 counts as 2. Uncut, a quarter of the arrival would earn all of that.
        ([[8, 1]], {"budgets": [2, 9]}, [1], 2),
        # The one place runs out before the budget does.
        ([[5], [1]], {"budgets": 7, "capacities": 1}, [3, 3], 5),
        ([[5, 1]], {"budgets": [np.inf, 1]}, [40], 200),
        ([[5, 0], [0, 1]], {"budgets": [0, 9]}, [9, 0], 0),
        ([[5, 1]], {"budgets": 9, "capacities": 0}, [9], 0),
        ([[5, 1]], {"budgets": 0}, [9], 0),
    ],
)
def test_cases_worked_by_hand(bids, settings, counts, expected):
    instance = jm.Instance.from_matrix(bids, weights=True, **settings)
    assert expected <= bounds(instance, sequences_of(counts))[0] <= expected * 1.00072


def test_budgets_that_all_fill_are_the_bound_exactly():
    instance = jm.Instance.from_matrix([[0.3, 0.7]], weights=True, budgets=[1.1, 2.3])
    assert bounds(instance, sequences_of([60]))[0] == pytest.approx(3.4, rel=1e-12)


def test_rounding_never_takes_the_bound_below_what_is_earned():
    """No budget binds, so every bid is earned, and a float32 holds none of them."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        bids, counts = rng.integers(2**39, 2**40, 8), rng.integers(9, size=(8, 8))
        instance = jm.Instance.from_matrix(np.diag(bids), weights=True, budgets=2.0**47)
        assert (bounds(instance, sequences_of(*counts)) >= counts @ bids).all()


def test_amounts_too_far_apart_to_bound_are_refused():
    with pytest.raises(jm.InputError, match="too wide a range to bound"):
        jm.Instance.from_matrix([[1, 2.0**50]], weights=True, budgets=2.0**51)


def test_there_is_no_matching():
    instance, arrivals = random_case(0, "reals", 3, 2, 1)
    with pytest.raises(jm.InputError, match=r"NP-hard.*with_budgets\(None"):
        jm.maximum_matching(instance, arrivals)


def test_other_graphs_compile_nothing():
    bounds(*random_case(0, "reals", 30, 20, 0.3))
    with compilations() as names:
        bounds(*random_case(1, "skewed", 25, 31, 0.2))
    assert names == []


def test_neighbours_batch_size_and_64_bits_change_nothing():
    instance, arrivals = random_case(1, "reals", 30, 20, 0.3, sequences=72)
    together = bounds(instance, arrivals)
    assert (bounds(instance, arrivals[3::9]) == together[3::9]).all()
    with jax.enable_x64():
        assert [bounds(instance, row[None])[0] for row in arrivals] == together.tolist()


def test_a_stack_gives_the_same_bounds_and_exports():
    cases = [random_case(0, "reals", 7, 8, 0.5), random_case(1, "skewed", 30, 20, 0.3)]
    inputs = pure.stack([case[0] for case in cases]), np.int32([case[1] for case in cases])
    stacked = jax.jit(jax.vmap(jax.vmap(pure.optimum, (None, 0))))
    alone = np.array([bounds(*case) for case in cases])
    assert np.asarray(stacked(*inputs)) == pytest.approx(alone, rel=2e-7)
    exported = jax.export.export(stacked, platforms=["cuda", "tpu"])(*inputs)
    assert "callback" not in exported.mlir_module()


def test_edge_uses_are_the_flow_rounded_without_bias():
    # Of 3 arrivals, 1.25 pay up bin 0, 1.5 pay up bin 1, and the last 0.25 go to bin 2.
    instance = jm.Instance.from_matrix([[8, 4, 2]], weights=True, budgets=[10, 6, 99])
    optimum, arrivals = pure.problem(instance).optimum, Arrivals(np.int32(sequences_of([3])).T)
    root, batches = root_key(0, Purpose.TIES), 250
    uses = np.array(
        [solve_with_ties(optimum, arrivals, root, 8 * one)[1][:3] for one in range(batches)]
    )
    assert (uses.sum(axis=1) <= 3 * 8).all()
    error = 0.5 / np.sqrt(8 * batches)
    assert uses.mean(axis=0) / 8 == pytest.approx([1.25, 1.5, 0.25], abs=4 * error + 0.01)


def test_the_adwords_log():
    with public_file("files/adwords_bidder_dataset.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    log = public_file("files/adwords_queries.txt").read_text().splitlines()
    keywords, arrivals = np.unique(log, return_inverse=True)
    bids = np.zeros((99, 100))
    for advertiser, keyword, bid, _ in rows:
        bids[np.searchsorted(keywords, keyword), int(advertiser)] = float(bid)
    budgets = [float(row[3]) for row in rows if row[3]]
    instance = jm.Instance.from_matrix(bids, weights=True, budgets=budgets)
    assert highs(instance, arrivals) == pytest.approx(17_843.83, abs=0.005)
    assert_certified(instance, arrivals[None])
