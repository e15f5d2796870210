"""The claims that are checked by simulation, in groups that share a run.

On each hard family, the best policy that the bound covers meets it, the optimum fills nearly every
bin, and `adaptive` keeps its guarantee. So does `non-adaptive` under integral rates. The optimum
places nearly all arrivals just below each cuckoo threshold, and fewer just above. On a sparse
random graph, each step of the proofs holds at its worst edge or bin.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import stdtrit

from jaxmatch.guides.statistics import statistics
from jaxmatch.instances.families import family
from jaxmatch.instances.hard_families import cuckoo, hard_integral
from jaxmatch.instances.instance import Instance
from jaxmatch.studies.diagnostics import diagnose
from jaxmatch.studies.result import Result
from jaxmatch.studies.simulate import simulate
from jaxmatch.studies.theory import formulas
from jaxmatch.studies.theory.claim import Claim, source_of
from jaxmatch.studies.theory.formulas import E

Group = Callable[[int], Iterator[Claim]]
"""From a seed to claims."""

LIMITS = {
    "small-rates": ("suggested", 1 - 1 / E),
    "hard-integral": ("greedy", 1 - 1 / E**2),
    "hard-mixed": ("greedy", 0.823),
    "hard-harmonic": ("greedy", 1 - E ** (1 - E)),
}
"""The best policy that each bound covers, and the bound."""
BIN_PRECISION = 0.025
"""A figure of one bin or edge is far noisier than a mean over all of them."""
NON_ADAPTIVE_PRECISION = 0.006
"""The ratio of `non-adaptive` is noisier than the others, and far above its guarantee."""


def groups() -> list[Group]:
    """Every simulated claim, at full size."""
    papers = ("small-rates", "hard-integral", "hard-mixed")
    return [
        *(functools.partial(hardness, name, 10_000, 512) for name in papers),
        functools.partial(hardness, "hard-harmonic", 2000, 256),
        functools.partial(three_choices, 10_000, 256),
        *(functools.partial(threshold, choices, 10_000, 64) for choices in (2.5, 3)),
        functools.partial(listed_integral, 1000, 2000),
        *(functools.partial(lemmas, integral, 200, 40_000) for integral in (False, True)),
    ]


def hardness(name: str, n: int, samples: int, seed: int) -> Iterator[Claim]:
    """The bound is met, the optimum fills nearly every bin, and `adaptive` keeps its guarantee."""
    policy, limit = LIMITS[name]
    spec = f"{name}:n={n}"
    result = simulate(family(spec), [policy, "adaptive"], samples, samples, seed, progress=False)
    best, opt = result.policies[policy], result.opt
    # The optimum lacks on the order of √n bins, since the counts of arrivals vary by that much.
    shortfall = 0.5 / math.sqrt(n)
    # 0.823 is an upper bound, rounded up. The others are limits.
    relation = "≤" if name == "hard-mixed" else "="
    per_bin = best.mean / n, best.stderr / n
    theirs = functools.partial(Claim, source=source_of(name))
    yield theirs(f"{spec}: {policy} per bin", relation, limit, *per_bin, 1 / n)  # type: ignore[arg-type]
    yield theirs(f"{spec}: optimum per bin", "=", 1, opt.mean / n, opt.stderr / n, shortfall)
    yield theirs(f"{spec}: {policy} ratio", "=", limit, *_ratio(result, policy), shortfall)
    guarantee = 0.705 if name == "hard-integral" else 0.702
    yield Claim(f"{spec}: adaptive ratio", "≥", guarantee, *_ratio(result, "adaptive"))


def three_choices(n: int, samples: int, seed: int) -> Iterator[Claim]:
    """At a load of 0.9 the optimum places everything, and greedy follows the recurrence."""
    instance = cuckoo(n, 3, 0.9)
    result = simulate(instance, ["greedy", "adaptive"], samples, samples, seed, progress=False)
    b, spec = instance.horizon, f"cuckoo:n={n}"
    opt, greedy = ((e.mean / b, e.stderr / b) for e in (result.opt, result.policies["greedy"]))
    recurrence = formulas.mean_recurrence(instance) / b
    yield Claim(f"{spec}: optimum per arrival", "=", 1, *opt, 1 / n)
    yield Claim(f"{spec}: greedy per arrival, by the recurrence", "=", recurrence, *greedy, 1 / n)
    yield Claim(f"{spec}: adaptive ratio", "≥", 0.702, *_ratio(result, "adaptive"))


def threshold(choices: float, n: int, samples: int, seed: int) -> Iterator[Claim]:
    """Nearly every arrival fits just below c*, and measurably fewer just above."""
    probe = cuckoo(n, choices)
    shares = dict(zip(probe.degrees.tolist(), probe.rates / probe.horizon, strict=True))
    critical = formulas.cuckoo_threshold(shares)
    window = 2 / math.sqrt(n)  # The transition is on the order of 1/√n wide.
    for sign in (-1, 1):
        instance = cuckoo(n, choices, critical + sign * window)
        opt, b = simulate(instance, [], samples, 1, seed, progress=False).opt, instance.horizon
        text = f"{choices:g} choices at c* {'−+'[sign > 0]} {window:.2g}: optimum per arrival"
        yield Claim(text, "<" if sign > 0 else "=", 1, opt.mean / b, opt.stderr / b, window / 20)


def listed_integral(n: int, samples: int, seed: int) -> Iterator[Claim]:
    """`non-adaptive` needs a list of types, which this family alone has at any size."""
    instance = hard_integral(n).listed()
    result = simulate(instance, "non-adaptive", samples, samples, seed, progress=False)
    text = f"hard-integral:n={n}, listed: non-adaptive ratio"
    yield Claim(text, "≥", 0.684, *_ratio(result, "non-adaptive"), precision=NON_ADAPTIVE_PRECISION)


def lemmas(integral: bool, n: int, samples: int, seed: int) -> Iterator[Claim]:
    """The steps of the proofs, on a random graph so sparse that some bins make them tight."""
    rng = np.random.default_rng(seed)
    matrix = rng.random((n, n)) < 1.5 / n
    instance = Instance.from_matrix(matrix, None if integral else rng.uniform(0.3, 1.7, n), n)
    place = f"random graph, {'unit' if integral else 'uneven'} rates"
    found = diagnose(instance, "adaptive", samples, samples, seed, progress=False)
    f = statistics(instance, samples, seed, progress=False)
    noise = 0.5 / math.sqrt(samples)  # No frequency has a larger standard error.
    extreme = functools.partial(Claim, precision=BIN_PRECISION)

    arrives = 1 - (1 - instance.rates[instance.edge_types] / n) ** n
    excess = float((f.values - arrives).max())
    yield extreme(f"{place}: most f_e − P(the type comes)", "≤", 0, excess, noise)
    backup, least = float((found.q - found.f + 1).min()), 2 / E if integral else math.log(2)
    yield extreme(f"{place}: least q_z − f_z + 1", "≥", least, backup, 2 * noise, 0.5 / n)
    margin = float((found.fills["adaptive"] - found.bound)[found.f > 0].min())
    yield extreme(f"{place}: least adaptive fill − bound", "≥", 0, margin, noise)
    if integral:
        result = simulate(instance, "non-adaptive", samples, samples, seed, progress=False)
        squares = np.bincount(instance.edge_bins, f.values**2, n)
        formula = float(formulas.non_adaptive_fill(f.bin_totals, squares).mean())
        fill = result.policies["non-adaptive"]
        text = f"{place}: non-adaptive per bin, by its formula"
        yield Claim(text, "=", formula, fill.mean / n, fill.stderr / n, 0.25 / n)
        text, ratio = f"{place}: non-adaptive ratio", _ratio(result, "non-adaptive")
        yield Claim(text, "≥", 0.684, *ratio, precision=NON_ADAPTIVE_PRECISION)


def _ratio(result: Result, policy: str) -> tuple[float, float]:
    """A policy's ratio and its standard error."""
    estimate = result.policies[policy]
    reach = estimate.ratio - estimate.ci[0]
    return estimate.ratio, reach / float(stdtrit(result.samples - 1, 0.975))
