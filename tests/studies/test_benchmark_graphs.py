import csv

import numpy as np
import pytest
from support import assert_legal, assert_near, public_file, scipy_size

import jaxmatch as jm

# E[OPT] from an independent solver, and its uncertainty.
OPTIMA = {
    "Caltech36": (622.1, 0.3),
    "CE-GN": (1465.4, 0.6),
    "beause": (445.7, 0.3),
    "mbeaflw": (443.5, 0.3),
    "hi-tech": (26.2, 0.3),
    "gent113": (93.7, 0.3),
    "lp_blend": (71.6, 0.3),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_optimum_and_published_ratios(name, optimised):
    instance = jm.read_instance(public_file(f"benchmark/{name}.mtx"))
    arrivals = np.random.default_rng(0).integers(instance.types, size=(64, instance.horizon))
    bins = jm.maximum_matching(instance, arrivals)
    assert_legal(instance, arrivals, bins)
    assert (bins >= 0).sum(axis=1).tolist() == [scipy_size(instance, row) for row in arrivals]

    rows = csv.DictReader(public_file("benchmark/published.csv").read_text().splitlines())
    published = {row["algorithm"]: float(row[name]) for row in rows}
    samples = 512 if instance.types > 200 else 10_000
    result = jm.simulate(instance, ["ranking", "adaptive"], samples, samples)
    assert_near(result.opt, *OPTIMA[name])
    assert result.policies["ranking"].ratio == pytest.approx(published["Ranking"], abs=0.003)
    assert result.policies["adaptive"].ratio >= published["ManshadiEtAl"] - 0.003
