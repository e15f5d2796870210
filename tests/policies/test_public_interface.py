"""What the built-in policies use of an arrival is public, and gives a user's policy their speed."""

import ast
import collections
import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.listed_arrival import ListedArrival, PackedArrival
from jaxmatch.engine.online.padding import Axes
from jaxmatch.engine.problem import size_class
from jaxmatch.models.registry import NAMES

KEY = jax.random.key(0)
play = jax.jit(jax.vmap(pure.rollout, (None, None, 0, None)))


def prepare(briefing):
    instance, rng = briefing.instance, briefing.rng()
    return {
        "bonus": rng.integers(0, 8, instance.edges),
        "tolls": rng.integers(0, 4, (instance.types, instance.bins)),
        "loads": np.zeros(instance.bins, int),
        "least": 1,
    }


def start(tables, key):
    return tables["loads"]


def score(candidates, tables, loads, type_):
    tolls = tables["tolls"][type_, candidates.bins] + loads[candidates.bins]
    return candidates.gains + tables["bonus"][candidates.edges] - tolls


def step(tables, loads, arrival):
    chosen, best = arrival.best(score, tables, loads, arrival.type)
    chosen = jnp.where(best >= tables["least"], chosen, -1)
    return loads.at[chosen].add(chosen >= 0), chosen


AXES = {"bonus": "edges", "tolls": "types bins", "loads": "bins"}
TOLLS = jm.Policy("tolls", step, start, prepare, axes=AXES)


