import dataclasses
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
from jaxmatch.studies.tuning.gradient import estimate_gradient
from jaxmatch.studies.tuning.starts import TUNABLES, Course, Start, choose_start

TEMPERATURE, PRICE_TEMPERATURE = 0.1, 0.05
SPEC = "left-regular:n=20,degree=3"
GRAPH = jm.family(SPEC)
TINY = jm.Instance.from_matrix(
    [[1, 1, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [0, 1, 1, 0]], [2, 1, 1.5, 0.5], 5, [1, 2, 1, 1]
)
# The first type's list spans several chunks.
WIDE = jm.Instance.from_matrix(np.arange(18) % np.array([[1], [17], [18]]) == 0, [1, 1, 1])


FARES = TINY.with_weights([[9, 7.5, 8, 0], [3, 0, 0, 0], [0, 5, 0, 4.5], [0, 2, 2.5, 0]])
PERIODS = FARES.with_schedule([[0.2, 1, 0, 0.3], [0.5, 0, 0, 0], [0.6, 0.1, 0.8, 0]])
RIDES = GRAPH.with_weights(type_weights=np.where(np.arange(20) % 3, 1, 8)).with_horizon(60)


def flat(instance):
    return choose_start("flat", instance).policy


def exact_value(instance, offsets, has_prices):
    """E[ALG] of the softened policy, by recursion over the room that is left."""
    horizon, knots = instance.horizon, np.linspace(0, 1, len(offsets))
    weights = np.zeros(instance.matrix.shape)
    weights[instance.edge_types, instance.edge_bins] = instance.edge_weights
    periods = [instance.rates] if instance.schedule is None else instance.schedule.toarray()
    lengths = np.ceil(np.sum(periods, axis=1)).astype(int)
    chances = np.repeat(periods / lengths[:, None], lengths, axis=0)

    @functools.cache
    def value(step, room):
        if step == horizon:
            return 0.0
        prices = np.array([np.interp(step / horizon, knots, column) for column in offsets.T])
        total = lost = value(step + 1, room)
        for row, chance in zip(weights, chances[step], strict=True):
            if free := [z for z in np.flatnonzero(row) if room[z]]:
                margins = (row[free] - prices[free]) / (PRICE_TEMPERATURE * row.max())
                odds = np.exp(margins if has_prices else -prices[free] / TEMPERATURE)
                for z, share in zip(free, odds / (odds.sum() + has_prices), strict=True):
                    after = (*room[:z], room[z] - 1, *room[z + 1 :])
                    total += chance * share * (row[z] + value(step + 1, after) - lost)
        return total

    return value(0, tuple(instance.capacities))


@pytest.mark.parametrize(
    ("instance", "kind", "centre", "bins"),
    [
        (TINY, "contention", 0, range(4)),
        (WIDE, "contention", np.isin(np.arange(18), [0, 17]) * -0.2, [0, 9, 17]),
        (FARES, "contention", 0, range(4)),
        # At these prices several types are close to a tie, or to being turned away.
        (FARES, "mean-field", [3, 1.9, 2.3, 1.4], range(4)),
        (PERIODS, "mean-field", [3, 1.9, 2.3, 1.4], range(4)),
    ],
)
def test_the_gradient_agrees_with_finite_differences(
    instance, kind, centre, bins, optimised, few_steps
):
    tunable = TUNABLES[kind]
    policy = dataclasses.replace(tunable.policy, prepare=tunable.flat, options={})
    experiment = prepare_experiment(instance, policy, 1, 0)
    problem, sizes = experiment.source.problem.host, experiment.source.sizes
    rng = np.random.default_rng(0)
    offsets = centre + 0.1 * rng.normal(size=(4, instance.bins))
    tables = experiment.players[0].player.host.tables
    tables = tables._replace(offsets=padded(np.float32(offsets), 4, sizes.bins))
    course = Course(PRICE_TEMPERATURE if tunable.has_prices else TEMPERATURE, pace=0)
    temperatures = padded(
        np.float32(Start(policy, tunable, course).temperatures(instance)), sizes.types, fill=1
    )
    baseline, root = rng.random(tables.offsets.shape, np.float32), np.array([1, 2], np.uint32)
    baseline *= np.float32(instance.edge_weights.mean())
    size, estimates = 4096, []
    for first in range(0, (100 if instance.weights is None else 300) * size, size):
        batch = experiment.source.sample(
            jax.devices()[0], Purpose.TRAINING, first, first + size, size
        )
        found = estimate_gradient(
            tunable, tables, temperatures, problem, batch, root, first, baseline
        )
        estimates.append(np.asarray(found.offsets)[:, bins])
    exact = np.zeros((len(offsets), len(bins)))
    for knot, column in np.ndindex(exact.shape):
        nudge = np.zeros_like(offsets)
        nudge[knot, bins[column]] = 1e-5
        high, low = (
            exact_value(instance, offsets + h, tunable.has_prices) for h in (nudge, -nudge)
        )
        exact[knot, column] = (high - low) / 2e-5
    stderr = np.std(estimates, axis=0, ddof=1) / np.sqrt(len(estimates))
    assert (np.abs(np.mean(estimates, axis=0) - exact) <= 4.5 * stderr + 1e-6).all()
    assert np.abs(exact).max() > 50 * stderr.max()


@pytest.fixture(scope="module")
def tuning():
    return jm.tune(GRAPH, "flat", steps=40, samples=2048)


@pytest.mark.parametrize("instance", [TINY, FARES])
def test_flat_priorities_play_as_greedy(instance):
    played = decisions(instance, flat(instance))[1]
    np.testing.assert_array_equal(played, decisions(instance, "greedy")[1])


@pytest.mark.parametrize(("arrivals", "unit"), [("iid", 1e-9), ("shuffled", 100)])
def test_prices_learn_to_wait_for_heavy_arrivals(arrivals, unit, tmp_path):
    instance = RIDES.with_weights(unit * RIDES.weights)
    tuning = jm.tune(instance, "flat", steps=60, samples=512, arrivals=arrivals)
    tuning.save(tmp_path / "p")
    policies = ["greedy", str(tmp_path / "p"), "mean-field"]
    tally = prepare_experiment(instance, policies, 1, 7, arrivals).tally(0, 512)
    gained, left = tally.difference(2, 1), tally.difference(3, 2)
    assert gained.mean - 2 * left.mean > 4 * (gained.stderr + 2 * left.stderr)
    assert abs(gained.mean - tuning.gain.mean) < 4 * np.hypot(gained.stderr, tuning.gain.stderr)
    assert "in value to a sequence" in repr(tuning)


def test_with_weights_it_starts_from_mean_field():
    tuning = jm.tune(RIDES, steps=2, samples=512)
    usual = jm.simulate(RIDES, "mean-field", 512).policies["mean-field"]
    assert tuning.result.policies["start"].mean == usual.mean


@pytest.mark.parametrize("instance", [FARES.with_budgets(9), FARES.with_weights(disposal=True)])
def test_budgets_and_disposal_are_refused(instance):
    with pytest.raises(jm.InputError, match=r"under (budgets|free disposal)\. Run mean-field"):
        jm.tune(instance)


def test_it_closes_half_of_the_gap_to_contention(tuning):
    policies = ["greedy", tuning.policy, "contention"]
    tally = prepare_experiment(GRAPH, policies, 1, seed=7).tally(0, 2048)
    gained, left = tally.difference(2, 1), tally.difference(3, 2)
    assert tuning.improved
    assert gained.mean - left.mean > 4 * (gained.stderr + left.stderr)
    assert abs(gained.mean - tuning.gain.mean) < 4 * np.hypot(gained.stderr, tuning.gain.stderr)


def test_a_harmful_fit_is_dropped(monkeypatch):
    def harmful(start, prepared, steps, advance):
        return prepared.tables.offsets - 8 * np.log(prepared.tables.loads + 1e-3)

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
