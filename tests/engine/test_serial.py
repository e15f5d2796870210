"""Sequences that play alone, in a single kernel, against a batch that shares its queue."""

import jax
import numpy as np
import pytest
from support import assert_legal, decisions, needs_single_loops

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.engine.choice import plays_serially
from jaxmatch.engine.cpu import kernel
from jaxmatch.engine.cpu.windows import FreeRanks
from jaxmatch.engine.online.neighbourhoods import ListedNeighbours
from jaxmatch.engine.online.order import Order
from jaxmatch.engine.online.ordinals import from_ordinal, ordinal
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.runtime import backend

pytestmark = needs_single_loops
BATCHED = backend.Backend(is_cpu=False, memory=2**32)
SERIAL = [name for name in jm.policy_names() if getattr(jm.get_policy(name).step, "serial", False)]


def skewed(bins, widest, **settings):
    """Degrees from 0 up, with lists that end on and beside the edges of a stride and of a word."""
    rng, matrix = np.random.default_rng(0), np.zeros((300, bins), bool)
    for type_, degree in enumerate([0, 1, 3, 4, 5, 31, 32, 33, 64, 70] * 3):
        matrix[type_, rng.choice(np.r_[:79, bins - 1], min(degree, widest), replace=False)] = True
    return jm.Instance.from_matrix(matrix, np.arange(300) < 30, horizon=110, **settings)


def assert_alike(instance, policy, **settings):
    assert plays_serially(pure.problem(instance).graph, pure.prepare(instance, policy, 256))
    types, alone = decisions(instance, policy, 19, **settings)  # A group, and part of another.
    with backend.using(BATCHED):
        assert (decisions(instance, policy, 19, **settings)[1] == alone).all()
    assert_legal(instance, types, alone)


@pytest.mark.parametrize("policy", SERIAL)
def test_a_sequence_alone_decides_as_in_a_batch(policy):
    assert_alike(skewed(600, 70), policy)


def test_so_it_does_with_hashed_ranks_capacities_and_times(optimised):
    instance = skewed(2000, 20, capacities=np.arange(2000) % 3)
    assert pure.problem(instance).graph.rows is None
    assert_alike(instance, "ranking", arrivals="poisson")


@pytest.mark.parametrize("capacity", [1, 2])
@pytest.mark.parametrize("bins", [600, 6000], ids=["bit rows", "lists"])
def test_a_pick_that_is_no_free_neighbour_is_seen(bins, capacity):
    matrix = np.zeros((300, bins), bool)
    matrix[0, 1:40:2] = True
    instance = jm.Instance.from_matrix(matrix, np.arange(300) == 0, 3, capacity)

    def picking(*picks):
        step = in_single_loop(picks_in_turn)
        return jm.Policy("picking", step, prepare=lambda briefing: np.int32(picks))

    assert jm.simulate(instance, picking(1, -1, 39), 16).policies["picking"].mean == 2
    for picks in [(1, 3, 38), (1, 3, 41), (-2, 3, 5), (1, 3, 10**6), (39, 39, 39)]:
        with pytest.raises(jm.InputError, match="picked a bin"):
            jm.simulate(instance, picking(*picks), 16)


def picks_in_turn(picks, state, arrival):
    return state, picks[arrival.index]


def test_empty_steps_are_skipped_under_any_nesting_of_vmap():
    instance, policy = skewed(600, 70), "top-half"
    problem, player = pure.problem(instance), pure.prepare(instance, policy, 256)
    rng, key = np.random.default_rng(1), jax.random.key(0)
    types = np.where(rng.random((2, 3, 90)) < 0.3, -1, rng.integers(30, size=(2, 3, 90)))
    order = np.argsort(types < 0, axis=-1, kind="stable")
    play = jax.jit(jax.vmap(jax.vmap(lambda row: pure.rollout(problem, player, row, key))))
    spread, closed = play(types), play(np.take_along_axis(types, order, -1))
    assert (np.take_along_axis(np.asarray(spread.bins), order, -1) == closed.bins).all()
    assert (spread.value == (spread.bins >= 0).sum(axis=-1)).all()
    assert spread.value.min() > 20


def test_a_callers_own_program_holds_no_single_kernel():
    instance = skewed(600, 70)
    inputs = pure.problem(instance), pure.prepare(instance, "min-degree"), np.arange(9)
    lowered = jax.jit(pure.rollout).lower(*inputs, jax.random.key(0))
    assert "xla_cpu_small_call" not in lowered.as_text()


def triangle(limit):
    def count(limit, *_):
        return jax.lax.fori_loop(0, limit, lambda number, total: total + number, 0)

    unread, flags, empty = np.ones(3, "f4"), np.ones(2, bool), np.ones((4, 0), bool)
    return kernel.in_one_kernel(count, limit, limit, unread, flags, empty, np.int32(7))


def test_a_kernel_is_one_call():
    entry = jax.jit(triangle).lower(5).compile().as_text().partition("ENTRY")[2]
    assert "xla_cpu_small_call" in entry
    assert " while(" not in entry


@pytest.mark.parametrize(
    "run",
    [
        lambda: triangle(5),
        lambda: jax.jit(lambda: triangle(5))(),
        lambda: jax.jit(lambda n: triangle(n) + triangle(n - 4))(5),
        lambda: jax.jit(jax.vmap(jax.vmap(triangle)))(np.array([[2, 5], [3, 4]]))[0, 1],
        lambda: jax.jit(lambda: jax.lax.map(triangle, np.array([5])))()[0],
        lambda: jax.jit(lambda n: jax.lax.cond(n > 0, lambda: triangle(5), lambda: 0))(1),
        lambda: jax.jit(jax.grad(lambda x: x * triangle(5)))(1.0),
    ],
    ids=["eager", "constant", "twice", "vmap", "scan", "cond", "grad"],
)
def test_a_kernel_takes_unread_repeated_and_constant_arguments(run, optimised):
    assert run() == 10


def test_ordinals_keep_the_order_of_floats():
    values = np.float32([-np.inf, -3e38, -1.5, -1e-30, 0, 1e-30, 1, 1.5, 3e38, np.inf])
    assert (np.diff(np.asarray(ordinal(values), np.int64)) > 0).all()
    assert (from_ordinal(ordinal(values)) == values).all()
    assert (ordinal(np.float32([-0.0, np.nan, -np.nan])) == ordinal(values[[4, 9, 9]])).all()


def test_equal_ranks_go_to_the_lowest_bin_in_any_window():
    matrix = np.zeros((300, 600), bool)
    matrix[0, :20] = True
    graph = pure.problem(jm.Instance.from_matrix(matrix)).graph
    ranks = np.full(graph.bins, 5)
    ranks[[7, 8, 11, 16]] = 2
    order, taken = FreeRanks.of(Order(None, ranks, None, None, None), graph), []
    lists = ListedNeighbours(graph, (jax.numpy.int32(0), jax.numpy.int32(20)))
    take = jax.jit(FreeRanks.taken)
    for _ in range(21):
        order, bin_ = take(order, lists, graph.empty)
        taken.append(int(bin_))
    assert taken == [7, 8, 11, 16, *range(7), 9, 10, *range(12, 16), 17, 18, 19, -1]
