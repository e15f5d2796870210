"""Each rule as its paper states it, in plain Python, for `test_definitions.py` to compare with.

A rule takes a `Case`, a `Turn` and its own state. It yields (probability, bin or None, new state).
A bin that is full loses the arrival. The tests here hold the rules to figures worked out on paper.
"""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pytest


class Case(NamedTuple):
    neighbours: list
    rates: list
    f: np.ndarray | None = None

    @property
    def horizon(self):
        return round(sum(self.rates))

    @property
    def bins(self):
        return 1 + max(map(max, self.neighbours))


class Turn(NamedTuple):
    index: int
    type: int
    full: frozenset


def free(case, turn, type_=None):
    bins = case.neighbours[turn.type if type_ is None else type_]
    return [z for z in bins if z not in turn.full]


def in_proportion(weights, state=None):
    total = sum(weights.values())
    return [(w / total, z, state) for z, w in weights.items() if w] or [(1, None, state)]


def least(case, turn, cost, state=None):
    return [(1, min(free(case, turn), key=cost, default=None), state)]


def first_free(lists, turn):
    return [(p, next((z for z in bins if z not in turn.full), None), None) for p, bins in lists]


def greedy(case, turn, state):
    return least(case, turn, lambda z: z)


def uniform(case, turn, state):
    return in_proportion(dict.fromkeys(free(case, turn), 1))


def ranking(case, turn, order):
    orders = [order] if order else list(itertools.permutations(range(case.bins)))
    return [(1 / len(orders), *least(case, turn, o.index, o)[0][1:]) for o in orders]


def min_degree(case, turn, counts):
    counts = tuple(n + (z in free(case, turn)) for z, n in enumerate(counts or [0] * case.bins))
    return least(case, turn, counts.__getitem__, counts)


def min_predicted_degree(case, turn, state):
    types = list(zip(case.neighbours, case.rates, strict=True))
    return least(case, turn, lambda z: sum(rate for bins, rate in types if z in bins))


def pieces(case, y):
    """A type's share on each edge, heaviest first, and then on the dummy."""
    shares = [(z, case.f[y, z] / case.rates[y]) for z in case.neighbours[y]]
    shares.sort(key=lambda piece: -piece[1])
    return [*shares, (None, max(1 - sum(share for _, share in shares), 0))]


def laid_out(partition, start=0):
    ends = start + np.cumsum([share for _, share in partition])
    return [(z, end - share, end) for (z, share), end in zip(partition, ends, strict=True)]


def overlaps(firsts, seconds):
    """The two bins that own a uniform point, without the dummy."""
    return [
        (min(b, d) - max(a, c), [z for z in (first, second) if z is not None])
        for (first, a, b), (second, c, d) in itertools.product(firsts, seconds)
        if min(b, d) > max(a, c)
    ]


def suggested(case, turn, state):
    return [(share, z, None) for z, share in pieces(case, turn.type)]


def adaptive(case, turn, state):
    """The second partition is the first with its heaviest piece moved to the end."""
    cut = pieces(case, turn.type)
    return first_free(overlaps(laid_out(cut), laid_out(cut[1:] + cut[:1])), turn)


def half_shift(case, turn, state):
    cut = pieces(case, turn.type)
    return first_free(overlaps(laid_out(cut), laid_out(cut + cut, -0.5)), turn)


def correlated(case, turn, state):
    (heavy, top), *others = pieces(case, turn.type)
    if top <= 0.5:
        return half_shift(case, turn, state)
    lists = [(share, [heavy] if z is None else [z, heavy]) for z, share in others]
    after = in_proportion(dict(others))
    return first_free(lists + [(top * p, [heavy, z]) for p, z, _ in after], turn)


def top_half(case, turn, state):
    cut = [(z, case.f[turn.type, z] / case.rates[turn.type]) for z in free(case, turn)]
    spans = laid_out([*cut, (None, 1)])
    return [(2 * (min(end, 0.5) - start), z, None) for z, start, end in spans if start < 0.5]


def swor(case, turn, state):
    return in_proportion({z: case.f[turn.type, z] for z in free(case, turn)})


def poisson_ocs(case, turn, state):
    boost = np.exp(turn.index / case.horizon * case.f.sum(0))
    return in_proportion({z: case.f[turn.type, z] * boost[z] for z in free(case, turn)})


THETA = 0.4253


def alpha_beta(time):
    a, b, r = 1 - math.log(1 - THETA), 1 / THETA, 1 - time
    slow, fast = math.exp(-a * r), math.exp(-b * r)
    return 1 - (b * slow - a * fast) / (b - a), (slow - fast) / (b - a)


def regularized_greedy(case, turn, state):
    """Take the bin without which the potential is highest."""
    alpha, beta = alpha_beta(turn.index / case.horizon)

    def potential(full):
        left = case.f[:, [z not in full for z in range(case.bins)]].sum(1)
        return alpha * left.sum() + beta * np.minimum(left / THETA, case.rates).sum()

    return least(case, turn, lambda z: -potential(turn.full | {z}))


def balance(boost):
    def rule(case, turn, levels):
        levels, bins = levels or (Fraction(0),) * case.bins, case.neighbours[turn.type]
        rising = sorted(levels[z] for z in bins)
        surface = min((1 + sum(rising[:k])) / k for k in range(1, len(bins) + 1))
        after = tuple(max(y, surface) if z in bins else y for z, y in enumerate(levels))
        weights = {z: float(after[z] - levels[z]) * boost(levels[z]) for z in free(case, turn)}
        if any(weights.values()):
            return in_proportion(weights, after)
        return least(case, turn, levels.__getitem__, after)

    return rule


