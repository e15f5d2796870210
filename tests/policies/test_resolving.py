"""`threshold` and `bayes-selector`."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog
from support import decisions, random_instance

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.guides.source import Source
from jaxmatch.policies.priced.simplex import solved
from jaxmatch.studies.simulate import prepare_experiment

FARES = jm.Instance.from_matrix([[1], [5], [6]], [8, 6, 6], capacities=4, weights=True)


def test_the_threshold_is_tuned_on_other_sequences(monkeypatch):
    purposes, sample = set(), Source.sample
    monkeypatch.setattr(Source, "sample", lambda *a: purposes.add(a[2]) or sample(*a))
    assert 1 < prepare_experiment(FARES, "threshold", 1, 0).players[0].tables[0] <= 6
    assert purposes == {Purpose.TRAINING}
    types, bins = decisions(FARES, "threshold")
    assert (bins[types == 0] == -1).all()
    roomy = FARES.with_capacities(20)
    assert (decisions(roomy, "threshold")[1] == 0).all()


@pytest.mark.parametrize("budgets", [None, 3.0])
def test_the_simplex_method_agrees_with_highs_as_the_limits_change(budgets):
    rng, graph = np.random.default_rng(0), random_instance(1, 9, 6, 0.5)
    instance = graph.with_weights(rng.integers(1, 5, graph.edges)).with_budgets(budgets)
    tables = prepare_experiment(instance, "bayes-selector", 1, 0).players[0].tables
    to_bins = np.eye(6)[:, instance.edge_bins]
    blocks = [np.eye(9)[:, instance.edge_types], to_bins, to_bins * instance.weights / 4]
    matrix, basis = np.vstack(blocks[: 3 if budgets else 2]), tables.basis
    worth = np.append(instance.weights, np.zeros(len(matrix)))
    for _ in range(30):
        limits = np.float32(rng.integers(0, 8, len(matrix)) / 2)
        basis, flows = jax.jit(solved)(tables.columns, basis, limits)
        best = -linprog(-instance.weights, matrix, limits).fun
        assert worth[basis.columns] @ flows == pytest.approx(best, rel=1e-3)


def test_the_selector_takes_an_arrival_if_the_lp_takes_half_of_its_type():
    types, bins = decisions(FARES, "bayes-selector")
    for sequence, picks in zip(types, bins, strict=True):
        room = 4
        for step, (type_, pick) in enumerate(zip(sequence, picks, strict=True)):
            demand = FARES.rates * (19 - step) / 20 + (np.arange(3) == type_)
            lead = min(max(room - demand[type_ + 1 :].sum(), 0), demand[type_]) - demand[type_] / 2
            assert abs(lead) < 1e-3 or (pick == 0) == (lead > 0)
            room -= pick == 0


def test_the_selector_refuses_a_large_lp():
    with pytest.raises(jm.InputError, match="mean-field has no such limit"):
        jm.simulate(jm.family("left-regular:n=1000"), "bayes-selector")
