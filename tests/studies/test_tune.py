import functools
import json

import jax
import numpy as np
import pytest
from support import decisions, run_cli

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.sizes import padded
from jaxmatch.studies.simulate import prepare_experiment
from jaxmatch.studies.tuning.gradient import TEMPERATURE, estimate_gradient
from jaxmatch.studies.tuning.tune import FLAT

SPEC = "left-regular:n=20,degree=3"
GRAPH = jm.family(SPEC)
TINY = jm.Instance.from_matrix(
    [[1, 1, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [0, 1, 1, 0]], [2, 1, 1.5, 0.5], 5, [1, 2, 1, 1]
)
# The first type's list spans several chunks.
WIDE = jm.Instance.from_matrix(np.arange(18) % np.array([[1], [17], [18]]) == 0, [1, 1, 1])


def exact_value(instance, offsets):
    """E[ALG] of the softened policy, by recursion over the room that is left."""
    adjacent, horizon = instance.matrix.toarray(), instance.horizon
    knots = np.linspace(0, 1, len(offsets))
    costs = [
        [np.interp(k / horizon, knots, column) for column in offsets.T] for k in range(horizon)
    ]
    weights = np.exp(-np.array(costs) / TEMPERATURE)

    @functools.cache
    def value(step, room):
        total = 0.0
        for row, rate in zip(adjacent, instance.rates, strict=True) if step < horizon else ():
            free = [z for z in np.flatnonzero(row) if room[z]]
            if not free:
                total += rate * value(step + 1, room)
            for z, share in zip(free, weights[step, free] / weights[step, free].sum(), strict=True):
                after = (*room[:z], room[z] - 1, *room[z + 1 :])
                total += rate * share * (1 + value(step + 1, after))
        return total / horizon

    return value(0, tuple(instance.capacities))


@pytest.mark.parametrize(("instance", "bins"), [(TINY, range(4)), (WIDE, [0, 9, 17])])
def test_the_gradient_agrees_with_finite_differences(instance, bins, optimised):
    experiment = prepare_experiment(instance, FLAT, 1, 0)
    tables = experiment.players[0].player.host.tables
    rng = np.random.default_rng(0)
    offsets = TEMPERATURE * rng.normal(size=(len(tables.offsets), instance.bins))
    offsets[:, [0, -1]] -= 2 * TEMPERATURE * (instance is WIDE)
    tables = tables._replace(offsets=padded(offsets.astype(np.float32), *tables.offsets.shape))
    baseline, root = rng.random(tables.offsets.shape, np.float32), np.array([1, 2], np.uint32)
    size, estimates = 4096, []
    for first in range(0, 100 * size, size):
        batch = experiment.source.sample(
            jax.devices()[0], Purpose.TRAINING, first, first + size, size
        )
        found = estimate_gradient(
            tables, experiment.source.problem.host, batch, root, first, baseline
        )
        estimates.append(np.asarray(found.offsets)[:, bins])
    exact = np.zeros((len(offsets), len(bins)))
    for knot, column in np.ndindex(exact.shape):
        nudge = np.zeros_like(offsets)
        nudge[knot, bins[column]] = 1e-5
        rise = exact_value(instance, offsets + nudge) - exact_value(instance, offsets - nudge)
        exact[knot, column] = rise / 2e-5
    stderr = np.std(estimates, axis=0, ddof=1) / np.sqrt(len(estimates))
    assert (np.abs(np.mean(estimates, axis=0) - exact) <= 4.5 * stderr + 1e-6).all()
    assert np.abs(exact).max() > 50 * stderr.max()


@pytest.fixture(scope="module")
def tuning():
    return jm.tune(GRAPH, "flat", steps=40, samples=2048)


def test_flat_priorities_play_as_greedy():
    np.testing.assert_array_equal(decisions(TINY, FLAT)[1], decisions(TINY, "greedy")[1])


def test_it_closes_half_of_the_gap_to_contention(tuning):
    policies = ["greedy", tuning.policy, "contention"]
    tally = prepare_experiment(GRAPH, policies, 1, seed=7).tally(0, 2048)
    gained, left = tally.difference(2, 1), tally.difference(3, 2)
    assert tuning.improved
    assert gained.mean - left.mean > 4 * (gained.stderr + left.stderr)
    assert abs(gained.mean - tuning.gain.mean) < 4 * np.hypot(gained.stderr, tuning.gain.stderr)


def test_a_harmful_fit_is_dropped(monkeypatch):
    def harmful(source, graph, start, steps, advance):
        return start.offsets - 8 * np.log(start.loads + 1e-3)

    monkeypatch.setattr("jaxmatch.studies.tuning.tune.fit_offsets", harmful)
    kept = jm.tune(GRAPH, samples=2048)
    assert not kept.improved
    assert kept.result.policies["tuned"] == kept.result.policies["start"]
    assert "start is kept" in repr(kept)


def test_a_saved_policy_runs_and_can_be_tuned_further(tuning, tmp_path, capsys):
    first, second = tmp_path / "first.plan", tmp_path / "second.plan"
    tuning.save(first)
    again = jm.simulate(GRAPH, jm.load_plan(first).policy, 2048).policies["tuned"]
    assert again == tuning.result.policies["tuned"]

    arguments = ("--start", first, "--steps", 2, "--samples", 2048, "-o", second, "--json")
    status, out, _ = run_cli(capsys, "tune", SPEC, *arguments)
    printed = json.loads(out)
    assert status == 0
    assert printed["policies"]["start"]["mean"] == again.mean
    _, out, _ = run_cli(capsys, "run", SPEC, "-p", second, "--samples", 2048, "--json")
    assert json.loads(out)["policies"][str(second)]["mean"] == printed["policies"]["tuned"]["mean"]


def test_a_tuned_policy_refuses_another_graph(tuning):
    with pytest.raises(jm.InputError, match="edges here are different"):
        jm.simulate(jm.family(SPEC, seed=1), tuning.policy)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SPEC, "--start", "ranking"), "no priorities to tune"),
        ((SPEC, "--steps", 0), "steps is 0"),
        ((SPEC, "--samples", 1), "samples is 1"),
        ((SPEC, "-o", "missing/tuned.plan"), "Cannot write"),
        (("cuckoo:n=50",), "needs a list of types"),
    ],
)
def test_bad_input_is_refused(arguments, message, capsys):
    status, _, error = run_cli(capsys, "tune", *arguments)
    assert status == 2
    assert message in error
