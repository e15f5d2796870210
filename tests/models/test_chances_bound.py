"""The linear programs of offers that may fail, against HiGHS."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.programs import solve
from jaxmatch.guides import linear

TYPES, BINS, STEPS = 7, 6, 2048
CHANCES = {
    "uniform": lambda rng, count: rng.random(count),
    "equal": lambda rng, count: np.full(count, 10 ** rng.uniform(-3, 0)),
    "tiny": lambda rng, count: 10 ** rng.uniform(-4, -2, count),
    "vanishing": lambda rng, count: 10 ** rng.uniform(-12, -6, count),
    "every scale": lambda rng, count: 10 ** rng.uniform(-9, 0, count),
    "some 0": lambda rng, count: rng.choice([0, 0.001, 0.5, 1], count),
    "all 0": lambda rng, count: np.zeros(count),
}


def random_case(seed, kind):
    """In turn: unit bins, capacities, budgets, and both. The limits are near the demand."""
    rng = np.random.default_rng(seed)
    edges = rng.random((TYPES, BINS)) < 0.5
    edges[0, 0] = True
    weights = np.round(10 ** rng.uniform(0, rng.choice([0, 1, 4]), edges.shape))
    instance = jm.Instance.from_matrix(edges, horizon=STEPS, weights=weights)
    instance = instance.with_chances(CHANCES[kind](rng, instance.edges))
    successes = STEPS / BINS * instance.chances.mean() * rng.lognormal(-0.5, 1, (2, BINS))
    if seed % 2:
        instance = instance.with_capacities(np.append([2], successes[0, 1:].round()).astype(int))
    if seed % 4 >= 2:
        budgets = np.round((successes[1] + 0.5) * weights.mean(), 1)
        instance = instance.with_budgets(np.append(budgets[:-2], [0, np.inf]))
    lengths = np.append([0, 1, STEPS], rng.integers(STEPS, size=5))
    types = rng.choice(TYPES, (len(lengths), STEPS), p=rng.dirichlet(np.ones(TYPES)))
    return instance, np.where(np.arange(STEPS) < lengths[:, None], types, -1)


def highs(instance, counts, cut=True):
    """The program of the definition. If `cut`, no payment exceeds its bin's budget."""
    budgets = np.full(BINS, np.inf) if instance.budgets is None else instance.budgets
    weights = np.minimum(instance.weights, budgets[instance.edge_bins] if cut else np.inf)
    is_open = (budgets > 0) & (instance.capacities > 0)
    bids = weights * instance.chances * is_open[instance.edge_bins]
    bids *= counts[instance.edge_types] > 0
    of_type = sp.eye_array(TYPES, format="csc")[:, instance.edge_types]
    of_bin = sp.eye_array(BINS, format="csc")[:, instance.edge_bins]
    rows = sp.vstack([of_type, of_bin * instance.chances, of_bin * bids])
    limits = np.concatenate([counts, instance.capacities, np.minimum(budgets, 1e18)])
    scale = max(bids.max(), 1e-30) / 1e4  # The tolerances of HiGHS are absolute.
    return -linprog(-bids / scale, rows, limits).fun * scale


def bounds_and_optima(instance, sequences):
    earned = solve(pure.problem(instance).optimum, Arrivals(np.int32(sequences).T))
    counts = [np.bincount(types[types >= 0], minlength=TYPES) for types in sequences]
    exact = np.array([highs(instance, own) for own in counts])
    return earned.whole()[0] * float(instance._units.unit), exact


@pytest.mark.parametrize("kind", CHANCES)
def test_the_bound_is_just_above_highs(kind):
    for seed in range(4):
        instance, sequences = random_case(seed, kind)
        found, exact = bounds_and_optima(instance, sequences)
        assert (found >= exact * (1 - 1e-7)).all()
        # A bound is rounded up to whole units, which shows if less than one success is expected.
        assert (found <= exact * 1.001 + float(instance._units.unit)).all()


@pytest.mark.parametrize("kind", ["uniform", "equal", "tiny", "some 0"])
def test_the_basic_guide_solves_the_program_on_the_expected_arrivals(kind):
    for seed in range(4):
        instance, _ = random_case(seed, kind)
        worth = linear.basic(instance, "iid") @ (instance.weights * instance.chances)
        assert worth == pytest.approx(highs(instance, instance.rates, cut=False), rel=1e-6)


@pytest.mark.parametrize("offers", [1, 7, STEPS])
def test_n_offers_at_one_in_n_have_a_bound_of_1(offers):
    matrix = np.zeros((TYPES, BINS))
    matrix[0, 0] = 1
    instance = jm.Instance.from_matrix(matrix, horizon=STEPS).with_chances(1 / offers)
    sequences = np.where(np.arange(STEPS) < offers, 0, np.full((8, 1), -1))
    np.testing.assert_allclose(bounds_and_optima(instance, sequences)[0], 1, rtol=1e-3)
