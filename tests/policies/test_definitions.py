"""Every built-in policy makes each choice as often as its definition says.

The instances are small enough to enumerate every sequence and every choice, under the rules of
`test_definitions_rules.py`. Only the public interface is used, so these tests outlive any engine.
"""

import functools
import itertools
from collections import Counter, defaultdict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import test_definitions_rules as rules
from scipy.stats import binom
from test_definitions_rules import Case, Turn

import jaxmatch as jm

pytestmark = pytest.mark.usefixtures("optimised_source")
SAMPLES = 2**16
BATCH = 2**12
FALSE_ALARM = 1e-6  # For one comparison, over all of its cells.
DIGIT = 8  # Above any number of types, and of bins with "lost".

TREE = [[0, 1, 2], [0], [1], [2, 3], [3]]
# Type 0 has no bin above half its rate in the first case, and has one in the second.
LIGHT = Case(TREE, [1.7, 0.3, 0.9, 0.65, 0.45])
HEAVY = Case(TREE, [0.7, 1.4, 0.1, 1.3, 0.5])
UNIT = Case([[0, 1, 2], [0], [1], [2, 3]], [1] * 4)
# Its maximum flows and matchings are unique, so no tie decides a rule for integral rates.
PATH = Case([[0], [0, 1], [1, 2], [2, 3]], [1] * 4)

RULES = {
    "greedy": rules.greedy,
    "random": rules.uniform,
    "ranking": rules.ranking,
    "min-degree": rules.min_degree,
    "min-predicted-degree": rules.min_predicted_degree,
    "suggested": rules.suggested,
    "adaptive": rules.adaptive,
    "jaillet-lu-general": rules.half_shift,
    "correlated": rules.correlated,
    "top-half": rules.top_half,
    "swor": rules.swor,
    "poisson-ocs": rules.poisson_ocs,
    "regularized-greedy": rules.regularized_greedy,
    "balance-swor": rules.balance(lambda level: 1),
    "balance-ocs": rules.balance(rules.ocs_boost),
    "balanced:sweeps=200": rules.balanced,
    "contention": rules.contention(sweeps=2),
    "contention:effort=0": rules.contention(sweeps=0),
    "suggested+greedy": rules.completed(rules.suggested),
}
BLUE_THEN_RED = rules.two_matchings([(1, [0, 1, 2, 3], [None, 0, 1, 2])])
PATH_RULES = {
    "feldman": BLUE_THEN_RED,
    "feldman+greedy": rules.completed(BLUE_THEN_RED),
    "bahmani-kapralov": BLUE_THEN_RED,
    "jaillet-lu": rules.random_lists([{0: 2}, {0: 1, 1: 2}, {1: 1, 2: 2}, {2: 1, 3: 2}]),
    "haeupler": rules.fixed_lists([[0], [1, 0], [2, 1], [3, 2]]),
}

_heard = []


def _hear(last, history, pick):
    _heard.append(np.asarray(history)[np.asarray(last)])
    return np.asarray(pick)


@functools.cache
def _recording(start, step):
    """`start` and `step`, which also tell the host each sequence's types and bins, as digits."""

    def recording_start(tables, key):
        return start(tables[0], key), jnp.int32(0)

    def recording_step(tables, state, arrival):
        inner, pick = step(tables[0], state[0], arrival)
        pick = jnp.asarray(pick, jnp.int32)
        placed = jnp.where((pick >= 0) & arrival.is_free(pick), pick + 1, 0)
        history = (state[1] * DIGIT + arrival.type) * DIGIT + placed
        last, shape = arrival.index == tables[1] - 1, jax.ShapeDtypeStruct((), jnp.int32)
        pick = jax.pure_callback(_hear, shape, last, history, pick, vmap_method="broadcast_all")
        return (inner, history), pick

    return recording_step, recording_start


def instance_of(case):
    edges = [(y, z) for y, bins in enumerate(case.neighbours) for z in bins]
    return jm.Instance.from_edges(edges, rates=case.rates)


def play(case, name, stat_samples=4096, seed=0, samples=SAMPLES):
    """How often each history of (type, bin or None) came, and the statistics of that run."""
    policy, seen = jm.get_policy(name), []

    def prepare(briefing):
        seen.append(briefing.statistics)
        return policy.prepare(briefing, **policy.options), np.array(case.horizon)

    _heard.clear()
    recorded = jm.Policy("recorded", *_recording(policy.start, policy.step), prepare)
    instance = instance_of(case)
    result = jm.simulate(instance, [recorded], samples, stat_samples, seed, batch_size=BATCH)
    codes, counts = np.unique(np.concatenate(_heard), return_counts=True)
    digits = np.transpose(np.unravel_index(codes, (DIGIT,) * 2 * case.horizon))
    digits = digits.reshape(-1, case.horizon, 2)
    assert counts.sum() == samples
    matched = counts @ (digits[..., 1] > 0).sum(1)
    assert result.policies["recorded"].mean == pytest.approx(matched / samples)
    histories = [tuple((y, z - 1 if z else None) for y, z in row) for row in digits.tolist()]
    return dict(zip(histories, counts.tolist(), strict=True)), seen[0]


