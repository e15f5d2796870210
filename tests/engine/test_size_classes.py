"""Similar instances share their programs."""

import jax
import numpy as np
import pytest
from support import compilations, random_instance

import jaxmatch as jm
from jaxmatch.engine import sizes

PIVOTING = "bayes-selector"  # Unless it is optimised, it runs longer than all the others together.
OTHERS = [*sorted({*jm.policy_names()} - {"optimal", PIVOTING}), "adaptive+greedy"]
THREE = ["contention", "adaptive", "ranking"]


def compiled_by(instances, policies):
    """The programs that all but the first of `instances` compile."""
    jm.simulate(instances[0], policies, 100, 100)
    with compilations() as names:
        for seed, instance in enumerate(instances[1:]):
            jm.simulate(instance, policies, 50 + 200 * seed, 200, seed)
    return names


@pytest.fixture(params=["others", PIVOTING])
def policies(request):
    if request.param == PIVOTING:
        request.getfixturevalue("optimised")
        return [PIVOTING]
    return OTHERS


def test_other_graphs_compile_nothing(policies):
    shapes = [(30, 20, 0.2), (30, 20, 0.05), (27, 22, 0.3), (32, 17, 0.15), (19, 30, 0.25)]
    instances = [random_instance(seed, *shape) for seed, shape in enumerate(shapes)]
    assert compiled_by(instances, policies) == []


def test_other_horizons_compile_nothing(policies):
    instance = random_instance(0, 30, 20, 0.2)
    assert compiled_by([instance.with_rates(rate) for rate in (1, 2, 4)], policies) == []


def test_long_horizons_compile_nothing():
    instance = random_instance(0, 30, 20, 0.2)
    assert compiled_by([instance.with_horizon(n) for n in (520, 700, 1024)], THREE) == []


@pytest.mark.parametrize(
    "specs",
    [
        [f"left-regular:n={n},degree=3,seed={n}" for n in (490, 500, 505)],
        [f"hard-mixed:n={n}" for n in (40, 50, 60)],
    ],
)
def test_larger_and_drawn_graphs_of_one_class_compile_nothing(specs):
    assert compiled_by([jm.family(spec) for spec in specs], ["adaptive", "ranking"]) == []


def test_capacities_compile_nothing():
    instances = [random_instance(k, 30 - k, 20, 0.2, capacities=2 + k) for k in range(3)]
    assert compiled_by(instances, THREE) == []


def test_another_class_does_compile():
    instances = [random_instance(0, 30, bins, 0.2) for bins in (20, 211)]
    assert "jit(play)" in compiled_by(instances, ["greedy"])


def test_a_sweep_over_load_compiles_for_its_first_point_alone(optimised_source):
    def grid(*loads):
        fixed = {"instances": "left-regular:n=40", "policies": THREE, "samples": 100}
        return fixed | {"regimes": [{"load": list(loads)}]}

    jm.sweep(grid(1))
    with compilations() as names:
        table = jm.sweep(grid(0.5, 0.75, 1.5, 2, 3))
    assert (table["status"] == "ok").all()
    assert table["horizon"].nunique() == 5
    assert names == []


@pytest.mark.parametrize("capacity", [1, 3])
def test_padding_changes_no_statistic(capacity, monkeypatch):
    instance = random_instance(0, 30, 20, 0.2, capacities=capacity)
    tight = jm.statistics(instance, 200).values
    monkeypatch.setattr(sizes, "FEWEST_NODES", 128)
    assert jm.pure.problem(instance).bins == 128
    assert (jm.statistics(instance, 200).values == tight).all()


def test_a_class_holds_its_sizes_with_little_to_spare():
    counts = np.r_[1:3000, 10**7]
    assert all(n <= sizes.rounded(n) <= max(32, 2 * n if n <= 256 else 1.125 * n) for n in counts)
    problems = [jm.pure.problem(random_instance(k, 20 + k, 30 - k, 0.2)) for k in range(9)]
    assert len({jax.tree.structure(problem) for problem in problems}) == 1
