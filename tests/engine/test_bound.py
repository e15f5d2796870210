import csv

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from support import public_file

import jaxmatch as jm
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.programs import solve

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
    earned = solve(jm.pure.problem(instance).optimum, Arrivals(np.int32(arrivals).T))
    values, matched = earned.whole()
    assert not matched.any()
    return values * float(instance._units.unit)


def assert_certified(instance, arrivals, found=None):
    found = bounds(instance, arrivals) if found is None else found
    exact = np.array([highs(instance, sequence) for sequence in arrivals])
    assert (found >= exact * (1 - 1e-9)).all()
    assert (found <= exact * 1.00055).all()


@pytest.mark.parametrize("kind", BIDS)
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 0.8), (7, 8, 0.5), (30, 20, 0.3)])
def test_the_bound_is_just_above_highs(kind, shape):
    for seed in range(6):
        assert_certified(*random_case(seed, kind, *shape))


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