def ocs_boost(y):
    return math.exp(y + y**2 / 2 + 0.178633 * y**3)


def balanced(case, turn, state):
    """Each type in turn pours its rate on its least loaded bins. On a tree the flow is unique."""
    flow = [dict.fromkeys(free(case, turn, y), 0.0) for y in range(len(case.rates))]
    for y in list(range(len(flow))) * 60:
        loads = {z: sum(row.get(z, 0) for row in flow) - own for z, own in flow[y].items()}
        sums = itertools.accumulate(sorted(loads.values()))
        surface = min(((case.rates[y] + s) / k for k, s in enumerate(sums, 1)), default=0)
        flow[y] = {z: max(surface - load, 0) for z, load in loads.items()}
    return in_proportion(flow[turn.type])


def contention(sweeps):
    """The formulas of docs/policies.md at unit capacities, with `sweeps` for each arrival."""

    def swept(case, loads, full, remaining, count):
        for _ in range(count):
            offers = [(z not in full) / (0.003 + remaining * x) for z, x in enumerate(loads)]
            loads = [0.0] * case.bins
            for bins, rate in zip(case.neighbours, case.rates, strict=True):
                for z in bins:
                    others = sum(offers[w] for w in bins if w != z)
                    loads[z] += rate / (1 + others + 0.003 * others**2)
        return tuple(loads)

    def rule(case, turn, loads):
        loads = loads or swept(case, [1] * case.bins, (), 1, 64)
        loads = swept(case, loads, turn.full, 1 - (turn.index + 1) / case.horizon, sweeps)
        return least(case, turn, loads.__getitem__, loads)

    return rule


def two_matchings(pairs):
    """`pairs` are (probability, first matching, second matching), drawn once for a sequence."""

    def rule(case, turn, state):
        if state is None:
            starts = [(p, (tuple(first), tuple(second), ())) for p, first, second in pairs]
            return [(p, *rule(case, turn, start)[0][1:]) for p, start in starts]
        first, second, seen = state
        tries = [first[turn.type], second[turn.type]][seen.count(turn.type) :]
        return [(1, tries[0] if tries else None, (first, second, (*seen, turn.type)))]

    return rule


def random_lists(weights):
    """Order a type's bins by successive draws in proportion to `weights[type]`."""

    def rule(case, turn, state):
        own, lists = weights[turn.type], []
        for order in itertools.permutations(own):
            draws = [own[z] / sum(own[w] for w in order[k:]) for k, z in enumerate(order)]
            lists.append((math.prod(draws), order))
        return first_free(lists, turn)

    return rule


def fixed_lists(lists):
    return lambda case, turn, state: first_free([(1, lists[turn.type])], turn)


def completed(inner):
    """`inner` plays on bins of its own; if its pick is absent or really full, greedy picks."""

    def rule(case, turn, state):
        shadow, own = state or (frozenset(), None)
        for p, z, after in inner(case, turn._replace(full=shadow), own):
            lost = z is None or z in shadow
            pick = greedy(case, turn, None)[0][1] if lost or z in turn.full else z
            yield p, pick, (shadow if lost else shadow | {z}, after)

    return rule


# One type of rate 1, which leaves 0.1 to the dummy.
LIGHT = Case([[0, 1, 2]], [1], np.array([[0.4, 0.3, 0.2]]))
HEAVY = Case([[0, 1, 2]], [1], np.array([[0.6, 0.2, 0.1]]))


@pytest.mark.parametrize(
    ("rule", "case", "full", "expected"),
    [
        (suggested, HEAVY, {0}, [0, 0.2, 0.1]),
        (adaptive, HEAVY, {0}, [0, 0.2 + 0.2, 0.1 + 0.1]),
        (adaptive, HEAVY, {1}, [0.6 + 0.2 + 0.1, 0, 0.1]),
        (adaptive, LIGHT, {0}, [0, 0.3 + 0.3, 0.2 + 0.1]),
        (half_shift, LIGHT, {0}, [0, 0.3 + 0.2 + 0.1, 0.2 + 0.2]),
        (correlated, HEAVY, {0}, [0, 0.2 + 0.6 / 2, 0.1 + 0.6 / 4]),
        (top_half, HEAVY, {0}, [0, 0.4, 0.2]),
        (swor, HEAVY, {0}, [0, 2 / 3, 1 / 3]),
        (balanced, Case([[0, 1], [0]], [2, 1]), set(), [1 / 4, 3 / 4]),
        (random_lists([{0: 2, 1: 1}]), Case([[0, 1]], [1]), set(), [2 / 3, 1 / 3]),
    ],
)
def test_a_reference_gives_the_probabilities_worked_out_on_paper(rule, case, full, expected):
    picks = rule(case, Turn(0, 0, frozenset(full)), None)
    found = [sum(p for p, z, _ in picks if z == w and z not in full) for w in range(case.bins)]
    assert found == pytest.approx(expected)


def test_the_reference_coefficients_add_up_to_the_ratio_of_regularized_greedy():
    assert sum(alpha_beta(0)) == pytest.approx(0.7078, abs=1e-4)
