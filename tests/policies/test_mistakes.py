import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmatch as jm

GRAPH = jm.Instance.from_matrix(np.tri(4), bin_labels="wxyz")
USES = {
    "simulate": lambda policy: jm.simulate(GRAPH, policy, 8),
    "plan": lambda policy: jm.make_plan(GRAPH, policy).start().assign("3"),
    "check": lambda policy: jm.check_policy(policy, GRAPH),
}
every_use = pytest.mark.parametrize("use", USES.values(), ids=USES)


def step(tables, state, arrival):
    return state, arrival.first_free()


def start(tables, key):
    return 0


def prepare(briefing, sign=1):
    return np.ones(4)


def signed(briefing, sign):
    return np.ones(4)


@every_use
@pytest.mark.parametrize(
    ("parts", "options", "fault"),
    [
        ((start, step), {}, r"step takes \(tables, key\)"),
        ((jax.jit(start), step), {}, r"step takes \(tables, key\)"),
        ((prepare, start, step), {}, r"step takes \(briefing, sign\)"),
        ((step, lambda briefing: 0), {}, r"start takes \(briefing\)"),
        ((step, prepare, start), {}, r"prepare takes \(tables, key\)"),
        ((step, signed), {"sign": 1}, r"prepare takes \(briefing\).*with \(briefing, sign\)"),
    ],
)
def test_functions_in_the_wrong_order(use, parts, options, fault):
    with pytest.raises(jm.InputError, match=rf"'mine'.*{fault}.*Policy\(name, step, start, prep"):
        use(jm.Policy("mine", *parts, options=options))


def test_a_decorator_may_change_the_arguments():
    wrapper = functools.wraps(start)(lambda tables, state, arrival: (state, -1))
    assert jm.Policy("mine", wrapper).step is wrapper


def branching(tables, state, arrival):
    if arrival.time < 0.5:
        return state, -1
    return state, arrival.first_free()


@every_use
def test_a_python_if_in_a_step(use):
    line = branching.__code__.co_firstlineno + 1
    with pytest.raises(jm.InputError, match=f"step.* if.*line {line} of test_mistakes.*jnp.where"):
        use(jm.Policy("mine", branching))


@every_use
def test_a_python_if_in_a_start(use):
    with pytest.raises(jm.InputError, match=r"start.* if.*jnp\.where"):
        use(jm.Policy("mine", step, lambda tables, key: 1 if jax.random.bernoulli(key) else 0))


@pytest.mark.parametrize("pick", [int, np.arange(4).__getitem__, [0, 1, 2, 3].__getitem__])
def test_a_traced_value_as_a_number(pick):
    with pytest.raises(jm.InputError, match=r"'mine'.*Python number.*jnp\.asarray"):
        USES["simulate"](jm.Policy("mine", lambda _, state, arrival: (state, pick(arrival.type))))


def priced(method, costs):
    def step(tables, state, arrival):
        return state, getattr(arrival, method)(costs(arrival))

    return jm.Policy("mine", step)


@pytest.mark.parametrize(("method", "noun"), [("cheapest_free", "cost"), ("best_free", "price")])
def test_a_nan_that_comes_late_at_one_bin_is_caught(method, noun):
    policy = priced(method, lambda a: jnp.zeros(4).at[2].set(jnp.sqrt(0.6 - a.time)))
    with pytest.raises(jm.InputError, match=f"'mine' gives {method} a NaN {noun} for bin 'y'"):
        jm.check_policy(policy, GRAPH)


def test_a_nan_where_the_arrival_cannot_go_is_harmless():
    def costs(arrival):
        return 0 / (arrival.room * (jnp.arange(4) <= arrival.type))

    assert jm.check_policy(priced("cheapest_free", costs), GRAPH) is None


def test_under_disposal_a_full_bin_needs_a_price():
    instance = GRAPH.with_weights(type_weights=[1, 2, 3, 4], disposal=True)
    with pytest.raises(jm.InputError, match="NaN price"):
        jm.check_policy(priced("best_free", lambda arrival: 0 / arrival.room), instance)


def test_a_users_policy_also_meets_weights():
    def prepare(briefing):
        if briefing.instance.weights is not None:
            raise jm.InputError("It met weights.")

    policy = jm.Policy("mine", step, prepare=prepare, needs_integral_rates=True)
    with pytest.raises(jm.InputError, match="It met weights"):
        jm.check_policy(dataclasses.replace(policy, takes_capacities=False))


@pytest.mark.parametrize("suffix", ["", "+greedy"])
@pytest.mark.parametrize(
    ("name", "options"), [("contention", {"effort": -1}), ("adaptive", {"guide": "none"})]
)
def test_with_options_refuses_a_bad_value_at_once(name, options, suffix):
    with pytest.raises(jm.InputError, match=f"Policy '{name}.*{next(iter(options))}"):
        jm.get_policy(name + suffix).with_options(**options)


def test_a_variant_gives_its_options_a_meaning_of_its_own():
    variant = dataclasses.replace(jm.get_policy("adaptive"), prepare=lambda briefing, guide: None)
    assert variant.with_options(guide="mine").options == {"guide": "mine"}


def test_a_changed_option_drops_the_guarantee():
    stock = jm.get_policy("adaptive")
    changed = stock.with_options(guide="basic")
    assert stock.with_options(guide="statistics").guarantee == stock.guarantee == 0.702
    assert changed.guarantee is jm.get_policy("adaptive:guide=basic").guarantee is None
    back = changed.with_options(guide="statistics")
    assert jm.simulate(GRAPH, [changed, back], 50, 50).guarantees == {back.name: 0.702}