def turns_of(history):
    full = frozenset()
    for index, (y, z) in enumerate(history):
        yield Turn(index, y, full), z
        full = full if z is None else full | {z}


def law(case, rule):
    """The probability of each history."""
    choices = functools.cache(lambda turn, state: list(rule(case, turn, state)))
    paths = {((), frozenset(), None): 1.0}
    for index in range(case.horizon):
        longer = defaultdict(float)
        for (history, full, state), before in paths.items():
            for y, rate in enumerate(case.rates):
                for p, z, after in choices(Turn(index, y, full), state):
                    z = None if z in full else z
                    key = (*history, (y, z)), full if z is None else full | {z}, after
                    longer[key] += before * rate / case.horizon * p
        paths = longer
    totals = Counter()
    for (history, _, _), p in paths.items():
        totals[history] += p
    assert sum(totals.values()) == pytest.approx(1)
    return totals


def by_choice(histories):
    """The same, by turn and bin. A sequence adds to a cell at most once, so cells are binomial."""
    cells = Counter()
    for history, amount in histories.items():
        for cell in turns_of(history):
            cells[cell] += amount
    return cells


def assert_follows(counts, case, rule):
    exact, n = law(case, rule), sum(counts.values())
    for seen, expected in [(by_choice(counts), by_choice(exact)), (Counter(counts), exact)]:
        cells = list(expected | seen)
        k, p = np.array([(seen[cell], min(expected[cell], 1)) for cell in cells]).T
        tails = np.minimum(binom.cdf(k, n, p), binom.sf(k - 1, n, p))
        worst = tails.argmin()
        assert tails[worst] > FALSE_ALARM / (4 * len(cells)), (
            f"{cells[worst]} came {k[worst]:.0f} times, against {p[worst] * n:.1f} expected"
        )


def test_no_policy_goes_without_a_definition():
    on_their_own = {"non-adaptive", "brubach", "optimal"}
    on_their_own |= {"perturbed-greedy", "exponential-averaging", "bid-price"}
    on_their_own |= {"multistage", "evolving", "msvv", "dual-descent", "prophet", "proposals"}
    on_their_own |= {"mean-field", "threshold", "bayes-selector"}
    on_their_own |= {"rusmevichientong", "dickerson", "periodic-reranking", "stochastic-balance"}
    names = {name.partition(":")[0].removesuffix("+greedy") for name in RULES | PATH_RULES}
    assert names | on_their_own >= set(jm.policy_names())


@pytest.mark.parametrize("case", [LIGHT, HEAVY], ids=["light", "heavy"])
@pytest.mark.parametrize("name", RULES)
def test_a_rule_for_any_rates(name, case):
    samples = BATCH if "sweeps" in name else SAMPLES  # Converged flows are costly.
    counts, statistics = play(case, name, samples=samples)
    f = statistics.matrix.toarray()
    assert (f[0].max() > case.rates[0] / 2) == (case is HEAVY)
    assert_follows(counts, case._replace(f=f), RULES[name])


@pytest.mark.parametrize("name", [name for name in RULES if "guide" in jm.get_policy(name).options])
def test_a_rule_follows_the_guide_that_it_is_given(name):
    # The rates fill every bin, and a tree has only one flow that does.
    f = np.zeros((5, 4))
    f[[0, 0, 0, 1, 2, 3, 3, 4], [0, 1, 2, 0, 1, 2, 3, 3]] = 0.2, 0.7, 0.4, 0.8, 0.3, 0.6, 0.35, 0.65
    case = Case(TREE, f.sum(1).tolist(), f)
    rule, plus, completion = name.partition("+")
    counts, _ = play(case, f"{rule}:guide=basic{plus}{completion}")
    assert_follows(counts, case, RULES[name])


def test_balance_ocs_favours_a_bin_that_is_half_full_of_water():
    # The higher terms of its boost move this choice by 0.03, which the tree is too coarse to see.
    case = Case([[0, 1], [1, 2]], [1, 1])
    assert_follows(play(case, "balance-ocs", samples=2**18)[0], case, RULES["balance-ocs"])


def test_a_completed_rule_does_not_see_the_bins_that_greedy_filled():
    # With a bin to spare, f is uneven, so the order of `adaptive` is not that of greedy.
    case = Case([[0, 1, 2, 3, 4, 5]], [5])
    counts, statistics = play(case, "adaptive+greedy")
    case = case._replace(f=statistics.matrix.toarray())
    assert_follows(counts, case, rules.completed(rules.adaptive))