def random_graph(types, bins, degree, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(1, 5, (types, bins)) * (rng.random((types, bins)) < degree / bins)
    matrix[0] = 1
    return jm.Instance.from_matrix(matrix, weights=True).with_capacities(2)


def assert_follows_its_definition(instance, policy, sequences=4):
    """Compare a batch of `policy` with the rule of `TOLLS` in plain Python."""
    problem, player = pure.problem(instance), pure.prepare(instance, policy)
    tables = jax.tree.map(np.asarray, player.tables)
    types = np.random.default_rng(0).integers(0, min(instance.types, 6), (sequences, 40))
    played = play(problem, player, types, KEY)
    for sequence, bins in zip(types, np.asarray(played.bins), strict=True):
        loads, expected = np.zeros(instance.bins, int), []
        for type_ in sequence:
            best, chosen = 0, -1
            for edge in np.flatnonzero(instance.edge_types == type_):
                bin_ = instance.edge_bins[edge]
                margin = instance.weights[edge] + tables["bonus"][edge]
                margin -= tables["tolls"][type_, bin_] + loads[bin_]
                if loads[bin_] < 2 and margin > best:
                    best, chosen = margin, bin_
            loads[chosen] += chosen >= 0
            expected.append(chosen)
        assert bins[:40].tolist() == expected


def private_uses(source):
    """The private members of what a step sees, and the private padding, that `source` names."""
    seen = [jm.Arrival, ListedArrival, PackedArrival, DrawnArrival, jm.Candidates]
    members = {name for kind in seen for name in (*vars(kind), *kind.__dataclass_fields__)}
    private = {name for name in members if name.startswith("_") and not name.startswith("__")}
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr in private:
            if ast.unparse(node.value) != "self":
                found.append(node.attr)
        elif isinstance(node, ast.alias) and node.name in ("PaddedStep", "with_axes"):
            found.append(node.name)
    return found


def test_the_built_in_policies_use_only_public_members_of_an_arrival():
    assert private_uses("a._graph, c._chunks, a._drawn, a.type") == ["_graph", "_chunks", "_drawn"]
    files = list((Path(jm.__file__).parent / "policies").rglob("*.py"))
    assert len(files) > len(jm.policy_names())
    uses = {path.name: private_uses(path.read_text("utf-8")) for path in files}
    assert {name: found for name, found in uses.items() if found} == {}


def test_a_copy_of_ranking_made_of_public_names_decides_as_ranking():
    def prepare(briefing):
        return briefing.instance.bins, np.zeros(briefing.instance.bins)

    def start(tables, key):
        return jm.random_order(key, tables[0], len(tables[1]))

    def step(tables, order, arrival):
        return arrival.earliest_free(order)

    graph, copy = random_graph(9, 10, 4, 0), jm.Policy("copy", step, start, prepare, axes="bins")
    types = np.random.default_rng(0).integers(0, 9, (4, 40))
    ours, theirs, greedy = (
        play(pure.problem(graph), pure.prepare(graph, policy), types, KEY).bins.tolist()
        for policy in (copy, "ranking", "greedy")
    )
    assert ours == theirs != greedy


def test_a_policy_with_axes_compiles_once_for_50_graphs_and_decides_as_unpadded():
    traced = []

    def counted(tables, loads, arrival):
        traced.append(len(loads))
        return step(tables, loads, arrival)

    policy = jm.Policy("counted", counted, start, prepare, axes=AXES)
    graphs = [random_graph(9 + n // 10, 9 + n % 10, 4, n) for n in range(50)]
    assert len({size_class([graph]) for graph in graphs}) == 1
    assert_follows_its_definition(graphs[0], policy)
    once = len(traced)
    for graph in graphs[1:]:
        assert_follows_its_definition(graph, policy)
    assert traced == [32] * once
    assert_follows_its_definition(graphs[7], jm.Policy("exact", counted, start, prepare))
    assert traced[-1] == graphs[7].bins


def test_the_best_neighbour_in_long_lists_which_a_batch_reads_through_one_queue():
    assert_follows_its_definition(random_graph(6, 300, 6, 0), TOLLS)


def test_a_variant_with_another_step_or_start_sees_exact_sizes_again():
    graph = random_graph(9, 10, 4, 0)

    def length(**changes):
        return len(pure.prepare(graph, dataclasses.replace(TOLLS, **changes)).tables["loads"])

    assert length() == length(name="other") == length(step=step, axes=AXES) == 32
    assert length(step=step) == length(start=lambda tables, key: tables["loads"]) == 10
    assert len(pure.prepare(graph, jm.completed(TOLLS)).tables[0]["loads"]) == 32


def test_axes_follow_tuples_by_position_and_named_tuples_by_field():
    sizes = size_class([random_graph(9, 10, 4, 0)])
    pair = collections.namedtuple("Pair", "first second")(np.ones((3, 10)), np.ones(5))
    for names in (("_ bins", "any"), {"first": "_ bins", "second": "any"}):
        first, second = padded = Axes(names)(pair, sizes)
        assert (type(padded), first.shape, second.shape) == (type(pair), (3, 32), (4096,))
        assert (first.sum(), second.sum()) == (30, 5)


@pytest.mark.parametrize(
    ("axes", "fault"),
    [
        ("bin", "Did you mean 'bins'"),
        (3, "give names such as"),
        ({"load": "bins"}, "Did you mean 'loads'"),
        ({"loads": "types bins"}, r"tables\['loads'\].*shape \(10,\)"),
        ({"bonus": "bins"}, r"tables\['bonus'\].*does not fit"),
        (("bins", "bins"), "a dict for a dict"),
        ({"loads": ("bins",)}, "no tuple or dict"),
    ],
)
def test_axes_that_do_not_fit_are_refused(axes, fault):
    with pytest.raises(jm.InputError, match=fault):
        pure.prepare(random_graph(9, 10, 8, 0), dataclasses.replace(TOLLS, axes=axes))


def choosing(choose):
    def step(tables, state, arrival):
        return state, choose(tables, arrival)[0]

    def prepare(briefing):
        return np.ones(briefing.instance.bins)

    return jm.Policy("mine", step, prepare=prepare, axes="bins")


@pytest.mark.parametrize(
    ("choose", "fault"),
    [
        (lambda t, a: a.best(lambda c: t[c.bins]), "as further arguments"),
        (lambda t, a: a.best(lambda c: c.gains * a.time), "as further arguments"),
        (lambda t, a: a.best(lambda c, t: c.gains - t, t), "may only index it"),
        (lambda t, a: a.best(lambda c, t: c.gains - t[1:], t), "take any slice in the step"),
        (lambda t, a: a.best(lambda c: c.gains.max()), "one number for each candidate"),
        (lambda t, a: a.best(lambda c: c.gains, among="fre"), "Did you mean 'free'"),
        (lambda t, a: a.has("budget"), "Did you mean 'budgets'"),
        (lambda t, a: a.held(0), "Only under free disposal"),
    ],
)
def test_a_mistake_in_a_score_is_explained(choose, fault):
    graph = random_graph(9, 10, 4, 0)
    with pytest.raises(jm.InputError, match=fault):
        play(pure.problem(graph), pure.prepare(graph, choosing(choose)), np.zeros((1, 4), int), KEY)


def test_among_says_which_neighbours_compete_and_held_what_they_hold():
    """Bin 0 is closed, bin 1 is full of heavier arrivals, bin 2 of a lighter, and bin 3 is free."""
    graph = jm.Instance.from_matrix(np.ones((1, 4))).with_capacities([0, 2, 1, 1])
    graph = graph.with_weights([1, 5, 5, 5], disposal=True)

    def start(tables, key):
        return jnp.zeros(3, int), jnp.zeros((2, 2))

    def step(tables, state, arrival):
        kinds = "all", "accepting", "free"
        lowest = [arrival.best(lambda candidates: -candidates.bins, among=k)[0] for k in kinds]
        return (jnp.stack(lowest), jnp.stack([arrival.held(1), arrival.held(2)])), -1

    plan = jm.make_plan(graph, jm.Policy("probe", step, start))
    allocator = plan.start(held={"1": [9, 7], "2": [1]})
    allocator.assign("0")
    lowest, held = allocator._frozen().position.state
    assert lowest.tolist() == [1, 2, 3]
    assert held.tolist() == [[7, 9], [1, np.inf]]


@pytest.mark.parametrize("capacity", [3, 300], ids=["sorted rows", "heaps"])
def test_candidates_show_what_the_arrival_shows_when_places_come_back(capacity):
    graph = jm.Instance.from_matrix([[3, 2, 1]], horizon=24, weights=True)
    graph = graph.with_capacities([2, capacity, 1]).with_durations(4)
    graph = graph.with_shifts([[1, 0, 1], [1, 1, 1]])

    def disagrees(candidates, room, gains, capacities):
        same = candidates.room == room[candidates.bins]
        same &= candidates.gains == gains[candidates.bins]
        same &= candidates.share_left == candidates.room / capacities[candidates.bins]
        return ~(same & (candidates.weights == 3 - candidates.bins) & (candidates.chances == 1))

    def step(capacities, state, arrival):
        _, differs = arrival.best(disagrees, arrival.room, arrival.gains, capacities, among="all")
        return state, jnp.where(differs > 0, -1, arrival.best_free())

    def prepare(briefing):
        return briefing.instance.capacities

    policy = jm.Policy("mine", step, prepare=prepare, axes="bins", models=NAMES)
    types, problem = np.zeros((2, 24), int), pure.problem(graph)
    bins = play(problem, pure.prepare(graph, policy), types, KEY).bins[0, :24]
    # Two places of bin 0 and one of bin 2 serve three arrivals in four, until bin 1 opens.
    assert bins.tolist() == [0, 0, 2, -1] * 3 + [0, 0, 1, 1] * 3


def test_the_check_sees_a_decision_that_padding_changes():
    policy = choosing(lambda t, a: [jnp.where(t.mean() == 1, a.first_free(), -1)])
    with pytest.raises(jm.InputError, match=r"'mine' depends on the padding"):
        jm.check_policy(policy, jm.family("left-regular:n=5"))


def test_the_check_sees_a_nan_score():
    policy = choosing(lambda t, a: a.best(lambda c, t: jnp.log(t[c.bins] - 2 * (c.bins == 3)), t))
    with pytest.raises(jm.InputError, match="gives best a NaN score for bin '3'"):
        jm.check_policy(policy, jm.Instance.from_matrix(np.ones((5, 5))))
