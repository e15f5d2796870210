"""One table, `jm.policy_names()`, drives the contract and the proven ratios."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.engine import programs
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.studies import contract

POLICIES = [jm.get_policy(name) for name in jm.policy_names()]
PROVEN = [policy for policy in POLICIES if policy.guarantee is not None]
SMALL = jm.family("left-regular:n=8,degree=3")


def name_of(policy):
    return policy.name


@pytest.mark.parametrize("policy", POLICIES, ids=name_of)
def test_the_contract_on_listed_instances(policy):
    jm.check_policy(policy)


# One for each way to read a drawn arrival: pairs, flows, an order, levels, and a score.
@pytest.mark.parametrize("policy", ["adaptive", "swor", "ranking", "balance-swor", "msvv"])
def test_the_contract_on_a_drawn_instance(policy):
    jm.check_policy(policy, jm.family("hard-harmonic:n=12"))


def test_the_default_instances_hold_what_a_policy_claims():
    plain, varied, returning, failing = contract._default_instances(jm.get_policy("greedy"))
    assert {0, 1, 2} <= set(plain.rates)
    assert plain.degrees.min() == 0
    assert not varied.has_integral_rates
    assert {0, 1, 2} <= set(varied.capacities)
    assert set(returning.durations) == {1, 2, 3, 4}
    assert (failing.chances.min(), failing.chances.max()) == (0.25, 1)
    assert len(contract._default_instances(jm.get_policy("adaptive"))) == 2


def test_the_contract_covers_completion():
    jm.check_policy("feldman+greedy")


DRAWN_HARD = ["small-rates", "hard-integral", "hard-mixed", "hard-harmonic"]
LISTED_HARD = {
    "hard-integral": lambda: jm.family("hard-integral:n=50").listed(),
    "hard-feldman": lambda: jm.family("hard-feldman:n=40"),
}
# Listed in full, the other hard instances have fractional rates. These are their unit-rate kin.
UNIT_RATE_HARD = {
    "small-rates": lambda: jm.Instance.from_matrix(np.ones((40, 40))),
    "hard-mixed": lambda: sampled_types({2: 81, 3: 81, 200: 38}),
    "hard-harmonic": lambda: sampled_types({d: round(200 / (d * (d - 1))) for d in range(2, 21)}),
}


def sampled_types(counts, bins=200):
    """Unit-rate types with random neighbours: `counts[d]` of each degree d."""
    rng = np.random.default_rng(0)
    degrees = np.repeat(list(counts), list(counts.values()))
    return jm.Instance.from_matrix([rng.permutation(bins) < degree for degree in degrees])


def assert_proven_ratios(instance, policies):
    estimates = jm.simulate(instance, policies, 256, 1024).policies
    for policy in policies:
        ratio, (_, high) = estimates[policy.name].ratio, estimates[policy.name].ci
        print(f"{policy.name}: {ratio:.4f}, proven {policy.guarantee}")
        assert ratio + 4 * (high - ratio) / 1.96 >= policy.guarantee, policy.name


@pytest.mark.parametrize("name", DRAWN_HARD)
def test_proven_ratios_on_drawn_hard_instances(name):
    # Each family compiles each policy anew, so two of them meet only the policy of the paper.
    proven = PROVEN if name in ("hard-integral", "hard-mixed") else [jm.get_policy("adaptive")]
    assert_proven_ratios(jm.family(name, n=40), [p for p in proven if p.takes_drawn])


@pytest.mark.parametrize("name", LISTED_HARD)
def test_proven_ratios_on_listed_hard_instances(name):
    assert_proven_ratios(LISTED_HARD[name](), PROVEN)


@pytest.mark.parametrize("name", UNIT_RATE_HARD)
def test_proven_ratios_of_policies_that_refuse_drawn_instances(name):
    assert_proven_ratios(UNIT_RATE_HARD[name](), [p for p in PROVEN if not p.takes_drawn])


def first_free(tables, state, arrival):
    return state, arrival.first_free()


def assert_broken(fault, step=first_free, **parts):
    with pytest.raises(jm.InputError, match=f"'mine'.*{fault}"):
        jm.check_policy(jm.Policy("mine", step, **parts), SMALL)


def test_a_users_policy_passes():
    def step(demand, count, arrival):
        noise = jax.random.uniform(arrival.key, demand.shape)
        return count + 1, arrival.cheapest_free(demand + count * noise)

    def prepare(briefing):
        return briefing.instance.matrix.T @ briefing.instance.rates + briefing.rng().random()

    assert jm.check_policy(jm.Policy("mine", step, lambda tables, key: 0, prepare)) is None


def test_an_illegal_move_fails():
    assert_broken("not a neighbour", lambda tables, state, arrival: (state, arrival.type))


def test_a_malformed_step_fails():
    assert_broken("did not return a pair", lambda tables, state, arrival: arrival.first_free())


def test_unseeded_preparation_fails():
    counter = itertools.count()
    assert_broken("different tables", prepare=lambda briefing: next(counter))


def test_drawing_the_evaluated_sequences_fails():
    def prepare(briefing):
        return briefing._source.sample(jax.devices()[0], Purpose.ARRIVALS, 0, 4, 4).types

    assert_broken("sees the future", prepare=prepare)


def test_a_leak_of_later_arrivals_fails(monkeypatch):
    play = programs.play

    def leaky_play(graph, player, arrivals, *rest, quick):
        return play(
            graph, dataclasses.replace(player, tables=arrivals.types[7, :8]), arrivals, *rest
        )

    def step(last_types, state, arrival):
        return state, arrival.cheapest_free(last_types)

    monkeypatch.setattr(programs, "play", leaky_play)
    assert_broken("sees the future.*step 0", step, prepare=lambda briefing: np.zeros(8, int))


def test_host_randomness_in_a_step_fails():
    rng = np.random.default_rng(0)

    def step(tables, state, arrival):
        return state, arrival.cheapest_free(jnp.asarray(rng.random(8)))

    assert_broken("depends on the batch size", step)


def test_a_host_callback_fails():
    def step(tables, state, arrival):
        pick = arrival.first_free()
        return state, jax.pure_callback(np.asarray, pick, pick, vmap_method="expand_dims")

    assert_broken("does not lower for cuda", step)


def test_each_export_has_the_choices_of_its_device(monkeypatch):
    exported, export = {}, jax.export.export

    def recording(function, platforms):
        def record(*arguments):
            exported[platforms[0]] = export(function, platforms=platforms)(*arguments).mlir_module()

        return record

    monkeypatch.setattr(jax.export, "export", recording)
    jm.check_policy("greedy", SMALL)
    # Only a GPU plays in blocks, and a CPU's single loop has several more loops.
    loops = {platform: text.count("stablehlo.while") for platform, text in exported.items()}
    assert loops["cuda"] == loops["tpu"] + 1


def test_an_instance_that_the_policy_refuses_is_bad_input():
    policy = dataclasses.replace(jm.get_policy("greedy"), takes_capacities=False)
    with pytest.raises(jm.InputError, match="capacity 1"):
        jm.check_policy(policy, SMALL.with_capacities(2))
    with pytest.raises(jm.InputError, match="in the place of an instance"):
        jm.check_policy(policy, np.eye(3))
