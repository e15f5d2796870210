"""The programs that a GPU gets: what they hold, and that they decide as a CPU's do."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runtime.compilers import Loop, loops_of
from support import ROOT, decisions

import jaxmatch as jm
from jaxmatch.engine import programs
from jaxmatch.engine.arrays import materialised
from jaxmatch.engine.online.order import random_order
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.policies.prepared import Prepared, prepare_tables
from jaxmatch.runtime import backend

GPU, CPU = backend.Backend(is_cpu=False), backend.Backend(is_cpu=True)
KEY = np.zeros(2, np.uint32)
# The first type's list is so long that a batch shares a queue of its chunks.
SKEWED = jm.Instance.from_matrix(np.arange(40) < np.array([[40], [3], [2], [2]]))
WEIGHTED = SKEWED.with_weights(1.0 + np.arange(SKEWED.edges) % 7).with_capacities(2)
INSTANCES = {
    "plain": SKEWED,
    "weighted": WEIGHTED,
    "large": WEIGHTED.with_horizon(20).with_capacities(10),
    "durations": WEIGHTED.with_durations(2, "exponential"),
    "chances": WEIGHTED.with_chances(0.5),
    "tiny": jm.Instance.from_matrix(np.tri(3)),
}
PLAYED = [
    *((name, "plain") for name in jm.policy_names() if name != "optimal"),
    *((name, "weighted") for name in ("mean-field", "exponential-averaging", "dual-descent")),
    *((name, "weighted") for name in ("mean-field:learn=1", "contention:learn=1")),
    ("mean-field:learn=1", "large"),
    *(("mean-field", kind) for kind in ("durations", "chances")),
    ("optimal", "tiny"),
]


def equations(jaxpr):
    """Every equation that a GPU would run, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        inner = jax.tree.leaves(list(equation.params.values()))
        if platforms := equation.params.get("branches_platforms"):
            pairs = zip(equation.params["branches"], platforms, strict=True)
            inner = [branch for branch, names in pairs if names is None or "cuda" in names]
        for value in inner:
            if hasattr(value, "eqns"):
                yield from equations(value)


def scatters(function, *arguments):
    with backend.using(GPU):
        jaxpr = jax.make_jaxpr(lambda *traced: function(*traced))(*arguments)
    return [e for e in equations(jaxpr) if e.primitive.name.startswith("scatter")]


def depends_on_order(scatter):
    """Whether it updates floats at indices that may repeat. A least or largest has no order."""
    table, indices, _ = (variable.aval for variable in scatter.invars)
    apart = scatter.params["dimension_numbers"].scatter_indices_batching_dims
    several = any(size > 1 for axis, size in enumerate(indices.shape[:-1]) if axis not in apart)
    return (
        jnp.issubdtype(table.dtype, jnp.floating)
        and several
        and not scatter.params["unique_indices"]
        and scatter.primitive.name not in ("scatter-min", "scatter-max")
    )


@functools.cache
def briefing_on(kind):
    return Briefing(Source(INSTANCES[kind], "iid", 0), 32)


def batch_of(source):
    sampler = source.problem.host.sampler
    return jax.eval_shape(lambda: programs.sample.function(sampler, KEY, 0, 32, 32))


def test_the_search_finds_repeated_float_updates_and_no_others():
    def found(update):
        def in_a_loop(table, indices):
            return jax.lax.fori_loop(0, 2, lambda _, table: update(table, indices), table)

        made = scatters(jax.vmap(in_a_loop), np.ones((4, 5), "float32"), np.ones((4, 3), "int32"))
        return any(map(depends_on_order, made))

    assert found(lambda table, indices: table.at[indices].add(1))
    assert found(lambda table, indices: table.at[indices].multiply(2))
    assert not found(lambda table, indices: table.at[indices[0]].add(1))
    assert not found(lambda table, indices: table.at[indices].max(1))
    assert not found(lambda table, indices: materialised(table))


def inputs_of_play(name, kind):
    policy, briefing = jm.get_policy(name), briefing_on(kind)
    source = briefing._source
    player = Prepared.of(policy, prepare_tables(policy, briefing), source).player.host
    return source.problem.host.graph, player, batch_of(source), source.horizon, KEY, 0


@pytest.mark.parametrize(("name", "kind"), PLAYED)
def test_no_policy_updates_floats_in_an_open_order(name, kind):
    made = scatters(programs.play.function, *inputs_of_play(name, kind))
    assert not [scatter for scatter in made if depends_on_order(scatter)]


@pytest.mark.skipif(jax.__version_info__ < (0, 11), reason="it lowers unused arithmetic in loops")
def test_the_policies_that_the_manual_says_only_compare_do_no_float_arithmetic():
    def computes(name):
        inputs = inputs_of_play(name, "plain")
        with backend.using(GPU):
            text = programs.play.full.trace(*inputs).lower(lowering_platforms=("cuda",)).as_text()
        return re.search(r"(?m)\.(add|subtract|multiply|divide|exponential|log).*f32>$", text)

    manual = (ROOT / "docs" / "sweeps.md").read_text("utf-8")
    names = re.findall(r"`(.*?)`", re.search(r"that only compare: .*", manual)[0])
    assert [name for name in [*names, "swor"] if computes(name)] == ["swor"]


def test_the_flow_solver_declares_no_sorted_indices():
    source = Source(SKEWED.with_capacities(2), "iid", 0)
    made = scatters(programs.solve.function, source.problem.host.optimum, batch_of(source))
    assert {scatter.params["indices_are_sorted"] for scatter in made} == {False}


@pytest.mark.parametrize(("count", "bins"), [(1, 1), (2, 2), (5, 8), (300, 320)])
def test_the_shuffle_in_rounds_is_the_shuffle_in_turn(count, bins):
    keys, found = jax.random.split(jax.random.key(0), 2000), []
    for settings in (CPU, GPU):
        with backend.using(settings):
            found.append(jax.jit(jax.vmap(lambda key: random_order(key, count, bins).ranks))(keys))
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(("horizon", "model"), [(61, "iid"), (61, "poisson"), (256, "iid")])
def test_blocks_of_arrivals_change_no_decision(horizon, model):
    instance = jm.Instance.from_matrix(np.tri(20), horizon=horizon).with_capacities(20)
    expected = decisions(instance, "random", arrivals=model)
    with backend.using(GPU):
        found = decisions(instance, "random", arrivals=model)
        matched = jm.simulate(instance, "random", 64, arrivals=model).policies["random"].mean
    np.testing.assert_array_equal(found, expected)
    assert matched == (expected[1] >= 0).sum() / 64


def test_kernels_and_waits_are_counted_for_each_loop():
    text = """
%test (a: s32[]) -> pred[] {
  ROOT %less = pred[] fusion(%a), kind=kLoop, calls=%unread
}
%nothing (a: s32[]) -> s32[] {
  ROOT %a = s32[] parameter(0)
}
%inner (a: s32[]) -> s32[] {
  %b = s32[]{:T(1)} copy(%a)
  ROOT %c = (s32[], s32[2]{0}) conditional(%p, %a, %b), branch_computations={%test, %nothing}
}
%outer (a: s32[]) -> s32[] {
  ROOT %w = (s32[]) while(%a), condition=%test, body=%inner, config={"known_trip_count":{"n":"8"}}
}
ENTRY %main (a: s32[]) -> s32[] {
  ROOT %w = (s32[]) while(%a), condition=%test, body=%outer
}
"""
    assert loops_of(text).inner == (Loop(None, 1, 1, (Loop(8, 2, 1, ()),)),)