@pytest.mark.parametrize("name", PATH_RULES)
def test_a_rule_for_integral_rates(name):
    assert_follows(play(PATH, name)[0], PATH, PATH_RULES[name])


def test_bahmani_kapralov_spreads_two_bins_over_four_types():
    case = Case([[0, 1]] * 4, [1] * 4)
    counts, _ = play(case, "bahmani-kapralov")
    blue = [z for _, z in sorted({history[0] for history in counts}, key=lambda pick: pick[0])]
    assert Counter(blue) == {0: 2, 1: 2}
    assert_follows(counts, case, rules.two_matchings([(1, blue, [None] * 4)]))


def test_bahmani_kapralov_spreads_two_types_over_four_bins():
    counts, _ = play(Case([[0, 1, 2, 3]] * 2, [1] * 2), "bahmani-kapralov")
    twice = [history for history in counts if history[0][0] == history[1][0]]
    assert Counter(z for history in twice for _, z in history) == Counter(range(4))


def test_non_adaptive_draws_two_independent_matchings():
    counts, statistics = play(PATH, "non-adaptive")
    mixture = jm.decompose(statistics)
    assert list(mixture.offsets) == [0, 1, 2, 3, 4]
    matchings = [[z if z >= 0 else None for z in row] for row in mixture.matchings.tolist()]
    drawn = list(zip(mixture.weights, matchings, strict=True))
    pairs = [(p * q, first, second) for (p, first), (q, second) in itertools.product(drawn, drawn)]
    assert_follows(counts, PATH, rules.two_matchings(pairs))


# A type's edges as (thirds on the edge, thirds at its bin), and their weights in its list.
BRUBACH = {
    ((1, 1), (2, 3)): (0.10, 0.90),
    ((1, 2), (2, 3)): (0.15, 0.85),
    ((2, 2), (1, 3)): (0.60, 0.40),
    ((1, 1), (2, 2)): (0.25, 0.75),
    ((1, 2), (2, 2)): (0.30, 0.70),
    ((1, 3), (2, 3)): (0.2744, 0.7256),  # On this graph the thin edge's bin has one other edge.
    ((1, 1), (1, 3), (1, 3)): (0.10, 0.45, 0.45),
    ((1, 2), (1, 3), (1, 3)): (0.20, 0.40, 0.40),
    ((1, 1), (1, 2), (1, 3)): (0.15, 0.20, 0.65),
    ((1, 1), (1, 1), (1, 3)): (0.10, 0.10, 0.80),
    ((1, 2), (1, 2), (1, 3)): (0.25, 0.25, 0.50),
}


def brubach_weights(thirds):
    """Each type's weights, and the rows of the table that gave them."""
    weights, used = [], set()
    for row in thirds:
        weights.append({z: row[z] for z in np.flatnonzero(row).tolist()})
        for order in itertools.permutations(weights[-1]):
            pattern = tuple((row[z], thirds[:, z].sum()) for z in order)
            if pattern in BRUBACH:
                weights[-1] = dict(zip(order, BRUBACH[pattern], strict=True))
                used.add(pattern)
    return weights, used


def test_brubach_reweights_its_lists_by_the_table():
    # The f of three sequences is often in thirds, which leaves nothing to random rounding.
    covered, instance = set(), instance_of(UNIT)
    for seed in range(400):
        f = jm.statistics(instance, 3, seed).matrix.toarray()
        thirds = np.round(3 * f).astype(int)
        weights, used = brubach_weights(thirds)
        if np.allclose(3 * f, thirds) and used - covered:
            counts, statistics = play(UNIT, "brubach:guide=statistics", 3, seed)
            assert np.allclose(statistics.matrix.toarray(), f)
            assert_follows(counts, UNIT, rules.random_lists(weights))
            covered |= used
        if len(covered) >= 6:
            break
    assert len(covered) >= 6


@pytest.mark.parametrize("case", [LIGHT, HEAVY], ids=["light", "heavy"])
def test_optimal_leaves_the_most_valuable_bins(case):
    @functools.cache
    def value(index, full):
        if index == case.horizon:
            return 0
        turns = [Turn(index, y, full) for y in range(len(case.rates))]
        return np.dot(case.rates, [max(worths(turn).values()) for turn in turns]) / case.horizon

    def worths(turn):
        taken = {z: 1 + value(turn.index + 1, turn.full | {z}) for z in rules.free(case, turn)}
        return {None: value(turn.index + 1, turn.full), **taken}

    for turn, z in by_choice(play(case, "optimal")[0]):
        assert worths(turn)[z] == pytest.approx(max(worths(turn).values()), abs=1e-6), turn
